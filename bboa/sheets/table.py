"""Finds the table among the titles, remarks and totals of a sheet, for results, points and candidates alike."""

from __future__ import annotations

import contextlib
import itertools
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import NamedTuple

from bboa.errors import BBOAError, InvalidValue, Message, term, warn
from bboa.sheets import cells, units
from bboa.sheets.columns import fold
from bboa.sheets.grid import Cell, Grid, Line, Struck, letters
from bboa.sheets.reading import HEADER_WITHIN, HeaderScore, Source, read_grids
from bboa.views.words import listed

MOST_PROBLEMS = 20  # that an error lists
TOTAL = re.compile(
    r"(?i)((grand|sub) ?)?(totals?|totale|sums?|summe|gesamt|mean|average|avg|\u03c3)\b[^\d]*"
    r"|(median|m(in|ax)(imum)?|best|count|std?\.? ?dev|std|sd)\W*"
)
COMMENT = re.compile(r"(#|//|\*+|†)\s|#{2,}|```|~~~|sep=|[-=_*]{3,}$|\*\w.* ")
DASHES = re.compile(r"[-=:\u2013\u2014]+")  # a line across the table, or a row of units that has none
LABEL = re.compile(r"[^\W\d][^:]{0,40}:([\s,;]|$)")  # Owner: lab 3
# A label that often has no colon.
KEYWORD = re.compile(
    r"(?i)(owner|author|operator|contact|title|project|date|version|source|notes?|(\w+ )?by|(last )?updated|created)"
)


class Problem(NamedTuple):
    row: int  # its number in the file
    column: str  # our name for it; empty if the whole row is meant
    message: Message  # without the place


class BadCells(InvalidValue):
    """A sheet needs mending. The message lists the first `problems`."""

    problems: Sequence[Problem] = ()


class Problems:
    """Collects what is wrong with a sheet, so that its user can mend all of it at once."""

    def __init__(self) -> None:
        self._found: dict[tuple[int, str], tuple[str, Problem]] = {}
        self.rows: set[int] = set()

    @contextlib.contextmanager
    def at(self, number: int, column: str, place: str, position: int | None = None) -> Iterator[None]:
        """An error ends the block, and is kept. A cell keeps only its first."""
        try:
            yield
        except BBOAError as error:
            cell = number, (column if position is None else str(position)).zfill(5)
            self._found.setdefault(cell, (place, Problem(number, column, Message(error.marked))))
            self.rows.add(number)

    def check(self) -> None:
        found = [self._found[cell] for cell in sorted(self._found)]
        if not found:
            return
        lines = [f"{place}: {problem.message.marked}" for place, problem in found[:MOST_PROBLEMS]]
        lines += [f"and {len(found) - MOST_PROBLEMS:,} more."] * (len(found) > MOST_PROBLEMS)
        several = f"{len(found):,} cells need mending.\n" + "".join(f"  {line}\n" for line in lines)
        error = BadCells(several if len(found) > 1 else lines[0])
        error.problems = [problem for _, problem in found]
        raise error


class Table:
    """A header and the rows under it. Call `take_rows` once the header is understood.

    Args:
        score, words: As for `read_grids`.

    Attributes:
        header: Its cells are empty over hidden columns that repeat a heading.
        beside: The positions of the columns that an empty one parts from the table.
        rows: Those that hold data.
        struck: The rows of data that are struck out.
        units: By position, from a row of units under the header.
        remarks: What was left out.
    """

    def __init__(self, source: Source, score: HeaderScore | None, words: Sequence[str]) -> None:
        self.grid, top = _choose(read_grids(source, score, words), score)
        lines, hidden = self.grid.lines, self.grid.hidden_columns
        self.header, self._lines = lines[top] if lines else Line(1, []), lines[top + 1 :]
        shown = {fold(str(cell)) for position, cell in enumerate(self.header.cells) if position not in hidden}
        for position in self.header.filled:
            if position in hidden and fold(str(self.header.cells[position])) in shown:
                self.header.cells[position] = ""
        self.beside = _beside(self.header, self._lines, score)
        self.rows: list[Line] = []
        self.struck: list[Line] = []
        self.units: dict[int, str] = {}
        self.remarks = _left_out(lines[:top], "stands above the header", "stand above the header")
        self.problems = Problems()
        self._score, self._decimal = score, source.decimal

    def take_rows(
        self, read: Collection[int], is_data: Callable[[Line], bool], holds_units: Callable[[Line], bool]
    ) -> None:
        """Sort the lines under the header.

        Args:
            read: The positions of the columns that matter.
            is_data: Whether a line is surely a row of the table, whatever else it looks like.
            holds_units: Whether a line that follows the header is its row of units.
        """
        lines = [line for line in self._lines if not self.beside.issuperset(line.filled)]
        below = self._below(lines, is_data)
        hidden, remarks, under_header = [], [], True
        for before, line in itertools.pairwise([self.header, *lines[: len(lines) - len(below)]]):
            if self._repeats_header(line, read):
                under_header = True
                continue
            if line.number in self.grid.hidden_rows:
                hidden.append(line)
            elif any(isinstance(line.at(position), Struck) for position in read):
                self.struck.append(line)
            elif not is_data(line) and self._is_remark(line, apart=line.number > before.number + 1):
                remarks.append(line)
                continue
            elif under_header and holds_units(line):
                self._take_units(line, read)
            else:
                self._check_length(line)
                self.rows.append(Line(line.number, ["" if isinstance(cell, Struck) else cell for cell in line.cells]))
            under_header = False
        totals: list[Line] = []
        while self.rows and not is_data(last := self.rows[-1]) and any(TOTAL.fullmatch(str(c)) for c in last.cells):
            totals.insert(0, self.rows.pop())
        self.remarks += _left_out(remarks, "is a remark", "are remarks")
        self.remarks += [remark for line in totals for remark in _left_out([line], "is a total", "")]
        self.remarks += _left_out(below, "stands below the table", "stand below the table")
        for warning in _left_out(self.struck, "is struck out", "are struck out") + _left_out(
            hidden, "is hidden", "are hidden"
        ):
            warn(warning)

    def column(self, position: int) -> list[Cell]:
        """All that stands under a heading."""
        return [line.at(position) for line in self._lines]

    def decimal_marks(self, columns: dict[str, list[Cell]]) -> dict[str, str]:
        """The decimal mark of each column of numbers, where an option or the file leaves no doubt."""
        if self._decimal:
            return dict.fromkeys(columns, self._decimal)
        return cells.decimal_marks(columns, self.grid.separator)

    def at(self, number: int, position: int, name: str) -> contextlib.AbstractContextManager[None]:
        """Keep any error as a problem of this cell."""
        place = f"row {number}, column {name!r} (cell {letters(position)}{number})"
        return self.problems.at(number, name, place, position)

    def _own(self, line: Line) -> list[Cell]:
        return [line.cells[position] for position in line.filled if position not in self.beside]

    def _below(self, lines: list[Line], is_data: Callable[[Line], bool]) -> list[Line]:
        """The lines below the table: after the last row of data, those from an empty row and a line of words on."""
        start = len(lines)
        for k in range(len(lines) - 1, 0, -1):
            if is_data(lines[k]):
                return lines[start:]
            if lines[k].number > lines[k - 1].number + 1:
                own = self._own(lines[k])
                if not any(map(cells.readings, own)) and (len(own) == 1 or k < len(lines) - 1):
                    start = k
        return lines[start:] if lines and is_data(lines[0]) else []

    def _repeats_header(self, line: Line, read: Collection[int]) -> bool:
        """Whether a line is the header again, as where sheets are joined end to end."""
        if all(fold(str(line.at(position))) == fold(str(self.header.at(position))) for position in read):
            return True
        if self._score and not any(map(cells.readings, line.cells)) and self._score(line.cells)[0]:
            raise InvalidValue(f"row {line.number}: This second header differs. Tell each table as its own file.")
        return False

    def _is_remark(self, line: Line, *, apart: bool) -> bool:
        own = self._own(line)
        if all(DASHES.fullmatch(str(cell)) for cell in own):
            return True
        sentence = len(own) == 1 and not cells.readings(own[0]) and (apart or len(str(own[0]).split()) > 2)
        return not TOTAL.fullmatch(str(own[0])) and (sentence or is_labelled(own) or _has_keyword(own))

    def _take_units(self, line: Line, read: Collection[int]) -> None:
        for position in read:
            if (unit := units.bare(line.at(position))) not in ("", "-"):
                with self.at(line.number, position, str(self.header.at(position))):
                    if not units.same(self.units.setdefault(position, unit), unit):
                        raise InvalidValue(f"This column was in {self.units[position]} above. Convert one part.")
        self.remarks.append(f"Row {line.number} holds units: {', '.join(self.units.values()):.200}.")

    def _check_length(self, line: Line) -> None:
        """Between commas, an unquoted 1,5 is two cells, and would be read as 1."""
        row, header = line.cells, self.header
        for position in reversed(range(1, len(row) if self.grid.separator == "," else 0)):
            suspect = len(row) > len(header.cells) or (header.at(position) == "" and position not in self.beside)
            if suspect and re.fullmatch(r"[+-]?\d+,\d[\d.eE+-]*%?", f"{row[position - 1]},{row[position]}"):
                with self.problems.at(line.number, "", f"row {line.number}, column {letters(position)}", position):
                    raise InvalidValue(
                        "The row has more cells than the header has names. "
                        "Put a number with a comma in quotation marks, or name the column."
                    )
                return


def is_labelled(own: list[Cell]) -> bool:
    """Whether the filled cells of a line begin as a comment does, or with a label."""
    first = str(own[0])
    headings = len(own) > 1 and all(str(cell).endswith(":") for cell in own)
    return bool(COMMENT.match(first) or (LABEL.match(first) and not headings))


def _has_keyword(own: list[Cell]) -> bool:
    return len(own) == 2 and bool(KEYWORD.fullmatch(str(own[0])))


def _left_out(lines: list[Line], one: str, several: str) -> list[str]:
    """A remark on these lines, if there are any, with the words for `one` or for `several`."""
    if len(lines) < 2:
        return [f"Row {line.number} {one}, and is left out." for line in lines]
    return [f"Rows {listed([line.number for line in lines])} {several}, and are left out."]


def _choose(grids: dict[str, Grid], score: HeaderScore | None) -> tuple[Grid, int]:
    """The worksheet that holds the table, and the index of its header among the lines."""
    found = {}
    for title, grid in grids.items():
        top = [
            line if line.number not in grid.hidden_rows else Line(line.number, [])
            for line in grid.lines[:HEADER_WITHIN]
        ]
        if not top:
            found[title] = (False, -1), 0
        elif score:
            scores = [score(["" if isinstance(cell, Struck) else cell for cell in line.cells]) for line in top]
            index = next((k for k, (whole, _) in enumerate(scores) if whole), scores.index(max(scores)))
            found[title] = scores[index], index
        else:
            width = len(top[index := _find_names(top)].filled)
            found[title] = (width > 1 and len(top) > index + 1, width), index
    if len(whole := [title for title in found if found[title][0][0]]) > 1:
        raise InvalidValue(f"The worksheets {whole} each hold a table. Choose one with {term('worksheet')}.")
    title = max(found, key=lambda title: found[title][0])
    return grids[title], found[title][1]


def _blocks(positions: Collection[int]) -> list[list[int]]:
    """Positions in groups of adjacent ones."""
    groups = itertools.groupby(enumerate(sorted(positions)), lambda pair: pair[1] - pair[0])
    return [[position for _, position in group] for _, group in groups]


def _find_names(lines: list[Line]) -> int:
    """The header, where its names are not known: the first line that spans the table and is no label or title."""
    plain = [line for line in lines if line.filled and not is_labelled([line.cells[k] for k in line.filled])]
    wide = [line for line in plain if len(line.filled) > 1]
    counts = Counter(position for line in (wide if len(wide) > 1 else plain) for position in line.filled)
    dense = [position for position, count in counts.items() if 2 * count > max(counts.values())]
    span = max(_blocks(dense), key=lambda run: sum(map(counts.__getitem__, run)), default=[0])
    # A column that numbers the rows may have no name.
    spanning = [line for line in plain if all(line.at(position) != "" for position in span[1:] or span)]
    rows = [[line.at(position) for position in span] for line in spanning]
    for k in range(1, min(20, (len(rows) + 1) // 2)):
        gaps = [spanning[j].number > spanning[j - 1].number + 1 for j in (k, k + 1)]
        if _is_later_header(rows, k, apart=gaps == [True, False]):
            return lines.index(spanning[k])
    return lines.index(spanning[0]) if spanning else 0


def _is_later_header(rows: list[list[Cell]], k: int, *, apart: bool) -> bool:
    """Whether row k, and not the first, holds the names.

    That takes two of four signs: an empty row above it, a keyword such as Owner in the first row, a first row that
    looks like a title or a label with its value, and a column of numbers under it.
    """
    names, (label, *value), columns = rows[k], rows[0], list(zip(*rows[k + 1 :], strict=True))
    if any(cells.readings(units.split(name)[0]) for name in names) or all(map(units.is_unit, names)):
        return False
    if _has_keyword(names) or any(name in column for name, column in zip(names, columns, strict=True)):
        return False
    signs = [
        apart,
        _has_keyword(rows[0]),
        len(str(label).split()) > 1
        if not value
        else bool(re.search(r"\d", str(value)) and not re.search(r"\d", str(label))),
        any(all(cells.readings(units.split(cell)[0]) for cell in column) for column in columns),
    ]
    return sum(signs) > 1


def _beside(header: Line, lines: list[Line], score: HeaderScore | None) -> set[int]:
    """The positions of the columns beside the table.

    Empty columns split the sheet into blocks. The one with the most known headings is the table. Another joins it if
    it adds a known heading, or if all its columns have names and it fills nearly the same rows.
    """
    rows: dict[int, set[int]] = {position: set() for position in header.filled}
    for line in lines[:HEADER_WITHIN]:
        for position in line.filled:
            rows.setdefault(position, set()).add(line.number)
    # A title or a footnote can reach into the empty column.
    blocks = _blocks(
        [position for position in rows if header.at(position) != "" or 2 * len(rows[position]) > len(lines)]
    )

    def known(*among: list[int]) -> int:
        return score([header.at(position) for block in among for position in block])[1] if score else 0

    def height(block: list[int]) -> set[int]:
        return set().union(*map(rows.__getitem__, block))

    own = [max(blocks, key=lambda block: (known(block), sum(len(rows[k]) for k in block)), default=[])]
    for block in blocks:
        named = all(header.at(position) != "" for position in block)
        alike = named and not known(block) and len(height(block) ^ height(own[0])) <= len(lines) // 10
        if alike or known(*own, block) > known(*own):
            own.append(block)
    inside = {position for block in own for position in block}
    adjacent = {position + step for position in inside for step in (-1, 0, 1)}
    return rows.keys() - adjacent
