"""Numbers for people: with their units, and each mean with its error and no more digits than that allows."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from bboa.evidence.evaluation import Evaluation
from bboa.formats.markup import shown
from bboa.result import Result
from bboa.space.configuration import Configuration


class Amounts:
    """Writes the values of one result.

    Args:
        units: By the label of a variable, or by the name of an objective. One without a name is "value".

    Attributes:
        names: Those of the objectives.
        averaged: Whether a point's value is a mean of several evaluations.
    """

    def __init__(self, result: Result, units: Mapping[str, str] | None = None) -> None:
        self._result, self._units = result, units or {}
        self.names, self.averaged = list(result.objectives or ["value"]), result.stderr is not None

    def heading(self, name: str) -> str:
        return f"{name} ({self._units[name]})" if name in self._units else name

    def with_unit(self, name: str, text: str) -> str:
        unit = self._units.get(name, "")
        if unit in tuple("$€£¥") and text[:1].isdigit():
            return unit + text
        return text + " " * (unit not in ("", "%")) + unit

    def setting(self, label: str, value: Any) -> str:
        return self.with_unit(label, shown(value) or str(value))

    def value(self, point: Evaluation, objective: int = 0, digits: int = 10) -> str:
        """With its unit."""
        return self.with_unit(self.names[objective], self.number(point, objective, digits))

    def number(self, point: Evaluation, objective: int = 0, digits: int = 10) -> str:
        """`point` holds one point's value or means, as a member of the front does."""
        if not self.averaged:
            return shown(point.vector[objective], digits)
        return with_error(point.vector[objective], self.error(point, objective))

    def count(self, point: Evaluation) -> int:
        """How many complete evaluations it has had."""
        history = self._result.lessons.history
        return len(history.answers[history.rows[point.point]])

    def error(self, point: Evaluation, objective: int) -> float:
        """The standard error of a mean, from the scatter of all points that were repeated; NaN if none was."""
        result, history = self._result, self._result.lessons.history
        if not objective and result.stderr is not None and point.point == best_of(result).point:
            return result.stderr
        repeats = (history.counts - 1).sum()
        scatter = math.hypot(*np.minimum(history.output_scatters[:, objective], 1e150))
        return scatter / math.sqrt(repeats * self.count(point)) if repeats else math.nan


def best_of(result: Result) -> Evaluation:
    """The answer, which must exist, with its means where it has any."""
    if result.front:
        return result.front[0]
    history = result.lessons.history
    return history.summary(history.rows[Configuration.read(result.space, result.x).point])


def with_error(mean: float, error: float) -> str:
    """The error to two digits, and the mean to the same place."""
    if not 0 < error < math.inf or not math.isfinite(mean):
        return shown(mean, 6)
    place = 1 - math.floor(math.log10(float(f"{error:.1e}")))
    if not -6 < place < 8:
        return f"{shown(mean, max(2, min(10, place + 1 + int(math.log10(abs(mean) or 1)))))} ± {error:.2g}"
    return " ± ".join(f"{round(number, place) + 0:.{max(place, 0)}f}" for number in (mean, error))
