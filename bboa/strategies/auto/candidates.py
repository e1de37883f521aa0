"""Minimises a cheap model over the lattice points near the centre that are still worth proposing."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from bboa.lattice import as_point
from bboa.space import Point
from bboa.strategies.auto.region import Region
from bboa.strategies.auto.tune import T
from bboa.strategies.rbf import squared_distances

Model = Callable[[np.ndarray], np.ndarray]
"""Offsets of shape (M, n) to predictions of shape (M, k): the objective, then the measured constraints."""

PENALTY = 1e4  # a predicted violation outweighs any predicted gain
RULE_CHECKS = 60


class Candidates:
    """Scores lattice points by a model, and remembers them all to choose from."""

    def __init__(self, region: Region, model: Model, radius: float) -> None:
        self._region, self._model, self._radius = region, model, radius
        self._points: list[np.ndarray] = []
        self._scores: list[np.ndarray] = []
        self.pending = pending_points(region)
        self._pending = region.offsets(self.pending) @ region.squeeze if len(self.pending) else None
        rows, offsets = region.pool()
        self._failed = np.isnan(region.history.values[rows])
        self._visited = offsets @ region.squeeze if self._failed.any() else None

    def add(self, points: np.ndarray, count: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """Score points. Return the best `count` of them that the known rules allow, with their scores."""
        region, domain = self._region, self._region.domain
        offsets = region.offsets(points)
        predicted = self._model(offsets)
        scores = predicted[:, 0]
        if predicted.shape[1] > 1:
            scores = scores + PENALTY * np.maximum(predicted[:, 1:], 0).sum(axis=1)
        if self._visited is not None:
            scores = scores + PENALTY * np.maximum(self._risk(offsets @ region.squeeze) - 0.6, 0)
        if self._pending is not None:
            crowded = squared_distances(offsets @ region.squeeze, self._pending).min(axis=1) < (0.2 * self._radius) ** 2
            scores = scores + PENALTY * crowded
        if domain.rows:
            scores = np.where(domain.keeps_rows(points), scores, np.inf)
        self._points.append(points)
        self._scores.append(scores)
        order = np.argsort(scores, kind="stable")
        if domain.rules.holds_code:
            best: list[int] = []
            for index in order[:RULE_CHECKS].tolist():
                if not domain.allows(as_point(points[index])):
                    scores[index] = np.inf
                elif best.append(index) or len(best) == count:
                    break
            order = np.array(best or order[:1])
        return points[order[:count]], scores[order[:count]]

    def sample(self, slope: np.ndarray | None = None) -> None:
        """Draw rounds of ever closer random points, each round about the best of the one before."""
        region, rng, count = self._region, self._region.context.rng, T["C"]
        radius = max(self._radius, T["flo"] * region.step_lengths.min())
        centre = np.zeros(region.size)
        for turn in range(T["rounds"]):
            lengths = radius * 0.6**turn * np.exp(T["heavy"] * rng.standard_normal((count, 1)))
            z = lengths / math.sqrt(region.size) * rng.standard_normal((count, region.size))
            if turn == 0 and slope is not None and slope.any():
                downhill = -region.stretch @ slope
                z[::2] = 0.3 * z[::2] + lengths[::2] * downhill / (np.linalg.norm(downhill) + 1e-300)
            offsets = centre + z @ region.stretch
            if turn == 0 and T["diffs"]:
                rows = region.ranked(region.pool()[0][region.pool()[0] >= region.first])[: 2 * region.size + 4]
                if len(rows):
                    E = region.offsets(region.history.points[rows]); j = (rng.random((3, count)) ** 2 * len(E)).astype(int)
                    offsets = np.vstack([offsets, E[j[0] // 3] + (E[j[1]] - E[j[2]]) * rng.choice([0.5, 1, 1], (count, 1))])
            # Where a step is longer than the radius, half of the draws still get the chance to take one.
            offsets[1::2] += rng.standard_normal(offsets[1::2].shape) * (0.25 + 0.3 / region.size**0.5) / region.span
            centre = region.offsets(self.add(region.place(offsets), 6)[0]).mean(axis=0)

    def polish(self, rounds: int) -> None:
        """Take the shortest lattice moves from the best candidate for as long as the model improves."""
        domain = self._region.domain
        scores = np.concatenate(self._scores)
        x, current = np.concatenate(self._points)[scores.argmin()], scores.min()
        moves = domain.moves[~domain.moves[:, self._region.kinds].any(axis=1)]
        for _ in range(rounds if len(moves) else 0):
            points = np.concatenate([x + moves, x - moves])
            points = points[((points >= domain.lower) & (points <= domain.upper)).all(axis=1)]
            if not len(points):
                return
            (best,), (score,) = self.add(points)
            if score >= current:
                return
            x, current = best, score

    def best(self, below: float = math.inf) -> Point | None:
        """The open candidate with the least score, if that is below a limit."""
        points, scores = np.concatenate(self._points), np.concatenate(self._scores)
        return first_open(self._region, points, scores, below)

    def _risk(self, z: np.ndarray) -> np.ndarray:
        """The share of failures among the evaluations round each point, the nearest counting most."""
        assert self._visited is not None
        squares = squared_distances(z, self._visited)
        # Weights that level off at the third nearest, so that one stray failure does not condemn its surroundings.
        near = np.partition(squares, min(2, len(self._failed) - 1), axis=1)[:, [min(2, len(self._failed) - 1)]]
        weights = (near + 1e-300) / (squares + near + 1e-300)
        weights *= weights
        weights *= weights
        return weights @ self._failed / weights.sum(axis=1)


def pending_points(region: Region) -> np.ndarray:
    """The latest pending points, as rows."""
    pending = list(region.history.pending)[-32:]
    return np.array(pending, float).reshape(len(pending), len(region.x))


def first_open(region: Region, points: np.ndarray, scores: np.ndarray, below: float = math.inf) -> Point | None:
    """The open point with the least score, if that is below a limit."""
    for index in np.argsort(scores, kind="stable").tolist():
        if not scores[index] < below:
            break
        if region.context.is_open(point := as_point(points[index])):
            return point
    return None
