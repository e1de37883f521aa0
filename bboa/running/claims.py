"""The points that one run is evaluating, and its share of the budget."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Iterator
from typing import Any

from bboa.errors import Exhausted, InvalidValue
from bboa.evidence.evaluation import ENQUEUED
from bboa.result import Status
from bboa.running.limits import Limits
from bboa.running.workers import Reply
from bboa.search.proposing import Proposer
from bboa.search.state import State
from bboa.solver import Solver
from bboa.space.partial import Partial
from bboa.storage.study import Study
from bboa.storage.study_file import RunLock


class Claims:
    """Hands points to a run, each under a number, since under noise one point can be out several times.

    Attributes:
        held: The points that are out, by number.
        ran_out: Whether the latest ask found no point.
    """

    def __init__(self, solver: Solver, limits: Limits, fixed: Any) -> None:
        self._solver, self._limits, self._fixed, self.ran_out = solver, limits, fixed, False
        self._proposer(solver.state)  # bad values are refused before anything is evaluated
        self._numbers = itertools.count()
        self.held: dict[int, Any] = {}

    def take(self, most: int) -> list[int]:
        """The numbers of some more points; none if the search or the budget has none for now."""
        if self._solver.nfev + len(self.held) >= self._limits.maxfev or self._solver.done:
            return []
        with self._asking():
            if self._limits.are_unspent(self._solver.state):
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

    def _proposer(self, state: State) -> Proposer:
        return Proposer.given(state, self._fixed or {}, "fixed")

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
            requests = state.history.waiting.get(state.locate(x).key, [])[:1]
            if requests:
                self._solver.cancel(x)
            state.queue[:0] = [Partial(state.space, r.config.active) for r in requests if r.source == ENQUEUED]

    def close(self) -> None:
        """Give back whatever is still out."""
        for number in list(self.held)[::-1]:
            self.give_back(number)


class SharedClaims(Claims):
    """A run on a study, beside any others. They share the budget, and take over what a dead one held."""

    def __init__(self, study: Study, limits: Limits, fixed: Any) -> None:
        super().__init__(study, limits, fixed)
        self._study, self._labels = study, set(study.state.space.labels)
        self._lock: RunLock | None = None

    def take(self, most: int) -> list[int]:
        study, before = self._study, len(self.held)
        with self.together():
            if differing := self._labels ^ set(study.space.labels):
                raise InvalidValue(
                    f"The study's variables were changed during this run: {', '.join(sorted(differing)):.300}. "
                    "Start it again with an objective that takes the new ones."
                )
            alive = RunLock.alive(study.path)
            of_runs = study.ledger.of_runs()
            busy = {request.id for request in of_runs if request.state == "pending" and request.run in alive}
            left = (request for request in of_runs if request.id not in busy)
            if self._fixed:
                left = (request for request in left if self._proposer(study.state).has(request.config))
            with self._asking():
                for _ in range(min(most, self._limits.maxfev - study.nfev - len(busy))):
                    if (status := study.status) is Status.TARGET or not self._limits.are_unspent(study.state):
                        break
                    self._lock = self._lock or RunLock(study.path)
                    request = next((request for request in left if study.ledger.resume(request, self._lock.run)), None)
                    if request is None and status is not Status.RUNNING:
                        break
                    request = request or study.ledger.ask(1, self._lock.run, fixed=self._fixed)[0]
                    self.held[request.id] = request.x
        return list(self.held)[before:]

    @contextlib.contextmanager
    def together(self) -> Iterator[None]:
        """One transaction, since waiting for the disk is what keeps workers idle."""
        before = dict(self.held)
        try:
            with self._study.ledger.transaction(write=True):
                yield
        except BaseException:
            self.held = before
            raise

    def tell(self, number: int, outcome: Reply) -> None:
        with self.together():
            ledger, state = self._study.ledger, self._study.state
            request = ledger.request(number)  # the space may have changed since, and the id has kept its meaning
            config = request.config if request else state.locate(self.held[number], outside=True)
            value, constraints = state.history.objectives.split(outcome.answer)
            answer = state.history.read_answer(value, constraints, outcome.reason, outcome.notes, outcome.stopped_at)
            ledger.tell(number, config, answer)
        del self.held[number]

    def give_back(self, number: int) -> None:
        del self.held[number]
        self._study.ledger.withdraw(number, "interrupted")

    def close(self) -> None:
        try:
            if self.held:
                with self.together():
                    super().close()
        finally:
            if self._lock is not None:
                self._lock.release()
