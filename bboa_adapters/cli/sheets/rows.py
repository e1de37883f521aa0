"""What one row of a sheet says: its id, its settings and its answer."""

from __future__ import annotations

import math
from typing import Any

from bboa.errors import InvalidValue
from bboa.evidence.answers import Answer
from bboa.evidence.history import History
from bboa.space.configuration import Configuration
from bboa_adapters.cli.sheets import cells
from bboa_adapters.cli.sheets.columns import constraint_name, fold
from bboa_adapters.cli.sheets.sheet import Row, Sheet

LARGEST_ID = 10**15
OUTSIDE = "Check it for a slip. If it was really run there, keep it as measured with --keep-outside."
FAILED = {*cells.FAILURES, "crash", "crashed", "aborted", "timeout", "timed out", "killed", "errored", "invalid"}
# Words that leave the value as it is. `ask` and `export` write some of them.
GOOD = {"", "ok", "okay", "done", "complete", "completed", "finished", "success", "successful", "succeeded", "good"}
GOOD |= {"pass", "passed", "valid", "pending", "outside"}


class Reader:
    """Reads the rows of a sheet for a study's history."""

    def __init__(self, sheet: Sheet, history: History, keep_outside: bool) -> None:
        self._sheet, self._columns, self._history, self._keep_outside = sheet, sheet.columns, history, keep_outside
        self._names = history.constraint_names
        if not self._names and sheet.constraints != sheet.columns.numbered(len(sheet.constraints)):
            self._names = [str(constraint_name(column)) for column in sheet.constraints]

    def status(self, row: Row) -> str:
        return fold(str(row.cells.get(self._columns.status, ""))).rstrip(".!")

    def has_answer(self, row: Row) -> bool:
        return any(row.cells[name] != "" for name in self._columns.values) or self.status(row) in FAILED

    def is_overruled(self, row: Row) -> bool:
        """Whether the row has a value, and failed by its status."""
        return self.status(row) in FAILED and any(cells.readings(row.cells[name]) for name in self._columns.values)

    def is_history(self, row: Row) -> bool:
        """Whether `export` wrote the row with its answer. If its id does not fit, it is from another study."""
        return self._sheet.exported and row.cells[self._columns.told] != ""

    def ids(self, row: Row, column: str) -> set[int]:
        """What a cell can be: 1,000 is one or a thousand."""
        return {
            int(n) for n in cells.readings(row.cells.get(column, "")).values() if 0 < n < LARGEST_ID and n == int(n)
        }

    def differing(self, row: Row, config: Configuration) -> dict[str, Any]:
        """The variables of which the row shows another value than the configuration has, with the configuration's."""
        inactive, found = config.inactive, {}
        for i, ((name, variable), value) in enumerate(zip(self._sheet.variables.items(), config.values, strict=True)):
            if i not in inactive and self._is_given(row, name) and not cells.shows(row.cells[name], variable, value):
                found[name] = value
        return found

    def config(self, row: Row, asked: Configuration | None = None) -> Configuration:
        """The row's settings. Those that it leaves out, or only rounds, are as `asked`."""
        space, outside = self._history.space, {}
        kept = {} if asked is None else asked.settings
        differing = {} if asked is None else self.differing(row, asked)

        def setting(position: int) -> Any:
            name = self._columns.variables[position]
            if asked and name not in differing and space.label(position) in kept.keys() - asked.dormant.keys():
                return kept[space.label(position)]
            with self._sheet.at(row, name):
                if not self._is_given(row, name):
                    raise InvalidValue("The cell is empty. A row with no id needs every active variable.")
                try:
                    return cells.setting(row.cells[name], space.variables[position], self._sheet.mark(name))
                except cells.Elsewhere as error:
                    outside[name] = error
                    return error.value

        values = space.conditions.settle(len(space), setting)
        config = Configuration.fit(space, dict(zip(space.labels, values, strict=True)))
        config = Configuration(config.point, config.values, space)
        for name, error in outside.items():
            if not (self._keep_outside or self._is_vouched_for(row, config)):
                with self._sheet.at(row, name):
                    raise InvalidValue(f"{error} {OUTSIDE}")
        return config

    def answer(self, row: Row) -> Answer:
        """It has no constraints if all of their cells are empty."""
        columns = self._columns
        values = {name: self._number(row, name) for name in columns.values}
        step, notes = self._step(row), row.notes
        readings = {name: value for name, value in values.items() if math.isfinite(value)}
        blank = [name for name in values if row.cells[name] == ""]
        failed = self.status(row) in FAILED or len(readings) + len(blank) < len(values)
        if failed:
            notes = notes | {"reading" if len(values) == 1 else f"reading_{name}": v for name, v in readings.items()}
        elif blank:
            with self._sheet.at(row, blank[0]):
                raise InvalidValue(
                    "This objective is missing. Give its value, write 'failed', or leave all of them empty until then."
                )
        value = None if failed else list(values.values()) if self._history.objectives.names else values[columns.value]
        measured = [] if failed else self._constraints(row)
        given = dict(zip(self._names, measured, strict=True)) if self._names and measured else measured or None
        reason = str(row.cells.get(columns.reason, "")).removeprefix("'")
        with self._sheet.at(row, columns.value):
            answer = self._history.read_answer(value, given, reason or None, notes, step)
        with self._sheet.at(row, columns.status):
            self._check_status(row, answer)
        return answer

    def _is_given(self, row: Row, name: str) -> bool:
        return name in row.cells and (row.cells[name] != "" or cells.has_blank(self._sheet.variables[name]))

    def _is_vouched_for(self, row: Row, config: Configuration) -> bool:
        """Whether settings outside the space are no slip, since a study has them already."""
        exported = self.is_history(row) and self.status(row) in ("outside", "stopped", "failed")
        return exported or config.key in self._history.waiting or bool(self._history.told_at(config))

    def _number(self, row: Row, column: str) -> float:
        with self._sheet.at(row, column):
            cell = row.cells[column]
            return math.nan if cell == "" else cells.measurement(cell, self._sheet.mark(column))

    def _step(self, row: Row) -> float | None:
        column = self._columns.stopped_at
        with self._sheet.at(row, column):
            cell = row.cells.get(column, "")
            return None if cell == "" else float(cells.number(cell, self._sheet.mark(column) or "."))

    def _constraints(self, row: Row) -> list[float]:
        blank = [name for name in self._sheet.constraints if row.cells.get(name, "") == ""]
        if len(blank) == len(self._sheet.constraints):
            return []
        if blank and not self.is_history(row):  # in an export, it was told before the study had that constraint
            self.refuse_missing(row, blank[0])
        return [0.0 if name in blank else self._number(row, name) for name in self._sheet.constraints]

    def refuse_missing(self, row: Row, constraint: str) -> None:
        with self._sheet.at(row, constraint):
            raise InvalidValue("This constraint is missing. Give its measured value, <= 0 where it is kept.")

    def _check_status(self, row: Row, answer: Answer) -> None:
        """A status that the other cells do not bear out would be lost."""
        status = self.status(row)
        if self.is_overruled(row) and self._sheet.exported:
            raise InvalidValue("The row has a value, and its status says that it failed. Clear one of them.")
        borne_out = {
            "stopped": answer.stopped_at is not None,
            "infeasible": self.is_history(row) or any(excess > 0 for excess in answer.constraints),
        }
        if status not in GOOD | FAILED and not borne_out.get(status):
            column = self._columns.status
            remedy = {
                "stopped": f"Give the step in a column {self._columns.stopped_at}",
                "infeasible": "Give the constraint that it breaks",
            }.get(status, "Write ok or failed")
            raise InvalidValue(
                f"{row.cells[column]!r:.80} leaves it open whether the value counts. {remedy}, "
                f"or keep the column as notes with --note {column}."
            )
