"""Local models that pick among random lattice points: what they share, a cubic RBF and the Gaussian process."""

from __future__ import annotations

import math

import numpy as np

from bboa.models.gaussian import squared_lengths
from bboa.models.rbf import CubicRBF
from bboa.space import Point
from bboa.strategies.auto.candidates import Candidates
from bboa.strategies.auto.model import LocalModel
from bboa.strategies.auto.values import Arrays, columns, middle

FIRST_RADIUS, WIDEST_RADIUS = 0.2, 0.33
WIDEST_EMPTY_RADIUS = 0.8  # when nothing nearer is open
GROWTH, SHRINKAGE = 1.35, 0.84
TRACKING = 0.1  # how far the radius moves to the length of a successful step, on a log scale
REACH, BEYOND_REACH = 3, 1e3  # in radii, and what a candidate further off loses
RBF_POINTS = 9  # for each variable
RBF_METRIC = 0.3  # the process's share in it
REMOTENESS = 0.6
CAUTIOUS_SHARE = 0.85  # of the process's picks, which go by the chance of any gain and not by the lowest bound


class Screen(LocalModel):
    """Draws candidates within a radius that grows on success and shrinks on failure."""

    def restart(self) -> None:
        self.radius = FIRST_RADIUS

    def observe(self, row: int, improved: bool) -> None:
        if improved:
            length = self.region.distance(self.region.history.points[row])
            self.radius *= (length / self.radius or 1.0) ** TRACKING
        self.radius = min(WIDEST_RADIUS, max(1e-17, self.radius * (GROWTH if improved else SHRINKAGE)))

    def pick(self, model: Arrays, slope: np.ndarray | None = None) -> Point | None:
        region = self.region
        reach = REACH * self.radius + 3 * region.longest_step

        def limited(offsets: np.ndarray) -> np.ndarray:
            z, predicted = offsets @ region.squeeze, model(offsets)
            predicted[squared_lengths(z) > reach**2, 0] += BEYOND_REACH
            return predicted

        candidates = Candidates(region, limited, self.radius)
        candidates.sample(slope)
        candidates.polish(3 if self.few_variables else 1)
        if (point := self.take(candidates)) is None:
            self.radius = min(WIDEST_EMPTY_RADIUS, 1.5 * self.radius)
        return point


class RadialScreen(Screen):
    """A cubic RBF through the nearest values on a log scale, with a random bonus for being far from them."""

    def fit_and_pick(self) -> Point | None:
        region = self.region
        rows, offsets = region.training(RBF_POINTS * region.size + 10, region.squeeze)
        if len(rows) < region.size + 2 or (values := columns(region.history, rows, np.log1p)) is None:
            return None
        metric = self.process.metric(RBF_METRIC)
        known = offsets @ metric
        surface = CubicRBF(known, values)
        bonus = REMOTENESS * region.context.rng.random() ** 2 / (math.sqrt(middle(squared_lengths(known))) or 1.0)

        def model(offsets: np.ndarray) -> np.ndarray:
            predicted, gaps = surface.with_gaps(offsets @ metric)
            predicted[:, 0] -= bonus * gaps
            return predicted

        return self.pick(model)


class ProcessScreen(Screen):
    advised = False

    def fit_and_pick(self) -> Point | None:
        rng = self.region.context.rng
        fit = self.process.fit(None if rng.random() < CAUTIOUS_SHARE else 2 * rng.random())
        return None if fit is None else self.pick(*fit)
