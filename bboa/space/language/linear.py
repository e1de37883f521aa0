"""Finds the comparisons that are linear in the lattice coordinates."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction

from bboa.space.language.formula import UNDEFINED, Node, Scope, at_point
from bboa.space.variables import Listed

LARGEST_TERM = 1e15  # beyond it, doubles lose whole units

Terms = dict[int | None, Fraction]
"""A linear expression: the weight of each lattice column, and the constant under None."""


@dataclass(frozen=True)
class Linear:
    """The linear constraint low <= weights · point <= high, in lattice coordinates."""

    weights: tuple[Fraction, ...]
    low: float
    high: float

    @property
    def normal(self) -> list[int]:
        """The weights as whole numbers."""
        unit = math.lcm(*(weight.denominator for weight in self.weights))
        return [int(weight * unit) for weight in self.weights]


def as_linear(node: Node, scope: Scope) -> Linear | None:
    """A comparison as a linear constraint, which is the same but for rounding; None if it is not linear."""
    if (relation := node.operation) not in ("<", "<=", ">", ">=", "=="):
        return None
    left, right = (_terms(side, scope) for side in node.operands[:2])
    if left is None or right is None or (terms := _linked(left, "-", right)) is None:
        return None
    weights = tuple(terms.get(column, Fraction(0)) for column in range(scope.columns[-1].stop))
    if not any(weights):
        return None
    # On the lattice, a strict inequality is a weak one with a bound that is one step further in.
    gap = Fraction(relation in ("<", ">"), math.lcm(*(number.denominator for number in terms.values())))
    bound = -terms.get(None, Fraction(0))
    low = -math.inf if relation[0] == "<" else float(bound + gap)
    return Linear(weights, low, math.inf if relation[0] == ">" else float(bound - gap))


def simple(number: float, tolerance: float = 1e-15) -> Fraction:
    """The simple fraction that a float stands for, within a relative tolerance: a third for 0.333..."""
    fraction = Fraction(number).limit_denominator(10**6)
    digits = round(-math.log10(tolerance)) + 1
    return fraction if math.isclose(fraction, number, rel_tol=tolerance) else Fraction(f"{number:.{digits}g}")


def _terms(node: Node, scope: Scope) -> Terms | None:
    if node.operation == "constant":
        return {None: simple(node.detail)} if _is_term(node.detail) else None
    if len(node.sources) == 1:
        ((position, _),) = node.sources
        variable, column = scope.variables[position], scope.columns[position][0]
        if isinstance(variable, Listed) or (variable.size == 2 and variable.width == 1):
            return _by_level(node, position, column, scope)
        if node.operation == "variable":
            return variable.affine and {None: variable.affine[0], column: variable.affine[1]}
    if node.operation != "chain":
        return None
    total = _terms(node.operands[0], scope)
    for sign, operand in zip(node.detail, node.operands[1:], strict=True):
        if total is None or (terms := _terms(operand, scope)) is None:
            return None
        total = _linked(total, sign, terms)
    return total


def _by_level(node: Node, position: int, column: int, scope: Scope) -> Terms | None:
    """Whatever depends on one choice is linear if its values are evenly spaced, as those of a switch always are."""
    function, variable = at_point(node), scope.variables[position]
    try:
        values = [function({position: variable.value(index)}) for index in range(variable.size)]
    except UNDEFINED:
        return None
    if not all(map(_is_term, values)):
        return None
    first, step = simple(values[0]), simple(values[:2][-1]) - simple(values[0])
    return {None: first, column: step} if all(simple(v) == first + k * step for k, v in enumerate(values)) else None


def _is_term(value: object) -> bool:
    return isinstance(value, int | float) and abs(value) < LARGEST_TERM


def _linked(left: Terms, sign: str, right: Terms) -> Terms | None:
    if sign == "*" and left.keys() == {None}:
        left, right = right, left
    if sign in ("+", "-"):
        result = left | {key: left.get(key, 0) + (weight if sign == "+" else -weight) for key, weight in right.items()}
    elif right.keys() == {None} and (sign == "*" or (sign == "/" and right[None])):
        result = {key: weight * right[None] if sign == "*" else weight / right[None] for key, weight in left.items()}
    else:
        return None
    changed = right if sign in ("+", "-") else result
    return result if all(abs(result[key]) < LARGEST_TERM for key in changed) else None
