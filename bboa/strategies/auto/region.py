"""Where a descent is: its centre, the shape of the good region round it, and the results nearby."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from bboa.models.gaussian import squared_lengths
from bboa.space import Point
from bboa.space.lattice import as_point
from bboa.strategies.auto.cache import Cache
from bboa.strategies.auto.columns import Columns
from bboa.strategies.auto.sample import Sample, latest_pending
from bboa.strategies.base import Context

RECENT, OLDER = 300, 150  # the latest rows that models may use, and the nearest of the others
LARGEST_MODEL = 600
BLEND = 0.3  # the share of each new covariance in the shape
COUNT_SPREAD = 0.4  # of the logarithm of a model's number of points
FIRST_RADIUS = 0.2
REACH = 3  # in radii and lattice steps: what lies further off says nothing of the region


class Region(Cache):
    """Offsets from the centre are in shares of each range, over the free columns.

    offset = z @ stretch and z = offset @ squeeze, where the good region is round in z.

    Attributes:
        centre: The row of the history with this descent's best point.
        first: The first row that belongs to this descent.
        radius: How far from the centre to look, in z.
        sample, known: After `gather`, the results that the models may use, and their offsets.
    """

    kept = ("centre", "first", "radius", "shape", "older", "sorted_at")

    def __init__(self, context: Context, columns: Columns) -> None:
        self.context, self.domain, self.history = context, context.domain, context.history
        self.kinds, self.free = columns.kinds, columns.free
        self.span, self.size = self.domain.span[self.free], len(self.free)
        self._all_free = self.size == len(self.domain.span)
        self.window = max(RECENT, 20 * (self.size + 1))
        self.centre = self.first = self.sorted_at = 0
        self.radius, self.older, self.shape = FIRST_RADIUS, np.zeros(0, int), np.eye(self.size)

    def derive(self) -> None:
        variances, axes = np.linalg.eigh(self.shape)
        lengths = np.sqrt(np.maximum(variances / variances.max(initial=0.0), 1e-6))
        self.stretch, self.squeeze = (axes * lengths).T, axes / lengths
        step_lengths = np.linalg.norm(self.squeeze, axis=1) / self.span  # of one lattice step, in z
        self.shortest_step = float(step_lengths.min(initial=1.0))
        self.longest_step = float(step_lengths.max(initial=0.0))
        # The quadratic form of z, with determinant 1.
        self.roundness = self.squeeze @ self.squeeze.T * math.exp(2 * np.log(lengths).sum() / max(1, self.size))
        if self.history.rows:
            self.move(self.centre)

    def begin(self, row: int, first: int) -> None:
        self.centre, self.first, self.radius, self.sorted_at = row, first, FIRST_RADIUS, 0
        self.shape = np.eye(self.size)
        self.derive()

    def move(self, row: int) -> None:
        self.centre, self.x = row, self.history.points[row]
        self._warped = self.domain.space.warp(self.x)

    @property
    def point(self) -> Point:
        return as_point(self.x)

    def learn(self, end: int) -> None:
        """Blend into the shape the weighted covariance of this descent's best rows before `end`."""
        count, history = 3 * (self.size + 1), self.history
        rows = history.ranked(np.union1d(np.arange(max(self.first, end - self.window), end), self.centre))
        elite = rows[(rows == self.centre).argmax() :][:count]  # better ones belong to another descent
        if len(elite) < count or len(rows) < 1.5 * count:
            return
        weights = math.log(count + 0.5) - np.log(np.arange(1, count + 1))
        weights /= weights.sum()
        offsets = self.offsets(history.points[elite])
        offsets -= weights @ offsets
        covariance = (offsets.T * weights) @ offsets
        # A variable that the best points share keeps some room: a fraction of a step, or of the others' spread.
        covariance += np.diag(np.minimum(0.05 / self.span**2, np.trace(covariance) + 1e-100))
        covariance *= self.size / np.trace(self.squeeze.T @ covariance @ self.squeeze)
        self.shape = (1 - BLEND) * self.stretch.T @ self.stretch + BLEND * covariance
        self.derive()

    def gather(self, rng: np.random.Generator) -> None:
        """Get ready for a proposal. The whole history is sorted only now and then, so a step's cost stays flat."""
        end, self.rng = len(self.history.rows), rng
        if end - self.sorted_at > self.window:
            distances = abs(self.offsets(self.history.points)).sum(axis=1)
            self.older, self.sorted_at = np.sort(distances.argsort(kind="stable")[:OLDER]), end
        rows = np.arange(max(0, end - self.window), end)
        self.sample = Sample(self.history, np.union1d(rows, [*self.older, self.centre]) if rows[0] else rows)
        self.known, self.pending = self.offsets(self.sample.points), latest_pending(self.history)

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
        return self.domain.nearest(self.domain.space.unwarp(targets), self.x)

    def changed_kinds(self, points: np.ndarray) -> np.ndarray:
        """In how many kinds each point differs from the centre."""
        return (points[..., self.kinds] != self.x[self.kinds]).sum(axis=-1)

    def nearest(
        self, count: int, metric: np.ndarray, *, other_kinds: bool = False, failed: bool = False, bias: Any = 1.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """The sample's entries nearest to the centre, and their offsets: by default, successes of its kinds."""
        squares = squared_lengths(self.known @ metric) * bias
        order = squares if failed else np.where(self.sample.failed, np.inf, squares)
        if self.kinds:
            changes = self.changed_kinds(self.sample.points)
            order = order + (changes * (squares.max() + 1e-300) if other_kinds else np.where(changes, np.inf, 0))
        chosen = order.argsort(kind="stable")[: min(count, max(150, 3 * self.size), LARGEST_MODEL)]
        chosen = chosen[order[chosen] < np.inf]
        return chosen, self.known[chosen]

    def training(self, count: int, metric: np.ndarray, *, other_kinds: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """What `nearest` gives, with good points counted as nearer. The count varies, so that fits in a row differ."""
        count = max(3, round(count * math.exp(COUNT_SPREAD * self.rng.standard_normal())))
        return self.nearest(count, metric, other_kinds=other_kinds, bias=self.sample.ranks + self.size)
