"""A model with kinks, as in a worst case, a makespan or a penalty:

    f(z) = shared(z) + τ · log Σ_k exp(piece_k(z) / τ)

Each piece is a quadratic, and mostly linear. What they share is a bowl, and a Matérn term for the rest.
"""

from __future__ import annotations

import statistics
from collections.abc import Callable

import numpy as np

from bboa.models import priors
from bboa.models.gp import matern32, squared_lengths


def fit_pieces(
    offsets: np.ndarray, values: np.ndarray, metric: np.ndarray, rng: np.random.Generator
) -> Callable[[np.ndarray], np.ndarray] | None:
    """Kernel regression by damped Gauss-Newton steps, in which τ falls. None if a system is singular.

    Which piece holds at which point is unknown. Each fit starts from random planes, so fits try different ridges.

    Args:
        offsets: (N, n), with z = offsets @ metric of about unit length.
        values: (N, T), of about unit size. The columns after the first, the constraints, are fitted without kinks.
    """
    from scipy.linalg import lapack

    kernels = _Kernels(offsets, metric)
    own, shared, squares = kernels.at(offsets)
    objective = values[:, 0]
    slack = priors.NOISE * squares**3 + 1e-6  # the error of a quadratic grows with the cube of the distance
    if constrained := values.shape[1] > 1:
        smooth = lapack.dposv(own + shared + np.diag(slack), values[:, 1:])[1]
    shared.flat[:: len(offsets) + 1] += slack + priors.ROUGH * objective**2  # poor values need not be fitted closely

    heights, weights = kernels.z @ rng.standard_normal((len(metric), priors.PIECES)), None
    for softness in np.geomspace(*priors.SOFTNESSES):
        maximum, shares = soft_maximum(heights, softness)
        # To first order, the maximum is its value now plus shares · (the change of the heights).
        wanted = objective - maximum + np.einsum("ij,ij->i", shares, heights)
        _, solution, failure = lapack.dposv(shared + (shares @ shares.T) * own, wanted, overwrite_a=True)
        if failure:
            return None
        update = shares * solution[:, None]
        weights = update if weights is None else (weights + update) / 2
        heights = own @ weights
    rest = lapack.dposv(shared, objective - soft_maximum(heights, softness)[0])[1]
    if not np.isfinite(rest).all():
        return None

    def model(offsets: np.ndarray) -> np.ndarray:
        own, shared, _ = kernels.at(offsets)
        predicted = (soft_maximum(own @ weights, softness)[0] + shared @ rest)[:, None]
        return np.hstack([predicted, (own + shared) @ smooth]) if constrained else predicted

    return model


def soft_maximum(heights: np.ndarray, softness: float) -> tuple[np.ndarray, np.ndarray]:
    """τ · log Σ exp(heights / τ) of each row, and its derivatives."""
    top = heights.max(axis=1)
    shares = np.exp((heights - top[:, None]) / softness)
    totals = shares.sum(axis=1)
    return top + softness * np.log(totals), shares / totals[:, None]


class _Kernels:
    def __init__(self, offsets: np.ndarray, metric: np.ndarray) -> None:
        self._metric, self.z = metric, offsets @ metric
        self._squares, scales = squared_lengths(self.z), squared_lengths(metric)
        bends = offsets**2 * scales  # for curvature along the axes alone
        self._bends = bends * (scales / statistics.median_high(squared_lengths(bends).tolist()))

    def at(self, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A piece's kernel and the shared one, (M, N) between offsets and the known points; and the offsets' |z|²."""
        z = offsets @ self._metric
        squares, products, separable = squared_lengths(z), z @ self.z.T, offsets**2 @ self._bends.T
        own = (priors.PLANE + products) * products + separable + priors.PLANE
        rough = matern32(abs(squares[:, None] + self._squares - 2 * products))[0]
        return own, priors.PLANE + 2 * separable + squares[:, None] * self._squares / 2 + rough, squares
