"""The paths that trials have taken through the objective's `suggest` calls, and the ways that are still open.

Trials with the same first values meet the same next call, so together they form a prefix tree. It rests on no guess:
this is what keeps a trial from repeating another, and what says when a space is used up.
"""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Set
from typing import Any

from bboa.space.configuration import takes
from bboa.space.variables import Variable
from bboa_adapters.optuna.trials import Record, code, own_value
from bboa_adapters.values import ends, nearest_or_first

GOLDEN = (math.sqrt(5) - 1) / 2

Subtree = list[Record]
"""The trials that share some first values, oldest first."""


class Paths:
    """The prefix tree of some trials, as a trial with `fixed` values sees it.

    `offered(record, name)` gives the range that a recorded call has today.
    """

    def __init__(self, root: Subtree, fixed: Mapping[str, Any], offered: Callable[[Record, str], Variable]) -> None:
        self._root, self._fixed, self._offered = root, fixed, offered

    def is_used_up(self) -> bool:
        """Whether any further trial would repeat one."""
        return self._is_full(self._root, set())

    def is_open(self, values: Mapping[str, Any]) -> bool:
        """Whether a trial that takes these values, or the nearest on offer, can still be a new one."""
        node, taken = self._root, set[str]()
        while node and (call := self._next_call(node, taken)) and call[0] in values:
            name, variable = call
            value = next(iter(self._values(name, variable, own_value(variable, values[name]))))
            wanted = code(variable, value)
            node = [record for record in node if record.codes.get(name) == wanted]
            taken.add(name)
        return not self._is_full(node, taken)

    def open_values(self, record: Record, name: str, variable: Variable, wanted: Any) -> Iterator[Any]:
        """The answers to a call that leave a trial in flight an open way, the nearest to the wanted one first."""
        taken = record.codes.items()
        children = _children([other for other in self._root if taken <= other.codes.items()], name)
        for value in self._values(name, variable, wanted):
            if not self._is_full(children.get(code(variable, value), []), {*record.codes, name}):
                yield value

    def _values(self, name: str, variable: Variable, wanted: Any) -> Iterable[Any]:
        return [own_value(variable, self._fixed[name])] if name in self._fixed else _nearby(variable, wanted)

    def _next_call(self, node: Subtree, taken: Set[str]) -> tuple[str, Variable] | None:
        """The name and range of the `suggest` call that follows the `taken` ones; None if the objective ends here.

        Where trials disagree the objective was edited, and the latest is right. But a trial that failed where an
        older one went on may have been interrupted, so it takes two such trials to end the path.
        """
        going = next((record for record in reversed(node) if len(record.codes) > len(taken)), None)
        later = [record for record in node[-2:] if going and record.number > going.number]
        if going is None or len(later) > 1 or any(record.complete for record in later):
            return None
        name = next(name for name in going.codes if name not in taken)
        return name, self._offered(going, name)

    def _is_full(self, node: Subtree, taken: Set[str]) -> bool:
        """Whether every way on from a node has been taken. The smallest branches go first, being the likeliest open."""
        stack = [(node, taken)]
        while stack:
            node, taken = stack.pop()
            if not node or self._has_room(node, taken):
                return False
            if call := self._next_call(node, taken):
                name, variable = call
                if name not in self._fixed and variable.size > len(node):
                    return False
                children, taken = _children(node, name), {*taken, name}
                codes = (code(variable, value) for value in self._values(name, variable, variable.value(0)))
                stack += [(child, taken) for child in sorted((children.get(c, []) for c in codes), key=len)[::-1]]
        return True

    def _has_room(self, node: Subtree, taken: Set[str]) -> bool:
        """A shortcut: whether the latest trial went on freely to a call with more values than there are trials."""
        ahead = [name for name in node[-1].codes if name not in taken]
        sizes = (self._offered(node[-1], name).size for name in ahead)
        return self._fixed.keys().isdisjoint(ahead) and max(sizes, default=0) > len(node)


def _children(node: Subtree, name: str) -> dict[Any, Subtree]:
    children = defaultdict(list)
    for record in node:
        children[record.codes.get(name)].append(record)
    return children


def _nearby(variable: Variable, wanted: Any) -> Iterator[Any]:
    """A variable's values, the nearest first. A continuous one has no next value, so it jumps by the golden ratio."""
    first = inside(variable, nearest_or_first(variable, wanted))
    yield first
    at = variable.index(first)
    if variable.continuous:
        indices: Iterable[int] = ((at + round(k * GOLDEN * variable.size)) % variable.size for k in range(1, 1000))
    else:
        pairs = itertools.zip_longest(range(at + 1, variable.size), range(at - 1, -1, -1))
        indices = (index for pair in pairs for index in pair if index is not None)
    yield from map(variable.value, indices)


def inside(variable: Variable, value: Any) -> Any:
    """A value, moved off the bounds of a continuous range: Optuna's samplers never draw one, and objectives rely on it.

    It moves by a quarter of a lattice step, so that the solver takes it for the point that it asked for.
    """
    if not variable.continuous or value not in ends(variable):
        return value
    beside = variable.value(1 if value == variable.value(0) else variable.last - 1)
    moved = value + (beside - value) / 4
    return moved if moved != value and takes(variable, moved) else math.nextafter(value, beside)
