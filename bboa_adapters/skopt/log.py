"""`Xi` and `yi`: the solver's history as two lists, which a user may edit as in skopt."""

from __future__ import annotations

import copy
import math
import weakref
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from bboa import Evaluation, Outcome
from bboa.errors import InvalidValue
from bboa.evidence.history import History
from bboa.space.configuration import Configuration
from bboa_adapters.link import Link, rehearse, tell_again


class Log:
    """The results inside the space, which are all that skopt can place. One cut short or censored has NaN."""

    def __init__(self) -> None:
        self.points: list[list[Any]] = []
        self.values: list[Any] = []
        self._shown: tuple[list[list[Any]], list[Any]] = [], []  # the lists as they were handed out
        self._history: weakref.ref[History] | None = None
        self._seen = 0

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_history": None}

    @property
    def is_edited(self) -> bool:
        return (self.points, self.values) != self._shown

    def sync(self, link: Link, *, strict: bool) -> None:
        """Take the user's edits to the solver, and its news to the lists. Unless `strict`, half an edit can wait."""
        link.follow()
        if len(self.points) != len(self.values):
            if strict:
                raise InvalidValue(
                    f"Xi has {len(self.points)} points, but yi has {len(self.values)} values. Edit both alike."
                )
            return
        if self.is_edited:
            current = self._is_of(link.solver.state.history) and self._seen == link.solver.nfev
            self._apply(link)
            self._history = None
            if current:  # the lists keep the user's order
                read = link.solver.state.history.objectives.read
                self.values[:] = [_entry(read(value)) for value in self.values]
                self._shown = list(map(list, self.points)), copy.deepcopy(self.values)
                self._history, self._seen = weakref.ref(link.solver.state.history), link.solver.nfev
        count, history = link.solver.nfev, link.solver.state.history
        if not self._is_of(history):  # the solver was edited
            self._history, self._seen, self._shown = weakref.ref(history), 0, ([], [])
            del self.points[:], self.values[:]
        for evaluation in history.evaluations[self._seen : count]:
            if not evaluation.outside:
                for points, values in ((self.points, self.values), self._shown):
                    points.append(link.to_host(evaluation.x))
                    values.append(_value(evaluation))
        self._seen = count

    def _is_of(self, history: History) -> bool:
        return self._history is not None and self._history() is history

    def _apply(self, link: Link) -> None:
        """Tell the solver, point by point, how the lists differ from those that were handed out."""
        solver, names = link.solver, link.solver.result().constraint_names
        rehearse(
            solver,
            [(link.read(x), Outcome(value, cost=0), None) for x, value in zip(self.points, self.values, strict=True)],
        )
        before: dict[Configuration, list[Any]] = defaultdict(list)
        after: dict[Configuration, list[Any]] = defaultdict(list)
        for groups, lists in ((before, self._shown), (after, (self.points, self.values))):
            for x, value in zip(*lists, strict=True):
                groups[solver.state.locate(link.read(x))].append(value)
        for config in {**before, **after}:
            old, new = before[config], after[config]
            if repr(old) == repr(new):
                continue
            if len(old) == len(new) == 1:
                solver.correct(config.x, new[0])
                continue
            told = {repr(_value(evaluation)): evaluation for evaluation in solver.state.history.told_at(config)}
            if told:
                solver.forget(config.x)
            for value in new:
                if (kept := told.get(repr(value))) is None:
                    solver.tell(config.x, value)
                else:
                    tell_again(solver, kept, names)


def _value(evaluation: Evaluation) -> Any:
    return _entry(
        evaluation.counted
        if evaluation.stopped_at is None and not evaluation.censored
        else [math.nan] * len(evaluation.vector)
    )


def _entry(vector: Sequence[float]) -> Any:
    """The objectives' values as an entry of `yi`."""
    values = list(vector) if all(map(math.isfinite, vector)) else [math.nan] * len(vector)
    return values if len(values) > 1 else values[0]
