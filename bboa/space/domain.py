"""The points that may be proposed: inside the box, on the lattice and allowed by the known rules."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from bboa.space.lattice import as_point, kernel, longest_step, moved, short_vectors
from bboa.space.rules import Row, Rules
from bboa.space.scan import Scan
from bboa.space.space import Point, Space
from bboa.space.variables import FINE, OPEN, WIDEST

OPEN_SPAN = 20  # the least width, in the variable's own steps or units, at which an open side is first explored


class Domain:
    """A space with its rules and its starting point. `repair.allowed_domain` makes one that obeys the rules.

    Attributes:
        start: The wanted start (the middle of the box if none), moved to an allowed point.
        low, span: The window that samples are drawn from, in warped coordinates. It is the box, except on open sides.
        basis: Rows that span the steps which keep every equality: the free axes if there is none.
    """

    def __init__(self, space: Space, rules: Rules, start: Point | None) -> None:
        self.space, self.rules = space, rules
        self.lower, self.upper = np.array(space.lower, float), np.array(space.upper, float)
        self._lay_window(start)
        self.start = start if start is not None else self._middle()
        self.basis = self._axes = np.eye(len(space), dtype=np.int64)[self.upper > self.lower]
        self.rows: list[Row] = []

    @property
    def has_equalities(self) -> bool:
        return len(self.basis) < len(self._axes)

    @cached_property
    def moves(self) -> np.ndarray:
        """The shortest steps that keep the equalities, one sign of each."""
        if not self.has_equalities or not len(self.basis):
            return self.basis
        return short_vectors(self.basis, min(25 * len(self.basis), 400))

    @cached_property
    def scan(self) -> Scan:
        """All allowed points in a fixed order, as far as they can be listed quickly."""
        return Scan(self.space.lower, self.space.upper, self.rows, self.allows if self.rules else None)

    def allows(self, point: Point) -> bool:
        """Whether the known rules hold at a point of the box."""
        return not self.rules or self.rules.allow(self.space.values(point))

    def __contains__(self, point: Point) -> bool:
        for x, low, high in zip(point, self.space.lower, self.space.upper, strict=True):
            if not low <= x <= high:
                return False
        return self.allows(point)

    def keeps_rows(self, points: np.ndarray) -> np.ndarray:
        """A quick, lenient test of many points against the linear rules; `allows` has the last word."""
        weights, low, high = self._row_arrays
        totals, slack = points @ weights, 1e-8 + 1e-12 * abs(points) @ abs(weights)
        return ((totals >= low - slack) & (totals <= high + slack)).all(axis=1)

    @cached_property
    def _row_arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        low, high = np.array([(row.low, row.high) for row in self.rows]).T
        return np.array([row.weights for row in self.rows], float).T, low, high

    def longest_step(self, point: Point, direction: Point) -> int:
        return longest_step(point, direction, self.space.lower, self.space.upper)

    def steps_across(self, direction: Point) -> int:
        """How many steps along a direction cross the window."""
        return int(min(span // abs(d) for span, d in zip(self.span.tolist(), direction, strict=True) if d))

    def from_unit(self, shares: np.ndarray) -> np.ndarray:
        """Points of the unit cube as lattice points of the window; each level of a variable is as likely."""
        warped = self.low + shares * (self.span + 1) - 0.5
        return np.clip(np.rint(self.space.unwarp(warped)), self.lower, self.upper)

    def to_unit(self, points: np.ndarray) -> np.ndarray:
        """Lattice points with the window scaled to the unit cube."""
        return (self.space.warp(points) - self.low) / np.maximum(self.span, 1)

    def snap(self, origin: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """Lattice points of the box near the rows of `targets`, which keep the equalities that `origin` keeps."""
        targets = np.minimum(np.maximum(targets, self.lower), self.upper)
        if not self.has_equalities:
            return np.rint(targets)
        weights = (targets - origin) @ self.coordinates
        snapped = np.tile(origin, (len(targets), 1))
        for share in (0.25, 0.5, 0.75, 1.0):  # keep the longest part of each move that stays in the box
            trial = origin + np.rint(share * weights) @ self.basis
            inside = ((trial >= self.lower) & (trial <= self.upper)).all(axis=1)
            snapped[inside] = trial[inside]
        return snapped

    @cached_property
    def coordinates(self) -> np.ndarray:
        """The matrix that turns a step into its nearest combination of the basis."""
        scaled = self.basis / np.maximum(self.span, 1)
        lengths = np.linalg.norm(scaled, axis=1)
        return np.linalg.pinv(scaled / lengths[:, None]) / lengths / np.maximum(self.span, 1)[:, None]

    def samples(self, rng: np.random.Generator, tries: int) -> Iterator[Point]:
        """Random allowed points, with repeats: uniform ones if that finds any, else the stops of a random walk."""
        walker = self.start
        for attempt in range(tries):
            # An open side is explored further and further.
            shares = 0.5 + (rng.random(len(walker)) - 0.5) * np.where(self._open, 1.1 ** min(attempt, 300), 1)
            point = as_point(self.from_unit(shares))
            if not self.has_equalities and self.allows(point):
                yield point
            elif (self.has_equalities or attempt >= 10) and len(self.basis):
                for _ in range(3):
                    walker = self._wander(walker, rng)
                yield walker

    def keep_equalities(self, normals: list[list[int]]) -> None:
        """Narrow the basis to the steps orthogonal to `normals`."""
        if normals:
            vectors = [vector for vector in kernel(normals, self.basis) if max(map(abs, vector)) <= WIDEST]
            self.basis = np.array(vectors, np.int64).reshape(-1, len(self.space))
            for name in ("moves", "coordinates"):
                self.__dict__.pop(name, None)

    def _wander(self, point: Point, rng: np.random.Generator) -> Point:
        """A hit-and-run step along a short move; shorter steps are tried until the rules hold."""
        direction = as_point(self.moves[rng.integers(len(self.moves))] * (1 if rng.random() < 0.5 else -1))
        reach = min(self.longest_step(point, direction), max(1, self.steps_across(direction)))
        step = math.ceil(rng.random() * reach)
        while step and not self.allows(moved(point, direction, step)):
            step = step // 4 or int(step > 1)
        return moved(point, direction, step)

    def _lay_window(self, start: Point | None) -> None:
        bounds = [(getattr(v, "low", 0) is None, getattr(v, "high", 0) is None) for v in self.space.variables]
        open_below, open_above = np.array(bounds).T
        self._open = open_below | open_above
        centre = np.zeros(len(self.space)) if start is None else np.array(start, float)
        least = OPEN_SPAN * np.where(self.space.continuous, 1 / FINE, 1)
        half = np.minimum(np.maximum(least / 2, abs(centre)), OPEN)
        self.low = np.where(open_below, np.maximum(centre - half, self.lower), self.lower)
        self.span = np.where(open_above, np.minimum(centre + half, self.upper), self.upper) - self.low

    def _middle(self) -> Point:
        return as_point(np.floor(self.space.unwarp(self.low + self.span / 2) + 1e-9))
