"""Earlier studies as a prior mean: m(x) = sum_j w_j · m_j(x), where m_j is a process through study j's scores."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bboa.models import priors
from bboa.models.ard import fit_process
from bboa.models.columns import Columns
from bboa.models.features import Features
from bboa.models.gp import Inputs
from bboa.models.warping import Warp
from bboa.space.feasible import FeasibleSet


class Transfer:
    """One process for each of J earlier studies.

    Args:
        studies: For each, lattice coordinates (N, n), with NaN for what it lacks, and values (N,) to minimise.

    Attributes:
        best: The best few points of every study, which may lie outside the space.
    """

    def __init__(self, domain: FeasibleSet, studies: Sequence[tuple[np.ndarray, np.ndarray]]) -> None:
        start, rng, half = np.array(domain.start, float), np.random.default_rng(0), priors.MOST_POINTS // 2
        orders = [values.argsort(kind="stable") for _, values in studies]
        orders = [np.r_[order[:half], rng.permutation(order[half:])[:half]] for order in orders]
        known = [points[order] for (points, _), order in zip(studies, orders, strict=True)]
        filled = [np.where(np.isnan(points), start, points) for points in known]
        best = [np.resize(points, (priors.EARLIER_POINTS // len(filled) + 1, len(start))) for points in filled]
        self.best = np.stack(best, axis=1).reshape(-1, len(start))
        self._features = features = Features(domain, Columns(domain), np.vstack(filled))
        self.count, self._processes = len(studies), []
        self._latest = np.empty(0), np.empty(0)
        for (_, values), order, points, whole in zip(studies, orders, known, filled, strict=True):
            # A variable that a study lacks is at one value in it, and must not make its points seem far away.
            said = ~np.isnan(points).all(axis=0)[features.columns]
            prior = features.prior.scaled(said)._replace(steps=2 * priors.STEPS)
            scores = Warp(values[order], priors.KNEE).scores
            self._processes.append(fit_process(prior, features(whole, lacking=np.isnan(points)), scores))

    def inform(self, features: Features) -> None:
        """Give today's features the studies' mean log weights as their prior, and each m_j as one more (stacking).

        The weights are halved, since what the studies leave unexplained is smoother than the objective.
        """
        own = self._features.prior.medians.weights
        if len(own) == len(features.prior.groups):  # of very many choices, each model has features for its own
            ratios = np.array([process.hyperparameters.weights for process in self._processes]) / own
            features.prior = features.prior.scaled(np.exp(np.log(np.where(ratios > 0, ratios, 1)).mean(axis=0)) / 2)
        features.extend(self.means, np.full(self.count, priors.STACKED / self.count))

    def means(self, points: np.ndarray) -> np.ndarray:
        """m_j at lattice points (M, n), of shape (M, J)."""
        if not np.array_equal(points, self._latest[0]):  # they are asked for as features, and then as the prior mean
            inputs = Inputs(self._features(points))
            self._latest = points.copy(), np.column_stack([process.mean(inputs) for process in self._processes])
        return self._latest[1]

    def weights(self, points: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """w >= 0, by ridge regression of today's standardised scores on the m_j, towards equal weights.

        A study that would get no weight by itself gets none beside the others, whose errors it might happen to offset.
        """
        from scipy.optimize import nnls

        means, count = self.means(points), self.count
        ridge = np.sqrt(count) * np.eye(count)
        design = np.vstack([means - means.mean(axis=0) if len(points) else means, ridge])
        wanted = np.r_[scores, ridge @ np.full(count, priors.FIRST_TRUST / count)]
        return nnls(design * (wanted @ design > 0), wanted)[0]
