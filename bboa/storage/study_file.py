"""The store of a study in a SQLite file, and the locks that show which runs are alive."""

from __future__ import annotations

import contextlib
import os
import re
import sqlite3
import time
import uuid
from collections.abc import Iterator, Set
from pathlib import Path

from bboa.errors import InvalidType, InvalidValue
from bboa.storage.schema import SCHEMAS, migrate
from bboa.storage.store import PATIENCE, StorageError, Store
from bboa.storage.tables import VERSION, Contents, Tables

APPLICATION = int.from_bytes(b"bboa")
RUN = re.compile("[0-9a-f]{32}")
SAFETY = (
    "PRAGMA trusted_schema = OFF",
    "PRAGMA fullfsync = ON",
    "PRAGMA synchronous = EXTRA",  # a commit is the journal's removal, which must reach the disk too
)
TAKE_READ_LOCK = "PRAGMA schema_version"


class StudyFile(Store):
    """A connection lasts for one transaction, so nothing needs closing and a fork inherits none.

    The journal is SQLite's classic one: between transactions the study is a single file that can be copied.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        if not isinstance(path, str | os.PathLike) or not os.fspath(path):
            raise InvalidType(f"study must be the path of a file, such as 'study.db', not {path!r:.200}.")
        self.name = os.fspath(path)
        self.location = self.path = Path(os.path.realpath(os.path.expanduser(path)))
        self.stem = os.fspath(self.path)
        self._locks: dict[str, RunLock] = {}
        if self.path.exists() and not self.path.is_file():
            raise InvalidValue(f"{self.name} is not a bboa study, nor a file. Give a file name, such as study.db.")

    def exists(self) -> bool:
        return self.path.exists()

    def is_blank(self) -> bool:
        return not self.path.exists() or not self.path.stat().st_size

    def create(self, contents: Contents) -> bool:
        if not self.path.parent.is_dir():
            raise StorageError(f"Cannot create {self.name}: there is no folder {self.path.parent}. Create it first.")
        existed = self.path.exists()
        if not self.is_blank():
            with self._connection("rw", write=False):  # taking the lock rolls back a creation that was killed
                if not self.is_blank():
                    return False
        try:
            with self._connection("rwc", write=True, lock="EXCLUSIVE") as db:
                if not self.is_blank():  # another process was quicker
                    db.rollback()
                    return False
                db.execute(f"PRAGMA application_id = {APPLICATION}")
                db.execute(f"PRAGMA user_version = {VERSION}")
                for statement in SCHEMAS[VERSION]:
                    db.execute(statement)
                _tables(db).fill(contents)
        except StorageError:
            if not existed and self.is_blank():
                with contextlib.suppress(OSError):
                    self.path.unlink()
            raise
        return True

    @contextlib.contextmanager
    def transaction(self, *, write: bool) -> Iterator[Tables]:
        """The block sees the newest format. An older file takes that on with its first change, not by being read."""
        self._check_exists()
        with self._connection("rw", write=write) as db:
            if self._checked_version(db) == VERSION:
                yield _tables(db)
            elif write:
                yield _tables(self._migrated(db))
            else:
                with contextlib.closing(sqlite3.connect(":memory:", check_same_thread=False)) as copy:
                    db.backup(copy)
                    yield _tables(self._migrated(copy))

    def now(self) -> float:
        return time.time()

    def begin_run(self) -> str:
        self._check_exists()
        with self._connection("rw", write=True):
            RunLock.alive(self.path)  # which removes the stale locks
            lock = RunLock(self.path)
        self._locks[lock.run] = lock
        return lock.run

    def end_run(self, run: str) -> None:
        self._locks.pop(run).release()

    def dead(self, runs: Set[str]) -> set[str]:
        return {run for run in runs if not (RUN.fullmatch(run) and RunLock.is_alive(self.path, run))}

    def _check_exists(self) -> None:
        if not self.exists():
            raise self.missing()

    @contextlib.contextmanager
    def _connection(self, mode: str, *, write: bool, lock: str = "IMMEDIATE") -> Iterator[sqlite3.Connection]:
        """A writer's immediate lock keeps out other writers, and readers only while it commits."""
        try:
            with contextlib.closing(_connect(self.path, mode, timeout=0.05)) as db:
                for statement in (*SAFETY, f"BEGIN {lock}" if write else "BEGIN", TAKE_READ_LOCK):
                    _patiently(db, statement)
                yield db
                if db.in_transaction:
                    _patiently(db, "COMMIT")
        except sqlite3.Error as error:
            code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF
            if code in (sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_ERROR, sqlite3.SQLITE_CONSTRAINT):
                raise self.damaged() from error
            remedy = {
                sqlite3.SQLITE_BUSY: "Close the program that holds it",
                sqlite3.SQLITE_FULL: "Free some disk space",
                sqlite3.SQLITE_IOERR: "Check whether the disk or your quota is full",
            }.get(code, "Check the permissions of the file and its folder, and the free disk space")
            action = "write" if write else "read"
            raise StorageError(
                f"Cannot {action} the study {self.name}: {error}. It is unchanged. {remedy}, then try again."
            ) from error

    def _migrated(self, db: sqlite3.Connection) -> sqlite3.Connection:
        with self.reading():
            migrate(db)
        return db

    def _checked_version(self, db: sqlite3.Connection) -> int:
        if db.execute("PRAGMA application_id").fetchone() != (APPLICATION,):
            raise self.damaged()
        (version,) = db.execute("PRAGMA user_version").fetchone()
        self.check_not_newer(version)
        # A trigger, or a view in place of a table, would be code from the file.
        found = dict(db.execute("SELECT sql, lower(type) FROM sqlite_master"))
        if version < 1 or "trigger" in found.values() or not found.keys() >= set(SCHEMAS[version]):
            raise self.damaged()
        return version


class RunLock:
    """A lock beside the study, which the system frees when its process ends, however that happens.

    Unlike a heartbeat it needs no clock, and unlike a process id it holds across machines and restarts. It is taken
    through SQLite, so it works wherever the study does. Make one, and call `alive`, under the study's write lock:
    a lock that is only half made looks stale.
    """

    def __init__(self, study: Path) -> None:
        self.run = uuid.uuid4().hex
        self._path = _lock_path(study, self.run)
        self._db = _connect(self._path, "rwc", timeout=0)
        self._db.execute("PRAGMA journal_mode = MEMORY")
        self._db.execute("BEGIN EXCLUSIVE")

    def release(self) -> None:
        self._db.close()
        with contextlib.suppress(OSError):
            self._path.unlink()

    @staticmethod
    def alive(study: Path) -> set[str]:
        """The runs that hold their lock. The files that dead ones left are removed."""
        prefix = _lock_path(study, "").name
        runs = (name.removeprefix(prefix) for name in os.listdir(study.parent) if name.startswith(prefix))
        return {run for run in runs if RUN.fullmatch(run) and RunLock.is_alive(study, run)}

    @staticmethod
    def is_alive(study: Path, run: str) -> bool:
        path = _lock_path(study, run)
        try:
            with contextlib.closing(_connect(path, "ro", timeout=0)) as db:
                db.execute(TAKE_READ_LOCK)
        except sqlite3.Error:
            return path.exists()
        with contextlib.suppress(OSError):
            path.unlink()
        return False


def is_study(path: Path) -> bool:
    """Whether a file says that it is a study. It takes no lock and waits for none, so it suits listing a folder."""
    with contextlib.suppress(sqlite3.Error):
        if path.is_file():
            with contextlib.closing(_connect(path.absolute(), "ro&immutable=1", timeout=0)) as db:
                return db.execute("PRAGMA application_id").fetchone() == (APPLICATION,)
    return False


def _tables(db: sqlite3.Connection) -> Tables:
    return Tables(db, "?")


def _lock_path(study: Path, run: str) -> Path:
    return study.with_name(f".{study.name}-run-{run}")


def _connect(path: Path, mode: str, timeout: float) -> sqlite3.Connection:
    uri = f"{path.as_uri()}?mode={mode}"
    return sqlite3.connect(uri, timeout=timeout, uri=True, isolation_level=None, check_same_thread=False)


def _patiently(db: sqlite3.Connection, statement: str) -> None:
    """SQLite's own waiting is deaf to Ctrl-C and backs off until a busy process starves the rest, so it is short."""
    deadline = time.monotonic() + PATIENCE
    while True:
        try:
            db.execute(statement)
            return
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
