"""Plain statistics of runs that no search has chosen by their results: differences on shared cases, and validations."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bboa.estimation.outputs import chance_below
from bboa.estimation.proportion import two_values


class Measure(NamedTuple):
    value: float
    stderr: float  # NaN if it is not known


UNKNOWN = Measure(math.nan, math.nan)


def summarised(values: np.ndarray, summary: str = "mean") -> tuple[float, np.ndarray]:
    """The summary of some values, and how far each one pulls it (its influence)."""
    if summary == "worst":
        return float(values.max()), values - values.mean()
    if summary == "geometric":
        logs = np.log(np.maximum(abs(values), 1e-300))
        value = math.copysign(math.exp(logs.mean()), values.sum())
        return value, value * (logs - logs.mean())
    mean = values[0] + (values - values[0]).mean()
    return float(mean), values - mean


def error_of(influences: np.ndarray, total: float = math.inf) -> float:
    """The standard error of a mean of K from `total`, widened as Student's t would."""
    count = len(influences)
    if count >= total or count < 2:
        return 0.0 if count >= total else math.nan
    return math.sqrt(influences.var(ddof=1) * (1 + 3 / (count - 1)) * (1 - count / total) / count)


def measure(values: np.ndarray, summary: str) -> Measure:
    """The worst of some cases is what it is, and says nothing of the error."""
    if not len(values):
        return UNKNOWN
    value, influences = summarised(values, summary)
    return Measure(value, math.nan if summary == "worst" else error_of(influences))


def chance_of_keeping(excesses: np.ndarray, limit_count: int) -> float:
    """That the true mean of each row of readings is at most 0. The first rows are limits, which need a reading."""
    from scipy.special import betainc

    chance = 1.0
    for position, readings in enumerate(excesses):
        readings = readings[~np.isnan(readings)]
        if not len(readings):
            chance *= position >= limit_count
        elif ends := two_values(readings):  # under Jeffreys' prior
            events = (readings > 0).sum()
            chance *= betainc(events + 0.5, len(readings) - events + 0.5, -ends[0] / (ends[1] - ends[0]))
        else:
            mean, influences = summarised(readings)
            error = influences.std(ddof=1) / math.sqrt(len(readings)) if len(readings) > 1 else math.nan
            chance *= chance_below(np.array(mean), np.array(error), len(readings) - 1)
    return float(chance)


def paired_gain(
    start: np.ndarray, answer: np.ndarray, summary: str, total: float = math.inf, sizes: np.ndarray | None = None
) -> Measure:
    """By how much the answer's values, which are to be minimised, beat the start's on the same cases.

    Args:
        sizes: Of these cases, where all cases average 1. A gain is taken to grow with them (the ratio estimator).
    """
    (before, pulls), (after, others) = summarised(start, summary), summarised(answer, summary)
    if summary == "geometric":  # only the ratio is in doubt, and not how large the cases are
        return Measure(before - after, error_of(pulls - others * before / after, total))
    if sizes is None:
        return Measure(before - after, error_of(pulls - others, total))
    gain = (before - after) / sizes.mean()
    return Measure(float(gain), error_of((start - answer - gain * sizes) / sizes.mean(), total))
