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

    Attributes:
        cases: (C,) those that share a setting with another, in ascending order.
        levels, scales: (C,) The scales average 1, and the effect of a typical good setting is 0.
    """

    def __init__(self, settings: np.ndarray, cases: np.ndarray, values: np.ndarray, scaled: bool = True) -> None:
        self.cases, self.levels, self.scales = np.empty(0, int), np.empty(0), np.empty(0)
        kept = _commonest(cases, MOST_CASES)
        kept[kept] = _commonest(settings[kept], MOST_SETTINGS)
        settings, cases, values = settings[kept], cases[kept], values[kept]
        lone = np.zeros(settings.max(initial=0) + 1, int)
        lone[settings] = cases
        shared = np.bincount(settings, cases != lone[settings])[settings] > 0
        if shared.any():
            self._fit(np.unique(settings[shared], return_inverse=True)[1], cases[shared], values[shared], scaled)

    def _fit(self, settings: np.ndarray, cases: np.ndarray, values: np.ndarray, scaled: bool) -> None:
        self.cases, cases = np.unique(cases, return_inverse=True)
        shape = settings.max() + 1, len(self.cases)
        counts, totals = (
            np.bincount(settings * shape[1] + cases, own, shape[0] * shape[1]).reshape(shape) for own in (None, values)
        )
        had, table = counts > 0, totals / np.maximum(counts, 1)
        weights, scales = np.ones(shape[0]), np.ones(shape[1])
        for _ in range(2):
            effects = _least_squares(table, had, weights, scales)[1]
            weights = 1 / (1 + typical_gaps(effects)) ** 2
            if scaled and table.any():
                # Sizes tend to differ as levels do, if all values have one sign, as times and yields have.
                sizes = np.ones(shape[1]) if table.min() < 0 < table.max() else _sizes(abs(table), had, weights)
                scales = (_by_spread(sizes, table, had, effects) + priors.LEAST_SCALE) / (1 + priors.LEAST_SCALE)
        self.levels, self.scales = _least_squares(table, had, weights, scales)[0], scales


def _commonest(labels: np.ndarray, most: int) -> np.ndarray:
    if len(labels) <= most:
        return np.ones(len(labels), bool)
    _, places, counts = np.unique(labels, return_inverse=True, return_counts=True)
    return np.argsort(-counts, kind="stable").argsort()[places] < most


def _by_spread(sizes: np.ndarray, table: np.ndarray, had: np.ndarray, effects: np.ndarray) -> np.ndarray:
    """The sizes, corrected as far as the settings clearly differ by more or less on a case than its size suggests."""

    def spreads(values: np.ndarray) -> np.ndarray:
        return (had * abs(values - (had * values).sum(axis=0) / counts)).sum(axis=0)

    counts = had.sum(axis=0)
    own, expected = spreads(table), spreads(effects[:, None]) * sizes
    judged = (counts >= priors.LEAST_SETTINGS) & (expected > 0) & (own > 0)
    if judged.sum() < 2:
        return sizes
    logs = np.log(own[judged]) - np.log(expected[judged])
    logs -= np.sort(logs)[len(logs) // 2]
    sizes = sizes.copy()
    sizes[judged] *= np.exp(
        np.clip(np.where(abs(logs) > priors.CHANCE_SPREAD / np.sqrt(counts[judged]), logs, 0), -30, 30)
    )
    return sizes / sizes.mean()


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
