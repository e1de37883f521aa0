"""The only store of directions, their steps and their record of success, with the generators' state."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass
from typing import Any

from bboa.errors import InvalidValue, whole_number
from bboa.space import Point, Space
from bboa.space.lattice import unsigned


@dataclass(slots=True, eq=False)
class Direction:
    """A primitive direction, with the sign that worked last. It stands for both signs."""

    vector: Point
    step: int = 0  # the tentative step s(d); 0 until a search chooses the first one
    successes: int = 0
    failures: int = 0


@dataclass(slots=True)
class Stream:
    """How far one Halton sequence has been used, and the length eta of the directions that it now gives."""

    position: int = 0
    radius: float = 1.5


class DirectionSet:
    """Primitive lattice directions, newest first. Iterating yields tuples of integers, counted in steps.

    A set may start empty or with your own directions; a solver adds the axes, and uses the set in place:

    >>> directions = DirectionSet([(2, -2, 0)])
    >>> list(directions)
    [(1, -1, 0)]

    Attributes:
        names: The variables that the entries belong to, once a space with names has used the set.
        records: A `Direction` for each vector, with its step and its counts of successes and failures.
    """

    def __init__(self, vectors: Iterable[Iterable[int]] = ()) -> None:
        self.names: tuple[str, ...] | None = None
        self.records: deque[Direction] = deque()
        self._by_vector: dict[Point, Direction] = {}
        self.outside, self.inside = Stream(), Stream()
        self.axis: Point | None = None  # the cone's axis: the last direction that succeeded
        self.axis_uses = 0  # t of Alg 16
        self.draws = 0
        for vector in reversed(list(vectors)):
            self.add(vector)

    def __iter__(self) -> Iterator[Point]:
        return iter([record.vector for record in self.records])

    def __len__(self) -> int:
        return len(self.records)

    def __contains__(self, vector: Iterable[int]) -> bool:
        return unsigned(tuple(vector)) in self._by_vector

    def __repr__(self) -> str:
        return f"<DirectionSet of {len(self)} directions>"

    def add(self, vector: Iterable[int]) -> Direction:
        """Put a vector, divided by its gcd, first in the set, unless it is there already. Return its record."""
        entries = [whole_number(entry, "each entry of a direction") for entry in vector]
        divisor = math.gcd(*entries)
        if not divisor:
            raise InvalidValue(f"The direction {entries} goes nowhere. Give one with an entry that is not zero.")
        self._check_length(len(entries))
        return self.record(tuple(entry // divisor for entry in entries))

    def record(self, vector: Point) -> Direction:
        """`add` for a vector that is known to be primitive."""
        key = unsigned(vector)
        if key not in self._by_vector:
            self._by_vector[key] = Direction(vector)
            self.records.appendleft(self._by_vector[key])
        return self._by_vector[key]

    def succeeded(self, record: Direction, vector: Point, step: int) -> None:
        """Keep the sign and the step that worked, and turn the cone that way."""
        record.vector, record.step = vector, step
        record.successes += 1
        if vector != self.axis:
            self.axis, self.axis_uses = vector, 0
            self.inside.radius = Stream().radius  # the new cone has short directions of its own

    def failed(self, record: Direction) -> None:
        record.step = max(1, record.step // 2)  # Alg 13, step 1
        record.failures += 1

    def align(self, space: Space) -> None:
        """Order the entries as a space orders its variables: by name, or by position where one side has no names."""
        names = space.column_names
        if names is not None and self.names == names:
            return
        self._check_length(len(space.lower))
        if self.names and names:
            if set(self.names) != set(names):
                raise InvalidValue(
                    f"directions is for the variables {list(self.names)}, not {list(names)}. "
                    "Use the same names, or a new DirectionSet."
                )
            order = [self.names.index(name) for name in names]
            for record in self.records:
                record.vector = tuple(record.vector[i] for i in order)
            self._by_vector = {unsigned(record.vector): record for record in self.records}
            self.axis = self.axis and tuple(self.axis[i] for i in order)
        self.names = names or self.names

    def state(self) -> dict[str, Any]:
        """The set as plain data."""
        return {
            "names": self.names and list(self.names),
            "records": [[list(r.vector), r.step, r.successes, r.failures] for r in self.records],
            "outside": asdict(self.outside),
            "inside": asdict(self.inside),
            "axis": self.axis and list(self.axis),
            "axis_uses": self.axis_uses,
            "draws": self.draws,
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Become, in place, the set that `state` describes."""
        self.names = state["names"] and tuple(state["names"])
        self.records = deque(Direction(tuple(vector), *counts) for vector, *counts in state["records"])
        self._by_vector = {unsigned(record.vector): record for record in self.records}
        self.outside, self.inside = Stream(**state["outside"]), Stream(**state["inside"])
        self.axis = state["axis"] and tuple(state["axis"])
        self.axis_uses, self.draws = state["axis_uses"], state["draws"]

    def adopt(self, twin: DirectionSet) -> None:
        """Take over the records of an equal set, so that a search which holds those goes on with this one."""
        vars(self).update(vars(twin))

    def _check_length(self, length: int) -> None:
        if self.records and len(self.records[0].vector) != length:
            raise InvalidValue(
                f"directions holds vectors of length {len(self.records[0].vector)}, not {length}. "
                "Use the same number of variables, or a new DirectionSet."
            )
