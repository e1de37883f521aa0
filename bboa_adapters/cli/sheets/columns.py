"""What the columns of a study's sheets are called."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from typing import Any

from bboa.solver import Solver
from bboa.space import Space

UNIT = re.compile(r"(?s)(.{1,200}?)\s*(\([^()]*\)|\[[^\[\]]*\]|(/|,|\sin\s)\s*\S+)")  # temp (C), temp [C], temp / C
CONSTRAINT = re.compile(r"(?is)'?(?:bboa_)*constraints?(?:[\s_:.-]+(.+)|(\d+))?")


def constraint_name(heading: str) -> str | None:
    """That of the constraint which a heading speaks of: purity for constraint_purity."""
    match = CONSTRAINT.fullmatch(heading)
    return match and (match[1] or match[2] or "1")


def labels(space: Space) -> list[str]:
    return list(space.names or (f"x{position}" for position in range(len(space))))


def by_label(space: Space, x: Any) -> dict[str, Any]:
    """The active variables of a point."""
    if space.names:
        return x
    inactive = space.inactive(x)
    return {label: value for i, (label, value) in enumerate(zip(labels(space), x, strict=True)) if i not in inactive}


def fold(text: str) -> str:
    """Text without what people and spreadsheets change freely: case, spacing and the form of accents."""
    return re.sub(r"[\s_]+", " ", unicodedata.normalize("NFKC", text).casefold()).strip().removeprefix("'")


def letters(position: int) -> str:
    """A column as a spreadsheet labels it."""
    return (letters(position // 26 - 1) if position >= 26 else "") + chr(ord("A") + position % 26)


class Columns:
    """Variables and objectives keep their names. One of our own columns with the same name gets the prefix `bboa_`.

    Attributes:
        values: The column of each objective. `value` is the first.
    """

    def __init__(self, solver: Solver) -> None:
        self.variables = labels(solver.space)
        self._taken = set(map(fold, self.variables))
        self.values = list(map(self.own, solver.objectives or ["value"]))
        self.value = self.values[0]
        self._taken |= set(map(fold, self.values))
        own = list(map(self.own, ("id", "status", "reason", "source", "told", "stopped_at", "last_id")))
        self.id, self.status, self.reason, self.source, self.told, self.stopped_at, self.last_id = own
        history = solver.state.history
        self.constraints = self.named(history.constraint_names) or self.numbered(history.constraints.shape[1])
        self.known = {*own, *self.values, *self.variables, *self.constraints}
        self._folded: dict[str, str | None] = {}
        for name in self.known:  # variables such as t and T must be written exactly
            self._folded[fold(name)] = None if fold(name) in self._folded else name

    def own(self, name: str) -> str:
        return self.own(f"bboa_{name}") if fold(name) in self._taken else name

    def named(self, constraints: Iterable[object]) -> list[str]:
        return [self.own(f"constraint_{name}") for name in constraints]

    def numbered(self, count: int) -> list[str]:
        return self.named(range(1, count + 1))

    def heading(self, cell: object) -> str | None:
        """Our name for a column; it may be that of a constraint which the study does not have yet."""
        text = str(cell)
        if text in self.known:
            return text
        if (folded := fold(text)) in self._folded:
            return self._folded[folded]
        name = None if UNIT.fullmatch(text) else constraint_name(text)
        return None if name is None else self.named([name])[0]

    def heading_with_unit(self, cell: object) -> str | None:
        match = UNIT.fullmatch(str(cell))
        return self.heading(match[1]) if match else None

    def fit(self, row: Iterable[object]) -> tuple[bool, int]:
        """Whether a row is a whole header, and how many of its cells are headings."""
        found = {self.heading(cell) or self.heading_with_unit(cell) for cell in row} - {None}
        return found.issuperset(self.values) and (self.id in found or found.issuperset(self.variables)), len(found)

    def of_note(self, name: str) -> str:
        """A note's column. One that could be taken for another gets the prefix `note_`."""
        return f"note_{name}" if self._is_reserved(name) else name

    def note_in(self, column: str) -> str:
        """The inverse of `of_note`."""
        name = column.removeprefix("note_")
        return name if self._is_reserved(name) else column

    def _is_reserved(self, name: str) -> bool:
        bare = re.sub("^(note_)+", "", name)
        return bool(self.heading(bare) or self.heading_with_unit(bare)) or fold(bare) == "withdrawn"
