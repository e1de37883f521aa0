"""BBOA's part of the default strategy: line searches along the shared directions, and new ones by the cone rule."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import TypedDict

import numpy as np

from bboa.evidence.directions import Direction
from bboa.space import Point
from bboa.space.lattice import direction_between, moved, negated
from bboa.strategies.auto.part import Proposer
from bboa.strategies.auto.region import Merit, Region
from bboa.strategies.auto.risk import excess_risk
from bboa.strategies.generators import Generator
from bboa.strategies.steps import add_first_directions, changes_category, first_trials

FIRST_STEP = 1 / 4  # of the range
LONGEST_STEP = 8  # in strides: an old step may be far too long for where the search is now
KINKED = 0.5  # how far a line's last trial moves from the vertex of a parabola to that of a V
MOST_CHOICES = 32  # of one category in one line search
MOST_LINES = 64  # older ones, whose answers never came, are forgotten
FRESH_TRIES = 5


class Line(TypedDict):
    """A line search under way. Its next trial follows from the history's values at the steps that it has tried."""

    origin: list[int]
    vector: list[int]
    step: int
    tried: list[int]
    fitted: bool


class Poll(Proposer):
    """Line searches as plain data, so that many can wait for answers at once."""

    kept = ("lines", "turn", "sweep")

    def __init__(self, region: Region) -> None:
        self.region, self._context, self._domain = region, region.context, region.domain
        self._directions, self._history = region.context.directions, region.history
        self._generator = Generator(self._domain)
        axes = add_first_directions(self._directions, self._domain, FIRST_STEP)
        self._axes = [max(axis.vector, negated(axis.vector)) for axis in axes]
        self.lines: list[Line] = []
        self.turn = 0
        # The opening sweep still to come: the axes, then the best of the directions that the set came with.
        given = [record for record in self._directions.records if record not in axes]
        given.sort(key=lambda record: record.failures - record.successes)
        size = len(self._domain.basis)
        self.sweep = [list(record.vector) for record in axes[:size] + given[:size]]

    def restart(self) -> None:
        for vector in self._axes:
            self._directions.record(vector).step = max(1, int(FIRST_STEP * self._domain.steps_across(vector)))
        # The new categories are kept at first: far from its own best point, the old one may still look better.
        axes = [self._axes[i] for i in self._context.rng.permutation(len(self._domain.basis))]
        self.lines, self.sweep = [], [list(axis) for axis in axes if not changes_category(self._domain, axis)]

    def keep_step(self, origin: Point, target: Point) -> None:
        """A model's successful step, divided by its gcd, joins the directions and turns the cone."""
        vector, step = direction_between(origin, target)
        if not any(vector[i] for i in self.region.kinds):
            self._directions.succeeded(self._directions.record(vector), vector, step)

    def unfinished(self) -> Point | None:
        """The next trial of a line search that has begun and is not waiting, or else of the opening sweep."""
        point = None
        for line in list(self.lines):
            point = point or self._advance(line)
        while point is None and self.sweep:
            point = self._begin(self._directions.record(tuple(self.sweep.pop(0))), math.inf)
        return point

    def unit_step(self) -> Point | None:
        """An open point one step from the centre on an axis of whole numbers. With none left, the centre is proved."""
        domain, x = self._domain, self.region.point
        axes = (axis for axis in self._axes if not domain.space.continuous[np.flatnonzero(axis)].any())
        trials = (itertools.islice(first_trials(domain, x, axis, 1), MOST_CHOICES) for axis in axes)
        points = (moved(x, vector, step) for vector, step in itertools.chain.from_iterable(trials))
        return next(filter(self._context.is_open, points), None)

    def propose(self) -> Point | None:
        reach = LONGEST_STEP * self.region.stride
        return next(filter(None, (self._begin(direction, reach) for direction in self._next_directions())), None)

    def _next_directions(self) -> Iterator[Direction]:
        """The axes in turn; when those are spent at this centre, the newest directions, then fresh ones."""
        for _ in range(2 * len(self._axes)):
            self.turn += 1
            yield self._directions.record(self._axes[self.turn % len(self._axes)])
        yield from list(itertools.islice(self._directions.records, FRESH_TRIES))
        for _ in range(FRESH_TRIES):
            if vector := self._generator.by_cone(self._directions, uphill=self.region.centre != self.region.best):
                yield self._directions.record(vector)

    def _begin(self, direction: Direction, reach: float) -> Point | None:
        """Start a line search whose first step is at most a share `reach` of the way across."""
        origin, vector = list(self.region.point), list(direction.vector)
        if any(line["origin"] == origin and line["vector"] == vector for line in self.lines):
            return None
        step = round(min(direction.step, reach * max(1, self._domain.steps_across(direction.vector))))
        line = Line(origin=origin, vector=vector, step=max(1, step), tried=[], fitted=False)
        self.lines = [*self.lines[1 - MOST_LINES :], line]
        return self._advance(line)

    def _advance(self, line: Line) -> Point | None:
        origin, vector, history = tuple(line["origin"]), tuple(line["vector"]), self._history
        points = {step: moved(origin, vector, step) for step in (0, *line["tried"])}
        if any(map(history.awaits, points.values())):
            return None
        merits = {step: self.region.merit(history.rows.get(point)) for step, point in points.items()}
        while (step := self._next_step(line, merits)) is not None:
            line["tried"].append(step)
            point = moved(origin, vector, step)
            if self._context.is_open(point) and not self._is_doomed(point):
                return point
            if point in history.pending:
                return None
            merits[step] = self.region.merit(history.rows.get(point))
        self.lines.remove(line)
        return self._finish(origin, vector, _best_step(merits))

    def _is_doomed(self, point: Point) -> bool:
        risk = excess_risk(self.region)
        return risk is not None and risk(self.region.offsets(np.array([point], float)))[0] > 0.4

    def _next_step(self, line: Line, merits: dict[int, Merit]) -> int | None:
        """Alg 14's doubling until the best step is bracketed, then the vertex of a parabola."""
        origin, vector = tuple(line["origin"]), tuple(line["vector"])
        low, high = -self._domain.longest_step(origin, negated(vector)), self._domain.longest_step(origin, vector)
        if changes_category(self._domain, vector):
            untried = [step for step in range(low, high + 1) if step not in merits and len(merits) <= MOST_CHOICES]
            return untried[self._context.rng.integers(len(untried))] if untried else None
        steps, best = sorted(merits), _best_step(merits)
        if best == steps[-1] and best < high:
            return min(2 * best or line["step"], high)
        if best == steps[0] and best > low:
            return max(2 * best or -line["step"], low)
        if line["fitted"] or best in (steps[0], steps[-1]):
            return None
        line["fitted"] = True
        left, right = steps[steps.index(best) - 1], steps[steps.index(best) + 1]
        falling = (merits[left][1] - merits[best][1]) / (best - left)
        rising = (merits[right][1] - merits[best][1]) / (right - best)
        if merits[left][0] or merits[right][0] or not 0 < falling + rising < math.inf:
            return None
        parabola = (left + best) / 2 + (right - left) / 2 * (falling / (falling + rising))
        lopsided = abs(falling - rising) / max(falling, rising)
        kink = best + ((right if falling > rising else left) - best) / 2 * lopsided
        vertex = round(parabola + KINKED * (kink - parabola))
        return None if vertex in merits else vertex

    def _finish(self, origin: Point, vector: Point, step: int) -> Point | None:
        record = self._directions.record(vector)
        if not step:
            self._directions.failed(record)
            return None
        self._directions.succeeded(record, vector if step > 0 else negated(vector), abs(step))
        # If other answers have moved the centre off this line meanwhile, the same step may help there too.
        centre = self.region.point
        if centre == origin or direction_between(origin, centre)[0] in (vector, negated(vector)):
            return None
        merged = moved(centre, vector, step)
        return merged if self._context.is_open(merged) else None


def _best_step(merits: dict[int, Merit]) -> int:
    return min(merits, key=lambda step: (merits[step], abs(step)))
