"""Tries the corners of the box, where an optimum often lies and where no local model would look."""

from __future__ import annotations

import numpy as np

from bboa.space import Point
from bboa.space.lattice import as_point
from bboa.strategies.auto.part import Proposer
from bboa.strategies.auto.region import Region
from bboa.strategies.auto.risk import excess_risk

WHOLE_SHARE = 0.6  # of the proposals, which move every variable
TRIES = 8


class Corners(Proposer):
    """A random corner, or the centre with a few variables moved to a bound: the other one, if they are on one."""

    local, first_success = False, 0.0

    def __init__(self, region: Region) -> None:
        self.region = region

    def propose(self) -> Point | None:
        region, rng, size = self.region, self.region.context.rng, self.region.size
        x, lower, upper = (values[region.free] for values in (region.x, region.domain.lower, region.domain.upper))
        risk = excess_risk(region)
        for _ in range(TRIES):
            offsets = np.where(rng.random(size) < 0.5, -1.0, 1.0)
            if rng.random() > WHOLE_SHARE:
                offsets[x == lower], offsets[x == upper] = 1, -1
                offsets *= rng.permutation(size) < 2 + rng.random() ** 2 * (size - 2)
            corner = region.place(offsets[None])
            if region.context.is_open(point := as_point(corner[0])) and not (risk and risk(region.offsets(corner))[0]):
                return point
        return None
