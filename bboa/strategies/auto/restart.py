"""Where a new descent begins."""

from __future__ import annotations

import itertools

import numpy as np

from bboa.models.gp import squared_distances
from bboa.space import Point
from bboa.strategies.auto import constants as tuned
from bboa.strategies.auto.failures import excess_risk
from bboa.strategies.auto.local_search import PENALTY, open_points
from bboa.strategies.auto.trust_region import TrustRegion


def far_point(region: TrustRegion, ends: list[int]) -> Point | None:
    """Of a few random points, one that looks safe and is far from the rows `ends`, in other kinds than theirs."""
    points = region.domain.sample(tuned.RESTART_DRAWS**2, region.rng)
    found = itertools.islice(open_points(region.context, points, np.zeros(len(points))), tuned.RESTART_DRAWS)
    if not len(points := np.array([point for point, _ in found], float)):
        return region.context.unvisited.spread()
    ended, offsets, risk = region.history.points[ends], region.offsets(points), excess_risk(region)
    distances = np.sqrt(squared_distances(offsets, region.offsets(ended)).min(axis=1) / max(1, region.size))
    costs = (points[:, None, region.kinds] == ended[:, region.kinds]).sum(axis=(1, 2)) - distances
    failing = region.observations.failed[squared_distances(offsets, region.known).argmin(axis=1)]
    return next(open_points(region.context, points, costs + failing + PENALTY * (risk(offsets) if risk else 0)))[0]
