"""How the range of a parameter depends on the values before it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from bboa import Integer
from bboa.space.variables import Listed, Variable
from bboa_adapters.optuna.tree import Example, Outdated, Tree, grow

DIGITS = 9  # to which a weight is rounded, and a bound has to agree


class Line(NamedTuple):
    offset: float
    weights: dict[str, float]

    def at(self, codes: Mapping[str, Any]) -> float:
        return self.offset + sum(weight * codes[name] for name, weight in self.weights.items())


@dataclass
class Sliding:
    """A range whose ends are linear in other parameters, as in `suggest_int("high", low + 1, 60)`."""

    pattern: Any
    low: Line
    high: Line

    def predict(self, codes: Mapping[str, Any]) -> Variable | None:
        if not codes.keys() >= {*self.low.weights, *self.high.weights}:
            return None
        low, high = (line.at(codes) for line in (self.low, self.high))
        if isinstance(self.pattern, Integer):
            low, high = round(low), round(high)
        return None if low > high or (self.pattern.log and low <= 0) else replace(self.pattern, low=low, high=high)


def learn_range(examples: Sequence[Example], causes: Mapping[str, Variable]) -> tuple[Tree | Sliding, list[Variable]]:
    """What predicts the labels, and those labels that no edit has outdated."""
    while True:
        try:
            return _sliding(examples, causes) or grow(examples, causes), [example.label for example in examples]
        except Outdated as edit:
            old = [example.label for example in edit.examples]
            examples = [example for example in examples if example.number >= edit.since or example.label not in old]


def place(variable: Any) -> tuple[float, ...]:
    return (variable.last, 0, 0) if isinstance(variable, Listed) else (variable.low, variable.high, variable.step or 0)


def alike(first: Any, second: Any) -> bool:
    """Whether two ranges are the same, but for rounding."""
    if first is second or first == second:
        return True
    continuous = first is not None and first.continuous and second.continuous
    return continuous and _close(np.array(place(first)), np.array(place(second)))


def _sliding(examples: Sequence[Example], causes: Mapping[str, Variable]) -> Sliding | None:
    pattern = examples[-1].label
    steps = {(type(e.label), getattr(e.label, "step", 0)) for e in examples}
    if len(steps) > 1 or steps.pop()[1] != (1 if isinstance(pattern, Integer) else None):
        return None
    if all(example.label == pattern for example in examples):
        return None
    names = [name for name, cause in causes.items() if cause.ordered and all(name in e.codes for e in examples)]
    low, high = (_line(examples, names, np.array([e.place[end] for e in examples], float)) for end in (0, 1))
    if low is None or high is None:
        return None
    law = Sliding(pattern, low, high)
    return law if all(alike(law.predict(example.codes), example.label) for example in examples) else None


def _line(examples: Sequence[Example], names: list[str], ends: np.ndarray) -> Line | None:
    """A line through all ends, in no parameter, in one, or in all. Some example must be left over to confirm it."""
    for chosen in [[], *([name] for name in names), names]:
        rows = np.array([[1, *(example.codes[name] for name in chosen)] for example in examples], float)
        weights, _, rank, _ = np.linalg.lstsq(rows, ends, rcond=None)
        weights = weights.round(DIGITS) if chosen else ends[:1]
        confirmed = not chosen or len(np.unique(rows, axis=0)) > rank == len(weights)
        if confirmed and _close(rows @ weights, ends):
            offset, *slopes = (int(weight) if weight.is_integer() else weight for weight in weights.tolist())
            return Line(offset, {name: slope for name, slope in zip(chosen, slopes, strict=True) if slope})
    return None


def _close(first: np.ndarray, second: np.ndarray) -> bool:
    return bool(abs(first - second).max() <= 10.0**-DIGITS * abs(second).max())
