"""Rules that bboa can read, in parts that are checked on arrays. A linear part also gives a row."""

from __future__ import annotations

import functools
import math
import numbers
import operator
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from bboa.space.language import text
from bboa.space.language.formula import Columns, Formula, Node
from bboa.space.space import Space
from bboa.space.variables import Listed, Permutation, Variable

EQUALITY_TOLERANCE = 1e-9
ROUNDING = 1e-14  # of the size of a linear rule's terms, so that 0.1 + 0.2 <= 0.3
LARGEST_TERM = 1e15  # beyond it, a row's doubles lose whole units

Terms = dict[int | None, Fraction]
"""A linear expression: the weight of each variable by position, and the constant under None."""


@dataclass(frozen=True)
class Row:
    """low <= weights · point <= high, in lattice coordinates."""

    weights: tuple[Fraction, ...]
    low: float
    high: float

    @property
    def normal(self) -> list[int]:
        """The weights as whole numbers."""
        unit = math.lcm(*(weight.denominator for weight in self.weights))
        return [int(weight * unit) for weight in self.weights]


class Clause:
    """One of the things that a rule joins with `and`.

    Attributes:
        guards: The conditional variables that the whole rule names. Where one of them is inactive, the clause holds.
        positions: All variables that it depends on, each after those that decide whether it is active.
        row: The same in lattice coordinates, if it is linear there.
    """

    def __init__(self, space: Space, node: Node, named: frozenset[int], row: Row | None) -> None:
        self._space, self.formula = space, Formula(node, space.scope)
        self.guards = frozenset(position for position in named if position in space.conditions.of)
        self.positions = space.conditions.lineage(self.formula.positions | self.guards)
        self.row = None if self.guards else row

    def mask(self, columns: Columns) -> np.ndarray:
        active = self._space.conditions.masks(columns, self.guards)
        return functools.reduce(operator.or_, (~active[i] for i in self.guards), self.formula.mask(columns))


def text_clauses(space: Space, rule: str) -> Iterator[Clause]:
    whole = text.parse(rule, space.scope, "The rule")
    named, left = frozenset(position for position, _ in whole.sources), [whole]
    while left:
        if (node := left.pop()).operation == "and":
            left += reversed(node.operands)
            continue
        terms = _difference(space, node)
        if terms is None:
            yield Clause(space, node, named, None)
            continue
        relation, exact = node.operation, all(side.kinds == text.WHOLE for side in node.operands)
        fractional = any("real" in text.variable(space.scope, i).kinds for i in terms if i is not None)
        if rounded := fractional and any(side.operation == "chain" for side in node.operands):
            fine = any(space.variables[i].continuous for i in terms if i is not None)
            node = _rounded(space, terms, relation, EQUALITY_TOLERANCE * (fine and relation in ("==", "!=")))
        yield Clause(space, node, named, None if relation == "!=" else _row(space, terms, relation, exact or rounded))


def matrix_clauses(space: Space, matrix: np.ndarray, low: np.ndarray, high: np.ndarray) -> Iterator[Clause]:
    """low <= matrix @ values <= high."""
    for weights, least, most in zip(matrix.tolist(), *np.broadcast_arrays(low, high, matrix[:, 0])[:2], strict=True):
        terms: Terms = {position: Fraction(weight) for position, weight in enumerate(weights) if weight}
        for relation, bound in [("==", most)] if least == most else [(">=", least), ("<=", most)]:
            if math.isfinite(bound):
                shifted = terms | {None: -Fraction(float(bound))}
                node = _rounded(space, shifted, relation, EQUALITY_TOLERANCE * (least == most))
                yield Clause(space, node, frozenset(np.flatnonzero(weights).tolist()), None)


def lattice_line(space: Space, weights: Mapping[Any, Fraction]) -> tuple[tuple[Fraction, ...], Fraction] | None:
    """A weighted sum of the values as a weight for each lattice column and a constant; None if it is not linear so."""
    slopes, offset = [Fraction(0)] * len(space.lower), weights.get(None, Fraction(0))
    for position, weight in weights.items():
        if position is not None and weight:
            variable = space.variables[position]
            if variable.affine is None or variable.when is not None:
                return None
            slopes[space.columns[position][0]] = weight * variable.affine[1]
            offset += weight * variable.affine[0]
    return tuple(slopes), offset


def is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and math.isfinite(value)


def has_numbers(variable: Variable) -> bool:
    return (
        all(map(is_number, variable.levels)) if isinstance(variable, Listed) else not isinstance(variable, Permutation)
    )


def simple(number: float) -> Fraction:
    """The simple fraction that a float stands for: a third for 0.333..."""
    fraction = Fraction(number).limit_denominator(10**6)
    return fraction if math.isclose(fraction, number, rel_tol=1e-11) else Fraction(f"{number:.12g}")


def _difference(space: Space, node: Node) -> Terms | None:
    """The left side of a comparison minus the right one, if both are linear."""
    if node.operation not in ("<", "<=", ">", ">=", "==", "!="):
        return None
    left, right = (_terms(space, side) for side in node.operands)
    return None if left is None or right is None else _linked(left, "-", right)


def _terms(space: Space, node: Node) -> Terms | None:
    if node.operation == "constant":
        if not (isinstance(node.detail, int | float) and abs(node.detail) < LARGEST_TERM):
            return None
        fraction = simple(node.detail)
        return {None: fraction if float(fraction) == node.detail else Fraction(repr(node.detail))}
    if node.operation == "variable":
        return {node.detail[0]: Fraction(1)} if has_numbers(space.variables[node.detail[0]]) else None
    if node.operation != "chain":
        return None
    total = _terms(space, node.operands[0])
    for sign, operand in zip(node.detail, node.operands[1:], strict=True):
        if total is None or (terms := _terms(space, operand)) is None:
            return None
        total = _linked(total, sign, terms)
    return total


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


def _row(space: Space, terms: Terms, relation: str, exact: bool) -> Row | None:
    """`terms` in that relation to 0. Where rounding decides a tie, the row keeps the points on the boundary."""
    line = lattice_line(space, terms)
    if line is None or not any(line[0]):
        return None
    weights, offset = line
    gap = Fraction(1, math.lcm(*(number.denominator for number in (*weights, offset))))
    gap *= exact and relation in ("<", ">")
    low = -math.inf if relation[0] == "<" else float(gap - offset)
    return Row(weights, low, math.inf if relation[0] == ">" else float(-gap - offset))


def _rounded(space: Space, terms: Terms, relation: str, tolerance: float) -> Node:
    """`terms` in that relation to 0, where a sum that is 0 but for rounding counts as 0."""

    def total(parts: list[Node]) -> Node:
        return text.chain([text.constant(0.0), *parts], "+" * len(parts))

    products = [
        text.chain([text.constant(float(weight)), text.variable(space.scope, position)], "*")
        for position, weight in terms.items()
        if position is not None
    ]
    size = total([text.applied("abs", product) for product in products])
    slack = text.chain([size, text.constant(ROUNDING), text.constant(float(tolerance))], "*+")
    excess = total([*products, text.constant(float(terms.get(None, 0)))])
    if relation in ("==", "!="):
        return text.applied("<=" if relation == "==" else ">", text.applied("abs", excess), slack)
    return text.applied(
        relation, excess, slack if relation in ("<=", ">") else text.chain([text.constant(-1), slack], "*")
    )
