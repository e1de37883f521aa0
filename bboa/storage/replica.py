"""A study's search in memory, and the transactions that keep it in step with the file."""

from __future__ import annotations

import contextlib
import json
import sqlite3
import threading
import uuid
from collections.abc import Iterator
from typing import Any, cast

from bboa.evidence.history import History
from bboa.formats import plain
from bboa.search import snapshot
from bboa.search.state import State
from bboa.solver import Solver
from bboa.space import Space
from bboa.storage.settings import StoredSettings
from bboa.storage.study_file import StudyFile
from bboa.strategies.base import Search


class _Dormant:
    """Stands in for a stored search. Restoring one can take seconds, and reading a study needs only `finished`."""

    def __init__(self, progress: dict[str, Any], revision: int) -> None:
        self.progress = progress
        self.finished = progress["finished"] and progress["search"]["revision"] == revision


def create(file: StudyFile, solver: Solver) -> None:
    """Make a study that begins as a new solver does, unless the file holds something."""
    file.create(plain.as_json(solver.state.settings()), _progress(solver.state, None), earlier_texts(solver.state))


class Replica:
    """At the start of each transaction it takes in what other processes have written.

    Attributes:
        solver: The search in memory. It is up to date inside a transaction.
        told: The id and the time of each of its evaluations.
    """

    def __init__(self, file: StudyFile, settings: StoredSettings) -> None:
        self._file, self.settings = file, settings
        self._mutex = threading.RLock()
        self._db: sqlite3.Connection | None = None
        self._stamp: str | None = None  # of the stored progress that memory holds. Every write makes a new one
        self._edition: str | None = None  # new after every edit. Within one edition the evaluations only grow
        self.solver, self._built_from = Solver(**settings.arguments), settings.text
        self.told: list[tuple[int, str]] = []
        with self.transaction():
            pass

    @property
    def _state(self) -> State:
        return self.solver.state

    @property
    def _history(self) -> History:
        return self.solver.state.history

    @contextlib.contextmanager
    def transaction(self, *, write: bool = False) -> Iterator[sqlite3.Connection]:
        """Memory is up to date inside the block. Blocks nest, and the outermost one decides whether it may write."""
        with self._mutex:
            if self._db is not None:
                yield self._db
                return
            try:
                with self._file.transaction(write=write) as self._db:
                    self._catch_up(self._db)
                    stamp, self._stamp = self._stamp, None  # memory is trusted again only after the commit
                    if write:
                        self.wake()
                    migrated, queue = self._db.total_changes, list(self._state.queue)
                    yield self._db
                    if self._db.total_changes > migrated or self._state.queue != queue:
                        stamp, progress = uuid.uuid4().hex, _progress(self._state, self._edition)
                        self._db.execute("UPDATE progress SET stamp = ?, progress = ?", [stamp, progress])
                self._stamp = stamp
            finally:
                self._db = None

    def _catch_up(self, db: sqlite3.Connection) -> None:
        if self._stamp is not None and db.execute("SELECT stamp FROM progress").fetchone() == (self._stamp,):
            return
        self._stamp = None
        with self._file.reading():
            stamp, progress = db.execute("SELECT * FROM progress").fetchone()
            stored = json.loads(progress)
            edition = stored.get("edition")
        self.settings.follow(db)
        known = len(self._history)
        last = db.execute("SELECT id, told FROM evaluations WHERE position = ?", [known]).fetchall()
        # There was an edit, or a write failed, or an older copy was put back.
        if edition != self._edition or len(self.told) != known or last != self.told[-1:]:
            self._start_anew()
            self.told, known, self._edition = [], 0, edition
        rows = db.execute("SELECT * FROM evaluations WHERE position > ? ORDER BY position", [known]).fetchall()
        with self._file.reading():
            if rows and rows[-1][0] != known + len(rows):
                raise self._file.damaged()
            self._state.lacks_code = self.settings.lacks_code
            more = db.execute(
                "SELECT study FROM earlier WHERE position >= ? ORDER BY position", [len(self._state.earlier)]
            )
            self._state.add_earlier((plain.read_earlier(json.loads(text)) for (text,) in more), stored=True)
            snapshot.add_evaluations(self._state, (json.loads(row[3]) for row in rows))
            self.told += [row[1:3] for row in rows]
            snapshot.restore_stores(self._state, stored)
            self._state.search = cast(Search, _Dormant(stored, self.solver.strategy.revision))
        self._stamp = stamp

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
            with self._file.reading():
                snapshot.restore_progress(self._state, self._state.search.progress)


def _progress(state: State, edition: str | None) -> str:
    return plain.as_json({**snapshot.progress(state), "finished": bool(state.search.finished), "edition": edition})


def earlier_texts(state: State) -> list[str]:
    return [plain.as_json(plain.describe_earlier(study)) for study in state.earlier]
