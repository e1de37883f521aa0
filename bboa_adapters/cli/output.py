"""Writes a sheet to a new file, or to standard output."""

from __future__ import annotations

import os
import sys
from pathlib import Path

from bboa.errors import InvalidValue, require
from bboa.sheets import writing

# A file with one of these endings would be CSV in name only. Any unknown one, such as .txt or .dat, may hold CSV.
OTHER_FORMATS = (
    "xls xlsm xlsb ods numbers parquet feather arrow h5 hdf5 mat npy npz pkl pickle db sqlite jsonl ndjson "
    "yaml yml toml xml html htm md tex pdf docx png zip gz bz2 xz"
)


def output_format(path: str | None, as_json: bool) -> str:
    """Refuse, before anything is asked for, a file that could not be written or that may hold results."""
    ending = "" if path is None else Path(path).suffix.lower().removeprefix(".")
    if ending in OTHER_FORMATS.split() or (as_json and ending in ("csv", "tsv", "xlsx")):
        wanted = ".json, or leave out --json" if as_json else ".csv, .tsv, .xlsx or .json"
        raise InvalidValue(f"{path} would not be the .{ending} file that it seems. End the name with {wanted}.")
    if path is not None:
        if os.path.lexists(path):
            raise InvalidValue(f"{path} exists, and may hold results. Choose another name, or delete it first.")
        if not Path(path).parent.is_dir():
            raise InvalidValue(f"Cannot write {path}: there is no folder {Path(path).parent}. Create it first.")
    if ending == "xlsx":
        require("openpyxl", "sheets")
    return "json" if as_json else ending if ending in ("json", "tsv", "xlsx") else "csv"


def write(table: writing.NewSheet, path: str | None, form: str) -> None:
    if path is None:
        if hasattr(sys.stdout, "reconfigure"):
            sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
        print(writing.text(table, form), end="", flush=True)
        return
    content = writing.content(table, form)
    with open(path, "xb") as file:
        file.write(content)
