"""Under a `Fidelity`: which setting runs next, and at which level."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from bboa.evidence.history import History
from bboa.models.acquisition import expected_improvement
from bboa.space import Point
from bboa.space.configuration import RunContext
from bboa.space.lattice import as_point
from bboa.strategies.auto import constants as tuned
from bboa.strategies.auto.descent import Descent
from bboa.strategies.auto.global_gp import GlobalGP
from bboa.strategies.auto.level_model import LevelModel, Reading, depths_of
from bboa.strategies.auto.local_gp import LocalGP
from bboa.strategies.auto.local_models import by_quadratic
from bboa.strategies.auto.trust_region import TrustRegion
from bboa.strategies.base import Proposal


class FidelitySearch:
    """One proposal. The candidates are a new setting and the most promising known ones, each at every open level.

    A run is worth what it is expected to gain, over a power of its cost. A full run gains its expected improvement.
    A shorter one gains only what it reveals about the full run: the knowledge gradient between it and the incumbent.
    """

    def __init__(self, surrogates: GlobalGP, rng: np.random.Generator) -> None:
        self._surrogates, self._context, self._rng = surrogates, surrogates.context, rng
        self._history = history = surrogates.context.history
        assert history.space.fidelity is not None
        self._levels = levels = np.array(history.space.fidelity.levels, float)
        self._top, self._depths = len(levels) - 1, depths_of(levels, levels[0], levels[-1])
        self._pending = [(own.config.point, own.config.context.slot) for own in history.requests() if own.config.point]
        self._costs = self._typical_costs()
        # Of the runs so far, the pending ones included.
        self._counts = np.bincount([*history.runs.slots, *(slot for _, slot in self._pending)], minlength=len(levels))
        self._spent = history.cost + sum(self._costs[slot] for _, slot in self._pending)

    def propose(self) -> Proposal | None:
        history, surrogates = self._history, self._surrogates
        settings = len({*history.rows, *history.pending})
        design = np.clip(self._costs[-1] / self._costs[0] / 2, tuned.DESIGN_POINTS, 2 * tuned.DESIGN_POINTS)
        is_opening = settings < (2 if self._context.earlier else design) and not self._is_closing
        if is_opening and (point := surrogates.design()):
            return Proposal(point, "fidelity", 0)
        if not (readings := list(self._readings())):
            return None
        pending = [(point, self._depths[slot]) for point, slot in self._pending[-len(surrogates.pending) :]]
        model = LevelModel(surrogates, readings, pending, self._rng)
        new = model.new_point() if len(model.rows) else None
        if start := self._start_to_measure():
            return Proposal(start, "promotion", self._top, new)
        known = (as_point(history.points[row]) for row in model.rows)
        hopeful = [point for point in known if self._is_open(point, self._top, again=False)][: tuned.PARENTS]
        if not (candidates := [*hopeful, *filter(None, [new])]):
            return None
        worths = self._worths(model, np.array(candidates, float))
        worths[[[not self._is_open(point, level) for level in range(self._top + 1)] for point in candidates]] = -1
        which, level = np.unravel_index(worths.argmax(), worths.shape)
        if level == self._top and (proposal := self._by_local_model()):
            return proposal._replace(spare=new)
        return Proposal(candidates[which], "fidelity" if candidates[which] == new else "promotion", int(level), new)

    def _by_local_model(self) -> Proposal | None:
        """A full run from a model of the nearby full runs alone, which no level can mislead and which converges faster.

        It gets more of the turns the more such runs there are for each variable.
        """
        history, context, count = self._history, self._context, self._counts[-1]
        size = len(context.domain.basis) + 1
        if history.noisy or self._rng.random() > tuned.LOCAL_SHARE * (1 - tuned.LOCAL_AFTER * size / max(count, 1)):
            return None
        rows = self._surrogates.observations.rows
        runs = [run for row in rows[rows >= 0].tolist() for run in history.by_slot(row).get(self._top, ())]
        kinds: dict[str, Any] = {"objectives": history.objectives.senses, "limits": history.limits, "noisy": False}
        full = History(history.space, runs, maximize=history.sign < 0, **kinds)
        for request in history.requests():
            full.hold(request)
        context = replace(context, history=full)
        region = TrustRegion(context, self._surrogates.columns, shaped=True)
        descent = Descent(region, 0, restarts=False)
        deque(descent.catch_up(), maxlen=0)
        if descent.incumbent is None or descent.stalled or not region.size or region.point not in context.domain:
            return None
        region.gather(context, self._rng)
        local = LocalGP(region)
        local.warm_up()
        source, model = [("quadratic", by_quadratic), ("process", LocalGP.propose)][self._rng.integers(2)]
        point = model(local)
        return Proposal(point, source, self._top) if point and self._is_open(point, self._top) else None

    def _worths(self, model: LevelModel, points: np.ndarray) -> np.ndarray:
        """(M, L), for each candidate at each level."""
        full, worths = model.predict(points), np.full((len(points), self._top + 1), -1.0)
        leads, deviations = model.reference - full.mean, np.sqrt(full.variance + full.noise)
        if self._is_closing or self._is_full_run_due:  # it is meant to give the answer, so it explores no more
            worths[:, -1] = expected_improvement(leads, deviations) * model.success(points)
            return worths
        boldness = self._surrogates.exploration
        worths[:, -1] = expected_improvement(leads, boldness * deviations)
        for level, depth in enumerate(self._depths[:-1]):
            short = model.predict(points, depth)
            shifts = abs(full.covariance(short).diagonal()) / np.sqrt(short.variance + short.noise)
            worths[:, level] = expected_improvement(-abs(leads), boldness * shifts + 1e-9)
        return worths * model.success(points)[:, None] / self._costs**tuned.THRIFT

    @property
    def _is_full_run_due(self) -> bool:
        """The answer comes from the highest level, and a search may be stopped at any time."""
        count = self._counts[-1]
        return bool((count + (1 if count else tuned.FIRST_FULL)) * self._costs[-1] <= tuned.FULL_SHARE * self._spent)

    @property
    def _is_closing(self) -> bool:
        """Whether a known budget ends so soon that nothing would come of a short run."""
        allowance, made = self._context.allowance, len(self._history) + len(self._pending)
        return allowance.runs - made <= 1 + made // 10 or allowance.cost - self._spent <= self._costs[-2:].sum() / 2

    def _start_to_measure(self) -> Point | None:
        """The user's start, once that is a small part of the cost, so that the gain over it is known."""
        start = self._context.estimator.start
        is_due = start and self._counts[-1] >= tuned.BEFORE_START and start in self._history.rows
        return start if start and is_due and self._is_open(start, self._top, again=False) else None

    def _is_open(self, point: Point, level: int, again: bool = True) -> bool:
        """Under noise a level stays open `again` after its run; repeats are left to the intensifier."""
        history = self._history
        is_open = history.may_propose(point, RunContext(level=level)) and (again or not history.has_met(point, level))
        return is_open and point in self._context.domain

    def _readings(self) -> Iterator[Reading]:
        history, rows = self._history, self._surrogates.observations.rows
        for row in rows[rows >= 0].tolist():
            for level, told in history.by_slot(row).items():
                if runs := [run for run in told if run.complete]:
                    value = sum(run.value / len(runs) for run in runs)
                    excess = sum(run.excess / len(runs) for run in runs)
                    yield Reading(row, self._depths[level], history.sign * value, excess, len(runs))

    def _typical_costs(self) -> np.ndarray:
        """Each level's median. One that has not been run costs as much for its effort as those beside it."""
        runs, efforts = self._history.runs, np.log(self._levels)
        slots, costs = runs.slots[runs.costs > 0], runs.costs[runs.costs > 0]
        if not len(slots):
            return self._levels
        seen = np.unique(slots)
        rates = [math.log(np.median(costs[slots == level])) - efforts[level] for level in seen]
        return np.exp(efforts + np.interp(efforts, efforts[seen], rates))
