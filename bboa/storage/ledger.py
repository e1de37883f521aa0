"""The store of a study's requests and answers: their ids, their states, and the transactions that change them."""

from __future__ import annotations

import contextlib
import datetime
import json
import sqlite3
import threading
import uuid
from collections.abc import Iterator
from typing import Any, NamedTuple, cast

from bboa.errors import InvalidValue
from bboa.evidence.history import TOLD, History
from bboa.formats import plain
from bboa.solver import Solver
from bboa.space import Point
from bboa.state import State
from bboa.storage.study_file import StudyFile
from bboa.strategies.base import Search


class Request(NamedTuple):
    """A point that was handed out and has no answer."""

    id: int
    point: Point
    source: str
    state: str  # "pending"; "cancelled"; or "interrupted": given back by a run, for the next run to take first
    run: str | None  # the run that evaluates it; None if it was asked for by hand
    x: Any


class _Dormant:
    """Stands in for a stored search. Restoring one can take seconds, and reading a study needs only `finished`."""

    def __init__(self, progress: dict[str, Any], revision: int) -> None:
        self.progress = progress
        self.finished = progress["finished"] and progress["search"]["revision"] == revision


def create(file: StudyFile, solver: Solver) -> None:
    """Make a study that begins as a new solver does, unless the file holds something."""
    file.create(plain.as_json(solver.state.settings()), _progress(solver.state))


def read_settings(file: StudyFile, constraints: Any) -> tuple[str, dict[str, Any]]:
    """A study's settings as they are stored, and as the arguments of a solver."""
    with file.transaction(write=False) as db, file.reading():
        (settings,) = db.execute("SELECT settings FROM settings").fetchone()
        return settings, plain.read_settings(json.loads(settings), constraints)


class Ledger:
    """Requests and answers by id, since under noise one point can be out several times.

    Attributes:
        solver: The search in memory. It is up to date inside a transaction.
        told: The id and the time of each of its evaluations.
    """

    def __init__(self, file: StudyFile, settings: str, arguments: dict[str, Any]) -> None:
        self._file, self._settings, self._arguments = file, settings, arguments
        self._mutex = threading.RLock()
        self._db: sqlite3.Connection | None = None
        self._stamp: str | None = None  # of the progress that memory holds
        self.solver = Solver(**arguments)
        self.told: list[tuple[int, str]] = []
        with self.transaction():
            pass

    @property
    def _history(self) -> History:
        return self.solver.state.history

    def reserve(self, x: Any) -> None:
        with self.transaction(write=True):
            if self.waiting(x) is None:
                self.solver.reserve(x)
                if (point := self.solver.space.read(x)[0]) in self._history.pending:
                    self.add_request(point, TOLD, None)

    def pending(self) -> list[Request]:
        return self._requests("state = 'pending'")

    def unanswered(self) -> list[Request]:
        """The pending requests, and those that were given back."""
        return self._requests("1")

    def of_runs(self) -> list[Request]:
        """The requests that a run holds, or has left for the next one."""
        return self._requests("run IS NOT NULL AND state != 'cancelled'")

    def _requests(self, condition: str, *values: Any) -> list[Request]:
        with self.transaction() as db, self._file.reading():
            rows = db.execute(f"SELECT * FROM requests WHERE {condition} ORDER BY id", values)
            space = self.solver.space
            found = [(number, plain.read_point(space, json.loads(point))[0], *rest) for number, point, *rest in rows]
            return [Request._make((*row, self.solver.state.decode(row[1]))) for row in found]

    def waiting(self, x: Any) -> int | None:
        """The id of the oldest pending request for a point; one asked for by hand comes before a run's."""
        requests = self._requests("point = ? AND state = 'pending'", self._text(self.solver.space.read(x)[0]))
        return min(requests, key=lambda request: request.run is not None).id if requests else None

    def ask(self, count: int, run: str | None = None) -> list[Request]:
        with self.transaction(write=True):
            requests = []
            for x in self.solver.ask(count):
                point = self.solver.space.read(x)[0]
                source = self._history.pending[point][-1].source
                requests.append(Request(self.add_request(point, source, run), point, source, "pending", run, x))
            return requests

    def tell(self, number: int | None, x: Any, value: Any, constraints: Any, reason: str | None) -> None:
        """Answer a request, even a cancelled one. With none, or one that is answered already, this gets a new id."""
        with self.transaction(write=True) as db:
            request = next(iter(self._requests("id = ?", number)), None)
            if request is None or request.state != "pending":  # so that another request for the point stays pending
                point = self.solver.space.read(x)[0]
                if point in self._history.pending:
                    self._history.request(point, TOLD)
            self.solver.tell(x, value, constraints, reason=reason)
            row = request.id if request else self._new_id(db), _now()
            record = plain.as_json(plain.describe_evaluation(self._history.evaluations[-1]))
            db.execute("INSERT INTO evaluations VALUES (?, ?, ?, ?)", [len(self._history), *row, record])
            db.execute("DELETE FROM requests WHERE id = ?", [number])
            self.told.append(row)

    def withdraw(self, number: int, state: str) -> None:
        with self.transaction(write=True) as db:
            for request in self._requests("id = ? AND state != 'cancelled'", number):
                if request.state == "pending":
                    self.solver.cancel(request.x)
                db.execute("UPDATE requests SET state = ? WHERE id = ?", [state, number])

    def resume(self, request: Request, run: str) -> bool:
        """Hand a run what another one left undone, unless it has been evaluated or handed out since."""
        with self.transaction(write=True) as db:
            history, point = self._history, request.point
            known = point in (history.rows if request.state == "pending" else history)
            if (known and not self.solver.noisy) or not self.solver.state.domain.allows(point):
                self.withdraw(request.id, "cancelled")
                return False
            if request.state != "pending":
                history.request(point, request.source)
            db.execute("UPDATE requests SET state = 'pending', run = ? WHERE id = ?", [run, request.id])
            return True

    def add_request(self, point: Point, source: str, run: str | None) -> int:
        with self.transaction(write=True) as db:
            number = self._new_id(db)
            db.execute("INSERT INTO requests VALUES (?, ?, ?, 'pending', ?)", [number, self._text(point), source, run])
            return number

    def _text(self, point: Point) -> str:
        return plain.as_json(self.solver.state.describe(point))

    @staticmethod
    def _new_id(db: sqlite3.Connection) -> int:
        last = (db.execute(f"SELECT max(id) FROM {table}").fetchone()[0] for table in ("requests", "evaluations"))
        return 1 + max(number or 0 for number in last)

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
                    migrated = self._db.total_changes
                    yield self._db
                    if self._db.total_changes > migrated:
                        stamp, progress = uuid.uuid4().hex, _progress(self.solver.state)
                        self._db.execute("UPDATE progress SET stamp = ?, progress = ?", [stamp, progress])
                self._stamp = stamp
            finally:
                self._db = None

    def _catch_up(self, db: sqlite3.Connection) -> None:
        if self._stamp is not None and db.execute("SELECT stamp FROM progress").fetchone() == (self._stamp,):
            return
        self._stamp = None
        if db.execute("SELECT settings FROM settings").fetchone() != (self._settings,):
            raise InvalidValue(f"{self._file.name} was replaced by another study. Open it again.")
        known = len(self._history)
        last = db.execute("SELECT id, told FROM evaluations WHERE position = ?", [known]).fetchall()
        if len(self.told) != known or last != self.told[-1:]:  # a write failed, or an older copy was put back
            self.solver = Solver(**{**self._arguments, "directions": self.solver.directions})
            self.told, known = [], 0
        rows = db.execute("SELECT * FROM evaluations WHERE position > ? ORDER BY position", [known]).fetchall()
        with self._file.reading():
            stamp, progress = db.execute("SELECT * FROM progress").fetchone()
            if rows and rows[-1][0] != known + len(rows):
                raise self._file.damaged()
            self.solver.state.add_evaluations(json.loads(row[3]) for row in rows)
            self.told += [row[1:3] for row in rows]
            stored = json.loads(progress)
            self.solver.state.restore_progress({**stored, "search": {"revision": None}})
            self.solver.state.search = cast(Search, _Dormant(stored, self.solver.strategy.revision))
        self._stamp = stamp

    def wake(self) -> None:
        """Restore the strategy's own state, which reading a study leaves dormant."""
        if isinstance(self.solver.state.search, _Dormant):
            with self._file.reading():
                self.solver.state.restore_progress(self.solver.state.search.progress)


def _progress(state: State) -> str:
    return plain.as_json({**state.progress(), "finished": bool(state.search.finished)})


def _now() -> str:
    return datetime.datetime.now(datetime.UTC).isoformat(timespec="microseconds")
