"""BBOA's part of the default strategy: line searches along the shared directions, and new ones by the cone rule."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator

import numpy as np

from bboa.evidence.directions import Direction
from bboa.evidence.evaluation import TOLD
from bboa.evidence.ranking import Rank
from bboa.models.columns import FEW_LEVELS, MANY, Columns
from bboa.space import Point
from bboa.space.lattice import as_point, direction_between, moved, negated, unsigned
from bboa.strategies.auto import constants as tuned
from bboa.strategies.auto.cache import Cache
from bboa.strategies.auto.descent import Step
from bboa.strategies.auto.failures import excess_risk
from bboa.strategies.auto.line_search import line_search
from bboa.strategies.auto.trust_region import TrustRegion
from bboa.strategies.generators import Generator
from bboa.strategies.steps import add_first_directions, is_continuous, reachable_trials

FRESH_TRIES = 5  # directions that are not axes, before the poll passes its turn


class Poll(Cache):
    """Line searches through the centre of the trust region.

    Attributes:
        line: The direction of the latest line search.
        trials: For each direction of the opening, how often it has been tried.
        given: The best of the directions that the set came with. They join the opening.
        largest: Half the largest change of value that a trial of the opening has made.
    """

    kept = ("line", "trials", "given", "largest")

    def __init__(self, region: TrustRegion, columns: Columns) -> None:
        self._region, self._domain = region, region.domain
        self._directions, self._history = region.context.directions, region.history
        self._generator = Generator(self._domain)
        axes = add_first_directions(self._directions, self._domain, tuned.RADIUS)
        self._axes, size = [unsigned(axis.vector) for axis in axes], len(self._domain.basis)
        # Among wide variables, models that only look nearby take over, so short ranges need a look too.
        is_local = len(columns.long) > len(columns.free) / 3
        swept = np.isin(np.arange(len(self._domain.span)), columns.free if is_local else columns.long)
        self._swept = [axis for axis in self._axes[:size] if swept[np.flatnonzero(axis)].all()]
        given = sorted(
            (record for record in self._directions.records if record not in axes),
            key=lambda record: record.failures - record.successes,
        )
        self.given = [list(unsigned(record.vector)) for record in given[:size]]
        self.line: list[int] | None = None
        self.largest = 0.0
        self.derive()
        self.trials = [0] * len(self.opening)

    def derive(self) -> None:
        self.opening = [*self._swept, *map(tuple, self.given)]
        self._positions = {vector: position for position, vector in enumerate(self.opening)}

    def take(self, step: Step, opening: bool) -> None:
        """Note a result on a line of the opening. A told one counts as if it had been asked for."""
        if step.row == step.origin:
            return
        if step.source == TOLD:
            self.line = None
        if not opening or (vector := unsigned(self._between(step)[0])) not in self._positions:
            return
        if step.source == TOLD:
            self._count(vector)
            self.line = list(vector)
        (*old, before), (*new, after) = self._history.rank_of(step.origin)[:3], self._history.rank_of(step.row)[:3]
        if len(self.opening) > MANY and old == new and not new[1]:
            change = abs(after / 2 - before / 2)
            self.largest = max(self.largest, change)
            # Few of many variables may matter, so a line that changes little waits until each has had a trial.
            if change < tuned.SLIGHT * self.largest and self.trials[self._positions[vector]] == 1:
                self.line = None

    def credit(self, step: Step) -> None:
        """A successful step, divided by its gcd, joins the directions and turns the cone."""
        if step.row != step.origin and (step.improved or step.source == "poll"):
            vector, length = self._between(step)
            if vector not in self._directions and any(vector[column] for column in self._region.kinds):
                return
            if step.improved:
                self._directions.succeeded(self._directions.record(vector), vector, length)
            elif vector in self._directions:
                self._directions.failed(self._directions.record(vector))

    def unfinished(self, reference: Rank) -> Point | None:
        """The next trial of the latest line search, given f_ref."""
        if self.line and (point := self._trial(tuple(self.line), 0, reference)):
            self._count(tuple(self.line))
            return point
        self.line = None
        return None

    def sweep(self) -> Point | None:
        """A trial on a line of the opening. In a batch, the centre can leave a line after its first trial."""
        for position in np.argsort(self.trials, kind="stable").tolist():
            vector = self.opening[position]
            if self.trials[position] < 2:
                self.trials[position] += 1
                step = max(1, int(tuned.RADIUS * self._domain.steps_across(vector)))
                if point := self._trial(self._first_side(vector), step):
                    self.line = list(vector)
                    return point
        return None

    def _first_side(self, vector: Point) -> Point:
        """The way that has succeeded before, or else the one with more room, where the minimum is likelier to be."""
        direction, x = self._directions.record(vector), self._region.point
        ahead, behind = direction.vector, negated(direction.vector)
        has_less_room = self._domain.longest_step(x, ahead) + 1 < self._domain.longest_step(x, behind)
        return behind if has_less_room and not direction.successes else ahead

    def unit_step(self, x: Point) -> Point | None:
        """An open point one step from x on an axis of whole numbers. With none left, x is proved."""
        axes = (axis for axis in self._axes if not is_continuous(self._domain, axis))
        trials = (itertools.islice(reachable_trials(self._domain, x, axis, 1), FEW_LEVELS) for axis in axes)
        return next(filter(self._region.context.is_open, (trial.point for own in trials for trial in own)), None)

    def propose(self, x: Point, reach: float, rng: np.random.Generator) -> Point | None:
        """Begin a line search, with a step of at most a share `reach` of the way across."""
        for direction in self._next_directions(rng):
            step = max(1, round(min(direction.step or 1, reach * self._domain.steps_across(direction.vector))))
            trials = itertools.islice(reachable_trials(self._domain, x, direction.vector, step), FEW_LEVELS)
            if points := [trial.point for trial in trials if self._region.context.is_open(trial.point)]:
                changes_kind = any(direction.vector[column] for column in self._region.kinds)
                self.line = None if changes_kind else list(direction.vector)
                return points[rng.integers(len(points)) if changes_kind else 0]
            direction.step = max(1, step // 2)  # Alg 13, step 1: both sides are known to fail
        return None

    def _next_directions(self, rng: np.random.Generator) -> Iterator[Direction]:
        """The axes; when those are spent at this centre, the newest directions, then fresh ones."""
        yield from (self._directions.record(self._axes[position]) for position in rng.permutation(len(self._axes)))
        yield from list(itertools.islice(self._directions.records, FRESH_TRIES))
        for _ in range(FRESH_TRIES):
            if vector := self._generator.by_cone(self._directions, uphill=False):
                yield self._directions.record(vector)

    def _count(self, vector: Point) -> None:
        if (position := self._positions.get(vector)) is not None:
            self.trials[position] += 1

    def _between(self, step: Step) -> tuple[Point, int]:
        return direction_between(*map(as_point, self._history.points[[step.origin, step.row]]))

    def _trial(self, vector: Point, first_step: int, reference: Rank = ()) -> Point | None:
        """Without a first step, only a line that has been begun goes on."""
        region, x = self._region, self._region.point
        rows, awaited = self._on_line(vector)
        if awaited or (len(rows) == 1 and not first_step):
            return None
        steps = -self._domain.longest_step(x, negated(vector)), self._domain.longest_step(x, vector)
        risk = excess_risk(region)

        def is_worth_trying(point: Point) -> bool:
            risky = risk and risk(region.offsets(np.array([point], float)))[0] > 0
            return not risky and region.context.is_open(point)

        point_at = functools.partial(moved, x, vector)
        return line_search(self._history, rows, point_at, is_worth_trying, first_step, steps, reference)

    def _on_line(self, vector: Point) -> tuple[dict[int, int | None], bool]:
        """The rows on the line through the centre, by step, the oldest first; and whether a point there is pending."""
        region, direction = self._region, np.array(vector, float)
        moves, pivot = np.vstack([region.observations.points, region.pending]) - region.x, abs(direction).argmax()
        steps = moves[:, pivot] // direction[pivot]
        on_line, rows = (moves == steps[:, None] * direction).all(axis=1), region.observations.rows
        found = np.flatnonzero(on_line[: len(rows)] & (rows >= 0))
        return dict(zip(as_point(steps[found]), rows[found].tolist(), strict=True)), bool(on_line[len(rows) :].any())
