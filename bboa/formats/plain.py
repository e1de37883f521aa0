"""Settings and evaluations as JSON data, and back. Files, pickles and studies store these."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from bboa.errors import InvalidType, InvalidValue
from bboa.evidence.history import Evaluation
from bboa.space import Space
from bboa.space.rules import Rules
from bboa.space.variables import Categorical, Integer, Listed, Ordinal, Real
from bboa.strategies import STRATEGIES

VARIABLES: dict[str, Any] = {kind.__name__: kind for kind in (Integer, Real, Ordinal, Categorical)}


def describe_settings(arguments: dict[str, Any], rules: Rules) -> dict[str, Any]:
    """A solver's checked arguments, whose known constraints are `rules`."""
    space = rules.space
    return {
        "names": space.names and list(space.names),
        "variables": [_describe(variable) for variable in space.variables],
        "x0": arguments["x0"] and _plain(list(arguments["x0"])),
        "strategy": _describe_strategy(arguments["strategy"]),
        **{name: arguments[name] for name in ("seed", "maximize", "target", "noisy")},
        "rules_hold_code": rules.holds_code,
        "linear_rules": [
            _plain([rule.measure.tolist(), rule.low.tolist(), rule.high.tolist()])
            for rule in rules.bounded
            if isinstance(rule.measure, np.ndarray)
        ],
    }


def read_settings(stored: dict[str, Any], constraints: Any = None) -> dict[str, Any]:
    """The arguments of `Solver` for stored settings. `constraints`, if given, replaces the stored rules."""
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


def read_evaluations(space: Space, records: Iterable[dict[str, Any]]) -> Iterator[Evaluation]:
    listed = [(i, variable) for i, variable in enumerate(space.variables) if isinstance(variable, Listed)]
    for record in records:
        x = list(record["x"])
        for i, variable in listed:
            x[i] = variable.value(x[i])
        point, values = space.read(x)
        value = math.nan if record["value"] is None else float(record["value"])
        constraints = tuple(map(float, _rich(record["constraints"])))
        source, reason, allowed = record["source"], record["reason"], record["allowed"]
        yield Evaluation(value, constraints, source, reason, allowed, values, point, space)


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
