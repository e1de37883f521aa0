"""A limit on how often something happens, such as "late <= 0.1" for a reading of 0 or 1."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from bboa.estimation.constants import RAREST
from bboa.estimation.mean_model import MeanModel, Readings
from bboa.estimation.outputs import Marginal, Output
from bboa.estimation.pools import Pools
from bboa.evidence.history import History
from bboa.models import probit
from bboa.models.columns import Columns
from bboa.models.features import Features
from bboa.models.gp import squared_distances
from bboa.space.feasible import FeasibleSet

# The prior deviations of the probit: its level, its detail, and its trend across the ordered variables. With more
# detail, a setting that has no neighbours would be trusted after a few runs.
LEVEL, DETAIL, TREND = 1.0, 1.5, 8.0


def two_values(values: np.ndarray, is_random: bool = True) -> tuple[float, float] | None:
    """The excess without the event and with it, if that is what the readings are. One may not have been seen."""
    low, high = float(values.min()), float(values.max())
    if low == high:
        low, high = (low, low + 1) if low < 0 else (high - 1, high)
        return (low, high) if -1 < low <= -RAREST else None
    if not (low < 0 < high and ((values == low) | (values == high)).all()):
        return None
    return (low, high) if math.isclose(high - low, 1) or (is_random and len(values) > 3) else None


class Proportion(Output):
    """Each setting's own count, under a binomial likelihood, with what its neighbours say as the prior."""

    is_exact = False

    def __init__(
        self,
        domain: FeasibleSet,
        columns: Columns,
        history: History,
        readings: Readings,
        model: Callable[[], MeanModel],
        pools: Pools,
        ends: tuple[float, float],
    ) -> None:
        super().__init__(history, readings, model)
        self._domain, (self._low, self._high), sample = domain, ends, readings.sample
        self._rate = -self._low / (self._high - self._low)
        self._events = sample.values > 0
        self._labels, sites = np.unique(pools.labels[sample.rows], return_inverse=True)
        points, counts = history.points[sample.rows], np.bincount(sites)
        self._features = Features(domain, columns, history.points, of_mean=True)
        self._ordered = columns.free[columns.counts[columns.free] > 2]
        self._middle = domain.to_unit(points).mean(axis=0)
        self._sites = tuple(
            np.array([np.bincount(sites, column) / counts for column in own.T]).reshape(-1, len(counts)).T
            for own in self._placed(points)
        )
        # Runs that share a case share their luck, so together they count as one.
        weights = 1 / np.bincount(readings.places)[readings.places] if history.space.cases else np.ones(len(sites))
        self._counts = np.bincount(sites, weights * self._events), np.bincount(sites, weights * ~self._events)

    def _placed(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        ordered = (self._domain.to_unit(points) - self._middle)[:, self._ordered]
        trend = np.column_stack([np.full(len(points), LEVEL), TREND * ordered / max(len(self._ordered), 1) ** 0.25])
        return self._features(points) * np.sqrt(self._features.prior.medians.weights), trend

    def _covariance(self, placed: tuple[np.ndarray, ...]) -> np.ndarray:
        detail = self._features.prior.kernel.profile(squared_distances(placed[0], self._sites[0]))[0]
        return DETAIL**2 * detail + placed[1] @ self._sites[1].T

    @cached_property
    def _probit(self) -> probit.Probit:
        return probit.Probit(self._covariance(self._sites), *self._counts)

    def _latent(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        placed = self._placed(points)
        return self._probit.predict(self._covariance(placed), DETAIL**2 + (placed[1] ** 2).sum(axis=1))

    def estimate(self, rows: np.ndarray) -> Marginal:
        from scipy.special import bdtr, ndtr

        history, sample = self._history, self.readings.sample
        events = np.bincount(sample.rows, self._events, len(history.rows))[rows]
        counts = np.bincount(sample.rows, None, len(history.rows))[rows]
        mean, variance = self._latent(history.points[rows])
        sites = np.minimum(self._labels.searchsorted(rows), len(self._labels) - 1)
        alone = self._labels[sites] == rows
        mean[alone], variance[alone] = (own[sites[alone]] for own in self._probit.cavities())
        masses = probit.tilted(np.clip(mean, -8, 8), variance, probit.log_likelihoods(events, counts - events))
        rates = ndtr(probit.GRID)
        shares, total = masses @ rates, history.case_count
        variances = np.maximum(masses @ rates**2 - shares**2, 0)
        chances = masses @ (rates <= self._rate)
        if not history.noisy and math.isfinite(total):  # of a list, only the cases that are left are in doubt
            left, room = np.maximum(total - counts, 0), np.floor(self._rate * total + 1e-9) - events
            within = bdtr(np.clip(room, 0, left)[:, None], left.astype(int)[:, None], rates)
            chances = np.where(room >= left, 1.0, (masses * within).sum(axis=1) * (room >= 0))
            variances = (left * (shares - shares**2) + left * (left - 1) * variances) / total**2
            shares = (events + left * shares) / total
        values = np.where(counts > 0, self._low + (self._high - self._low) * shares, np.nan)
        errors = (self._high - self._low) * np.sqrt(variances)
        return Marginal(values, errors, errors, np.minimum(chances, 1) * (counts > 0), np.zeros(len(rows), bool))

    def chances_at(self, points: np.ndarray, room: float = 0.0) -> np.ndarray:
        from scipy.special import ndtr, ndtri

        mean, variance = self._latent(points)
        return ndtr((ndtri(self._rate) - mean) / np.sqrt(variance))

    def bands_at(self, points: np.ndarray, reach: float) -> np.ndarray:
        """(3, M): the expected excess at any lattice points, and the excess so many deviations below and above."""
        from scipy.special import ndtr

        mean, variance = self._latent(points)
        spread = reach * np.sqrt(variance)
        return self._low + (self._high - self._low) * ndtr([mean / np.sqrt(1 + variance), mean - spread, mean + spread])
