"""Gaussian process classification with a probit link and binomial counts, by expectation propagation.

Rasmussen and Williams, section 3.6, with all sites updated at once and their moments taken on a grid.
"""

from __future__ import annotations

import numpy as np

GRID = np.linspace(-12, 12, 321)  # of the latent value f. The rate is Φ(f)
SWEEPS = 10


class Probit:
    """The posterior of f, given its prior covariance (N, N) and how often the event did and did not happen."""

    def __init__(self, covariance: np.ndarray, events: np.ndarray, others: np.ndarray) -> None:
        self._covariance = covariance
        self._precisions, self._shifts = np.zeros((2, len(events)))
        likelihoods = log_likelihoods(events, others)
        for _ in range(SWEEPS):
            mean, variance = self.cavities()
            masses = tilted(mean, variance, likelihoods)
            new_mean = masses @ GRID
            new_variance = np.clip(masses @ GRID**2 - new_mean**2, 1e-3, variance)
            # Half a step, since sites that are alike would all correct the same error.
            self._precisions += (1 / new_variance - 1 / variance - self._precisions) / 2
            self._shifts += (new_mean / new_variance - mean / variance - self._shifts) / 2

    def predict(self, across: np.ndarray, prior: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the variance of f at M points, from their covariances (M, N) and their prior variances."""
        from scipy.linalg import cholesky, solve_triangular

        roots = np.sqrt(self._precisions)
        factor = cholesky(np.eye(len(roots)) + roots[:, None] * self._covariance * roots, lower=True)
        whitened = solve_triangular(factor, (across * roots).T, lower=True)
        pull = solve_triangular(factor, roots * (self._covariance @ self._shifts), lower=True)
        return across @ self._shifts - pull @ whitened, np.maximum(prior - (whitened**2).sum(axis=0), 1e-3)

    def cavities(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the variance of f at each site, by the others alone."""
        mean, variance = self.predict(self._covariance, self._covariance.diagonal())
        cavity = 1 / np.maximum(1 / variance - self._precisions, 1 / self._covariance.diagonal())
        return np.clip(cavity * (mean / variance - self._shifts), -8, 8), cavity


def log_likelihoods(events: np.ndarray, others: np.ndarray) -> np.ndarray:
    """On the grid, of shape (N, grid)."""
    from scipy.special import log_ndtr

    return np.outer(events, log_ndtr(GRID)) + np.outer(others, log_ndtr(-GRID))


def tilted(mean: np.ndarray, variance: np.ndarray, likelihoods: np.ndarray) -> np.ndarray:
    """The masses on the grid of normal priors times likelihoods."""
    logs = likelihoods - (GRID - mean[:, None]) ** 2 / (2 * variance[:, None])
    masses = np.exp(np.maximum(logs - logs.max(axis=1, keepdims=True), -200))
    return masses / masses.sum(axis=1, keepdims=True)
