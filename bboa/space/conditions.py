"""Which variables are active, as their `when` says."""

from __future__ import annotations

import functools
import graphlib
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Set
from typing import Any

from bboa.errors import InvalidValue, about
from bboa.space.language import text
from bboa.space.language.formula import Coordinates, Formula, Node, Scope


class Condition:
    """Tests joined by `and` and `or`. A test that names an inactive variable fails, with or without `not`."""

    def __init__(self, node: Node, scope: Scope, wanted: bool = True) -> None:
        while node.operation == "not":
            node, wanted = node.operands[0], not wanted
        self._join = operator.and_ if (node.operation == "and") == wanted else operator.or_
        joined = node.operation in ("and", "or")
        self._parts = [Condition(operand, scope, wanted) for operand in node.operands] if joined else []
        self.tests: list[Formula] = [test for part in self._parts for test in part.tests]
        if not joined:
            self.tests = [Formula(node if wanted else text.applied("not", node), scope)]

    def decide(self, passes: Callable[[Formula], Any]) -> Any:
        """Whether it holds, given a function that says whether one test does: as a bool, or as a mask of points."""
        if not self._parts:
            return passes(self.tests[0])
        return functools.reduce(self._join, (part.decide(passes) for part in self._parts))


class Conditions:
    """The conditions of a space. Variables go by position.

    Attributes:
        of: The condition of each variable that has one, after those of the variables that it names.
        parents: The variables that each condition names.
    """

    def __init__(self, scope: Scope, label: Callable[[int], str]) -> None:
        found = {}
        for position, variable in enumerate(scope.variables):
            if variable.when is not None:
                with about("space", label(position)):
                    tree = text.parse(variable.when, scope, f"The condition of {label(position)},")
                    found[position] = Condition(tree, scope)
        self.parents = {i: sorted({j for test in found[i].tests for j in test.positions}) for i in found}
        try:
            self._rank = {i: rank for rank, i in enumerate(graphlib.TopologicalSorter(self.parents).static_order())}
        except graphlib.CycleError as error:
            circle = " needs ".join(map(label, reversed(error.args[1])))
            raise InvalidValue(f"The conditions go in a circle: {circle:.500}. Drop one of them.") from None
        self.of = {position: found[position] for position in self._rank if position in found}

    def __bool__(self) -> bool:
        return bool(self.of)

    def lineage(self, positions: Iterable[int]) -> list[int]:
        """These variables and all their ancestors, in topological order."""
        found, left = set(), list(positions)
        while left:
            if (position := left.pop()) not in found:
                found.add(position)
                left += self.parents.get(position, ())
        return sorted(found, key=lambda position: (self._rank.get(position, -1), position))

    def holds(self, position: int, values: Sequence[Any] | Mapping[int, Any], inactive: Set[int]) -> bool:
        """Whether a variable is active, given the values of its parents and which of those are not."""
        return self.of[position].decide(lambda test: inactive.isdisjoint(test.positions) and test.holds(values))

    def settle(self, count: int, value_of: Callable[[int], Any]) -> list[Any]:
        """The values of all variables: None for an inactive one, which `value_of` is not asked for."""
        values = [None if position in self.of else value_of(position) for position in range(count)]
        inactive: set[int] = set()
        for position in self.of:
            if self.holds(position, values, inactive):
                values[position] = value_of(position)
            else:
                inactive.add(position)
        return values

    def masks(self, columns: Coordinates, positions: Iterable[int]) -> dict[int, Any]:
        """For each conditional variable among these and their ancestors, the points at which it is active."""
        active: dict[int, Any] = {}

        def passes(test: Formula) -> Any:
            return functools.reduce(operator.and_, (active.get(i, True) for i in test.positions), test.mask(columns))

        for position in self.lineage(positions) if self.of else ():
            if position in self.of:
                active[position] = self.of[position].decide(passes)
        return active


def groups(ties: Iterable[Iterable[int]]) -> Iterator[set[int]]:
    """The connected components of the graph in which each tie joins its variables (union by size)."""
    group_of: dict[int, set[int]] = {}
    for tie in map(set, ties):
        merged = max((group_of.get(position, set()) for position in tie), key=len, default=set())
        for position in tie - merged:
            joining = group_of.get(position, {position})
            merged |= joining
            group_of.update(dict.fromkeys(joining, merged))
    return iter({id(group): group for group in group_of.values()}.values())
