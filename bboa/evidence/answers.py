"""What is told about an evaluation, checked before anything changes. This is the one place that decides what failed."""

from __future__ import annotations

import datetime
import math
import os
from collections.abc import Mapping, Set
from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np

from bboa.errors import InvalidType, InvalidValue, about, finite_number, term
from bboa.evidence.evaluation import objective_values
from bboa.evidence.objectives import Objectives, read_number
from bboa.space import Space

DEEPEST_NOTE = 100  # levels of lists and dicts; JSON's reader recurses


@dataclass(frozen=True)
class Outcome:
    """All that one run gave, for an objective to return or for `Solver.tell`, which explains the other parts.

    Attributes:
        curve: The values that the run had on its way, by step. From those of complete runs, the search learns what
            a run that was cut short would have given.
    """

    value: Any
    constraints: Any = None
    _: KW_ONLY
    stderr: Any = None
    cost: float | None = None
    notes: Mapping[str, Any] | None = None
    stopped_at: float | None = None
    reason: str | None = None
    curve: Mapping[float, float] | None = None

    def unwrapped(self) -> Outcome:
        """If the value is an `Outcome` itself, that one, joined by the parts that are given beside it."""
        inner = self.value
        if not isinstance(inner, Outcome):
            return self
        parts = {own.name: getattr(self, own.name) for own in fields(self)[1:] if getattr(self, own.name) is not None}
        if "notes" in parts:
            parts["notes"] = read_notes(self.notes) | read_notes(inner.notes)
        for name in parts.keys() - {"notes"}:
            if getattr(inner, name) is not None:
                raise InvalidValue(f"{name} is given both in the Outcome and beside it. Give it once.")
        return replace(inner, **parts).unwrapped()


class Answer(NamedTuple):
    """The parts of an `Evaluation` that are told, with the names of all constraints once it has joined."""

    value: float
    constraints: tuple[float, ...]
    names: list[str]
    reason: str | None
    notes: dict[str, Any]
    stopped_at: float | None
    outputs: dict[str, float]
    stderr: float | dict[str, float] | None = None
    told_cost: float | None = None
    readings: tuple[str, ...] = ()
    partial: bool = False
    omitted: tuple[int, ...] = ()
    curve: tuple[tuple[float, float], ...] = ()

    @property
    def vector(self) -> tuple[float, ...]:
        return objective_values(self.value, self.outputs, self.readings)

    @property
    def failed(self) -> bool:
        return math.isnan(self.value) and not self.partial

    @property
    def step(self) -> float:
        return math.inf if self.stopped_at is None else self.stopped_at

    @property
    def parts(self) -> dict[str, Any]:
        """As the arguments of `Evaluation`."""
        return {name: part for name, part in zip(self._fields, self, strict=True) if name != "names"}


class Expected(NamedTuple):
    """What a search takes in an answer."""

    space: Space
    objectives: Objectives
    noisy: bool
    readings: Set[str]  # the names that are read in their own units
    constraint_names: list[str]
    constraint_count: int


def read_answer(outcome: Outcome, expected: Expected) -> Answer:
    """A run has failed if an objective or a constraint is None, NaN or an infinity; it keeps what else it gave.

    But None or NaN under the name of one objective among several, or of a reading, says that this was not measured.
    """
    outcome, objectives = outcome.unwrapped(), expected.objectives
    value, constraints, readings = _take_readings(outcome.value, outcome.constraints, expected)
    unnamed = not objectives.names and isinstance(value, Mapping) and value.keys() == {"value"}
    vector = objectives.read(value["value"] if unnamed else value)
    measured, names = read_constraints(constraints, expected.constraint_names, expected.constraint_count)
    given = set(map(str, constraints)) if isinstance(constraints, Mapping) else set(names)
    step = read_step(outcome.stopped_at)
    unmeasured = sum(map(math.isnan, vector)) if hasattr(value, "keys") else 0
    lacking = sum(not math.isfinite(number) for number in vector)
    is_blank = lacking == len(vector) and all(map(math.isnan, readings.values()))
    failed = lacking > unmeasured or is_blank or any(map(math.isnan, measured))
    vector = tuple(number if math.isfinite(number) else math.nan for number in vector)
    check_range(vector, expected.space)
    return Answer(
        value=math.nan if failed else vector[0],
        constraints=measured,
        names=names,
        reason=None if outcome.reason is None else str(outcome.reason),
        notes=read_notes(outcome.notes),
        stopped_at=None if failed else step,
        outputs=objectives.by_name(vector) | readings,
        stderr=_read_stderr(outcome.stderr, expected),
        told_cost=None if outcome.cost is None else _not_negative(outcome.cost, "cost"),
        readings=tuple(readings),
        partial=bool(lacking) and not failed,
        omitted=tuple(position for position, name in enumerate(names) if name not in given),
        curve=_read_curve(outcome.curve, expected),
    )


def _take_readings(value: Any, constraints: Any, expected: Expected) -> tuple[Any, Any, dict[str, float]]:
    """The value and the constraints without the readings, which may stand by name in either."""
    readings: dict[str, Any] = {}
    parts = []
    for part in (value, constraints):
        if expected.readings and hasattr(part, "keys"):
            named = dict(part)
            readings |= {name: named.pop(name) for name in sorted(expected.readings & named.keys())}
            part = named or None
        parts.append(part)
    by_position = not isinstance(parts[1], Mapping | None) and np.array(parts[1], object).size
    if expected.readings and by_position and not expected.constraint_count:
        example = ", ".join(f"{name!r}: 1.5" for name in sorted(expected.readings))
        raise InvalidValue(f"This search has {term('limits')}. Give their readings by name, as in {{{example}}}.")
    return parts[0], parts[1], {name: read_number(own, f"The reading {name!r}") for name, own in readings.items()}


def check_range(vector: tuple[float, ...], space: Space) -> None:
    if space.cap and vector[0] < 0:
        raise InvalidValue(f"Under a {term('Cap')} the value is the run's time, and cannot be {vector[0]}.")
    if space.cases and space.cases.summary == "geometric" and not space.cap and any(value <= 0 for value in vector):
        raise InvalidValue("A geometric mean needs values above 0. Add a constant, or use the summary 'mean'.")


def _read_stderr(stderr: Any, expected: Expected) -> float | dict[str, float] | None:
    if stderr is None:
        return None
    if not (expected.noisy or expected.space.cases):
        raise InvalidValue(
            f"{term('stderr')} needs {term('noisy', 'noisy=True')} or {term('Cases')}, "
            "since without them every value is taken to be exact.",
            argument="stderr",
        )
    if not isinstance(stderr, Mapping):
        return _not_negative(stderr, "stderr")
    known = [*(expected.objectives.names or ["value"]), *sorted(expected.readings)]
    for name in stderr.keys() - set(known):
        raise InvalidValue(f"{term('stderr')} names {name!r:.200}, which is not one of {known}.", argument="stderr")
    return {name: _not_negative(error, "stderr") for name, error in stderr.items() if error is not None}


def _read_curve(curve: Any, expected: Expected) -> tuple[tuple[float, float], ...]:
    """In the order of the steps, without those that gave no value."""
    if curve is None:
        return ()
    if not isinstance(curve, Mapping):
        raise InvalidType(f"curve must be a dict of values by step, such as {{1: 0.9, 2: 0.7}}, not {curve!r:.200}.")
    if len(expected.objectives) > 1:
        raise InvalidValue("curve has one value for each step, and cannot go with several objectives. Leave it out.")
    steps = (finite_number(step, "Each step of curve") for step in curve)
    values = (read_number(value, "Each value of curve") for value in curve.values())
    return tuple(sorted(pair for pair in zip(steps, values, strict=True) if math.isfinite(pair[1])))


def _not_negative(given: Any, argument: str) -> float:
    with about(argument):
        number = finite_number(given.item() if isinstance(given, np.ndarray) else given, term(argument))
        if number < 0 or isinstance(given, bool):
            raise InvalidValue(f"{term(argument)} must be a number from 0 up, not {given!r}.")
    return number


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
