"""The numbers that a local model is fitted to. No value, however large, can spoil them."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from bboa.strategies.auto.sample import Sample

HUGE = 1e100
KNEES = np.array([0.3, 1.0, 3.0, 30.0])  # where a scale turns logarithmic, in typical gaps

Arrays = Callable[[np.ndarray], np.ndarray]


def columns(sample: Sample, chosen: np.ndarray, scale: Arrays) -> np.ndarray | None:
    """The objective, then each measured constraint, at entries that succeeded. None if there is nothing to fit.

    `scale` transforms the values' gaps above their least, given in units of a typical gap.
    """
    gaps = typical_gaps(sample.values[chosen])
    if varied := gaps.any():
        gaps = scale(gaps)
    if not sample.constraints.shape[1]:
        return gaps[:, None] if varied else None
    measured = np.clip(np.nan_to_num(sample.constraints[chosen]), -HUGE, HUGE)
    sizes = np.sort(abs(measured), axis=0)[3 * len(chosen) // 4]
    return np.column_stack([gaps, np.clip(measured / np.where(sizes > 1 / HUGE, sizes, 1), -30, 30)])


def typical_gaps(values: np.ndarray) -> np.ndarray:
    """How far values lie above their least, in units of the median gap."""
    gaps = values / 2
    gaps -= gaps.min()
    above = np.sort(gaps[gaps > 0])
    typical = above[(len(above) - 1) // 2] if len(above) else 1.0
    return np.minimum(gaps, min(typical, HUGE) * HUGE) / typical


def likeliest_scale(gaps: np.ndarray, precision: Arrays) -> np.ndarray:
    """The gaps on the scale, from nearly logarithmic to nearly linear, on which a model finds them likeliest.

    `precision` multiplies columns of values by the inverse of the model's kernel.
    """
    count, scaled = len(gaps), np.log1p(gaps[:, None] / KNEES)
    totals = scaled.sum(axis=0)
    scaled -= totals / count
    misfit = np.maximum(np.einsum("ij,ij->j", precision(scaled), scaled), 1e-300)
    # The last two terms are minus the log of the scale's Jacobian.
    best = scaled[:, (count / 2 * np.log(misfit) + totals + count * np.log(KNEES)).argmin()]
    return best / np.sqrt(best @ best / count)


def poorness(sample: Sample, chosen: np.ndarray) -> np.ndarray:
    """Near 0 for most entries, and near 1 for the worst, which a model need not fit closely."""
    return (sample.values[chosen].argsort(kind="stable").argsort() / len(chosen)) ** 4


def middle(numbers: np.ndarray) -> float:
    """The upper median, several times faster than numpy's on short arrays."""
    return float(np.sort(numbers)[len(numbers) // 2])
