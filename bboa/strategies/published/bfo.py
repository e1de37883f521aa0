"""BFO (Alg 5): a poll along turning directions, and a recursive step for the integers."""

from __future__ import annotations

import itertools
from collections import deque
from dataclasses import dataclass

import numpy as np

from bboa.errors import whole_number
from bboa.space import Point
from bboa.strategies.base import Context
from bboa.strategies.published.axes import Axes, MixedStrategy, PollingSearch
from bboa.strategies.published.sequential import Steps

FIRST_SIZE = 1 / 8  # of each range
GROWTH, SHRINKAGE = 1.5, 1 / 3
INERTIA = 5  # how many of the last moves make up the progress


@dataclass(frozen=True, kw_only=True)
class BFO(MixedStrategy):
    """`bfo`: a pattern search which, when its poll fails, fixes an integer one step away and solves for the rest.

    Attributes:
        tolerance: It stops once the continuous steps, as shares of their ranges, are this small.
        depth: How many integers the recursive step may fix at once; 0 turns it off. Each level multiplies the cost
            of a failed poll by about twice the number of integers.
    """

    depth: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "depth", whole_number(self.depth, "depth", 0))

    def search(self, context: Context) -> BFOSearch:
        return BFOSearch(context, self)


class BFOSearch(PollingSearch):
    def __init__(self, context: Context, settings: BFO) -> None:
        super().__init__(context)
        self.settings = settings

    def run(self, x: Point) -> Steps[Point]:
        axes = self.axes = Axes(self.domain, self.directions, self.settings.tolerance)
        self._solutions: dict[tuple[Point, Point], Point] = {}  # by the free integers and the integers' start
        size = FIRST_SIZE
        while True:
            x, _ = yield from self._solve(x, axes.discrete, size, axes.finest, self.settings.depth)
            if not self.penalty.insist((yield x)):
                return x
            size = axes.finest

    def _solve(
        self, x: Point, integers: list[int], size: float, finest: float, depth: int
    ) -> Steps[tuple[Point, float]]:
        """Alg 5 on the continuous axes and `integers`, until a step of size `finest` fails."""
        current = yield from self.value(x)
        trail, turned, integers = deque([x], INERTIA + 1), self._orthonormal(), list(integers)
        while True:
            found = yield from self._poll_round(x, current, turned, integers, size)
            # The integers first poll their way down to single steps, which costs far less than recursion.
            if not found and depth and all(size * self.axes.across[i] < 1.5 for i in integers):
                found = yield from self._recursive_step(x, current, integers, size, depth)
            if found:
                x, current = found
                trail.append(x)
                size = min(GROWTH * size, self.axes.widest)
                turned = self._orthonormal(self.axes.steps_between(trail[0], x) / self.axes.across)
            elif size <= finest:
                return x, current
            else:
                size, turned = max(SHRINKAGE * size, finest), self._orthonormal()

    def _poll_round(
        self, x: Point, current: float, turned: np.ndarray, integers: list[int], size: float
    ) -> Steps[tuple[Point, float] | None]:
        """Try both signs of every direction. `integers` is rotated so that the next poll starts where this ended."""
        axes = self.axes
        steps = np.zeros((2 * len(turned), len(axes)))
        lengths = np.maximum(size * axes.across, axes.least)[axes.continuous]
        steps[::2, axes.continuous], steps[1::2, axes.continuous] = turned * lengths, -turned * lengths
        whole = {point: k for k, i in enumerate(integers) for point in axes.neighbours(x, i, size)}
        found = yield from self.first_better([*axes.shifted(x, steps), *whole], current)
        if found and found[0] in whole:
            start = whole[found[0]]
            integers[:] = integers[start:] + integers[:start]
        return found

    def _recursive_step(
        self, x: Point, current: float, integers: list[int], size: float, depth: int
    ) -> Steps[tuple[Point, float] | None]:
        """Fix each integer one step away, and solve for the rest as finely as the poll that just failed."""
        for i in integers:
            for neighbour in self.axes.neighbours(x, i, size):
                others = [j for j in integers if j != i]
                # A subproblem that was solved with longer steps goes on from that solution.
                key = tuple(sorted(others)), tuple(itertools.compress(neighbour, ~self.domain.space.continuous))
                point, value = yield from self._solve(
                    self._solutions.get(key, neighbour), others, size, size, depth - 1
                )
                self._solutions[key] = point
                if value < current:
                    return point, value
        return None

    def _orthonormal(self, progress: np.ndarray | None = None) -> np.ndarray:
        """Random orthonormal rows for the continuous axes. The first follows `progress`, if there was any."""
        count = len(self.axes.continuous)
        columns = self.rng.normal(size=(count, count))
        if progress is not None and progress[self.axes.continuous].any():
            columns[:, 0] = progress[self.axes.continuous]
        q, r = np.linalg.qr(columns)
        return (q * np.copysign(1, r.diagonal())).T
