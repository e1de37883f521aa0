"""Runs descents, in which the proposers take turns, and begins a new one when one has stalled."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from bboa.evidence.history import Evaluation
from bboa.models.gaussian import squared_distances
from bboa.models.threads import one_blas_thread
from bboa.space import Point
from bboa.space.lattice import as_point
from bboa.strategies.auto.corners import Corners
from bboa.strategies.auto.levels import Levels
from bboa.strategies.auto.part import Part, Proposer
from bboa.strategies.auto.pieces import Pieces
from bboa.strategies.auto.poll import Poll
from bboa.strategies.auto.process import Process
from bboa.strategies.auto.quadratic import Quadratic
from bboa.strategies.auto.region import Region
from bboa.strategies.auto.risk import excess_risk
from bboa.strategies.auto.screens import ProcessScreen, RadialScreen
from bboa.strategies.auto.shares import Shares
from bboa.strategies.auto.smooth import most_promising
from bboa.strategies.auto.stencil import Stencil
from bboa.strategies.base import Context, Proposal, Search, Strategy

# Evaluations without progress, over n + 1: before nonmonotone steps, and before the best descent or another one ends.
STALL, PATIENCE, SHORT_PATIENCE = 5, 11, 5
SECOND_PATIENCE = 6  # of the best descent, when it is taken up again
NONMONOTONE_SHARE = 0.25
LEAST_GAIN = 0.15  # of the gap to the record: a descent that gains less in a step will not catch up
LEAST_MOVE = 1e-7  # of a range: continuous variables that move less have converged


@dataclass(frozen=True)
class Auto(Strategy):
    """BBOA with models proposing in front of it. Each setting switches one part; the poll is always on.

    Attributes:
        quadratic, rbf, process, pieces: The four local models.
        levels: The model of the whole space.
        metric: Learn the shape of the good region from the best points.
        nonmonotone: In a stall, also search from good points that are not the best.
        restarts: After a long stall, begin a new descent far away.
        corners: Try the corners of the box.
        stencil: In many variables, answer slow progress with a step to each side on every axis, and their joint move.
    """

    quadratic: bool = True
    rbf: bool = True
    process: bool = True
    levels: bool = True
    metric: bool = True
    nonmonotone: bool = True
    restarts: bool = True
    pieces: bool = True
    corners: bool = True
    stencil: bool = True

    revision = 2

    several_objectives = True

    def search(self, context: Context) -> AutoSearch:
        return AutoSearch(context, self)


class AutoSearch(Part, Search):
    kept = ("record", "progress_at", "restarting", "ends", "resumed")

    def __init__(self, context: Context, settings: Auto) -> None:
        self._context, self._history, self._settings = context, context.history, settings
        self.region = region = Region(context)
        self.poll = Poll(region)
        self.process = process = Process(region, settings.process)
        self.stencil = Stencil(region)
        proposers: dict[str, Proposer] = {"levels": Levels(region)}
        if region.size:
            proposers |= {"quadratic": Quadratic(process), "rbf": RadialScreen(process), "pieces": Pieces(process)}
            proposers |= {"process": ProcessScreen(process), "corners": Corners(region)}
        self.proposers = {"poll": self.poll} | {name: p for name, p in proposers.items() if getattr(settings, name)}
        self.shares = Shares(region, self.proposers)
        self.record: int | None = None  # the best row of all; None until the first proposal
        self.progress_at = 0  # how many rows there were when this descent last improved
        self.resumed: int | None = None  # the record that has had its second descent
        self.restarting = False
        self.ends: list[int] = []  # the best rows of the latest descents, and the restarts that failed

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
            if evaluation.failed:
                self._keep_away_from(row)
            else:
                self._restart(row)
            return
        # Only a local proposer's point is judged against this descent: the others would lead back to an old one.
        local = source == "stencil" or (source in self.proposers and self.proposers[source].local)
        region.focus(region.best)
        if local and region.best != self.record and region.changed_kinds(self._history.points[[row]]).any():
            local = False  # and so would another category, before this one has had its chance
        improved = is_record or (local and region.merit(row) < region.merit(region.best))
        if source in self.proposers:
            self.shares.judge(source, row, improved, local)
            self.proposers[source].observe(row, improved)
        if improved and row != region.best:
            if source == "stencil" or (source in self.proposers and source != "poll"):
                self.poll.keep_step(region.point, evaluation.point)
            if self._is_progress(row):
                self.progress_at = len(self._history.rows)
            region.advance(row)

    def _is_progress(self, row: int) -> bool:
        """Whether an improving step is large enough to keep the descent going."""
        region, domain = self.region, self._context.domain
        (violation, old), (_, new) = region.merit(region.best), region.merit(row)
        if not violation and old - new < LEAST_GAIN * (new - region.merit(self.record)[1]):
            return False
        return (abs(self._history.points[row] - region.x) > LEAST_MOVE * domain.span * domain.space.continuous).any()

    def state(self) -> dict[str, Any]:
        return super().state() | {name: part.state() for name, part in self._parts().items()}

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        for name, part in self._parts().items():
            part.restore(state[name])

    def _parts(self) -> dict[str, Part]:
        return {
            "region": self.region,
            "gaussian": self.process,
            "shares": self.shares,
            "stencil": self.stencil,
            **self.proposers,
        }

    @property
    def _idle(self) -> float:
        return (len(self._history.rows) - self.progress_at) / (len(self._context.domain.start) + 1)

    def _descend(self) -> Proposal | None:
        region, rng, noise = self.region, self._context.rng, self._context.noise
        if point := self.poll.unfinished():
            return Proposal(point, "poll")
        if self._settings.stencil and not noise and (point := self.stencil.propose()):
            return Proposal(point, "stencil")
        if noise and rng.random() < 0.9 * noise.weight and (point := most_promising(self._context, noise)):
            return Proposal(point, "smooth")
        if self._settings.metric:
            region.learn()
        if self._settings.nonmonotone and self._idle > STALL and rng.random() < NONMONOTONE_SHARE:
            region.focus(self._acceptable_row())
        for name in self.shares.order(self._idle):
            if point := self.proposers[name].propose():
                return Proposal(point, name)
            self.shares.credit(name, 0.0)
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
        leads = self.region.best == self.record
        if leads and self._idle >= PATIENCE - 2 and (point := self.poll.unit_step()):
            return Proposal(point, "poll")
        if self._idle >= (PATIENCE if leads else SHORT_PATIENCE) and self._settings.restarts:
            self._keep_away_from(self.region.best)
            if leads or self.resumed == self.record:
                self.progress_at, self.restarting = len(self._history.rows), True
            else:
                self._resume()
        if not self.restarting:
            return None
        self.restarting = False
        point = self._far_point()
        return None if point is None else Proposal(point, "restart")

    def _keep_away_from(self, row: int) -> None:
        self.ends = [*self.ends[-19:], row]

    def _far_point(self) -> Point | None:
        """Of a few spread points, one that looks safe and is far from where descents have ended, in new categories."""
        region, kinds = self.region, self._context.domain.space.categories
        risk = excess_risk(region)
        spread = (self._context.unvisited.spread() for _ in range(8))
        points = np.array([point for point in spread if point], float)
        if not len(points):
            return None
        ends, offsets = self._history.points[self.ends], region.offsets(points)
        distances = np.sqrt(squared_distances(offsets, region.offsets(ends)).min(axis=1) / max(1, region.size))
        costs = (points[:, None, kinds] == ends[:, kinds]).sum(axis=(1, 2)) - distances
        rows, known = region.pool()
        failing = self._history.counts[rows[squared_distances(offsets, known).argmin(axis=1)]] == 0
        return as_point(points[(costs + failing + 100 * (risk(offsets) if risk else 0)).argmin()])

    def _resume(self) -> None:
        """Go back to the record, once. What the last descent saw on its way often shows the models a way on."""
        assert self.record is not None
        self.resumed = self.record
        self.region.begin(self.record, 0)
        self.shares.restart()
        self.stencil.origin = None  # a round under way belongs to the descent that has ended
        self.progress_at = len(self._history.rows) - (PATIENCE - SECOND_PATIENCE) * (len(self.region.x) + 1)

    def _restart(self, row: int) -> None:
        self.progress_at = len(self._history.rows)
        self.region.begin(row, row)
        for part in (self.shares, self.stencil, *self.proposers.values()):
            part.restart()
