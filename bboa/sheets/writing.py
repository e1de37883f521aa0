"""The sheets that `ask` and `export` write."""

from __future__ import annotations

import io
import json
import math
import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from bboa.errors import InvalidValue, require, term
from bboa.evidence.evaluation import Evaluation
from bboa.sheets.columns import SheetColumns, column_labels, column_variables
from bboa.solver import Solver
from bboa.space import Space
from bboa.space.configuration import Configuration
from bboa.space.variables import Permutation
from bboa.storage.ledger import Ticket
from bboa.storage.study import Study
from bboa.views.estimates import Estimates

Record = dict[str, Any]
BLANK = object()  # an empty cell, and null in JSON. None may be a choice


class Order(list[Any]):
    """The value of a permutation, which a sheet does not write as it writes other lists."""

    def __str__(self) -> str:
        return ", ".join(map(str, self))  # with the spaces, no order is taken for a number


class NewSheet(NamedTuple):
    """A record may lack columns, such as an inactive variable's. `headings` add the units, which JSON leaves out."""

    columns: list[str]
    records: list[Record]
    headings: list[str] | None = None


def blank_sheet(study: Study, requests: Iterable[Ticket]) -> NewSheet:
    columns = SheetColumns(study)
    answers = dict.fromkeys([*columns.values, *columns.constraints], BLANK)
    records = [{columns.id: request.id, **_settings(request.config), **answers} for request in requests]
    names = [columns.id, *columns.variables, *answers]
    return NewSheet(names, records, list(map(columns.with_unit, names)))


def history_sheet(study: Study) -> NewSheet:
    """Every evaluation in the order told, then the pending points. `tell` reads it back."""
    columns, ledger = SheetColumns(study), study.ledger
    evaluations = zip(ledger.told, study.state.history.evaluations, strict=True)
    records = [run_record(columns, columns.constraints, number, run, told) for (number, told), run in evaluations]
    for request in ledger.pending():
        state = {columns.status: "pending", columns.source: request.source, columns.told: BLANK}
        blank = dict.fromkeys(columns.values, BLANK)
        records.append({columns.id: request.id, **_settings(request.config), **blank, **state})
    # A cancelled id has no row, and a study that is filled from this one must not give it out again.
    if records and (last := ledger.last_id()) > max(record[columns.id] for record in records):
        records[0][columns.last_id] = last
    return _table(columns, records)


def lone_sheet(solver: Solver, number: int | None) -> NewSheet:
    """A solver's only evaluation, as a result for a study with the same settings."""
    columns, (evaluation,) = SheetColumns(solver), solver.state.history.evaluations
    record = run_record(columns, columns.constraints, number, evaluation)
    for name in [columns.source, columns.told, *[columns.id] * (number is None)]:
        del record[name]
    return NewSheet(list(record), [record])


def means_sheet(study: Study) -> NewSheet:
    """A row for each point that has a complete result: the answer, and then the others from the best on."""
    columns, estimates, records = SheetColumns(study), Estimates(study.result()), []
    if not (study.noisy or study.space.cases):
        raise InvalidValue(
            f"{term('means')} needs a study with {term('noisy')} or {term('cases', 'Cases')}. Here each point has one "
            "value, so leave it out."
        )
    means, runs = [columns.own(f"mean_{name}") for name in columns.values], columns.own("runs")
    errors = [columns.own(f"stderr_{name}") for name in columns.values]
    points = list(map(estimates.summary, estimates.rows.tolist())) if estimates.result.x is not None else []
    for point in sorted(points, key=lambda point: point.point != estimates.best.point):
        found = [estimates.error(point.point, k) for k in range(len(errors))]
        records.append(
            _settings(point.config)
            | dict(zip(means, point.vector, strict=True))
            | {name: BLANK if math.isnan(error) else error for name, error in zip(errors, found, strict=True)}
            | dict(zip(columns.constraints, point.constraints, strict=False))
            | {runs: estimates.count(point.point), columns.status: point.status}
        )
    return NewSheet([*columns.searched, *means, *errors, *columns.constraints, runs, columns.status], records)


def withdrawn_sheet(study: Study) -> NewSheet:
    """What edits have taken away, in their order, with the variables and constraints of that time."""
    columns, records = SheetColumns(study), []
    for old in study.ledger.withdrawn():
        constraints = columns.named(old.constraint_names) or columns.numbered(len(old.evaluation.constraints))
        edit = {columns.status: old.action, columns.own("withdrawn"): _time(old.withdrawn)}
        records.append(run_record(columns, constraints, old.id, old.evaluation, old.told) | edit)
    return _table(columns, records, columns.own("withdrawn"))


def run_record(
    columns: SheetColumns, constraints: list[str], number: int | None, evaluation: Evaluation, told: str = ""
) -> Record:
    return {
        columns.id: number,
        **_settings(evaluation.config),
        **dict(zip(columns.values, evaluation.vector, strict=True)),
        **dict(zip(constraints, evaluation.constraints, strict=False)),
        columns.status: evaluation.status,
        columns.reason: evaluation.reason or BLANK,
        columns.source: evaluation.source,
        columns.told: _time(told) if told else BLANK,
        **({} if evaluation.stopped_at is None else {columns.stopped_at: evaluation.stopped_at}),
        **{columns.of_note(name): note for name, note in {**evaluation.dormant, **evaluation.notes}.items()},
    }


def _table(columns: SheetColumns, records: list[Record], *more: str) -> NewSheet:
    own = [*columns.values, *columns.constraints, columns.status, columns.reason, columns.source, columns.told, *more]
    others = (name for record in records for name in record)
    return NewSheet(list(dict.fromkeys([columns.id, *columns.variables, *own, *others])), records)


def settings_record(space: Space, settings: Mapping[str, Any]) -> Record:
    """From settings by column."""
    orders = {name for name, variable in column_variables(space).items() if isinstance(variable, Permutation)}
    return {
        name: Order(value) if name in orders and isinstance(value, list | tuple) else value
        for name, value in settings.items()
    }


def _settings(config: Configuration) -> Record:
    """The active variables, by column."""
    active, named = config.active, zip(column_labels(config.space).items(), config.values, strict=True)
    return settings_record(config.space, {name: value for (name, label), value in named if label in active})


def _time(stored: str) -> str:
    return stored[:19] + "Z"


def text(table: NewSheet, form: str) -> str:
    """As "csv", "tsv" or "json"."""
    return _json(table) if form == "json" else _separated(table, "\t" if form == "tsv" else ",")


def content(table: NewSheet, form: str) -> bytes:
    """That of a file, which may also be "xlsx"."""
    if form == "xlsx":
        return _workbook(_rows(table))
    written = text(table, form)
    return written.encode("utf-8" if written.isascii() else "utf-8-sig", "backslashreplace")  # Excel needs the mark


def _rows(table: NewSheet) -> Iterable[list[Any]]:
    yield table.headings or table.columns
    for record in table.records:
        yield ["" if (value := record.get(name, BLANK)) is BLANK else value for name in table.columns]


def _separated(table: NewSheet, separator: str) -> str:
    return "".join(separator.join(map(_csv_cell, row)) + "\n" for row in _rows(table))


def _json(table: NewSheet) -> str:
    return "[" + ",".join(f"\n  {json.dumps(_strict(record))}" for record in table.records) + "\n]\n"


def _strict(value: Any) -> Any:
    """JSON has no NaN, which becomes null, and no infinity, which becomes text."""
    if isinstance(value, dict):
        return {str(key): _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_strict, value))
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return None if value is BLANK else value


def _csv_cell(value: Any) -> str:
    text = str(value)
    if not isinstance(value, int | float) and re.match(r"\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r\n']", text):
        text = "'" + text  # or a spreadsheet runs it as a formula
    # Semicolons and tabs separate cells in some locales, and what follows one could be a formula again.
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;\t\r\n]', text) else text


def _workbook(rows: Iterable[list[Any]]) -> bytes:
    openpyxl = require("openpyxl", "sheets")
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("bboa")
    sheet.freeze_panes = "A2"

    def cell(value: Any) -> Any:
        # A workbook keeps fifteen digits, so a longer whole number goes in as text.
        if (type(value) is float and math.isfinite(value)) or (type(value) is int and abs(value) < 10**15):
            return value
        if value == "":
            return None
        text = openpyxl.cell.WriteOnlyCell(sheet, re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f]", " ", str(value)))
        text.data_type = "s"
        return text

    for row in rows:
        sheet.append(list(map(cell, row)))
    book.save(content := io.BytesIO())
    return content.getvalue()
