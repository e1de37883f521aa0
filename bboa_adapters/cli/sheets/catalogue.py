"""The sheet of candidates that `init --candidates` reads."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

from bboa.errors import InvalidValue
from bboa.space.candidates import Candidates
from bboa_adapters.cli.sheets import cells
from bboa_adapters.cli.sheets.columns import letters
from bboa_adapters.cli.sheets.reading import Cell, read_table
from bboa_adapters.cli.sheets.sheet import check_length, is_comment

# Beside numbers, these are slips and no choices: a missing value, a spreadsheet's error or formula, a unit.
SLIP = re.compile(r"(?i)|na|n/a|nan|null|-?inf|-|\?|[#=].*|[$€£<>~(]\s*[\d.,]+\)?|[+-]?[\d.,]+(\s+\D.*|[%-])")
CODE = re.compile(r"0\d+")  # a program that wants 007 must not get 7


class Catalogue:
    """A header of names, and a row for each candidate.

    Attributes:
        remarks: What was left out, or may have been meant otherwise.
    """

    def __init__(self, content: bytes, worksheet: str | None, decimal: str | None) -> None:
        self.remarks: list[str] = []
        table = read_table(content, None, (), worksheet)
        (self._top, self._header), *body = table.rows or [(1, [])]
        heading = _texts(self._header)
        body = [(number, row) for number, row in body if not is_comment(row, self._header)]
        self._rows = [(number, row) for number, row in body if _texts(row) not in (heading, ["```"])]
        if self._rows and re.match(r"(total|sum)\b", _texts(self._rows[-1][1])[0], re.IGNORECASE):
            self.remarks.append(f"Row {self._rows.pop()[0]} is a total, and is left out.")
        if not self._rows or any(map(cells.readings, heading)):
            raise InvalidValue("This is no header of names with a row for each candidate under it. Make it one.")
        for number, row in self._rows:
            check_length(number, row, self._header, table)
        self._positions: dict[str, int] = {}
        self._columns: dict[str, list[Cell]] = {}
        for position in range(max(len(row) for _, row in table.rows)):
            self._take_column(position)
        self._check_first_row()
        numeric = {name: column for name, column in self._columns.items() if self._holds_numbers(name)}
        marks = (
            dict.fromkeys(numeric, cells.MARKS[decimal]) if decimal else cells.decimal_marks(numeric, table.separator)
        )
        values = [self._values(name, name in numeric, marks.get(name)) for name in self._columns]
        self.candidates = Candidates([dict(zip(self._columns, row, strict=True)) for row in zip(*values, strict=True)])
        if repeats := len(self._rows) - len(self.candidates):
            self.remarks.append(f"Rows that repeat another, and count once: {repeats}.")

    def _take_column(self, position: int) -> None:
        name = _unquoted(self._header[position]) if position < len(self._header) else ""
        column = [row[position] if position < len(row) else "" for _, row in self._rows]
        if all(cell == "" for cell in column):
            self.remarks += [f"The column {name!r} is empty, and is left out."] * bool(name)
        elif not name and any(_texts(column) == _texts(range(k, k + len(column))) for k in (0, 1)):
            self.remarks.append(f"Column {letters(position)} has no name and counts the rows, so it is left out.")
        elif not (name and name.isprintable()) or name in self._columns or set(name) & set("{}"):
            raise InvalidValue(
                f"row {self._top}, column {letters(position)}: {name!r:.80} cannot name a variable. "
                "Give each column a name of its own, on one line and with no braces."
            )
        else:
            self._columns[name], self._positions[name] = column, position

    def _check_first_row(self) -> None:
        """A row of units, or the real header under a title as wide as it, would turn every number into a choice."""
        if len(self._rows) > 2 and not any(cells.readings(column[0]) for column in self._columns.values()):
            for name, (first, *rest) in self._columns.items():
                if not str(first).startswith("'") and all(map(cells.readings, set(rest))):
                    raise InvalidValue(
                        f"{self._cell(name, first)}: {first!r:.80} stands between the header and numbers. "
                        "Keep one row of names; or, if this is a choice, put ' before it."
                    )

    def _holds_numbers(self, name: str) -> bool:
        distinct = dict.fromkeys(self._columns[name])
        words = [cell for cell in distinct if not cells.readings(cell)]
        if len(words) == len(distinct) or any(CODE.fullmatch(_unquoted(cell)) for cell in distinct):
            return False
        choice = next((word for word in words if not SLIP.fullmatch(str(word))), None)
        if choice is not None and 2 * len(words) <= len(distinct):
            self.remarks.append(
                f"{self._cell(name, choice)} is {choice!r:.80}, so that column's numbers have no order."
            )
        return choice is None

    def _values(self, name: str, numeric: bool, mark: str | None) -> list[Any]:
        meaning: dict[Cell, Any] = {}
        for cell in dict.fromkeys(self._columns[name]):
            try:
                if cell == "":
                    raise InvalidValue("The cell is empty. Fill it in, or remove the row.")
                meaning[cell] = cells.number(cell, mark) if numeric else _unquoted(cell)
            except InvalidValue as error:
                raise InvalidValue(f"{self._cell(name, cell)}: {error}") from None
        if numeric:
            kind = int if all(n == n.to_integral_value() and abs(n) < 1e300 for n in meaning.values()) else float
            meaning = {cell: kind(number) for cell, number in meaning.items()}
        return [meaning[cell] for cell in self._columns[name]]

    def _cell(self, name: str, cell: Cell) -> str:
        number = self._rows[self._columns[name].index(cell)][0]
        return f"row {number}, column {name!r} (cell {letters(self._positions[name])}{number})"


def _unquoted(cell: Cell) -> str:
    """Without the wrappers that keep a cell as text."""
    text = str(cell)
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text.removeprefix("'")


def _texts(row: Iterable[Cell]) -> list[str]:
    return [str(cell) for cell in row if cell != ""]
