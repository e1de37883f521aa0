"""How several evaluations of one point become one row: which of them count, and their means."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from bboa.evidence.evaluation import Evaluation
from bboa.evidence.ranking import Rank


def counted_by_case(
    cases: Iterable[list[Evaluation]], rank: Callable[[Evaluation], Rank], noisy: bool
) -> list[list[Evaluation]]:
    """In each case the best answer, or under noise all that got as far; and of the cases, those that got least far."""
    groups = [answers if len(answers) == 1 else _furthest(answers, min(answers, key=rank), noisy) for answers in cases]
    steps = [-math.inf if group[0].failed else group[0].step for group in groups]
    least = min(steps)
    return [group for group, step in zip(groups, steps, strict=True) if step == least]


def _furthest(answers: list[Evaluation], best: Evaluation, noisy: bool) -> list[Evaluation]:
    return [a for a in answers if not a.failed and a.step == best.step] if noisy and not best.failed else [best]


def pooled_means(draws: np.ndarray, sizes: Sequence[int]) -> np.ndarray:
    """The mean of each column of (N, k) draws, which come in groups of these sizes. Each group weighs the same."""
    weights = np.repeat([len(draws) / (len(sizes) * size) for size in sizes], sizes)
    scale = 2.0 ** -len(draws).bit_length()  # no sum overflows, and one of whole numbers stays exact
    with np.errstate(invalid="ignore"):
        means = (draws * (scale * weights[:, None])).sum(axis=0) / len(draws) / scale
    # Rounding must not break a tie in an objective that has no noise, such as a cost.
    return np.where((draws == draws[0]).all(axis=0), draws[0], means)
