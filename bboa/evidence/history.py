"""The only store of evaluations: finished, failed and pending."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from bboa.evidence.answers import Answer, read_constraints, read_notes, read_step
from bboa.evidence.evaluation import Evaluation, Request
from bboa.evidence.front import Front, undominated
from bboa.evidence.objectives import Objectives
from bboa.evidence.pooling import counted_by_case, pooled_means
from bboa.evidence.ranking import WORST, Rank, rank_key, rank_keys
from bboa.models.case_effects import CaseEffects
from bboa.space import Point, Space
from bboa.space.configuration import Configuration, Key

VIOLATION, COUNT, STOP, OUTPUTS = range(4)  # the table's columns. The outputs' scatters and the constraints follow


class Runs(NamedTuple):
    """The complete evaluations of the rows, in the order told. Those of a row that has failed since are among them."""

    rows: np.ndarray  # (N,)
    cases: np.ndarray  # (N,): the index of each one's case; 0 without `Cases`
    outputs: np.ndarray  # (N, objectives), to be minimised
    constraints: np.ndarray  # (N, measured constraints)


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
    Under `Cases` a row is a setting, with its estimated mean over the cases that any setting has had, which allows for
    some cases being harder than others. It has failed, or been cut short, if it has in any case.
    The table's outputs are always to be minimised, and NaN where the point failed.
    It only grows: an edit makes a new history.

    Attributes:
        pending: The requests for each lattice point.
        waiting: The requests by their keys, with those that a change has left outside the space.
        case_count: How many cases there are, which may be infinite; 1 without `Cases`.
    """

    def __init__(
        self,
        space: Space,
        evaluations: Iterable[Evaluation] = (),
        *,
        maximize: bool,
        noisy: bool,
        objectives: Mapping[str, str] | None = None,
    ) -> None:
        self.space, self.noisy, self.objectives = space, noisy, Objectives(objectives, maximize)
        self.sign = self.objectives.signs[0]
        self.evaluations: list[Evaluation] = []
        self.pending: dict[Point, list[Request]] = {}
        self.waiting: dict[Key, list[Request]] = {}
        self.rows: dict[Point, int] = {}
        self.answers: list[list[Evaluation]] = []  # by row
        self.beyond: dict[Key, list[Evaluation]] = {}  # the answers outside the space
        self.case_count = space.cases.count if space.cases else 1
        self._best: Evaluation | None = None
        self.constraint_names: list[str] = []
        self._best_rank = WORST
        self._points = np.empty((16, len(space.lower)))
        self._width = len(self.objectives)
        self._measured = OUTPUTS + 2 * self._width  # the first column of the constraints
        self._table = np.empty((16, self._measured))
        self._stale: set[int] = set()  # rows to summarise when the table is next read
        self._adjusted: np.ndarray | None = None  # under `Cases`, the table with the cases' effects allowed for
        self._by_case: list[dict[int, list[Evaluation]]] = []  # by row, under `Cases`
        self._run_count, self._run_places = 0, np.empty((16, 2), np.int64)
        self._run_table = np.empty((16, self._width))
        self._front = Front(self._width)
        self._placed: list[tuple[list[float], Evaluation]] = []
        self._outside: Outside | None = None
        self._effects: tuple[int, CaseEffects] | None = None  # with the number of runs that it was fitted to
        for evaluation in evaluations:
            self.add(evaluation)

    def __len__(self) -> int:
        return len(self.evaluations)

    def __contains__(self, point: Point) -> bool:
        """Whether the point is finished, failed or pending."""
        return point in self.rows or point in self.pending

    @property
    def best(self) -> Evaluation | None:
        """The evaluation that ranks first, or under `Cases` one of the first row. It may have been cut short."""
        if self.space.cases and self._best is None and (rows := np.flatnonzero(self.counts)).size:
            self._best = self.counted(self.ranked(rows)[0])[0]
        return self._best

    @property
    def runs(self) -> Runs:
        places, table = self._run_places[: self._run_count], self._run_table[: self._run_count]
        return Runs(places[:, 0], places[:, 1], table[:, : self._width], table[:, self._width :])

    @property
    def points(self) -> np.ndarray:
        return self._points[: len(self.rows)]

    @property
    def outputs(self) -> np.ndarray:
        """One column for each objective."""
        return self._summaries[:, OUTPUTS : OUTPUTS + self._width]

    @property
    def values(self) -> np.ndarray:
        """The first column of `outputs`."""
        return self._summaries[:, OUTPUTS]

    @property
    def front(self) -> np.ndarray:
        """The rows that are complete, feasible, and dominated by no other such row."""
        return self._front.rows(self.outputs, lambda rows: (self.violations[rows] == 0) & (self.stops[rows] == np.inf))

    @property
    def violations(self) -> np.ndarray:
        return self._summaries[:, VIOLATION]

    @property
    def counts(self) -> np.ndarray:
        """How many evaluations of each row succeeded, and got as far as its best; without noise, one for each case."""
        return self._plain[:, COUNT]

    @property
    def output_scatters(self) -> np.ndarray:
        """For each objective, sqrt(Σ (y - mean)²) over the evaluations that a row counts."""
        return self._plain[:, OUTPUTS + self._width : self._measured]

    @property
    def stops(self) -> np.ndarray:
        """The step at which each row was cut short; infinite if it is complete, or failed."""
        return self._plain[:, STOP]

    @property
    def constraints(self) -> np.ndarray:
        """One column for each measured constraint; 0 where it was not told."""
        return self._summaries[:, self._measured :]

    @property
    def outside(self) -> Outside:
        """One entry for each such evaluation whose values have a place, in the order told. Under `Cases` none has."""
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

    @property
    def exact(self) -> np.ndarray:
        """The rows whose mean is known exactly, the best first: without noise, those that have had every case."""
        return self.ranked(np.flatnonzero((self.counts == self.case_count) & (self.stops == np.inf) & (not self.noisy)))

    def rank(self, evaluation: Evaluation | None) -> Rank:
        """`rank_keys` of one evaluation, as a tuple."""
        if evaluation is None or evaluation.failed:
            return WORST
        return rank_key(evaluation.step, evaluation.violation, self._signed(evaluation.vector))

    def rank_of(self, row: int | None) -> Rank:
        """`rank` for a row, which may hold means."""
        if row is None or not self.counts[row]:
            return WORST
        violation, _, stop, *outputs = self._summaries[row, : OUTPUTS + self._width].tolist()
        return rank_key(stop, violation, outputs)

    def order(self, rows: np.ndarray) -> np.ndarray:
        """The positions in `rows` from the best row to the worst."""
        return np.lexsort(rank_keys(self.stops[rows], self.violations[rows], self.outputs[rows]))

    def ranked(self, rows: np.ndarray) -> np.ndarray:
        """Rows from the best to the worst; the failed ones come last."""
        return rows[self.order(rows)]

    def summary(self, row: int) -> Evaluation:
        """A complete row as one evaluation, with its means in place of one draw, and with no case."""
        draw = next(answer for answer in self.answers[row] if not answer.failed and answer.stopped_at is None)
        vector, constraints = self._signed(self.outputs[row].tolist()), tuple(self.constraints[row].tolist())
        return dataclasses.replace(
            draw,
            value=vector[0],
            constraints=constraints,
            outputs=self.objectives.by_name(vector),
            values=draw.config.with_case(None).values,
        )

    def counted(self, row: int) -> list[Evaluation]:
        """The evaluations that a row stands on: those that got furthest, in the cases that got least far."""
        return [answer for group in self._groups(row) for answer in group]

    def cases_of(self, row: int) -> Mapping[int, list[Evaluation]]:
        """Under `Cases`, a row's evaluations by the index of their case."""
        return self._by_case[row]

    def case_effects(self, count: int) -> CaseEffects:
        """Of the objective in the first `count` runs. Its cases are those that were run, in ascending order."""
        if self._effects is None or self._effects[0] != count:
            rows, cases, outputs, _ = (column[:count] for column in self.runs)
            self._effects = count, CaseEffects(rows, np.unique(cases, return_inverse=True)[1], outputs[:, 0])
        return self._effects[1]

    def told_at(self, config: Configuration) -> list[Evaluation]:
        """For a configuration that lacks its case, the answers in every case."""
        if (row := self.rows.get(config.point)) is None:
            return self.beyond.get(config.key, [])
        return self.answers[row] if (case := config.case) is None else self._by_case[row].get(case, [])

    def is_settled(self, config: Configuration) -> bool:
        """Whether a run is pending, or has a complete answer."""
        return config.key in self.waiting or any(not e.failed and e.stopped_at is None for e in self.told_at(config))

    def may_propose(self, point: Point, case: int | None = None) -> bool:
        """Whether the promise against repeats lets a point be proposed: under `Cases`, for this case or for some."""
        row = self.rows.get(point)
        if not self.space.cases:
            return point not in self.pending if row is None else self.noisy and bool(self.counts[row])
        if row is not None and not (self.counts[row] and self.stops[row] == np.inf):
            return False
        if case is None:
            return self.noisy or next(self.unmet_cases(point), None) is not None
        return 0 <= case < self.case_count and (self.noisy or not self.has_met(point, case))

    def unmet_cases(self, point: Point) -> Iterator[int]:
        """The cases for which a setting is neither told nor pending, in their order."""
        cases = itertools.count() if math.isinf(self.case_count) else range(int(self.case_count))
        return (case for case in cases if not self.has_met(point, case))

    def has_met(self, point: Point, case: int) -> bool:
        return (point in self.rows and case in self._by_case[self.rows[point]]) or (point, case) in self.waiting

    def awaits(self, point: Point) -> bool:
        """Whether the point is pending and has no answer yet."""
        return point in self.pending and point not in self.rows

    def requests(self) -> list[Request]:
        return [request for requests in self.waiting.values() for request in requests]

    def hold(self, request: Request) -> None:
        self.waiting.setdefault(request.config.key, []).append(request)
        if request.config.point:
            self.pending.setdefault(request.config.point, []).append(request)

    def release(self, config: Configuration) -> Request | None:
        """End its oldest request. A change can merge points, so one with the same settings comes first."""
        if not (requests := self.waiting.get(config.key)):
            return None
        alike = (other for other in requests if len(requests) > 1 and other.config.settings == config.settings)
        request = next(alike, requests[0])
        stores: list[tuple[dict[Any, list[Request]], Any]] = [(self.waiting, config.key), (self.pending, config.point)]
        for store, key in stores[: 1 + bool(config.point)]:
            del store[key][next(k for k, other in enumerate(store[key]) if other is request)]
            if not store[key]:
                del store[key]
        return request

    def release_all(self) -> None:
        self.pending.clear()
        self.waiting.clear()

    def add(self, evaluation: Evaluation) -> None:
        if (missing := self._measured + len(evaluation.constraints) - self._table.shape[1]) > 0:
            self._table, self._run_table = (np.pad(t, ((0, 0), (0, missing))) for t in (self._table, self._run_table))
            self._outside = self._adjusted = None
        self.evaluations.append(evaluation)
        complete = not evaluation.failed and evaluation.stopped_at is None
        if evaluation.outside:
            self.beyond.setdefault(evaluation.key, []).append(evaluation)
            if complete and not self.space.cases and (point := evaluation.config.coordinates()):
                self._placed.append((point, evaluation))
                self._outside = None
            return
        row, case = self._row_of(evaluation.point), evaluation.case
        self.answers[row].append(evaluation)
        self._stale.add(row)
        self._front.touch(row)
        if case is not None:
            self._by_case[row].setdefault(case, []).append(evaluation)
            self._best = None
        elif (rank := self.rank(evaluation)) < self._best_rank:
            self._best, self._best_rank = evaluation, rank
        if complete:
            self._add_run(row, case or 0, evaluation)

    def _row_of(self, point: Point) -> int:
        if (row := self.rows.setdefault(point, len(self.rows))) == len(self.answers):
            self._points, self._table = _with_room(self._points, row), _with_room(self._table, row)
            self._points[row] = point
            self.answers.append([])
            self._by_case.append({})
        return row

    def _add_run(self, row: int, case: int, evaluation: Evaluation) -> None:
        last, self._run_count = self._run_count, self._run_count + 1
        self._run_places, self._run_table = _with_room(self._run_places, last), _with_room(self._run_table, last)
        self._run_places[last] = row, case
        self._run_table[last] = [*self._signed(evaluation.vector), *self._padded(evaluation)]

    def _padded(self, answer: Evaluation) -> list[float]:
        return [*answer.constraints, *[0.0] * (self._table.shape[1] - self._measured - len(answer.constraints))]

    def _signed(self, vector: Iterable[float]) -> list[float]:
        return [sign * value for sign, value in zip(self.objectives.signs, vector, strict=True)]

    @property
    def _plain(self) -> np.ndarray:
        """The table, with each row's plain means."""
        while self._stale:
            row = next(iter(self._stale))
            self._table[row] = self._summarise(self._groups(row))
            self._stale.discard(row)
            self._adjusted = None
        return self._table[: len(self.rows)]

    @property
    def _summaries(self) -> np.ndarray:
        table = self._plain
        if not (self.space.cases and self._run_count):
            return table
        if self._adjusted is None:
            self._adjusted = self._adjust(table.copy())
        return self._adjusted

    def _adjust(self, table: np.ndarray) -> np.ndarray:
        """Put estimates in place of the plain means of the complete rows that lack some case."""
        runs = self.runs
        known, cases = np.unique(runs.cases, return_inverse=True)
        had = np.bincount(np.unique(runs.rows * len(known) + cases) // len(known), minlength=len(table))
        if (rows := np.flatnonzero((self.counts > 0) & (self.stops == np.inf) & (had < len(known)))).size:
            table[rows, OUTPUTS] = self.case_effects(len(cases)).means(len(table))[rows]
            for column, values in enumerate(runs.constraints.T, self._measured):
                table[rows, column] = CaseEffects(runs.rows, cases, values, scaled=False).means(len(table))[rows]
            rows = rows[[self.answers[row][0].allowed for row in rows.tolist()]]
            table[rows, VIOLATION] = np.maximum(table[rows, self._measured :], 0).sum(axis=1)
        return table

    def _groups(self, row: int) -> list[list[Evaluation]]:
        """`counted`, by case."""
        cases = self._by_case[row].values() if self.space.cases else [self.answers[row]]
        return counted_by_case(cases, self.rank, self.noisy)

    def _summarise(self, groups: list[list[Evaluation]]) -> list[float]:
        """A row of the table."""
        first, width, count = groups[0][0], self._width, sum(map(len, groups))
        if first.failed:
            return [math.inf, 0, math.inf, *[math.nan] * width, *[0.0] * (self._table.shape[1] - OUTPUTS - width)]
        if count == 1:
            return [first.violation, 1, first.step, *self._signed(first.vector), *[0.0] * width, *self._padded(first)]
        draws = np.array([[*answer.vector, *self._padded(answer)] for group in groups for answer in group])
        means = pooled_means(draws, list(map(len, groups))).tolist()
        vector, measured = means[:width], means[width:]
        violation = min(math.inf, sum(excess for excess in measured if not excess <= 0)) if first.allowed else math.inf
        columns = zip(draws.T.tolist(), vector, strict=False)
        scatters = [min(math.hypot(*(draw - mean for draw in column)), 1e300) for column, mean in columns]
        return [violation, count, first.step, *self._signed(vector), *scatters, *measured]

    def read_answer(
        self, value: Any, constraints: Any, reason: Any = None, notes: Any = None, stopped_at: Any = None
    ) -> Answer:
        """Check what `Solver.tell` is given.

        This is the one place that decides what failure is: any objective of None, NaN or an infinity, or a constraint
        of None or NaN. A failure keeps its constraints, for a correction of its value.
        """
        vector, known = self.objectives.read(value), self._table.shape[1] - self._measured
        measured, names = read_constraints(constraints, self.constraint_names, known)
        step, reason = read_step(stopped_at), None if reason is None else str(reason)
        if not all(map(math.isfinite, vector)) or any(map(math.isnan, measured)):
            vector, step = (math.nan,) * len(vector), None
        return Answer(vector[0], measured, names, reason, read_notes(notes), step, self.objectives.by_name(vector))


def _with_room(array: np.ndarray, row: int) -> np.ndarray:
    return array if row < len(array) else np.concatenate([array, array])


def front_of(evaluations: Iterable[Evaluation], objectives: Objectives) -> tuple[Evaluation, ...]:
    """The feasible ones that no other dominates, in the order of `History.rank`. An answer told twice stands once."""
    distinct: dict[tuple[Point, tuple[float, ...]], Evaluation] = {}
    for evaluation in evaluations:
        if evaluation.feasible:
            distinct.setdefault((evaluation.point, evaluation.vector), evaluation)
    feasible, outputs = list(distinct.values()), objectives.minimised(vector for _, vector in distinct)
    order = np.lexsort(outputs.T[::-1])
    return tuple(feasible[k] for k in order[undominated(outputs)[order]])
