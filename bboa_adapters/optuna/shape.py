"""Learns the space of a define-by-run objective from its trials: which parameters exist where, and in what ranges.

A parameter's condition is a conjunction of splits on its parents, the parameters that are suggested before it. It is
grown greedily, as one rule is in sequential covering. Its range is the hull of the ranges on offer, with a rule for a
bound that is linear in the parents. A difference that goes with time and not with the parents is an edit of the
objective, and the trials before it do not count.

The shape is a guess that guides the solver. It holds every trial of today's objective, and may hold more than the
objective does; `paths` has what is certain.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bboa.space.language.text import MOST_CHARACTERS
from bboa.space.variables import ContextVariable, Listed, Variable
from bboa_adapters.optuna.bounds import among, bound_rules, quoted, within
from bboa_adapters.optuna.trials import FEW, Record, code
from bboa_adapters.values import hull

MOST_SPLITS = 6  # in one condition
# A change is put down to an edit if PLAIN splits do not explain it, m >= WITNESSES trials have come since, and chance
# would hardly put all of those after the k older ones: C(k + m, m) >= ODDS. Trials with the same parents' values must
# make the same call, so they count as one.
PLAIN, WITNESSES, ODDS = 2, 4, 200

Rows = np.ndarray
"""A boolean mask over the trials of a table."""


class Split(NamedTuple):
    """A comparison on one parameter, as a text rule, and the trials that pass it."""

    text: str
    passed: Rows


class Shape:
    """What some trials, oldest first, show.

    Args:
        declared: Variables that keep their own values, whatever the trials offer. `Cases`, a `Cap` and a `Fidelity`
            are nobody's parent.
        choices: The objects to use for the choices of a name.

    Attributes:
        variables: For each name, a variable that covers its ranges, with the condition under which it exists.
        rules: Texts that keep each value within the range that the values before it leave, where that is linear.
        outdated: The numbers of the trials from before a parameter was added or removed.
        unsettled: The names that have several ranges, or no exact condition, so that any trial may tell more.
    """

    def __init__(
        self, records: list[Record], declared: Mapping[str, Variable], choices: Mapping[str, Variable]
    ) -> None:
        contexts = {name for name, own in declared.items() if isinstance(own, ContextVariable)}
        self.outdated = {record.number for record in records if record.complete and not contexts <= record.codes.keys()}
        while True:
            self.unsettled: set[str] = set()
            table = TrialTable([record for record in records if record.number not in self.outdated], choices, contexts)
            conditions = {name: self._condition(table, name) for name in table.latest if name not in contexts}
            if self.outdated.isdisjoint(record.number for record in table.records):
                break
        self.variables, self.rules = dict(declared), list[str]()
        self._ranges = {name: table.latest[name] for name in contexts & table.latest.keys()}
        self._edited: dict[str, set[int]] = {}
        for name, when in conditions.items():
            offered = self._ranges[name] = self._range(table, name)
            own: Any = declared.get(name, offered)
            self.variables[name] = replace(own, when=when) if when else own
            self.rules += within(name, own, offered)
        if any(record.complete for record in table.records):
            for name in declared.keys() - {*table.latest, *contexts}:
                self.variables[name] = replace(declared[name], when="False")  # type: ignore[type-var]

    def offered(self, record: Record, name: str) -> Variable:
        """The range that a trial's call would have today."""
        return self._ranges[name] if record.number in self._edited.get(name, ()) else record.variables[name]

    def is_news(self, record: Record) -> bool:
        """Whether a trial's ranges may change the shape."""
        known = self._ranges
        changed = (name for name, own in record.variables.items() if own != known.get(name))
        return not self.unsettled.isdisjoint(record.codes) or any(
            not isinstance(known.get(name), Listed) for name in changed
        )

    def _condition(self, table: TrialTable, name: str) -> str | None:
        """A text that holds in every trial with the name, and in as few as can be of those without it."""
        has = table.has(name)
        lacks = ~has & table.complete
        # A trial that ended early shows that a name is absent only if it has got past the name's place.
        if len(early := np.flatnonzero(~has & ~table.complete)):
            before = table.preceding(name)
            lacks[early] = [not table.records[row].codes.keys() <= before for row in early]
        if not lacks.any():
            return None
        splits = table.separate(has, lacks, table.parents(name, has))
        self.outdated.update(table.numbers[table.before_edit(name, has, lacks, splits)].tolist())
        if _passing(lacks, splits).any():
            self.unsettled.add(name)
        text = " and ".join(split.text for split in splits)
        return text if 0 < len(text) <= MOST_CHARACTERS else None

    def _range(self, table: TrialTable, name: str) -> Variable:
        """The hull of a name's ranges, but for those that an edit has replaced. It adds the rules for the name."""
        latest, rows = table.latest[name], table.has(name)
        ranges: list[Any] = [record.variables.get(name, latest) for record in table.records]
        if isinstance(latest, Listed) or all(own is latest or own == latest for own in ranges):
            return latest
        marks = np.array([(own.low, own.high, own.step or 0) for own in ranges], float)
        parents = table.parents(name, rows)
        for column in marks.T:
            for mark in found if len(found := np.unique(column[rows])) <= FEW else ():
                same, other = rows & (column == mark), rows & (column != mark)
                if other.any() and table.has_ended(name, same, other, table.separate(same, other, parents)):
                    rows = other
        self._edited[name] = set(table.numbers[~rows].tolist())
        current = list(dict.fromkeys(ranges[row] for row in np.flatnonzero(rows)))
        whole = functools.reduce(hull, current)
        if len(current) > 1:
            self.unsettled.add(name)
            numbers = {parent: table.column(parent)[rows] for parent in parents if table.latest[parent].ordered}
            self.rules += bound_rules(name, whole, marks[rows, :2], numbers)
        return whole


class TrialTable:
    """Trials as rows, oldest first, and parameters as columns.

    Attributes:
        latest: The last range of each name.
    """

    def __init__(self, records: list[Record], choices: Mapping[str, Variable], contexts: set[str]) -> None:
        self.records, self._contexts = records, contexts
        self.numbers = np.array([record.number for record in records], int)
        self.complete = np.array([record.complete for record in records], bool)
        kinds: dict[tuple[str, ...], int] = {}
        self._kinds = np.array([kinds.setdefault(tuple(record.codes), len(kinds)) for record in records], int)
        self._orders = list(kinds)
        self._names = list(map(frozenset, kinds))
        self.latest: dict[str, Variable] = {}
        for record in records:
            self.latest.update(record.variables)
        self.latest.update({name: own for name, own in choices.items() if name in self.latest})
        self._columns: dict[str, np.ndarray] = {}

    def has(self, name: str) -> Rows:
        return np.array([name in names for names in self._names])[self._kinds]

    def column(self, name: str) -> np.ndarray:
        """Numbers as they are, choices by position, and NaN where a trial lacks the name."""
        if name not in self._columns:
            variable, codes = self.latest[name], [record.codes.get(name) for record in self.records]
            if isinstance(variable, Listed):
                codes = list(map({code(variable, level): k for k, level in enumerate(variable.levels)}.get, codes))
            self._columns[name] = np.array(codes, float)
        return self._columns[name]

    def preceding(self, name: str) -> set[str]:
        """The names that any trial suggested before this one."""
        return {other for names in self._orders if name in names for other in names[: names.index(name)]}

    def parents(self, name: str, rows: Rows) -> list[str]:
        """The names that all these trials suggested before this one; those with few values first."""
        last = self.records[np.flatnonzero(rows)[-1]]
        names = last.before(name)
        if not last.claim and not last.fixed and not self.has(name)[self.complete].all():
            # A trial that was added from outside has its values in any order.
            choices = (other for other in last.codes if isinstance(self.latest[other], Listed) and other not in names)
            names += [other for other in choices if self.has(other).all()]
        names = [other for other in names if other not in self._contexts]
        shared = [other for other in names if not np.isnan(self.column(other)[rows]).any()]
        return sorted(shared, key=lambda other: self.latest[other].size > FEW)

    def separate(self, keep: Rows, drop: Rows, parents: Iterable[str]) -> list[Split]:
        """A conjunction that the trials to keep pass, grown greedily by the split that drops the most of the others."""
        found: list[Split] = []
        while drop.any() and len(found) < MOST_SPLITS:
            splits = filter(None, (self._split(parent, keep, drop) for parent in parents))
            best = min(splits, key=lambda split: (drop & split.passed).sum(), default=None)
            if best is None or best.passed[drop].all():
                break
            found.append(best)
            drop = drop & best.passed
        return found

    def before_edit(self, name: str, has: Rows, lacks: Rows, splits: list[Split]) -> Rows:
        """The trials from before the name was removed or added, if it was."""
        if self.has_ended(name, has, lacks, splits):
            return has
        alike = _passing(lacks, splits[:PLAIN])
        older = np.isin(self._kinds, self._kinds[alike]) & (self.numbers < self.numbers[has][0])
        return older & (alike.any() and self._is_edit(name, has, alike, older))

    def has_ended(self, name: str, old: Rows, others: Rows, splits: list[Split]) -> bool:
        """Whether the objective no longer does about a name what it did in the old trials."""
        alike = _passing(others, splits[:PLAIN]) & (self.numbers > self.numbers[old][0])
        return alike.any() and self._is_edit(name, alike, old, old)

    def _is_edit(self, name: str, new: Rows, old: Rows, before: Rows) -> bool:
        """Whether an edit lies between two sets of trials that differ about a name. It would outdate `before`."""
        if self.numbers[new][0] < self.numbers[old][-1]:
            return False
        olds, news = self._distinct(name, old), self._distinct(name, new)
        if len(news) >= WITNESSES and math.comb(len(news) + len(self._distinct(name, before)), len(news)) >= ODDS:
            return True
        # The same values have led to different calls, which nothing but an edit explains.
        having, others = (olds, news[:WITNESSES]) if name in olds[0].codes else (news[:WITNESSES], olds)
        prefixes = ({parent: record.codes[parent] for parent in record.before(name)}.items() for record in having)
        return any(prefix <= other.codes.items() for prefix in prefixes for other in others)

    def _distinct(self, name: str, rows: Rows) -> list[Record]:
        """One of these trials for each combination of the values that can come before a name."""
        parents = self.preceding(name)
        records = (self.records[row] for row in np.flatnonzero(rows))
        return list({tuple(map(record.codes.get, parents)): record for record in records}.values())

    def _split(self, name: str, keep: Rows, drop: Rows) -> Split | None:
        """The split on one name. An untried choice fails it, and an interval ends halfway to the next value seen."""
        variable, column = self.latest[name], self.column(name)
        if isinstance(variable, Listed):
            text = among(name, [variable.value(int(k)) for k in np.unique(column[keep])])
            return Split(text, np.isin(column, column[keep])) if text else None
        least, most, others = column[keep].min(), column[keep].max(), column[drop]
        low = (least + others[others < least].max(initial=-math.inf)) / 2
        high = (most + others[others > most].min(initial=math.inf)) / 2
        sides = [
            f"{quoted(name)} {sign} {float(end)!r}" for sign, end in ((">=", low), ("<=", high)) if abs(end) < math.inf
        ]
        # Any comparison on an inactive variable fails, even one that every value passes.
        return Split(" and ".join(sides) or f"{quoted(name)} == {quoted(name)}", (low <= column) & (column <= high))


def _passing(rows: Rows, splits: Iterable[Split]) -> Rows:
    return functools.reduce(np.logical_and, (split.passed for split in splits), rows)
