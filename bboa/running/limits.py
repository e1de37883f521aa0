"""When a run starts nothing new."""

from __future__ import annotations

import math
import time
from typing import Any

from bboa.errors import InvalidValue, finite_number, whole_number
from bboa.search.proposing import has_enqueued
from bboa.search.state import State


class Limits:
    """The arguments `maxfev`, `patience` and `max_time` of `minimize`. The clock starts when it is made.

    Attributes:
        reached: In words, the limit other than `maxfev` that last held the run back; empty if none did.
    """

    def __init__(self, maxfev: Any, patience: Any = None, max_time: Any = None) -> None:
        self.maxfev = whole_number(maxfev, "maxfev", 1)
        self._patience = None if patience is None else whole_number(patience, "patience", 1)
        self._seconds = math.inf if max_time in (None, math.inf) else finite_number(max_time, "max_time")
        if self._seconds <= 0:
            raise InvalidValue(f"max_time must be a positive number of seconds, not {max_time!r}.")
        self._began, self.reached = time.monotonic(), ""

    def are_unspent(self, state: State) -> bool:
        """Whether time and patience are left. What the user has enqueued needs no patience."""
        self.reached = ""
        if time.monotonic() - self._began >= self._seconds:
            self.reached = f"The time is up: max_time is {self._seconds:g} seconds."
        elif self._patience and _idle(state, self._patience) >= self._patience and not has_enqueued(state):
            self.reached = f"The patience is spent: {self._patience} evaluations brought no better result."
        return not self.reached


def _idle(state: State, most: int) -> int:
    """The evaluations since the best point, or the newest member of the front, had its first value; up to `most`.

    Under noise or `Cases`, further runs of those points do not count.
    """
    history, best = state.history, state.best()[0] or state.history.best
    rows = {history.rows[best.point]} if best else set()
    if len(history.objectives) > 1:
        rows.update(history.front.tolist())
    firsts = {id(history.counted(row)[0]) for row in rows}
    count = 0
    for evaluation in reversed(history.evaluations):
        if id(evaluation) in firsts or count >= most:
            break
        count += history.rows.get(evaluation.point) not in rows
    return count
