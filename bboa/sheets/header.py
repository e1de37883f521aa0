"""What each column of a filled-in sheet is: one that the study knows, or notes."""

from __future__ import annotations

import re
from collections.abc import Sequence

from bboa.errors import InvalidValue, term, warn
from bboa.sheets.cells import readings
from bboa.sheets.columns import SheetColumns, fold, unit_of
from bboa.sheets.grid import letters
from bboa.sheets.table import Table
from bboa.sheets.units import split

# Where a variable's column is missing, any other name in its place may be that of another study's variable.
USUAL_NOTES = re.compile(
    r"\b(notes?|comments?|remarks?|operator|who|by|date|day|timestamp|sample|label|run|duration|extra|id)\b"
)


class Header:
    """A table's headings. Those in `notes` are notes whatever they are called, and so are ids that are ignored.

    Attributes:
        positions: Of the columns that are read, by our name for each.
        notes: The positions of the other columns that have a name, by the name of their note. `names` is its inverse.
        read: The positions of the columns that are no notes.
        units: By our name, where a heading gives one.
        constraints: The constraints' columns in order: the study's, or the sheet's if the study has none yet.
        exported: Whether this is a history that `export` wrote, perhaps from another study.
    """

    def __init__(self, columns: SheetColumns, table: Table, notes: Sequence[str], *, ignore_ids: bool) -> None:
        number, cells = table.header
        self._columns, self._number, self.cells = columns, number, cells
        self.units: dict[str, str] = {}
        self.positions: dict[str, int] = {}
        self.notes: dict[str, int] = {}
        if absent := [name for name in notes if fold(name) not in map(fold, map(str, cells))]:
            raise InvalidValue(f"row {number}: {term('notes')} names {absent[0]!r}, and the header has no such column.")
        self._declared = {k for k, cell in enumerate(cells) if fold(str(cell)) in map(fold, notes)} | table.beside
        self._find_columns()
        self.exported = self.positions.keys() >= {columns.source, columns.told}
        for name in () if self.exported else (columns.source, columns.told, columns.last_id):
            self.positions.pop(name, None)
        self._leave_as_notes(table)
        self.read = set(self.positions.values())
        if ignore_ids:
            self.positions.pop(columns.last_id, None)
            if (position := self.positions.pop(columns.id, None)) is not None and not self.exported:
                self.read.remove(position)
        self._check_whole()
        self.constraints = self._constraints() if columns.results else []
        for position, cell in enumerate(cells):
            if cell != "" and position not in self.read:
                name = columns.note_in(str(cell).removeprefix("'"))
                self.notes[f"{name} ({letters(position)})" if name in self.notes else name] = position
        self.names = {position: name for name, position in self.notes.items()}

    @property
    def missing(self) -> list[str]:
        """The variables that have no column, though the study has always had them."""
        return [n for n in self._columns.needed if n not in self.positions and n not in self._columns.added]

    def describe(self, notes: list[str]) -> str:
        """What was made of each column."""
        unread = [name for name in self.positions if name in (self._columns.source, self._columns.told)]
        shown = {name: str(self.cells[k]) for name, k in sorted(self.positions.items(), key=lambda pair: pair[1])}
        read = [n if fold(text) == fold(n) else f"{text} as {n}" for n, text in shown.items() if n not in unread]
        parts = {"Columns read": read, "Kept as notes": notes, "Left out, as each study writes its own": unread}
        if not self._columns.results:
            variables = [name for name in shown if name in self._columns.variables]
            parts = {"Columns read": variables, "Left out": notes, "For the search to choose": self.missing}
        return " ".join(f"{words}: {', '.join(names):.1000}." for words, names in parts.items() if names)

    def refuse_foreign(self, name: str) -> None:
        """Refuse a column of notes that stands in place of a missing variable: the sheet may be another study's."""
        position = self.notes[name]
        in_place = self.missing and position < self.positions.get(self._columns.value, len(self.cells))
        if in_place and position not in self._declared and not USUAL_NOTES.search(fold(name)):
            raise InvalidValue(
                f"row {self._number}, column {letters(position)}: The sheet has {name!r} and lacks "
                f"{self.missing[0]!r}, so it may be another study's. If it is this one's, give the column its "
                f"variable's name, or mark it as notes with {term('notes')} {str(self.cells[position])!r}."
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
                if name and name not in taken and read == self._columns.heading_with_unit and (unit := unit_of(cell)):
                    self.units[name] = unit

    def _leave_as_notes(self, table: Table) -> None:
        """A column called cost or stderr may hold something else, such as a price class or a program's messages."""
        columns = self._columns
        for name in self.positions.keys() & {columns.cost, columns.stderr, *columns.errors}:
            texts = [cell for cell in table.column(self.positions[name]) if cell != ""]
            numbers = any(readings(split(cell)[0]) or fold(str(cell)) in ("nan", "inf") for cell in texts)
            is_exact = name != columns.cost and not columns.averaged
            if is_exact and numbers and columns.results:
                warn(f"{name} is kept as notes, since without {term('noisy')} every value is taken to be exact.")
            if is_exact or (texts and not numbers):
                del self.positions[name]
                self.units.pop(name, None)

    def _check_whole(self) -> None:
        columns = self._columns
        lacking = columns.lacking(self.positions)
        # A sheet may bring only some of the outputs. But an unknown column may be another one, misspelt.
        others = (fold(str(cell)) for k, cell in enumerate(self.cells) if k not in self.read | self._declared)
        if columns.results and any(text and not USUAL_NOTES.search(text) for text in others):
            lacking = list(dict.fromkeys([*(name for name in columns.values if name not in self.positions), *lacking]))
        if missing := ", ".join(map(repr, lacking)):
            values = ", ".join(map(repr, columns.values))
            needs = f"{values:.300}, and either {columns.id!r} or every variable" if columns.results else "a variable"
            raise InvalidValue(
                f"row {self._number}: The header lacks the column {missing:.300}. It needs {needs}. "
                f"It has: {', '.join(map(repr, self.cells)):.300}."
            )

    def _constraints(self) -> list[str]:
        columns = self._columns
        new = [name for name in self.positions if name not in columns.known]
        if new and columns.constraints:
            raise InvalidValue(
                f"row {self._number}, column {new[0]!r}: The study has only {', '.join(columns.constraints)}. "
                f"Rename the column, or mark it as notes with {term('notes')}."
            )
        numbered = columns.numbered(len(new))
        return columns.constraints or (numbered if set(new) == set(numbered) else new)
