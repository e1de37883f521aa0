"""The queue of a user's own points, and their one life cycle.

    add -> waiting -> take -> pending -> told
              ^                  |
              +--- give_back ----+

An entry waits while it does not fit the space, the rules or the values of an ask. It leaves without a turn if it is
cancelled, if its point is told first, or if no run with its values is left.
"""

from __future__ import annotations

import contextlib
import warnings
from collections import OrderedDict
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from bboa.errors import BBOAError
from bboa.evidence.evaluation import ENQUEUED, Evaluation, Request
from bboa.search.open_runs import OpenRuns
from bboa.space import Point, Space
from bboa.space.configuration import Configuration, Settings, alike, by_label
from bboa.space.partial import Partial

Columns = tuple[int, ...]


class Queue:
    """Entries by their numbers, which rise from the front. One that was given back has a negative number.

    Attributes:
        changed: The numbers whose entries have come or gone. A store clears it.
    """

    def __init__(self, space: Space, runs_with: Callable[[Partial], OpenRuns]) -> None:
        self._space, self._runs_with = space, runs_with
        self.entries: OrderedDict[int, Partial] = OrderedDict()
        self.changed: set[int] = set()
        self._index: dict[Columns, dict[Point, list[int]]] = {}  # the numbers by the coordinates that entries give

    def __len__(self) -> int:
        return len(self.entries)

    def __iter__(self) -> Iterator[Partial]:
        return iter(self.entries.values())

    def add(self, x: Any) -> bool:
        """Append a user's point, unless it is there or needs no run. Return whether it joined."""
        values = self._read(x)
        runs = self._runs_with(values).checked("x")
        if not runs.has_wanted_run() or (not runs.history.noisy and self._was_enqueued(runs)):
            return False
        self._put(max(next(reversed(self.entries), -1), -1) + 1, values)
        return True

    def suiting(self, given: Partial | None = None) -> Iterator[tuple[int, OpenRuns]]:
        """The entries that can be handed out with some given values, each with the runs that would meet it."""
        for number, values in self.entries.items():
            if values.fits and (joined := values.joined(given) if given else values):
                runs = self._runs_with(joined)
                inactive = given and joined.whole and joined.whole.dormant.keys() & given.settings
                if not inactive and runs.has_wanted_run():
                    yield number, runs

    def has_run(self, given: Partial | None = None) -> bool:
        return next(self.suiting(given), None) is not None

    def can_run(self, values: Partial) -> bool:
        """Whether an entry fits the space and the rules."""
        return values.fits and not self._runs_with(values).is_empty

    def take(self, number: int) -> Partial:
        values = self.entries.pop(number)
        self.changed.add(number)
        if values.fits:
            columns, place = _place(values)
            self._index[columns][place].remove(number)
        return values

    def give_back(self, request: Request) -> None:
        """An enqueued point that was handed out and not evaluated goes to the front."""
        if request.source == ENQUEUED:
            number = min(next(iter(self.entries), 0), 0) - 1
            self._put(number, Partial(self._space, request.config.active))
            self.entries.move_to_end(number, last=False)

    def cancel(self, x: Any) -> bool:
        """Take out the oldest entry with these values, even if it no longer fits. Return whether there was one."""
        forms = [by_label(self._space, x)]  # as `Solver.enqueued` shows it, or as `add` was given it
        with contextlib.suppress(BBOAError):
            forms.append(self._read(x).settings)
        for number, values in self.entries.items():
            shown = by_label(self._space, values.x)
            if any(shown.keys() <= form.keys() and all(alike(shown.get(k), form[k]) for k in form) for form in forms):
                self.take(number)
                return True
        return False

    def clear(self) -> None:
        self.restore(dict.fromkeys(self.entries))

    def observe(self, evaluation: Evaluation) -> None:
        """Take out the entries that a new result leaves nothing to do."""
        for number in self._matching(evaluation.point) if evaluation.point else ():
            values = self.entries[number]
            if values.whole and values.whole.key == evaluation.key and not self._runs_with(values).history.noisy:
                self.take(number)
            else:
                self._drop_if_spent(number)

    def drop_spent(self) -> None:
        """For after an edit of the space or the rules."""
        for number in list(self.entries):
            self._drop_if_spent(number)

    def restore(self, entries: Mapping[int, Settings | None]) -> None:
        """Put entries in their places, or with None take them out."""
        for number in entries.keys() & self.entries.keys():
            self.take(number)
        for number, settings in entries.items():
            if settings is not None:
                self._put(number, Partial(self._space, settings))
        self.entries = OrderedDict(sorted(self.entries.items(), key=lambda entry: entry[0]))

    def _read(self, x: Any) -> Partial:
        """As in any whole point, the values of inactive variables are left out."""
        values = Partial.read(self._space, x, "x")
        return Partial(self._space, values.whole.active) if values.whole and values.whole.dormant else values

    def _put(self, number: int, values: Partial) -> None:
        self.entries[number] = values
        self.changed.add(number)
        if values.fits:
            columns, place = _place(values)
            self._index.setdefault(columns, {}).setdefault(place, []).append(number)

    def _matching(self, point: Point) -> list[int]:
        """The entries whose coordinates a point has."""
        places = ((own, tuple(point[column] for column in columns)) for columns, own in self._index.items())
        return [number for own, place in places for number in own.get(place, ())]

    def _was_enqueued(self, runs: OpenRuns) -> bool:
        """Whether these values are in the queue; or, if the solver is to choose the rest, have had their turn."""
        columns, place = _place(values := runs.values)
        alike = (self.entries[number] for number in self._index.get(columns, {}).get(place, ()))
        if any(other.context == values.context for other in alike):
            return True
        if values.whole:
            return False
        return any(map(runs.has, self._turns(runs)))

    def _turns(self, runs: OpenRuns) -> Iterator[Configuration]:
        """The enqueued points that were given back or are pending, and those among these runs that gave a value."""
        for number, values in self.entries.items():
            if number >= 0:
                break
            if values.fits and values.whole:
                yield values.whole
        history = runs.history
        yield from (request.config for request in history.requests() if request.source == ENQUEUED)
        for row in runs.rows():
            yield from (run.config for run in history.answers[row] if run.source == ENQUEUED and run.ended)

    def _drop_if_spent(self, number: int) -> None:
        """A pending run may yet be cancelled, so an entry waits for it."""
        if not self.can_run(values := self.entries[number]):
            return
        runs = self._runs_with(values)
        if runs.has_wanted_run() or any(runs.has(request.config) for request in runs.history.requests()):
            return
        self.take(number)
        with contextlib.suppress(UserWarning):  # where warnings are errors, this one must not cost a result
            text = f"{values.in_words} leaves the queue: every point with these values has been evaluated."
            warnings.warn(text, stacklevel=2)


def _place(values: Partial) -> tuple[Columns, Point]:
    """The columns that an entry gives, and its coordinates there."""
    if values.whole and values.whole.point:
        return tuple(range(len(values.whole.point))), values.whole.point
    columns = tuple(sorted(values.columns))
    return columns, tuple(values.columns[column] for column in columns)
