"""Noisy objectives: which point has the best mean, how sure that is, and which point is worth repeating."""

from __future__ import annotations

import math

import numpy as np

from bboa.evidence.front import dominates
from bboa.evidence.history import Evaluation, History
from bboa.models.gaussian import Posterior
from bboa.models.threads import one_blas_thread
from bboa.space import Point
from bboa.space.embedding import Embedding
from bboa.space.feasible import FeasibleSet
from bboa.space.lattice import as_point

MOST_ROWS = 150
LENGTHS = (0.5, 2.0, 6.0, 18.0)  # of the kernel, in standard deviations of the points
NOISE_RATIOS = (1e-7, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1, 1.0)  # the noise's variance over the signal's
KNEES = np.array([0.5, 4.0, 1e3])  # where the scale of values turns logarithmic, in typical gaps above the least
ENOUGH = 100  # evaluations of each of two points, after which they count as tied
REPEAT_SHARE = 0.4  # the most of the evaluations that go to repeating members of a front


class Smoothing:
    """A Gaussian process through the rows' means, so that a point's neighbours speak against its lucky draws.

    Attributes:
        rows: The rows that it is fitted to: the ones nearest to those with the best means.
        mean, deviation: Its estimate at each, on a scale of its own.
        noise: The standard deviation of one evaluation, on that scale.
    """

    def __init__(self, domain: FeasibleSet, history: History) -> None:
        rows = history.ranked(np.flatnonzero(history.furthest))
        good = history.points[rows[: max(5, len(rows) // 2)][:MOST_ROWS]]
        self._embedding = Embedding(domain, good[:10])
        self.spread = np.sqrt(self._embedding.variances(good) + np.minimum(1 / (domain.span + 1), 0.5) ** 2 / 4)
        if len(rows) > MOST_ROWS:
            distances = (self._features(history.points[rows]) ** 2).sum(axis=1) / history.counts[rows]
            distances[0] = -1
            rows = rows[np.argsort(distances, kind="stable")[:MOST_ROWS]]
        self.rows, self._points = rows, history.points[rows]
        self._fit(history.values[rows] / 2, history.counts[rows], history.scatters[rows] / 2)
        mean, deviation = self.predict(self._points)
        # Where the repeats show less noise than the model assumed, a row's own mean counts for more.
        self.mean = self._scaled + self._trust**2 * (mean - self._scaled)
        self.deviation = self._trust * deviation

    def predict(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean, deviation = self._posterior.predict(_smooth_kernel(self._squares(points) / self._length**2))
        return mean[:, 0], deviation

    def nearest_rows(self, points: np.ndarray) -> np.ndarray:
        return self.rows[self._squares(points).argmin(axis=1)]

    def _features(self, points: np.ndarray) -> np.ndarray:
        return self._embedding.offsets(points) / self.spread

    def _squares(self, points: np.ndarray) -> np.ndarray:
        # Not `squared_distances`: where the good points lie close, far ones have features too large for it.
        from scipy.spatial.distance import cdist

        changes = (self._embedding.kinds(points)[:, None] != self._embedding.kinds(self._points)).sum(axis=2)
        return cdist(self._features(points), self._features(self._points), "sqeuclidean") + 4 * changes

    def _fit(self, means: np.ndarray, counts: np.ndarray, scatters: np.ndarray) -> None:
        """Choose the length, the noise and the scale of values by the likelihood of all single evaluations."""
        from scipy.linalg import lapack

        gaps = means - means.min()
        typical = min(max(np.sort(gaps)[(len(gaps) - 1) // 2], np.median(scatters)), 1e200) or 1.0
        gaps, scatters = (np.minimum(array, 1e100 * typical)[:, None] / typical for array in (gaps, scatters))
        scaled, slopes = KNEES * np.log1p(gaps / KNEES), 1 / (1 + gaps / KNEES)
        within = ((scatters * slopes) ** 2).sum(axis=0)
        total, repeats, squares = counts.sum(), counts.sum() - len(counts), self._squares(self._points)
        fits = []
        for length in LENGTHS:
            kernel = _smooth_kernel(squares / length**2)
            for ratio in NOISE_RATIOS:
                factor, _ = lapack.dpotrf(kernel + np.diag(ratio / counts + 1e-10), lower=True)
                whitened, _ = lapack.dtrtrs(factor, np.column_stack([np.ones(len(gaps)), scaled]), lower=True)
                ones, whitened = whitened[:, 0], whitened[:, 1:]
                whitened -= np.outer(ones, ones @ whitened / (ones @ ones))
                variance = ((whitened**2).sum(axis=0) + within / ratio) / total + 1e-200
                cost = total * np.log(variance) + repeats * math.log(ratio) + 2 * np.log(np.diag(factor)).sum()
                cost -= 2 * counts @ np.log(slopes)
                fits += [(cost[knee], length, ratio, knee, variance[knee]) for knee in range(len(KNEES))]
        _, self._length, ratio, knee, variance = min(fits)
        self._posterior = Posterior(_smooth_kernel(squares / self._length**2) + np.diag(ratio / counts + 1e-10))
        self._posterior.fit(scaled[:, [knee]])
        self._posterior.variance = variance
        # What the model cannot explain may be ruggedness, so the repeats have the last word.
        self.noise = math.sqrt(min(ratio * variance, 4 * within[knee] / repeats if repeats > 1 else math.inf))
        self._scaled, self._trust = scaled[:, knee], self.noise / math.sqrt(ratio * variance)


class Noise:
    """Decisions under noise. Each follows from the history alone, and needs one successful evaluation."""

    def __init__(self, domain: FeasibleSet, history: History) -> None:
        self._domain, self._history = domain, history
        self._fitted: tuple[int, Smoothing] | None = None

    @property
    def smoothing(self) -> Smoothing:
        if self._fitted is None or self._fitted[0] != len(self._history):
            with one_blas_thread:
                self._fitted = len(self._history), Smoothing(self._domain, self._history)
        return self._fitted[1]

    @property
    def leader(self) -> int:
        """The row with the best smoothed mean."""
        return int(self._ranked(self.smoothing.mean)[0])

    @property
    def weight(self) -> float:
        """From 0, while the best points differ by far more than the noise, to 1 once it hides their differences."""
        model = self.smoothing
        means = np.sort(model.mean)
        lead = means[min(len(self._domain.start) + 1, len(means) - 1)] - means[0]
        return model.noise**2 / (model.noise**2 + (lead / 2) ** 2 + 1e-300)

    def best(self) -> tuple[Evaluation, float]:
        """The best point that was repeated, if any was, with its means in place of one draw; and the standard error."""
        history = self._history
        rows = self._ranked(self.smoothing.mean + 0.5 * self.smoothing.deviation)
        rivals = rows[history.violations[rows] == history.violations[rows[0]]][: 3 * len(self._domain.start) + 3]
        row = rivals[np.argmax(history.counts[rivals] > 1)]
        return history.summary(row), float(self._errors(rows[:20], row))

    def front(self) -> tuple[Evaluation, ...]:
        """The means of the points that no other dominates."""
        return (self.best()[0],)

    def worth_repeating(self, rng: np.random.Generator) -> Point | None:
        """The leader, when too few evaluations back it: the more the noise matters, the more often."""
        history, row = self._history, self.leader
        point = as_point(history.points[row])
        count = len(history.answers[row]) + len(history.pending.get(point, ()))
        if len(history) < 2 * len(point) + 4 or math.isinf(history.violations[row]):
            return None
        due = 2 + self.weight * len(history) / 40
        return point if count < due and rng.random() < 0.15 + 0.4 * self.weight else None

    def undecided(self) -> Point | None:
        """The least evaluated among the leader and the points that may still beat it; None if there is no such race."""
        history, leader = self._history, self.leader
        rows = np.flatnonzero(history.furthest & np.isfinite(history.violations))
        errors = self._errors(rows, rows)
        margin = 3 * np.hypot(errors, self._errors(rows, leader))
        rivals = (history.values[rows] - margin < history.values[leader]) & (history.violations[rows] == 0)
        racing = rows[rivals | (history.counts[rows] < 2)]
        if racing.tolist() == [leader] and history.counts[leader] > 1:
            return None
        return self._least_tried(racing, ENOUGH)

    def _least_tried(self, rows: np.ndarray, enough: float) -> Point | None:
        history = self._history
        points = [as_point(point) for point in history.points[rows]]
        tries = [len(history.answers[history.rows[point]]) + len(history.pending.get(point, ())) for point in points]
        return points[np.argmin(tries)] if tries and min(tries) < enough else None

    def _ranked(self, scores: np.ndarray) -> np.ndarray:
        rows = self.smoothing.rows
        return rows[np.lexsort((scores, self._history.violations[rows]))]

    def _errors(self, peers: np.ndarray, rows: np.ndarray | int, objective: int = 0) -> np.ndarray:
        """Standard errors of means. A row's own scatter is steadied by that of its peers, worth four repeats."""
        counts, scatters = self._history.counts, np.minimum(self._history.output_scatters[:, objective], 1e150)
        if not (counts[peers] > 1).any():
            peers = np.flatnonzero(self._history.furthest)
        repeats = (counts[peers] - 1).sum()
        pooled = (scatters[peers] ** 2).sum() / repeats if repeats else math.nan
        return np.sqrt((scatters[rows] ** 2 + 4 * pooled) / (counts[rows] + 3) / counts[rows])


class FrontNoise(Noise):
    """The same among several objectives. The front is that of the plain means, so its members are repeated."""

    def best(self) -> tuple[Evaluation, float]:
        history = self._history
        rows = history.ranked(history.front if len(history.front) else np.flatnonzero(history.furthest))
        return history.summary(rows[0]), float(self._errors(rows, rows[0]))

    def front(self) -> tuple[Evaluation, ...]:
        return tuple(map(self._history.summary, self._history.front))

    def worth_repeating(self, rng: np.random.Generator) -> Point | None:
        """The member that the fewest evaluations back, since a lucky draw is the easiest way onto the front."""
        history = self._history
        if len(history) < 2 * len(self._domain.start) + 4 or rng.random() >= REPEAT_SHARE:
            return None
        return self._least_tried(history.front, 2 + REPEAT_SHARE * len(history) / max(4, 2 * len(history.front)))

    def undecided(self) -> Point | None:
        """The least evaluated among the points whose place on or off the front may still change."""
        history, members = self._history, self._history.front
        rows = np.flatnonzero(history.furthest & np.isfinite(history.violations))
        if point := self._least_tried(rows[history.counts[rows] < 2], ENOUGH):
            return point
        rows = rows[history.violations[rows] == 0]
        errors = np.column_stack([self._errors(rows, rows, k) for k in range(len(history.objectives))])
        low, high = history.outputs[rows] - 2 * errors, history.outputs[rows] + 2 * errors
        own = np.isin(rows, members)
        threats = dominates(low, high[own]) & (rows[:, None] != rows[own])
        racing = ~own & ~dominates(high[own], low).any(axis=0)
        racing[own] = threats.any(axis=0) | dominates(low[own], high[racing]).any(axis=1)
        return self._least_tried(rows[racing | threats.any(axis=1)], ENOUGH)


def _smooth_kernel(squares: np.ndarray) -> np.ndarray:
    """Matérn 5/2: averaging needs a smoother kernel than the search for a kink does."""
    distances = np.sqrt(squares)
    return (1 + distances + squares / 3) * np.exp(-distances)
