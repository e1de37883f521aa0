"""Where evaluations fail."""

from __future__ import annotations

import numpy as np

from bboa.gaussian import squared_distances
from bboa.strategies.auto.region import Region
from bboa.strategies.auto.values import Arrays
from bboa.strategies.rbf import CubicRBF

POINTS = 100
TOLERATED = 0.3


def excess_risk(region: Region) -> Arrays | None:
    """By how much offsets look more likely to fail than is tolerated; None if the failures nearby show no pattern."""
    if region.history.counts[region.pool()[0]].all() or not region.size:
        return None
    rows, offsets, _ = region.nearest(POINTS, region.squeeze, failed=True)
    failed, z = region.history.counts[rows] == 0, offsets @ region.squeeze
    if failed.sum() < 2:
        return None
    squares = squared_distances(z[failed], z)
    squares[np.arange(len(squares)), np.flatnonzero(failed)] = np.inf
    # Failures that strike at random are no more often next to each other than any two points are.
    if failed[squares.argmin(axis=1)].mean() < min(failed.mean() + 0.1, 0.35):
        return None
    surface = CubicRBF(z, failed.astype(float))
    return lambda offsets: np.maximum(surface(offsets @ region.squeeze) - TOLERATED, 0)
