"""The cells of a file as its user sees them, before anything is known of the table among them."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Set
from typing import NamedTuple

from bboa.errors import InvalidValue

MOST_ROWS = 200_000  # beside the header
MOST_CELLS = 20_000_000
# Between two letters that are not ASCII, a joiner is part of the text.
INVISIBLE = re.compile(
    "[\u200b\u200e\u200f\u202a-\u202e\u2060\ufeff\x1a\0]|(?<![^\0-\x7f])[\u200c\u200d]|[\u200c\u200d](?![^\0-\x7f])"
)
COLOUR = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")  # a terminal's

Cell = str | int | float  # a number only where a workbook or JSON stored one


class Quantity(str):
    """A workbook's number whose format shows a unit, as in 85% or $12.5."""

    number: int | float
    unit: str


class Struck(str):
    """A workbook's cell that is struck out."""


class Line(NamedTuple):
    """A row that is not empty, with its number in the file."""

    number: int
    cells: list[Cell]

    def at(self, position: int) -> Cell:
        return self.cells[position] if position < len(self.cells) else ""

    @property
    def filled(self) -> list[int]:
        return [position for position, cell in enumerate(self.cells) if cell != ""]


class Grid(NamedTuple):
    """A text file, or one worksheet.

    Attributes:
        merged: The row's number and the position of each cell that repeats the one above it, as the two are merged.
    """

    lines: list[Line]
    separator: str | None = None
    hidden_rows: Set[int] = frozenset()
    hidden_columns: Set[int] = frozenset()
    merged: Set[tuple[int, int]] = frozenset()


def cleaned(text: str) -> str:
    """Without what cannot be seen, and with one form of each accented letter."""
    return unicodedata.normalize("NFC", INVISIBLE.sub("", COLOUR.sub("", text)))


def numbered(rows: Iterable[list[Cell]]) -> list[Line]:
    lines, cells = [], 0
    for number, row in enumerate(rows, 1):
        cells += len(row) + 1
        if any(cell != "" for cell in row):
            lines.append(Line(number, row))
        if len(lines) > MOST_ROWS + 1 or cells > MOST_CELLS:
            raise too_large(f"{MOST_ROWS:,} rows or {MOST_CELLS:,} cells")
    return lines


def letters(position: int) -> str:
    """A column as a spreadsheet labels it."""
    return (letters(position // 26 - 1) if position >= 26 else "") + chr(ord("A") + position % 26)


def too_large(limit: str) -> InvalidValue:
    return InvalidValue(
        f"The file is too large: the limit is {limit}. Make it smaller; `tell` takes one part at a time."
    )
