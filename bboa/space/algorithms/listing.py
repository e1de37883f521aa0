"""Lists the allowed settings of some variables, column by column on arrays, pruning as early as the rules allow."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bboa.space.algorithms.polytope import as_arrays
from bboa.space.clauses import Clause, Statement
from bboa.space.language.intervals import Placed, possibility
from bboa.space.language.linear import Linear
from bboa.space.language.text import EQUALITY_TOLERANCE
from bboa.space.space import Point, Space

FEW = 100_000  # settings, up to which they are kept in a relation
MOST_WORK = 1_000_000_000  # trials of a short clause: a few seconds
MOST_CALLS = 150_000  # of the rules that are functions, which keeps a hopeless enumeration short
MANY_COLUMNS = 40  # beyond them, trying nearly every point is out of reach, and a listing gives up sooner
GRID = 2**16  # trials at once, so that the arrays stay in the cache
STAGE = 2**12  # columns that nothing is checked between are tried together, up to so many settings
COPYING = 3  # the cost of handing one coordinate on
LOOKAHEAD = 4  # the cost of asking whether a clause can still hold, over that of checking it
PROBES = 2**13  # trials by which a stage's yield is estimated
LEAST_HITS = 8  # among them, for the estimate to count


class Relation(NamedTuple):
    """A constraint by extension: the allowed rows (or range) of some lattice columns, and the clauses they keep."""

    columns: Sequence[int]
    rows: np.ndarray | range
    clauses: Collection[Clause] = ()

    def within(self, space: Space, lower: np.ndarray, upper: np.ndarray) -> Relation:
        """The rows whose active coordinates keep these bounds."""
        columns, rows = list(self.columns), np.asarray(self.rows)
        inside = (rows >= lower[columns]) & (rows <= upper[columns])
        conditional = [position for position in space.conditions.of if space.columns[position][0] in columns]
        for position, active in space.conditions.masks(dict(zip(columns, rows.T, strict=True)), conditional).items():
            inside[:, np.isin(columns, space.columns[position])] |= ~np.reshape(active, (-1, 1))
        return self if inside.all() else self._replace(rows=rows[inside.all(axis=1)])


@dataclass
class _Stage:
    """Columns that are added to each prefix together, and what can be checked once they are."""

    relations: list[Relation]
    conditional: int | None = None  # the variable, if it can be inactive
    distinct_from: Sequence[int] = ()  # the earlier columns of its permutation
    linears: list[Linear] = field(default_factory=list)  # they bound its one column
    clauses: list[Clause] = field(default_factory=list)
    lookahead: list[Callable[[Placed], np.ndarray]] = field(default_factory=list)  # whether later clauses can hold
    cost: int = 1

    @property
    def columns(self) -> list[int]:
        return [column for relation in self.relations for column in relation.columns]

    @property
    def size(self) -> int:
        return math.prod(len(relation.rows) for relation in self.relations)

    def settings(self, indices: np.ndarray) -> np.ndarray:
        """An array like `indices` for each column."""
        found: list[np.ndarray] = []
        for _, rows, _ in reversed(self.relations):
            indices, own = np.divmod(indices, len(rows))
            found[:0] = [rows.start + own] if isinstance(rows, range) else np.moveaxis(rows[own], -1, 0)
        return np.array(found, np.int64)


class Listing:
    """Backtracking with forward checking, on arrays: lists the canonical settings that keep some clauses.

    A prefix is a setting of the columns placed so far. Linear clauses bound the next column, and interval arithmetic
    drops a prefix from which a nonlinear one can no longer hold.

    Args:
        positions: The variables, with all that the clauses and their own conditions depend on.
        bounds: The lower and upper ones of the active coordinates.
        relations: Settings already listed, each of whole variables and of all that those depend on.

    Attributes:
        columns: The lattice columns of a setting, in order.
        given: How many rows the relations have.
        complete: Whether the last iteration reached the end without giving up.
    """

    def __init__(
        self,
        space: Space,
        positions: Sequence[int],
        clauses: Sequence[Clause],
        bounds: tuple[np.ndarray, np.ndarray],
        relations: Sequence[Relation] = (),
    ) -> None:
        self._space, self._clauses, (self._lower, self._upper), self.complete = space, clauses, bounds, False
        unchecked = [clause for clause in clauses if not any(clause in relation.clauses for relation in relations)]
        self._stages = self._lay_stages(positions, unchecked, relations)
        self._placed = [column for stage in self._stages for column in stage.columns]
        self.columns, self.given = sorted(self._placed), sum(len(relation.rows) for relation in relations)
        self._budget = MOST_WORK if len(self.columns) <= MANY_COLUMNS else MOST_WORK // 10
        if any(space.continuous[stage.columns[0]] and stage.size > FEW for stage in self._stages):
            self._budget = MOST_WORK // 20  # it can give some points, but hardly all

    def __iter__(self) -> Iterator[np.ndarray]:
        """The settings, as arrays of rows."""
        self.complete, self._work = False, 0
        order, levels = np.argsort(self._placed), [iter([np.zeros((0, 1), np.int64)])]
        while levels and self._work <= self._budget:
            if (prefixes := next(levels[-1], None)) is None:
                levels.pop()
            elif len(levels) > len(self._stages):
                yield prefixes[order].T
            else:
                levels.append(self._extended(self._stages[len(levels) - 1], prefixes))
        self.complete = self._work <= self._budget

    def relation(self, most: int = FEW) -> Relation | None:
        """All settings, sorted; None if there are more than `most`, or finding out would take too long."""
        if self._is_hopeless(most):
            return None
        found, count = [np.zeros((0, len(self.columns)), np.int64)], 0
        for rows in self:
            found.append(rows)
            if (count := count + len(rows)) > most:
                return None
        rows = np.vstack(found)
        return Relation(self.columns, rows[np.lexsort(rows.T[::-1])], self._clauses) if self.complete else None

    def _lay_stages(
        self, positions: Sequence[int], clauses: list[Clause], relations: Sequence[Relation]
    ) -> list[_Stage]:
        space, listed = self._space, {column: relation for relation in relations for column in relation.columns}
        linears = [clause.linear for clause in clauses if clause.linear]
        # The variables of the clause with the fewest settings go first.
        ranked = sorted(clauses, key=lambda clause: math.prod(space.variables[i].size for i in clause.positions))
        stages: list[_Stage] = []
        stage_of: dict[int, int] = {}
        for position in [*(i for clause in ranked for i in clause.positions), *space.conditions.lineage(positions)]:
            for column in (column for column in space.columns[position] if column not in stage_of):
                if column in listed:
                    stage = _Stage([listed[column].within(space, self._lower, self._upper)])
                else:
                    stage = _Stage([Relation([column], range(int(self._lower[column]), int(self._upper[column]) + 1))])
                    stage.conditional = position if position in space.conditions.of else None
                    stage.distinct_from = range(space.columns[position][0], column)
                    stage.cost += len(stage.distinct_from) // 4
                stage.linears = [linear for linear in linears if len(stage.columns) == 1 and linear.weights[column]]
                stage_of |= dict.fromkeys(stage.columns, len(stages))
                stages.append(stage)
        for clause in clauses:
            own = [stages[k] for k in sorted({stage_of[space.columns[i][-1]] for i in clause.positions} or {0})]
            own[-1].clauses.append(clause)
            own[-1].cost += clause.cost
            readable = isinstance(clause, Statement) and not (clause.linear or clause.guards)
            if readable and (test := possibility(clause.formula.node, space.scope)):  # type: ignore[attr-defined]
                for k, stage in enumerate(own[:-1]):
                    if math.prod(later.size for later in own[k + 1 : k + 9]) > 4 * LOOKAHEAD:
                        stage.lookahead.append(test)
                        stage.cost += LOOKAHEAD * clause.cost
        merged = [stages.pop()]
        for stage in reversed(stages):
            alone = any(s.conditional is not None or s.distinct_from or s.linears for s in (stage, merged[-1]))
            if alone or stage.clauses or stage.lookahead or stage.size * merged[-1].size > STAGE:
                merged.append(stage)
            else:
                merged[-1].relations[:0] = stage.relations
        return merged[::-1]

    def _extended(self, stage: _Stage, prefixes: np.ndarray) -> Iterator[np.ndarray]:
        """Prefixes hold one row for each column placed so far."""
        most = max(4, min(4 * GRID, 64 * GRID // len(self._stages)) // (len(prefixes) + 1))  # handed on at once
        for branch, own in self._branches(stage, prefixes):
            for some, settings in self._trials(branch, own, most):
                self._work += some.shape[1] * settings.shape[2] * branch.cost
                if self._work > self._budget:
                    return
                rows, settings = self._kept(branch, some, settings)
                self._work += COPYING * len(rows) * len(prefixes) + GRID // 16
                for k in range(0, len(rows), most):
                    yield np.vstack([some[:, rows[k : k + most]], settings[:, k : k + most]])

    def _branches(self, stage: _Stage, prefixes: np.ndarray) -> list[tuple[_Stage, np.ndarray]]:
        """Where a variable is inactive, it has one setting."""
        if stage.conditional is None:
            return [(stage, prefixes)]
        masks = self._space.conditions.masks(dict(zip(self._placed, prefixes, strict=False)), [stage.conditional])
        active = np.broadcast_to(masks[stage.conditional], prefixes.shape[1])
        rest = self._space.rest[stage.columns[0]]
        resting = _Stage([Relation(stage.columns, range(rest, rest + 1))], clauses=stage.clauses, cost=stage.cost)
        return [(each, prefixes[:, own]) for each, own in ((resting, ~active), (stage, active)) if own.any()]

    def _trials(self, stage: _Stage, prefixes: np.ndarray, most: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Blocks of prefixes, with the settings to try: for each lattice column a row for all, or one for each."""
        if not stage.linears:
            step = max(1, GRID // max(1, stage.size))
            for first in range(0, stage.size, GRID):
                settings = stage.settings(np.arange(first, min(first + GRID, stage.size))[None])
                yield from ((prefixes[:, k : k + step], settings) for k in range(0, prefixes.shape[1], step))
            return
        firsts, counts = self._ranges(stage, prefixes)
        ends = counts.cumsum()
        for first in range(0, ends[-1], most):
            trials = np.arange(first, min(first + most, ends[-1]))
            rows = ends.searchsorted(trials, "right")
            yield prefixes[:, rows], stage.settings((firsts[rows] + trials - (ends - counts)[rows])[:, None])

    def _ranges(self, stage: _Stage, prefixes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each prefix, the first setting that the linear constraints leave possible, and how many they do."""
        if not stage.linears:
            return np.zeros(prefixes.shape[1], np.int64), np.full(prefixes.shape[1], min(stage.size, 2**40))
        weights, low, high = as_arrays(stage.linears, len(self._lower))
        (column,), placed, values = stage.columns, self._placed[: len(prefixes)], stage.relations[0].rows
        ends = np.array([weights * self._lower, weights * self._upper])
        slack = 2 * EQUALITY_TOLERANCE + 1e-13 * abs(ends).max(axis=0).sum(axis=1)
        ends[:, :, [*placed, column]] = 0
        limits = np.array([low - ends.max(axis=0).sum(axis=1) - slack, high - ends.min(axis=0).sum(axis=1) + slack])
        limits = np.sort((limits[:, :, None] - weights[:, placed] @ prefixes) / weights[:, [column]], axis=0)
        least, beyond = np.ceil(limits[0].max(axis=0)), np.floor(limits[1].min(axis=0)) + 1
        if isinstance(values, range):
            first, last = np.clip([least, beyond], values.start, values.stop).astype(np.int64) - values.start
        else:
            first, last = values[:, 0].searchsorted([least, beyond])
        return first, np.clip(last - first, 0, 2**40)  # the work would run out long before so many

    def _kept(self, stage: _Stage, prefixes: np.ndarray, settings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The pairs of a prefix and a setting that can go on: the indices of the first, and the second."""
        columns = dict(zip(self._placed, [*prefixes[:, :, None], *settings], strict=False))
        kept = np.ones((prefixes.shape[1], settings.shape[2]), bool)
        for column in stage.distinct_from:
            kept &= columns[column] != settings[0]
        for test in [*(clause.mask for clause in stage.clauses), *stage.lookahead]:
            kept &= test(columns)
        rows, own = np.divmod(np.flatnonzero(kept), kept.shape[1])
        return rows, np.broadcast_to(settings, (len(settings), *kept.shape))[:, rows, own]

    def _is_hopeless(self, most: int) -> bool:
        """Whether there are far too many settings or far too much work, by Knuth's estimate from random probes."""
        rng, prefixes, count, work = np.random.default_rng(0), np.zeros((0, 1), np.int64), 1.0, 0.0
        for stage in self._stages:
            found, weights = [], []
            for branch, own in self._branches(stage, prefixes):
                firsts, counts = self._ranges(branch, own)
                trials = count * counts.sum() / prefixes.shape[1]
                if (work := work + trials * branch.cost) > self._budget:
                    return True
                if trials:
                    probes = max(8 * LEAST_HITS, PROBES // max(branch.cost, len(self._stages)))
                    rows = rng.choice(len(counts), probes, p=counts / counts.sum())
                    picks = firsts[rows] + rng.integers(counts[rows])
                    kept, settings = self._kept(branch, own[:, rows], branch.settings(picks[:, None]))
                    found.append(np.vstack([own[:, rows[kept]], settings]))
                    weights += [trials / probes] * len(kept)
            if len(weights) < LEAST_HITS:
                return False
            count = sum(weights)
            prefixes = np.hstack(found)[:, rng.choice(len(weights), 256, p=np.array(weights) / count)]
        return count > 2 * most


class Enumeration:
    """The points of a listing, one at a time. A test may refuse a point or replace it, and sees each only once."""

    def __init__(self, listing: Listing, test: Callable[[Point], Point | None] | None) -> None:
        self._listing, self._blocks, self._test = listing, iter(listing), test
        self._block, self._refused = np.empty((0, 0), np.int64), 0
        self._found: list[Point] = []
        self._most = MOST_CALLS + listing.given

    @property
    def complete(self) -> bool:
        """Whether an iteration has reached the end without giving up."""
        return self._listing.complete

    def __iter__(self) -> Iterator[Point]:
        for position in itertools.count():
            while position == len(self._found):
                if not self._advance():
                    return
            yield self._found[position]

    def _advance(self) -> bool:
        if not len(self._block):
            if self._refused > self._most or (block := next(self._blocks, None)) is None:
                return False
            self._block = block
        points = list(map(tuple, self._block[: 16 if self._test else 256].tolist()))
        passed = list(filter(None, map(self._test, points))) if self._test else points  # if it raises, none is lost
        self._found += passed
        self._block, self._refused = self._block[len(points) :], self._refused + len(points) - len(passed)
        return True
