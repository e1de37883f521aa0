"""Test functions with several objectives, rounded to 0..100: ZDT (Zitzler, Deb and Thiele) and DTLZ (with Laumanns).

The first `objectives - 1` variables say where along the front a point is, and the others how far from it.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable

import numpy as np

from bboa.benchmark.tasks import Code, Task, Volume, front_of

VARIABLES, STEPS = 8, 100
# DTLZ2 has its front in the middle of the box, where many solvers start. These values take the middle's place.
OFF_CENTRE = np.array([0.23, 0.71, 0.36, 0.82, 0.14, 0.65])

Formula = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""Rows of outputs, from rows of the variables along the front and of those away from it, all in [0, 1]."""


def _zdt(shape: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> Formula:
    def formula(along: np.ndarray, away: np.ndarray) -> np.ndarray:
        first, distance = along[:, 0], 1 + 9 * away.mean(axis=1)
        return np.column_stack([first, distance * shape(first, first / distance)])

    return formula


def _dtlz2(along: np.ndarray, away: np.ndarray) -> np.ndarray:
    radius = 1 + np.sum((away - OFF_CENTRE[: away.shape[1]]) ** 2, axis=1, keepdims=True)
    angles, ones = along * math.pi / 2, np.ones_like(radius)
    return (radius * np.hstack([ones, np.cos(angles).cumprod(axis=1)]) * np.hstack([np.sin(angles), ones]))[:, ::-1]


def _dtlz7(along: np.ndarray, away: np.ndarray) -> np.ndarray:
    last = (along.shape[1] + 1) * (2 + 9 * away.mean(axis=1)) - np.sum(
        along * (1 + np.sin(3 * math.pi * along)), axis=1
    )
    return np.column_stack([along, last])


TRADEOFFS: dict[str, tuple[int, Formula]] = {
    "zdt1": (2, _zdt(lambda first, ratio: 1 - np.sqrt(ratio))),
    "zdt2": (2, _zdt(lambda first, ratio: 1 - ratio**2)),
    "zdt3": (2, _zdt(lambda first, ratio: 1 - np.sqrt(ratio) - ratio * np.sin(10 * math.pi * first))),
    "dtlz2-3": (3, _dtlz2),
    "dtlz7-3": (3, _dtlz7),
    "dtlz2-4": (4, _dtlz2),
}


class Tradeoff(Task):
    """One of `TRADEOFFS`. The seed shuffles its variables."""

    def __init__(self, name: str, seed: int) -> None:
        self.name, (self.objectives, self._formula) = name, TRADEOFFS[name]
        self.names = [f"x{i}" for i in range(VARIABLES)]
        self.levels = [list(range(STEPS + 1))] * VARIABLES
        self._order = np.random.default_rng([seed, VARIABLES]).permutation(VARIABLES)
        self._sample = self._at(np.random.RandomState(0).randint(STEPS + 1, size=(10_000, VARIABLES)))
        median, count = np.median(self._sample, axis=0), self.objectives
        if self._formula is _dtlz2:  # up to a million lattice points, so the sphere that they lie on stands for them
            self._volume = Volume(np.eye(count), median)
            ball = math.pi ** (count / 2) / math.gamma(count / 2 + 1)
            self._volume.whole = self._volume.reference.prod().item() - ball / 2**count
        else:
            along = np.array(list(itertools.product(range(STEPS + 1), repeat=count - 1)))
            self._volume = Volume(front_of(self._at(np.pad(along, [(0, 0), (0, VARIABLES - count + 1)]))), median)

    def _at(self, points: np.ndarray) -> np.ndarray:
        return self._formula(*np.hsplit(points / STEPS, [self.objectives - 1]))

    def outputs(self, code: Code) -> list[float]:
        return self._at(np.array([code])[:, self._order])[0].tolist()

    def gap(self, outputs: np.ndarray) -> float:
        return self._volume.missed(outputs)

    def draw(self, rng: np.random.Generator) -> Code:
        return tuple(rng.integers(STEPS + 1, size=VARIABLES).tolist())

    @property
    def extremes(self) -> np.ndarray:
        return np.array([self._sample.min(axis=0), self._sample.max(axis=0)])
