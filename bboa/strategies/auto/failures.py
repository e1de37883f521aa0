"""Where evaluations fail, near the centre."""

from __future__ import annotations

import numpy as np

from bboa.models import priors
from bboa.models.gp import (
    GaussianProcess,
    Hyperparameters,
    Inputs,
    Kernel,
    matern32,
    squared_distances,
    squared_lengths,
)
from bboa.strategies.auto import constants as tuned
from bboa.strategies.auto.observations import Arrays
from bboa.strategies.auto.trust_region import TrustRegion

LATEST = 20  # results, whose failures lower the risk that is tolerated


def excess_risk(region: TrustRegion) -> Arrays | None:
    """By how much offsets look more likely to fail than is tolerated; None if the failures nearby show no pattern."""
    if not region.observations.failed.any() or not region.size:
        return None
    chosen, offsets = region.nearest(priors.MOST_POINTS, failed=True)
    failed, whitening = region.observations.failed[chosen], region.whitening
    if failed.sum() < 2:
        return None
    squares = squared_distances((z := offsets @ whitening)[failed], z)
    squares[np.arange(len(squares)), np.flatnonzero(failed)] = np.inf
    if failed[squares.argmin(axis=1)].mean() < min(2 * failed.mean(), tuned.CLUSTERED):
        return None
    hyperparameters = Hyperparameters(1 / (squared_lengths(z)[failed].mean() + 1e-100), 1e-6)
    process = GaussianProcess(Kernel(matern32), hyperparameters, Inputs(z)).fit(failed.astype(float))
    # An optimum often borders on failures, so some points are bold. But the models lead to wherever this one is
    # wrong, so each recent failure lowers what is tolerated.
    tolerated = region.rng.random() * (region.history.counts[-LATEST:] > 0).mean() ** 3
    return lambda offsets: np.maximum(process.mean(Inputs(offsets @ whitening)) - tolerated, 0)
