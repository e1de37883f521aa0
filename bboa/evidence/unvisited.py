"""Points that nothing has visited: for openings, for restarts, and for when a strategy has nothing to offer."""

from __future__ import annotations

import itertools

import numpy as np

from bboa.evidence.history import History
from bboa.space import Point
from bboa.space.feasible import FeasibleSet
from bboa.space.lattice import as_point

BLOCK = 64  # Sobol points come in powers of two
SPREAD_TRIES = 40
QUICK_TRIES, LAST_TRIES = 40, 2000


class Unvisited:
    """Hands out allowed points that are neither finished, failed nor pending.

    Attributes:
        position: How far the Sobol sequence has been used.
    """

    def __init__(self, domain: FeasibleSet, history: History, seed: int) -> None:
        self._domain, self._history, self._seed = domain, history, seed
        self.position = 0
        self._block = (-1, np.empty(0))

    def spread(self) -> Point | None:
        """The next point of a sequence that fills the space evenly; None if no point is left."""
        for _ in range(SPREAD_TRIES):
            point = as_point(self._sobol(self.position))
            self.position += 1
            if point not in self._history and self._domain.allows(point):
                return point
        return self.any()

    def any(self) -> Point | None:
        """Some unvisited point, or None. It depends on the history alone, so asking does not change the run."""
        domain, history = self._domain, self._history
        rng = np.random.default_rng([self._seed, len(history), len(history.pending)])
        points = itertools.chain(map(as_point, domain.sample(QUICK_TRIES, rng)), domain)
        point = next((point for point in points if point not in history), None)
        if point is None and not domain.complete:
            point = next(
                (point for point in map(as_point, domain.sample(LAST_TRIES, rng)) if point not in history), None
            )
        return point

    def exist(self) -> bool:
        if self._domain.rules or not self._domain.space.is_box:
            return self.any() is not None
        history = self._history
        return len(history.rows) + sum(point not in history.rows for point in history.pending) < history.space.size

    def _sobol(self, position: int) -> np.ndarray:
        block, offset = divmod(position, BLOCK)
        if self._block[0] != block:
            from scipy.stats import qmc  # slow to import, and a sequential run may never need it

            engine = qmc.Sobol(len(self._domain.start), seed=self._seed)
            if block:
                engine.fast_forward(block * BLOCK)
            self._block = block, self._domain.scatter(engine.random(BLOCK), np.random.default_rng([self._seed, block]))
        return self._block[1][offset]
