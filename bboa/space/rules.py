"""Known constraints: cheap rules that are checked before a point is proposed."""

from __future__ import annotations

import functools
import itertools
import math
import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from dataclasses import dataclass
from typing import Any

import numpy as np

from bboa.errors import InvalidType, InvalidValue, about
from bboa.space.candidates import Candidates
from bboa.space.clauses import Clause, Membership, matrix_clauses, text_clauses
from bboa.space.language.text import EQUALITY_TOLERANCE
from bboa.space.space import Space
from bboa.space.variables import Listed, Permutation, Variable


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
        """By how much the bounds are missed. Where a variable is inactive, and so NaN, an entry that is NaN holds."""
        total, bounds = 0.0, itertools.cycle(zip(self.low.tolist(), self.high.tolist(), strict=True))
        for result, (low, high) in zip(self.measured(values).tolist(), bounds, strict=False):
            tolerance = EQUALITY_TOLERANCE * (low == high)
            if math.isnan(result):
                total += 0 if inactive else math.inf
            elif not low - tolerance <= result <= high + tolerance:
                total += low - result if result < low else result - high
        return total


class Rules:
    """Texts, candidates, predicates on a point, and scipy's constraints, which see the values as an array.

    Attributes:
        given, texts, candidates, predicates, bounded: The constraints, and those of each kind.
        functions: Those of scipy's that are no matrix.
        clauses: All that bboa can read: the texts, the matrices and the candidates, the space's own included.
    """

    def __init__(self, space: Space, constraints: Any) -> None:
        self.space = space
        if constraints is None:
            constraints = ()
        elif isinstance(constraints, Mapping | str) or not isinstance(constraints, Iterable):
            constraints = [constraints]
        self.given = list(constraints)
        self.texts = [str(rule) for rule in self.given if isinstance(rule, str)]
        self.candidates = [rule for rule in self.given if isinstance(rule, Candidates)]
        self.predicates = list(filter(callable, self.given))
        others = (rule for rule in self.given if not (callable(rule) or isinstance(rule, str | Candidates)))
        self.bounded = list(map(self._bounded, others))
        self.functions = [rule for rule in self.bounded if callable(rule.measure)]
        self.clauses: list[Clause] = [Membership(space, own) for own in (space.candidates, *self.candidates) if own]
        for text in self.texts:
            with about("constraints", text):
                self.clauses += text_clauses(space, text)
        for rule in self.bounded:
            if isinstance(rule.measure, np.ndarray):
                self.clauses += matrix_clauses(space, rule.measure, rule.low, rule.high)
        self._numeric = bool(self.functions) and all(map(_has_numbers, space.variables))

    def __bool__(self) -> bool:
        return bool(self.given)

    def __getstate__(self) -> dict[str, Any]:
        return {"space": self.space, "given": self.given}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__init__(state["space"], state["given"])  # type: ignore[misc]

    @property
    def holds_code(self) -> bool:
        """Whether some rule is a function, which a saved file cannot hold."""
        return bool(self.predicates or self.functions)

    def with_clause(self, clause: Clause) -> Rules:
        more = object.__new__(Rules)  # a copy would read the texts again
        vars(more).update(vars(self), clauses=[*self.clauses, clause])
        return more

    def holds(self, values: Iterable[Any]) -> bool:
        """Whether every rule holds at these values of the variables."""
        inactive = self.space.inactive(values := list(values))
        # The clauses go first, so that a text can keep a function from a point where that would raise.
        return all(clause.holds(values, inactive) for clause in self.clauses) and not self.violation(values, inactive)

    def mask(self, points: np.ndarray, clauses: Sequence[Clause] | None = None) -> np.ndarray:
        """Where the clauses hold, by default all of them, for points of the space of shape (M, n)."""
        holds, columns = np.ones(len(points), bool), np.ascontiguousarray(points.T, np.int64)
        for clause in self.clauses if clauses is None else clauses:
            holds &= clause.mask(columns)
        return holds

    def violations(self, points: np.ndarray) -> np.ndarray:
        """`violation` at each of the points."""
        if not self.holds_code:
            return np.zeros(len(points))
        values = map(self.space.values, map(tuple, points.astype(np.int64).tolist()))
        return np.array([self.violation(own, self.space.inactive(own)) for own in values], float)

    def violation(self, values: list[Any], inactive: Set[int]) -> float:
        """By how much the rules that are functions are broken: 0 where they hold, and otherwise at least 1."""
        if self.functions:
            array, gaps = self.as_array(values, inactive), inactive - self.space.contexts
            if excess := sum(rule.violation(array, gaps) for rule in self.functions):
                if excess == math.inf and self.space.contexts:
                    self._check_context_unread(array)
                return 1 + math.log1p(excess) + bool(self.predicates)
        return float(not all(self._verdict(predicate, values) for predicate in self.predicates))

    def as_array(self, values: list[Any], inactive: Set[int] = frozenset()) -> np.ndarray:
        """What a function of scipy's gets: NaN for an inactive variable, and for the context."""
        if inactive or self.space.contexts:
            values = [math.nan if i in inactive or i in self.space.contexts else v for i, v in enumerate(values)]
        return np.fromiter(values, float if self._numeric else object, len(values))

    def _check_context_unread(self, array: np.ndarray) -> None:
        """Refuse a function that is NaN only because the case, the cap or the level is."""
        filled, positions = array.copy(), sorted(self.space.contexts)
        filled[positions] = 1
        if any((np.isnan(rule.measured(array)) > np.isnan(rule.measured(filled))).any() for rule in self.functions):
            kinds = " or ".join(type(self.space.variables[position]).__name__ for position in positions)
            raise InvalidValue(
                f"A function in constraints calculates with entry {' or '.join(map(str, positions))} of its array, "
                f"which stands for the {kinds} variable and is NaN. Rules do not see it, so leave that entry out."
            )

    def _verdict(self, predicate: Callable[[Any], Any], values: list[Any]) -> bool:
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
                "Candidates, or scipy's LinearConstraint, NonlinearConstraint or dict."
            )
        low, high = np.broadcast_arrays(np.array(low, float).ravel(), np.array(high, float).ravel())
        if not (low <= high).all():
            raise InvalidValue(f"constraints has the bounds lb={low}, ub={high}. Each lb must be at most its ub.")
        return Bounded(measure, low, high)

    def _matrix(self, given: Any) -> np.ndarray:
        matrix = np.array(given.toarray() if hasattr(given, "toarray") else given, float, ndmin=2)
        if matrix.shape[1] == len(self.space) - len(self.space.contexts):  # the context needs no column
            for position in sorted(self.space.contexts):
                matrix = np.insert(matrix, position, 0, axis=1)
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
    """The values for a matrix: 0 for those that are inactive or no numbers."""
    if values.dtype != object:
        return np.where(values == values, values, 0.0)
    return np.array([value if _is_number(value) else 0 for value in values], float)


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and math.isfinite(value)


def _has_numbers(variable: Variable) -> bool:
    if isinstance(variable, Listed):
        return all(map(_is_number, variable.levels))
    return not isinstance(variable, Permutation)
