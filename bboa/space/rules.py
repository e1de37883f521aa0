"""Known constraints: cheap rules that are checked before a point is proposed."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Set
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from bboa.errors import InvalidType, InvalidValue
from bboa.space.clauses import (
    EQUALITY_TOLERANCE,
    ROUNDING,
    Clause,
    Row,
    has_numbers,
    is_number,
    lattice_line,
    matrix_clauses,
    simple,
    text_clauses,
)
from bboa.space.space import Point, Space


@dataclass(frozen=True, eq=False)
class Bounded:
    """low <= measure(values) <= high, where `measure` is a matrix or a function of an array of the values."""

    measure: np.ndarray | Callable[[np.ndarray], Any]
    low: np.ndarray
    high: np.ndarray

    def measured(self, values: np.ndarray) -> np.ndarray:
        if isinstance(self.measure, np.ndarray):
            return self.measure @ _numbers(values)
        result = np.asarray(self.measure(values.copy()), float).ravel()
        if self.low.size not in (1, result.size):
            raise InvalidValue(
                f"A constraint returned {result.size} values but has {self.low.size} bounds. Match them."
            )
        return result

    def violation(self, values: np.ndarray, inactive: Set[int]) -> float:
        """An entry holds if it weighs an inactive variable or, as a function of their NaN, is NaN itself."""
        results = self.measured(values).tolist()
        void = [bool(inactive) and math.isnan(result) for result in results]
        if inactive and isinstance(self.measure, np.ndarray):
            void = list(map(any, self.measure[:, list(inactive)]))
        sizes = [0.0] * len(results)
        if isinstance(self.measure, np.ndarray):
            sizes = (abs(self.measure) @ abs(_numbers(values))).tolist()
        total, bounds = 0.0, itertools.cycle(zip(self.low.tolist(), self.high.tolist(), strict=True))
        for result, size, holds, (low, high) in zip(results, sizes, void, bounds, strict=False):
            if holds:
                continue
            tolerance = ROUNDING * size + EQUALITY_TOLERANCE * (low == high)
            if math.isnan(result):
                return math.inf
            if not low - tolerance <= result <= high + tolerance:
                total += low - result if result < low else result - high
        return total


class Rules:
    """Texts, predicates on a point, and scipy's constraint objects and dicts, which see the values as an array.

    Attributes:
        clauses: The parts of the texts.
    """

    def __init__(self, space: Space, constraints: Any) -> None:
        self.space = space
        self.predicates: list[Callable[[Any], Any]] = []
        self.bounded: list[Bounded] = []
        if constraints is None:
            constraints = ()
        elif isinstance(constraints, Mapping | str) or not isinstance(constraints, Iterable):
            constraints = [constraints]
        self.given = list(constraints)
        for constraint in self.given:
            if callable(constraint):
                self.predicates.append(constraint)
            elif not isinstance(constraint, str):
                self.bounded.append(self._bounded(constraint))
        self.texts = [str(constraint) for constraint in self.given if isinstance(constraint, str)]
        self.clauses = [clause for text in self.texts for clause in text_clauses(space, text)]
        self._numeric = bool(self.bounded) and all(map(has_numbers, space.variables))

    def __bool__(self) -> bool:
        return bool(self.given)

    def __getstate__(self) -> dict[str, Any]:
        return {"space": self.space, "given": self.given}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__init__(state["space"], state["given"])  # type: ignore[misc]

    @property
    def holds_code(self) -> bool:
        """Whether some rule is a function, which a saved file cannot hold."""
        return bool(self.predicates) or any(callable(rule.measure) for rule in self.bounded)

    def allow(self, values: Iterable[Any]) -> bool:
        """Whether every rule holds at these values of the variables."""
        values = list(values)
        # A text goes first, so that it can keep a function from a point where that would raise.
        return (
            all(clause.formula.holds(values) for clause in self._in_force(values))
            and not (self.bounded and self._excess(values))
            and all(self._holds(predicate, values) for predicate in self.predicates)
        )

    def violation(self, values: list[Any]) -> float:
        """By how much the rules that have a measure are broken."""
        return sum(clause.formula.shortfall(values) for clause in self._in_force(values)) + self._excess(values)

    def matrix_clauses(self) -> list[Clause]:
        """scipy's linear constraints in the form of the texts."""
        return [
            clause
            for rule in self.bounded
            if isinstance(rule.measure, np.ndarray)
            for clause in matrix_clauses(self.space, rule.measure, rule.low, rule.high)
        ]

    def rows(self, probes: list[Point]) -> list[Row]:
        """The rules that are linear in the lattice coordinates. A function is one if it is so on all `probes`."""
        rows = [clause.row for clause in self.clauses if clause.row]
        # Probes could miss the one order, branch or candidate at which a function is not linear.
        for rule in (rule for rule in self.bounded if self.space.is_box or not callable(rule.measure)):
            found = self._matrix_rows(rule.measure) if isinstance(rule.measure, np.ndarray) else self._fit(rule, probes)
            for k, affine in enumerate(found):
                if affine is not None:
                    low, high = (float(side[k if side.size > 1 else 0]) - affine[1] for side in (rule.low, rule.high))
                    rows.append(Row(affine[0], low, high))
        return rows

    def _matrix_rows(self, matrix: np.ndarray) -> Iterable[tuple[tuple[Fraction, ...], float] | None]:
        for row in matrix.tolist():
            line = lattice_line(self.space, dict(enumerate(map(simple, row))))
            yield line and (line[0], float(line[1]))

    def _fit(self, rule: Bounded, probes: list[Point]) -> Iterable[tuple[tuple[Fraction, ...], float] | None]:
        def measured(point: Point) -> np.ndarray:
            return rule.measured(self._array(self.space.values(point)))

        origin, base = probes[0], measured(probes[0])
        slopes = np.zeros((len(base), len(origin)))
        units = [variable.affine[1] if variable.affine else Fraction(1) for variable in self.space.variables]
        with np.errstate(all="ignore"):
            for i in range(len(origin)):
                reach = max((probe[i] - origin[i] for probe in probes), key=abs)
                if reach:
                    shifted = (*origin[:i], origin[i] + reach, *origin[i + 1 :])
                    slopes[:, i] = (measured(shifted) - base) / reach
            moves = np.array(probes, float) - origin
            errors = abs(np.array([measured(probe) for probe in probes]) - base - moves @ slopes.T)
            straight = (errors <= 1e-11 * (abs(base) + abs(moves) @ abs(slopes.T))).all(axis=0)
        for k in range(len(base)):
            if not (straight[k] and np.isfinite(slopes[k]).all() and np.isfinite(base[k])):
                yield None
                continue
            weights = tuple(simple(slope / unit) * unit for slope, unit in zip(slopes[k].tolist(), units, strict=True))
            yield weights, base[k] - float(sum(w * x for w, x in zip(weights, origin, strict=True)))

    def _in_force(self, values: list[Any]) -> list[Clause]:
        if not self.clauses or not (inactive := self.space.inactive(values)):
            return self.clauses
        return [clause for clause in self.clauses if inactive.isdisjoint(clause.formula.positions | clause.guards)]

    def _excess(self, values: list[Any]) -> float:
        array, inactive = self._array(values), self.space.inactive(values)
        return sum(rule.violation(array, inactive) for rule in self.bounded)

    def _array(self, values: list[Any]) -> np.ndarray:
        if inactive := self.space.inactive(values):
            values = [math.nan if position in inactive else value for position, value in enumerate(values)]
        return np.fromiter(values, float if self._numeric else object, len(values))

    def _holds(self, predicate: Callable[[Any], Any], values: list[Any]) -> bool:
        verdict = predicate(self.space.pack(values))
        if not isinstance(verdict, bool | np.bool_):
            raise InvalidType(
                f"A function in constraints must return True or False, not {verdict!r}. "
                "Compare its value, as in `lambda x: sum(x) <= 10`, or use scipy's NonlinearConstraint."
            )
        return bool(verdict)

    def _bounded(self, constraint: Any) -> Bounded:
        from scipy.optimize import LinearConstraint, NonlinearConstraint

        measure: Any
        if isinstance(constraint, LinearConstraint):
            measure, low, high = self._matrix(constraint.A), constraint.lb, constraint.ub
        elif isinstance(constraint, NonlinearConstraint):
            measure, low, high = constraint.fun, constraint.lb, constraint.ub
        elif isinstance(constraint, Mapping):
            kind = str(constraint.get("type")).lower()
            if kind not in ("eq", "ineq") or not callable(constraint.get("fun")):
                raise InvalidValue("A dict in constraints needs a 'type' of 'eq' or 'ineq', and a function as 'fun'.")
            measure = functools.partial(_with_arguments, constraint["fun"], constraint.get("args", ()))
            low, high = 0.0, 0.0 if kind == "eq" else math.inf
        else:
            raise InvalidType(
                f"constraints holds {constraint!r}. Use a text such as 'a * b <= 64', a predicate on a point, "
                "or scipy's LinearConstraint, NonlinearConstraint or dict."
            )
        low, high = np.broadcast_arrays(np.array(low, float).ravel(), np.array(high, float).ravel())
        if not (low <= high).all():
            raise InvalidValue(f"constraints has the bounds lb={low}, ub={high}. Each lb must be at most its ub.")
        return Bounded(measure, low, high)

    def _matrix(self, given: Any) -> np.ndarray:
        matrix = np.array(given.toarray() if hasattr(given, "toarray") else given, float, ndmin=2)
        if matrix.shape[1] != len(self.space) or not np.isfinite(matrix).all():
            raise InvalidValue(
                f"A LinearConstraint in constraints has {matrix.shape[1]} columns. "
                f"Give one finite weight for each of the {len(self.space)} variables."
            )
        for position in np.flatnonzero(matrix.any(axis=0)).tolist():
            if not has_numbers(self.space.variables[position]):
                raise InvalidValue(
                    f"A LinearConstraint weighs {self.space.label(position)}, whose values are not numbers. "
                    "Give it the weight 0, or use a predicate."
                )
        return matrix


def _with_arguments(function: Callable[..., Any], arguments: tuple[Any, ...], values: np.ndarray) -> Any:
    return function(values, *arguments)


def _numbers(values: np.ndarray) -> np.ndarray:
    """The values for a matrix: 0 for those that are inactive or no numbers."""
    if values.dtype != object:
        return np.where(values == values, values, 0.0)
    return np.array([value if is_number(value) else 0 for value in values], float)
