"""Points as a model may see them, without the coordinates of inactive variables."""

from __future__ import annotations

import numpy as np

from bboa.space.feasible import FeasibleSet


class Embedding:
    """Splits points into offsets from a centre, for the variables with an order, and kinds, which are equal or not.

    Args:
        around: Points whose median, over those in which a variable is active, is the centre.
    """

    def __init__(self, domain: FeasibleSet, around: np.ndarray) -> None:
        self._domain, self._space = domain, domain.space
        shares, active = domain.to_unit(around), self._space.active(around)
        self._centre = np.median(shares, axis=0)
        for j in np.flatnonzero(~active.all(axis=0)):
            self._centre[j] = np.median(shares[active[:, j], j]) if active[:, j].any() else 0.5
        firsts = (self._space.columns[position][0] for position in self._space.conditions.of)
        self._switched = [column for column in firsts if column not in self._space.categories]

    def offsets(self, points: np.ndarray) -> np.ndarray:
        """In shares of each range; 0 for a category and for an inactive variable."""
        offsets = np.where(self._space.active(points), self._domain.to_unit(points) - self._centre, 0.0)
        offsets[..., self._space.categories] = 0
        return offsets

    def kinds(self, points: np.ndarray) -> np.ndarray:
        """The choice of each category, -1 if it is inactive; then whether each other conditional variable is active."""
        active = self._space.active(points)
        choices = np.where(active, points, -1)[..., self._space.categories]
        return np.concatenate([choices, active[..., self._switched]], axis=-1)
