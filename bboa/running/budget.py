"""When a run starts nothing new."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import Any

from bboa.errors import InvalidType, InvalidValue, about, finite_number, term, whole_number
from bboa.search.state import State

ENDLESS = 2**62  # evaluations, where only their cost or their time is limited


class Budget:
    """The arguments `maxfev`, `patience`, `max_time` and `max_cost` of `minimize`. The clock starts when it is made.

    Args:
        count: How many evaluations this run may start, whatever others do.

    Attributes:
        started: How many it has.
        reached: In words, the limit other than `maxfev` that last held the run back; empty if none did.
    """

    def __init__(
        self, maxfev: Any, patience: Any = None, max_time: Any = None, max_cost: Any = None, count: Any = None
    ) -> None:
        self._patience = None if patience is None else whole_number(patience, "patience", 1)
        self._seconds, self.max_cost = _positive(max_time, "max_time"), _positive(max_cost, "max_cost")
        self.count = ENDLESS if count is None else whole_number(count, term("count"), 1)
        if maxfev is None and self.max_cost == math.inf and count is None:
            raise InvalidType(f"Give a budget: {term('maxfev')}, {term('max_cost')} or both.", argument="maxfev")
        self.maxfev = ENDLESS if maxfev is None else whole_number(maxfev, "maxfev", 1)
        self._began, self.started, self.reached = time.monotonic(), 0, ""

    def are_unspent(self, state: State, is_enqueued: Callable[[], bool]) -> bool:
        """Whether time, cost and patience are left. A next point that `is_enqueued` needs no patience.

        The search learns of the budget here, so that it can spend the end on confirming its answer.
        """
        state.allowance.runs, state.allowance.cost = self.maxfev, self.max_cost
        self.reached = ""
        if self.is_late():
            return False
        if state.history.cost >= self.max_cost:
            self.reached = f"The budget of cost is spent: {term('max_cost')} is {self.max_cost:g}."
        elif self.started >= self.count:
            self.reached = f"The {self.count} evaluations of this call are made."
        elif self._patience and _idle(state, self._patience) >= self._patience and not is_enqueued():
            self.reached = f"The patience is spent: {self._patience} evaluations brought no better result."
        return not self.reached

    def is_late(self) -> bool:
        if late := time.monotonic() - self._began >= self._seconds:
            self.reached = f"The time is up: {term('max_time')} is {self._seconds:g} seconds."
        return late


def _positive(given: Any, argument: str) -> float:
    with about(argument):
        number = math.inf if given in (None, math.inf) else finite_number(given, term(argument))
        if number <= 0:
            unit = " of seconds" * (argument == "max_time")
            raise InvalidValue(f"{term(argument)} must be a positive number{unit}, not {given!r}.")
    return number


def _idle(state: State, most: int) -> int:
    """The evaluations since the answer, or the newest member of the front, had its first value; up to `most`.

    Further runs of those points do not count.
    """
    history, table = state.history, state.estimator.table
    if table.answer is not None:
        rows = {int(table.rows[table.answer])}
    else:
        rows = {history.rows[history.best.point]} if history.best else set()
    if len(history.objectives) > 1:
        rows.update((table.rows[table.front] if history.averaged else history.front).tolist())
    firsts = {id(history.counted(row)[0]) for row in rows}
    count = 0
    for evaluation in reversed(history.evaluations):
        if id(evaluation) in firsts or count >= most:
            break
        count += history.rows.get(evaluation.point) not in rows
    return count
