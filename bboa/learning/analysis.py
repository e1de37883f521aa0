"""A user's questions about a history, and the models that answer them."""

from __future__ import annotations

import copy
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bboa.errors import InvalidValue
from bboa.estimation.estimator import Estimator
from bboa.estimation.table import Table, joint_chance
from bboa.evidence.evaluation import UNMEASURED
from bboa.learning.exact import ExactModel
from bboa.learning.importance import shares
from bboa.learning.model import REACH, Band, Inconclusive, Model, Prediction, chance_within, in_blocks, too_few
from bboa.learning.risk import Risk
from bboa.learning.smoothed import Anchor, Smoothed
from bboa.models.threads import one_blas_thread
from bboa.space.configuration import Configuration, listed_points
from bboa.space.feasible import FeasibleSet
from bboa.space.lattice import as_point


class Column(NamedTuple):
    """An output in the table of estimates, which holds sign · (reading - bound)."""

    position: int
    sign: float = 1.0
    bound: float = 0.0

    def in_units(self, values: np.ndarray) -> np.ndarray:
        return self.bound + self.sign * values


class Analysis:
    """Models learn from every complete result, even an infeasible one or one outside the space.

    Where one run says all about a setting, they are fitted here. Otherwise they are the estimator's.

    Args:
        table: Of all rows of the history.

    Attributes:
        points: Those of the space that have a value.
        failed: Those that have failed, and have none.
        domain: The search's own, but on an open side its window reaches as far as the results do.
    """

    def __init__(self, domain: FeasibleSet, estimator: Estimator, table: Table) -> None:
        self.history = history = table.history
        self._estimator, self._table = estimator, table
        self._is_exact = not (history.averaged or history.space.contexts)
        self._valued = (history.counts > 0) & (history.stops == np.inf)
        self._failed = (history.counts == 0) & (history.failures > 0)
        self.points, self.failed = history.points[self._valued], history.points[self._failed]
        self.domain = _widened(domain, self.points)
        self._models: dict[Column, Model] = {}
        self._shares: dict[Column, np.ndarray] = {}

    def model(self, name: str | None = None) -> Model:
        """That of the first objective, or of the output named."""
        column = self._column(name)
        if column not in self._models:
            self._models[column] = self._exact_model(column) if self._has_no_noise(column) else self._smoothed(column)
        return self._models[column]

    def shares(self, name: str | None = None) -> np.ndarray:
        """The importance of each variable, in the order of the space."""
        column = self._column(name)
        if column not in self._shares:
            self._shares[column] = shares(self.model(name), self.domain)
        return self._shares[column]

    def predict(self, points: Any, name: str | None = None) -> Prediction:
        """At a user's points. One that was evaluated gets what the table of estimates has for it."""
        space, column, table = self.domain.space, self._column(name), self._table
        read = [Configuration.read(space, x, f"points[{k}]").point for k, x in enumerate(listed_points(space, points))]
        lattice = np.array(read, float).reshape(-1, len(space.lower))
        band = np.array(self.model(name).predict(lattice))
        if space.cap and column.position == 0:  # a run that was ended early gives no upper bound
            band[2, self._censoring.chances(lattice) > 1 / 2] = self.model(name).limits[1]
        known, rows = self._known(lattice, table.values[:, column.position])
        values, errors = column.in_units(table.values[rows, column.position]), table.errors[rows, column.position]
        if self.history.averaged and not self._has_no_noise(column):
            around = values + np.outer([0, -REACH, REACH], errors)
            shifted = band[:, known] + values - band[0, known]
            ends = np.where(np.isnan(errors) | (space.cases is None), shifted, around)
            band[:, known] = np.clip(ends, *self.model(name).limits)
        band[0, known] = values
        prediction = Prediction(*Band.between(*band))
        prediction.chance, prediction.failure = self.chances(lattice), self.failure.chances(lattice)
        return prediction

    def chances(self, points: np.ndarray) -> np.ndarray:
        """That lattice points keep every limit and measured constraint. A limit that has no reading is not kept."""
        history, table = self.history, self._table
        if not history.constraints.shape[1] or not len(points):
            return np.ones(len(points))
        with one_blas_thread:
            chances = np.hstack([self._modelled_chances(block) for block in in_blocks(points)])
        readings = table.values[:, table.width : table.width + len(history.limits)].sum(axis=1)
        known, rows = self._known(points, np.where(table.usable, readings, np.nan))
        chances[known] = table.chances[rows]
        return chances

    @cached_property
    def failure(self) -> Risk:
        """A case that no setting gets through counts against none."""
        history = self.history
        tries = history.counts + history.failures
        rows = np.flatnonzero(tries)
        if history.noisy:
            return Risk(self.domain, history.points[rows], history.failures[rows], tries[rows])
        return Risk(self.domain, history.points[rows], self._failed[rows])

    @cached_property
    def _censoring(self) -> Risk:
        return Risk(self.domain, self.points, self._table.censored[self._valued])

    def _known(self, points: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which points have one of these values of the table, uncensored and at the highest level; and their rows."""
        table = self._table
        highest = table.levels == table.levels[self._valued].max(initial=0)
        has = np.r_[~np.isnan(values) & ~table.censored & highest, False]
        rows = np.array([self.history.rows.get(as_point(point), -1) for point in points], int)
        return has[rows], rows[has[rows]]

    def _modelled_chances(self, points: np.ndarray) -> np.ndarray:
        history, width = self.history, self._table.width
        if self._is_exact:
            each = [chances_at(points) for chances_at in self._limit_models]
            kept = joint_chance(np.column_stack(each), history) if each else 1.0
            return kept * (1 - self._constraint_risk.chances(points))
        each = []
        for k in range(history.constraints.shape[1]):
            output = self._estimator.output(width + k)
            each.append(output.chances_at(points) if output else np.full(len(points), 1.0 * (k >= len(history.limits))))
        return joint_chance(np.column_stack(each), history)

    @cached_property
    def _limit_models(self) -> list[Callable[[np.ndarray], np.ndarray]]:
        return list(map(self._limit_model, range(len(self.history.limits))))

    def _limit_model(self, k: int) -> Callable[[np.ndarray], np.ndarray]:
        """By the model of its output; or else by where it was kept and where it was not."""
        limit, excesses = self.history.limits[k], self._table.values[:, self._table.width + k]
        rows = np.flatnonzero(~np.isnan(excesses))
        try:
            model = self.model(limit.name)
        except Inconclusive:
            risk = Risk(self.domain, self.history.points[rows], excesses[rows] > 0)
            return lambda points: (1 - risk.chances(points)) * (len(rows) > 0)
        return lambda points: chance_within(model.predict(points), limit.sign, limit.bound)

    @cached_property
    def _constraint_risk(self) -> Risk:
        """One for all measured constraints, since they may be many, and often say only whether they are broken."""
        excesses = self._table.values[self._valued, self._table.width + len(self.history.limits) :]
        return Risk(self.domain, self.points, np.count_nonzero(excesses > 0, axis=1) > 0)

    def _has_no_noise(self, column: Column) -> bool:
        """Among noisy outputs one may be exact, such as a price."""
        if not self.history.averaged or self.history.space.cap or self.history.space.fidelity:
            return self._is_exact
        output = self._estimator.output(column.position)
        return output is not None and output.is_exact

    def _exact_model(self, column: Column) -> ExactModel:
        history, outside = self.history, self.history.outside
        beyond = np.hstack([outside.outputs, outside.constraints])[:, column.position]
        values = np.r_[self._table.values[:, column.position], np.where(beyond == UNMEASURED, np.nan, beyond)]
        points, measured = np.vstack([history.points, outside.points]), ~np.isnan(values)
        return ExactModel(self.domain, points[measured], column.in_units(values[measured]), column.sign)

    def _smoothed(self, column: Column) -> Smoothed:
        table, output = self._table, self._estimator.output(column.position)
        if output is None:
            raise too_few(0)
        cell, answer = (table.answer, column.position), None
        if table.answer is not None and not np.isnan(table.values[cell]):
            answer = Anchor(self.history.points[table.answer], float(table.values[cell]), float(table.errors[cell]))
        return Smoothed(self.history, output, column.in_units, answer)

    def _column(self, name: str | None) -> Column:
        history, width = self.history, self._table.width
        objectives = zip(history.objectives.names or ["value"], history.objectives.signs, strict=True)
        columns = {own: Column(k, sign) for k, (own, sign) in enumerate(objectives)}
        for k, limit in enumerate(history.limits, width):
            if limit.name in history.readings:
                columns[limit.name] = Column(k, limit.sign, limit.bound)
        for k, own in enumerate(history.constraint_names, width + len(history.limits)):
            columns.setdefault(own, Column(k))
        if name is None:
            return next(iter(columns.values()))
        if not isinstance(name, str) or name not in columns:
            raise InvalidValue(f"There is no objective or limited output {name!r:.200}. Use one of {list(columns)}.")
        return columns[name]


def _widened(domain: FeasibleSet, points: np.ndarray) -> FeasibleSet:
    reached, wide = np.vstack([domain.low, domain.low + domain.span, domain.space.warp(points)]), copy.copy(domain)
    wide.low, wide.span = reached.min(axis=0), np.ptp(reached, axis=0)
    return wide
