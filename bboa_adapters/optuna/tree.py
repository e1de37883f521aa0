"""The shape of a define-by-run objective, as its finished trials have shown it.

The solver sees one box with every parameter in it. Two of its points can be the same trial, because the objective does
not ask for a parameter, or narrows its range. The tree tells which, before the trial is paid for.
"""

from __future__ import annotations

import contextlib
import copy
import itertools
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from bboa.space.variables import Listed, Variable
from bboa_adapters.optuna.trials import Record
from bboa_adapters.values import hull, is_numeric, nearest, takes

# A new parameter casts doubt on the trials before it if there are WITNESSES on each side, within WINDOW trials.
WITNESSES, WINDOW = 4, 50


class Node:
    """One `suggest` call, after the values that lead to it; or the end of a trial."""

    __slots__ = ("children", "closed", "name", "record", "variable")
    variable: Variable

    def __init__(self) -> None:
        self.name: str | None = None
        self.record: Record | None = None
        self.children: dict[Any, Node] = {}
        self.closed: set[Any] = set()  # the values below which nothing is left to try

    @property
    def full(self) -> bool:
        if self.name is None:
            return self.record is not None
        return len(self.closed) > self.variable.last

    def key(self, value: Any) -> Any:
        variable = self.variable
        if variable.continuous or not takes(variable, value):
            return repr(value) if isinstance(variable, Listed) else value
        return variable.index(value) if isinstance(variable, Listed) else variable.value(variable.index(value))

    def twin(self) -> Node:
        """A node with the same children, which can be changed without touching this one."""
        twin = copy.copy(self)
        twin.children, twin.closed = dict(self.children), set(self.closed)
        return twin

    def records(self) -> Iterator[Record]:
        stack = [self]
        while stack:
            node = stack.pop()
            stack += node.children.values()
            if node.record is not None:
                yield node.record


class Tree:
    """Finished trials by the values that they suggested. Where two contradict each other, the later one is right.

    Attributes:
        records: The trials that still describe the objective, oldest first.
        variables: For each name, a variable that covers all of its ranges.
        varying: The names that have had more than one range.
        shapes: The sets of names that complete trials have had.
        revision: Counts the times that earlier records were changed or dropped.
    """

    _root: Node

    def __init__(self) -> None:
        self.revision = 0
        self._plant([])

    def __getstate__(self) -> tuple[list[Record], int]:
        return self.records, self.revision  # the nodes nest too deeply for pickle

    def __setstate__(self, state: tuple[list[Record], int]) -> None:
        self._plant(state[0])
        self.revision = state[1]

    @property
    def regular(self) -> bool:
        """Whether every trial has had the same parameters with the same ranges."""
        return len(self.shapes) <= 1 and not self.varying

    @property
    def full(self) -> bool:
        return self._root.full and not self._doubt

    def add(self, record: Record) -> None:
        self.revise(record.params, record.variables)
        self._note(record)
        clash = self._insert(record)
        if clash is not None and record.complete:
            # The same values led to other parameters before, so the objective was edited.
            outdated = {frozenset(old.params) for old in clash.records()}
            self._plant([old for old in self.records[:-1] if frozenset(old.params) not in outdated] + [record])
            self.revision += 1

    def revise(self, params: Mapping[str, Any], variables: Mapping[str, Variable]) -> None:
        """Take note of ranges that differ from what the same values led to before."""
        changes, node = {}, self._root
        while node.name is not None and node.name in variables:
            if variables[node.name] != node.variable:
                changes[node.name] = node.variable
            if node.name not in params or (child := node.children.get(node.key(params[node.name]))) is None:
                break
            node = child
        if changes:
            for record, (name, old) in itertools.product(self.records, changes.items()):
                if record.variables.get(name) == old:
                    record.variables[name] = variables[name]
            self._plant(self.records)
            self.revision += 1

    @contextlib.contextmanager
    def including(self, running: Iterable[Record]) -> Iterator[None]:
        """Within the block, trials in flight count as having ended where they are."""
        root = self._root
        try:
            for record in running:
                node = self._root = self._root.twin()
                while node.name in record.params and (key := node.key(record.params[node.name])) in node.children:
                    node.children[key] = node.children[key].twin()
                    node = node.children[key]
                if node.record is None:
                    self._insert(record)
            yield
        finally:
            self._root = root

    def follow(self, point: Mapping[str, Any], fixed: Mapping[str, Any]) -> tuple[dict[str, Any], Record | None]:
        """What a trial at `point` will suggest, as far as is known, and the finished trial that it would repeat."""
        path: dict[str, Any] = {}
        node = self._root
        while node.name is not None:
            if node.name not in point and node.name not in fixed:
                return path, None
            path[node.name] = fixed[node.name] if node.name in fixed else fit(node.variable, point[node.name])
            if (child := node.children.get(node.key(path[node.name]))) is None:
                return path, None
            node = child
        return path, None if node.record is None or (self._doubt and self._doubt not in path) else node.record

    def openings(self, point: Mapping[str, Any], fixed: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
        """Starts of trials that no finished one shares, those that keep most of `point` first."""

        def branches(node: Node, path: dict[str, Any]) -> Iterator[tuple[Node | None, dict[str, Any]]]:
            assert node.name is not None
            name = node.name
            for value in [fixed[name]] if name in fixed else _outwards(node.variable, point.get(name)):
                if node.key(value) not in node.closed:
                    yield node.children.get(node.key(value)), {**path, name: value}

        stack = [] if self._root.name is None else [branches(self._root, {})]
        while stack:
            child, path = next(stack[-1], (None, {}))
            if not path:
                stack.pop()
            elif child is None:
                yield path
            elif child.name is not None:
                stack.append(branches(child, path))

    def _plant(self, records: list[Record]) -> None:
        self._root = Node()
        self.records: list[Record] = []
        self.variables: dict[str, Variable] = {}
        self.varying: set[str] = set()
        self.shapes: set[frozenset[str]] = set()
        self._newcomer: tuple[str, int] | None = None
        self._doubt: str | None = None
        for record in records:
            self._note(record)
            self._insert(record)

    def _insert(self, record: Record) -> Node | None:
        """Add a trial's path. Return the node that it contradicts, if there is one."""
        node, left, trail = self._root, dict(record.variables), []
        while left:
            if node.name is None:
                if node.record is not None and node.record.complete:
                    return node
                node.record, node.name = None, next(iter(left))
                node.variable = left[node.name]
            elif node.name not in left:
                return node
            del left[node.name]
            value = record.params[node.name]
            trail.append((node, node.key(value), takes(node.variable, value)))
            node = node.children.setdefault(trail[-1][1], Node())
        if node.name is not None:
            return node
        if node.record is None or not node.record.complete:
            node.record = record
        for parent, key, in_range in reversed(trail):
            (parent.closed.add if in_range and parent.children[key].full else parent.closed.discard)(key)
        return None

    def _note(self, record: Record) -> None:
        for name, variable in record.variables.items():
            known = self.variables.get(name)
            if known is None and len(self.records) >= WITNESSES:
                self._newcomer = name, len(self.records)
            elif known is not None and known is not variable and known != variable:
                self.varying.add(name)
                variable = hull(known, variable)
            self.variables[name] = variable
        self.records.append(record)
        if record.complete:
            self.shapes.add(frozenset(record.params))
            self._weigh_newcomer(record)

    def _weigh_newcomer(self, record: Record) -> None:
        """A parameter that every trial has had since it appeared is either conditional, or was added by an edit.

        If no other parameter explains it, the trials before it are doubted: running one again settles the matter.
        """
        if self._newcomer is None:
            return
        name, since = self._newcomer
        if name not in record.params:
            self._newcomer = self._doubt = None
        elif self._doubt is None and len(self.records) - since <= WINDOW:
            before, after = self.records[:since], self.records[since:]
            old = dict.fromkeys(other for earlier in before for other in earlier.params)
            settings = {repr([later.params.get(other) for other in old]) for later in after}
            explained = (_separates(other, self.variables[other], before, after) for other in old)
            if len(settings) >= WITNESSES and not any(explained):
                self._doubt = name


def fit(variable: Variable, value: Any) -> Any:
    """The value that a trial gets when `value` is wanted and the objective offers `variable`."""
    if takes(variable, value) or (is_numeric(variable) and isinstance(value, int | float)):
        return nearest(variable, value)
    return variable.value(0)


def _separates(name: str, variable: Variable, before: list[Record], after: list[Record]) -> bool:
    first, second = ([r.params[name] for r in records if name in r.params] for records in (before, after))
    if not second:
        return True
    if isinstance(variable, Listed):
        return not any(value in first for value in second)
    return max(first) < min(second) or max(second) < min(first)


def _outwards(variable: Variable, value: Any) -> Iterator[Any]:
    """A variable's values by their distance from one."""
    centre = 0 if value is None else variable.index(fit(variable, value))
    yield variable.value(centre) if value is None else fit(variable, value)
    stride = max(1, variable.last // 1000) if variable.continuous else 1
    for distance in range(stride, max(centre, variable.last - centre) + 1, stride):
        yield from (variable.value(i) for i in (centre + distance, centre - distance) if 0 <= i <= variable.last)
