"""Where settings differ in cost, the cheap ones are explored first (cost cooling, as in Lee et al., 2020)."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from bboa.estimation.constants import OVERHEAD
from bboa.models.gp import GaussianProcess, Inputs
from bboa.space import Point
from bboa.strategies.auto.global_gp import GlobalGP
from bboa.strategies.auto.observations import Arrays
from bboa.strategies.base import Context

USUAL_RUNS = 50  # of a search whose budget is not known
LEAST_RATIO, MOST_RATIO = 1.25, 64  # of the dearest run to the cheapest. Below the first, cost is not worth a model


def thrift(context: Context) -> float:
    """The power of a run's cost that divides its worth. It falls from 1 to 0 as the budget is spent.

    Seconds count only under a budget of cost, since they would keep a seed from repeating a search.
    """
    history, budget = context.history, context.allowance.cost
    if history.space.cap or history.space.fidelity or not (history.told_costs or math.isfinite(budget)):
        return 0.0
    costs = history.runs.costs
    costs = costs[~np.isnan(costs)]
    if len(costs) < 2 or costs.max() <= LEAST_RATIO * costs.min():
        return 0.0
    if math.isfinite(budget):
        spent = max(history.cost / budget, len(history) / context.allowance.runs)
    else:
        spent = len(history) / min(context.allowance.runs, USUAL_RUNS)
    return max(1 - (spent * 4 / 3) ** 2, 0.0)  # the last quarter goes to the best, whatever it costs


class ThriftyGP(GlobalGP):
    """The global GP, with a process through the logarithms of the costs."""

    @cached_property
    def _costs(self) -> tuple[GaussianProcess, float]:
        history, rows = self.context.history, self.observations.rows
        known = ~np.isnan(history.runs.costs)
        costs, of_rows = history.runs.costs[known], history.runs.rows[known]
        logs = np.log(costs + OVERHEAD**2 * costs.mean())
        counts = np.bincount(of_rows, minlength=len(history.rows) + 1)[rows]
        means = np.bincount(of_rows, logs - logs.mean(), len(history.rows) + 1)[rows] / np.maximum(counts, 1)
        return self.fit(means / logs.std()), float(logs.std())

    def _cheapness(self, points: np.ndarray) -> np.ndarray:
        process, spread = self._costs
        return np.exp(-thrift(self.context) * spread * process.mean(Inputs(self.features(points))))

    def chance_of_success(self, failed: np.ndarray) -> Arrays:
        """That chance for each unit of cost, which every acquisition is multiplied by."""
        success = super().chance_of_success(failed)
        return lambda points: success(points) * self._cheapness(points)

    @property
    def doublings(self) -> float:
        """From the cheapest run to the dearest. So many cheap points for each variable are worth a look."""
        costs = self.context.history.runs.costs
        return -math.log2(max(np.nanmin(costs) / np.nanmax(costs), 1 / MOST_RATIO))

    def bargain(self) -> Point | None:
        """The point that tells most for its cost, whatever it may give."""
        process = self._costs[0]

        def acquisition(points: np.ndarray) -> np.ndarray:
            return np.sqrt(process.predict(Inputs(self.features(points))).variance) * self._cheapness(points) ** 2

        return self.maximise(acquisition, self.parents(self.observations.points[self.order]))
