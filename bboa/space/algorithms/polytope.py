"""The linear constraints: the bounds that they imply, the steps that keep their equalities, and projection."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from bboa.space.box import Box
from bboa.space.language.linear import Linear
from bboa.space.language.text import EQUALITY_TOLERANCE, ROUNDING
from bboa.space.lattice import kernel, short_vectors
from bboa.space.variables import WIDEST

ROUNDS = 8  # the most rounds of bound propagation, and of a projection's active-set method
MOST_GRADIENTS = 12  # conjugate gradient steps in each round
MOST_NUDGES = 30  # unit steps by which rounding mends the totals
MILP_NODES = 5000  # a limit in nodes, not seconds, so that the answer is the same on every machine


def as_arrays(linears: Sequence[Linear], size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The weights, of shape (m, n), and the lower and upper bounds."""
    low, high = np.array([(linear.low, linear.high) for linear in linears]).reshape(-1, 2).T
    return np.array([linear.weights for linear in linears], float).reshape(-1, size), low, high


def narrowed(linears: Sequence[Linear], lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The bounds that linear constraints leave, by propagation. No point is lost; if none is left, they stay."""
    weights, low, high = as_arrays(linears, len(lower))
    weights, limits = np.vstack([weights, -weights]), np.r_[high, -low]
    weights, limits = weights[np.isfinite(limits)], limits[np.isfinite(limits)]
    for _ in range(ROUNDS):
        least = np.minimum(weights * lower, weights * upper)
        room = limits - least.sum(axis=1) + 2 * EQUALITY_TOLERANCE + 10 * ROUNDING * abs(least).sum(axis=1)
        with np.errstate(all="ignore"):
            reach = np.floor(room[:, None] / abs(weights))
        below = np.where(weights < 0, upper - reach, lower).max(axis=0, initial=-np.inf).clip(lower)
        above = np.where(weights > 0, lower + reach, upper).min(axis=0, initial=np.inf).clip(None, upper)
        if (below > above).any() or (np.array_equal(below, lower) and np.array_equal(above, upper)):
            break
        lower, upper = below, above
    return lower, upper


class Polytope:
    """The lattice points x of a box with low <= weights @ x <= high. Distances are in shares of each range.

    Attributes:
        basis: Rows that span the steps which keep every equality: the free axes if there is none.
    """

    def __init__(self, box: Box, linears: list[Linear]) -> None:
        self._box, self.linears = box, linears
        self.weights, self.low, self.high = as_arrays(linears, len(box.lower))
        self._sizes, self._scale = abs(self.weights), np.maximum(box.span, 1)
        self._tolerances = EQUALITY_TOLERANCE / 2 * (self.low == self.high)
        self.basis = axes = np.eye(len(box.lower), dtype=np.int64)[box.upper > box.lower]
        if normals := [linear.normal for linear in linears if linear.low == linear.high]:
            vectors = [vector for vector in kernel(normals, axes) if max(map(abs, vector)) <= WIDEST]
            self.basis = np.array(vectors, np.int64).reshape(-1, len(box.lower))
        self.has_equalities = len(self.basis) < len(axes)

    @cached_property
    def moves(self) -> np.ndarray:
        """Short steps that keep the equalities, one sign of each: the basis, and transfers along the faces."""
        faces = self.weights[(self.low < self.high) & (np.count_nonzero(self.weights, axis=1) > 1)]
        if len(self.basis) < 2 or not (self.has_equalities or len(faces)):
            return self.basis
        count = min((25 if self.has_equalities else 8) * len(self.basis), 400)
        return short_vectors(self.basis, count, faces / abs(faces).max(axis=1, keepdims=True))

    @cached_property
    def coordinates(self) -> np.ndarray:
        """The matrix that turns a step into its nearest combination of the basis."""
        scaled = self.basis / self._scale
        lengths = np.linalg.norm(scaled, axis=1)
        return np.linalg.pinv(scaled / lengths[:, None]) / lengths / self._scale[:, None]

    def residuals(self, points: np.ndarray) -> np.ndarray:
        """What each total must gain to keep its bounds, of shape (M, m); 0 where only rounding is amiss."""
        totals = points @ self.weights.T
        residuals = np.minimum(np.maximum(totals, self.low), self.high) - totals
        return residuals * (abs(residuals) > ROUNDING / 2 * abs(points) @ self._sizes.T + self._tolerances)

    def chord(self, points: np.ndarray, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The least and the largest step along each point's direction that breaks no constraint any further."""
        totals, rates = points @ self.weights.T, directions @ self.weights.T
        rates *= abs(rates) > ROUNDING * abs(directions) @ self._sizes.T
        return chord(np.minimum(self.low - totals, 0), np.maximum(self.high - totals, 0), rates)

    def nearest(
        self, targets: np.ndarray, lower: np.ndarray, upper: np.ndarray, origin: np.ndarray | None
    ) -> np.ndarray:
        """Lattice points near the targets, each within its own row of the bounds. A few may miss the constraints.

        Where rounding cannot keep the equalities, the step from `origin` is rounded in the basis instead.
        """
        if not self.linears:
            return np.rint(np.minimum(np.maximum(targets, lower), upper))
        projected = self._projected(targets, lower, upper)
        points = self._rounded(projected, lower, upper)
        for coarse in self._coarse_columns:  # the finer columns make up for the rounding of these
            lower, upper = np.where(coarse, points, lower), np.where(coarse, points, upper)
            points = self._rounded(projected := self._projected(projected, lower, upper), lower, upper)
        if origin is not None and len(self.basis) and (missed := self._misses_equalities(points)).any():
            points[missed] = origin + np.rint((projected[missed] - origin) @ self.coordinates) @ self.basis
        return points

    def nearest_by_milp(self, point: np.ndarray) -> np.ndarray | None:
        """The nearest lattice point in the 1-norm, by integer programming; None if that finds none."""
        from scipy.optimize import Bounds, LinearConstraint, milp

        box, continuous = self._box, self._box.space.continuous
        unit, totals = np.where(continuous, self._scale, 1.0), self.weights @ point
        room = np.r_[box.upper - point, point - box.lower] / np.tile(unit, 2)
        # The unknowns are each column's move up and its move down.
        moves = milp(
            np.tile(unit / self._scale, 2) * np.max(self._scale / unit).clip(max=1e6),
            integrality=np.tile(~continuous, 2),
            bounds=Bounds(0, np.where(room > 1e15, np.inf, room)),
            constraints=LinearConstraint(np.kron([1, -1], self.weights * unit), self.low - totals, self.high - totals),
            options={"node_limit": MILP_NODES, "mip_rel_gap": 0.05},
        ).x
        if moves is None:
            return None
        found = box.clip(point + np.rint(np.subtract(*np.split(moves, 2)) * unit))[None]
        # The solver's own tolerance may leave a continuous column just outside.
        lower, upper = (np.where(continuous, side, found) for side in (box.lower, box.upper))
        return self.nearest(found, lower, upper, None)[0]

    def _misses_equalities(self, points: np.ndarray) -> np.ndarray:
        return np.count_nonzero(self.residuals(points)[:, self.low == self.high], axis=1) > 0

    @cached_property
    def _coarse_columns(self) -> list[np.ndarray]:
        """The switches, and then all whole numbers, if they share a constraint with finer columns."""
        weighed, box = (self.weights != 0) & (self._box.upper > self._box.lower), self._box
        kinds = (box.upper - box.lower <= 1, ~box.space.continuous)
        return [own for own in kinds if (weighed[:, own].any(axis=1) & weighed[:, ~own].any(axis=1)).any()]

    def _projected(self, targets: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """An active-set projection: the shortest step that mends each constraint broken so far, and then a clip."""
        points = np.minimum(np.maximum(targets, lower), upper)
        lengths = np.linalg.norm(self.weights * self._scale, axis=1)
        normals = self.weights * self._scale / lengths[:, None]
        active, rows = np.tile(self.low == self.high, (len(points), 1)), np.arange(len(points))
        negligible = 0.2 * self._sizes.min(axis=1, where=self._sizes > 0, initial=np.inf)  # beside the rounding to come
        for turn in range(ROUNDS):
            residuals = self.residuals(points[rows])
            unsettled = (abs(residuals) > negligible).any(axis=1)
            if not len(rows := rows[unsettled]):
                break
            x, low, high, residuals = points[rows], lower[rows], upper[rows], residuals[unsettled] / lengths
            active[rows] |= residuals != 0
            # A column stays on its bound at first. Later it leaves, if that helps.
            pull = residuals @ normals * (turn > 0)
            free = ((x > low) | (pull > 0)) & ((x < high) | (pull < 0))
            step = _least_norm(normals, active[rows], free, residuals)
            points[rows] = np.minimum(np.maximum(x + step * self._scale, low), high)
        return points

    def _rounded(self, points: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """The largest remainder method: round, then mend the worst total by one more step in one column at a time."""
        rounded, spent = np.minimum(np.floor(points + 0.5), upper), np.zeros(points.shape, bool)
        largest, rows = self._sizes.max(axis=1), np.arange(len(points))
        for _ in range(min(points.shape[1], MOST_NUDGES)):
            residuals = self.residuals(rounded[rows]) / largest
            (broken,) = residuals.any(axis=1).nonzero()
            if not len(rows := rows[broken]):
                break
            worst = abs(residuals[broken]).argmax(axis=1)
            weights, need = self.weights[worst] / largest[worst, None], residuals[broken, worst, None]
            signs = np.sign(weights * need)
            moved, left = rounded[rows] + signs, abs(need) - abs(weights)
            left = np.where((self.low < self.high)[worst, None], np.maximum(left, 0), abs(left))
            costs = abs(moved - points[rows]) + 2 * (left > 1e-9) + left
            costs[spent[rows] | (signs == 0) | (moved < lower[rows]) | (moved > upper[rows])] = np.inf
            (able,) = np.isfinite(costs.min(axis=1)).nonzero()
            rows, columns = rows[able], costs[able].argmin(axis=1)
            rounded[rows, columns], spent[rows, columns] = moved[able, columns], True
        return rounded


def chord(below: np.ndarray, above: np.ndarray, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each row, the least and the largest whole t with below <= t · rates <= above, which holds at t = 0."""
    with np.errstate(all="ignore"):
        first, second = below / rates, above / rates
    least = np.where(rates == 0, -np.inf, np.minimum(first, second)).max(axis=1, initial=-np.inf)
    most = np.where(rates == 0, np.inf, np.maximum(first, second)).min(axis=1, initial=np.inf)
    return np.ceil(least - 1e-9), np.floor(most + 1e-9)


def _least_norm(normals: np.ndarray, active: np.ndarray, free: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """For each point, the shortest step in its free columns that gives its active constraints those gains (CGLS)."""
    step, direction, before = np.zeros(free.shape), np.zeros(free.shape), np.ones((len(free), 1))
    floor = 1e-16 * np.square(gains).sum(axis=1, keepdims=True)
    for _ in range(min(active.sum(axis=1).max(), MOST_GRADIENTS)):
        gradient = gains @ normals * free
        size = np.square(gradient).sum(axis=1, keepdims=True)
        if not (size := size * (size > floor)).any():
            break
        direction, before = gradient + size / before * direction, size + (size == 0)
        image = direction @ normals.T * active
        length = size / np.maximum(np.square(image).sum(axis=1, keepdims=True), 1e-300)
        step, gains = step + length * direction, gains - length * image
    return step
