"""The points that one run is evaluating, and its share of the budget."""

from __future__ import annotations

import contextlib
import itertools
from typing import Any

from bboa.errors import Exhausted
from bboa.result import Status
from bboa.solver import Solver
from bboa.study import Study
from bboa.study_file import RunLock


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


class SharedClaims(Claims):
    """A run on a study, beside any others. They share the budget, and take over what a dead one held."""

    def __init__(self, study: Study, maxfev: int) -> None:
        super().__init__(study, maxfev)
        self._study = study
        self._lock: RunLock | None = None

    def take(self) -> int | None:
        study = self._study
        with study._transaction(write=True):
            alive = RunLock.alive(study.path)
            of_runs = study._requests("run IS NOT NULL AND state != 'cancelled'")
            busy = {request.id for request in of_runs if request.state == "pending" and request.run in alive}
            if study.nfev + len(busy) >= self._maxfev or (status := study.status) is Status.TARGET:
                return None
            self._lock = self._lock or RunLock(study.path)
            left = (request for request in of_runs if request.id not in busy)
            request = next((request for request in left if study._resume(request, self._lock.run)), None)
            if request is None and status is Status.RUNNING:
                with contextlib.suppress(Exhausted):
                    (request,) = study._ask(1, self._lock.run)
        if request is None:
            return None
        self.held[request.id] = request.x
        return request.id

    def tell(self, number: int, value: Any, constraints: Any, reason: str | None) -> None:
        self._study._tell(number, self.held[number], value, constraints, reason)
        del self.held[number]

    def give_back(self, number: int) -> None:
        del self.held[number]
        self._study._withdraw(number, "interrupted")

    def close(self) -> None:
        try:
            if self.held:
                with self._study._transaction(write=True):
                    super().close()
        finally:
            if self._lock is not None:
                self._lock.release()
