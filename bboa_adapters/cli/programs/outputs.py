"""Reads an answer from what a program printed: its last line, or a pattern."""

from __future__ import annotations

import codecs
import collections
import math
import os
import re
from collections.abc import Callable
from typing import IO

from bboa.errors import InvalidValue
from bboa.evidence.answers import Outcome
from bboa.sheets.grid import COLOUR
from bboa.sheets.units import usual
from bboa_adapters.cli.programs.expected import Expected, Failed
from bboa_adapters.cli.programs.memory import Memory

TAIL = 1 << 20  # how many bytes of the output's end are read
SEARCHED = 1 << 26  # by a pattern, whose match may be followed by a long log
NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([ed][+-]?\d+)?|nan|inf|infinity)", re.IGNORECASE)
UNCLEAR_COMMA = re.compile(r"[+-]?(\d+,\d+(e[+-]?\d+)?|[1-9]\d{0,2}(,\d{3})+(\.\d+)?)", re.IGNORECASE)
SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "m": 60.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
CLOCK = re.compile(r"(?:(?:(\d+)-)?(\d+):)?(\d+):(\d\d(?:\.\d+)?)")  # 1:02.5, and Slurm's 2-01:00:05
SPAN = re.compile(r"(?:(\d+)d ?)?(?:(\d+)h ?)?(?:(\d+)m(?:in)? ?)?(?:(\d+(?:\.\d+)?)s)?")  # 1m2.5s
WITH_UNIT = re.compile(r"([\d.]+) ?([^\W\d]+)")
# What shows that the digits at | are only a part of a number or of a duration.
CUT_BEFORE = re.compile(r"(?i)(\d[.,_']?|\de[+-]?|(^|[\s:=(])[-\u2212]|\d ?(d|h|m|min) ?)\||\d:\|\d\d(?!\d)")
CUT_AFTER = re.compile(
    r"(?i)\|(\d|[._']\d|:\d\d|e[+-]?\d|[,\xa0\u202f]\d{3}| ?(d|h|m|min) ?\d[\d.]* ?[hms])|^[^.]*\|,\d+(?![\d,.])"
)
NEXT_UNIT = re.compile(r" ?([^\W\d]+)\b(?![=:])")

OutputReader = Callable[[IO[bytes], IO[bytes]], Outcome]
"""Reads an answer from a program's standard output and standard error."""


class LastLine:
    """The value of each objective, then the readings for the limits, then any constraints.

    A reading, the stderr and the cost can also stand anywhere in the line as NAME=NUMBER.
    """

    def __init__(self, expected: Expected) -> None:
        self._expected = expected
        names = "|".join(map(re.escape, [*expected.objectives, *expected.readings, "value", "stderr", "cost"]))
        self._pair = re.compile(rf"(?<![^\s,;])({names}) ?= ?({NUMBER.pattern})(?:[,;](?!\d)|(?!\S))", re.IGNORECASE)

    def __call__(self, output: IO[bytes], _: IO[bytes]) -> Outcome:
        expected, line = self._expected, last_lines(output, 1)
        if not (expected.count or expected.readings or expected.constraint_count):
            return expected.outcome([], [], {}, line)
        if not line:
            raise Failed("no output; the last line must be the value" + " and the readings" * bool(expected.readings))
        named = {match[1]: read_float(match[2]) for match in self._pair.finditer(line)}
        numbers = self._numbers(self._pair.sub("", line).strip(" ,;") if named else line, line)
        names = (expected.objectives or ["value"])[: expected.count]
        unnamed = [name for name in [*names, *expected.readings] if name not in named]
        named |= zip(unnamed, numbers, strict=False)
        if not all(map(math.isfinite, numbers[: len(names)])):
            raise Failed(f"the output is {line[:200]!r}")
        if not named.keys() >= set(names):
            raise Failed(f"the last line of output is {line[:200]!r}, and needs a number for each of {names}")
        constraints = numbers[len(unnamed) :]
        if constraints and expected.readings and not expected.constraint_count:
            raise Failed(f"the last line of output is {line[:200]!r}, and should hold only {unnamed}")
        return expected.outcome([named.pop(name) for name in names], constraints, named, line)

    @staticmethod
    def _numbers(text: str, line: str) -> list[float]:
        if any(UNCLEAR_COMMA.fullmatch(word) for word in re.split(r"[;\s]+", text)):
            raise Failed(f"unclear comma in the output {line[:200]!r}; use decimal points, and spaces between numbers")
        words = re.split(r"\s*[,;]\s*|\s+", text) if text else []
        if not all(map(NUMBER.fullmatch, words)):
            raise Failed(f"the last line of output is not a number: {line[:200]!r}; see --value, --json and --time")
        return list(map(read_float, words))


class Patterns:
    """A group of the last match for each objective and each reading, in standard output or else in standard error.

    A group that is named after an output is that one's, and the others go in order.
    """

    def __init__(self, texts: list[str], expected: Expected, memory: Memory) -> None:
        self._expected, self._memory = expected, memory
        patterns = list(map(self._compile, texts))
        names = [*(expected.objectives or ["value"])[: expected.count], *expected.readings]
        if not names:
            raise InvalidValue("With --time the program's time is the value. Leave out --value.")
        if len(patterns) == len(names):
            groups = [(p, next((p.groupindex[n] for n in names if n in p.groupindex), 1)) for p in patterns]
        elif len(patterns) == 1 and patterns[0].groups == len(names):
            groups = [(patterns[0], k + 1) for k in range(len(names))]
        else:
            several = f" for each of {', '.join(names):.300}; or once, with a group for each" * (len(names) > 1)
            raise InvalidValue(f"Give --value once{several}.")
        named = {name: (p, k) for p, k in groups for name in names if p.groupindex.get(name) == k}
        for group in named.values():
            groups.remove(group)
        self._groups = [named.get(name) or groups.pop(0) for name in names]

    def __call__(self, output: IO[bytes], errors: IO[bytes]) -> Outcome:
        expected = self._expected
        found = [(self._last(pattern, output, errors), group) for pattern, group in self._groups]
        shown = " ".join(dict.fromkeys(match[0] for match, _ in found))
        numbers = [self._number(match, group) for match, group in found]
        readings = dict(zip(expected.readings, numbers[expected.count :], strict=True))
        return expected.outcome(numbers[: expected.count], [], readings, shown)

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
            if last := collections.deque(pattern.finditer(tail(file, SEARCHED)), maxlen=1):
                return last[0]
        which = f" {pattern.pattern!r}" * (len(self._groups) > 1)
        raise Failed(f"--value{which} matches nothing; the last line of output is {last_lines(output, 1)[:200]!r}")

    def _number(self, match: re.Match[str], group: int) -> float:
        text, word = match.string, (match[group] or "").strip()
        number, unit = read_amount(word)
        # ([\d.]+) would make 1.5 of 1.5e-03 and 1 of 1:02.5, and (\d+) 3 of 3.8.
        start, end = match.span(group)
        before, after = text[max(0, start - 8) : start], text[end : end + 12]
        is_first, is_last = match.start() == start, match.end() == end
        if (is_first and CUT_BEFORE.search(f"{before.replace('|', ' ')}|{word}")) or (
            is_last and CUT_AFTER.search(f"{word}|{after.replace('|', ' ')}")
        ):
            raise Failed(
                f"--value found {word!r}, which is only part of the number in {before + word + after!r}; "
                r"take the whole with (\S+)"
            )
        # A program that prints 950 ms may print 1.2 s the next time.
        unit = unit or (_unit(after) if is_last else "")
        first = self._memory.keep(f"unit of group {group} in {match.re.pattern}", unit)
        if unit == first or {unit, first} == {"", "s"}:
            return number
        if unit in SECONDS and first in SECONDS:
            return float(f"{number * SECONDS[unit] / SECONDS[first]:.15g}")
        raise Failed(f"--value found {number:g} {unit}, but earlier values were in {first or 'plain numbers'}")


def read_amount(word: str) -> tuple[float, str]:
    """The number and the unit of a duration such as 1:02.5, 1m2.5s or 950ms. A plain number has an empty unit."""
    if NUMBER.fullmatch(word):
        return read_float(word), ""
    if (match := WITH_UNIT.fullmatch(word)) and NUMBER.fullmatch(match[1]) and usual(match[2]) in SECONDS:
        return float(match[1]), usual(match[2])
    if word and (match := CLOCK.fullmatch(word) or SPAN.fullmatch(word)):
        return sum(float(part or 0) * SECONDS[unit] for part, unit in zip(match.groups(), "dhms", strict=True)), "s"
    raise Failed(f"--value found {word[:200]!r}, which is not a number")


def _unit(after: str) -> str:
    """The unit of time or size, or the k or M, with which a text begins."""
    unit = usual(match[1]) if (match := NEXT_UNIT.match(after)) else ""
    return unit if unit in SECONDS or re.fullmatch("[kMgt]|[kMgt]?i?b", unit) else ""


def last_lines(file: IO[bytes], count: int) -> str:
    text = " | ".join([line.strip() for line in tail(file, TAIL).splitlines() if line.strip()][-count:])
    return "".join(letter if letter.isprintable() else " " for letter in text)


def tail(file: IO[bytes], size: int) -> str:
    file.seek(0)
    encoding = "utf-16-le" if file.read(2) == codecs.BOM_UTF16_LE else "utf-8"  # as PowerShell writes
    file.seek(max(0, file.seek(0, os.SEEK_END) - size))
    return COLOUR.sub("", file.read().decode(encoding, "replace").removeprefix("\ufeff")).replace("\r\n", "\n")


def read_float(word: str) -> float:
    return float(word.lower().replace("d", "e"))
