"""Where a search stands: whether it is done, and what it has found. All of it is read from the estimator's table."""

from __future__ import annotations

import functools
import math
import weakref
from collections.abc import Iterator

from bboa.estimation.constants import CONVINCING
from bboa.estimation.table import Table
from bboa.evidence.certificate import certify
from bboa.evidence.limits import texts_of
from bboa.result import Result, Status
from bboa.search.proposing import has_run
from bboa.search.state import State


def status(state: State) -> Status:
    history, space, intensifier = state.history, state.space, state.intensifier
    if state.target is not None and _reaches(state.estimator.table, state.target):
        return Status.TARGET
    if not history.waiting and not state.context.unvisited.exist():
        counted = space.is_box and not state.domain.rules
        ending = Status.EXHAUSTED if counted or state.domain.complete else Status.STALLED
    elif state.search.finished:
        ending = Status.CONVERGED
    else:
        return Status.RUNNING
    if intensifier and not (state.noisy or space.cap) and math.isfinite(space.slot_count):  # all can be made exact
        return Status.RUNNING if has_run(state) else ending
    return Status.RUNNING if (intensifier and intensifier.undecided()) or state.queue.has_run() else ending


def _reaches(table: Table, target: float) -> bool:
    """One draw can be lucky, so an estimate must be clear of the target by its error, and rest on enough cases."""
    history, best = table.history, table.answer
    if best is None or not table.feasible[best] or table.unproven[best]:
        return False
    space = history.space
    if space.fidelity and table.levels[best] < space.slot_count - 1:
        return False
    if space.cases and len(history.by_slot(table.rows[best]).keys() - history.broken) < min(
        history.case_count, CONVINCING
    ):
        return False
    return bool(table.values[best, 0] + table.errors[best, 0] <= history.sign * target)


def result(state: State) -> Result:
    history, space, table = state.history, state.space, state.estimator.table
    evaluations, position = tuple(history.evaluations), table.answer
    best = None if position is None else table.estimate(position)
    run = None if position is None else table.evaluation(position)
    gain, estimated = state.estimator.gain(), history.averaged or bool(space.contexts)
    cases = len(history.by_slot(history.rows[best.point]).keys() - history.broken) if best and space.cases else 0
    return Result(
        x=None if best is None else best.x,
        fun=math.nan if best is None else best.value,
        nfev=len(evaluations),
        feasible=best is not None and best.feasible,
        status=status(state),
        stderr=best.stderr if best and history.averaged else None,
        chance=0.0 if best is None else best.chance,
        gain=gain and gain.value,
        gain_stderr=gain and gain.stderr,
        cost=history.cost,
        fidelity=best.fidelity if best else None,
        cases=cases if space.cases else None,
        constraints=() if best is None else best.constraints,
        constraint_names=tuple(history.constraint_names),
        history=evaluations,
        space=space,
        maximize=state.maximize,
        noisy=state.noisy,
        objectives=state.objectives,
        limits=texts_of(state.limits),
        confidence=state.confidence,
        directions=state.directions,
        _certify=functools.partial(certify, state.domain, evaluations, run, history.objectives, noisy=state.noisy),
        _domain=state.domain,
        _means=tuple(map(table.evaluation, _by_value(table))) if estimated else None,
        _reference=state.estimator.start,
        _earlier=tuple(zip((study.name for study in state.earlier), state.context.earlier, strict=True)),
        _live=weakref.ref(state.estimator),
        _caveats=tuple(_caveats(table)),
    )


def _by_value(table: Table) -> list[int]:
    return sorted(table.front.tolist(), key=lambda position: table.values[position, : table.width].tolist())


def _caveats(table: Table) -> Iterator[str]:
    """What a user who acts on the answer should know."""
    history, space, best = table.history, table.history.space, table.answer
    if best is None:
        return
    row = table.rows[best]
    if space.cases and history.broken:
        names = [repr(space.cases.value(case)) for case in sorted(history.broken)]
        which = f"the case {names[0]}" if len(names) == 1 else f"the cases {', '.join(names):.300}"
        yield f"No setting has got through {which}, so the answer speaks of the other cases only."
    if history.noisy and history.failures[row]:
        yield f"The answer failed in {history.failures[row]:.0f} of its {len(history.answers[row])} runs."
    if space.fidelity and table.levels[best] < space.slot_count - 1:
        yield f"No setting has had the highest level, {space.fidelity.levels[-1]}."
    count = len(history.limits)
    names = [*(limit.name for limit in history.limits), *history.constraint_names]
    lacking = [k for k, value in enumerate(table.values[best, table.width :].tolist()) if math.isnan(value)]
    if not history.averaged and (run := history.counted(row)[0]):
        lacking += [count + k for k in range(history.constraint_count) if k in run.omitted or k >= len(run.constraints)]
    for k in dict.fromkeys(names[k] if k < len(names) else f"The constraint {k - count + 1}" for k in lacking):
        consequence = "its limit is not known to be kept" if k in names[:count] else "it is only assumed to be kept"
        yield f"{k} was not measured at the answer, so {consequence}."
    for name, excess in zip(history.constraint_names, table.values[best, table.width + count :], strict=False):
        if count and excess > 0:
            yield f"{name} has no limit, so it is read as a constraint that must be <= 0. Give it a limit."
