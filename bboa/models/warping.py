"""The one transform of values for the models. No value, however large, can spoil it."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from bboa.models import priors

HUGE = 1e100


class Warp:
    """Standardised scores (1 - p) · log(1 + gap / knee) + p · Φ⁻¹(rank), each term standardised too.

    A gap is a value's height above the least one, in units of the median gap. Ranks keep a cliff from hiding all else,
    and values let effects add up.

    Args:
        values: (N,), NaN where the evaluation failed. Such a one gets a poor score, but not the worst.
        knee: Where the scale turns from linear to logarithmic.
        rank_share: p.
        ranks: From 0 for the best, if they are not those of the values.
    """

    def __init__(self, values: np.ndarray, knee: float, rank_share: float = 0.0, ranks: np.ndarray | None = None):
        good = ~np.isnan(values)
        self._values, self._knee, self._exact = values[good], knee, not rank_share
        gaps, self._unit = _gaps(self._values)
        logs = np.log1p(gaps / knee)
        self._mean, self._deviation = logs.mean(), logs.std() or 1.0
        scores = (logs - self._mean) / self._deviation
        if rank_share:
            from scipy.special import ndtri

            normal = ndtri(((mean_ranks(self._values) if ranks is None else ranks[good]) + 0.5) / len(scores))
            scores = _standard((1 - rank_share) * scores + rank_share * _standard(normal))
        self._scores = self.scores = scores
        if len(scores) < len(values):
            self.scores = np.full(len(values), np.quantile(scores, priors.FAILURE_RANK) if scores.any() else 1.0)
            self.scores[good] = scores

    def forward(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The scores of any values, and the slope there. It needs a warp without ranks, and is straight below them."""
        with np.errstate(over="ignore"):
            gaps = np.clip((values / 2 - self._values.min() / 2) / self._unit, -HUGE, HUGE) / self._knee
            above = np.maximum(gaps, 0)
            slopes = np.minimum(1 / (1 + above) / (2 * self._knee * self._deviation) / self._unit, HUGE)
        return (np.log1p(above) + np.minimum(gaps, 0) - self._mean) / self._deviation, slopes

    def inverse(self, scores: np.ndarray) -> np.ndarray:
        """Values for scores, if the ranks were the values' own. With ranks it goes straight on at both ends."""
        from scipy.special import ndtri

        ordered = np.sort(self._values)
        if self._exact:
            gaps = self._knee * np.expm1(np.minimum(self._mean + self._deviation * scores, np.log(HUGE)))
            return 2 * (ordered[0] / 2 + self._unit * gaps)
        knots, first = np.unique(self._scores, return_index=True)
        # Where many results share the extreme value, such as a loss of 0, there is probably nothing beyond it.
        fifth = min(max(2, len(ordered) // 5), len(ordered) - 1)
        gap = ndtri((fifth + 0.5) / len(ordered)) - ndtri(0.5 / len(ordered)) or 1.0
        below = (ordered[fifth] - ordered[0]) / gap * np.minimum(scores - knots[0], 0)
        above = (ordered[-1] - ordered[~fifth]) / gap * np.maximum(scores - knots[-1], 0)
        return np.interp(scores, knots, self._values[first]) + below + above


def likeliest_knee(values: np.ndarray, precision: Callable[[np.ndarray], np.ndarray]) -> float:
    """The knee under which a model finds the values likeliest, as in a Box-Cox transform.

    `precision` multiplies columns of scores by the inverse of the model's kernel.
    """
    knees = np.array(priors.KNEES)
    count, logs = len(values), np.log1p(typical_gaps(values)[:, None] / knees)
    totals = logs.sum(axis=0)
    logs -= totals / count
    misfit = np.maximum(np.einsum("ij,ij->j", precision(logs), logs), 1e-300)
    return knees[(count / 2 * np.log(misfit) + totals + count * np.log(knees)).argmin()]  # the last two: the Jacobian


def slack(values: np.ndarray) -> np.ndarray:
    """The variance that a model may allow each value: near 0 for most, and half of `NOISE` for the worst."""
    return priors.NOISE / 2 * (values.argsort(kind="stable").argsort() / len(values)) ** 4


def typical_gaps(values: np.ndarray) -> np.ndarray:
    """How far values lie above their least, in units of the median gap."""
    return _gaps(values)[0]


def mean_ranks(*keys: np.ndarray) -> np.ndarray:
    """Ranks from 0 by the last key, then by the one before it, and so on. Ties share their mean rank."""
    order = np.lexsort(keys)
    first = np.ones(len(order) + 1, bool)
    ordered = np.array(keys)[:, order]
    first[1:-1] = (ordered[:, 1:] != ordered[:, :-1]).any(axis=0)
    edges, ranks = np.flatnonzero(first), np.empty(len(order))
    ranks[order] = np.repeat((edges[:-1] + edges[1:] - 1) / 2, np.diff(edges))
    return ranks


def _gaps(values: np.ndarray) -> tuple[np.ndarray, float]:
    """And half the median gap, since a whole one may overflow."""
    gaps = values / 2
    gaps -= gaps.min()
    above = np.sort(gaps[gaps > 0])
    unit = above[(len(above) - 1) // 2] if len(above) else 1.0
    with np.errstate(over="ignore"):  # numpy 1.26 warns of any division by a denormal number
        return np.minimum(gaps, min(unit, HUGE) * HUGE) / unit, unit


def _standard(numbers: np.ndarray) -> np.ndarray:
    return (numbers - numbers.mean()) / (numbers.std() or 1.0)
