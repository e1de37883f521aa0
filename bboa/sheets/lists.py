"""A list of items in one argument. Each natural spelling is read or refused, so that none ends up inside an item."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable

from bboa.errors import InvalidValue, term, warn

QUOTES = {'"': '"', "'": "'", "\u201c": "\u201d", "\u2018": "\u2019"}
QUOTED = "|".join(f"{left}([^{right}]*){right}" for left, right in QUOTES.items())
BRACKETS = {"(": ")", "[": "]", "{": "}"}
COMMAS = ",\uff0c\u3001\n"
HOW = f"""To keep an item whole, use {term("quotes", 'quotation marks, as in THF,"1,4-dioxane"')}."""
SLIPS = (
    (re.compile(r"[;|]"), "It holds another separator than the comma"),
    (re.compile(r"^[\d.]+(\s+[\d.]+)+$"), "It holds several numbers"),
    (re.compile(r"(?i)^(and|or)\s|^etc\.?$"), "Name each item, with only commas between them"),
)
LAST_TWO = re.compile(r"\s(and|or|&)\s")
LOCANTS = re.compile(r"(?<![^,\s])(\d{1,2},\d{1,2}|[NO],[NO])'?-[^\W\d]\w{2}")  # as in 1,4-dioxane


class Quoted(str):
    """An item that is text, exactly as it stood between its quotation marks."""


def read_list(text: str, known: Collection[str] = ()) -> list[str]:
    """Items between commas, perhaps all in one pair of brackets. Those that are `known` are never taken for slips."""
    if text[:1] in BRACKETS and _closing(text, 0) == len(text) - 1 and text not in known:
        items = read_list(text[1:-1].strip().removesuffix(","), known)
        if text[0] != "{" and len(items) == 2 and all(re.fullmatch(r"[-+.\de]+", item) for item in items):
            raise InvalidValue(f"Write {items[0]}..{items[1]} for a range, or {items[0]},{items[1]} for two values.")
        return items
    items = next((found for marks in (COMMAS, ";", "|") if len(found := _split(text, marks)) > 1), _split(text, ""))
    for position, item in enumerate(items):
        if not isinstance(item, Quoted) and item not in known and len(items) > 1:
            _check(item, last=position == len(items) - 1)
    if (match := LOCANTS.search(text)) and match[1].partition(",")[0] in items:
        warn(f"{match[0]}… is read as two items. {HOW}")
    return items


def write_list(items: Iterable[object]) -> str:
    """As `read_list` takes it."""

    def quoted(text: str) -> str:
        if text == text.strip() and not re.search(r"""[,;|]|^["']""", text):
            return text
        return f"'{text}'" if '"' in text else f'"{text}"'

    return ",".join(quoted(str(item)) for item in items)


def _check(item: str, *, last: bool) -> None:
    problem = next((words for pattern, words in SLIPS if pattern.search(item)), None)
    if last and LAST_TWO.search(item):
        problem = "It may be two items; put a comma between them"
    if any(item.count(opening) != item.count(closing) for opening, closing in BRACKETS.items()):
        problem = "One of its brackets is not closed"
    if re.match(rf"[{''.join(QUOTES)}]\w", item):
        problem = "Its quotation marks are not at its two ends"
    if problem:
        raise InvalidValue(f"{item!r:.80} is unclear. {problem}. {HOW}")


def _closing(text: str, start: int) -> int | None:
    """Where the bracket that opens at `start` closes."""
    depth = 0
    for position in range(start, len(text)):
        depth += (text[position] == text[start]) - (text[position] == BRACKETS[text[start]])
        if not depth:
            return position
    return None


def _split(text: str, marks: str) -> list[str]:
    """At each of the marks, but not in quotation marks, in brackets or after a backslash."""
    end = rf"\s*(?=[{marks}]|\Z)" if marks else r"\s*\Z"
    quoted = re.compile(rf"\s*(?:{QUOTED}){end}")
    items: list[str] = []
    start = 0
    while start <= len(text):
        if match := quoted.match(text, start):
            items.append(Quoted(match[match.lastindex or 0]))
            start = match.end() + 1
            continue
        stop = start
        while stop < len(text) and text[stop] not in marks:
            if text[stop] in BRACKETS:
                stop = _closing(text, stop) or stop
            stop += 2 if text[stop : stop + 2] == "\\," else 1
        item = text[start:stop].strip()
        items.append(Quoted(item.replace("\\,", ",")) if "\\," in item else item)
        start = stop + 1
    return items
