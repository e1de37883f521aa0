"""The shape of a define-by-run objective, as its trials show it: which parameters exist where, and in what ranges.

What is learned fits every trial, and is a guess everywhere else. A trial that proves it wrong has gone a new way, so it
is no repeat, and everything is then learned again.
"""

from __future__ import annotations

import functools
import graphlib
import itertools
from collections import Counter
from collections.abc import Mapping
from typing import Any

from bboa.space.variables import Listed, Variable
from bboa_adapters.optuna.ranges import Sliding, alike, learn_range, place
from bboa_adapters.optuna.tree import Example, Outdated, Tree, grow
from bboa_adapters.optuna.trials import Key, Record, code
from bboa_adapters.values import fit, hull

FEW = 10  # a parameter with at most so many values may well be one that chooses a branch


class Shape:
    """Where two trials contradict each other the objective was edited, and the later one is right.

    Attributes:
        records: The trials that have suggested something, finished or not, by number.
        variables: For each name, a variable that covers all of its ranges; in the order that they are suggested.
        presence: For each name that some trials lack, where it exists.
        ranges: For each name, its range.
        taken: The values of the trials that are known to have reached their end.
        surprised: Whether a trial does not fit what was learned.
    """

    def __init__(self) -> None:
        self.records: dict[int, Record] = {}
        self._passed: set[str] = set()  # the names after which some trial has gone on
        self._stops: Counter[Key] = Counter()  # how often these values have failed or been pruned
        self.surprised = False
        self._learn()

    def see(self, record: Record) -> None:
        """Take note of a trial, or of more of it. `learn` must follow."""
        if not record.variables:
            return
        self.records[record.number] = record
        passed = len(self._passed)
        self._passed.update(list(record.variables)[:-1])
        if record.finished and not record.complete:
            self._stops[record.key] += 1
        ended = self._has_ended(record)
        self.surprised = self.surprised or len(self._passed) > passed or not self._expects(record, ended)
        if ended:
            self._note_end(record)

    def learn(self) -> bool:
        """Learn everything again if a trial was a surprise. Return whether one was."""
        surprised = self.surprised
        if surprised:
            self._learn()
        return surprised

    def counts(self, record: Record) -> bool:
        """Whether a finished trial says something about today's objective.

        One that may have stopped short says nothing about what it did not reach, unless it stops there twice.
        """
        if record.number in self._outdated:
            return False
        return record.number in self._ended or self._stops[record.key] > 1 or self.ends_like_another(record)

    def looks_whole(self, record: Record) -> bool:
        """Whether a trial in flight seems to have made its last `suggest` call."""
        return bool(record.variables) and (not self._could_go_on(record) or self.ends_like_another(record))

    def ends_like_another(self, record: Record) -> bool:
        """Whether a trial on the same branch has ended after the same calls."""
        return self._branch(record) in self._branches and self._expects(record, True)

    def goes_on(self, record: Record) -> bool:
        """Whether another trial has gone further on the same branch."""
        few = {name: own for name, own in record.codes.items() if record.variables[name].size <= FEW}.items()
        names = record.variables.keys()
        return any(few <= other.codes.items() and names < other.variables.keys() for other in self.records.values())

    def codes(self, point: Mapping[str, Any]) -> dict[str, Any]:
        return {name: code(self.variables[name], value) for name, value in point.items() if name in self.variables}

    def trial_at(self, point: Mapping[str, Any]) -> Key:
        """The values that a trial is expected to take when it is given a point."""
        codes = self.codes(point)
        for name in [name for name in self.variables if name in codes]:
            if name in self.presence and not self.presence[name].predict(codes):
                del codes[name]
            elif (offered := self.ranges[name].predict(codes)) is not None:
                codes[name] = code(offered, fit(offered, point[name]))
        return frozenset(codes.items())

    def _could_go_on(self, record: Record) -> bool:
        name, variable = next(reversed(record.variables.items()))
        return name in self._passed or (len(record.variables) == 1 and isinstance(variable, Listed))

    def _has_ended(self, record: Record) -> bool:
        """Whether the objective has no further `suggest` call after these values."""
        if not record.finished or record.complete or not self._could_go_on(record):
            return record.finished
        # Pruning is the objective's own verdict, but one without a value does not close a whole branch at once.
        branch = all(variable.size <= FEW for variable in record.variables.values())
        judged = record.pruned and (record.stopped_at is not None or not branch)
        if not judged and self._stops[record.key] < 2:
            return False
        return not any(record.codes.items() < other.codes.items() for other in self.records.values())

    def _branch(self, record: Record) -> Key:
        """A trial's names, with the values that decide which those are."""
        deciding = self._deciding if len(record.codes) > 1 else record.codes
        few = [name for name in record.codes if name in deciding and record.variables[name].size <= FEW]
        return frozenset((name, record.codes[name] if name in few else None) for name in record.variables)

    def _note_end(self, record: Record) -> None:
        self._ended.add(record.number)
        self.taken.add(record.key)
        self._branches.add(self._branch(record))

    def _expects(self, record: Record, ended: bool) -> bool:
        for name, variable in record.variables.items():
            if name not in self.ranges or not alike(self.ranges[name].predict(record.codes), variable):
                return False
            if name in self.presence and not self.presence[name].predict(record.codes):
                return False
            if isinstance(self.ranges[name], Sliding) and hull(self.variables[name], variable) != self.variables[name]:
                return False
        lacking = self.variables.keys() - record.variables.keys() if ended else ()
        return all(name in self.presence and not self.presence[name].predict(record.codes) for name in lacking)

    def _learn(self) -> None:
        records = [self.records[number] for number in sorted(self.records)]
        ended = {record.number for record in records if self._has_ended(record)}
        self._outdated: set[int] = set()
        while True:
            try:
                self._explain(records, ended)
                break
            except Outdated as edit:
                old = {frozenset(self.records[example.number].variables) for example in edit.examples}
                self._outdated |= {r.number for r in records if r.number < edit.since and frozenset(r.variables) in old}
                records = [record for record in records if record.number not in self._outdated]
        paths = (path for tree in self.presence.values() for path, _ in tree.leaves())
        self._deciding = {test.name for path in paths for test, _ in path}
        self.surprised = False
        self.taken: set[Key] = set()
        self._ended: set[int] = set()
        self._branches: set[Key] = set()
        for record in records:
            if record.number in ended:
                self._note_end(record)

    def _explain(self, records: list[Record], ended: set[int]) -> None:
        self.variables: dict[str, Variable] = {}
        self.presence: dict[str, Tree] = {}
        self.ranges: dict[str, Tree | Sliding] = {}
        having = {name: [record for record in records if name in record.variables] for name in _order(records)}
        latest = {name: those[-1].variables[name] for name, those in having.items()}
        # A trial that was added from outside has its values in any order.
        always = [name for name in latest if not latest[name].ordered and ended <= {r.number for r in having[name]}]
        for name, those in having.items():
            ranges = [Example(r.number, r.codes, r.variables[name], place(r.variables[name])) for r in those]
            presence = [
                Example(r.number, r.codes, has, (has,), has or r.complete)
                for r in records
                if (has := name in r.variables) or r.number in ended
            ]
            causes = {}
            if len(presence) > len(those) or any(example.label != latest[name] for example in ranges):
                before = {other for r in those for other in itertools.takewhile(name.__ne__, r.variables)}
                earlier = [other for other in self.variables if other in before]
                earlier.sort(key=lambda other: self.variables[other].size > FEW)
                causes = {other: self.variables[other] for other in earlier}
            if len(presence) > len(those):
                self.presence[name] = grow(presence, causes | {o: latest[o] for o in always if o != name})
            self.ranges[name], current = learn_range(ranges, causes)
            self.variables[name] = functools.reduce(hull, current)


def _order(records: list[Record]) -> list[str]:
    """The names in the order that they are suggested; where trials differ in that, as most have it."""
    pairs = Counter(pair for record in records for pair in itertools.pairwise(record.variables))
    after: dict[str, list[str]] = {name: [] for record in records for name in record.variables}
    for first, second in pairs:
        after[second].append(first)
    while True:
        try:
            return list(graphlib.TopologicalSorter(after).static_order())
        except graphlib.CycleError as error:
            first, second = min(reversed(list(itertools.pairwise(error.args[1]))), key=pairs.__getitem__)
            after[second].remove(first)
