"""The Gaussian process that the default strategy's models and the estimates under noise share."""

from __future__ import annotations

import numpy as np


class Posterior:
    """A process with an unknown constant mean and an unknown height, given the kernel's matrix.

    Args:
        covariance: The kernel between all points, noise included. The last `pending` points have no values yet:
            they only lower the uncertainty near them.

    Raises:
        numpy.linalg.LinAlgError: If the matrix is not positive definite.
    """

    def __init__(self, covariance: np.ndarray, pending: int = 0) -> None:
        from scipy.linalg import lapack

        factor, failure = lapack.dpotrf(covariance, lower=True)
        if failure:
            raise np.linalg.LinAlgError("The kernel's matrix is not positive definite.")
        self._root = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]  # the inverse of the Cholesky factor
        self._count = count = len(covariance) - pending
        known = self._root[:count, :count]
        inverse = known.T @ known
        sums = inverse.sum(axis=1)
        self._averaging = sums / sums.sum()
        self.precision = inverse - sums[:, None] * self._averaging  # the inverse, with the mean integrated out

    def fit(self, values: np.ndarray) -> None:
        """Take values of shape (N, k): the objective first, then any constraints."""
        self.mean = self._averaging @ values
        centred = values - self.mean
        self.weights = self.precision @ centred
        self.variance = max(float(self.weights[:, 0] @ centred[:, 0]) / self._count, 1e-200)

    def misfit(self) -> float:
        """Minus the objective's log likelihood for each point, but for a constant."""
        return float(np.log(self.variance) / 2 - np.log(self._root.diagonal()[: self._count]).mean())

    def sensitivity(self) -> np.ndarray:
        """Q such that a change dK of the kernel changes the objective's log likelihood by sum(Q * dK) / 2."""
        weights = self.weights[:, 0]
        return weights[:, None] * (weights / self.variance) - self.precision

    def predict(self, kernel: np.ndarray, own: np.ndarray | float = 1.0) -> tuple[np.ndarray, np.ndarray]:
        """The means (M, k) and the objective's standard deviations (M,), given the kernel at M new points.

        `own` is the kernel between each new point and itself.
        """
        whitened = kernel @ self._root.T
        unexplained = np.maximum(own - squared_lengths(whitened), 1e-14)
        return self.mean + kernel[:, : self._count] @ self.weights, np.sqrt(self.variance * unexplained)


def matern(squares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The Matérn 3/2 kernel at squared distances, and minus twice its derivative by them. It can follow a kink."""
    distances = np.sqrt(squares)
    decay = np.exp(-distances)
    distances += 1
    distances *= decay
    return distances, decay


def squared_lengths(rows: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", rows, rows)


def squared_distances(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """|a - b|² for each row a of `first` and b of `second`. It is accurate for points centred near the origin."""
    squares = first @ (-2 * second.T)
    squares += squared_lengths(first)[:, None]
    squares += squared_lengths(second)
    return np.abs(squares, out=squares)
