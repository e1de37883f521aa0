"""Results as arrays for a model: rows of the history, and the results outside the space."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from bboa.evidence.history import History
from bboa.evidence.ranking import rank_keys
from bboa.models import priors
from bboa.models.warping import HUGE, Warp, likeliest_knee, mean_ranks
from bboa.strategies.auto import constants as tuned

Arrays = Callable[[np.ndarray], np.ndarray]

LARGEST = 50  # of a measured constraint, over its median size: a larger one would spoil the fit


class Observations:
    """A result that breaks a known rule or lies outside the space is as real as any, so a model learns from it.

    Attributes:
        rows: The row of the history for each entry, or -1 outside the space.
        allowed: Which entries succeeded at a point that may be proposed.
    """

    def __init__(self, history: History, rows: np.ndarray) -> None:
        self.rows, self.points, self.stops = rows, history.points[rows], history.stops[rows]
        self.outputs, self.constraints = history.outputs[rows], history.constraints[rows]
        self.allowed = history.violations[rows] < np.inf
        if count := min(len(history.outside.points), tuned.RECENT):
            outside = history.outside
            self.rows, self.stops = np.r_[rows, np.full(count, -1)], np.r_[self.stops, np.full(count, np.inf)]
            self.points = np.vstack([self.points, outside.points[-count:]])
            self.outputs = np.vstack([self.outputs, outside.outputs[-count:]])
            self.constraints = np.vstack([self.constraints, outside.constraints[-count:]])
            self.allowed = np.r_[self.allowed, np.zeros(count, bool)]
        self.failed = np.isnan(self.outputs[:, 0])
        self.excess = np.maximum(np.minimum(self.constraints, HUGE), 0).sum(axis=1)

    @cached_property
    def ranks(self) -> np.ndarray:
        """From 0 for the best entry. Ties share their mean rank, and failures come last."""
        return mean_ranks(*rank_keys(self.stops, np.where(self.failed, np.inf, self.excess), self.outputs[:, :1]))

    @cached_property
    def values(self) -> np.ndarray:
        """The first objective; or the ranks, where runs were cut short and their values cannot be compared."""
        return self.outputs[:, 0] if np.isinf(self.stops).all() else np.where(self.failed, np.nan, self.ranks)

    def targets(self, chosen: np.ndarray, precision: Arrays | None = None) -> np.ndarray | None:
        """For a local model: the warped objective, then each measured constraint. None if there is nothing to fit.

        The knee is the likeliest under the model's `precision`; without one, the scale is nearly linear.
        """
        values = self.values[chosen]
        scores = Warp(values, likeliest_knee(values, precision) if precision else priors.KNEES[-1] / 2).scores
        if not self.constraints.shape[1]:
            return scores[:, None] if scores.any() else None
        measured = np.clip(np.nan_to_num(self.constraints[chosen]), -HUGE, HUGE)
        sizes = np.sort(abs(measured), axis=0)[len(chosen) // 2]
        return np.column_stack([scores, np.clip(measured / np.where(sizes > 1 / HUGE, sizes, 1), -LARGEST, LARGEST)])


def latest_pending(history: History) -> np.ndarray:
    return np.array(list(history.pending)[-priors.MOST_PENDING :], float).reshape(-1, len(history.space.lower))
