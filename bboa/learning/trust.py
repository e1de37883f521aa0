"""How far each earlier study agrees with today's results."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bboa.evidence.earlier import Earlier
from bboa.evidence.history import History
from bboa.space.feasible import FeasibleSet

MOST_ROWS = 200
PRIOR, PRIOR_ROWS = 0.5, 4  # the trust before any result, and how many results that is worth


def trust(domain: FeasibleSet, history: History, earlier: Sequence[Earlier]) -> list[float]:
    """The rank correlation of today's values with each study's at its nearest points, from 0 to 1."""
    from scipy.stats import rankdata

    rows = np.flatnonzero(history.furthest)[-MOST_ROWS:]
    own, weights = rankdata(history.values[rows]) - (len(rows) + 1) / 2, []
    for points, values in earlier:
        gaps = (domain.to_unit(history.points[rows])[:, None] - domain.to_unit(points)) ** 2
        theirs = rankdata(values[np.nansum(gaps, axis=2).argmin(axis=1)]) - (len(rows) + 1) / 2
        agreement = own @ theirs / (np.linalg.norm(own) * np.linalg.norm(theirs) or 1.0)
        weights.append(max(0.0, float(len(rows) * agreement + PRIOR_ROWS * PRIOR) / (len(rows) + PRIOR_ROWS)))
    return weights
