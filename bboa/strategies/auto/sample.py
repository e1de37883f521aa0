"""Results as arrays for a model: rows of the history, and the results outside the space."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from bboa.evidence.history import History

MOST_OUTSIDE = 300

Merit = tuple[float, float, float]
WORST = (math.inf, math.inf, math.inf)


def merit(history: History, row: int | None) -> Merit:
    """`History.rank` for a row, which under noise holds means. Smaller is better."""
    if row is None or (violation := float(history.violations[row])) == math.inf:
        return WORST
    return -float(history.stops[row]), violation, float(history.values[row])


class Sample:
    """A result that breaks a known rule or lies outside the space is as real as any, so a model learns from it.

    Attributes:
        rows: The row of the history for each entry, or -1 outside the space.
        allowed: Which entries succeeded at a point that may be proposed.
    """

    def __init__(self, history: History, rows: np.ndarray) -> None:
        self.rows, self.points, self.stops = rows, history.points[rows], history.stops[rows]
        self.outputs, self.constraints = history.outputs[rows], history.constraints[rows]
        self.allowed = history.violations[rows] < np.inf
        if count := min(len(history.outside.points), MOST_OUTSIDE):
            outside = history.outside
            self.rows, self.stops = np.r_[rows, np.full(count, -1)], np.r_[self.stops, np.full(count, np.inf)]
            self.points = np.vstack([self.points, outside.points[-count:]])
            self.outputs = np.vstack([self.outputs, outside.outputs[-count:]])
            self.constraints = np.vstack([self.constraints, outside.constraints[-count:]])
            self.allowed = np.r_[self.allowed, np.zeros(count, bool)]
        self.failed = np.isnan(self.outputs[:, 0])
        self.excess = np.maximum(np.minimum(self.constraints, 1e100), 0).sum(axis=1)

    @cached_property
    def ranks(self) -> np.ndarray:
        """From 0 for the best entry. Ties share their mean rank, and failures come last."""
        return mean_ranks(self.outputs[:, 0], self.excess, np.where(self.failed, np.inf, -self.stops))

    @cached_property
    def values(self) -> np.ndarray:
        """The first objective; or the ranks, where runs were cut short and their values cannot be compared."""
        return self.outputs[:, 0] if np.isinf(self.stops).all() else np.where(self.failed, np.nan, self.ranks)


def mean_ranks(*keys: np.ndarray) -> np.ndarray:
    """Ranks by the last key, then by the one before it, and so on."""
    order = np.lexsort(keys)
    first = np.ones(len(order) + 1, bool)
    ordered = np.array(keys)[:, order]
    first[1:-1] = (ordered[:, 1:] != ordered[:, :-1]).any(axis=0)
    edges, ranks = np.flatnonzero(first), np.empty(len(order))
    ranks[order] = np.repeat((edges[:-1] + edges[1:] - 1) / 2, np.diff(edges))
    return ranks


def latest_pending(history: History) -> np.ndarray:
    return np.array(list(history.pending)[-32:], float).reshape(-1, len(history.space.lower))
