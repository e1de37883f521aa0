"""Chooses runs by the model of the mean under noise or `Cases`, where one through single values would chase luck."""

from __future__ import annotations

import copy
import itertools

import numpy as np

from bboa.estimation.constants import BOWL_PRIOR, CONFIRMING, HOPEFUL, MARGIN, SEPARATE_CASES, STRICTNESS
from bboa.estimation.proportion import Proportion
from bboa.models.acquisition import expected_improvement
from bboa.models.gp import Posterior, squared_lengths
from bboa.space import Point
from bboa.space.configuration import RunContext
from bboa.space.lattice import as_point
from bboa.strategies.auto import constants as tuned
from bboa.strategies.auto.global_gp import GlobalGP
from bboa.strategies.auto.observations import Arrays, latest_pending
from bboa.strategies.auto.pricing import Pricing
from bboa.strategies.auto.variants import variants
from bboa.strategies.base import Proposal

LAGRANGE, WIDTH = 1.5, 3


class MeanSearch:
    """One proposal. Every acquisition is of the difference from the incumbent, so doubt that all share does not count.

    Args:
        surrogates: For the chance that a run succeeds, the earlier studies, and the parents.
    """

    def __init__(self, surrogates: GlobalGP, rng: np.random.Generator) -> None:
        self._context, self._columns, self._rng = surrogates.context, surrogates.columns, rng
        self._history, self._domain = self._context.history, self._context.domain
        self._estimator = self._context.estimator
        self._table = table = self._estimator.table
        output, best = self._estimator.output(0), table.incumbent
        assert output is not None and best is not None
        self._model = model = output.model
        self._plane = output.readings.plane
        points, scores, observations = model.training.points, model.training.scores, surrogates.observations
        self._known = self._history.points[table.rows[table.usable]]
        self._known_means = model.process.mean(model.means_at(self._known, table.rows[table.usable]))
        earlier = surrogates.prior_mean(points, scores)
        bowl = self._bowl(scores - earlier(points))
        self._prior_mean = lambda points: earlier(points) + bowl(points)
        residuals = scores - self._prior_mean(points)
        self._process = copy.copy(model.with_pending()).fit(residuals)
        self._success = surrogates.chance_of_success(observations.failed | np.isfinite(observations.stops))
        self._open_cases = self._context.intensifier.contexts.affordable_cases() if self._context.intensifier else []
        # While the errors are not known, readings within the limits are all that can be had.
        is_unjudged = np.isnan(table.errors[best, table.width :]).any() and not table.violations[best]
        self._is_safe = is_unjudged or table.chances[best] >= rng.uniform(min(0.5, table.confidence), table.confidence)
        order = np.lexsort((self._known_means, -np.minimum(table.chances[table.usable], HOPEFUL)))
        self._parents = surrogates.parents(np.vstack([self._history.points[table.rows[best]], self._known[order]]))
        self._incumbent = self._parents[self._means(self._parents).mean.argmin() if surrogates.is_narrowed else 0]
        self._reference = self._means(self._incumbent[None])

    def propose(self) -> Proposal | None:
        """By expected improvement; or at the least mean, since only a point that was run can be the answer."""
        greedy, limits = self._rng.random() < tuned.GREEDY_SHARE, self._estimator.limiting
        acquisition: Arrays = self._mean_gain if greedy else self._improvement
        if not self._is_safe:
            acquisition = self._safety
        elif self._plane and limits:
            pricing = Pricing(self._domain, self._columns, self._plane, limits, self._incumbent, self._success)
            acquisition = pricing.sure_saving(self._sureness) if greedy else pricing.exploring(self._chance)
        points = variants(self._domain, self._columns, self._parents, self._rng, tuned.CANDIDATES // 2)
        points = self._ranked(acquisition, np.vstack([self._parents, points]), bool(limits))
        if limits:
            points = self._apart(points)
        if (challenger := next(filter(self._may_run, map(as_point, points)), None)) is None:
            return None
        return self._most_telling_run(challenger) if self._by_case else Proposal(challenger, "smooth")

    def _apart(self, points: np.ndarray) -> np.ndarray:
        """Those near a pending point go last. The incumbent is left to the intensifier, unless the price is known."""
        if not (self._is_safe and self._plane):
            points = points[(points != self._incumbent).any(axis=1)]
        shares, pending = (self._domain.to_unit(own) for own in (points, latest_pending(self._history)))
        distances = abs(shares[:, None] - pending).max(axis=2, initial=0).min(axis=1, initial=1)
        return points[np.argsort(distances < tuned.ALIKE, kind="stable")]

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
        slope = max(0, (known - known.mean()) @ scores / (len(known) * known.var() + BOWL_PRIOR))
        return lambda points: slope * squares(points)

    def _means(self, points: np.ndarray) -> Posterior:
        posterior = self._process.predict(self._model.means_at(points))
        if self._by_case and self._model.layout.summary == "worst":
            posterior.mean = self._worst(points)
        else:
            posterior.mean += self._prior_mean(points)
        return posterior

    def _worst(self, points: np.ndarray) -> np.ndarray:
        """The largest of the hardest cases, as a score. No weighted mean has the kink where two of them cross."""
        model, layout, prior = self._model, self._model.layout, self._prior_mean(points)
        hardest = np.argsort(-layout.levels, kind="stable")[: tuned.PARENTS]
        scores = [
            self._process.mean(model.runs_at(points, np.full(len(points), case))) for case in layout.slots[hardest]
        ]
        values = layout.levels[hardest] + layout.scales[hardest] * model.warp.inverse(np.array(scores) + prior).T
        return model.warp.forward(values.max(axis=1) - layout.levels.max())[0]

    def _chances(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """That the true means keep the limits, and how many runs each point has had."""
        chances, table = self._estimator.chances_at(points), self._table
        if table.values.shape[1] == table.width:
            return chances, np.zeros(len(points))
        # Of a setting that has been run, the table knows more than the models.
        positions = {table.point(position): position for position in range(len(table.rows))}
        known = np.array([positions.get(point, -1) for point in map(tuple, points.astype(int).tolist())])
        return np.where(known < 0, chances, table.chances[known]), (known >= 0) * self._history.counts[
            table.rows[known]
        ]

    def _chance(self, points: np.ndarray) -> np.ndarray:
        """That a few more runs could show a point to keep the limits.

        One that lies on a limit may well keep it, but would take all the runs there are to prove it.
        """
        from scipy.special import ndtr, ndtri

        chances, runs = self._chances(points)
        if all(output.is_exact or isinstance(output, Proportion) for output in self._estimator.limiting):
            return chances
        gained = CONFIRMING / (CONFIRMING + runs)  # the share of the variance that they would take away
        return ndtr((ndtri(chances) - ndtri(self._table.confidence) * np.sqrt(1 - gained)) / np.sqrt(gained))

    def _sureness(self, points: np.ndarray) -> np.ndarray:
        """Near 0 unless a point could become the answer."""
        return np.minimum(self._chances(points)[0] / self._table.confidence, 1) ** STRICTNESS

    def _safety(self, points: np.ndarray) -> np.ndarray:
        """While no setting is likely to keep the limits: the chance of keeping them with room to spare."""
        return np.log(self._estimator.chances_at(points, MARGIN) * self._success(points) + 1e-300)

    def _mean_gain(self, points: np.ndarray) -> np.ndarray:
        return np.log(self._success(points) * self._sureness(points) + 1e-300) - self._means(points).mean

    def _improvement(self, points: np.ndarray) -> np.ndarray:
        """The expected one, damped where one more run would say little, much as in Huang et al. (2006).

        Along wide ranges a run informs many neighbours too, so the damping goes by how coarse the space is.
        """
        posterior, reference = self._means(points), self._reference
        variance = posterior.apart(reference)
        deviation = tuned.EXPLORATION * variance / np.sqrt(variance + self._columns.coarseness * self._model.noise)
        return (
            expected_improvement(reference.mean - posterior.mean, deviation)
            * self._success(points)
            * self._chance(points)
        )

    def _moved(self, point: np.ndarray, moves: np.ndarray) -> np.ndarray:
        space = self._domain.space
        return space.unwarp(np.maximum(space.warp(point) + moves * self._domain.span, self._domain.lower))

    def _ranked(self, acquisition: Arrays, points: np.ndarray, limited: bool) -> np.ndarray:
        """The candidates from the best on, with some from Newton steps on the acquisition's central differences."""
        smooth, gains = self._columns.smooth, acquisition(points)
        # Along a limit, a gain takes a change of several variables at once.
        for _ in range(tuned.ROUNDS if limited and len(smooth) > 1 else 0):
            elite, count = points[np.argsort(-gains, kind="stable")[: tuned.ELITE]], 2 * tuned.DRAWS
            widths = np.exp(self._rng.uniform(*tuned.LOG_NUDGES, (count, 1))) / 2
            moves = np.zeros((count, elite.shape[1]))
            moves[:, smooth] = widths * self._rng.standard_normal((count, len(smooth)))
            more = self._domain.nearest(elite[0], self._moved(elite[np.arange(count) % len(elite)], moves))
            points, gains = np.vstack([points, more]), np.r_[gains, acquisition(more)]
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
        point, case = next(runs[k] for k in np.argsort(-shifts, kind="stable") if self._may_run(runs[k][0]))
        return Proposal(point, "smooth", case)

    def _may_run(self, point: Point) -> bool:
        return (not self._by_case or bool(self._cases(point, 1))) and self._context.may_propose(point)

    def _cases(self, point: Point, most: int) -> list[int]:
        """A random few of the cases in play that are open to a setting."""
        known = self._rng.permutation(self._open_cases).tolist()
        history = self._history
        # A censored run is made again only by the intensifier, for a setting that looks best.
        fresh = (case for case in known if history.noisy or not history.has_met(point, case))
        cases = (case for case in fresh if history.may_propose(point, RunContext(case)))
        return list(itertools.islice(cases, most))
