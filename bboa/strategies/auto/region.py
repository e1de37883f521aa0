"""Where the search is now: its centre, the shape of the good region round it, and the evaluations nearby."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bboa.lattice import as_point
from bboa.space import Point
from bboa.strategies.auto.part import Part
from bboa.strategies.auto.tune import T
from bboa.strategies.base import Context

OLDER = 150  # evaluations from before a descent that its models may use
RECENT = 300  # and at least this many of the latest, so that the cost does not grow with the history
LARGEST_MODEL = 600
HUGE = 1e100


class Sample(NamedTuple):
    """Evaluated points near the centre."""

    rows: np.ndarray
    offsets: np.ndarray
    distances: np.ndarray


class Region(Part):
    """One descent. Offsets from the centre are in shares of each range, over the variables that have an order.

    offset = z @ stretch and z = offset @ squeeze, where the good region is round in z.
    """

    kept = ("centre", "first", "older", "shape", "learned")

    def __init__(self, context: Context) -> None:
        self.context, self.domain, self.history = context, context.domain, context.history
        span = self.domain.span
        self.kinds = [i for i in self.domain.space.categories if span[i] > 1]  # two choices have no order to misread
        self.free = np.array([i for i in range(len(span)) if span[i] and i not in self.kinds], int)
        self.span, self.size = span[self.free], len(self.free)
        self.model_limit = min(max(150, 3 * self.size), LARGEST_MODEL)
        self.centre = self.first = self.learned = 0  # rows of the history
        self.older = np.zeros(0, int)
        self.shape = np.eye(self.size)
        self._pool: tuple[tuple[int, int], np.ndarray, np.ndarray] | None = None
        self.derive()

    @property
    def x(self) -> np.ndarray:
        return self.history.points[self.centre]

    @property
    def point(self) -> Point:
        return as_point(self.x)

    def merit(self, row: int) -> tuple[float, float]:
        """Smaller is better, as in `History.rank`."""
        value = float(self.history.values[row])
        return (math.inf, math.inf) if math.isnan(value) else (float(self.history.violations[row]), value)

    def ranked(self, rows: np.ndarray) -> np.ndarray:
        """Rows from the best to the worst; the failed ones come last."""
        return rows[np.lexsort((self.history.values[rows], self.history.violations[rows]))]

    def begin(self, row: int, first: int) -> None:
        """Start a descent at a row. Those from `first` on count as its own."""
        self.centre, self.first, self.learned = row, first, first
        distances = abs(self.offsets(self.history.points)).sum(axis=1)
        self.older = np.sort(np.argsort(distances, kind="stable")[:OLDER])
        self.shape, self._pool = np.eye(self.size), None
        self.derive()

    def derive(self) -> None:
        variances, axes = np.linalg.eigh(self.shape)
        lengths = np.sqrt(np.maximum(variances / variances.max(initial=0.0), 1e-6))
        self.stretch, self.squeeze = (axes * lengths).T, axes / lengths
        self.step_lengths = np.linalg.norm(self.squeeze, axis=1) / self.span  # of one lattice step, in z

    def learn(self) -> None:
        """Blend the weighted covariance of this descent's best points into the shape."""
        count, rows = T["elite"] * (self.size + 1), len(self.history.rows)
        if not self.size or rows - self.first < 1.5 * count or rows - self.learned < self.size:
            return
        elite = self.ranked(np.arange(max(self.first, rows - self._window), rows))[:count]
        weights = math.log(count + 0.5) - np.log(np.arange(1, count + 1))
        weights /= weights.sum()
        offsets = self.offsets(self.history.points[elite])
        offsets -= weights @ offsets
        covariance = (offsets.T * weights) @ offsets
        # A variable that the best points share keeps some room: a fraction of a step, or of the others' spread.
        covariance += np.diag(np.minimum(0.05 / self.span**2, np.trace(covariance) + 1e-300))
        covariance *= self.size / np.trace(self.squeeze.T @ covariance @ self.squeeze)
        self.shape, self.learned = (1 - T["blend"]) * self.stretch.T @ self.stretch + T["blend"] * covariance, rows
        self.derive()

    def offsets(self, points: np.ndarray) -> np.ndarray:
        warp = self.domain.space.warp
        moves = warp(points) - warp(self.x)
        return (moves if self.size == len(self.x) else moves[..., self.free]) / self.span

    def place(self, offsets: np.ndarray) -> np.ndarray:
        """The lattice points of the box nearest to rows of offsets."""
        space, moves = self.domain.space, offsets * self.span
        if self.size < len(self.x):
            moves = np.zeros((len(offsets), len(self.x)))
            moves[:, self.free] = offsets * self.span
        return self.domain.snap(self.x, space.unwarp(space.warp(self.x) + moves))

    def changed_kinds(self, points: np.ndarray) -> np.ndarray:
        """In how many categories each point differs from the centre."""
        return (points[:, self.kinds] != self.x[self.kinds]).sum(axis=1)

    def pool(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows that local models may use, and their offsets."""
        key = (len(self.history.rows), self.centre)
        if self._pool is None or self._pool[0] != key:
            start = max(self.first, key[0] - self._window)
            rows = np.concatenate([self.older[self.older < start], np.arange(start, key[0])])
            if T["own"] and self.first: rows = np.arange(start, key[0])
            self._pool = key, rows, self.offsets(self.history.points[rows])
        return self._pool[1:]

    def nearest(self, count: int, metric: np.ndarray, other_kinds: bool = False) -> Sample:
        """The successful evaluations nearest to the centre: by default, only those in its own categories."""
        rows, offsets = self.pool()
        z = offsets @ metric
        distances = np.sqrt(np.einsum("ij,ij->i", z, z))
        order = np.where(np.isnan(self.history.values[rows]), np.inf, distances)
        if self.kinds:
            changes = self.changed_kinds(self.history.points[rows])
            order += changes * distances.max() if other_kinds else np.where(changes, np.inf, 0)
        chosen = np.argsort(order, kind="stable")[: min(count, self.model_limit)]
        chosen = chosen[order[chosen] < np.inf]
        return Sample(rows[chosen], offsets[chosen], distances[chosen])

    def columns(self, rows: np.ndarray, scale: Callable[[np.ndarray], np.ndarray]) -> np.ndarray | None:
        """What a model fits: the objective, then each measured constraint. None if there is nothing to fit.

        `scale` transforms the values' gaps above their least, given in units of a typical gap.
        """
        gaps = self.history.values[rows] / 2
        gaps -= gaps.min()
        above = np.sort(gaps[gaps > 0])
        if len(above):
            typical = above[(len(above) - 1) // 2]
            gaps = scale(np.minimum(gaps, min(typical, HUGE) * HUGE) / typical)
        if not self.history.constraints.shape[1]:
            return gaps[:, None] if len(above) else None
        measured = np.clip(np.nan_to_num(self.history.constraints[rows]), -HUGE, HUGE)
        typical = np.quantile(abs(measured), 0.75, axis=0)
        return np.column_stack([gaps, np.clip(measured / np.where(typical > 1 / HUGE, typical, 1), -30, 30)])

    @property
    def _window(self) -> int:
        return max(RECENT, 13 * (self.size + 1))
