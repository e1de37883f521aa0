"""The estimator's own models, in an output's units: for noise, `Cases`, a `Cap` and a `Fidelity`."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bboa.estimation.mean_model import MeanModel
from bboa.estimation.outputs import Output
from bboa.estimation.proportion import Proportion
from bboa.evidence.history import History
from bboa.evidence.pooling import OVERRUN
from bboa.learning.model import (
    REACH,
    Band,
    check_enough,
    in_blocks,
    reach_of,
    signs_of,
    skill_of,
    without_skill,
)
from bboa.models.gp import GaussianProcess
from bboa.models.threads import one_blas_thread

LUCK = (
    1.0  # standard errors. The hyperparameters have seen the results that judge them, so it is more than `ExactModel`'s
)
CHAINS, SWEEPS = 24, 30  # of the sampler that guesses how long the censored runs would have taken


class Anchor(NamedTuple):
    """A lattice point, with its estimate as the table has it."""

    point: np.ndarray
    value: float
    error: float


class Smoothed:
    """A setting's mean, its summary over the cases, or its value at the highest level that has been reached.

    Under `Cases` the band is for the summary, and for an event it is for its rate. Otherwise it is for one run.

    Args:
        in_units: From the output's values as the estimator has them.
        answer: The model goes through its estimate.

    Raises:
        Inconclusive: As an `ExactModel` does.
    """

    def __init__(
        self,
        history: History,
        output: Output,
        in_units: Callable[[np.ndarray], np.ndarray],
        answer: Anchor | None,
    ) -> None:
        sample, cap = output.readings.sample, history.space.cap
        check_enough(len(np.unique(sample.rows)), sample.values)
        self._history, self._output, self._in_units, self._answer = history, output, in_units, answer
        self.limits = signs_of(in_units(sample.values))
        if cap and output.model.layout.logarithmic:
            self.limits = output.model.layout.floor, cap.penalty * cap.cutoff
        with one_blas_thread:
            self._targets = _completed(output.model)
            self._process = copy.copy(output.model.process).fit(self._targets)
            self._process.height = _heights(self._process, self._targets).mean()
            self.skill, self._reach = self._judge()

    def predict(self, points: np.ndarray) -> Band:
        with one_blas_thread, np.errstate(over="ignore"):
            bands = np.hstack([self._bands(block) + self._shift(block) for block in in_blocks(points)])
        if self._answer and self._history.space.cases and not isinstance(self._output, Proportion):
            # The cases that were run may be unlike the rest. The model cannot know that, but the answer's error does.
            widths = np.hypot(bands[1:] - bands[0], REACH * np.nan_to_num(self._answer.error))
            bands[1:] = bands[0] + widths * [[-1], [1]]
        return Band.between(*np.clip(self._in_units(bands), *self.limits))

    def _bands(self, points: np.ndarray) -> np.ndarray:
        if isinstance(self._output, Proportion):
            return self._output.bands_at(points, REACH)
        model = self._output.model
        posterior = self._process.predict(model.means_at(points))
        variance = posterior.variance + posterior.mean.var(axis=1) + posterior.noise * (not self._history.space.cases)
        return model.values(posterior.mean.mean(axis=1) + np.outer([0, -1, 1], self._reach * np.sqrt(variance)))

    def _shift(self, points: np.ndarray) -> np.ndarray | float:
        """What the table knows of the answer beyond the model holds for other points as far as they are alike."""
        if self._answer is None:
            return 0.0
        answer = self._answer.point[None]
        gap = self._answer.value - self._bands(answer)[0]
        here, there = (self._process.predict(self._output.model.means_at(own)) for own in (points, answer))
        return gap * np.clip(here.covariance(there)[:, 0] / np.sqrt(here.variance * there.variance), 0, 1)

    def _judge(self) -> tuple[float, float]:
        """The skill and the reach, with each setting left out in turn (Rasmussen and Williams, section 5.4.2)."""
        precision, labels = self._process.precision, self._output.model.training.labels
        pulls, settings = precision @ self._targets, np.unique(labels)
        scores, residuals = np.empty((2, len(settings), self._targets.shape[1]))
        variances = np.empty(len(settings))
        for k, label in enumerate(settings):
            own = np.flatnonzero(labels == label)
            covariance = np.linalg.pinv(precision[np.ix_(own, own)], hermitian=True)
            scores[k], residuals[k] = self._targets[own].mean(axis=0), (covariance @ pulls[own]).mean(axis=0)
            variances[k] = self._process.height * covariance.mean()
        told = scores.mean(axis=1)
        skill = skill_of(told, told - residuals.mean(axis=1), LUCK)
        if skill is None:
            raise without_skill()
        return skill, max(reach_of(abs(residuals[:, 0]) / np.sqrt(variances), variances), REACH)


def _completed(model: MeanModel) -> np.ndarray:
    """(N, T) scores, in which each censored one is drawn above its cap, given all others (Gibbs sampling)."""
    from scipy.special import log_ndtr, ndtri_exp

    scores, censored = model.training.scores, np.flatnonzero(model.training.censored)
    if not len(censored):
        return scores[:, None]
    caps = model.warp.forward(model.warp.inverse(scores[censored]) - math.log(OVERRUN))[0]
    targets, rng = np.tile(scores[:, None], CHAINS), np.random.default_rng(0)
    precision = model.process.precision
    for _ in range(SWEEPS):
        heights = _heights(model.process, targets)
        for k, cap in zip(censored, caps, strict=True):
            mean = targets[k] - precision[k] @ targets / precision[k, k]
            deviation = np.sqrt(heights / precision[k, k])
            beyond = log_ndtr((mean - cap) / deviation) - rng.exponential(size=CHAINS)
            targets[k] = mean - deviation * ndtri_exp(beyond)
    return targets


def _heights(process: GaussianProcess, targets: np.ndarray) -> np.ndarray:
    """The process's height for each column of targets."""
    return np.array([copy.copy(process).fit(column).height for column in targets.T])
