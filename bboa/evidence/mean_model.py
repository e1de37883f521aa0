"""The Gaussian process of an objective's mean, under noise or over cases. It follows from the history alone."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bboa.evidence.history import History
from bboa.models import priors
from bboa.models.ard import fit_hyperparameters
from bboa.models.columns import Columns
from bboa.models.features import Features
from bboa.models.gp import GaussianProcess, Hyperparameters, Inputs
from bboa.models.threads import one_blas_thread
from bboa.models.warping import HUGE, Warp, slack, typical_gaps
from bboa.space.feasible import FeasibleSet


class Training:
    """The first `count` runs as at most twice `MOST_POINTS` observations, of the settings nearest to the best.

    A setting's first runs stand alone, and its later ones are averaged.

    Attributes:
        rows, points, scores: For each observation. A row beyond the history's stands for a result outside the space.
        counts: How many runs each one averages.
        cases, effects: Under `Cases`, the C that have been run, and their effects.
        shares: (N, C + 1) of each case in each observation; None without `Cases`.
    """

    def __init__(self, domain: FeasibleSet, history: History, count: int, outside: bool = False) -> None:
        runs, points = history.runs, history.points
        rows, values = runs.rows[:count], np.clip(runs.outputs[:count, 0], -HUGE, HUGE)
        if outside and len(history.outside.points):
            rows = np.r_[rows, len(points) + np.arange(len(history.outside.points))]
            points, values = np.vstack([points, history.outside.points]), np.r_[values, history.outside.values]
        self.cases, cases, scales, alone = np.zeros(1, int), np.zeros(len(rows), int), np.ones(1), 1
        if history.space.cases:
            self.cases, cases = np.unique(runs.cases[:count], return_inverse=True)
            self.effects = history.case_effects(count)
            values, scales, alone = self.effects.adjusted, self.effects.scales, priors.SEPARATE_CASES
        groups = rows * (alone + 1) + np.minimum(_ordinals(rows), alone)
        if history.space.cases and history.noisy:  # replicates of one run are one observation
            _, first, pairs = np.unique(rows * len(scales) + cases, return_index=True, return_inverse=True)
            groups = groups[first][pairs]
        kept = _nearest(domain, points, rows, values, groups)
        _, first, groups, self.counts = np.unique(groups[kept], True, True, True)
        self._runs, values, cases = rows[kept], values[kept], cases[kept]
        self.rows, self.points = self._runs[first], points[self._runs[first]]
        weights = scales[cases] / np.bincount(groups, scales[cases])[groups]
        # Runs are averaged before they are warped, so that many of them converge on the mean itself.
        self.warp = Warp(np.r_[np.bincount(groups, weights * values), values], 2 * priors.KNEE)
        self.scores, self._run_scores = np.split(self.warp.scores, [len(self.rows)])
        self.shares = np.zeros((len(self.rows), len(scales) + 1)) if history.space.cases else None
        if self.shares is not None:
            np.add.at(self.shares, (groups, cases), weights)

    def inputs(self, features: Features) -> Inputs:
        """A wild value has a variance of its own, or else it would pass all other differences off as noise."""
        slacks = 1e-8 + slack(self.scores) + priors.ROUGH * np.maximum(self.scores - 1, 0) ** 2
        return Inputs(features(self.points), 1 / self.counts, slacks, self.shares, self.rows)

    def replicate_variance(self) -> float:
        """Of the scores of one setting's runs; NaN while there are too few to tell."""
        fitted = 0 if self.shares is None else self.shares.any(axis=0).sum() - 1  # the cases' levels
        return pooled_variance(self._runs, self._run_scores, fitted)


class _Fit(NamedTuple):
    runs: int
    features: Features
    hyperparameters: Hyperparameters


class MeanModel:
    """The posterior given the whole history. Its means and variances are of warped values.

    Attributes:
        rows: The allowed, complete rows that it has seen.
        mean, deviation: Its estimate of each one's mean, and the doubt that this row has beyond the surest one's.
        own: The mean of each one's own scores.
        noise: The variance of one run that nothing else explains.
    """

    def __init__(self, domain: FeasibleSet, history: History, fit: _Fit) -> None:
        self._history, self._fit, self.features = history, fit, fit.features
        self.training = training = Training(domain, history, len(history.runs.rows), outside=True)
        self._inputs = training.inputs(fit.features)
        self.process = GaussianProcess(fit.features.prior.kernel, fit.hyperparameters, self._inputs).fit(
            training.scores
        )
        complete = np.flatnonzero((history.violations < np.inf) & (history.stops == np.inf))
        self.rows = np.intersect1d(training.rows, complete)
        if not len(self.rows):
            self.rows = history.ranked(complete)[:1]
        posterior = self.process.predict(self.means_at(history.points[self.rows], self.rows))
        self.mean, self.deviation = posterior.mean, np.sqrt(posterior.variance - posterior.variance.min())
        self.noise = self.process.height * fit.hyperparameters.noise
        counts, totals = (
            np.bincount(training.rows, training.counts * own, len(history.rows)) for own in (1, training.scores)
        )
        self.own = totals[self.rows] / np.maximum(counts[self.rows], 1)
        if training.shares is None and (share := 4 * training.replicate_variance() / self.noise) < 1:
            # What the kernel cannot fit is ruggedness, not noise, so a row's own runs count for more.
            self.mean = self.own + share * (self.mean - self.own)
            self.noise, self.deviation = share * self.noise, math.sqrt(share) * self.deviation

    @cached_property
    def ranked(self) -> np.ndarray:
        """`rows` by violation, and then by the mean that the model is fairly sure of."""
        return self.rows[np.lexsort((self.mean + self.deviation / 2, self._history.violations[self.rows]))]

    @cached_property
    def weight(self) -> float:
        """From 0, while the best settings differ by far more than one's runs do, to 1 once that hides their order."""
        means, noise = np.sort(self.mean), self.noise
        if self.training.shares is not None:
            noise = np.nan_to_num(self.training.replicate_variance())
        lead = means[min(self.training.points.shape[1] + 1, len(means) - 1)] - means[0]
        return noise / (noise + (lead / priors.CLEAR_LEAD) ** 2 + 1e-300)

    def means_at(self, points: np.ndarray, rows: np.ndarray | None = None) -> Inputs:
        """The inputs for the mean at lattice points. The cases that have not been run share the last column."""
        if self.training.shares is None:
            return Inputs(self.features(points))
        effects = self.training.effects
        total, count = self._history.case_count, len(effects.scales)
        shares = np.r_[effects.scales / total, math.sqrt(1 / total - count / total**2) if count < total else 0.0]
        rows = np.full(len(points), -1) if self._history.noisy else rows
        return self.averages_at(points, np.tile(shares, (len(points), 1)), rows)

    def runs_at(self, points: np.ndarray, cases: np.ndarray) -> Inputs:
        """The inputs for single runs, with the index of each one's case."""
        if self.training.shares is None:
            return Inputs(self.features(points))
        known = self.training.cases
        places = np.where(np.isin(cases, known), known.searchsorted(cases), len(known))
        return self.averages_at(points, (places[:, None] == np.arange(len(known) + 1)).astype(float))

    def averages_at(self, points: np.ndarray, shares: np.ndarray, rows: np.ndarray | None = None) -> Inputs:
        """The inputs for averages over cases, with shares of shape (M, C + 1)."""
        if rows is None:
            rows = np.array([self._history.rows.get(point, -1) for point in map(tuple, points.astype(int).tolist())])
        return Inputs(self.features(points), shares=shares, settings=rows)

    def with_pending(self) -> GaussianProcess:
        """The process, to which the latest pending runs have lowered the uncertainty."""
        requests = [request.config for request in self._history.requests() if request.config.point][
            -priors.MOST_PENDING :
        ]
        if not requests:
            return self.process
        points, known = np.array([config.point for config in requests], float), self._inputs
        more = self.runs_at(points, np.array([config.case or 0 for config in requests]))
        slacks = np.r_[known.slack, np.full(len(points), self._fit.hyperparameters.noise / 2 + 1e-6)]
        inputs = Inputs(np.vstack([known.features, more.features]), np.r_[known.noise, np.ones(len(points))], slacks)
        if known.shares is not None and more.shares is not None:
            settings = np.r_[known.settings, more.settings]
            inputs = inputs._replace(shares=np.vstack([known.shares, more.shares]), settings=settings)
        process = GaussianProcess(self._fit.features.prior.kernel, self._fit.hyperparameters, inputs, len(points))
        return process.fit(self.training.scores)


class Judge:
    """Names the incumbent under noise or `Cases`. It needs an allowed point with a complete run."""

    def __init__(self, domain: FeasibleSet, history: History) -> None:
        self._domain, self._history = domain, history
        self._fit: _Fit | None = None
        self._model: tuple[int, MeanModel] | None = None

    @property
    def leader(self) -> int:
        """The incumbent: the row with the least violation, and then the best mean that the model is fairly sure of."""
        return int(self.model.ranked[0])

    @property
    def model(self) -> MeanModel:
        """Its hyperparameters are fitted anew each time the history has grown by `REFIT_GROWTH`."""
        history = self._history
        if self._model is None or self._model[0] != len(history):
            count = 1
            while (following := count + 1 + int(count * priors.REFIT_GROWTH)) <= len(history.runs.rows):
                count = following
            with one_blas_thread:
                if self._fit is None or self._fit.runs != count:
                    self._fit = self._fitted(count)
                self._model = len(history), MeanModel(self._domain, history, self._fit)
        return self._model[1]

    @cached_property
    def _columns(self) -> Columns:
        return Columns(self._domain)

    def _fitted(self, count: int) -> _Fit:
        training = Training(self._domain, self._history, count)
        features = Features(self._domain, self._columns, training.points, of_mean=True)
        medians = features.prior.medians._replace(deviation=priors.CASE_VARIANCE, offset=priors.CASE_VARIANCE)
        prior = features.prior._replace(medians=medians, variance_spread=2, steps=2 * priors.STEPS)
        return _Fit(count, features, fit_hyperparameters(prior, training.inputs(features), training.scores))


def pooled_variance(groups: np.ndarray, values: np.ndarray, fitted: int = 0) -> float:
    """Of values about their group's mean, after `fitted` more parameters; NaN with under two degrees of freedom."""
    groups = np.unique(groups, return_inverse=True)[1]
    residuals = values - (np.bincount(groups, values) / np.bincount(groups))[groups]
    freedom = len(groups) - groups.max() - 1 - fitted
    return float(residuals @ residuals / freedom) if freedom > 1 else math.nan


def _ordinals(rows: np.ndarray) -> np.ndarray:
    """For each run, how many earlier ones its row has."""
    order, ordinals = rows.argsort(kind="stable"), np.empty(len(rows), int)
    ordinals[order] = np.arange(len(rows)) - rows[order].searchsorted(rows[order])
    return ordinals


def _nearest(
    domain: FeasibleSet, points: np.ndarray, rows: np.ndarray, values: np.ndarray, groups: np.ndarray
) -> np.ndarray:
    """Which runs to keep. Choosing by value would keep the lucky ones, so it goes by distance and by count."""
    sizes = np.bincount(rows[np.unique(groups, return_index=True)[1]])
    if sizes.sum() <= 2 * priors.MOST_POINTS:
        return np.ones(len(rows), bool)
    seen, counts = np.flatnonzero(sizes), np.bincount(rows)[sizes > 0]
    means = np.bincount(rows, np.minimum(typical_gaps(values), 3))[seen] / counts
    best = np.argsort(means + 1 / (2 * np.sqrt(counts)), kind="stable")[:8]
    shares, kinds = domain.to_unit(points[seen]), domain.space.categories
    gaps = shares - np.median(shares[best], axis=0)
    gaps[:, kinds] = (shares[:, kinds] != shares[best[0], kinds]) / 2
    distances = (gaps**2).sum(axis=1) / counts
    distances[best] = np.arange(-len(best), 0)
    order = seen[distances.argsort(kind="stable")]
    return np.isin(rows, order[sizes[order].cumsum() <= 2 * priors.MOST_POINTS])
