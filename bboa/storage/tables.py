"""A study's tables, as every store has them, and the only statements that read and write their rows."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, Protocol

VERSION = 4  # of the format, in a file and on a server alike

# The text columns that are not times or words hold JSON, as bboa.formats.plain writes it.
COLUMNS = {
    "settings": ("settings",),
    # A row for each write since the progress was last stored whole; see `journal`.
    "progress": ("revision", "stamp", "progress"),
    "evaluations": ("position", "id", "told", "evaluation"),
    # The ids that have no answer. A state is "pending", "cancelled" or "interrupted". A lease expires at a Unix time.
    "requests": ("id", "point", "source", "state", "run", "expires"),
    # The enqueued points, in their order.
    "queue": ("number", "entry"),
    "ids": ("last",),
    # Evaluations as they were before an edit. An action is "replaced", "forgotten" or "given up".
    "withdrawn": ("id", "told", "withdrawn", "action", "evaluation"),
    # The settings as they were before each change.
    "changes": ("changed", "settings"),
    # The copies of earlier studies, in the order given.
    "earlier": ("position", "study"),
    "remarks": ("key", "value"),
}
# Rows are read in the order of their first column; in these tables, in the order in which they were added.
LOGS = ("withdrawn", "changes")

Row = tuple[Any, ...]
Contents = Mapping[str, Iterable[Row]]
"""Rows by table."""


class Cursor(Protocol):
    def execute(self, statement: Any, values: Any, /) -> Any: ...

    def executemany(self, statement: Any, rows: Any, /) -> Any: ...


class Tables:
    """The rows of one study, inside one transaction. Only the names in `COLUMNS` are written into a statement.

    A condition is a column's value, or a tuple of the values that it may have. `since` is the least first column.

    Args:
        mark: The driver's placeholder.
        prefix, scope: Where studies share tables: how their names begin, and the values that mark this study's rows.

    Attributes:
        changed: Whether anything was written.
    """

    def __init__(self, cursor: Cursor, mark: str, prefix: str = "", scope: Mapping[str, Any] | None = None) -> None:
        self._cursor, self._mark, self._prefix, self._scope = cursor, mark, prefix, scope or {}
        self.changed = False

    def select(self, table: str, since: int | None = None, **conditions: Any) -> list[Row]:
        where, values = self._where(table, since, conditions)
        columns, order = ", ".join(COLUMNS[table]), "rowid" if table in LOGS else COLUMNS[table][0]
        statement = f"SELECT {columns} FROM {self._prefix}{table}{where} ORDER BY {order}"
        return self._cursor.execute(statement, values).fetchall()

    def insert(self, table: str, *rows: Row) -> None:
        columns = [*self._scope, *COLUMNS[table]]
        statement = f"INSERT INTO {self._prefix}{table} ({', '.join(columns)}) VALUES ({self._marks(len(columns))})"
        self._write(statement, [[*self._scope.values(), *row] for row in rows])

    def update(self, table: str, new: Mapping[str, Any], **conditions: Any) -> None:
        where, values = self._where(table, None, conditions)
        assignments = ", ".join(f"{column} = {self._mark}" for column in new)
        self._write(f"UPDATE {self._prefix}{table} SET {assignments}{where}", [[*new.values(), *values]])

    def delete(self, table: str, since: int | None = None, **conditions: Any) -> None:
        where, values = self._where(table, since, conditions)
        self._write(f"DELETE FROM {self._prefix}{table}{where}", [values])

    def contents(self) -> Contents:
        return {table: self.select(table) for table in COLUMNS}

    def fill(self, contents: Contents) -> None:
        for table, rows in contents.items():
            self.insert(table, *rows)

    def _write(self, statement: str, rows: list[list[Any]]) -> None:
        self.changed |= bool(rows)
        if len(rows) == 1:
            self._cursor.execute(statement, rows[0])
        elif rows:
            self._cursor.executemany(statement, rows)

    def _where(self, table: str, since: int | None, conditions: Mapping[str, Any]) -> tuple[str, list[Any]]:
        tests: list[str] = []
        values: list[Any] = []
        for column, wanted in {**self._scope, **conditions}.items():
            choices = wanted if isinstance(wanted, tuple) else (wanted,)
            tests.append(f"{column} IN ({self._marks(len(choices))})")
            values += choices
        if since is not None:
            tests.append(f"{COLUMNS[table][0]} >= {self._mark}")
            values.append(since)
        return " WHERE " + " AND ".join(tests) if tests else "", values

    def _marks(self, count: int) -> str:
        return ", ".join([self._mark] * count)
