"""Quadratics through given points, and their minimum within a radius."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bboa.models.gaussian import squared_lengths

SHIFTS = np.r_[0, np.logspace(-6, 0, 60)][:, None]


class Quadratics(NamedTuple):
    """k quadratics of the same n variables."""

    levels: np.ndarray  # (k,)
    slopes: np.ndarray  # (n, k)
    curvatures: np.ndarray  # (k, n, n)

    def __call__(self, z: np.ndarray) -> np.ndarray:
        """The values (M, k) at points (M, n)."""
        return self.levels + z @ self.slopes + 0.5 * np.einsum("kij,ij->ik", z @ self.curvatures, z)


class LeastCurvature:
    """The quadratics through points z, of about unit length, whose Hessians have the least norm.

    Args:
        slack: For each point, by how much its value may be missed.
    """

    def __init__(self, z: np.ndarray, slack: np.ndarray) -> None:
        from scipy.linalg import lapack

        self._z, (count, size) = z, z.shape
        system = np.zeros((count + size + 1,) * 2)
        system[:count, :count] = 0.5 * (z @ z.T) ** 2
        system[:count, count:-1], system[count:-1, :count] = z, z.T
        system[:count, -1] = system[-1, :count] = 1
        system.flat[:: len(system) + 1] += np.concatenate([slack, np.full(size + 1, -1e-9)])
        self._factors, self._pivots, self.singular = lapack.dgetrf(system)

    def precision(self, values: np.ndarray) -> np.ndarray:
        """Columns of values, multiplied by the inverse of the kernel."""
        return self._solve(values)[: len(values)]

    def fit(self, values: np.ndarray, back: np.ndarray) -> Quadratics | None:
        """One quadratic for each column of values, in coordinates u with z = u @ back. None if the fit overflows."""
        solution, count = self._solve(values), len(values)
        if not np.isfinite(solution).all():
            return None
        u = self._z @ back.T
        return Quadratics(solution[-1], back @ solution[count:-1], (u.T * solution[:count].T[:, None]) @ u)

    def _solve(self, values: np.ndarray) -> np.ndarray:
        from scipy.linalg import lapack

        padded = np.concatenate([values, np.zeros((self._z.shape[1] + 1, values.shape[1]))])
        return lapack.dgetrs(self._factors, self._pivots, padded)[0]


def trust_region_step(slope: np.ndarray, curvature: np.ndarray, radius: float) -> np.ndarray:
    """The z that about minimises slope·z + z·curvature·z / 2 within a radius: -(H + shift·I)^-1 g."""
    bends, axes = np.linalg.eigh(curvature)
    floor = max(0, -bends[0]) + 1e-12 * max(-bends[0], bends[-1]) + 1e-50
    steps = -(slope @ axes) / (bends + floor + np.sqrt(slope @ slope) / radius * SHIFTS)
    return axes @ steps[(squared_lengths(steps) <= (1.01 * radius) ** 2).argmax()]
