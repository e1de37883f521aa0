"""The search space: the only place where the user's values become lattice coordinates, and back."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterable, Mapping, Sequence, Set
from typing import Any

import numpy as np

from bboa.errors import BBOAError, InvalidType, InvalidValue
from bboa.space.candidates import Candidates
from bboa.space.conditions import Conditions
from bboa.space.counting import count_points
from bboa.space.language.formula import Scope
from bboa.space.variables import Cap, Cases, Fidelity, Integer, Listed, Ordinal, Permutation, Variable, extrapolate

Point = tuple[int, ...]
"""Lattice coordinates: one for each variable, and for each item of a permutation."""

MOST_VARIABLES = 2000  # models and bases are dense n-by-n matrices


class Space:
    """Variables by name (points are dicts) or by position (points are lists). `(low, high)` means `Integer`.

    >>> space = Space({"nurses": (2, 40), "beds": Integer(10, 50, step=5)})
    >>> space.size
    351

    Attributes:
        columns: The lattice columns of each variable.
        lower, upper, continuous, categories: By lattice column.
        permutations: The columns of each permutation. Each holds the place of one item.
        rest: The coordinates that inactive variables have in a canonical point: the middle of each range.
        parents_first: The positions of the variables, each after those that its condition names.
        thresholds: The continuous columns that conditions name.
        take_none: The positions of the variables that have None as a choice.
        cases, case_position: The `Cases` variable and its position, or None and -1. So for `cap` and `fidelity`.
        contexts: The positions of those three, as far as there are any. They have no column.
        candidates: The only points, if they were given as a list.
        is_box: Whether it has no conditions, permutations or candidates, so that every point of its bounds is in it.
    """

    def __init__(self, variables: Space | Candidates | Mapping[str, Any] | Iterable[Any]) -> None:
        self.names: tuple[str, ...] | None = None
        self.candidates: Candidates | None = None
        if isinstance(variables, Space):
            vars(self).update(vars(variables))
            return
        if isinstance(variables, Candidates):
            self.names, self.candidates, variables = variables.names, variables, variables.variables
        elif isinstance(variables, Mapping):
            self.names, variables = tuple(variables), variables.values()
            if not all(isinstance(name, str) for name in self.names):
                raise InvalidType(f"The names in space must be strings, not {self.names!r:.200}.")
        elif isinstance(variables, str | Set) or not isinstance(variables, Iterable):
            raise InvalidType(f"space must be a dict or a list of variables, such as [(0, 10)], not {variables!r}.")
        self.variables: tuple[Variable, ...] = tuple(self._variable(i, given) for i, given in enumerate(variables))
        if not self.variables:
            raise InvalidValue("space is empty. Give at least one variable, such as [(0, 10)].")
        self._find_contexts()
        self._lay_columns()
        self._lay_scales()
        self.scope = Scope(self.names, self.variables, self.columns)
        self.conditions = Conditions(self.scope, self.label)
        self.parents_first = [*(i for i in range(len(self)) if i not in self.conditions.of), *self.conditions.of]
        parents = sorted(set().union(*self.conditions.parents.values()))
        self.thresholds = [self.columns[i][0] for i in parents if self.variables[i].continuous]
        self.is_box = not (self.conditions or self.permutations or self.candidates)

    def __len__(self) -> int:
        return len(self.variables)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Space) and self.__getstate__() == other.__getstate__()

    def __repr__(self) -> str:
        return f"Space({self.given!r})"

    def __getstate__(self) -> dict[str, Any]:
        return {"names": self.names, "variables": self.variables, "candidates": self.candidates}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.names, self.variables, self.candidates = state["names"], state["variables"], state.get("candidates")
        self.__init__(self.given)  # type: ignore[misc]

    @property
    def given(self) -> Any:
        """The argument from which this space is built: candidates, a dict or a list."""
        named = dict(zip(self.names, self.variables, strict=True)) if self.names else None
        return self.candidates or named or list(self.variables)

    @functools.cached_property
    def size(self) -> int:
        """How many points there are, whatever the rules. Those that differ only in inactive variables are one."""
        if self.conditions:
            return count_points(self.scope, self.conditions)
        return len(self.candidates) if self.candidates else math.prod(variable.size for variable in self.variables)

    @functools.cached_property
    def column_names(self) -> tuple[str, ...] | None:
        """`names` by lattice column."""
        if not self.names:
            return None
        return tuple(
            f"{name}[{variable.items[k]!r}]" if isinstance(variable, Permutation) else name
            for name, variable in zip(self.names, self.variables, strict=True)
            for k in range(variable.width)
        )

    @property
    def slot_count(self) -> float:
        """How many cases or levels there are, which may be infinitely many; 1 if there are neither."""
        return self.cases.count if self.cases else len(self.fidelity.levels) if self.fidelity else 1

    def same_columns(self, other: Space) -> bool:
        """Whether a direction in one space is one in the other."""
        mine, theirs = ((s.column_names, s.columns, s.categories, s.continuous.tolist()) for s in (self, other))
        return mine == theirs

    def same_candidates(self, other: Space) -> bool:
        """Whether two spaces of the same variables have the same candidates, or none, whatever the columns' order."""
        if not (self.candidates and other.candidates):
            return self.candidates is other.candidates
        order = [other.names.index(name) for name in self.names] if self.names and other.names else slice(None)
        return np.array_equal(np.unique(other.candidates.points[:, order], axis=0), self.candidates.points)

    def label(self, position: int) -> str:
        """What messages and figures call a variable."""
        return self.names[position] if self.names else f"x[{position}]"

    @functools.cached_property
    def labels(self) -> list[str]:
        return list(map(self.label, range(len(self))))

    def position(self, label: Any, argument: str) -> int:
        """The position of the variable with a label. If there is none, the error names the `argument`."""
        if label not in self.labels:
            raise InvalidValue(f"{argument} names {label!r:.200}, which is not one of the variables {self.labels}.")
        return self.labels.index(label)

    def pack(self, values: Iterable[Any], inactive: Set[int] | None = None) -> Any:
        """One value per variable, as the user sees a point: a dict, which lacks the inactive ones, or a list."""
        values = list(values)
        for position in self._orders:
            values[position] = list(order) if isinstance(order := values[position], tuple) else order
        if not self.names:
            return values
        x = dict(zip(self.names, values, strict=True))
        for position in self.inactive(values) if inactive is None else inactive:
            del x[self.names[position]]
        return x

    def values(self, point: Point) -> list[Any]:
        """The variables' values at a lattice point: None if inactive or of the context; a tuple for a permutation."""
        if self._orders or self.contexts:
            values = [v.at(point[own.start : own.stop]) for v, own in zip(self.variables, self.columns, strict=True)]
        else:
            values = [variable.value(index) for variable, index in zip(self.variables, point, strict=True)]
        return self.conditions.settle(len(values), values.__getitem__) if self.conditions else values

    def inactive(self, values: Sequence[Any]) -> set[int]:
        """The positions at which a point's `values` hold None for an inactive variable, and not as a choice."""
        found = {i for i, value in enumerate(values) if value is None and i not in self.take_none}
        for position in self.conditions.of if self.take_none else ():
            if values[position] is None and not self.conditions.holds(position, values, found):
                found.add(position)
        return found

    def decode(self, point: Point) -> Any:
        """A lattice point as the user sees it."""
        return self.pack(self.values(point))

    def active(self, points: np.ndarray) -> np.ndarray:
        """Which coordinates of points, of shape (..., n), belong to active variables."""
        active = np.ones(np.shape(points), bool)
        if self.conditions:
            columns = np.moveaxis(np.clip(points, self.lower, self.upper).astype(np.int64), -1, 0)
            for position, mask in self.conditions.masks(columns, self.conditions.of).items():
                active[..., self.columns[position]] = np.asarray(mask)[..., None]
        return active

    def canonical(self, points: np.ndarray) -> np.ndarray:
        """Points with their inactive coordinates at `rest`."""
        return np.where(self.active(points), points, self.rest) if self.conditions else points

    def canonical_point(self, point: Point) -> Point:
        """`canonical` for one point, without the cost of arrays."""
        if not self.conditions:
            return point
        inactive = self.inactive(self.values(tuple(map(min, map(max, point, self.lower), self.upper))))
        return tuple([(self.rest if i in inactive else point)[j] for i, own in enumerate(self.columns) for j in own])

    def warp(self, points: np.ndarray, columns: Sequence[int] | None = None) -> np.ndarray:
        """Lattice coordinates spread over the same range: by ratio on a log scale, and by value among candidates.

        `columns` says which columns the points hold, if not all.
        """
        warped = np.array(points, float) if self._logarithmic or self._uneven else points
        own = range(len(self.lower)) if columns is None else columns
        for column, low, scale in self._logarithmic:
            if column in own:
                warped[..., own.index(column)] = scale * np.log1p(warped[..., own.index(column)] / low)
        for column, indices, places in self._uneven:
            if column in own:
                warped[..., own.index(column)] = extrapolate(warped[..., own.index(column)], indices, places)
        return warped

    def unwarp(self, warped: np.ndarray) -> np.ndarray:
        """The inverse of `warp`, not yet rounded."""
        points = np.array(warped, float) if self._logarithmic or self._uneven else warped
        for column, low, scale in self._logarithmic:
            points[..., column] = low * np.expm1(np.minimum(points[..., column] / scale, 700))
        for column, indices, places in self._uneven:
            points[..., column] = np.interp(points[..., column], places, indices)
        return points

    @functools.cached_property
    def rest(self) -> Point:
        middle = np.floor(self.unwarp((np.array(self.lower, float) + self.upper) / 2) + 1e-9).astype(np.int64)
        for variable, own in zip(self.variables, self.columns, strict=True):
            if isinstance(variable, Permutation) or None in (getattr(variable, "low", 0), getattr(variable, "high", 0)):
                middle[own] = range(len(own))
        return tuple(middle.tolist())

    def _find_contexts(self) -> None:
        self.cases: Cases | None
        self.cap: Cap | None
        self.fidelity: Fidelity | None
        self.case_position, self.cases = self._only(Cases, "Make them one, whose cases are the combinations")
        self.cap_position, self.cap = self._only(Cap, "Keep one")
        self.fidelity_position, self.fidelity = self._only(Fidelity, "Keep one, and derive the other from its level")
        self.contexts = frozenset({self.case_position, self.cap_position, self.fidelity_position} - {-1})

    def _only(self, kind: type, remedy: str) -> tuple[int, Any]:
        found = [i for i, variable in enumerate(self.variables) if isinstance(variable, kind)]
        if len(found) > 1:
            names = ", ".join(map(self.label, found))
            raise InvalidValue(f"space has more than one {kind.__name__} variable: {names}. {remedy}.")
        return (found[0], self.variables[found[0]]) if found else (-1, None)

    def _lay_columns(self) -> None:
        ends = list(itertools.accumulate((variable.width for variable in self.variables), initial=0))
        if ends[-1] > MOST_VARIABLES:
            raise InvalidValue(
                f"space has {ends[-1]} variables; the limit is {MOST_VARIABLES}, and each item of a permutation "
                "counts as one. Fix some of them."
            )
        self.columns = tuple(itertools.starmap(range, itertools.pairwise(ends)))
        owners = [variable for variable in self.variables for _ in range(variable.width)]
        self.lower: Point = tuple(variable.first for variable in owners)
        self.upper: Point = tuple(variable.last for variable in owners)
        self.continuous = np.array([variable.continuous for variable in owners], bool)
        self.categories = [column for column, variable in enumerate(owners) if not variable.ordered]
        self._orders = [i for i, variable in enumerate(self.variables) if isinstance(variable, Permutation)]
        self.permutations = [list(self.columns[position]) for position in self._orders]
        listed = ((i, variable) for i, variable in enumerate(self.variables) if isinstance(variable, Listed))
        self.take_none = {i for i, variable in listed if any(level is None for level in variable.levels)}

    def _lay_scales(self) -> None:
        self._logarithmic, self._uneven = [], []
        for variable, own in zip(self.variables, self.columns, strict=True):
            column = own.start
            if isinstance(variable, Integer) and variable.log and variable.last:
                low = variable.value(0)
                self._logarithmic.append((column, float(low), variable.last / math.log1p(variable.last / low)))
            elif self.candidates and isinstance(variable, Ordinal) and variable.last > 1:
                low, high = variable.levels[0], variable.levels[-1]
                shares = np.array([(level - low) / (high - low) for level in variable.levels], float)
                indices = np.arange(variable.size, dtype=float)
                if abs(shares * variable.last - indices).max() > 1e-9:
                    self._uneven.append((column, indices, shares * variable.last))

    def _variable(self, position: int, given: Any) -> Variable:
        if isinstance(given, Variable):
            if not isinstance(given.when, str | None):
                raise InvalidType(
                    f"when must be a text, such as \"model == 'tree'\", not {given.when!r:.200} "
                    f"for {self.label(position)}."
                )
            return given
        if isinstance(given, tuple | list | np.ndarray) and len(given) == 2:
            try:
                return Integer(*given)
            except BBOAError as error:
                raise type(error)(f"space has bad bounds for {self.label(position)}: {error}") from None
        raise InvalidType(
            f"space gives {given!r} for {self.label(position)}. "
            "Use a (low, high) pair, Integer, Real, Ordinal, Categorical, Permutation, Cases, Cap or Fidelity; "
            "for a list of points, give Candidates(rows) as the whole space."
        )
