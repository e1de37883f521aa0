"""A table read for a study: its rows by our names for the columns, with each column's unit and decimal mark."""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from bboa.errors import BBOAError, InvalidValue, term
from bboa.sheets import cells, units
from bboa.sheets.columns import SheetColumns, column_variables, fold
from bboa.sheets.grid import Cell, Line, letters
from bboa.sheets.header import Header
from bboa.sheets.reading import Source
from bboa.sheets.table import TOTAL, Problems, Table
from bboa.space.variables import Listed, Permutation, Variable
from bboa.storage.study import Study


class Row(NamedTuple):
    number: int  # in the file
    cells: dict[str, Cell]  # by our name for the column; numbers are without their unit
    notes: dict[str, Cell]


class Given(NamedTuple):
    """One answer without a file. Each part is a value, or its text as typed."""

    id: int | str
    values: Sequence[Any] | Mapping[str, Any]  # in the order of the objectives, or by column; or just "failed"
    constraints: Sequence[Any] = ()
    reason: str | None = None  # an empty one takes an earlier reason away
    readings: Mapping[str, Any] = {}  # by column. They may also stand among the values
    stderr: Any = None  # of the first value; or a mapping by column
    cost: Any = None
    notes: Mapping[str, Cell] = {}
    settings: Mapping[str, Any] = {}  # at which it was really run


class Sheet:
    """The rows under the header, or one `Given` answer.

    Args:
        results: False for a sheet of settings alone, whose other columns do not matter.

    Attributes:
        table: None for a `Given` answer.
        constraints, exported: As a `Header` has them.
        struck: The rows that are struck out.
        units: The study's, and those that this sheet adds.
        remarks: What was made of each column, and which rows were left out.
    """

    def __init__(self, study: Study, decimal: str | None, *, results: bool = True) -> None:
        self.columns = SheetColumns(study, results=results)
        self.constraints, self.units = self.columns.constraints, dict(self.columns.units)
        self.variables = column_variables(study.space)
        self._sizes = {name: size for name, v in self.variables.items() if (size := _largest(v)) is not None}
        self.table: Table | None = None
        self.rows: list[Row] = []
        self.struck: list[Row] = []
        self.remarks: list[str] = []
        self.problems, self.exported, self.clears_reason = Problems(), False, False
        self._evaluations, self._decimal = study.state.history.evaluations, decimal
        self._marks: dict[str, str] = {}
        self._positions: dict[str, int] = {}

    def load(self, source: Source, notes: Sequence[str] = (), *, ignore_ids: bool = False) -> None:
        columns = self.columns
        words = [str(word) for v in self.variables.values() for word in getattr(v, "levels", getattr(v, "items", ()))]
        self.table = table = Table(source, columns.header_score, [*columns.variables, *words])
        if not table.header.cells:
            raise InvalidValue("The file is empty. Give a sheet with a header, and a row for each point.")
        header = Header(columns, table, notes, ignore_ids=ignore_ids)
        self._positions, self.constraints, self.exported = header.positions, header.constraints, header.exported
        self.problems = table.problems
        table.take_rows(header.positions.values(), self._is_data, self._holds_units)
        self.rows, self.struck = ([self._row(header, line) for line in own] for own in (table.rows, table.struck))
        kept = list(dict.fromkeys(name for row in self.rows for name in row.notes))
        for name in header.notes:
            if name in kept:
                header.refuse_foreign(name)
        self.remarks = [header.describe(kept), *table.remarks]
        numeric = [name for name in self._numeric_columns() if name in self._positions]
        for name in numeric:
            self._take_unit(name, header.units.get(name) or table.units.get(self._positions[name]))
        self._marks = table.decimal_marks({name: [row.cells[name] for row in self.rows] for name in numeric})
        for row in self.rows:
            for name in columns.outputs:
                if (row.number, self._positions.get(name)) in table.grid.merged:
                    with self.at(row, name):
                        raise InvalidValue("The cell is merged with the one above. Give each row its own result.")

    def give(self, answer: Given) -> None:
        """Take one answer in place of a table."""
        columns, count = self.columns, len(answer.constraints)
        if self.constraints and count not in (0, len(self.constraints)):
            raise InvalidValue(f"{term('measured')} needs {len(self.constraints)} numbers, as in earlier answers.")
        if count and columns.readings and not self.constraints:
            example = f"{term('values')} V {columns.readings[0]}=READING"
            raise InvalidValue(f"This study has limits. Give their readings by name, as in {example}.")
        self.constraints = self.constraints or columns.numbered(count)
        _check_names(answer.settings, self.variables, "settings")
        parts = {columns.id: answer.id, **self._by_objective(answer.values), columns.reason: answer.reason}
        _check_names(answer.readings, columns.readings or columns.outputs, "values")
        if not columns.readings and answer.readings:
            raise InvalidValue(f"{term('values')} takes the objectives either all in order, or all by name.")
        parts |= dict(answer.readings) | self._errors(answer.stderr) | {columns.cost: answer.cost}
        self.clears_reason = answer.reason == ""
        parts |= dict(zip(self.constraints, answer.constraints, strict=False)) | dict(answer.settings)
        given: dict[str, Cell] = {name: "" if part is None else str(part) for name, part in parts.items()}
        self.rows = [Row(0, given, {name: cells.note(text) for name, text in answer.notes.items()})]
        for name in self._numeric_columns():
            if name in given:
                self._take_unit(name, None)
        self._marks = {name: "." for name, cell in given.items() if "," not in str(cell)}

    def status(self, row: Row) -> str:
        return fold(str(row.cells.get(self.columns.status, ""))).rstrip(".!")

    def is_history(self, row: Row) -> bool:
        """Whether `export` wrote the row with its answer. If its id does not fit, it is from another study."""
        return self.exported and row.cells[self.columns.told] != ""

    def mark(self, column: str) -> str | None:
        return self._decimal or self._marks.get(column)

    def at(self, row: Row, column: str) -> contextlib.AbstractContextManager[None]:
        """Keep any error as a problem of this cell."""
        if self.table is None:
            return self.problems.at(0, column, self._argument(column))
        if column in self._positions:
            return self.table.at(row.number, self._positions[column], column)
        return self.problems.at(row.number, column, f"row {row.number}, column {column!r}")

    def _argument(self, column: str) -> str:
        """The part of a `Given` answer that a column stands for."""
        columns = self.columns
        if column in columns.outputs:
            return term("values") + f" {column}" * (len(columns.outputs) > 1)
        kinds = {
            "measured": self.constraints,
            "settings": self.variables,
            "stderr": [columns.stderr, *columns.errors],
            "cost": [columns.cost],
        }
        return term(next((argument for argument, own in kinds.items() if column in own), column))

    def _by_objective(self, values: Sequence[Any] | Mapping[str, Any]) -> dict[str, Any]:
        """In order or by name. One word of failure stands for them all."""
        names = self.columns.values
        if isinstance(values, Mapping):
            _check_names(values, self.columns.outputs, "values")
            return dict.fromkeys(names, "") | dict(values)
        if len(values) == 1 and fold(str(values[0])) in cells.FAILURES:
            return dict.fromkeys(names, values[0])
        if len(values) != len(names):
            wanted = "one number" if len(names) == 1 else f"a number for each of {', '.join(names):.300}"
            raise InvalidValue(f"{term('values')} needs {wanted}, or 'failed'. It has {len(values)}.")
        return dict(zip(names, values, strict=True))

    def _errors(self, stderr: Any) -> dict[str, Any]:
        """By the columns of the errors."""
        columns = self.columns
        if not isinstance(stderr, Mapping):
            return {columns.stderr: stderr}
        _check_names(stderr, columns.outputs, "stderr")
        return {error: stderr.get(output) for error, output in zip(columns.errors, columns.outputs, strict=True)}

    def _row(self, header: Header, line: Line) -> Row:
        others = (position for position in line.filled if position not in header.read)
        notes = {header.names.get(k, f"column {letters(k)}"): cells.note(line.cells[k]) for k in others}
        return Row(line.number, self._named(line), notes)

    def _named(self, line: Line) -> dict[str, Cell]:
        named = {name: line.at(position) for name, position in self._positions.items()}
        return dict.fromkeys(self.columns.values, "") | named

    def _numeric_columns(self) -> list[str]:
        columns = self.columns
        others = [columns.stopped_at, columns.cost, columns.stderr, *columns.errors]
        return [*columns.outputs, *self.constraints, *others, *self._sizes]

    def _take_unit(self, name: str, declared: str | None) -> None:
        """Check the column's unit against the study's, and take it out of the cells."""
        kept = self.units.get(name)
        if self.table and declared and kept and not units.same(declared, kept):
            relabel = term("label", detail=f"{name}={declared}")
            with self.table.at(self.table.header.number, self._positions[name], name):
                raise InvalidValue(
                    f"This column is in {declared}, and the study has it in {kept}. Convert the numbers and the "
                    f"heading; or, if only the study's label is wrong, use {relabel}."
                )
        rows = [*self.rows, *self.struck]
        if name in self._sizes and not (declared or kept) and self._sizes[name] <= 1:
            for row in rows:  # 85% of a variable that is a fraction
                row.cells[name] = units.as_fraction(row.cells[name])
        output = self.columns.outputs.get(name)
        told = ({"value": e.value, **e.outputs}.get(output, math.nan) for e in self._evaluations if output)
        earlier = (number for number in told if not math.isnan(number))
        scale = units.ColumnUnit(declared or kept, (row.cells[name] for row in self.rows), earlier)
        if scale.unit:
            self.units.setdefault(name, scale.unit)
            for row in self.rows:
                with self.at(row, name):
                    row.cells[name] = scale.strip(row.cells[name])
            for row in self.struck:
                row.cells[name] = units.split(row.cells[name])[0]

    def _is_data(self, line: Line) -> bool:
        """Whether a line has an id; or has a setting, and no label such as Total where an id or a setting belongs."""
        named = self._named(line)
        if re.search(r"\d", str(first := named.get(self.columns.id, ""))) and len(str(first).split()) < 3:
            return True
        settings = [name for name in self.variables if self._is_setting(named, name)]
        others = [first, *(cell for name, cell in named.items() if name in self.variables and name not in settings)]
        if self.columns.id not in named:
            others += line.cells[:1] * (0 not in self._positions.values())
        return bool(settings) and not any(TOTAL.fullmatch(str(cell)) or str(cell).endswith(":") for cell in others)

    def _holds_units(self, line: Line) -> bool:
        """Whether a line has words where numbers belong, and no id, setting or answer."""
        named = self._named(line)
        failed = any(fold(str(cell)) in cells.FAILED for cell in named.values())
        if failed or self._is_data(line) or any(cells.readings(units.split(cell)[0]) for cell in named.values()):
            return False
        filled = {name: cell for name, cell in named.items() if cell not in ("", "-") and name != self.columns.id}
        numeric = [cell for name, cell in filled.items() if name in self._numeric_columns()]
        return any(map(units.is_unit, numeric)) or 0 < len(numeric) == len(filled)

    def _is_setting(self, named: dict[str, Cell], name: str) -> bool:
        variable, cell = self.variables[name], named.get(name, "")
        if cell == "" or name in self._sizes:
            return bool(cells.readings(units.split(cell)[0]))
        with contextlib.suppress(BBOAError):
            cells.setting(cell, variable, ".")
            return True
        return False


def _check_names(given: Mapping[str, Any], names: Collection[str], argument: str) -> None:
    for name, part in given.items():
        if name not in names:
            place = f"{term(argument)} {name:.80}={part!s:.80}"
            raise InvalidValue(f"{place}: The name must be one of {', '.join(names):.300}.", argument=argument)


def _largest(variable: Variable) -> float | None:
    """The greatest size of its values; None if they are not all numbers."""
    if isinstance(variable, Permutation):
        return None
    values = variable.levels if isinstance(variable, Listed) else map(variable.value, (variable.first, variable.last))
    sizes = [abs(value) if type(value) in (int, float) else None for value in values]
    return None if None in sizes else max(sizes)  # type: ignore[type-var]
