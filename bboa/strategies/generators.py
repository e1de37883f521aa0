"""New primitive directions: from a Halton sequence (Alg 15), or by the cone rule (Alg 16 and 17)."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import numpy as np

from bboa.evidence.directions import DirectionSet, Stream
from bboa.space import Point
from bboa.space.feasible import FeasibleSet

TRIES = 1000
BLOCK = 2048
INSIDE_OFFSET = 1_000_003  # the inside's sequence starts far from the outside's
GOLDEN = (math.sqrt(5) - 1) / 2

RowMap = Callable[[np.ndarray], np.ndarray]


class Generator:
    """Draws directions as combinations of the domain's basis, so each keeps the linear equalities.

    All that changes from draw to draw is in the `DirectionSet`.
    """

    def __init__(self, domain: FeasibleSet, halton_start: int = 7, cone_scale: float = 0.5) -> None:
        self._domain, self._start, self._cone_scale = domain, halton_start, cone_scale
        self._size = len(domain.basis)
        self._width = domain.upper - domain.lower
        # Alg 15 gives up at 50·sqrt(n)/2; in a smaller box, nothing longer than its diagonal fits.
        self._limit = min(25 * math.sqrt(self._size), float(np.linalg.norm(self._width)) + 1)

    def anywhere(self, directions: DirectionSet) -> Point | None:
        """Alg 15: a new direction, or None when the generator has run dry."""
        return self._draw(directions, directions.outside, self._start)

    def by_cone(self, directions: DirectionSet, uphill: bool) -> Point | None:
        """Alg 16 and 17: a new direction, most often near the last one that succeeded."""
        size = self._size
        axis = np.zeros(1) if directions.axis is None else np.array(directions.axis) @ self._domain.coordinates
        if size < 2 or not axis.any():
            return self.anywhere(directions)
        axis /= np.linalg.norm(axis)
        width = min(100 + 5 * size, 120) if uphill else min(15 * size, 90)  # step 2
        angle = math.radians(self._cone_scale * width)
        chance = max(2 / 5, 3 / 4 * math.exp(-directions.axis_uses / (100 * size)))  # step 3
        directions.axis_uses += 1  # step 1
        directions.draws += 1

        def within(vectors: np.ndarray) -> np.ndarray:
            return vectors @ axis >= (math.cos(angle) - 1e-12) * np.linalg.norm(vectors, axis=1)

        def fold(units: np.ndarray) -> np.ndarray:
            # Rejection almost never hits a cone in high dimension, so the sphere is folded into it.
            along = units @ axis
            across = units - along[:, None] * axis
            across /= np.linalg.norm(across, axis=1)[:, None] + 1e-300
            turn = (np.arccos(np.clip(along, -1, 1)) * angle / math.pi)[:, None]
            return np.cos(turn) * axis + np.sin(turn) * across

        def inside() -> Point | None:
            return self._draw(directions, directions.inside, self._start + INSIDE_OFFSET, fold, within)

        def outside() -> Point | None:
            return self._draw(directions, directions.outside, self._start, keep=lambda vectors: ~within(vectors))

        # The coin is a golden-ratio sequence: even, and as free of the seed as the Halton sequences are.
        coin = (self._start + directions.draws) * GOLDEN % 1
        return inside() or outside() if coin < chance else outside() or inside()

    def _draw(
        self,
        directions: DirectionSet,
        stream: Stream,
        start: int,
        turn: RowMap | None = None,
        keep: RowMap | None = None,
    ) -> Point | None:
        while self._size > 1 and stream.radius < self._limit:
            for count in (16, 112, TRIES - 128):  # most draws end within the first few tries
                units = _unit_vectors(self._size, start + stream.position, count)
                rounded = np.rint(stream.radius * (turn(units) if turn else units)).astype(np.int64)
                vectors = rounded @ self._domain.basis if self._size < len(self._width) else rounded
                usable = (np.gcd.reduce(rounded, axis=1) == 1) & (abs(vectors) <= self._width).all(axis=1)
                indices = np.flatnonzero(usable & keep(rounded) if keep else usable)
                tried: set[Point] = set()
                for index, vector in zip(indices.tolist(), map(tuple, vectors[indices].tolist()), strict=True):
                    if vector not in tried and vector not in directions:
                        stream.position += index + 1
                        return vector
                    tried.add(vector)
                stream.position += count
            stream.radius += 0.5
        return None


def _unit_vectors(size: int, position: int, count: int) -> np.ndarray:
    block, offset = divmod(position, BLOCK)
    head = _halton_block(size, block)[offset : offset + count]
    return head if len(head) == count else np.vstack([head, _halton_block(size, block + 1)[: count - len(head)]])


@functools.lru_cache(maxsize=8)
def _halton_block(size: int, block: int) -> np.ndarray:
    """v / |v| with v = 2h - 1, for a block of Halton points h."""
    from scipy.stats import qmc  # slow to import

    engine = qmc.Halton(size, scramble=False)
    engine.num_generated = block * BLOCK  # fast_forward would generate every point that it skips
    vectors = 2 * engine.random(BLOCK) - 1
    return vectors / (np.linalg.norm(vectors, axis=1)[:, None] + 1e-300)
