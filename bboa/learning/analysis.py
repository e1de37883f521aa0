"""A user's questions about a history, and the models that answer them."""

from __future__ import annotations

import copy
from functools import cached_property
from typing import Any

import numpy as np

from bboa.errors import InvalidValue
from bboa.estimation.table import Table
from bboa.learning.importance import shares
from bboa.learning.model import Model, Prediction
from bboa.learning.risk import Risk
from bboa.space.configuration import Configuration, listed_points
from bboa.space.feasible import FeasibleSet


class Analysis:
    """Models learn from every complete result, even an infeasible one or one outside the space, or from means.

    Attributes:
        points: Those of the space that have a complete result.
        domain: The search's own, but on an open side its window reaches as far as the results do.
    """

    def __init__(self, domain: FeasibleSet, table: Table) -> None:
        self.history = history = table.history
        self._complete = (history.counts > 0) & (history.stops == np.inf)
        self.points = history.points[self._complete]
        self._points = np.vstack([self.points, history.outside.points])
        self._outputs = np.vstack([history.outputs[self._complete], history.outside.outputs]) * history.objectives.signs
        self.domain = _widened(domain, self.points)
        self._models: dict[int, Model] = {}
        self._shares: dict[int, np.ndarray] = {}

    def model(self, objective: str | None = None) -> Model:
        """That of the first objective, or of the one named."""
        if (column := self._column(objective)) not in self._models:
            sign = self.history.objectives.signs[column]
            self._models[column] = Model(self.domain, self._points, self._outputs[:, column], sign)
        return self._models[column]

    def shares(self, objective: str | None = None) -> np.ndarray:
        """The importance of each variable, in the order of the space."""
        if (column := self._column(objective)) not in self._shares:
            self._shares[column] = shares(self.model(objective), self.domain)
        return self._shares[column]

    @cached_property
    def failure(self) -> Risk:
        return Risk(self.domain, self.history.points, self.history.counts == 0)

    @cached_property
    def infeasibility(self) -> Risk:
        """The risk of breaking a measured constraint."""
        return Risk(self.domain, self.points, (self.history.constraints[self._complete] > 0).any(axis=1))

    def predict(self, points: Any, objective: str | None = None) -> Prediction:
        """At a user's points. Without noise, one that was evaluated, in every case, gets the value that it had."""
        space, history = self.domain.space, self.history
        read = [Configuration.read(space, x, f"points[{k}]").point for k, x in enumerate(listed_points(space, points))]
        value, low, high = self.model(objective).predict(np.array(read, float).reshape(-1, len(space.lower)))
        column = self._column(objective)
        for k, row in enumerate(() if history.noisy else map(history.rows.get, read)):
            if row is not None and self._complete[row] and history.counts[row] == history.case_count:
                value[k] = history.outputs[row, column] * history.objectives.signs[column]
        return Prediction(value, np.minimum(low, value), np.maximum(high, value))

    def _column(self, objective: str | None) -> int:
        names = self.history.objectives.names
        if objective is not None and objective not in names:
            advice = f"Use one of {list(names)}." if names else "This search's one objective has no name: leave it out."
            raise InvalidValue(f"There is no objective {objective!r:.200}. {advice}")
        return 0 if objective is None else names.index(objective)


def _widened(domain: FeasibleSet, points: np.ndarray) -> FeasibleSet:
    reached, wide = np.vstack([domain.low, domain.low + domain.span, domain.space.warp(points)]), copy.copy(domain)
    wide.low, wide.span = reached.min(axis=0), np.ptp(reached, axis=0)
    return wide
