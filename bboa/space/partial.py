"""A partial point: the values that a user gives for some variables, while the solver chooses the rest."""

from __future__ import annotations

import contextlib
from functools import cached_property
from typing import Any

from bboa.errors import InvalidValue, term
from bboa.space.configuration import Configuration, MissingValue, RunContext, Settings, by_label, check_value, takes
from bboa.space.space import Point, Space
from bboa.space.variables import Permutation


class Partial:
    """Settings of some variables. They outlive a change of the space, after which they may no longer fit it."""

    def __init__(self, space: Space, settings: Settings) -> None:
        self.space, self.settings = space, dict(settings)
        self._values = {i: settings[label] for i, label in enumerate(space.labels) if label in settings}

    @classmethod
    def read(cls, space: Space, x: Any, argument: str) -> Partial:
        """A dict by name or position, or a whole list. None leaves a variable out, unless it is a choice."""
        given, settings = by_label(space, x, argument), {}
        if not hasattr(x, "items") and len(given) != len(space):
            raise InvalidValue(
                f"{argument} has length {len(given)}, but the space has {len(space)} variables. "
                "To leave some out, give None for them, or a dict by position."
            )
        for label, value in given.items():
            if (position := space.position(label, argument)) in space.take_none or value is not None:
                variable = space.variables[position]
                check_value(variable, value, label, argument)
                settings[label] = tuple(value) if isinstance(variable, Permutation) else value
        return cls(space, settings)

    @property
    def x(self) -> dict[Any, Any]:
        """The values as the user sees them: a dict by name, or by position."""
        names, values = self.space.names, self.space.pack(map(self._values.get, range(len(self.space))), set())
        return {key: values[key] for key in (names[i] if names else i for i in self._values)}

    @property
    def in_words(self) -> str:
        """For an error. A front end can say NAME=VALUE in place of the dict."""
        pairs = ", ".join(f"{name}={value}" for name, value in self.x.items())
        return term("point_settings", f"{self.x!r:.300}", detail=f"{pairs:.300}")

    @cached_property
    def fits(self) -> bool:
        return all(takes(self.space.variables[i], value) for i, value in self._values.items())

    @cached_property
    def whole(self) -> Configuration | None:
        """The configuration, if no active variable is left to choose. It may still lack its context."""
        with contextlib.suppress(MissingValue):
            config = Configuration.fit(self.space, {self.space.labels[i]: value for i, value in self._values.items()})
            conditions, inactive = self.space.conditions, config.inactive
            # Beside a threshold, `fit` lets a variable be left out that could be chosen.
            if not any(conditions.holds(i, config.values, inactive) for i in inactive & conditions.of.keys()):
                return config
        return None

    @cached_property
    def context(self) -> RunContext:
        values = tuple(map(self._values.get, range(len(self.space))))
        return Configuration(self.space.rest, values, self.space).context

    @cached_property
    def columns(self) -> dict[int, int]:
        """The lattice coordinates, by column."""
        found: dict[int, int] = {}
        for position, value in self._values.items():
            found.update(zip(self.space.columns[position], self._coordinates(position, value), strict=True))
        return found

    def joined(self, other: Partial) -> Partial | None:
        """The values of both; None if they contradict each other."""
        same = all(other.columns.get(column, at) == at for column, at in self.columns.items())
        same &= self.context.filled_from(other.context) == other.context.filled_from(self.context)
        return Partial(self.space, self.settings | other.settings) if same else None

    def onto(self, config: Configuration) -> Configuration:
        """Put the continuous values, exactly as given, into a configuration that has their lattice coordinates."""
        if any(self.space.variables[position].continuous for position in self._values):
            with contextlib.suppress(MissingValue):
                exact = Configuration.fit(self.space, config.active | self.settings)
                return Configuration(exact.point, exact.values, self.space) if exact.point == config.point else config
        return config

    def _coordinates(self, position: int, value: Any) -> tuple[int, ...]:
        """A continuous value is rounded to the side of its thresholds on which it lies."""
        variable, conditions = self.space.variables[position], self.space.conditions.of.values()
        if not variable.continuous:
            return variable.coordinates(value)
        tests = [test for condition in conditions for test in condition.tests if test.positions == {position}]

        def disagreements(at: Point) -> int:
            return sum(test.holds({position: value}) != test.holds({position: variable.at(at)}) for test in tests)

        beside = (variable.index(value) + step for step in (0, -1, 1))
        return min([(at,) for at in beside if variable.first <= at <= variable.last], key=disagreements)
