"""Tells the cases' effects from the settings': y = level[case] + scale[case] · effect[setting] + residual."""

from __future__ import annotations

import numpy as np

from bboa.models import priors
from bboa.models.warping import HUGE, typical_gaps

ITERATIONS = 20  # of the proportional fitting of the cases' sizes
MOST_SETTINGS, MOST_CASES = 300, 400  # of the dense table: those with the most runs


class CaseEffects:
    """A two-way layout, fitted by weighted least squares to the settings that have had more than one case.

    Good settings weigh most, since they are the ones to compare.

    Args:
        settings, cases: (N,) numbers from 0, for each run.
        scaled: Whether cases may differ in size, as well as in level.
        sifted: Whether a case on which the settings hardly differ is left out, with the scale 0, and how they do differ
            corrects the scales. That needs settings which were not chosen for the case by their results.

    Attributes:
        cases: (C,) those that share a setting with another, in ascending order.
        levels, scales: (C,) The scales average 1, and the effect of a typical good setting is 0.
        misfit: The sum of the residuals' sizes.
    """

    def __init__(self, settings: np.ndarray, cases: np.ndarray, values: np.ndarray, scaled: bool, sifted: bool) -> None:
        self._scaled, self._sifted, self.misfit = scaled, sifted, 0.0
        self.cases, self.levels, self.scales = np.empty(0, int), np.empty(0), np.empty(0)
        kept = _commonest(cases, MOST_CASES)
        kept[kept] = _commonest(settings[kept], MOST_SETTINGS)
        settings, cases, values = settings[kept], cases[kept], values[kept]
        lone = np.zeros(settings.max(initial=0) + 1, int)
        lone[settings] = cases
        shared = np.bincount(settings, cases != lone[settings])[settings] > 0
        if shared.any():
            self._fit(np.unique(settings[shared], return_inverse=True)[1], cases[shared], values[shared])

    def _fit(self, settings: np.ndarray, cases: np.ndarray, values: np.ndarray) -> None:
        self.cases, cases = np.unique(cases, return_inverse=True)
        shape = settings.max() + 1, len(self.cases)
        counts, totals = (
            np.bincount(settings * shape[1] + cases, own, shape[0] * shape[1]).reshape(shape) for own in (None, values)
        )
        had, table = counts > 0, totals / np.maximum(counts, 1)
        self.levels, self.scales = table.sum(axis=0) / had.sum(axis=0), np.zeros(shape[1])
        effects = _least_squares(table, had, np.ones(shape[0]), np.ones(shape[1]))[1]
        telling = ~(_log_spreads(table, had, effects[:, None]) < np.log(priors.FLAT)) | (not self._sifted)
        if not telling.all():
            rows = had[:, telling].any(axis=1)
            table, had = table[rows][:, telling], had[rows][:, telling]
            effects = _least_squares(table, had, np.ones(len(table)), np.ones(table.shape[1]))[1]
        self.levels[telling], self.scales[telling] = self._levels_and_scales(table, had, effects)

    def _levels_and_scales(self, table: np.ndarray, had: np.ndarray, effects: np.ndarray) -> tuple[np.ndarray, ...]:
        scales = np.ones(table.shape[1])
        for _ in range(2):
            weights = 1 / (1 + typical_gaps(effects)) ** 2
            if self._scaled and table.any():
                # Sizes tend to differ as levels do, if all values have one sign, as times and yields have.
                sizes = np.ones(len(scales)) if table.min() < 0 < table.max() else _sizes(abs(table), had, weights)
                # They are corrected where the settings clearly differ by more or less than that suggests.
                logs = np.clip(_log_spreads(table, had, effects[:, None] * sizes), -30, 30) * self._sifted
                sizes *= np.exp(np.where(abs(logs) > priors.CHANCE_SPREAD / np.sqrt(had.sum(axis=0)), logs, 0))
                scales = (sizes / sizes.mean() + priors.LEAST_SCALE) / (1 + priors.LEAST_SCALE)
            levels, effects = _least_squares(table, had, weights, scales)
        self.misfit = float(abs(had * (table - levels - np.outer(effects, scales))).sum())
        return levels, scales


def _commonest(labels: np.ndarray, most: int) -> np.ndarray:
    if len(labels) <= most:
        return np.ones(len(labels), bool)
    _, places, counts = np.unique(labels, return_inverse=True, return_counts=True)
    return np.argsort(-counts, kind="stable").argsort()[places] < most


def _log_spreads(table: np.ndarray, had: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """By how much more than expected the settings differ on each case, beside the median case; 0 where few tell."""

    def spreads(values: np.ndarray) -> np.ndarray:
        return (had * abs(values - (had * values).sum(axis=0) / counts)).sum(axis=0)

    counts, logs = had.sum(axis=0), np.zeros(table.shape[1])
    own, wanted = spreads(table), spreads(expected)
    compared = (counts > 1) & (wanted > 1e-9 * abs(expected).max())
    if compared.sum() > 1:
        logs[compared] = np.log(own[compared] + 1e-300) - np.log(wanted[compared])
        logs[compared] -= np.sort(logs[compared])[compared.sum() // 2]
    return logs * (counts >= priors.LEAST_SETTINGS)


def _sizes(table: np.ndarray, had: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The s of table ≈ factor[setting] · s[case], with mean 1, by iterative proportional fitting.

    A case's plain mean would take one that only poor settings have had for a large one.
    """
    table, factors = table / table.max(), np.ones(len(table))
    by_case, by_setting, had = weights @ table, table.sum(axis=1), had.astype(float)
    for _ in range(ITERATIONS):
        sizes = by_case / ((weights * factors) @ had + 1 / HUGE)
        factors = by_setting / (had @ sizes + 1 / HUGE)
    return sizes / sizes.mean() if sizes.any() else np.ones(len(sizes))


def _least_squares(
    table: np.ndarray, had: np.ndarray, weights: np.ndarray, scales: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The levels and the effects, given the scales. The effects are eliminated from the normal equations."""
    table, shares = table / scales, had / had.sum(axis=1, keepdims=True)
    means, weighted = (shares * table).sum(axis=1), had * weights[:, None]
    normal = np.diag(weighted.sum(axis=0)) - weighted.T @ shares
    wanted = (weighted * (table - means[:, None])).sum(axis=0)
    levels = np.linalg.solve(normal + 1e-9 * np.diag(normal.diagonal()) + 1e-300 * np.eye(len(scales)), wanted)
    effects = means - shares @ levels
    typical = weights @ effects / weights.sum()
    return (levels + typical) * scales, effects - typical
