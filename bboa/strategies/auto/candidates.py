"""Minimises a cheap model over the lattice points near the centre that are still worth proposing."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np

from bboa.models.gaussian import squared_distances, squared_lengths
from bboa.space import Point
from bboa.space.lattice import as_point
from bboa.strategies.auto.region import REACH, Region
from bboa.strategies.auto.risk import excess_risk
from bboa.strategies.auto.values import Arrays
from bboa.strategies.base import Context

PENALTY = 1e4  # a predicted violation outweighs any predicted gain
BEYOND_REACH = 1e3  # what a candidate loses there
RULE_CHECKS = 60
ROUNDS, PARENTS, POLISH = 3, 3, 4
LEAST_DRAWS, MOST_DRAWS = 48, 140  # in each round; between these, four for each variable
LEAST_RADIUS = 0.9  # in lattice steps
SPARSE = 5  # draws that move one variable, or a few
RIVALRY = 10  # a candidate that scores this much worse than the best has been penalised
RADIUS_SPREAD = 0.4  # of its logarithm, from pick to pick
FINE = 300  # lattice steps
CROWDED = 0.2  # of the radius: this near a pending point, a candidate would tell little more


class Candidates:
    """Scores lattice points by a model, and remembers them all to choose from.

    The model turns offsets of shape (M, n) into predictions of shape (M, k): the objective, then the constraints.
    """

    def __init__(self, region: Region, model: Arrays, radius: float) -> None:
        self._region, self._model, self._radius = region, model, radius
        self._draws = min(max(LEAST_DRAWS, 4 * region.size), MOST_DRAWS)
        self._points: list[np.ndarray] = []
        self._scores: list[np.ndarray] = []
        self._pending = region.offsets(region.pending) @ region.squeeze if len(region.pending) else None
        self._risk = excess_risk(region)

    def add(self, points: np.ndarray, count: int = 1) -> tuple[np.ndarray, float]:
        """Score points. Return the best `count` of them that the known rules allow, and the least score."""
        region, domain = self._region, self._region.domain
        offsets = region.offsets(points)
        scores = penalised(self._model(offsets))
        if self._risk is not None:
            scores += PENALTY * self._risk(offsets)
        if self._pending is not None:
            squares = squared_distances(offsets @ region.squeeze, self._pending).min(axis=1)
            scores += PENALTY * (squares < (CROWDED * self._radius) ** 2)
        if not domain.rules.holds_code:
            scores[~domain.allows(points)] = np.inf
        self._points.append(points)
        self._scores.append(scores)
        order = scores.argsort(kind="stable")
        if domain.rules.holds_code:  # too slow to call on every point
            allowed = (index for index in order[:RULE_CHECKS] if domain.allows(as_point(points[index])))
            chosen = list(itertools.islice(allowed, count))
            scores[order[: order.tolist().index(chosen[0]) if chosen else RULE_CHECKS]] = np.inf
            order = np.array(chosen or order[:1])
        return points[order[:count]], scores[order[0]]

    def sample(self, slope: np.ndarray | None = None) -> None:
        """Draw rounds of ever closer random points, each round about the best of the one before."""
        region, rng, size = self._region, self._region.rng, self._region.size
        radius = max(self._radius, LEAST_RADIUS * region.shortest_step)
        rounds = ROUNDS + (size > 15)
        draws = rng.standard_normal((rounds, self._draws, size + 1))
        lengths = np.exp(0.6 * draws[:, :, :1]) * (radius * 0.6 ** np.arange(rounds))[:, None, None]
        z = draws[:, :, 1:] * (lengths / math.sqrt(size))
        if slope is not None:  # half of the first round goes downhill
            downhill = -region.stretch @ slope
            z[0, ::2] = 0.3 * z[0, ::2] + lengths[0, ::2] * (downhill / (math.sqrt(downhill @ downhill) + 1e-300))
        moves = z @ region.stretch
        # Where a step is longer than the radius, half of the draws still get the chance to take one.
        moves[:, 1::2] += draws[:, ::2, 1:] * (1.8 * (0.25 + 0.3 / math.sqrt(size)) / region.span)
        chances, sparse = rng.random((SPARSE, size)), moves[0, :SPARSE]
        sparse[:] = np.copysign(np.maximum(2 * abs(sparse), 1 / region.span), sparse)
        sparse *= chances <= np.maximum(chances.min(axis=1, keepdims=True), 1 / size)
        parents = self.add(region.place(np.concatenate([moves[0], self._along_ridges()])), PARENTS)[0]
        for later in moves[1:]:
            middle = region.offsets(parents).sum(axis=0) / len(parents)
            parents = self.add(region.place(middle + later), PARENTS)[0]

    def polish(self) -> None:
        """Take the shortest lattice moves from the best candidate for as long as the model improves."""
        domain, kinds = self._region.domain, self._region.kinds
        scores = np.concatenate(self._scores)
        x, current = np.concatenate(self._points)[scores.argmin()], scores.min()
        moves = domain.moves[~domain.moves[:, kinds].any(axis=1)] if kinds else domain.moves
        moves = np.concatenate([moves, -moves])
        for _ in range(POLISH):
            points = x + moves
            points = points[((points >= domain.lower) & (points <= domain.upper)).all(axis=1)]
            if not len(points):
                return
            (best,), score = self.add(points)
            if score >= current:
                return
            x, current = best, score

    def best(self, count: int, below: float = math.inf) -> list[Point]:
        """Up to `count` open candidates with the least scores, of those below a limit."""
        found: dict[Point, float] = {}
        points, scores = np.concatenate(self._points), np.concatenate(self._scores)
        for point, score in open_points(self._region.context, points, scores, below):
            if found and score > min(found.values()) + RIVALRY:
                break
            found[point] = score
            if len(found) == count:
                break
        return list(found)

    def _along_ridges(self) -> np.ndarray:
        """Good points plus differences of good points, which follow a kink that no smooth model fits."""
        region, rng = self._region, self._region.rng
        rows, ranks = region.sample.rows, region.sample.ranks
        centre = rows == region.centre
        own = np.flatnonzero(centre | ((rows >= region.first) & (ranks >= ranks[centre])))
        elite = region.known[own[ranks[own].argsort(kind="stable")[: 2 * region.size + 4]]]
        base, head, tail = (rng.random((3, self._draws)) ** 2 * len(elite)).astype(int)
        differences = elite[head] - elite[tail]
        differences[::3] /= 2
        return elite[base // 3] + differences


def screened(region: Region, model: Arrays, slope: np.ndarray | None = None) -> Candidates:
    """Random candidates within reach, and the lattice moves that improve on the best of them."""
    radius = drawn_radius(region)
    reach = REACH * (radius + region.longest_step)

    def limited(offsets: np.ndarray) -> np.ndarray:
        predicted = model(offsets)
        predicted[squared_lengths(offsets @ region.squeeze) > reach**2, 0] += BEYOND_REACH
        return predicted

    candidates = Candidates(region, limited, radius)
    candidates.sample(slope)
    candidates.polish()
    return candidates


def drawn_radius(region: Region) -> float:
    """Near the region's. Where the lattice is too fine to matter, no more than the spread of the nearest points."""
    nearest = np.sort(squared_lengths(region.known @ region.squeeze))[: region.size + 2][-1]
    radius = min(region.radius, max(math.sqrt(nearest), FINE * region.shortest_step))
    return radius * math.exp(RADIUS_SPREAD * region.rng.standard_normal())


def penalised(predicted: np.ndarray) -> np.ndarray:
    """One score for each row of predictions."""
    if predicted.shape[1] == 1:
        return predicted[:, 0]
    return predicted[:, 0] + PENALTY * np.maximum(predicted[:, 1:], 0).sum(axis=1)


def open_points(
    context: Context, points: np.ndarray, scores: np.ndarray, below: float = math.inf
) -> Iterator[tuple[Point, float]]:
    """The open points whose scores are below a limit, with those scores, the least first."""
    order = scores.argsort(kind="stable")
    order, visited = order[scores[order] < below], context.history.rows
    for chunk in (order[:12], order[12:64], order[64:]):  # the first is usually enough
        for point, index in zip(map(tuple, points[chunk].astype(np.int64).tolist()), chunk, strict=True):
            if point not in visited and context.is_open(point):
                yield point, scores[index]
