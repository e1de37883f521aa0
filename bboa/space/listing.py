"""Lists the allowed points of some variables on arrays, dropping each start that a rule excludes as early as it can."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bboa.space.clauses import Clause, Row
from bboa.space.language.intervals import has_intervals, possible
from bboa.space.space import Point, Space

MOST_WORK = 1_000_000_000  # trials of a short clause: a few seconds
MANY_COLUMNS = 40  # beyond them, trying nearly every point is out of reach, and a listing gives up sooner
GRID = 2**16  # trials at once, so that the arrays stay in the cache
STAGE = 2**12  # columns that nothing is checked between are tried together, up to so many settings
COPYING = 3  # the cost of handing one coordinate on
FORESIGHT = 4  # the cost of asking whether a clause can still hold, over that of checking it
PROBES = 128  # starts, and settings for each, by which a stage's yield is estimated
LEAST_HITS = 8  # among them, for the estimate to count


class Table(NamedTuple):
    """The settings that some lattice columns can have together: rows, or a range for one column."""

    columns: Sequence[int]
    rows: np.ndarray | range


@dataclass
class _Stage:
    """Columns that are added to each start together, and what can be checked once they are."""

    tables: list[Table]
    conditional: int | None = None  # the variable, if it can be inactive
    distinct_from: Sequence[int] = ()  # the earlier columns of its permutation
    clauses: list[Clause] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)
    coming: list[Clause] = field(default_factory=list)  # they lack a variable, but may be lost already

    @property
    def columns(self) -> list[int]:
        return [column for table in self.tables for column in table.columns]

    @property
    def size(self) -> int:
        return math.prod(len(table.rows) for table in self.tables)

    @property
    def cost(self) -> int:
        clauses = sum(clause.formula.cost for clause in [*self.clauses, *self.coming * FORESIGHT])
        return max(1, clauses + len(self.rows) + len(self.distinct_from) // 4)

    def settings(self, indices: np.ndarray) -> np.ndarray:
        """One row for each column."""
        found = []
        for _, rows in reversed(self.tables):
            indices, own = np.divmod(indices, len(rows))
            found.append(rows.start + own[None] if isinstance(rows, range) else rows[own].T)
        return np.vstack(found[::-1]).astype(np.int64)


class Listing:
    """The canonical settings of some variables that keep some clauses.

    Args:
        positions: The variables, with all that the clauses and their own conditions depend on.
        rows: Linear rules, which also exclude settings that the other variables cannot make up for.
        tables: Settings already listed, each of whole variables and of all that those depend on.
        box: Narrower bounds than the space's.

    Attributes:
        columns: The lattice columns of a setting, in order.
        complete: Whether the last iteration reached the end without giving up.
    """

    def __init__(
        self,
        space: Space,
        positions: Sequence[int],
        clauses: Sequence[Clause],
        rows: Sequence[Row] = (),
        tables: Sequence[Table] = (),
        box: tuple[Point, Point] | None = None,
    ) -> None:
        self._space, self.complete = space, False
        self._lower, self._upper = map(np.array, box or (space.lower, space.upper))
        self._weights = {id(row): np.array(row.weights, float) for row in rows}
        self._stages = self._lay_stages(positions, clauses, rows, tables)
        self._placed = [column for stage in self._stages for column in stage.columns]
        self.columns = sorted(self._placed)
        self._budget = MOST_WORK if len(self.columns) <= MANY_COLUMNS else MOST_WORK // 10

    def __iter__(self) -> Iterator[np.ndarray]:
        """The settings, as arrays of rows."""
        self.complete, self._work = False, 0
        order, levels = np.argsort(self._placed), [iter([np.zeros((0, 1), np.int64)])]
        while levels and self._work <= self._budget:
            if (starts := next(levels[-1], None)) is None:
                levels.pop()
            elif len(levels) > len(self._stages):
                yield starts[order].T
            else:
                levels.append(self._extended(self._stages[len(levels) - 1], starts))
        self.complete = self._work <= self._budget

    def table(self, most: int) -> Table | None:
        """All settings, sorted; None if there are more than `most`, or finding out would take too long."""
        if self._is_hopeless(most):
            return None
        found, count = [np.zeros((0, len(self.columns)), np.int64)], 0
        for rows in self:
            found.append(rows)
            if (count := count + len(rows)) > most:
                return None
        rows = np.vstack(found)
        return Table(self.columns, rows[np.lexsort(rows.T[::-1])]) if self.complete else None

    def _lay_stages(
        self, positions: Sequence[int], clauses: Sequence[Clause], rows: Sequence[Row], tables: Sequence[Table]
    ) -> list[_Stage]:
        space, listed = self._space, {column: table for table in tables for column in table.columns}
        # The variables of the clause with the fewest settings go first.
        ranked = sorted(clauses, key=lambda clause: math.prod(space.variables[i].size for i in clause.positions))
        order = dict.fromkeys(
            [*(i for clause in ranked for i in clause.positions), *space.conditions.lineage(positions)]
        )
        stages: list[_Stage] = []
        stage_of: dict[int, int] = {}
        for position in order:
            own = space.columns[position]
            for column in (column for column in own if column not in stage_of):
                if column in listed:
                    stage = _Stage([self._narrowed(listed[column])])
                else:
                    table = Table([column], range(self._lower[column], self._upper[column] + 1))
                    stage = _Stage(
                        [table], position if position in space.conditions.of else None, range(own[0], column)
                    )
                    stage.rows = [row for row in rows if row.weights[column]]
                stage_of |= dict.fromkeys(stage.columns, len(stages))
                stages.append(stage)
        for clause in clauses:
            own_stages = [stages[k] for k in sorted({stage_of[space.columns[i][-1]] for i in clause.positions} or {0})]
            own_stages[-1].clauses.append(clause)
            if clause.row is None and not clause.guards and has_intervals(clause.formula, space.scope):
                for stage, following in itertools.pairwise(own_stages):
                    stage.coming += [clause] * (following.size > 4 * FORESIGHT)
        merged = [stages.pop()]
        for stage in reversed(stages):
            plain = all(each.conditional is None and not each.distinct_from for each in (stage, merged[-1]))
            if plain and not (stage.clauses or stage.rows or stage.coming) and stage.size * merged[-1].size <= STAGE:
                merged[-1].tables[:0] = stage.tables
            else:
                merged.append(stage)
        return merged[::-1]

    def _narrowed(self, table: Table) -> Table:
        """The rows whose active coordinates are in the box."""
        space, columns, rows = self._space, list(table.columns), np.asarray(table.rows)
        inside = (rows >= self._lower[columns]) & (rows <= self._upper[columns])
        conditional = [position for position in space.conditions.of if space.columns[position][0] in columns]
        for position, active in space.conditions.masks(dict(zip(columns, rows.T, strict=True)), conditional).items():
            inside[:, np.isin(columns, space.columns[position])] |= ~np.reshape(active, (-1, 1))
        return Table(columns, rows[inside.all(axis=1)])

    def _extended(self, stage: _Stage, starts: np.ndarray) -> Iterator[np.ndarray]:
        """Starts hold one row for each column placed so far."""
        most = max(256, 4 * GRID // (len(starts) + 1))  # points handed on at once
        for branch, own in self._branches(stage, starts):
            self._work += own.shape[1] * branch.size * branch.cost
            for first in range(0, branch.size if self._work <= self._budget else 0, GRID):
                settings = branch.settings(np.arange(first, min(first + GRID, branch.size)))
                step = max(1, GRID // settings.shape[1])
                for some in (own[:, k : k + step] for k in range(0, own.shape[1], step)):
                    kept = self._kept(branch, some, settings)
                    self._work += COPYING * len(kept) * len(starts)
                    for k in range(0, len(kept), most):
                        yield _joined(some, settings, kept[k : k + most])

    def _branches(self, stage: _Stage, starts: np.ndarray) -> list[tuple[_Stage, np.ndarray]]:
        """Where a variable is inactive, it has one setting."""
        if stage.conditional is None:
            return [(stage, starts)]
        masks = self._space.conditions.masks(dict(zip(self._placed, starts, strict=False)), [stage.conditional])
        active = np.broadcast_to(masks[stage.conditional], starts.shape[1])
        rest = self._space.rest[stage.columns[0]]
        resting = _Stage([Table(stage.columns, range(rest, rest + 1))], clauses=stage.clauses)
        return [(each, starts[:, own]) for each, own in ((resting, ~active), (stage, active)) if own.any()]

    def _kept(self, stage: _Stage, starts: np.ndarray, settings: np.ndarray) -> np.ndarray:
        """Which pairs of a start and a setting can go on, as flat indices."""
        columns = dict(zip(self._placed, [*starts[:, :, None], *settings[:, None, :]], strict=False))
        kept = np.ones((starts.shape[1], settings.shape[1]), bool)
        for column in stage.distinct_from:
            kept &= columns[column] != settings
        for row in stage.rows:
            weights, placed = self._weights[id(row)], self._placed[: len(columns)]
            ends = np.array([weights * self._lower, weights * self._upper])
            slack, ends[:, placed] = 1e-8 + 1e-12 * abs(ends).sum(), 0
            totals = (weights[placed[: len(starts)]] @ starts)[:, None] + weights[stage.columns] @ settings
            kept &= (totals >= row.low - ends.max(0).sum() - slack) & (totals <= row.high - ends.min(0).sum() + slack)
        for clause in stage.clauses:
            kept &= clause.mask(columns)
        for clause in stage.coming:
            kept &= possible(clause.formula, self._space.scope, columns)
        return np.flatnonzero(kept)

    def _is_hopeless(self, most: int) -> bool:
        """Whether a sample of each stage shows far too many settings, or far too much work."""
        rng, starts, count, work = np.random.default_rng(0), np.zeros((0, 1), np.int64), 1.0, 0.0
        for stage in self._stages:
            found, weights = [], []
            for branch, own in self._branches(stage, starts):
                trials = count * own.shape[1] / starts.shape[1] * branch.size
                if (work := work + trials * branch.cost) > self._budget:
                    return True
                probes = PROBES if branch.cost < PROBES else 8
                picks = rng.integers(branch.size, size=probes) if branch.size > probes else np.arange(branch.size)
                kept = self._kept(branch, own, settings := branch.settings(picks)) if branch.size else picks
                if len(kept) < LEAST_HITS and (branch.size > probes or count > starts.shape[1]):
                    return False
                if len(kept):
                    found.append(_joined(own, settings, rng.permutation(kept)[:PROBES]))
                    weights += [trials * len(kept) / own.shape[1] / len(picks) / found[-1].shape[1]] * found[-1].shape[
                        1
                    ]
            if not found:
                return False
            count, starts = sum(weights), np.hstack(found)
            if len(found) > 1:
                starts = starts[:, rng.choice(len(weights), PROBES, p=np.array(weights) / count)]
        return count > 4 * most


def _joined(starts: np.ndarray, settings: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    start, setting = np.divmod(pairs, settings.shape[1])
    return np.vstack([starts[:, start], settings[:, setting]])
