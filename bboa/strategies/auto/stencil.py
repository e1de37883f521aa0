"""Moves many variables at once, by what a step to each side says of each, as in implicit filtering."""

from __future__ import annotations

import math

import numpy as np

from bboa.space import Point
from bboa.space.lattice import as_point
from bboa.strategies.auto.part import Proposer
from bboa.strategies.auto.region import Region
from bboa.strategies.auto.values import HUGE

LEAST_VARIABLES = 12  # with fewer, the models learn faster than a stencil
FIRST_WIDTH, NARROWING = 0.25, 0.35  # of the ranges
SLOW = 0.05  # a recent gain below this share of the descent's whole gain calls for a stencil
FOLLOWED = 0.4  # the share of an improving step that joins the move
MOST_ROUNDS = 4  # in a row: then the models show again what they can do
OPENING = 3  # evaluations for each variable that a descent's first line searches take


class Stencil(Proposer):
    """When many variables are tied at a kink, each fails alone, yet its gentler side shows the way for all together.

    A round evaluates both sides of the origin on every axis, then searches along the joint move. Rounds go on for as
    long as they gain faster than the models did. After one that does not, the next waits longer and is narrower.

    Attributes:
        origin: The row that this round is about, or None between series.
        rate: The gain per evaluation that a round has to beat.
        asked: How many of the round's sides have been proposed.
        scales: The multiples of the joint move that have been proposed.
        since: How many rows there were when this round began, or the last series ended.
    """

    kept = ("width", "wait", "since", "rate", "rounds", "origin", "asked", "scales")

    def __init__(self, region: Region) -> None:
        self.region, self._domain, self._history = region, region.domain, region.history
        self.rate, self.rounds, self.asked = 0.0, 0, 0
        self.scales: list[float] = []
        self.restart()

    def restart(self) -> None:
        self.origin: int | None = None
        self.width, self.wait = FIRST_WIDTH, 1
        self.since = len(self._history.rows) + OPENING * self.region.size

    def propose(self) -> Point | None:
        if self.origin is None and not self._begin_if_slow():
            return None
        is_open = self.region.context.is_open
        while self.asked < 2 * self.region.size:
            self.asked += 1
            if is_open(point := self._side(self.asked - 1)):
                return point
        sides = [self._side(index) for index in range(self.asked)]
        if any(map(self._history.awaits, sides)):
            return None
        move = self._joint_move(sides)
        while True:
            points = {scale: self._moved(scale * move) for scale in self.scales}
            if any(map(self._history.awaits, points.values())):
                return None
            if (scale := _next_scale({scale: self._rise(point) for scale, point in points.items()})) is None:
                return self.propose() if self._end_round() else None
            self.scales.append(scale)
            if is_open(point := self._moved(scale * move)):
                return point

    def _begin_if_slow(self) -> bool:
        region, history, end = self.region, self._history, len(self._history.rows)
        violation, value = region.merit(region.best)
        if region.size < LEAST_VARIABLES or end - self.since <= self.wait * (region.size + 1) or violation:
            return False
        if self._domain.has_equalities:
            return False
        lately, rows = int(1.5 * (region.size + 1)), region.own_rows()
        rows = rows[history.violations[rows] == 0]
        earlier = float(history.values[rows[rows < end - lately]].min(initial=math.inf))
        gain = earlier - value if region.best >= end - lately else 0.0
        if not gain <= SLOW * abs(region.merit(region.first)[1] - value):
            return False
        self.rate, self.rounds = min(max(gain, 0.0), HUGE) / lately, 0
        self._begin_round()
        return True

    def _begin_round(self) -> None:
        self.origin, self.since, self.asked, self.scales = self.region.best, len(self._history.rows), 0, []

    def _end_round(self) -> bool:
        """Whether another round begins."""
        gain = self.region.merit(self.origin)[1] - self.region.merit(self.region.best)[1]
        self.rounds += 1
        if gain <= self.rate * (len(self._history.rows) - self.since):
            self.width, self.wait = NARROWING * self.width, 4 * self.wait
        elif self.rounds < MOST_ROUNDS:
            self._begin_round()
            return True
        self.origin, self.since = None, len(self._history.rows)
        return False

    def _side(self, index: int) -> Point:
        variable, move = self.region.free[index // 2], np.zeros(len(self._domain.span))
        move[variable] = max(1, self.width * self._domain.span[variable]) * (1 if index % 2 else -1)
        return self._moved(move)

    def _moved(self, move: np.ndarray) -> Point:
        origin, space = self._history.points[self.origin], self._domain.space
        return as_point(self._domain.snap(origin, space.unwarp(space.warp(origin) + move)[None])[0])

    def _rise(self, point: Point) -> float:
        """How much worse than the origin a point is; HUGE if it is infeasible, failed or was never evaluated."""
        violation, value = self.region.merit(self._history.rows.get(point))
        return HUGE if violation else min(max(value - self.region.merit(self.origin)[1], -HUGE), HUGE)

    def _joint_move(self, sides: list[Point]) -> np.ndarray:
        """For each variable, a part of its improving step, or else the way to the vertex of a parabola."""
        warp, move = self._domain.space.warp, np.zeros(len(self._domain.span))
        steps = warp(np.array(sides, float)) - warp(self._history.points[self.origin])
        for index, variable in enumerate(self.region.free):
            down, up = steps[2 * index : 2 * index + 2, variable]
            below, above = map(self._rise, sides[2 * index : 2 * index + 2])
            if min(below, above) < 0:
                move[variable] = FOLLOWED * (down if below < above else up)
            elif down and up and (falling := below / -down) + (rising := above / up):
                move[variable] = (up * falling + down * rising) / (2 * (falling + rising))
        return move


def _next_scale(rises: dict[float, float]) -> float | None:
    """Double the move while that helps. If the first doubling does not, try two scales near the whole move."""
    last = next(reversed(rises), 0.5)
    if len(rises) < 2 or (last >= 2 and rises[last] < rises[last / 2]):
        return 2 * last
    if last == 2:
        return 0.5
    if last == 0.5:
        return 1.4 if rises[1] < rises[0.5] else 0.25
    return None
