"""Text rules for the range that a parameter has, given its parents: the parameters suggested before it."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from bboa.space.configuration import takes
from bboa.space.language.text import MOST_CHARACTERS
from bboa.space.variables import Listed, Variable
from bboa_adapters.values import ends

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


def bound_rules(name: str, whole: Variable, bounds: np.ndarray, parents: Mapping[str, np.ndarray]) -> list[str]:
    """A rule for each side of N trials' `bounds` (N, 2) that is linear in the values of their `parents` (N,).

    The rules always leave at least one value of the hull `whole`, since the objective may bend a bound there.
    """
    (least, most), low, high = ends(whole), _line(bounds[:, 0], parents, -1), _line(bounds[:, 1], parents, 1)
    floor = f"min({low}, {most!r})" if low else repr(least)
    rules = [low and f"{quoted(name)} >= {floor}", high and f"{quoted(name)} <= max({high}, {floor})"]
    return [rule for rule in rules if rule and len(rule) <= MOST_CHARACTERS]


def _line(bounds: np.ndarray, parents: Mapping[str, np.ndarray], side: int) -> str | None:
    """The text of b = w0 + w · parents, if least squares fits every bound exactly; one parent is tried before all.

    The rows must outnumber the weights, so that a trial confirms the fit. `side` is -1 for a lower bound, else 1.
    """
    for names in [*([name] for name in parents), list(parents)] if np.ptp(bounds) else ():
        rows = np.column_stack([np.ones(len(bounds)), *map(parents.__getitem__, names)])
        weights, _, rank, _ = np.linalg.lstsq(rows, bounds, rcond=None)
        weights = weights.round(DIGITS)
        slack = 10.0**-DIGITS * abs(bounds).max()
        if abs(rows @ weights - bounds).max() <= slack and len(np.unique(rows, axis=0)) > rank == len(weights):
            weights[0] += 2 * side * slack * (weights % 1).any()  # rounding must not shut a trial out
            offset, *slopes = (int(weight) if weight.is_integer() else weight for weight in weights.tolist())
            terms = (f"{slope!r} * {quoted(name)}" for name, slope in zip(names, slopes, strict=True) if slope)
            return " + ".join([repr(offset), *terms])
    return None
