"""Values as text for people, and as HTML in which they stay text."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

LONG = 50  # characters from which a cell may take several lines


def shown(value: Any, digits: int = 10) -> str:
    """Nothing for None and NaN, and an order as its items."""
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{float(f'{value:.{digits}g}') + 0:.{max(digits, 10)}g}"
    if isinstance(value, tuple):
        return ", ".join(map(str, value))
    return "" if value is None else str(value)


def paragraph(text: str, kind: str = "") -> str:
    return f"<p{f' class={kind!r}' if kind else ''}>{escape(text)}</p>"


def table(headings: Sequence[str], rows: Iterable[Iterable[Any]]) -> str:
    head = "".join(f"<th>{escape(heading)}</th>" for heading in headings)
    body = "\n".join("<tr>" + "".join(map(_cell, row)) + "</tr>" for row in rows)
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"


def _cell(value: Any) -> str:
    text = shown(value)
    return ('<td class="long">' if len(text) > LONG else "<td>") + escape(text) + "</td>"
