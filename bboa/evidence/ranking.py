"""The one ranking of results. Smaller keys are better.

Complete runs come first, then those that were cut short, the later the better, and last those with an infinite
violation, which are forbidden or have failed. Among runs that got as far, the smaller violation wins, and then the
smaller output, objective by objective.
"""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

Rank = tuple[float, ...]
WORST: Rank = (math.inf, math.inf, math.inf)  # of a failure


def rank_key(stop: float, violation: float, outputs: Iterable[float]) -> Rank:
    """For one result, to compare as a tuple. `stop` is infinite for a complete run."""
    return math.inf if violation == math.inf else -stop, violation, *outputs


def rank_keys(stops: np.ndarray, violations: np.ndarray, outputs: np.ndarray) -> tuple[np.ndarray, ...]:
    """`rank_key` for N results with outputs of shape (N, objectives). As `np.lexsort` wants, the last key decides."""
    return *outputs.T[::-1], violations, np.where(violations == np.inf, np.inf, -stops)
