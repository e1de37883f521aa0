"""A model of exact results in their own units, which is judged and calibrated on those that it has not seen."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bboa.learning.model import Band, check_enough, in_blocks, reach_of, signs_of, skill_of, without_skill
from bboa.models import priors
from bboa.models.ard import fit_process
from bboa.models.columns import Columns
from bboa.models.features import Features
from bboa.models.gp import GaussianProcess, Inputs, squared_lengths
from bboa.models.threads import one_blas_thread
from bboa.models.warping import HUGE, Warp, typical_gaps
from bboa.space.feasible import FeasibleSet

MOST_POINTS, MOST_COMPARED = 400, 4000  # a fit costs the cube of the first
FOLDS = 5
LUCK = 0.5  # standard errors by which the model must beat the mean, since pure noise sometimes does by less
JUMP = 100  # a value this many times as far from the best as the next one, such as a penalty, would hide all others


class _Trial(NamedTuple):
    """How the model did on one scale, on left-out results."""

    error: float  # in the objective's units, so that scales can be compared
    warp: Warp
    skill: float
    reach: float  # how many of its own deviations cover the wanted share


class ExactModel:
    """The same results always give the same model.

    Args:
        points, values: Lattice coordinates of shape (N, n), and their finite values as told.
        sign: What turns a value into one to minimise.

    Raises:
        Inconclusive: If there are too few results, or it predicts left-out ones no better than their mean does.
    """

    def __init__(self, domain: FeasibleSet, points: np.ndarray, values: np.ndarray, sign: float) -> None:
        check_enough(len(values), values)
        self.limits = signs_of(values)
        # A power of two, so that nothing is rounded.
        self._unit = math.ldexp(sign, math.frexp(abs(values).max())[1] - 1)
        self._features = Features(domain, Columns(domain), points)
        with one_blas_thread:
            kept = subset(self._features, points, (values / self._unit).argsort(kind="stable"), MOST_POINTS // 8)
            features, values = self._features(points[kept]), values[kept] / self._unit
            trials = [trial for warp in _warps(values) if (trial := self._judge(features, values, warp))]
            if not trials:
                raise without_skill()
            _, self._warp, self.skill, self._reach = min(trials, key=lambda trial: trial.error)
            self._process = self._fit(features, self._warp.scores)

    def predict(self, points: np.ndarray) -> Band:
        with one_blas_thread:
            mean, deviation = np.hstack([_predicted(self._process, self._features(own)) for own in in_blocks(points)])
        with np.errstate(over="ignore"):
            scores = mean + np.outer([0, -1, 1], self._reach * deviation)
            return Band.between(*np.clip(self._unit * self._warp.inverse(scores), *self.limits))

    def _fit(self, features: np.ndarray, scores: np.ndarray) -> GaussianProcess:
        return fit_process(self._features.prior, features, scores)

    def _judge(self, features: np.ndarray, values: np.ndarray, warp: Warp) -> _Trial | None:
        """None if the left-out results are predicted no better than by their mean."""
        count, scores = len(values), warp.scores
        means, deviations = np.empty((2, count))
        folds = np.random.default_rng(0).permutation(count) % FOLDS
        for fold in range(FOLDS):  # the weights are fitted anew, or they would have seen the results that judge them
            out = folds == fold
            means[out], deviations[out] = _predicted(self._fit(features[~out], scores[~out]), features[out])
        skill = skill_of(scores, means, LUCK)
        if skill is None:
            return None
        # A search crowds round its best point, where predicting is easy. Lone results are more like unvisited points.
        weights = deviations**2 / (deviations**2).sum()
        reach = reach_of(abs(scores - means) / deviations, weights)
        return _Trial(weights @ abs(warp.inverse(means) - values), warp, skill, reach)


def subset(features: Features, points: np.ndarray, order: np.ndarray, first: int) -> np.ndarray:
    """At most MOST_POINTS rows: the `first` few of `order`, and then others by farthest-point sampling."""
    if len(points) <= MOST_POINTS:
        return np.arange(len(points))
    rows = np.r_[order[:first], np.random.default_rng(0).permutation(order[first:])[:MOST_COMPARED]]
    places = features(points[rows]) * np.sqrt(features.prior.medians.weights)
    lengths, distances = squared_lengths(places), np.full(len(rows), np.inf)
    for count in range(MOST_POINTS):
        taken = count if count < first else distances.argmax()
        distances = np.minimum(distances, lengths + lengths[taken] - 2 * (places @ places[taken]))
        distances[taken] = -np.inf
    return rows[distances == -np.inf]


def _predicted(process: GaussianProcess, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the standard deviation of a new result's score."""
    posterior = process.predict(Inputs(features))
    return posterior.mean, np.sqrt(posterior.variance + posterior.noise)


def _warps(values: np.ndarray) -> list[Warp]:
    """The values' logarithms and the values; or, where they jump, their ranks."""
    gaps = np.sort(typical_gaps(values))
    if (gaps[1:] > JUMP * np.maximum(gaps[:-1], 1)).any():
        return [Warp(values, priors.KNEE, rank_share=1)]
    return [Warp(values, priors.KNEE), Warp(values, HUGE)]
