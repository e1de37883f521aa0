"""Tells a row of totals from a candidate that is called Total."""

from __future__ import annotations

import re
import statistics
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal

from bboa.sheets import cells, units
from bboa.sheets.grid import Cell

Summary = Callable[[Sequence[float]], float]

# By a pattern of the row's label. Any other label stands for the sum.
SUMMARIES: dict[str, list[Summary]] = {
    "mean|average|avg": [statistics.fmean],
    "median": [statistics.median],
    "min|max|best": [min, max],
    "count": [len],
    "st|sd|\u03c3": [lambda numbers: statistics.stdev(numbers) if len(numbers) > 1 else 0, statistics.pstdev, sum],
}


def sums_up(label: str, row: Sequence[Cell], above: Sequence[Sequence[Cell]]) -> bool:
    """Whether a number in the row is what its label says of the column above, and each other one is some summary."""
    named: list[Summary] = next((own for words, own in SUMMARIES.items() if re.match(words, label.lower())), [sum])
    every: list[Summary] = [sum, *(summary for own in SUMMARIES.values() for summary in own)]
    columns = [(cell, column) for cell, *column in zip(row, *above, strict=True) if _readings(cell)]
    is_named = any(_is_summary(cell, column, named) for cell, column in columns)
    return is_named and all(_is_summary(cell, column, every) for cell, column in columns)


def _is_summary(cell: Cell, column: Sequence[Cell], summaries: list[Summary]) -> bool:
    """To the digits that the cell shows, under either decimal mark."""
    readings = list(map(_readings, column))
    for mark, shown in _readings(cell).items():
        numbers = [float(own[mark]) for own in readings if mark in own and abs(own[mark]) < 1e100]
        slack = 0.51 * 10.0 ** min(0, int(shown.as_tuple().exponent)) + 1e-9 * abs(float(shown))
        if numbers and any(abs(summary(numbers) - float(shown)) <= slack for summary in summaries):
            return True
    return False


def _readings(cell: Cell) -> Mapping[str, Decimal]:
    return cells.readings(units.split(cell)[0])
