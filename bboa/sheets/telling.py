"""Hands the rows of a sheet to the core's `Retelling`, and puts its verdicts into words."""

from __future__ import annotations

import math
from collections import Counter
from typing import Any, NamedTuple

from bboa.errors import InvalidValue, Message, jargon, term, warn
from bboa.formats.flat import Column
from bboa.sheets.answers import AnswerReader
from bboa.sheets.cells import EMPTY
from bboa.sheets.columns import by_column
from bboa.sheets.rows import RowReader
from bboa.sheets.sheet import Row, Sheet
from bboa.sheets.stored import results_by_id
from bboa.sheets.writing import Record, run_record
from bboa.space.configuration import Configuration
from bboa.storage.retelling import Difference, Entry, Fate, Retelling, Verdict
from bboa.storage.study import Study
from bboa.views.words import listed

AS_NEW = f"To record a row as a result of its own, clear its id; for all rows, use {term('ignore_ids')}."
ALSO_NEW = (Fate.TWIN, Fate.REPLICATE)
REMARKS = {
    "replaced": f"Replaced, and kept for {term('withdrawn')}",
    "completed": "Earlier answers that gained a value, constraints or notes",
    "replicate": "Rows that repeat an id, and count as further measurements under new ids",
    "twin": "Results that count as new, as their notes tell them from an earlier one with the same value",
    "pending": "Pending points taken over with their ids",
    "renumbered": "Results with a new id, as theirs or their point is in use here",
    "moved": "Results at other settings than their id was asked for",
    "outside": f"Results outside the {jargon('space')}, which guide the search and are never the best",
}
WARNINGS = {
    "forbidden": f"Results that break a rule or are no candidates, {jargon('kept as infeasible')}",
    "by status": "Rows that count as failed by their status, with their value kept as the note 'reading'",
    "forgotten": f"Rows left out, as these answers were {jargon('forgotten')}; {term('replace')} takes them again",
    "unkept": f"Rows with no value, whose notes and {jargon('constraints are')} not kept until they have one",
    "incomplete": f"Results that lack {jargon('an output')}, which can be told later under the same id",
    "unconstrained": "Results that have no measured constraints, and count as keeping them",
}


class ToldRow(NamedTuple):
    """What became of a row that has an answer."""

    row: int  # its number in the file
    id: int | None
    settings: dict[str, Any]  # by column
    values: dict[str, float]  # by column; NaN if the evaluation failed
    notes: dict[str, Any]
    fate: str  # "new", "known", "completed", "replaced" or "forgotten"
    record: Record | None  # the result as it now stands, as in an export but for its time; None if it was left out


class Told(NamedTuple):
    counts: Counter[str]  # of the rows that were "new", "known" and "empty", and of each kind in REMARKS and WARNINGS
    rows: list[ToldRow]
    remarks: list[str]
    warnings: list[str]


class Telling:
    """Tells one sheet. Use it inside a writing transaction of the study, so that a bad row undoes the others."""

    def __init__(
        self, study: Study, sheet: Sheet, *, replace: bool, keep_outside: bool, as_run: bool, afresh: bool = False
    ) -> None:
        self._study, self._sheet, self._columns = study, sheet, sheet.columns
        self._keep_outside, self._as_run = keep_outside, as_run
        self._reader = RowReader(sheet, study, keep_outside)
        self._answers = AnswerReader(sheet, study.state.history)
        self._retelling = Retelling(study.ledger, replace=replace, revive=sheet.table is None, afresh=afresh)
        self._counts: Counter[str] = Counter()

    def tell(self) -> Told:
        reader, columns, before = self._reader, self._columns, self._study.nfev
        rows = list(map(self._with_told_value, self._sheet.rows))
        if self._sheet.exported:
            ids = (number for row in rows for name in (columns.id, columns.last_id) for number in reader.ids(row, name))
            self._study.ledger.skip_ids(max(ids, default=0))
        entries = [(row, self._entry(row)) for row in rows if self._answers.has_answer(row)]
        self._counts.update(self._leave(row) for row in rows if not self._answers.has_answer(row))
        sound = [(row, entry) for row, entry in entries if entry and row.number not in self._sheet.problems.rows]
        told = []
        for (row, entry), verdict in zip(sound, self._retelling.tell([entry for _, entry in sound]), strict=True):
            told.append(self._told_row(row, entry, verdict))
            self._count(row, verdict)
            self._refuse(row, entry, verdict)
        self._sheet.problems.check()
        self._warn_of_struck_results()
        history = self._study.state.history
        self._counts["outside"] = sum(new.outside for new in history.evaluations[before:])
        self._counts["forbidden"] = sum(not new.allowed and not new.outside for new in history.evaluations[before:])
        runs = (self._retelling.answer_of(row.id) for row in told if row.id is not None)
        self._counts["incomplete"] = sum(run is not None and run.status == "incomplete" for run in runs)
        if not columns.constraints and history.constraint_count:
            self._counts["unconstrained"] = sum(not e.failed and not e.constraints for e in history.evaluations)
        return Told(self._counts, told, self._said(REMARKS) + self._sheet.remarks, self._said(WARNINGS))

    def _said(self, kinds: dict[str, str]) -> list[str]:
        return [Message(f"{words}: {self._counts[kind]}.") for kind, words in kinds.items() if self._counts[kind]]

    def _told_row(self, row: Row, entry: Entry, verdict: Verdict) -> ToldRow:
        settings = by_column(entry.config.space, entry.config.x)
        values = dict(zip(self._columns.values, entry.answer.vector, strict=False))
        fate = Fate.NEW if verdict.fate in ALSO_NEW else verdict.fate
        run = None if verdict.id is None else self._retelling.answer_of(verdict.id)
        record = None if run is None else run_record(self._columns, self._sheet.constraints, verdict.id, run)
        return ToldRow(row.number, verdict.id, settings, values, entry.answer.notes, fate.name.lower(), record)

    def _with_told_value(self, row: Row) -> Row:
        """A row that only adds constraints, an error, a cost, a reason or notes to an id need not repeat its value."""
        columns = self._columns
        if self._answers.has_answer(row) or not self._says_more(row) or self._sheet.exported:
            return row
        told = list(filter(None, map(self._retelling.answer_of, self._reader.ids(row, columns.id))))
        if len(told) != 1 or (old := told[0]).failed:
            return row
        step = row.cells.get(columns.stopped_at, "")
        step = old.stopped_at if step == "" and old.stopped_at is not None else step
        known = {name: value for name, value in ({"value": old.value} | old.outputs).items() if not math.isnan(value)}
        values = {column: known.get(name, "") for column, name in columns.outputs.items()}
        return row._replace(cells={**row.cells, **values, columns.stopped_at: step})

    def _says_more(self, row: Row) -> bool:
        columns = self._columns
        others = [*self._sheet.constraints, columns.reason, columns.cost, columns.stderr, *columns.errors]
        return bool(row.notes) or any(row.cells.get(name, "") != "" for name in others)

    def _leave(self, row: Row) -> str:
        """Return how a row with no answer counts. One that is pending in an export becomes pending under its id."""
        self._counts["unkept"] += self._says_more(row)
        if not self._sheet.exported or self._sheet.status(row) != "pending":
            return "empty"
        with self._sheet.at(row, self._columns.id):
            number = self._number(row)
            asked = None if number is None else self._retelling.config_of(number)
            if asked and self._reader.differing(row, asked):
                raise InvalidValue(
                    f"id {number} is another point in this study, so the row's late result would land on that one. "
                    f"Go on in the first study with {term('change')}; or leave the pending rows out with "
                    f"{term('ignore_ids')}."
                )
            if number is not None and asked is None and (config := self._reader.config(row)):
                self._retelling.take_over(number, config)
                return "pending"
        return "empty"

    def _entry(self, row: Row) -> Entry | None:
        """None if a cell is bad."""
        number, config = None, None
        with self._sheet.at(row, self._columns.id):
            number, config = self._identify(row)
        answer = self._answers.answer(row, config)
        if not (config and answer):
            return None
        presumed = number is None and bool(self._reader.presumed(row, config))
        return Entry(number, config, answer, self._sheet.is_history(row), presumed)

    def _identify(self, row: Row) -> tuple[int | None, Configuration | None]:
        """The row's id, once it is clear that the row is about that id; and where it was run."""
        number, reader = self._number(row), self._reader
        asked = None if number is None else self._retelling.config_of(number)
        if asked is None:
            return number, reader.config(row)
        if not (differing := reader.differing(row, asked)):
            return number, asked
        if self._sheet.is_history(row) and not self._as_run:
            return None, reader.config(row)
        config = reader.config(row, asked)
        if config and not self._as_run and (config.point or not self._keep_outside):
            name, value = next(iter(differing.items()))
            with self._sheet.at(row, name):
                raise InvalidValue(
                    f"id {number} has {name}={value}, not {row.cells[name]!r:.80}. "
                    f"If it was run at the row's settings, use {term('as_run')}. {AS_NEW}"
                )
        return number, config

    def _number(self, row: Row) -> int | None:
        """The row's id, if it has one. It must be known to the study, unless the sheet is an export."""
        cell = row.cells.get(self._columns.id, "")
        if cell == "" and self._sheet.table:
            return None
        numbers = self._reader.ids(row, self._columns.id)
        known = list(filter(self._retelling.config_of, numbers))
        if known or (numbers and self._sheet.exported):
            return max(known or numbers)
        if self._sheet.is_history(row):
            return None
        remedy = AS_NEW if self._sheet.table else f"{term('pending')} lists those that wait."
        raise InvalidValue(f"The study has no id {cell!r:.80}. {remedy}")

    def _count(self, row: Row, verdict: Verdict) -> None:
        self._counts[verdict.fate.name.lower()] += 1
        self._counts["new"] += verdict.fate in ALSO_NEW
        self._counts["moved"] += verdict.moved
        self._counts["by status"] += self._answers.is_overruled(row)
        if verdict.fate in (Fate.NEW, Fate.TWIN) and row.cells.get(self._columns.id, "") != "":
            self._counts["renumbered"] += verdict.id not in self._reader.ids(row, self._columns.id)

    def _refuse(self, row: Row, entry: Entry, verdict: Verdict) -> None:
        if verdict.fate in (Fate.CONFLICT, Fate.CONTRADICTION):
            self._refuse_conflict(row, entry, verdict)
        elif verdict.fate is Fate.UNCONSTRAINED:
            self._answers.refuse_missing(row, self._columns.constraints[0])
        elif verdict.error:
            self._refuse_invalid(row, verdict.error)
        elif verdict.fate is Fate.AMBIGUOUS:
            with self._sheet.at(row, self._columns.value):
                raise InvalidValue(
                    f"Under noise a point has many values, so {term('replace')} needs the id of the one to go."
                )
        elif verdict.fate is Fate.UNPLACED:
            with self._sheet.at(row, self._reader.presumed(row, entry.config)[0]):
                raise InvalidValue(f"{EMPTY} Only rows from before that variable was added may leave it out.")

    def _refuse_invalid(self, row: Row, error: InvalidValue) -> None:
        column = self._columns.cost if error.argument == "cost" else self._columns.value
        may_be_notes = error.argument == "cost" and self._sheet.table is not None and column in row.cells
        other = f" If the column holds something else, keep it as notes with {term('notes')} {column}."
        with self._sheet.at(row, column):
            raise InvalidValue(error.marked + other * may_be_notes)

    def _refuse_conflict(self, row: Row, entry: Entry, verdict: Verdict) -> None:
        assert verdict.old is not None
        if difference := verdict.difference:
            column, had = self._column_of(difference), difference.had
        else:
            column, had = next(iter(self._reader.differing(row, verdict.old.config).items()))
        subject = "this point" if entry.id is None else f"id {verdict.id}"
        state = (
            "failed" if verdict.old.failed and difference else "is complete" if had is None else f"has {column} {had}"
        )
        remedy = "Correct or remove this one" + (
            ": the other is in this file too."
            if verdict.fate is Fate.CONTRADICTION
            else f"; or, if the earlier one is wrong, use {term('replace_earlier', 'replace')}."
        )
        go_noisy = term("change_noisy", "change(noisy=True)")
        repeats = f" For repeated measurements, first use {go_noisy}." * (entry.id is None)
        with self._sheet.at(row, column):
            cell = row.cells.get(column, "")
            raise InvalidValue(
                f"{cell!r} conflicts with an earlier answer: {subject} already {state}. {remedy}{repeats}"
            )

    def _column_of(self, difference: Difference) -> str:
        part, which, _ = difference
        if isinstance(which, str):
            return self._columns.of(Column(part, which))  # type: ignore[arg-type]
        return (self._columns.values if part == "objective" else self._sheet.constraints)[which]

    def _warn_of_struck_results(self) -> None:
        """To strike a row out does not withdraw what an earlier sheet has told."""
        told = results_by_id(self._study)
        live = {number for row in self._sheet.rows for number in self._reader.ids(row, self._columns.id)}
        ids = [
            n for n, e in told.items() if n not in live and any(self._reader.tells(r, n, e) for r in self._sheet.struck)
        ]
        if ids:
            warn(
                f"the study still has the struck-out results with the ids {listed(ids)}. Withdraw them with "
                f"{term('withdraw_ids', 'withdraw')}."
            )
