"""The cells of a file as people save it: text in any common encoding and with any separator, a workbook, or JSON."""

from __future__ import annotations

import codecs
import csv
import io
import itertools
import json
import math
import re
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from bboa.errors import InvalidValue, term, warn
from bboa.sheets.grid import MOST_ROWS, Cell, Grid, cleaned, numbered, too_large
from bboa.sheets.workbook import read_workbook

MOST_BYTES = 50_000_000
HEADER_WITHIN = 200  # rows
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
WORKBOOK = b"PK\x03\x04"
OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"  # .xls, and any workbook with a password
CODE_PAGES = "cp1252 mac_roman cp850 cp1250 cp1251 cp1253 cp1254 cp1257 iso8859_2 iso8859_15 cp932 gbk cp949 cp950"
# A code fence or a comment, on a line of its own. No line of JSON begins like that.
AROUND_JSON = re.compile(r"^[ \t]*(```|~~~|#|//|/\*.*\*/[ \t\r]*$).*", re.MULTILINE)
LIKE_JSON = re.compile(r"""\s*(\[\s*\]\s*$|\[\s*\{\s*["']|\{\s*["'].*\}\s*$)""", re.DOTALL)
NAME = re.compile(r"\W*[^\W\d]")

HeaderScore = Callable[[list[Cell]], tuple[bool, int]]
"""Whether a row is a whole header, and how many of its cells are known headings."""


class Source(NamedTuple):
    """A file's content, and the options that say how to read it."""

    content: bytes
    worksheet: str | None
    decimal: str | None  # the mark itself


def read_file(path: str, encoding: str | None) -> bytes:
    """The content of a file; of standard input, for -. Text in a given encoding comes as UTF-8."""
    if path == "-":
        content = sys.stdin.buffer.read(MOST_BYTES + 1)
    else:
        with open(path, "rb") as file:
            content = file.read(MOST_BYTES + 1)
    if len(content) > MOST_BYTES:
        raise too_large(f"{MOST_BYTES // 10**6} MB")
    if encoding is None or content.startswith(WORKBOOK):
        return content
    try:
        return content.decode(encoding).encode()
    except (LookupError, UnicodeError) as error:
        raise InvalidValue(
            f"{term('encoding')} {encoding}: {error}. Give another, such as cp1251 or shift_jis."
        ) from None


def read_grids(source: Source, score: HeaderScore | None, words: Sequence[str]) -> dict[str, Grid]:
    """By the title of each worksheet. Any other file is one grid.

    Args:
        score: None if the headings are not known beforehand.
        words: Text that the file is likely to hold, by which a legacy code page is recognised.
    """
    if source.content.startswith(WORKBOOK):
        return read_workbook(source.content, source.worksheet)
    text = decode(source.content, words)
    if LIKE_JSON.match(bare := AROUND_JSON.sub("", text)):
        return {"": _read_json(bare)}
    if text.count("\n") > 10 * MOST_ROWS:  # far more than line breaks inside cells explain
        raise too_large(f"{MOST_ROWS:,} rows")
    separator = separator_of(text, score)
    return {"": Grid(numbered(split(text, separator)), separator)}


def separator_of(text: str, score: HeaderScore | None) -> str:
    """The one that gives the best header; or, with no `score`, the most even rows."""
    if score is None:
        return max("\t;|,", key=lambda separator: _evenness(list(_top(text, separator))))
    return max(",;\t|", key=lambda separator: max(map(score, _top(text, separator)), default=(False, 0)))


def _evenness(rows: list[list[Cell]]) -> int:
    """How many rows a separator splits alike. One of them must be a header, and not numbers with decimal commas."""
    rows = [row for row in rows if any(row)]
    lengths = Counter(map(len, rows))
    usual = max(lengths, key=lambda length: (lengths[length] * (2 if length > 1 else 1), length), default=0)
    named = any(len(row) == usual and usual > 1 and any(NAME.match(str(cell)) for cell in row) for row in rows)
    return lengths[usual] if named else 0


def decode(content: bytes, words: Sequence[str] | None = None) -> str:
    """Text in any form of Unicode; with `words`, as for `read_grids`, also in a legacy code page."""
    encoding = next((name for mark, name in BYTE_ORDER_MARKS.items() if content.startswith(mark)), None)
    head = content[:1000]
    if encoding is None and head.rstrip(b"\0").count(0) > len(head) / 8:  # UTF-16 or UTF-32 with no mark
        zeros = [head[start::4].count(0) for start in range(4)]
        width = 32 if min(zeros[1], zeros[2]) > 0.9 * max(zeros) else 16
        encoding = f"utf-{width}-{'be' if zeros[0] > zeros[3] else 'le'}"
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if words is None:
            raise InvalidValue("This is not UTF-8 text. Save it as CSV in UTF-8.") from None
        text = content.decode(encoding or _likeliest_encoding(content, words), "replace")
    text = text.rstrip("\0")
    if content.startswith(OLD_WORKBOOK) or text.count("\0") > 1 + len(text) / 1000:
        raise InvalidValue("This is neither text nor an .xlsx workbook. Save it as CSV or .xlsx, with no password.")
    return cleaned(text).replace("\r\r\n", "\n")


def _likeliest_encoding(content: bytes, words: Sequence[str]) -> str:
    """The code page in which the file shows the most of these `words`. If none does, guess and warn."""
    telling = [word.casefold() for word in words if not word.isascii()][:200]

    def matches(page: str) -> int:
        sample = content[:200_000].decode(page, "replace").casefold()
        return sum(word in sample for word in telling)

    if matches(page := max([*CODE_PAGES.split(), "utf-8"], key=matches)):
        return page
    letters = re.findall(r"[^\x00-\x7f]", content[:200_000].decode("utf-8", "replace"))
    page = "utf-8" if 3 * letters.count("\ufffd") < len(letters) else page  # with a stray byte
    if not content.startswith(OLD_WORKBOOK):
        remedy = f"Check its text; if that is wrong, give {term('encoding')}."
        warn(f"the file is not all UTF-8, and is read as {page}. {remedy}")
    return page


def _top(text: str, separator: str) -> Iterator[list[Cell]]:
    for line in itertools.islice(io.StringIO(text[:1_000_000], newline=None), HEADER_WITHIN):
        yield [cell.strip() for cell in next(_reader([line[: csv.field_size_limit()]], separator))]


def _reader(lines: Iterable[str], separator: str) -> Any:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def split(text: str, separator: str) -> Iterator[list[Cell]]:
    """The rows, empty ones too."""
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


def _read_json(text: str) -> Grid:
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
        return "" if value is None else cleaned(str(value)).strip()

    rows = ([cell(record.get(name)) for name in header] for record in records)
    return Grid(numbered(itertools.chain([header], rows)))
