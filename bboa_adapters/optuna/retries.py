"""Which failed trials get a second one.

A failure counts against its values, and closes every path that begins with them. But the trial may have been
interrupted, or the objective may have had a bug that has since been mended. So where much is at stake, failures are
excused once: when a later trial shows that the objective works, or when nothing else is left to try.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from typing import Any

from bboa.space.variables import Listed
from bboa_adapters.optuna.trials import FEW, Record

Prefix = frozenset[tuple[str, Any]]
"""The values that a trial has got, by name."""


class Retries:
    """Takes the finished trials in their order.

    Attributes:
        excused: The failures that do not count, by number, in the order that this was decided.
    """

    def __init__(self) -> None:
        self.excused: dict[int, Record] = {}
        self._streak: list[Record] = []  # the failures since the last trial that gave a value
        self._failures: Counter[Prefix] = Counter()
        self._had_retry: set[Prefix] = set()  # the values that were reopened after a trial had given a value
        self._passed: set[str] = set()  # the names after which some trial has made another call

    def add(self, record: Record) -> None:
        self._passed.update(list(record.codes)[:-1])
        if _is_stop(record):
            self._streak.append(record)
            self._failures[_prefix(record)] += 1
        elif record.complete or record.value is not None:
            self._excuse_streak(record)

    def reopen(self) -> bool:
        """Excuse the latest failures that may be interruptions, and were the first of their kind. Say if any were."""
        stops = [stop for stop in self._streak if stop.number not in self.excused]
        stops = [stop for stop in stops if self._failures[_prefix(stop)] == 1 and self.may_be_interrupted(stop)]
        self.excused.update((stop.number, stop) for stop in stops)
        return bool(stops)

    def may_be_interrupted(self, record: Record, alike: int = 1) -> bool:
        """Whether a trial without a value may have been cut off, where taking it for a failure would rule out much.

        That is so if it stopped after its first call, a choice. It is also so where another trial went on, if it and
        those `alike`, which stopped after the same calls, have at least 1 / FEW of the combinations of those calls.
        """
        if not _is_stop(record):
            return False
        name, variable = next(reversed(record.variables.items()))
        if len(record.codes) == 1 and isinstance(variable, Listed):
            return True
        return name in self._passed and math.prod(own.size for own in record.variables.values()) <= FEW * alike

    def _excuse_streak(self, worked: Record) -> None:
        """The failures in a row before a trial that worked may all have had one cause, which is gone."""
        streak, self._streak = self._streak, []
        # The sampler repeats a failure only if nothing else is left. If that trial works, the objective was mended.
        own = _prefix(worked)
        mended = len(streak) > 1 and not worked.fixed and any(_prefix(stop) <= own for stop in streak)
        alike = defaultdict(set)
        for stop in streak:
            alike[tuple(stop.codes)].add(_prefix(stop))
        for stop in streak:
            first_time = _prefix(stop) not in self._had_retry
            if mended or (first_time and self.may_be_interrupted(stop, len(alike[tuple(stop.codes)]))):
                self.excused[stop.number] = stop
        # Values that have worked since their retry can have another.
        self._had_retry = {prefix for prefix in self._had_retry if not prefix <= own}
        retried = (stop for stop in streak if stop.number in self.excused and not _prefix(stop) <= own)
        self._had_retry.update(map(_prefix, retried))


def _is_stop(record: Record) -> bool:
    """Whether a trial has no value. Pruning after two or more calls is the objective's own verdict, and no stop."""
    return not record.complete and record.value is None and not (record.reason == "pruned" and len(record.codes) > 1)


def _prefix(record: Record) -> Prefix:
    return frozenset(record.codes.items())
