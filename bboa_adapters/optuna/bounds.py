"""Text rules for the range that a parameter has, given the values before it."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from bboa.space.language.text import MOST_CHARACTERS
from bboa.space.variables import Listed, Variable
from bboa_adapters.values import ends, takes

DIGITS = 9  # to which a weight is rounded, and a bound has to agree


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


def bound_rules(name: str, whole: Variable, bounds: np.ndarray, causes: Mapping[str, np.ndarray]) -> list[str]:
    """Rules for those of some trials' bounds, of shape (N, 2), that are linear in earlier values.

    Where the lines would leave no value in the hull `whole`, they leave one: only a trial shows what is there.
    """
    (least, most), low, high = ends(whole), _line(bounds[:, 0], causes, -1), _line(bounds[:, 1], causes, 1)
    floor = f"min({low}, {most!r})" if low else repr(least)
    rules = [low and f"{quoted(name)} >= {floor}", high and f"{quoted(name)} <= max({high}, {floor})"]
    return [rule for rule in rules if rule and len(rule) <= MOST_CHARACTERS]


def _line(bounds: np.ndarray, causes: Mapping[str, np.ndarray], side: int) -> str | None:
    """The line through all bounds, in one cause or else in all. Some trial must be left over to confirm it."""
    for names in [*([name] for name in causes), list(causes)] if np.ptp(bounds) else ():
        rows = np.column_stack([np.ones(len(bounds)), *map(causes.__getitem__, names)])
        weights, _, rank, _ = np.linalg.lstsq(rows, bounds, rcond=None)
        weights = weights.round(DIGITS)
        slack = 10.0**-DIGITS * abs(bounds).max()
        if abs(rows @ weights - bounds).max() <= slack and len(np.unique(rows, axis=0)) > rank == len(weights):
            weights[0] += 2 * side * slack * (weights % 1).any()  # rounding must not shut a trial out
            offset, *slopes = (int(weight) if weight.is_integer() else weight for weight in weights.tolist())
            terms = (f"{slope!r} * {quoted(name)}" for name, slope in zip(names, slopes, strict=True) if slope)
            return " + ".join([repr(offset), *terms])
    return None
