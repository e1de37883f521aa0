"""The Gaussian process of the points nearby. It proposes, and it advises the other local models."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bboa.models.gaussian import Posterior, matern, squared_distances
from bboa.space import Point
from bboa.strategies.auto.cache import Cache
from bboa.strategies.auto.candidates import Candidates, penalised, screened
from bboa.strategies.auto.region import Region
from bboa.strategies.auto.values import Arrays, columns, likeliest_scale, poorness

LEAST_POINTS, POINTS = 20, 5.5  # and so many more for each variable
CATEGORY_GAP = 0.5  # the squared distance between two choices, in the kernel's lengths
LEARNING_RATE = 0.3
AXIS_PRIOR, TILT_PRIOR = 0.15, 2.0  # how strongly the metric is pulled towards round, and towards the axes
AMBITION = 1.5  # the goal is to beat the centre by this many times its lead over the next best points
LONGEST_CLIMB = 0.13
FIRST_CLIMBS = 12  # before the first pick, so that a solver rebuilt from a log has a metric too
CAUTIOUS_SHARE = 0.85  # of its own picks, which go by the chance of any gain and not by the lowest bound
SHORTLIST, ADVISED = 5, 15  # in more variables than that, a second fit takes too long
DEFERENCE = 1.0  # to the order of a shortlist, in standard deviations of the process's own scores


class Fit(NamedTuple):
    model: Arrays
    slope: np.ndarray  # at the centre


class Process(Cache):
    """Learns its own metric, noise and scale of values, a step of likelihood at a time."""

    kept = ("log_lengths", "axes", "log_noise", "climbs")

    def __init__(self, region: Region, enabled: bool) -> None:
        self.region, self._enabled = region, enabled
        self.log_lengths, self.axes = np.zeros(region.size), np.eye(region.size)  # the metric's eigendecomposition
        self.log_noise = math.log(1e-3)
        self.climbs = 0

    def metric(self, share: float) -> np.ndarray:
        """The region's `squeeze`, blended with a share of the process's metric."""
        squeeze = self.region.squeeze
        if not self._enabled:
            return squeeze
        self._warm_up()
        own = (self.axes * np.exp(2 * (self.log_lengths - self.log_lengths.sum() / len(squeeze)))) @ self.axes.T
        return np.linalg.cholesky(share * own + (1 - share) * self.region.roundness)

    def choose(self, candidates: Candidates, below: float = math.inf) -> Point | None:
        """Of another model's best points, the one likeliest to gain. Two models seldom share a mistake."""
        shortlist = candidates.best(SHORTLIST if self._enabled and self.region.size <= ADVISED else 1, below)
        if len(shortlist) < 2 or (fit := self.fit()) is None:
            return next(iter(shortlist), None)
        predicted = fit.model(self.region.offsets(np.array(shortlist, float)))
        chances = predicted[:, 0] = np.sinh(predicted[:, 0])
        places = np.arange(len(shortlist)) * (DEFERENCE * chances.std() / len(shortlist))
        return shortlist[(penalised(predicted) + places).argmin()]

    def fit(self, daring: float | None = None) -> Fit | None:
        """A model of the chance to gain or, given `daring`, of the mean less so many standard deviations."""
        self._warm_up()
        return self._fit(daring)

    def _warm_up(self) -> None:
        for _ in range(self.climbs, FIRST_CLIMBS):
            if self._fit(None) is None:
                return

    def _fit(self, daring: float | None) -> Fit | None:
        region = self.region
        metric = (self.axes * np.exp(self.log_lengths)) @ self.axes.T
        count = min(int(LEAST_POINTS + POINTS * region.size), max(110, 3 * region.size))
        chosen, offsets = region.training(count, metric, other_kinds=True)
        count, spread = len(chosen), float(np.vdot(offsets, offsets))
        if count < 3 or not spread:
            return None
        # Lengths are relative to the sample's own size, so the metric holds as the search closes in.
        metric *= 0.4 / math.sqrt(spread / count)
        points = np.concatenate([region.sample.points[chosen], region.pending])
        z = (offsets if len(points) == count else region.offsets(points)) @ metric
        squares, apart = squared_distances(z, z), None
        if region.kinds:
            kinds = points[:, region.kinds]
            squares += CATEGORY_GAP * (kinds[:, None] != kinds).sum(axis=2)
            apart = CATEGORY_GAP * region.changed_kinds(points)
        covariance, decay = matern(squares)
        noise = np.full(len(z), math.exp(self.log_noise))
        noise[:count] += 0.005 * poorness(region.sample, chosen)
        covariance.flat[:: len(z) + 1] += noise
        try:
            posterior = Posterior(covariance, len(z) - count)
        except np.linalg.LinAlgError:
            self.log_noise += 2
            return None
        values = columns(region.sample, chosen, lambda gaps: likeliest_scale(gaps, posterior.precision.dot))
        if values is None:
            return None
        posterior.fit(values)
        self._climb(z[:count], posterior.sensitivity(), decay[:count, :count])
        centre = values[0, 0]  # row 0 is the centre
        goal = centre - AMBITION * np.sort(abs(values[1:, 0] - centre))[:2].sum() / 2

        def model(offsets: np.ndarray) -> np.ndarray:
            squares = squared_distances(offsets @ metric, z)
            mean, deviation = posterior.predict(matern(squares if apart is None else squares + apart)[0])
            if daring is None:
                mean[:, 0] = np.arcsinh((mean[:, 0] - goal) / deviation)  # bounded, so that penalties outweigh it
            else:
                mean[:, 0] -= daring * deviation
            return mean

        return Fit(model, metric @ (posterior.weights[:, 0] * decay[0, :count] @ z[:count]))

    def _climb(self, z: np.ndarray, sensitivity: np.ndarray, decay: np.ndarray) -> None:
        """One step up the likelihood, in the logarithms of the metric and of the noise."""
        (count, size), self.climbs = z.shape, self.climbs + 1
        logs = (self.axes * self.log_lengths) @ self.axes.T
        coupling = sensitivity * decay
        gradient = z.T @ (coupling @ z - coupling.sum(axis=1)[:, None] * z)
        overall, level, information = gradient.trace(), self.log_lengths.sum() / size, 2 + count / size
        # The shape and the overall size move apart, since the data say far more about the size.
        step = (gradient - TILT_PRIOR * logs) / (information + TILT_PRIOR)
        along_axes = gradient.diagonal() - overall / size - AXIS_PRIOR * (logs.diagonal() - level)
        step.flat[:: size + 1] = along_axes / information
        step *= min(LEARNING_RATE, LONGEST_CLIMB / math.sqrt(np.vdot(step, step) / size + 1e-300))
        step.flat[:: size + 1] += _within(LEARNING_RATE * (2 * overall + 1 - level) / count, 0.3)
        log_lengths, self.axes = np.linalg.eigh(logs + step)
        self.log_lengths = np.minimum(np.maximum(log_lengths, -4), 7)
        noisier = _within(0.25 * math.exp(self.log_noise) * sensitivity.trace() - 0.05, 0.7)
        self.log_noise = min(max(self.log_noise + noisier, math.log(1e-8)), 0.0)


def by_process(process: Process) -> Point | None:
    rng = process.region.rng
    fit = process.fit(None if rng.random() < CAUTIOUS_SHARE else 2 * rng.random())
    return None if fit is None else next(iter(screened(process.region, *fit).best(1)), None)


def _within(number: float, limit: float) -> float:
    return float(min(max(number, -limit), limit))
