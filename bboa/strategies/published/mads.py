"""MADS (Alg 1): search and poll on a mesh, with categories and a variable neighbourhood search."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from bboa.errors import whole_number
from bboa.space import Point
from bboa.strategies.base import Context
from bboa.strategies.published.axes import Axes, MixedStrategy, PollingSearch
from bboa.strategies.published.sequential import Steps

FIRST_SIZE = 1 / 8  # the first poll size, as a share of each range
ROUGH_SIZE = 1e-3  # how finely a shaken point is improved before it is compared with the incumbent
INVOLVED = 0.7  # a success coarsens the axes along which it went more than this share of the poll size

Found = tuple[Point, float]


@dataclass(frozen=True, kw_only=True)
class MADS(MixedStrategy):
    """`mads`: mesh adaptive direct search, with orthogonal poll directions that change at every iteration.

    Attributes:
        tolerance: The finest poll size of a continuous variable, as a share of its range.
        shakes: How many shakes in a row, growing to the whole range, may fail before it stops; 0 turns them off.
    """

    shakes: int = 10

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "shakes", whole_number(self.shakes, "shakes", 0))

    def search(self, context: Context) -> MADSSearch:
        return MADSSearch(context, self)


class MADSSearch(PollingSearch):
    def __init__(self, context: Context, settings: MADS) -> None:
        super().__init__(context)
        self.settings = settings

    def run(self, x: Point) -> Steps[Point]:
        """The variable neighbourhood search: descend, then shake harder and harder until a descent ends lower."""
        axes = self.axes = Axes(self.domain, self.directions, self.settings.tolerance)
        self._ordered = [i for i in range(len(axes)) if i not in axes.categories]
        rough = max(ROUGH_SIZE, axes.finest) if axes.continuous else axes.finest
        x, current = yield from self._converge(x, FIRST_SIZE)
        failures = 0
        while failures < self.settings.shakes:
            failures += 1
            point, value = yield from self._descend(self._shaken(x, failures / self.settings.shakes), FIRST_SIZE, rough)
            if value < current:
                x, current = yield from self._converge(point, rough)
                failures = 0
        return x

    def _converge(self, x: Point, size: float) -> Steps[Found]:
        """Descend to the finest mesh, and on from there for as long as the penalty has to rise."""
        while True:
            x, value = yield from self._descend(x, size, self.axes.finest)
            if not self.penalty.insist((yield x)):
                return x, value
            size = self.axes.finest

    def _descend(self, x: Point, size: float, finest: float) -> Steps[Found]:
        """Alg 1, until a poll of size `finest` fails. Each axis has its own poll size."""
        axes, current = self.axes, (yield from self.value(x))
        floor = np.maximum(finest, axes.least / axes.across)
        sizes = np.maximum(size, floor)
        last, succeeded = np.zeros(len(axes)), False  # the last successful move
        while True:
            at_finest = (sizes <= floor).all()
            search = self._on_mesh(x, last[None], sizes) if succeeded else []
            poll = self._poll_points(x, sizes, last)
            others = [point for i in axes.categories for point in axes.neighbours(x, i, 0)]
            # Rounded directions may not span the lattice, so the last poll also takes the axes.
            closing = [point for i in self._ordered for point in axes.neighbours(x, i, sizes[i])] if at_finest else []
            found = yield from self.first_better([*search, *poll, *others, *closing], current)
            if not found and others:
                found = yield from self._extended_poll(others, poll, current, sizes)
            succeeded = found is not None
            if found:
                last = axes.steps_between(x, found[0])
                last[axes.categories] = 0
                x, current = found
                involved = abs(last) > INVOLVED * sizes * axes.across
                sizes = np.where(involved, np.maximum(sizes, np.minimum(2 * sizes, axes.widest)), sizes)
                if [x] == search:  # else a long slope would be walked at one pace
                    last *= 2
            elif at_finest:
                return x, current
            else:
                sizes = np.maximum(sizes / 2, floor)

    def _poll_points(self, x: Point, sizes: np.ndarray, last: np.ndarray) -> list[Point]:
        """2n mesh points, along a Householder matrix's rows and their negatives; those most like `last` first."""
        axes, ordered = self.axes, self._ordered
        if not ordered:
            return []
        v = self.rng.normal(size=len(ordered))
        # A whole step would drown the continuous ones once those are finer, so then each kind has its own matrix.
        fine = np.isin(ordered, axes.continuous)
        apart = sizes[ordered][fine].max(initial=0) < sizes[ordered][~fine].min(initial=0.5)
        together = fine[:, None] == fine if apart else np.ones((len(v), len(v)))
        householder = np.eye(len(v)) - 2 * together * np.outer(v, v) / (together @ v**2)
        rows = np.vstack([householder, -householder])
        rows = rows[np.argsort(-rows @ (last / axes.across / sizes)[ordered], kind="stable")]
        steps = np.zeros((len(rows), len(axes)))
        steps[:, ordered] = rows / abs(rows).max(axis=1)[:, None] * (sizes * axes.across)[ordered]
        return self._on_mesh(x, steps, sizes)

    def _on_mesh(self, x: Point, steps: np.ndarray, sizes: float | np.ndarray) -> list[Point]:
        """The mesh shrinks as the square of the poll size, so directions grow dense. It is never below one step."""
        mesh = np.maximum(1, np.floor(np.minimum(sizes, sizes**2) * self.axes.across))
        return self.axes.shifted(x, np.rint(steps / mesh) * mesh)

    def _extended_poll(
        self, others: list[Point], poll: list[Point], current: float, sizes: np.ndarray
    ) -> Steps[Found | None]:
        """Poll on from each other choice of a category that did no worse than the failed poll's worst point."""
        trigger = -math.inf
        for point in poll:
            value = yield from self.value(point)
            trigger = max(trigger, value) if value < math.inf else trigger
        for point in others:
            value = yield from self.value(point)
            found: Found | None = (point, value) if value <= trigger else None
            while found and found[1] >= current:
                found = yield from self.first_better(self._poll_points(found[0], sizes, 0 * sizes), found[1])
            if found:
                return found
        return None

    def _shaken(self, x: Point, size: float) -> Point:
        """A random mesh point within `size` of x; each category changes with that chance."""
        axes = self.axes
        steps = self.rng.uniform(-1, 1, (1, len(axes))) * np.maximum(size * axes.across, 1)
        steps[:, axes.categories] = 0
        (point,) = self._on_mesh(x, steps, FIRST_SIZE)
        for i in axes.categories:
            if self.rng.random() < size and (choices := list(axes.neighbours(point, i, size))):
                point = choices[self.rng.integers(len(choices))]
        return point
