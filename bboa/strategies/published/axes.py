"""What DFL, BFO and MADS share: the axes that they search along, each either continuous or discrete."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from bboa.errors import InvalidValue, finite_number
from bboa.evidence.directions import DirectionSet
from bboa.space import Point
from bboa.space.feasible import FeasibleSet
from bboa.space.lattice import as_point, moved
from bboa.strategies.base import Strategy
from bboa.strategies.published.sequential import SequentialSearch, Steps
from bboa.strategies.steps import add_first_directions, changes_category, is_continuous, reachable_trials


@dataclass(frozen=True, kw_only=True)
class MixedStrategy(Strategy):
    """A method whose continuous steps shrink until they are below `tolerance`, as a share of each range."""

    tolerance: float = 1e-7

    def __post_init__(self) -> None:
        object.__setattr__(self, "tolerance", finite_number(self.tolerance, "tolerance"))
        if not 0 < self.tolerance < 1:
            raise InvalidValue(f"tolerance is a share of a range: give one between 0 and 1, not {self.tolerance}.")


class Axes:
    """The free variables' axes or, under equalities, short steps that keep them.

    A size is a share of the range. It becomes whole lattice steps last, so a continuous variable moves freely.

    Attributes:
        records: Each axis's entry in the direction set.
        across: How many steps along each axis cross its range.
        continuous, discrete, categories: Positions of axes. The categories are among the discrete ones.
        least: The shortest step worth trying along each axis.
        finest, widest: The sizes beyond which no step gets any shorter, or any longer.
    """

    def __init__(self, domain: FeasibleSet, directions: DirectionSet, tolerance: float) -> None:
        self._domain = domain
        self.records = add_first_directions(directions, domain, 0)
        self._vectors = [record.vector for record in self.records]
        self._matrix = np.array(self._vectors, float).reshape(-1, len(domain.start))
        self.across = np.array([max(1, domain.steps_across(vector)) for vector in self._vectors], float)
        whole = np.array([not is_continuous(domain, vector) for vector in self._vectors], bool)
        self.continuous: list[int] = np.flatnonzero(~whole).tolist()
        self.discrete: list[int] = np.flatnonzero(whole).tolist()
        self.categories = [i for i in self.discrete if changes_category(domain, self._vectors[i])]
        self.least = np.where(whole, 1, np.ceil(tolerance * self.across))
        self.finest = float((self.least / self.across).min(initial=1))
        self.widest = float(((domain.upper - domain.lower) / np.maximum(domain.span, 1)).max()) / 2

    def __len__(self) -> int:
        return len(self.records)

    def neighbours(self, x: Point, axis: int, size: float) -> Iterator[Point]:
        """The points one whole step away along an axis: one on each side, or every other choice of a category."""
        trials = reachable_trials(self._domain, x, self._vectors[axis], round(size * self.across[axis]))
        return (point for point, _, _ in trials)

    def shifted(self, x: Point, steps: np.ndarray) -> list[Point]:
        """x moved by each row of steps along the axes, rounded, and kept in the box and among listed settings."""
        origin = np.array(x, float)
        return [as_point(row) for row in self._domain.nearest(origin, origin + np.rint(steps) @ self._matrix)]

    def steps_between(self, origin: Point, target: Point) -> np.ndarray:
        """How far a move went along each axis."""
        return self._matrix @ np.array(moved(target, origin, -1), float) / (self._matrix**2).sum(axis=1)


class PollingSearch(SequentialSearch):
    """A method that tries a list of points until one is better. The whole list can be evaluated in parallel."""

    _poll: Iterable[Point] = ()

    def likely(self) -> Iterable[Point]:
        return self._poll

    def first_better(self, points: list[Point], current: float) -> Steps[tuple[Point, float] | None]:
        self._poll = points
        for point in points:
            value = yield from self.value(point)
            if value < current:
                return point, value
        return None
