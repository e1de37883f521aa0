"""What a search is after: one value or several by name, each to be minimised or maximised."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from bboa.errors import InvalidType, InvalidValue

SIGNS = {"min": 1.0, "max": -1.0}
EXAMPLE = "such as {'time': 'min', 'yield': 'max'}"


class Objectives:
    """The arguments `objectives` and `maximize` of a solver, checked.

    Attributes:
        names: Empty if the one objective has none.
        signs: What turns each value into one to minimise.
    """

    def __init__(self, senses: Any = None, maximize: bool = False) -> None:
        if senses is not None:
            _check(senses)
        self.names: tuple[str, ...] = tuple(map(str, senses or ()))
        self.signs = tuple(SIGNS[sense] for sense in senses.values()) if senses else (-1.0 if maximize else 1.0,)

    def __len__(self) -> int:
        return len(self.signs)

    @property
    def senses(self) -> dict[str, str] | None:
        """As a solver takes them."""
        return {name: "min" if sign > 0 else "max" for name, sign in zip(self.names, self.signs, strict=False)} or None

    def minimised(self, vectors: Iterable[Sequence[float]]) -> np.ndarray:
        """Values as told, as rows in which smaller is better."""
        return np.array(list(vectors), float).reshape(-1, len(self)) * self.signs

    def signed(self, vector: Iterable[float]) -> list[float]:
        """`minimised` for one vector. It is its own inverse."""
        return [sign * value for sign, value in zip(self.signs, vector, strict=True)]

    def by_name(self, vector: Iterable[float]) -> dict[str, float]:
        return dict(zip(self.names, vector, strict=False))

    def read(self, value: Any) -> tuple[float, ...]:
        """One number for each objective. None, NaN or an infinity alone stands for them all."""
        if not self.names:
            return (read_number(value, "value"),)
        if sorted(getattr(value, "_fields", ())) == sorted(self.names):
            value = value._asdict()
        if isinstance(value, Mapping) or (hasattr(value, "keys") and any(isinstance(k, str) for k in value.keys())):  # noqa: SIM118
            entries = self._named(dict(value))
        elif _holds_several(value):
            entries = list(value) if isinstance(value, Sequence) else np.asarray(value).ravel().tolist()
        else:
            try:
                entries = [read_number(value, "value")]
            except InvalidType:
                raise InvalidType(f"value cannot be {value!r:.200}. {self._advice}") from None
            entries *= 1 if math.isfinite(entries[0]) else len(self)
        if len(entries) != len(self):
            count = "one number" if len(entries) == 1 else f"{len(entries)} numbers"
            raise InvalidValue(f"value has {count}, but there are {len(self)} objectives. {self._advice}")
        return tuple(
            read_number(entry, f"The objective {name!r}") for name, entry in zip(self.names, entries, strict=True)
        )

    def split(self, answer: Any) -> tuple[Any, Any]:
        """What an objective returned, as (value, constraints). Among several objectives, two numbers are two values."""
        if not (isinstance(answer, tuple) and len(answer) == 2):
            return answer, None
        failed = answer[0] is None and len(self) > 2
        return answer if len(self) == 1 or failed or any(map(_holds_several, answer)) else (answer, None)

    def _named(self, given: dict[Any, Any]) -> list[Any]:
        if unknown := [name for name in given if name not in self.names]:
            raise InvalidValue(
                f"value names {unknown[0]!r:.200}, which is not an objective. {self._advice} "
                "Anything else goes into constraints or notes."
            )
        if missing := [name for name in self.names if name not in given]:
            raise InvalidValue(f"value lacks the objective {missing[0]!r}. {self._advice}")
        return [given[name] for name in self.names]

    @property
    def _advice(self) -> str:
        return f"Give {list(self.names)} as a dict by name or a sequence in that order, or None if the run failed."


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


def _holds_several(value: Any) -> bool:
    if isinstance(value, Mapping | Sequence):
        return not isinstance(value, str | bytes)
    return math.prod(getattr(value, "shape", ())) != 1


def _check(senses: Any) -> None:
    if not isinstance(senses, Mapping) or not all(isinstance(name, str) for name in senses):
        raise InvalidType(f"objectives must be a dict by name, {EXAMPLE}, not {senses!r:.200}.")
    if not senses or "" in senses:
        raise InvalidValue(f"objectives needs at least one entry, and a name for each, {EXAMPLE}.")
    for name, sense in senses.items():
        if not isinstance(sense, str) or sense not in SIGNS:
            raise InvalidValue(f"The objective {name!r} must be 'min' or 'max', not {sense!r:.200}.")
