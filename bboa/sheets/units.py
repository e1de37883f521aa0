"""Units: in a heading, in a row under the header, or beside each number."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable

from bboa.errors import InvalidValue
from bboa.sheets import cells
from bboa.sheets.grid import Cell, Quantity

SIGNS = "%$€£¥"  # beside a number, these can be nothing but a unit
AFTER = re.compile(r"(.*\d\.?)(?:\s*([%$€£¥]|°\s?[CFK]?)|\s*([^\W\d][^\s]{0,15}))")
BEFORE = re.compile(r"([+-]?)([$€£¥]|USD|EUR|GBP|CHF)\s*(.+)")
SPELLINGS = """
% pct percent percentage | h hr hrs hour hours | min mins minute minutes | s sec secs second seconds | d day days
| ms msec millisecond milliseconds | us μs usec microseconds | ns nsec nanoseconds | c °c degc celsius | f °f degf
| g gram grams | kg kilogram kilograms | l litre litres liter liters | eq equiv equivalents | $ usd | € eur euro | £ gbp
"""
USUAL = {word: group.split()[0] for group in SPELLINGS.split("|") for word in group.split()}
SYMBOL = re.compile(r"[kMGcmμunp]?(m|g|[lL]|s|M|mol|K|Pa|bar|V|A|W|Wh|Hz|J|N|i?B)|(mol|wt|vol)?%|rpm|ppm|psi|atm|°|-")


def same(first: str, second: str) -> bool:
    return usual(first) == usual(second)


def usual(unit: str) -> str:
    """One spelling for each unit. Case does not matter, but for m and M: mM is not mm, nor mW MW."""
    unit = re.sub(r"[\s.]", "", unicodedata.normalize("NFKC", unit.replace("º", "°")))
    return USUAL.get(unit.lower()) or "".join(letter if letter == "M" else letter.lower() for letter in unit)


def is_unit(cell: Cell) -> bool:
    """Whether a text is a well-known unit, or stands in brackets as one would."""
    parts = [
        re.sub(r"\^?-?\d$", "", part) for part in re.split(r"\s*[/·*]\s*", unicodedata.normalize("NFKC", str(cell)))
    ]
    return bare(cell) != cell or all(part.lower() in USUAL or SYMBOL.fullmatch(part) for part in parts)


def bare(cell: Cell) -> str:
    """A cell in a row of units, without its brackets."""
    return re.sub(r"^\((.*)\)$|^\[(.*)\]$", r"\1\2", str(cell))


def split(cell: Cell) -> tuple[Cell, str | None]:
    """A number and the unit beside it. Any other cell comes back as it is."""
    if isinstance(cell, Quantity):
        return cell.number, cell.unit
    if isinstance(cell, str) and len(cell) < 80 and not cells.readings(cell):
        text = cell.replace("\uff05", "%")
        if (match := BEFORE.fullmatch(text)) and cells.readings(match[1] + match[3]):
            return match[1] + match[3], match[2]
        if (match := AFTER.fullmatch(text)) and cells.readings(match[1]):
            return match[1], match[2] or match[3]
    return cell, None


class ColumnUnit:
    """The one unit of a column of numbers.

    Args:
        declared: What the heading, a row of units or the study says.
        column: The cells. With nothing declared, a sign such as % or a workbook's format gives the unit.
        earlier: The numbers that the study has in this column.
    """

    def __init__(self, declared: str | None, column: Iterable[Cell], earlier: Iterable[float] = ()) -> None:
        parts = [(cell, *split(cell)) for cell in column]
        shown = (unit for cell, _, unit in parts if unit and (unit in SIGNS or isinstance(cell, Quantity)))
        self.unit = declared or next(shown, None)
        self._fraction: float | None = None
        if self.unit == "%" and not declared:
            plain = [float(n) for cell, _, unit in parts if not unit for n in cells.readings(cell).values()]
            plain += earlier
            if all(abs(number) <= 1 for number in plain):
                self._fraction = next(filter(None, plain), None)

    def strip(self, cell: Cell) -> Cell:
        """Without the column's unit."""
        number, unit = split(cell)
        if unit is None or self.unit is None:
            return cell
        if not (same(unit, self.unit) or (unit in SIGNS and unit in self.unit)):
            raise InvalidValue(f"{cell!r:.80} is not in {self.unit}, as this column is. Convert it.")
        if self._fraction is not None:
            raise InvalidValue(
                f"{cell!r:.80} would count as {number}, beside results such as {self._fraction:g}. Write them all as "
                "fractions; or, if they are all per cent, end the heading with (%)."
            )
        return number


def as_fraction(cell: Cell) -> Cell:
    """0.85 for 85%. Any other cell comes back as it is."""
    number, unit = split(cell)
    readings = set(cells.readings(number).values())
    return float(readings.pop() / 100) if unit == "%" and len(readings) == 1 else cell
