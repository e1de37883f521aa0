"""The one loop that calls an objective."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any

from bboa.errors import Exhausted, whole_number
from bboa.history import split_answer
from bboa.result import Result, Status
from bboa.solver import Solver


def minimize(
    f: Callable[[Any], Any],
    space: Any,
    x0: Any = None,
    *,
    maxfev: int,
    callback: Callable[[Result], Any] | None = None,
    catch: Any = (),
    **solver_arguments: Any,
) -> Result:
    """Minimise `f` over a space with at most `maxfev` evaluations."""
    maxfev = whole_number(maxfev, "maxfev", 1)
    return drive(Solver(space, x0, **solver_arguments), f, maxfev=maxfev, callback=callback, catch=catch)


def drive(
    solver: Solver,
    f: Callable[[Any], Any],
    *,
    maxfev: int,
    workers: Any = 1,
    callback: Callable[[Result], Any] | None = None,
    progress: bool | None = None,
    catch: Any = (),
) -> Result:
    """Evaluate until the solver is done or holds `maxfev` evaluations. A callback that returns true stops it."""
    while not solver.done and solver.nfev < maxfev:
        try:
            x = solver.ask()
        except Exhausted:
            break
        try:
            solver.tell(x, *split_answer(f(x.copy())))
        except catch as error:
            solver.tell(x, None, reason=repr(error))
        if callback is not None and callback(solver.result()):
            return dataclasses.replace(solver.result(), status=Status.STOPPED)
    result = solver.result()
    return dataclasses.replace(result, status=Status.BUDGET) if result.status is Status.RUNNING else result
