"""Numbers for people: with their units, and each mean with its error and no more digits than that allows."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from bboa.evidence.evaluation import Evaluation
from bboa.formats.markup import shown
from bboa.result import Result
from bboa.views.estimates import Estimates


class Amounts:
    """Writes the values of one result.

    Args:
        units: By the label of a variable, or by the name of an objective. One without a name is "value".

    Attributes:
        names: Those of the objectives.
    """

    def __init__(self, result: Result, units: Mapping[str, str] | None = None) -> None:
        self.estimates, self._units = Estimates(result), units or {}
        self.names = list(result.objectives or ["value"])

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
        if not self.estimates.averaged:
            return shown(point.vector[objective], digits)
        return with_error(point.vector[objective], self.estimates.error(point.point, objective))


def with_error(mean: float, error: float) -> str:
    """The error to two digits, and the mean to the same place; to three digits if its error is not known."""
    if not 0 < error < math.inf or not math.isfinite(mean):
        return shown(mean, 3 if math.isnan(error) else 6)
    place = 1 - math.floor(math.log10(float(f"{error:.1e}")))
    if not -6 < place < 8:
        return f"{shown(mean, max(2, min(10, place + 1 + int(math.log10(abs(mean) or 1)))))} ± {error:.2g}"
    return " ± ".join(f"{round(number, place) + 0:.{max(place, 0)}f}" for number in (mean, error))
