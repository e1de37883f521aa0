"""Shares the evaluations among the proposers by their recent success, and restarts a descent that has stalled."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from bboa.history import Evaluation
from bboa.lattice import as_point
from bboa.space import Point
from bboa.strategies.auto.levels import Levels, short_share
from bboa.strategies.auto.part import Part, Proposer
from bboa.strategies.auto.poll import Poll
from bboa.strategies.auto.quadratic import Quadratic
from bboa.strategies.auto.region import Region
from bboa.strategies.auto.risk import excess_risk
from bboa.strategies.auto.screens import ProcessScreen, RadialScreen
from bboa.strategies.auto.smooth import most_promising
from bboa.strategies.base import Context, Proposal, Search, Strategy
from bboa.threads import one_blas_thread

SHARES = {"poll": 0.35, "quadratic": 2.4, "rbf": 0.7, "process": 1.8, "levels": 0.05}  # at equal success
SHORT_SHARE = 11.0  # what `levels` gains when every variable has few levels
FLOOR, FORGETTING = 0.025, 0.17  # of a proposer's rate of success
STALL, PATIENCE = 4, 14  # evaluations without progress, over n + 1, before nonmonotone steps and before a restart
NONMONOTONE_SHARE = 0.3
LEAST_MOVE = 1e-7  # of a range: continuous variables that move less have converged


@dataclass(frozen=True)
class Auto(Strategy):
    """BBOA with models proposing in front of it. Each setting switches one part; the poll is always on.

    Attributes:
        quadratic, rbf, process: The three local models.
        levels: The model of the whole space.
        metric: Learn the shape of the good region from the best points.
        nonmonotone: In a stall, also search from good points that are not the best.
        restarts: After a long stall, begin a new descent far away.
    """

    quadratic: bool = True
    rbf: bool = True
    process: bool = True
    levels: bool = True
    metric: bool = True
    nonmonotone: bool = True
    restarts: bool = True

    def search(self, context: Context) -> AutoSearch:
        return AutoSearch(context, self)


class AutoSearch(Part, Search):
    kept = ("success", "record", "progress_at", "restarting", "ends")

    def __init__(self, context: Context, settings: Auto) -> None:
        self._context, self._history, self._settings = context, context.history, settings
        self.region = region = Region(context)
        self.poll = Poll(region)
        models: dict[str, Any] = {"levels": Levels}
        if region.size:
            models |= {"quadratic": Quadratic, "rbf": RadialScreen, "process": ProcessScreen}
        self.proposers: dict[str, Proposer] = {"poll": self.poll}
        self.proposers |= {name: model(region) for name, model in models.items() if getattr(settings, name)}
        self._shares = SHARES | {"levels": SHARES["levels"] + SHORT_SHARE * short_share(region) ** 2}
        self.success = dict.fromkeys(self.proposers, 0.5)
        self.record: int | None = None  # the best row of all; None until the first proposal
        self.progress_at = 0  # how many rows there were when this descent last improved
        self.restarting = False
        self.ends: list[int] = []  # the best rows of the latest descents

    def propose(self) -> Proposal | None:
        if not len(self._context.domain.basis):
            return None
        with one_blas_thread:
            if self.record is None:
                self.record = int(self._history.ranked(np.arange(len(self._history.rows)))[0])
                self.progress_at = len(self._history.rows)
                self.region.begin(self.record, 0)
            self.region.focus(self.region.best)
            return self._leave() or self._descend()

    def observe(self, evaluation: Evaluation) -> None:
        if self.record is None:
            return
        region, source, row = self.region, evaluation.source, self._history.rows[evaluation.point]
        if is_record := region.merit(row) < region.merit(self.record):
            self.record = row
        if source == "restart":
            self.restarting = evaluation.failed
            if not evaluation.failed:
                self._restart(row)
            return
        # Only a local proposer's point is judged against this descent: the others would lead back to an old one.
        local = source in self.proposers and source != "levels"
        region.focus(region.best)
        if local and region.best != self.record and region.changed_kinds(self._history.points[[row]]).any():
            local = False  # and so would another category, before this one has had its chance
        improved = is_record or (local and region.merit(row) < region.merit(region.best))
        if source in self.proposers:
            self._credit(source, improved)
            self.proposers[source].observe(row, improved)
        if improved and row != region.best:
            if source in self.proposers and source != "poll":
                self.poll.keep_step(region.point, evaluation.point)
            domain = self._context.domain
            if (abs(self._history.points[row] - region.x) > LEAST_MOVE * domain.span * domain.space.continuous).any():
                self.progress_at = len(self._history.rows)
            region.best = row

    def state(self) -> dict[str, Any]:
        return super().state() | {name: part.state() for name, part in self._parts().items()}

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        for name, part in self._parts().items():
            part.restore(state[name])

    def _parts(self) -> dict[str, Part]:
        return {"region": self.region, **self.proposers}

    @property
    def _idle(self) -> float:
        return (len(self._history.rows) - self.progress_at) / (len(self._context.domain.start) + 1)

    def _credit(self, name: str, improved: bool) -> None:
        self.success[name] += FORGETTING * (improved - self.success[name])

    def _descend(self) -> Proposal | None:
        region, rng, noise = self.region, self._context.rng, self._context.noise
        if point := self.poll.unfinished():
            return Proposal(point, "poll")
        if noise and rng.random() < 0.9 * noise.weight and (point := most_promising(self._context, noise)):
            return Proposal(point, "smooth")
        if self._settings.metric:
            region.learn()
        if self._settings.nonmonotone and self._idle > STALL and rng.random() < NONMONOTONE_SHARE:
            region.focus(self._acceptable_row())
        # Sorting exponential waits orders the proposers as drawing them one by one, by weight, would.
        waits = dict(zip(self.proposers, rng.exponential(size=len(self.proposers)).tolist(), strict=True))
        for name in sorted(waits, key=lambda name: waits[name] / self._shares[name] / (self.success[name] + FLOOR)):
            if point := self.proposers[name].propose():
                return Proposal(point, name)
            self._credit(name, False)
        return None

    def _acceptable_row(self) -> int:
        """The nonmonotone step: a point below the reference value, here that of the 5(n + 1)th best, and far off."""
        region = self.region
        rows = self._history.ranked(region.pool()[0])[: 5 * (len(region.x) + 1)]
        rows = rows[
            np.isfinite(self._history.violations[rows]) & (region.changed_kinds(self._history.points[rows]) == 0)
        ]
        if not len(rows):
            return region.best
        distances = np.linalg.norm(region.offsets(self._history.points[rows]) @ region.squeeze, axis=1)
        weights = self._context.rng.random(len(rows)) ** 2 / np.sqrt(1 + np.arange(len(rows)))
        return int(rows[(distances * weights).argmax()])

    def _leave(self) -> Proposal | None:
        """End a stalled descent: first the unit steps that the record's certificate needs, then a far point."""
        if self._idle >= PATIENCE - 2 and self.region.best == self.record and (point := self.poll.unit_step()):
            return Proposal(point, "poll")
        if self._idle >= PATIENCE and self._settings.restarts:
            self.progress_at, self.restarting = len(self._history.rows), True
            self.ends = [*self.ends[-19:], self.region.best]
        if not self.restarting:
            return None
        self.restarting = False
        point = self._far_point()
        return None if point is None else Proposal(point, "restart")

    def _far_point(self) -> Point | None:
        """Of a few spread points, one that looks safe, in the categories in which the fewest descents have ended."""
        region, kinds = self.region, self._context.domain.space.categories
        risk = excess_risk(region)
        spread = (self._context.unvisited.spread() for _ in range(8 if kinds or risk else 1))
        points = np.array([point for point in spread if point], float)
        if not len(points):
            return None
        costs = (points[:, None, kinds] == self._history.points[self.ends][:, kinds]).sum(axis=(1, 2))
        return as_point(points[(costs + 100 * (risk(region.offsets(points)) if risk else 0)).argmin()])

    def _restart(self, row: int) -> None:
        self.progress_at = len(self._history.rows)
        self.region.begin(row, row)
        self.success = dict.fromkeys(self.proposers, 0.5)
        for proposer in self.proposers.values():
            proposer.restart()
