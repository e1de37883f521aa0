"""Groups of variables that nonlinear rules or candidates tie together, and whose allowed settings are listed."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Collection, Sequence

import numpy as np

from bboa.space.algorithms.listing import FEW, Listing, Relation
from bboa.space.clauses import BLANK, Clause, Membership
from bboa.space.conditions import groups
from bboa.space.space import Space

MOST_PAIRS = 2**19  # of a target and a row that are compared at once


def list_components(space: Space, clauses: Sequence[Clause], bounds: tuple[np.ndarray, np.ndarray]) -> list[Relation]:
    """A relation for each such group; if it has too many settings, one for each of its candidates and unary rules."""

    def listed(positions: Collection[int], relations: list[Relation]) -> Relation | None:
        own = [clause for clause in clauses if set(clause.positions).issubset(positions)]
        if len(relations) == 1 and len(relations[0].columns) == sum(len(space.columns[i]) for i in positions):
            columns, rows, kept = relations[0].within(space, *bounds)
            for clause in (clause for clause in own if clause not in kept):
                rows = np.asarray(rows)
                holds = clause.mask(dict(zip(columns, rows.T.astype(int), strict=True)))
                rows = rows[np.broadcast_to(holds, len(rows))]
            return Relation(columns, rows, own)
        return Listing(space, sorted(positions), own, bounds, relations).relation()

    found = []
    for group in groups(clause.positions for clause in clauses):
        nonlinear = [clause for clause in clauses if not clause.linear and group.intersection(clause.positions)]
        parts, taken = [], set[int]()
        for clause in sorted(nonlinear, key=lambda clause: not isinstance(clause, Membership)):
            seeds = _candidate_relations(space, clause) if isinstance(clause, Membership) else []
            fresh = taken.isdisjoint(clause.positions) and (seeds or len(clause.positions) == 1)
            if fresh and (relation := listed(clause.positions, seeds)):
                parts.append(relation)
                taken.update(clause.positions)
        whole = listed(group, parts) if nonlinear and (parts or len(group) > 1) else None
        found += [whole] if whole else parts
    return found


def _candidate_relations(space: Space, clause: Membership) -> list[Relation]:
    """The candidates as canonical settings, with each value of the variables that decide which of theirs are active."""
    if not clause.guards:
        order = np.argsort(clause.columns)
        in_order = clause.columns == sorted(clause.columns)
        rows = clause.rows if in_order else np.unique(clause.rows[:, order], axis=0)
        return [Relation(sorted(clause.columns), rows, [clause])]
    columns = sorted(column for position in clause.positions for column in space.columns[position])
    others = [column for column in columns if column not in clause.columns]
    ranges = [range(space.lower[column], space.upper[column] + 1) for column in others]
    if math.prod(map(len, ranges)) * len(clause.rows) > FEW or any(own[0] in others for own in space.permutations):
        return []
    settings = np.array(list(itertools.product(*ranges)), np.int64)
    points = np.tile(space.rest, (len(clause.rows), len(settings), 1))
    points[..., others] = settings
    points[..., clause.columns] = np.where(
        clause.rows[:, None] == BLANK, points[..., clause.columns], clause.rows[:, None]
    )
    return [Relation(columns, np.unique(space.canonical(points)[..., columns].reshape(-1, len(columns)), axis=0))]


class Component:
    """Nearest-neighbour search among the rows of a relation. Methods take and give whole points.

    Distances are in shares of each range, and every other choice of a category is 1 away.

    Attributes:
        columns, rows: The lattice columns, and their settings in sorted order.
    """

    def __init__(self, space: Space, relation: Relation) -> None:
        self._space, self.relation = space, relation
        self.columns, self.rows = list(relation.columns), np.asfortranarray(relation.rows)
        self._kinds = np.isin(self.columns, space.categories)
        self._widths = np.maximum(np.subtract(space.upper, space.lower), 1)[self.columns]
        if len(self.rows):  # an open side has no range but that of the rows
            self._widths = np.where(self._widths > 2**50, np.ptp(self.rows, axis=0) + 1, self._widths)

    def nearest(self, targets: np.ndarray, origin: np.ndarray) -> np.ndarray:
        """Each target with the nearest setting. Of a long list, it takes the rows round `origin` and an even sample."""
        pool = np.arange(len(self.rows))
        if len(pool) > (half := max(128, MOST_PAIRS // len(targets) // 2)) * 2:
            around = np.argpartition(self._squares(origin[None], slice(None))[0], half)[:half]
            pool = np.r_[around, pool[:: len(pool) // half]]
        return self._with(targets, self.rows[pool[self._squares(targets, pool).argmin(axis=1)]])

    def ahead(self, target: np.ndarray, origin: np.ndarray) -> np.ndarray | None:
        """The target with the nearest setting of those that lie its way from `origin`; None if there is none."""
        move, start = (target - origin)[self.columns], origin[self.columns]
        if not len(moving := np.flatnonzero(move)):
            return target
        if len(moving) == 1 and self._kinds[moving[0]]:
            among = self.rows[:, moving[0]] == start[moving[0]] + move[moving[0]]
        else:
            among = self.rows[:, moving] @ (weights := move[moving].astype(float)) > start[moving] @ weights
        squares = np.where(among, self._squares(target[None], slice(None))[0], np.inf)
        return self._with(target, self.rows[squares.argmin()]) if among.any() else None

    def line(self, point: np.ndarray, column: int, fixed: np.ndarray) -> np.ndarray:
        """The values of a column, in order, among the rows that agree with a point where the mask `fixed` says."""
        rows: slice | np.ndarray = slice(None)
        for k in (k for k, other in enumerate(self.columns) if fixed[other] and other != column):
            agree = self.rows[rows, k] == int(point[self.columns[k]])
            rows = np.flatnonzero(agree) if isinstance(rows, slice) else rows[agree]
        return np.unique(self.rows[rows, self.columns.index(column)])

    def _with(self, points: np.ndarray, settings: np.ndarray) -> np.ndarray:
        points = np.array(points)
        points[..., self.columns] = settings
        return points

    def _squares(self, targets: np.ndarray, pool: slice | np.ndarray) -> np.ndarray:
        """Squared distances from each target to the rows, up to a constant for each target."""
        places, lengths = self._places
        squares = -2 * self._shares(targets[:, self.columns]) @ places[pool].T
        squares += lengths[pool]
        for k in np.flatnonzero(self._kinds):
            squares += targets[:, [self.columns[k]]].astype(self.rows.dtype) != self.rows[pool, k]
        return squares

    @functools.cached_property
    def _places(self) -> tuple[np.ndarray, np.ndarray]:
        places = np.asfortranarray(self._shares(self.rows))
        return places, (places**2).sum(axis=1)

    def _shares(self, settings: np.ndarray) -> np.ndarray:
        return (self._space.warp(settings, self.columns) / self._widths)[:, ~self._kinds]
