"""Reads an answer from what a program printed: its last line, a pattern, or a JSON object."""

from __future__ import annotations

import codecs
import collections
import json
import math
import os
import re
import warnings
from collections.abc import Callable
from typing import IO, Any

from bboa.errors import BBOAError, InvalidValue
from bboa.running.workers import Outcome
from bboa_adapters.cli.sheets.columns import constraint_name, fold
from bboa_adapters.cli.sheets.rows import FAILED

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


class LastLine:
    """The value of each objective, then any constraints."""

    def __init__(self, objectives: list[str]) -> None:
        self._objectives, self._count = objectives, len(objectives) or 1

    def __call__(self, output: IO[bytes], _: IO[bytes]) -> Outcome:
        line = last_lines(output, 1)
        if not line:
            raise Failed("no output; the last line must be the value")
        if any(UNCLEAR_COMMA.fullmatch(word) for word in re.split(r"[;\s]+", line)):
            raise Failed(f"unclear comma in the output {line[:200]!r}; use decimal points, and spaces between numbers")
        words = re.split(r"\s*[,;]\s*|\s+", line)
        if not all(map(NUMBER.fullmatch, words)):
            raise Failed(f"the last line of output is not a number: {line[:200]!r}; see --value and --json")
        numbers = list(map(_float, words))
        if len(numbers) < self._count and all(map(math.isfinite, numbers)):
            raise Failed(
                f"the last line of output is {line[:200]!r}, and needs a number for each of {self._objectives}"
            )
        return Outcome(_checked(numbers[: self._count], numbers[self._count :], line))


class Patterns:
    """A group of the last match for each objective, in standard output or else in standard error.

    A group that is named after an objective is that one's, and the others go in order.
    """

    def __init__(self, texts: list[str], objectives: list[str]) -> None:
        patterns, count = list(map(self._compile, texts)), len(objectives) or 1
        if len(patterns) == count:
            groups = [(p, next((p.groupindex[n] for n in objectives if n in p.groupindex), 1)) for p in patterns]
        elif len(patterns) == 1 and patterns[0].groups == count:
            groups = [(patterns[0], k + 1) for k in range(count)]
        else:
            several = f" for each of {', '.join(objectives):.300}; or once, with a group for each" * (count > 1)
            raise InvalidValue(f"Give --value once{several}.")
        named = {name: (p, k) for p, k in groups for name in objectives if p.groupindex.get(name) == k}
        for group in named.values():
            groups.remove(group)
        self._groups = [named.get(name) or groups.pop(0) for name in objectives] or groups

    def __call__(self, output: IO[bytes], errors: IO[bytes]) -> Outcome:
        found = [(self._last(pattern, output, errors), group) for pattern, group in self._groups]
        shown = " ".join(dict.fromkeys(match[0] for match, _ in found))
        return Outcome(_checked([self._number(match, group) for match, group in found], [], shown))

    @staticmethod
    def _compile(text: str) -> re.Pattern[str]:
        try:
            pattern = re.compile(text, re.MULTILINE)
        except (re.error, OverflowError, RecursionError) as error:
            raise InvalidValue(f"--value is not a regular expression: {error}.") from None
        if not pattern.groups:
            raise InvalidValue(r"--value needs a group round the number, as in --value 'time: (\S+) ms'.")
        return pattern

    def _last(self, pattern: re.Pattern[str], output: IO[bytes], errors: IO[bytes]) -> re.Match[str]:
        for file in (output, errors):
            if last := collections.deque(pattern.finditer(_tail(file, SEARCHED)), maxlen=1):
                return last[0]
        which = f" {pattern.pattern!r}" * (len(self._groups) > 1)
        raise Failed(f"--value{which} matches nothing; the last line of output is {last_lines(output, 1)[:200]!r}")

    @staticmethod
    def _number(match: re.Match[str], group: int) -> float:
        text, word = match.string, (match[group] or "").strip()
        if not NUMBER.fullmatch(word):
            raise Failed(f"--value found {word[:200]!r}, which is not a number")
        # ([\d.]+) would make 1.5 of 1.5e-03, and (\d+) 3 of 3.8.
        start, end = match.span(group)
        before, after = text[max(0, start - 4) : start], text[end : end + 4]
        cut_before = match.start() == start and re.search(r"(?i)(\d[.,]?|\de[+-]?|(^|[\s:=(])-)\Z", before)
        if cut_before or (match.end() == end and re.match(r"(?i)\d|\.\d|,\d{3}|e[+-]?\d", after)):
            raise Failed(f"--value found {word!r}, which is only part of the number in {before + word + after!r}")
        return _float(word)


class JsonObject:
    """The last object in standard output. All but its value, constraints, reason and stopped_at are notes.

    Args:
        keys: That of each objective. With none it is "value", or else the only number in the first answer.
    """

    def __init__(self, keys: list[str]) -> None:
        self._keys = keys

    def __call__(self, output: IO[bytes], _: IO[bytes]) -> Outcome:
        notes = _last_object(_tail(output, TAIL))
        shown, keys = json.dumps(notes), self._keys
        values = {key: notes.pop(key) for key in keys if key in notes}
        reason, step = notes.pop("reason", None), notes.pop("stopped_at", None)
        if fold(str(notes.get("status"))) in FAILED:
            raise Failed(f"the output is {shown[:500]}")
        constraints = self._constraints(notes)
        more = notes.pop("notes") if isinstance(notes.get("notes"), dict) else {}
        if not keys:
            keys = [self._only_key(notes)]
            values = {key: notes.pop(key) for key in keys if key in notes}
        if missing := [key for key in keys if key not in values]:
            raise Failed(f"the output has no {missing[0]!r}: {shown[:500]}")
        answer = _checked([_number(values[key], key) for key in keys], constraints, shown)
        if step is not None and not math.isfinite(step := _number(step, "stopped_at")):
            raise Failed(f"the output is {shown[:500]}")
        if not self._keys and keys != ["value"]:
            warnings.warn(f"the value is read from {keys[0]!r}, the only number in the output.", stacklevel=1)
        self._keys = keys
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


def _checked(values: list[float], constraints: Any, shown: str) -> tuple[Any, Any]:
    measured = constraints.values() if isinstance(constraints, dict) else constraints
    if not all(map(math.isfinite, values)) or any(map(math.isnan, measured)):
        raise Failed(f"the output is {shown[:200]!r}")
    return values if len(values) > 1 else values[0], constraints or None
