"""skopt's dimensions as bboa's variables, and back."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from bboa import Candidates, Categorical, Integer, Permutation, Real, Solver, Space
from bboa.errors import InvalidType, InvalidValue, require
from bboa.space.variables import Listed, Variable, lookup_key
from bboa_adapters.link import checked
from bboa_adapters.values import distinct, ordinary

skopt = require("skopt", "skopt")


def read_dimensions(dimensions: Any, solver: Solver | None, names: list[str] | None = None) -> tuple[Space, list[Any]]:
    """The space, and the same as skopt's dimensions."""
    if dimensions is None and solver is None:
        raise InvalidType("Optimizer needs dimensions, such as [(0, 10)], or a solver.")
    if dimensions is None or isinstance(dimensions, Space | Candidates | Mapping):
        space = checked(solver).space if dimensions is None else Space(dimensions)
        return space, list(map(_dimension, space.variables, space.names or [None] * len(space)))
    if isinstance(dimensions, str) or not isinstance(dimensions, Iterable):
        raise InvalidType(f"dimensions must be a list, such as [(0, 10)], not {dimensions!r:.200}.")
    variables, native = [], []
    for i, given in enumerate(dimensions):
        try:
            native.append(_dimension(given) if isinstance(given, Variable) else _checked(given))
            variables.append(given if isinstance(given, Variable) else _variable(native[-1]))
        except (ValueError, TypeError) as error:
            raise InvalidValue(f"dimensions[{i}] is unusable: {error}") from None
    names = names or [dimension.name for dimension in native]
    named = None not in names and len(set(names)) == len(names)
    return Space(dict(zip(names, variables, strict=True)) if named else variables), native


def has_unhashable(given: Any) -> bool:
    """Whether it lists choices that skopt cannot encode."""
    return isinstance(given, list | tuple) and any(lookup_key(choice) is None for choice in given)


def _checked(given: Any) -> Any:
    dimension = _categories(given, None) if has_unhashable(given) else skopt.space.check_dimension(given)
    listed = getattr(dimension, "categories", ())
    return _categories(listed, dimension.name) if len(distinct(listed)) < len(listed) else dimension


def _categories(choices: Iterable[Any], name: str | None) -> Any:
    choices = distinct(choices)
    return skopt.space.Categorical(choices, transform="identity" if has_unhashable(choices) else None, name=name)


def _variable(dimension: Any) -> Variable:
    if isinstance(dimension, skopt.space.Categorical):
        return Categorical(dimension.categories)
    kind = Integer if isinstance(dimension, skopt.space.Integer) else Real
    return kind(dimension.low, dimension.high, log=dimension.prior == "log-uniform")


def _dimension(variable: Any, name: str | None = None) -> Any:
    """The skopt dimension that holds a variable's values. skopt has no steps, open sides or ranges of one value."""
    variable = ordinary(variable)
    if isinstance(variable, Permutation):  # a stand-in: skopt has no such dimension
        return skopt.space.Categorical([repr(variable)], name=name)
    if isinstance(variable, Listed) or variable.first == variable.last:
        return _categories(map(variable.value, range(variable.last + 1)), name)
    kind = skopt.space.Integer if isinstance(variable, Integer) else skopt.space.Real
    low, high = variable.value(variable.first), variable.value(variable.last)
    return kind(low, high, prior="log-uniform" if variable.log else "uniform", name=name)
