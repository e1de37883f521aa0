"""A validation as a study keeps it, in sentences and as a section of the report."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bboa.evidence.evaluation import Evaluation
from bboa.formats.markup import paragraph, shown
from bboa.result import Result
from bboa.running.validation import Validation
from bboa.views import words
from bboa.views.amounts import Amounts, chance_in_words, with_error
from bboa.views.drawing import BLUE, GREY, LARGEST, RED, fitted, new_figure
from bboa.views.page import captioned, heading, table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LEAD = "Validation: in"
WIDE = 100  # the ratio of values from which the figure has log scales


class Validated(NamedTuple):
    """Plain data, with None for a number that is not known. The first five are as in `Validation`.

    Attributes:
        timeouts, failures: How many the "answer" and the "start" had.
        pairs: Each run's case, with the answer's value and the start's. A time-out has its penalty.
    """

    fun: float | None
    stderr: float | None
    gain: float | None
    gain_stderr: float | None
    chance: float
    start_fun: float | None
    shown: bool
    x: dict[str, Any]
    start: dict[str, Any] | None
    has_limits: bool
    cutoff: float | None
    timeouts: dict[str, int]
    failures: dict[str, int]
    pairs: list[list[Any]]

    @classmethod
    def of(cls, found: Validation) -> Validated:
        first, sides = found.runs[0], {"answer": found.runs, "start": found.start_runs}
        space, starts = first.space, found.start_runs or [None] * len(found.runs)
        cases = [run.values[space.case_position] if space.cases else k for k, run in enumerate(found.runs, 1)]
        return cls(
            _known(found.fun),
            _known(found.stderr),
            _known(found.gain),
            _known(found.gain_stderr),
            float(found.chance),
            _known(found.start_fun),
            bool(found.shown),
            x=_settings(first),
            start=_settings(found.start_runs[0]) if found.start_runs else None,
            has_limits=any(run.limits or run.constraints for run in found.runs),
            cutoff=space.cap.cutoff if space.cap else None,
            timeouts={whose: sum(run.timed_out for run in runs) for whose, runs in sides.items()},
            failures={whose: sum(not run.ended for run in runs) for whose, runs in sides.items()},
            pairs=[[case, _value(a), _value(b)] for case, a, b in zip(cases, found.runs, starts, strict=True)],
        )

    @classmethod
    def stored(cls, remarks: Mapping[str, Any]) -> Validated | None:
        return cls(**remarks["validation"]) if "validation" in remarks else None

    def is_of(self, result: Result) -> bool:
        """Whether the setting that was validated is still the answer."""
        return bool(result.runs) and _settings(result.runs[0]) == self.x

    def sentences(self, amounts: Amounts, result: Result) -> list[str]:
        def amount(value: float | None, error: float | None = 0.0) -> str:
            text = "no value" if value is None else with_error(value, math.nan if error is None else error)
            return text if value is None else amounts.with_unit(amounts.names[0], text)

        whose = "the answer" if self.is_of(result) else "an earlier answer"
        start = f", and the start {amount(self.start_fun, None)}" * (self.start not in (None, self.x))
        runs = words.counted(len(self.pairs), "fresh run")
        lines = [f"{LEAD} {runs}, {whose} gave {amount(self.fun, self.stderr)}{start}."]
        if self.start is None:
            lines.append("No gain can be stated, since the study was given no start.")
        elif self.start == self.x:
            lines.append("No gain is shown: the answer is the start.")
        else:
            lines.append(self._verdict(amount(self.gain, self.gain_stderr)))
        if self.has_limits:
            lines.append(f"The chance that it keeps the limits is {chance_in_words(self.chance)}.")
        if self.cutoff:
            lines.append(f"Time-outs at {shown(self.cutoff)}: {self._counts(self.timeouts)}.")
        if any(self.failures.values()):
            lines.append(f"Failed runs, which are left out of these figures: {self._counts(self.failures)}.")
        return lines

    def _verdict(self, gain: str) -> str:
        if self.gain is None:
            return "No gain is shown: the answer and the start have no case in common on which both ran."
        if self.shown:
            return f"The gain is {gain}" + (f", or {self.gain / abs(self.start_fun):.0%}." if self.start_fun else ".")
        if self.gain_stderr is not None and self.gain < -2 * self.gain_stderr:
            return f"No gain is shown: it is {gain}, so the start did better."
        return f"No gain is shown: it is {gain}, which may be chance."

    def _counts(self, counts: dict[str, int]) -> str:
        return ", ".join(f"{counts[whose]} for the {whose}" for whose in ["answer", "start"][: 1 + bool(self.start)])


def section(validated: Validated | None, amounts: Amounts, result: Result) -> Iterator[str]:
    if validated is None:
        return
    space, name = result.space, amounts.heading(amounts.names[0])
    yield heading("Validation")
    yield paragraph(" ".join(validated.sentences(amounts, result)).replace(LEAD, "In", 1))
    both = np.array([pair[1:] for pair in validated.pairs if None not in pair[1:]], float)
    if len(both) and validated.start != validated.x:
        side = "above" if result.maximize else "below"
        caption = (
            f"Each dot is one fresh {'case' if space.cases else 'pair of runs'}. The answer did better {side} the line."
        )
        yield captioned(_draw(np.clip(both, -LARGEST, LARGEST), name, result), caption)
    label = space.labels[space.case_position] if space.cases else "run"
    sides = ["the answer", "the start"][: 1 + bool(validated.start)]
    rows = (
        [case, *("failed" if v is None else shown(v, 6) for v in values[: len(sides)])]
        for case, *values in validated.pairs
    )
    yield table([label, *(f"{name}, {whose}" for whose in sides)], rows, "data sortable")


def _draw(pairs: np.ndarray, name: str, result: Result) -> Figure:
    figure = new_figure(4.6, 4.2)
    axes, low, high = figure.subplots(), pairs.min(), pairs.max()
    if 0 < WIDE * low < high:
        axes.set(xscale="log", yscale="log")
        axes.tick_params(which="minor", labelbottom=False, labelleft=False)
    axes.plot([low, high], [low, high], color=GREY, linestyle="--", zorder=1)
    axes.scatter(pairs[:, 1], pairs[:, 0], s=22, color=BLUE, zorder=2)
    cap = result.space.cap
    if cap and high == cap.penalty * cap.cutoff:
        axes.axhline(high, color=RED, linewidth=0.8, label="time-out")
        axes.axvline(high, color=RED, linewidth=0.8)
        figure.legend(loc="outside lower center", frameon=False)
    axes.set(xlabel=f"{fitted(name)}, the start", ylabel=f"{fitted(name)}, the answer")
    return figure


def _settings(run: Evaluation) -> dict[str, Any]:
    """By label, as they come back from JSON."""
    labels = (label for label, variable in zip(run.space.labels, run.space.variables, strict=True) if variable.width)
    active = run.config.active
    return json.loads(json.dumps({label: active[label] for label in labels if label in active}))


def _value(run: Evaluation | None) -> float | None:
    return float(run.counted[0]) if run and run.ended else None


def _known(number: float | None) -> float | None:
    return float(number) if number is not None and math.isfinite(number) else None
