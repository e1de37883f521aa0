"""Reads tables of measurements: a CSV file with a row for each setting, its variables first and then its outputs."""

from __future__ import annotations

import gzip
import hashlib
import math
import re
import sys
import zlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bboa.errors import InvalidValue
from bboa.sheets import reading

SUFFIX = re.compile(r"\.csv(\.gz)?$", re.IGNORECASE)
SIGNS = {"-": 1, "+": -1}
FAILED = ("", "na", "n/a", "#n/a")  # what pandas, R and spreadsheets write for nan
NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.IGNORECASE)
LOCAL_NUMBER = re.compile(r"[-+]?[\d.]+([, '][\d.]+)+")
HEADER = "The first row names the variables, then the outputs, which end in - to minimise or + to maximise: a,b,time-"
NUMBERS = "Write numbers like 1234.5, with no unit or thousands separator"


@dataclass(frozen=True, eq=False)
class MeasuredTable:
    """What was measured. A column with one value is no variable.

    Attributes:
        levels: Each variable's values, sorted. Numbers have an order, and texts are categories.
        codes: A row of level numbers for each setting.
        outputs: A row for each setting, with signs such that lower is better. NaN is a failed run.
        remarks: What was read in a way that may not have been meant.
    """

    path: Path
    names: list[str]
    levels: list[list[Any]]
    codes: np.ndarray
    outputs: np.ndarray
    remarks: list[str]

    @property
    def name(self) -> str:
        return SUFFIX.sub("", self.path.name)

    @property
    def digest(self) -> str:
        """Changes with the contents, so that runs on an earlier version of the table are not taken for its own."""
        contents = repr(self.levels).encode() + self.codes.tobytes() + self.outputs.tobytes()
        return hashlib.sha256(contents).hexdigest()[:8]


def read_tables(source: Path) -> list[MeasuredTable]:
    """Every table of a folder, or the one in a file. Their remarks are printed now, before any run."""
    tables = list(map(read_table, _paths(source)))
    for table in tables:
        for remark in table.remarks:
            print(f"note: {table.path}: {remark}.", file=sys.stderr)
    return tables


def _paths(source: Path) -> list[Path]:
    if not source.exists():
        raise InvalidValue(f"{source} does not exist. Give a folder of .csv or .csv.gz tables, or one such file.")
    if not source.is_dir():
        return [source]
    paths = sorted(path for path in source.iterdir() if SUFFIX.search(path.name) and not path.name.startswith("."))
    if not paths:
        raise InvalidValue(f"{source} holds no .csv or .csv.gz file. Give the folder that holds the tables.")
    if twice := _repeated([SUFFIX.sub("", path.name) for path in paths]):
        raise InvalidValue(f"{source} holds two tables called {twice}. Remove or rename one.")
    return paths


def read_table(path: Path) -> MeasuredTable:
    try:
        return _table(path, _rows(_text(path.read_bytes())))
    except InvalidValue as error:
        raise InvalidValue(f"{path}: {error}") from None


def _text(content: bytes) -> str:
    try:
        content = gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content
    except (OSError, EOFError, zlib.error) as error:
        raise InvalidValue(f"it cannot be unpacked ({error}). Copy or compress it again.") from None
    return reading.decode(content).replace("\N{NO-BREAK SPACE}", " ").replace("\N{MINUS SIGN}", "-")


def _rows(text: str) -> dict[int, list[str]]:
    """Those that hold anything, by line number."""
    separator = reading.separator_of(text, lambda row: (any(str(cell)[-1:] in SIGNS for cell in row), len(row)))
    return {line: list(map(str, row)) for line, row in enumerate(reading.split(text, separator), 1) if any(row)}


def _table(path: Path, rows: dict[int, list[str]]) -> MeasuredTable:
    if not rows:
        raise InvalidValue(f"it is empty. {HEADER}")
    header = rows.pop(min(rows))
    while not header[-1]:
        header.pop()
    size = _count_variables(header)
    for line, row in rows.items():
        if len(row) < len(header) or any(row[len(header) :]):
            raise InvalidValue(
                f"line {line} has {len(row)} cells, and the header has {len(header)}. Give every row one cell for each "
                "column, with nan for a failed run."
            )
    if len(rows) < 2:
        raise InvalidValue("it has fewer than two settings. Give a row for each one that was measured.")
    lines, columns = list(rows), list(zip(header, zip(*rows.values(), strict=False), strict=False))
    variables = {name: _variable(name, cells, lines) for name, cells in columns[:size]}
    outputs = np.column_stack([_output(name, cells, lines) for name, cells in columns[size:]])
    first: dict[tuple[int, ...], int] = {}
    for line, code in zip(lines, zip(*(codes for _, codes in variables.values()), strict=True), strict=True):
        if first.setdefault(code, line) != line:
            raise InvalidValue(f"lines {first[code]} and {line} have the same setting. Keep one row, with their mean.")
    remarks = [remark for name, (levels, _) in variables.items() if (remark := _remark(name, levels))]
    varied = {name: variable for name, variable in variables.items() if len(variable[0]) > 1}
    levels, codes = zip(*varied.values(), strict=True)
    return MeasuredTable(path, list(varied), list(levels), np.column_stack(codes), outputs, remarks)


def _count_variables(header: list[str]) -> int:
    if "" in header:
        raise InvalidValue(f"column {header.index('') + 1} has no name. Name it, or remove it if it numbers the rows.")
    if twice := _repeated(header):
        raise InvalidValue(f"two columns are called {twice!r}. Rename one.")
    size = next((place for place, name in enumerate(header) if name[-1] in SIGNS), None)
    if not size:
        raise InvalidValue(f"the header {header} has no {'output' if size is None else 'variable in front'}. {HEADER}")
    if late := [name for name in header[size:] if name[-1] not in SIGNS]:
        raise InvalidValue(f"the column {late[0]!r} comes after the output {header[size]!r}. {HEADER}")
    return size


def _variable(name: str, cells: Sequence[str], lines: list[int]) -> tuple[list[Any], list[int]]:
    """The levels, and each row's level number."""
    values: dict[str, Any] = {cell: cell for cell in cells}
    texts = [cell for cell in values if not NUMBER.fullmatch(cell)]
    for cell in values:
        if cell.lower() in ("", "nan") or (not texts and math.isinf(float(cell))):
            raise InvalidValue(
                f"line {lines[cells.index(cell)]} has no value for {name!r}. Fill it in, or drop the row."
            )
    if texts and all(map(LOCAL_NUMBER.fullmatch, texts)):
        raise InvalidValue(
            f"line {lines[cells.index(texts[0])]} has {texts[0]!r} for {name!r}. {NUMBERS}; give a category a letter."
        )
    if not texts:
        whole = all(float(cell).is_integer() for cell in values)
        values = {cell: int(float(cell)) if whole else float(cell) for cell in values}
    places = {level: place for place, level in enumerate(sorted(set(values.values())))}
    return list(places), [places[values[cell]] for cell in cells]


def _output(name: str, cells: Sequence[str], lines: list[int]) -> np.ndarray:
    values = np.empty(len(cells))
    for row, cell in enumerate(cells):
        try:
            values[row] = math.nan if cell.lower() in FAILED else SIGNS[name[-1]] * float(cell)
        except ValueError:
            raise InvalidValue(
                f"line {lines[row]} has {cell!r} for {name!r}. {NUMBERS}, or nan for a failure."
            ) from None
    return np.where(np.isfinite(values), values, math.nan)


def _remark(name: str, levels: list[Any]) -> str | None:
    if len(levels) == 1:
        return f"{name!r} has one value, and is left out"
    if not isinstance(levels[0], str):
        return None
    if any(map(NUMBER.fullmatch, levels)):
        text = next(level for level in levels if not NUMBER.fullmatch(level))
        return f"{name!r} is a category, since {text!r} is no number"
    if twice := _repeated([level.casefold() for level in levels]):
        return f"{name!r} has {twice!r} in upper and lower case, which are different categories"
    return None


def _repeated(names: list[str]) -> str | None:
    return next((name for name, count in Counter(names).items() if count > 1), None)
