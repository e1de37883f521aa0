"""The connection to a PostgreSQL server. It is made again when it breaks, and takes its locks again."""

from __future__ import annotations

import contextlib
import contextvars
import itertools
import math
import os
import re
import sys
import threading
import time
import weakref
from collections.abc import Callable, Iterator
from typing import Any

from bboa.errors import InvalidValue, require
from bboa.formats.address import Address
from bboa.storage.store import PATIENCE, ConnectionLost, ServerAway, StorageError, repeating

RECONNECT_VARIABLE, RECONNECT_SECONDS = "BBOA_RECONNECT_SECONDS", 300.0
PAUSE = 0.25  # seconds between attempts to connect
PULSE = 1.0  # seconds between looks at a connection that holds locks

# Where the URL has no other value. A machine that vanishes is noticed here in half a minute, and there in a whole one.
CLIENT_OPTIONS = {
    "connect_timeout": 5,
    "keepalives_idle": 10,
    "keepalives_interval": 5,
    "keepalives_count": 4,
    "tcp_user_timeout": 30_000,
    "fallback_application_name": "bboa",
}
SETTINGS = f"""
    SET tcp_keepalives_idle = 30; SET tcp_keepalives_interval = 10; SET tcp_keepalives_count = 3;
    SET tcp_user_timeout = '60s';
    SET lock_timeout = '{PATIENCE:.0f}s'; SET idle_in_transaction_session_timeout = '{PATIENCE / 2:.0f}s';
    SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'
"""
OWN_PROCESS = "SELECT pid, backend_start FROM pg_stat_activity WHERE pid = pg_backend_pid()"
END_PROCESS = "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE pid = %s AND backend_start = %s"
LOCK, UNLOCK = "SELECT pg_advisory_lock_shared(%s)", "SELECT pg_advisory_unlock_shared(%s)"
HELD_LOCKS = "SELECT classid::bigint << 32 | objid::bigint FROM pg_locks WHERE locktype = 'advisory' AND objsubid = 1"

# libpq gives no code for a failure to connect, only words.
PREAMBLES = re.compile("^(connection (is bad|failed): )?(connection to server .*? failed: )?(FATAL: +)?")
PASSING = re.compile("system is (starting|shutting|in recovery|not yet)|too many (clients|conn)|connection slots")
REMEDIES = {
    "password": "Check the user, and give the password in ~/.pgpass, PGPASSWORD or the URL",
    'database ".*" does not exist': "Check the database's name, or create it with createdb",
    "role |pg_hba|permission denied|authentication": "Check the user, or ask the server's administrator for access",
}
# By SQLSTATE.
REFUSALS = {
    "42501|3F000": "Ask the server's administrator for the right, or use a database of your own",
    "25006": "Connect to the primary server, as a user who may write",
    "42P01|42703|23505": "Its tables are damaged, so restore a copy",
    "53100": "Free some disk space on the server",
    "55P03": "End the program that holds it",
    "": "See the server's log",
}

on_outage: contextvars.ContextVar[Callable[[], None]] = contextvars.ContextVar("on_outage", default=lambda: None)
"""What this thread does before it waits for a server."""


class Connection:
    """One for each `Study` object, made on first use. Its threads take turns.

    Attributes:
        count: How many times it has been made.
    """

    def __init__(self, address: Address) -> None:
        self._psycopg, self._address = require("psycopg", "postgres"), address
        self._options, self._patience = self._read_options(), _read_patience()
        self.count = 0
        self._begin_in_process()
        _CONNECTIONS.add(self)

    def _begin_in_process(self) -> None:
        self._mutex = threading.RLock()
        self._db: Any = None
        self._in_use = False
        self._process: tuple[Any, ...] | None = None  # the server's, for the latest connection
        self._locks: set[int] = set()
        self._keeper: threading.Event | None = None  # set to end its thread
        self._deadline = math.inf  # of the present outage, so that calls do not each wait in full

    @contextlib.contextmanager
    def cursor(self, begin: str | None = None) -> Iterator[Any]:
        """Each statement is committed, unless `begin` starts a transaction. A block inside another is part of that.

        A break before the block is mended. One inside it is a `ConnectionLost`.
        """
        with self._mutex:
            if self._in_use:
                yield self._db.cursor()
                return
            repeating(lambda: self._prepare(begin))
            with self._using() as cursor:
                yield cursor

    def query(self, statement: str, *values: Any) -> list[tuple[Any, ...]]:
        """The rows of a statement that is safe to repeat."""

        def attempt() -> list[tuple[Any, ...]]:
            with self.cursor() as cursor:
                return cursor.execute(statement, values).fetchall()

        return repeating(attempt)

    def _prepare(self, begin: str | None) -> None:
        if self._db is None:
            self._wait_for_server()
        if begin:
            with self._using(leave_open=True) as cursor:
                cursor.execute(begin)

    @contextlib.contextmanager
    def _using(self, *, leave_open: bool = False) -> Iterator[Any]:
        db, self._in_use = self._db, True
        try:
            yield db.cursor()
        except BaseException as error:
            leave_open = False
            if isinstance(error, self._psycopg.Error):
                raise self._translated(error, is_break=db.closed) from None
            raise
        finally:
            self._in_use = False
            if not leave_open:
                self._tidy()

    def lost(self) -> ConnectionLost:
        return ConnectionLost(f"The connection to {self._address} broke, and the study is unchanged. Try again.")

    def _translated(self, error: Any, *, is_break: bool) -> StorageError:
        if is_break:
            return self.lost()
        remedy = next(remedy for codes, remedy in REFUSALS.items() if re.match(codes, error.sqlstate or ""))
        return StorageError(f"Cannot use the study {self._address}: {_reason(error)}. It is unchanged. {remedy}.")

    def lock(self, key: int) -> None:
        """Hold a shared advisory lock. If the connection breaks, a thread of its own takes the lock again."""
        with self._mutex:
            self.query(LOCK, key)
            self._locks.add(key)
            if self._keeper is None:
                self._keeper = threading.Event()
                threading.Thread(target=self._keep, args=[self._keeper], name="bboa connection", daemon=True).start()

    def unlock(self, key: int) -> None:
        with self._mutex:
            self._locks.discard(key)
            if self._keeper is not None and not self._locks:
                self._keeper.set()
                self._keeper = None
            self._try(UNLOCK, [key])

    def locks_of_all(self) -> set[int]:
        return {key for (key,) in self.query(HELD_LOCKS)}

    def _keep(self, ended: threading.Event) -> None:
        while not ended.wait(PULSE):
            with self._mutex:
                self._try("SELECT 1")
                if self._db is None and not ended.is_set():
                    with contextlib.suppress(self._psycopg.Error):
                        self._connect()

    def _try(self, statement: str, values: Any = None) -> None:
        """A statement that is of no use on a new connection."""
        if self._db is not None:
            with contextlib.suppress(StorageError), self.cursor() as cursor:
                cursor.execute(statement, values)

    def _tidy(self) -> None:
        """Leave no transaction open. Closing ends one that cannot be rolled back."""
        db, idle = self._db, self._psycopg.pq.TransactionStatus.IDLE
        try:
            with contextlib.suppress(self._psycopg.Error):
                if db.pgconn.transaction_status != idle:
                    db.rollback()
        finally:
            if db.pgconn.transaction_status != idle:
                self._db = None
                self._close()

    def _wait_for_server(self) -> None:
        self._deadline = min(self._deadline, time.monotonic() + self._patience)
        for attempt in itertools.count():
            try:
                return self._connect()
            except self._psycopg.Error as error:
                reason = _reason(error)
            if not (self.count or PASSING.search(reason)):
                self._refuse_first_contact(reason)
            if time.monotonic() >= self._deadline:
                raise ServerAway(
                    f"The server of {self._address} has been out of reach for {self._patience:g} seconds: {reason}. "
                    f"Try again when it is back; {RECONNECT_VARIABLE} says how long to wait."
                )
            if not attempt:
                say(f"Waiting up to {self._patience:g} seconds for the server of {self._address}: {reason}.")
                on_outage.get()()
            try:
                time.sleep(PAUSE)
            except KeyboardInterrupt:
                self._deadline = 0  # winding up must not wait again
                raise

    def _refuse_first_contact(self, reason: str) -> None:
        """A server that has never answered is probably a mistake. It is waited for only if the user has said so."""
        remedy = next((remedy for words, remedy in REMEDIES.items() if re.search(words, reason)), None)
        if remedy or RECONNECT_VARIABLE not in os.environ:
            remedy = remedy or "Check the host and the port, and that the server is running"
            raise StorageError(f"Cannot connect to {self._address}: {reason}. {remedy}.")

    def _connect(self) -> None:
        db = self._psycopg.connect(self._address.database, autocommit=True, **self._options)
        try:
            db.execute(SETTINGS)
            for key in self._locks:
                db.execute(LOCK, [key])
            # The server may not have noticed the break. Until its old process ends, that can hold a lock, or commit.
            while self._process and db.execute(END_PROCESS, self._process).fetchone():
                time.sleep(0.01)
            self._process = db.execute(OWN_PROCESS).fetchone()
        except BaseException:
            db.close()
            raise
        self._db, self._close = db, weakref.finalize(self, db.close)
        self._deadline = math.inf
        self.count += 1

    def _read_options(self) -> dict[str, Any]:
        try:
            given = set(self._psycopg.conninfo.conninfo_to_dict(self._address.database))
        except self._psycopg.Error as error:
            raise InvalidValue(f"libpq cannot read {self._address}: {_reason(error)}. Check the URL.") from None
        if "PGCONNECT_TIMEOUT" in os.environ:
            given.add("connect_timeout")
        defaults = {name: value for name, value in CLIENT_OPTIONS.items() if name not in given}
        return defaults | self._address.secrets | {"client_encoding": "UTF8"}

    def leave_to_parent(self) -> None:
        """After a fork. A child that kept the socket open would make a dead parent's runs look alive."""
        if self._db is not None:
            self._close.detach()
            _INHERITED.append(self._db)
            with contextlib.suppress(self._psycopg.Error), open(os.devnull) as nothing:
                os.dup2(nothing.fileno(), self._db.fileno(), inheritable=False)
        self._begin_in_process()


_CONNECTIONS: weakref.WeakSet[Connection] = weakref.WeakSet()
_INHERITED: list[Any] = []  # never closed, since another thread may have been using one at the fork


def _after_fork() -> None:
    for connection in _CONNECTIONS:
        connection.leave_to_parent()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def say(text: str) -> None:
    """To a job's log. A warning could be filtered out, or turned into an error."""
    with contextlib.suppress(OSError):
        print(f"bboa: {text}", file=sys.stderr, flush=True)


def _reason(error: Exception) -> str:
    """libpq's first line, without its preambles."""
    line = str(error).strip().partition("\n")[0]
    return PREAMBLES.sub("", line).rstrip(".")


def _read_patience() -> float:
    text = os.environ.get(RECONNECT_VARIABLE, RECONNECT_SECONDS)
    with contextlib.suppress(ValueError):
        if float(text) >= 0:
            return float(text)
    raise InvalidValue(f"{RECONNECT_VARIABLE} must be a number of seconds, such as 600, not {text!r:.200}.")
