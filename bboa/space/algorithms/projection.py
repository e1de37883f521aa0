"""Moves points into the set that the readable rules allow, many at once and without going far."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from bboa.space.algorithms.components import Component
from bboa.space.algorithms.polytope import Polytope
from bboa.space.box import Box
from bboa.space.clauses import Statement
from bboa.space.language.formula import Node

RETREATS = [0.6, 0.1]  # shares of the way from the origin to a target
SPARSE_RETREATS = [1, 0.35]  # the same, with as many columns on their lower bounds as the origin has


class Projection:
    """Chooses listed settings and a side of each gap, and projects what is left onto the linear constraints.

    Where a nonlinear rule still forbids the point, the target retreats towards an allowed origin.
    """

    def __init__(self, box: Box, polytope: Polytope, components: Sequence[Component]) -> None:
        self._box, self._rules, self._polytope = box, box.rules, polytope
        self._components = [component for component in components if len(component.columns) > 1]
        self._is_nonlinear = not all(clause.linear for clause in box.rules.clauses)
        self._intervals = dict(self._probed_intervals())
        for single in (component for component in components if len(component.columns) == 1 and len(component.rows)):
            values = single.rows[:, 0].astype(float)
            breaks = np.flatnonzero(np.diff(values) > 1)
            self._intervals[single.columns[0]] = values[np.r_[0, breaks + 1]], values[np.r_[breaks, -1]]

    def nearest(self, targets: np.ndarray, origin: np.ndarray) -> np.ndarray:
        box = self._box
        if not (self._rules.clauses or self._polytope.linears):
            return box.space.canonical(np.rint(self._in_box(targets, origin)))
        points = self._attempt(targets, origin, np.zeros(targets.shape, bool))
        if not len(rows := np.flatnonzero(~self._fits(points))):
            return points
        wanted, kinds = box.clip(targets[rows]), box.space.categories
        shares = np.reshape(RETREATS + SPARSE_RETREATS * self._is_nonlinear, (-1, 1, 1))
        nearer = origin + shares * (wanted - origin)
        nearer[..., kinds] = np.where(shares > 0.5, wanted, origin)[..., kinds]
        # As for "at most three ingredients", the least columns are the ones to hold at their lower bounds.
        free = np.setdiff1d(np.flatnonzero(box.upper > box.lower), [*kinds, *itertools.chain(*box.space.permutations)])
        held, sparse = np.zeros(nearer.shape, bool), slice(len(RETREATS), None)
        ranks = ((nearer[sparse] - box.lower) / np.maximum(box.span, 1))[..., free].argsort(kind="stable").argsort()
        held[sparse, :, free] = ranks < (origin == box.lower)[free].sum()
        trials = self._attempt(nearer.reshape(-1, len(origin)), origin, held.reshape(-1, len(origin)))
        fits, trials = self._fits(trials).reshape(len(shares), -1), trials.reshape(nearer.shape)
        distances = np.where(fits, np.square((trials - wanted) / np.maximum(box.span, 1)).sum(axis=2), np.inf)
        points[rows] = np.where(fits.sum(axis=0)[:, None], trials[distances.argmin(axis=0), range(len(rows))], origin)
        return points

    def _in_box(self, targets: np.ndarray, origin: np.ndarray) -> np.ndarray:
        """The targets clipped, with valid orders. An item that moves onto another's place passes it."""
        points, has_orders = self._box.clip(targets), self._box.space.permutations
        return self._box.ordered(points, targets + np.sign(targets - origin) / 1024) if has_orders else points

    def _fits(self, points: np.ndarray) -> np.ndarray:
        guessed = ~self._polytope.residuals(points).any(axis=1) if self._rules.holds_code else True
        return self._box.mask(points) & guessed

    def _attempt(self, targets: np.ndarray, origin: np.ndarray, held: np.ndarray) -> np.ndarray:
        """Projects the targets, with the `held` columns on their lower bounds. Nonlinear rules may still fail."""
        box, space = self._box, self._box.space
        lower, upper = np.tile(box.lower, (len(targets), 1)), np.where(held, box.lower, box.upper)
        targets = np.minimum(self._in_box(targets, origin), upper)
        for column, (starts, ends) in self._intervals.items():
            piece = ((ends[:-1] + starts[1:]) / 2).searchsorted(targets[:, column])
            lower[:, column], upper[:, column] = starts[piece], np.where(held[:, column], starts[piece], ends[piece])
        for component in self._components:
            settings = space.canonical(np.rint(targets))
            if (unlisted := ~self._rules.mask(settings, list(component.relation.clauses))).any():
                settings[unlisted] = component.nearest(space.canonical(targets[unlisted]), origin)
            lower[:, component.columns] = upper[:, component.columns] = settings[:, component.columns]
        return space.canonical(self._polytope.nearest(targets, lower, upper, origin))

    def _probed_intervals(self) -> Iterator[tuple[int, tuple[np.ndarray, np.ndarray]]]:
        """The allowed stretches of a continuous variable, if they end at numbers that its own rules mention."""
        box, space = self._box, self._box.space
        for position, variable in ((i, variable) for i, variable in enumerate(space.variables) if variable.continuous):
            own = [c for c in self._rules.clauses if c.positions == [position] and isinstance(c, Statement)]
            if any(not clause.linear for clause in own):
                column = space.columns[position][0]
                places = [variable.position(number) or 0 for clause in own for number in _numbers(clause.formula.node)]
                ends = box.lower[column], box.upper[column]
                edges = np.unique(np.clip(np.rint([*places, *ends])[:, None] + [-1, 0, 1], *ends))
                allowed = np.all([clause.mask({column: edges.astype(np.int64)}) for clause in own], axis=0)
                changes = np.diff(np.r_[0, allowed, 0])
                if allowed.any():
                    yield column, (edges[changes[:-1] > 0], edges[changes[1:] < 0])


def _numbers(node: Node) -> Iterator[float]:
    if node.operation == "constant" and isinstance(node.detail, int | float) and abs(node.detail) < 1e100:
        yield node.detail
    for operand in node.operands:
        yield from _numbers(operand)
