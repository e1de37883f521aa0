"""Brings the tables of a study from format 1 to format 2."""

from __future__ import annotations

import json
import sqlite3

from bboa.formats import plain, upgrade


def migrate(db: sqlite3.Connection) -> None:
    """Inside the caller's transaction, so that a kill leaves one format or the other. Ids and times stay."""
    ((stored,),) = db.execute("SELECT settings FROM settings").fetchall()
    settings = upgrade.settings(json.loads(stored))
    db.execute("UPDATE settings SET settings = ?", [plain.as_json(settings)])
    space = plain.read_space(settings)
    for table, column, convert in (
        ("evaluations", "evaluation", upgrade.evaluation),
        ("requests", "point", upgrade.point),
        ("progress", "progress", upgrade.progress),
    ):
        rows = db.execute(f"SELECT {column}, rowid FROM {table}").fetchall()
        changed = [(plain.as_json(convert(space, json.loads(text))), row) for text, row in rows]
        db.executemany(f"UPDATE {table} SET {column} = ? WHERE rowid = ?", changed)
    db.execute("PRAGMA user_version = 2")
