"""The points that one run is evaluating, and its share of the budget."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Iterator
from typing import Any

from bboa.errors import Exhausted, InvalidValue
from bboa.running.budget import Budget
from bboa.running.workers import Reply
from bboa.search.state import State
from bboa.solver import Solver


class Claims:
    """Hands points to a run, each under a number, since under noise one point can be out several times.

    Attributes:
        held: The points that are out, by number.
        ran_out: Whether the latest ask found no point.
    """

    def __init__(self, solver: Solver, budget: Budget, fixed: Any) -> None:
        self._solver, self._budget, self._fixed, self.ran_out = solver, budget, fixed, False
        solver.state.runs_given(fixed or None)  # bad values are refused before anything is evaluated
        self._numbers = itertools.count()
        self.held: dict[int, Any] = {}

    def take(self, most: int) -> list[int]:
        """The numbers of some more points; none if the search or the budget has none for now."""
        numbers = self._take(most)
        if numbers and self._budget.is_late():  # choosing them took the rest of the time
            for number in reversed(numbers):
                self.give_back(number)
            return []
        return numbers

    def _take(self, most: int) -> list[int]:
        if self._solver.nfev + len(self.held) >= self._budget.maxfev or self._solver.done:
            return []
        with self._asking():
            if self._may_go_on(self._solver.state):
                x = self._solver.ask(fixed=self._fixed)  # one at a time, so that it starts while the next is chosen
                self.held[number := next(self._numbers)] = x
                return [number]
        return []

    @contextlib.contextmanager
    def _asking(self) -> Iterator[None]:
        self.ran_out = False
        try:
            yield
        except Exhausted:
            self.ran_out = True

    def _may_go_on(self, state: State) -> bool:
        def is_enqueued() -> bool:
            return state.queue.has_run(state.runs_given(self._fixed or None).values)

        return self._budget.are_unspent(state, is_enqueued)

    def together(self) -> contextlib.AbstractContextManager[None]:
        """A block whose changes are stored at once."""
        return contextlib.nullcontext()

    def tell(self, number: int, outcome: Reply) -> None:
        more: dict[str, Any] = {"reason": outcome.reason, "notes": outcome.notes, "stopped_at": outcome.stopped_at}
        self._solver.tell(self.held[number], *self._solver.state.history.objectives.split(outcome.answer), **more)
        del self.held[number]

    def give_back(self, number: int) -> None:
        state, x = self._solver.state, self.held.pop(number)
        with contextlib.suppress(InvalidValue):  # a callback may have told it
            if request := state.history.release(state.locate(x)):
                state.queue.give_back(request)

    def close(self) -> None:
        """Give back whatever is still out."""
        for number in list(self.held)[::-1]:
            self.give_back(number)
