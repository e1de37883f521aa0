"""Local models that pick among random lattice points: what they share, a cubic RBF and the Gaussian process."""

from __future__ import annotations

import math

import numpy as np

from bboa.models.gaussian import squared_lengths
from bboa.models.rbf import CubicRBF
from bboa.space import Point
from bboa.strategies.auto.candidates import Candidates, drawn_radius
from bboa.strategies.auto.descent import REACH
from bboa.strategies.auto.process import Process
from bboa.strategies.auto.values import Arrays, columns, middle

BEYOND_REACH = 1e3  # what a candidate loses there
RBF_POINTS = 9  # for each variable
RBF_METRIC = 0.3  # the process's share in it
REMOTENESS = 1.2
CAUTIOUS_SHARE = 0.85  # of the process's picks, which go by the chance of any gain and not by the lowest bound


def screened(process: Process, model: Arrays, slope: np.ndarray | None = None) -> Candidates:
    region, radius = process.region, drawn_radius(process.region)
    reach = REACH * (radius + region.longest_step)

    def limited(offsets: np.ndarray) -> np.ndarray:
        z, predicted = offsets @ region.squeeze, model(offsets)
        predicted[squared_lengths(z) > reach**2, 0] += BEYOND_REACH
        return predicted

    candidates = Candidates(region, limited, radius)
    candidates.sample(slope)
    candidates.polish()
    return candidates


def by_rbf(process: Process) -> Point | None:
    """A cubic RBF through the nearest values on a log scale, with a random bonus for being far from them."""
    region = process.region
    chosen, offsets = region.training(RBF_POINTS * region.size + 10, region.squeeze)
    if len(chosen) < region.size + 2 or (values := columns(region.sample, chosen, np.log1p)) is None:
        return None
    metric = process.metric(RBF_METRIC)
    known = offsets @ metric
    surface = CubicRBF(known, values)
    bonus = REMOTENESS * region.rng.random() ** 2 / (math.sqrt(middle(squared_lengths(known))) or 1.0)

    def model(offsets: np.ndarray) -> np.ndarray:
        predicted, gaps = surface.with_gaps(offsets @ metric)
        predicted[:, 0] -= bonus * gaps
        return predicted

    return process.choose(screened(process, model))


def by_process(process: Process) -> Point | None:
    rng = process.region.rng
    fit = process.fit(None if rng.random() < CAUTIOUS_SHARE else 2 * rng.random())
    return None if fit is None else next(iter(screened(process, *fit).best(1)), None)
