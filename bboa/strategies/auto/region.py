"""Where the search is now: its centre, the shape of the good region round it, and the evaluations nearby."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from bboa.models.gaussian import squared_lengths
from bboa.space import Point
from bboa.space.lattice import as_point
from bboa.strategies.auto.part import Part
from bboa.strategies.base import Context

OLDER = 150  # evaluations from before a descent that its models may use
RECENT = 300  # and at least this many of its own latest, so that the cost does not grow with the history
LARGEST_MODEL = 600
BLEND = 0.25  # the share of each new covariance in the shape
COUNT_SPREAD = 0.4  # of the logarithm of a model's number of points
FIRST_STRIDE = 0.25

Merit = tuple[float, float]
WORST = (math.inf, math.inf)


class Region(Part):
    """One descent. Offsets from the centre are in shares of each range, over the variables that have an order.

    offset = z @ stretch and z = offset @ squeeze, where the good region is round in z.

    Attributes:
        best: The row of the history with this descent's best point.
        centre: The row that the next proposal starts from: `best`, or a worse one on a nonmonotone step.
        first: The first row that belongs to this descent.
        stride: The usual largest offset of a successful step.
        kinds, free: The positions of the categories, and of the other variables that can change.
    """

    kept = ("best", "first", "older", "shape", "learned", "stride")

    def __init__(self, context: Context) -> None:
        self.context, self.domain, self.history = context, context.domain, context.history
        span = self.domain.span
        self.kinds = [i for i in self.domain.space.categories if span[i] > 1]  # two choices have no order to misread
        self.free = np.array([i for i in range(len(span)) if span[i] and i not in self.kinds], int)
        self.span, self.size = span[self.free], len(self.free)
        self._all_free = self.size == len(span)
        self._window = max(RECENT, 20 * (self.size + 1))
        self.best = self.first = self.learned = 0
        self.older, self.stride = np.zeros(0, int), FIRST_STRIDE
        self.shape = np.eye(self.size)
        self.derive()

    def derive(self) -> None:
        variances, axes = np.linalg.eigh(self.shape)
        lengths = np.sqrt(np.maximum(variances / variances.max(initial=0.0), 1e-6))
        self.stretch, self.squeeze = (axes * lengths).T, axes / lengths
        self.step_lengths = np.linalg.norm(self.squeeze, axis=1) / self.span  # of one lattice step, in z
        self.shortest_step = float(self.step_lengths.min(initial=1e9))
        self.longest_step = float(self.step_lengths.max(initial=0.0))
        # The quadratic form of z, with determinant 1.
        self.roundness = self.squeeze @ self.squeeze.T * math.exp(2 * np.log(lengths).sum() / max(1, self.size))

    def focus(self, row: int) -> None:
        """Make a row the centre. Everything that speaks of offsets needs this first."""
        self.centre, self.x = row, self.history.points[row]
        self._warped = self.domain.space.warp(self.x)
        self._pool: tuple[np.ndarray, np.ndarray] | None = None
        self._ranks: np.ndarray | None = None

    @property
    def point(self) -> Point:
        return as_point(self.x)

    def merit(self, row: int | None) -> Merit:
        """Smaller is better, as in `History.rank`."""
        value = math.nan if row is None else float(self.history.values[row])
        return WORST if math.isnan(value) else (float(self.history.violations[row]), value)

    def begin(self, row: int, first: int) -> None:
        """Start a descent at a row."""
        self.best, self.first, self.learned, self.stride = row, first, first, FIRST_STRIDE
        self.focus(row)
        distances = abs(self.offsets(self.history.points)).sum(axis=1)
        self.older = np.sort(distances.argsort(kind="stable")[:OLDER])
        self.shape = np.eye(self.size)
        self.derive()

    def advance(self, row: int) -> None:
        """Make a row, whose offset is from the centre, the best of this descent."""
        length = float(abs(self.offsets(self.history.points[row])).max(initial=0.0))
        self.best, self.stride = row, self.stride**0.6 * (length or self.stride) ** 0.4

    def own_rows(self) -> np.ndarray:
        """The latest rows of this descent."""
        end = len(self.history.rows)
        return np.arange(max(self.first, end - self._window), end)

    def learn(self) -> None:
        """Blend the weighted covariance of this descent's best points into the shape."""
        count, rows = 3 * (self.size + 1), len(self.history.rows)
        if not self.size or rows - self.first < 1.5 * count or rows - self.learned < self.size:
            return
        elite = self.history.ranked(self.own_rows())[:count]
        weights = math.log(count + 0.5) - np.log(np.arange(1, count + 1))
        weights /= weights.sum()
        offsets = self.offsets(self.history.points[elite])
        offsets -= weights @ offsets
        covariance = (offsets.T * weights) @ offsets
        # A variable that the best points share keeps some room: a fraction of a step, or of the others' spread.
        covariance += np.diag(np.minimum(0.05 / self.span**2, np.trace(covariance) + 1e-100))
        covariance *= self.size / np.trace(self.squeeze.T @ covariance @ self.squeeze)
        self.shape, self.learned = (1 - BLEND) * self.stretch.T @ self.stretch + BLEND * covariance, rows
        self.derive()

    def offsets(self, points: np.ndarray) -> np.ndarray:
        moves = self.domain.space.warp(points) - self._warped
        return (moves if self._all_free else moves[..., self.free]) / self.span

    def distance(self, point: np.ndarray) -> float:
        """From the centre, in z."""
        z = self.offsets(point) @ self.squeeze
        return math.sqrt(z @ z)

    def place(self, offsets: np.ndarray) -> np.ndarray:
        """The lattice points of the box nearest to rows of offsets."""
        if self._all_free:
            targets = self._warped + offsets * self.span
        else:
            targets = np.tile(self._warped, (len(offsets), 1))
            targets[:, self.free] += offsets * self.span
        return self.domain.snap(self.x, self.domain.space.unwarp(targets))

    def changed_kinds(self, points: np.ndarray) -> np.ndarray:
        """In how many categories each point differs from the centre."""
        return (points[:, self.kinds] != self.x[self.kinds]).sum(axis=1)

    def pool(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows that local models may use, and their offsets."""
        if self._pool is None:
            own = self.own_rows()
            rows = np.concatenate([self.older[self.older < own[0]], own])
            self._pool = rows, self.offsets(self.history.points[rows])
        return self._pool

    def pending(self) -> np.ndarray:
        """The latest pending points, as rows."""
        return np.array(list(self.history.pending)[-32:], float).reshape(-1, len(self.x))

    def nearest(
        self, count: int, metric: np.ndarray, *, other_kinds: bool = False, failed: bool = False, bias: Any = 1.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """The rows nearest to the centre, in order, and their offsets: by default, successes in its own categories."""
        rows, offsets = self.pool()
        squares = squared_lengths(offsets @ metric) * bias
        order = np.where(failed | (self.history.counts[rows] > 0), squares, np.inf)
        if self.kinds:
            changes = self.changed_kinds(self.history.points[rows])
            order += changes * squares.max() if other_kinds else np.where(changes, np.inf, 0)
        chosen = order.argsort(kind="stable")[: min(count, max(150, 3 * self.size), LARGEST_MODEL)]
        chosen = chosen[order[chosen] < np.inf]
        return rows[chosen], offsets[chosen]

    def training(self, count: int, metric: np.ndarray, *, other_kinds: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """What `nearest` gives, with good points counted as nearer. The count varies, so that fits in a row differ."""
        count = max(3, round(count * math.exp(COUNT_SPREAD * self.context.rng.standard_normal())))
        if self._ranks is None:
            self._ranks = self.history.order(self.pool()[0]).argsort()
        return self.nearest(count, metric, other_kinds=other_kinds, bias=self._ranks + self.size)
