"""The default strategy: several proposers share the evaluations in proportion to their recent success."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from bboa.history import Evaluation
from bboa.lattice import as_point
from bboa.strategies.auto.levels import FEW_LEVELS, Levels
from bboa.strategies.auto.part import Part, Proposer
from bboa.strategies.auto.poll import Poll
from bboa.strategies.auto.quadratic import Quadratic
from bboa.strategies.auto.region import Region
from bboa.strategies.auto.screens import ProcessScreen, RadialScreen
from bboa.strategies.auto.smooth import most_promising
from bboa.strategies.auto.tune import T
from bboa.strategies.base import Context, Proposal, Search, Strategy


@dataclass(frozen=True)
class Auto(Strategy):
    def search(self, context: Context) -> AutoSearch:
        return AutoSearch(context, self)


class AutoSearch(Part, Search):
    kept = ("success", "begun", "progress_at", "seeking", "ends", "record")

    def __init__(self, context: Context, settings: Auto) -> None:
        self._context, self._history, self._settings = context, context.history, settings
        self.region = region = Region(context)
        self.poll = Poll(region)
        self.proposers: dict[str, Proposer] = {"poll": self.poll, "levels": Levels(region)}
        if region.size:
            self.proposers |= {"quadratic": Quadratic(region), "rbf": RadialScreen(region), "process": ProcessScreen(region)}
        span = context.domain.span
        few = np.mean([span[i] < FEW_LEVELS or i in region.kinds for i in np.flatnonzero(span)] or [0])
        prior = {"poll": 1, "quadratic": 1, "rbf": 1, "process": 1, "levels": T["e0"] + T["e1"] * few**2} | T["prior"]
        self._prior = np.array([prior[name] for name in self.proposers], float)
        self.success = np.full(len(self.proposers), 0.5)
        self.begun = self.seeking = False
        self.progress_at = self.record = 0
        self.ends: list[int] = []

    def propose(self) -> Proposal | None:
        region, history = self.region, self._history
        if not self.begun:
            self.begun, self.record = True, int(region.ranked(np.arange(len(history.rows)))[0])
            region.begin(self.record, 0)
            self.progress_at = len(history.rows)
        if not self._context.domain.basis.size:
            return None
        leading = region.centre == self.record and self.record not in self.ends
        if len(history.rows) - self.progress_at >= T["patience" if leading else "patience2"] * (len(region.x) + 1):
            self.progress_at, self.seeking = len(history.rows), True
            self.ends = [*self.ends[-19:], region.centre]
            rng = self._context.rng
            if region.centre != self.record and rng.random() < T["back"]:
                self._restart(self.record); region.first = max(0, self.record - 5 * region.size); self.poll.sweep = []
            elif rng.random() < T["mlsl"]:
                rows = region.ranked(np.arange(len(history.rows)))
                U = region.domain.to_unit(history.points[rows]); E = region.domain.to_unit(history.points[self.ends])
                far = np.linalg.norm(U[:, None] - E, axis=2).min(axis=1) > T["mr"] * len(region.x) ** 0.5
                far &= np.isfinite(history.values[rows])
                if far.any():
                    row = int(rows[far.argmax()]); self.ends.append(row); self._restart(row); region.first = len(history.rows)
        if self.seeking and not any(r.source == "restart" for rs in history.pending.values() for r in rs):
            point = self._far_point()
            return point and Proposal(point, "restart")
        if point := self.poll.resume() or self.poll.open_next():
            return Proposal(point, "poll")
        noise = self._context.noise
        if noise and self._context.rng.random() < T["ns"] * noise.weight and (point := most_promising(self._context, noise)):
            return Proposal(point, "smooth")
        region.learn()
        names = list(self.proposers)
        weights = self._prior * (self.success + T["floor"])
        # Sorting exponential draws by weight orders the proposers as drawing them one by one would.
        for index in np.argsort(self._context.rng.exponential(size=len(names)) / (weights + 1e-300)).tolist():
            if weights[index] and (point := self.proposers[names[index]].propose()):
                return Proposal(point, names[index])
            self.success[index] *= 1 - T["rate"]
        return None

    def observe(self, evaluation: Evaluation) -> None:
        region, source = self.region, evaluation.source
        if not self.begun:
            return
        row = self._history.rows[evaluation.point]
        if is_record := region.merit(row) < region.merit(self.record):
            self.record = row
        if source == "restart" and self.seeking and not evaluation.failed:
            self._restart(row)
            return
        # Only a local proposer's point is judged against this descent: the others would lead back to an old one.
        local = source in self.proposers and source != "levels"
        improved = is_record or (local and region.merit(row) < region.merit(region.centre))
        if source in self.proposers:
            index = list(self.proposers).index(source)
            self.success[index] += T["rate"] * (improved - self.success[index])
            self.proposers[source].observe(row, improved)
        if improved and row != region.centre:
            if source != "poll" and source in self.proposers:
                self.poll.follow(region.point, evaluation.point)
            if abs(region.offsets(self._history.points[row])).max(initial=0) > 1e-7 or not region.domain.space.continuous.any() or not local:
                self.progress_at = len(self._history.rows)
            region.centre = row

    def state(self) -> dict[str, Any]:
        return super().state() | {name: part.state() for name, part in self._parts().items()}

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        for name, part in self._parts().items():
            part.restore(state[name])

    def _parts(self) -> dict[str, Part]:
        return {"region": self.region, **self.proposers}

    def _restart(self, row: int) -> None:
        self.seeking, self.progress_at = False, len(self._history.rows)
        self.region.begin(row, row)
        self.success[:] = 0.5
        for proposer in self.proposers.values():
            proposer.restart()

    def _far_point(self):
        rng, domain = self._context.rng, self._context.domain
        if rng.random() < T["far"]:
            x = self._history.points[self.record]
            targets = x + rng.standard_normal((20, len(x))) * domain.span * T["fr"]
            for point in map(as_point, domain.snap(x, targets)):
                if self._context.is_open(point):
                    return point
        return self._context.unvisited.spread()
