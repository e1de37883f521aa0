"""True regret under noise: noisy=True beside noisy=False and Optuna's TPE, at the same budget."""

from __future__ import annotations

import functools
import runpy
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from bboa import Categorical, Integer, minimize
from bboa.benchmark.output import mean_and_error, table
from bboa.errors import InvalidValue, require

TRUTH_SEEDS = range(30)  # a simulation's true cost is taken as its mean over these, which no search sees

Plan = dict[str, Any]
Solve = Callable[[Callable[[Plan], float], dict[str, Any], int], Plan]


def measure_noise(*, out: Path, seeds: int, budget: int, simulation: Path | None) -> str:
    """Regrets on a noisy quadratic and, if a file is given, on its `daily_cost(plan, seed)` over its `SPACE`."""
    model = None if simulation is None else runpy.run_path(str(simulation))
    if model is not None and not model.keys() >= {"SPACE", "daily_cost"}:
        raise InvalidValue(f"{simulation} must define SPACE and daily_cost(plan, seed), as examples/ward.py does.")
    solvers: dict[str, Solve] = {f"noisy={flag}": functools.partial(_by_bboa, budget, flag) for flag in (True, False)}
    solvers["TPE"] = functools.partial(_by_tpe, budget)
    regrets = {"quadratic": [[_quadratic_regret(solve, seed) for seed in range(seeds)] for solve in solvers.values()]}
    if model is not None:
        regrets["simulation"] = _simulation_regrets(model["SPACE"], model["daily_cost"], list(solvers.values()), seeds)
    return table(
        f"True regret after {budget} evaluations: mean and standard error over {seeds} seeds.",
        ["problem", *solvers],
        [[name, *(mean_and_error(own, 2) for own in row)] for name, row in regrets.items()],
    )


def _by_bboa(budget: int, noisy: bool, draw: Callable[[Plan], float], space: dict[str, Any], seed: int) -> Plan:
    return minimize(draw, space, maxfev=budget, seed=seed, noisy=noisy, progress=False).x


def _by_tpe(budget: int, draw: Callable[[Plan], float], space: dict[str, Any], seed: int) -> Plan:
    def suggest(trial: Any, name: str, variable: Any) -> Any:
        if isinstance(variable, Categorical):
            return trial.suggest_categorical(name, variable.choices)
        return trial.suggest_int(name, variable.low, variable.high)

    optuna = require("optuna", "peers")
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed))
    study.optimize(lambda trial: draw({name: suggest(trial, name, space[name]) for name in space}), n_trials=budget)
    return study.best_params


def _quadratic_regret(solve: Solve, seed: int) -> float:
    rng = np.random.default_rng(seed)
    centre, weights = rng.integers(3, 18, 4), rng.uniform(0.5, 2, 4)

    def mean(x: Plan) -> float:
        return weights @ (list(x.values()) - centre) ** 2

    return mean(solve(lambda x: mean(x) + 10 * rng.normal(), {name: Integer(0, 20) for name in "abcd"}, seed))


def _simulation_regrets(
    space: dict[str, Any], cost: Callable[[Plan, int], float], solvers: list[Solve], seeds: int
) -> list[list[float]]:
    @functools.cache
    def mean(*values: Any) -> float:
        return float(np.mean([cost(dict(zip(space, values, strict=True)), seed) for seed in TRUTH_SEEDS]))

    def true_cost(plan: Plan) -> float:
        return mean(*(plan[name] for name in space))

    def search(solve: Solve, seed: int) -> Plan:
        rng = np.random.default_rng(seed)
        return solve(lambda plan: cost(plan, int(rng.integers(10**3, 10**9))), space, seed)

    plans = [[search(solve, seed) for seed in range(seeds)] for solve in solvers]
    start = min((plan for found in plans for plan in found), key=true_cost)
    least = minimize(true_cost, space, start, maxfev=60, strategy="m-fs", progress=False).fun
    return [[true_cost(plan) - least for plan in found] for found in plans]
