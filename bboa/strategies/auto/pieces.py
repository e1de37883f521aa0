"""A model with kinks: the maximum of a few smooth pieces, as in a worst case, a makespan or a penalty."""

from __future__ import annotations

import math
import statistics

import numpy as np

from bboa.models.gp import matern32, squared_lengths
from bboa.models.warping import typical_gaps
from bboa.space import Point
from bboa.strategies.auto import constants as tuned
from bboa.strategies.auto.local_gp import LocalGP
from bboa.strategies.auto.local_search import LocalSearch
from bboa.strategies.auto.observations import Arrays

SOFTNESSES = np.geomspace(0.22, 0.07, 5)  # of the maximum, at each step of the fit
DAMPING = 0.4


def by_pieces(adviser: LocalGP) -> Point | None:
    region = adviser.region
    chosen, offsets = region.nearest(tuned.PIECE_POINTS * region.size + tuned.LOCAL_POINTS)
    if len(chosen) < 3 * (region.size + 1) or (targets := region.observations.targets(chosen)) is None:
        return None
    if not (typical := statistics.median_high(squared_lengths(offsets @ region.whitening).tolist())):
        return None
    targets[:, 0] = typical_gaps(targets[:, 0])
    model = fit_pieces(offsets, targets, region.whitening / math.sqrt(typical), region.rng)
    return None if model is None else adviser.choose(LocalSearch(region, model).sample().polish())


def fit_pieces(offsets: np.ndarray, values: np.ndarray, metric: np.ndarray, rng: np.random.Generator) -> Arrays | None:
    """f(z) = shared(z) + soft maximum of the pieces(z), each a sum of kernels at the nearest points.

    Which piece holds at which point is unknown. A fit starts from a random guess and sharpens the maximum over a few
    Gauss-Newton steps, so successive fits try different ridges. Values and the points' z = offsets @ metric should be
    of about unit size. Further columns of values, the constraints, are fitted without kinks.
    """
    from scipy.linalg import lapack

    kernels = Kernels(offsets, metric)
    own, shared, squares = kernels.at(offsets)
    objective = values[:, 0]
    slack = 2e-3 * (0.3 + np.sqrt(squares)) ** 6 + 1e-8  # far points need not be fitted closely
    if constrained := values.shape[1] > 1:
        smooth = lapack.dposv(own + shared + np.diag(slack), values[:, 1:])[1]
    shared.flat[:: len(offsets) + 1] += slack + 0.12 * objective**2  # nor poor ones

    heights, weights = kernels.z @ rng.standard_normal((len(metric), tuned.PIECES)), None
    for softness in SOFTNESSES:
        maximum, shares = soft_maximum(heights, softness)
        # To first order, the maximum is its value now plus shares · (the change of the heights).
        wanted = objective - maximum + np.einsum("ij,ij->i", shares, heights)
        _, solution, failure = lapack.dposv(shared + (shares @ shares.T) * own, wanted, overwrite_a=True)
        if failure:
            return None
        update = shares * solution[:, None]
        weights = update if weights is None else weights + DAMPING * (update - weights)
        heights = own @ weights
    rest = lapack.dposv(shared, objective - soft_maximum(heights, softness)[0])[1]
    if not np.isfinite(rest).all():
        return None

    def model(offsets: np.ndarray) -> np.ndarray:
        own, shared, _ = kernels.at(offsets)
        predicted = (soft_maximum(own @ weights, softness)[0] + shared @ rest)[:, None]
        return np.hstack([predicted, (own + shared) @ smooth]) if constrained else predicted

    return model


class Kernels:
    """The priors of a piece, which is a quadratic and mostly linear, and of what all pieces share."""

    def __init__(self, offsets: np.ndarray, metric: np.ndarray) -> None:
        self._metric, self.z = metric, offsets @ metric
        self._squares = squared_lengths(self.z)
        scales = squared_lengths(metric)
        bends = offsets**2 * scales
        self._bends = bends * (
            scales / statistics.median_high(squared_lengths(bends).tolist())
        )  # curvature along the axes alone

    def at(self, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A piece's kernel and the shared one, between offsets and the known points; and the offsets' |z|²."""
        z = offsets @ self._metric
        squares, products, separable = squared_lengths(z), z @ self.z.T, offsets**2 @ self._bends.T
        own = (30 + products) * products + separable + 10
        rough = matern32(abs(squares[:, None] + self._squares - 2 * products))[0]
        return own, 10 + 2 * separable + squares[:, None] * self._squares / 2 + rough, squares


def soft_maximum(heights: np.ndarray, softness: float) -> tuple[np.ndarray, np.ndarray]:
    """softness · log(sum(exp(heights / softness))) of each row, and its derivatives."""
    top = heights.max(axis=1)
    shares = np.exp((heights - top[:, None]) / softness)
    totals = shares.sum(axis=1)
    return top + softness * np.log(totals), shares / totals[:, None]
