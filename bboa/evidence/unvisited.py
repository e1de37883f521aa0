"""Points that nothing has visited: for openings, for restarts, and for when a strategy has nothing to offer."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from bboa.evidence.history import History
from bboa.space import Point
from bboa.space.feasible import FeasibleSet
from bboa.space.lattice import as_point

BLOCK = 64  # Sobol points come in powers of two
SPREAD_TRIES = 40
QUICK_TRIES, LAST_TRIES = (4, 40), 1000


class Unvisited:
    """Hands out allowed points that are neither finished, failed nor pending.

    Attributes:
        position: How far the Sobol sequence has been used.
    """

    def __init__(self, domain: FeasibleSet, history: History, seed: int) -> None:
        self._domain, self._history, self._seed = domain, history, seed
        self.position = 0
        self._block = (-1, np.empty(0))
        self._witness: Point | None = None  # an unvisited point, which spares `exist` a search until it is visited
        self._enclosed: set[Point] = set()  # points whose neighbours are all finished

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
        history = self._history
        rng = np.random.default_rng([self._seed, len(history), len(history.pending)])
        return next((point for point in self._tries(rng) if point not in history), None)

    def exist(self) -> bool:
        history = self._history
        if self._domain.rules or not self._domain.space.is_box:
            if self._witness is None or self._witness in history:
                self._witness = self.any()
            return self._witness is not None
        return len(history.rows) + sum(point not in history.rows for point in history.pending) < history.space.size

    def _tries(self, rng: np.random.Generator) -> Iterator[Point]:
        """Samples; then the list of all points; and if that has to give up, whatever is next to a visited point."""
        domain, history = self._domain, self._history
        for count in QUICK_TRIES:
            yield from map(as_point, domain.sample(count, rng))
        if (open_sides := domain.open_below | domain.open_above).any():  # further and further out
            widths = np.where(open_sides, np.geomspace(1, 1e12, 300)[:, None], 1)
            far = domain.from_unit(0.5 + (rng.random(widths.shape) - 0.5) * widths)
            yield from filter(domain.allows, map(as_point, domain.nearest(domain.start, far)))
        yield from domain
        if not domain.complete:
            for point in [*history.rows, *history.pending]:
                if point not in self._enclosed:
                    yield from (neighbours := list(map(as_point, domain.adjacent(point))))
                    if all(neighbour in history.rows for neighbour in neighbours):
                        self._enclosed.add(point)
            yield from map(as_point, domain.sample(LAST_TRIES, rng))

    def _sobol(self, position: int) -> np.ndarray:
        block, offset = divmod(position, BLOCK)
        if self._block[0] != block:
            from scipy.stats import qmc  # slow to import, and a sequential run may never need it

            engine = qmc.Sobol(len(self._domain.start), seed=self._seed)
            if block:
                engine.fast_forward(block * BLOCK)
            self._block = block, self._domain.scatter(engine.random(BLOCK))
        return self._block[1][offset]
