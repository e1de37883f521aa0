"""What each column of a filled-in sheet is: one that the study knows, or notes."""

from __future__ import annotations

import re
from collections.abc import Sequence

from bboa.errors import InvalidValue
from bboa_adapters.cli.sheets.columns import Columns, fold, letters
from bboa_adapters.cli.sheets.reading import Cell

# Where a variable's column is missing, any other name in its place may be that of another study's variable.
USUAL_NOTES = re.compile(
    r"\b(notes?|comments?|remarks?|operator|who|by|date|day|timestamp|sample|label|run|duration|extra)\b"
)


class Header:
    """A row of headings, of which those in `notes` are notes whatever they are called.

    Attributes:
        positions: Of the columns that are read, by our name for each.
        notes: The positions of the other columns that have a name, by the name of their note.
        constraints: The constraints' columns in order: the study's, or the sheet's if the study has none yet.
        exported: Whether this is a history that `export` wrote, perhaps from another study.
    """

    def __init__(self, columns: Columns, number: int, cells: list[Cell], notes: Sequence[str]) -> None:
        self._columns, self._number, self.cells = columns, number, cells
        self.positions: dict[str, int] = {}
        self.notes: dict[str, int] = {}
        if absent := [name for name in notes if fold(name) not in map(fold, map(str, cells))]:
            raise InvalidValue(f"row {number}: --note names {absent[0]!r}, and the header has no such column.")
        self._declared = {k for k, cell in enumerate(cells) if fold(str(cell)) in map(fold, notes)}
        self._find_columns()
        self.exported = self.positions.keys() >= {columns.source, columns.told}
        for name in () if self.exported else (columns.source, columns.told, columns.last_id):
            self.positions.pop(name, None)
        self._check_whole()
        self.constraints = self._constraints()
        for position, cell in enumerate(cells):
            if cell != "" and position not in self.positions.values():
                name = columns.note_in(str(cell).removeprefix("'"))
                self.notes[f"{name} ({letters(position)})" if name in self.notes else name] = position

    @property
    def missing(self) -> list[str]:
        """The variables that have no column."""
        return [name for name in self._columns.variables if name not in self.positions]

    def check_stranger(self, name: str) -> None:
        """Refuse notes that stand where `ask` puts a variable which the sheet lacks."""
        position = self.notes[name]
        in_place = self.missing and position < self.positions[self._columns.value]
        if in_place and position not in self._declared and not USUAL_NOTES.search(fold(name)):
            raise InvalidValue(
                f"row {self._number}, column {letters(position)}: The sheet has {name!r} and lacks "
                f"{self.missing[0]!r}, so it may be another study's. If it is this one's, give the column its "
                f"variable's name, or keep it as notes with --note {str(self.cells[position])!r}."
            )

    def _find_columns(self) -> None:
        """A heading with a unit counts only where none has the bare name."""
        for read in (self._columns.heading, self._columns.heading_with_unit):
            taken = dict(self.positions)
            for position, cell in enumerate(self.cells):
                name = None if position in self._declared or position in taken.values() else read(cell)
                if name is not None and name not in taken and self.positions.setdefault(name, position) != position:
                    both = f"{letters(self.positions[name])} and {letters(position)}"
                    raise InvalidValue(
                        f"row {self._number}, columns {both}: Both are called {name!r}. Rename or delete one."
                    )

    def _check_whole(self) -> None:
        columns = self._columns
        needed = [*columns.values, *([] if columns.id in self.positions else columns.variables)]
        if missing := ", ".join(repr(name) for name in needed if name not in self.positions):
            values = ", ".join(map(repr, columns.values))
            raise InvalidValue(
                f"row {self._number}: The header lacks the column {missing:.300}. It needs {values:.300}, and "
                f"either {columns.id!r} or every variable. It has: {', '.join(map(repr, self.cells)):.300}."
            )

    def _constraints(self) -> list[str]:
        columns = self._columns
        new = [name for name in self.positions if name not in columns.known]
        if new and columns.constraints:
            raise InvalidValue(
                f"row {self._number}, column {new[0]!r}: The study has only {', '.join(columns.constraints)}. "
                "Rename the column, or keep it as notes with --note."
            )
        numbered = columns.numbered(len(new))
        return columns.constraints or (numbered if set(new) == set(numbered) else new)
