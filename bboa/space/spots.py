"""Where something is run, by value. Unlike a lattice point, that keeps its meaning when the space changes."""

from __future__ import annotations

import contextlib
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bboa.errors import BBOAError, InvalidType, InvalidValue, finite_number
from bboa.space.space import Point, Space
from bboa.space.variables import Listed, Permutation, Variable

Settings = Mapping[str, Any]
"""Values by the labels of their variables."""


class MissingValue(InvalidValue):
    """Settings lack an active variable."""

    def __init__(self, label: str) -> None:
        super().__init__(f"x lacks {label}. Give a value for every active variable.")
        self.label = label


@dataclass(frozen=True)
class Spot:
    """Settings as one space sees them. Two spots are equal if their active variables are.

    Attributes:
        point: The canonical lattice point; empty if the settings are outside the space.
        values: As `Space.values` gives them; or as told, if they are outside.
        dormant: What the settings say of variables that a change has since made inactive, or dropped.
    """

    point: Point
    values: tuple[Any, ...]
    space: Space = field(repr=False, compare=False)
    dormant: Settings = field(default_factory=dict, compare=False)

    def __hash__(self) -> int:
        return hash(tuple(value for value in self.values if isinstance(value, int | float | str)))

    @property
    def key(self) -> Key:
        """What makes two spots the same place."""
        return self.point or self

    @property
    def x(self) -> Any:
        return self.space.pack(self.values)

    @property
    def settings(self) -> dict[str, Any]:
        inactive = self.space.inactive(self.values)
        active = {self.space.labels[i]: value for i, value in enumerate(self.values) if i not in inactive}
        return {**active, **self.dormant}

    def coordinates(self) -> list[float] | None:
        """Lattice coordinates, which may be fractions or beyond the bounds; None if a value has no place."""
        space, inactive = self.space, self.space.inactive(self.values)
        found: list[float] = list(space.rest)
        for i, (variable, own, value) in enumerate(zip(space.variables, space.columns, self.values, strict=True)):
            if i in inactive:
                continue
            if takes(variable, value):
                found[own.start : own.stop] = variable.coordinates(value)
            elif (position := _position(variable, value)) is not None:
                found[own.start] = position
            else:
                return None
        return found


Key = Point | Spot


def inside(space: Space, x: Any) -> Spot:
    """A user's point of the space."""
    return Spot(*space.read(x), space)


def fit(space: Space, settings: Settings) -> Spot:
    """Settings in a space, or outside it."""
    coordinates, unused, outside = list(space.rest), dict(settings), False

    def value_of(position: int) -> Any:
        nonlocal outside
        variable, own, label = space.variables[position], space.columns[position], space.labels[position]
        if label not in unused:
            raise MissingValue(label)
        value = unused.pop(label)
        try:
            coordinates[own.start : own.stop] = found = variable.coordinates(value)
        except (BBOAError, OverflowError):
            outside = True
            return tuple(value) if isinstance(variable, Permutation) and isinstance(value, list) else value
        return float(value) if variable.continuous else variable.at(found)

    values = space.conditions.settle(len(space), value_of)
    return Spot(() if outside else tuple(coordinates), tuple(values), space, dict(sorted(unused.items())))


def read_settings(space: Space, x: Any) -> dict[str, Any]:
    """A user's point by label, whatever its names, its length and its values are."""
    x = x.tolist() if isinstance(x, np.ndarray) else x
    if isinstance(x, list | tuple):
        x = {space.label(i) if i < len(space) else f"x[{i}]": value for i, value in enumerate(x)}
    if not isinstance(x, Mapping):
        raise InvalidType(f"x must be a dict or a list with one value for each variable, not {x!r:.200}.")
    return {
        label: value.tolist() if isinstance(value, np.generic | np.ndarray) else value for label, value in x.items()
    }


def anywhere(space: Space, x: Any) -> Spot:
    """A user's point that may lie outside. It still needs the space's variables, and numbers for its ranges."""
    space.unpack(x, "x")
    spot = fit(space, read_settings(space, x))
    inactive = space.inactive(spot.values)
    for i, (variable, value) in enumerate(zip(space.variables, spot.values, strict=True)):
        if i in inactive or isinstance(variable, Listed):
            continue
        if not isinstance(variable, Permutation):
            finite_number(value, f"The value of {space.label(i)} in x")
        elif not isinstance(value, tuple):
            raise InvalidType(f"The value of {space.label(i)} in x must be a list of items, not {value!r:.200}.")
    return Spot(spot.point, spot.values, space)


def takes(variable: Variable, value: Any) -> bool:
    with contextlib.suppress(BBOAError, OverflowError):
        return bool(variable.coordinates(value))
    return False


def _position(variable: Variable, value: Any) -> float | None:
    with contextlib.suppress(OverflowError):
        if isinstance(value, numbers.Real) and (position := variable.position(float(value))) is not None:
            return position if abs(position) < 1e100 else None
    return None
