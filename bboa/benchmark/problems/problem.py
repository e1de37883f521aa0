"""The one form in which a solver meets a test function, a measured table or a front."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise `f(x)` from `x0` over `lower <= x <= upper`. `f` may return NaN or an infinity.

    Attributes:
        constraints: If given, a black box that returns an array; x is feasible when every entry is <= 0.
        continuous: The positions of the variables that need not be whole.
        minimum: The lowest value, where it is known, or a gap that is small enough. A run that reaches it ends.
        source: The collection that it comes from.
        objectives: If there are several, `f` returns a list.
        gap: Where the best is known: how far rows of outputs (N, objectives) are from it. A run then records gaps.
        levels: By name, the values that a variable's coordinates 0, 1, ... stand for. Texts have no order. With
            levels a search starts cold: x0 is a random point, for the solvers that need one.
        rows: The allowed points (N, n), if they are listed.
        sign: 1 or -1 if `f` is known to keep that sign, so that peers can be given its logarithm.
        worst: The outputs that stand for a failure, for a peer that needs numbers, until one run has succeeded.
    """

    name: str
    lower: np.ndarray
    upper: np.ndarray
    x0: np.ndarray
    f: Callable[[Any], Any]
    constraints: Callable[[Any], np.ndarray] | None = None
    continuous: tuple[int, ...] = ()
    minimum: float = -math.inf
    source: str = ""
    objectives: int = 1
    gap: Callable[[np.ndarray], float] | None = None
    levels: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    rows: np.ndarray | None = None
    sign: int = 0
    worst: Sequence[float] = (0.0,)

    @property
    def n(self) -> int:
        """How many variables there are."""
        return len(self.x0)

    @functools.cached_property
    def integrality(self) -> np.ndarray:
        """Whether each variable must be whole."""
        return np.array([i not in self.continuous for i in range(self.n)])

    @property
    def size(self) -> float:
        """How many points the box has, allowed or not."""
        return math.inf if self.continuous else math.prod(int(span) + 1 for span in self.upper - self.lower)

    def allows(self, point: tuple[float, ...]) -> bool:
        """Whether this point of the box can be evaluated."""
        return self.rows is None or point in self._listed

    def scaled(self, value: float) -> float:
        """An output as a peer gets it: its logarithm, if it keeps one sign."""
        return self.sign * math.log(self.sign * value) if self.sign and value < math.inf else value

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """A uniform allowed point."""
        if self.rows is not None:
            return self.rows[rng.integers(len(self.rows))]
        whole = rng.integers(self.lower, self.upper + 1)
        return whole if self.levels else np.where(self.integrality, whole, rng.uniform(self.lower, self.upper))

    def shuffled(self, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """The listed points in a random order, or uniform points without end."""
        while self.rows is None:
            yield self.draw(rng)
        yield from self.rows[rng.permutation(len(self.rows))]

    @functools.cached_property
    def _listed(self) -> set[tuple[float, ...]]:
        return set() if self.rows is None else set(map(tuple, self.rows.tolist()))
