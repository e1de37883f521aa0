"""The tables of a study in each format, and the way from each to the next."""

from __future__ import annotations

import functools
import json
import sqlite3

from bboa.formats import plain, upgrade
from bboa.space import Space

VERSION = 3

# The text columns that are not times or words hold JSON, as bboa.formats.plain writes it.
FIRST = (
    "CREATE TABLE settings (settings TEXT NOT NULL)",
    # The stamp is new after every write, so a process can tell whether it must catch up.
    "CREATE TABLE progress (stamp TEXT NOT NULL, progress TEXT NOT NULL)",
    "CREATE TABLE evaluations (position INTEGER PRIMARY KEY, id INTEGER NOT NULL UNIQUE, told TEXT NOT NULL, "
    "evaluation TEXT NOT NULL)",
    # The ids that have no answer. A state is "pending", "cancelled" or "interrupted".
    "CREATE TABLE requests (id INTEGER PRIMARY KEY, point TEXT NOT NULL, source TEXT NOT NULL, state TEXT NOT NULL, "
    "run TEXT)",
    "CREATE INDEX requests_by_point ON requests (point)",
)
EDITS = (
    "CREATE TABLE ids (last INTEGER NOT NULL)",
    # Evaluations as they were before an edit. An action is "replaced", "forgotten" or "given up".
    "CREATE TABLE withdrawn (id INTEGER NOT NULL, told TEXT NOT NULL, withdrawn TEXT NOT NULL, action TEXT NOT NULL, "
    "evaluation TEXT NOT NULL)",
    # The settings as they were before each change.
    "CREATE TABLE changes (changed TEXT NOT NULL, settings TEXT NOT NULL)",
)
KNOWLEDGE = (
    # The copies of earlier studies, in the order given.
    "CREATE TABLE earlier (position INTEGER PRIMARY KEY, study TEXT NOT NULL)",
    "CREATE TABLE remarks (key TEXT NOT NULL UNIQUE, value TEXT NOT NULL)",
)
SCHEMAS = {1: FIRST, 2: FIRST + EDITS, 3: FIRST + EDITS + KNOWLEDGE}


def migrate(db: sqlite3.Connection) -> None:
    """Inside the caller's transaction, so that a kill leaves one format or the other. Ids and times stay."""
    if db.execute("PRAGMA user_version").fetchone() == (1,):
        _from_first(db)
    for statement in KNOWLEDGE:
        db.execute(statement)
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
