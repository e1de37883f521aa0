"""A solver's points as Optuna has them: values by name."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from bboa import Solver, Space
from bboa.errors import InvalidValue
from bboa.space.configuration import Configuration, takes
from bboa.space.variables import Listed, Variable
from bboa_adapters.link import Link
from bboa_adapters.optuna.trials import Record, own_value, usable
from bboa_adapters.values import covers, middle, nearest, ordinary, same_values


class NamedLink(Link):
    """A link whose positions have names. A solver without any gets them in the order that they are suggested."""

    def __init__(self, space: Space, solver: Solver | None, **settings: Any) -> None:
        if space.permutations:
            raise InvalidValue("Optuna has no distribution for a Permutation. Use bboa.minimize, or ask and tell.")
        super().__init__(space, solver, **settings)
        self.variables: dict[str, Variable] = dict(zip(space.labels, map(ordinary, space.variables), strict=True))
        self._labels = {label: label for label in space.labels}  # what claims call each name
        self._middle = list(map(middle, self.variables.values()))
        self._has_candidates = bool(self.solver.space.candidates or self.solver.state.domain.rules.candidates)

    @property
    def contexts(self) -> dict[str, Variable]:
        """The `Cases`, the `Cap` and the `Fidelity`, by name."""
        own = self.solver.space
        named = zip(self.variables, self.positions, strict=True) if own.contexts else ()
        return {name: own.variables[position] for name, position in named if position in own.contexts}

    def name(self, names: Iterable[str]) -> None:
        """Give the next positions of a space without names those of these names that are new."""
        if self.space.names is None:
            labels = self.space.labels
            named = dict.fromkeys([*(name for name in self.variables if name not in labels), *names])
            self._labels = dict(zip([*named, *labels[len(named) :]], labels, strict=False))
            self.variables = dict(zip(self._labels, self.variables.values(), strict=True))

    def check(self, name: str, variable: Variable, where: str) -> None:
        """Refuse a `suggest` call that the space does not have. A range can hold more than the candidates use."""
        if (own := self.variables.get(name)) is None:
            raise InvalidValue(f"The parameter {name} is not in {where}: {list(self.variables)}. Use the same space.")
        wider = isinstance(own, Listed) and self._has_candidates and covers(variable, own)
        if not wider and name not in self.contexts and not same_values(own, variable):
            raise InvalidValue(f"The parameter {name} is {variable}, but {own!r:.500} in {where}. Use the same space.")

    def propose(self, fixed: Mapping[str, Any]) -> Configuration:
        """`Solver.ask` for one point, with some values fixed by name."""
        (x,) = self.ask(1, {i: fixed[name] for i, name in enumerate(self.variables) if name in fixed})
        return self.solver.state.locate(self.to_solver(x))

    def conditional(self) -> set[str]:
        """The names that have a condition."""
        conditions = self.solver.space.conditions.of
        return {name for name, i in zip(self.variables, self.positions, strict=True) if i in conditions}

    def point(self, values: Mapping[str, Any]) -> Configuration:
        """The solver's point, with the middle value for each name that is missing."""
        named = zip(self.variables.items(), self._middle, strict=True)
        x = [own_value(variable, values[name]) if name in values else rest for (name, variable), rest in named]
        return Configuration.read(self.solver.space, self.to_solver(x), outside=True)

    def values(self, point: Configuration) -> dict[str, Any]:
        """The active values of a solver's point."""
        inactive, named = point.inactive, zip(self.variables, self.positions, strict=True)
        return {name: point.values[i] for name, i in named if i not in inactive}

    def claim(self, point: Configuration) -> dict[str, Any]:
        """A point as a trial publishes it: numbers as they are, and choices by position."""
        return {
            self._labels[name]: own.index(value) if isinstance(own, Listed) else nearest(own, value)
            for name, value in self.values(point).items()
            if takes(own := self.variables[name], value)
        }

    def claimed(self, record: Record, names: Iterable[str]) -> dict[str, Any]:
        """The values that a trial has published for some names."""
        found = {}
        for name in self.variables.keys() & names:
            own, entry = self.variables[name], record.claim.get(self._labels[name])
            if entry is not None:
                found[name] = own.value(min(int(entry), own.last)) if isinstance(own, Listed) else entry
        return {name: value for name, value in found.items() if takes(self.variables[name], value)}

    def point_of(self, record: Record) -> Configuration | None:
        """A trial as a point, or None if it is of another space. Its claim fills in what it has not suggested."""
        if any(name not in self.variables and own.last for name, own in record.variables.items()):
            return None
        if record.complete and not self.contexts.keys() <= record.params.keys():
            return None
        claimed = self.claimed(record, self.variables.keys() - record.params.keys())
        return self.point({**claimed, **usable(record.fixed, self.variables), **record.params})
