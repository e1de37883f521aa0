"""Where a descent is: its centre, the ellipsoid round it, and the results nearby."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from bboa.models.columns import Columns
from bboa.models.gp import squared_lengths
from bboa.space import Point
from bboa.space.lattice import as_point
from bboa.strategies.auto import constants as tuned
from bboa.strategies.auto.cache import Cache
from bboa.strategies.auto.observations import Observations, latest_pending
from bboa.strategies.base import Context


class TrustRegion(Cache):
    """The ball |z| <= radius, where z = offset @ whitening, and offset = z @ colouring.

    An offset is the way from the centre, in shares of each range, over the free columns.

    Attributes:
        centre: The row of the history with this descent's best point.
        first: The first row that belongs to this descent.
        axes, log_scales: The eigenvectors of the local GP's metric, and the logarithms of its inverse lengths.
        context, domain, observations, known: After `gather`, where the next point may lie, the results that the models
            may use, and their offsets.
    """

    kept = ("centre", "first", "radius", "axes", "log_scales", "older", "sorted_at")

    def __init__(self, context: Context, columns: Columns, shaped: bool) -> None:
        self.context, self.domain, self.history = context, context.domain, context.history
        self.kinds, self.free, self._shaped = columns.kinds, columns.free, shaped
        self.span, self.size = self.domain.span[self.free], len(self.free)
        self._all_free = self.size == len(self.domain.span)
        self.centre = self.first = self.sorted_at = 0
        self.radius, self.older = tuned.RADIUS, np.zeros(0, int)
        self.axes, self.log_scales = np.eye(self.size), np.zeros(self.size)
        self.derive()

    def derive(self) -> None:
        logs = tuned.SHAPE * self._shaped * self.log_scales
        lengths = np.maximum(np.exp(logs.min(initial=np.inf) - logs), 1e-3)
        self.colouring, self.whitening = (self.axes * lengths).T, self.axes / lengths
        step_lengths = np.sqrt(squared_lengths(self.whitening)) / self.span  # of one lattice step, in z
        self.shortest_step = float(step_lengths.min(initial=1.0))
        self.longest_step = float(step_lengths.max(initial=0.0))
        if self.history.rows:
            self.move(self.centre)

    def begin(self, row: int, first: int) -> None:
        self.first, self.radius, self.sorted_at = first, tuned.RADIUS, 0
        self.move(row)

    def move(self, row: int) -> None:
        self.centre, self.x = row, self.history.points[row]
        self._warped = self.domain.space.warp(self.x)

    @property
    def point(self) -> Point:
        return as_point(self.x)

    def gather(self, context: Context, rng: np.random.Generator) -> None:
        """Get ready for a proposal. The whole history is sorted only now and then, so a step's cost stays flat."""
        self.context, self.domain, self.rng = context, context.domain, rng
        end, window = len(self.history.rows), max(tuned.RECENT, 2 * tuned.PATIENCE * (self.size + 1))
        if end - self.sorted_at > window:
            distances = abs(self.offsets(self.history.points)).sum(axis=1)
            self.older, self.sorted_at = np.sort(distances.argsort(kind="stable")[: tuned.RECENT // 2]), end
        rows = np.arange(max(0, end - window), end)
        rows = np.union1d(rows, [*self.older, self.centre]) if rows[0] else rows
        self.observations = Observations(self.history, rows)
        self.known, self.pending = self.offsets(self.observations.points), latest_pending(self.history)

    def offsets(self, points: np.ndarray) -> np.ndarray:
        moves = self.domain.space.warp(points) - self._warped
        return (moves if self._all_free else moves[..., self.free]) / self.span

    def distance(self, point: np.ndarray) -> float:
        """From the centre, in z."""
        z = self.offsets(point) @ self.whitening
        return math.sqrt(z @ z)

    def place(self, offsets: np.ndarray) -> np.ndarray:
        """The allowed points nearest to rows of offsets."""
        targets = np.tile(self._warped, (len(offsets), 1))
        targets[:, self.free] += offsets * self.span
        return self.domain.nearest(self.x, self.domain.space.unwarp(targets))

    def changed_kinds(self, points: np.ndarray) -> np.ndarray:
        """Which kinds of each point differ from the centre's."""
        return points[..., self.kinds] != self.x[self.kinds]

    def nearest(
        self, count: float, *, other_kinds: bool = False, failed: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """The observations nearest to the centre, and their offsets: by default, successes of the centre's kinds.

        Among successes alone, good ones count as nearer.
        """
        observations = self.observations
        squares: Any = squared_lengths(self.known @ self.whitening)
        if not failed:
            squares = np.where(observations.failed, np.inf, squares * np.sqrt(observations.ranks + self.size))
        if self.kinds:
            changes, furthest = self.changed_kinds(observations.points).sum(axis=1), squares[squares < np.inf].max()
            squares = squares + (changes * (furthest + 1e-300) if other_kinds else np.where(changes, np.inf, 0))
        most = min(max(tuned.RECENT // 2, tuned.LEAST_POINTS * self.size), 2 * tuned.RECENT)
        chosen = squares.argsort(kind="stable")[: min(round(count), most)]
        chosen = chosen[squares[chosen] < np.inf]
        return chosen, self.known[chosen]
