"""Numbers for people: with their units, and each mean with its error and no more digits than that allows."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

from bboa.evidence.evaluation import Evaluation
from bboa.formats.markup import shown
from bboa.result import Result
from bboa.views import course
from bboa.views.terms import PLAIN, Terms

SUMMARIES = {"mean": "mean", "geometric": "geometric mean", "worst": "worst-case"}
BETTER = {"min": "less is better", "max": "more is better"}


class Amounts:
    """Writes the values of one result.

    Args:
        units: By the label of a variable, or by the name of an objective. One without a name is "value".

    Attributes:
        names: Those of the objectives.
        averaged: Whether a setting's value rests on several runs, and so has an error.
        noun: What kind of value that is, to go before an objective's name; empty if it is not averaged.
    """

    def __init__(self, result: Result, units: Mapping[str, str] | None = None, terms: Terms = PLAIN) -> None:
        self.result, self._units, self.terms = result, units or {}, terms
        self.names = list(result.objectives or ["value"])
        self.averaged = result.noisy or result.space.cases is not None
        self.noun = SUMMARIES[result.space.cases.summary] if result.space.cases else "mean" * self.averaged

    @cached_property
    def best(self) -> Evaluation:
        """The answer, which must exist, with its estimates in place of one run's results."""
        result = self.result
        return result.front[0] if result.front else result.table.evaluation(result.order[0])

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
        """`point` holds one setting's estimates, as a member of the front does."""
        if self.result.space.cap and self.never_finished(point):
            return f"over {shown(self.result.space.cap.cutoff)}"
        if not self.averaged:
            return shown(point.vector[objective], digits)
        if len(self.names) == 1 and point is self.best:  # the result has it, so no model need be fitted again
            return with_error(point.value, self.result.stderr or 0.0)
        return with_error(point.vector[objective], self.result.table.errors[self.result.row_of(point.point), objective])

    def reading(self, point: Evaluation, name: str) -> str:
        """A setting's estimate of an output that a limit names, without its unit; empty if it was not measured."""
        if name in self.names:
            return self.number(point, self.names.index(name), 6)
        estimate = self.result.estimate_at(point.point)
        return with_error(estimate.outputs[name], estimate.errors[name])

    def never_finished(self, point: Evaluation) -> bool:
        """Whether a setting's value is only the penalty for a time-out."""
        return bool(self.result.space.cap) and course.never_finished(self.result, self.result.row_of(point.point))


def of_run(run: Evaluation, objective: int = 0, digits: int = 6) -> str:
    """What one run gave. If it was ended at its cap, that is only a bound."""
    if run.failed or run.stopped_at is not None:
        return "failed" if run.failed else "cut short"
    return "≥ " * (run.censored or run.timed_out) + shown(run.vector[objective], digits)


def chance_in_words(chance: float) -> str:
    """It is rounded down, so that one short of the confidence never reads as enough."""
    return "over 99%" if chance > 0.99 else "under 1%" if chance < 0.01 else f"{math.floor(100 * chance + 1e-9)}%"


def within_range(number: float, width: float) -> str:
    """A prediction, with no more digits than the width of its interval allows."""
    return with_error(number, width).partition(" ±")[0]


def with_error(mean: float, error: float) -> str:
    """The error to two digits, and the mean to the same place; to three digits if its error is not known."""
    if not 0 < error < math.inf or not math.isfinite(mean):
        return shown(mean, 3 if math.isnan(error) else 6)
    place = 1 - math.floor(math.log10(float(f"{error:.1e}")))
    if not -6 < place < 8:
        return f"{shown(mean, max(2, min(10, place + 1 + int(math.log10(abs(mean) or 1)))))} ± {error:.2g}"
    return " ± ".join(f"{round(number, place) + 0:.{max(place, 0)}f}" for number in (mean, error))
