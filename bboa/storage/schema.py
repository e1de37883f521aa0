"""The tables of a study's file in each format, and the way from each to the next. `tables` says what they hold."""

from __future__ import annotations

import functools
import json
import sqlite3

from bboa.formats import plain, upgrade
from bboa.space import Space
from bboa.storage.tables import VERSION

RESULTS = (
    "CREATE TABLE settings (settings TEXT NOT NULL)",
    "CREATE TABLE evaluations (position INTEGER PRIMARY KEY, id INTEGER NOT NULL UNIQUE, told TEXT NOT NULL, "
    "evaluation TEXT NOT NULL)",
)
BY_POINT = "CREATE INDEX requests_by_point ON requests (point)"
FIRST_PROGRESS = (
    "CREATE TABLE progress (stamp TEXT NOT NULL, progress TEXT NOT NULL)",
    "CREATE TABLE requests (id INTEGER PRIMARY KEY, point TEXT NOT NULL, source TEXT NOT NULL, state TEXT NOT NULL, "
    "run TEXT)",
    BY_POINT,
)
PROGRESS = (
    "CREATE TABLE progress (revision INTEGER PRIMARY KEY, stamp TEXT NOT NULL, progress TEXT NOT NULL)",
    "CREATE TABLE requests (id INTEGER PRIMARY KEY, point TEXT NOT NULL, source TEXT NOT NULL, state TEXT NOT NULL, "
    "run TEXT, expires REAL)",
    BY_POINT,
    "CREATE TABLE queue (number INTEGER PRIMARY KEY, entry TEXT NOT NULL)",
)
EDITS = (
    "CREATE TABLE ids (last INTEGER NOT NULL)",
    "CREATE TABLE withdrawn (id INTEGER NOT NULL, told TEXT NOT NULL, withdrawn TEXT NOT NULL, action TEXT NOT NULL, "
    "evaluation TEXT NOT NULL)",
    "CREATE TABLE changes (changed TEXT NOT NULL, settings TEXT NOT NULL)",
)
KNOWLEDGE = (
    "CREATE TABLE earlier (position INTEGER PRIMARY KEY, study TEXT NOT NULL)",
    "CREATE TABLE remarks (key TEXT NOT NULL UNIQUE, value TEXT NOT NULL)",
)
SCHEMAS = {
    1: RESULTS + FIRST_PROGRESS,
    2: RESULTS + FIRST_PROGRESS + EDITS,
    3: RESULTS + FIRST_PROGRESS + EDITS + KNOWLEDGE,
    4: RESULTS + PROGRESS + EDITS + KNOWLEDGE,
}


def migrate(db: sqlite3.Connection) -> None:
    """Inside the caller's transaction, so that a kill leaves one format or the other. Ids and times stay."""
    (version,) = db.execute("PRAGMA user_version").fetchone()
    for step in (_from_first, _from_second, _from_third)[version - 1 :]:
        step(db)
    db.execute(f"PRAGMA user_version = {VERSION}")


def _from_first(db: sqlite3.Connection) -> None:
    ((stored,),) = db.execute("SELECT settings FROM settings").fetchall()
    settings = upgrade.settings(json.loads(stored))
    db.execute("UPDATE settings SET settings = ?", [plain.as_json(settings)])
    arguments = plain.read_settings(settings, ())
    space, x0 = Space(arguments["space"]), arguments["x0"]
    for table, column, convert in (
        ("evaluations", "evaluation", functools.partial(upgrade.evaluation, space)),
        ("requests", "point", functools.partial(upgrade.point, space, x0)),
        ("progress", "progress", functools.partial(upgrade.progress, space, x0)),
    ):
        rows = db.execute(f"SELECT {column}, rowid FROM {table}").fetchall()
        changed = [(plain.as_json(convert(json.loads(text))), row) for text, row in rows]
        db.executemany(f"UPDATE {table} SET {column} = ? WHERE rowid = ?", changed)
    for statement in EDITS:
        db.execute(statement)
    db.execute(
        "INSERT INTO ids SELECT ifnull(max(id), 0) FROM (SELECT id FROM requests UNION SELECT id FROM evaluations)"
    )


def _from_second(db: sqlite3.Connection) -> None:
    for statement in KNOWLEDGE:
        db.execute(statement)


def _from_third(db: sqlite3.Connection) -> None:
    progress = db.execute("SELECT * FROM progress").fetchall()
    requests = db.execute("SELECT * FROM requests").fetchall()
    for statement in ("DROP TABLE progress", "DROP TABLE requests", *PROGRESS):
        db.execute(statement)
    db.executemany("INSERT INTO progress VALUES (1, ?, ?)", progress)
    db.executemany("INSERT INTO requests VALUES (?, ?, ?, ?, ?, NULL)", requests)
