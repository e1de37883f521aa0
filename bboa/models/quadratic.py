"""Quadratics through given points, and their minimum within a radius."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bboa.models.gp import squared_lengths

SHIFTS = np.r_[0, np.logspace(-6, 0, 60)][:, None]
BEAM = 24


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


def parabola_vertex(left: float, right: float, falling: float, rising: float) -> float:
    """Of the parabola whose mean slope is -falling from `left` to 0, and rising from 0 to `right`."""
    return left / 2 + (right - left) / 2 * (falling / (falling + rising))


def trust_region_step(slope: np.ndarray, curvature: np.ndarray, radius: float) -> tuple[np.ndarray, np.ndarray]:
    """The z that about minimises slope·z + z·curvature·z / 2 within a radius: -(H + shift·I)^-1 g.

    Also a root R of the inverse, R'R ∝ (H + shift·I)^-1, whose rows are the moves from z that cost equally.
    """
    bends, axes = np.linalg.eigh(curvature)
    floor = max(0, -bends[0]) + 1e-12 * max(-bends[0], bends[-1]) + 1e-50
    shifted = bends + floor + np.sqrt(slope @ slope) / radius * SHIFTS
    steps = -(slope @ axes) / shifted
    chosen = (squared_lengths(steps) <= (1.01 * radius) ** 2).argmax()
    return axes @ steps[chosen], (axes * np.sqrt(shifted[chosen].min() / shifted[chosen])).T


def lattice_steps(target: np.ndarray, root: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Rows of whole numbers within bounds that are near a target, in the norm whose unit moves are the rows of `root`.

    Rounding each entry alone would leave a narrow valley. Here the stiffest is rounded first, up and down, and the
    others make up for it: Babai's nearest plane, with a beam of the best partial answers.
    """
    order = np.lexsort((squared_lengths(root.T), (low <= target) & (target <= high)))
    triangle = np.linalg.qr(root[:, order]).R
    pivots = np.where(abs(triangle.diagonal()) > 1e-100, triangle.diagonal(), 1e-100)
    steps, costs = target[None, order], np.zeros(1)
    for k, (least, most, pivot) in enumerate(zip(low[order], high[order], pivots, strict=True)):
        inside = np.minimum(np.maximum(np.floor(steps[:, k]), least), most - 1)
        errors = (np.concatenate([inside - steps[:, k], inside + 1 - steps[:, k]])) / pivot
        costs = np.concatenate([costs, costs]) + errors**2
        kept = costs.argsort(kind="stable")[:BEAM]
        steps, costs = steps[kept % len(steps)] + errors[kept, None] * triangle[k], costs[kept]
    return steps[:, order.argsort()]
