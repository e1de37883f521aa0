"""The claims of a run on a study, which other runs may share."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Iterator
from typing import Any

from bboa.errors import InvalidValue
from bboa.evidence.evaluation import ENQUEUED, Request
from bboa.result import Status
from bboa.running.budget import Budget
from bboa.running.claims import Claims
from bboa.running.workers import Reply
from bboa.search import proposing, summary
from bboa.solver import Solver
from bboa.storage.ledger import Ticket
from bboa.storage.study import Study


class SharedClaims(Claims):
    """A run on a study, beside any others. They share the budget, and take over what a dead one held."""

    def __init__(self, study: Study, budget: Budget, fixed: Any) -> None:
        super().__init__(study, budget, fixed)
        self._study, self._ledger, self._labels = study, study.ledger, set(study.state.space.labels)
        self._run = ""
        self._dead: set[str] = set()

    def _take(self, most: int) -> list[int]:
        ledger = self._ledger
        self._run = self._run or ledger.store.begin_run()
        holdings = ledger.holdings()
        self._dead = ledger.store.dead(holdings.by_run.keys() - {self._run})
        tickets: list[Ticket] = []
        if self._dead or holdings.reclaimable:
            tickets = ledger.atomically(functools.partial(self._take_over, most), write=True)
        if not tickets:
            issue = functools.partial(ledger.issue, run=self._run)
            tickets = ledger.claim(functools.partial(self._room, most), self._propose, issue)
        self.held |= {ticket.id: ticket.x for ticket in tickets}
        return [ticket.id for ticket in tickets]

    def _room(self, most: int, enqueued: bool = False) -> int:
        """How many more evaluations this run may start; if `enqueued`, of points that were. Inside a transaction."""
        state = self._study.state
        if differing := self._labels ^ set(state.space.labels):
            raise InvalidValue(
                f"The study's variables were changed during this run: {', '.join(sorted(differing)):.300}. "
                "Start it again with an objective that takes the new ones."
            )
        busy = sum(count for run, count in self._ledger.holdings().by_run.items() if run not in self._dead)
        room = min(most, self._budget.maxfev - len(state.history) - busy)
        if room <= 0 or summary.status(state) is Status.TARGET:
            return 0
        if not (self._budget.are_unspent(state, lambda: True) if enqueued else self._may_go_on(state)):
            return 0
        self._ledger.settings.check_rules()
        return room

    def _take_over(self, most: int) -> list[Ticket]:
        """Once the patience is spent, only points that were enqueued."""
        ledger, state = self._ledger, self._study.state
        if not (room := self._room(most, enqueued=True)):
            return []
        left = ledger.suiting(ledger.left_by(self._dead), self._fixed)
        if not self._budget.are_unspent(state, lambda: False):
            left = [ticket for ticket in left if ticket.source == ENQUEUED]
        return ledger.take_over(left, room, self._run)

    def _propose(self, count: int) -> list[Request]:
        """One at a time, since each may be the last that the search or the budget allows."""
        state = self._study.state
        requests: list[Request] = []
        with self._asking():
            while len(requests) < count and summary.status(state) is Status.RUNNING and self._may_go_on(state):
                requests += proposing.hand_out(state, 1, self._fixed)
        return requests

    @contextlib.contextmanager
    def together(self) -> Iterator[None]:
        """One transaction, since waiting for the disk keeps workers idle. But only a single answer can be repeated."""
        if self._ledger.store.is_remote:
            yield
            return
        before = dict(self.held)
        try:
            with self._ledger.transaction(write=True):
                yield
        except BaseException:
            self.held = before
            raise

    def tell(self, number: int, outcome: Reply) -> None:
        ledger, x = self._ledger, self.held[number]

        def to_study() -> None:
            request = ledger.request(number)  # the space may have changed since, and the id has kept its meaning
            config = request.config if request else self._study.state.locate(x, outside=True)
            ledger.tell(number, config, outcome.read(self._study.state.history.expected))

        def to_stand_in(solver: Solver) -> None:
            solver.state.record(solver.state.locate(x, outside=True), outcome.read(solver.state.history.expected), None)

        with self._study.rescuing(number, to_stand_in):
            ledger.atomically(to_study, write=True)
        del self.held[number]

    def give_back(self, number: int) -> None:
        del self.held[number]
        self._ledger.give_back(number, self._run)

    def close(self) -> None:
        try:
            if self.held:
                with self.together():
                    super().close()
        finally:
            if self._run:
                self._ledger.store.end_run(self._run)
