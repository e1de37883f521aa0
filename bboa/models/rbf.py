"""The cubic radial basis function with a linear tail, which every surrogate shares."""

from __future__ import annotations

import numpy as np

from bboa.models.gp import squared_distances

RIDGE = 1e-11  # keeps the system solvable when points repeat or lie in a plane
LARGEST = 1e300


class CubicRBF:
    """s(z) = sum_i lambda_i·|z - z_i|³ + b·z + a, through the given values.

    Any points will do: repeated ones get their mean, and s has no slope across a plane that holds them all.

    Args:
        points: Shape (N, n), with N >= 1, in coordinates in which distance is meaningful.
        values: Finite, of shape (N,), or (N, k) for k functions at the cost of one.
    """

    def __init__(self, points: np.ndarray, values: np.ndarray) -> None:
        count, size = points.shape
        self._centre = points.mean(axis=0)
        centred = points - self._centre
        self._radius = float(abs(centred).max(initial=0.0)) or 1.0
        self._points = centred / self._radius
        values = np.clip(values, -LARGEST, LARGEST)
        self._level = (values / count).sum(axis=0)
        self._height = np.maximum(abs(values - self._level).max(axis=0), 1 / LARGEST)
        self._limit = 4 * LARGEST / np.maximum(self._height, 1.0)

        system = np.zeros((count + size + 1, count + size + 1))  # [[Phi, P], [P', 0]]
        system[:count, :count] = self._kernel(self._points)
        system[:count, count:-1], system[count:-1, :count] = self._points, self._points.T
        system[:count, -1] = system[-1, :count] = 1.0
        np.fill_diagonal(system, np.repeat([RIDGE, -RIDGE], [count, size + 1]))
        wanted = np.zeros((len(system), *values.shape[1:]))
        wanted[:count] = (values - self._level) / self._height
        try:
            solution = np.linalg.solve(system, wanted)
        except np.linalg.LinAlgError:
            solution = np.zeros_like(wanted)
        if not np.isfinite(solution).all():
            solution = np.zeros_like(wanted)
        self._weights, self._slope, self._offset = solution[:count], solution[count:-1], solution[-1]

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """The model at points of shape (M, n): finite values of shape (M,) or (M, k)."""
        return self.with_gaps(points)[0]

    def with_gaps(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The model, and each point's distance from the nearest of the model's own."""
        scaled = (points - self._centre) / self._radius
        kernel = self._kernel(scaled)
        shape = kernel @ self._weights + scaled @ self._slope + self._offset
        values = self._level + self._height * np.minimum(np.maximum(shape, -self._limit), self._limit)
        return values, self._radius * np.cbrt(kernel.min(axis=1))

    def _kernel(self, scaled: np.ndarray) -> np.ndarray:
        squares = squared_distances(scaled, self._points)
        squares *= np.sqrt(squares)
        return squares
