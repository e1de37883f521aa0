"""The search space: the only place where the user's values become lattice coordinates, and back."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence, Set
from typing import Any

import numpy as np

from bboa.errors import BBOAError, InvalidType, InvalidValue
from bboa.space.variables import Integer, Variable

Point = tuple[int, ...]
"""Lattice coordinates, one per variable."""

MOST_VARIABLES = 2000  # models and bases are dense n-by-n matrices


class Space:
    """Variables by name (points are dicts) or by position (points are lists). `(low, high)` means `Integer`.

    >>> space = Space({"nurses": (2, 40), "beds": Integer(10, 50, step=5)})
    >>> space.size
    351
    """

    def __init__(self, variables: Space | Mapping[str, Any] | Iterable[Any]) -> None:
        self.names: tuple[str, ...] | None = None
        if isinstance(variables, Space):
            self.names, variables = variables.names, variables.variables
        elif isinstance(variables, Mapping):
            self.names, variables = tuple(variables), variables.values()
            if not all(isinstance(name, str) for name in self.names):
                raise InvalidType(f"The names in space must be strings, not {self.names!r:.200}.")
        elif isinstance(variables, str | Set) or not isinstance(variables, Iterable):
            raise InvalidType(f"space must be a dict or a list of variables, such as [(0, 10)], not {variables!r}.")
        self.variables: tuple[Variable, ...] = tuple(self._variable(i, given) for i, given in enumerate(variables))
        if not self.variables:
            raise InvalidValue("space is empty. Give at least one variable, such as [(0, 10)].")
        if len(self) > MOST_VARIABLES:
            raise InvalidValue(f"space has {len(self)} variables; the limit is {MOST_VARIABLES}. Fix some of them.")
        self.lower: Point = tuple(variable.first for variable in self.variables)
        self.upper: Point = tuple(variable.last for variable in self.variables)
        self.size: int = math.prod(high - low + 1 for low, high in zip(self.lower, self.upper, strict=True))
        self.continuous = np.array([variable.continuous for variable in self.variables])
        self.categories = [i for i, variable in enumerate(self.variables) if not variable.ordered]
        self._fine = np.flatnonzero(self.continuous).tolist()
        self._logarithmic = [
            (i, float(variable.value(0)), variable.last / math.log1p(variable.last / variable.value(0)))
            for i, variable in enumerate(self.variables)
            if isinstance(variable, Integer) and variable.log and variable.last
        ]

    def __len__(self) -> int:
        return len(self.variables)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Space) and (self.names, self.variables) == (other.names, other.variables)

    def __repr__(self) -> str:
        return f"Space({self.pack(self.variables)!r})"

    def label(self, position: int) -> str:
        """What messages and figures call a variable."""
        return self.names[position] if self.names else f"x[{position}]"

    def pack(self, values: Iterable[Any]) -> Any:
        """One value per variable, as the user sees a point: a dict or a list."""
        return dict(zip(self.names, values, strict=True)) if self.names else list(values)

    def values(self, point: Point) -> list[Any]:
        """The variables' values at a lattice point, in order."""
        return [variable.value(index) for variable, index in zip(self.variables, point, strict=True)]

    def decode(self, point: Point) -> Any:
        """A lattice point as the user sees it."""
        return self.pack(self.values(point))

    def read(self, x: Any, argument: str = "x") -> tuple[Point, tuple[Any, ...]]:
        """Check a user's point. Return its lattice point, and its plain values with continuous ones as given."""
        given = self._unpack(x, argument)
        point: list[int] = []
        try:
            for variable, value in zip(self.variables, given, strict=True):
                point.append(variable.index(value))
        except BBOAError as error:
            raise type(error)(f"{argument} has a bad value for {self.label(len(point))}: {error}") from None
        values = self.values(tuple(point))
        for position in self._fine:
            values[position] = float(given[position])
        return tuple(point), tuple(values)

    def warp(self, points: np.ndarray) -> np.ndarray:
        """Lattice coordinates, with those of log-scaled integers spread evenly by ratio over the same range."""
        warped = np.array(points, float) if self._logarithmic else points
        for position, low, scale in self._logarithmic:
            warped[..., position] = scale * np.log1p(warped[..., position] / low)
        return warped

    def unwarp(self, warped: np.ndarray) -> np.ndarray:
        """The inverse of `warp`, not yet rounded."""
        points = np.array(warped, float) if self._logarithmic else warped
        for position, low, scale in self._logarithmic:
            points[..., position] = low * np.expm1(np.minimum(points[..., position] / scale, 700))
        return points

    def _variable(self, position: int, given: Any) -> Variable:
        if isinstance(given, Variable):
            return given
        if isinstance(given, tuple | list | np.ndarray) and len(given) == 2:
            try:
                return Integer(*given)
            except BBOAError as error:
                raise type(error)(f"space has bad bounds for {self.label(position)}: {error}") from None
        raise InvalidType(
            f"space gives {given!r} for {self.label(position)}. "
            "Use a (low, high) pair, Integer, Real, Ordinal or Categorical."
        )

    def _unpack(self, x: Any, argument: str) -> Sequence[Any]:
        if isinstance(x, np.ndarray) and x.ndim == 1:
            x = x.tolist()
        if isinstance(x, list | tuple):
            if len(x) != len(self.variables):
                raise InvalidValue(f"{argument} has length {len(x)}, but the space has {len(self)} variables.")
            return x
        if self.names and isinstance(x, Mapping):
            if x.keys() != set(self.names):
                raise InvalidValue(f"{argument} has the names {list(x)}. Give exactly these: {list(self.names)}.")
            return [x[name] for name in self.names]
        form = "dict" if self.names else "list"
        raise InvalidType(f"{argument} must be a {form} with one value for each variable, not {x!r:.200}.")
