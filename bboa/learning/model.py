"""What a model says of some points, and when it has nothing to say."""

from __future__ import annotations

import math
from typing import Any, NamedTuple, Protocol

import numpy as np

from bboa.errors import InvalidValue

COVERAGE = 0.8
REACH = 1.2816  # deviations to each side, within which a normal distribution has that share
FREEDOM = 5  # a model is now and then far off, so its errors have the tails of Student's t
LEAST_POINTS = 10
BLOCK = 2000  # points that are predicted at once


class Inconclusive(InvalidValue):
    """The evaluations do not support a model."""


class Band(NamedTuple):
    """Arrays with an entry for each point. Four results in five should lie between `low` and `high`."""

    value: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @classmethod
    def between(cls, value: np.ndarray, end: np.ndarray, other_end: np.ndarray) -> Band:
        return cls(value, np.min([value, end, other_end], axis=0), np.max([value, end, other_end], axis=0))


class Prediction(Band):
    """It unpacks into `value`, `low` and `high`. Two more arrays are attributes only.

    Attributes:
        chance: That the setting keeps every limit and measured constraint, if it does not fail.
        failure: The chance that its evaluation fails.
    """

    chance: Any = None
    failure: Any = None

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, chance={self.chance!r}, failure={self.failure!r})"


class Model(Protocol):
    """A model of one output, in its own units.

    Attributes:
        skill: The share of the variance of left-out results that it predicted, on the scale that it works on.
        limits: No prediction lies beyond them.
    """

    skill: float
    limits: tuple[float, float]

    def predict(self, points: np.ndarray) -> Band:
        """At lattice coordinates of shape (M, n)."""


def check_enough(count: int, values: np.ndarray) -> None:
    """Of so many points, with these results."""
    if count < LEAST_POINTS:
        raise too_few(count)
    if (values == values[0]).all():
        raise Inconclusive("Every result is the same, so a model has nothing to learn. Evaluate more points.")


def too_few(count: int) -> Inconclusive:
    return Inconclusive(
        f"There are too few results for a model: it needs complete ones at {LEAST_POINTS} different points, "
        f"and has {count}. Evaluate more points."
    )


def without_skill() -> Inconclusive:
    return Inconclusive(
        "A model of the results predicts those left out of it no better than their mean does. "
        "Evaluate more points, or look for noise and for causes that are not among the variables."
    )


def skill_of(scores: np.ndarray, predicted: np.ndarray, luck: float) -> float | None:
    """None unless predictions of left-out scores beat their mean by `luck` standard errors."""
    gains = (scores - scores.mean()) ** 2 - (scores - predicted) ** 2
    is_clear = gains.mean() > luck * gains.std() / math.sqrt(len(gains))
    return float(gains.mean() / scores.var()) if is_clear else None


def reach_of(misses: np.ndarray, weights: np.ndarray) -> float:
    """How many of its own deviations a model needs for the `COVERAGE`, given its misses on left-out results."""
    count, order = len(misses), misses.argsort()
    last = (weights[order].cumsum() / weights.sum()).searchsorted(COVERAGE * (count + 1) / count)
    return float(misses[order[min(last, count - 1)]])


def signs_of(values: np.ndarray) -> tuple[float, float]:
    """Times and yields are never negative, so a prediction does not cross zero unless a result did."""
    largest = float(np.finfo(float).max)
    return 0.0 if values.min() >= 0 else -largest, 0.0 if values.max() <= 0 else largest


def chance_within(band: Band, sign: float, bound: float) -> np.ndarray:
    """That sign · (result - bound) <= 0. Each side of the band has its own width."""
    from scipy.special import stdtr, stdtrit

    width = np.where(bound > band.value, band.high - band.value, band.value - band.low)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        room = sign * (bound - band.value)
        return np.where(width > 0, stdtr(FREEDOM, stdtrit(FREEDOM, (1 + COVERAGE) / 2) * room / width), room >= 0)


def in_blocks(points: np.ndarray) -> list[np.ndarray]:
    return np.array_split(points, len(points) // BLOCK + 1)
