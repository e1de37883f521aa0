"""The store of a study on a PostgreSQL server. All studies of a database share one set of tables."""

from __future__ import annotations

import contextlib
import hashlib
import os
import re
import time
import uuid
from collections.abc import Iterator, Set
from typing import Any

from bboa.errors import require
from bboa.formats.address import Address
from bboa.storage.connection import Connection
from bboa.storage.store import Store
from bboa.storage.tables import VERSION, Contents, Tables

GRACE = 5.0  # seconds in which a run whose connection has broken can come back, before it counts as dead
MOST_LISTED = 10  # of the database's studies, in a message

_OF_STUDY = "study_id bigint NOT NULL REFERENCES bboa_studies ON DELETE CASCADE"
_IN_ORDER = "rowid bigint GENERATED ALWAYS AS IDENTITY, PRIMARY KEY (study_id, rowid)"
SCHEMA = f"""
    CREATE TABLE bboa_format (version integer NOT NULL);
    INSERT INTO bboa_format VALUES ({VERSION});
    CREATE TABLE bboa_studies (id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, name text NOT NULL UNIQUE);
    -- Each writer's latest transaction, by which it learns whether a commit that was cut off went through.
    CREATE TABLE bboa_receipts (writer text PRIMARY KEY, receipt text NOT NULL, written timestamptz NOT NULL);

    CREATE TABLE bboa_settings ({_OF_STUDY} PRIMARY KEY, settings text NOT NULL);
    CREATE TABLE bboa_progress (
        {_OF_STUDY}, revision bigint, stamp text NOT NULL, progress text NOT NULL, PRIMARY KEY (study_id, revision));
    CREATE TABLE bboa_evaluations (
        {_OF_STUDY}, position bigint, id bigint NOT NULL, told text NOT NULL, evaluation text NOT NULL,
        PRIMARY KEY (study_id, position), UNIQUE (id, study_id));
    CREATE TABLE bboa_requests (
        {_OF_STUDY}, id bigint, point text NOT NULL, source text NOT NULL, state text NOT NULL, run text,
        expires double precision, PRIMARY KEY (study_id, id));
    CREATE TABLE bboa_queue ({_OF_STUDY}, number bigint, entry text NOT NULL, PRIMARY KEY (study_id, number));
    CREATE TABLE bboa_ids ({_OF_STUDY} PRIMARY KEY, last bigint NOT NULL);
    CREATE TABLE bboa_withdrawn (
        {_OF_STUDY}, id bigint NOT NULL, told text NOT NULL, withdrawn text NOT NULL, action text NOT NULL,
        evaluation text NOT NULL, {_IN_ORDER});
    CREATE TABLE bboa_changes ({_OF_STUDY}, changed text NOT NULL, settings text NOT NULL, {_IN_ORDER});
    CREATE TABLE bboa_earlier ({_OF_STUDY}, position bigint, study text NOT NULL, PRIMARY KEY (study_id, position));
    CREATE TABLE bboa_remarks ({_OF_STUDY}, key text, value text NOT NULL, PRIMARY KEY (study_id, key));
"""
HAS_SCHEMA = "SELECT 1 FROM pg_class WHERE relname = 'bboa_format' AND pg_table_is_visible(oid)"
LOCK_SCHEMA = f"SELECT pg_advisory_xact_lock({int.from_bytes(b'bboa')}, 0)"
FORMAT = "SELECT version FROM bboa_format"
NAMES = "SELECT name FROM bboa_studies ORDER BY name"
ADD_STUDY = "INSERT INTO bboa_studies (name) VALUES (%s) ON CONFLICT DO NOTHING RETURNING id"
FIND_STUDY = f"SELECT id, ({FORMAT}) FROM bboa_studies WHERE name = %s"
# A writer locks the study's row, and each later statement sees all that the writers before it have committed.
BEGIN_WRITING, LOCK_STUDY = "BEGIN ISOLATION LEVEL READ COMMITTED", f"{FIND_STUDY} FOR NO KEY UPDATE"
BEGIN_READING = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY"
NOW = "SELECT extract(epoch FROM clock_timestamp())::double precision"
SIGN = """INSERT INTO bboa_receipts VALUES (%s, %s, now())
    ON CONFLICT (writer) DO UPDATE SET receipt = excluded.receipt, written = excluded.written"""
FIND_RECEIPT = "SELECT 1 FROM bboa_receipts WHERE writer = %s AND receipt = %s"
DROP_OLD_RECEIPTS = """DELETE FROM bboa_receipts WHERE writer IN (
    SELECT writer FROM bboa_receipts WHERE written < now() - interval '30 days' FOR UPDATE SKIP LOCKED)"""


class _CommitCutOff(Exception):
    """Its arguments are the writer and the transaction's receipt."""


class ServerStudy(Store):
    """A run is alive while its connection holds an advisory lock. No transaction stays open between calls."""

    is_remote = True
    location: Address

    def __init__(self, address: Address) -> None:
        self.location, self.name = address, str(address)
        self.stem = re.sub(r"[^\w.-]|^[.-]", "_", address.study)[:50]
        if self.stem != address.study:  # so that two names do not become one
            self.stem += "-" + hashlib.sha256(address.study.encode()).hexdigest()[:8]
        self._errors = require("psycopg", "postgres").errors
        self._connection = Connection(address)
        self._query = self._connection.query
        self._identity = uuid.uuid4().hex
        self._dead: set[str] = set()

    def exists(self) -> bool:
        return bool(self._query(HAS_SCHEMA) and self._query(FIND_STUDY, self.location.study))

    def absence(self) -> str:
        names = [name for (name,) in self._query(NAMES)] if self._query(HAS_SCHEMA) else []
        listed = ", ".join(map(repr, names[:MOST_LISTED])) + ", ..." * (len(names) > MOST_LISTED)
        return f"There is no study at {self.name}. That database has {listed or 'none'}. Check the name"

    def create(self, contents: Contents) -> bool:
        if self.exists():
            return False
        with self._transaction(write=True) as cursor:
            cursor.execute(LOCK_SCHEMA)
            if not cursor.execute(HAS_SCHEMA).fetchone():
                cursor.execute(SCHEMA)
            self._check_version(*cursor.execute(FORMAT).fetchone() or [None])
            added = cursor.execute(ADD_STUDY, [self.location.study]).fetchone()
            if added:
                _tables(cursor, *added).fill(contents)
                cursor.execute(DROP_OLD_RECEIPTS)
                self._commit(cursor)
        return bool(added)

    @contextlib.contextmanager
    def transaction(self, *, write: bool) -> Iterator[Tables]:
        with self._transaction(write=write) as cursor:
            tables = _tables(cursor, self._find(cursor, LOCK_STUDY if write else FIND_STUDY))
            yield tables
            if tables.changed:
                self._commit(cursor)

    def _find(self, cursor: Any, statement: str) -> int:
        try:
            found = cursor.execute(statement, [self.location.study]).fetchone()
        except self._errors.UndefinedTable:
            cursor.execute("ROLLBACK")
            found = None
        if found is None:
            raise self.missing()
        number, version = found
        self._check_version(version)
        return number

    @contextlib.contextmanager
    def _transaction(self, *, write: bool) -> Iterator[Any]:
        """A block that has written ends with `_commit`."""
        try:
            with self._connection.cursor(BEGIN_WRITING if write else BEGIN_READING) as cursor:
                yield cursor
                with contextlib.suppress(self._errors.OperationalError):
                    cursor.connection.commit()  # since a rollback would make psycopg prepare its statements again
        except _CommitCutOff as cut:
            if not (self._query(HAS_SCHEMA) and self._query(FIND_RECEIPT, *cut.args)):
                raise self._connection.lost() from None

    def _commit(self, cursor: Any) -> None:
        receipt = f"{self._identity} {os.getpid()}", uuid.uuid4().hex
        cursor.execute(SIGN, receipt)
        try:
            cursor.connection.commit()
        except self._errors.Error:
            if cursor.connection.closed:
                raise _CommitCutOff(*receipt) from None
            raise

    def now(self) -> float:
        return self._query(NOW)[0][0]

    def begin_run(self) -> str:
        run = uuid.uuid4().hex
        self._connection.lock(self._key(run))
        return run

    def end_run(self, run: str) -> None:
        self._connection.unlock(self._key(run))

    def dead(self, runs: Set[str]) -> set[str]:
        absent, connections, deadline = self._absent(runs), 0, 0.0
        while absent - self._dead:
            if connections != self._connection.count:  # the others have had no longer to come back than this one
                connections, deadline = self._connection.count, time.monotonic() + GRACE
            if time.monotonic() >= deadline:
                break
            holding = {run for *_, run, _ in self.select("requests", state="pending")}
            absent = self._absent(absent & holding)  # one that holds nothing has simply ended
            time.sleep(GRACE / 50 if absent else 0)
        self._dead = absent
        return absent

    def _absent(self, runs: Set[str]) -> set[str]:
        held = self._connection.locks_of_all() if runs else set()
        return {run for run in runs if self._key(run) not in held}

    def _key(self, run: str) -> int:
        """With the study's name in it, since a run is not alive in a copy."""
        return int.from_bytes(hashlib.sha256(f"{run} {self.location.study}".encode()).digest()[:8]) >> 1

    def _check_version(self, version: int | None) -> None:
        self.check_not_newer(version or 0)
        if version != VERSION:
            raise self.damaged()


def _tables(cursor: Any, study: int) -> Tables:
    return Tables(cursor, "%s", "bboa_", {"study_id": study})
