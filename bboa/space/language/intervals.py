"""Whether a comparison can still hold while some of its variables are open, by interval arithmetic."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from bboa.space.language.formula import COMPARISONS, Node, NotNumbers, Scope, on_arrays
from bboa.space.variables import WIDEST

MOST_VALUES = 4096  # of one variable, that are tried to find the range of whatever depends on it alone

Placed = Mapping[int, np.ndarray]
"""The coordinates of the lattice columns that are not open."""
Interval = Callable[[Placed], tuple[Any, Any]]


def possibility(node: Node, scope: Scope) -> Callable[[Placed], np.ndarray] | None:
    """A test that is False only where no values of the open variables make the node true; None if there is none."""
    if (relation := node.operation) not in ("<", "<=", ">", ">=", "=="):
        return None
    try:
        sides = [_interval(operand, scope) for operand in node.operands]
    except NotNumbers:
        return None

    def possible(placed: Placed) -> np.ndarray:
        with np.errstate(all="ignore"):
            (low, high), (least, most), *slacks = (side(placed) for side in sides)
            slack = slacks[0][1] if slacks else 0
            above, below = low - most > slack, least - high > slack
        return np.logical_not((above & (relation[0] != ">")) | (below & (relation[0] != "<")))

    return possible


def _interval(node: Node, scope: Scope) -> Interval:
    if node.peak >= WIDEST:  # doubles would not hold it exactly
        raise NotNumbers
    if not node.sources:
        value = 1.0 * on_arrays(node, scope)({})[0]
        return lambda _: (value, value)
    if len(node.sources) == 1 and (interval := _of_one_variable(node, scope)):
        return interval
    signs = node.detail if node.operation == "chain" else ["abs"] * (node.operation == "abs")
    links = zip(signs, node.operands[-len(signs) :], strict=False)
    if not signs or not all(sign in ("+", "-", "*", "abs") or _is_power(sign, right) for sign, right in links):
        raise NotNumbers
    first, *others = (_interval(operand, scope) for operand in node.operands)

    def combined(placed: Placed) -> tuple[Any, Any]:
        low, high = first(placed)
        for sign, (least, most) in zip(signs, [other(placed) for other in others] or [(0, 0)], strict=True):
            if sign in ("+", "-"):
                low, high = (low + least, high + most) if sign == "+" else (low - most, high - least)
                continue
            if sign == "*":
                corners = [low * least, low * most, high * least, high * most]
            else:
                ends = (low, high, np.clip(0.0, low, high))
                corners = [abs(end) if sign == "abs" else np.float_power(end, least) for end in ends]
            low, high = functools.reduce(np.minimum, corners), functools.reduce(np.maximum, corners)
        return low, high

    return combined


def _is_power(sign: str, exponent: Node) -> bool:
    return (
        sign == "**" and exponent.operation == "constant" and isinstance(exponent.detail, int) and exponent.detail > 0
    )


def _of_one_variable(node: Node, scope: Scope) -> Interval | None:
    """The value itself once the variable is placed, and until then its range, if that is easy to know."""
    ((position, _),) = node.sources
    variable, own = scope.variables[position], scope.columns[position]
    if len(own) > 1:
        raise NotNumbers
    values = on_arrays(node, scope)
    if node.operation in (*COMPARISONS, "in", "not"):
        reached = np.array([0.0, 1.0])
    elif node.operation == "variable" or variable.size <= MOST_VALUES:
        every = range(variable.first, variable.last + 1)
        listed = variable.size <= MOST_VALUES or not (variable.affine or variable.continuous)
        with np.errstate(all="ignore"):
            reached = 1.0 * values({own[0]: np.array(every if listed else [every[0], every[-1]])})[0]
    else:
        return None
    ends = np.fmin.reduce(reached), np.fmax.reduce(reached)
    return lambda placed: (1.0 * values(placed)[0],) * 2 if own[0] in placed else ends
