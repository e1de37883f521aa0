"""A configuration: the values that something is run with, and the one reader of a user's point.

Unlike a lattice point, a configuration keeps its meaning when the space changes.
"""

from __future__ import annotations

import contextlib
import math
import numbers
from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from bboa.errors import BBOAError, InvalidType, InvalidValue, finite_number
from bboa.space.language.formula import comparable
from bboa.space.space import Point, Space
from bboa.space.variables import ContextVariable, Listed, Permutation, Variable

Settings = Mapping[str, Any]
"""Values by the labels of their variables."""


class RunContext(NamedTuple):
    """What a run has beside its setting. None stands for what the space lacks, and for what is still open."""

    case: int | None = None  # its index
    level: int | None = None  # the index of its fidelity
    cap: float | None = None

    @property
    def slot(self) -> int:
        """The case or the level, of which a space has at most one. Without noise, a setting runs each slot once."""
        return self.case or self.level or 0

    def filled_from(self, other: RunContext) -> RunContext:
        return RunContext._make(theirs if own is None else own for own, theirs in zip(self, other, strict=True))


NO_CONTEXT = RunContext()


class MissingValue(InvalidValue):
    """Settings lack an active variable."""

    def __init__(self, label: str) -> None:
        super().__init__(f"x lacks {label}. Give a value for every active variable.")
        self.label = label


@dataclass(frozen=True)
class Configuration:
    """Settings as one space sees them. Two configurations are equal if their active variables are.

    Attributes:
        point: The canonical lattice point; empty if the settings are outside the space.
        values: As `Space.values` gives them, except that continuous ones and those outside the space are as told.
        dormant: What the settings say of variables that a change has since made inactive, or dropped.
    """

    point: Point
    values: tuple[Any, ...]
    space: Space = field(repr=False, compare=False)
    dormant: Settings = field(default_factory=dict, compare=False)

    def __hash__(self) -> int:
        return hash(tuple(value for value in self.values if isinstance(value, int | float | str)))

    @classmethod
    def at(cls, space: Space, point: Point) -> Configuration:
        """The configuration at a canonical lattice point."""
        return cls(point, tuple(space.values(point)), space)

    @classmethod
    def read(cls, space: Space, x: Any, argument: str = "x", *, outside: bool = False) -> Configuration:
        """A user's point, checked. Whatever it holds for an inactive variable is left out.

        With `outside` it may lie anywhere, but still needs the space's variables, and numbers for its ranges.
        """
        try:
            config = cls.fit(space, _whole_point(space, x, argument))
        except MissingValue as error:
            when = space.variables[space.labels.index(error.label)].when
            raise InvalidValue(f"{argument} lacks {error.label}. Give it wherever {when}.") from None
        if not config.point:
            variables = dict(zip(space.labels, space.variables, strict=True))
            for label, value in config.active.items():
                (_check_kind if outside else check_value)(variables[label], value, label, argument)
        return cls(config.point, config.values, space) if config.dormant else config

    @classmethod
    def fit(cls, space: Space, settings: Settings) -> Configuration:
        """Settings in a space, or outside it. Conditions are judged on the values as told. It may lack its context."""
        conditions, unused, inside = space.conditions, dict(settings), True
        point, inactive = list(space.rest), set[int]()
        values: list[Any] = [None] * len(space)
        rounded = values.copy()  # continuous values as the lattice has them
        for position in space.parents_first:
            variable, own, label = space.variables[position], space.columns[position], space.labels[position]
            if position in conditions.of:
                # A value on a threshold can round to its other side. There the variable may be left out.
                optional = unused.get(label) is None and position not in space.take_none
                if not conditions.holds(position, values, inactive) or (
                    optional and not conditions.holds(position, rounded, inactive)
                ):
                    inactive.add(position)
                    continue
            if position in space.contexts and unused.get(label) is None:
                unused.pop(label, None)
                continue
            if label not in unused:
                raise MissingValue(label)
            value = unused.pop(label)
            try:
                point[own.start : own.stop] = coordinates = variable.coordinates(value)
            except (BBOAError, OverflowError):
                order = isinstance(variable, Permutation) and isinstance(value, list)
                inside, values[position] = False, tuple(value) if order else value
                rounded[position] = values[position]
            else:
                rounded[position] = (
                    variable.own(value) if isinstance(variable, ContextVariable) else variable.at(coordinates)
                )
                values[position] = float(value) if variable.continuous else rounded[position]
        if inside and space.thresholds:
            point = list(_on_the_same_side(space, tuple(point), inactive))
        return cls(tuple(point) if inside else (), tuple(values), space, dict(sorted(unused.items())))

    @property
    def key(self) -> Key:
        """Equal for two configurations that are the same run: the lattice point, with the context if there is one."""
        return (self.point, self.context) if self.point and self.space.contexts else self.point or self

    @property
    def context(self) -> RunContext:
        """Outside the space it is empty."""
        space, values = self.space, self.values
        if not (space.contexts and self.point):
            return NO_CONTEXT
        case = values[space.case_position] if space.cases else None
        level = values[space.fidelity_position] if space.fidelity else None
        return RunContext(
            space.cases.index(case) if space.cases and case is not None else None,
            space.fidelity.index(level) if space.fidelity and level is not None else None,
            values[space.cap_position] if space.cap else None,
        )

    @property
    def case(self) -> int | None:
        return self.context.case

    @property
    def lacking(self) -> list[int]:
        """The positions of the context's variables that have no value."""
        return [position for position in self.space.contexts if self.values[position] is None]

    @property
    def lacks_case(self) -> bool:
        """Whether it is a setting alone, in a space with `Cases`."""
        return self.space.cases is not None and self.values[self.space.case_position] is None

    @property
    def setting(self) -> Configuration:
        """The same without its context."""
        return self.in_context(NO_CONTEXT)

    def in_context(self, context: RunContext) -> Configuration:
        space, values = self.space, list(self.values)
        if not space.contexts:
            return self
        if space.cases:
            values[space.case_position] = None if context.case is None else space.cases.value(context.case)
        if space.fidelity:
            values[space.fidelity_position] = None if context.level is None else space.fidelity.value(context.level)
        if space.cap:
            values[space.cap_position] = context.cap
        return Configuration(self.point, tuple(values), space, self.dormant)

    @property
    def inactive(self) -> set[int]:
        """The positions of the inactive variables. Outside the space, None can be the value of any other."""
        if self.point:
            return self.space.inactive(self.values)
        found = set(self.lacking)
        for position in self.space.conditions.of:
            if self.values[position] is None and not self.space.conditions.holds(position, self.values, found):
                found.add(position)
        return found

    @property
    def x(self) -> Any:
        """As the user sees it: a dict or a list."""
        return self.space.pack(self.values, self.inactive)

    @property
    def active(self) -> dict[str, Any]:
        """The settings of the active variables."""
        inactive = self.inactive
        return {self.space.labels[i]: value for i, value in enumerate(self.values) if i not in inactive}

    @property
    def settings(self) -> dict[str, Any]:
        return {**self.active, **self.dormant}

    def coordinates(self) -> list[float] | None:
        """Lattice coordinates, which may be fractions or beyond the bounds; None if a value has no place."""
        space, inactive = self.space, self.inactive
        found: list[float] = list(space.rest)
        for i, (variable, own, value) in enumerate(zip(space.variables, space.columns, self.values, strict=True)):
            if i not in inactive:
                found[own.start : own.stop] = place(variable, value)
        return None if any(map(math.isnan, found)) else found


Key = Point | tuple[Point, RunContext] | Configuration
Spot = Configuration  # the name that stored pickles use


def by_label(space: Space, x: Any, argument: str = "x") -> dict[str, Any]:
    """A user's point as settings, whatever its names, its length and its values are. A key may be a position."""
    x = x.tolist() if isinstance(x, np.ndarray) else x
    if not isinstance(x, list | tuple | Mapping):
        raise InvalidType(f"{argument} must be a dict or a list with one value for each variable, not {x!r:.200}.")
    return {
        label_of(space, key): value.tolist() if isinstance(value, np.generic | np.ndarray) else value
        for key, value in (x.items() if isinstance(x, Mapping) else enumerate(x))
    }


def label_of(space: Space, key: Any) -> str:
    """The label that a name or a position stands for. It need not be one of the space's."""
    if type(key) is str or not isinstance(key, int | np.integer):
        return key
    return space.labels[key] if 0 <= key < len(space) else f"x[{key}]"


def listed_points(space: Space, points: Any) -> list[Any]:
    """A user's list of points, or the rows of a DataFrame, each ready for `Configuration.read`."""
    if hasattr(points, "columns"):
        labelled = space.names or set(space.labels) <= set(points.columns)
        if space.contexts and labelled:  # a prediction is of the setting
            points = points.assign(**{space.labels[position]: None for position in space.contexts})
        if labelled and (missing := [label for label in space.labels if label not in points.columns]):
            raise InvalidValue(f"points has no column {missing[0]!r}. Give one for each of {space.labels}.")
        columns = [points[label].tolist() for label in (space.labels if labelled else points.columns)]
        for variable, cells in zip(space.variables, columns, strict=False):  # pandas turns None into NaN
            cells[:] = [None if _is_blank(cell) and not takes(variable, cell) else cell for cell in cells]
        return list(zip(*columns, strict=True))
    if isinstance(points, Iterable) and not isinstance(points, str | Mapping | Set):
        points = list(points)
        if all(isinstance(x, Mapping | list | tuple | np.ndarray) for x in points):
            return points
    raise InvalidType(f"points must be a list of points or a DataFrame, not {points!r:.200}. For one point: [x].")


def alike(first: Any, second: Any) -> bool:
    """Whether two values are equal. A user gives an order as a list, and a configuration holds it as a tuple."""
    return bool(comparable(first) == comparable(second))


def takes(variable: Variable, value: Any) -> bool:
    with contextlib.suppress(BBOAError, OverflowError):
        variable.coordinates(value)
        return True
    return False


def place(variable: Variable, value: Any) -> tuple[float, ...]:
    """The lattice coordinates of any value: fractions or beyond the bounds for a number, and NaN if it has none."""
    with contextlib.suppress(BBOAError, OverflowError):
        return variable.coordinates(value)
    with contextlib.suppress(OverflowError):
        position = variable.position(float(value)) if isinstance(value, numbers.Real) else None
        if position is not None and abs(position) < 1e100:
            return (position,)
    return (math.nan,) * variable.width


def check_value(variable: Variable, value: Any, label: str, argument: str) -> None:
    try:
        variable.coordinates(value)
    except (BBOAError, OverflowError) as error:
        kind = type(error) if isinstance(error, BBOAError) else InvalidValue
        raise kind(f"{argument} has a bad value for {label}: {error}") from None


def _check_kind(variable: Variable, value: Any, label: str, argument: str) -> None:
    variable = variable.as_variable if isinstance(variable, ContextVariable) else variable
    if isinstance(variable, Permutation):
        if not isinstance(value, tuple):
            raise InvalidType(f"The value of {label} in {argument} must be a list of items, not {value!r:.200}.")
    elif not isinstance(variable, Listed):
        finite_number(value, f"The value of {label} in {argument}")


def _whole_point(space: Space, x: Any, argument: str) -> dict[str, Any]:
    """`by_label` for a point that must have the space's form. Its values are not checked."""
    if isinstance(x, list | tuple) or (isinstance(x, np.ndarray) and x.ndim == 1):
        if len(x) != len(space):
            raise InvalidValue(f"{argument} has length {len(x)}, but the space has {len(space)} variables.")
    elif not (space.names and isinstance(x, Mapping)):
        form = "dict" if space.names else "list"
        raise InvalidType(f"{argument} must be a {form} with one value for each variable, not {x!r:.200}.")
    else:
        required = {name for name, v in zip(space.names, space.variables, strict=True) if v.width and not v.when}
        if not required <= x.keys() <= set(space.names):
            raise InvalidValue(f"{argument} has the names {list(x)}. Give exactly these: {list(space.names)}.")
    return by_label(space, x)


def _on_the_same_side(space: Space, point: Point, inactive: Set[int]) -> Point:
    """The point with each continuous value rounded up or down, so that the same variables are inactive."""

    def disagreements(other: Point) -> int:
        return len(space.inactive(space.values(other)) - space.contexts ^ inactive)

    for column in space.thresholds if disagreements(point) else ():
        beside = (min(max(point[column] + step, space.lower[column]), space.upper[column]) for step in (0, -1, 1))
        point = min([(*point[:column], at, *point[column + 1 :]) for at in beside], key=disagreements)
    return space.canonical_point(point)


def _is_blank(cell: Any) -> bool:
    return (isinstance(cell, float) and math.isnan(cell)) or type(cell).__name__ in ("NAType", "NaTType")
