"""A study's records as the texts of a table's row, and a form's fields as a sheet."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

from bboa.errors import InvalidValue
from bboa.formats.markup import shown
from bboa.sheets import cells
from bboa.sheets.writing import BLANK, Record
from bboa.space.variables import Listed, Variable
from bboa_adapters.app.context import Upload
from bboa_adapters.app.studies import Snapshot

MOST_CELLS = 20_000
# By the status in an export: our words for it, and the colour of its badge.
STATUSES = {
    "failed": ("Failed", "bad"),
    "infeasible": ("Breaks a rule", "warn"),
    "outside": ("Outside the ranges", "warn"),
    "incomplete": ("A reading is missing", "warn"),
    "timeout": ("Timed out", "warn"),
    "censored": ("Cut short", ""),
    "stopped": ("Cut short", ""),
    "replaced": ("Replaced", ""),
    "forgotten": ("Withdrawn", ""),
    "given up": ("Withdrawn", ""),
}


class Row(NamedTuple):
    id: int
    settings: list[str]
    readings: list[str]
    status: str
    tone: str
    note: str
    told: str


def text(value: Any, digits: int = 10) -> str:
    return "" if value is BLANK else shown(value, digits)


def row(study: Snapshot, record: Record) -> Row:
    """`record` is as the study's sheets and exports have it."""
    columns = study.columns
    status, tone = STATUSES.get(record.get(columns.status, ""), ("", ""))
    if record.get(columns.status) == "infeasible" and _misses_a_limit(study, record):
        status = "Misses a limit"
    others = [name for name in record if name not in columns.known and name != columns.own("withdrawn")]
    notes = [f"{columns.note_in(name)}: {text(record[name])}" for name in others]
    return Row(
        record[columns.id],
        [text(record.get(name), 6 if variable.continuous else 10) for name, variable in study.variables.items()],
        [text(record.get(name)) for name in study.measured],
        status,
        tone,
        " · ".join(filter(None, [text(record.get(columns.reason)), *notes])),
        text(record.get(columns.told)),
    )


def _misses_a_limit(study: Snapshot, record: Record) -> bool:
    numbers = {study.columns.outputs.get(name, name): cell for name, cell in record.items() if isinstance(cell, float)}
    excesses = [limit.excess(numbers[limit.name]) for limit in study.limits if limit.name in numbers]
    return any(excess > 0 for excess in [*excesses, *(numbers.get(name, 0) for name in study.columns.constraints)])


def recipe(study: Snapshot, by_label: Mapping[str, Any]) -> dict[str, str]:
    """Each setting with its unit, by column."""
    names, amounts = dict(zip(study.shape.space.labels, study.variables, strict=True)), study.amounts
    return {
        names[label]: amounts.with_unit(label, shown(value, 6) or str(value))
        for label, value in by_label.items()
        if value is not None or names[label] in study.searched
    }


def choices(variable: Variable, chosen: str | None = None) -> dict[str, str] | None:
    """The options of a menu for a variable, or None if it is typed. A `chosen` text stays one, even if it is blank."""
    if not isinstance(variable, Listed):
        return None
    texts = [text(level) for level in variable.levels]
    return {own: own for own in ([] if chosen is None or chosen in texts else [chosen]) + texts}


def combinations(study: Snapshot) -> list[dict[str, Any]]:
    """For each list of candidates that is short enough for a page: its variables' fields, and its rows."""
    found = []
    for own in study.lists:
        if own.points.size <= MOST_CELLS:
            rows = [
                [text(v.value(code)) for v, code in zip(own.variables, row, strict=True)] for row in own.points.tolist()
            ]
            found.append({"fields": [f":{name}" for name in own.names or study.variables], "rows": rows})
    return found


def setting(typed: str, variable: Variable) -> Any:
    """The value that a field stands for."""
    if not typed and not cells.has_blank(variable):
        raise InvalidValue("Give a value.")
    return cells.setting(typed, variable, None if "," in typed else ".")


def as_sheet(study: Snapshot, typed: list[tuple[dict[str, Any], bool, str]]) -> Upload:
    """Typed results take the way of any other sheet. Each has its cells by column, whether it failed, and a note."""
    columns = study.columns
    records = [own | {columns.status: "failed" * failed, columns.reason: note} for own, failed, note in typed]
    return Upload("", json.dumps(records).encode())
