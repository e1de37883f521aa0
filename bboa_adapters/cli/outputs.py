"""Reads an answer from what a program printed: its last line, a pattern, or a JSON object."""

from __future__ import annotations

import codecs
import json
import math
import os
import re
import warnings
from collections.abc import Callable
from typing import IO, Any

from bboa.errors import BBOAError, InvalidValue
from bboa.running.workers import Outcome
from bboa_adapters.cli.columns import constraint_name, fold
from bboa_adapters.cli.rows import FAILED

TAIL = 1 << 20  # how many bytes of the output's end are read
SEARCHED = 1 << 26  # by a pattern, whose match may be followed by a long log
NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([ed][+-]?\d+)?|nan|inf|infinity)", re.IGNORECASE)
UNCLEAR_COMMA = re.compile(r"[+-]?(\d+,\d+(e[+-]?\d+)?|[1-9]\d{0,2}(,\d{3})+(\.\d+)?)", re.IGNORECASE)
COLOUR = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")
OBJECT = re.compile(r'\{\s*"')

Reader = Callable[[IO[bytes], IO[bytes]], Outcome]
"""From standard output and standard error."""


class Failed(BBOAError):
    """An evaluation failed, for the reason given."""


def last_line(output: IO[bytes], _: IO[bytes]) -> Outcome:
    """The value, then any constraints."""
    line = last_lines(output, 1)
    if not line:
        raise Failed("no output; the last line must be the value")
    if any(UNCLEAR_COMMA.fullmatch(word) for word in re.split(r"[;\s]+", line)):
        raise Failed(f"unclear comma in the output {line[:200]!r}; use decimal points, and spaces between numbers")
    words = re.split(r"\s*[,;]\s*|\s+", line)
    if not all(map(NUMBER.fullmatch, words)):
        raise Failed(f"the last line of output is not a number: {line[:200]!r}; see --value and --json")
    value, *constraints = map(_float, words)
    return Outcome(_checked(value, constraints, line))


class Pattern:
    """The first group of the last match, in standard output or else in standard error."""

    def __init__(self, pattern: str) -> None:
        try:
            self._pattern = re.compile(pattern, re.MULTILINE)
        except (re.error, OverflowError, RecursionError) as error:
            raise InvalidValue(f"--value is not a regular expression: {error}.") from None
        if not self._pattern.groups:
            raise InvalidValue(r"--value needs a group round the number, as in --value 'time: (\S+) ms'.")

    def __call__(self, output: IO[bytes], errors: IO[bytes]) -> Outcome:
        for file in (output, errors):
            text, last = _tail(file, SEARCHED), None
            for match in self._pattern.finditer(text):
                last = match
            if last is not None:
                return Outcome(_checked(self._number(text, last), [], last[0]))
        raise Failed(f"--value matches nothing; the last line of output is {last_lines(output, 1)[:200]!r}")

    @staticmethod
    def _number(text: str, match: re.Match[str]) -> float:
        word = (match[1] or "").strip()
        if not NUMBER.fullmatch(word):
            raise Failed(f"--value found {word[:200]!r}, which is not a number")
        # ([\d.]+) would make 1.5 of 1.5e-03, and (\d+) 3 of 3.8.
        start, end = match.span(1)
        before, after = text[max(0, start - 4) : start], text[end : end + 4]
        cut_before = match.start() == start and re.search(r"(?i)(\d[.,]?|\de[+-]?|(^|[\s:=(])-)\Z", before)
        if cut_before or (match.end() == end and re.match(r"(?i)\d|\.\d|,\d{3}|e[+-]?\d", after)):
            raise Failed(f"--value found {word!r}, which is only part of the number in {before + word + after!r}")
        return _float(word)


class JsonObject:
    """The last object in standard output. All but its value, constraints, reason and stopped_at are notes.

    Args:
        key: That of the value. With None it is "value", or else the only number in the first answer.
    """

    def __init__(self, key: str | None) -> None:
        self._key = key

    def __call__(self, output: IO[bytes], _: IO[bytes]) -> Outcome:
        notes = _last_object(_tail(output, TAIL))
        shown, reason, step = json.dumps(notes), notes.pop("reason", None), notes.pop("stopped_at", None)
        if fold(str(notes.get("status"))) in FAILED:
            raise Failed(f"the output is {shown[:500]}")
        constraints = self._constraints(notes)
        more = notes.pop("notes") if isinstance(notes.get("notes"), dict) else {}
        key = self._key or self._only_key(notes)
        if key not in notes:
            raise Failed(f"the output has no {key!r}: {shown[:500]}")
        answer = _checked(_number(notes.pop(key), key), constraints, shown)
        if step is not None and not math.isfinite(step := _number(step, "stopped_at")):
            raise Failed(f"the output is {shown[:500]}")
        if self._key is None and key != "value":
            warnings.warn(f"the value is read from {key!r}, the only number in the output.", stacklevel=1)
        self._key = key
        kept = {name or "note": note for name, note in (notes | more).items()}
        return Outcome(answer, None if reason is None else str(reason), notes=kept, stopped_at=step)

    @staticmethod
    def _only_key(entries: dict[str, Any]) -> str:
        numbers = [key for key, entry in entries.items() if entry is None or type(entry) in (int, float)]
        if "value" not in entries and len(numbers) > 1:
            raise Failed(f"the output has no 'value'; say which of {numbers!r:.200} it is, as in --json {numbers[0]}")
        return numbers[0] if numbers and "value" not in entries else "value"

    @staticmethod
    def _constraints(entries: dict[str, Any]) -> dict[str, float] | list[float]:
        listed = entries.pop("constraints", None)
        named = {name: entries.pop(key) for key in list(entries) if (name := constraint_name(key))}
        if isinstance(listed, list) and not named:
            return [_number(entry, "constraints") for entry in listed]
        if not isinstance(listed, dict | None):
            raise Failed(f"constraints in the output is {listed!r:.200}; use an object by name, or a list")
        return {name: _number(entry, name) for name, entry in ((listed or {}) | named).items()}


def last_lines(file: IO[bytes], count: int) -> str:
    text = " | ".join([line.strip() for line in _tail(file, TAIL).splitlines() if line.strip()][-count:])
    return "".join(letter if letter.isprintable() else " " for letter in text)


def _tail(file: IO[bytes], size: int) -> str:
    file.seek(0)
    encoding = "utf-16-le" if file.read(2) == codecs.BOM_UTF16_LE else "utf-8"  # as PowerShell writes
    file.seek(max(0, file.seek(0, os.SEEK_END) - size))
    return COLOUR.sub("", file.read().decode(encoding, "replace").removeprefix("\ufeff")).replace("\r\n", "\n")


def _last_object(text: str) -> dict[str, Any]:
    """One that is broken does not let an earlier one, such as a report of progress, pass for the answer."""
    found, position, decoder = None, 0, json.JSONDecoder()
    while start := OBJECT.search(text, position):
        try:
            found, position = decoder.raw_decode(text, start.start())
        except (ValueError, RecursionError) as error:
            found, position = None, text.find("\n", getattr(error, "pos", start.end()) - 1) % (len(text) + 1) + 1
    if found is None:
        raise Failed(f"the output does not end in a JSON object: {text.strip()[-200:]!r}")
    return found


def _number(entry: Any, name: str) -> float:
    if entry is None:
        return math.nan
    if type(entry) not in (int, float, str) or not NUMBER.fullmatch(str(entry)):
        raise Failed(f"{name} in the output is {entry!r:.200}, which is not a number")
    return _float(str(entry))


def _float(word: str) -> float:
    return float(word.lower().replace("d", "e"))


def _checked(value: float, constraints: Any, shown: str) -> tuple[float, Any]:
    measured = constraints.values() if isinstance(constraints, dict) else constraints
    if not math.isfinite(value) or any(map(math.isnan, measured)):
        raise Failed(f"the output is {shown[:200]!r}")
    return value, constraints or None
