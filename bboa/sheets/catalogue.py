"""The sheet of candidates."""

from __future__ import annotations

import contextlib
import re
from collections import Counter
from collections.abc import Collection, Mapping
from typing import Any

from bboa.errors import InvalidValue
from bboa.sheets import cells, totals, units
from bboa.sheets.columns import fold
from bboa.sheets.grid import Cell, Line, Quantity, letters
from bboa.sheets.levels import CODE, LOST_ZERO, Item, read_levels
from bboa.sheets.reading import HEADER_WITHIN, Source
from bboa.sheets.table import COMMENT, TOTAL, Table, is_labelled
from bboa.space.candidates import Candidates

# Beside numbers, these are slips and no choices: a missing value, a spreadsheet's error or formula, a unit.
SLIP = re.compile(
    r"(?i)|na|n/a|nan|null|-?inf|-|\?|[#=].*|([$€£<>~(]|about|approx\.?|ca\.?)\s*[\d.,]+\)?|[+-]?[\d.,]+(\s+\D.*|[%-])"
)
NOTES = re.compile(r"notes|comments?|remarks?")
CHOICES = re.compile(r"mean|average|avg|median|min|max|best|count|std|(?i:mean|average) \w.*")  # and no totals
NO_NAME = re.compile(r"(?i)(grand|sub) ?total")  # of a candidate
MOST_TOTALS = 5  # rows with one label. With more, it is a choice


class Catalogue:
    """A header of names, and a row for each candidate.

    Args:
        known: The values that each variable of a study has had. They stay what they are.

    Attributes:
        units: By variable.
        remarks: What was left out, or may have been meant otherwise.
    """

    def __init__(self, source: Source, known: Mapping[str, Collection[Any]]) -> None:
        spellings = {name: {value for value in own if isinstance(value, str)} for name, own in known.items()}
        self._table = table = Table(source, None, [*spellings, *(t for texts in spellings.values() for t in texts)])
        self._known, self._spellings, self.remarks = known, spellings, table.remarks
        self.units: dict[str, str] = {}
        self._taken = {line.number for line in table.grid.lines}
        top = [line for line in table.grid.lines[:HEADER_WITHIN] if line.number > table.header.number]
        named = [k for k in table.header.filled if k not in table.beside and k not in table.grid.hidden_columns]
        self._dense = [k for k in named if 2 * sum(line.at(k) != "" for line in top) > len(top)] or named
        self._numeric = [k for k in named if 2 * sum(_is_amount(line.at(k)) for line in top) >= max(len(top), 1)]
        self._totals = self._find_totals()
        table.take_rows(named, self._is_data, self._holds_units)
        if not table.rows or any(cells.readings(table.header.at(position)) for position in named):
            raise InvalidValue(
                "The file has no header, or no rows. It needs a row of names, then one for each candidate."
            )
        self._positions: dict[str, int] = {}
        self._columns: dict[str, list[Cell]] = {}
        for position in range(max(len(line.cells) for line in [table.header, *table.rows])):
            self._take_column(position)
        self._check_for_headers()
        numbers = {name: self._without_units(name) for name in self._columns if self._holds_numbers(name)}
        marks = table.decimal_marks(self._columns | numbers)
        values = [
            self._numbers(name, numbers[name], marks.get(name))
            if name in numbers
            else self._choices(name, marks.get(name))
            for name in self._columns
        ]
        table.problems.check()
        self.candidates = Candidates([dict(zip(self._columns, row, strict=True)) for row in zip(*values, strict=True)])
        if label := self._label(table.rows[-1]):
            self.remarks.append(f"Row {table.rows[-1].number} is no total of the others, so {label!r} is a candidate.")
        if repeats := len(table.rows) - len(self.candidates):
            self.remarks.append(f"Rows that repeat another, and count once: {repeats}.")

    def _is_data(self, line: Line) -> bool:
        own = [line.at(position) for position in self._dense]
        if "" in own or not own or (self._numeric and not any(_is_amount(line.at(k)) for k in self._numeric)):
            return False
        first, apart = str(own[0]), line.number - 1 not in self._taken
        if COMMENT.match(first) or first.endswith(":") or line.number in self._totals:
            return False
        return not (apart and (is_labelled(own) or (len(own) == 1 and len(first.split()) > 2)))

    def _find_totals(self) -> set[int]:
        """The numbers of the rows that are labelled as totals, and are no candidates of that name."""
        lines = [line for line in self._table.grid.lines if line.number > self._table.header.number]
        labels = {line.number: label for line in lines if (label := self._label(line))}
        uses = Counter(labels.values())
        last = [line for line in lines[-HEADER_WITHIN:] if 0 < uses[labels.get(line.number, "")] <= MOST_TOTALS]
        return {line.number for line in last if self._is_total(line, lines, labels)}

    def _label(self, line: Line) -> str:
        texts = (line.at(k) for k in self._dense if k not in self._numeric)
        return next(
            (str(text) for text in texts if TOTAL.fullmatch(str(text)) and not CHOICES.fullmatch(str(text))), ""
        )

    def _is_total(self, line: Line, lines: list[Line], labels: dict[int, str]) -> bool:
        label, grid = labels[line.number], self._table.grid
        if NO_NAME.match(label) or line.number - 1 not in self._taken:
            return True
        above = [other for other in lines if other.number < line.number]
        if not self._numeric:  # then a total counts the rows
            return any(line.at(k) in (len(above), str(len(above))) for k in self._dense)
        plain = [other for other in above if other.number not in labels]
        named = [other for other in above if not NO_NAME.match(labels.get(other.number, ""))]
        shown = [other for other in plain if other.number not in grid.hidden_rows]
        row = [line.at(k) for k in self._numeric]
        columns = ([[other.at(k) for k in self._numeric] for other in rows] for rows in (plain, named, shown))
        return any(totals.sums_up(label, row, own) for own in columns)

    def _holds_units(self, line: Line) -> bool:
        if not any(line.at(position) != "" for position in self._numeric) or self._is_data(line):
            return False
        return all(line.at(position) == "" or units.is_unit(line.at(position)) for position in self._dense)

    def _take_column(self, position: int) -> None:
        table = self._table
        name, column = _unquoted(table.header.at(position)), [line.at(position) for line in table.rows]
        filled = [str(cell) for cell in column if cell != ""]
        if not filled:
            why = name and "is empty"
        elif position in table.grid.hidden_columns:
            why = "is hidden"
        elif not name and any(filled == list(map(str, range(k, k + len(column)))) for k in (0, 1)):
            why = "has no name and counts the rows"
        elif position in table.beside or (not name and len(filled) < len(column)):
            why = "stands beside the table"
        elif NOTES.fullmatch(fold(name)) and name not in self._spellings:
            why = "holds notes"
        elif not (name and name.isprintable()) or name in self._columns or set(name) & set("{}"):
            raise InvalidValue(
                f"row {table.header.number}, column {letters(position)}: {name!r:.80} cannot name a variable. "
                "Give each column a name of its own, on one line and with no braces."
            )
        else:
            self._columns[name], self._positions[name] = column, position
            return
        if why:
            self.remarks.append(f"Column {letters(position)}{f' ({name:.80})' * bool(name)} {why}, and is left out.")

    def _check_for_headers(self) -> None:
        """Refuse a second row of names among the rows. It would turn a column of numbers into choices."""
        rows, numeric = self._table.rows, [name for name, k in self._positions.items() if k in self._numeric]
        for index, line in enumerate(rows[:-1] if numeric and len(rows) > 2 else ()):
            begins = not index or rows[index - 1].number + 1 < line.number == rows[index + 1].number - 1
            texts = [str(column[index]) for column in self._columns.values()] if begins else [""]
            if all(text and not _is_amount(text) and not text.startswith("'") for text in texts):
                with self._at(numeric[0], index):
                    raise InvalidValue(
                        f"{self._columns[numeric[0]][index]!r:.80} stands between the header and numbers. Keep one "
                        "table with one row of names; or, if this is a choice, put ' before it."
                    )

    def _holds_numbers(self, name: str) -> bool:
        distinct = dict.fromkeys(self._columns[name])
        if any(_keeps_spelling(cell) or cell in self._spellings.get(name, ()) for cell in distinct):
            return False
        words = [cell for cell in distinct if not _is_amount(cell)]
        choice = next((word for word in words if not SLIP.fullmatch(str(word))), None)
        if choice is not None and 2 * len(words) <= len(distinct):
            row = self._table.rows[self._columns[name].index(choice)].number
            self.remarks.append(f"Row {row} has {name} = {choice!r:.80}, so that column's numbers have no order.")
        if choice is not None or len(words) == len(distinct):
            return False
        # 512 MB and 1 GB may be what a program wants to hear.
        shown = [unit for _, unit in map(units.split, distinct)]
        if all(shown) and not all(units.same(str(unit), str(shown[0])) for unit in shown):
            self.remarks.append(f"{name} has several units, so its values are choices with no order.")
            return False
        return True

    def _without_units(self, name: str) -> list[Cell]:
        column = list(self._columns[name])
        shown = [units.split(cell)[1] for cell in column if cell != ""]
        in_name = next((unit for unit in shown if unit and re.search(rf"[(\[]{re.escape(unit)}[)\]]", name)), None)
        declared = self._table.units.get(self._positions[name]) or in_name or (shown[0] if all(shown) else None)
        scale = units.ColumnUnit(declared, column)
        if scale.unit and not in_name:
            self.units[name] = scale.unit
        for index, cell in enumerate(column if scale.unit else ()):
            with self._at(name, index):
                column[index] = scale.strip(cell)
        return column

    def _numbers(self, name: str, column: list[Cell], mark: str | None) -> list[Any]:
        meaning: dict[Cell, Any] = {}
        for index, cell in enumerate(column):
            if cell not in meaning:
                with self._at(name, index):
                    meaning[cell] = cells.number(_given(cell), mark)
        kind = int if all(n == n.to_integral_value() and abs(n) < 1e300 for n in meaning.values()) else float
        # Only a bare number can be a version.
        texts = {cell: str(kind(n)) if name in self.units else cells.bare(str(cell)) for cell, n in meaning.items()}
        items = {cell: Item(texts[cell], kind(n)) for cell, n in meaning.items()}
        return self._levels(name, column, items)

    def _choices(self, name: str, mark: str | None) -> list[Any]:
        """Spellings that differ in case, spacing or a full stop are one choice: the study's, or the commonest."""
        column, known = self._columns[name], self._spellings.get(name, ())
        for index in (index for index, cell in enumerate(column) if cell == ""):
            with self._at(name, index):
                _given("")
        usual = {fold(text).rstrip("."): text for text in known}
        amounts = {cell: units.split(cell) for cell in set(column) if _is_amount(cell) and not _keeps_spelling(cell)}
        one_unit = len({unit for _, unit in amounts.values() if unit}) < 2
        items: dict[Cell, Item] = {}
        for cell, _ in sorted(Counter(column).items(), key=lambda pair: (-pair[1], not str(pair[0]).isascii())):
            text = _unquoted(cell)
            # Co is not CO, nor -o2 -O2.
            exact = text in known or text != cell or text.startswith("-") or sum(map(str.isalpha, text)) < 3
            # Among words, a number counts only where the study has the variable's values as numbers.
            number = _number_in(amounts[cell][0], mark) if one_unit and cell in amounts else None
            items[cell] = Item(text if exact else usual.setdefault(fold(text).rstrip("."), text), number)
            if items[cell].text != text:
                read = f"In {name}, {text!r:.80} is read as {items[cell].text!r:.80}."
                self.remarks.append(f"{read} To keep them apart, put ' before it.")
        return self._levels(name, column, items)

    def _levels(self, name: str, column: list[Cell], items: dict[Cell, Item]) -> list[Any]:
        """The value of each cell; None for a bad one."""
        distinct = list(dict.fromkeys(items[cell] for cell in column if cell in items))
        levels = dict(zip(distinct, read_levels(distinct, self._known.get(name, ()), in_column=True), strict=True))
        return [levels[items[cell]] if cell in items else None for cell in column]

    def _at(self, name: str, index: int) -> Any:
        return self._table.at(self._table.rows[index].number, self._positions[name], name)


def _is_amount(cell: Cell) -> bool:
    """A number, perhaps with a unit. 2D and 4k are names."""
    number, unit = units.split(cell)
    if unit is None or isinstance(cell, Quantity):
        return bool(cells.readings(number))
    return not unit[0].isalpha() or (units.is_unit(unit) and not str(cell).startswith(f"{number}{unit}"))


def _keeps_spelling(cell: Cell) -> bool:
    """A code such as 007, or a number such as 3.10 that is marked as text."""
    text = _unquoted(cell)
    return bool(text.isdigit() and CODE.fullmatch(text)) or bool(cell == f"'{text}" and LOST_ZERO.fullmatch(text))


def _number_in(cell: Cell, mark: str | None) -> int | float | None:
    with contextlib.suppress(InvalidValue):
        number = cells.number(cell, mark)
        return int(number) if number.as_tuple().exponent == 0 else float(number)
    return None


def _given(cell: Cell) -> Cell:
    if cell == "":
        raise InvalidValue("The cell is empty. Fill it in, or remove the row.")
    return cell


def _unquoted(cell: Cell) -> str:
    """Without the wrappers that keep a cell as text."""
    text = str(cell)
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text.removeprefix("'")
