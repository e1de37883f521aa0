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
        self.best = np.stack([np.resize(points, (4, len(start))) for points in filled], axis=1).reshape(-1, len(start))
        self._features = features = Features(domain, Columns(domain), np.vstack(filled))
        self.count, self._processes = len(studies), []
        for (_, values), order, points, whole in zip(studies, orders, known, filled, strict=True):
            # A variable that a study lacks is at one value in it, and must not make its points seem far away.
            said = ~np.isnan(points).all(axis=0)[features.columns]
            prior = features.prior._replace(
                medians=features.prior.medians._replace(weights=features.prior.medians.weights * said)
            )
            scores = Warp(values[order], priors.KNEE, priors.RANK_SHARE).scores
            self._processes.append(fit_process(prior, features(whole, lacking=np.isnan(points)), scores))

    def inform(self, features: Features) -> None:
        """Give today's features the studies' mean log weights as their prior, and each m_j as one more (stacking)."""
        medians, own = features.prior.medians, self._features.prior.medians.weights
        if len(own) == len(medians.weights):  # of very many choices, each model has features for its own
            ratios = np.array([process.hyperparameters.weights for process in self._processes]) / own
            factors = np.exp(np.log(np.where(ratios > 0, ratios, 1)).mean(axis=0))
            features.prior = features.prior._replace(medians=medians._replace(weights=medians.weights * factors))
        features.extend(self.means, np.full(self.count, priors.STACKED / self.count))

    def means(self, points: np.ndarray) -> np.ndarray:
        """m_j at lattice points (M, n), of shape (M, J)."""
        inputs = Inputs(self._features(points))
        return np.column_stack([process.mean(inputs) for process in self._processes])

    def weights(self, points: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """w >= 0, by ridge regression of today's standardised scores on the m_j, towards equal weights."""
        from scipy.optimize import nnls

        means, count = self.means(points), self.count
        ridge = np.sqrt(priors.TRUST_PRIOR * count) * np.eye(count)
        centred = means - means.mean(axis=0) if len(points) else means
        wanted = np.r_[scores, ridge @ np.full(count, priors.FIRST_TRUST / count)]
        return nnls(np.vstack([centred, ridge]), wanted)[0]
