"""Lists the allowed points of a box, skipping the parts that a linear rule excludes."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from bboa.space.clauses import Row
from bboa.space.listing import Listing
from bboa.space.space import Point

MOST_VISITS = 150_000  # keeps a hopeless search short; a box without rules is never cut short


class Scan:
    """The allowed points in lexicographic order. Under rules they are kept, so each is checked once.

    Attributes:
        complete: Whether the end was reached without giving up.
    """

    def __init__(self, lower: Point, upper: Point, rows: list[Row], allows: Callable[[Point], bool] | None) -> None:
        self._lower, self._upper, self._allows = lower, upper, allows
        self._found: list[Point] = []
        self._walk: Iterator[Point] | None = None
        self._ended = self.complete = False
        self._rows = []
        for row in rows:
            weights = np.array(row.weights, float)
            ends = np.array([weights * lower, weights * upper])
            # What the variables after each one can add, at least and at most.
            least, most = (np.r_[np.cumsum(side[::-1])[-2::-1], 0.0] for side in (ends.min(0), ends.max(0)))
            slack = 1e-8 + 1e-12 * abs(ends).sum()
            self._rows.append(
                (weights.tolist(), (row.low - most - slack).tolist(), (row.high - least + slack).tolist())
            )

    def __iter__(self) -> Iterator[Point]:
        if self._allows is None:
            yield from self._points()
            return
        for position in itertools.count():
            if position == len(self._found) and not self._extend():
                return
            yield self._found[position]

    def _extend(self) -> bool:
        if self._ended:
            return False
        walk, self._walk = self._walk or itertools.islice(self._points(), len(self._found), None), None
        point = next(walk, None)
        self._walk, self._ended = walk, point is None  # a rule that raises leaves no dead generator behind
        if point is not None:
            self._found.append(point)
        return point is not None

    def _points(self) -> Iterator[Point]:
        prefix: list[int] = []
        levels = [iter(self._range(prefix))]
        for _ in itertools.count() if self._allows is None else range(MOST_VISITS):
            index = next(levels[-1], None)
            if index is None:
                levels.pop()
                if not prefix:
                    self.complete = True
                    return
                prefix.pop()
            elif len(prefix) + 1 < len(self._lower):
                prefix.append(index)
                levels.append(iter(self._range(prefix)))
            elif self._allows is None or self._allows((*prefix, index)):
                yield (*prefix, index)

    def _range(self, prefix: list[int]) -> range:
        """The values of the next variable that the linear rules leave possible."""
        position = len(prefix)
        low: float = self._lower[position]
        high: float = self._upper[position]
        for weights, floors, ceilings in self._rows:
            used = sum(weight * x for weight, x in zip(weights, prefix, strict=False))
            floor, ceiling, weight = floors[position] - used, ceilings[position] - used, weights[position]
            if weight:
                ends = sorted((floor / weight, ceiling / weight))
                low, high = max(low, ends[0]), min(high, ends[1])
            elif not floor <= 0 <= ceiling:
                return range(0)
        return range(math.ceil(low), math.floor(high) + 1) if low <= high else range(0)


class ListScan(Scan):
    """A scan of points that are listed, or that a listing finds, for spaces that are no plain box."""

    def __init__(self, source: np.ndarray | Listing, allows: Callable[[Point], bool] | None) -> None:
        super().__init__((), (), [], allows)
        self._source = source

    def _points(self) -> Iterator[Point]:
        source, visits = self._source, 0
        listed = isinstance(source, np.ndarray)
        for rows in [source] if isinstance(source, np.ndarray) else source:
            for first in range(0, len(rows), 256):
                points = map(tuple, rows[first : first + 256].tolist())
                yield from points if self._allows is None else filter(self._allows, points)
                if (
                    (visits := visits + min(256, len(rows) - first)) > MOST_VISITS
                    and self._allows is not None
                    and not listed
                ):
                    return
        self.complete = isinstance(source, np.ndarray) or source.complete
