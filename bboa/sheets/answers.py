"""What one row of a sheet says of its run: the outputs, their errors, the cost, and how it ended."""

from __future__ import annotations

import math
from typing import Any

from bboa.errors import InvalidValue, term
from bboa.evidence.answers import Answer
from bboa.evidence.history import History
from bboa.sheets import cells
from bboa.sheets.columns import constraint_name, fold
from bboa.sheets.sheet import Row, Sheet
from bboa.space.configuration import Configuration

# Words that leave the value as it is. `ask` and `export` write some of them.
GOOD = {"", "ok", "okay", "done", "complete", "completed", "finished", "success", "successful", "succeeded", "good"}
GOOD |= {"pass", "passed", "valid", "pending", "outside"}
AT_THE_CAP = {"timeout", "timed out", "time-out", "censored", "capped"}


class AnswerReader:
    """A bad cell becomes one of the sheet's problems."""

    def __init__(self, sheet: Sheet, history: History) -> None:
        self._sheet, self._columns, self._history = sheet, sheet.columns, history
        self._names = history.constraint_names
        if not self._names and sheet.constraints != sheet.columns.numbered(len(sheet.constraints)):
            self._names = [str(constraint_name(column)) for column in sheet.constraints]
        self._at_the_cap = AT_THE_CAP if history.space.cap else set()

    def has_answer(self, row: Row) -> bool:
        filled = any(row.cells.get(name, "") != "" for name in self._columns.outputs)
        return filled or self._sheet.status(row) in cells.FAILED | self._at_the_cap

    def is_overruled(self, row: Row) -> bool:
        """Whether the row has its values, and failed by its status."""
        numbers = [cells.readings(row.cells[name]) for name in self._columns.values]
        return self._has_failed(row) and (all if self._sheet.is_history(row) else any)(numbers)

    def answer(self, row: Row, config: Configuration | None) -> Answer | None:
        """None if a cell is bad. The answer has no constraints if all of their cells are empty."""
        columns, notes = self._columns, row.notes
        values = self._values(row, config)
        numbers = {name: value for name, value in values.items() if math.isfinite(value)}
        failed = self._has_failed(row) or len(numbers) < len(values)
        if failed and not self._sheet.is_history(row):
            notes = notes | {"reading" if len(columns.values) == 1 else f"reading_{n}": v for n, v in numbers.items()}
        # By name, None was not measured, and an infinity is a failure.
        lacking = math.inf if failed else None
        kept = {} if failed and not self._sheet.is_history(row) else numbers
        told = {columns.outputs[name]: kept.get(name, lacking) for name in columns.values} | self._readings(row)
        whole = all(cells.readings(row.cells.get(name, "")) for name in self._sheet.constraints)
        measured = self._constraints(row) if whole or not failed else []
        given = dict(zip(self._names, measured, strict=True)) if self._names and measured else measured or None
        reason = str(row.cells.get(columns.reason, "")).removeprefix("'") or ("" if self._sheet.clears_reason else None)
        step, stderr, cost = self._step(row), self._stderr(row), self._amount(row, columns.cost)
        with self._sheet.at(row, columns.value):
            answer = self._history.read_answer(told, given, reason, notes, step, stderr=stderr, cost=cost)
            with self._sheet.at(row, columns.status):
                self._check_status(row, answer)
            return answer
        return None

    def refuse_missing(self, row: Row, constraint: str) -> None:
        with self._sheet.at(row, constraint):
            raise InvalidValue("This constraint is missing. Give its measured value, <= 0 where it is kept.")

    def _has_failed(self, row: Row) -> bool:
        status = self._sheet.status(row)
        return status in cells.FAILED and status not in self._at_the_cap

    def _values(self, row: Row, config: Configuration | None) -> dict[str, float]:
        """Of the objectives whose cells are filled. A run that was ended at its cap took at least that long."""
        name, cap = self._columns.value, self._history.space.cap
        is_word = fold(str(row.cells[name])) in self._at_the_cap
        if cap and (is_word or self._sheet.status(row) in self._at_the_cap):
            allowed = min((config and config.values[config.space.cap_position]) or math.inf, cap.cutoff)
            return {name: allowed if is_word or row.cells[name] == "" else max(self._number(row, name), allowed)}
        return {name: self._number(row, name) for name in self._columns.values if row.cells[name] != ""}

    def _readings(self, row: Row) -> dict[str, float]:
        """By the names that the limits use. One that failed was not measured."""
        found = {}
        for column in self._columns.readings:
            if row.cells.get(column, "") != "":
                with self._sheet.at(row, column):
                    found[self._columns.outputs[column]] = cells.reading(row.cells[column], self._sheet.mark(column))
        return {name: reading for name, reading in found.items() if not math.isnan(reading)}

    def _stderr(self, row: Row) -> float | dict[str, Any] | None:
        columns = self._columns
        first = self._amount(row, columns.stderr)
        named = {name: self._amount(row, column) for column, name in columns.errors.items()}
        named = {name: error for name, error in named.items() if error is not None}
        if named and first is not None and named.setdefault(columns.outputs[columns.value], first) != first:
            with self._sheet.at(row, columns.stderr):
                raise InvalidValue(f"The row has another error for {columns.value} too. Give it once.")
        return named or first

    def _amount(self, row: Row, column: str) -> float | None:
        """A cost or an error."""
        cell = row.cells.get(column, "")
        if cell == "":
            return None
        with self._sheet.at(row, column):
            if not cells.readings(cell) or min(cells.readings(cell).values()) < 0:
                other = f" If the column holds something else, keep it as notes with {term('notes')} {column}."
                raise InvalidValue(f"{cell!r:.80} is not a number from 0 up.{other * bool(self._sheet.table)}")
            return float(cells.number(cell, self._sheet.mark(column)))
        return None

    def _number(self, row: Row, column: str) -> float:
        with self._sheet.at(row, column):
            return cells.measurement(row.cells[column], self._sheet.mark(column))
        return 1.0

    def _step(self, row: Row) -> float | None:
        column = self._columns.stopped_at
        with self._sheet.at(row, column):
            cell = row.cells.get(column, "")
            return None if cell == "" else float(cells.number(cell, self._sheet.mark(column) or "."))
        return 0.0

    def _constraints(self, row: Row) -> list[float]:
        blank = [name for name in self._sheet.constraints if row.cells.get(name, "") == ""]
        if len(blank) == len(self._sheet.constraints):
            return []
        for name in () if self._sheet.is_history(row) else blank:  # an export's row may be older than that constraint
            self.refuse_missing(row, name)
        return [0.0 if name in blank else self._number(row, name) for name in self._sheet.constraints]

    def _check_status(self, row: Row, answer: Answer) -> None:
        """Refuse a status that the other cells do not support, since a study does not store it."""
        status, is_history = self._sheet.status(row), self._sheet.is_history(row)
        if self.is_overruled(row) and self._sheet.exported:
            raise InvalidValue("The row has a value, and its status says that it failed. Clear one of them.")
        outputs = {"value": answer.value} | answer.outputs
        excesses = [limit.excess(outputs.get(limit.name, math.nan)) for limit in self._history.limits]
        borne_out = {
            "stopped": answer.stopped_at is not None,
            "infeasible": is_history or any(excess > 0 for excess in (*answer.constraints, *excesses)),
            "incomplete": is_history or answer.partial or any(map(math.isnan, excesses)),
        }
        if status not in GOOD | cells.FAILED | self._at_the_cap and not borne_out.get(status):
            column = self._columns.status
            remedy = {
                "stopped": f"Give the step in a column {self._columns.stopped_at}",
                "infeasible": "Give the constraint that it breaks",
                "censored": f"Only a study with {term('Cap')} takes such a run. Remove the row",
            }.get(status, "Write ok or failed")
            raise InvalidValue(
                f"{row.cells[column]!r:.80} leaves it open whether the value counts. {remedy}, "
                f"or keep the column as notes with {term('notes')} {column}."
            )
