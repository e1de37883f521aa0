"""BBOA's part of the default strategy: line searches along the shared directions, and new ones by the cone rule."""

from __future__ import annotations

import math
from typing import Any

from bboa.directions import Direction
from bboa.lattice import as_point, direction_between, moved, negated
from bboa.space import Point
from bboa.strategies.auto.part import Proposer
from bboa.strategies.auto.region import Region
from bboa.strategies.auto.tune import T
from bboa.strategies.generators import Generator
from bboa.strategies.primitive import add_first_directions, changes_category

WORST = (math.inf, math.inf)
MOST_CHOICES = 32  # of one category in one line search
Line = dict[str, Any]


class Poll(Proposer):
    """Line searches as plain data, so that many can wait for answers at once.

    A line holds its origin, its direction, the steps that it has tried and how many interpolations it has left.
    Its next trial follows from the history's values at those steps.
    """

    kept = ("lines", "turn", "sweep", "recent", "base")

    def __init__(self, region: Region) -> None:
        self.region, self._context, self._domain = region, region.context, region.domain
        self._directions, self._history = region.context.directions, region.history
        self._generator = Generator(self._domain)
        self._axes = [record.vector for record in add_first_directions(self._directions, self._domain, 1 / T["opening"])]
        self.lines: list[Line] = []
        self.turn = 0
        # The opening sweep still to come: the axes, then the best of the directions that the set came with.
        given = [record for record in self._directions.records if record.vector not in self._axes]
        given.sort(key=lambda record: record.failures - record.successes)
        size = len(self._domain.basis)
        self.sweep = [list(vector) for vector in self._axes[:size] + [record.vector for record in given[:size]]]
        self.recent: list[int] = []  # W, as rows
        self.base = -1

    def restart(self, sweep=True) -> None:
        self.lines, self.recent, self.base = [], [], -1
        self.sweep = [list(self._axes[i]) for i in self._context.rng.permutation(len(self._domain.basis))] * T["resweep"]
        for vector in self._axes:
            self._directions.record(vector).step = max(1, self._domain.steps_across(vector) // T["opening"])

    def follow(self, origin: Point, target: Point) -> None:
        """Keep a model's successful step as a primitive direction, and expand along it."""
        vector, step = direction_between(origin, target)
        if any(vector[i] for i in self.region.kinds):
            return
        self._directions.succeeded(self._directions.record(vector), vector, step)
        if T["expand"]:
            self.lines = [line for line in self.lines if not line.get("pattern")]
            self.lines.append({"origin": list(origin), "vector": list(vector), "step": step, "tried": [step], "fits": 0, "pattern": True})

    def resume(self) -> Point | None:
        """The next trial of a line search that has begun, if one is not waiting for an answer."""
        for line in list(self.lines):
            if (point := self._advance(line)) is not None:
                return point
        return None

    def open_next(self) -> Point | None:
        """Go on with the opening sweep along the axes."""
        point = None
        while point is None and self.sweep:
            point = self._begin(self._directions.record(tuple(self.sweep.pop(0))))
        return point

    def propose(self) -> Point | None:
        point = self.resume()
        for _ in range(2 * len(self._axes)):
            point = point or self._begin(self._next_axis())
        for _ in range(5):
            if point is None and (vector := self._generator.by_cone(self._directions, uphill=False)):
                record = self._directions.record(vector)
                point = self._begin(record)
        if point is None:
            records = self._directions.records
            for index in self._context.rng.permutation(min(len(records), 200))[:20].tolist():
                point = point or self._begin(records[index])
        return point

    def _next_axis(self) -> Direction:
        self.turn += 1
        return self._directions.record(self._axes[(self.turn - 1) % len(self._axes)])

    def _begin(self, direction: Direction) -> Point | None:
        origin, vector = list(self.region.point), list(direction.vector)
        if any(line["origin"] == origin and line["vector"] == vector for line in self.lines):
            return None
        line = {"origin": origin, "vector": vector, "step": max(1, direction.step), "tried": [], "fits": T["interp"]}
        self.lines = [*self.lines[-63:], line]
        return self._advance(line)

    def _advance(self, line: Line) -> Point | None:
        origin, vector = tuple(line["origin"]), tuple(line["vector"])
        merits = {0: self._merit(origin)}
        for step in line["tried"]:
            point = moved(origin, vector, step)
            if point in self._history.pending:
                return None
            merits[step] = self._merit(point)
        low, high = -self._domain.longest_step(origin, negated(vector)), self._domain.longest_step(origin, vector)
        while (step := self._next_step(line, merits, low, high)) is not None:
            line["tried"].append(step)
            point = moved(origin, vector, step)
            if self._context.is_open(point):
                return point
            if point in self._history.pending:
                return None
            merits[step] = self._merit(point)
        self.lines.remove(line)
        return self._finish(origin, vector, merits, line)

    def _next_step(self, line: Line, merits: dict[int, tuple[float, float]], low: int, high: int) -> int | None:
        """Alg 14's doubling until the best step is bracketed, then the vertex of a parabola."""
        if self._domain.space.categories and changes_category(self._domain, tuple(line["vector"])):
            untried = [step for step in range(low, high + 1) if step not in merits]
            return untried[self._context.rng.integers(len(untried))] if untried and len(merits) <= MOST_CHOICES else None
        steps = sorted(merits)
        best = min(steps, key=lambda step: (merits[step], -abs(step) if T["ties"] else abs(step)))
        if best == steps[-1] and best < high:
            return min(2 * best or line["step"], high)
        if best == steps[0] and best > low:
            return max(2 * best or -line["step"], low)
        position = steps.index(best)
        if not line["fits"] or position in (0, len(steps) - 1):
            return None
        line["fits"] -= 1
        left, right = steps[position - 1], steps[position + 1]
        if merits[left][0] or merits[right][0]:
            return None
        falling = (merits[left][1] - merits[best][1]) / (best - left)
        rising = (merits[right][1] - merits[best][1]) / (right - best)
        if not 0 < falling + rising < math.inf:
            return None
        vertex = round((left + best) / 2 + (right - left) / 2 * (falling / (falling + rising)))
        return None if vertex in merits else vertex

    def _finish(self, origin: Point, vector: Point, merits: dict[int, tuple[float, float]], line) -> Point | None:
        record = self._directions.record(vector)
        best = min(merits, key=lambda step: (merits[step], abs(step)))
        if not best:
            self._directions.failed(record)
            return None
        self._directions.succeeded(record, vector if best > 0 else negated(vector), abs(best))
        # Other answers have moved the centre meanwhile: the same step may help there too.
        centre = self.region.point
        if line.get("pattern") or centre == origin or direction_between(origin, centre)[0] in (vector, negated(vector)):
            return None
        merged = moved(centre, vector, best)
        return merged if self._context.is_open(merged) else None

    def _merit(self, point: Point) -> tuple[float, float]:
        row = self._history.rows.get(point)
        return WORST if row is None else self.region.merit(row)
