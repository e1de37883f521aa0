"""What MISO and SO-MI share: a first design, the values that are fitted, candidates, and their score."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from bboa.evidence.history import History
from bboa.models.gp import squared_distances, squared_lengths
from bboa.models.rbf import CubicRBF
from bboa.space import Point
from bboa.space.embedding import Embedding
from bboa.space.lattice import as_point
from bboa.strategies.base import Context

WEIGHTS = (0.3, 0.5, 0.8, 0.95)  # the cycle of w, from exploring to trusting the model
PENALTY = 100.0  # p
MODEL_POINTS = 200  # or 3n: a model sees the points nearest to its centre, which bounds its cost
DESIGN_TRIES = 20
HUGE = 1e140  # values and constraints are cut here, so that their squares are finite


class CandidateSampler:
    """Draws designs and candidates, as rows of lattice coordinates.

    Attributes:
        free: Which variables have more than one value.
        size: How many those are: the methods' n.
    """

    def __init__(self, context: Context) -> None:
        self._domain, self._history, self._rng = context.domain, context.history, context.rng
        self.free = self._domain.upper > self._domain.lower
        self.size = int(self.free.sum())

    def design(self, count: int, *, symmetric: bool) -> list[Point]:
        """A rounded Latin hypercube, redrawn until P has full rank, if the lattice lets it."""
        domain = self._domain
        for _ in range(DESIGN_TRIES):
            points = self._domain.scatter(latin_hypercube(self._rng, count, len(self.free), symmetric=symmetric))
            if np.linalg.matrix_rank(domain.to_unit(points) - domain.to_unit(points[:1])) >= len(domain.basis):
                break
        return [as_point(row) for row in points]

    def uniform(self, count: int) -> np.ndarray:
        return self._domain.scatter(self._rng.random((count, len(self.free))))

    def perturbed(
        self, centre: np.ndarray, count: int, among: np.ndarray, chance: float, sigma: float | np.ndarray
    ) -> np.ndarray:
        """Copies of `centre` in which each variable `among` moves with that chance, and at least one does.

        A move is normal, with the deviation `sigma` as a share of the range, and at least one step long.
        """
        domain, rng, space = self._domain, self._rng, self._domain.space
        chosen = (rng.random((count, len(centre))) < chance) & among
        unmoved = np.flatnonzero(~chosen.any(axis=1))
        chosen[unmoved, rng.choice(np.flatnonzero(among), len(unmoved))] = True
        # An open side's range grows with the distance from the first window.
        warped = space.warp(centre)
        noise = rng.normal(size=chosen.shape) * sigma * np.maximum(domain.span, abs(warped - domain.low))
        steps = space.unwarp(np.clip(warped + noise, domain.lower, domain.upper)) - centre
        targets = centre + np.copysign(np.maximum(abs(steps), 1), noise)
        for i in space.categories:
            choices = space.upper[i] + 1
            targets[:, i] = (centre[i] + rng.integers(1, max(choices, 2), count)) % choices
        return domain.nearest(centre, np.where(chosen, targets, centre))


class RBFSurrogate:
    """The RBF through the evaluated points near a centre, and the choice among candidates that it guides."""

    def __init__(self, context: Context, centre: np.ndarray) -> None:
        self._context, history = context, context.history
        self._embedding = Embedding(context.domain, centre[None])
        self._kinds = self._embedding.kinds(centre)
        count = max(MODEL_POINTS, 3 * len(centre))
        changes = (self._embedding.kinds(history.points) != self._kinds).sum(axis=1)
        rows = np.argsort(squared_lengths(self._embedding.offsets(history.points)) + changes, kind="stable")[:count]
        self._choices = list(map(np.unique, self._embedding.kinds(history.points[rows]).T))
        fitted, values = self._features(history.points[rows]), penalised(history)[rows]
        # Values above the median would make the model swing, and hide the differences among the good ones.
        cap = np.median(values)
        self._model = CubicRBF(fitted, np.minimum(values, cap) if cap > values.min() else values)
        pending = np.array(list(history.pending)[-count:], float).reshape(-1, len(centre))
        self._visited = np.vstack([fitted, self._features(pending)])

    def choose(self, candidates: np.ndarray, weight: float, is_open: Callable[[Point], bool]) -> Point | None:
        """The open candidate with the least w·(scaled prediction) + (1 - w)·(scaled closeness to visited points)."""
        features = self._features(candidates)
        distances = np.sqrt(squared_distances(features, self._visited).min(axis=1))
        scores = weight * _scaled(self._model(features)) + (1 - weight) * _scaled(-distances)
        for index in np.argsort(scores, kind="stable"):
            if is_open(point := as_point(candidates[index])):
                self._visited = np.vstack([self._visited, features[index]])
                return point
        return None

    def _features(self, points: np.ndarray) -> np.ndarray:
        """The offsets, with a column for each choice of a category, since its index means nothing."""
        ordered = np.delete(self._embedding.offsets(points), self._context.domain.space.categories, axis=1)
        kinds = self._embedding.kinds(points)
        return np.hstack([ordered, *((kinds[:, [k]] == choices) / 2 for k, choices in enumerate(self._choices))])


def latin_hypercube(rng: np.random.Generator, count: int, size: int, *, symmetric: bool) -> np.ndarray:
    """Points of the unit cube, one in each of `count` slices of every axis. Symmetric ones pair up about the middle."""
    slices = rng.permuted(np.tile(np.arange(count // 2 if symmetric else count), (size, 1)), axis=1).T
    if symmetric:
        slices = np.where(rng.random(slices.shape) < 0.5, slices, count - 1 - slices)
        slices = np.vstack([slices, count - 1 - slices])
    return (slices + 0.5) / count


def penalised(history: History) -> np.ndarray:
    """For each row, f if it is feasible, else f_max + p·sum_j max(0, g_j)² (eq. 2.13).

    A failure gets the worst, and so does a run that was cut short before the best one.
    """
    furthest = history.furthest
    values, feasible = np.clip(history.values, -HUGE, HUGE), furthest & (history.violations == 0)
    worst = values[feasible].max() if feasible.any() else 0.0
    values = np.where(feasible, values, worst + PENALTY * (np.clip(history.constraints, 0, HUGE) ** 2).sum(axis=1))
    usable = furthest & np.isfinite(history.violations) & np.isfinite(values)
    return np.where(usable, values, values[usable].max() if usable.any() else 0.0)


def best_row(history: History, first: int = 0) -> int:
    """The best row from `first` on: the lowest feasible one, or else the least infeasible."""
    return int(history.ranked(np.arange(first, len(history.rows)))[0])


def _scaled(values: np.ndarray) -> np.ndarray:
    return (values - values.min()) / (np.ptp(values) or 1.0)
