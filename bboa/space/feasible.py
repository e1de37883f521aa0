"""The points that may be proposed: inside the box, on the lattice and allowed by the known rules."""

from __future__ import annotations

import copy
import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property, lru_cache
from typing import Any, overload

import numpy as np

from bboa.errors import InvalidValue
from bboa.space.clauses import Row
from bboa.space.declared import Declared
from bboa.space.lattice import as_point, kernel, longest_step, moved, short_vectors
from bboa.space.repair import obey_rules
from bboa.space.rules import Rules
from bboa.space.scan import ListScan, Scan
from bboa.space.space import Point, Space
from bboa.space.variables import FINE, OPEN, WIDEST

OPEN_SPAN = 20  # the least width, in the variable's own steps or units, at which an open side is first explored
DETOURS = 4096  # that are remembered
MOST_CALLS = 10_000  # of the rules that are functions, to list a space that has no candidates


class FeasibleSet:
    """A space with its rules and its starting point.

    Attributes:
        start: The wanted start (the middle of the box if none), moved to an allowed point.
        has_start: Whether one was wanted.
        low, span: The window that samples are drawn from, in warped coordinates. It is the box, except on open sides.
        basis: Rows that span the steps which keep every equality: the free axes if there is none.
        is_plain: Whether it is a box with no text rules, in which a step leads to x + a·d and nowhere else.
    """

    def __init__(self, space: Space, constraints: Any = (), start: Point | None = None) -> None:
        self.space, self.rules = space, (rules := Rules(space, constraints))
        self.lower, self.upper = np.array(space.lower, float), np.array(space.upper, float)
        self._lay_window(start)
        self.is_plain = space.is_box and not rules.texts
        self.has_start = start is not None
        self.start = start if start is not None else self._middle()
        self.basis = self._axes = np.eye(len(space.lower), dtype=np.int64)[self.upper > self.lower]
        self.rows: list[Row] = []
        self._detours = lru_cache(DETOURS)(self._detour)  # a sweep tries the same steps again and again
        self._fixed: dict[int, int] = {}
        self._box = space.lower, space.upper
        self.is_empty = bool(rules or space.candidates) and not obey_rules(self, start is None)

    def check(self) -> None:
        """Refuse a set in which no point can be found."""
        if self.is_empty:
            raise InvalidValue(
                "No point was found that satisfies constraints. Check that they and the bounds do not contradict "
                "each other, or pass an allowed point as x0."
            )

    def __iter__(self) -> Iterator[Point]:
        """The allowed canonical points in a fixed order, lazily. `complete` then says whether none was left out."""
        return filter(self.allows, self.scan) if self._fixed else iter(self.scan)

    @property
    def complete(self) -> bool:
        return self.scan.complete

    def within(self, lower: Point, upper: Point) -> FeasibleSet:
        """A view of the points whose active coordinates keep narrower bounds."""
        view = copy.copy(self)
        view._box, view.scan = (lower, upper), self.scan_within(lower, upper)  # noqa: SLF001
        view.lower, view.upper = np.array(lower, float), np.array(upper, float)
        return view

    def fixing(self, fixed: Mapping[int, int]) -> FeasibleSet:
        """A view of the points in which these columns are active and have these coordinates."""
        lower, upper = (tuple(fixed.get(j, bound) for j, bound in enumerate(side)) for side in self._box)
        view = self.within(lower, upper)
        view._fixed = {**self._fixed, **fixed}  # noqa: SLF001
        view.__dict__.pop("listed", None)
        view.keep_equalities(np.eye(len(lower), dtype=int)[list(fixed)].tolist())
        start = next(iter(view), None)
        view.is_empty, view.start = start is None, start or self.start
        return view

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Random allowed points, with repeats, of shape (count, n); of shape (0, n) if the set is empty."""
        if self.is_empty:
            return np.empty((0, len(self.start)))
        points = self._scattered(rng.random((count, len(self.start))))
        points[:, list(self._fixed)] = list(self._fixed.values())
        if not (allowed := self.allows(points)).all():
            found = filter(self.allows, self._samples(rng, 10 * count + 20))
            walked = itertools.chain(found, itertools.repeat(self.start))
            points[~allowed] = list(itertools.islice(walked, int((~allowed).sum())))
        return points

    def scatter(self, shares: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A design in the unit cube as allowed points: `from_unit`, with samples in place of the forbidden ones."""
        points = self.from_unit(shares)
        if not (allowed := self.allows(points)).all():
            points[~allowed] = self.sample(int((~allowed).sum()), rng)
        return points

    def neighbours(self, point: Any) -> np.ndarray:
        """The allowed points one unit step or one transfer away, of shape (K, n)."""
        steps = np.array(self.unit_steps(as_point(np.asarray(point))), float).reshape(-1, len(point))
        points = self.space.canonical(np.vstack([steps, point + self.moves, point - self.moves]))
        return np.unique(points[self.allows(points) & (points != point).any(axis=1)], axis=0)

    def choices(self, point: Point, column: int) -> list[int]:
        return self.declared.choices(np.array(point), column)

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
        if self.is_plain or self.declared.listed is None:
            return self.scan_within(self.space.lower, self.space.upper)
        return ListScan(self.declared.listed, self._holds if self.rules else None)

    def scan_within(self, lower: Point, upper: Point) -> Scan:
        """The allowed canonical points whose active coordinates keep narrower bounds."""
        allows = self._holds if self.rules else None
        if self.is_plain:
            return Scan(lower, upper, self.rows, allows)
        return ListScan(self.declared.listing((lower, upper)), allows)

    @cached_property
    def declared(self) -> Declared:
        return Declared(self.space, self.rules.clauses, self.rules.matrix_clauses(), self.rows)

    @cached_property
    def listed(self) -> np.ndarray | None:
        """All allowed canonical points, as floats of shape (N, n), if they are few or are candidates; else None."""
        points = self.declared.listed
        if points is not None and self.rules.holds_code:
            if len(points) > MOST_CALLS and not self.space.candidates:
                return None
            points = points[[self.allows(tuple(point)) for point in points.tolist()]]
        if points is not None and self._fixed:
            points = points[self.allows(points)]
        return None if points is None else np.ascontiguousarray(points, float)

    @overload
    def allows(self, points: Point, values: Iterable[Any] | None = None) -> bool: ...

    @overload
    def allows(self, points: np.ndarray) -> np.ndarray: ...

    def allows(self, points: Any, values: Iterable[Any] | None = None) -> Any:
        """Whether a point, or each row of an array, is in the set. `values` are a told point's, as given."""
        if isinstance(points, np.ndarray):
            if points.ndim == 1:
                return self.allows(as_point(points))
            allowed = self._mask(points)
            if self.rules.holds_code:
                allowed[allowed] = [self._holds(as_point(point)) for point in points[allowed]]
            return allowed
        if self._fixed and not self._mask(np.array([points]))[0]:
            return False
        inside = all(low <= x <= high for x, low, high in zip(points, self.space.lower, self.space.upper, strict=True))
        return inside and self._holds(points, values)

    def _mask(self, points: np.ndarray) -> np.ndarray:
        allowed = self.declared.mask(points)
        if self._fixed:
            same = (points == self.lower) & self.space.active(points)
            allowed &= same[:, list(self._fixed)].all(axis=1)
        return allowed

    def _holds(self, point: Point, values: Iterable[Any] | None = None) -> bool:
        if not self.space.is_box and not self.space.holds(point):
            return False
        return not self.rules or self.rules.allow(self.space.values(point) if values is None else values)

    def unit_steps(self, point: Point) -> list[Point]:
        """The allowed canonical points one step away in one active variable that is not continuous.

        A step leads to the next value that texts and candidates allow, to any other choice of a category, or takes an
        item of a permutation to the next place. A variable that it makes active is at rest, or near that.
        """
        space, x, found = self.space, np.array(point, np.int64), []
        for column in np.flatnonzero(space.active(x) & ~space.continuous).tolist():
            at, low, high = point[column], space.lower[column], space.upper[column]
            if column in space.categories:
                values = self.declared.choices(x, column)
            else:
                values = [value for value in (at - 1, at + 1) if low <= value <= high]
            if self.is_plain:
                found += [(*point[:column], value, *point[column + 1 :]) for value in values]
            else:
                steps = (self.declared.step(x, column, value) for value in values)
                found += [as_point(step) for step in steps if step is not None]
        return list(filter(self.allows, dict.fromkeys(found))) if self.rules else list(dict.fromkeys(found))

    def reach(self, point: Point, direction: Point, step: int) -> Point | None:
        """Where a step that stays in the box leads: x + a·d, or else an allowed point that way; None if nowhere new."""
        target = moved(point, direction, step)
        return target if self.is_plain else self._detours(point, target)

    def _detour(self, point: Point, target: Point) -> Point | None:
        x, wanted = np.array(point, np.int64), np.array(target, np.int64)
        settled = self.space.settled(wanted, wanted + np.sign(wanted - x) / 4)
        if (settled == x).all():
            return None
        columns = np.flatnonzero(wanted - x).tolist()
        if len(columns) == 1:
            found = self.declared.step(x, columns[0], target[columns[0]])
        else:
            found = settled if self.declared.mask(settled[None])[0] else None
        found = self.declared.ahead(x, settled) if found is None else found
        return None if found is None or (found == x).all() else as_point(found)

    def __contains__(self, point: Point) -> bool:
        return self.allows(point)

    def longest_step(self, point: Point, direction: Point) -> int:
        return longest_step(point, direction, self.space.lower, self.space.upper)

    def steps_across(self, direction: Point) -> int:
        """How many steps along a direction cross the window."""
        return int(min(span // abs(d) for span, d in zip(self.span.tolist(), direction, strict=True) if d))

    def from_unit(self, shares: np.ndarray) -> np.ndarray:
        """Points of the unit cube as canonical points of the window; each level of a variable is as likely."""
        warped = self.low + shares * (self.span + 1) - 0.5
        return self.space.settled(np.clip(np.rint(self.space.unwarp(warped)), self.lower, self.upper), warped)

    def _scattered(self, shares: np.ndarray) -> np.ndarray:
        """`from_unit` for rows of shares, keeping the equalities, and with listed settings wherever there are some."""
        points = self._snap(np.array(self.start, float), self.from_unit(shares))
        for part in self.declared.parts:
            points = part.scatter(points, shares[:, part.columns[0]])
        return self.space.canonical(points)

    def to_unit(self, points: np.ndarray) -> np.ndarray:
        """Lattice points with the window scaled to the unit cube."""
        return (self.space.warp(points) - self.low) / np.maximum(self.span, 1)

    def _snap(self, origin: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """Canonical points of the box near the rows of `targets`, which keep the equalities that `origin` keeps.

        The items of a permutation are ranked by their targets; one that moves onto another's place passes it.
        """
        snapped = self._on_lattice(origin, targets)
        return snapped if self.space.is_box else self.space.settled(snapped, targets + np.sign(targets - origin) / 1024)

    def nearest(self, targets: np.ndarray, origin: np.ndarray) -> np.ndarray:
        """For each target a point near it that the readable rules allow, or else `origin`."""
        origin = np.asarray(origin, float)
        points = self._snap(origin, targets)
        if not self.is_plain:
            points = self.declared.near(origin, points)
        return np.where(self._mask(points)[:, None], points, origin) if self.rules or self._fixed else points

    def _on_lattice(self, origin: np.ndarray, targets: np.ndarray) -> np.ndarray:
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

    def _samples(self, rng: np.random.Generator, tries: int) -> Iterator[Point]:
        """Random allowed points, with repeats: uniform ones if that finds any, else the stops of a random walk."""
        walker, listed = self.start, None if self.is_plain else self.declared.listed
        for attempt in range(tries):
            if listed is not None:
                yield from filter(self.allows, [as_point(listed[rng.integers(len(listed))])])
                continue
            # An open side is explored further and further.
            shares = 0.5 + (rng.random(len(walker)) - 0.5) * np.where(self._open, 1.1 ** min(attempt, 300), 1)
            point = as_point(self.from_unit(shares) if self.is_plain else self._scattered(shares[None])[0])
            if not (self.has_equalities and self.is_plain) and self.allows(point):
                yield point
            elif (self.has_equalities or attempt >= 10) and len(self.basis):
                for _ in range(3):
                    walker = self._wander(walker, rng)
                yield walker

    def keep_equalities(self, normals: list[list[int]]) -> None:
        """Narrow the basis to the steps orthogonal to `normals`."""
        if normals:
            vectors = [vector for vector in kernel(normals, self.basis) if max(map(abs, vector)) <= WIDEST]
            self.basis = np.array(vectors, np.int64).reshape(-1, len(self.start))
            for name in ("moves", "coordinates"):
                self.__dict__.pop(name, None)

    def _wander(self, point: Point, rng: np.random.Generator) -> Point:
        """A hit-and-run step along a short move; shorter steps are tried until the rules hold."""
        direction = as_point(self.moves[rng.integers(len(self.moves))] * (1 if rng.random() < 0.5 else -1))
        reach = min(self.longest_step(point, direction), max(1, self.steps_across(direction)))
        step = math.ceil(rng.random() * reach)
        if step and not self.is_plain and (target := self.reach(point, direction, step)) and self.allows(target):
            return target
        while step and not self.allows(moved(point, direction, step)):
            step = step // 4 or int(step > 1)
        return self.space.canonical_point(moved(point, direction, step))

    def _lay_window(self, start: Point | None) -> None:
        bounds = [(getattr(v, "low", 0) is None, getattr(v, "high", 0) is None) for v in self.space.variables]
        open_below, open_above = np.repeat(bounds, list(map(len, self.space.columns)), axis=0).T
        self._open = open_below | open_above
        centre = np.zeros(len(self.lower)) if start is None else np.array(start, float)
        least = OPEN_SPAN * np.where(self.space.continuous, 1 / FINE, 1)
        half = np.minimum(np.maximum(least / 2, abs(centre)), OPEN)
        self.low = np.where(open_below, np.maximum(centre - half, self.lower), self.lower)
        self.span = np.where(open_above, np.minimum(centre + half, self.upper), self.upper) - self.low

    def _middle(self) -> Point:
        middle = np.floor(self.space.unwarp(self.low + self.span / 2) + 1e-9)
        return as_point(self.space.settled(middle, middle))
