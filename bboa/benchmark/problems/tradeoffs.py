"""Test functions with several objectives, rounded to 0..100: ZDT (Zitzler, Deb and Thiele) and DTLZ (with Laumanns).

The first `objectives - 1` variables say where along the front a point is, and the others how far from it.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable

import numpy as np

from bboa.benchmark.problems.hypervolume import Hypervolume, front_of
from bboa.benchmark.problems.problem import Problem

VARIABLES, STEPS = 8, 100
# DTLZ2 has its front in the middle of the box, where many solvers start. These values take the middle's place.
OFF_CENTRE = np.array([0.23, 0.71, 0.36, 0.82, 0.14, 0.65])

Tradeoff = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""Rows of outputs, from rows of the variables along the front and of those away from it, all in [0, 1]."""


def _zdt(shape: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> Tradeoff:
    def formula(along: np.ndarray, away: np.ndarray) -> np.ndarray:
        first, distance = along[:, 0], 1 + 9 * away.mean(axis=1)
        return np.column_stack([first, distance * shape(first, first / distance)])

    return formula


def _dtlz2(along: np.ndarray, away: np.ndarray) -> np.ndarray:
    radius = 1 + np.sum((away - OFF_CENTRE[: away.shape[1]]) ** 2, axis=1, keepdims=True)
    angles, ones = along * math.pi / 2, np.ones_like(radius)
    return (radius * np.hstack([ones, np.cos(angles).cumprod(axis=1)]) * np.hstack([np.sin(angles), ones]))[:, ::-1]


def _dtlz7(along: np.ndarray, away: np.ndarray) -> np.ndarray:
    waves = np.sum(along * (1 + np.sin(3 * math.pi * along)), axis=1)
    return np.column_stack([along, (along.shape[1] + 1) * (2 + 9 * away.mean(axis=1)) - waves])


TRADEOFFS: dict[str, tuple[int, Tradeoff]] = {
    "zdt1": (2, _zdt(lambda first, ratio: 1 - np.sqrt(ratio))),
    "zdt2": (2, _zdt(lambda first, ratio: 1 - ratio**2)),
    "zdt3": (2, _zdt(lambda first, ratio: 1 - np.sqrt(ratio) - ratio * np.sin(10 * math.pi * first))),
    "dtlz2-3": (3, _dtlz2),
    "dtlz7-3": (3, _dtlz7),
    "dtlz2-4": (4, _dtlz2),
}


def tradeoff_problem(name: str, seed: int) -> Problem:
    """One of `TRADEOFFS`. The seed shuffles its variables."""
    count, formula = TRADEOFFS[name]

    def outputs(points: np.ndarray) -> np.ndarray:
        return formula(*np.hsplit(points / STEPS, [count - 1]))

    median = np.median(outputs(np.random.RandomState(0).randint(STEPS + 1, size=(10_000, VARIABLES))), axis=0)
    if formula is _dtlz2:  # up to a million lattice points, so the sphere that they lie on stands for them
        volume = Hypervolume(np.eye(count), median)
        ball = math.pi ** (count / 2) / math.gamma(count / 2 + 1)
        volume.whole = volume.reference.prod().item() - ball / 2**count
    else:
        along = np.array(list(itertools.product(range(STEPS + 1), repeat=count - 1)))
        volume = Hypervolume(front_of(outputs(np.pad(along, [(0, 0), (0, VARIABLES - count + 1)]))), median)
    order = np.random.default_rng([seed, VARIABLES]).permutation(VARIABLES)
    return Problem(
        name,
        np.zeros(VARIABLES, int),
        np.full(VARIABLES, STEPS),
        np.random.default_rng(seed).integers(STEPS + 1, size=VARIABLES),
        lambda x: outputs(x[None, order])[0],
        minimum=0,
        objectives=count,
        gap=volume.missed,
        levels={f"x{i}": range(STEPS + 1) for i in range(VARIABLES)},
    )
