"""What one row of a sheet says: its id, its settings and its answer. A bad cell becomes one of the sheet's problems."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from bboa.errors import InvalidValue, about, term
from bboa.evidence.answers import Answer
from bboa.evidence.evaluation import Evaluation
from bboa.sheets import cells
from bboa.sheets.columns import column_labels, column_variables, constraint_name, fold
from bboa.sheets.sheet import Row, Sheet
from bboa.space import Space
from bboa.space.configuration import Configuration
from bboa.storage.study import Study

T = TypeVar("T")
LARGEST_ID = 10**15
OUTSIDE = f"Check it for a slip. If it was really run there, keep it as measured with {term('keep_outside')}."
# Words that leave the value as it is. `ask` and `export` write some of them.
GOOD = {"", "ok", "okay", "done", "complete", "completed", "finished", "success", "successful", "succeeded", "good"}
GOOD |= {"pass", "passed", "valid", "pending", "outside"}


def read_settings(space: Space, given: Mapping[str, Any], argument: str) -> dict[str, Any]:
    """By label, from settings by column. Each is a value, or its text as typed."""
    variables, labels, settings = column_variables(space), column_labels(space), {}
    for name, value in given.items():
        with about(argument, name):
            if name not in variables:
                raise InvalidValue(f"The name must be one of {', '.join(variables):.300}.")
            is_cell = isinstance(value, str) or (type(value) in (int, float) and math.isfinite(value))
            try:
                settings[labels[name]] = cells.setting(value, variables[name], ".") if is_cell else value
            except InvalidValue as error:
                raise InvalidValue(error.marked + " Put spaces between the settings." * ("=" in str(value))) from None
    return settings


def read_points(sheet: Sheet, study: Study, take: Callable[[dict[str, Any]], T]) -> list[T]:
    """What `take` makes of the settings in each row, by label. Its errors are that row's problems."""
    reader, found = RowReader(sheet, study, keep_outside=False), []
    for row in sheet.rows:
        settings = reader.settings(row)
        if settings and row.number not in sheet.problems.rows:
            with sheet.problems.at(row.number, "", f"row {row.number}"):
                found.append(take(settings))
    sheet.problems.check()
    if not found:
        raise InvalidValue("No row has a setting. Give a row for each point under the header.")
    return found


class RowReader:
    """Reads the rows of a sheet for a study."""

    def __init__(self, sheet: Sheet, study: Study, keep_outside: bool) -> None:
        self._sheet, self._columns, self._keep_outside = sheet, sheet.columns, keep_outside
        self._history = study.state.history
        self._names = self._history.constraint_names
        if not self._names and sheet.constraints != sheet.columns.numbered(len(sheet.constraints)):
            self._names = [str(constraint_name(column)) for column in sheet.constraints]

    def status(self, row: Row) -> str:
        return fold(str(row.cells.get(self._columns.status, ""))).rstrip(".!")

    def has_answer(self, row: Row) -> bool:
        return any(row.cells[name] != "" for name in self._columns.values) or self.status(row) in cells.FAILED

    def is_overruled(self, row: Row) -> bool:
        """Whether the row has a value, and failed by its status."""
        return self.status(row) in cells.FAILED and any(cells.readings(row.cells[n]) for n in self._columns.values)

    def is_history(self, row: Row) -> bool:
        """Whether `export` wrote the row with its answer. If its id does not fit, it is from another study."""
        return self._sheet.exported and row.cells[self._columns.told] != ""

    def ids(self, row: Row, column: str) -> set[int]:
        """The ids that a cell can stand for: 1,000 is one or a thousand."""
        return {
            int(n) for n in cells.readings(row.cells.get(column, "")).values() if 0 < n < LARGEST_ID and n == int(n)
        }

    def tells(self, row: Row, number: int, evaluation: Evaluation) -> bool:
        """Whether the row has this evaluation's id, or its settings and its value."""
        if ids := self.ids(row, self._columns.id):
            return number in ids
        values = map(float, cells.readings(row.cells[self._columns.value]).values())
        return any(math.isclose(v, evaluation.value) for v in values) and not self.differing(row, evaluation.config)

    def differing(self, row: Row, config: Configuration) -> dict[str, Any]:
        """The configuration's values, by column, of the variables for which the row shows another value."""
        inactive, found = config.inactive, {}
        for i, ((name, variable), value) in enumerate(zip(self._sheet.variables.items(), config.values, strict=True)):
            if i not in inactive and self._is_given(row, name) and not cells.shows(row.cells[name], variable, value):
                found[name] = value
        return found

    def presumed(self, row: Row, config: Configuration) -> list[str]:
        """The active variables that the row leaves out."""
        inactive = config.inactive
        return [n for i, n in enumerate(self._columns.variables) if i not in inactive and not self._is_given(row, n)]

    def config(self, row: Row, asked: Configuration | None = None) -> Configuration | None:
        """The row's settings; None if a cell is bad.

        Those that it leaves out, or only rounds, are as `asked`, or as they were before their variable was added.
        """
        space, outside, bad = self._history.space, {}, False
        kept = {} if asked is None else asked.active
        differing = {} if asked is None else self.differing(row, asked)

        def setting(position: int) -> Any:
            nonlocal bad
            variable = self._sheet.variables[name := self._columns.variables[position]]
            if name not in differing and space.labels[position] in kept:
                return kept[space.labels[position]]
            if not self._is_given(row, name) and name in self._columns.added and not self.is_history(row):
                return self._columns.added[name]
            with self._sheet.at(row, name):
                if not self._is_given(row, name):
                    raise InvalidValue(cells.EMPTY)
                try:
                    return cells.setting(row.cells[name], variable, self._sheet.mark(name))
                except cells.NotInSpace as error:
                    outside[name] = error
                    return error.value
            bad = True
            return None

        values = space.conditions.settle(len(space), setting)
        config = Configuration.fit(space, dict(zip(space.labels, values, strict=True)))
        config = Configuration(config.point, config.values, space)
        if outside and not (self._keep_outside or self._is_known_outside(row, config)):
            for name, error in outside.items():
                with self._sheet.at(row, name):
                    raise InvalidValue(f"{error.marked} {OUTSIDE}")
            return None
        return None if bad else config

    def settings(self, row: Row) -> dict[str, Any]:
        """The settings that the row gives, by label, for a point to enqueue."""
        found = {}
        for label, (name, variable) in zip(self._history.space.labels, self._sheet.variables.items(), strict=True):
            if self._is_given(row, name):
                with self._sheet.at(row, name):
                    found[label] = cells.setting(row.cells[name], variable, self._sheet.mark(name))
        return found

    def answer(self, row: Row) -> Answer | None:
        """None if a cell is bad. The answer has no constraints if all of their cells are empty."""
        columns = self._columns
        values = {name: self._number(row, name) for name in columns.values}
        step, notes = self._step(row), row.notes
        readings = {name: value for name, value in values.items() if math.isfinite(value)}
        blank = [name for name in values if row.cells[name] == ""]
        failed = self.status(row) in cells.FAILED or len(readings) + len(blank) < len(values)
        if failed:
            notes = notes | {"reading" if len(values) == 1 else f"reading_{name}": v for name, v in readings.items()}
        for name in () if failed else blank:
            with self._sheet.at(row, name):
                raise InvalidValue(
                    "This objective is missing. Give its value, write 'failed', or leave all of them empty until then."
                )
        value = None if failed else list(values.values()) if self._history.objectives.names else values[columns.value]
        whole = all(cells.readings(row.cells.get(name, "")) for name in self._sheet.constraints)
        measured = self._constraints(row) if whole or not failed else []
        given = dict(zip(self._names, measured, strict=True)) if self._names and measured else measured or None
        reason = str(row.cells.get(columns.reason, "")).removeprefix("'")
        with self._sheet.at(row, columns.value):
            answer = self._history.read_answer(value, given, reason or None, notes, step)
            with self._sheet.at(row, columns.status):
                self._check_status(row, answer)
            return answer
        return None

    def refuse_missing(self, row: Row, constraint: str) -> None:
        with self._sheet.at(row, constraint):
            raise InvalidValue("This constraint is missing. Give its measured value, <= 0 where it is kept.")

    def _is_given(self, row: Row, name: str) -> bool:
        return name in row.cells and (row.cells[name] != "" or cells.has_blank(self._sheet.variables[name]))

    def _is_known_outside(self, row: Row, config: Configuration) -> bool:
        """Whether settings outside the space are no slip, since a study has them already."""
        exported = self.is_history(row) and self.status(row) in ("outside", "stopped", "failed")
        return exported or config.key in self._history.waiting or bool(self._history.told_at(config))

    def _number(self, row: Row, column: str) -> float:
        with self._sheet.at(row, column):
            cell = row.cells[column]
            return math.nan if cell == "" else cells.measurement(cell, self._sheet.mark(column))
        return 0.0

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
        for name in () if self.is_history(row) else blank:  # an export's row may be older than that constraint
            self.refuse_missing(row, name)
        return [0.0 if name in blank else self._number(row, name) for name in self._sheet.constraints]

    def _check_status(self, row: Row, answer: Answer) -> None:
        """Refuse a status that the other cells do not support, since a study does not store it."""
        status = self.status(row)
        if self.is_overruled(row) and self._sheet.exported:
            raise InvalidValue("The row has a value, and its status says that it failed. Clear one of them.")
        borne_out = {
            "stopped": answer.stopped_at is not None,
            "infeasible": self.is_history(row) or any(excess > 0 for excess in answer.constraints),
        }
        if status not in GOOD | cells.FAILED and not borne_out.get(status):
            column = self._columns.status
            remedy = {
                "stopped": f"Give the step in a column {self._columns.stopped_at}",
                "infeasible": "Give the constraint that it breaks",
            }.get(status, "Write ok or failed")
            raise InvalidValue(
                f"{row.cells[column]!r:.80} leaves it open whether the value counts. {remedy}, "
                f"or keep the column as notes with {term('notes')} {column}."
            )
