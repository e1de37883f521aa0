"""A solver that lives in a file, which several processes can share."""

from __future__ import annotations

import contextlib
import datetime
import functools
import json
import numbers
import os
import sqlite3
import threading
import uuid
import warnings
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, cast, overload

from bboa import snapshot
from bboa.errors import BBOAError, InvalidType, InvalidValue, whole_number
from bboa.history import TOLD
from bboa.result import Result
from bboa.solver import Solver
from bboa.space import Point, Space
from bboa.strategies.base import Search
from bboa.study_file import StudyFile

_json = functools.partial(json.dumps, allow_nan=False, separators=(",", ":"))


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


def _fresh(inherited: Any) -> Any:
    """A property of `Solver` that first takes in what other processes have written."""

    def read(study: Study) -> Any:
        with study._transaction():
            return inherited.fget(study)

    return property(read, doc=inherited.__doc__)


class Study(Solver):
    """A `Solver` in one SQLite file. Each `ask`, `tell` and `cancel` is on disk before it returns.

    The first call creates the file, and every later one goes on with it. Processes and threads can share it.

    Args:
        path: The file.
        space, x0, solver_arguments: As for `Solver`. An existing study needs none of them, except known constraints
            that are functions. Its space, `maximize` and `noisy` cannot change; `target` and `constraints` replace
            the stored ones for this object; `x0`, `seed` and `strategy` count only when the study is created.
    """

    def __init__(self, path: str | os.PathLike[str], space: Any = None, x0: Any = None, **solver_arguments: Any):
        self._file = StudyFile(path)
        self.path = self._file.path
        self._mutex = threading.RLock()
        self._db: sqlite3.Connection | None = None
        self._stamp: str | None = None  # of the progress that memory holds
        self._rows: list[tuple[int, str]] = []  # the id and time of each evaluation
        if space is None and x0 is not None:
            raise InvalidType("x0 needs space. Give both to create a study, or neither to open one.")
        wanted = None if space is None else Solver(space, x0, **solver_arguments)
        if wanted is not None:
            self._file.create(_json(snapshot.settings(wanted)), _progress(wanted))
        with self._file.transaction(write=False) as db, self._reading():
            (self._settings,) = db.execute("SELECT settings FROM settings").fetchone()
            self._arguments = snapshot.arguments(json.loads(self._settings), solver_arguments.get("constraints"))
        if wanted is not None:
            self._check_space(wanted)
        self._take_up({**solver_arguments, "x0": x0}, wanted)
        super().__init__(**self._arguments)
        with self._transaction():
            pass

    def __repr__(self) -> str:
        return f"Study({os.fspath(self.path)!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle or a copy opens the same file."""
        return functools.partial(Study, constraints=self._domain.rules.given, target=self.target), (self.path,)

    nfev = _fresh(Solver.nfev)
    pending = _fresh(Solver.pending)
    status = _fresh(Solver.status)
    can_ask = _fresh(Solver.can_ask)

    def __contains__(self, x: Any) -> bool:
        with self._transaction():
            return super().__contains__(x)

    def result(self) -> Result:
        with self._transaction():
            return super().result()

    def save(self, path: str | os.PathLike[str]) -> None:
        if os.path.exists(path) and self.path.samefile(path):
            raise InvalidValue("path is the study itself, which is always saved. For a copy, give another path.")
        with self._transaction():
            self._wake()
            super().save(path)

    @overload
    def ask(self) -> Any: ...

    @overload
    def ask(self, n: int) -> list[Any]: ...

    def ask(self, n: int | None = None) -> Any:
        """As `Solver.ask`. The points stay pending until they are told or cancelled, even if this process ends."""
        points = [request.x for request in self._ask(1 if n is None else whole_number(n, "n", 0))]
        return points[0] if n is None else points

    def tell(self, x: Any, value: Any, constraints: Any = None, *, reason: str | None = None) -> None:
        with self._transaction(write=True):
            self._tell(self._waiting(x), x, value, constraints, reason)

    def cancel(self, x: Any) -> None:
        with self._transaction(write=True):
            number = self._waiting(x)
            if number is None:
                raise InvalidValue(f"x={x!r} is not pending, so it cannot be cancelled. See study.pending.")
            self._withdraw(number, "cancelled")

    def reserve(self, x: Any) -> None:
        with self._transaction(write=True):
            if self._waiting(x) is None:
                super().reserve(x)
                if (point := self.space.read(x)[0]) in self._history.pending:
                    self._add_request(point, TOLD, None)

    # Runs and the command line know requests by id, since under noise one point can be out several times.

    def _requests(self, condition: str = "state = 'pending'", *values: Any) -> list[Request]:
        with self._transaction() as db, self._reading():
            rows = db.execute(f"SELECT * FROM requests WHERE {condition} ORDER BY id", values)
            found = [(number, tuple(json.loads(point)), *rest) for number, point, *rest in rows]
            return [Request._make((*row, self._decode(row[1]))) for row in found]

    def _waiting(self, x: Any) -> int | None:
        """The id of the oldest pending request for a point; one asked for by hand comes before a run's."""
        requests = self._requests("point = ? AND state = 'pending'", _json(self.space.read(x)[0]))
        return min(requests, key=lambda request: request.run is not None).id if requests else None

    def _ask(self, count: int, run: str | None = None) -> list[Request]:
        with self._transaction(write=True):
            requests = []
            for x in super().ask(count):
                point = self.space.read(x)[0]
                source = self._history.pending[point][-1].source
                requests.append(Request(self._add_request(point, source, run), point, source, "pending", run, x))
            return requests

    def _tell(self, number: int | None, x: Any, value: Any, constraints: Any, reason: str | None) -> None:
        """Answer a request, even a cancelled one. With none, or one that is answered already, this gets a new id."""
        with self._transaction(write=True) as db:
            request = next(iter(self._requests("id = ?", number)), None)
            if request is None or request.state != "pending":  # so that another request for the point stays pending
                point = self.space.read(x)[0]
                if point in self._history.pending:
                    self._history.request(point, TOLD)
            super().tell(x, value, constraints, reason=reason)
            row = request.id if request else self._new_id(db), _now()
            record = _json(snapshot.describe_evaluation(self._history.evaluations[-1]))
            db.execute("INSERT INTO evaluations VALUES (?, ?, ?, ?)", [len(self._history), *row, record])
            db.execute("DELETE FROM requests WHERE id = ?", [number])
            self._rows.append(row)

    def _withdraw(self, number: int, state: str) -> None:
        with self._transaction(write=True) as db:
            for request in self._requests("id = ? AND state != 'cancelled'", number):
                if request.state == "pending":
                    super().cancel(request.x)
                db.execute("UPDATE requests SET state = ? WHERE id = ?", [state, number])

    def _resume(self, request: Request, run: str) -> bool:
        """Hand a run what another one left undone, unless it has been evaluated or handed out since."""
        with self._transaction(write=True) as db:
            history, point = self._history, request.point
            known = point in (history.rows if request.state == "pending" else history)
            if (known and not self.noisy) or not self._domain.allows(point):
                self._withdraw(request.id, "cancelled")
                return False
            if request.state != "pending":
                history.request(point, request.source)
            db.execute("UPDATE requests SET state = 'pending', run = ? WHERE id = ?", [run, request.id])
            return True

    def _add_request(self, point: Point, source: str, run: str | None) -> int:
        with self._transaction(write=True) as db:
            number = self._new_id(db)
            db.execute("INSERT INTO requests VALUES (?, ?, ?, 'pending', ?)", [number, _json(point), source, run])
            return number

    @staticmethod
    def _new_id(db: sqlite3.Connection) -> int:
        last = (db.execute(f"SELECT max(id) FROM {table}").fetchone()[0] for table in ("requests", "evaluations"))
        return 1 + max(number or 0 for number in last)

    @contextlib.contextmanager
    def _transaction(self, *, write: bool = False) -> Iterator[sqlite3.Connection]:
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
                        self._wake()
                    yield self._db
                    if self._db.total_changes:
                        stamp, progress = uuid.uuid4().hex, _progress(self)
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
        if len(self._rows) != known or last != self._rows[-1:]:  # a write failed, or an older copy was put back
            super().__init__(**{**self._arguments, "directions": self.directions})
            self._rows, known = [], 0
        rows = db.execute("SELECT * FROM evaluations WHERE position > ? ORDER BY position", [known]).fetchall()
        with self._reading():
            stamp, progress = db.execute("SELECT * FROM progress").fetchone()
            if rows and rows[-1][0] != known + len(rows):
                raise self._file.damaged()
            snapshot.add_evaluations(self, (json.loads(row[3]) for row in rows))
            self._rows += [row[1:3] for row in rows]
            stored = json.loads(progress)
            snapshot.restore_progress(self, {**stored, "search": {"revision": None}})
            self._search = cast(Search, _Dormant(stored, self.strategy.revision))
        self._stamp = stamp

    def _wake(self) -> None:
        if isinstance(self._search, _Dormant):
            with self._reading():
                snapshot.restore_progress(self, self._search.progress)

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError, RecursionError) as error:
            if isinstance(error, BBOAError):
                raise InvalidValue(f"{self._file.name} cannot be opened. {error}") from error
            raise self._file.damaged() from error

    def _check_space(self, wanted: Solver) -> None:
        given, stored = (_by_label(space) for space in (wanted.space, self._arguments["space"]))
        # Points that are dicts have no order, but the arrays that scipy's constraints see have one.
        if given == stored and (list(given) == list(stored) or not wanted._domain.rules.bounded):
            return
        label = next((label for label in [*given, *stored] if given.get(label) != stored.get(label)), None)
        difference = (
            "the variables are in another order"
            if label is None
            else f"{label} is {stored.get(label, 'absent'):.200} there and {given.get(label, 'absent'):.200} here"
        )
        raise InvalidValue(
            f"{self._file.name} holds a study with a different space: {difference}. Use its space, or a new file."
        )

    def _take_up(self, given: Mapping[str, Any], wanted: Solver | None) -> None:
        """Combine the caller's arguments with the stored ones."""
        stored, given = self._arguments, {name: value for name, value in given.items() if value is not None}
        wanted = wanted or Solver(**{**stored, **given})
        for name in ("maximize", "noisy"):
            if name in given and getattr(wanted, name) != stored[name]:
                raise InvalidValue(
                    f"{self._file.name} holds a study with {name}={stored[name]}. Use that, or a new file."
                )
        if isinstance(given.get("seed"), numbers.Integral) and wanted.seed != stored["seed"]:
            warnings.warn(f"{self._file.name} goes on with its own seed, {stored['seed']}.", stacklevel=3)
        if "strategy" in given and wanted.strategy != stored["strategy"]:
            warnings.warn(f"{self._file.name} goes on with its own strategy, {stored['strategy']}.", stacklevel=3)
        stored.update({name: given[name] for name in ("target", "directions") if name in given})


def view(path: str | os.PathLike[str]) -> Study:
    """Open a study to read it, without those of its known rules that are functions."""
    file = StudyFile(path)
    with file.transaction(write=False) as db:
        (code,) = db.execute("SELECT json_extract(settings, '$.rules_hold_code') FROM settings").fetchone() or [0]
    return Study(path, constraints=() if code else None)


def _progress(solver: Solver) -> str:
    return _json({**snapshot.progress(solver), "finished": bool(solver._search.finished)})


def _by_label(space: Space) -> dict[str, str]:
    """Variables as text, in which a choice of NaN equals itself and 1 is not True."""
    return {space.label(position): repr(variable) for position, variable in enumerate(space.variables)}


def _now() -> str:
    return datetime.datetime.now(datetime.UTC).isoformat(timespec="microseconds")
