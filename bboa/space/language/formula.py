"""A checked expression of the variables, worked out at one point or on arrays of points. Both give Python's result."""

from __future__ import annotations

import functools
import itertools
import math
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bboa.space.variables import WIDEST, Integer, Listed, Permutation, Variable

Coordinates = Mapping[int, np.ndarray] | np.ndarray
"""The whole-number coordinates of many points by lattice column, in shapes that broadcast."""
OnArrays = Callable[[Coordinates], tuple[Any, Any]]
"""Gives the values, and where they are undefined."""

UNDEFINED = (ArithmeticError, TypeError)  # as from a division by zero, or from a choice of None in a sum
ROW_BY_ROW = 200  # how many times slower a formula is that arrays cannot hold
OPERATIONS_PER_COST = 16


class Scope(NamedTuple):
    """The variables that an expression may name, and the lattice columns of each."""

    names: tuple[str, ...] | None
    variables: tuple[Variable, ...]
    columns: tuple[range, ...]


@dataclass(frozen=True, eq=False)
class Node:
    """One operation and its operands.

    Attributes:
        operation: "constant"; "variable"; "chain", of arithmetic from left to right; or a key of `FUNCTIONS`.
        operands: A comparison may have a third one: the slack within which its sides count as equal.
        detail: A constant's value; a variable's position, with the place if it is an item of an order; a chain's signs.
        kinds: What its value can be, of "whole", "real", "text" and "other".
        size, peak: Bounds on its value where that is whole, and on every whole number on the way to it.
    """

    operation: str
    operands: tuple[Node, ...]
    detail: Any
    kinds: frozenset[str]
    size: int
    peak: int

    @functools.cached_property
    def sources(self) -> frozenset[tuple[int, int | None]]:
        """The details of the variables in it."""
        own = [self.detail] if self.operation == "variable" else []
        return frozenset(own).union(*(operand.sources for operand in self.operands))

    @functools.cached_property
    def length(self) -> int:
        return 1 + sum(operand.length for operand in self.operands)


class Formula:
    """Whether an expression is true. Where it is undefined, it is not.

    Attributes:
        positions: The variables that it names.
    """

    def __init__(self, node: Node, scope: Scope) -> None:
        self.node, self._scope = node, scope
        self.positions = frozenset(position for position, _ in node.sources)
        self._at_point = at_point(node)

    def holds(self, values: Sequence[Any] | Mapping[int, Any]) -> bool:
        """At the variables' values, by position."""
        try:
            return bool(self._at_point(values))
        except UNDEFINED:
            return False

    def shortfall(self, columns: Coordinates) -> np.ndarray:
        """0 where it holds. Elsewhere 1, and more the further a comparison's sides are apart, to guide a descent."""
        if not self._sides:
            return 1.0 * ~self.mask(columns)
        with np.errstate(all="ignore"):
            left, right = (1.0 * side(columns)[0] for side in self._sides)
            return ~self.mask(columns) * (1 + np.log1p(np.nan_to_num(abs(left - right), nan=np.inf)))

    def mask(self, columns: Coordinates) -> np.ndarray:
        """`holds` for many points of the box."""
        if self._on_arrays is None:
            return self._row_by_row(columns)
        with np.errstate(all="ignore"):
            value, undefined = self._on_arrays(columns)
        return _truth(value) & ~undefined if np.any(undefined) else _truth(value)

    @property
    def cost(self) -> int:
        """The time that `mask` takes for one point, where a short formula takes 1."""
        return (1 + self.node.length // OPERATIONS_PER_COST) * (ROW_BY_ROW if self._on_arrays is None else 1)

    @functools.cached_property
    def _sides(self) -> list[OnArrays]:
        """The two sides, if it compares numbers. They only guide, so whole numbers beyond 2**53 may be rounded."""
        sides = self.node.operands[:2] if self.node.operation in COMPARISONS else ()
        try:
            return [on_arrays(side, self._scope, exact=False) for side in sides]
        except NotNumbers:
            return []

    @functools.cached_property
    def _on_arrays(self) -> OnArrays | None:
        try:
            return on_arrays(self.node, self._scope)
        except NotNumbers:
            return None

    def _row_by_row(self, columns: Coordinates) -> np.ndarray:
        _, variables, places = self._scope
        shape = np.broadcast_shapes(*(np.shape(columns[j]) for i in self.positions for j in places[i]))

        def values(position: int) -> Any:
            coordinates = (np.broadcast_to(columns[j], shape).ravel().tolist() for j in places[position])
            return map(variables[position].at, zip(*coordinates, strict=True))

        rows = zip(*map(values, self.positions), strict=True) if self.positions else [()]
        return np.array([self.holds(dict(zip(self.positions, row, strict=True))) for row in rows], bool).reshape(shape)


def _power(base: Any, exponent: Any) -> Any:
    result = base**exponent
    if not isinstance(result, int) and (isinstance(result, complex) or not math.isfinite(result)):
        raise ArithmeticError
    return result


ARITHMETIC: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "//": operator.floordiv,
    "%": operator.mod,
    "**": _power,
}
COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}


def _compared(relation: str, left: Any, right: Any, slack: Any = None) -> Any:
    """Compares numbers or arrays. Sides that differ by less than the slack count as equal."""
    holds = COMPARISONS[relation](left, right)
    if slack is None:
        return holds
    close = abs(left - right) < slack
    return holds | close if relation in ("<=", ">=", "==") else holds > close


FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{relation: functools.partial(_compared, relation) for relation in COMPARISONS},
    "in": lambda value, listed: value in listed,
    "is": operator.is_,
    "not": operator.not_,
    "list": lambda *values: values,
    "abs": lambda value: abs(_number(value)),
    "min": lambda *values: min(map(_number, values)),
    "max": lambda *values: max(map(_number, values)),
}


def _number(value: Any) -> int | float:
    if not isinstance(value, int | float):  # or 'a' * 10**12 would fill the memory
        raise TypeError
    return value


def comparable(value: Any) -> Any:
    """The value with its lists as tuples, since the two count as equal."""
    return tuple(map(comparable, value)) if isinstance(value, list | tuple) else value


def at_point(node: Node) -> Callable[[Any], Any]:
    """A function of the variables' values, which may raise one of `UNDEFINED`."""
    operands = list(map(at_point, node.operands))
    if node.operation == "constant":
        return lambda _: node.detail
    if node.operation == "variable":
        position, place = node.detail
        if place is not None:
            return lambda values: comparable(values[position][place])
        return (lambda values: comparable(values[position])) if "other" in node.kinds else operator.itemgetter(position)
    if node.operation == "chain":
        links = [(ARITHMETIC[sign], operand) for sign, operand in zip(node.detail, operands[1:], strict=True)]

        def chain(values: Any) -> Any:
            result = _number(operands[0](values))
            for function, operand in links:
                result = function(result, _number(operand(values)))
            return result

        return chain
    if node.operation in ("and", "or"):

        def first_decisive(values: Any) -> Any:
            for operand in operands:
                if bool(result := operand(values)) == (node.operation == "or"):
                    break
            return result

        return first_decisive
    function = FUNCTIONS[node.operation]
    return lambda values: function(*[operand(values) for operand in operands])


class NotNumbers(Exception):
    """Arrays cannot hold some value exactly."""


def on_arrays(node: Node, scope: Scope, *, exact: bool = True) -> OnArrays:
    """`at_point` for many points. Unless it must be `exact`, doubles stand in for whole numbers that are too wide."""
    if len(node.sources) == 1:
        ((position, place),) = node.sources
        if place is not None or isinstance(scope.variables[position], Listed):
            return _looked_up(node, scope, position, place)
    if (wide := node.peak >= WIDEST) and (exact or not node.operands):
        raise NotNumbers
    if node.operation == "constant":
        constant = _exact([node.detail])[0]
        return lambda _: (constant, np.False_)
    if node.operation == "variable":
        return _variable_on_arrays(scope.variables[node.detail[0]], scope.columns[node.detail[0]][0])
    if node.operation in ("is", "list"):
        raise NotNumbers
    parts = (node.operands[0], *node.operands[1].operands) if node.operation == "in" else node.operands
    operands = [on_arrays(part, scope, exact=exact) for part in parts]
    if wide:
        return lambda columns: _combined(node, [(1.0 * operand(columns)[0], np.False_) for operand in operands])
    return lambda columns: _combined(node, [operand(columns) for operand in operands])


def _combined(node: Node, operands: list[tuple[Any, Any]]) -> tuple[Any, Any]:
    (result, undefined), operation = operands[0], node.operation
    if operation in ("and", "or"):
        for value, fails in operands[1:]:
            reached = _truth(result) == (operation == "and")
            result, undefined = np.where(reached, value, result), undefined | (reached & fails)
        return result, undefined
    undefined = functools.reduce(operator.or_, (fails for _, fails in operands if fails is not np.False_), np.False_)
    others = [value for value, _ in operands[1:]]
    if operation in COMPARISONS:
        return FUNCTIONS[operation](_countable(result) if others[1:] else result, *others), undefined
    if operation == "in":
        return functools.reduce(operator.or_, (result == value for value in others), np.False_), undefined
    if operation == "not":
        return ~_truth(result), undefined
    result = _countable(result)
    if operation == "abs":
        return abs(result), undefined
    for sign, value in zip(node.detail or itertools.repeat(operation), map(_countable, others), strict=False):
        if sign in ("min", "max"):
            result = np.where(value < result if sign == "min" else value > result, value, result)
        elif sign != "**":
            undefined = undefined | (value == 0) if sign in ("/", "//", "%") else undefined
            result = ARITHMETIC[sign](result, value)
        elif result.dtype.kind == value.dtype.kind == "i" and (value >= 0).all():
            result = result**value
        else:
            result = np.float_power(result, value)  # unlike np.power, it rounds as Python does on every processor
            undefined = undefined | ~np.isfinite(result)
    return result, undefined


def _looked_up(node: Node, scope: Scope, position: int, place: int | None) -> OnArrays:
    """Whatever depends on one choice alone is worked out once for each, so the choices need not be numbers."""
    variable: Any = scope.variables[position]
    function, results, failures = at_point(node), [], []
    for level in variable.levels if place is None else ({place: item} for item in variable.items):
        try:
            results.append(function({position: level}))
            failures.append(False)
        except UNDEFINED:
            results.append(False)
            failures.append(True)
    table, undefined, own = _exact(results), np.array(failures), scope.columns[position]
    defined = not undefined.any()

    def look_up(columns: Coordinates) -> tuple[Any, Any]:
        index: Any = columns[own[0]]
        if place is not None:  # the item that stands there
            index = functools.reduce(np.maximum, (item * (columns[j] == place) for item, j in enumerate(own)))
        return table[index], np.False_ if defined else undefined[index]

    return look_up


def _variable_on_arrays(variable: Variable, column: int) -> OnArrays:
    if isinstance(variable, Permutation):
        raise NotNumbers
    if isinstance(variable, Integer):
        origin, step = variable.value(0), variable.step if variable.first < variable.last else 0
        return lambda columns: (origin + step * columns[column], np.False_)
    if variable.affine and variable.first < variable.last:
        unit = math.lcm(*(part.denominator for part in variable.affine))
        origin, step = (int(part * unit) for part in variable.affine)
        ends = variable.value(variable.first), variable.value(variable.last)
        if max(unit, abs(origin) + step * max(variable.last, -variable.first)) < WIDEST:  # so it rounds only once
            return lambda columns: (np.clip((origin + step * columns[column]) / unit, *ends), np.False_)
    values = np.frompyfunc(variable.value, 1, 1)
    return lambda columns: (np.asarray(values(columns[column]), float), np.False_)


def _exact(values: list[Any]) -> np.ndarray:
    if not all(isinstance(value, float) or (isinstance(value, int) and abs(value) < WIDEST) for value in values):
        raise NotNumbers
    array = np.array(values)
    return array.astype(np.int64) if array.dtype.kind == "i" else array


def _truth(value: Any) -> Any:
    return value if value.dtype == bool else value != 0


def _countable(value: Any) -> Any:
    return value.astype(np.int64) if value.dtype == bool else value
