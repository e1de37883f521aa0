"""A study's search in memory, and the transactions that keep it in step with the store."""

from __future__ import annotations

import contextlib
import functools
import itertools
import json
import threading
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

from bboa.errors import Exhausted
from bboa.evidence.evaluation import Request
from bboa.evidence.history import History
from bboa.formats import plain
from bboa.search import snapshot
from bboa.search.state import State
from bboa.solver import Solver
from bboa.space import Space
from bboa.storage.draft import Draft
from bboa.storage.journal import Journal, first_row
from bboa.storage.settings import StoredSettings
from bboa.storage.store import Store, repeating
from bboa.storage.stored_queue import StoredQueue
from bboa.storage.tables import Row, Tables
from bboa.strategies.base import Search

T = TypeVar("T")
UNLOCKED_TRIES = 3  # after so many proposals that others took first, a process proposes with the lock, and so must win


class _Dormant:
    """Stands in for a stored search. Restoring one can take seconds, and reading a study needs only `finished`."""

    def __init__(self, progress: dict[str, Any], revision: int) -> None:
        self.progress = progress
        self.finished = progress["finished"] and progress["search"]["revision"] == revision


def create(store: Store, solver: Solver) -> None:
    """Make a study that begins as a new solver does, unless there is one."""
    state = solver.state
    contents: dict[str, list[Row]] = {
        "settings": [(plain.as_json(state.settings()),)],
        "progress": [first_row(_progress(state, None, snapshot.queue(state)))],
        "ids": [(0,)],
        "earlier": earlier_rows(state),
    }
    repeating(functools.partial(store.create, contents))


class Replica:
    """At the start of each transaction it takes in what other processes have written.

    Attributes:
        solver: The search in memory. It is up to date inside a transaction.
        told: The id and the time of each of its evaluations.
    """

    def __init__(self, store: Store, settings: StoredSettings) -> None:
        self.store, self.settings = store, settings
        self._mutex = threading.RLock()
        self._open: Tables | None = None
        self._journal = Journal()  # the latest stored progress that was seen
        self._queue = StoredQueue()
        self._in_step = False  # whether memory holds just that, and the draft
        self._draft: Draft | None = None
        self._edition: str | None = None  # new after every edit. Within one edition the evaluations only grow
        self.solver, self._built_from = Solver(**settings.arguments), settings.text
        self.told: list[tuple[int, str]] = []
        self.stamp()

    @property
    def _state(self) -> State:
        return self.solver.state

    @property
    def _history(self) -> History:
        return self.solver.state.history

    @property
    def _tables(self) -> Tables:
        assert self._open is not None, "outside a transaction"
        return self._open

    @property
    def in_transaction(self) -> bool:
        """Whether this thread is inside one."""
        with self._mutex:
            return self._open is not None

    def stamp(self) -> str:
        """A text that changes with every write, by any process."""
        return self.atomically(lambda: self._journal.stamp)

    @contextlib.contextmanager
    def transaction(self, *, write: bool = False) -> Iterator[None]:
        """Memory is up to date inside the block. Blocks nest, and the outermost one decides whether it may write."""
        with self._mutex:
            if self._open is not None:
                yield
                return
            try:
                with contextlib.ExitStack() as stack:
                    self._open = repeating(lambda: stack.enter_context(self._caught_up(write)))
                    self._in_step = False  # memory is trusted again only after the commit
                    if write:
                        self.wake()
                    journal = self._journal
                    yield
                    # What a draft has taken from the queue is written with its requests.
                    if self._open.changed or (self._state.queue.changed and self._draft is None):
                        self._queue.write(self._open, self._state)
                        journal = journal.write(self._open, _progress(self._state, self._edition, self._queue.stamp))
                self._journal, self._in_step = journal, True
            finally:
                self._open = None

    @contextlib.contextmanager
    def _caught_up(self, write: bool) -> Iterator[Tables]:
        with self.store.transaction(write=write) as tables:
            self._catch_up(tables)
            yield tables

    def atomically(self, action: Callable[[], T], *, write: bool = False) -> T:
        """Run an action in a transaction. Unlike a block, it is run again if the connection to a server drops."""

        def attempt() -> T:
            with self.transaction(write=write):
                return action()

        return attempt() if self.in_transaction else repeating(attempt)

    def glance(self, table: str, **conditions: Any) -> list[Row]:
        """Some stored rows. Outside a transaction, memory is not brought up to date for them."""
        with self._mutex:
            return (self._open or self.store).select(table, **conditions)

    def claim(
        self,
        room: Callable[[], int],
        propose: Callable[[int], list[Request]],
        record: Callable[[list[Request]], list[T]],
        *,
        divisible: bool = True,
    ) -> list[T]:
        """Propose with no lock held, and record the proposals in a short transaction. Replace those that were taken.

        Args:
            room: How many proposals are wanted. It is asked before they are made, and again before they are recorded.
            propose: Makes up to so many requests pending in memory. It opens no transaction.
            record: Stores them. If it returns nothing because no point is left, `Exhausted` is raised.
            divisible: Whether the rest of a batch can stand if some of it was taken.
        """
        proposer = _Proposer(propose)

        def with_lock() -> list[T]:
            return record(proposer(room()))

        with self._mutex:
            claimed = None
            if not self.in_transaction:
                claimed = repeating(lambda: self._claim_unlocked(room, proposer, record, divisible))
            if claimed is None:
                claimed = self.atomically(with_lock, write=True)
        if proposer.exhausted and not claimed:
            raise proposer.exhausted
        return claimed

    def _claim_unlocked(
        self,
        room: Callable[[], int],
        propose: Callable[[int], list[Request]],
        record: Callable[[list[Request]], list[T]],
        divisible: bool,
    ) -> list[T] | None:
        """None if others were quicker every time."""
        try:
            for _ in range(UNLOCKED_TRIES):
                if self._draft is None:
                    with self.transaction():
                        wanted = room()
                    self._draft = Draft(self._state)
                draft = self._draft
                self.wake()
                draft.requests += propose(wanted - len(draft.requests))
                proposed = len(draft.requests)
                with self.transaction(write=True):
                    before, wanted = wanted, room()
                    kept = len(draft.requests)
                    stands = self._draft is draft and kept <= wanted and (divisible or kept == proposed)
                    complete = kept == wanted or (kept == proposed < before)  # or no more points are left
                    claimed = record(draft.requests) if stands and complete else None
                if claimed is not None:
                    self._draft = None
                    return claimed
                if not (stands and divisible):
                    self._drop_draft()
            return None
        finally:
            self._drop_draft()

    def _drop_draft(self) -> None:
        if self._draft is not None:
            self._draft, self._in_step = None, False

    def _catch_up(self, tables: Tables) -> None:
        with self.store.reading():
            followed = self._journal.followed(tables)
            if self._in_step and followed is self._journal:
                return
            in_step, self._in_step = self._in_step, False
            journal = followed or Journal().followed(tables) or Journal()
            progress = json.loads(journal.text)
            edition = progress.get("edition")
        if not (in_step and followed and edition == self._edition):
            self.settings.follow(tables)
        rows = self._new_evaluations(tables, edition)
        with self.store.reading():
            records = [json.loads(text) for *_, text in rows]
            stamp = progress.get("queue", [])
            if self._draft is None:
                self._restore(tables, progress, records)
            else:
                self._draft.rebase(progress, records)
            if self._draft is not None and self._state.queue.changed:
                self._draft.is_void = stamp != self._queue.stamp
            else:
                self._queue.read(tables, self._state, stamp)
            self.told += [(number, told) for _, number, told, _ in rows]
        self._journal, self._in_step = journal, True
        if self._draft is not None and self._draft.is_void:
            self._drop_draft()
            self._catch_up(tables)

    def _new_evaluations(self, tables: Tables, edition: str | None) -> list[Row]:
        """The rows that memory lacks. It is emptied if there was an edit, a write failed, or a copy was put back."""
        known = len(self._history)
        rows = tables.select("evaluations", since=known)
        last = [rows.pop(0)[1:3]] if known and rows else []
        if edition != self._edition or len(self.told) != known or last != self.told[-1:]:
            rows = tables.select("evaluations") if known else rows
            self._start_anew()
            self.told, self._edition, self._draft = [], edition, None
        if any(row[0] != position for row, position in zip(rows, itertools.count(len(self.told) + 1))):
            raise self.store.damaged()
        return rows

    def _restore(self, tables: Tables, progress: dict[str, Any], evaluations: list[dict[str, Any]]) -> None:
        state = self._state
        state.lacks_code = self.settings.lacks_code
        if not (self.told or state.earlier):  # only an edit adds to them, and that has emptied memory
            copies = (plain.read_earlier(json.loads(text)) for _, text in tables.select("earlier"))
            state.add_earlier(copies, stored=True)
        snapshot.add_evaluations(state, evaluations)
        snapshot.restore_stores(state, progress)
        state.search = cast(Search, _Dormant(progress, self.solver.strategy.revision))

    def _start_anew(self) -> None:
        """A solver that holds nothing. Laying out a space can take seconds, so only other settings do that again."""
        if self._built_from == self.settings.text and not self._state.earlier:
            self._state.begin(self._state.new_history())
            return
        arguments = self.settings.arguments
        same = Space(arguments["space"]).same_columns(self._state.space)
        shared: dict[str, Any] = {"directions": self.solver.directions if same else None}
        self.solver = Solver(**arguments | shared)
        self._built_from = self.settings.text

    def wake(self) -> None:
        """Restore the strategy's own state, which reading a study leaves dormant."""
        if isinstance(self._state.search, _Dormant):
            with self.store.reading():
                snapshot.restore_progress(self._state, self._state.search.progress)


class _Proposer:
    """Gives no requests where a function raises `Exhausted`, and keeps the error from its latest call."""

    def __init__(self, propose: Callable[[int], list[Request]]) -> None:
        self._propose = propose
        self.exhausted: Exhausted | None = None

    def __call__(self, count: int) -> list[Request]:
        self.exhausted = None
        try:
            return self._propose(count)
        except Exhausted as error:
            self.exhausted = error
            return []


def _progress(state: State, edition: str | None, queue: Any) -> str:
    own = {"queue": queue, "finished": bool(state.search.finished), "edition": edition}
    return plain.as_json(snapshot.progress(state) | own)


def earlier_rows(state: State) -> list[Row]:
    return list(enumerate(plain.as_json(plain.describe_earlier(study)) for study in state.earlier))
