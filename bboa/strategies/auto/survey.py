"""Chooses points by one model of the whole space, which is fitted afresh to the ranks of the results."""

from __future__ import annotations

import math

import numpy as np

from bboa.evidence.history import History
from bboa.models.gaussian import squared_distances
from bboa.models.relevance import Prior, Relevance
from bboa.space import Point
from bboa.strategies.auto.candidates import open_points
from bboa.strategies.auto.columns import MANY, Columns
from bboa.strategies.auto.features import Features
from bboa.strategies.auto.sample import Sample, latest_pending
from bboa.strategies.auto.scale import BLEND, Scale
from bboa.strategies.auto.tradeoff import compromise, volume_gain
from bboa.strategies.auto.values import Arrays
from bboa.strategies.auto.variants import variants
from bboa.strategies.base import Context

FIRST_POINTS = 4
MOST_POINTS = 100
PARENTS = 8
DARING, SETTLING = 1.8, 0.2  # ranks hide how much better a point can be, so the model's own uncertainty is too small
ROUNDS = 3
LEAST_CHANCE = 0.02
COMPROMISE_SHARE = 0.4  # of the picks with several objectives


class Survey:
    def __init__(self, context: Context, columns: Columns) -> None:
        self._context, self._columns = context, columns

    def propose(self, rng: np.random.Generator) -> Point | None:
        """The candidate with the largest expected gain."""
        domain, history, columns = self._context.domain, self._context.history, self._columns
        sample, pending = Sample(history, telling_rows(history)), latest_pending(history)
        front = np.flatnonzero(np.isin(sample.rows, history.front)) if seeks_front(history) else None
        # In many variables, or on a wide front, one change to a good point is too little.
        rounds = ROUNDS if len(domain.space) > MANY or (front is not None and len(columns.long)) else 1
        if front is not None and rng.random() < COMPROMISE_SHARE:
            sample.outputs, front = compromise(sample, front, rng)[:, None], None
        order = sample.ranks.argsort(kind="stable")
        if front is not None:
            order = np.r_[rng.permutation(front), rng.permutation(np.setdiff1d(order, front))]
        known = training(order, rng)
        features = Features(domain, columns, sample.points[known])
        if len(order) < FIRST_POINTS:
            return self._least_alike(features, np.vstack([sample.points, pending]), rng)
        best = order[sample.allowed[order]][:PARENTS]
        if front is None:
            gain = self._gain(sample, known, best[0], features, pending, rng)
        else:
            gain, best = volume_gain(sample, known, front, features, pending, rng), order[: len(front)]
        parents, points, gains = sample.points[best], pending[:0], np.empty(0)
        for _ in range(rounds):
            if len(more := variants(domain, columns, parents, rng)):
                points, gains = np.vstack([points, more]), np.r_[gains, gain(more)]
                parents = points[np.argsort(-gains, kind="stable")[:PARENTS]]
        return next(open_points(self._context, points, -gains), (None,))[0]

    def _gain(
        self,
        sample: Sample,
        known: np.ndarray,
        best: int,
        features: Features,
        pending: np.ndarray,
        rng: np.random.Generator,
    ) -> Arrays:
        scores = Scale(sample.values, sample.ranks, 0 if sample.excess.any() else BLEND).scores
        seen, failed = features(sample.points[known]), sample.failed[known]
        # A poor score for each failure would bend the slopes round it, so failures get a model of their own.
        fitted = ~failed if (~failed).sum() >= FIRST_POINTS else np.ones_like(failed)
        model = Relevance(seen[fitted], scores[known][fitted], features.prior, features(pending), rng)
        safety = None if fitted.all() else chance_of_success(seen, failed, features.prior, rng)
        daring = DARING * (len(known) / 20) ** -SETTLING

        def gain(points: np.ndarray) -> np.ndarray:
            mean, deviation = model.predict(own := features(points))
            return expected_gain(scores[best] - mean, daring * deviation) * (safety(own) if safety else 1)

        return gain

    def _least_alike(self, features: Features, taken: np.ndarray, rng: np.random.Generator) -> Point | None:
        points, roots = self._context.domain.sample(30, rng), np.sqrt(features.prior.weights)
        likeness = np.exp(-2 * squared_distances(features(points) * roots, features(taken) * roots)).sum(axis=1)
        return next(open_points(self._context, points, likeness), (None,))[0]


def seeks_front(history: History) -> bool:
    """With several objectives, the search is like that for the first alone until a point is feasible."""
    return history.outputs.shape[1] > 1 and len(history.front) > 0


def telling_rows(history: History) -> np.ndarray:
    """The latest rows and the best ones, so that the cost of a step does not grow with the history."""
    rows = np.arange(len(history.rows))
    if len(rows) <= 8 * MOST_POINTS:
        return rows
    assert history.best is not None
    merits = np.where((history.violations > 0) | (history.stops < np.inf), np.inf, history.values)
    best = np.argpartition(merits, MOST_POINTS)[:MOST_POINTS]
    return np.unique(
        np.r_[best, history.rows[history.best.point], history.front[-7 * MOST_POINTS :], rows[-7 * MOST_POINTS :]]
    )


def training(order: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Of entries from the best to the worst: all, or the best ones and as many of the others."""
    half = MOST_POINTS // 2
    return order if len(order) <= MOST_POINTS else np.r_[order[:half], rng.choice(order[half:], half, replace=False)]


def chance_of_success(seen: np.ndarray, failed: np.ndarray, prior: Prior, rng: np.random.Generator) -> Arrays:
    """As a function of the features. Some of those `seen` must have failed, and some not."""
    rate, spread = failed.mean(), failed.std()
    model = Relevance(seen, (failed - rate) / spread, prior, rng=rng)
    return lambda features: np.clip(1 - rate - spread * model.predict(features)[0], LEAST_CHANCE, 1)


def expected_gain(lead: np.ndarray, deviation: np.ndarray) -> np.ndarray:
    from scipy.special import ndtr

    u = lead / deviation
    return deviation * (u * ndtr(u) + np.exp(-u * u / 2) / math.sqrt(2 * math.pi))
