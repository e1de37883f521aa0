"""The bounds and the rules of a search: the one test of whether a point is allowed, and the map to the unit cube."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import Any, overload

import numpy as np

from bboa.space.lattice import as_point
from bboa.space.rules import Rules
from bboa.space.space import Point
from bboa.space.variables import FINE, OPEN, extrapolate

OPEN_SPAN = 20  # the least width, in the variable's own steps or units, at which an open side is first explored


class Box:
    """Bounds on the lattice coordinates of a space, and the rules that forbid some points within them.

    Args:
        centre: Where the window lies on an open side; by default at 0.

    Attributes:
        low, span: The window that samples are drawn from, in warped coordinates. It is the box, except on open sides.
    """

    def __init__(self, rules: Rules, lower: np.ndarray, upper: np.ndarray, centre: Point | None) -> None:
        space = self.space = rules.space
        self.rules, self.lower, self.upper = rules, lower, upper
        # The bounds for a single point. A told value may keep a rule while its lattice point is just beyond `upper`.
        self._limits = space.lower, space.upper
        bounds = [(getattr(v, "low", 0) is None, getattr(v, "high", 0) is None) for v in space.variables]
        sides = np.repeat(bounds, list(map(len, space.columns)), axis=0).T
        self.open_below, self.open_above = sides & (abs(np.array([lower, upper])) > OPEN / 2**16)
        middle = np.clip(centre or 0, lower, upper)
        half = np.clip(abs(middle), OPEN_SPAN / 2 * np.where(space.continuous, 1 / FINE, 1), OPEN)
        self.low = space.warp(np.where(self.open_below, np.maximum(middle - half, lower), lower))
        self.span = space.warp(np.where(self.open_above, np.minimum(middle + half, upper), upper)) - self.low
        self.span = np.where(abs(self.span - np.rint(self.span)) < 1e-6, np.rint(self.span), self.span)

    @cached_property
    def gapped_levels(self) -> dict[int, np.ndarray]:
        """The values of each column that has wide gaps between them. The unit cube spaces them evenly."""
        return {}

    @overload
    def allows(self, points: Point, values: Iterable[Any] | None = None) -> bool: ...

    @overload
    def allows(self, points: np.ndarray) -> np.ndarray: ...

    def allows(self, points: Any, values: Iterable[Any] | None = None) -> Any:
        """Whether a point, or each of an array, is in the set, whatever its inactive coordinates are.

        `values` are those of a told point, where a continuous one can lie between lattice points.
        """
        if isinstance(points, np.ndarray) and points.ndim > 1:
            allowed = self.mask(points)
            allowed[allowed] = self.rules.violations(points[allowed]) == 0
            return allowed
        point, space = as_point(points) if isinstance(points, np.ndarray) else points, self.space
        lower, upper = self._limits
        if not all(low <= x <= high for x, low, high in zip(point, lower, upper, strict=True)):
            return False
        ordered = all(sorted(point[own[0] : own[-1] + 1]) == list(range(len(own))) for own in space.permutations)
        if not (ordered or self._are_orders(np.array([point]))[0]):  # an inactive order may hold anything
            return False
        has_rules = self.rules.clauses or self.rules.holds_code
        return not has_rules or self.rules.holds(space.values(point) if values is None else values)

    def __contains__(self, point: Point) -> bool:
        return self.allows(point)

    def mask(self, points: np.ndarray) -> np.ndarray:
        """`allows` for an array, with the rules that are functions taken to hold."""
        inside = self.clip(points)
        return (inside == points).all(axis=1) & self._are_orders(inside) & self.rules.mask(inside)

    def _are_orders(self, points: np.ndarray) -> np.ndarray:
        valid, points = np.ones(len(points), bool), self.space.canonical(points) if self.space.permutations else points
        for own in self.space.permutations:
            valid &= (np.sort(points[:, own], axis=1) == np.arange(len(own))).all(axis=1)
        return valid

    def within_bounds(self, points: np.ndarray) -> np.ndarray:
        return np.logical_and.reduce((points >= self.lower) & (points <= self.upper), axis=-1)

    def clip(self, points: np.ndarray) -> np.ndarray:
        return np.minimum(np.maximum(points, self.lower), self.upper)

    def ordered(self, points: np.ndarray, keys: np.ndarray) -> np.ndarray:
        """The points with the items of each permutation in the order of their keys, but for items that are fixed."""
        points = np.array(points) if self.space.permutations else points
        for own in map(np.array, self.space.permutations):
            free, fixed = own[self.lower[own] < self.upper[own]], own[self.lower[own] == self.upper[own]]
            places = np.setdiff1d(range(len(own)), self.lower[fixed])
            points[..., free] = places[keys[..., free].argsort(axis=-1, kind="stable").argsort(axis=-1)]
        return points

    def to_unit(self, points: np.ndarray) -> np.ndarray:
        """Lattice points, of shape (..., n), with the window scaled to the unit cube."""
        shares = (self.space.warp(points) - self.low) / np.maximum(self.span, 1)
        for column, levels in self.gapped_levels.items():
            shares[..., column] = extrapolate(np.asarray(points)[..., column], levels, np.linspace(0, 1, len(levels)))
        return shares

    def from_unit(self, shares: np.ndarray, *, canonical: bool = True) -> np.ndarray:
        """Points of the unit cube as points of the window, whatever the rules. Each level of a column is as likely."""
        warped = self.low + shares * (self.span + 1) - 0.5
        points = np.rint(self.space.unwarp(warped))
        for column, levels in self.gapped_levels.items():
            points[..., column] = levels[np.clip(shares[..., column] * len(levels), 0, len(levels) - 1).astype(int)]
        points = self.ordered(self.clip(points), warped)
        return self.space.canonical(points) if canonical else points

    def widths(self, points: np.ndarray) -> np.ndarray:
        """Each coordinate's weight in a sample: the width of its cell on the warped scale, or 1 on an even one."""
        lower, upper = self.space.lower, self.space.upper
        above, below = (self.space.warp(np.clip(points + half, lower, upper)) for half in (0.5, -0.5))
        return np.maximum(above - below + 0.5 * (points == lower) + 0.5 * (points == upper), 1e-9)

    def longest_step(self, point: Point, direction: Point) -> int:
        """amax(x, d): the largest step that keeps the space's bounds."""
        columns = zip(point, direction, self.space.lower, self.space.upper, strict=True)
        return min([(high - x) // d if d > 0 else (x - low) // -d for x, d, low, high in columns if d])

    def steps_across(self, direction: Point) -> int:
        """How many steps along a direction cross the window."""
        return int(min(span // abs(d) for span, d in zip(self.span.tolist(), direction, strict=True) if d))
