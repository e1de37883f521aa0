"""Where a search stands: whether it is done, and what it has found."""

from __future__ import annotations

import functools
import math

from bboa.evidence.certificate import certify
from bboa.result import Result, Status
from bboa.search.proposing import has_enqueued, has_run
from bboa.search.state import State


def status(state: State) -> Status:
    history = state.history
    if state.target is not None:
        best, error = state.best()
        # One draw can be lucky, so an estimated mean must be clear of the target by its standard error.
        if best and best.feasible and history.sign * (best.value - state.target) + (error or 0) <= 0:
            return Status.TARGET
    if not history.waiting and not state.context.unvisited.exist():
        counted = state.space.is_box and not state.domain.rules
        ending = Status.EXHAUSTED if counted or state.domain.complete else Status.STALLED
    elif state.search.finished:
        ending = Status.CONVERGED
    else:
        return Status.RUNNING
    if state.race and not state.noisy and math.isfinite(history.case_count):  # every mean can be made exact
        return Status.RUNNING if has_run(state) else ending
    judge = state.race or state.noise
    return Status.RUNNING if (judge and judge.undecided()) or has_enqueued(state) else ending


def result(state: State) -> Result:
    history, (best, error) = state.history, state.best()
    evaluations = tuple(history.evaluations)
    means, cases = state.noise.front() if state.noise else None, None
    if state.space.cases:
        means, cases = ((best,), len(history.cases_of(history.rows[best.point]))) if best else ((), 0)
    return Result(
        x=None if best is None else best.x,
        fun=math.nan if best is None else best.value,
        nfev=len(evaluations),
        feasible=best is not None and best.feasible,
        status=status(state),
        stderr=error,
        cases=cases,
        constraints=() if best is None else best.constraints,
        constraint_names=tuple(history.constraint_names),
        history=evaluations,
        space=state.space,
        maximize=state.maximize,
        noisy=state.noisy,
        objectives=state.objectives,
        directions=state.directions,
        _certify=functools.partial(certify, state.domain, evaluations, best, history.objectives, noisy=state.noisy),
        _domain=state.domain,
        _means=means,
        _reference=state.domain.start if state.x0 else state.reference.point if state.reference else None,
        _earlier=tuple(zip((study.name for study in state.earlier), state.context.earlier, strict=True)),
    )
