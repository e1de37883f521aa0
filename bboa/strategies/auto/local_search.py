"""Minimises a local model over the lattice points of the trust region that are still worth proposing."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np

from bboa.models.columns import MANY
from bboa.models.gp import squared_distances, squared_lengths
from bboa.space import Point
from bboa.space.lattice import as_point
from bboa.strategies.auto import constants as tuned
from bboa.strategies.auto.failures import excess_risk
from bboa.strategies.auto.observations import Arrays
from bboa.strategies.auto.trust_region import TrustRegion
from bboa.strategies.base import Context

PENALTY = 1e4  # a predicted violation outweighs any predicted gain
SCORE_RANGE = 10  # more than scores differ by, unless a penalty parts them
FINE = 300  # lattice steps in a radius, from which the lattice does not matter


class LocalSearch:
    """Scores lattice points by a model, and remembers them all to choose from.

    Args:
        model: From offsets (M, n) to predictions (M, T): the objective, then the measured constraints.
        share: Of the region's radius, to search in.
        reach: In those radii, beyond which the model is not trusted.
    """

    def __init__(self, region: TrustRegion, model: Arrays, share: float = 1, reach: float = tuned.REACH) -> None:
        self._region, self._model, self._risk = region, model, excess_risk(region)
        # On a fine lattice the search closes in faster than the radius shrinks, so it follows the nearest points.
        spread = math.sqrt(np.sort(squared_lengths(region.known @ region.whitening))[: region.size + 2][-1])
        self.radius = share * min(region.radius, max(spread, FINE * region.shortest_step))
        self._reach = reach * (self.radius + 2 * region.longest_step)
        self._pending = region.offsets(region.pending) @ region.whitening
        self._points: list[np.ndarray] = []
        self._scores: list[np.ndarray] = []

    def add(self, points: np.ndarray, count: int = 1) -> tuple[np.ndarray, float]:
        """Score points that the readable rules allow. Return the best `count` allowed ones, and the least score."""
        region, domain = self._region, self._region.domain
        offsets = region.offsets(points)
        z, scores = offsets @ region.whitening, penalised(self._model(offsets))
        scores += PENALTY / 2 * (squared_lengths(z) > self._reach**2)
        if self._risk is not None:
            scores += PENALTY * self._risk(offsets)
        if len(self._pending):
            scores += PENALTY * (squared_distances(z, self._pending).min(axis=1) < (tuned.CROWDED * self.radius) ** 2)
        self._points.append(points)
        self._scores.append(scores)
        order = scores.argsort(kind="stable")
        if domain.rules.holds_code:  # too slow to call on every point
            allowed = (index for index in order[: tuned.DRAWS] if domain.allows(as_point(points[index])))
            chosen = list(itertools.islice(allowed, count))
            scores[order[: order.tolist().index(chosen[0]) if chosen else tuned.DRAWS]] = np.inf
            order = np.array(chosen or order[:1])
        return points[order[:count]], scores[order[0]]

    def sample(self) -> LocalSearch:
        """An evolution strategy: rounds of ever closer Gaussian draws, each about the best of the one before."""
        region, size = self._region, self._region.size
        count, middle = int(tuned.DRAWS * math.sqrt(max(1, size / MANY))), np.zeros(size)
        radius = max(self.radius, region.shortest_step)
        for draws in region.rng.standard_normal((tuned.ROUNDS, 2 * count, size + 1)):
            moves = draws[:count, 1:] * (radius / math.sqrt(size) * np.exp(draws[:count, :1] / 2)) @ region.colouring
            # Where a lattice step is longer than the radius, half of the draws still get the chance to take one.
            moves[1::2] += draws[count + 1 :: 2, 1:] * (0.5 + 0.5 / math.sqrt(size)) / region.span
            middle = region.offsets(self.add(region.place(middle + moves), tuned.ELITE)[0]).mean(axis=0)
            radius /= 2
        return self

    def polish(self) -> LocalSearch:
        """Take the shortest lattice moves from the best candidate for as long as the model improves."""
        domain, kinds = self._region.domain, self._region.kinds
        scores = np.concatenate(self._scores)
        x, current = np.concatenate(self._points)[scores.argmin()], scores.min()
        moves = domain.moves[~domain.moves[:, kinds].any(axis=1)] if kinds else domain.moves
        for _ in range(tuned.ROUNDS + 1 if len(moves) else 0):
            (best,), score = self.add(domain.nearest(x, np.concatenate([x + moves, x - moves])))
            if score >= current:
                break
            x, current = best, score
        return self

    def best(self, count: int, below: float = math.inf) -> list[Point]:
        """Up to `count` open candidates with the least scores, of those below a limit. None has a worse penalty."""
        found: dict[Point, float] = {}
        points, scores = np.concatenate(self._points), np.concatenate(self._scores)
        for point, score in open_points(self._region.context, points, scores, below):
            if len(found) == count or (found and score > min(found.values()) + SCORE_RANGE):
                break
            found[point] = score
        return list(found)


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
    for index in order[scores[order] < below]:
        if (point := as_point(points[index])) not in context.history.rows and context.is_open(point):
            yield point, scores[index]
