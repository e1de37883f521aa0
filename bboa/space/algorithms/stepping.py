"""Where a step leads, when the next lattice point is forbidden or makes other variables active."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from bboa.space.algorithms.components import Component
from bboa.space.box import Box
from bboa.space.lattice import as_point
from bboa.space.space import Point

REACH = 4096  # steps within which the next allowed value is looked for, where the settings are not listed
ACTIVATION_TRIES = 64  # settings tried for variables that a step makes active, if a rule forbids their middle


class Stepper:
    """Steps between the points that the readable rules allow. No guess enters, since the certificate rests on them."""

    def __init__(self, box: Box, components: Sequence[Component]) -> None:
        space, rules = box.space, box.rules
        self._box, self._space, self._components = box, space, components
        # The columns along which an allowed value can follow a forbidden one.
        self._gapped = {j for c in rules.clauses if not c.linear for i in c.positions for j in space.columns[i]}
        self._gapped.difference_update(np.flatnonzero(space.continuous).tolist())
        self._always_active = np.array([v.when is None for v in space.variables for _ in range(v.width)])

    def step(self, x: np.ndarray, column: int, value: int) -> np.ndarray | None:
        """x with one column at `value` or, if that is forbidden, at the next allowed value beyond it."""
        point = self._along(x, column, np.array([value]))
        if self._box.mask(point)[0]:
            return point[0]
        activated = self.activate(x, point[0])
        if activated is not None or column in self._space.categories or column not in self._gapped:
            return activated
        for values in self._values_beyond(x, column, value):
            points = self._along(x, column, values)
            if (allowed := self._box.mask(points)).any():
                return points[allowed.argmax()]
        return None

    def detour(self, point: Point, target: Point) -> Point | None:
        """The target, or else an allowed point that lies its way; None if there is none but the point itself."""
        x, wanted = np.array(point, np.int64), np.array(target, np.int64)
        found = self._canonical(wanted, wanted + np.sign(wanted - x) / 4)
        if len(columns := np.flatnonzero(wanted - x).tolist()) == 1 and (found != x).any():
            stepped = self.step(x, columns[0], target[columns[0]])
            found = found if stepped is None else stepped
        if not self._box.mask(found[None])[0]:
            for component in self._components:
                if (ahead := component.ahead(found, x)) is None:
                    return None
                found = self._space.canonical(ahead)
            found = found if self._box.mask(found[None])[0] else x
        return as_point(found) if (found != x).any() else None

    def choices(self, x: np.ndarray, column: int) -> list[int]:
        """The other choices of a category that may be allowed at x."""
        own, every = self._component(column), range(int(self._box.lower[column]), int(self._box.upper[column]) + 1)
        return [v for v in (own.line(x, column, self._always_active).tolist() if own else every) if v != x[column]]

    def activate(self, x: np.ndarray, point: np.ndarray) -> np.ndarray | None:
        """The point with an allowed setting, near the middle, for the variables that were inactive at x."""
        space = self._space
        if not (activated := space.active(point) & ~(before := space.active(x))).any():
            return None
        rng = np.random.default_rng(0)
        shares = rng.random((ACTIVATION_TRIES, len(x))) * np.linspace(0, 1, ACTIVATION_TRIES)[:, None]
        ends = np.where(rng.random(shares.shape) < 0.5, self._box.lower, self._box.upper)
        keys = np.where(activated, point + shares * (ends - point), point)
        trials = self._canonical(np.rint(keys).astype(np.int64), keys)
        for component in self._components if (forbidden := ~self._box.mask(trials)).any() else ():
            trials[forbidden] = component.nearest(trials[forbidden], point)
        trials = space.canonical(trials)
        fits = self._box.mask(trials) & (trials == point)[:, before].all(axis=1)
        return trials[fits.argmax()] if fits.any() else None

    def _canonical(self, points: np.ndarray, keys: np.ndarray) -> np.ndarray:
        return self._space.canonical(self._box.ordered(points, keys))

    def _component(self, column: int) -> Component | None:
        return next((component for component in self._components if column in component.columns), None)

    def _along(self, x: np.ndarray, column: int, values: np.ndarray) -> np.ndarray:
        """x with each value in a column. An item of a permutation moves to that place, and the others make room."""
        points = np.tile(x, (len(values), 1))
        points[:, column] = values
        return self._canonical(points, points + np.sign(points - x) / 4)

    def _values_beyond(self, x: np.ndarray, column: int, value: int) -> Iterator[np.ndarray]:
        """In blocks, the nearest first."""
        component, sign = self._component(column), 1 if value > x[column] else -1
        if component and not any(column in own for own in self._space.permutations):
            values = component.line(x, column, self._always_active)[::sign]
            values = values[sign * values > sign * value]
        else:
            room = self._box.upper[column] - value if sign > 0 else value - self._box.lower[column]
            values = value + sign * np.arange(1, int(min(room, REACH)) + 1)
        first, size = 0, 32
        while first < len(values):
            yield values[first : first + size]
            first, size = first + size, min(16 * size, max(32, 2**20 // len(x)))
