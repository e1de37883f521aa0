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
from bboa.formats.flat import cells_of
from bboa.sheets.columns import SheetColumns, by_column, column_labels, column_variables
from bboa.solver import Solver
from bboa.space import Space
from bboa.space.configuration import Configuration
from bboa.space.variables import Permutation
from bboa.storage.ledger import Ticket
from bboa.storage.study import Study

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
    history = study.state.history
    # Many studies have no use for an error or a cost, so a sheet asks for them once they have been told.
    latest = next((run for run in reversed(history.evaluations) if run.stderr is not None), None)
    errors = (
        [name for name in run_record(columns, [], None, latest) if name in (columns.stderr, *columns.errors)]
        if latest
        else []
    )
    cost = [columns.cost] * bool(history.told_costs)
    answers = dict.fromkeys([*columns.values, *columns.limited, *columns.constraints, *errors, *cost], BLANK)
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
    if evaluation.told_cost is None:
        record.pop(columns.cost, None)
    return NewSheet(list(record), [record])


def means_sheet(study: Study) -> NewSheet:
    """A row for each point that has a value: the answer, and then the others from the best on."""
    columns, result, records = SheetColumns(study), study.result(), []
    if not columns.averaged:
        raise InvalidValue(
            f"{term('means')} needs a study with {term('noisy')} or {term('cases', 'Cases')}. Here each point has one "
            "value, so leave it out."
        )
    means = {columns.own(f"mean_{column}"): name for column, name in columns.outputs.items()}
    chance, runs = [columns.own("chance")] * bool(result.limits), columns.own("runs")
    for own in (estimate for estimate in result.estimates if not math.isnan(estimate.value)):
        outputs, errors = {"value": own.value} | own.outputs, {"value": own.stderr} | own.errors
        numbers = {column: outputs.get(name, math.nan) for column, name in means.items()}
        numbers |= {column: errors.get(name, math.nan) for column, name in columns.errors.items()}
        numbers |= dict(zip(columns.constraints, own.constraints, strict=False)) | dict.fromkeys(chance, own.chance)
        status = "censored" if own.censored else "ok" if own.feasible else "infeasible"
        records.append(
            settings_record(result.space, by_column(result.space, own.x))
            | {column: BLANK if math.isnan(number) else number for column, number in numbers.items()}
            | {runs: own.runs - own.failures, columns.status: status}
        )
    names = [*columns.searched, *means, *columns.errors, *columns.constraints, *chance, runs, columns.status]
    return NewSheet(names, records)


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
    """A row of an export. `constraints` are the columns of the run's own."""
    record: Record = {columns.id: number, **_settings(evaluation.config), **dict.fromkeys(columns.values, BLANK)}
    for column, cell in cells_of(evaluation, columns.values, constraints).items():
        if column == ("own", "source"):
            record.setdefault(columns.reason, BLANK)
            record |= {columns.source: cell, columns.told: _time(told) if told else BLANK}
        elif column.kind != "variable":
            record[columns.of(column)] = cell
    return record


def _table(columns: SheetColumns, records: list[Record], *more: str) -> NewSheet:
    own = [*columns.outputs, *columns.constraints, columns.status, columns.reason, columns.source, columns.told, *more]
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
