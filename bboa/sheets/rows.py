"""What one row of a sheet says: its id and its settings. A bad cell becomes one of the sheet's problems."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from bboa.errors import InvalidValue, about, term
from bboa.evidence.evaluation import Evaluation
from bboa.evidence.locating import locate
from bboa.sheets import cells
from bboa.sheets.columns import column_labels, column_variables
from bboa.sheets.sheet import Row, Sheet
from bboa.space import Space
from bboa.space.configuration import Configuration
from bboa.storage.study import Study

T = TypeVar("T")
STATUSES_OUTSIDE = ("outside", "stopped", "failed", "censored", "timeout")  # that a result outside the space can have
LARGEST_ID = 10**15
OUTSIDE = f"Check it for a slip. If it was really run there, keep it as measured with {term('keep_outside')}."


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
        free = {*config.inactive, config.space.cap_position}
        return [n for i, n in enumerate(self._columns.variables) if i not in free and not self._is_given(row, n)]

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
            if not self._is_given(row, name) and position == space.cap_position:
                return None
            if not self._is_given(row, name) and name in self._columns.added and not self._sheet.is_history(row):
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
        return None if bad else self._with_cap(row, config)

    def _with_cap(self, row: Row, config: Configuration) -> Configuration:
        """A row that names no cap had that of the run which it repeats, that of its request, or else the cutoff."""
        if not (config.point and config.lacking):
            return config
        told, _ = self._history.in_slot(config.point, config.context.slot)
        values = [float(value) for value in cells.readings(row.cells[self._columns.value]).values()]
        same = (run for run in told if any(math.isclose(value, run.value) for value in values) or not values)
        repeated = next(same, None)
        return repeated.config if repeated else locate(self._history, config, outside=False, known=False, setting=False)

    def settings(self, row: Row) -> dict[str, Any]:
        """The settings that the row gives, by label, for a point to enqueue."""
        found = {}
        for label, (name, variable) in zip(self._history.space.labels, self._sheet.variables.items(), strict=True):
            if self._is_given(row, name):
                with self._sheet.at(row, name):
                    found[label] = cells.setting(row.cells[name], variable, self._sheet.mark(name))
        return found

    def _is_given(self, row: Row, name: str) -> bool:
        return name in row.cells and (row.cells[name] != "" or cells.has_blank(self._sheet.variables[name]))

    def _is_known_outside(self, row: Row, config: Configuration) -> bool:
        """Whether settings outside the space are no slip, since a study has them already."""
        exported = self._sheet.is_history(row) and self._sheet.status(row) in STATUSES_OUTSIDE
        return exported or config.key in self._history.waiting or bool(self._history.told_at(config))
