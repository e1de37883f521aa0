"""Settings and evaluations as JSON data, and back. Files, pickles and studies store these."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import json
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from bboa.errors import InvalidType, InvalidValue
from bboa.evidence.history import Evaluation
from bboa.space import Point, Space
from bboa.space.candidates import Candidates
from bboa.space.rules import Rules
from bboa.space.variables import Categorical, Integer, Listed, Ordinal, Permutation, Real, Variable
from bboa.strategies import STRATEGIES

VARIABLES: dict[str, Any] = {kind.__name__: kind for kind in (Integer, Real, Ordinal, Categorical, Permutation)}

as_json = functools.partial(json.dumps, allow_nan=False, separators=(",", ":"))


def describe_settings(arguments: dict[str, Any], rules: Rules) -> dict[str, Any]:
    """A solver's checked arguments, whose known constraints are `rules`."""
    space = rules.space
    return {
        "names": space.names and list(space.names),
        "variables": [_describe(variable) for variable in space.variables],
        "candidates": space.candidates and space.candidates.points.T.tolist(),
        "x0": arguments["x0"] and _plain(list(arguments["x0"])),
        "strategy": _describe_strategy(arguments["strategy"]),
        **{name: arguments[name] for name in ("seed", "maximize", "target", "noisy")},
        "rules_hold_code": rules.holds_code,
        "text_rules": rules.texts,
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
        constraints = [_linear_rule(*_rich(rule)) for rule in stored["linear_rules"]] + stored["text_rules"]
    kind, fields = stored["strategy"]
    return {
        "space": read_space(stored),
        "x0": _rich(stored["x0"]),
        "strategy": _strategy_kinds()[kind](**fields),
        "constraints": constraints,
        **{name: stored[name] for name in ("seed", "maximize", "target", "noisy")},
    }


def read_space(settings: dict[str, Any]) -> Space:
    variables = [
        VARIABLES[kind](**{name: _rich(value) for name, value in fields.items()})
        for kind, fields in settings["variables"]
    ]
    if settings["candidates"]:
        return Space(Candidates.from_codes(settings["names"], variables, settings["candidates"]))
    return Space(dict(zip(settings["names"], variables, strict=True)) if settings["names"] else variables)


def describe_point(space: Space, values: Sequence[Any]) -> dict[str, Any]:
    """The values of the active variables by their labels, so that the record does not depend on the lattice."""
    inactive, pairs = space.inactive(values), enumerate(zip(space.variables, values, strict=True))
    return {space.label(i): _describe_value(variable, value) for i, (variable, value) in pairs if i not in inactive}


def read_point(space: Space, stored: dict[str, Any]) -> tuple[Point, tuple[Any, ...]]:
    """What `Space.read` gives for a described point."""
    return space.read([_read_value(variable, stored.get(space.label(i))) for i, variable in enumerate(space.variables)])


def describe_evaluation(evaluation: Evaluation) -> dict[str, Any]:
    return {
        "x": describe_point(evaluation.space, evaluation.values),
        "value": None if evaluation.failed else evaluation.value,
        "constraints": _plain(list(evaluation.constraints)),
        "source": evaluation.source,
        "reason": evaluation.reason,
        "allowed": evaluation.allowed,
    }


def read_evaluations(space: Space, records: Iterable[dict[str, Any]]) -> Iterator[Evaluation]:
    for record in records:
        point, values = read_point(space, record["x"])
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
    plain = {name: _plain(list(value) if isinstance(value, tuple) else value) for name, value in fields.items()}
    return [type(variable).__name__, plain]


def _describe_value(variable: Variable, value: Any) -> Any:
    """A choice that JSON cannot hold, as in a pickle, or cannot tell from another one, goes by its coordinates."""
    if type(value) in (int, str) or not isinstance(variable, Listed | Permutation):
        return value
    coordinates = variable.coordinates(value)
    with contextlib.suppress(InvalidType, InvalidValue):
        stored = _plain(list(value) if isinstance(variable, Permutation) else value)
        if variable.coordinates(_rich(stored)) == coordinates:
            return stored
    return {"at": list(coordinates)}


def _read_value(variable: Variable, stored: Any) -> Any:
    return variable.at(stored["at"]) if isinstance(stored, dict) and "at" in stored else _rich(stored)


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
