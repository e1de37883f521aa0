"""The only store of evaluations: finished, failed and pending."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from bboa.errors import InvalidType, InvalidValue
from bboa.space import Point, Space

TOLD = "told"  # the source of a point that the solver did not propose


@dataclass(frozen=True, slots=True)
class Evaluation:
    """One answer.

    Attributes:
        value: The objective's value as told; NaN if the evaluation failed.
        constraints: The measured constraints, each satisfied when <= 0.
        source: What proposed the point, such as "start" or "poll"; "told" if the solver did not.
        reason: Why the evaluation failed, if that is known.
        allowed: Whether the known rules hold. Only a point that the solver did not propose can break them.
        values: The variables' values, in the space's order, as `Space.values` gives them.
        point: The lattice coordinates.
    """

    value: float
    constraints: tuple[float, ...]
    source: str
    reason: str | None
    allowed: bool
    values: tuple[Any, ...]
    point: Point = field(repr=False)
    space: Space = field(repr=False, compare=False)

    @property
    def x(self) -> Any:
        """The point as the objective saw it: a dict or a list."""
        return self.space.pack(self.values)

    @property
    def failed(self) -> bool:
        return math.isnan(self.value)

    @property
    def violation(self) -> float:
        """The sum of the measured constraints' excesses; infinite where a known rule is broken."""
        return sum([excess for excess in self.constraints if excess > 0], 0.0) if self.allowed else math.inf

    @property
    def feasible(self) -> bool:
        return not self.failed and self.violation == 0


class Request(NamedTuple):
    """A point that was handed out and has no answer yet."""

    source: str
    asked_at: int  # how many evaluations there were then


class History:
    """Every evaluation in the order told, and a table with one row for each distinct point.

    A row holds the point's best evaluation or, under noise, the mean of those that succeeded.
    The table's values are always to be minimised, and NaN where the point failed.
    """

    def __init__(self, space: Space, *, maximize: bool, noisy: bool) -> None:
        self.space, self.sign, self.noisy = space, -1.0 if maximize else 1.0, noisy
        self.evaluations: list[Evaluation] = []
        self.pending: dict[Point, list[Request]] = {}
        self.rows: dict[Point, int] = {}
        self.answers: list[list[Evaluation]] = []  # by row
        self.best: Evaluation | None = None
        self.constraint_names: list[str] = []
        self._points = np.empty((16, len(space.lower)))
        self._table = np.empty((16, 4))  # value, violation, count, scatter, then the constraints

    def __len__(self) -> int:
        return len(self.evaluations)

    def __contains__(self, point: Point) -> bool:
        """Whether the point is finished, failed or pending."""
        return point in self.rows or point in self.pending

    @property
    def points(self) -> np.ndarray:
        return self._points[: len(self.rows)]

    @property
    def values(self) -> np.ndarray:
        return self._table[: len(self.rows), 0]

    @property
    def violations(self) -> np.ndarray:
        return self._table[: len(self.rows), 1]

    @property
    def counts(self) -> np.ndarray:
        """How many evaluations of each row succeeded."""
        return self._table[: len(self.rows), 2]

    @property
    def scatters(self) -> np.ndarray:
        """Under noise, the root of the sum of squared differences between a row's values and their mean."""
        return self._table[: len(self.rows), 3]

    @property
    def constraints(self) -> np.ndarray:
        """One column for each measured constraint; 0 where it was not told."""
        return self._table[: len(self.rows), 4:]

    def rank(self, evaluation: Evaluation | None) -> tuple[float, float]:
        """Smaller is better: a feasible point beats an infeasible one, which beats a failed one."""
        if evaluation is None or evaluation.failed:
            return math.inf, math.inf
        return evaluation.violation, self.sign * evaluation.value

    def order(self, rows: np.ndarray) -> np.ndarray:
        """The positions in `rows` from the best row to the worst, as `rank` orders evaluations."""
        return np.lexsort((self.values[rows], self.violations[rows]))

    def ranked(self, rows: np.ndarray) -> np.ndarray:
        """Rows from the best to the worst; the failed ones come last."""
        return rows[self.order(rows)]

    def awaits(self, point: Point) -> bool:
        """Whether the point is pending and has no answer yet."""
        return point in self.pending and point not in self.rows

    def request(self, point: Point, source: str) -> None:
        self.pending.setdefault(point, []).append(Request(source, len(self.evaluations)))

    def release(self, point: Point) -> str:
        """End the oldest request for a point, and return its source."""
        requests = self.pending.get(point)
        if not requests:
            return TOLD
        if len(requests) == 1:
            del self.pending[point]
        return requests.pop(0).source

    def add(self, evaluation: Evaluation) -> None:
        row = self.rows.get(evaluation.point, len(self.rows))
        if row == len(self._points):
            self._points, self._table = (np.concatenate([array, array]) for array in (self._points, self._table))
        if (missing := 4 + len(evaluation.constraints) - self._table.shape[1]) > 0:
            self._table = np.pad(self._table, ((0, 0), (0, missing)))
        if row == len(self.rows):
            self._points[row] = evaluation.point
            self.answers.append([])
            self.rows[evaluation.point] = row
        self.answers[row].append(evaluation)
        self.evaluations.append(evaluation)
        self._summarise(row)
        if self.rank(evaluation) < self.rank(self.best):
            self.best = evaluation

    def _summarise(self, row: int) -> None:
        answers = [answer for answer in self.answers[row] if not answer.failed]
        width = self._table.shape[1] - 4

        def padded(answer: Evaluation) -> list[float]:
            return [*answer.constraints, *[0.0] * (width - len(answer.constraints))]

        if not answers:
            self._table[row] = [math.nan, math.inf, 0, 0, *[0.0] * width]
        elif self.noisy and len(answers) > 1:
            with np.errstate(invalid="ignore"):
                value, *measured = (np.array([[a.value, *padded(a)] for a in answers]) / len(answers)).sum(0).tolist()
            violation = sum(excess for excess in measured if not excess <= 0) if answers[0].allowed else math.inf
            scatter = min(math.hypot(*(answer.value - value for answer in answers)), 1e300)
            self._table[row] = [self.sign * value, min(math.inf, violation), len(answers), scatter, *measured]
        else:
            best = min(answers, key=self.rank) if len(answers) > 1 else answers[0]
            self._table[row] = [self.sign * best.value, best.violation, len(answers), 0, *padded(best)]

    def read_answer(self, value: Any, constraints: Any) -> tuple[float, tuple[float, ...], list[str]]:
        """Check an answer. Return its value (NaN if it failed), its constraints and the constraints' names so far.

        This is the one place that decides what failure is: a value of None, NaN or an infinity, or a constraint of
        None or NaN.
        """
        number, names = _number(value, "value"), self.constraint_names
        if constraints is None:
            return number if math.isfinite(number) else math.nan, (), names
        if isinstance(constraints, Mapping):
            names = names + [str(name) for name in constraints if str(name) not in names]
            named = {str(name): entry for name, entry in constraints.items()}
            entries = [named.get(name, 0.0) for name in names]
        else:
            entries = np.array(constraints, object).ravel().tolist()
            if entries and self.constraints.shape[1] not in (0, len(entries)):
                raise InvalidValue(
                    f"constraints has length {len(entries)}, but earlier answers had {self.constraints.shape[1]}. "
                    "Give the same constraints every time, or a dict by name."
                )
        if any(isinstance(entry, bool | np.bool_) for entry in entries):
            raise InvalidType("constraints must be measured numbers that are <= 0 when satisfied, not True or False.")
        measured = tuple(_number(entry, "each of constraints") for entry in entries)
        if not math.isfinite(number) or any(map(math.isnan, measured)):
            return math.nan, (), self.constraint_names
        return number, measured, names


def split_answer(answer: Any) -> tuple[Any, Any]:
    """What an objective returned, as (value, constraints)."""
    return answer if isinstance(answer, tuple) and len(answer) == 2 else (answer, None)


def _number(value: Any, argument: str) -> float:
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
