"""A quadratic through the nearest points, minimised on the lattice inside a trust region."""

from __future__ import annotations

import numpy as np

from bboa.models.gaussian import squared_lengths
from bboa.models.quadratic import LeastCurvature, Quadratics, trust_region_step
from bboa.space import Point
from bboa.strategies.auto.candidates import Candidates, penalised
from bboa.strategies.auto.model import LocalModel
from bboa.strategies.auto.values import columns, likeliest_scale, middle, poorness

FIRST_RADIUS = 0.13
QUADRATIC_METRIC = 0.6  # the process's share in it


class Quadratic(LocalModel):
    def restart(self) -> None:
        self.radius = FIRST_RADIUS

    def observe(self, row: int, improved: bool) -> None:
        region = self.region
        length = region.distance(region.history.points[row])
        if improved:
            self.radius = min(1.0, max(self.radius, 2 * length))
        else:
            self.radius = max(0.5 * min(self.radius, length), 0.3 * region.shortest_step)

    def fit_and_pick(self) -> Point | None:
        region = self.region
        if (fitted := self._fit()) is None:
            return None
        levels, slopes, curvatures = fitted
        reach = self.radius + 1.5 * region.longest_step

        def model(offsets: np.ndarray) -> np.ndarray:
            z = offsets @ region.squeeze
            predicted = fitted(z)
            predicted[squared_lengths(z) > reach**2, 0] = np.inf
            return predicted

        candidates = Candidates(region, model, self.radius)
        candidates.add(np.concatenate([region.x[None], *self._steps(slopes[:, 0], curvatures[0])]))
        if len(levels) > 1 or region.domain.rules:  # the trust-region step knows of no constraints
            candidates.sample(region.squeeze @ slopes[:, 0])
        candidates.polish(3)
        if (point := self.take(candidates, below=penalised(levels[None])[0])) is None:
            self.radius = min(1.0, 1.2 * self.radius)
        return point

    def _steps(self, slope: np.ndarray, curvature: np.ndarray) -> list[np.ndarray]:
        """The trust-region step on the lattice; and again, with the coarse and the clipped variables held there."""
        region = self.region
        step = trust_region_step(slope, curvature, self.radius) @ region.stretch
        point = region.place(step[None])
        landed = region.offsets(point)[0]
        loose = (abs(landed - step) * region.span <= 0.51) & (region.step_lengths < 0.1 * self.radius)
        if loose.all() or not loose.any():
            return [point]
        basis = np.linalg.qr(region.squeeze[loose].T)[0]  # of the loose variables' moves, in z
        held = np.where(loose, 0, landed) @ region.squeeze
        held -= basis @ (basis.T @ held)
        rest = trust_region_step(basis.T @ (slope + curvature @ held), basis.T @ curvature @ basis, self.radius)
        return [point, region.place((held + basis @ rest)[None] @ region.stretch)]

    def _fit(self) -> Quadratics | None:
        """The quadratics through the nearest points whose Hessians have the least norm."""
        region, size = self.region, self.region.size
        rows, offsets = region.training(int(0.65 * (size + 1) * (size + 2)) + 1, region.squeeze)
        count, metric = len(rows), self.process.metric(QUADRATIC_METRIC)
        distances = np.sqrt(squared_lengths(offsets @ metric))
        if count < size + 2 or not (typical := middle(distances)):
            return None
        metric = metric / typical
        # A far point may be missed by more: the error of a quadratic grows with the cube of the distance.
        slack = 1e-7 * (0.05 + distances / typical) ** 6 + 1e-5 * poorness(region.history, rows)
        system = LeastCurvature(offsets @ metric, slack)
        if system.singular:
            return None
        values = columns(region.history, rows, lambda gaps: likeliest_scale(gaps, system.precision))
        return None if values is None else system.fit(values, region.stretch @ metric)  # in the region's own z
