"""Where evaluations go wrong: where they fail, or where they break a measured constraint."""

from __future__ import annotations

import numpy as np

from bboa.learning.model import BLOCK, MOST_POINTS, subset
from bboa.models import priors
from bboa.models.ard import fit_process
from bboa.models.columns import Columns
from bboa.models.features import Features
from bboa.models.gp import Inputs
from bboa.models.threads import one_blas_thread
from bboa.space.feasible import FeasibleSet
from bboa.space.lattice import as_point

LIKELY = 1 / 3  # below one half, since a search samples the good side of a border far more often than the bad one


class Risk:
    """A least-squares classifier: a Gaussian process with ARD, fitted to 1 where it went wrong and to 0 elsewhere.

    Args:
        points: Lattice coordinates of shape (N, n), the oldest first.
        wrong: (N,) whether it went wrong there.
    """

    def __init__(self, domain: FeasibleSet, points: np.ndarray, wrong: np.ndarray) -> None:
        self._known = dict(zip(map(as_point, points), wrong.tolist(), strict=True))
        self._rate, self._spread = wrong.mean(), wrong.std()
        if self._spread:
            self._features = features = Features(domain, Columns(domain), points)
            with one_blas_thread:
                kept = subset(features, points, np.arange(len(points))[::-1], MOST_POINTS // 4)
                prior = features.prior._replace(steps=2 * priors.STEPS)
                self._process = fit_process(prior, features(points[kept]), (wrong[kept] - self._rate) / self._spread)

    def likely(self, points: np.ndarray) -> np.ndarray:
        """Whether it is likely to go wrong at each of (M, n) lattice points. One that was evaluated is known."""
        chances = np.full(len(points), self._rate)
        if self._spread and len(points):
            with one_blas_thread:
                blocks = np.array_split(points, len(points) // BLOCK + 1)
                chances += self._spread * np.hstack([self._process.mean(Inputs(self._features(b))) for b in blocks])
        return np.array([self._known.get(as_point(p), c > LIKELY) for p, c in zip(points, chances, strict=True)], bool)
