"""Finds the table in a file as people save it: any common encoding and separator, a workbook, or JSON."""

from __future__ import annotations

import codecs
import csv
import io
import itertools
import json
import math
import re
import sys
import unicodedata
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from bboa.errors import BBOAError, InvalidValue, require

MOST_BYTES = 50_000_000
MOST_UNPACKED_BYTES = 200_000_000
MOST_ROWS = 200_000  # beside the header
MOST_CELLS = 20_000_000
HEADER_WITHIN = 200  # rows
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
WORKBOOK = b"PK\x03\x04"
OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"  # .xls, and any workbook with a password
CODE_PAGES = "cp1252 mac_roman cp850 cp1250 cp1251 cp1253 cp1254 cp1257 iso8859_2 iso8859_15 cp932 gbk cp949 cp950"
# Between two letters that are not ASCII, a joiner is part of the text.
INVISIBLE = re.compile(
    "[\u200b\u200e\u200f\u202a-\u202e\u2060\ufeff\x1a]|(?<![^\0-\x7f])[\u200c\u200d]|[\u200c\u200d](?![^\0-\x7f])"
)
# A code fence or a comment, on a line of its own. No line of JSON begins like that.
AROUND_JSON = re.compile(r"^[ \t]*(```|~~~|#|//|/\*.*\*/[ \t\r]*$).*", re.MULTILINE)
LIKE_JSON = re.compile(r"""\s*(\[\s*\]\s*$|\[\s*\{\s*["']|\{\s*["'].*\}\s*$)""", re.DOTALL)

Cell = str | int | float  # a number only where a workbook stored one
Fit = Callable[[list[Cell]], tuple[bool, int]]


class Table(NamedTuple):
    """Rows with their numbers in the file. The first is the header."""

    rows: list[tuple[int, list[Cell]]]
    separator: str | None


def read_file(path: str, encoding: str | None) -> bytes:
    """The content of a file; of standard input, for -. Text in a given encoding comes as UTF-8."""
    if path == "-":
        content = sys.stdin.buffer.read(MOST_BYTES + 1)
    else:
        with open(path, "rb") as file:
            content = file.read(MOST_BYTES + 1)
    if len(content) > MOST_BYTES:
        raise _too_large(f"{MOST_BYTES // 10**6} MB")
    if encoding is None or content.startswith(WORKBOOK):
        return content
    try:
        return content.decode(encoding).encode()
    except (LookupError, UnicodeError) as error:
        raise InvalidValue(f"--encoding {encoding}: {error}. Give another, such as cp1251 or shift_jis.") from None


def read_table(content: bytes, fit: Fit | None, words: Sequence[str], sheet: str | None) -> Table:
    """The table whose header fits best.

    Args:
        fit: Whether a row is a whole header, and how many of its cells are known headings. With None the
            headings are unknown, and the header is the first row that is as wide as most.
        words: Text that the file is likely to hold, by which a legacy code page is recognised.
    """
    if content.startswith(WORKBOOK):
        return _read_workbook(content, fit, sheet)
    text = _decode(content, words)
    if LIKE_JSON.match(bare := AROUND_JSON.sub("", text)):
        return _read_json(bare)
    if text.count("\n") > 10 * MOST_ROWS:  # far more than line breaks inside cells explain
        raise _too_large(f"{MOST_ROWS:,} rows")
    if fit is None:
        separator = max("\t;|,", key=lambda separator: _evenness(list(_top(text, separator))))
    else:
        separator = max(",;\t|", key=lambda separator: max(map(fit, _top(text, separator)), default=(False, 0)))
    return Table(_from_header(_numbered(_split(text, separator)), fit), separator)


def _fit_by_width(rows: list[list[Cell]]) -> Fit:
    """A title is narrower than the table, and a column of row numbers may have no name."""
    widths = Counter(_width(row) for row in rows if _width(row) and not str(row[0]).startswith("#"))
    usual = max(widths, key=lambda width: (widths[width], width), default=0)

    def fit(row: list[Cell]) -> tuple[bool, int]:
        width = _width(row)
        return width >= usual > 0 and not str(row[0]).startswith("# "), width

    return fit


def _width(row: list[Cell]) -> int:
    filled = [position for position, cell in enumerate(row) if cell != ""]
    return filled[-1] + 1 if filled else 0


def _evenness(rows: list[list[Cell]]) -> int:
    """How many rows a separator splits as it splits the header, which is no row of numbers with decimal commas."""
    fit = _fit_by_width(rows)
    header = next((row for row in rows if fit(row)[0]), [])
    if _width(header) < 2 or all(re.fullmatch(r"[\d\W]*", str(cell)) for cell in header):
        return 0
    return sum(len(row) == len(header) or _width(row) == _width(header) for row in rows)


def _decode(content: bytes, words: Sequence[str]) -> str:
    encoding = next((name for mark, name in MARKS.items() if content.startswith(mark)), None)
    if (
        encoding is None and content[:1000].rstrip(b"\0").count(0) > len(content[:1000]) / 8
    ):  # UTF-16 or UTF-32 with no mark
        zeros = [content[start:1000:4].count(0) for start in range(4)]
        width = 32 if min(zeros[1], zeros[2]) > 0.9 * max(zeros) else 16
        encoding = f"utf-{width}-{'be' if zeros[0] > zeros[3] else 'le'}"
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text = content.decode(encoding or _likeliest_encoding(content, words), "replace")
    text = text.rstrip("\0")
    if content.startswith(OLD_WORKBOOK) or text.count("\0") > 1 + len(text) / 1000:
        raise InvalidValue("This is neither text nor an .xlsx workbook. Save it as CSV or .xlsx, with no password.")
    return unicodedata.normalize("NFC", INVISIBLE.sub("", text)).replace("\r\r\n", "\n")


def _likeliest_encoding(content: bytes, words: Sequence[str]) -> str:
    """Of a file that is not UTF-8 throughout. Where no known word bears a guess out, it comes with a warning."""
    telling = [word.casefold() for word in words if not word.isascii()][:200]

    def matches(page: str) -> int:
        sample = content[:200_000].decode(page, "replace").casefold()
        return sum(word in sample for word in telling)

    if matches(page := max([*CODE_PAGES.split(), "utf-8"], key=matches)):
        return page
    letters = re.findall(r"[^\x00-\x7f]", content[:200_000].decode("utf-8", "replace"))
    page = "utf-8" if 3 * letters.count("\ufffd") < len(letters) else page  # with a stray byte
    if not content.startswith(OLD_WORKBOOK):
        warnings.warn(
            f"the file is not all UTF-8, and is read as {page}. Check its text; if that is wrong, give --encoding.",
            stacklevel=1,
        )
    return page


def _top(text: str, separator: str) -> Iterator[list[Cell]]:
    for line in itertools.islice(io.StringIO(text[:1_000_000], newline=None), HEADER_WITHIN):
        yield [cell.strip() for cell in next(_reader([line[: csv.field_size_limit()]], separator))]


def _reader(lines: Iterable[str], separator: str) -> Any:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _split(text: str, separator: str) -> Iterator[list[Cell]]:
    # A quote that never closes would swallow the rows after it; then it swallows this last line too.
    end, count = "\ufeff", 0
    try:
        for count, row in enumerate(_reader(itertools.chain(io.StringIO(text, newline=""), [end]), separator), 1):
            if row == [end]:
                return
            if row and row[-1].endswith(end):
                raise InvalidValue(f"row {count}: A quotation mark is never closed. Close or remove it.")
            yield [cell.strip() for cell in row]
    except csv.Error as error:
        raise InvalidValue(f"row {count + 1}: This is not CSV ({error}). Look for an open quotation mark.") from None


def _numbered(rows: Iterable[list[Cell]]) -> list[tuple[int, list[Cell]]]:
    kept, cells = [], 0
    for number, row in enumerate(rows, 1):
        cells += len(row) + 1
        if any(cell != "" for cell in row):
            kept.append((number, row))
        if len(kept) > MOST_ROWS + 1 or cells > MOST_CELLS:
            raise _too_large(f"{MOST_ROWS:,} rows or {MOST_CELLS:,} cells")
    return kept


def _from_header(rows: list[tuple[int, list[Cell]]], fit: Fit | None) -> list[tuple[int, list[Cell]]]:
    """From the first whole header on, or else from the row most like one."""
    top = [row for _, row in rows[:HEADER_WITHIN]]
    fits = list(map(fit or _fit_by_width(top), top))
    if not fits:
        return []
    return rows[next((i for i, (whole, _) in enumerate(fits) if whole), fits.index(max(fits))) :]


def _read_json(text: str) -> Table:
    """A list of objects, each a row. They are numbered as in a sheet, whose first row is the header."""
    try:
        records = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InvalidValue(f"This is not a JSON list of objects, one for each point ({error}).") from None
    if not isinstance(records, list) or not all(isinstance(record, dict) for record in records):
        raise InvalidValue('This is not a JSON list of objects, one for each point, as in [{"id": 1, "value": 2.5}].')
    header = list(dict.fromkeys(name for record in records for name in record))

    def cell(value: Any) -> Cell:
        if type(value) is int or (type(value) is float and math.isfinite(value)):
            return value
        return "" if value is None else str(value).strip()

    rows = ([cell(record.get(name)) for name in header] for record in records)
    return Table(_numbered(itertools.chain([header], rows)), None)


def _read_workbook(content: bytes, fit: Fit | None, wanted: str | None) -> Table:
    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist()) > MOST_UNPACKED_BYTES:
            raise _too_large(f"{MOST_UNPACKED_BYTES // 10**6} MB unpacked")
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which do not matter here
            load = require("openpyxl", "sheets").load_workbook
            shown, typed = (load(io.BytesIO(content), read_only=True, data_only=only) for only in (True, False))
            titles = [sheet.title for sheet in shown.worksheets]
            if wanted is not None and wanted not in titles:
                raise InvalidValue(f"There is no worksheet {wanted!r}. Give --sheet one of {titles}.")
            tables = {
                title: _from_header(_numbered(_cells(shown[title], typed[title])), fit)
                for title in (titles if wanted is None else [wanted])
            }
    except BBOAError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise InvalidValue("This is not an .xlsx workbook, or is damaged. Save it as CSV or .xlsx.") from error
    fit = fit or (lambda header: (_width(header) > 1, _width(header)))
    fits = {title: fit(rows[0][1]) if rows else (False, -1) for title, rows in tables.items()}
    if len(whole := [title for title in fits if fits[title][0]]) > 1:
        raise InvalidValue(f"The worksheets {whole} each hold a table. Choose one with --sheet.")
    return Table(tables[max(fits, key=fits.__getitem__)], None)


def _cells(shown: Any, typed: Any) -> Iterator[list[Cell]]:
    """A formula that was never calculated comes back as its text, so that it is not taken for an empty cell."""
    for sheet in (shown, typed):
        sheet.reset_dimensions()  # some programs write wrong ones
    for results, formulas in zip(shown.iter_rows(), typed.iter_rows(values_only=True), strict=True):
        values = (
            formula if result.value is None and result.data_type != "str" else result.value
            for result, formula in zip(results, formulas, strict=True)
        )
        yield [
            "" if value is None else value if type(value) in (int, float) else INVISIBLE.sub("", str(value)).strip()
            for value in values
        ]


def _too_large(limit: str) -> InvalidValue:
    return InvalidValue(
        f"The file is too large: the limit is {limit}. Make it smaller; `tell` takes one part at a time."
    )
