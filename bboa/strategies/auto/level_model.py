"""One process through runs of unequal effort: the levels of a `Fidelity`, or the steps of runs that were cut short.

A run's depth is 0 at full effort and 1 at the least, on a logarithmic scale. It is one more feature of the kernel, so
its weight, which is fitted like any other, says how far a short run predicts a full one.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from bboa.evidence.history import History
from bboa.models import priors
from bboa.models.acquisition import expected_improvement
from bboa.models.ard import fit_hyperparameters
from bboa.models.gp import GaussianProcess, Inputs, Posterior
from bboa.models.warping import HUGE, Warp, mean_ranks
from bboa.space import Point
from bboa.strategies.auto import constants as tuned
from bboa.strategies.auto.global_gp import GlobalGP


class Reading(NamedTuple):
    """What a row of the history gave at one depth, as the mean of some runs."""

    row: int
    depth: float
    value: float  # to be minimised
    excess: float
    runs: int = 1


class LevelModel:
    """For one proposal.

    Args:
        pending: The point and the depth of each run that is awaited.

    Attributes:
        rows, means: The allowed rows that have a reading, the most promising first, and their scores at full effort.
        reference: The score to beat.
    """

    def __init__(
        self,
        surrogates: GlobalGP,
        readings: list[Reading],
        pending: list[tuple[Point, float]],
        rng: np.random.Generator,
    ) -> None:
        self._surrogates, history = surrogates, surrogates.context.history
        rows, depths, values, excesses, runs = map(np.array, zip(*readings, strict=True))
        points, values = history.points[rows], _levelled(rows, depths, np.clip(values, -HUGE, HUGE))
        ranks = mean_ranks(values, excesses)
        scores = Warp(values, priors.KNEE, 1 if excesses.any() else priors.RANK_SHARE, ranks).scores
        self._prior_mean = surrogates.prior_mean(points, scores)
        self.success = surrogates.chance_of_success(surrogates.observations.failed)

        known = _chosen(scores, depths, rng)
        prior = surrogates.features.prior.extended(np.array([tuned.DEPTH_WEIGHT]))
        if history.noisy:
            prior = prior._replace(variance_spread=2, steps=2 * priors.STEPS)
        inputs = Inputs(self._features(points[known], depths[known]), 1 / runs[known])
        targets = scores[known] - self._prior_mean(points[known])
        hyperparameters = fit_hyperparameters(prior, inputs, targets, rng)
        if pending:
            awaited = self._features(*map(np.array, zip(*pending, strict=True)))
            inputs = Inputs(np.vstack([inputs.features, awaited]), np.r_[inputs.noise, np.ones(len(pending))])
        self._process = GaussianProcess(prior.kernel, hyperparameters, inputs, len(pending)).fit(targets)

        allowed = np.intersect1d(rows[known], np.flatnonzero(history.violations < np.inf))
        means = self._means(history.points[allowed])
        self.rows, self.means = allowed[means.argsort(kind="stable")], np.sort(means)
        self._parents = surrogates.parents(history.points[self.rows])
        full = (depths == 0) & np.isin(rows, allowed)
        if surrogates.is_narrowed or not full.any():
            self.reference = self._means(self._parents).min()
        else:
            self.reference = self._means(points[full]).min() if history.noisy else scores[full].min()

    def predict(self, points: np.ndarray, depth: float = 0.0) -> Posterior:
        posterior = self._process.predict(Inputs(self._features(points, depth)))
        posterior.mean += self._prior_mean(points)
        return posterior

    def new_point(self) -> Point | None:
        """By the expected improvement of a full run."""

        def acquisition(points: np.ndarray) -> np.ndarray:
            full = self.predict(points)
            deviation = self._surrogates.exploration * np.sqrt(full.variance + full.noise)
            return expected_improvement(self.reference - full.mean, deviation) * self.success(points)

        return self._surrogates.maximise(acquisition, self._parents)

    def _means(self, points: np.ndarray) -> np.ndarray:
        return self._process.mean(Inputs(self._features(points, 0.0))) + self._prior_mean(points)

    def _features(self, points: np.ndarray, depths: np.ndarray | float) -> np.ndarray:
        return np.column_stack([self._surrogates.features(points.astype(float)), np.broadcast_to(depths, len(points))])


def _levelled(rows: np.ndarray, depths: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The values without what each depth adds to all, or that would hide the differences between settings.

    From the top down, a depth is shifted by the median difference on the rows that also have a higher reading.
    """
    values, higher = values.copy(), dict[int, float]()
    shift = 0.0
    for depth in np.unique(depths):
        own = np.flatnonzero(depths == depth)
        if differences := [values[k] - higher[rows[k]] for k in own if rows[k] in higher]:
            shift = float(np.median(differences))
        values[own] -= shift
        higher = dict(zip(rows[own].tolist(), values[own].tolist(), strict=True)) | higher
    return values


def _chosen(scores: np.ndarray, depths: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Of many readings: the best, with full runs preferred, and some of the rest."""
    order, half = np.argsort(scores - 2 * (depths == 0), kind="stable"), priors.MOST_POINTS // 2
    if len(order) <= priors.MOST_POINTS + half // 2:
        return order
    return np.r_[order[: 3 * half // 2], rng.choice(order[3 * half // 2 :], half, replace=False)]


def depths_of(efforts: Iterable[float], least: float, most: float) -> np.ndarray:
    return np.log(most / np.array(list(efforts), float)) / (math.log(most / least) or 1.0)


def by_curves(surrogates: GlobalGP, rng: np.random.Generator) -> Point | None:
    """A new point, where some runs were cut short; None until the curves of complete runs show what that means."""
    history, rows = surrogates.context.history, surrogates.observations.rows
    found = [reading for row in rows[rows >= 0].tolist() for reading in _along_curve(history, row)]
    ends = {row for row, step, *_ in found if step == math.inf}
    steps = [step for _, step, *_ in found if step < math.inf]
    if len({row for row, step, *_ in found if step < math.inf} & ends) < tuned.LEAST_CURVES:
        return None
    # Steps may be counted from 0, and a complete run may have gone on past the last that it reported.
    shift = 0 if min(steps) > 0 else 1 - min(steps)
    last = max(run.curve[-1][0] for row in ends for run in history.counted(row) if run.curve)
    most = last + shift if last > max(steps) else 2 * (max(steps) + shift)
    depths = depths_of((min(reading.depth + shift, most) for reading in found), min(steps) + shift, most)
    readings = [reading._replace(depth=depth) for reading, depth in zip(found, depths.tolist(), strict=True)]
    model = LevelModel(surrogates, readings, [(point, 0.0) for point in surrogates.pending], rng)
    return model.new_point() if len(model.rows) else None


def _along_curve(history: History, row: int) -> Iterator[Reading]:
    """A row's last value, and its first from when runs begin to be cut short. Each has its step in place of a depth."""
    if history.counts[row]:
        run = history.counted(row)[0]
        yield Reading(row, run.step, history.sign * run.value, run.excess)
        earliest = history.stops.min()
        for step, value in [(step, value) for step, value in run.curve if earliest <= step < run.step][:1]:
            yield Reading(row, step, history.sign * value, run.excess)
