"""Whether a comparison can still hold while some of its variables are open, by interval arithmetic."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from bboa.space.language.formula import Formula, Node, Scope
from bboa.space.variables import WIDEST, Integer

Interval = tuple[Any, Any]


def has_intervals(formula: Formula, scope: Scope) -> bool:
    """Whether it compares sums, products and constant powers of integers, which doubles hold exactly."""

    def supported(node: Node) -> bool:
        if node.operation == "chain":
            links = zip(node.detail, node.operands[1:], strict=True)
            signs = all(sign in ("+", "-", "*") or (sign == "**" and _is_count(right)) for sign, right in links)
            return signs and node.peak < WIDEST and all(map(supported, node.operands))
        whole = node.operation == "variable" and isinstance(scope.variables[node.detail[0]], Integer)
        return node.peak < WIDEST and (whole or (node.operation == "constant" and isinstance(node.detail, int | float)))

    return formula.node.operation in ("<", "<=", ">", ">=", "==") and all(map(supported, formula.node.operands))


def possible(formula: Formula, scope: Scope, columns: Mapping[int, np.ndarray]) -> np.ndarray:
    """False only where no values of the variables that `columns` lacks can make it true."""
    with np.errstate(all="ignore"):
        (low, high), (least, most) = (_interval(side, scope, columns) for side in formula.node.operands)
    relation = formula.node.operation
    return np.logical_not(((low > most) & (relation[0] != ">")) | ((high < least) & (relation[0] != "<")))


def _is_count(node: Node) -> bool:
    return node.operation == "constant" and isinstance(node.detail, int) and node.detail > 0


def _interval(node: Node, scope: Scope, columns: Mapping[int, np.ndarray]) -> Interval:
    if node.operation == "constant":
        return float(node.detail), float(node.detail)
    if node.operation == "variable":
        variable, column = scope.variables[node.detail[0]], scope.columns[node.detail[0]][0]
        ends = [columns[column]] * 2 if column in columns else [variable.first, variable.last]
        return 1.0 * variable.value(ends[0]), 1.0 * variable.value(ends[1])
    low, high = _interval(node.operands[0], scope, columns)
    for sign, operand in zip(node.detail, node.operands[1:], strict=True):
        least, most = _interval(operand, scope, columns)
        if sign in ("+", "-"):
            low, high = (low + least, high + most) if sign == "+" else (low - most, high - least)
            continue
        if sign == "*":
            corners = [low * least, low * most, high * least, high * most]
        else:
            corners = [np.float_power(end, least) for end in (low, high, np.clip(0.0, low, high))]
        low, high = functools.reduce(np.minimum, corners), functools.reduce(np.maximum, corners)
    return low, high
