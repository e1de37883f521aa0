"""The search under the common kinds of known rule, beside points drawn exactly uniformly from what they allow.

The objective is the distance to a random allowed point, under a random mixing with a condition number of at most 3.
"""

from __future__ import annotations

import itertools
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bboa import Solver
from bboa.benchmark.output import mean_and_error, table
from bboa.benchmark.problems.feasible_sets import KINDS, RuledSpace


class GapsAndTimes(NamedTuple):
    """For one run: the gaps that the search and as many uniform points leave, and CPU seconds."""

    gap: float
    uniform_gap: float
    set_up: float
    ask: float


def run(
    kind: RuledSpace, seed: int, budget: int, strategy: str = "auto", new_solver: Callable[..., Any] = Solver
) -> GapsAndTimes:
    """The uniform points' gap is a mean over 20 draws of them. The set-up lasts until the first point is handed out."""
    rng = np.random.default_rng(seed)
    (optimum,) = kind.features(kind.draw(1, rng)) * 1.0
    mixing = np.linalg.qr(rng.standard_normal((len(optimum),) * 2))[0] * rng.uniform(1, 3, len(optimum))

    def distances(points: Any) -> np.ndarray:
        return np.linalg.norm((kind.features(points) - optimum) @ mixing, axis=1)

    times = [time.process_time()]
    solver = new_solver(kind.space, constraints=kind.rules, strategy=strategy, seed=seed)
    while solver.nfev < budget and solver.can_ask:
        x = solver.ask()
        times.append(time.process_time())
        solver.tell(x, float(distances([x])[0]))
    uniform = distances(kind.draw(20 * budget, rng)).reshape(20, budget).min(axis=1).mean()
    set_up, *asks = np.diff(times)
    return GapsAndTimes(solver.result().fun, uniform, set_up, sum(asks) / max(1, len(asks)))


def measure_feasible_sets(*, out: Path, seeds: int, budget: int, strategy: str) -> str:
    """Search each kind of set, and return the summary."""
    runs = itertools.product(KINDS.values(), range(seeds))
    results = np.reshape([run(kind(), seed, budget, strategy) for kind, seed in runs], (len(KINDS), seeds, -1))
    return table(
        f"The gap after {budget} evaluations of {strategy}, as a share of the mean gap that as many uniform allowed "
        f"points leave: mean and standard error over {seeds} seeds. The times are medians of CPU time.",
        ["kind", "gap", "set-up, s", "ask, ms"],
        (
            [name, mean_and_error(gaps / uniform.mean(), 2), f"{np.median(set_up):.2f}", f"{1e3 * np.median(ask):.0f}"]
            for name, (gaps, uniform, set_up, ask) in zip(KINDS, results.transpose(0, 2, 1), strict=True)
        ),
    )
