"""What a reader gathers from a file, and the space that follows from it."""

from __future__ import annotations

import dataclasses
import difflib
import graphlib
import warnings
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from bboa.errors import InvalidValue
from bboa.space import Space
from bboa.space.language import text
from bboa.space.language.formula import COMPARISONS, Formula, Scope
from bboa.space.space import MOST_VARIABLES
from bboa.space.variables import Listed, Variable
from bboa_adapters.readers import logic
from bboa_adapters.readers.logic import Logic
from bboa_adapters.readers.text_file import Place

SPELLING = "Check its spelling; a word as a value needs quotation marks."


class Switch(NamedTuple):
    """How a variable is passed to a program: `prefix`, and straight after it the value, rounded to `digits` places."""

    prefix: str
    digits: int | None = None


@dataclass
class Parameters:
    """A file's space.

    Attributes:
        starts: The defaults, or a scenario's initial configurations. They lack their inactive variables.
    """

    variables: dict[str, Variable]
    rules: list[str]
    switches: dict[str, Switch]
    starts: list[dict[str, Any]] = field(default_factory=list)

    def add_starts(self, given: list[tuple[Place, dict[str, Any]]]) -> None:
        """Check these points, in which an inactive variable may have a value or not."""
        space = Space(self.variables)
        rules = [(rule, Formula(text.parse(rule, space.scope, "", rounding=True), space.scope)) for rule in self.rules]
        for place, settings in given:
            with place.blamed():
                values = space.conditions.settle(len(space), lambda k, own=settings: _value(space, k, own))  # type: ignore[misc]
                inactive = space.inactive(values)
                for rule, formula in rules:
                    if inactive.isdisjoint(formula.positions) and not formula.holds(values):
                        raise InvalidValue(f"The start is forbidden, since it breaks {rule:.300}. Change one of them.")
            start = space.pack(values)
            if start not in self.starts:
                self.starts.append(start)


def _value(space: Space, position: int, settings: dict[str, Any]) -> Any:
    name, variable = space.label(position), space.variables[position]
    if name not in settings:
        if variable.size > 1:
            raise InvalidValue(f"{name} is active here, and has no value. Give it one.")
        return variable.value(0)
    try:
        index = variable.index(settings[name])
    except (InvalidValue, TypeError) as error:
        raise InvalidValue(f"{name}: {error}") from None
    return float(settings[name]) if variable.continuous else variable.value(index)


class Description:
    """Variables, conditions and forbidden combinations, each with the place where it was written."""

    def __init__(self, place: Place) -> None:
        self.place = place
        self.variables: dict[str, Variable] = {}
        self.switches: dict[str, Switch] = {}
        self.defaults: dict[str, Any] = {}
        self._conditions: dict[str, Logic] = {}
        self._places: dict[str, Place] = {}
        self._forbidden: list[tuple[Place, Logic]] = []

    def add(self, name: str, variable: Variable) -> None:
        check_new(name, self.variables)
        self.variables[name] = variable

    def variable(self, name: str) -> Variable:
        check_known(name, self.variables)
        return self.variables[name]

    def compared(self, name: str, relation: str, value: Any) -> logic.Test:
        """As SMAC compares: the values of a list by their places in it."""
        variable = self.variable(name)
        if relation in ("==", "!=") or not isinstance(variable, Listed):
            return logic.compared(logic.spelled(name), relation, repr(value), [name])
        if not variable.ordered:
            raise InvalidValue(f"The values of {name} have no order. List those that you mean, or make it ordinal.")
        place = variable.levels.index(value)
        return logic.among(name, [own for k, own in enumerate(variable.levels) if COMPARISONS[relation](k, place)])

    def condition(self, name: str, relation: str, value: Any) -> Logic:
        """As ConfigSpace decides: an inactive variable differs from every value."""
        test = self.compared(name, relation, value)
        return logic.any_of([test, logic.Inactive(name)]) if relation == "!=" else test

    def require(self, name: str, condition: Logic, place: Place) -> None:
        """Make a variable active only where this holds, too."""
        self.variable(name)
        joined = logic.all_of([self._conditions.get(name, logic.ALWAYS), condition])
        if getattr(joined, "length", 0) > text.MOST_CHARACTERS:
            raise logic.too_involved()
        if joined != logic.ALWAYS:
            self._conditions[name], self._places[name] = joined, place

    def forbid(self, combination: Logic, place: Place) -> None:
        _check_count(len(self._forbidden) + 1)
        self._forbidden.append((place, combination))

    def finish(self) -> Parameters:
        if not self.variables:
            raise self.place.error("The file has no parameters. Check the path.")
        self._check_order()
        activity, variables = logic.Activity(self._conditions), dict(self.variables)
        for name, condition in self._conditions.items():
            with self._places[name].blamed():
                when = self._checked(activity.resolved(condition), f"The condition of {name},")
                variables[name] = dataclasses.replace(variables[name], when=when)  # type: ignore[type-var]
        parameters = Parameters(variables, self._rules(activity), self.switches)
        if self.defaults:
            parameters.add_starts([(self.place, self.defaults)])
        return parameters

    def _rules(self, activity: logic.Activity) -> list[str]:
        rules: dict[str, None] = {}
        for place, combination in self._forbidden:
            with place.blamed():
                if activity.resolved(combination) == logic.ALWAYS:
                    raise InvalidValue("This forbids every configuration. Mend it, or leave it out.")
                own = activity.rules(combination)
                _check_count(len(rules) + len(own))
                for rule in own:
                    self._parse(rule, logic.names_in(activity.resolved(combination)), "The rule")
                    rules[rule] = None
        return list(rules)

    def _checked(self, condition: Logic, subject: str) -> str:
        self._parse(logic.written(condition), logic.names_in(condition), subject)
        return logic.written(condition)

    def _parse(self, written: str, names: Collection[str], subject: str) -> None:
        """Have the core refuse a text now, while its line is known."""
        variables = tuple(self.variables[name] for name in names)
        scope = Scope(tuple(names), variables, tuple(range(k, k + 1) for k in range(len(names))))
        with warnings.catch_warnings(action="ignore"):
            text.parse(written, scope, subject, rounding=True)

    def _check_order(self) -> None:
        try:
            graphlib.TopologicalSorter({n: sorted(logic.names_in(c)) for n, c in self._conditions.items()}).prepare()
        except graphlib.CycleError as error:
            circle = error.args[1][::-1]
            message = f"The conditions go in a circle: {' needs '.join(circle):.500}. Drop one of them."
            raise self._places[circle[0]].error(message) from None


def _check_count(rules: int) -> None:
    if rules > logic.MOST_RULES:
        raise InvalidValue(f"Too much is forbidden; the limit is {logic.MOST_RULES:,} rules. Join some.")


def check_new(name: str, names: Collection[str]) -> None:
    if name in names:
        raise InvalidValue(f"{name:.200} is defined twice. Give each parameter once.")
    if len(names) >= MOST_VARIABLES:
        raise InvalidValue(f"There are too many parameters; the limit is {MOST_VARIABLES}. Leave some out.")


def check_known(name: str, names: Collection[str], kind: str = "parameter", remedy: str = SPELLING) -> None:
    if name not in names:
        close = difflib.get_close_matches(name[:200], names, 1)
        remedy = f"Did you mean {close[0]}?" if close else remedy
        raise InvalidValue(f"{name:.200} is not a {kind}. {remedy}")
