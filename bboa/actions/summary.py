"""Where a study stands, in lines of text and as data."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from bboa.errors import Message, term
from bboa.evidence.evaluation import Evaluation
from bboa.sheets.columns import SheetColumns, by_column, column_labels
from bboa.storage.study import Study
from bboa.views import words
from bboa.views.amounts import Amounts
from bboa.views.validation import Validated


class Summary:
    """A study at one moment.

    Attributes:
        units: By the label of a variable or the name of an objective, as the views take them.
        counts: A line on the evaluations, and on the points that are pending or enqueued.
    """

    def __init__(self, study: Study) -> None:
        with study.ledger.transaction():
            self.result, columns = study.result(), SheetColumns(study)
            self.pending, self.enqueued = len(study.pending), [entry.settings for entry in study.state.queue]
            self.validated = Validated.stored(study.ledger.remarks())
        labels = column_labels(self.result.space)
        self._columns = {label: column for column, label in labels.items()}
        labels |= zip(columns.values, words.senses(self.result), strict=True)
        self.units = {labels.get(column, column): unit for column, unit in columns.units.items()}
        self.amounts = Amounts(self.result, self.units)
        self.counts = f"{words.tally(self.result.history)} Pending: {self.pending}."
        if self.enqueued:
            self.counts += f" Enqueued: {len(self.enqueued)}."

    def lines(self) -> list[str]:
        return [*self.answer(), self.counts]

    def answer(self, *, list_front: bool = False) -> list[str]:
        """The best point or, with several objectives, the size of the front and a balanced choice."""
        result, amounts = self.result, self.amounts
        if result.x is None:
            return []
        best = amounts.estimates.best
        if not words.has_tradeoff(result):
            found = f"{amounts.value(best)} at {self.settings(best.config.active)}"
            found += "" if result.feasible else " (infeasible)"
            if result.space.cases:
                return [f"Best mean value {found}", f"The mean rests on {words.cases_had(result)}."]
            return [f"Best value {found}"]
        if not result.front:
            return [f"The front is empty. The least infeasible point is {self.settings(best.config.active)}"]
        size = f"Points on the front{', by their means' * amounts.estimates.averaged}: {len(result.front)}."
        if list_front:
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
            "stderr": result.stderr if math.isfinite(result.stderr or 0) else None,
            "status": result.status.value,
        }
        if result.objectives:
            front = [{"x": by_column(result.space, member.x), "outputs": member.outputs} for member in result.front]
            facts |= {"objectives": result.objectives, "front": front}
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
