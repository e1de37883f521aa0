"""Bayesian optimisation with a Gaussian process of the whole space, which is fitted afresh for each point."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from bboa.models import priors
from bboa.models.acquisition import expected_improvement
from bboa.models.ard import fit_process
from bboa.models.columns import MANY, Columns
from bboa.models.features import Features
from bboa.models.gp import GaussianProcess, Inputs, squared_distances
from bboa.models.transfer import Transfer
from bboa.models.warping import HUGE, Warp
from bboa.space import Point
from bboa.strategies.auto import constants as tuned
from bboa.strategies.auto.local_search import open_points
from bboa.strategies.auto.observations import Arrays, Observations, latest_pending
from bboa.strategies.auto.variants import variants
from bboa.strategies.base import Context


class GlobalGP:
    """The processes for one proposal, and the search for the largest value of an acquisition function.

    Args:
        is_narrowed: Whether the context's domain is a view in which some variables are given.

    Attributes:
        observations: The latest rows and the best ones, so that the cost of a step does not grow with the history.
        order: Those, from the most wanted to the least. Of many, the first and some of the rest train the processes.
    """

    def __init__(
        self, context: Context, columns: Columns, transfer: Transfer | None, is_narrowed: bool, rng: np.random.Generator
    ) -> None:
        self.context, self._transfer, self.is_narrowed = context, transfer, is_narrowed
        self.columns, self._rng, history = columns, rng, context.history
        rows, latest = np.arange(len(history.rows)), 2 * tuned.RECENT
        if len(rows) > latest + priors.MOST_POINTS and history.best is not None:
            merits = np.where((history.violations > 0) | (history.stops < np.inf), np.inf, history.values)
            best = np.argpartition(merits, priors.MOST_POINTS)[: priors.MOST_POINTS]
            rows = np.unique(np.r_[best, history.rows[history.best.point], history.front[-latest:], rows[-latest:]])
        self.observations = Observations(history, rows)
        self.pending = latest_pending(history)

    @cached_property
    def order(self) -> np.ndarray:
        return self.observations.ranks.argsort(kind="stable")

    @cached_property
    def known(self) -> np.ndarray:
        order, half = self.order, priors.MOST_POINTS // 2
        return order if len(order) <= 2 * half else np.r_[order[:half], self._rng.choice(order[half:], half, False)]

    @cached_property
    def features(self) -> Features:
        domain = self.context.domain
        features = Features(domain, self.columns, np.vstack([self.observations.points[self.known], domain.start]))
        if self._transfer:
            self._transfer.inform(features)
        return features

    @property
    def exploration(self) -> float:
        """The weight on a process's deviation."""
        weight = tuned.EXPLORATION * (tuned.SETTLED / len(self.known)) ** tuned.SETTLING
        return weight * (tuned.WARM_EXPLORATION if self._transfer else 1)

    def fit(
        self, scores: np.ndarray, among: np.ndarray | slice = slice(None), steps: int = priors.STEPS
    ) -> GaussianProcess:
        """A process through a score for each observation, or through those of the training points in a mask."""
        known, features = self.known[among], self.features
        seen, awaited = features(self.observations.points[known]), features(self.pending)
        return fit_process(features.prior._replace(steps=steps), seen, scores[known], awaited, self._rng)

    def design(self) -> Point | None:
        """One of the first points: the best by the earlier studies, then by each; or the least like those taken."""
        taken, transfer = np.vstack([self.observations.points, self.pending]), self._transfer
        if transfer and len(taken) <= transfer.count:
            weights = np.eye(transfer.count)[len(taken) - 1] if len(taken) else np.ones(transfer.count)
            return self.maximise(lambda points: -transfer.means(points) @ weights, self.parents(taken))
        points, roots = self.context.domain.sample(tuned.DRAWS, self._rng), np.sqrt(self.features.prior.medians.weights)
        likeness = np.exp(-2 * squared_distances(self.features(points) * roots, self.features(taken) * roots))
        return next(open_points(self.context, points, likeness.sum(axis=1)), (None,))[0]

    def by_expected_improvement(self, given: bool = False, shared: Sequence[int] = ()) -> Point | None:
        """The largest expected improvement in the warped values, times the chance of success.

        Args:
            given: Whether a user gives some variables. Their effect may dwarf the others', which ranks would then bend.
            shared: The columns whose values a whole batch will have.
        """
        observations, order, known = self.observations, self.order, self.known
        if len(order) < (2 if self._transfer else tuned.DESIGN_POINTS) or not observations.allowed.any():
            return self.design()
        rank_share = 1 if observations.excess.any() else 0 if given else priors.RANK_SHARE
        scores = Warp(observations.values, priors.KNEE, rank_share, observations.ranks).scores
        # A poor score for each failure would bend the slopes round it, so failures get a model of their own.
        succeeded = ~observations.failed[known]
        apart = succeeded.sum() >= tuned.DESIGN_POINTS
        prior_mean = self.prior_mean(observations.points[known[succeeded]], scores[known[succeeded]])
        steps = priors.STEPS * (2 if given else 1)
        process = self.fit(scores - prior_mean(observations.points), succeeded | ~apart, steps)
        success = self.chance_of_success(observations.failed & apart)
        best = order[observations.allowed[order]]
        parents, reference = self.parents(observations.points[best]), scores[best[0]]
        if self.is_narrowed:
            reference = (process.mean(Inputs(self.features(parents))) + prior_mean(parents)).min()
        # Under given conditions every point is lived with, so exploring must soon end.
        exploration = self.exploration * (min(1, tuned.SETTLED / len(known)) if given else 1)

        def acquisition(points: np.ndarray) -> np.ndarray:
            posterior = process.predict(Inputs(self.features(points)))
            deviation = exploration * np.sqrt(posterior.variance + posterior.noise)
            gains = expected_improvement(reference - posterior.mean - prior_mean(points), deviation) * success(points)
            return gains * self._novelty(points, shared) if shared else gains

        return self.maximise(acquisition, parents)

    def _novelty(self, points: np.ndarray, shared: Sequence[int]) -> np.ndarray:
        """1 / (1 + results with about these shared values), since a batch is a rare chance to try others."""
        domain = self.context.domain
        wanted, known = (domain.to_unit(own)[:, shared] for own in (points, self.observations.points))
        return 1 / (1 + np.exp(-squared_distances(wanted, known) / tuned.ALIKE**2).sum(axis=1))

    def prior_mean(self, points: np.ndarray, scores: np.ndarray) -> Arrays:
        """At points, from the earlier studies, weighted by how well they predict today's scores."""
        if (transfer := self._transfer) is None:
            return lambda points: np.zeros(len(points))
        weights = transfer.weights(points, scores)
        return lambda points: transfer.means(points) @ weights

    def chance_of_success(self, failed: np.ndarray) -> Arrays:
        """At points, by a regression on whether each observation failed."""
        if not failed.any() or not (spread := failed[self.known].std()):
            return lambda points: np.ones(len(points))
        process = self.fit((failed - (rate := failed[self.known].mean())) / spread)
        return lambda points: np.clip(
            1 - rate - spread * process.mean(Inputs(self.features(points))), tuned.LEAST_CHANCE, 1
        )

    def chance_of_feasibility(self) -> Arrays:
        """At points, by a process through the ranks of each observation's worst measured constraint."""
        from scipy.special import ndtr

        observations = self.observations
        complete = np.isinf(observations.stops) & ~observations.failed
        worst = np.where(complete, observations.constraints.max(axis=1, initial=-HUGE), np.nan)
        if not (worst > 0).any():
            return lambda points: np.ones(len(points))
        scores = Warp(worst, priors.KNEE, rank_share=1).scores
        least = scores[worst > 0].min()
        limit, process = (least + scores[worst <= 0].max()) / 2 if (worst <= 0).any() else least, self.fit(scores)

        def chance(points: np.ndarray) -> np.ndarray:
            posterior = process.predict(Inputs(self.features(points)))
            return ndtr((limit - posterior.mean) / np.sqrt(posterior.variance + posterior.noise))

        return chance

    def parents(self, best: np.ndarray) -> np.ndarray:
        """The first of some good points. In a view, those in it, and the others moved there. Then the earlier best."""
        domain = self.context.domain
        elsewhere = [self._transfer.best] if self._transfer else []
        if self.is_narrowed:
            elsewhere.insert(0, best[: tuned.PARENTS])
            best = best[: priors.MOST_POINTS][domain.allows(best[: priors.MOST_POINTS])]
        moved = [domain.nearest(np.array(domain.start, float), points) for points in elsewhere if len(points)]
        return np.vstack([best[: tuned.PARENTS], *moved])

    def maximise(self, acquisition: Arrays, parents: np.ndarray) -> Point | None:
        """The best open candidate: of the parents and their variants, and then of variants of the best so far."""
        domain, columns = self.context.domain, self.columns
        points = np.vstack([parents, variants(domain, columns, parents, self._rng, tuned.CANDIDATES)])
        gains = acquisition(points)
        # Among many variables or levels, one change to a good point is too little.
        for _ in range(1, tuned.ROUNDS if len(domain.space) > MANY or columns.coarseness < 1 / 2 else 1):
            best = points[np.argsort(-gains, kind="stable")[: tuned.PARENTS]]
            more = variants(domain, columns, best, self._rng, tuned.CANDIDATES // tuned.ROUNDS)
            points, gains = np.vstack([points, more]), np.r_[gains, acquisition(more)]
        return next(open_points(self.context, points, -gains), (None,))[0]
