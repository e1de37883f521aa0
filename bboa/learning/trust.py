"""How much weight each earlier study has, given today's results."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bboa.evidence.earlier import Earlier
from bboa.evidence.history import History
from bboa.models import priors
from bboa.models.threads import one_blas_thread
from bboa.models.transfer import Transfer
from bboa.models.warping import Warp
from bboa.space.feasible import FeasibleSet


def trust(domain: FeasibleSet, history: History, earlier: Sequence[Earlier]) -> list[float]:
    """The weights of the search's prior mean, at most 1."""
    rows = np.flatnonzero(history.furthest & (history.stops == np.inf))
    scores = Warp(history.values[rows], priors.KNEE, priors.RANK_SHARE).scores if len(rows) else np.empty(0)
    with one_blas_thread:
        return np.minimum(Transfer(domain, earlier).weights(history.points[rows], scores), 1).tolist()
