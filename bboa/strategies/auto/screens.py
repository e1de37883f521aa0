"""Two local models that pick among random lattice points: a cubic RBF and a Gaussian process."""

from __future__ import annotations

import math

import numpy as np

from bboa.gaussian import Posterior, matern, squared_distances
from bboa.space import Point
from bboa.strategies.auto.candidates import Candidates
from bboa.strategies.auto.part import Proposer
from bboa.strategies.auto.region import Region
from bboa.strategies.auto.values import Arrays, columns, likeliest_scale
from bboa.strategies.rbf import CubicRBF

FIRST_RADIUS, WIDEST_RADIUS = 0.2, 0.8
GROWTH, SHRINKAGE = 1.5, 0.82
RBF_POINTS, PROCESS_POINTS = 9, 5  # for each variable
SPARE_EVERY, MOST_SPARES = 5, 2  # a spare point for every so many variables
SPARE_GAP = 0.7  # between the points of one fit, as a share of their distance from the centre
REMOTENESS = 1.0
CAUTIOUS_SHARE = 0.75  # of the process's picks, which go by the chance of any gain and not by the lowest bound
CATEGORY_GAP = 0.5  # the squared distance between two choices, in the kernel's lengths
LEARNING_RATE = 0.4
AXIS_PRIOR, TILT_PRIOR = 0.15, 2.0  # how strongly the metric is pulled towards round, and towards the axes


class Screen(Proposer):
    """Draws candidates within a radius that grows on success and shrinks on failure.

    In many variables one more failure changes a model little. So a fit also yields spare points, which are used
    for as long as the best point stays the same.
    """

    kept: tuple[str, ...] = ("radius", "spares", "spares_for")

    def __init__(self, region: Region) -> None:
        self.region, self.radius = region, FIRST_RADIUS
        self.spares: list[list[int]] = []
        self.spares_for = 0

    def propose(self) -> Point | None:
        while self.spares and self.spares_for == self.region.best:
            if self.region.context.is_open(point := tuple(self.spares.pop(0))):
                return point
        return self.fit_and_pick()

    def fit_and_pick(self) -> Point | None:
        raise NotImplementedError

    def restart(self) -> None:
        self.radius = FIRST_RADIUS

    def observe(self, row: int, improved: bool) -> None:
        self.radius = min(WIDEST_RADIUS, max(1e-17, self.radius * (GROWTH if improved else SHRINKAGE)))

    def pick(self, model: Arrays, slope: np.ndarray | None = None) -> Point | None:
        candidates = Candidates(self.region, model, self.radius)
        candidates.sample(slope)
        candidates.polish(1)
        region, point = self.region, candidates.best()
        if point is None:
            self.radius = min(WIDEST_RADIUS, GROWTH * self.radius)
            return None
        self.spares, self.spares_for, last = [], region.best, point
        for _ in range(min(region.size // SPARE_EVERY, MOST_SPARES)):
            length = np.linalg.norm(region.offsets(np.array(last, float)) @ region.squeeze)
            candidates.apart_from(last, SPARE_GAP * float(length))
            if (spare := candidates.best()) is None:
                break
            self.spares.append(list(last := spare))
        return point


class RadialScreen(Screen):
    """A cubic RBF through the nearest values on a log scale, with a random bonus for being far from them."""

    def fit_and_pick(self) -> Point | None:
        region = self.region
        rows, offsets, distances = region.nearest(RBF_POINTS * region.size + 10, region.squeeze)
        if len(rows) < region.size + 2 or (values := columns(region.history, rows, np.log1p)) is None:
            return None
        known = offsets @ region.squeeze
        surface = CubicRBF(known, values)
        bonus = REMOTENESS * region.context.rng.random() ** 2 / (distances[len(rows) // 2] or 1.0)

        def model(offsets: np.ndarray) -> np.ndarray:
            predicted, gaps = surface.with_gaps(offsets @ region.squeeze)
            predicted[:, 0] -= bonus * gaps
            return predicted

        return self.pick(model)


class ProcessScreen(Screen):
    """A Gaussian process that learns its own metric, noise and scale of values, a step of likelihood at a time."""

    kept = (*Screen.kept, "log_lengths", "axes", "log_noise")

    def __init__(self, region: Region) -> None:
        super().__init__(region)
        self.log_lengths, self.axes = np.zeros(region.size), np.eye(region.size)  # the metric's eigendecomposition
        self.log_noise = math.log(1e-3)

    def fit_and_pick(self) -> Point | None:
        region, rng = self.region, self.region.context.rng
        metric = (self.axes * np.exp(self.log_lengths)) @ self.axes.T
        count = min(30 + PROCESS_POINTS * region.size, max(110, 3 * region.size))
        rows, offsets, _ = region.nearest(count, metric, other_kinds=True)
        count, spread = len(rows), float(np.vdot(offsets, offsets))
        if count < 3 or not spread:
            return None
        # Lengths are relative to the sample's own size, so the metric holds as the search closes in.
        metric *= 0.4 / math.sqrt(spread / count)
        points = np.concatenate([region.history.points[rows], region.pending()])
        z = region.offsets(points) @ metric
        squares, apart = squared_distances(z, z), None
        if region.kinds:
            kinds = points[:, region.kinds]
            squares += CATEGORY_GAP * (kinds[:, None] != kinds).sum(axis=2)
            apart = CATEGORY_GAP * region.changed_kinds(points)
        covariance, decay = matern(squares)
        noise = np.full(len(z), math.exp(self.log_noise))
        # The worst points need not be fitted closely.
        noise[region.history.values[rows].argsort(kind="stable")] += 0.005 * (np.arange(count) / count) ** 4
        covariance.flat[:: len(z) + 1] += noise
        try:
            posterior = Posterior(covariance, len(z) - count)
        except np.linalg.LinAlgError:
            self.log_noise += 2
            return None
        values = columns(region.history, rows, lambda gaps: likeliest_scale(gaps, posterior.precision.dot))
        if values is None:
            return None
        posterior.fit(values)
        self._climb(z[:count], posterior.sensitivity(), decay[:count, :count])
        slope = metric @ (posterior.weights[:, 0] * decay[0, :count] @ z[:count])  # row 0 is the centre
        cautious, daring = rng.random() < CAUTIOUS_SHARE, 2 * rng.random()
        # The goal is to beat the centre by as much as it beats the next best points.
        centre = values[0, 0]
        goal = centre - np.sort(abs(values[1:, 0] - centre))[:2].sum() / 2

        def model(offsets: np.ndarray) -> np.ndarray:
            squares = squared_distances(offsets @ metric, z)
            mean, deviation = posterior.predict(matern(squares if apart is None else squares + apart)[0])
            if cautious:
                mean[:, 0] = np.arcsinh((mean[:, 0] - goal) / deviation)  # bounded, so that penalties outweigh it
            else:
                mean[:, 0] -= daring * deviation
            return mean

        return self.pick(model, slope)

    def _climb(self, z: np.ndarray, sensitivity: np.ndarray, decay: np.ndarray) -> None:
        """One step up the likelihood, in the logarithms of the metric and of the noise."""
        count, size = z.shape
        logs = (self.axes * self.log_lengths) @ self.axes.T
        coupling = sensitivity * decay
        gradient = z.T @ (coupling @ z - coupling.sum(axis=1)[:, None] * z)
        overall, level, information = gradient.trace(), self.log_lengths.sum() / size, 2 + count / size
        # The shape and the overall size move apart, since the data say far more about the size.
        step = (gradient - TILT_PRIOR * logs) / (information + TILT_PRIOR)
        along_axes = gradient.diagonal() - overall / size - AXIS_PRIOR * (logs.diagonal() - level)
        step.flat[:: size + 1] = along_axes / information
        step *= min(LEARNING_RATE, 0.2 / math.sqrt(np.vdot(step, step) / size + 1e-300))
        step.flat[:: size + 1] += _within(LEARNING_RATE * (2 * overall + 1 - level) / count, 0.3)
        log_lengths, self.axes = np.linalg.eigh(logs + step)
        self.log_lengths = np.minimum(np.maximum(log_lengths, -4), 7)
        noisier = _within(0.25 * math.exp(self.log_noise) * sensitivity.trace() - 0.05, 0.7)
        self.log_noise = min(max(self.log_noise + noisier, math.log(1e-8)), 0.0)


def _within(number: float, limit: float) -> float:
    return float(min(max(number, -limit), limit))
