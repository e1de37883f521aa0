"""Where a study stands, in lines of text and as data."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from bboa.errors import Message, term
from bboa.estimation.table import Estimate
from bboa.evidence.evaluation import Evaluation
from bboa.sheets.columns import SheetColumns, by_column, column_labels
from bboa.space import Space
from bboa.storage.study import Study
from bboa.views import answer, words
from bboa.views.amounts import Amounts
from bboa.views.progress import progress
from bboa.views.validation import Validated


class Summary:
    """A study at one moment.

    Attributes:
        units: By the label of a variable or the name of an output, as the views take them.
        counts: A line on the evaluations, and on the points that are pending or enqueued.
    """

    def __init__(self, study: Study) -> None:
        with study.ledger.transaction():
            self.result, columns = study.result(), SheetColumns(study)
            self.pending, self.enqueued = len(study.pending), [entry.settings for entry in study.state.queue]
            self.validated = Validated.stored(study.ledger.remarks())
        labels = column_labels(self.result.space)
        self._columns = {label: column for column, label in labels.items()}
        labels |= columns.outputs
        self.units = {labels.get(column, column): unit for column, unit in columns.units.items()}
        self.amounts = Amounts(self.result, self.units)
        self.counts = f"{words.tally(self.result.history)} Pending: {self.pending}."
        if self.enqueued:
            self.counts += f" Enqueued: {len(self.enqueued)}."

    def lines(self) -> list[str]:
        return [*self.answer(), self.counts]

    def answer(self, *, list_front: bool = False) -> list[str]:
        """The best point or the front, how far it can be trusted, and what to know before acting on it."""
        if self.result.x is None:
            return []
        found = self._front(list_front) if words.has_tradeoff(self.result) else [self._best()]
        return [*found, *answer.assurance(self.amounts), *answer.cautions(self.amounts)]

    def story(self) -> list[str]:
        """`answer` and the progress, without what the result's message says."""
        result, lines = self.result, self.answer(list_front=True)
        in_message = [*result.caveats, *([] if result.feasible else answer.chance(self.amounts))]
        lines = [line for line in lines if line not in in_message]
        return [*lines, *progress(result, self.amounts), *filter(None, [words.bound_warning(result)])]

    def _best(self) -> str:
        amounts, best = self.amounts, self.amounts.best
        noun = f"{amounts.noun} " if self.result.space.cases else ""
        flaw = " (not sure to be feasible)" if answer.is_in_doubt(amounts) else " (infeasible)"
        return f"Best {noun}value {amounts.value(best)} at {self.settings(best.config.active)}" + flaw * (
            not self.result.feasible
        )

    def _front(self, in_full: bool) -> list[str]:
        result, amounts = self.result, self.amounts
        if not result.front:
            return [f"The front is empty. The least infeasible point is {self.settings(amounts.best.config.active)}"]
        size = f"Points on the front{', by their estimates' * amounts.averaged}: {len(result.front)}."
        if in_full:
            lines = [size, *(f"  {self._member(member)}" for member in result.front)]
        else:
            lines = [Message(f"{size} {term('status', 'result().front')} lists them.")]
        if len(result.front) > 1:
            lines.append(f"A balanced choice: {self._member(words.balanced(result))}")
        return lines

    def validation(self) -> list[str]:
        """The finding of the latest one."""
        return self.validated.sentences(self.amounts, self.result) if self.validated else []

    def facts(self) -> dict[str, Any]:
        """As JSON data."""
        result = self.result
        found = result.x is not None
        facts: dict[str, Any] = {
            "best": by_column(result.space, result.x) if found else None,
            "value": result.fun if found else None,
            "nfev": result.nfev,
            "pending": self.pending,
            "failed": sum(evaluation.failed for evaluation in result.history),
            "feasible": result.feasible,
            "stderr": _finite(result.stderr),
            "status": result.status.value,
            "chance": result.chance if found else None,
            "gain": _finite(result.gain),
            "gain_stderr": _finite(result.gain_stderr),
            "cost": result.cost,
            "fidelity": result.fidelity,
            "estimates": [_estimate(result.space, estimate) for estimate in result.estimates],
        }
        if result.objectives:
            front = [
                {"x": by_column(result.space, member.x), "outputs": _by_name(member.outputs)} for member in result.front
            ]
            facts |= {"objectives": result.objectives, "front": front}
        if result.limits:
            facts |= {"limits": result.limits, "confidence": result.confidence}
        if result.space.cases:
            facts["cases"] = result.cases or 0
        optional = {"enqueued": len(self.enqueued), "units": self.units, "trust": result.trust}
        if self.validated:
            facts["validation"] = self.validated._asdict() | {"current": self.validated.is_of(result)}
        return facts | {key: fact for key, fact in optional.items() if fact}

    def settings(self, by_label: Mapping[str, Any]) -> str:
        return ", ".join(
            f"{self._columns.get(label, label)}={self.amounts.with_unit(label, str(value))}"
            for label, value in by_label.items()
        )

    def _member(self, point: Evaluation) -> str:
        outputs = (f"{name}={self.amounts.value(point, k)}" for k, name in enumerate(self.amounts.names))
        return f"{', '.join(outputs)} at {self.settings(point.config.active)}"


def _estimate(space: Space, estimate: Estimate) -> dict[str, Any]:
    return {
        "x": by_column(space, estimate.x),
        "value": _finite(estimate.value),
        "stderr": _finite(estimate.stderr),
        "outputs": _by_name(estimate.outputs),
        "errors": _by_name(estimate.errors),
        **{
            name: getattr(estimate, name) for name in ("runs", "failures", "chance", "feasible", "censored", "fidelity")
        },
    }


def _by_name(numbers: Mapping[str, float]) -> dict[str, float | None]:
    return {name: _finite(number) for name, number in numbers.items()}


def _finite(number: float | None) -> float | None:
    """JSON has no NaN."""
    return number if number is not None and math.isfinite(number) else None
