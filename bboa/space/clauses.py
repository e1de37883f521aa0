"""The rules that bboa can read, in parts that are checked at a point or on arrays."""

from __future__ import annotations

import functools
import itertools
import math
import operator
from collections.abc import Iterable, Iterator, Sequence, Set
from typing import Any

import numpy as np

from bboa.errors import BBOAError, InvalidValue, warn
from bboa.space.candidates import Candidates
from bboa.space.language import text
from bboa.space.language.formula import Coordinates, Formula, Node
from bboa.space.language.linear import Linear, as_linear
from bboa.space.space import Space
from bboa.space.variables import WIDEST

BLANK = -4 * WIDEST  # the coordinate of a candidate's None, where its variable is to be inactive


class Clause:
    """One thing that must hold. The base class says that the variables which it names are active.

    Attributes:
        guards: The conditional variables among those that it names.
        positions: All variables that it depends on, each after those that decide whether it is active.
        linear: The clause as a constraint on the lattice coordinates, if it is linear in those.
        cost: The time that `mask` takes for one point, where a short formula takes 1.
    """

    linear: Linear | None = None
    cost = 1

    def __init__(self, space: Space, named: Iterable[int]) -> None:
        self._space, self._named = space, frozenset(named)
        self.guards = self._named.intersection(space.conditions.of)
        self.positions = space.conditions.lineage(self._named)

    def holds(self, values: Sequence[Any], inactive: Set[int]) -> bool:
        return inactive.isdisjoint(self._named)

    def mask(self, columns: Coordinates) -> np.ndarray:
        """`holds` for many points."""
        active = self._space.conditions.masks(columns, self.guards)
        return functools.reduce(operator.and_, (active[position] for position in self.guards), np.array(True))

    def shortfall(self, columns: Coordinates) -> np.ndarray:
        """0 where it holds, and at least 1 elsewhere."""
        return 1.0 * ~self.mask(columns)


class Statement(Clause):
    """One of the formulas that a rule joins with `and`. It also holds where a variable of that rule is inactive."""

    def __init__(self, space: Space, node: Node, named: Iterable[int]) -> None:
        self.formula = Formula(node, space.scope)
        super().__init__(space, self.formula.positions.union(named))
        self.positions = space.conditions.lineage(self.formula.positions | self.guards)
        self.linear, self.cost = None if self.guards else as_linear(node, space.scope), self.formula.cost

    def holds(self, values: Sequence[Any], inactive: Set[int]) -> bool:
        return not super().holds(values, inactive) or self.formula.holds(values)

    def mask(self, columns: Coordinates) -> np.ndarray:
        return self.formula.mask(columns) | ~super().mask(columns) if self.guards else self.formula.mask(columns)

    def shortfall(self, columns: Coordinates) -> np.ndarray:
        return self.formula.shortfall(columns) * super().mask(columns)


class Membership(Clause):
    """Some row of the candidates agrees with every active variable that they name.

    Attributes:
        columns, rows: The lattice columns of those variables, and the candidates' coordinates there.
    """

    def __init__(self, space: Space, candidates: Candidates) -> None:
        labels = candidates.names or [f"x[{position}]" for position in range(len(candidates.variables))]
        if unknown := [label for label in labels if label not in space.labels]:
            raise InvalidValue(
                f"The candidates in constraints have a column {unknown[0]!r}, which is no variable. "
                f"Name each column after one of {space.labels!r:.300}, or add it to the space."
            )
        self._order = list(map(space.labels.index, labels))
        for position in space.contexts.intersection(self._order):
            kind = type(space.variables[position]).__name__
            raise InvalidValue(
                f"The candidates in constraints name the {kind} variable, which rules do not see. Drop it."
            )
        super().__init__(space, self._order)
        self.columns = [column for position in self._order for column in space.columns[position]]
        self.rows = candidates.points if candidates is space.candidates else self._placed(candidates)
        self._sets: dict[frozenset[int], tuple[list[int], RowSet]] = {}

    def holds(self, values: Sequence[Any], inactive: Set[int]) -> bool:
        variables, active = self._space.variables, (i for i in self._order if i not in inactive)
        point = [coordinate for i in active for coordinate in variables[i].coordinates(values[i])]
        return bool(len(self.rows) and self._set(self._named & inactive)[1].contains(np.array(point, np.int64)))

    def mask(self, columns: Coordinates) -> np.ndarray:
        active = self._space.conditions.masks(columns, self.guards)
        arrays = np.broadcast_arrays(*(columns[column] for column in self.columns), *(active[i] for i in self.guards))
        points, patterns = np.split(np.stack(arrays, axis=-1), [len(self.columns)], axis=-1)
        found, left = np.zeros(arrays[0].shape, bool), np.full(arrays[0].shape, bool(len(self.rows)))
        while left.any():  # once for each pattern of active variables
            alike = (patterns == (pattern := patterns[left][0])).all(axis=-1)
            own, rows = self._set(frozenset(itertools.compress(self.guards, pattern == 0)))
            found[alike], left[alike] = rows.contains(points[alike][:, own]), False
        return found

    def _set(self, inactive: frozenset[int]) -> tuple[list[int], RowSet]:
        """Which of its columns are active, and the rows in those alone."""
        if inactive not in self._sets:
            unused = {column for position in inactive for column in self._space.columns[position]}
            own = [k for k, column in enumerate(self.columns) if column not in unused]
            self._sets[inactive] = own, RowSet(np.unique(self.rows[:, own], axis=0) if inactive else self.rows)
        return self._sets[inactive]

    def _placed(self, candidates: Candidates) -> np.ndarray:
        """The rows in the space's coordinates. A value may be out of stock for now, so it only gives a warning."""
        parts, fits = [], np.ones(len(candidates), bool)
        for position, listed, codes in zip(self._order, candidates.variables, candidates.points.T, strict=True):
            variable, lost = self._space.variables[position], []
            table = np.full((listed.size, variable.width), BLANK)
            for code, value in enumerate(map(listed.value, range(listed.size))):
                try:
                    table[code] = variable.coordinates(value)
                except (BBOAError, OverflowError):
                    lost += [code] * (value is not None or variable.when is None)
            if lost:
                fits &= ~np.isin(codes, lost)
                label, values = self._space.label(position), list(map(listed.value, lost))
                warn(f"Candidates are left out, because {label} is never {values!r:.200}.")
            parts.append(table[codes])
        return np.unique(np.hstack(parts)[fits], axis=0)


class RowSet:
    """A hash set of distinct rows of whole numbers, at least one. The hash is a weighted sum modulo 2**64."""

    def __init__(self, rows: np.ndarray) -> None:
        rng, self._rows = np.random.default_rng(0), rows
        while True:
            self._weights = rng.integers(2**63, size=rows.shape[1])
            self._keys, self._order = np.unique(rows @ self._weights, return_index=True)
            if len(self._keys) == len(rows):
                return

    def contains(self, points: np.ndarray) -> np.ndarray:
        """Which points, of shape (..., k), are among the rows."""
        found = self._order[np.minimum(self._keys.searchsorted(points @ self._weights), len(self._keys) - 1)]
        return (self._rows[found] == points).all(axis=-1)


def text_clauses(space: Space, rule: str) -> Iterator[Clause]:
    whole = text.parse(rule, space.scope, "The rule", rounding=True)
    named, left = {position for position, _ in whole.sources}, [whole]
    while left:
        if (node := left.pop()).operation == "and":
            left += reversed(node.operands)
        else:
            yield Statement(space, node, named)


def matrix_clauses(space: Space, matrix: np.ndarray, low: np.ndarray, high: np.ndarray) -> Iterator[Clause]:
    """low <= matrix @ values <= high, where the matrix has a column for each variable."""
    for weights, least, most in zip(matrix.tolist(), *np.broadcast_arrays(low, high, matrix[:, 0])[:2], strict=True):
        terms = [
            text.chain([text.constant(weight), text.variable(space.scope, position)], "*")
            for position, weight in enumerate(weights)
            if weight
        ]
        total = text.chain([text.constant(0.0), *terms], "+" * len(terms))
        for relation, bound in [("==", most)] if least == most else [(">=", least), ("<=", most)]:
            if math.isfinite(bound):
                tolerance = text.EQUALITY_TOLERANCE * (least == most)
                yield Statement(space, text.rounded(relation, total, text.constant(float(bound)), tolerance), ())
