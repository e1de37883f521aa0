"""On rugged ground, follows a regression that takes the small dips for noise, and not the best point."""

from __future__ import annotations

import math

import numpy as np

from bboa.models.gaussian import Posterior, matern, squared_distances, squared_lengths
from bboa.space import Point
from bboa.strategies.auto.cache import Cache
from bboa.strategies.auto.candidates import Candidates, penalised
from bboa.strategies.auto.region import Region
from bboa.strategies.auto.sample import mean_ranks, merit
from bboa.strategies.auto.values import Arrays, columns, likeliest_scale, typical_gaps

FIRST_LOOK, NEXT_LOOK = 6, 2  # evaluations near the centre, over n + 1, before the ground is judged
EVIDENCE = 0.17  # of noise, in the log likelihood of each point
LENGTH, LONGEST = 4.5, 18  # evaluations over n + 1: so many times its root, but no more than this
FIRST_WIDTH, LAST_WIDTH = 0.2, 0.025  # of each range
LEAST_WIDTH = 0.45  # in lattice steps
POINTS, MOST_POINTS = 18, 200  # for each variable, and in all
THINNING = 0.3  # of the cloud's radius: the many points in one dip count as one
NOISE, BUMPS = 0.08, 0.5  # the heights in the kernel of the dips, and of what a bowl cannot fit
ROUNDS, DRAWS, ELITE, PULL = 4, 100, 15, 0.5  # of the cloud's moves down the regression
RIVALS = 10  # draws, of which the regression picks one


class Trend(Cache):
    """For a stretch of the history, points are drawn from a cloud that moves downhill and narrows at a fixed pace.

    A descent has one stretch at most, which begins at the region's `first` row.

    Attributes:
        nearby: How many evaluations this descent has had near its centre.
        active, spent: Whether its stretch is under way, and whether it has begun.
    """

    kept = ("nearby", "active", "spent")

    def __init__(self, region: Region, enabled: bool) -> None:
        self._region, self._history, self._enabled = region, region.history, enabled
        self._length = min(LENGTH * math.sqrt(region.size + 1), LONGEST) * (region.size + 1)
        self.reset()

    def reset(self) -> None:
        self.nearby, self.active, self.spent = 0, False, False

    def begins(self, row: int) -> bool:
        """Count a row near the centre. Now and then judge the ground, and begin the stretch if it is rugged."""
        region, unit = self._region, self._region.size + 1
        self.nearby += 1
        looks = self._enabled and not self.spent and self.nearby >= FIRST_LOOK * unit
        if looks and not self.nearby % (NEXT_LOOK * unit) and ruggedness(region, row + 1) > EVIDENCE:
            self.active = self.spent = True
            region.begin(region.centre, row)
        return self.active

    def take(self, row: int) -> None:
        """Follow a row of the stretch, wherever it lies. Its failures say nothing of the region's radius."""
        region = self._region
        if merit(self._history, row) < merit(self._history, region.centre):
            region.move(row)
        self.active = row + 1 - region.first < self._length

    def propose(self) -> Point | None:
        if not self.active:
            return None
        region, rng = self._region, self._region.rng
        age = (len(self._history.rows) + len(self._history.pending) - region.first) / self._length
        width = FIRST_WIDTH * (LAST_WIDTH / FIRST_WIDTH) ** min(age, 1)
        widths = np.maximum(width, LEAST_WIDTH / region.span)
        # The latest points show where the cloud is, so that need not be saved.
        mean = region.known[region.sample.rows >= region.first][-(3 * region.size // 2 + 4) :].mean(axis=0)
        if (model := self._fit(mean, widths * math.sqrt(region.size))) is None:
            return None
        for _ in range(ROUNDS):
            offsets = region.offsets(region.place(mean + widths * rng.standard_normal((DRAWS, region.size))))
            mean = mean + PULL * (offsets[penalised(model(offsets)).argsort(kind="stable")[:ELITE]].mean(axis=0) - mean)
        candidates = Candidates(region, model, width * math.sqrt(region.size))
        candidates.add(region.place(mean + widths * rng.standard_normal((RIVALS, region.size))))
        return next(iter(candidates.best(1)), None)

    def _fit(self, origin: np.ndarray, scale: np.ndarray) -> Arrays | None:
        region, sample = self._region, self._region.sample
        usable = np.flatnonzero(~sample.failed & (region.changed_kinds(sample.points) == 0))
        z = (region.known[usable] - origin) / scale
        alone = np.flatnonzero(~np.tril(squared_distances(z, z) < THINNING**2, -1).any(axis=1))
        chosen = alone[squared_lengths(z[alone]).argsort(kind="stable")[: min(POINTS * (region.size + 1), MOST_POINTS)]]
        if len(chosen) < 3 or (values := columns(sample, usable[chosen], np.log1p)) is None:
            return None
        z = z[chosen]
        posterior = Posterior(_kernel(z, z) + np.diag(NOISE * (1 + squared_lengths(z) ** 2) / 2))
        posterior.fit(values)
        return lambda offsets: posterior.mean + _kernel((offsets - origin) / scale, z) @ posterior.weights


def ruggedness(region: Region, end: int) -> float:
    """How much likelier a process finds the values near the centre with noise than without. A kink is not rugged."""
    history, rows = region.history, np.arange(max(region.first, end - region.window), end)
    complete = (history.violations[rows] < np.inf) & (history.stops[rows] == np.inf)
    rows = rows[complete & (region.changed_kinds(history.points[rows]) == 0)]
    if len(rows) < 4 * (region.size + 1):
        return 0.0
    z, values = region.offsets(history.points[rows]) @ region.squeeze, history.values[rows]
    remoteness = squared_lengths(z) * (mean_ranks(values) + region.size)
    chosen = remoteness.argsort(kind="stable")[: min(20 + 6 * region.size, MOST_POINTS)]
    z, gaps = z[chosen], typical_gaps(values[chosen])
    if not gaps.any() or not z.any():
        return 0.0
    kernel = matern(squared_distances(z, z) * (0.16 / squared_lengths(z).mean()))[0]
    kernel += np.diag(0.005 * (mean_ranks(gaps) / len(gaps)) ** 4)  # the worst values need not be fitted closely
    exact, noisy = (Posterior(kernel + noise * np.eye(len(z))) for noise in (1e-4, 0.05))
    scaled = likeliest_scale(gaps, exact.precision.dot)[:, None]
    exact.fit(scaled)
    noisy.fit(scaled)
    return exact.misfit() - noisy.misfit()


def _kernel(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """A slope, a round bowl, and bumps as wide as the cloud."""
    bowl = np.outer(squared_lengths(first), squared_lengths(second)) / 2
    return first @ second.T + bowl + BUMPS * np.exp(-squared_distances(first, second))
