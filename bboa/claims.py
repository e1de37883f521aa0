"""The points that one run is evaluating, and its share of the budget."""

from __future__ import annotations

import itertools
from typing import Any

from bboa.errors import Exhausted
from bboa.solver import Solver


class Claims:
    """Hands points to a run, each under a number, since under noise one point can be out several times.

    Attributes:
        held: The points that are out, by number.
    """

    def __init__(self, solver: Solver, maxfev: int) -> None:
        self._solver, self._maxfev = solver, maxfev
        self._numbers = itertools.count()
        self.held: dict[int, Any] = {}

    def take(self) -> int | None:
        """The number of one more point; None if the search or the budget has none for now."""
        if self._solver.nfev + len(self.held) >= self._maxfev or self._solver.done:
            return None
        try:
            x = self._solver.ask()
        except Exhausted:
            return None
        number = next(self._numbers)
        self.held[number] = x
        return number

    def tell(self, number: int, value: Any, constraints: Any, reason: str | None) -> None:
        self._solver.tell(self.held[number], value, constraints, reason=reason)
        del self.held[number]

    def give_back(self, number: int) -> None:
        x = self.held.pop(number)
        if self._solver.space.read(x)[0] in self._solver._history.pending:  # a callback may have told it
            self._solver.cancel(x)

    def close(self) -> None:
        """Give back whatever is still out."""
        for number in list(self.held):
            self.give_back(number)
