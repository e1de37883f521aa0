"""One output's runs, with the effects of their cases or levels told apart from those of their settings."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from bboa.evidence.pooling import OVERRUN
from bboa.evidence.runs import Runs, Sample
from bboa.models.case_effects import CaseEffects
from bboa.space import Space

REFIT_BITS = 8  # the slots' effects are fitted anew when so many leading bits of the number of runs change
SHORTEST = 1e-2  # of the typical time: what is shorter is as good as none


class Layout:
    """scaled(value) = level[slot] + scale[slot] · effect, where a slot is a case or a level of fidelity.

    The scale is logarithmic for run times and for a geometric mean, and otherwise that of the values.

    Args:
        sign: What turned the values into ones to minimise; None unless they are an objective's.
        fitted: An earlier layout of the same output, whose effects will do.

    Attributes:
        floor: On a logarithmic scale, smaller values count as this one.
        slots: (K,) those that have been run, in ascending order.
        places: (N,) the position of each run's slot among them.
        levels, scales: (K,) A case in which all settings give about the same value has the scale 0.
        linked: (K,) which of them share a setting with another. The others count as average ones.
        effects: (N,) of each run; NaN where the scale is 0.
    """

    def __init__(self, space: Space, sample: Sample, sign: float | None, fitted: Layout | None = None) -> None:
        self._space, self.sample, self._sign = space, sample, sign or 1.0
        self.summary = space.cases.summary if space.cases and sign else "mean"
        self.logarithmic = bool(sign and (space.cap or self.summary == "geometric"))
        self.floor: float = fitted.floor if fitted else _floor(sample.values) if space.cap else 5e-324
        self.slots, self.places = np.unique(sample.slots, return_inverse=True)
        values = self.scaled(self._guessed)
        if fitted:
            self.fit: CaseEffects = fitted.fit
        elif space.fidelity:  # a low level may add to the values, or multiply them
            fits = (CaseEffects(sample.rows, sample.slots, values, scaled, False) for scaled in (False, True))
            self.fit = min(fits, key=lambda fit: fit.misfit)
        else:
            sifted = bool(sign and space.cases)
            self.fit = CaseEffects(sample.rows, sample.slots, values, sifted and not self.logarithmic, sifted)
        self._take_effects(self.fit, values)

    def _take_effects(self, fit: CaseEffects, values: np.ndarray) -> None:
        rows, places, count = self.sample.rows, self.places, len(self.slots)
        self.linked = np.isin(self.slots, fit.cases)
        self.levels, self.scales = (
            np.full(count, fit.levels[fit.scales > 0].mean() if len(fit.cases) else 0.0),
            np.ones(count),
        )
        own = fit.cases.searchsorted(self.slots[self.linked])
        self.levels[self.linked], self.scales[self.linked] = fit.levels[own], fit.scales[own]
        if self.linked.any() and not self.linked.all():  # a slot that the fit lacks goes by the settings that it knows
            known = self.linked[places]
            totals = np.bincount(rows, known * self.scales[places])
            effects = np.bincount(
                rows, known * (self.scales[places] > 0) * (values - self.levels[places])
            ) / np.maximum(totals, 1e-300)
            joins = ~known & (totals[rows] > 0)
            counts = np.bincount(places, joins, count)
            sums = np.bincount(places, joins * (values - effects[rows]), count)
            self.levels = np.where(counts > 0, sums / np.maximum(counts, 1), self.levels)
            self.linked |= counts > 0
        self.effects = (values - self.levels[places]) / np.where(self.scales > 0, self.scales, np.nan)[places]

    def scaled(self, values: np.ndarray) -> np.ndarray:
        return self._sign * np.log(np.maximum(self._sign * values, self.floor)) if self.logarithmic else values

    def unscaled(self, scaled: np.ndarray) -> np.ndarray:
        return self._sign * np.exp(np.minimum(self._sign * scaled, 300)) if self.logarithmic else scaled

    @cached_property
    def _guessed(self) -> np.ndarray:
        """The values, with a guess for the censored ones. Where no run has ended, a shorter cap is no sign of speed."""
        sample = self.sample
        if not sample.censored.any():
            return sample.values
        longest = np.zeros(len(self.slots))
        np.maximum.at(longest, self.places, sample.values)
        bounds = np.where(self.finished[self.places], sample.values, longest[self.places])
        return np.where(sample.censored, OVERRUN * bounds, sample.values)

    @cached_property
    def finished(self) -> np.ndarray:
        """(K,) in which slots some run was not censored."""
        return np.bincount(self.places, ~self.sample.censored) > 0

    @cached_property
    def weights(self) -> np.ndarray:
        """(K,) how far the effect in each case moves the summary. They average 1."""
        weights = self.scales
        if self.summary == "worst":
            good = np.sort(self.effects[~np.isnan(self.effects)])
            reach = (good[len(good) // 2] - good[0] or 1.0) / 2
            gaps = np.minimum(self.levels.max() - self.levels, 30 * reach)
            weights = weights * np.exp(-gaps / reach)
        elif self.logarithmic and self.summary == "mean":
            weights = weights * np.exp(np.maximum(self.levels - self.levels.max(), -30))
        return weights / weights.mean()

    def overall(self, effects: np.ndarray) -> np.ndarray:
        """The value of settings that have these effects in every slot: the summary, or that at the highest level."""
        levels, scales = self.levels, self.scales
        if self._space.fidelity or self.summary == "worst":
            which = -1 if self._space.fidelity else levels.argmax()
            return self.unscaled(levels[which] + scales[which] * effects)
        if self.logarithmic and self.summary == "mean":
            sizes = self.unscaled(levels) / len(levels)
            return sizes[scales == 0].sum() + sizes[scales > 0].sum() * self.unscaled(effects)
        return self.unscaled(levels.mean() + scales.mean() * effects)

    def summarise(self, table: np.ndarray, known: np.ndarray) -> np.ndarray:
        """The summary of each row of (M, K) values, over the cases that are `known` to it."""
        if self.summary == "worst":
            return np.where(known, table, -np.inf).max(axis=1)
        values = self.scaled(table) if self.summary == "geometric" else table
        scale = 2.0 ** -table.shape[1].bit_length()  # so that a mean of whole numbers is exact
        found = np.where(known, scale * values, 0).sum(axis=1) / known.sum(axis=1) / scale
        return self.unscaled(found) if self.summary == "geometric" else found

    def tabulate(self, rows: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For M rows and the K slots: the mean of some value of each run, and how many runs there are."""
        positions = np.full(max(self.sample.rows.max(), rows.max(initial=0)) + 1, -1)
        positions[rows] = np.arange(len(rows))
        own, shape = positions[self.sample.rows] >= 0, (len(rows), len(self.slots))
        cells = positions[self.sample.rows[own]] * shape[1] + self.places[own]
        tries = np.bincount(cells, minlength=shape[0] * shape[1]).reshape(shape)
        return np.bincount(cells, values[own], tries.size).reshape(shape) / np.maximum(tries, 1), tries

    def lower_bounds(self, rows: np.ndarray) -> np.ndarray:
        """Of the summaries of run times: what the rows have taken so far, censored or not."""
        times = self.tabulate(rows, self.sample.values)[0]
        return self.summarise(times, np.ones(times.shape, bool))

    def setting_effects(self, count: int) -> np.ndarray:
        """For `count` rows, the effect by the ratio estimator, or that at its highest level; NaN if it has no run."""
        rows, weights = self.sample.rows, self.weights[self.places]
        if self._space.fidelity:
            highest = np.zeros(count, int)
            np.maximum.at(highest, rows, self.places)
            weights = 1.0 * (self.places == highest[rows])
        with np.errstate(invalid="ignore"):
            return np.bincount(rows, weights * np.nan_to_num(self.effects), count) / np.bincount(rows, weights, count)

    def summaries(self, count: int) -> np.ndarray:
        """For `count` rows, a quick figure that needs no model; NaN where the plain mean of its runs is as good."""
        sample, slots = self.sample, len(self.slots)
        if not len(sample.rows):
            return np.full(count, np.nan)
        found = self.overall(self.setting_effects(count))
        if self._space.fidelity:
            found[sample.rows[self.places == slots - 1]] = np.nan
            return found
        had = np.bincount(np.unique(sample.rows * slots + self.places) // slots, minlength=count)
        found[(had > 0) & np.isnan(found)] = self.overall(np.nanmedian(self.effects))  # it has had only flat cases
        whole = np.flatnonzero(had == slots)
        found[whole] = np.nan
        if self.summary != "mean" and len(whole):
            table, tries = self.tabulate(whole, self._guessed)
            found[whole] = self.summarise(table, tries > 0)
        return found


class Layouts:
    """Keeps the latest few, which follow from the runs alone."""

    def __init__(self, space: Space, runs: Runs, signs: Sequence[float]) -> None:
        self._space, self._runs, self._signs = space, runs, signs
        self._kept: dict[int, dict[int, Layout]] = {}

    def of(self, column: int, count: int) -> Layout:
        kept = self._kept.setdefault(column, {})
        layout = kept.pop(count, None)
        if layout is None:
            dropped = max(count.bit_length() - REFIT_BITS, 0)
            start = count >> dropped << dropped
            fitted = self.of(column, start) if start < count else None
            sign = self._signs[column] if column < len(self._signs) else None
            layout = Layout(self._space, self._runs.sample(column, count), sign, fitted)
        kept[count] = layout
        if len(kept) > 4:
            del kept[next(iter(kept))]
        return layout


def _floor(times: np.ndarray) -> float:
    return SHORTEST * float(np.median(times[times > 0])) if (times > 0).any() else 1.0
