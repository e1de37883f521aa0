"""The BBOB functions on uneven lattices. Each seed draws another lattice, instance and start."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from bboa.benchmark.problems import Problem
from bboa.benchmark.profiles import SCORE_TAUS
from bboa.errors import require

LATTICES = {f"f{function}-{n}": (function, n) for n in (3, 5, 10) for function in range(1, 25)}
LEVELS = ((3, 1000), (5, 300), (12, 60), (20, 1000))  # a problem draws each number of levels from one of these
PROBES = 2500


def lattice_problem(name: str, seed: int) -> Problem:
    """One of `LATTICES`. A run ends at the finest accuracy above the best point near the continuous minimum."""
    function, n = LATTICES[name]
    rng = np.random.default_rng([seed, function, n])
    fewest, most = np.log(LEVELS[rng.integers(len(LEVELS))])
    levels = np.exp(rng.uniform(fewest, most, n)).round().astype(int)
    formula = require("ioh", "peers").get_problem(function, instance=int(rng.integers(1, 1000)), dimension=n)

    def f(x: Any) -> float:
        return formula((10 * (np.asarray(x) + 0.5) / levels - 5).tolist())  # the centres of equal cells

    x0 = rng.integers(levels) if rng.random() < 0.5 else (levels - 1) // 2
    best, least = (formula.optimum.x + 5) / 10 * levels - 0.5, math.inf
    for move in rng.standard_normal((PROBES, n)) * rng.uniform(0, 1.5, (PROBES, 1)):
        trial = np.clip(np.rint(best + move), 0, levels - 1)
        if (value := f(trial)) < least:
            best, least = trial, value
    goal = least + SCORE_TAUS[-1] * (f(x0) - least)
    return Problem(name, np.zeros(n, int), levels - 1, x0, f, minimum=goal)
