"""An output that is a price list: a sum with a term for each variable, and no noise."""

from __future__ import annotations

import numpy as np

from bboa.models import priors
from bboa.space.feasible import FeasibleSet
from bboa.space.variables import Listed

SPARE = 2  # points beyond the number of terms, so that a perfect fit is no coincidence


class Plane:
    """Linear in each range, with a price for each value of a list."""

    def __init__(self, domain: FeasibleSet) -> None:
        space = domain.space
        pairs = zip(space.variables, space.columns, strict=True)
        lists = [(own[0], v.size) for v, own in pairs if isinstance(v, Listed) and v.size <= priors.MOST_CHOICES]
        self._marked = np.array([column for column, size in lists for _ in range(size)], int)
        self._marks = np.array([level for _, size in lists for level in range(size)])
        self._origin, self._units = np.array(domain.start, float), np.maximum(domain.span, 1)
        self._rank = len(domain.basis) + 1
        self._prices = np.empty(0)

    def _terms(self, points: np.ndarray) -> np.ndarray:
        marks = points[:, self._marked] == self._marks
        return np.column_stack([np.ones(len(points)), (points - self._origin) / self._units, marks])

    def fits(self, points: np.ndarray, values: np.ndarray) -> bool:
        """Take the prices from some distinct points. Return whether they span the space, and the fit is perfect."""
        if len(points) < self._rank + SPARE or not np.ptp(values):
            return False
        terms = self._terms(points)
        self._prices, _, rank, _ = np.linalg.lstsq(terms, values, rcond=1e-9)
        is_perfect = abs(terms @ self._prices - values).max() <= 1e-9 * np.ptp(values)
        return bool(self._rank <= rank <= len(points) - SPARE and is_perfect)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return self._terms(points) @ self._prices
