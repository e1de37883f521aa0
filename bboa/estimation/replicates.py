"""What repeated runs say of the noise, which may differ from one setting to the next."""

from __future__ import annotations

import math

import numpy as np

from bboa.estimation import constants as tuned

UNLIKELY = 1e-3  # a setting's scatter that is this improbably small is taken to be its own


class Replicates:
    """Readings in G groups, each of which is one run made again.

    Args:
        groups: (N,) numbers from 0, none of which is left out.
        told: (N,) the variances that came with the readings; NaN for the others.

    Attributes:
        means, counts: (G,)
        freedom: The degrees of freedom of all the scatter; infinite if every error was told.
        typical: The variance of one reading; NaN if nothing is known of it.
    """

    def __init__(self, groups: np.ndarray, values: np.ndarray, told: np.ndarray) -> None:
        self._groups, self._values, self._told = groups, values, told
        self.counts = np.bincount(groups)
        some = np.zeros(len(self.counts))
        some[groups] = values
        self.means = some + np.bincount(groups, values - some[groups]) / self.counts  # equal readings stay equal
        self._squares = np.bincount(groups, (values - self.means[groups]) ** 2)
        self._ties = np.bincount(groups, values == some[groups]) - 1
        is_told = ~np.isnan(told)
        self._freedoms = (self.counts - 1) * (np.bincount(groups, is_told) < self.counts)
        self.freedom = math.inf if is_told.all() else float(self._freedoms.sum())
        self.typical = float(np.median(told[is_told])) if is_told.any() else math.nan
        if self._freedoms.any():
            self.typical = self._pooled()
        if is_told.any():
            variances = np.where(is_told, told, self.variances(self.typical)[groups])
            weights = np.maximum(variances.max(), 1e-300) / np.maximum(variances, 1e-30 * variances.max() + 1e-300)
            self.means += np.bincount(groups, weights * (values - self.means[groups])) / np.bincount(groups, weights)

    @property
    def is_exact(self) -> bool:
        return self.typical == 0 and not (self._told > 0).any()

    def _pooled(self) -> float:
        """One loud setting does not speak for all."""
        repeated = self._freedoms > 0
        pooled = self._squares[repeated].sum() / self._freedoms.sum()
        middle = self._middle(repeated)
        return float(min(pooled, 4 * middle) if middle > 0 else pooled)

    def _middle(self, among: np.ndarray) -> float:
        """The median of the groups' variances, each over its own median (Wilson and Hilferty); NaN if they are few."""
        freedoms = self.counts[among] - 1
        scaled = self._squares[among] / freedoms / (1 - 2 / (9 * freedoms)) ** 3
        return float(np.median(scaled)) if len(scaled) >= 3 else math.nan

    def variances(self, typical: float) -> np.ndarray:
        """(G,) of one reading. A group's own scatter is steadied by the typical one, unless it is clearly smaller."""
        from scipy.special import chdtr

        freedoms = self._freedoms
        steadied = (self._squares * (freedoms > 0) + tuned.LEAST_RUNS * typical) / (freedoms + tuned.LEAST_RUNS)
        judged = np.flatnonzero(freedoms > 0)
        # Where the readings take few values, equal ones are no surprise.
        if typical > 0 and not (self._ties[self._squares > 0] > 0).any():
            chances = chdtr(freedoms[judged], self._squares[judged] / typical)
            quiet = judged[(chances < UNLIKELY) & (freedoms[judged] > 1)]
            steadied[quiet] = self._squares[quiet] / freedoms[quiet] * (1 + 2 / freedoms[quiet])
        return steadied

    def mean_variances(self, typical: float) -> np.ndarray:
        """(G,) of each mean."""
        variances = self.variances(typical)
        if np.isnan(self._told).all():
            return variances / self.counts
        each = np.where(np.isnan(self._told), variances[self._groups], self._told)
        with np.errstate(divide="ignore", over="ignore"):
            return 1 / np.bincount(self._groups, 1 / each)

    def freaks(self) -> np.ndarray:
        """(N,) which readings are their group's best, by far more than the others scatter."""
        found = np.zeros(len(self._values), bool)
        repeated = np.flatnonzero((self._freedoms > 0) & (self._squares > 0))
        if not len(repeated) or self._ties[repeated].sum() > len(repeated):
            return found
        order = np.lexsort((self._values, self._groups))
        firsts = (self.counts.cumsum() - self.counts)[repeated]
        least, second, counts = order[firsts], order[firsts + 1], self.counts[repeated]
        off = self._values[least] - self.means[repeated]
        rest = np.maximum(self._squares[repeated] - off**2 * counts / (counts - 1), 0) / np.maximum(counts - 2, 1)
        middle = self._middle(self._freedoms > 0)
        # With no peers to go by, the rest of a few readings may be close by chance.
        scales = np.maximum(rest, middle) if middle > 0 else rest * (counts > 2) * (1 + 12 / np.maximum(counts - 2, 1))
        gaps = self._values[second] - self._values[least]
        found[least[(scales > 0) & (gaps > tuned.FREAK * np.sqrt(scales))]] = True
        return found
