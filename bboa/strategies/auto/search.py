"""The default strategy's settings, and the order in which its parts get their turn."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bboa.evidence.evaluation import TOLD, Evaluation
from bboa.models.columns import Columns
from bboa.models.threads import one_blas_thread
from bboa.models.transfer import Transfer
from bboa.space import Point
from bboa.space.feasible import FeasibleSet
from bboa.space.lattice import as_point
from bboa.strategies.auto import constants as tuned
from bboa.strategies.auto.branches import neglected_branch
from bboa.strategies.auto.cache import Cache
from bboa.strategies.auto.descent import Descent, Step
from bboa.strategies.auto.fidelity import FidelitySearch
from bboa.strategies.auto.global_gp import GlobalGP
from bboa.strategies.auto.level_model import by_curves
from bboa.strategies.auto.local_gp import LocalGP
from bboa.strategies.auto.local_models import by_pieces, by_quadratic
from bboa.strategies.auto.multiobjective import by_front, seeks_front
from bboa.strategies.auto.noisy import MeanSearch
from bboa.strategies.auto.poll import Poll
from bboa.strategies.auto.restart import far_point
from bboa.strategies.auto.stencil import Stencil
from bboa.strategies.auto.thrift import ThriftyGP, thrift
from bboa.strategies.auto.trust_region import TrustRegion
from bboa.strategies.base import Context, Proposal, Search, Strategy

LOCAL_MODELS = {"quadratic": by_quadratic, "process": LocalGP.propose, "pieces": by_pieces}


@dataclass(frozen=True)
class Auto(Strategy):
    """BBOA with models proposing in front of it. Each setting switches one part; the poll is always on.

    Attributes:
        quadratic, process, pieces: The three local models.
        levels: The Gaussian process of the whole space.
        metric: Shape the trust region by the local Gaussian process's length scales.
        restarts: After a long stall, begin a new descent far away.
        stencil: In many variables, answer slow progress with a step to each side on every axis, and their joint move.
        nonmonotone: Let a line search go on past points that are worse than the centre, if they beat a recent one.
        rbf, corners: Accepted for older programs and files. They do nothing.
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

    revision = 8

    several_objectives = True

    def search(self, context: Context) -> AutoSearch:
        return AutoSearch(context, self)


class AutoSearch(Search):
    """The steps of docs/auto.md, each a method of its name. The first that has a point to offer supplies it."""

    def __init__(self, context: Context, settings: Auto) -> None:
        self._context, self._history, self._settings = context, context.history, settings
        self._columns = columns = Columns(context.domain)
        self._region = region = TrustRegion(context, columns, settings.metric)
        # A user's start is a place to search round, and under noise a sweep's long steps say most of the slopes. Where
        # no variable is wide, the global GP has most of the draws anyway. Only it learns from earlier studies.
        uncertain, wide = context.history.averaged, len(columns.long) > 0
        opens = settings.levels and bool(context.earlier or (wide and not context.domain.has_start and not uncertain))
        self._opening = (tuned.GLOBAL_OPENING + len(columns.counts)) * opens
        self._descent = Descent(region, self._opening, restarts=settings.restarts)
        self._poll, self._local_gp = Poll(region, columns), LocalGP(region)
        self._stencil = Stencil(region, settings.stencil and not uncertain)
        models = [name for name in ("levels", *(LOCAL_MODELS if region.size else ())) if getattr(settings, name)]
        self._proposers = ["poll", *models]

    def propose(self) -> Proposal | None:
        return self.propose_within(self._context.domain)

    def propose_within(self, view: FeasibleSet, shared: Sequence[int] = ()) -> Proposal | None:
        context, history = replace(self._context, domain=view), self._history
        if not len(view.basis):
            return None
        # A solver that is rebuilt with the same seed for each point must not draw the same numbers each time.
        rng = np.random.default_rng([int(context.rng.integers(2**63)), len(history), len(history.pending)])
        with one_blas_thread:
            self._catch_up()
            if history.space.fidelity and (proposal := FidelitySearch(self._global_gp(view, rng), rng).propose()):
                return proposal
            if self._descent.incumbent is None:
                return _named(self._global_gp(view, rng).design(), "levels") if context.earlier else None
            self._region.gather(context, rng)
            if shared:
                return _named(self._by_global_gp(rng, True, shared), "levels")
            if view is not self._context.domain and self._region.point not in view:
                return self._smooth(rng) or _named(self._by_global_gp(rng, True), "levels")
            steps = (
                self._widen_front,
                self._economise,
                self._smooth,
                self._extrapolate,
                self._leave,
                self._branch,
                self._open,
                self._step_stencil,
                self._draw,
            )
            return next(filter(None, (step(rng) for step in steps)), None)

    def observe(self, evaluation: Evaluation) -> None:
        if evaluation.source != TOLD and (step := self._catch_up()):
            self._poll.credit(step)

    def state(self) -> dict[str, Any]:
        return {name: part.state() for name, part in self._caches().items()}

    def restore(self, state: dict[str, Any]) -> None:
        for name, part in self._caches().items():
            part.restore(state[name])

    def _caches(self) -> dict[str, Cache]:
        parts = self._region, self._descent, self._poll, self._stencil, self._local_gp
        return {type(part).__name__: part for part in parts}

    def _catch_up(self) -> Step | None:
        """Take in the new evaluations, and return the last one's step."""
        step = None
        for step in self._descent.catch_up():
            self._poll.take(step, self._is_opening(step.row))
            self._stencil.take(step.row, self._is_opening(step.row))
        return step

    def _is_opening(self, row: int) -> bool:
        """A sweep follows the global GP's opening only if that was cut short, or there was none."""
        lines = 0 if 0 < self._opening == self._descent.opening else len(self._poll.opening)
        return row - self._descent.opening <= tuned.SWEEP_LENGTH * lines

    @cached_property
    def _transfer(self) -> Transfer | None:
        return Transfer(self._context.domain, self._context.earlier) if self._context.earlier else None

    def _global_gp(self, view: FeasibleSet, rng: np.random.Generator) -> GlobalGP:
        context = self._context
        kind = ThriftyGP if thrift(context) else GlobalGP
        return kind(replace(context, domain=view), self._columns, self._transfer, view is not context.domain, rng)

    def _by_global_gp(self, rng: np.random.Generator, given: bool = False, shared: Sequence[int] = ()) -> Point | None:
        model = self._global_gp(self._region.domain, rng)
        return by_front(model, rng) if seeks_front(self._history) else model.by_expected_improvement(given, shared)

    def _widen_front(self, rng: np.random.Generator) -> Proposal | None:
        """The models; and the poll from members, which gets more turns the longer the front has stood still."""
        history, poll = self._history, self._poll
        if not seeks_front(history):
            return None
        idle = (len(history.rows) - 1 - history.front[-1]) / (len(self._region.x) + 1)
        polls = not self._settings.levels or rng.random() < min(tuned.FRONT_POLL * idle, 0.5)
        if not polls and (point := self._by_global_gp(rng)):
            return Proposal(point, "levels")
        members = list(map(as_point, history.points[rng.permutation(history.front)[: tuned.DRAWS]]))
        point = next(filter(None, map(poll.unit_step, members)), None) if rng.random() < 0.5 else None
        return _named(point or poll.propose(members[0], 1.0, rng), "poll")

    def _economise(self, rng: np.random.Generator) -> Proposal | None:
        """Where settings differ in cost: the global GP, at first for what a point tells, and then for its promise."""
        if not (power := thrift(self._context)) or not self._settings.levels or rng.random() > power:
            return None
        model = self._global_gp(self._region.domain, rng)
        assert isinstance(model, ThriftyGP)
        if len(self._history.rows) < tuned.DESIGN_POINTS + model.doublings * len(self._columns.counts):
            return _named(model.bargain(), "cheap")
        return None if self._history.averaged else _named(model.by_expected_improvement(), "cheap")

    def _smooth(self, rng: np.random.Generator) -> Proposal | None:
        """The model of the mean: the more often, the more the noise or the cases hide the best points' differences."""
        history, estimator = self._history, self._context.estimator
        if not history.averaged or seeks_front(history) or len(history.rows) < tuned.DESIGN_POINTS:
            return None
        if estimator.table.incumbent is None:
            return None
        # On few levels no local model gains from one case's exact values.
        share = max(estimator.obscurity, tuned.LEAST_SMOOTH, self._columns.coarseness if history.space.cases else 0)
        if rng.random() > share:
            return None
        return MeanSearch(self._global_gp(self._region.domain, rng), rng).propose()

    def _extrapolate(self, rng: np.random.Generator) -> Proposal | None:
        """Where runs were cut short: the model of what they would have given."""
        history = self._history
        if np.isinf(history.stops).all() or history.averaged or len(history.objectives) > 1:
            return None
        if not self._settings.levels or len(history.rows) < tuned.DESIGN_POINTS or rng.random() > tuned.CURVE_SHARE:
            return None
        return _named(by_curves(self._global_gp(self._region.domain, rng), rng), "curves")

    def _leave(self, rng: np.random.Generator) -> Proposal | None:
        """End a stalled descent: first the unit steps that the incumbent's certificate needs, then a far point."""
        descent = self._descent
        if not descent.stalled:
            return None
        if point := self._poll.unit_step(as_point(self._history.points[descent.incumbent])):
            return Proposal(point, "poll")
        if self._settings.restarts and all(request.source != "restart" for request in self._history.requests()):
            point = far_point(self._region, [*descent.ends, self._region.centre])
        return _named(point, "restart")

    def _open(self, rng: np.random.Generator) -> Proposal | None:
        """The global GP's first points, or a sweep of line searches; and at any time, a line search that is begun."""
        count = len(self._history.rows) + len(self._history.pending)
        if count < self._descent.opening and (point := self._by_global_gp(rng)):
            return Proposal(point, "levels")
        is_opening = self._is_opening(count)
        # The first centres are so poor that every trial would beat them.
        point = self._poll.unfinished(self._descent.reference if self._settings.nonmonotone and not is_opening else ())
        if point is None and is_opening:
            point = self._poll.sweep()
        return _named(point, "poll")

    def _branch(self, rng: np.random.Generator) -> Proposal | None:
        """The global GP, among the points with a choice that has had less than its due."""
        # Where every variable has few levels, it does better when it is left free.
        is_due = self._settings.levels and len(self._columns.long) and len(self._history.rows) > tuned.GLOBAL_OPENING
        if not is_due or (view := neglected_branch(self._region)) is None:
            return None
        return _named(self._global_gp(view, rng).by_expected_improvement(), "branch")

    def _step_stencil(self, rng: np.random.Generator) -> Proposal | None:
        return _named(self._stencil.propose(), "stencil")

    def _draw(self, rng: np.random.Generator) -> Proposal | None:
        """One of the models or the poll, by their shares."""
        region, shares = self._region, {"poll": tuned.LEAST_SHARE, "levels": tuned.LEAST_SHARE}
        shares["levels"] += tuned.COARSE_SHARE * self._columns.coarseness**2
        shares["levels"] += min(1, self._opening / len(self._history.rows))  # its lead fades after its opening
        # Sorting exponential waits orders the proposers as drawing them one by one, by share, would.
        for name in sorted(self._proposers, key=lambda name: rng.exponential() / shares.get(name, 1)):
            if name == "levels":
                point = self._by_global_gp(rng)
            elif name == "poll":  # an old step may be far too long for where the search is now
                point = self._poll.propose(region.point, (tuned.REACH + 1) * region.radius, rng)
            else:
                self._local_gp.warm_up()
                point = LOCAL_MODELS[name](self._local_gp)
            if point:
                return Proposal(point, name)
        return None


def _named(point: Point | None, source: str) -> Proposal | None:
    return None if point is None else Proposal(point, source)
