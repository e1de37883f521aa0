"""Settings and evaluations as JSON data, and back. Files, pickles and studies store these."""

from __future__ import annotations

import contextlib
import dataclasses
import json
import math
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import numpy as np

from bboa.errors import InvalidType, InvalidValue, term
from bboa.evidence.earlier import EarlierStudy
from bboa.evidence.evaluation import Evaluation, Request
from bboa.evidence.limits import CONFIDENCE
from bboa.space import Space
from bboa.space.candidates import Candidates
from bboa.space.configuration import Configuration, MissingValue, Settings, takes
from bboa.space.rules import Rules
from bboa.space.variables import (
    Cap,
    Cases,
    Categorical,
    ContextVariable,
    Fidelity,
    Integer,
    Ordinal,
    Permutation,
    Real,
    Variable,
)
from bboa.strategies import STRATEGIES

VARIABLES: dict[str, Any] = {
    kind.__name__: kind for kind in (Integer, Real, Ordinal, Categorical, Permutation, Cases, Cap, Fidelity)
}

Rejudge = Callable[[Configuration, bool], bool]
"""Whether a stored point is allowed, given whether it was when it was written."""


def as_json(data: Any) -> str:
    return json.dumps(data, allow_nan=False, separators=(",", ":"), default=_refuse)


def describe_settings(arguments: dict[str, Any], rules: Rules) -> dict[str, Any]:
    """A solver's checked arguments, whose known constraints are `rules`."""
    space = rules.space
    listed = [
        [rule.names and list(rule.names), _describe_variables(rule.variables), rule.points.T.tolist()]
        for rule in rules.given
        if isinstance(rule, Candidates)
    ]
    return {
        "names": space.names and list(space.names),
        "variables": _describe_variables(space.variables),
        "candidates": space.candidates and space.candidates.points.T.tolist(),
        "x0": arguments["x0"] and _plain(list(arguments["x0"])),
        "strategy": _describe_strategy(arguments["strategy"]),
        **{name: arguments[name] for name in ("seed", "maximize", "target", "noisy")},
        **({"objectives": list(map(list, arguments["objectives"].items()))} if arguments["objectives"] else {}),
        **{name: arguments[name] for name in ("limits", "confidence")},
        "rules_hold_code": rules.holds_code,
        "text_rules": rules.texts,
        **({"listed_rules": listed} if listed else {}),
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
                f"{term('with_code', 'Pass all of its known constraints again as constraints=')}."
            )
        constraints = read_rules(stored)
    kind, fields = stored["strategy"]
    return {
        "space": read_space(stored),
        "x0": _rich(stored["x0"]),
        "strategy": _strategy_kinds()[kind](**fields),
        "constraints": constraints,
        "objectives": dict(stored.get("objectives", ())) or None,
        "limits": stored.get("limits", []),
        "confidence": stored.get("confidence", CONFIDENCE),
        **{name: stored[name] for name in ("seed", "maximize", "target", "noisy")},
    }


def read_rules(settings: dict[str, Any]) -> list[Any]:
    """The known rules that are not functions."""
    linear = [_linear_rule(*_rich(rule)) for rule in settings["linear_rules"]]
    listed = [
        Candidates.from_codes(names, _read_variables(variables), codes)
        for names, variables, codes in settings.get("listed_rules", ())
    ]
    return [*linear, *settings["text_rules"], *listed]


def read_space(settings: dict[str, Any]) -> Space:
    variables = _read_variables(settings["variables"])
    if settings["candidates"]:
        return Space(Candidates.from_codes(settings["names"], variables, settings["candidates"]))
    return Space(dict(zip(settings["names"], variables, strict=True)) if settings["names"] else variables)


def describe_config(config: Configuration) -> dict[str, Any]:
    """The settings by label, so that the record does not depend on the lattice. It is sure to read back the same."""
    stored = _describe_config(config)
    if not (config.point and config.space.is_box and set(map(type, config.values)) <= {int, str}):
        again = read_config(config.space, stored)
        if again.point != config.point or repr(_describe_config(again)) != repr(stored):
            raise InvalidValue(f"A file would not give back the point {config.x!r:.500}. Use plainer values in it.")
    return stored


def _describe_config(config: Configuration) -> dict[str, Any]:
    space, inactive = config.space, config.inactive
    pairs = enumerate(zip(space.variables, config.values, strict=True))
    active = {space.labels[i]: _describe_value(variable, value) for i, (variable, value) in pairs if i not in inactive}
    return active | {label: _describe_value(None, value) for label, value in config.dormant.items()}


def read_config(space: Space, stored: dict[str, Any]) -> Configuration:
    settings = read_values(space, stored)
    while True:
        try:
            return Configuration.fit(space, settings)
        except MissingValue as error:  # format 2 left out a None that is not among its variable's values
            settings[error.label] = None


def describe_values(space: Space, settings: Settings) -> dict[str, Any]:
    variables = dict(zip(space.labels, space.variables, strict=True))
    return {label: _describe_value(variables.get(label), value) for label, value in settings.items()}


def read_values(space: Space, stored: dict[str, Any]) -> dict[str, Any]:
    rich = {label: _read_value(space, label, value) for label, value in stored.items() if type(value) in (list, dict)}
    return stored | rich


def describe_request(request: Request) -> list[Any]:
    more = [] if request.allowed and not request.added else [request.allowed, list(request.added)]
    return [describe_config(request.config), request.source, request.asked_at, *more]


def read_request(space: Space, stored: list[Any], judge: Rejudge) -> Request:
    where, source, asked_at, *more = stored
    (allowed, added), config = more or (True, ()), read_config(space, where)
    return Request(source, asked_at, config, judge(config, allowed), tuple(added))


def describe_evaluation(evaluation: Evaluation) -> dict[str, Any]:
    """What few evaluations have is left out of the others, so a new key needs no migration."""
    optional = {
        "stopped_at": evaluation.stopped_at,
        "notes": {name: _plain(note) for name, note in evaluation.notes.items()} or None,
        "outputs": [[name, _stored(value)] for name, value in evaluation.outputs.items()] or None,
        "readings": len(evaluation.readings) or None,  # they are the last of the outputs
        "stderr": evaluation.stderr,
        "cost": evaluation.told_cost,
        "curve": list(map(list, evaluation.curve)) or None,
        "partial": evaluation.partial or None,
        "omitted": list(evaluation.omitted) or None,
    }
    return {
        "x": describe_config(evaluation.config),
        "value": _stored(evaluation.value),
        "constraints": _plain(list(evaluation.constraints)),
        "source": evaluation.source,
        "reason": evaluation.reason,
        "allowed": evaluation.allowed,
        **{name: entry for name, entry in optional.items() if entry is not None},
    }


def read_evaluation(space: Space, record: dict[str, Any], judge: Rejudge = lambda _, then: then) -> Evaluation:
    config = read_config(space, record["x"])
    if record["allowed"] and not config.point:
        raise ValueError("The record does not fit the space.")
    outputs = {name: _number(value) for name, value in record.get("outputs", ())}
    return Evaluation(
        value=_number(record["value"]),
        outputs=outputs,
        readings=tuple(outputs)[len(outputs) - record.get("readings", 0) :],
        stderr=record.get("stderr"),
        told_cost=record.get("cost"),
        curve=tuple((float(step), float(value)) for step, value in record.get("curve", ())),
        partial=record.get("partial", False),
        omitted=tuple(record.get("omitted", ())),
        constraints=tuple(map(float, _rich(record["constraints"]))),
        notes={name: _rich(note) for name, note in record.get("notes", {}).items()},
        stopped_at=record.get("stopped_at"),
        allowed=judge(config, record["allowed"]),
        **{name: record[name] for name in ("source", "reason")},
        **vars(config),
    )


def describe_earlier(study: EarlierStudy) -> dict[str, Any]:
    settings = [{label: _describe_value(None, value) for label, value in own.items()} for own in study.settings]
    return {"name": study.name, "settings": settings, "values": study.values}


def read_earlier(stored: dict[str, Any]) -> EarlierStudy:
    settings = [{label: _read_free_value(value) for label, value in own.items()} for own in stored["settings"]]
    values = [float(value) for value, _ in zip(stored["values"], settings, strict=True)]
    return EarlierStudy(stored["name"], settings, values)


def _stored(number: float) -> Any:
    return None if math.isnan(number) else _plain(number)


def _number(stored: Any) -> float:
    return math.nan if stored is None else float(_rich(stored))


def _strategy_kinds() -> dict[str, Any]:
    return {type(strategy).__name__: type(strategy) for strategy in STRATEGIES.values()}


def _describe_strategy(strategy: Any) -> list[Any]:
    if type(strategy) not in _strategy_kinds().values():
        raise InvalidType(f"A file cannot hold the strategy {strategy!r}, which is not part of bboa. Use pickle.")
    return [type(strategy).__name__, dataclasses.asdict(strategy)]


def _describe_variables(variables: Sequence[Variable]) -> list[Any]:
    stored = list(map(_describe, variables))
    for variable, again in zip(variables, _read_variables(json.loads(as_json(stored))), strict=True):
        if _describe(again) != _describe(variable) or again.size != variable.size:
            raise InvalidValue(f"A file would not give back the variable {variable!r:.500}. Use plainer values in it.")
    return stored


def _read_variables(stored: list[Any]) -> list[Any]:
    return [VARIABLES[kind](**{name: _rich(value) for name, value in fields.items()}) for kind, fields in stored]


def _describe(variable: Any) -> list[Any]:
    fields = {field.name: getattr(variable, field.name) for field in dataclasses.fields(variable)}
    plain = {name: _plain(list(value) if isinstance(value, tuple) else value) for name, value in fields.items()}
    return [type(variable).__name__, plain]


def _describe_value(variable: Variable | None, value: Any) -> Any:
    """A choice that JSON cannot hold, as in a pickle, or cannot tell from another one, goes by its coordinates."""
    if type(value) in (int, str) or (type(value) is float and math.isfinite(value)):
        return value
    variable = variable.as_variable if isinstance(variable, ContextVariable) else variable
    coordinates = variable.coordinates(value) if variable and takes(variable, value) else None
    with contextlib.suppress(InvalidType, InvalidValue):
        stored = _plain(list(value) if isinstance(variable, Permutation) and isinstance(value, tuple) else value)
        if variable is None or coordinates is None or variable.coordinates(_rich(stored)) == coordinates:
            return stored
    return {"object": value} if coordinates is None else {"at": list(coordinates)}


def _read_value(space: Space, label: str, stored: Any) -> Any:
    if isinstance(stored, dict) and "at" in stored:
        variable = space.variables[space.labels.index(label)]
        return (variable.as_variable if isinstance(variable, ContextVariable) else variable).at(stored["at"])
    return _read_free_value(stored)


def _read_free_value(stored: Any) -> Any:
    return stored["object"] if isinstance(stored, dict) and "object" in stored else _rich(stored)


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
    return _refuse(value)


def _refuse(value: Any) -> NoReturn:
    raise InvalidType(
        f"A file cannot hold the value {value!r:.200}. Use numbers, strings, None, or tuples, lists and dicts of those "
        "as choices, and look objects up by name in the objective."
    )


def _rich(value: Any) -> Any:
    """The inverse of `_plain`."""
    if isinstance(value, list):
        return [_rich(item) for item in value]
    if isinstance(value, dict):
        ((kind, content),) = value.items()
        return {"float": float, "tuple": tuple, "dict": dict}[kind](_rich(content))
    return value
