"""Tells the cases' effects from the settings': y = level[case] + scale[case] · effect[setting] + residual."""

from __future__ import annotations

import numpy as np

from bboa.models import priors
from bboa.models.warping import HUGE, typical_gaps

ITERATIONS = 20  # of the proportional fitting of the cases' sizes


class CaseEffects:
    """A two-way layout, fitted by weighted least squares to the settings that have had more than one case.

    Good settings weigh most, since they are the ones to compare. A case that shares none counts as an average one.

    Args:
        settings, cases: (N,) numbers from 0, for each run.
        scaled: Whether cases may differ in size, as well as in level.

    Attributes:
        levels, scales: (C,) The scales average 1, and the effect of a typical good setting is 0.
        adjusted: (N,) each value as an effect, (y - level) / scale.
    """

    def __init__(self, settings: np.ndarray, cases: np.ndarray, values: np.ndarray, scaled: bool = True) -> None:
        self._settings, self._cases, self._values = settings, cases, np.clip(values, -HUGE, HUGE)
        count = int(cases.max()) + 1
        self.levels, self.scales = np.zeros(count), np.ones(count)
        lone = np.zeros(settings.max() + 1, int)
        lone[settings] = cases
        shared = np.bincount(settings, cases != lone[settings])[settings] > 0
        if shared.any():
            self._fit(np.unique(settings[shared], return_inverse=True)[1], cases[shared], self._values[shared], scaled)
        self.adjusted = (self._values - self.levels[cases]) / self.scales[cases]

    def means(self, count: int) -> np.ndarray:
        """For `count` settings, the estimated mean over these cases by the ratio estimator; NaN for one with no run."""
        sums = np.bincount(self._settings, self._values - self.levels[self._cases], count)
        with np.errstate(invalid="ignore"):
            return self.levels.mean() + sums / np.bincount(self._settings, self.scales[self._cases], count)

    def _fit(self, settings: np.ndarray, cases: np.ndarray, values: np.ndarray, scaled: bool) -> None:
        linked, cases = np.unique(cases, return_inverse=True)
        shape = settings.max() + 1, len(linked)
        counts, totals = (
            np.bincount(settings * shape[1] + cases, own, shape[0] * shape[1]).reshape(shape) for own in (None, values)
        )
        had, table = counts > 0, totals / np.maximum(counts, 1)
        weights, scales = np.ones(shape[0]), np.ones(shape[1])
        for _ in range(2):
            weights = 1 / (1 + typical_gaps(_least_squares(table, had, weights, scales)[1])) ** 2
            # Sizes differ as levels do, if all values have one sign, as times and yields have.
            if scaled and table.any() and not table.min() < 0 < table.max():
                scales = (_sizes(abs(table), had, weights) + priors.LEAST_SCALE) / (1 + priors.LEAST_SCALE)
        levels = _least_squares(table, had, weights, scales)[0]
        self.levels[:], self.levels[linked], self.scales[linked] = levels.mean(), levels, scales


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
