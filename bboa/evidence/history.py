"""The only store of evaluations: finished, failed and pending."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bboa.evidence import pooling
from bboa.evidence.answers import Answer, Expected, Outcome, read_answer
from bboa.evidence.evaluation import UNMEASURED, Evaluation, Request
from bboa.evidence.front import Front, undominated
from bboa.evidence.layout import Layout, Layouts
from bboa.evidence.limits import Limit
from bboa.evidence.objectives import Objectives
from bboa.evidence.ranking import WORST, Rank, rank_key, rank_keys
from bboa.evidence.runs import Runs, measures, with_room
from bboa.space import Point, Space
from bboa.space.configuration import NO_CONTEXT, Configuration, Key, RunContext

VIOLATION, COUNT, STOP, CENSORED, LEVEL, FAILURES, OUTPUTS = range(7)  # the table's columns. The constraints follow
BROKEN = 2  # settings that have failed on a case, and none has got through, before that is held against the case


class Outside(NamedTuple):
    """Complete results outside the space, for models to learn from. The arrays are like the table's."""

    points: np.ndarray  # lattice coordinates, which are fractions or beyond the bounds
    values: np.ndarray
    violations: np.ndarray  # of the measured constraints alone
    constraints: np.ndarray
    outputs: np.ndarray


class History:
    """Every evaluation in the order told, and a table with one row for each distinct point of the lattice.

    The table is what the strategies search by, and no answer is read from it: that is the estimator's job.
    A row holds the point's best evaluation or, under noise, the mean of those that succeeded and got furthest.
    Under `Cases` or a `Fidelity` it allows for some of them being harder than others. Such a row has failed, or been
    cut short, if it has in any case that is not broken, or at its highest level.
    The table's outputs are always to be minimised, and NaN where the point failed.
    It only grows: an edit makes a new history.

    Attributes:
        pending: The requests for each lattice point.
        waiting: The requests by their keys, with those that a change has left outside the space.
        runs: The evaluations that gave values, as arrays.
        broken: The cases that have ended several settings, and that none has got through.
        readings: The names of the outputs that a limit names, or once did.
        constraint_count: How many measured constraints there are. In the table the limits stand before them.
        cost: Of all evaluations, as far as it is known.
        told_costs: How many of them had a cost told.
    """

    def __init__(
        self,
        space: Space,
        evaluations: Iterable[Evaluation] = (),
        *,
        maximize: bool,
        noisy: bool,
        objectives: Mapping[str, str] | None = None,
        limits: tuple[Limit, ...] = (),
    ) -> None:
        self.space, self.noisy, self.objectives, self.limits = space, noisy, Objectives(objectives, maximize), limits
        self.sign = self.objectives.signs[0]
        self.evaluations: list[Evaluation] = []
        self.pending: dict[Point, list[Request]] = {}
        self.waiting: dict[Key, list[Request]] = {}
        self.rows: dict[Point, int] = {}
        self.answers: list[list[Evaluation]] = []  # by row
        self.beyond: dict[Key, list[Evaluation]] = {}  # the answers outside the space
        self.runs = Runs(self.objectives, len(self.objectives) + len(limits))
        self.broken: set[int] = set()
        self.readings = {limit.name for limit in limits} - set(self.objectives.names or ["value"])
        self.constraint_names: list[str] = []
        self.constraint_count, self.cost, self.told_costs = 0, 0.0, 0
        self._best: Evaluation | None = None
        self._best_rank = WORST
        self._points = np.empty((16, len(space.lower)))
        self._width = len(self.objectives)
        self._measured = OUTPUTS + self._width  # the first column of the limits and the constraints
        self._table = np.empty((16, self._measured + len(limits)))
        self._stale: set[int] = set()  # rows to summarise when the table is next read
        self._adjusted: np.ndarray | None = None  # the table with the slots' effects allowed for
        self._by_slot: list[dict[int, list[Evaluation]]] = []  # by row, where runs have a context
        self._ended_on: dict[int, set[int]] = {}  # by case that no setting has got through: the rows that tried
        self._passed: set[int] = set()  # the other cases that were run
        self._layouts = Layouts(space, self.runs, self.objectives.signs)
        self._front = Front(self._width)
        self._placed: list[tuple[list[float], Evaluation]] = []
        self._outside: Outside | None = None
        for evaluation in evaluations:
            self.add(evaluation)

    def __len__(self) -> int:
        return len(self.evaluations)

    def __contains__(self, point: Point) -> bool:
        """Whether the point is finished, failed or pending."""
        return point in self.rows or point in self.pending

    @property
    def averaged(self) -> bool:
        """Whether a setting's value is a mean over runs, and so has an error."""
        return self.noisy or self.space.cases is not None

    @property
    def case_count(self) -> float:
        """How many cases count, which may be infinitely many; 1 without `Cases`."""
        return max(self.space.cases.count - len(self.broken), 1) if self.space.cases else 1

    @property
    def best(self) -> Evaluation | None:
        """The evaluation that ranks first; where runs have a context, one of the first row. It may be cut short."""
        if self.space.contexts and self._best is None and (rows := np.flatnonzero(self.counts)).size:
            self._best = self.counted(self.ranked(rows)[0])[0]
        return self._best

    @property
    def points(self) -> np.ndarray:
        return self._points[: len(self.rows)]

    @property
    def outputs(self) -> np.ndarray:
        """One column for each objective."""
        return self._summaries[:, OUTPUTS : self._measured]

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
    def failures(self) -> np.ndarray:
        return self._plain[:, FAILURES]

    @property
    def censored(self) -> np.ndarray:
        """In how many of each row's cases all runs were censored."""
        return self._plain[:, CENSORED]

    @property
    def levels(self) -> np.ndarray:
        """The index of each row's highest fidelity; 0 without one."""
        return self._plain[:, LEVEL].astype(int)

    @property
    def usable(self) -> np.ndarray:
        """Which rows are allowed, and have values that were not cut short."""
        return (self._plain[:, VIOLATION] < np.inf) & (self.stops == np.inf)

    @property
    def stops(self) -> np.ndarray:
        """The step at which each row was cut short; infinite if it is complete, or failed."""
        return self._plain[:, STOP]

    @property
    def constraints(self) -> np.ndarray:
        """One column for each limit's excess, and then for each measured constraint. It is about 0 where not told."""
        return self._summaries[:, self._measured :]

    @property
    def outside(self) -> Outside:
        """One entry for each such evaluation whose values have a place, in the order told. With a context none has."""
        if self._outside is None:
            count, answers = len(self._placed), [answer for _, answer in self._placed]
            outputs = self.objectives.minimised(answer.vector for answer in answers)
            self._outside = Outside(
                np.array([point for point, _ in self._placed], float).reshape(count, len(self.space.lower)),
                outputs[:, 0],
                np.array([answer.excess for answer in answers], float),
                np.array([self._filled(self._measures(e)) for e in answers]).reshape(count, self.constraints.shape[1]),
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
        top = self.space.slot_count - 1 if self.space.fidelity else 0
        whole = (self.counts - self.censored == self.case_count) & (self.stops == np.inf) & (self.levels == top)
        return self.ranked(np.flatnonzero(whole & (not self.noisy)))

    def rank(self, evaluation: Evaluation | None) -> Rank:
        """`rank_keys` of one evaluation, as a tuple."""
        if evaluation is None or evaluation.failed or evaluation.partial:
            return WORST
        return rank_key(evaluation.step, evaluation.violation, self.objectives.signed(evaluation.counted))

    def rank_of(self, row: int | None) -> Rank:
        """`rank` for a row, which may hold means."""
        if row is None or not self.counts[row]:
            return WORST
        own = self._summaries[row].tolist()
        return rank_key(own[STOP], own[VIOLATION], own[OUTPUTS : self._measured])

    def order(self, rows: np.ndarray) -> np.ndarray:
        """The positions in `rows` from the best row to the worst."""
        return np.lexsort(rank_keys(self.stops[rows], self.violations[rows], self.outputs[rows]))

    def ranked(self, rows: np.ndarray) -> np.ndarray:
        """Rows from the best to the worst; the failed ones come last."""
        return rows[self.order(rows)]

    def measured(self, column: int, rows: np.ndarray) -> np.ndarray:
        """What rows gave in a column of `runs`, where one run says all. NaN stands for no value."""
        values = np.where(self.stops[rows] == np.inf, self._plain[rows, OUTPUTS + column], np.nan)
        values[(self.counts[rows] == 0) | (values == UNMEASURED)] = np.nan
        for position in np.flatnonzero(self.counts[rows] == 0).tolist():
            for run in (run for run in self.answers[rows[position]] if run.partial):
                values[position] = [*self.objectives.signed(run.vector), *self._measures(run)][column]
        return values

    def counted(self, row: int) -> list[Evaluation]:
        """The evaluations that a row stands on."""
        return [answer for group in self._groups(row) for answer in group]

    def by_slot(self, row: int) -> Mapping[int, list[Evaluation]]:
        """Where runs have a context, a row's evaluations by the index of their case or level."""
        return self._by_slot[row]

    def layout(self, column: int, count: int | None = None) -> Layout:
        """Of one output of `runs`, as it stood after `count` of them."""
        return self._layouts.of(column, len(self.runs) if count is None else count)

    def told_at(self, config: Configuration) -> list[Evaluation]:
        """The answers in a configuration's context, as far as it has one."""
        if (row := self.rows.get(config.point)) is None:
            return self.beyond.get(config.key, [])
        context = config.context
        told = self.answers[row] if context[:2] == (None, None) else self._by_slot[row].get(context.slot, [])
        return told if context.cap is None else [e for e in told if e.context.cap == context.cap]

    def in_slot(self, point: Point, slot: int) -> tuple[list[Evaluation], list[Request]]:
        """A setting's answers and its pending runs in one case, or at one level."""
        told = self._by_slot[self.rows[point]].get(slot, []) if point in self.rows else []
        return told, [request for request in self.pending.get(point, ()) if request.config.context.slot == slot]

    def is_settled(self, config: Configuration) -> bool:
        """Whether a run is pending, or needs no repeat: it has a complete answer, or was censored no sooner."""
        if not (self.space.contexts and config.point):
            return config.key in self.waiting or any(e.complete for e in self.told_at(config))
        context = config.context
        told, pending = self.in_slot(config.point, context.slot)
        return bool(pending) or any(e.complete or (e.censored and e.value >= (context.cap or math.inf)) for e in told)

    def is_out(self, row: int) -> bool:
        """Whether a row has failed or been cut short, so that it is not run again. On a broken case, it has not."""
        if self.counts[row]:
            return self.stops[row] < np.inf
        return not (self.space.cases and self._by_slot[row].keys() <= self.broken)

    def may_propose(self, point: Point, context: RunContext = NO_CONTEXT) -> bool:
        """Whether the promise against repeats lets a point be proposed, in some context that has these parts."""
        row, space = self.rows.get(point), self.space
        if not space.contexts:
            return point not in self.pending if row is None else self.noisy and bool(self.counts[row])
        if row is not None and self.is_out(row):
            return False
        if context.case is not None or context.level is not None:
            return self._is_open(point, context.slot, context.cap)
        if self.noisy and space.cases:
            return True
        return next(self.open_slots(point, context.cap), None) is not None

    def open_slots(self, point: Point, cap: float | None = None) -> Iterator[int]:
        """The cases or levels in which a setting may run, in their order."""
        count = self.space.slot_count
        every = itertools.count() if math.isinf(count) else range(int(count))
        return (slot for slot in every if self._is_open(point, slot, cap))

    def _is_open(self, point: Point, slot: int, cap: float | None) -> bool:
        """A setting runs again only under noise, with a longer cap, or at a higher level."""
        told, pending = self.in_slot(point, slot)
        if self.space.fidelity:
            reached = [*(self._by_slot[self.rows[point]] if point in self.rows else ())]
            reached += [request.config.context.slot for request in self.pending.get(point, ())]
            return slot + (self.noisy and point in self.rows) > max(reached, default=-1)
        if any(e.censored and e.value >= (cap or math.inf) for e in told):
            return False
        if self.noisy:
            return bool(self.space.cases or told or not pending)
        return not pending and all(e.censored for e in told)

    def has_met(self, point: Point, slot: int) -> bool:
        return any(self.in_slot(point, slot))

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
        if evaluation.limits != self.limits:
            evaluation = replace(evaluation, limits=self.limits)
        if (more := len(evaluation.constraints) - self.constraint_count) > 0:
            self._table = np.pad(self._table, ((0, 0), (0, more)))
            self.runs.widen(more)
            self.constraint_count += more
            self._outside = self._adjusted = None
        self.evaluations.append(evaluation)
        self.readings.update(evaluation.readings)
        self._charge(evaluation)
        if evaluation.outside:
            self.beyond.setdefault(evaluation.key, []).append(evaluation)
            if evaluation.complete and not self.space.contexts and (point := evaluation.config.coordinates()):
                self._placed.append((point, evaluation))
                self._outside = None
            return
        row, slot = self._row_of(evaluation.point), evaluation.context.slot
        self.answers[row].append(evaluation)
        self._touch(row)
        if evaluation.ended or evaluation.partial:
            self.runs.add(row, slot, evaluation)
        if self.space.contexts:
            self._add_to_slot(row, slot, evaluation)
        elif (rank := self.rank(evaluation)) < self._best_rank:
            self._best, self._best_rank = evaluation, rank

    def _charge(self, evaluation: Evaluation) -> None:
        """A run that has no cost of its own, in the unit of the others, is taken to cost the average."""
        cost, has_own = evaluation.cost, self.space.cap or self.space.fidelity
        if evaluation.told_cost is not None:
            self.told_costs += 1
        elif cost is None if has_own else self.told_costs:
            cost = self.cost / max(len(self) - 1, 1)
        self.cost += cost or 0.0

    def _touch(self, row: int) -> None:
        self._stale.add(row)
        self._front.touch(row)

    def _add_to_slot(self, row: int, slot: int, evaluation: Evaluation) -> None:
        self._best = None
        told = self._by_slot[row].setdefault(slot, [])
        told.append(evaluation)
        if len(told) > 1 and not self.noisy and not any(e.stderr is not None for e in told):
            (kept,) = pooling.counted_in_slot(told, self.rank, noisy=False)
            self.runs.replace([e for e in told if e is not kept])
        if self.space.cases and slot not in self._passed:
            self._judge_case(slot, row, evaluation)

    def _judge_case(self, case: int, row: int, evaluation: Evaluation) -> None:
        tried, was_broken = self._ended_on.setdefault(case, set()), case in self.broken
        if evaluation.ended or evaluation.partial:
            self._passed.add(case)
            self.broken.discard(case)
            del self._ended_on[case]
        else:
            tried.add(row)
            if len(tried) >= BROKEN:
                self.broken.add(case)
        if was_broken != (case in self.broken):
            for other in tried:
                self._touch(other)

    @property
    def cases_run(self) -> set[int]:
        return self._passed | self._ended_on.keys()

    @property
    def unpassed_cases(self) -> list[int]:
        """Those that have ended every setting that has tried them."""
        return list(self._ended_on)

    def tried_on(self, case: int) -> set[int]:
        """The rows that a case has ended, as long as none has got through it."""
        return self._ended_on.get(case, set())

    def _row_of(self, point: Point) -> int:
        if (row := self.rows.setdefault(point, len(self.rows))) == len(self.answers):
            self._points, self._table = with_room(self._points, row), with_room(self._table, row)
            self._points[row] = point
            self.answers.append([])
            self._by_slot.append({})
        return row

    def _measures(self, answer: Evaluation) -> list[float]:
        return measures(answer, self._table.shape[1] - self._measured)

    def _filled(self, measured: list[float]) -> list[float]:
        """A limit that has no reading is not kept. A constraint that was left out is."""
        count = len(self.limits)
        return [own if own == own else UNMEASURED * (k < count) for k, own in enumerate(measured)]

    @property
    def _plain(self) -> np.ndarray:
        """The table, with each row's plain means."""
        while self._stale:
            row = next(iter(self._stale))
            self._table[row] = self._summarise(row)
            self._stale.discard(row)
            self._adjusted = None
        return self._table[: len(self.rows)]

    @property
    def _summaries(self) -> np.ndarray:
        table = self._plain
        if not ((self.space.cases or self.space.fidelity) and len(self.runs)):
            return table
        if self._adjusted is None:
            self._adjusted = self._adjust(table.copy())
            self._front = Front(self._width, range(len(table) if self._width > 1 else 0))
        return self._adjusted

    def _adjust(self, table: np.ndarray) -> np.ndarray:
        """Allow for the slots that a row lacks."""
        rows = np.flatnonzero((self.counts > 0) & (self.stops == np.inf))
        for column in range(table.shape[1] - OUTPUTS):
            summaries = self.layout(column).summaries(len(table))[rows]
            known = ~np.isnan(summaries)
            table[rows[known], OUTPUTS + column] = summaries[known]
        rows = rows[table[rows, VIOLATION] < np.inf]
        table[rows, VIOLATION] = np.maximum(table[rows, self._measured :], 0).sum(axis=1)
        return table

    def _groups(self, row: int) -> list[list[Evaluation]]:
        """`counted`, by case."""
        slots = self._by_slot[row] or {0: self.answers[row]}
        if self.space.fidelity:
            return [pooling.counted_in_slot(slots[max(slots)], self.rank, self.noisy)]
        sound = [told for slot, told in slots.items() if slot not in self.broken]
        return pooling.least_far([pooling.counted_in_slot(told, self.rank, self.noisy) for told in sound])

    def _summarise(self, row: int) -> list[float]:
        """A row of the table."""
        groups, width = self._groups(row), self._width
        level = max(self._by_slot[row]) if self.space.fidelity else 0
        failures = sum(e.failed for e in self.answers[row] if not (self.broken and e.case in self.broken))
        if not groups or groups[0][0].failed or groups[0][0].partial:
            blanks = [*[math.nan] * width, *[0.0] * (self._table.shape[1] - self._measured)]
            return [math.inf, 0, math.inf, 0, level, failures, *blanks]
        first, runs = groups[0][0], [run for group in groups for run in group]
        draws = [[*self.objectives.signed(pooling.guessed(run)), *self._measures(run)] for run in runs]
        means = draws[0] if len(runs) == 1 else pooling.means(np.array(draws), list(map(len, groups))).tolist()
        measured = self._filled(means[width:])
        violation = sum(excess for excess in measured if excess > 0) if first.allowed else math.inf
        censored = sum(all(run.censored for run in group) for group in groups) if self.space.cap else 0
        return [violation, len(runs), first.step, censored, level, failures, *means[:width], *measured]

    def read_answer(
        self,
        value: Any,
        constraints: Any,
        reason: Any = None,
        notes: Any = None,
        stopped_at: Any = None,
        *,
        stderr: Any = None,
        cost: Any = None,
    ) -> Answer:
        """Check what `Solver.tell` is given."""
        told = Outcome(value, constraints, stderr=stderr, cost=cost, notes=notes, stopped_at=stopped_at, reason=reason)
        return read_answer(told, self.expected)

    @property
    def expected(self) -> Expected:
        names, count = self.constraint_names, self.constraint_count
        return Expected(self.space, self.objectives, self.noisy, self.readings, names, count)


def front_of(evaluations: Iterable[Evaluation], objectives: Objectives) -> tuple[Evaluation, ...]:
    """The feasible ones that no other dominates, in the order of `History.rank`. An answer told twice stands once."""
    distinct: dict[tuple[Point, tuple[float, ...]], Evaluation] = {}
    for evaluation in evaluations:
        if evaluation.feasible:
            distinct.setdefault((evaluation.point, evaluation.vector), evaluation)
    feasible, outputs = list(distinct.values()), objectives.minimised(vector for _, vector in distinct)
    order = np.lexsort(outputs.T[::-1])
    return tuple(feasible[k] for k in order[undominated(outputs)[order]])
