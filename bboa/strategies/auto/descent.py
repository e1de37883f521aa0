"""Follows the descents through the history, so that a solver which is told a log stands where its writer stood."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from bboa.evidence.history import TOLD
from bboa.strategies.auto.cache import Cache
from bboa.strategies.auto.region import FIRST_RADIUS, REACH, Region
from bboa.strategies.auto.sample import WORST, merit
from bboa.strategies.auto.trend import Trend

LONGEST_REPLAY = 3000  # evaluations; of earlier ones, only the best matters
WIDEST_RADIUS = 0.33
GROWTH, SHRINKAGE = 1.22, 0.9  # of the radius, with six variables
PATIENCE, SHORT_PATIENCE = 9, 5  # evaluations without progress over n + 1, of the best descent and of another
LEAST_GAIN = 0.15  # of the gap to the record: a descent that gains less in a step will not catch up
LEAST_MOVE = 1e-7  # of a range: continuous variables that move less have converged
QUIET = 2.5  # evaluations for each variable, at the start of a descent, whose failures leave the radius alone
SURVEY_PATIENCE = 18  # evaluations without a record that end the survey


class Step(NamedTuple):
    """What one evaluation did to the descent."""

    source: str
    origin: int  # the centre before it
    row: int
    improved: bool


class Descent(Cache):
    """Moves the region. An evaluation is judged by where it lies, so it does not matter who proposed it.

    Attributes:
        seen: How many evaluations have been taken in.
        record: The best row of all; None until one has succeeded.
        surveyed: How many rows the opening survey may take; once it has ended, how many it took.
        idle: How many evaluations this descent has had since it last made progress.
        resumed: The record that has had its second descent.
        ends: The best rows of the latest descents, and the restarts that failed.
    """

    kept = ("seen", "record", "surveyed", "idle", "resumed", "ends")

    def __init__(self, region: Region, trend: Trend, surveyed: int, *, restarts: bool, metric: bool) -> None:
        self._region, self._history, self._restarts, self._metric = region, region.history, restarts, metric
        self._trend = trend
        self._pace, self._unit = 9 / (region.size + 3), len(region.domain.start) + 1
        self.seen, self.idle, self.surveyed = 0, 0, surveyed
        self.record: int | None = None
        self.resumed: int | None = None
        self.ends: list[int] = []

    @property
    def stalled(self) -> bool:
        return self.idle >= (PATIENCE if self._region.centre == self.record else SHORT_PATIENCE) * self._unit

    def catch_up(self) -> Iterator[Step]:
        history = self._history
        if (skipped := len(history) - LONGEST_REPLAY) > self.seen:
            best = min(history.evaluations[:skipped], key=history.rank)
            self.seen, self.record = skipped, None
            if not best.outside:
                self._take(TOLD, history.rows[best.point])
        for evaluation in history.evaluations[self.seen :]:
            self.seen += 1
            if not evaluation.outside:
                origin, row = self._region.centre, history.rows[evaluation.point]
                yield Step(evaluation.source, origin, row, self._take(evaluation.source, row))

    def _take(self, source: str, row: int) -> bool:
        """Whether the row improves on the descent."""
        region, history = self._region, self._history
        own, point = merit(history, row), history.points[row]
        if self.record is None:
            if own < WORST:
                self.record = row
                region.begin(row, 0)
            return False
        length = region.distance(point)
        near = length <= REACH * (region.radius + region.longest_step) and not region.changed_kinds(point)
        if own < merit(history, self.record):
            self.record = row
        elif row - self.record >= SURVEY_PATIENCE:
            self.surveyed = min(self.surveyed, row)
        if self._trend.active:
            self._trend.take(row)
            return False
        begins_anew = source == "restart" or (source == TOLD and not near)
        if self._restarts and self.stalled and begins_anew and row != self.record:
            self._restart(row, own < WORST)
            return False
        # Results from elsewhere in a log do not show that there is nothing left to gain here.
        self.idle += near or source != TOLD or region.radius < region.shortest_step
        # A better point far off, unless it is the best of all, would lead back to where an earlier descent ended.
        improved = own < merit(history, region.centre) and (near or row == self.record)
        if improved:
            self._advance(row, length, near)
        elif near:
            self._narrow(row, length)
        if self._metric and region.size and self.seen % region.size == 0:
            region.learn(row + 1)
        if self.stalled and self.record not in (region.centre, self.resumed):
            self._resume()
        if near and row > self.surveyed and self._trend.begins(row):
            self.idle = 0
        return improved

    def _advance(self, row: int, length: float, near: bool) -> None:
        region = self._region
        if self._is_progress(row):
            self.idle = 0
        if near:
            region.radius = min(WIDEST_RADIUS, region.radius * GROWTH**self._pace)
        else:
            region.radius = max(region.radius, min(FIRST_RADIUS, length / REACH))
        region.move(row)

    def _narrow(self, row: int, length: float) -> None:
        region = self._region
        settled = row - max(region.first, self.surveyed) > QUIET * region.size
        if settled and length <= REACH * (region.radius + region.shortest_step):
            region.radius = max(region.radius * SHRINKAGE**self._pace, 0.3 * region.shortest_step)

    def _is_progress(self, row: int) -> bool:
        region, history, domain = self._region, self._history, self._region.domain
        (_, violation, old), new = merit(history, region.centre), merit(history, row)[2]
        if not violation and old - new < LEAST_GAIN * (new - merit(history, self.record)[2]):
            return False
        return bool((abs(history.points[row] - region.x) > LEAST_MOVE * domain.span * domain.space.continuous).any())

    def _restart(self, row: int, succeeded: bool) -> None:
        self.ends = [*self.ends[-19:], self._region.centre if succeeded else row]
        if succeeded:
            self.idle = 0
            self._trend.reset()
            self._region.begin(row, row)

    def _resume(self) -> None:
        """Go back to the record, once. What the last descent saw on its way often shows the models a way on."""
        assert self.record is not None
        self.ends = [*self.ends[-19:], self._region.centre]
        self.resumed, self.idle = self.record, (PATIENCE - SHORT_PATIENCE) * self._unit
        self._region.begin(self.record, 0)
