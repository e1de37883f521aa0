"""What a front end reads of a study."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Literal, NamedTuple

from bboa.actions import shaping
from bboa.actions.summary import Summary
from bboa.evidence.evaluation import Evaluation
from bboa.sheets import writing
from bboa.sheets.columns import SheetColumns, column_variables
from bboa.solver import Solver
from bboa.space.variables import Variable
from bboa.storage.ledger import Ticket, Withdrawn
from bboa.storage.study import Study

MOST_TOKENS = 200
EXPORTS = {"history": writing.history_sheet, "means": writing.means_sheet, "withdrawn": writing.withdrawn_sheet}


class Labels(NamedTuple):
    title: str  # empty if there is none
    units: dict[str, str]  # by column


class Run(NamedTuple):
    """A result under its id."""

    id: int
    told: str  # when, as ISO 8601 in UTC
    evaluation: Evaluation


class Reading:
    """The base of all actions."""

    def __init__(self, study: Study) -> None:
        self._study, self._ledger = study, study.ledger

    @contextlib.contextmanager
    def together(self, *, write: bool = False) -> Iterator[None]:
        """Inside the block, reads agree and actions are one. An error undoes them once it leaves the block."""
        with self._ledger.transaction(write=write):
            yield

    def stamp(self) -> str:
        """A text that changes with every write, by any process."""
        return self._ledger.stamp()

    def once(self, token: str) -> bool:
        """Whether a token is new. Spend one in the same block as an action, and a request sent twice acts once."""
        with self.together(write=True):
            spent = self._ledger.remarks().get("tokens", [])
            if token in spent:
                return False
            self._ledger.remark("tokens", [*spent, token][-MOST_TOKENS:])
            return True

    def labels(self) -> Labels:
        remarks = self._ledger.remarks()
        return Labels(remarks.get("title", ""), remarks.get("units", {}))

    def columns(self) -> SheetColumns:
        with self.together():
            return SheetColumns(self._study)

    def variables(self) -> dict[str, Variable]:
        """By column, as a sheet's cells are read."""
        return column_variables(self._study.space)

    def known_values(self) -> dict[str, list[Any]]:
        """By column, the values that a variable lists or has had. They keep their identity in a new list."""
        with self.together():
            return shaping.known_values(self._study)

    def shape(self) -> shaping.Shape:
        with self.together():
            return shaping.shape_of(self._study)

    def rules(self) -> list[str]:
        """Those that are texts."""
        with self.together():
            return list(self._study.state.domain.rules.texts)

    def limits(self) -> list[str]:
        return self._study.limits

    def start(self) -> dict[str, Any] | None:
        """The settings that the study was told to begin with, by label."""
        with self.together():
            start = self._study.state.x0
            return start.active if start else None

    def results(self) -> list[Run]:
        """In the order told."""
        with self.together():
            told = zip(self._ledger.told, self._study.state.history.evaluations, strict=True)
            return [Run(number, time, evaluation) for (number, time), evaluation in told]

    def pending(self) -> list[Ticket]:
        return self._ledger.pending()

    def withdrawn(self) -> list[Withdrawn]:
        return self._ledger.withdrawn()

    def summary(self) -> Summary:
        return Summary(self._study)

    def report(self, title: str | None = None) -> str:
        """One HTML page. It has the study's title, or else its name."""
        from bboa.views.report import page  # which needs matplotlib

        with self.together():
            summary, ids = self.summary(), [run.id for run in self.results()]
            title = title or self.labels().title or os.path.basename(self._ledger.store.stem)
        return page(summary.result, title, ids, summary.units, summary.validated)

    def sheet(self, tickets: Sequence[Ticket]) -> writing.NewSheet:
        """A sheet to fill in."""
        with self.together():
            return writing.blank_sheet(self._study, tickets)

    def unstored(self, number: int | None, tell: Callable[[Solver], Any]) -> str:
        """A JSON sheet with a result that the study cannot take now, and that `tell` gives to a stand-in."""
        state = self._study.state
        stand_in = Solver(**{name: given for name, given in state.arguments().items() if name != "directions"})
        stand_in.state.history.constraint_names = list(state.history.constraint_names)
        tell(stand_in)
        return writing.text(writing.lone_sheet(stand_in, number), "json")

    def export(self, what: Literal["history", "means", "withdrawn"] = "history") -> writing.NewSheet:
        with self.together():
            return EXPORTS[what](self._study)
