"""A filled-in sheet: which column is which, and which decimal mark each one uses."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator
from typing import NamedTuple

from bboa.errors import BBOAError, InvalidValue
from bboa.space.variables import Permutation
from bboa.storage.study import Study
from bboa_adapters.cli import cells
from bboa_adapters.cli.columns import Columns, fold
from bboa_adapters.cli.reading import Cell, Table, read_table


class Row(NamedTuple):
    number: int | None  # in the file; None for an answer given as options
    cells: dict[str, Cell]  # by our name for the column


class Sheet:
    """The rows under the header, with the columns that the study knows.

    Attributes:
        constraints: The constraints' columns in order: the study's, or the sheet's if the study has none yet.
        exported: Whether this is a history that `export` wrote, perhaps from another study.
    """

    def __init__(self, study: Study, decimal: str | None) -> None:
        self.columns = columns = Columns(study)
        self.constraints = columns.constraints
        self.rows: list[Row] = []
        self.exported = False
        self._decimal = None if decimal is None else cells.MARKS[decimal]
        self._marks: dict[str, str] = {}
        self._positions: dict[str, int] = {}
        variables = dict(zip(columns.variables, study.space.variables, strict=True))
        self._words = [str(word) for v in variables.values() for word in getattr(v, "levels", getattr(v, "items", ()))]
        self._numeric = [name for name, variable in variables.items() if not isinstance(variable, Permutation)]
        own = [columns.id, columns.value, columns.reason, columns.own("source"), columns.own("told")]
        self._known = {*own, *columns.variables, *columns.constraints}
        self._folded: dict[str, str | None] = {}
        for name in self._known:  # variables such as t and T must be written exactly
            self._folded[fold(name)] = None if fold(name) in self._folded else name

    def load(self, path: str, worksheet: str | None) -> None:
        table = read_table(path, self._fit, [*self.columns.variables, *self._words], worksheet)
        if not table.rows:
            raise InvalidValue("The file is empty. Give a sheet that `bboa ask` wrote, with its values filled in.")
        (number, header), *body = table.rows
        self._read_header(number, header)
        for number, row in body:
            named = {name: row[i] if i < len(row) else "" for name, i in self._positions.items()}
            if self._heading(named[self.columns.value]) == self.columns.value:  # sheets joined end to end
                if any(self._heading(cell) != name for name, cell in named.items()):
                    raise InvalidValue(f"row {number}: This second header differs. Tell each table as its own file.")
            elif not is_comment(row, header):
                check_length(number, row, header, table)
                self.rows.append(Row(number, named))
        numeric = [self.columns.value, *self.constraints, *self._numeric]
        shown = {name: [row.cells.get(name) for row in self.rows] for name in numeric}
        self._marks = cells.decimal_marks(shown, table.separator)

    def give(self, number: str, value: str, constraints: list[str], reason: str) -> None:
        """Take one answer from options."""
        if self.constraints and constraints and len(constraints) != len(self.constraints):
            raise InvalidValue(f"--constraints needs {len(self.constraints)} numbers, as in earlier answers.")
        self.constraints = self.constraints or [f"constraint_{k + 1}" for k in range(len(constraints))]
        given = {self.columns.id: number, self.columns.value: value, self.columns.reason: reason}
        self.rows = [Row(None, {**given, **dict(zip(self.constraints, constraints, strict=False))})]
        self._marks = {name: "." for name, cell in self.rows[0].cells.items() if "," not in str(cell)}

    def mark(self, column: str) -> str | None:
        return self._decimal or self._marks.get(column)

    @contextlib.contextmanager
    def at(self, row: Row, column: str) -> Iterator[None]:
        """Name the cell in any error about it."""
        try:
            yield
        except BBOAError as error:
            if row.number is None:
                raise InvalidValue(f"--{'constraints' if column in self.constraints else column}: {error}") from None
            cell = f" (cell {letters(self._positions[column])}{row.number})" if column in self._positions else ""
            raise InvalidValue(f"row {row.number}, column {column!r}{cell}: {error}") from None

    def _heading(self, cell: Cell) -> str | None:
        text = str(cell)
        if text in self._known:
            return text
        if (folded := fold(text)) in self._folded:
            return self._folded[folded]
        numbered = re.fullmatch(r"constraint ?([1-9]\d{0,3})", folded)
        return self.columns.own(f"constraint_{numbered[1]}") if numbered else None

    def _fit(self, row: list[Cell]) -> tuple[bool, int]:
        found = set(map(self._heading, row)) - {None}
        identified = self.columns.id in found or found.issuperset(self.columns.variables)
        return self.columns.value in found and identified, len(found)

    def _read_header(self, number: int, header: list[Cell]) -> None:
        columns = self.columns
        for position, name in enumerate(map(self._heading, header)):
            if name is not None and self._positions.setdefault(name, position) != position:
                both = f"{letters(self._positions[name])} and {letters(position)}"
                raise InvalidValue(f"row {number}, columns {both}: Both are called {name!r}. Rename or delete one.")
        if not self._fit(header)[0]:
            needed = [columns.value, *([] if columns.id in self._positions else columns.variables)]
            missing = ", ".join(repr(name) for name in needed if name not in self._positions)
            raise InvalidValue(
                f"row {number}: The header lacks the column {missing:.300}. It needs {columns.value!r}, and either "
                f"{columns.id!r} or every variable. It has: {', '.join(map(repr, header)):.300}."
            )
        self.exported = self._positions.keys() >= {columns.own("source"), columns.own("told")}
        new = sorted(self._positions.keys() - self._known, key=lambda name: int(name.rpartition("_")[2]))
        if new and self.constraints:
            raise InvalidValue(
                f"row {number}, column {new[0]!r}: The study has only {', '.join(self.constraints)}. Rename the column."
            )
        self.constraints = self.constraints or new


def is_comment(row: list[Cell], header: list[Cell]) -> bool:
    return bool(re.match(r"#\s", str(row[0]))) and len(row) != len(header)


def check_length(number: int, row: list[Cell], header: list[Cell], table: Table) -> None:
    """Between commas, an unquoted 1,5 is two cells, and would be read as 1."""
    if table.separator == ",":
        for position, cell in reversed(list(enumerate(row))):
            unnamed = position >= len(header) or header[position] == ""
            split = position and re.fullmatch(r"[+-]?\d+,\d[\d.eE+-]*", f"{row[position - 1]},{cell}")
            if split and (unnamed or len(row) > len(header)):
                raise InvalidValue(
                    f"row {number}, column {letters(position)}: The row has more cells than the header has names. "
                    "Put a number with a comma in quotation marks, or name the column."
                )


def letters(position: int) -> str:
    """A column as a spreadsheet labels it."""
    return (letters(position // 26 - 1) if position >= 26 else "") + chr(ord("A") + position % 26)
