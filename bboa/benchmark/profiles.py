"""Data and performance profiles (Moré and Wild, 2009) of any solvers' runs."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from bboa.benchmark.meter import Run
from bboa.errors import InvalidValue, finite_number

TAUS = (1e-1, 1e-3, 1e-5, 1e-7)
SCORE_TAUS, SCORE_KAPPAS = TAUS[:3], (10, 25, 50)


def evaluations_to_solve(runs: Sequence[Run], tau: float) -> np.ndarray:
    """For each run, the evaluations until f <= f_L + tau·(f_0 - f_L); infinite if that never happened.

    f_L is the lowest value of all the given runs on that problem. f_0 is f(x0) or, if x0 is infeasible, the highest of
    the runs' first feasible values.
    """
    if not 0 <= finite_number(tau, "tau") < 1:
        raise InvalidValue(f"tau must be at least 0 and below 1, not {tau}.")
    _check(runs)
    lowest: dict[str, float] = defaultdict(lambda: math.inf)
    start: dict[str, float] = defaultdict(lambda: -math.inf)
    for run in runs:
        if run.trace:
            lowest[run.problem] = min(lowest[run.problem], run.best)
            start[run.problem] = max(start[run.problem], run.trace[0][1])
    goals = {name: low + tau * (start[name] - low) for name, low in lowest.items()}
    return np.array([run.evaluations_to(goals.get(run.problem, -math.inf)) for run in runs], float)


def data_profile(runs: Sequence[Run], tau: float, kappas: ArrayLike) -> dict[str, np.ndarray]:
    """By solver, the share of its runs that are solved within kappa·(n + 1) evaluations, for each kappa."""
    return _shares(simplex_gradients(runs, tau), kappas)


def performance_profile(runs: Sequence[Run], tau: float, alphas: ArrayLike) -> dict[str, np.ndarray]:
    """By solver, the share of its runs that are solved within alpha times the fewest evaluations of any solver.

    Solvers meet seed by seed; one with fewer seeds than the others has its runs used again in turn.
    """
    return _shares(performance_ratios(runs, tau), alphas)


def score(runs: Sequence[Run]) -> dict[str, float]:
    """By solver, the percentage solved, averaged over tau = 1e-1, 1e-3, 1e-5 and kappa = 10, 25, 50."""
    return {solver: float(cells.mean()) for solver, cells in score_cells(runs).items()}


def scores_by_seed(runs: Sequence[Run]) -> dict[str, list[float]]:
    """By solver, the score of each of its seeds, against the lowest values of all the runs."""
    seeds = defaultdict(list)
    for name, own in score([replace(run, solver=f"{run.seed} {run.solver}") for run in runs]).items():
        seeds[name.partition(" ")[2]].append(own)
    return seeds


def score_cells(runs: Sequence[Run]) -> dict[str, np.ndarray]:
    """By solver, the nine percentages of the score, tau by tau."""
    profiles = [data_profile(runs, tau, SCORE_KAPPAS) for tau in SCORE_TAUS]
    return {solver: 100 * np.concatenate([profile[solver] for profile in profiles]) for solver in profiles[0]}


def simplex_gradients(runs: Sequence[Run], tau: float) -> dict[str, list[float]]:
    """By solver, each run's evaluations to solve, in units of n + 1."""
    costs = defaultdict(list)
    for run, evaluations in zip(runs, evaluations_to_solve(runs, tau), strict=True):
        costs[run.solver].append(evaluations / (run.n + 1))
    return costs


def performance_ratios(runs: Sequence[Run], tau: float) -> dict[str, list[float]]:
    """By solver, each run's evaluations to solve, over the fewest of any solver."""
    ratios: dict[str, list[float]] = {run.solver: [] for run in runs}
    table: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for run, evaluations in sorted(zip(runs, evaluations_to_solve(runs, tau), strict=True), key=lambda p: p[0].seed):
        table[run.problem][run.solver].append(evaluations)
    for solvers in table.values():
        for turn in range(max(map(len, solvers.values()))):
            costs = {solver: seeds[turn % len(seeds)] for solver, seeds in solvers.items()}
            for solver, cost in costs.items():
                ratios[solver].append(cost / min(costs.values()) if cost < math.inf else math.inf)
    return ratios


def _shares(costs: dict[str, list[float]], limits: ArrayLike) -> dict[str, np.ndarray]:
    # An unsolved run does not count, even under an infinite limit.
    return {
        solver: np.searchsorted(sorted(filter(math.isfinite, own)), np.asarray(limits, float), "right") / len(own)
        for solver, own in costs.items()
    }


def _check(runs: Sequence[Run]) -> None:
    if not isinstance(runs, Sequence) or not runs or not all(isinstance(run, Run) for run in runs):
        raise InvalidValue("runs must be a list of at least one Run. Make them with record or Run.from_values.")
    problems = defaultdict(set)
    for run in runs:
        problems[run.solver].add(run.problem)
    every = {run.problem for run in runs}
    for solver, own in problems.items():
        if own != every:
            raise InvalidValue(f"{solver} has no run on {min(every - own)}. Give every solver the same problems.")
