"""The claims of a run on a study, which other runs may share."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any

from bboa.errors import InvalidValue
from bboa.result import Status
from bboa.running.claims import Claims
from bboa.running.limits import Limits
from bboa.running.workers import Reply
from bboa.storage.study import Study
from bboa.storage.study_file import RunLock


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
