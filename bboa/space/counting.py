"""Counts the points of a space with conditions, without listing them."""

from __future__ import annotations

import bisect
import itertools
import math
from collections.abc import Iterator

import numpy as np

from bboa.space.conditions import Conditions, groups
from bboa.space.language.formula import COMPARISONS, Formula, Node, Scope
from bboa.space.variables import Listed, Permutation

MOST_VALUES = 2**20  # of one variable that conditions name, unless they only compare it with constants
MOST_BRANCHES = 50_000


class _TooMany(Exception):
    pass


def count_points(scope: Scope, conditions: Conditions) -> int:
    """The exact number, or an upper bound: variables whose conditions have too many branches count as active."""
    total = 1
    for group in groups([i, *conditions.parents.get(i, ())] for i in range(len(scope.variables))):
        try:
            total *= _Counter(scope, conditions).count(conditions.lineage(group), {}, frozenset())
        except (_TooMany, RecursionError):
            total *= math.prod(scope.variables[position].size for position in group)
    return total


class _Counter:
    """Branches on one variable at a time, and multiplies the counts of independent groups.

    Values that no condition tells apart share one branch.
    """

    def __init__(self, scope: Scope, conditions: Conditions) -> None:
        self._scope, self._conditions, self._branches = scope, conditions, 0

    def count(self, left: list[int], settled: dict[int, np.ndarray], inactive: frozenset[int]) -> int:
        """The settings of the variables `left`, each after its parents, given the columns of the settled ones."""
        if (branches := self._branches + 1) > MOST_BRANCHES:
            raise _TooMany
        self._branches, (position, *rest), of = branches, left, self._conditions.of
        if position in of and not of[position].decide(lambda t: inactive.isdisjoint(t.positions) and t.mask(settled)):
            return self._count_apart(rest, settled, inactive | {position})
        tests = [test for i in rest if i in of for test in of[i].tests if position in test.positions]
        tests = [test for test in tests if inactive.isdisjoint(test.positions)]
        if not tests:
            return self._scope.variables[position].size * self._count_apart(rest, settled, inactive)
        values, weights = self._values(position, tests)
        own = self._scope.columns[position]
        if all(test.positions.isdisjoint(rest) for test in tests):
            columns = settled | dict(zip(own, values.T, strict=True))
            branch = np.zeros(len(values), np.int64)
            for test in tests:
                _, first, branch = np.unique(2 * branch + test.mask(columns), return_index=True, return_inverse=True)
            values, weights = values[first], np.array([weights[branch == k].sum() for k in range(len(first))])
        return sum(
            weight * self._count_apart(rest, settled | dict(zip(own, row, strict=True)), inactive)
            for row, weight in zip(values, weights.tolist(), strict=True)
        )

    def _count_apart(self, left: list[int], settled: dict[int, np.ndarray], inactive: frozenset[int]) -> int:
        unsettled, parents = set(left), self._conditions.parents
        ties = ([i, *unsettled.intersection(parents.get(i, ()))] for i in left)
        return math.prod(self.count([i for i in left if i in group], settled, inactive) for group in groups(ties))

    def _values(self, position: int, tests: list[Formula]) -> tuple[np.ndarray, np.ndarray]:
        """A variable's coordinates, as rows, and how many values each stands for."""
        variable = self._scope.variables[position]
        indices = range(variable.first, variable.last + 1)
        if variable.size <= MOST_VALUES:
            rows = list(itertools.permutations(indices)) if isinstance(variable, Permutation) else np.array(indices)
            return np.array(rows, np.int64).reshape(variable.size, -1), np.ones(variable.size, np.int64)
        if isinstance(variable, Permutation | Listed):
            raise _TooMany
        starts = {variable.first}
        for threshold in (threshold for test in tests for threshold in _thresholds(test.node)):
            for side in (bisect.bisect_left, bisect.bisect_right):
                starts.add(variable.first + side(indices, threshold, key=variable.value))
        edges = np.array(sorted(starts | {variable.last + 1}), np.int64)
        return edges[:-1, None], np.diff(edges)


def _thresholds(node: Node) -> Iterator[float]:
    """The only values of a variable at which a test can change."""
    if node.operation == "constant":
        yield from [node.detail] if isinstance(node.detail, int | float) else []
    elif node.operation == "variable":
        yield 0
    elif node.operation in (*COMPARISONS, "in", "not", "list") and len(node.sources) <= 1:
        for operand in node.operands:
            yield from _thresholds(operand)
    else:
        raise _TooMany
