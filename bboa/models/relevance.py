"""A Gaussian process on many features, which learns from few points how much each one matters."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bboa.models.gaussian import Posterior, squared_distances, squared_lengths

STEPS, RATE = 6, 0.45
GROUP_SPREAD, OWN_SPREAD = 1.0, 0.55  # of the prior, in the logarithms of the weights
WIDER = 0.5  # the power of the number of groups, over twenty-five, by which more groups spread further
NOISE = 0.008
JITTER = 0.3
ROUGH = 0.1  # the kernel's share with a short reach


class Prior(NamedTuple):
    weights: np.ndarray  # of each feature
    groups: np.ndarray  # for each feature, the number of a group whose weights rise and fall together
    additive: float  # the height of a linear kernel, by which effects add up in combinations not yet tried


class Relevance:
    """The kernel falls with e = sum_f w_f·(a_f - b_f)². A few steps from the prior lead up the posterior of the w.

    Args:
        features, scores: Of shapes (N, F) and (N,). The scores should be about standard normal, and low ones are good.
        pending: The features of points that have no score yet. They lower the uncertainty near them.
        rng: If given, the weights get a random nudge, so that successive fits do not share their mistakes.
    """

    def __init__(
        self,
        features: np.ndarray,
        scores: np.ndarray,
        prior: Prior,
        pending: np.ndarray | None = None,
        rng: np.random.Generator | None = None,
    ) -> None:
        count, size = features.shape
        self._scores, self._prior, self._middle = scores, prior, features.mean(axis=0)
        kinds = int(prior.groups.max(initial=0)) + 1
        wider = max(1, kinds / 25) ** WIDER
        spreads = np.repeat([OWN_SPREAD, GROUP_SPREAD * wider, 1.0], [size, kinds, 1])
        logs, mean, square = np.zeros(len(spreads)), 0.0, 0.0  # of each feature's factor, each group's, and the noise's
        for step in range(1, STEPS + 1):
            slope = self._slope(features, logs) * spreads - logs / spreads
            mean, square = 0.6 * mean + 0.4 * slope, 0.95 * square + 0.05 * slope**2
            logs = logs + RATE * spreads * mean / (np.sqrt(square / (1 - 0.95**step)) + 0.3)
        if rng is not None:
            logs += JITTER * math.sqrt(10 / (10 + count)) * spreads * rng.standard_normal(len(logs))
        self._fit(features if pending is None else np.vstack([features, pending]), logs)

    def predict(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the standard deviation of a new point's score."""
        z = (features - self._middle) * self._roots
        mean, deviation = self.posterior.predict(self._kernel(z)[0], 1 + self._prior.additive * squared_lengths(z))
        return mean[:, 0], np.sqrt(deviation**2 + self._noise * self.posterior.variance)

    def _fit(self, features: np.ndarray, logs: np.ndarray) -> np.ndarray:
        """Returns minus the kernel's derivative by e."""
        count, size = len(self._scores), len(self._prior.weights)
        self._roots = np.sqrt(self._prior.weights * np.exp(logs[:size] + logs[size:-1][self._prior.groups]))
        self._z, self._noise = (features - self._middle) * self._roots, NOISE * math.exp(logs[-1])
        covariance, decay = self._kernel(self._z)
        covariance.flat[:: len(features) + 1] += self._noise
        self.posterior = Posterior(covariance, len(features) - count)
        self.posterior.fit(self._scores[:, None])
        self.posterior.variance = (count * self.posterior.variance + 2) / (count + 1)
        return decay

    def _slope(self, features: np.ndarray, logs: np.ndarray) -> np.ndarray:
        """Of the log likelihood."""
        decay = self._fit(features, logs)
        sensitivity, z = self.posterior.sensitivity(), self._z
        coupling = sensitivity * decay
        own = np.einsum("ij,ij->j", z, coupling @ z - coupling.sum(axis=1)[:, None] * z)
        shared = np.bincount(self._prior.groups, own, len(logs) - len(own) - 1)
        return np.concatenate([own, shared, [0.5 * self._noise * sensitivity.trace()]])

    def _kernel(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(1 - r)·exp(-e) + r·exp(-8e) + c·a·b, and minus its derivative by e. With a free mean, a·b acts as -e/2."""
        squares, additive = squared_distances(z, self._z), self._prior.additive
        far = np.exp(-np.minimum(squares, 80, out=squares), out=squares)
        near = np.square(np.square(np.square(far)))
        far *= 1 - ROUGH
        near *= ROUGH
        return far + near + z @ (additive * self._z.T), far + 8 * near + additive / 2
