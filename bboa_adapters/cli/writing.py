"""The sheets that `ask` and `export` write."""

from __future__ import annotations

import io
import math
import os
import re
import sys
from pathlib import Path
from typing import Any

from bboa.errors import InvalidValue, require
from bboa.space.variables import Permutation
from bboa.storage.ledger import Request
from bboa.storage.study import Study
from bboa_adapters.cli.columns import Columns, by_label, labels

Table = list[list[Any]]


def blank_sheet(study: Study, requests: list[Request]) -> Table:
    columns = Columns(study)
    answers = [columns.value, *columns.constraints]
    rows = [[request.id, *_cells(study, request.x), *[""] * len(answers)] for request in requests]
    return [[columns.id, *columns.variables, *answers], *rows]


def history_sheet(study: Study) -> Table:
    """Every evaluation in the order told, then the pending points. `tell` reads it back."""
    columns = Columns(study)
    notes = map(columns.own, ("status", "reason", "source", "told"))
    table: Table = [[columns.id, *columns.variables, columns.value, *columns.constraints, *notes]]
    for (number, told), e in zip(study.ledger.told, study.state.history.evaluations, strict=True):
        measured = [*e.constraints, *[""] * (len(columns.constraints) - len(e.constraints))]
        status = "failed" if e.failed else "ok" if e.feasible else "infeasible"
        table.append(
            [number, *_cells(study, e.x), e.value, *measured, status, e.reason or "", e.source, told[:19] + "Z"]
        )
    for request in study.ledger.pending():
        blanks = [""] * (1 + len(columns.constraints))
        table.append([request.id, *_cells(study, request.x), *blanks, "pending", "", request.source, ""])
    return table


def check_output(path: str | None) -> None:
    """Refuse, before anything is asked for, a file that could not be written or that may hold results."""
    if path is not None:
        if os.path.lexists(path):
            raise InvalidValue(f"{path} exists, and may hold results. Choose another name, or delete it first.")
        if not Path(path).parent.is_dir():
            raise InvalidValue(f"Cannot write {path}: there is no folder {Path(path).parent}. Create it first.")
        if _is_workbook(path):
            require("openpyxl", "sheets")


def write(table: Table, path: str | None) -> None:
    """To a new file, or as UTF-8 to standard output."""
    if path is not None and _is_workbook(path):
        content = _workbook(table)
    else:
        text = "".join(",".join(map(_csv_cell, row)) + "\n" for row in table)
        if path is None:
            if hasattr(sys.stdout, "reconfigure"):
                sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
            print(text, end="", flush=True)
            return
        content = text.encode("utf-8" if text.isascii() else "utf-8-sig", "backslashreplace")  # Excel needs the mark
    with open(path, "xb") as file:
        file.write(content)


def _cells(study: Study, x: Any) -> list[Any]:
    """An inactive variable's is empty. With a space after each comma, no order is taken for a number."""
    values, pairs = by_label(study.space, x), zip(labels(study.space), study.space.variables, strict=True)
    return [
        ", ".join(map(str, values.get(name, ()))) if isinstance(variable, Permutation) else values.get(name, "")
        for name, variable in pairs
    ]


def _is_workbook(path: str) -> bool:
    return path.lower().endswith(".xlsx")


def _csv_cell(value: Any) -> str:
    text = str(value)
    if isinstance(value, str) and re.match(r"\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r\n']", text):
        text = "'" + text  # or a spreadsheet runs it as a formula
    # Semicolons and tabs separate cells in some locales, and what follows one could be a formula again.
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;\t\r\n]', text) else text


def _workbook(table: Table) -> bytes:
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

    for row in table:
        sheet.append(list(map(cell, row)))
    book.save(content := io.BytesIO())
    return content.getvalue()
