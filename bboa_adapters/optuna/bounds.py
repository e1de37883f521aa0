"""Text rules for the range that a parameter has, given the values before it."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from bboa.space.language.text import MOST_CHARACTERS
from bboa.space.variables import Listed, Variable
from bboa_adapters.values import ends, is_numeric, takes

MOST_TERMS, MOST_ROWS, KNOTS = 6, 256, 7
EXACT = 1e-10  # an error that is only rounding, as a share of the largest bound

Columns = Mapping[str, tuple[Variable, np.ndarray]]
"""For each earlier parameter, its variable and its values in some trials: numbers, or the positions of choices."""


def quoted(name: str) -> str:
    return "`" + name.replace("`", "``") + "`"


def among(name: str, choices: Iterable[Any]) -> str | None:
    """The text that a parameter is one of some choices; None if they are objects that no text can name."""
    try:
        text = json.dumps(list(choices), allow_nan=False)
    except (TypeError, ValueError):
        return None
    return None if "{" in text or len(text) > MOST_CHARACTERS / 2 else f"{quoted(name)} in {json.loads(text)!r}"


def within(name: str, declared: Variable, offered: Variable) -> list[str]:
    """The rule that keeps a declared variable to the values that the objective offers, if it has others."""
    if isinstance(listed := offered if isinstance(offered, Listed) else declared, Listed):
        shared = [level for level in listed.levels if takes(declared, level) and takes(offered, level)]
        return list(filter(None, [among(name, shared)])) if 0 < len(shared) < declared.size else []
    (low, high), (least, most) = ends(offered), ends(declared)
    return [f"{low!r} <= {quoted(name)} <= {high!r}"] if least < low or high < most else []


def bound_rules(name: str, whole: Variable, lows: np.ndarray, highs: np.ndarray, causes: Columns) -> list[str]:
    """Rules that hold the range of every trial, within the hull `whole`.

    Where the bounds would leave no value, they leave one: only a trial can show what the objective does there.
    """
    terms = dict(term for cause, (variable, column) in causes.items() for term in _terms(cause, variable, column))
    linear = [text for cause in causes if (text := quoted(cause)) in terms]
    low, high = _envelope(lows, terms, linear, -1), _envelope(highs, terms, linear, 1)
    least, most = ends(whole)
    floor = f"min({low}, {most!r})" if low else repr(least)
    rules = [low and f"{quoted(name)} >= {floor}", high and f"{quoted(name)} <= max({high}, {floor})"]
    return [rule for rule in rules if rule and len(rule) <= MOST_CHARACTERS]


def _terms(name: str, variable: Variable, column: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """What a bound may be made of, as a text and as values: an indicator of each choice; powers and hinges."""
    if isinstance(variable, Listed):
        for position in np.unique(column):
            if text := among(name, [variable.value(int(position))]):
                yield f"({text})", (column == position).astype(float)
        if not is_numeric(variable) or not np.isfinite(levels := np.array(variable.levels, float)).all():
            return
        column = levels[column.astype(int)]
    yield quoted(name), column
    yield f"{quoted(name)} ** 2", column**2
    if column.min() > 0:
        yield f"1 / max({quoted(name)}, {column.min() / 100:.1g})", 1 / column
    for knot in np.unique(np.quantile(column, np.linspace(0, 1, KNOTS + 2)[1:-1], method="lower")).tolist():
        yield f"max({quoted(name)}, {knot!r})", np.maximum(column, knot)


def _envelope(bounds: np.ndarray, terms: Mapping[str, np.ndarray], linear: list[str], side: int) -> str | None:
    """A least-squares fit of some bounds, moved to one side until it holds them all; None if it has no term.

    It is linear if that is exact, and else has the terms that forward selection picks. A trial must be left over to
    confirm them.
    """
    rows = np.unique(np.linspace(0, len(bounds) - 1, MOST_ROWS).astype(int))
    exact = EXACT * abs(bounds).max()

    def fit(chosen: list[str]) -> tuple[np.ndarray, float]:
        matrix = np.column_stack([np.ones(len(rows)), *(terms[text][rows] for text in chosen)])
        scales = np.maximum(abs(matrix).max(axis=0), 1e-300)
        weights = np.linalg.lstsq(matrix / scales, bounds[rows], rcond=None)[0]
        weights = np.where(abs(weights) > exact, weights / scales, 0)
        error = float(np.sqrt(np.mean((matrix @ weights - bounds[rows]) ** 2)))
        return weights, error if error > exact else 0

    chosen = linear if len(linear) + 1 < len(rows) and not fit(linear)[1] else []
    while len(chosen) < min(MOST_TERMS, len(rows) - 2, len(terms)) and fit(chosen)[1]:
        chosen = min(([*chosen, text] for text in terms if text not in chosen), key=lambda texts: fit(texts)[1])
    weights = [float(f"{weight:.11g}") for weight in fit(chosen)[0][1:]]
    parts = {text: int(w) if w.is_integer() else w for text, w in zip(chosen, weights, strict=True) if w}
    if not parts:
        return None
    offset = side * float(np.max(side * (bounds - sum(weight * terms[text] for text, weight in parts.items()))))
    whole = offset.is_integer() and all(isinstance(weight, int) for weight in parts.values())
    first = int(offset) if whole else float(f"{offset + side * exact:.12g}")
    return " + ".join([repr(first), *(f"{weight!r} * {text}" for text, weight in parts.items())])
