"""A solver as plain data, in three parts: settings, evaluations and progress. Files and studies store these."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from bboa.errors import InvalidType, InvalidValue
from bboa.history import Evaluation, Request
from bboa.space import Space
from bboa.strategies import STRATEGIES
from bboa.variables import Categorical, Integer, Listed, Ordinal, Real

if TYPE_CHECKING:
    from bboa.solver import Solver

VARIABLES: dict[str, Any] = {kind.__name__: kind for kind in (Integer, Real, Ordinal, Categorical)}


def settings(solver: Solver) -> dict[str, Any]:
    """What never changes during a search."""
    space, rules = solver.space, solver._domain.rules
    return {
        "names": space.names and list(space.names),
        "variables": [_describe(variable) for variable in space.variables],
        "x0": solver._x0 and _plain(list(solver._x0)),
        "strategy": _describe_strategy(solver.strategy),
        "seed": solver.seed,
        "maximize": solver.maximize,
        "target": solver.target,
        "noisy": solver.noisy,
        "rules_hold_code": rules.holds_code,
        "linear_rules": [
            _plain([rule.measure.tolist(), rule.low.tolist(), rule.high.tolist()])
            for rule in rules.bounded
            if isinstance(rule.measure, np.ndarray)
        ],
    }


def arguments(stored: dict[str, Any], constraints: Any = None) -> dict[str, Any]:
    """The arguments of `Solver` for stored `settings`. `constraints`, if given, replaces the stored rules."""
    if constraints is None:
        if stored["rules_hold_code"]:
            raise InvalidValue(
                "This search has known constraints that are functions, which a file cannot hold. "
                "Pass all of its known constraints again as constraints=."
            )
        constraints = [_linear_rule(*_rich(rule)) for rule in stored["linear_rules"]]
    variables = [
        VARIABLES[kind](**{name: _rich(value) for name, value in fields.items()})
        for kind, fields in stored["variables"]
    ]
    kind, fields = stored["strategy"]
    return {
        "space": Space(dict(zip(stored["names"], variables, strict=True)) if stored["names"] else variables),
        "x0": _rich(stored["x0"]),
        "strategy": _strategy_kinds()[kind](**fields),
        "constraints": constraints,
        **{name: stored[name] for name in ("seed", "maximize", "target", "noisy")},
    }


def describe_evaluation(evaluation: Evaluation) -> dict[str, Any]:
    """Listed values are stored by position and numbers as they are, so the record does not depend on the lattice."""
    parts = zip(evaluation.space.variables, evaluation.point, evaluation.values, strict=True)
    return {
        "x": [index if isinstance(variable, Listed) else value for variable, index, value in parts],
        "value": None if evaluation.failed else evaluation.value,
        "constraints": _plain(list(evaluation.constraints)),
        "source": evaluation.source,
        "reason": evaluation.reason,
        "allowed": evaluation.allowed,
    }


def add_evaluations(solver: Solver, records: Iterable[dict[str, Any]]) -> None:
    """Append described evaluations to the history. `restore_progress` must follow."""
    space = solver.space
    listed = [(i, variable) for i, variable in enumerate(space.variables) if isinstance(variable, Listed)]
    for record in records:
        x = list(record["x"])
        for i, variable in listed:
            x[i] = variable.value(x[i])
        point, values = space.read(x)
        value = math.nan if record["value"] is None else float(record["value"])
        constraints = tuple(map(float, _rich(record["constraints"])))
        solver._history.add(
            Evaluation(value, constraints, record["source"], record["reason"], record["allowed"], values, point, space)
        )


def progress(solver: Solver) -> dict[str, Any]:
    """All that changes during a search, except the evaluations."""
    history, context = solver._history, solver._context
    solver.directions.align(solver.space)
    return {
        "pending": [[list(point), *request] for point, requests in history.pending.items() for request in requests],
        "constraint_names": list(history.constraint_names),
        "directions": solver.directions.state(),
        "rng": context.rng.bit_generator.state,
        "spread": context.unvisited.position,
        "search": {"revision": solver.strategy.revision, "state": solver._search.state()},
    }


def restore_progress(solver: Solver, stored: dict[str, Any], *, directions: bool = True) -> None:
    """Bring a solver whose evaluations are up to date to the stored `progress`."""
    history, context = solver._history, solver._context
    history.pending.clear()
    for point, source, asked_at in stored["pending"]:
        history.pending.setdefault(tuple(point), []).append(Request(source, asked_at))
    history.constraint_names = list(stored["constraint_names"])
    if directions:
        solver.directions.restore(stored["directions"])
    solver._search = solver._new_search()
    context.rng.bit_generator.state = stored["rng"]
    context.unvisited.position = stored["spread"]
    # After another revision of the strategy, the new search starts from the history and the directions.
    if stored["search"]["revision"] == solver.strategy.revision:
        solver._search.restore(stored["search"]["state"])


def _strategy_kinds() -> dict[str, Any]:
    return {type(strategy).__name__: type(strategy) for strategy in STRATEGIES.values()}


def _describe_strategy(strategy: Any) -> list[Any]:
    if type(strategy) not in _strategy_kinds().values():
        raise InvalidType(f"A file cannot hold the strategy {strategy!r}, which is not part of bboa. Use pickle.")
    return [type(strategy).__name__, dataclasses.asdict(strategy)]


def _describe(variable: Any) -> list[Any]:
    fields = {field.name: getattr(variable, field.name) for field in dataclasses.fields(variable)}
    plain = {name: _plain(list(value) if isinstance(variable, Listed) else value) for name, value in fields.items()}
    return [type(variable).__name__, plain]


def _linear_rule(matrix: Any, low: Any, high: Any) -> Any:
    from scipy.optimize import LinearConstraint

    return LinearConstraint(matrix, low, high)


def _plain(value: Any) -> Any:
    """A value as strict JSON; what JSON lacks becomes a dict with one key."""
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": repr(float(value))}
    if value is None or type(value) in (bool, int, float, str):
        return value
    if type(value) is list:
        return [_plain(item) for item in value]
    if type(value) is tuple:
        return {"tuple": _plain(list(value))}
    if type(value) is dict:
        return {"dict": [_plain(list(item)) for item in value.items()]}
    raise InvalidType(
        f"A file cannot hold the value {value!r:.200}. Use numbers, strings, None, or tuples, lists and dicts of those "
        "as choices, and look objects up by name in the objective."
    )


def _rich(value: Any) -> Any:
    if isinstance(value, list):
        return [_rich(item) for item in value]
    if isinstance(value, dict):
        ((kind, content),) = value.items()
        return {"float": float, "tuple": tuple, "dict": dict}[kind](_rich(content))
    return value
