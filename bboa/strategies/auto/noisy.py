"""Chooses runs by the model of the mean under noise or `Cases`, where one through single values would chase luck."""

from __future__ import annotations

import copy
import itertools

import numpy as np

from bboa.estimation.constants import SEPARATE_CASES
from bboa.models.acquisition import expected_improvement
from bboa.models.gp import Posterior, squared_lengths
from bboa.space import Point
from bboa.space.configuration import RunContext
from bboa.space.lattice import as_point
from bboa.strategies.auto import constants as tuned
from bboa.strategies.auto.global_gp import GlobalGP
from bboa.strategies.auto.observations import Arrays
from bboa.strategies.auto.variants import variants
from bboa.strategies.base import Proposal

HOPEFUL = 0.2  # a setting with this chance of keeping the limits is as good a parent as a sure one
STRICTNESS = 4  # the power of a chance's shortfall from the confidence, where a point is meant to become the answer
OVERHEAD, THRIFT = 0.05, 0.5  # of the mean time, for starting a run; the power of a run's cost that divides its worth


class MeanSearch:
    """One proposal. Every acquisition is of the difference from the incumbent, so doubt that all share does not count.

    Args:
        surrogates: For the chance that a run succeeds, the earlier studies, and the parents.
    """

    def __init__(self, surrogates: GlobalGP, rng: np.random.Generator) -> None:
        self._context, self._columns, self._rng = surrogates.context, surrogates.columns, rng
        self._history, self._domain, self._estimator = (
            self._context.history,
            self._context.domain,
            self._context.estimator,
        )
        self._table = table = self._estimator.table
        output, best = self._estimator.output(0), table.incumbent
        assert output is not None and best is not None
        self._model = model = output.model
        points, scores, observations = model.training.points, model.training.scores, surrogates.observations
        self._known = self._history.points[table.rows[table.usable]]
        self._known_means = model.process.mean(model.means_at(self._known, table.rows[table.usable]))
        earlier = surrogates.prior_mean(points, scores)
        bowl = self._bowl(scores - earlier(points))
        self._prior_mean = lambda points: earlier(points) + bowl(points)
        residuals = scores - self._prior_mean(points)
        self._process = copy.copy(model.with_pending()).fit(residuals)
        self._success = surrogates.chance_of_success(observations.failed | np.isfinite(observations.stops))
        self._is_safe = table.chances[best] >= 0.5
        order = np.lexsort((self._known_means, -np.minimum(table.chances[table.usable], HOPEFUL)))
        self._parents = surrogates.parents(np.vstack([self._history.points[table.rows[best]], self._known[order]]))
        self._incumbent = self._parents[self._means(self._parents).mean.argmin() if surrogates.is_narrowed else 0]
        self._reference = self._means(self._incumbent[None])

    def propose(self) -> Proposal | None:
        """By expected improvement; or at the least mean, since only a point that was run can be the answer."""
        greedy = self._rng.random() < tuned.GREEDY_SHARE
        points = variants(self._domain, self._columns, self._parents, self._rng, tuned.CANDIDATES // 2)
        acquisition = self._safety if not self._is_safe else self._mean_gain if greedy else self._improvement
        points = self._ranked(acquisition, np.vstack([self._parents, points]))
        if (challenger := next(filter(self._may_run, map(as_point, points)), None)) is None:
            return None
        return self._most_telling_run(challenger) if self._by_case else Proposal(challenger, "smooth")

    @property
    def _by_case(self) -> bool:
        """Whether the choice of a case matters to the objective."""
        return self._history.space.cases is not None and self._model.training.shares is not None

    def _bowl(self, scores: np.ndarray) -> Arrays:
        """The prior mean β · |x - c|² over the smooth columns, with β >= 0 by least squares.

        A stationary process does not expect values to rise away from the good points, so noise would scatter its
        minimum. c is their centroid, with the weights exp(-mean / deviation of the noise).
        """
        model, smooth = self._model, self._columns.smooth
        weights = np.exp((self._known_means.min() - self._known_means) / np.sqrt(model.noise + 1e-300))
        centre = weights @ self._domain.to_unit(self._known) / weights.sum()

        def squares(points: np.ndarray) -> np.ndarray:
            return squared_lengths((self._domain.to_unit(points) - centre)[:, smooth])

        known = squares(model.training.points)
        slope = max(0, (known - known.mean()) @ scores / (len(known) * known.var() + 1e-12))
        return lambda points: slope * squares(points)

    def _means(self, points: np.ndarray) -> Posterior:
        posterior = self._process.predict(self._model.means_at(points))
        posterior.mean += self._prior_mean(points)
        return posterior

    def _chance(self, points: np.ndarray) -> np.ndarray:
        """That the true means keep the limits. Of a setting that has been run, the table knows more than the models."""
        chances, table = self._estimator.chances_at(points), self._table
        if table.values.shape[1] > table.width:
            known = dict(zip(map(table.point, range(len(table.rows))), table.chances.tolist(), strict=True))
            chances = np.array(list(map(known.get, map(tuple, points.astype(int).tolist()), chances.tolist())))
        return chances

    def _safety(self, points: np.ndarray) -> np.ndarray:
        """While no setting is likely to keep the limits."""
        return np.log(self._estimator.chances_at(points) * self._success(points) + 1e-300)

    def _mean_gain(self, points: np.ndarray) -> np.ndarray:
        shortfall = np.minimum(self._chance(points) / self._table.confidence, 1)
        return np.log(self._success(points) * shortfall**STRICTNESS + 1e-300) - self._means(points).mean

    def _improvement(self, points: np.ndarray) -> np.ndarray:
        """The expected one, damped where one more run would say little, much as in Huang et al. (2006).

        Along wide ranges a run informs many neighbours too, so the damping goes by how coarse the space is.
        """
        posterior, reference = self._means(points), self._reference
        variance = abs(posterior.variance + reference.variance - 2 * posterior.covariance(reference)[:, 0]) + 1e-18
        deviation = tuned.EXPLORATION * variance / np.sqrt(variance + self._columns.coarseness * self._model.noise)
        return (
            expected_improvement(reference.mean - posterior.mean, deviation)
            * self._success(points)
            * self._chance(points)
        )

    def _moved(self, point: np.ndarray, moves: np.ndarray) -> np.ndarray:
        space = self._domain.space
        return space.unwarp(np.maximum(space.warp(point) + moves * self._domain.span, self._domain.lower))

    def _ranked(self, acquisition: Arrays, points: np.ndarray) -> np.ndarray:
        """The candidates from the best on, with some from Newton steps on the acquisition's central differences."""
        smooth, gains = self._columns.smooth, acquisition(points)
        for width in tuned.RADIUS * np.array(tuned.DIFFERENCE_STEPS) if len(smooth) else ():
            x = points[gains.argmax()]
            steps = np.eye(len(x))[smooth] * np.maximum(1 / np.maximum(self._domain.span, 1), width)
            own, *sides = acquisition(self._moved(x, np.vstack([0 * x, -steps, steps])))
            below, above = np.reshape(sides, (2, -1))
            lengths = (above - below) / (np.maximum(4 * own - 2 * (above + below), abs(above - below) / 2) + 1e-300)
            more = self._domain.nearest(x, self._moved(x, np.outer([1, 1 / 2, 1 / 4], lengths @ steps)))
            points, gains = np.vstack([points, more]), np.r_[gains, acquisition(more)]
        return points[np.argsort(-gains, kind="stable")]

    def _most_telling_run(self, challenger: Point) -> Proposal:
        """The run of the challenger or of the incumbent that would most lower the variance of their difference."""
        pair = np.vstack([self._incumbent, challenger])
        runs = [(point, case) for point in map(as_point, pair) for case in self._cases(point, SEPARATE_CASES)]
        points, cases = map(np.array, zip(*runs, strict=True))
        result = self._process.predict(self._model.runs_at(points.astype(float), cases))
        shifts = abs(result.covariance(self._means(pair)) @ [1, -1]) / np.sqrt(result.variance)
        if self._history.space.cap:
            layout = self._model.layout
            costs = layout.unscaled(layout.levels)
            shifts /= (costs + OVERHEAD * costs.mean())[layout.slots.searchsorted(cases)] ** THRIFT
        point, case = next(runs[k] for k in np.argsort(-shifts, kind="stable") if self._may_run(runs[k][0]))
        return Proposal(point, "smooth", case)

    def _may_run(self, point: Point) -> bool:
        return (not self._by_case or bool(self._cases(point, 1))) and self._context.may_propose(point)

    def _cases(self, point: Point, most: int) -> list[int]:
        """A random few of the cases in play that are open to a setting."""
        layout = self._model.layout
        known = self._rng.permutation(layout.slots[layout.scales > 0]).tolist()
        cases = (case for case in known if self._history.may_propose(point, RunContext(case)))
        return list(itertools.islice(cases, most))
