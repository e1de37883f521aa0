"""Two local models that pick among random lattice points: a Gaussian process and a cubic RBF."""

from __future__ import annotations

import math

import numpy as np

from bboa.gaussian import Posterior, matern
from bboa.space import Point
from bboa.strategies.auto.candidates import Candidates, Model, pending_points
from bboa.strategies.auto.part import Proposer
from bboa.strategies.auto.region import Region
from bboa.strategies.auto.tune import T
from bboa.strategies.rbf import CubicRBF, squared_distances


class Screen(Proposer):
    """Draws candidates within a radius that grows on success and shrinks on failure."""

    kept: tuple[str, ...] = ("radius",)

    def __init__(self, region: Region) -> None:
        self.region, self.radius = region, T["r0"]

    def restart(self) -> None:
        self.radius = T["r0"]

    def observe(self, row: int, improved: bool) -> None:
        self.radius = min(0.8, max(1e-17, self.radius * (T["grow"] if improved else T["shrink"])))

    def pick(self, model: Model, slope: np.ndarray | None = None) -> Point | None:
        candidates = Candidates(self.region, model, self.radius)
        candidates.sample(slope)
        candidates.polish(T["pol"])
        point = candidates.best()
        if point is None:
            self.radius = min(0.8, 1.5 * self.radius)
        return point


class RadialScreen(Screen):
    """A cubic RBF through the nearest values, on a log scale."""

    def propose(self) -> Point | None:
        region = self.region
        rows, offsets, _ = region.nearest(T["rm"] * region.size + 5, region.squeeze)
        if len(rows) < region.size + 2 or (columns := region.columns(rows, lambda gaps: np.log1p(gaps / T["rwarp"]))) is None:
            return None
        surface = CubicRBF(offsets @ region.squeeze, columns)
        return self.pick(lambda offsets: surface(offsets @ region.squeeze))


class ProcessScreen(Screen):
    """A Gaussian process that learns its own metric, noise and scale of values, a step of likelihood at a time."""

    kept = ("radius", "log_metric", "log_noise")

    def __init__(self, region: Region) -> None:
        super().__init__(region)
        self.log_metric = np.zeros((region.size, region.size))
        self.log_noise = math.log(1e-3)
        self.derive()

    def derive(self) -> None:
        logs, axes = np.linalg.eigh(self.log_metric)
        self._metric = (axes * np.exp(logs)) @ axes.T

    def propose(self) -> Point | None:
        region = self.region
        count = min(T["m0"] + T["m1"] * region.size, max(T["mmax"], 3 * region.size))
        rows, offsets, distances = region.nearest(count, self._metric, other_kinds=True)
        if len(rows) < 3 or not offsets.any():
            return None
        points, pending = region.history.points[rows], pending_points(region)
        if len(pending):
            points, offsets = np.vstack([points, pending]), np.vstack([offsets, region.offsets(pending)])
        # Lengths are relative to the sample's own size, so the metric holds as the search closes in.
        spread = math.sqrt((offsets[: len(rows)] ** 2).sum() / len(rows)) or 1.0
        metric = self._metric / spread * 0.4
        z = offsets @ metric
        squares, apart = squared_distances(z, z), 0.0
        if region.kinds:
            kinds = points[:, region.kinds]
            squares += 0.5 * (kinds[:, None] != kinds).sum(axis=2)
            apart = 0.5 * region.changed_kinds(points)
        covariance, decay = matern(squares)
        covariance.flat[:: len(z) + 1] += math.exp(self.log_noise)
        try:
            posterior = Posterior(covariance, len(pending))
        except np.linalg.LinAlgError:
            self.log_noise += 2
            return None
        columns = region.columns(rows, lambda gaps: likeliest_scale(gaps, posterior.precision.dot))
        if columns is None:
            return None
        posterior.fit(columns)
        known = slice(len(rows))
        self._climb(z[known], posterior.sensitivity(), decay[known, known])
        daring = 2 * T["kap"] * region.context.rng.random()
        slope = metric @ ((posterior.weights[:, 0] * matern((z * z).sum(axis=1) + apart)[1][known]) @ z[known])

        def lower_bound(offsets: np.ndarray) -> np.ndarray:
            mean, deviation = posterior.predict(matern(squared_distances(offsets @ metric, z) + apart)[0])
            mean[:, 0] -= daring * deviation[:, 0]
            return mean

        return self.pick(lower_bound, slope if T["grad"] else None)

    def _climb(self, z: np.ndarray, sensitivity: np.ndarray, decay: np.ndarray) -> None:
        """One step up the likelihood, with priors that pull the metric towards round and towards the axes."""
        count, size = z.shape
        coupling = sensitivity * decay
        gradient = z.T @ (coupling @ z) - (z.T * coupling.sum(axis=1)) @ z
        overall, level = np.trace(gradient), np.trace(self.log_metric) / size
        step = (gradient - T["offreg"] * self.log_metric) / (2 + count / size + T["offreg"])
        along_axes = np.diag(gradient) - overall / size - T["reg"] * (np.diag(self.log_metric) - level)
        np.fill_diagonal(step, along_axes / (2 + count / size))
        step *= T["lr"] / max(1, T["lr"] * np.linalg.norm(step) / math.sqrt(size) / 0.2)
        step.flat[:: size + 1] += min(max(T["lr"] * (overall - 0.5 * (level - T["l0"])) / (count / 2), -0.3), 0.3)
        logs, axes = np.linalg.eigh(self.log_metric + step)
        self.log_metric = (axes * np.clip(logs, -4, 7)) @ axes.T
        self.derive()
        noisier = min(max(0.25 * math.exp(self.log_noise) * np.trace(sensitivity) - 0.05, -0.7), 0.7)
        self.log_noise = float(min(max(self.log_noise + noisier, math.log(1e-8)), 0))


def likeliest_scale(gaps, solve):
    """The values on the scale, from nearly logarithmic to nearly linear, that a model explains best."""
    shifts = np.array(T["warps"])
    scaled = np.log1p(gaps[:, None] / shifts)
    stretch = scaled.sum(axis=0) + len(gaps) * np.log(shifts)  # minus the log of the scale's Jacobian
    centred = scaled - scaled.mean(axis=0)
    misfit = np.maximum((solve(centred) * centred).sum(axis=0), 1e-300)
    best = scaled[:, np.argmin(len(gaps) / 2 * np.log(misfit) + stretch)]
    return best / best.std()
