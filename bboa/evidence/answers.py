"""What is told about an evaluation, checked before anything changes."""

from __future__ import annotations

import datetime
import math
import numbers
import os
from collections.abc import Mapping
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from bboa.errors import InvalidType, InvalidValue, finite_number

DEEPEST_NOTE = 100  # levels of lists and dicts; JSON's reader recurses


class Answer(NamedTuple):
    """The parts of an `Evaluation` that are told, with the names of all constraints once it has joined."""

    value: float
    constraints: tuple[float, ...]
    names: list[str]
    reason: str | None
    notes: dict[str, Any]
    stopped_at: float | None
    outputs: dict[str, float]

    @property
    def vector(self) -> tuple[float, ...]:
        return tuple(self.outputs.values()) or (self.value,)

    @property
    def step(self) -> float:
        return math.inf if self.stopped_at is None else self.stopped_at


def read_number(value: Any, argument: str) -> float:
    if type(value) is float:
        return value
    if hasattr(value, "item") and math.prod(getattr(value, "shape", (0,))) == 1:
        value = value.item()
    if value is None:
        return math.nan
    if not isinstance(value, numbers.Real | Decimal):
        raise InvalidType(f"{argument} must be one number, or None for a failed evaluation, not {value!r:.200}.")
    try:
        return float(value)
    except OverflowError:
        return -math.inf if value < 0 else math.inf


def read_constraints(constraints: Any, names: list[str], count: int) -> tuple[tuple[float, ...], list[str]]:
    """The measured constraints, and the names of all so far. Earlier answers had these names, and so many entries."""
    if constraints is None:
        return (), names
    if isinstance(constraints, Mapping):
        names = names + [str(name) for name in constraints if str(name) not in names]
        named = {str(name): entry for name, entry in constraints.items()}
        entries = [named.get(name, 0.0) for name in names]
    else:
        entries = np.array(constraints, object).ravel().tolist()
        if entries and count not in (0, len(entries)):
            raise InvalidValue(
                f"constraints has length {len(entries)}, but earlier answers had {count}. "
                "Give the same constraints every time, or a dict by name."
            )
    if any(isinstance(entry, bool | np.bool_) for entry in entries):
        raise InvalidType("constraints must be measured numbers that are <= 0 when satisfied, not True or False.")
    return tuple(read_number(entry, "each of constraints") for entry in entries), names


def read_step(stopped_at: Any) -> float | None:
    if isinstance(stopped_at, bool):
        raise InvalidType("stopped_at must be the step at which the run was cut short, not True or False.")
    if stopped_at is None:
        return None
    step = finite_number(stopped_at, "stopped_at")
    return int(step) if step.is_integer() else step


def read_notes(notes: Any) -> dict[str, Any]:
    """A copy that a file can hold, so that no note can keep a search from being saved."""
    if notes is None:
        return {}
    if not isinstance(notes, Mapping) or not all(isinstance(name, str) and name for name in notes):
        raise InvalidType(f"notes must be a dict by name, such as {{'operator': 'A'}}, not {notes!r:.200}.")
    return {str(name): _copy(note, name) for name, note in notes.items()}


def _copy(note: Any, name: str, depth: int = 0) -> Any:
    if depth > DEEPEST_NOTE:
        raise InvalidValue(f"The note {name!r} is nested more than {DEEPEST_NOTE} levels deep. Flatten it.")
    if isinstance(note, np.datetime64 | np.timedelta64 | datetime.date | datetime.time | os.PathLike):
        return str(note)
    note = note.tolist() if isinstance(note, np.generic | np.ndarray) else note
    if note is None or type(note) in (bool, int, float, str):
        return note
    if isinstance(note, list | tuple):
        return (list if isinstance(note, list) else tuple)(_copy(item, name, depth + 1) for item in note)
    if isinstance(note, Mapping):
        return {_copy(key, name): _copy(item, name, depth + 1) for key, item in note.items()}
    raise InvalidType(
        f"The note {name!r} holds {note!r:.200}, which a file cannot. "
        "Use numbers, text, dates, None, or lists and dicts of those."
    )
