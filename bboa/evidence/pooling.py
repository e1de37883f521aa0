"""How several evaluations of one point become one row of the history: which of them count, and their means."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from bboa.evidence.evaluation import Evaluation
from bboa.evidence.ranking import Rank

OVERRUN = 1.5  # times its cap, which a censored run is taken to need until a model says more


def guessed(run: Evaluation) -> tuple[float, ...]:
    return (OVERRUN * run.value,) if run.censored else run.counted


def counted_in_slot(answers: list[Evaluation], rank: Callable[[Evaluation], Rank], noisy: bool) -> list[Evaluation]:
    """Of the runs in one case or at one level: the best, or under noise all that got as far."""
    if len(answers) == 1:
        return answers
    valued = [run for run in answers if not (run.failed or run.partial)]
    if not valued:
        return [min(answers, key=lambda run: run.failed)]
    # A censored run says less than one that ended, and more the longer it lasted.
    best = min(valued, key=lambda run: (rank(run)[0], run.censored, -run.value * run.censored, rank(run)))
    return [run for run in valued if run.step == best.step] if noisy else [best]


def least_far(groups: list[list[Evaluation]]) -> list[list[Evaluation]]:
    """Of the counted runs in each case, those of the cases that got least far. A partial run says nothing of that."""
    groups = [group for group in groups if not group[0].partial] or groups
    steps = [-math.inf if group[0].failed else group[0].step for group in groups]
    least = min(steps, default=0)
    return [group for group, step in zip(groups, steps, strict=True) if step == least]


def means(draws: np.ndarray, sizes: Sequence[int]) -> np.ndarray:
    """Of each column of (N, k) draws, which come in groups of these sizes. Groups weigh alike, and NaN not at all."""
    known = ~np.isnan(draws)
    weights = np.repeat([len(draws) / (len(sizes) * size) for size in sizes], sizes)[:, None] * known
    scale = 2.0 ** -len(draws).bit_length()  # no sum overflows, and one of whole numbers stays exact
    with np.errstate(invalid="ignore"):
        found = (np.where(known, draws, 0) * (scale * weights)).sum(axis=0) / weights.sum(axis=0) / scale
    # Rounding must not break a tie in an objective that has no noise, such as a cost.
    return np.where((draws == draws[0]).all(axis=0), draws[0], found)
