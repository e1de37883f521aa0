"""The store of a study's requests and answers: their ids, their states, and what edits took away."""

from __future__ import annotations

import datetime
import functools
import json
import uuid
from collections import Counter
from collections.abc import Callable, Iterable, Set
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from bboa.errors import InvalidValue, finite_number, term
from bboa.evidence.answers import Answer
from bboa.evidence.evaluation import ENQUEUED, TOLD, Evaluation, Request
from bboa.formats import plain
from bboa.search import proposing
from bboa.search.editing import Change, Changes
from bboa.search.state import Revisions
from bboa.space.configuration import Configuration
from bboa.storage.replica import Replica, earlier_rows
from bboa.storage.tables import Contents, Row

Method = TypeVar("Method", bound=Callable[..., Any])
OPEN = ("pending", "interrupted")


class Ticket(NamedTuple):
    """A request under its id, as long as that has no answer."""

    id: int
    config: Configuration
    source: str
    state: str  # "pending"; "cancelled"; or "interrupted": given back by a run, for the next run to take first
    run: str | None  # the run that evaluates it; None if it was asked for by hand
    expires: float | None = None  # the Unix time at which its lease ends

    @property
    def x(self) -> Any:
        return self.config.x


class Holdings(NamedTuple):
    by_run: Counter[str]  # how many pending requests each run holds
    reclaimable: bool  # whether a run has given any back, or any has a lease


class Withdrawn(NamedTuple):
    """An evaluation as it was before an edit, in the space of that time."""

    id: int
    told: str
    withdrawn: str
    action: str  # "replaced"; "forgotten"; or "given up", by a run
    evaluation: Evaluation
    constraint_names: list[str]


def _atomic(method: Method, *, write: bool) -> Method:
    @functools.wraps(method)
    def call(ledger: Ledger, *arguments: Any, **keywords: Any) -> Any:
        return ledger.atomically(lambda: method(ledger, *arguments, **keywords), write=write)

    return cast(Method, call)


def _reads(method: Method) -> Method:
    return _atomic(method, write=False)


def _writes(method: Method) -> Method:
    return _atomic(method, write=True)


class Ledger(Replica):
    """Requests and answers by id, since under noise one point can be out several times. No id is given out twice."""

    def pending(self) -> list[Ticket]:
        return self._requests(state="pending")

    def unanswered(self) -> list[Ticket]:
        """The pending requests, those that were given back, and those whose answer was withdrawn."""
        return self._requests()

    def request(self, number: int | None) -> Ticket | None:
        return None if number is None else next(iter(self._requests(id=number)), None)

    def holdings(self) -> Holdings:
        """Who holds the open requests. It reads no points, so a run can ask before each evaluation."""
        held: Counter[str] = Counter()
        reclaimable = False
        for *_, state, run, expires in self.glance("requests", state=OPEN):
            if state == "pending" and run is not None:
                held[run] += 1
            reclaimable |= expires is not None or (state == "interrupted" and run is not None)
        return Holdings(held, reclaimable)

    @_reads
    def left_by(self, dead: Set[str]) -> list[Ticket]:
        """The requests that runs have given back, those that dead runs hold, and those whose lease is over."""
        rows = self._tables.select("requests", state=OPEN)
        left = [row for row in rows if row[4] is not None and (row[3] == "interrupted" or row[4] in dead)]
        return [*self._tickets(left), *self.expired()]

    @_reads
    def expired(self) -> list[Ticket]:
        """The pending requests whose lease is over."""
        leased = [row for row in self._tables.select("requests", state="pending") if row[-1] is not None]
        now = self.store.now() if leased else 0
        return self._tickets(row for row in leased if row[-1] <= now)

    @_reads
    def waiting(self, config: Configuration) -> int | None:
        """The id of the oldest pending request for a configuration; one asked for by hand comes before a run's."""
        texts = {_text(request.config) for request in self._history.waiting.get(config.key, ())}
        requests = [request for text in texts for request in self._requests(point=text, state="pending")]
        if texts and not requests:  # format 2 wrote some points in another way
            requests = [request for request in self.pending() if request.config.key == config.key]
        return min(requests, key=lambda request: (request.run is not None, request.id)).id if requests else None

    @_reads
    def _requests(self, **conditions: Any) -> list[Ticket]:
        return self._tickets(self._tables.select("requests", **conditions))

    def _tickets(self, rows: Iterable[Row]) -> list[Ticket]:
        space = self._state.space
        with self.store.reading():
            return [Ticket(number, plain.read_config(space, json.loads(point)), *rest) for number, point, *rest in rows]

    @_reads
    def last_id(self) -> int:
        with self.store.reading():
            return int(self._tables.select("ids")[0][0])

    @_writes
    def skip_ids(self, last: int) -> None:
        """Give out no id up to `last`."""
        if last > self.last_id():
            self._tables.update("ids", {"last": last})

    def _new_ids(self, count: int) -> range:
        first = self.last_id() + 1
        self._tables.update("ids", {"last": first + count - 1})
        return range(first, first + count)

    def ask(
        self, count: int, *, fixed: Any = None, same: Any = None, lease: Any = None, replicates: int = 1
    ) -> list[Ticket]:
        """Hand out points by hand, first those whose lease is over. Call it outside a transaction, to hold none up.

        Args:
            lease: The seconds after which others may take the points.
            replicates: How many times each new point is handed out. If more than once, the ids are in a random order.
        """
        seconds = None if lease is None else _read_lease(lease)

        def expired() -> list[Ticket]:
            tickets = [] if same or replicates > 1 else self.expired()  # they do not fit into a planned batch
            return self.suiting(tickets, fixed)

        def room() -> int:
            self.settings.check_rules()
            return max(0, count - sum(map(self.is_wanted, expired())))

        def propose(count: int) -> list[Request]:
            return proposing.hand_out(self._state, count, fixed, same)

        def record(requests: list[Request]) -> list[Ticket]:
            expires = None if seconds is None else self.store.now() + seconds
            taken = self.take_over(expired(), count - len(requests), None, expires)
            return taken + self.issue(self._replicated(requests, replicates), None, expires)

        return self.claim(room, propose, record, divisible=not same)

    def _replicated(self, requests: list[Request], replicates: int) -> list[Request]:
        if replicates == 1:
            return requests
        for request in requests * (replicates - 1):
            self._history.hold(request)
        order = np.random.default_rng([self._state.seed, self.last_id()]).permutation(len(requests) * replicates)
        return [requests[position % len(requests)] for position in order]

    @_writes
    def issue(self, requests: list[Request], run: str | None, expires: float | None = None) -> list[Ticket]:
        """Give new ids to requests that are pending in memory."""
        numbers = self._new_ids(len(requests)) if requests else ()
        pairs = zip(numbers, requests, strict=True)
        tickets = [Ticket(number, held.config, held.source, "pending", run, expires) for number, held in pairs]
        self._insert(*tickets)
        return tickets

    @_writes
    def enqueue(self, x: Any) -> bool:
        self.settings.check_rules()
        return self._state.queue.add(x)

    @_writes
    def add_request(self, config: Configuration, number: int | None = None, state: str = "pending") -> None:
        """A request that the solver did not make, under a new id or under one that is not in use."""
        if state == "pending":
            self._history.hold(Request(TOLD, len(self._history), config, self._state.allows(config)))
        number = self._new_ids(1)[0] if number is None else number
        self.skip_ids(number)
        self._insert(Ticket(number, config, TOLD, state, None))

    def _insert(self, *tickets: Ticket) -> None:
        self._tables.insert("requests", *((number, _text(config), *rest) for number, config, *rest in tickets))

    @_writes
    def tell(self, number: int | None, config: Configuration, answer: Answer) -> int:
        """Answer a request, even a cancelled one, or one that was run elsewhere. Return the evaluation's id.

        With no request, or one that is answered already, that is a new id.
        """
        request = self.request(number)
        self._state.record(config, answer, request.config if request and request.state == "pending" else None)
        self.told.append((request.id if request else self._new_ids(1)[0], _now()))
        self._append_evaluations(len(self.told) - 1)
        if request:
            self._tables.delete("requests", id=request.id)
        return self.told[-1][0]

    @_writes
    def withdraw(self, number: int, state: str) -> None:
        for request in self._requests(id=number, state=OPEN):
            if request.state == "pending":
                self._history.release(request.config)
            self._tables.update("requests", {"state": state, "expires": None}, id=number)

    @_writes
    def give_back(self, number: int, run: str) -> None:
        """Leave a request for the next run, or in the queue if it came from there; unless another has taken it over."""
        for ticket in self._requests(id=number, run=run, state="pending"):
            self.withdraw(number, "cancelled" if ticket.source == ENQUEUED else "interrupted")
            self._state.queue.give_back(Request(ticket.source, 0, ticket.config))

    def suiting(self, tickets: list[Ticket], fixed: Any) -> list[Ticket]:
        """Those that have the values of `ask`'s argument `fixed`."""
        if not (tickets and fixed):
            return tickets
        runs = self._state.runs_given(fixed)
        return [ticket for ticket in tickets if runs.has(ticket.config)]

    def is_wanted(self, left: Ticket) -> bool:
        """Whether a request that was left undone has not been evaluated, handed out or ruled out since."""
        config, told = left.config, self._history.told_at(left.config)
        known = any(e.status in ("ok", "infeasible") or left.source != ENQUEUED for e in told)
        known |= left.state != "pending" and config.key in self._history.waiting
        return (self.solver.noisy or not known) and self._state.allows(config)

    @_writes
    def take_over(self, left: list[Ticket], most: int, run: str | None, expires: float | None = None) -> list[Ticket]:
        """Hand out again some of what others left undone, and cancel what is no longer wanted."""
        self.settings.check_rules()
        taken: list[Ticket] = []
        for ticket in left:
            if not self.is_wanted(ticket):
                self.withdraw(ticket.id, "cancelled")
            elif len(taken) < most:
                taken.append(self._reissue(ticket, run, expires))
        return taken

    def _reissue(self, ticket: Ticket, run: str | None, expires: float | None) -> Ticket:
        request = Request(ticket.source, len(self._history), ticket.config)
        if ticket.expires is not None:  # its holder may only be late, so the old id stays open for that answer
            self.withdraw(ticket.id, "cancelled")
            self._history.hold(request)
            return self.issue([request], run, expires)[0]
        if ticket.state != "pending":
            self._history.hold(request)
        self._tables.update("requests", {"state": "pending", "run": run}, id=ticket.id)
        return ticket._replace(state="pending", run=run)

    def revise(self, revisions: Revisions, names: list[str]) -> None:
        """`State.revise`. What it takes away is kept, and an id that loses its answer can get another."""
        if revisions:
            self._revise(revisions, names, "forgotten", "cancelled", None)

    @_writes
    def give_up(self, numbers: Set[int]) -> None:
        """Withdraw answers that were not their points' fault. The next run takes those points first."""
        revisions = {position: None for position, (number, _) in enumerate(self.told) if number in numbers}
        if revisions:
            self._revise(revisions, self._history.constraint_names, "given up", "interrupted", "")

    @_writes
    def _revise(self, revisions: Revisions, names: list[str], action: str, state: str, run: str | None) -> None:
        before, now, self._edition = self._history, _now(), uuid.uuid4().hex
        changes = len(self._tables.select("changes"))
        for position in sorted(revisions):
            old, (number, told) = before.evaluations[position], self.told[position]
            record = plain.describe_evaluation(old) | {"changes": changes, "names": before.constraint_names}
            row = number, told, now, "replaced" if revisions[position] else action, plain.as_json(record)
            self._tables.insert("withdrawn", row)
            if revisions[position] is None:
                self._insert(Ticket(number, old.config, old.source, state, run))
        self._state.revise(revisions, names)
        self.told = [row for position, row in enumerate(self.told) if revisions.get(position, True)]
        self._rewrite_evaluations(min(revisions))

    @_writes
    def change(self, changes: Changes) -> None:
        if changes.constraints is None:
            self.settings.check_rules(stored=self._state)
        tables, requests = self._tables, self.unanswered()
        change = Change(self._state, changes, [request.config for request in requests])
        moved = [request._replace(config=change.move(request.config)) for request in requests]
        before, self._edition = self.settings.text, uuid.uuid4().hex
        self.settings.change(change.state, new_rules=changes.constraints is not None)
        self._built_from, self.solver.state = self.settings.text, change.state
        tables.insert("changes", (_now(), before))
        tables.update("settings", {"settings": self.settings.text})
        tables.delete("requests")
        self._insert(*moved)
        self._rewrite_evaluations(0)
        tables.insert("earlier", *earlier_rows(change.state)[len(tables.select("earlier")) :])

    @_reads
    def remarks(self) -> dict[str, Any]:
        """What a front end keeps with the study, such as a title or the columns' units. The search reads none of it."""
        with self.store.reading():
            return {key: json.loads(text) for key, text in self._tables.select("remarks")}

    @_writes
    def remark(self, key: str, value: Any) -> None:
        """Keep JSON data under a key; None removes it."""
        self._tables.delete("remarks", key=key)
        if value is not None:
            self._tables.insert("remarks", (key, plain.as_json(value)))

    @_reads
    def earlier_settings(self) -> list[dict[str, Any]]:
        """The settings before each change, oldest first."""
        with self.store.reading():
            return [json.loads(text) for _, text in self._tables.select("changes")]

    @_reads
    def withdrawn(self) -> list[Withdrawn]:
        with self.store.reading():
            rows = [(*row, json.loads(text)) for *row, text in self._tables.select("withdrawn")]
            settings, needed = self.earlier_settings(), {record["changes"] for *_, record in rows}
            spaces = {k: self._state.space if k == len(settings) else plain.read_space(settings[k]) for k in needed}
            return [
                Withdrawn._make([*row, plain.read_evaluation(spaces[record["changes"]], record), record["names"]])
                for *row, record in rows
            ]

    @_reads
    def contents(self) -> Contents:
        """Every stored row."""
        return self._tables.contents()

    def _rewrite_evaluations(self, first: int) -> None:
        self._tables.delete("evaluations", since=first + 1)
        self._append_evaluations(first)

    def _append_evaluations(self, first: int) -> None:
        """Write those in memory, from an index on. The stored positions count from 1."""
        texts = (plain.as_json(plain.describe_evaluation(e)) for e in self._history.evaluations[first:])
        self._tables.insert("evaluations", *((k + 1, *self.told[k], text) for k, text in enumerate(texts, first)))


def _read_lease(lease: Any) -> float:
    seconds = finite_number(lease.total_seconds() if isinstance(lease, datetime.timedelta) else lease, "lease")
    if seconds <= 0:
        raise InvalidValue(f"{term('lease')} must be a positive number of seconds, not {lease!r}.", argument="lease")
    return seconds


def _text(config: Configuration) -> str:
    return plain.as_json(plain.describe_config(config))


def _now() -> str:
    return datetime.datetime.now(datetime.UTC).isoformat(timespec="microseconds")
