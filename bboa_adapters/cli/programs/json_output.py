"""Reads an answer from the last JSON object that a program printed."""

from __future__ import annotations

import json
import math
import re
import warnings
from typing import IO, Any

from bboa.evidence.answers import Outcome
from bboa.sheets.cells import FAILED
from bboa.sheets.columns import constraint_name, fold
from bboa_adapters.cli.programs.expected import Expected, Failed
from bboa_adapters.cli.programs.memory import Memory
from bboa_adapters.cli.programs.outputs import NUMBER, TAIL, read_float, tail

OBJECT = re.compile(r'\{\s*"')
TOKEN = re.compile(r'"(?:[^"\\]|\\.)*"|[\[\]{}]')
DEEPEST = 20  # levels of an object; what lies deeper is kept as text
ABSENT = object()
BESIDE = ("stderr", "cost")  # what an output can say about its value


class JsonObject:
    """Reads the parts of an `Outcome` and the readings from the object, and keeps its other entries as notes.

    Args:
        keys: That of each objective; dots reach into nested objects. With none it is "value", or else the only number
            in the study's first answer, which `memory` keeps.
    """

    def __init__(self, keys: list[str], expected: Expected, memory: Memory) -> None:
        self._keys, self._expected, self._memory = keys, expected, memory

    def __call__(self, output: IO[bytes], _: IO[bytes]) -> Outcome:
        notes = _last_object(tail(output, TAIL))
        shown = json.dumps(notes)
        keys = (self._keys or self._memory.recall("json_keys")) if self._expected.count else []
        values = [_take(notes, key) for key in keys or ()]
        reason, step = notes.pop("reason", None), notes.pop("stopped_at", None)
        if fold(str(notes.get("status"))) in FAILED:
            raise Failed(f"the output is {shown[:500]}")
        readings = {name: _reading(notes, name) for name in self._expected.readings}
        constraints = _constraints(notes)
        more = notes.pop("notes") if isinstance(notes.get("notes"), dict) else {}
        guessed = keys is None
        if guessed:
            keys = [_only_key(notes, shown)]
            values = [_take(notes, keys[0])]
        if ABSENT in values:
            raise Failed(f"the output has no {keys[values.index(ABSENT)]!r}: {shown[:500]}")
        if step is not None and not math.isfinite(step := _number(step, "stopped_at")):
            raise Failed(f"the output is {shown[:500]}")
        named = {name: notes.pop(name) for name in BESIDE if name in notes}
        named = {name: entry for name, entry in named.items() if entry is not None}
        named |= {name: _measured(entry, name) for name, entry in readings.items() if entry is not ABSENT}
        outcome = self._expected.outcome(
            list(map(_measured, values, keys)),
            constraints,
            named,
            shown,
            notes={name or "note": note for name, note in (notes | more).items()},
            reason=None if reason is None else str(reason),
            stopped_at=step,
        )
        if keys:
            self._remember(keys, shown, guessed=guessed)
        return outcome

    def _remember(self, keys: list[str], shown: str, *, guessed: bool) -> None:
        kept = self._memory.keep("json_keys", keys, replace=not guessed)
        if kept != keys:  # another worker was quicker
            raise Failed(f"the output has no {kept[0]!r}: {shown[:500]}")
        if guessed and keys != ["value"]:
            warnings.warn(f"the value is read from {keys[0]!r}, the only number in the output.", stacklevel=1)


def _reading(entries: dict[str, Any], name: str) -> Any:
    found = (_take(entries, f"{holder}{name}") for holder in ("", "outputs.", "constraints."))
    return next((entry for entry in found if entry is not ABSENT), ABSENT)


def _take(entries: Any, key: str) -> Any:
    """Remove and return the entry at a key, or at a path such as metrics.p99 or jobs[0].time. A key may hold dots."""
    if isinstance(entries, dict) and key in entries:
        return entries.pop(key)
    path = re.sub(r"\[(-?\d+)\]", r".\1", key).removeprefix(".")
    if isinstance(entries, list):
        first, _, rest = path.partition(".")
        if re.fullmatch(r"-?\d{1,9}", first) and -len(entries) <= int(first) < len(entries):
            return _take(entries[int(first)], rest) if rest else entries[int(first)]
    elif isinstance(entries, dict):
        if path in entries:
            return entries.pop(path)
        for name in [name for name in entries if path.startswith(f"{name}.")]:
            if (found := _take(entries[name], path[len(name) + 1 :])) is not ABSENT:
                if not entries[name]:
                    del entries[name]
                return found
    return ABSENT


def _only_key(entries: dict[str, Any], shown: str) -> str:
    if "value" in entries:
        return "value"
    # The only number in a report of an error is its code.
    errors = (entry for key, entry in entries.items() if re.match("(?i)err|exception|fail", key))
    if any(entry and isinstance(entry, str | dict | bool) for entry in errors):
        raise Failed(f"the output is {shown[:500]}")
    numbers = _paths_of_numbers({key: entry for key, entry in entries.items() if key not in BESIDE})
    numbers = numbers or _paths_of_numbers(entries)
    if len(numbers) > 1:
        raise Failed(f"the output has no 'value'; say which of {numbers!r:.200} it is, as in --json {numbers[0]}")
    return numbers[0] if numbers else "value"


def _paths_of_numbers(entries: dict[str, Any]) -> list[str]:
    """The keys that hold a number; if there is none, those in the nested objects."""
    own = [key for key, entry in entries.items() if entry is None or type(entry) in (int, float)]
    nested = {key: entry for key, entry in entries.items() if isinstance(entry, dict)}
    return own or [f"{key}.{path}" for key, entry in nested.items() for path in _paths_of_numbers(entry)]


def _constraints(entries: dict[str, Any]) -> dict[str, float] | list[float]:
    listed = entries.pop("constraints", None)
    named = {name: entries.pop(key) for key in list(entries) if (name := constraint_name(key))}
    if isinstance(listed, list) and not named:
        return [_number(entry, "constraints") for entry in listed]
    if not isinstance(listed, dict | None):
        raise Failed(f"constraints in the output is {listed!r:.200}; use an object by name, or a list")
    return {name: _number(entry, name) for name, entry in ((listed or {}) | named).items()}


def _last_object(text: str) -> dict[str, Any]:
    """The last JSON object in a text. If it is broken that is a failure, since an earlier one may report progress."""
    decoder = json.JSONDecoder(parse_int=lambda digits: int(digits) if len(digits) < 300 else digits)
    found, position = None, 0
    while start := OBJECT.search(text, position):
        try:
            try:
                position = decoder.raw_decode(text, start.start())[1]
                found = _shallow(text, start.start())[0]
            except RecursionError:
                found, position = _shallow(text, start.start())
        except ValueError as error:
            found, position = None, text.find("\n", getattr(error, "pos", start.end()) - 1) % (len(text) + 1) + 1
    try:
        return decoder.decode(found or "")
    except ValueError:
        raise Failed(f"the output does not end in a JSON object: {text.strip()[-200:]!r}") from None


def _shallow(text: str, start: int) -> tuple[str, int]:
    """The object that begins there, with what is nested too deeply for a study turned into strings; and its end."""
    parts, depth = [], 0
    for token in TOKEN.finditer(text, start):
        step = {"[": 1, "{": 1, "]": -1, "}": -1}.get(token[0], 0)
        depth += step
        if (depth, step) == (DEEPEST + 1, 1):
            parts.append(text[start : (start := token.start())])
        elif (depth, step) == (DEEPEST, -1):
            parts.append(json.dumps(text[start : (start := token.end())]))
        elif not depth:
            return "".join([*parts, text[start : token.end()]]), token.end()
    return "", len(text)


def _measured(entry: Any, name: str) -> float | None:
    return None if entry is None else _number(entry, name)


def _number(entry: Any, name: str) -> float:
    if entry is None:
        return math.nan
    if type(entry) not in (int, float, str) or not NUMBER.fullmatch(str(entry)):
        raise Failed(f"{name} in the output is {entry!r:.200}, which is not a number")
    return read_float(str(entry))
