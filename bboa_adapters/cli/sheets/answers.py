"""Tells a study the answers in a sheet: new ones, and additions to those that it has already."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from typing import Any, NamedTuple

from bboa.editing import corrected
from bboa.errors import InvalidValue
from bboa.evidence.answers import Answer
from bboa.evidence.history import Evaluation
from bboa.space.configuration import Configuration, Key
from bboa.storage.ledger import Withdrawn
from bboa.storage.study import Study
from bboa_adapters.cli.sheets.columns import fold
from bboa_adapters.cli.sheets.rows import Reader
from bboa_adapters.cli.sheets.sheet import Row, Sheet
from bboa_adapters.cli.sheets.writing import notes_of

AS_NEW = "To record a row as a result of its own, clear its id; for all rows, pass --ignore-ids."
REMARKS = {
    "replaced": "Replaced, and kept for `bboa export --withdrawn`",
    "completed": "Earlier answers that gained a value, constraints or notes",
    "pending": "Pending points taken over with their ids",
    "renumbered": "Results with a new id, as theirs or their point is in use here",
    "moved": "Results at other settings than their id was asked for",
    "outside": "Results outside the space, which guide the search and are never the best",
}
WARNINGS = {
    "forbidden": "Results that break a rule or are no candidates, kept as infeasible",
    "by status": "Rows that count as failed by their status, with their value kept as the note 'reading'",
    "withdrawn": "Rows left out, as these answers were forgotten; --replace takes them again",
    "unkept": "Rows with no value, whose notes and constraints are not kept until they have one",
    "unconstrained": "Results that have no measured constraints, and count as keeping them",
}


class Options(NamedTuple):
    ignore_ids: bool
    replace: bool
    keep_outside: bool
    as_run: bool


class Answers:
    """Use it inside a writing transaction of the study, so that a bad row undoes those before it.

    Attributes:
        counts: Of the rows that were "new", "known" and "empty", and of those in `REMARKS` and `WARNINGS`.
    """

    def __init__(self, study: Study, sheet: Sheet, options: Options) -> None:
        self._ledger, self._state, self._sheet, self._options = study.ledger, study.state, sheet, options
        self._columns, self._history = sheet.columns, study.state.history
        self._reader = Reader(sheet, self._history, options.keep_outside)
        self._evaluations = list(self._history.evaluations)  # as they will be
        self._positions = {number: position for position, (number, _) in enumerate(self._ledger.told)}
        self._at: dict[Key, list[int]] = defaultdict(list)
        for position, evaluation in enumerate(self._evaluations):
            self._at[evaluation.key].append(position)
        self._open = {request.id: request.config for request in self._ledger.unanswered()}
        self._withdrawn: dict[str, list[Withdrawn]] = defaultdict(list)
        for old in self._ledger.withdrawn():
            self._withdrawn[f"{old.evaluation.value:.9g}"].append(old)
        self._matched: set[int] = set()  # the positions that rows of this sheet stand for
        self._taken_over: set[int] = set()  # the ids that are pending in this sheet, and were not here
        self._names = self._history.constraint_names
        self.counts: Counter[str] = Counter()

    def tell(self) -> None:
        rows, before = list(map(self._with_told_value, self._sheet.rows)), len(self._evaluations)
        if self._sheet.exported and not self._options.ignore_ids:
            columns = self._columns.id, self._columns.last_id
            self._ledger.skip_ids(
                max((n for row in rows for c in columns for n in self._reader.ids(row, c)), default=0)
            )
        numbered = [(*self._identify(row), row) for row in rows if self._reader.has_answer(row)]
        self.counts.update(self._leave(row) for row in rows if not self._reader.has_answer(row))
        # Rows with one of the study's ids go first, so that no other can take their request.
        for number, config, row in sorted(
            numbered, key=lambda entry: entry[0] is None or not self._config_of(entry[0])
        ):
            self.counts[self._tell(row, number, config)] += 1
        pairs = enumerate(zip(self._history.evaluations, self._evaluations, strict=True))
        revisions = {position: new for position, (old, new) in pairs if new is not old}
        self._ledger.revise(revisions, max(self._names, self._history.constraint_names, key=len))
        self.counts["outside"] = sum(new.outside for new in self._evaluations[before:])
        self.counts["forbidden"] = sum(not new.allowed and not new.outside for new in self._evaluations[before:])
        if not self._columns.constraints and self._state.history.constraints.shape[1]:
            self.counts["unconstrained"] = sum(not e.failed and not e.constraints for e in self._evaluations)

    def _with_told_value(self, row: Row) -> Row:
        """A row that only adds constraints, a reason or notes to an id need not repeat its value."""
        columns = self._columns
        if self._reader.has_answer(row) or not self._says_more(row) or self._sheet.exported or self._options.ignore_ids:
            return row
        told = [self._positions[number] for number in self._reader.ids(row, columns.id) if number in self._positions]
        if len(told) != 1 or (old := self._evaluations[told[0]]).failed:
            return row
        step = row.cells.get(columns.stopped_at, "")
        step = old.stopped_at if step == "" and old.stopped_at is not None else step
        filled = {**row.cells, **dict(zip(columns.values, old.vector, strict=True)), columns.stopped_at: step}
        return row._replace(cells=filled)

    def _says_more(self, row: Row) -> bool:
        filled = (row.cells.get(name, "") != "" for name in [*self._sheet.constraints, self._columns.reason])
        return bool(row.notes) or any(filled)

    def _leave(self, row: Row) -> str:
        """A row with no answer. One that is pending in an export is pending here too, under the same id."""
        columns = self._columns
        self.counts["unkept"] += self._says_more(row)
        if not self._sheet.exported or self._reader.status(row) != "pending":
            return "empty"
        number = self._number(row)
        if number is None:
            return "empty"
        if (asked := self._config_of(number)) is None:
            self._open[number] = self._reader.config(row)
            self._ledger.add_request(self._open[number], number)
            self._taken_over.add(number)
            return "pending"
        if self._reader.differing(row, asked):
            with self._sheet.at(row, columns.id):
                raise InvalidValue(
                    f"id {number} is another point in this study, so the row's late result would land on that one. "
                    "Go on in the first study with `bboa change`; or leave the pending rows out with --ignore-ids."
                )
        return "empty"

    def _identify(self, row: Row) -> tuple[int | None, Configuration]:
        """The row's id, once it is clear that the row is about that id; and where it was run."""
        number, reader = self._number(row), self._reader
        asked = None if number is None else self._config_of(number)
        if asked is None:
            return number, reader.config(row)
        if not (differing := reader.differing(row, asked)):
            return number, asked
        if reader.is_history(row) and not self._options.as_run:
            return None, reader.config(row)
        config = reader.config(row, asked)
        if not self._options.as_run and (config.point or not self._options.keep_outside):
            name, value = next(iter(differing.items()))
            with self._sheet.at(row, name):
                raise InvalidValue(
                    f"id {number} has {name}={value}, not {row.cells[name]!r:.80}. "
                    f"If it was run at the row's settings, pass --as-run. {AS_NEW}"
                )
        return number, config

    def _number(self, row: Row) -> int | None:
        """One of the study's ids; or, in an export, one that is free here."""
        cell = row.cells.get(self._columns.id, "")
        if (cell == "" and row.number is not None) or self._options.ignore_ids:
            return None
        numbers = self._reader.ids(row, self._columns.id)
        known = [number for number in numbers if self._config_of(number)]
        if known or (numbers and self._sheet.exported):
            return max(known or numbers)
        if self._reader.is_history(row):
            return None
        with self._sheet.at(row, self._columns.id):
            remedy = "`bboa ask --pending` lists those that wait." if row.number is None else AS_NEW
            raise InvalidValue(f"The study has no id {cell!r:.80}. {remedy}")

    def _config_of(self, number: int) -> Configuration | None:
        return (
            self._evaluations[self._positions[number]].config if number in self._positions else self._open.get(number)
        )

    def _tell(self, row: Row, number: int | None, config: Configuration) -> str:
        answer = self._reader.answer(row)
        self.counts["by status"] += self._reader.is_overruled(row)
        if number in self._positions:
            return self._amend(row, self._positions[number], config, answer, number)
        if number not in self._open and (outcome := self._match(row, config, answer)):
            return outcome
        if self._was_forgotten(row, number, config, answer):
            return "withdrawn"
        self._check_constraints(row, answer)
        waiting = None if number in self._open else self._ledger.waiting(config)
        if number is None or (waiting is not None and not self._history.noisy and waiting not in self._taken_over):
            number = waiting
            self.counts["renumbered"] += row.cells.get(self._columns.id, "") != "" and not self._options.ignore_ids
        elif number not in self._open:
            self._ledger.add_request(config, number, "cancelled")
        elif config.key != self._open[number].key:
            answer = self._moved(answer, self._open[number])
        position = self._positions[self._ledger.tell(number, config, answer)] = len(self._evaluations)
        self._evaluations.append(self._history.evaluations[-1])
        self._at[config.key].append(position)
        self._matched.add(position)
        return "new"

    def _match(self, row: Row, config: Configuration, answer: Answer) -> str | None:
        """For a row with none of the study's ids: what became of it, or None if it is an evaluation of its own."""
        noisy, told = self._history.noisy, self._evaluations
        # Under noise, and in an export, each row is one evaluation.
        single = noisy or self._reader.is_history(row)
        earlier = [k for k in self._at[config.key] if not (single and k in self._matched)]
        if same := [k for k in earlier if self._conflict(told[k], answer) is None]:
            return self._amend(row, same[0], told[same[0]].config, answer, None)
        # A point that has only failed, or got less far, may still get a value.
        rivals = [k for k in earlier if not told[k].failed and told[k].step >= answer.step]
        if noisy and rivals and self._options.replace:
            with self._sheet.at(row, self._columns.value):
                raise InvalidValue("Under noise a point has many values, so --replace needs the id of the one to go.")
        if noisy or not rivals:
            return None
        return [self._amend(row, k, told[k].config, answer, None) for k in rivals][-1]

    def _amend(self, row: Row, position: int, config: Configuration, answer: Answer, number: int | None) -> str:
        """Take what a row adds to an earlier answer. To take anything away, it needs --replace."""
        old, again = self._evaluations[position], position in self._matched
        self._matched.add(position)
        conflict, moved = self._conflict(old, answer), config.key != old.key
        # The same value with no step is more likely the same run, in a sheet that lacks that column.
        further = answer.step > old.step and not all(map(_is_same, old.vector, answer.vector))
        went_on = not math.isnan(answer.value) and (old.failed or further)
        replaces = moved or bool(conflict and not went_on)
        if replaces and (again or not self._options.replace):
            if not moved and self._is_superseded(number, answer):
                return "known"
            self._refuse(row, old, conflict, number, again)
        if old.failed and went_on:
            self._check_constraints(row, answer)
        notes = {name: note for name, note in answer.notes.items() if not _is_same(notes_of(old).get(name), note)}
        reason = None if _is_same(old.reason or "", answer.reason or "") and not conflict else answer.reason
        gains = bool(answer.constraints and not old.constraints)
        if not (conflict or moved or gains or notes or reason):
            return "known"
        answer = answer._replace(notes=notes, reason=reason)
        if not conflict:  # a spreadsheet may have dropped digits
            constraints = old.constraints or answer.constraints
            answer = answer._replace(value=old.value, outputs=old.outputs, constraints=constraints)
        elif not answer.constraints and not math.isnan(answer.value):
            answer = answer._replace(constraints=old.constraints)
        if moved:
            answer, old = self._moved(answer, old.config), old.at(config, self._state.admits(config))
        self._evaluations[position], self._names = corrected(old, answer), max(self._names, answer.names, key=len)
        return "replaced" if replaces else "completed"

    def _moved(self, answer: Answer, asked: Configuration) -> Answer:
        self.counts["moved"] += 1
        settings = ", ".join(f"{label}={value}" for label, value in asked.settings.items())
        return answer._replace(notes={**answer.notes, "asked": settings})

    def _conflict(self, old: Evaluation, answer: Answer) -> tuple[str, Any] | None:
        """The first column that differs, beyond the digits that a spreadsheet drops; and what the study has there."""
        columns = self._columns
        if old.failed or math.isnan(answer.value):
            return None if old.failed and math.isnan(answer.value) else (columns.value, old.value)
        if old.stopped_at != answer.stopped_at:
            return columns.stopped_at, old.stopped_at
        names = [*columns.values, *self._sheet.constraints]
        numbers = zip(names, (*old.vector, *old.constraints), (*answer.vector, *answer.constraints), strict=False)
        return next(((name, had) for name, had, new in numbers if not _is_same(had, new)), None)

    def _refuse(
        self, row: Row, old: Evaluation, conflict: tuple[str, Any] | None, number: int | None, again: bool
    ) -> None:
        column, had = conflict or next(iter(self._reader.differing(row, old.config).items()))
        subject = "this point" if number is None else f"id {number}"
        state = "failed" if old.failed and conflict else "is complete" if had is None else f"has {column} {had}"
        remedy = "Correct or remove this one" + (
            ": the other is in this file too."
            if again
            else "; or, if the earlier one is wrong, pass --replace (in Python, `correct`)."
        )
        repeats = " Repeated measurements need a study made with --noisy." * (number is None)
        with self._sheet.at(row, column):
            cell = row.cells.get(column, "")
            raise InvalidValue(
                f"{cell!r} conflicts with an earlier answer: {subject} already {state}. {remedy}{repeats}"
            )

    def _check_constraints(self, row: Row, answer: Answer) -> None:
        """Once a study has constraints, every value needs them. An export may hold some from before."""
        known = self._columns.constraints
        if known and not (answer.constraints or math.isnan(answer.value) or self._reader.is_history(row)):
            self._reader.refuse_missing(row, known[0])

    def _is_superseded(self, number: int | None, answer: Answer) -> bool:
        """Whether this is the failure, or the run cut short, that an id had before it was repeated."""
        partial = math.isnan(answer.value) or answer.stopped_at is not None
        return partial and any(old.id == number for old in self._like(answer))

    def _was_forgotten(self, row: Row, number: int | None, config: Configuration, answer: Answer) -> bool:
        """A sheet that is told every day must not bring back what was withdrawn."""
        if self._options.replace or row.number is None or (number is None and config.key in self._history.waiting):
            return False
        for old in self._like(answer):
            same_place = all(config.settings.get(k, v) == v for k, v in old.evaluation.config.settings.items())
            if old.action != "given up" and same_place and number in (None, old.id):
                return True
        return False

    def _like(self, answer: Answer) -> list[Withdrawn]:
        alike = self._withdrawn.get(f"{answer.value:.9g}", ())
        return [old for old in alike if self._conflict(old.evaluation, answer) is None]


def _is_same(had: Any, cell: Any) -> bool:
    """Beyond the digits and the spacing that a spreadsheet drops on saving."""
    if type(had) in (int, float) and type(cell) in (int, float):
        return had == cell or (float in (type(had), type(cell)) and math.isclose(had, cell, rel_tol=1e-13))
    return fold(str(had)) == fold(str(cell))
