"""Where evaluations fail."""

from __future__ import annotations

import numpy as np

from bboa.models.gaussian import squared_distances, squared_lengths
from bboa.models.rbf import CubicRBF
from bboa.strategies.auto.region import Region
from bboa.strategies.auto.values import Arrays

POINTS, RECENT = 100, 20
TOLERATED = 0.3
BOLD_SHARE, BOLDLY_TOLERATED = 0.3, 0.8  # now and then a risk is taken, since an optimum often borders on failure


def excess_risk(region: Region) -> Arrays | None:
    """By how much offsets look more likely to fail than is tolerated; None if the failures nearby show no pattern."""
    if not region.sample.failed.any() or not region.size:
        return None
    chosen, offsets = region.nearest(POINTS, region.squeeze, failed=True)
    failed, z = region.sample.failed[chosen], offsets @ region.squeeze
    if failed.sum() < 2:
        return None
    squares = squared_distances(z[failed], z)
    squares[np.arange(len(squares)), np.flatnonzero(failed)] = np.inf
    # Failures that strike at random are no more often next to each other than any two points are.
    if failed[squares.argmin(axis=1)].mean() < min(failed.mean() + 0.1, 0.35):
        return None
    surface = CubicRBF(z, failed.astype(float))
    reach = np.sqrt(squared_lengths(z)[failed].mean()) + 1e-300
    # The models lead to wherever this surface is wrong, so each recent failure lowers what is tolerated.
    recent = (region.history.counts[-RECENT:] == 0).mean()
    bold = region.rng.random() < BOLD_SHARE * (1 - 2 * recent)
    tolerated = BOLDLY_TOLERATED if bold else TOLERATED * (1 - 3 * recent)

    def excess(offsets: np.ndarray) -> np.ndarray:
        risks, gaps = surface.with_gaps(offsets @ region.squeeze)
        return np.maximum(risks + 0.3 * gaps / reach - max(tolerated, 0.1), 0)  # far from the data it is less sure

    return excess
