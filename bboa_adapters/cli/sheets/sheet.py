"""A filled-in sheet: its rows of answers, and which decimal mark each column uses."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from bboa.errors import BBOAError, InvalidValue
from bboa.space.variables import Listed, Permutation
from bboa.storage.study import Study
from bboa_adapters.cli.sheets import cells
from bboa_adapters.cli.sheets.columns import Columns, fold, letters
from bboa_adapters.cli.sheets.header import Header
from bboa_adapters.cli.sheets.reading import Cell, Table, read_table
from bboa_adapters.cli.specs import pairs

TOTAL = re.compile(r"(?i)((grand|sub) ?)?(totals?|totale|sums?|summe|gesamt|mean|average|avg|\u03c3)\b[^\d]*")


class Row(NamedTuple):
    number: int | None  # in the file; None for an answer given as options
    cells: dict[str, Cell]  # by our name for the column
    notes: dict[str, Cell]


class Sheet:
    """The rows under the header.

    Attributes:
        constraints, exported: As a `Header` has them.
        remarks: What was made of each column, and which rows were left out.
    """

    def __init__(self, study: Study, decimal: str | None) -> None:
        self.columns = Columns(study)
        self.constraints = self.columns.constraints
        self.variables = dict(zip(self.columns.variables, study.space.variables, strict=True))
        self.rows: list[Row] = []
        self.remarks: list[str] = []
        self.exported = False
        self._decimal = None if decimal is None else cells.MARKS[decimal]
        self._marks: dict[str, str] = {}
        self._positions: dict[str, int] = {}

    def load(self, content: bytes, worksheet: str | None, notes: Sequence[str]) -> None:
        columns = self.columns
        words = [str(word) for v in self.variables.values() for word in getattr(v, "levels", getattr(v, "items", ()))]
        table = read_table(content, columns.fit, [*columns.variables, *words], worksheet)
        if not table.rows:
            raise InvalidValue("The file is empty. Give a sheet that `bboa ask` wrote, with its values filled in.")
        header = Header(columns, *table.rows[0], notes)
        self._positions, self.constraints, self.exported = header.positions, header.constraints, header.exported
        self._read_rows(header, table)
        kept = list(dict.fromkeys(name for row in self.rows for name in row.notes))
        for name in header.notes:
            if name in kept:
                header.check_stranger(name)
        self.remarks[:0] = self._describe(header, kept)
        numeric = [name for name, variable in self.variables.items() if not isinstance(variable, Permutation)]
        shown = {
            name: [row.cells.get(name) for row in self.rows] for name in [*columns.values, *self.constraints, *numeric]
        }
        self._marks = cells.decimal_marks(shown, table.separator)

    def give(
        self, number: str, values: list[str], constraints: list[str], reason: str, notes: list[str], settings: list[str]
    ) -> None:
        """Take one answer from options."""
        if self.constraints and constraints and len(constraints) != len(self.constraints):
            raise InvalidValue(f"--constraints needs {len(self.constraints)} numbers, as in earlier answers.")
        self.constraints = self.constraints or self.columns.numbered(len(constraints))
        given: dict[str, Cell] = {self.columns.id: number, **self._by_objective(values), self.columns.reason: reason}
        given |= dict(zip(self.constraints, constraints, strict=False)) | pairs("--at", settings, self.variables)
        self.rows = [Row(None, given, {name: cells.note(text) for name, text in pairs("--note", notes).items()})]
        self._marks = {name: "." for name, cell in given.items() if "," not in str(cell)}

    def _by_objective(self, values: list[str]) -> dict[str, str]:
        """In order or by name. One word of failure stands for them all."""
        names = self.columns.values
        if any("=" in value for value in values):
            return dict.fromkeys(names, "") | pairs("--value", values, names)
        if len(values) == 1 and fold(values[0]) in cells.FAILURES:
            return dict.fromkeys(names, values[0])
        if len(values) != len(names):
            wanted = "one number" if len(names) == 1 else f"a number for each of {', '.join(names):.300}"
            raise InvalidValue(f"--value needs {wanted}, or 'failed'. It has {len(values)}.")
        return dict(zip(names, values, strict=True))

    def mark(self, column: str) -> str | None:
        return self._decimal or self._marks.get(column)

    @contextlib.contextmanager
    def at(self, row: Row, column: str) -> Iterator[None]:
        """Name the cell in any error about it."""
        try:
            yield
        except BBOAError as error:
            if row.number is None:
                flag = "constraints" if column in self.constraints else "at" if column in self.variables else column
                if column in self.columns.values:
                    flag = "value" if len(self.columns.values) == 1 else f"value {column}"
                raise InvalidValue(f"--{flag}: {error}") from None
            cell = f" (cell {letters(self._positions[column])}{row.number})" if column in self._positions else ""
            raise InvalidValue(f"row {row.number}, column {column!r}{cell}: {error}") from None

    def _read_rows(self, header: Header, table: Table) -> None:
        names = {position: name for name, position in header.notes.items()}
        headings = {name: fold(str(header.cells[position])) for name, position in header.positions.items()}
        read, under_header = set(header.positions.values()), True
        for number, line in table.rows[1:]:
            named = {name: line[i] if i < len(line) else "" for name, i in header.positions.items()}
            others = ((i, cell) for i, cell in enumerate(line) if i not in read and cell != "")
            row = Row(number, named, {names.get(i, f"column {letters(i)}"): cells.note(cell) for i, cell in others})
            if fold(str(named[self.columns.value])) == headings[self.columns.value]:  # sheets joined end to end
                if any(fold(str(cell)) != headings[name] for name, cell in named.items()):
                    raise InvalidValue(f"row {number}: This second header differs. Tell each table as its own file.")
                under_header = True
            elif is_comment(line, header.cells):
                self.remarks.append(f"Row {number} is a comment, and is left out.")
            else:
                if under_header and self._holds_units(row):
                    self.remarks.append(f"Row {number} holds units, and is left out.")
                else:
                    check_length(number, line, header.cells, table)
                    self.rows.append(row)
                under_header = False
        totals = []
        while self.rows and self._is_total(self.rows[-1]):
            totals.append(f"Row {self.rows.pop().number} is a total, and is left out.")
        self.remarks += reversed(totals)

    def _holds_units(self, row: Row) -> bool:
        """Nothing in it is an id, a setting or an answer."""
        failed = any(fold(str(row.cells[name])) in cells.FAILURES for name in self.columns.values)
        if failed or any(map(cells.readings, row.cells.values())):
            return False
        numbered = re.search(r"\d", str(row.cells.get(self.columns.id, "")))
        return not numbered and not any(self._is_setting(row, name) for name in self.variables)

    def _is_total(self, row: Row) -> bool:
        """A row with an id is none, nor one with a whole point, whatever its notes say."""
        if cells.readings(row.cells.get(self.columns.id, "")):
            return False
        own = [row.cells.get(self.columns.id, "")]
        own += [row.cells.get(name, "") for name in self.variables if not self._is_setting(row, name)]
        blank = all(row.cells.get(name, "") == "" for name in self.variables)
        return any(TOTAL.fullmatch(str(cell)) for cell in [*own, *(row.notes.values() if blank else ())])

    def _is_setting(self, row: Row, name: str) -> bool:
        variable, cell = self.variables[name], row.cells.get(name, "")
        if cell == "" or not isinstance(variable, Listed | Permutation):
            return bool(cells.readings(cell))
        with contextlib.suppress(BBOAError):
            cells.setting(cell, variable, ".")
            return True
        return False

    def _describe(self, header: Header, notes: list[str]) -> list[str]:
        columns = self.columns
        unread = [name for name in header.positions if name in (columns.source, columns.told)]
        shown = {
            name: str(header.cells[position]) for name, position in sorted(header.positions.items(), key=lambda p: p[1])
        }
        read = [
            name if fold(text) == fold(name) else f"{text} as {name}"
            for name, text in shown.items()
            if name not in unread
        ]
        parts = {"Columns read": read, "Kept as notes": notes, "Left out, as each study writes its own": unread}
        return [" ".join(f"{words}: {', '.join(names):.1000}." for words, names in parts.items() if names)]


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
