"""Questions about the values that variables take."""

from __future__ import annotations

import dataclasses
import math
import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np

from bboa import Integer, Permutation, Real, Space
from bboa.errors import InvalidValue
from bboa.space.configuration import takes
from bboa.space.variables import ContextVariable, Listed, Variable, lookup_key


def same_values(first: Variable, second: Variable) -> bool:
    """Whether two variables take the same values, whatever their kind, order or scale."""
    if first is second:
        return True
    first, second = ordinary(first), ordinary(second)
    if isinstance(first, Permutation) or isinstance(second, Permutation):
        return isinstance(first, Permutation) and isinstance(second, Permutation) and takes(second, first.items)
    if first.continuous or second.continuous:
        return first.continuous == second.continuous and ends(first) == ends(second)
    if first.last - first.first != second.last - second.first:
        return False
    listed = isinstance(first, Listed) or isinstance(second, Listed)
    indices = range(first.first, first.last + 1) if listed else (first.first, first.last)
    return all(takes(second, first.value(index)) for index in indices)


def ordinary(variable: Variable) -> Variable:
    """A variable as a host has it: `Cases`, a `Cap` and a `Fidelity` become a range or a list."""
    return variable.as_variable if isinstance(variable, ContextVariable) else variable


def covers(wide: Variable, listed: Listed) -> bool:
    """Whether the first variable takes every value of the second."""
    return all(takes(wide, level) for level in listed.levels)


def unconditional(variable: Any) -> Variable:
    return variable if variable.when is None else dataclasses.replace(variable, when=None)


def is_numeric(variable: Variable) -> bool:
    return all(isinstance(level, numbers.Real) for level in getattr(variable, "levels", ()))


def ends(variable: Any) -> tuple[float, float]:
    """The least and the greatest value; infinite on an open side."""
    if not isinstance(variable, Listed):
        return -math.inf if variable.low is None else variable.low, math.inf if variable.high is None else variable.high
    if not is_numeric(variable):
        raise InvalidValue(f"{variable} has no bounds and no nearest value. Give one of its values, and no bounds.")
    return min(variable.levels), max(variable.levels)


def nearest(variable: Variable, value: Any) -> Any:
    """The variable's own value that equals `value`, or else lies nearest to that number."""
    if takes(variable, value):
        return float(value) if variable.continuous else variable.value(variable.index(value))
    low, high = ends(variable)
    value = min(max(value, low), high)
    if isinstance(variable, Listed):
        return min(variable.levels, key=lambda level: abs(level - value))
    if variable.continuous or variable.affine is None:
        return float(value)
    origin, step = variable.affine
    return variable.value(min(max(round((value - origin) / step), variable.first), variable.last))


def hull(first: Any, second: Any) -> Variable:
    """A variable that takes every value of two ranges. Of two lists of choices, it is the second."""
    if first == second or isinstance(first, Listed) or isinstance(second, Listed):
        return second
    low, high, log = min(first.low, second.low), max(first.high, second.high), first.log and second.log
    if isinstance(first, Integer) and isinstance(second, Integer):
        return Integer(low, high, math.gcd(first.step, second.step, first.value(0) - second.value(0)), log)
    for step in {first.step, second.step} if first.step and second.step else ():
        joined = Real(low, high, step)
        if all(takes(joined, part.value(i)) for part in (first, second) for i in (0, min(1, part.last))):
            return joined
    return Real(low, high, log=log)


def nearest_or_first(variable: Variable, value: Any) -> Any:
    """`nearest`, or the variable's first value if the two have no distance, as between texts."""
    if takes(variable, value) or (is_numeric(variable) and isinstance(value, int | float)):
        return nearest(variable, value)
    return variable.value(0)


def middle(variable: Variable) -> Any:
    """The value that a search starts from, and that stands for an inactive variable."""
    return variable.value(Space([unconditional(variable)]).rest[0])


def distinct(choices: Iterable[Any]) -> list[Any]:
    """Each choice once. 1, 1.0 and True are three."""
    found: dict[Any, Any] = {}
    for choice in (choice.item() if isinstance(choice, np.generic) else choice for choice in choices):
        builtin = type(choice) in (dict, list, tuple, set)  # what other objects mean by == is their own affair
        found.setdefault(lookup_key(choice) or (repr(choice) if builtin else id(choice)), choice)
    return list(found.values())
