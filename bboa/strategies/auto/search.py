"""The default strategy's settings, and the order in which its parts get their turn."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bboa.evidence.history import TOLD, Evaluation
from bboa.models.threads import one_blas_thread
from bboa.space import Point
from bboa.space.lattice import as_point
from bboa.strategies.auto.branches import beside, untried_choice
from bboa.strategies.auto.cache import Cache
from bboa.strategies.auto.columns import MANY, Columns
from bboa.strategies.auto.descent import Descent, Step
from bboa.strategies.auto.pieces import by_pieces
from bboa.strategies.auto.poll import LONGEST_STEP, Poll
from bboa.strategies.auto.process import Process, by_process
from bboa.strategies.auto.quadratic import by_quadratic
from bboa.strategies.auto.region import Region
from bboa.strategies.auto.restart import far_point
from bboa.strategies.auto.smooth import most_promising
from bboa.strategies.auto.stencil import Stencil
from bboa.strategies.auto.survey import Survey, seeks_front
from bboa.strategies.auto.trend import Trend
from bboa.strategies.base import Context, Proposal, Search, Strategy

OPENING = 3.5  # evaluations for each line of the opening, after which there is no more need of it
SURVEY = 2.5  # evaluations for each variable beyond MANY, before the first descent's opening
FRONT_POLL = 0.1  # the share that the poll gains with each n + 1 evaluations that add nothing to the front
BRANCH_SHARE = 0.5  # of the evaluations, while a neighbouring branch has a line left to search
MOST_POLLED = 30
SHARES = {"poll": 0.15, "levels": 0.1, "quadratic": 2.0, "process": 2.0, "pieces": 2.2}
COARSE_SHARE = 20.0  # what `levels` gains when every variable is coarse
TOO_COARSE = 0.7  # for dips to lie beside a trend
LOCAL_MODELS: dict[str, Callable[[Process], Point | None]] = {
    "quadratic": by_quadratic,
    "process": by_process,
    "pieces": by_pieces,
}


@dataclass(frozen=True)
class Auto(Strategy):
    """BBOA with models proposing in front of it. Each setting switches one part; the poll is always on.

    Attributes:
        quadratic, process, pieces: The three local models.
        levels: The model of the whole space.
        metric: Learn the shape of the good region from the best points.
        restarts: After a long stall, begin a new descent far away.
        stencil: In many variables, answer slow progress with a step to each side on every axis, and their joint move.
        nonmonotone: On rugged ground, follow the trend for a while, and not the best point.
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

    revision = 5

    several_objectives = True

    def search(self, context: Context) -> AutoSearch:
        return AutoSearch(context, self)


class AutoSearch(Search):
    def __init__(self, context: Context, settings: Auto) -> None:
        self._context, self._history, self._settings = context, context.history, settings
        columns = Columns(context.domain)
        self._region = region = Region(context, columns)
        surveys = settings.levels and not context.domain.has_start  # a user's start is a place to search round
        surveyed = int(SURVEY * max(0, len(columns.long) - MANY)) if surveys else 0
        self._trend = Trend(region, settings.nonmonotone and columns.coarseness < TOO_COARSE and not context.noise)
        self._descent = Descent(region, self._trend, surveyed, restarts=settings.restarts, metric=settings.metric)
        self._survey, self._poll = Survey(context, columns), Poll(region, columns)
        self._process = Process(region, settings.process)
        self._stencil = Stencil(region, settings.stencil and not context.noise)
        self._has_long = len(columns.long) > 0
        models = [name for name in ("levels", *(LOCAL_MODELS if region.size else ())) if getattr(settings, name)]
        shares = SHARES | {"levels": SHARES["levels"] + COARSE_SHARE * columns.coarseness**2}
        self._shares = {name: shares[name] for name in ("poll", *models)}

    def propose(self) -> Proposal | None:
        if not len(self._context.domain.basis):
            return None
        # A solver that is rebuilt with the same seed for each point must not draw the same numbers each time.
        history = self._history
        rng = np.random.default_rng([int(self._context.rng.integers(2**63)), len(history), len(history.pending)])
        with one_blas_thread:
            self._catch_up()
            if self._descent.record is None:
                return None
            if seeks_front(history) and (proposal := self._widen_front(rng)):
                return proposal
            self._region.gather(rng)
            return self._leave() or self._open(rng) or self._descend(rng)

    def observe(self, evaluation: Evaluation) -> None:
        if evaluation.source != TOLD and (step := self._catch_up()):
            self._poll.credit(step)

    def state(self) -> dict[str, Any]:
        return {name: part.state() for name, part in self._caches().items()}

    def restore(self, state: dict[str, Any]) -> None:
        for name, part in self._caches().items():
            part.restore(state[name])

    def _caches(self) -> dict[str, Cache]:
        parts = self._region, self._descent, self._trend, self._poll, self._stencil, self._process
        return {type(part).__name__.lower(): part for part in parts}

    def _catch_up(self) -> Step | None:
        """Take in the new evaluations, and return the last one's step."""
        step = None
        for step in self._descent.catch_up():
            self._poll.take(step, self._is_opening(step.row))
            self._stencil.take(step.row, self._is_opening(step.row) or self._trend.active)
        return step

    def _is_opening(self, row: int) -> bool:
        return row - self._descent.surveyed <= OPENING * len(self._poll.opening)

    def _widen_front(self, rng: np.random.Generator) -> Proposal | None:
        """The models; and the poll from members, which gets more turns the longer the front has stood still."""
        history, poll = self._history, self._poll
        idle = (len(history.rows) - 1 - history.front[-1]) / (len(self._region.x) + 1)
        polls = not self._settings.levels or rng.random() < min(FRONT_POLL * idle, 0.5)
        if not polls and (point := self._survey.propose(rng)):
            return Proposal(point, "levels")
        members = list(map(as_point, history.points[rng.permutation(history.front)[:MOST_POLLED]]))
        point = next(filter(None, map(poll.unit_step, members)), None) if rng.random() < 0.7 else None
        point = point or poll.propose(members[0], 1.0, rng)
        return _named(point, "poll")

    def _leave(self) -> Proposal | None:
        """End a stalled descent: first the unit steps that the record's certificate needs, then a far point."""
        descent = self._descent
        if not descent.stalled:
            return None
        if point := self._poll.unit_step(as_point(self._history.points[descent.record])):
            return Proposal(point, "poll")
        if self._settings.restarts and all(request.source != "restart" for request in self._history.requests()):
            point = far_point(self._region, [*descent.ends, self._region.centre])
        return _named(point, "restart")

    def _open(self, rng: np.random.Generator) -> Proposal | None:
        count = len(self._history.rows) + len(self._history.pending)
        if count < self._descent.surveyed and (point := self._survey.propose(rng)):
            return Proposal(point, "levels")
        point = self._poll.unfinished()
        if point is None and self._is_opening(count):
            point = self._poll.sweep()
        return _named(point, "poll")

    def _branch(self, rng: np.random.Generator) -> Point | None:
        space, region = self._context.domain.space, self._region
        point = untried_choice(region) if space.categories else None
        return point or (beside(region) if space.conditions and rng.random() < BRANCH_SHARE else None)

    def _descend(self, rng: np.random.Generator) -> Proposal | None:
        noise, region = self._context.noise, self._region
        # Where every variable has few levels, the model of the whole space does better than one change at a time.
        if self._has_long and (point := self._branch(rng)):
            return Proposal(point, "branch")
        if point := self._trend.propose():
            return Proposal(point, "trend")
        if point := self._stencil.propose():
            return Proposal(point, "stencil")
        if noise and rng.random() < 0.9 * noise.weight and (point := most_promising(self._context, noise, rng)):
            return Proposal(point, "smooth")
        # Sorting exponential waits orders the proposers as drawing them one by one, by share, would.
        for name in sorted(self._shares, key=lambda name: rng.exponential() / self._shares[name]):
            if name == "levels":
                point = self._survey.propose(rng)
            elif name == "poll":
                point = self._poll.propose(region.point, LONGEST_STEP * region.radius, rng)
            else:
                point = LOCAL_MODELS[name](self._process)
            if point:
                return Proposal(point, name)
        return None


def _named(point: Point | None, source: str) -> Proposal | None:
    return None if point is None else Proposal(point, source)
