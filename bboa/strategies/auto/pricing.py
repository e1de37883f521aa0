"""The cheapest plan that keeps its limits, where the price is known and only the limits are in doubt."""

from __future__ import annotations

import numpy as np

from bboa.estimation.constants import LIMIT_BAND, LIMIT_EXPLORATION
from bboa.estimation.outputs import Output
from bboa.estimation.proportion import Proportion
from bboa.models.acquisition import expected_improvement
from bboa.models.columns import Columns
from bboa.models.plane import Plane
from bboa.space.feasible import FeasibleSet
from bboa.strategies.auto import constants as tuned
from bboa.strategies.auto.observations import Arrays


class Pricing:
    """Acquisition functions for one proposal.

    Args:
        success: The chance that a run does not fail.
    """

    def __init__(
        self, domain: FeasibleSet, columns: Columns, price: Plane, limits: list[Output], x: np.ndarray, success: Arrays
    ) -> None:
        self._price, self._limits, self._x, self._success = price, limits, x, success
        steps = np.eye(len(x))[columns.free] * np.maximum(tuned.RADIUS / 3 * domain.span, 1)
        self._around = np.clip(x + np.vstack([steps, -steps]), domain.lower, domain.upper)

    def _savings(self, points: np.ndarray) -> np.ndarray:
        return self._price(self._x[None]) - self._price(points)

    def sure_saving(self, chance: Arrays) -> Arrays:
        """What is saved on the incumbent, times a chance."""

        def acquisition(points: np.ndarray) -> np.ndarray:
            savings = self._savings(points)
            return np.where(savings > 0, savings * self._success(points) * chance(points), savings)

        return acquisition

    def exploring(self, chance: Arrays) -> Arrays:
        """The expected improvement of an augmented Lagrangian, as in Gramacy et al. (2016), for the tightest limit.

        A point that is dearer but safer teaches as much about the way along a limit as a cheaper one does.
        """
        if not len(self._around):
            return self.sure_saving(chance)
        tightest = min(self._limits, key=lambda limit: limit.chances_at(self._around).mean())
        if isinstance(tightest, Proportion):
            return self.sure_saving(chance)
        model, others = tightest.model, [limit for limit in self._limits if limit is not tightest]
        # The multiplier's inverse: what a unit of saving adds to the limit's score near the incumbent.
        savings, rises = (
            np.subtract(*np.split(own, 2)) for own in (self._savings(self._around), model.means(self._around).mean)
        )
        if (rate := savings @ rises / (savings @ savings + 1e-300)) <= 0:
            return self.sure_saving(chance)
        reference, width = model.means(self._x[None]), LIMIT_BAND * np.sqrt(model.noise)

        def merit(scores: np.ndarray) -> np.ndarray:
            return scores + (scores - tightest.edge) ** 2 / (2 * width)

        def acquisition(points: np.ndarray) -> np.ndarray:
            posterior = model.means(points)
            variances = posterior.apart(reference)
            leads = (
                rate * self._savings(points) + merit(reference.mean) - merit(posterior.mean) - variances / (2 * width)
            )
            gains = expected_improvement(leads, LIMIT_EXPLORATION * np.sqrt(variances))
            return np.prod([gains, self._success(points), *(limit.chances_at(points) for limit in others)], axis=0)

        return acquisition
