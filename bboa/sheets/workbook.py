"""Reads an .xlsx workbook as its user sees it: with number formats, strokes, merged cells and what is hidden."""

from __future__ import annotations

import datetime
import functools
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from decimal import Decimal
from typing import IO, Any
from xml.etree import ElementTree

from bboa.errors import BBOAError, InvalidValue, require, term
from bboa.sheets.grid import Cell, Grid, Line, Quantity, Struck, cleaned, numbered, too_large

MOST_UNPACKED_BYTES = 200_000_000
# The parts of a number format: quoted text, an escaped letter, a currency, and what shows nothing.
FORMAT_PART = re.compile(r'"([^"]*)"|\\(.)|\[\$([^\]-]*)[^\]]*\]|([$€£¥])|\[[^\]]*\]|[_*].')


def read_workbook(content: bytes, wanted: str | None) -> dict[str, Grid]:
    """The worksheet that is `wanted`, or else all that are not hidden, by title."""
    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist()) > MOST_UNPACKED_BYTES:
            raise too_large(f"{MOST_UNPACKED_BYTES // 10**6} MB unpacked")
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which do not matter here
            excel = require("openpyxl.reader.excel", "sheets")
            reader = excel.ExcelReader(io.BytesIO(content), read_only=True, data_only=True, rich_text=True)
            reader.read()
            sheets = {sheet.title: sheet for sheet in reader.wb.worksheets}
            if wanted is not None and wanted not in sheets:
                raise InvalidValue(f"There is no worksheet {wanted!r}. Give {term('worksheet')} one of {list(sheets)}.")
            shown = [title for title, sheet in sheets.items() if sheet.sheet_state == "visible"]
            parts = {sheet.name: relation.target for sheet, relation in reader.parser.find_sheets()}
            return {
                title: _grid(sheets[title], _Layout(reader.archive.open(parts[title])))
                for title in ([wanted] if wanted else shown or sheets)
            }
    except BBOAError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise InvalidValue("This is not an .xlsx workbook, or is damaged. Save it as CSV or .xlsx.") from error


class _Layout:
    """What openpyxl drops when it reads a worksheet row by row.

    Attributes:
        merged: The first row, the last row and the column's position of each range of several rows.
        texts: By a cell's name, a formula that was never calculated, or a text of which a part is struck out.
    """

    def __init__(self, xml: IO[bytes]) -> None:
        from openpyxl.cell.rich_text import CellRichText
        from openpyxl.utils import range_boundaries

        self.hidden_rows: set[int] = set()
        self.hidden_columns: set[int] = set()
        self.merged: list[tuple[int, int, int]] = []
        self.texts: dict[str | None, Any] = {}
        number = 0
        for _, element in ElementTree.iterparse(xml):
            tag, hidden = element.tag.rpartition("}")[2], element.get("hidden") in ("1", "true")
            if tag == "row":
                number = int(element.get("r", number + 1))
                self.hidden_rows.update([number] * hidden)
                element.clear()
            elif tag == "col" and hidden:
                self.hidden_columns.update(
                    range(int(element.attrib["min"]) - 1, min(int(element.attrib["max"]), 2**14))
                )
            elif tag == "mergeCell":
                left, top, _, bottom = range_boundaries(element.attrib["ref"])
                self.merged.append((top, bottom, left - 1))
            elif tag == "c":
                formula = element.findtext("{*}f")
                if formula is not None and not element.findtext("{*}v") and element.get("t") != "str":
                    self.texts[element.get("r")] = f"={formula}"
                elif element.get("t") == "inlineStr" and element.find(".//{*}strike") is not None:
                    self.texts[element.get("r")] = CellRichText.from_tree(element.find("{*}is"))


def _grid(sheet: Any, layout: _Layout) -> Grid:
    sheet.reset_dimensions()  # some programs write wrong ones
    lines = numbered([_cell(cell, layout) for cell in row] for row in sheet.iter_rows())
    merged = set(_repeat_merged({line.number: line for line in lines}, layout.merged))
    return Grid(lines, None, layout.hidden_rows, layout.hidden_columns, merged)


def _repeat_merged(lines: dict[int, Line], ranges: list[tuple[int, int, int]]) -> Iterator[tuple[int, int]]:
    """A cell that spans several rows belongs to each of them."""
    last = max(lines, default=0)
    for top, bottom, position in ranges:
        if top in lines and (cell := lines[top].at(position)) != "":
            for line in filter(None, map(lines.get, range(top + 1, min(bottom, last) + 1))):
                line.cells.extend([""] * (position + 1 - len(line.cells)))
                line.cells[position] = cell
                yield line.number, position


def _cell(cell: Any, layout: _Layout) -> Cell:
    value = layout.texts.get(cell.coordinate, cell.value) if layout.texts and cell.font else cell.value
    if value is None:
        return ""
    if isinstance(value, list):  # runs of text, each with a font of its own
        kept = "".join(str(run) for run in value if not getattr(getattr(run, "font", None), "strike", False))
        return _text(kept) or Struck(_text(value))
    if cell.font.strike:
        return Struck(_text(value))
    return _formatted(value, cell.number_format) if type(value) in (int, float) else _text(value)


def _text(value: Any) -> str:
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    return cleaned(str(value)).strip()


def _formatted(number: float, form: str) -> Cell:
    """With the unit or the leading zeros that its format shows, and with all of its digits."""
    if re.fullmatch("00+", form) and isinstance(number, int) and 0 <= number < 10 ** (len(form) - 1):
        return str(number).zfill(len(form))
    unit, percent = _unit_of(form)
    if not unit:
        return number
    exact = Decimal(repr(number)) * (100 if percent else 1)
    number = int(exact) if exact == exact.to_integral_value() else float(exact)
    quantity = Quantity(f"{unit}{number}" if unit in "$€£¥" else f"{number}{' ' * (unit != '%')}{unit}")
    quantity.number, quantity.unit = number, unit
    return quantity


@functools.cache
def _unit_of(form: str) -> tuple[str, bool]:
    """The text beside the digits in a number format, and whether it shows the number times 100."""
    form = form.partition(";")[0]
    if "%" in FORMAT_PART.sub("", form):
        return "%", True
    scaled = re.search(r"[0#],+(?![0#,])", form)  # 0.0,"k" shows thousands, and the cell still holds ones
    return "" if scaled else "".join(map("".join, FORMAT_PART.findall(form))).strip(" +-(),."), False
