"""The Gaussian process of one output's mean. Its means and variances are of scores: effects that have been warped."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bboa.estimation import constants as tuned
from bboa.estimation.pools import Pools
from bboa.estimation.replicates import Replicates
from bboa.evidence.history import History
from bboa.evidence.layout import Layout
from bboa.models import priors
from bboa.models.ard import fit_hyperparameters
from bboa.models.columns import Columns
from bboa.models.features import Features
from bboa.models.gp import GaussianProcess, Hyperparameters, Inputs, Posterior
from bboa.models.plane import Plane
from bboa.models.warping import HUGE, Warp, slack
from bboa.space.feasible import FeasibleSet

TOP_SHARE = 0.3  # of a low level's departure from the smooth mean, which even the highest level has


class Readings:
    """One output's runs after `count` of them, with what their repeats say.

    Attributes:
        sample, effects, places: Those of the layout, but for the readings that are not believed.
        pairs: (N,) a number for each combination of a setting and a slot.
        replicates: By pair, on the layout's scale.
        plane: What gives the output exactly, if it is that simple.
        has_freaks: Whether some reading is not believed.
        by_slot: Whether the output has been seen to depend on the case or the level, or not been seen not to.
    """

    def __init__(self, domain: FeasibleSet, history: History, column: int, count: int) -> None:
        self.layout: Layout = history.layout(column, count)
        layout, sample = self.layout, self.layout.sample
        self.sample, self.effects, self.places = sample, layout.effects, layout.places
        self._group()
        self.is_objective = column < len(history.objectives)
        freaks = self.replicates.freaks() if self.is_objective else np.zeros(0, bool)
        self.has_freaks = bool(freaks.any())
        if self.has_freaks:
            self.sample, self.effects, self.places = sample.among(~freaks), self.effects[~freaks], self.places[~freaks]
            self._group()
        self.by_slot = bool(history.space.fidelity or (history.space.cases and not self._ignores_cases()))
        self.plane = None
        if not (self.by_slot or self.replicates.typical > 0):
            rows, firsts = np.unique(self.sample.rows[-2 * priors.MOST_POINTS :], return_index=True)
            plane = Plane(domain)
            if plane.fits(history.points[rows], self.sample.values[-2 * priors.MOST_POINTS :][firsts]):
                self.plane = plane

    def _group(self) -> None:
        sample = self.sample
        keys, self.pairs = np.unique(sample.rows * len(self.layout.slots) + self.places, return_inverse=True)
        self.pair_rows, self.pair_places = np.divmod(keys, len(self.layout.slots))
        self.replicates = Replicates(self.pairs, sample.values, sample.variances)

    def _ignores_cases(self) -> bool:
        sample = self.sample
        some = np.zeros(sample.rows.max() + 1)
        some[sample.rows] = sample.values
        compared = len(self.pair_rows) > len(np.unique(self.pair_rows))
        return compared and (sample.values == some[sample.rows]).all() and not (sample.variances > 0).any()


class Training:
    """Readings as a bounded number of observations, each of which is an average.

    Attributes:
        labels: For each observation, its row, or that of its pool. Beyond all those are results outside the space.
        counts: How many runs each one averages.
        shares: (N, C) of each case, or each step of fidelity, in each observation; None if they do not matter.
    """

    def __init__(self, history: History, readings: Readings, pools: Pools, outside: np.ndarray | None = None) -> None:
        self._history, self.readings, layout = history, readings, readings.layout
        telling = ~np.isnan(readings.effects)
        self._rows, places, effects = readings.sample.rows[telling], readings.places[telling], readings.effects[telling]
        self._pairs, self._censored = readings.pairs[telling], readings.sample.censored[telling]
        labels, scales = pools.labels[self._rows], layout.scales[places]
        if not readings.by_slot:
            effects, scales = effects * scales + layout.levels[places], np.ones(len(places))
        self._groups = self._grouped(labels, places, pools)
        first = np.unique(self._groups, return_index=True)[1]
        self.labels, self.counts = labels[first], np.bincount(self._groups)
        self._weights = scales / np.bincount(self._groups, scales)[self._groups]
        self.is_pooled = self.labels >= len(pools.labels)
        self.points, means = self.average(history.points), np.bincount(self._groups, self._weights * effects)
        self.shares = self._shares(places) if readings.by_slot else None
        self._outside = 0 if outside is None else len(outside)
        if outside is not None and self._outside:
            beyond = len(pools.labels) + tuned.POOLS + np.arange(len(outside))
            self.labels, self.counts = np.r_[self.labels, beyond], np.r_[self.counts, np.ones(len(outside), int)]
            self.points = np.vstack([self.points, history.outside.points[-len(outside) :]])
            means = np.r_[means, np.clip(outside, -HUGE, HUGE)]
        # Runs are averaged before they are warped, so that many of them converge on the mean itself. A scale that
        # bent within the noise would flatter every mean.
        values, deviation = np.r_[means, effects], self._deviation(effects)
        unit = np.median(values[values > values.min()] - values.min()) if np.ptp(values) else 1.0
        self.warp = Warp(values, float(np.clip(tuned.STRAIGHT * deviation / unit, 2 * priors.KNEE, HUGE)))
        tame = np.sort(means)[len(means) // 4] + tuned.TAME * deviation
        self._tame = float(self.warp.forward(np.array(tame))[0])
        self.scores, self._run_scores = np.split(self.warp.scores, [len(means)])

    def _deviation(self, effects: np.ndarray) -> float:
        """Of one setting's effects at one level; 0 while there are too few to tell."""
        return math.sqrt(np.nan_to_num(self._scatter(effects)))

    def _grouped(self, labels: np.ndarray, places: np.ndarray, pools: Pools) -> np.ndarray:
        """A setting's runs in its first cases stand alone, and its later ones are averaged. Levels never are."""
        readings = self.readings
        if not readings.by_slot:
            parts = np.zeros(len(labels), int)
        elif self._history.space.fidelity:
            parts = places
        else:
            _, first, pairs = np.unique(self._pairs, return_index=True, return_inverse=True)
            order = np.lexsort((first, self._rows[first]))
            ordinals = np.empty(len(first), int)
            ordinals[order] = np.arange(len(first)) - self._rows[first][order].searchsorted(self._rows[first][order])
            parts = np.minimum(ordinals[pairs], pools.separate) * (labels == self._rows)
        return np.unique(labels * (parts.max() + 1) + parts, return_inverse=True)[1]

    def _shares(self, places: np.ndarray) -> np.ndarray:
        slots = self.readings.layout.slots
        shares = np.bincount(
            self._groups * (len(slots) + 1) + places, self._weights, len(self.labels) * (len(slots) + 1)
        )
        shares = shares.reshape(len(self.labels), -1)
        return shares[:, :-1] @ steps(self._history, slots) if self._history.space.fidelity else shares

    def average(self, by_row: np.ndarray) -> np.ndarray:
        """For each observation in the space, the mean of some columns that every row has."""
        from scipy.sparse import csr_array

        if not self.is_pooled.any():
            return by_row[self.labels[: len(self.is_pooled)]]
        return csr_array((self._weights, (self._groups, self._rows)), (len(self.is_pooled), len(by_row))) @ by_row

    @property
    def censored(self) -> np.ndarray:
        """Which observations are single runs that were censored."""
        return np.r_[np.bincount(self._groups, self._censored), np.zeros(self._outside)] == self.counts

    def inputs(self, fit: Fit) -> Inputs:
        """A wild value has a variance of its own, or else it would pass all other differences off as noise."""
        by_row, replicates = fit.featured(self._history), self.readings.replicates
        features = self.average(by_row)
        wild = np.maximum(self.scores - max(self._tame, 1), 0)
        slacks = 1e-8 + slack(self.scores) * (self.scores > self._tame) + priors.ROUGH * wild**2
        if self.is_pooled.any():  # a pool's mean is not quite the value at its middle
            weights = fit.features.prior.medians.weights
            widths = np.maximum(self.average(by_row**2 @ weights) - features**2 @ weights, 0)
            slacks[: len(widths)] += widths**2 / 4 + priors.ROUGH * widths / self.counts[: len(widths)]
        noise = 1 / self.counts
        if replicates.typical > 0:
            own = replicates.mean_variances(replicates.typical) * replicates.counts / replicates.typical
            noise[: len(features)] = np.bincount(self._groups, self._weights**2 * np.clip(own, 1e-2, 1e4)[self._pairs])
        if self._history.space.fidelity and replicates.typical > 0:
            slacks += noise * np.nan_to_num(self.replicate_variance)
        if self._outside:
            features = np.vstack([features, fit.features(self.points[-self._outside :])])
        return Inputs(features, noise, slacks, self.shares, self.labels)

    @cached_property
    def replicate_variance(self) -> float:
        """Of the scores of one setting's runs at one level; NaN while there are too few to tell."""
        return self._scatter(self._run_scores)

    def _scatter(self, values: np.ndarray) -> float:
        by_case = self.shares is not None and self._history.space.cases
        groups = np.unique(self._rows if by_case else self._pairs, return_inverse=True)[1]
        residuals = values - (np.bincount(groups, values) / np.bincount(groups))[groups]
        fitted = len(self.readings.layout.slots) - 1 if by_case else 0
        freedom = len(groups) - groups.max() - 1 - fitted
        return float(residuals @ residuals / freedom) if freedom > 1 else math.nan


def steps(history: History, levels: np.ndarray) -> np.ndarray:
    """Shares for levels of fidelity. Each step down from the highest adds a departure, as in a random walk."""
    count = int(history.space.slot_count)
    below = (levels[:, None] <= np.arange(count - 1)) / math.sqrt(max(count - 1, 1))
    return np.column_stack([below, np.full(len(levels), TOP_SHARE)])


class Fit:
    """The features and the hyperparameters that the first `count` runs give."""

    def __init__(self, domain: FeasibleSet, columns: Columns, history: History, training: Training, count: int) -> None:
        self.count = count
        known = history.points[np.unique(training.readings.sample.rows)]
        self.features = features = Features(domain, columns, known, of_mean=True)
        if not training.readings.is_objective:
            kernel, additive = features.prior.kernel, tuned.ADDITIVE * len(columns.smooth) / len(columns.counts)
            features.prior = features.prior._replace(kernel=kernel._replace(linear=max(kernel.linear, additive)))
        self._featured = np.empty((0, len(features.prior.groups)))
        medians = features.prior.medians._replace(deviation=priors.CASE_VARIANCE, offset=priors.CASE_VARIANCE)
        prior = features.prior._replace(medians=medians, variance_spread=2, steps=2 * priors.STEPS)
        self.hyperparameters: Hyperparameters = fit_hyperparameters(prior, training.inputs(self), training.scores)

    def featured(self, history: History) -> np.ndarray:
        """The features of every row."""
        if len(self._featured) < len(history.rows):
            self._featured = np.vstack([self._featured, self.features(history.points[len(self._featured) :])])
        return self._featured


class Belief(NamedTuple):
    mean: np.ndarray
    variance: np.ndarray


class MeanModel:
    """The posterior given all runs.

    Attributes:
        noise: The variance of one run that nothing else explains.
    """

    def __init__(self, history: History, training: Training, fit: Fit) -> None:
        self._history, self._fit, self.features, self.training = history, fit, fit.features, training
        self.layout, self.warp = training.readings.layout, training.warp
        self._inputs = training.inputs(fit)
        self.process = GaussianProcess(fit.features.prior.kernel, fit.hyperparameters, self._inputs)
        self.process.fit(training.scores)
        self.noise = self.process.height * fit.hyperparameters.noise

    @property
    def ruggedness(self) -> float:
        """The part of `noise` that repeats clearly do not show, so that it is the settings' own."""
        repeats, freedom = self.training.replicate_variance, self.training.readings.replicates.freedom
        if self.training.shares is not None or math.isnan(repeats):
            return 0.0
        return max(self.noise - repeats * (1 + tuned.RUGGED / math.sqrt(max(freedom, 1))), 0)

    def left_out(self, points: np.ndarray, rows: np.ndarray, levels: np.ndarray) -> Belief:
        """What the other runs say of each row at a level (Rasmussen and Williams, equation 5.12). Not under `Cases`."""
        training, precision = self.training, self.process.precision
        posterior = self.process.predict(self.runs_at(points, levels))
        mean, variance = posterior.mean, posterior.variance.copy()
        # Of a row's observations, that at its highest level is the last.
        last = training.labels.searchsorted(rows, side="right") - 1
        alone = training.labels[last] == rows
        own, diagonal = last[alone], np.maximum(precision.diagonal()[last[alone]], 1e-12)
        white = self._fit.hyperparameters.noise * self._inputs.noise[own] if training.shares is None else 0.0
        mean[alone] = training.scores[own] - precision[own] @ training.scores / diagonal
        variance[alone] = self.process.height * np.maximum(1 / diagonal - white, 0.01 / diagonal)
        return Belief(mean, variance)

    def values(self, scores: np.ndarray) -> np.ndarray:
        """In the output's units, for settings that have these scores in every slot."""
        effects = self.warp.inverse(scores)
        return self.layout.overall(effects) if self.training.shares is not None else self.layout.unscaled(effects)

    def means(self, points: np.ndarray, rows: np.ndarray | None = None) -> Posterior:
        return self.process.predict(self.means_at(points, rows))

    def means_at(self, points: np.ndarray, rows: np.ndarray | None = None) -> Inputs:
        """The inputs for what counts at lattice points. The cases that have not been run share the last column."""
        history = self._history
        if self.training.shares is None or history.space.fidelity:
            return self.runs_at(points, np.full(len(points), history.space.slot_count - 1))
        total, count = history.case_count, len(self.layout.slots)
        unseen = math.sqrt(1 / total - count / total**2) if count < total else 0.0
        rows = np.full(len(points), -1) if history.noisy else rows
        return self.averages_at(points, np.tile(np.r_[self.layout.weights / total, unseen], (len(points), 1)), rows)

    def runs_at(self, points: np.ndarray, slots: np.ndarray) -> Inputs:
        """The inputs for single runs, with the index of each one's case or level."""
        if self.training.shares is None:
            return Inputs(self.features(points))
        if self._history.space.fidelity:
            return self.averages_at(points, steps(self._history, slots))
        known = self.layout.slots
        places = np.where(np.isin(slots, known), known.searchsorted(slots), len(known))
        return self.averages_at(points, (places[:, None] == np.arange(len(known) + 1)).astype(float))

    def averages_at(self, points: np.ndarray, shares: np.ndarray, rows: np.ndarray | None = None) -> Inputs:
        """The inputs for averages, with shares like the training's."""
        if rows is None:
            rows = np.array([self._history.rows.get(point, -1) for point in map(tuple, points.astype(int).tolist())])
        return Inputs(self.features(points), shares=shares, settings=rows)

    def with_pending(self) -> GaussianProcess:
        """The process, to which the latest pending runs have lowered the uncertainty."""
        requests = [request.config for request in self._history.requests() if request.config.point]
        requests = requests[-priors.MOST_PENDING :]
        if not requests:
            return self.process
        points, known = np.array([config.point for config in requests], float), self._inputs
        more = self.runs_at(points, np.array([config.context.slot for config in requests]))
        slacks = np.r_[known.slack, np.full(len(points), self._fit.hyperparameters.noise / 2 + 1e-6)]
        inputs = Inputs(np.vstack([known.features, more.features]), np.r_[known.noise, np.ones(len(points))], slacks)
        if known.shares is not None and more.shares is not None:
            settings = np.r_[known.settings, more.settings]
            inputs = inputs._replace(shares=np.vstack([known.shares, more.shares]), settings=settings)
        process = GaussianProcess(self._fit.features.prior.kernel, self._fit.hyperparameters, inputs, len(points))
        return process.fit(self.training.scores)
