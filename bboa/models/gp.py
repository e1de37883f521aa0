"""The one Gaussian process. Its kernel, its hyperparameters and its noise are data.

    y_i = m + f(x_i) + e_i,    cov(y_i, y_j) = s² · K_ij
    K_ij = k(r²_ij) + a · z_i·z_j + [i = j] · (noise · h_i + slack_i),    z = √w ∘ x,    r²_ij = |z_i - z_j|²

The constant m and the height s² are estimated in closed form. Where each observation is an average over cases, with
shares u_i, every case has its own deviation from f (intrinsic coregionalisation). In place of the noise, K_ij then has

    (u_i·u_j) · (deviation · k(r²_ij) + offset + noise · [same setting])

Shapes: N observations, M new points, F features, C cases, and T targets, which share the kernel.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bboa.models import priors

Profile = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
"""From squared distances r² to k(r²), with k(0) = 1, and to -dk/dr²."""


class Kernel(NamedTuple):
    profile: Profile
    linear: float = 0.0  # a: by this term effects add up in combinations not yet tried


class Hyperparameters(NamedTuple):
    weights: Any  # w: (F,) inverse squared length scales, or one for all
    noise: float
    deviation: float = 0.0
    offset: float = 0.0


class Inputs(NamedTuple):
    """Where observations were made, or predictions are wanted."""

    features: np.ndarray  # x: (N, F)
    noise: Any = 1.0  # h: (N,) or one number; 1/k for the mean of k replicates
    slack: Any = 0.0  # (N,) or one number: a known variance, for values that need not be fitted closely
    shares: np.ndarray | None = None  # u: (N, C)
    settings: np.ndarray | None = None  # with shares: (N,) a number for each setting, or -1 for an unseen one


class Gradient(NamedTuple):
    """Of the first target's log marginal likelihood, by the logarithms of the hyperparameters."""

    metric: np.ndarray  # (F, F) by a full matrix of weights, or its diagonal (F,) by w
    noise: float
    deviation: float
    offset: float


class GaussianProcess:
    """The posterior, once `fit` has given it targets.

    Args:
        pending: How many of the last inputs have no targets yet. They only lower the uncertainty near them.

    Attributes:
        precision: (N, N), the inverse of K with the constant integrated out.

    Raises:
        numpy.linalg.LinAlgError: If K is not positive definite.
    """

    def __init__(self, kernel: Kernel, hyperparameters: Hyperparameters, inputs: Inputs, pending: int = 0) -> None:
        from scipy.linalg import lapack

        self.kernel, self.hyperparameters, self._inputs = kernel, hyperparameters, inputs
        self._count = count = len(inputs.features) - pending
        self._middle, self._roots = inputs.features[0], np.sqrt(hyperparameters.weights)
        self._z = self._scaled(inputs)
        self._profile, self._decay = kernel.profile(squared_distances(self._z, self._z))
        covariance = self._covariance(self._profile.copy(), inputs, self._z, inputs, self._z)
        white = hyperparameters.noise * inputs.noise if inputs.shares is None else 0.0
        covariance.flat[:: len(covariance) + 1] += white + inputs.slack
        factor, failure = lapack.dpotrf(covariance, lower=True, overwrite_a=True)
        if failure:
            raise np.linalg.LinAlgError("The kernel's matrix is not positive definite.")
        self._root = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]  # the inverse of the Cholesky factor
        inverse = self._root[:count, :count].T @ self._root[:count, :count]
        sums = inverse.sum(axis=1)
        self._averaging = sums / sums.sum()
        self.precision = inverse - sums[:, None] * self._averaging

    def fit(self, targets: np.ndarray) -> GaussianProcess:
        """Take targets of shape (N,) or (N, T), of about unit size."""
        self._level = self._averaging @ targets
        self._alpha = self.precision @ (targets - self._level)
        self._first = self._alpha.reshape(self._count, -1)[:, 0]
        misfit = self._first @ (targets - self._level).reshape(self._count, -1)[:, 0]
        self.height = (max(float(misfit), 0.0) + 2) / (self._count + 1)  # s², with a weak prior against 0
        return self

    def mean(self, inputs: Inputs) -> np.ndarray:
        """The posterior mean, of shape (M,) or (M, T)."""
        return self._level + self._across(inputs, self._scaled(inputs))[:, : self._count] @ self._alpha

    def predict(self, inputs: Inputs) -> Posterior:
        return Posterior(self, inputs)

    def gradient(self, full: bool = False) -> Gradient:
        """tr(Q · dK) / 2 with Q = K⁻¹yy'K⁻¹/s² - K⁻¹ (Rasmussen and Williams, equation 5.9)."""
        count, (_, noise, deviation, offset), inputs = self._count, self.hyperparameters, self._inputs
        q = self._first[:, None] * (self._first / self.height) - self.precision
        z, decay = self._z[:count], self._decay[:count, :count]
        if inputs.shares is None or inputs.settings is None:
            variances = noise * q.diagonal() @ np.broadcast_to(inputs.noise, len(self._z))[:count], 0.0, 0.0
        else:
            overlap, settings = inputs.shares[:count] @ inputs.shares[:count].T, inputs.settings[:count]
            shared, decay = q * overlap, decay * (1 + deviation * overlap)
            alike = shared[settings[:, None] == settings].sum(), np.vdot(shared, self._profile[:count, :count])
            variances = noise * alike[0], deviation * alike[1], offset * shared.sum()
        q *= decay + self.kernel.linear / 2  # with a free constant, z·z' acts as -r²/2
        pulls = q @ z - q.sum(axis=1)[:, None] * z
        return Gradient(z.T @ pulls if full else np.einsum("ij,ij->j", z, pulls), *(float(v) / 2 for v in variances))

    def _scaled(self, inputs: Inputs) -> np.ndarray:
        return (inputs.features - self._middle) * self._roots

    def _across(self, inputs: Inputs, z: np.ndarray) -> np.ndarray:
        return self._between(inputs, z, self._inputs, self._z)

    def _between(self, first: Inputs, z: np.ndarray, second: Inputs, other: np.ndarray) -> np.ndarray:
        return self._covariance(self.kernel.profile(squared_distances(z, other))[0], first, z, second, other)

    def _covariance(
        self, profile: np.ndarray, first: Inputs, z: np.ndarray, second: Inputs, other: np.ndarray
    ) -> np.ndarray:
        _, noise, deviation, offset = self.hyperparameters
        if first.shares is not None and second.shares is not None and first.settings is not None:
            same = (first.settings[:, None] == second.settings) & (first.settings[:, None] >= 0)
            profile += (first.shares @ second.shares.T) * (deviation * profile + offset + noise * same)
        if self.kernel.linear:
            profile += z @ (self.kernel.linear * other.T)
        return profile


class Posterior:
    """What a process expects of f at M inputs or, with shares, of those averages over cases.

    Attributes:
        mean: (M,) or (M, T).
    """

    # ruff: noqa: SLF001 (it is the other half of GaussianProcess)

    def __init__(self, process: GaussianProcess, inputs: Inputs) -> None:
        self._process, self._inputs, self._z = process, inputs, process._scaled(inputs)
        across = process._across(inputs, self._z)
        self.mean = process._level + across[:, : process._count] @ process._alpha
        self._whitened = across @ process._root.T

    @cached_property
    def variance(self) -> np.ndarray:
        """(M,) of the first target."""
        process, shares = self._process, self._inputs.shares
        prior = 1 + process.kernel.linear * squared_lengths(self._z)
        if shares is not None:
            prior += squared_lengths(shares) * sum(process.hyperparameters[1:])
        return process.height * np.maximum(prior - squared_lengths(self._whitened), 1e-14)

    @property
    def noise(self) -> float:
        """The variance that a new observation has on top of that."""
        return self._process.height * self._process.hyperparameters.noise * (self._inputs.shares is None)

    def covariance(self, other: Posterior) -> np.ndarray:
        """(M, M') with the same process's posterior at other inputs."""
        prior = self._process._between(self._inputs, self._z, other._inputs, other._z)
        return self._process.height * (prior - self._whitened @ other._whitened.T)

    def apart(self, other: Posterior) -> np.ndarray:
        """(M,) the variance of the difference from a posterior at one input."""
        return abs(self.variance + other.variance - 2 * self.covariance(other)[:, 0]) + 1e-18


def matern32(squares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(1 + r) · exp(-r). It can follow a kink."""
    distances = np.sqrt(squares)
    decay = np.exp(-distances)
    distances += 1
    distances *= decay
    decay /= 2
    return distances, decay


def two_scales(squares: np.ndarray, rough: float = priors.ROUGH) -> tuple[np.ndarray, np.ndarray]:
    """(1 - rough) · exp(-r²) + rough · exp(-8r²): mostly smooth, with some detail of a short reach."""
    far = np.exp(-np.minimum(squares, 80))  # below that, the eighth power would be denormal and slow
    near = np.square(np.square(np.square(far)))
    far *= 1 - rough
    near *= rough
    return far + near, far + 8 * near


def squared_lengths(rows: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", rows, rows)


def squared_distances(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """|a - b|² for each row a of `first` and b of `second`. It is accurate for points centred near the origin."""
    squares = first @ (-2 * second.T)
    squares += squared_lengths(first)[:, None]
    squares += squared_lengths(second)
    return np.abs(squares, out=squares)
