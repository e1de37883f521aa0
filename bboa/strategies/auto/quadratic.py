"""A quadratic through the nearest points, minimised on the lattice inside a trust region."""

from __future__ import annotations

import numpy as np

from bboa.space import Point
from bboa.strategies.auto.candidates import PENALTY, Candidates
from bboa.strategies.auto.part import Proposer
from bboa.strategies.auto.region import Region
from bboa.strategies.auto.screens import likeliest_scale
from bboa.strategies.auto.tune import T

SHIFTS = np.r_[0, np.logspace(-6, 0, 60)]


class Quadratic(Proposer):
    kept = ("radius",)

    def __init__(self, region: Region) -> None:
        self.region, self.radius = region, 0.2

    def restart(self) -> None:
        self.radius = 0.2

    def observe(self, row: int, improved: bool) -> None:
        region = self.region
        length = float(np.linalg.norm(region.offsets(region.history.points[row]) @ region.squeeze))
        if improved:
            self.radius = min(1.0, max(self.radius, 2 * length))
        else:
            self.radius = max(0.5 * min(self.radius, length), 0.3 * float(region.step_lengths.min()))

    def propose(self) -> Point | None:
        region, size = self.region, self.region.size
        fitted = self._fit()
        if fitted is None:
            return None
        levels, slopes, curvatures = fitted
        reach = self.radius + 1.5 * region.step_lengths.max()

        def model(offsets: np.ndarray) -> np.ndarray:
            z = offsets @ region.squeeze
            predicted = levels + z @ slopes + 0.5 * np.einsum("kij,ij->ik", z @ curvatures, z)
            predicted[np.einsum("ij,ij->i", z, z) > reach**2, 0] = np.inf
            return predicted

        candidates = Candidates(region, model, self.radius)
        step = trust_region_step(slopes[:, 0], curvatures[0], self.radius) @ region.stretch
        candidates.add(np.vstack([region.place(step[None]), region.x, *self._refined(step, slopes[:, 0], curvatures[0])]))
        if len(levels) > 1 or region.domain.rules:
            candidates.sample(region.squeeze @ slopes[:, 0])
        candidates.polish(6)
        point = candidates.best(below=levels[0] + PENALTY * np.maximum(levels[1:], 0).sum())
        if point is None:
            self.radius = min(1.0, 1.2 * self.radius)
        return point

    def _refined(self, step: np.ndarray, slope: np.ndarray, curvature: np.ndarray) -> list[np.ndarray]:
        """The step again, with the variables that rounding or a bound has moved far held where they landed."""
        region = self.region
        landed = region.offsets(region.place(step[None]))[0]
        moved = abs(landed - step) * region.step_lengths * region.span
        loose = (moved <= 0.5 * region.step_lengths + 1e-15) & (region.step_lengths < 0.1 * self.radius)
        if loose.all() or not loose.any():
            return []
        # An orthonormal basis, in z, of the moves of the loose variables.
        basis = np.linalg.qr(region.squeeze[loose].T)[0]
        held = np.where(loose, 0, landed) @ region.squeeze
        held -= basis @ (basis.T @ held)
        z = held + basis @ trust_region_step(basis.T @ (slope + curvature @ held), basis.T @ curvature @ basis, self.radius)
        return [region.place(z[None] @ region.stretch)]

    def _fit(self) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
        """The quadratics with the least Hessians through the nearest points: levels, slopes (n, k), Hessians (k, n, n)."""
        region, size = self.region, self.region.size
        rows, offsets, distances = region.nearest(int(T["qm"] * (size + 1) * (size + 2)) + 1, region.squeeze)
        count = len(rows)
        if count < size + 2 or not (typical := distances[count // 2]):
            return None
        z = offsets @ region.squeeze / typical
        system = np.zeros((count + size + 1,) * 2)
        system[:count, :count] = 0.5 * (z @ z.T) ** 2
        if T["sep"]:
            ur = np.median(np.linalg.norm(offsets, axis=1)); U2 = (offsets / ur) ** 2
            system[:count, :count] += T["sep"] * U2 @ U2.T
        system[:count, count:-1], system[count:-1, :count] = z, z.T
        system[:count, -1] = system[-1, :count] = 1
        # A far point may be missed by more: the error of a quadratic grows with the cube of the distance.
        slack = T["qw"] * np.minimum(0.05 + distances / typical, 1e20) ** 6
        system.flat[:: len(system) + 1] += np.concatenate([slack, np.full(size + 1, -1e-9)])

        def solve(values):
            return np.linalg.solve(system, np.concatenate([values, np.zeros((size + 1, values.shape[1]))]))

        try:
            scale = (lambda gaps: likeliest_scale(gaps, lambda v: solve(v)[:count])) if T["qwarp"] else (lambda gaps: gaps / gaps.max())
            columns = region.columns(rows, scale)
            if columns is None:
                return None
            solution = solve(columns)
        except np.linalg.LinAlgError:
            return None
        curvatures = (z.T * solution[:count].T[:, None]) @ z / typical**2
        if T["sep"]:
            B = region.stretch / ur
            curvatures += (B * (2 * T["sep"] * solution[:count].T @ U2)[:, None]) @ B.T
        return (solution[-1], solution[count:-1] / typical, curvatures) if np.isfinite(curvatures).all() else None


def trust_region_step(slope: np.ndarray, curvature: np.ndarray, radius: float) -> np.ndarray:
    """The z that about minimises slope·z + z·curvature·z / 2 within a radius: -(H + shift·I)^-1 g."""
    bends, axes = np.linalg.eigh(curvature)
    floor = max(0, -bends[0]) + 1e-12 * abs(bends).max() + 1e-100
    steps = -(axes.T @ slope) / (bends + floor + np.linalg.norm(slope) / radius * SHIFTS[:, None])
    return axes @ steps[np.argmax(np.linalg.norm(np.clip(steps, -1e9, 1e9), axis=1) <= 1.01 * radius)]
