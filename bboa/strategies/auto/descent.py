"""Follows the descents through the history, so that a solver which is told a log stands where its writer stood."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

from bboa.evidence.evaluation import TOLD
from bboa.evidence.ranking import Rank
from bboa.strategies.auto import constants as tuned
from bboa.strategies.auto.cache import Cache
from bboa.strategies.auto.trust_region import TrustRegion

REMEMBERED_ENDS = 20


class Step(NamedTuple):
    """What one evaluation did to the descent."""

    source: str
    origin: int  # the centre before it
    row: int
    improved: bool


class Descent(Cache):
    """The trust-region method: a success moves the centre and widens the radius, and a failure nearby narrows it.

    An evaluation is judged by where it lies, so it does not matter who proposed it.

    Args:
        opening: How many rows the global GP chooses before the first descent begins.

    Attributes:
        opening: The same, but half of it if none of those points beats the start.
        seen: How many evaluations have been taken in.
        incumbent: The best row of all; None until one has succeeded.
        idle: How many evaluations this descent has had since it last made progress.
        resumed: The incumbent that has had its second descent.
        accepted: The latest centres of this descent: W of Alg 13.
        ends: The best rows of the latest descents, and the restarts that failed.
    """

    kept = ("opening", "seen", "incumbent", "idle", "resumed", "ends", "accepted")

    def __init__(self, region: TrustRegion, opening: int, *, restarts: bool) -> None:
        self._region, self._history, self.opening, self._restarts = region, region.history, opening, restarts
        self._growth, self._unit = math.exp(1 / (region.size + tuned.DAMPING)), len(region.domain.start) + 1
        self.seen, self.idle = 0, 0
        self.incumbent: int | None = None
        self.resumed: int | None = None
        self.ends: list[int] = []
        self.accepted: list[int] = []

    @property
    def stalled(self) -> bool:
        return self.idle >= tuned.PATIENCE * self._unit / (1 if self._region.centre == self.incumbent else 2)

    @property
    def reference(self) -> Rank:
        """f_ref of Alg 13: the worst of the latest centres."""
        return max(map(self._history.rank_of, [*self.accepted, self._region.centre]))

    def catch_up(self) -> Iterator[Step]:
        history = self._history
        if (skipped := len(history) - tuned.LONGEST_REPLAY) > self.seen:
            best = min(history.evaluations[:skipped], key=history.rank)
            self.seen, self.incumbent = skipped, None
            if not best.outside:
                self._take(TOLD, history.rows[best.point])
        for evaluation in history.evaluations[self.seen :]:
            self.seen += 1
            if not evaluation.outside:
                origin, row = self._region.centre, history.rows[evaluation.point]
                yield Step(evaluation.source, origin, row, self._take(evaluation.source, row))

    def _take(self, source: str, row: int) -> bool:
        """Update the incumbent, then restart, succeed or fail. Return whether the row improves on the descent."""
        region, history, own = self._region, self._history, self._history.rank_of(row)
        if own[1] < math.inf and own < history.rank_of(self.incumbent):
            if self.incumbent is None:
                region.begin(row, 0)
            self.incumbent = row
        if self.incumbent == 0 and row >= self.opening / 2:
            self.opening = min(self.opening, row)
        if self.incumbent is None or row == region.centre:
            return False
        length = region.distance(history.points[row])
        near = length <= tuned.REACH * (region.radius + region.longest_step)
        near = near and not region.changed_kinds(history.points[row]).any()
        elsewhere = source == TOLD and not near
        if self._restarts and self.stalled and (source == "restart" or elsewhere) and row != self.incumbent:
            self._restart(row, own[1] < math.inf)
            return False
        # Results from elsewhere in a log do not show that there is nothing left to gain here.
        self.idle += not elsewhere or region.radius < region.shortest_step
        # A better point far off, unless it is the best of all, would lead back to where an earlier descent ended.
        if improved := own < history.rank_of(region.centre) and (near or row == self.incumbent):
            self._succeed(row, length, near)
        elif near:
            self._fail(row, length)
        if self.stalled and self.incumbent not in (region.centre, self.resumed):
            self._resume(self.incumbent)
        return improved

    def _succeed(self, row: int, length: float, near: bool) -> None:
        region = self._region
        if self._is_progress(row):
            self.idle = 0
        if near:
            region.radius = min(2 * tuned.RADIUS, region.radius * self._growth**2)
        else:
            region.radius = max(region.radius, min(tuned.RADIUS, length / tuned.REACH))
        self.accepted = [*self.accepted, region.centre][1 - tuned.MEMORY :]
        region.move(row)

    def _fail(self, row: int, length: float) -> None:
        region = self._region
        settled = row > max(region.first + tuned.SWEEP_LENGTH * region.size, self.opening)
        if settled and length <= tuned.REACH * (region.radius + region.shortest_step):
            region.radius = max(region.radius / self._growth, region.shortest_step / tuned.REACH)

    def _is_progress(self, row: int) -> bool:
        region, history, domain = self._region, self._history, self._region.domain
        (_, violation, old, *_), new = history.rank_of(region.centre), history.rank_of(row)[2]
        if not violation and old - new < tuned.LEAST_GAIN * (new - history.rank_of(self.incumbent)[2]):
            return False
        least = tuned.LEAST_MOVE * domain.span * domain.space.continuous
        return bool((abs(history.points[row] - region.x) > least).any())

    def _restart(self, row: int, succeeded: bool) -> None:
        self.ends = [*self.ends, self._region.centre if succeeded else row][-REMEMBERED_ENDS:]
        if succeeded:
            self.idle, self.accepted = 0, []
            self._region.begin(row, row)

    def _resume(self, incumbent: int) -> None:
        """Go back to the incumbent, once. What the last descent saw on its way often shows the models a way on."""
        self.ends = [*self.ends, self._region.centre][-REMEMBERED_ENDS:]
        self.resumed, self.idle, self.accepted = incumbent, tuned.PATIENCE * self._unit // 2, []
        self._region.begin(incumbent, 0)
