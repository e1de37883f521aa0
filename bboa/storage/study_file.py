"""The SQLite file of a study: its format, its transactions, and the locks that show which runs are alive."""

from __future__ import annotations

import contextlib
import os
import re
import sqlite3
import time
import uuid
from collections.abc import Iterator
from pathlib import Path

from bboa.errors import BBOAError, InvalidType, InvalidValue
from bboa.storage.schema import SCHEMAS, VERSION, migrate

APPLICATION = int.from_bytes(b"bboa")
PATIENCE = 600.0  # seconds to wait for another process's transaction


class StorageError(BBOAError, OSError):
    """A study's file cannot be read or written."""


class StudyFile:
    """A connection lasts for one transaction, so nothing needs closing and a fork inherits none.

    The journal is SQLite's classic one: between transactions the study is a single file that can be copied.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        if not isinstance(path, str | os.PathLike) or not os.fspath(path):
            raise InvalidType(f"study must be the path of a file, such as 'study.db', not {path!r:.200}.")
        self.name = os.fspath(path)
        self.path = Path(os.path.realpath(os.path.expanduser(path)))
        if self.path.exists() and not self.path.is_file():
            raise InvalidValue(f"{self.name} is not a bboa study, nor a file. Give a file name, such as study.db.")

    def is_blank(self) -> bool:
        return not self.path.exists() or not self.path.stat().st_size

    def create(self, settings: str, progress: str, earlier: list[str]) -> bool:
        """Make the study unless the file holds something. Return whether it was made."""
        if not self.path.parent.is_dir():
            raise StorageError(f"Cannot create {self.name}: there is no folder {self.path.parent}. Create it first.")
        existed = self.path.exists()
        if not self.is_blank():
            with self._connection("rw", write=False):  # taking the lock rolls back a creation that was killed
                if not self.is_blank():
                    return False
        try:
            with self._connection("rwc", write=True) as db:
                if not self.is_blank():  # another process was quicker
                    db.rollback()
                    return False
                db.execute(f"PRAGMA application_id = {APPLICATION}")
                db.execute(f"PRAGMA user_version = {VERSION}")
                for statement in SCHEMAS[VERSION]:
                    db.execute(statement)
                db.execute("INSERT INTO ids VALUES (0)")
                db.execute("INSERT INTO settings VALUES (?)", [settings])
                db.execute("INSERT INTO progress VALUES (?, ?)", [uuid.uuid4().hex, progress])
                db.executemany("INSERT INTO earlier VALUES (?, ?)", enumerate(earlier))
        except StorageError:
            if not existed and self.is_blank():
                with contextlib.suppress(OSError):
                    self.path.unlink()
            raise
        return True

    @contextlib.contextmanager
    def transaction(self, *, write: bool) -> Iterator[sqlite3.Connection]:
        """All of the block's changes are on disk when it ends, or none if it raises.

        The block sees the newest format. An older file takes that on with its first change, and not by being read.
        """
        if not self.path.exists():
            raise StorageError(f"There is no study at {self.name}. Check the path, or create it with its variables.")
        with self._connection("rw", write=write) as db:
            if self._checked_version(db) == VERSION:
                yield db
            elif write:
                yield self._migrated(db)
            else:
                with contextlib.closing(sqlite3.connect(":memory:", check_same_thread=False)) as copy:
                    db.backup(copy)
                    yield self._migrated(copy)

    @contextlib.contextmanager
    def reading(self) -> Iterator[None]:
        """If the block stumbles over what the tables hold, the file is damaged."""
        try:
            yield
        except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError, RecursionError) as error:
            if isinstance(error, BBOAError):
                raise InvalidValue(f"{self.name} cannot be opened. {error}") from error
            raise self.damaged() from error

    def damaged(self) -> InvalidValue:
        return InvalidValue(f"{self.name} is not a bboa study, or is damaged. Check the path, or restore a copy.")

    @contextlib.contextmanager
    def _connection(self, mode: str, *, write: bool) -> Iterator[sqlite3.Connection]:
        try:
            with contextlib.closing(_connect(self.path, mode, timeout=0.05)) as db:
                _begin(db, write)
                yield db
                db.commit()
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
        if version > VERSION:
            raise InvalidValue(
                f"{self.name} has format version {version}, and this bboa reads up to version {VERSION}. "
                "Upgrade bboa to open a newer format."
            )
        # A trigger, or a view in place of a table, would be code from the file.
        found = dict(db.execute("SELECT sql, lower(type) FROM sqlite_master"))
        if version < 1 or "trigger" in found.values() or not found.keys() >= set(SCHEMAS[version]):
            raise self.damaged()
        return version


class RunLock:
    """A lock beside the study, which the system frees when its process ends, however that happens.

    Unlike a heartbeat it needs no clock, and unlike a process id it holds across machines and restarts. It is taken
    through SQLite, so it works wherever the study does. Use it inside a writing transaction of the study.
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
        runs, prefix = set(), _lock_path(study, "").name
        for name in os.listdir(study.parent):
            if name.startswith(prefix) and re.fullmatch("[0-9a-f]{32}", run := name.removeprefix(prefix)):
                try:
                    with contextlib.closing(_connect(study.with_name(name), "ro", timeout=0)) as db:
                        db.execute("PRAGMA schema_version")
                except sqlite3.Error:
                    runs.add(run)
                else:
                    with contextlib.suppress(OSError):
                        study.with_name(name).unlink()
        return runs


def _lock_path(study: Path, run: str) -> Path:
    return study.with_name(f".{study.name}-run-{run}")


def _connect(path: Path, mode: str, timeout: float) -> sqlite3.Connection:
    uri = f"{path.as_uri()}?mode={mode}"
    return sqlite3.connect(uri, timeout=timeout, uri=True, isolation_level=None, check_same_thread=False)


def _begin(db: sqlite3.Connection, write: bool) -> None:
    """SQLite's own waiting is deaf to Ctrl-C and backs off until a busy process starves the rest, so it is short."""
    deadline = time.monotonic() + PATIENCE
    while True:
        try:
            db.execute("PRAGMA trusted_schema = OFF")
            db.execute("PRAGMA fullfsync = ON")
            db.execute("PRAGMA synchronous = EXTRA")  # a commit is the journal's removal, which must reach the disk too
            db.execute("BEGIN EXCLUSIVE" if write else "BEGIN")
            db.execute("PRAGMA schema_version")  # a reader takes its lock here
            return
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
            db.rollback()
