"""Where evaluations go wrong: where they fail, or where they break a measured constraint."""

from __future__ import annotations

import numpy as np

from bboa.learning.exact import MOST_POINTS, subset
from bboa.learning.model import in_blocks
from bboa.models import priors
from bboa.models.ard import fit_process
from bboa.models.columns import Columns
from bboa.models.features import Features
from bboa.models.gp import Inputs
from bboa.models.threads import one_blas_thread
from bboa.space.feasible import FeasibleSet
from bboa.space.lattice import as_point

LIKELY = 1 / 3  # below one half, since a search samples the good side of a border far more often than the bad one
PRIOR_RUNS = 2  # that the model's chance is worth, beside a setting's own runs


class Risk:
    """A least-squares classifier: a Gaussian process with ARD, fitted to the share of tries that went wrong.

    Args:
        points: Lattice coordinates of shape (N, n), the oldest first.
        wrong: (N,) whether it went wrong there; or, with `tries`, how often.
        tries: (N,) if another try may end otherwise. Without them, a point that was evaluated is known.
    """

    def __init__(
        self, domain: FeasibleSet, points: np.ndarray, wrong: np.ndarray, tries: np.ndarray | None = None
    ) -> None:
        shares = wrong / (1 if tries is None else tries)
        weights = np.ones(len(points)) if tries is None else tries / (tries + PRIOR_RUNS)
        self._known = dict(zip(map(as_point, points), zip(shares, weights, strict=True), strict=True))
        self._rate, self._spread = (float(shares.mean()), float(shares.std())) if len(shares) else (0.0, 0.0)
        if self._spread:
            self._features = features = Features(domain, Columns(domain), points, of_mean=tries is not None)
            with one_blas_thread:
                kept = subset(features, points, np.arange(len(points))[::-1], MOST_POINTS // 4)
                prior = features.prior._replace(steps=2 * priors.STEPS, variance_spread=2)
                scores = (shares[kept] - self._rate) / self._spread
                self._process = fit_process(prior, features(points[kept]), scores)
            self._spread *= _belief(self._process.precision, scores)

    def chances(self, points: np.ndarray) -> np.ndarray:
        """That it goes wrong at each of (M, n) lattice points."""
        chances = np.full(len(points), self._rate)
        if self._spread and len(points):
            with one_blas_thread:
                scores = [self._process.mean(Inputs(self._features(block))) for block in in_blocks(points)]
            chances = np.clip(chances + self._spread * np.hstack(scores), 0, 1)
        shares, weights = np.reshape([self._known.get(as_point(point), (0, 0)) for point in points], (-1, 2)).T
        return weights * shares + (1 - weights) * chances

    def likely(self, points: np.ndarray) -> np.ndarray:
        return self.chances(points) > LIKELY


def _belief(precision: np.ndarray, scores: np.ndarray) -> float:
    """The slope of the scores on their left-out predictions, from 0 to 1. Mishaps at random have no pattern to show."""
    left_out = scores - precision @ scores / precision.diagonal()
    return float(np.clip(scores @ left_out / (left_out @ left_out + 1e-12), 0, 1))
