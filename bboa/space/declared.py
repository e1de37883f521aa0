"""The points that a space and its readable rules allow. Rules that are functions are not asked here."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from bboa.space.clauses import Clause, Row
from bboa.space.conditions import groups
from bboa.space.listing import Listing, Table
from bboa.space.parts import Part
from bboa.space.space import Point, Space

FEW = 100_000  # points, or settings of variables that rules tie together, that are listed
REACH = 4096  # steps within which the next allowed value is looked for, where the settings are not listed
WAKINGS = 64  # settings tried for variables that a step makes active, if a rule forbids their middle


class Declared:
    """Answers on arrays what may be evaluated, and finds allowed points near others.

    Args:
        texts, matrices: The clauses of the text rules, and of scipy's linear ones.
        rows: All rules that are linear in the lattice coordinates.
    """

    def __init__(self, space: Space, texts: Sequence[Clause], matrices: Sequence[Clause], rows: Sequence[Row]) -> None:
        self._space, self._clauses, self._rows = space, [*texts, *matrices], rows
        self._lower, self._upper = np.array(space.lower), np.array(space.upper)
        self._curved = [clause for clause in texts if clause.row is None]
        # The columns along which an allowed value can follow a forbidden one.
        self._gapped = {column for clause in self._curved for i in clause.positions for column in space.columns[i]}
        self._gapped.update(range(len(space.lower)) if space.candidates else ())
        self._gapped.difference_update(np.flatnonzero(space.continuous).tolist())
        self._always_active = np.array([v.when is None for v in space.variables for _ in range(v.width)])

    def mask(self, points: np.ndarray) -> np.ndarray:
        """Which rows of whole numbers are allowed, whatever their inactive coordinates are within the box."""
        space, inside = self._space, np.minimum(np.maximum(points, self._lower), self._upper)
        allowed = (inside == points).all(axis=1)
        if space.is_box and not self._clauses:
            return allowed
        inside = space.canonical(inside.astype(np.int64))
        if space.candidates:
            allowed &= space.candidates.holds(inside)
        for own in space.permutations:
            allowed &= (np.sort(inside[:, own], axis=1) == np.arange(len(own))).all(axis=1)
        for clause in self._clauses:
            allowed &= clause.mask(inside.T)
        return allowed

    @cached_property
    def parts(self) -> list[Part]:
        """The groups of variables that are tied by candidates or by rules with gaps, where their settings are few.

        Where they are not, single variables stand in, with the values that the rules about them alone leave.
        """
        space = self._space
        if space.candidates:
            points = space.candidates.points
            return [Part(space, Table(range(len(space)), points[self.mask(points)] if self._clauses else points))]
        parts = []
        for group in groups(clause.positions for clause in self._clauses):
            if any(group.intersection(clause.positions) for clause in self._curved):
                alone = (i for i in sorted(group) if any(clause.positions == [i] for clause in self._curved))
                tables = [table for position in alone if (table := self._table({position}, []))]
                whole = self._table(group, tables) if len(group) > 1 else next(iter(tables), None)
                parts += [Part(space, table) for table in (tables if whole is None else [whole])]
        return parts

    @cached_property
    def listed(self) -> np.ndarray | None:
        """All allowed canonical points, sorted, if they are few or are candidates."""
        space = self._space
        if len(self.parts) == 1 and len(self.parts[0].columns) == len(space.lower):
            return self.parts[0].rows
        if self._unchecked([clause for clause in self._curved if clause.positions], [p.table for p in self.parts]):
            return None  # its variables alone have too many settings
        if not (self._clauses or self._rows or space.conditions) and space.size > FEW:
            return None
        table = self.listing().table(FEW)
        return None if table is None else np.asarray(table.rows)

    def listing(self, box: tuple[Point, Point] | None = None) -> Listing:
        """Of all variables, perhaps within narrower bounds."""
        tables = [part.table for part in self.parts]
        clauses = self._unchecked(self._clauses, tables)
        return Listing(self._space, range(len(self._space)), clauses, self._rows, tables, box)

    def near(self, origin: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Canonical points, of which the forbidden ones take listed settings nearby."""
        if self.parts and (forbidden := ~self.mask(points)).any():
            points = points.copy()
            for part in self.parts:
                points[forbidden] = part.near(origin, points[forbidden])
        return self._space.canonical(points)

    def step(self, x: np.ndarray, column: int, value: int) -> np.ndarray | None:
        """x with one column at `value` or, if that is forbidden, at the next allowed value beyond it."""
        category, sign = column in self._space.categories, 1 if value > x[column] else -1
        point = self._along(x, column, np.array([value]))
        if self.mask(point)[0]:
            return point[0]
        if (woken := self._woken(x, point[0])) is not None or category or column not in self._gapped:
            return woken
        for values in self._values_beyond(x, column, value, sign):
            points = self._along(x, column, values)
            if (allowed := self.mask(points)).any():
                return points[allowed.argmax()]
        return None

    def ahead(self, x: np.ndarray, target: np.ndarray) -> np.ndarray | None:
        """An allowed point near a forbidden target, with listed settings that lie that way from x."""
        point: np.ndarray | None = target
        for part in self.parts:
            move, origin = (target - x)[part.columns], x[part.columns]
            if point is not None and move.any():
                (moving,) = move.nonzero()
                if len(moving) == 1 and part.columns[moving[0]] in self._space.categories:
                    among = part.rows[:, moving[0]] == origin[moving[0]] + move[moving[0]]
                else:
                    among = part.rows[:, moving] @ (weights := move[moving].astype(float)) > origin[moving] @ weights
                point = part.nearest(point, among)
        return self._space.canonical(point) if point is not None and self.mask(point[None])[0] else None

    def choices(self, x: np.ndarray, column: int) -> list[int]:
        """The other choices of a category that may be allowed at x."""
        part = self._part_of(column)
        values = part.line(x, column, self._always_active).tolist() if part else range(self._upper[column] + 1)
        return [value for value in values if value != x[column]]

    def _table(self, positions: set[int], tables: list[Table]) -> Table | None:
        clauses = self._unchecked(
            [clause for clause in self._clauses if positions.issuperset(clause.positions)], tables
        )
        return Listing(self._space, sorted(positions), clauses, self._rows, tables).table(FEW)

    def _unchecked(self, clauses: Sequence[Clause], tables: Sequence[Table]) -> list[Clause]:
        """A table keeps every clause that is about its own variables alone."""
        own, listed = self._space.columns, [set(table.columns) for table in tables]
        return [c for c in clauses if not any(all(own[i][0] in columns for i in c.positions) for columns in listed)]

    def _part_of(self, column: int) -> Part | None:
        return next((part for part in self.parts if column in part.columns), None)

    def _along(self, x: np.ndarray, column: int, values: np.ndarray) -> np.ndarray:
        """x with each value in a column. An item of a permutation moves to that place, and the others make room."""
        points = np.tile(x, (len(values), 1))
        points[:, column] = values
        return self._space.settled(points, points + np.sign(points - x) / 4)

    def _values_beyond(self, x: np.ndarray, column: int, value: int, sign: int) -> Iterator[np.ndarray]:
        """In blocks, the nearest first."""
        part, ordering = self._part_of(column), any(column in own for own in self._space.permutations)
        if part and not ordering:
            values = part.line(x, column, self._always_active)[::sign]
            values = values[sign * values > sign * value]
        else:
            room = self._upper[column] - value if sign > 0 else value - self._lower[column]
            values = value + sign * np.arange(1, min(room, REACH) + 1)
        first, size = 0, 32
        while first < len(values):
            yield values[first : first + size]
            first, size = first + size, min(16 * size, max(32, 2**20 // len(x)))

    def _woken(self, x: np.ndarray, point: np.ndarray) -> np.ndarray | None:
        """The point with an allowed setting, near the middle, for the variables that were inactive at x."""
        space = self._space
        if not (woken := space.active(point) & ~(before := space.active(x))).any():
            return None
        shares = np.random.default_rng(0).random((WAKINGS, len(x))) * np.linspace(0, 1, WAKINGS)[:, None]
        ends = np.where(np.random.default_rng(1).random(shares.shape) < 0.5, self._lower, self._upper)
        keys = np.where(woken, point + shares * (ends - point), point)
        trials = self.near(point, space.settled(np.rint(keys).astype(np.int64), keys))
        fits = self.mask(trials) & (trials == point)[:, before].all(axis=1)
        return trials[fits.argmax()] if fits.any() else None
