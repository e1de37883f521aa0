"""The only store of evaluations: finished, failed and pending."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from bboa.errors import InvalidType, InvalidValue
from bboa.evidence.answers import Answer, read_notes, read_number, read_step
from bboa.evidence.front import Front, undominated
from bboa.evidence.objectives import Objectives
from bboa.space import Point, Space
from bboa.space.configuration import Configuration, Key, Settings

TOLD = "told"  # the source of a point that the solver did not propose
COLUMNS = 3  # of the table, before the outputs, their scatters and the constraints: violation, count, stop

Rank = tuple[float, ...]


@dataclass(frozen=True)
class Evaluation:
    """One answer.

    Attributes:
        value: The objective's value as told, or the first one's; NaN if the evaluation failed.
        constraints: The measured constraints, each satisfied when <= 0.
        source: What proposed the point, such as "start" or "poll"; "told" if the solver did not.
        reason: Why the evaluation failed, if that is known; or a remark on one that did not.
        allowed: Whether it is in the space and the known rules hold. A proposed point is, until those change.
        values, point, dormant: As a `Configuration` has them.
        stopped_at: The step at which the run was cut short, if it was.
        notes: Whatever else was told. A duration differs from run to run, so comparisons leave them out.
        outputs: The value of each objective, by name. Empty unless the solver was given `objectives`.
    """

    value: float
    constraints: tuple[float, ...]
    source: str
    reason: str | None
    allowed: bool
    values: tuple[Any, ...]
    point: Point = field(repr=False)
    space: Space = field(repr=False, compare=False)
    stopped_at: float | None = None
    notes: dict[str, Any] = field(default_factory=dict, repr=False, compare=False)
    dormant: Settings = field(default_factory=dict, repr=False, compare=False)
    outputs: dict[str, float] = field(default_factory=dict, hash=False)

    def __setstate__(self, state: dict[str, Any] | list[Any]) -> None:
        """Release 0.1 pickled a list of the first eight fields."""
        vars(self).update(state if isinstance(state, dict) else vars(Evaluation(*state)))

    @property
    def x(self) -> Any:
        """The point as the objective saw it: a dict or a list."""
        return self.space.pack(self.values) if self.point else self.config.x

    @property
    def vector(self) -> tuple[float, ...]:
        """The value of each objective, in their order."""
        return tuple(self.outputs.values()) or (self.value,)

    @property
    def failed(self) -> bool:
        return math.isnan(self.value)

    @property
    def outside(self) -> bool:
        """Whether x lies off the lattice or beyond the bounds."""
        return not self.point

    @property
    def excess(self) -> float:
        """The sum of the measured constraints' excesses."""
        return sum([excess for excess in self.constraints if excess > 0], 0.0)

    @property
    def violation(self) -> float:
        """`excess`; but infinite outside the space, and where a known rule is broken."""
        return self.excess if self.allowed else math.inf

    @property
    def feasible(self) -> bool:
        """Whether it is a complete run, in the space, that keeps every constraint."""
        return not self.failed and self.stopped_at is None and self.violation == 0

    @property
    def status(self) -> str:
        """The first that holds of "failed", "stopped", "outside", "infeasible" and "ok"."""
        if self.failed or self.stopped_at is not None:
            return "failed" if self.failed else "stopped"
        return "outside" if self.outside else "ok" if self.feasible else "infeasible"

    @property
    def step(self) -> float:
        """How far the run got: infinitely far unless it was cut short."""
        return math.inf if self.stopped_at is None else self.stopped_at

    @property
    def config(self) -> Configuration:
        return Configuration(self.point, self.values, self.space, self.dormant)

    @property
    def key(self) -> Key:
        return self.point or self.config

    def at(self, config: Configuration, allowed: bool) -> Evaluation:
        """The same answer at another configuration."""
        return dataclasses.replace(self, **vars(config), allowed=allowed)


class Request(NamedTuple):
    """A point that was handed out and has no answer yet."""

    source: str
    asked_at: int  # how many evaluations there were then
    config: Configuration
    allowed: bool = True
    added: tuple[str, ...] = ()  # the variables that have joined the space since, and that its holder may not know


class Outside(NamedTuple):
    """Complete results outside the space, for models to learn from. The arrays are like the table's."""

    points: np.ndarray  # lattice coordinates, which are fractions or beyond the bounds
    values: np.ndarray
    violations: np.ndarray  # of the measured constraints alone
    constraints: np.ndarray
    outputs: np.ndarray


class History:
    """Every evaluation in the order told, and a table with one row for each distinct point of the lattice.

    A row holds the point's best evaluation or, under noise, the mean of those that succeeded and got furthest.
    The table's outputs are always to be minimised, and NaN where the point failed.
    It only grows: an edit makes a new history.

    Attributes:
        best: The evaluation that ranks first. It may have been cut short, and is never outside.
        pending: The requests for each lattice point.
        waiting: Those, and the requests that a change has left outside the space.
    """

    def __init__(
        self, space: Space, *, maximize: bool, noisy: bool, objectives: Mapping[str, str] | None = None
    ) -> None:
        self.space, self.noisy, self.objectives = space, noisy, Objectives(objectives, maximize)
        self.sign = self.objectives.signs[0]
        self.evaluations: list[Evaluation] = []
        self.pending: dict[Point, list[Request]] = {}
        self.waiting: dict[Key, list[Request]] = {}
        self.rows: dict[Point, int] = {}
        self.answers: list[list[Evaluation]] = []  # by row
        self.beyond: dict[Key, list[Evaluation]] = {}  # the answers outside the space
        self.best: Evaluation | None = None
        self.constraint_names: list[str] = []
        self._best_rank = self.rank(None)
        self._points = np.empty((16, len(space.lower)))
        self._width = len(self.objectives)
        self._measured = COLUMNS + 2 * self._width  # the first column of the constraints
        self._table = np.empty((16, self._measured))
        self._front = Front(self._width)
        self._placed: list[tuple[list[float], Evaluation]] = []
        self._outside: Outside | None = None

    def __len__(self) -> int:
        return len(self.evaluations)

    def __contains__(self, point: Point) -> bool:
        """Whether the point is finished, failed or pending."""
        return point in self.rows or point in self.pending

    @property
    def points(self) -> np.ndarray:
        return self._points[: len(self.rows)]

    @property
    def outputs(self) -> np.ndarray:
        """One column for each objective."""
        return self._table[: len(self.rows), COLUMNS : COLUMNS + self._width]

    @property
    def values(self) -> np.ndarray:
        """The first column of `outputs`."""
        return self._table[: len(self.rows), COLUMNS]

    @property
    def front(self) -> np.ndarray:
        """The rows that are complete, feasible, and dominated by no other such row."""
        return self._front.rows(self.outputs, lambda rows: (self.violations[rows] == 0) & (self.stops[rows] == np.inf))

    @property
    def violations(self) -> np.ndarray:
        return self._table[: len(self.rows), 0]

    @property
    def counts(self) -> np.ndarray:
        """How many evaluations of each row succeeded, and got as far as its best."""
        return self._table[: len(self.rows), 1]

    @property
    def scatters(self) -> np.ndarray:
        """Under noise, the root of the sum of squared differences between a row's values and their mean."""
        return self.output_scatters[:, 0]

    @property
    def output_scatters(self) -> np.ndarray:
        """`scatters`, with one column for each objective."""
        return self._table[: len(self.rows), COLUMNS + self._width : self._measured]

    @property
    def stops(self) -> np.ndarray:
        """The step at which each row was cut short; infinite if it is complete, or failed."""
        return self._table[: len(self.rows), 2]

    @property
    def constraints(self) -> np.ndarray:
        """One column for each measured constraint; 0 where it was not told."""
        return self._table[: len(self.rows), self._measured :]

    @property
    def outside(self) -> Outside:
        """One entry for each such evaluation whose values have a place, in the order told."""
        if self._outside is None:
            count, answers = len(self._placed), [answer for _, answer in self._placed]
            outputs = self.objectives.minimised(answer.vector for answer in answers)
            self._outside = Outside(
                np.array([point for point, _ in self._placed], float).reshape(count, len(self.space.lower)),
                outputs[:, 0],
                np.array([answer.excess for answer in answers], float),
                np.array(list(map(self._padded, answers)), float).reshape(count, self.constraints.shape[1]),
                outputs,
            )
        return self._outside

    @property
    def furthest(self) -> np.ndarray:
        """Which rows have values that can be compared with the best one's: those that succeeded and got as far."""
        return (self.counts > 0) & (self.stops == (math.inf if self.best is None else self.best.step))

    def rank(self, evaluation: Evaluation | None) -> Rank:
        """Smaller is better: complete runs, then those cut short, the later the better; then forbidden and failed ones.

        Among those that got as far, the smaller violation wins, and then the better value, objective by objective.
        """
        if evaluation is None or evaluation.failed:
            return math.inf, math.inf, math.inf
        violation = evaluation.violation
        return math.inf if violation == math.inf else -evaluation.step, violation, *self._signed(evaluation.vector)

    def order(self, rows: np.ndarray) -> np.ndarray:
        """The positions in `rows` from the best row to the worst, as `rank` orders evaluations."""
        violations = self.violations[rows]
        progress = np.where(violations == np.inf, np.inf, -self.stops[rows])
        return np.lexsort((*self.outputs[rows].T[::-1], violations, progress))

    def ranked(self, rows: np.ndarray) -> np.ndarray:
        """Rows from the best to the worst; the failed ones come last."""
        return rows[self.order(rows)]

    def summary(self, row: int) -> Evaluation:
        """A complete row as one evaluation: under noise, with its means in place of one draw."""
        draw = next(answer for answer in self.answers[row] if not answer.failed and answer.stopped_at is None)
        vector, constraints = self._signed(self.outputs[row].tolist()), tuple(self.constraints[row].tolist())
        return dataclasses.replace(
            draw, value=vector[0], constraints=constraints, outputs=self.objectives.by_name(vector)
        )

    def told_at(self, config: Configuration) -> list[Evaluation]:
        return self.answers[self.rows[config.point]] if config.point in self.rows else self.beyond.get(config.key, [])

    def awaits(self, point: Point) -> bool:
        """Whether the point is pending and has no answer yet."""
        return point in self.pending and point not in self.rows

    def requests(self) -> list[Request]:
        return [request for requests in self.waiting.values() for request in requests]

    def request(self, point: Point, source: str) -> None:
        self.hold(Request(source, len(self), Configuration.at(self.space, point)))

    def hold(self, request: Request) -> None:
        requests = self.waiting.setdefault(request.config.key, [])
        requests.append(request)
        if request.config.point:
            self.pending[request.config.point] = requests

    def release(self, config: Configuration) -> Request | None:
        """End its oldest request. A change can merge points, so one with the same settings comes first."""
        requests = self.waiting.get(config.key)
        if not requests:
            return None
        if len(requests) == 1:
            del self.waiting[config.key]
            self.pending.pop(config.point, None)
            return requests[0]
        return requests.pop(
            next((k for k, other in enumerate(requests) if other.config.settings == config.settings), 0)
        )

    def release_all(self) -> None:
        self.pending.clear()
        self.waiting.clear()

    def add(self, evaluation: Evaluation) -> None:
        if (missing := self._measured + len(evaluation.constraints) - self._table.shape[1]) > 0:
            self._table, self._outside = np.pad(self._table, ((0, 0), (0, missing))), None
        if evaluation.outside:
            self._add_outside(evaluation)
            return
        row = self.rows.get(evaluation.point, len(self.rows))
        if row == len(self._points):
            self._points, self._table = (np.concatenate([array, array]) for array in (self._points, self._table))
        if row == len(self.rows):
            self._points[row] = evaluation.point
            self.answers.append([])
            self.rows[evaluation.point] = row
        self.answers[row].append(evaluation)
        self.evaluations.append(evaluation)
        self._summarise(row)
        self._front.touch(row)
        if (rank := self.rank(evaluation)) < self._best_rank:
            self.best, self._best_rank = evaluation, rank

    def _add_outside(self, evaluation: Evaluation) -> None:
        self.beyond.setdefault(evaluation.key, []).append(evaluation)
        self.evaluations.append(evaluation)
        if not evaluation.failed and evaluation.stopped_at is None and (point := evaluation.config.coordinates()):
            self._placed.append((point, evaluation))
            self._outside = None

    def _padded(self, answer: Evaluation) -> list[float]:
        return [*answer.constraints, *[0.0] * (self._table.shape[1] - self._measured - len(answer.constraints))]

    def _signed(self, vector: Iterable[float]) -> list[float]:
        return [sign * value for sign, value in zip(self.objectives.signs, vector, strict=True)]

    def _summarise(self, row: int) -> None:
        answers, width = [answer for answer in self.answers[row] if not answer.failed], self._width
        if not answers:
            self._table[row] = [
                math.inf,
                0,
                math.inf,
                *[math.nan] * width,
                *[0.0] * (width + self.constraints.shape[1]),
            ]
            return
        best = answers[0]
        if len(answers) > 1:
            best = min(answers, key=self.rank)
            answers = [answer for answer in answers if answer.step == best.step]
        vector, violation, scatters, measured = list(best.vector), best.violation, [0.0] * width, self._padded(best)
        if self.noisy and len(answers) > 1:
            draws = np.array([[*answer.vector, *self._padded(answer)] for answer in answers])
            with np.errstate(invalid="ignore"):
                means = (draws / len(answers)).sum(axis=0)
            # Rounding must not break a tie in an objective that has no noise, such as a cost.
            means = np.where((draws == draws[0]).all(axis=0), draws[0], means).tolist()
            vector, measured = means[:width], means[width:]
            excess = sum(excess for excess in measured if not excess <= 0)
            violation = min(math.inf, excess) if answers[0].allowed else math.inf
            columns = zip(draws.T.tolist(), vector, strict=False)
            scatters = [min(math.hypot(*(draw - mean for draw in column)), 1e300) for column, mean in columns]
        self._table[row] = [violation, len(answers), best.step, *self._signed(vector), *scatters, *measured]

    def read_answer(
        self, value: Any, constraints: Any, reason: Any = None, notes: Any = None, stopped_at: Any = None
    ) -> Answer:
        """Check what `Solver.tell` is given.

        This is the one place that decides what failure is: any objective of None, NaN or an infinity, or a constraint
        of None or NaN. A failure keeps its constraints, for a correction of its value.
        """
        vector, (measured, names) = self.objectives.read(value), self._read_constraints(constraints)
        step, reason = read_step(stopped_at), None if reason is None else str(reason)
        if not all(map(math.isfinite, vector)) or any(map(math.isnan, measured)):
            vector, step = (math.nan,) * len(vector), None
        return Answer(vector[0], measured, names, reason, read_notes(notes), step, self.objectives.by_name(vector))

    def _read_constraints(self, constraints: Any) -> tuple[tuple[float, ...], list[str]]:
        """The constraints, and the names of all so far."""
        names = self.constraint_names
        if constraints is None:
            return (), names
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
        return tuple(read_number(entry, "each of constraints") for entry in entries), names


def front_of(evaluations: Iterable[Evaluation], objectives: Objectives) -> tuple[Evaluation, ...]:
    """The feasible ones that no other dominates, in the order of `History.rank`. An answer told twice stands once."""
    distinct: dict[tuple[Point, tuple[float, ...]], Evaluation] = {}
    for evaluation in evaluations:
        if evaluation.feasible:
            distinct.setdefault((evaluation.point, evaluation.vector), evaluation)
    feasible, outputs = list(distinct.values()), objectives.minimised(vector for _, vector in distinct)
    order = np.lexsort(outputs.T[::-1])
    return tuple(feasible[k] for k in order[undominated(outputs)[order]])
