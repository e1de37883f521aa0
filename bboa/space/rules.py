"""Known constraints: cheap rules that are checked before a point is proposed."""

from __future__ import annotations

import functools
import itertools
import math
import numbers
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from bboa.errors import InvalidType, InvalidValue
from bboa.space.space import Point, Space
from bboa.space.variables import Listed, Variable

EQUALITY_TOLERANCE = 1e-9
ROUNDING = 1e-14  # of the size of a linear rule's terms, so that 0.1 + 0.2 <= 0.3


@dataclass(frozen=True)
class Row:
    """low <= weights · point <= high, in lattice coordinates."""

    weights: tuple[Fraction, ...]
    low: float
    high: float

    @property
    def normal(self) -> list[int]:
        """The weights as whole numbers."""
        unit = math.lcm(*(weight.denominator for weight in self.weights))
        return [int(weight * unit) for weight in self.weights]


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

    def violation(self, values: np.ndarray) -> float:
        results = self.measured(values).tolist()
        sizes = [0.0] * len(results)
        if isinstance(self.measure, np.ndarray):
            sizes = (abs(self.measure) @ abs(_numbers(values))).tolist()
        total, bounds = 0.0, itertools.cycle(zip(self.low.tolist(), self.high.tolist(), strict=True))
        for result, size, (low, high) in zip(results, sizes, bounds, strict=False):
            tolerance = ROUNDING * size + EQUALITY_TOLERANCE * (low == high)
            if math.isnan(result):
                return math.inf
            if not low - tolerance <= result <= high + tolerance:
                total += low - result if result < low else result - high
        return total


class Rules:
    """Predicates on a point, and scipy's constraint objects and dicts, which see the values as an array."""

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
            else:
                self.bounded.append(self._bounded(constraint))
        self._numeric = all(map(_has_numbers, space.variables))

    def __bool__(self) -> bool:
        return bool(self.predicates or self.bounded)

    @property
    def holds_code(self) -> bool:
        """Whether some rule is a function, which a saved file cannot hold."""
        return bool(self.predicates) or any(callable(rule.measure) for rule in self.bounded)

    def allow(self, values: Iterable[Any]) -> bool:
        """Whether every rule holds at these values of the variables."""
        values = list(values)
        return not (self.bounded and self.violation(values)) and all(
            self._holds(predicate, values) for predicate in self.predicates
        )

    def violation(self, values: list[Any]) -> float:
        """By how much the rules that have a measure are broken."""
        array = self._array(values)
        return sum(rule.violation(array) for rule in self.bounded)

    def rows(self, probes: list[Point]) -> list[Row]:
        """The rules that are linear in the lattice coordinates. A function is one if it is so on all `probes`."""
        rows = []
        for rule in self.bounded:
            found = self._matrix_rows(rule.measure) if isinstance(rule.measure, np.ndarray) else self._fit(rule, probes)
            for k, affine in enumerate(found):
                if affine is not None:
                    low, high = (float(side[k if side.size > 1 else 0]) - affine[1] for side in (rule.low, rule.high))
                    rows.append(Row(affine[0], low, high))
        return rows

    def _matrix_rows(self, matrix: np.ndarray) -> Iterable[tuple[tuple[Fraction, ...], float] | None]:
        for row in matrix.tolist():
            terms = [
                (_simple(weight), variable.affine if weight else (0, 0))
                for weight, variable in zip(row, self.space.variables, strict=True)
            ]
            affine = [(weight * line[0], weight * line[1]) for weight, line in terms if line]
            whole = len(affine) == len(terms)
            yield (tuple(slope for _, slope in affine), float(sum(offset for offset, _ in affine))) if whole else None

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
            weights = tuple(_simple(slope / unit) * unit for slope, unit in zip(slopes[k].tolist(), units, strict=True))
            yield weights, base[k] - float(sum(w * x for w, x in zip(weights, origin, strict=True)))

    def _array(self, values: list[Any]) -> np.ndarray:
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
                f"constraints holds {constraint!r}. Use a predicate on a point, "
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
            if not _has_numbers(self.space.variables[position]):
                raise InvalidValue(
                    f"A LinearConstraint weighs {self.space.label(position)}, whose values are not numbers. "
                    "Give it the weight 0, or use a predicate."
                )
        return matrix


def _with_arguments(function: Callable[..., Any], arguments: tuple[Any, ...], values: np.ndarray) -> Any:
    return function(values, *arguments)


def _numbers(values: np.ndarray) -> np.ndarray:
    """The values for a matrix, in which those that are not numbers have the weight 0."""
    if values.dtype != object:
        return values
    return np.array([value if _is_number(value) else 0 for value in values], float)


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and math.isfinite(value)


def _has_numbers(variable: Variable) -> bool:
    return not isinstance(variable, Listed) or all(map(_is_number, variable.levels))


def _simple(number: float) -> Fraction:
    """The simple fraction that a float stands for: a third for 0.333..."""
    simple = Fraction(number).limit_denominator(10**6)
    return simple if math.isclose(simple, number, rel_tol=1e-11) else Fraction(f"{number:.12g}")
