"""Which values the items of a list stand for, whether it was typed in one line or is a column of candidates."""

from __future__ import annotations

import bisect
import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from bboa.errors import warn

NUMBER = r"[+-]?(?:\d+(?:\.\d+)?|\.\d+)(?:[eE][+-]?\d+)?"
CODE = re.compile(r"0\d+([.eE].*)?")  # a program that wants 007 must not get 7
VERSION = re.compile(r"(\d+)(?:\.(0|[1-9]\d*))?")
LOST_ZERO = re.compile(r"\d+\.\d+0")  # as a number, 3.10 is 3.1
MINOR_BELOW = 50  # no list of versions reaches 3.50, and most lists of prices do
KEPT_DIGITS = 1e-14  # a workbook keeps 15 or 16 of a number's 17


class Item(NamedTuple):
    text: str
    number: int | float | None  # None if it is a word, or must keep its spelling


def read_levels(items: Sequence[Item], known: Iterable[Any], *, in_column: bool = False) -> list[Any]:
    """The numbers, if all items are numbers and none is a code or a version; otherwise the texts.

    Args:
        items: Each one once.
        known: The values that the variable has had. An item that stands for one of them is that one, whatever else
            the list holds.
        in_column: The order of the items says little, and a spreadsheet may have padded them with zeros.
    """
    by_text = {str(value): value for value in known}
    numbers = sorted(value for value in by_text.values() if is_number(value))
    were_spelled = any(isinstance(value, str) and re.fullmatch(NUMBER, value) for value in by_text.values())
    texts = [item.text for item in items]
    all_numbers = all(item.number is not None for item in items)
    spelled = were_spelled or any(map(CODE.fullmatch, texts)) or _are_versions(texts, in_column)
    as_numbers = (all_numbers or bool(numbers)) and not spelled
    claims = Counter(item.number for item in items)

    def level(item: Item) -> Any:
        if item.text in by_text:
            return by_text[item.text]
        if item.number is None or CODE.fullmatch(item.text):
            return item.text
        twin = nearest_number(numbers, item.number)
        if twin is not None and (as_numbers or claims[item.number] == 1):
            return twin
        return item.number if as_numbers else item.text

    levels = list(map(level, items))
    if not in_column or _may_be_versions(texts):
        _warn_of_lost_zero(texts, levels, "put ' before it" if in_column else "end the list with :text")
    return levels


def is_number(value: Any) -> bool:
    return type(value) is int or (type(value) is float and math.isfinite(value))


def nearest_number(rising: Sequence[int | float], number: int | float) -> int | float | None:
    """The one that a number is, but for the last digits that a workbook drops; None if there is none."""
    place = bisect.bisect_left(rising, number)
    beside = rising[max(place - 1, 0) : place + 1]
    if number in beside:
        return beside[beside.index(number)]
    fractions = (own for own in beside if isinstance(own, float) and isinstance(number, float))
    return next((own for own in fractions if math.isclose(own, number, rel_tol=KEPT_DIGITS)), None)


def _are_versions(texts: list[str], in_column: bool) -> bool:
    """A program that wants 3.10 must not get 3.1. Rising decimals such as 0.25,0.50 are numbers."""
    if not (all(map(VERSION.fullmatch, texts)) and any(map(LOST_ZERO.fullmatch, texts))):
        return False
    if in_column and (not _may_be_versions(texts) or _are_padded(texts)):
        return False
    if in_column and texts != sorted(texts, key=_version):
        texts = sorted(texts, key=float)
    rising = list(map(float, texts)) == sorted(set(map(float, texts)))
    return not (rising and all(text[-1] in "05" for text in texts if "." in text))


def _version(text: str) -> tuple[int, int]:
    major, _, minor = text.partition(".")
    return int(major), int(minor or 0)


def _may_be_versions(texts: list[str]) -> bool:
    minors = (re.search(r"\.(\d+)", text) for text in texts)
    return all(int(minor[1]) < MINOR_BELOW for minor in minors if minor)


def _are_padded(texts: list[str]) -> bool:
    """Whether all have as many decimals, and no two follow each other as 3.10 and 3.12 do."""
    versions = set(map(_version, texts))
    with_zero = (_version(text) for text in texts if LOST_ZERO.fullmatch(text))
    follow = any(major and (major, minor + step) in versions for major, minor in with_zero for step in (-2, -1, 1, 2))
    return len({len(text.partition(".")[2]) for text in texts}) == 1 and not follow


def _warn_of_lost_zero(texts: list[str], levels: list[Any], remedy: str) -> None:
    for text, level in zip(texts, levels, strict=True):
        if re.fullmatch(r"[1-9]\d*\.[1-9]\d*0", text) and not isinstance(level, str):
            warn(f"{text} is taken as {level}. To keep its spelling, {remedy}.")
            return
