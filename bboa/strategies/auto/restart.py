"""Where a new descent begins."""

from __future__ import annotations

import numpy as np

from bboa.models.gaussian import squared_distances
from bboa.space import Point
from bboa.strategies.auto.candidates import open_points
from bboa.strategies.auto.region import Region
from bboa.strategies.auto.risk import excess_risk

TRIES = 8


def far_point(region: Region, ends: list[int]) -> Point | None:
    """Of a few random points, one that looks safe and is far from the rows `ends`, in other kinds than theirs."""
    points = region.domain.sample(8 * TRIES, region.rng)
    found = open_points(region.context, points, np.zeros(len(points)))
    points = np.array([point for (point, _), _ in zip(found, range(TRIES), strict=False)], float)
    if not len(points):
        return region.context.unvisited.spread()
    ended, offsets, risk = region.history.points[ends], region.offsets(points), excess_risk(region)
    distances = np.sqrt(squared_distances(offsets, region.offsets(ended)).min(axis=1) / max(1, region.size))
    costs = (points[:, None, region.kinds] == ended[:, region.kinds]).sum(axis=(1, 2)) - distances
    failing = region.sample.failed[squared_distances(offsets, region.known).argmin(axis=1)]
    return next(open_points(region.context, points, costs + failing + 100 * (risk(offsets) if risk else 0)))[0]
