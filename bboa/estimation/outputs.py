"""From the runs to one output's estimates. Each kind of output has a class."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bboa.estimation import constants as tuned
from bboa.estimation.mean_model import MeanModel, Readings
from bboa.evidence.history import History
from bboa.models.priors import SMOOTH_LEVELS
from bboa.models.warping import HUGE


class Marginal(NamedTuple):
    """One output at M settings. Values are to be minimised, and NaN where a setting has no reading.

    Attributes:
        errors: The standard errors; NaN where they are not known.
        doubts: The part of them that the other settings do not share, so that it bears on their order.
        chances: That the true value is at most 0.
        suspect: Which values rest on one reading that is too good to believe.
    """

    values: np.ndarray
    errors: np.ndarray
    doubts: np.ndarray
    chances: np.ndarray
    suspect: np.ndarray


def chance_below(values: np.ndarray, errors: np.ndarray, freedom: float | np.ndarray) -> np.ndarray:
    """That the truth is at most 0, by Student's t. Where the error is unknown it is at best even."""
    from scipy.special import stdtr

    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        chances = stdtr(np.clip(freedom, 1, 1e6), -values / errors)
    return np.where(errors > 0, chances, (values <= 0) * np.where(errors == 0, 1, 0.5))


class Output:
    """An output that is read with noise, or exactly.

    A setting's own mean is joined with what its neighbours say, each by its precision. That takes out most of the
    luck of the setting that looks best.
    """

    def __init__(self, history: History, readings: Readings, model: Callable[[], MeanModel]) -> None:
        self._history, self.readings, self._model = history, readings, model

    @cached_property
    def model(self) -> MeanModel:
        return self._model()

    @cached_property
    def is_exact(self) -> bool:
        """Whether one run says all about a setting, as far as the runs show."""
        readings = self.readings
        return not self._history.noisy or readings.replicates.is_exact or readings.plane is not None

    @property
    def freedom(self) -> float:
        """The degrees of freedom of its errors. Distinct settings say something of the noise too."""
        replicates = self.readings.replicates
        return replicates.freedom + len(replicates.counts) / 4

    def estimate(self, rows: np.ndarray) -> Marginal:
        readings, history = self.readings, self._history
        # Of a row's pairs, that at its highest level is the last.
        pairs = readings.pair_rows.searchsorted(rows, side="right") - 1
        has = readings.pair_rows[pairs] == rows
        if history.space.fidelity:
            has &= readings.layout.slots[readings.pair_places[pairs]] == history.levels[rows]
        values, none = np.where(has, readings.replicates.means[pairs], np.nan), np.zeros(len(rows))
        if self.is_exact:
            return Marginal(values, none, none, 1.0 * (values <= 0), none > 0)
        errors, suspect = np.sqrt(readings.replicates.mean_variances(self._typical)[pairs]), none > 0
        if self._has_neighbours and has.any():
            values[has], errors[has], suspect[has] = self._shrunk(rows[has], pairs[has], errors[has])
        chances = chance_below(values, errors * self._doubt, self.freedom)
        return Marginal(values, errors, np.nan_to_num(errors), chances, suspect)

    @property
    def _doubt(self) -> float:
        space = self._history.space
        smooth = (np.subtract(space.upper, space.lower) >= SMOOTH_LEVELS).sum()
        return min(tuned.LIMIT_DOUBT + tuned.DOUBT_EACH * smooth, tuned.MOST_DOUBT) if self._has_neighbours else 1.0

    @cached_property
    def _has_neighbours(self) -> bool:
        """Whether the settings are enough for a model. Without any repeat, it must also tell the noise."""
        readings = self.readings
        knows_noise = readings.by_slot or not math.isnan(readings.replicates.typical)
        return len(np.unique(readings.pair_rows)) >= tuned.LEAST_NEIGHBOURS * (1 if knows_noise else 2)

    @cached_property
    def _typical(self) -> float:
        """The variance of one run. Until there are enough repeats, the model's noise has a say in it."""
        replicates = self.readings.replicates
        if not self._has_neighbours or replicates.freedom > 4 * tuned.LEAST_RUNS:
            return replicates.typical
        model = self.model
        middle = np.quantile(model.training.scores, 0.25)
        low, high = model.values(middle + math.sqrt(model.noise) * np.array([-0.5, 0.5]))
        modelled, own, freedom = float(high - low) ** 2, replicates.typical, replicates.freedom
        if math.isnan(own):
            return modelled
        if not freedom:
            return own
        # What the model cannot fit may be ruggedness, so it counts only as far as the repeats allow.
        modelled = min(modelled, own * (1 + 20 / freedom**2))
        return (freedom * own + tuned.LEAST_RUNS * modelled) / (freedom + tuned.LEAST_RUNS)

    def _shrunk(self, rows: np.ndarray, pairs: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, ...]:
        readings, model, layout = self.readings, self.model, self.readings.layout
        places, means = readings.pair_places[pairs], readings.replicates.means[pairs]
        levels, scales = (layout.levels[places], layout.scales[places]) if readings.by_slot else (0.0, 1.0)

        def scored(values: np.ndarray) -> np.ndarray:
            return model.warp.forward((layout.scaled(values) - levels) / scales)[0]

        def valued(scores: np.ndarray) -> np.ndarray:
            return layout.unscaled(levels + scales * model.warp.inverse(scores))

        own = scored(means)
        noise = np.minimum(scored(means + errors) - own, 1e100) ** 2
        prior, spread = model.left_out(self._history.points[rows], rows, layout.slots[places])
        spread = spread + model.ruggedness
        surprise = (prior - own) / np.sqrt(spread + noise)
        single = readings.replicates.counts[pairs] == 1
        spread = np.where(single, spread, np.maximum(spread, ((prior - own) / tuned.SURPRISE) ** 2 - noise))
        pull = noise / (noise + spread)
        scores, deviations = own + pull * (prior - own), np.sqrt(noise * (1 - pull))
        values = means + valued(scores) - valued(own)
        errors = np.where(noise > 1e-20, (valued(scores + deviations) - valued(scores - deviations)) / 2, errors)
        return values, errors, single & (noise > 0) & ((surprise > tuned.SURPRISE) | readings.has_freaks)

    def chances_at(self, points: np.ndarray, room: float = 0.0) -> np.ndarray:
        """That the true value is at most 0, at any lattice points."""
        from scipy.special import ndtr

        posterior = self.model.means(points)
        edge = self.edge - room * math.sqrt(self.model.noise)
        return ndtr((edge - posterior.mean) / np.sqrt(posterior.variance + self.model.ruggedness))

    @cached_property
    def edge(self) -> float:
        """The model's score at which a limit is just kept."""
        model = self.model
        origin = model.layout.overall(np.zeros(1)) if model.training.shares is not None else np.zeros(1)
        return float(model.warp.forward(self._largest_kept - origin)[0][0])

    @property
    def _largest_kept(self) -> float:
        return 0.0


class OverCases(Output):
    """The summary of an output over `Cases`.

    The model imputes the cases that only other settings have had. The rest are taken to be like those K of C, with
    the error s · sqrt((1 - K/C) / K) of a sample; s is widened as Student's t would, since K is often small.
    """

    @cached_property
    def is_exact(self) -> bool:
        return not self.readings.by_slot

    def estimate(self, rows: np.ndarray) -> Marginal:
        history, layout = self._history, self.readings.layout
        table, tries = layout.tabulate(rows, layout.sample.values)
        ended = layout.tabulate(rows, 1.0 * ~layout.sample.censored)[0] > 0
        has, none = tries.any(axis=1), np.zeros(len(rows))
        if self.is_exact:
            errors = none + (0.0 if self._seen_enough(len(layout.slots)) else np.nan)
            values = np.where(has, table[np.arange(len(rows)), tries.argmax(axis=1)], np.nan)
            return Marginal(values, errors, none, chance_below(values, errors, 1), none > 0)
        known = layout.linked | (tries > 0)
        known[~has] = True
        counts, posterior = known.sum(axis=1), self.model.means(history.points[rows], rows)
        table, variances = self._imputed(rows, table, known & ~ended, tries > 0, counts)
        values = layout.summarise(table, known)
        variances += self._sampling(table, known, values) + self._repeating(rows, tries, counts)
        # The cases to come do not share a setting's luck in those that it has had.
        own = ended.sum(axis=1)
        weights = np.maximum(counts / history.case_count, own / (own + tuned.OWN_CASES))
        if layout.summary != "worst" and self._has_neighbours:
            values = np.where(
                weights < 1, values + (1 - weights) * (self.model.values(posterior.mean) - values), values
            )
        if len(layout.slots) >= tuned.LEAST_NEIGHBOURS:  # where no case is shared, only the model knows their scatter
            variances = np.where(counts > 1, variances, self._widths(posterior.mean, posterior.variance) ** 2)
        variances[(variances == 0) & (~self._seen_enough(counts) | (known & ~ended).any(axis=1))] = np.nan
        doubts = self._widths(posterior.mean, posterior.variance - posterior.variance.min()) * (variances != 0)
        values, errors = np.where(has, values, np.nan), np.sqrt(variances)
        # The errors are widened already.
        chances = chance_below(values, errors, 2 * np.maximum(counts, len(layout.slots)))
        return Marginal(values, errors, doubts, chances, none > 0)

    def _seen_enough(self, counts: np.ndarray | int) -> np.ndarray:
        """For an error of 0 to be believed. Seeds are alike, whereas any entry of a list may be unlike the others."""
        total = self._history.case_count
        return np.asarray(counts) >= (tuned.LEAST_RUNS if math.isinf(total) else min(total, tuned.CONVINCING))

    def _widths(self, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        deviation = np.sqrt(variance)
        return (self.model.values(mean + deviation) - self.model.values(mean - deviation)) / 2

    def _imputed(
        self, rows: np.ndarray, table: np.ndarray, missing: np.ndarray, had: np.ndarray, counts: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The table with its missing values filled in, and the variance which that adds to the summary."""
        if not missing.any():
            return table, np.zeros(len(rows))
        model, layout, known = self.model, self.readings.layout, missing | had
        weights = missing * layout.weights
        shares = np.pad(weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300), ((0, 0), (0, 1)))
        posterior = model.process.predict(model.averages_at(self._history.points[rows], shares, rows))
        effect, low, high = model.warp.inverse(posterior.mean + np.outer([0, -2, 2], np.sqrt(posterior.variance)))
        if not self._has_neighbours:
            own = layout.setting_effects(len(self._history.rows))[rows]
            effect = np.where(np.isnan(own), effect, own)
        if layout.logarithmic and layout.summary == "mean":  # the mean of a log-normal time is above its median
            single = model.warp.inverse(posterior.mean + np.sqrt(posterior.variance + model.noise)) - effect
            effect, low, high = (own + np.minimum(single**2 / 2, 1) for own in (effect, low, high))

        def filled(effects: np.ndarray) -> np.ndarray:
            imputed = layout.unscaled(layout.levels + layout.scales * effects)
            return np.where(missing, np.where(had, np.maximum(imputed, table), imputed), table)

        lowest, highest = (layout.summarise(filled(own[:, None]), known) for own in (low, high))
        variances = ((highest - lowest) / 4 * tuned.IMPUTATION_DOUBT) ** 2
        # A case on which the others were alike may yet surprise, as by Laplace's rule of succession.
        usual = np.nanmedian(abs(layout.effects - np.nanmin(layout.effects)))
        surprises = layout.unscaled(layout.levels + usual / (np.bincount(layout.places) + 2)) - layout.unscaled(
            layout.levels
        )
        variances += np.square(missing * (layout.scales == 0) * surprises / counts[:, None]).sum(axis=1)
        # A case that only poorer settings have had may gain half as much again as the others did, or half less.
        least = np.full(len(layout.slots), np.inf)
        np.minimum.at(least, layout.places, np.nan_to_num(layout.effects))
        table, poorer = filled(effect[:, None]), filled(np.maximum(least, effect[:, None]))
        return table, variances + np.square((poorer - table) / 2 / counts[:, None]).sum(axis=1)

    def _sampling(self, table: np.ndarray, known: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The variance that comes of the cases which no setting has had."""
        layout, total, counts = self.readings.layout, self._history.case_count, known.sum(axis=1)
        if layout.summary == "geometric":
            table = values[:, None] * layout.scaled(table)
        gaps = table - table[np.arange(len(table)), known.argmax(axis=1)][:, None]
        gaps = (gaps - (gaps * known).sum(axis=1, keepdims=True) / counts[:, None]) * known
        with np.errstate(divide="ignore", invalid="ignore"):
            spreads = (gaps**2).sum(axis=1) / (counts - 1) * (1 + 3 / (counts - 1))
        shares = 1 if layout.summary == "worst" else 1 / counts
        return np.where(counts < total, spreads * (1 - counts / total) * shares, 0.0)

    def _repeating(self, rows: np.ndarray, tries: np.ndarray, counts: np.ndarray) -> np.ndarray | float:
        """The variance that comes of the noise in each run. Among endless cases their scatter holds it already."""
        readings, replicates, typical = self.readings, self.readings.replicates, self.readings.replicates.typical
        if math.isnan(typical) and self._history.noisy:
            typical = float(self._widths(self.model.training.scores.min(), np.array(self.model.noise))) ** 2
        elif not self._history.noisy:
            if np.isnan(readings.sample.variances).all():
                return 0.0
            typical = 0.0
        by_row = np.bincount(readings.pair_rows, replicates.mean_variances(typical), len(self._history.rows))[rows]
        if readings.layout.summary == "worst":
            return by_row / np.maximum((tries > 0).sum(axis=1), 1)
        return by_row / counts / self._history.case_count


def is_violation(values: np.ndarray) -> bool:
    """Whether the readings that keep a constraint are all 0, or all the same small tolerance."""
    kept = values[values <= 0]
    return len(kept) > 0 and (kept == kept[0]).all() and (kept[0] == 0 or (len(kept) > 1 and kept[0] > -tuned.RAREST))


class Violation(Output):
    """A constraint that no reading keeps with room to spare, such as max(0, wait - 20). One excess breaks it."""

    def estimate(self, rows: np.ndarray) -> Marginal:
        sample, size = self.readings.sample, len(self._history.rows)
        counts = np.bincount(sample.rows, minlength=size)[rows]
        with np.errstate(invalid="ignore"):
            values = np.bincount(sample.rows, sample.values, size)[rows] / counts
        varies = self.readings.by_slot if self._history.space.cases else not self.readings.replicates.is_exact
        whole = (counts >= self._history.case_count) & (not self._history.noisy)
        # By Laplace's rule of succession, that the next run keeps it too.
        chances = (values <= 0) * np.where(
            whole | (not varies) | (sample.values <= 0).all(), 1, (counts + 1) / (counts + 2)
        )
        none = np.zeros(len(rows))
        return Marginal(values, none + (np.nan if varies else 0), none, chances, none > 0)

    @property
    def _largest_kept(self) -> float:
        """The model's values are never below 0, so it goes by half of the least excess."""
        values = self.readings.sample.values
        return float(values[values > 0].min(initial=HUGE)) / 2
