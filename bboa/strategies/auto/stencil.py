"""Moves many variables at once, by what a step to each side says of each, as in implicit filtering."""

from __future__ import annotations

import numpy as np

from bboa.models.columns import MANY
from bboa.models.quadratic import parabola_vertex
from bboa.models.warping import HUGE
from bboa.space import Point
from bboa.space.lattice import as_point
from bboa.strategies.auto import constants as tuned
from bboa.strategies.auto.cache import Cache
from bboa.strategies.auto.line_search import line_search
from bboa.strategies.auto.trust_region import TrustRegion

SEARCH = 5  # evaluations along the joint move
PARTS = 16  # the joint move, in steps of its line search


class Stencil(Cache):
    """When many variables are tied at a kink, each fails alone, yet its gentler side shows the way for all together.

    A round evaluates both sides of the origin on every axis, then searches along the joint move. Rounds go on for as
    long as they gain faster than the models did. After one that does not, the next waits longer and is narrower.
    Rounds begin and end by the history's rows alone.

    Attributes:
        origin: The row that this round is about, or None between rounds.
        mark, since: The centre, and the number of rows, when this round or this wait began.
        rate: The gain per evaluation that a round has to beat.
    """

    kept = ("origin", "mark", "since", "rate", "width", "wait")

    def __init__(self, region: TrustRegion, enabled: bool) -> None:
        self._region, self._domain, self._history = region, region.domain, region.history
        self._enabled = enabled and region.size >= MANY and not region.domain.has_equalities
        self.origin: int | None = None
        self.mark, self.since, self.rate, self.width, self.wait = 0, 0, 0.0, tuned.RADIUS, 1

    def take(self, row: int, opening: bool) -> None:
        if not self._enabled:
            return
        region, spent = self._region, row - self.since
        if opening or row == region.first:
            self.origin, self.width, self.wait = None, tuned.RADIUS, 1
        elif spent < (self.wait * (region.size + 1) if self.origin is None else 2 * region.size + SEARCH):
            return
        elif self.origin is None:
            gain = self._rise(self.mark, region.centre)
            if gain <= tuned.SLIGHT * self._rise(region.first, region.centre) < HUGE:
                self.origin, self.rate = region.centre, gain / spent
        elif self._rise(self.origin, region.centre) > self.rate * spent:
            self.origin = region.centre
        else:
            self.origin, self.width, self.wait = None, self.width / tuned.BACKOFF, self.wait * tuned.BACKOFF
        self.mark, self.since = region.centre, row

    def propose(self) -> Point | None:
        if self.origin is None:
            return None
        region, rows = self._region, self._history.rows
        steps = np.eye(len(region.x))[region.free] * np.maximum(1, self.width * self._domain.span)
        sides = self._moved(np.stack([-steps, steps], axis=1).reshape(-1, len(region.x)))
        if point := next(filter(region.context.is_open, (side for side in sides if side not in rows)), None):
            return point
        if any(map(self._history.awaits, sides)):
            return None
        step, is_open = self._joint_move(sides)[None] / PARTS, region.context.is_open
        return line_search(
            self._history, {0: self.origin}, lambda k: self._moved(k * step)[0], is_open, PARTS // 2, (-PARTS, PARTS**2)
        )

    def _moved(self, moves: np.ndarray) -> list[Point]:
        origin, space = self._history.points[self.origin], self._domain.space
        return list(map(as_point, self._domain.nearest(origin, space.unwarp(space.warp(origin) + moves))))

    def _rise(self, row: int | None, base: int | None) -> float:
        """How much worse a row is than another; HUGE if either is infeasible, failed or was never evaluated."""
        own, other = self._history.rank_of(row), self._history.rank_of(base)
        return HUGE if own[1] or own[:2] != other[:2] else min(max(own[2] - other[2], -HUGE), HUGE)

    def _joint_move(self, sides: list[Point]) -> np.ndarray:
        """For each variable, half of its improving step, or else the way to the vertex of a parabola."""
        warp, move = self._domain.space.warp, np.zeros(len(self._domain.span))
        steps = warp(np.array(sides, float)) - warp(self._history.points[self.origin])
        rises = [self._rise(self._history.rows.get(side), self.origin) for side in sides]
        for index, variable in enumerate(self._region.free):
            (down, up), (below, above) = steps[2 * index : 2 * index + 2, variable], rises[2 * index : 2 * index + 2]
            if min(below, above) < 0:
                move[variable] = (down if below < above else up) / 2
            elif down and up and (falling := below / -down) + (rising := above / up):
                move[variable] = parabola_vertex(down, up, falling, rising)
        return move
