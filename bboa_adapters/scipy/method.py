"""bboa as a method of `scipy.optimize.minimize`."""

from __future__ import annotations

import dataclasses
import functools
import inspect
import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.optimize import NonlinearConstraint, OptimizeResult, OptimizeWarning

from bboa import Result, Solver, Status
from bboa.errors import InvalidType, InvalidValue, whole_number
from bboa.running.loop import drive
from bboa.running.portable import PortableSolver, SolverWithoutRules, carry
from bboa.space.rules import Rules
from bboa_adapters.link import Link, as_rules, blank, checked, estimated, tell_again
from bboa_adapters.scipy.certificate import Calling, ScipyCertificate
from bboa_adapters.scipy.private import without_cache
from bboa_adapters.scipy.problem import SEVERAL, Objective, as_array, read_space, read_start

EVALUATIONS_PER_VARIABLE = 200  # the default budget, as in Nelder-Mead
SETTINGS = ("strategy", "target", "noisy", "directions", "earlier", "limits", "confidence")
RUNNING = ("workers", "catch", "progress", "retries", "max_cost")
BUDGETS = ("maxfev", "maxfun", "maxiter")
OPTIONS = {
    *SETTINGS,
    *BUDGETS,
    *("seed", "rng", "integrality", "step", "costly_constraints", "solver", "objectives"),
    *RUNNING,
    *("disp", "tol"),
}


def bboa_method(
    fun: Callable[..., Any],
    x0: Any = None,
    args: tuple[Any, ...] = (),
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    **options: Any,
) -> OptimizeResult:
    """Minimise over integers, as `method=` of `scipy.optimize.minimize` or `minimize_scalar`.

    >>> from scipy.optimize import minimize
    >>> minimize(lambda x: abs(x[0] - 7), [0], method=bboa_method, bounds=[(0, 20)]).x
    array([7.])

    Options:
        maxfev, maxfun, maxiter: The most evaluations in this call; by default 200 for each variable, unless
            `max_cost` is given.
        integrality: Which variables are integers; by default all.
        step: The distance between a variable's values, counted from its lower bound.
        costly_constraints: The constraints that are functions are black boxes, called once per evaluated point.
        solver: A `bboa.Solver` to go on with, in place.
        seed or rng, strategy, target, noisy, directions, earlier, limits, confidence: As for `bboa.Solver`.
        workers, catch, progress, retries, max_cost: As for `bboa.minimize`.
        disp: Print the result.

    Returns:
        An `OptimizeResult` that also has `certificate`, `solver` and `directions`. Its `success` says that
        x is feasible and the callback did not stop the search: a spent budget is the usual end.
    """
    _warn_of_unused(options, jac=jac, hess=hess, hessp=hessp)
    scalar = x0 is None
    if scalar:
        x0, bounds = _scalar_start(options.get("bracket"), bounds), None if bounds is None else [bounds]
    x0 = np.atleast_1d(x0)
    if x0.ndim != 1 or not x0.size:
        raise InvalidValue(f"x0 must hold one number for each variable, not {x0!r:.200}.")
    budget, notify = _budget(options, len(x0)), _notifier(callback)
    solver, settings = options.get("solver"), _settings(options)
    known, costly = _split(constraints, options.get("costly_constraints", False))
    solver = solver.with_rules(known) if isinstance(solver, SolverWithoutRules) else solver
    if options.get("objectives") is not None or len(getattr(solver, "objectives", None) or ()) > 1:
        raise InvalidValue(f"scipy's result holds one value. {SEVERAL}")
    own = None if solver is None else checked(solver, **settings).space
    space = read_space(len(x0), bounds, options, own)
    start = read_start(x0, space, own)
    measures = Rules(space, costly).bounded
    link = Link(space, solver, start, PortableSolver, constraints=known, **settings)
    conditional = own if own and own.conditions else None
    fun, with_gradient = without_cache(fun)
    objective = Objective(fun, args, measures, link.rules, scalar, with_gradient, conditional, bool(link.solver.limits))
    before = link.solver.nfev

    def summary(result: Result) -> OptimizeResult:
        x = as_array(start if result.x is None else link.to_host(result.x), conditional)
        count = result.nfev - before
        return OptimizeResult(x=x[0] if scalar else x, fun=result.fun, nfev=count, nit=count)

    def should_stop(result: Result) -> bool:
        return notify is not None and notify(summary(result))

    given = {name: options[name] for name in RUNNING if options.get(name) is not None}
    run: Callable[..., Result] = functools.partial(drive, f=objective, **given)
    has_cost_left = link.solver.state.history.cost < (options.get("max_cost") or math.inf)
    if solver is not None and has_cost_left and _evaluate_start(solver, start, run) and should_stop(solver.result()):
        result = dataclasses.replace(solver.result(), status=Status.STOPPED)
    else:
        result = run(link.solver, maxfev=budget and before + budget, callback=None if notify is None else should_stop)
    if options.get("disp"):
        print(result)
    res = summary(result)
    res.update(_verdict(result))
    if known or costly or result.constraints:
        res.maxcv = math.nan if result.x is None else max([0.0, *result.constraints])
    if link.solver.noisy:
        res.stderr = result.stderr
    res.update(estimated(result))
    if result.limits and result.x is not None:
        res.outputs = result.estimates[0].outputs
    if result.trust:
        res.trust = result.trust
    res.certificate = ScipyCertificate.of(result.certificate, Calling.of(objective))
    res.solver, res.directions = link.solver, result.directions
    return res


bboa = bboa_method


def _verdict(result: Result) -> dict[str, Any]:
    if result.status is Status.STOPPED:
        return {"success": False, "status": 99, "message": "`callback` raised `StopIteration`."}
    # basinhopping never keeps a result whose success is False, so a spent budget has to count as one.
    status = 2 if not result.feasible else int(result.status is Status.BUDGET)
    return {"success": result.feasible, "status": status, "message": result.message}


def _evaluate_start(solver: Solver, x0: list[Any], run: Callable[..., Result]) -> bool:
    """Evaluate x0 for a solver that was handed in, and return whether it was new to it.

    `run` evaluates only what a solver proposes, so x0 goes through a solver of its own, which starts there.
    """
    if solver.status is Status.TARGET or x0 in solver or not solver.allows(x0):
        return False
    single = blank(solver, x0)
    try:
        run(single, maxfev=1, progress=False)
    except BaseException as error:
        if hasattr(error, "solver"):
            carry(error, solver, solver.result())
        raise
    finally:
        result = single.result()
        for done in result.history:
            tell_again(solver, done, result.constraint_names)
    return True


def _warn_of_unused(options: Mapping[str, Any], **derivatives: Any) -> None:
    for name, given in derivatives.items():
        if given is not None and given is not False:
            warnings.warn(f"Method bboa does not use derivatives ({name}).", RuntimeWarning, stacklevel=4)
    # A keyword that scipy itself passes, now or in a later release, is None unless the user gave it.
    unknown = [name for name, value in options.items() if name not in (*OPTIONS, "bracket") and value is not None]
    if unknown:
        warnings.warn(f"Unknown solver options: {', '.join(unknown)}", OptimizeWarning, stacklevel=4)


def _scalar_start(bracket: Any, bounds: Any) -> float:
    ends = bracket if bracket is not None else bounds if bounds is not None else ()
    return float(np.median([end for end in ends if end is not None and math.isfinite(end)] or [0]))


def _budget(options: Mapping[str, Any], n: int) -> int | None:
    given = [name for name in BUDGETS if options.get(name) not in (None, math.inf)]
    default = EVALUATIONS_PER_VARIABLE * n if options.get("max_cost") in (None, math.inf) else None
    return min((whole_number(options[name], name, 1) for name in given), default=default)


def _settings(options: Mapping[str, Any]) -> dict[str, Any]:
    seeds = [options[name] for name in ("seed", "rng") if options.get(name) is not None]
    if len(seeds) > 1:
        raise InvalidType("seed and rng are two names for one option. Give only one of them.")
    settings = {name: options[name] for name in SETTINGS if options.get(name) is not None}
    return {**settings, "seed": seeds[0] if seeds else None}


def _split(constraints: Any, costly: bool) -> tuple[list[Any], list[Any]]:
    """The constraints that are checked first, and those that are measured with the objective."""
    rules, kinds = as_rules(constraints), (Mapping, NonlinearConstraint) if costly else ()
    return [rule for rule in rules if not isinstance(rule, kinds)], [rule for rule in rules if isinstance(rule, kinds)]


def _notifier(callback: Callable[..., Any] | None) -> Callable[[OptimizeResult], bool] | None:
    """The callback, in any of scipy's forms, as a function that says whether to stop."""
    if callback is None:
        return None
    if not callable(callback):
        raise InvalidType(f"callback must be a function, not {callback!r:.200}.")
    try:
        parameters = dict(inspect.signature(callback).parameters)
    except ValueError:  # some built-in functions have no signature
        parameters = {}
    by_position = [own for own in parameters.values() if own.kind in (own.POSITIONAL_ONLY, own.POSITIONAL_OR_KEYWORD)]
    with_state = len(by_position) > 1 and (
        by_position[1].default is by_position[1].empty or by_position[1].name == "state"
    )

    def notify(res: OptimizeResult) -> bool:
        try:
            if set(parameters) == {"intermediate_result"}:
                answer = callback(intermediate_result=res)
            else:
                answer = callback(res.x, res) if with_state else callback(res.x)
        except StopIteration:
            return True
        return answer is True or answer is np.True_

    return notify
