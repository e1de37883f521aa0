"""The Gaussian process in the trust region. It proposes, shapes the region, and advises the other local models."""

from __future__ import annotations

import math

import numpy as np

from bboa.models import priors
from bboa.models.columns import MANY
from bboa.models.gp import GaussianProcess, Hyperparameters, Inputs, Kernel, matern32
from bboa.models.warping import slack
from bboa.space import Point
from bboa.strategies.auto import constants as tuned
from bboa.strategies.auto.cache import Cache
from bboa.strategies.auto.local_search import LocalSearch, penalised
from bboa.strategies.auto.observations import Arrays
from bboa.strategies.auto.trust_region import TrustRegion

KERNEL = Kernel(matern32)
LOG_SCALES, LEAST_NOISE = (-4, 7), 1e-8  # within which the kernel's matrix can be factorised
WARM_UP = 12  # steps before the first pick, so that a solver rebuilt from a log has a metric too


class LocalGP(Cache):
    """A Matérn 3/2 process on z = offset @ M, whose full metric M and noise take one gradient step with each fit.

    Its acquisition is the probability of beating the centre by the centre's mean lead over the next two points.
    """

    kept = ("log_noise", "climbs")

    def __init__(self, region: TrustRegion) -> None:
        self.region, self.log_noise, self.climbs = region, math.log(LEAST_NOISE) / 2, 0

    def propose(self) -> Point | None:
        model = self._fit()
        return None if model is None else next(iter(LocalSearch(self.region, model).sample().polish().best(1)), None)

    def choose(self, search: LocalSearch, below: float = math.inf) -> Point | None:
        """Of another model's best points, the one likeliest to improve, with some regard for that model's order."""
        # In many variables a second fit would take too long.
        shortlist = search.best(tuned.SHORTLIST if self.region.size <= MANY else 1, below)
        if len(shortlist) < 2 or (model := self._fit()) is None:
            return next(iter(shortlist), None)
        predicted = model(self.region.offsets(np.array(shortlist, float)))
        scores = predicted[:, 0] = np.sinh(predicted[:, 0])
        return shortlist[(penalised(predicted) + np.arange(len(scores)) * scores.std() / len(scores)).argmin()]

    def warm_up(self) -> None:
        while self.climbs < WARM_UP and self._fit():
            pass

    def _fit(self) -> Arrays | None:
        """From offsets to asinh((mean - goal) / deviation), bounded so that penalties outweigh it, and constraints."""
        region, observations = self.region, self.region.observations
        count = min(
            tuned.LOCAL_POINTS + tuned.LOCAL_POINTS_EACH * region.size,
            max(priors.MOST_POINTS, tuned.LEAST_POINTS * region.size),
        )
        chosen, offsets = region.nearest(count, other_kinds=True)
        if len(chosen) <= 2 or not (spread := float(np.vdot(offsets, offsets)) / len(chosen)):
            return None
        # Lengths are relative to the spread of the points, so the metric holds as the search closes in.
        metric = (region.axes * np.exp(region.log_scales)) @ region.axes.T * (tuned.LOCAL_SCALE / math.sqrt(spread))
        points = np.concatenate([observations.points[chosen], region.pending])
        z = np.hstack([region.offsets(points) @ metric, math.sqrt(0.5) * region.changed_kinds(points)])
        inputs = Inputs(z, slack=np.concatenate([slack(observations.values[chosen]), np.zeros(len(region.pending))]))
        try:
            process = GaussianProcess(KERNEL, Hyperparameters(1, math.exp(self.log_noise)), inputs, len(region.pending))
        except np.linalg.LinAlgError:
            self.log_noise += 2
            return None
        if (targets := observations.targets(chosen, process.precision.dot)) is None:
            return None
        self._climb(process.fit(targets), len(chosen))
        centre = targets[0, 0]
        goal = centre - np.sort(abs(targets[1:, 0] - centre))[:2].sum() / 2
        padded = np.hstack([metric, np.zeros((region.size, len(region.kinds)))])

        def model(offsets: np.ndarray) -> np.ndarray:
            posterior = process.predict(Inputs(offsets @ padded))
            posterior.mean[:, 0] = np.arcsinh((posterior.mean[:, 0] - goal) / np.sqrt(posterior.variance))
            return posterior.mean

        return model

    def _climb(self, process: GaussianProcess, count: int) -> None:
        """One step up the posterior, in the matrix logarithm of the metric and in the logarithm of the noise."""
        region, size, gradient = self.region, self.region.size, process.gradient(full=True)
        slope, logs = 2 * gradient.metric[:size, :size], (region.axes * region.log_scales) @ region.axes.T
        overall, level, information = slope.trace(), region.log_scales.sum() / size, 2 + count / size
        # The shape and the overall size move apart, since the data say far more about the size.
        step = (slope - tuned.TILT_PRIOR * logs) / (information + tuned.TILT_PRIOR)
        along_axes = slope.diagonal() - overall / size - tuned.AXIS_PRIOR * (logs.diagonal() - level)
        step.flat[:: size + 1] = along_axes / information
        step *= min(tuned.METRIC_RATE, tuned.METRIC_RATE / 2 / math.sqrt(np.vdot(step, step) / size + 1e-300))
        step.flat[:: size + 1] += tuned.METRIC_RATE * _within((2 * overall + 1 - level) / count)
        log_scales, region.axes = np.linalg.eigh(logs + step)
        region.log_scales = np.clip(log_scales, *LOG_SCALES)
        region.derive()
        # Unless the data call for noise, it drifts down.
        self.log_noise = min(max(self.log_noise + _within(gradient.noise - 0.1) / 2, math.log(LEAST_NOISE)), 0.0)
        self.climbs += 1


def _within(number: float) -> float:
    return float(min(max(number, -1), 1))
