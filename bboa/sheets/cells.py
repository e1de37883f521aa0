"""What a cell means: a number in any common spelling, or the value of a variable."""

from __future__ import annotations

import contextlib
import functools
import math
import re
from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Any

from bboa.errors import BBOAError, InvalidValue, jargon, term
from bboa.sheets.columns import fold
from bboa.sheets.grid import Cell
from bboa.sheets.levels import KEPT_DIGITS, is_number
from bboa.sheets.specs import spec_of
from bboa.space.configuration import takes
from bboa.space.variables import Listed, Permutation, Variable
from bboa.views.background import values_of

FAILURES = {"failed", "fail", "failure", "error", "nan", "-nan"}
FAILED = {*FAILURES, "crash", "crashed", "aborted", "timeout", "timed out", "killed", "errored", "invalid"}  # statuses
YES_OR_NO = {"yes": 1.0, "true": 1.0, "no": 0.0, "false": 0.0}
EMPTY = f"The cell is empty. A row with no id needs every {jargon('active variable')}."
INFINITY = re.compile(r"[+-]?inf(inity)?")
TELLING_DIGITS = 5
DECIMAL_MARKS = {"point": ".", "comma": ","}
# Typographic signs and full-width forms. Unicode's own folding would also turn 10² into 102.
PLAIN = {0x2212: "-", 0x2013: "-", 0x2019: "'"} | {code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)}
SPELLINGS = {
    mark: re.compile(
        rf"[+-]?((\d+|[1-9]\d{{0,2}}([{other} ']\d{{3}})+|[1-9]\d?(,\d\d)+,\d{{3}})([{mark}]\d*)?|[{mark}]\d+)"
        r"(e[+-]?\d{1,3})?"
    )
    for mark, other in (".,", ",.")
}


def readings(cell: Cell) -> Mapping[str, Decimal]:
    """The numbers that a cell can be, by decimal mark: two for 1,234, one for 1,5, none for a word."""
    if not isinstance(cell, str):
        return dict.fromkeys(".,", Decimal(repr(cell)))
    return _readings_of(cell)


@functools.lru_cache(maxsize=4096)  # the readers of a row look at each cell several times
def _readings_of(cell: str) -> Mapping[str, Decimal]:
    text = bare(cell)
    return {
        mark: Decimal(re.sub(rf"[^\de+\-{mark}]", "", text).replace(",", "."))
        for mark, spelling in SPELLINGS.items()
        if len(text) < 400 and spelling.fullmatch(text) and text.count(mark) < 2
    }


def _marks_shown(cells: Iterable[str]) -> set[str]:
    """The decimal marks that cells show beyond doubt."""
    return {mark for reading in map(readings, cells) if len(reading) == 1 for mark in reading}


def decimal_marks(columns: Mapping[str, Iterable[Cell | None]], separator: str | None) -> dict[str, str]:
    """What 1,234 means in each column, where the file leaves no doubt.

    It has a decimal mark if the column, or else the sheet, or else the separator speaks for that mark alone.
    It is a thousand and more only beside a number such as 5,678.9.
    """
    texts = {
        name: [cell for cell in set(own) if isinstance(cell, str) and readings(cell)] for name, own in columns.items()
    }
    shown = {name: _marks_shown(texts[name]) for name in columns}
    elsewhere = set().union(*shown.values()) or {"," if separator == ";" else "."}
    marks = {}
    for name in columns:
        mark, *others = shown[name] or elsewhere
        grouped = [text for text in texts[name] if {".": ",", ",": "."}[mark] in text]
        if not others and (not grouped or _marks_shown(grouped)):
            marks[name] = mark
    return marks


def number(cell: Cell, mark: str | None) -> Decimal:
    """The decimal `mark` decides a cell such as 1,234. If it is None, such a cell is an error."""
    found = readings(cell)
    if not found:
        raise InvalidValue(f"{cell!r:.80} is not a number. Write a plain one, with no unit.")
    if len(set(found.values())) == 1:
        return next(iter(found.values()))
    if mark is None:
        raise InvalidValue(f"{cell!r} is ambiguous: {found['.']} or {found[',']}. Say which with {term('decimal')}.")
    return found[mark]


def measurement(cell: Cell, mark: str | None) -> float:
    """A value or a constraint; NaN where the cell says that the evaluation failed."""
    if isinstance(cell, str) and not readings(cell):
        if bare(cell) in FAILURES:
            return math.nan
        if INFINITY.fullmatch(bare(cell)):
            return float(bare(cell))
        raise InvalidValue(
            f"{cell!r:.80} is not a number. Write a plain one, 'failed' if the {jargon('evaluation')} failed, "
            "or nothing if it is still to come."
        )
    return float(number(cell, mark))


def reading(cell: Cell, mark: str | None) -> float:
    """Of an output that a limit names. Yes and no are 1 and 0, whose mean is a chance."""
    word = fold(str(cell))
    return YES_OR_NO[word] if word in YES_OR_NO else measurement(cell, mark)


class NotInSpace(InvalidValue):
    """A cell holds a setting that its variable does not take. It may be a slip, or what was really run."""

    def __init__(self, message: str, value: Any) -> None:
        super().__init__(message)
        self.value = value


def setting(cell: Cell, variable: Variable, mark: str | None) -> Any:
    """The value of a variable that a cell stands for."""
    if cell == "" and not has_blank(variable):
        raise InvalidValue(EMPTY)
    if isinstance(variable, Listed):
        return _level(cell, variable, mark)
    if isinstance(variable, Permutation):
        return _order(str(cell), variable)
    valid = {reading for reading in readings(cell).values() if takes(variable, _plain(reading))}
    value = _plain(valid.pop() if len(valid) == 1 else number(cell, mark))
    if variable.continuous and not takes(variable, value):
        bounds = (variable.value(variable.first), variable.value(variable.last))
        value = next((bound for bound in bounds if _is_shortened(Decimal(repr(value)), bound)), value)
    if not takes(variable, value):
        values = term("spec", values_of(variable), detail=spec_of(variable))
        raise NotInSpace(f"{value} is not one of this variable's values, {values}.", value)
    return value if variable.continuous else variable.value(variable.index(value))


def has_blank(variable: Variable) -> bool:
    """Whether an empty cell is one of its choices."""
    return any(isinstance(level, str | None) and not level for level in getattr(variable, "levels", ()))


def shows(cell: Cell, variable: Variable, value: Any) -> bool:
    """Whether a cell can be this value. Spreadsheets round long numbers to the digits that they display."""
    if variable.continuous and isinstance(value, int | float):
        return any(_is_rounded(reading, value) for reading in readings(cell).values())
    if not takes(variable, value):
        same_number = is_number(value) and any(
            float(n) == value or _is_shortened(n, value) for n in readings(cell).values()
        )
        return same_number or fold(str(cell)) == fold(written(variable, value))
    for mark in ".,":
        with contextlib.suppress(BBOAError):
            if variable.coordinates(setting(cell, variable, mark)) == variable.coordinates(value):
                return True
    return _is_long_level(cell, variable, value)


def _is_long_level(cell: Cell, variable: Variable, value: Any) -> bool:
    """Whether a cell is this one of a list of numbers, rounded, and can be no other."""
    levels = [level for level in getattr(variable, "levels", ()) if is_number(level) and abs(level) < 1e300]
    found = [level for level in levels if any(_is_rounded(reading, level) for reading in readings(cell).values())]
    return isinstance(value, float) and found == [value]


def written(variable: Variable, value: Any) -> str:
    is_order = isinstance(variable, Permutation) and isinstance(value, list | tuple)
    return ", ".join(map(str, value)) if is_order else str(value)


def note(cell: Cell) -> Cell:
    """A cell as a note. It becomes a number only if that keeps its spelling, so 007 and 1.50 stay text."""
    if not isinstance(cell, str):
        return cell
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            if str(kind(cell)) == cell and abs(kind(cell)) < 1e300:
                return kind(cell)
    return str(cell).removeprefix("'")


def _order(text: str, variable: Permutation) -> list[Any]:
    """Items between commas, semicolons, arrows or spaces, perhaps as Python or JSON writes a list."""
    for same in (str, fold):
        items = {same(str(item)): item for item in variable.items}
        item = "|".join(map(re.escape, sorted(items, key=len, reverse=True)))
        parts = re.split(rf"(?<!\w)({item})(?!\w)", same(text))
        order = [items[part] for part in parts[1::2]]
        with contextlib.suppress(BBOAError):
            if not "".join(parts[::2]).strip(" \t\n,;|>-\u2192[]()'\""):
                return list(variable.at(variable.coordinates(order)))
    known = {str(item): item for item in variable.items}
    order = [known.get(item, note(item)) for item in re.findall(r"[^\s,;|>]+", text)]
    problem = f"{text!r:.80} is not an order. Write each item once, as in: {written(variable, variable.items):.300}."
    raise NotInSpace(problem, order)


def _level(cell: Cell, variable: Listed, mark: str | None) -> Any:
    """The first comparison, from the strictest on, that matches exactly one of the variable's values decides."""
    text, found = str(cell), readings(cell)
    chosen = [found[mark]] if mark and mark in found else []
    for same in (
        lambda level: str(level) == text and (isinstance(level, str) or len(set(found.values())) < 2),
        lambda level: f"'{level}" == text or (level is None and not text),
        lambda level: text in (f'"{level}"', f"'{level}'"),
        lambda level: not found and fold(str(level)) == fold(text),
        lambda level: readings(str(level)).get(".") in found.values(),
        lambda level: readings(str(level)).get(".") in chosen,
        lambda level: any(_is_shortened(reading, level) for reading in chosen or found.values()),
    ):
        if len(levels := list(filter(same, variable.levels))) == 1:
            return levels[0]
    choices = ", ".join(map(str, variable.levels))
    problem = f"{cell!r:.80} is not clearly one of this variable's values, which are: {choices:.300}."
    numeric = all(type(level) in (int, float) for level in variable.levels)
    value = (_plain(number(cell, mark)) if found else None) if numeric else text.removeprefix("'")
    raise InvalidValue(problem) if value is None or takes(variable, value) else NotInSpace(problem, value)


def _is_rounded(reading: Decimal, value: float) -> bool:
    """Whether a number is a value to the digits that it shows, and within one per cent."""
    last_digit = 10.0 ** min(300, int(reading.as_tuple().exponent))
    return abs(float(reading) - value) <= min(0.51 * last_digit, 0.01 * abs(value)) + 1e-12 * abs(value)


def _is_shortened(reading: Decimal, value: Any) -> bool:
    """Whether a number is a long one as a spreadsheet saves it. It has too many digits to agree by chance."""
    if not (isinstance(value, float) and math.isfinite(value)):
        return False
    is_long = len(reading.as_tuple().digits) >= TELLING_DIGITS
    return math.isclose(reading, value, rel_tol=KEPT_DIGITS) or (is_long and _is_rounded(reading, value))


def _plain(reading: Decimal) -> int | float:
    return int(reading) if reading == reading.to_integral_value() and abs(reading) < 1e300 else float(reading)


def bare(text: str) -> str:
    """Without the wrappers that keep a cell as text, and with plain signs and spaces."""
    text = re.sub(r'^="(.*)"$', r"\1", text.strip().lower()).removeprefix("'")
    return re.sub(r"\s", " ", text.translate(PLAIN))
