"""Variables whose allowed settings are listed, and the way from any point to a nearby one of those."""

from __future__ import annotations

import functools

import numpy as np

from bboa.space.listing import Table
from bboa.space.space import Space

MOST_PAIRS = 2**19  # of a target and a row that are compared at once


class Part:
    """The settings that some variables can have together. Methods take and give whole points.

    Distances are in shares of each range, and every other choice of a category is 1 away.

    Attributes:
        columns, rows: The lattice columns, and their settings in sorted order.
    """

    def __init__(self, space: Space, table: Table) -> None:
        self._space, self.table = space, table
        self.columns, self.rows = list(table.columns), np.asfortranarray(table.rows)
        self._kinds = np.isin(self.columns, space.categories)
        self._widths = np.maximum(np.subtract(space.upper, space.lower), 1)[self.columns]

    def nearest(self, point: np.ndarray, among: np.ndarray | None = None) -> np.ndarray | None:
        """The point with the nearest setting, of those in a mask; None if there is none."""
        if not (len(self.rows) if among is None else among.any()):
            return None
        squares = self._squares(point[None], slice(None))[0]
        return self._with(point, self.rows[(squares if among is None else np.where(among, squares, np.inf)).argmin()])

    def near(self, origin: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """`nearest` for many targets. Of a long list, it takes the rows round `origin` and an even sample."""
        pool = np.arange(len(self.rows))
        if len(pool) > (half := max(128, MOST_PAIRS // len(targets) // 2)) * 2:
            around = np.argpartition(self._squares(origin[None], slice(None))[0], half)[:half]
            pool = np.r_[around, pool[:: len(pool) // half]]
        return self._with(targets, self.rows[pool[self._squares(targets, pool).argmin(axis=1)]])

    def scatter(self, points: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """Points with the settings that lie at those shares of the list, so that each setting is as likely."""
        return self._with(points, self.rows[np.clip(shares * len(self.rows), 0, len(self.rows) - 1).astype(int)])

    def middle(self, point: np.ndarray) -> np.ndarray:
        """The point with each column at the median of the values that it takes."""
        return self._with(point, np.array([values[(len(values) - 1) // 2] for values in map(np.unique, self.rows.T)]))

    def line(self, point: np.ndarray, column: int, fixed: np.ndarray) -> np.ndarray:
        """The values of a column, in order, among the rows that agree with a point where the mask `fixed` says."""
        rows: slice | np.ndarray = slice(None)
        for k in (k for k, other in enumerate(self.columns) if fixed[other] and other != column):
            agree = self.rows[rows, k] == int(point[self.columns[k]])
            rows = np.flatnonzero(agree) if isinstance(rows, slice) else rows[agree]
        return np.unique(self.rows[rows, self.columns.index(column)])

    def _with(self, points: np.ndarray, settings: np.ndarray) -> np.ndarray:
        points = np.array(points)
        points[..., self.columns] = settings
        return points

    def _squares(self, targets: np.ndarray, pool: slice | np.ndarray) -> np.ndarray:
        """Squared distances from each target to the rows, up to a constant for each target."""
        places, lengths = self._places
        squares = -2 * self._shares(targets[:, self.columns]) @ places[pool].T
        squares += lengths[pool]
        for k in np.flatnonzero(self._kinds):
            squares += targets[:, [self.columns[k]]].astype(self.rows.dtype) != self.rows[pool, k]
        return squares

    @functools.cached_property
    def _places(self) -> tuple[np.ndarray, np.ndarray]:
        places = np.asfortranarray(self._shares(self.rows))
        return places, (places**2).sum(axis=1)

    def _shares(self, settings: np.ndarray) -> np.ndarray:
        return (self._space.warp(settings, self.columns) / self._widths)[:, ~self._kinds]
