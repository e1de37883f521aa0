"""The scale on which the model of the whole space sees an objective. No value, however large, can spoil it."""

from __future__ import annotations

import numpy as np

from bboa.strategies.auto.values import typical_gaps

FAILURE = 0.65  # the share of the results that a failure ranks behind: it is poor, but may be next to the best point
BLEND = 0.55
KNEE = 1.5  # where the values' share turns logarithmic, in typical gaps


class Scale:
    """Standard normal scores in the order of the ranks, perhaps blended with the logarithms of the values.

    Args:
        values: NaN where the evaluation failed.
        blend: The values' share. Ranks keep a cliff from hiding all else; values let effects add up.
    """

    def __init__(self, values: np.ndarray, ranks: np.ndarray, blend: float) -> None:
        from scipy.special import ndtri

        good = ~np.isnan(values)
        scores = _standard(ndtri((ranks[good] + 0.5) / good.sum()))
        if blend:
            scores = (1 - blend) * scores + blend * _standard(np.log1p(typical_gaps(values[good]) / KNEE))
        self.scores = np.full(len(values), np.quantile(scores, FAILURE) if scores.any() else 1.0)
        self.scores[good] = scores
        self.scores = _standard(self.scores)
        self._knots, first = np.unique(self.scores[good], return_index=True)
        self._values, self._ordered = values[good][first], np.sort(values[good])

    def values(self, scores: np.ndarray) -> np.ndarray:
        """The way back, if the ranks are those of the values. Beyond the known ones it goes on in a straight line."""
        from scipy.special import ndtri

        knots, ordered = self._knots, self._ordered
        # Where many results share the extreme value, such as a loss of 0, there is probably nothing beyond it.
        fifth = min(max(2, len(ordered) // 5), len(ordered) - 1)
        gap = ndtri((fifth + 0.5) / len(ordered)) - ndtri(0.5 / len(ordered)) or 1.0
        below = (ordered[fifth] - ordered[0]) / gap * np.minimum(scores - knots[0], 0)
        above = (ordered[-1] - ordered[~fifth]) / gap * np.maximum(scores - knots[-1], 0)
        return np.interp(scores, knots, self._values) + below + above


def _standard(numbers: np.ndarray) -> np.ndarray:
    return (numbers - numbers.mean()) / (numbers.std() or 1.0)
