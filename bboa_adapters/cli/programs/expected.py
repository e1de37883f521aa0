"""What a study expects of its program's output, whichever way that is read."""

from __future__ import annotations

import math
import threading
import warnings
from typing import Any

from bboa.errors import BBOAError
from bboa.evidence.answers import Outcome
from bboa.storage.study import Study

Constraints = dict[str, float] | list[float]


class Failed(BBOAError):
    """An evaluation failed, for the reason given."""


class Expected:
    """Checks the numbers that a reader has found, and makes an outcome of them.

    Attributes:
        objectives: Their names, if they have any.
        count: How many values the output holds. That is none if the program's time is the value.
        readings: The other outputs that the study's limits name.
    """

    def __init__(self, study: Study, *, timed: bool = False) -> None:
        history = study.state.history
        self.objectives = [] if timed else list(study.objectives or ())
        self.count = 0 if timed else len(self.objectives) or 1
        own = list(study.objectives or ["value"])
        self.readings = [name for name in dict.fromkeys(limit.name for limit in history.limits) if name not in own]
        self.constraint_count, self._constraint_names = history.constraint_count, history.constraint_names
        self._names, self._takes_errors = own, bool(study.noisy or study.space.cases)
        self._mutex = threading.Lock()

    def outcome(
        self, values: list[Any], constraints: Constraints, named: dict[str, Any], shown: str, **more: Any
    ) -> Outcome:
        """`named` may hold the readings, "stderr" and "cost". A value of None was not measured."""
        measured = constraints.values() if isinstance(constraints, dict) else constraints
        known = [value for value in values if value is not None]
        if not all(map(math.isfinite, known)) or any(map(math.isnan, measured)) or (values and not known):
            raise Failed(f"the output is {shown[:200]!r}")
        self._check_constraints(constraints)
        if lacking := [name for name in self.readings if name not in named]:
            _warn(f"an output has no {', '.join(lacking):.200}, so that run cannot show that it keeps the limits.")
        readings = {name: named[name] for name in self.readings if name in named}
        value = dict(zip(self._names, values or [0.0], strict=True)) | readings
        notes = more.pop("notes", {})
        for name, is_usable in (("stderr", self._is_error), ("cost", _is_amount)):
            if name in self.readings:
                continue
            if name in named and is_usable(named[name]):
                more[name] = named[name]
            elif name in named:
                notes[name] = named[name]
                self._warn_of(name, named[name])
        return Outcome(value if len(value) > 1 else value[self._names[0]], constraints or None, notes=notes, **more)

    def _is_error(self, given: Any) -> bool:
        if isinstance(given, dict) and given.keys() <= {*self._names, *self.readings}:
            return self._takes_errors and all(map(_is_amount, given.values()))
        return self._takes_errors and _is_amount(given)

    def _warn_of(self, name: str, given: Any) -> None:
        if name == "stderr" and isinstance(given, str):  # a wrapper's copy of standard error
            return
        if name == "stderr" and not self._takes_errors:
            _warn("the output's stderr is only kept as a note, since the study has no --noisy or --cases.")
        else:
            _warn(f"an output's {name} is not a number from 0 up, so it is only kept as a note.")

    def _check_constraints(self, constraints: Constraints) -> None:
        """Every answer needs the same constraints, since one that is left out would count as kept."""
        names = list(constraints) if isinstance(constraints, dict) else []
        with self._mutex:
            if not self.constraint_count:
                self._constraint_names, self.constraint_count = names, len(constraints)
        if len(constraints) != self.constraint_count:
            count = self.constraint_count
            raise Failed(f"the output has {len(constraints)} constraints, but earlier answers had {count}")
        if names and set(names) != set(self._constraint_names):
            had = self._constraint_names or "a list"
            raise Failed(f"the output has the constraints {names}, but earlier answers had {had}")


def _is_amount(given: Any) -> bool:
    return type(given) in (int, float) and 0 <= given < 1e300


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=1)  # from one line, so each is shown once
