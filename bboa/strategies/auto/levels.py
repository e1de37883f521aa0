"""A model of the whole space for rugged problems: ranks, explained by the levels that points share."""

from __future__ import annotations

import itertools
import math

import numpy as np

from bboa.models.gaussian import Posterior
from bboa.space import Point
from bboa.strategies.auto.candidates import open_points
from bboa.strategies.auto.model import Model
from bboa.strategies.auto.region import Region

FEW_LEVELS = 32
MOST_CANDIDATES = 400
MOST_POINTS, MOST_ENTRIES = 120, 4_000_000  # of the model, and of its array of differences by variable
SMOOTH_PRIOR, RUGGED_PRIOR, NOISE_PRIOR = 1.8, 1.2, 0.03  # the sum of the a, the sum of the b, and the noise
FAILURE_RANK = 0.7
DARING = 1.5  # ranks hide how much better a point can be, so the model's own uncertainty is too small
ORIGINS = 4


class Levels(Model):
    """A Gaussian process with the kernel exp(-sum_i (a_i·|x_i - y_i| + b_i·[x_i != y_i])).

    Points that differ in one variable are alike however far apart they are in it, as in a measured table, where one
    level can be good and the next one bad. The a and b follow the likelihood; a category has no a.
    """

    kept, local = (*Model.kept, "logs"), False

    def __init__(self, region: Region) -> None:
        super().__init__(region)
        self._domain, self._history = region.domain, region.history
        size = len(region.domain.span)
        self._prior = np.log(np.repeat([SMOOTH_PRIOR / size, RUGGED_PRIOR / size, NOISE_PRIOR], [size, size, 1]))
        self.logs = self._prior.copy()  # of a, b and the noise
        self._ordered = np.ones(size)
        self._ordered[region.kinds] = 0
        effort = 0.5 + 0.5 * short_share(region)  # long variables are the local models' work
        self._most_points = min(int(effort * MOST_POINTS), math.isqrt(MOST_ENTRIES // size))
        self._most_candidates = int(effort**2 * MOST_CANDIDATES)

    def fit_and_pick(self) -> Point | None:
        from scipy.special import ndtr

        rows, ranks = self._training_rows()
        if len(rows) < 3 or ranks.min() == ranks.max():
            return None
        pending = self.region.pending()
        evaluated = self._history.points[rows]
        points = self._domain.to_unit(np.vstack([evaluated, pending])).T
        size, count = points.shape
        scales = np.exp(self.logs)
        differences = np.empty((2 * size, count * count))
        gaps = np.subtract(points[:, :, None], points[:, None], out=differences[:size].reshape(size, count, count))
        differences[size:] = differences[:size] != 0
        np.abs(gaps, out=gaps)
        gaps[self.region.kinds] = 0
        kernel = np.exp(-scales[:-1] @ differences).reshape(count, count)
        posterior = Posterior(kernel + scales[-1] * np.eye(count), len(pending))
        posterior.fit(ranks[:, None])

        sensitivity = np.pad(posterior.sensitivity(), (0, len(pending)))
        coupling = -(sensitivity * kernel).ravel()
        slopes = np.append(differences @ coupling, sensitivity.trace())
        gradient = 0.5 * scales * slopes - 0.5 * (self.logs - self._prior)
        self.logs = self.logs + np.clip(0.4 * gradient / (1 + count / 30), -0.4, 0.4)

        candidates = self._candidates(evaluated[np.argsort(ranks, kind="stable")[:20]])
        exponent = np.zeros((len(candidates), count))
        for i, column in enumerate(self._domain.to_unit(candidates).T):
            levels, position = np.unique(column, return_inverse=True)
            gap = abs(levels[:, None] - points[i])
            exponent -= (scales[i] * self._ordered[i] * gap + scales[size + i] * (gap > 0))[position]
        mean, deviation = posterior.predict(np.exp(exponent))
        deviation *= DARING
        lead = (ranks.min() - mean[:, 0]) / deviation
        expected_gain = deviation * (lead * ndtr(lead) + np.exp(-lead * lead / 2) / math.sqrt(2 * math.pi))
        ranked = open_points(self.region.context, candidates, -expected_gain)
        best = [point for point, _ in itertools.islice(ranked, 1 + self.spares_wanted())]
        self.keep_spares(best[1:])
        return best[0] if best else None

    def _training_rows(self) -> tuple[np.ndarray, np.ndarray]:
        """The best rows and a random sample of the others, with their ranks from 0 to 1. A failure ranks as poor."""
        history, limit = self._history, self._most_points
        rows = np.arange(len(history.rows))
        if len(rows) > 8 * limit:  # a full sort would make each step cost more as the history grows
            merits = np.where(history.violations > 0, np.inf, history.values)
            rows = np.union1d(np.argpartition(merits, limit)[:limit], rows[-7 * limit :])
        rows = history.ranked(rows)
        values, violations = history.values[rows], history.violations[rows]
        failed = np.isnan(values)
        position = np.arange(len(rows))
        new_rank = np.r_[True, (values[1:] != values[:-1]) | (violations[1:] != violations[:-1])]
        ranks = np.maximum.accumulate(position * new_rank) / max(1, len(rows) - failed.sum())
        ranks = np.where(failed, FAILURE_RANK, ranks)
        if len(rows) > limit:
            others = self.region.context.rng.choice(position[limit // 2 :], limit // 2, replace=False)
            position = np.r_[position[: limit // 2], others]
        return rows[position], ranks[position]

    def _candidates(self, best: np.ndarray) -> np.ndarray:
        """Every other level of one variable at the very best points, a few changes at good ones, and random points."""
        domain, rng, size = self._domain, self.region.context.rng, best.shape[1]
        counts = np.minimum(domain.span + 1, FEW_LEVELS).astype(int)
        variable = np.repeat(np.arange(size), counts)
        shares = (np.concatenate([np.arange(count) for count in counts]) + rng.random(len(variable))) / counts[variable]
        shares[np.cumsum(counts) - counts], shares[np.cumsum(counts) - 1] = 0, 1  # optima often lie on a bound
        choice = rng.permutation(min(ORIGINS, len(best)) * len(variable))[: self._most_candidates]
        origin, change = np.divmod(choice, len(variable))
        changed = variable[change][:, None] == np.arange(size)
        single = np.where(changed, domain.from_unit(shares[change][:, None]), best[origin])
        random = domain.from_unit(rng.random((150, size)))
        good = best[(rng.random(100) ** 2 * len(best)).astype(int)]
        random[:100] = np.where(rng.random(good.shape) < 2.2 / size, random[:100], good)
        candidates = np.vstack([single, random])
        return domain.snap(best[0], candidates) if domain.has_equalities else candidates


def short_share(region: Region) -> float:
    """The share of the variables that are categories or have few levels."""
    span = region.domain.span
    short = [span[i] < FEW_LEVELS or i in region.kinds for i in np.flatnonzero(span)]
    return float(sum(short) / max(1, len(short)))
