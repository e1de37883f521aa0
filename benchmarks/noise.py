"""True regret under noise: noisy=True beside noisy=False and Optuna's TPE, at the same budget.

python benchmarks/noise.py [SEEDS]
"""

import functools
import runpy
import sys
from pathlib import Path

import numpy as np
import optuna

import bboa

ward = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "ward.py"))
TRUTH_SEEDS = range(30)  # the ward's true cost is taken as its mean over these, which no search sees


def by_bboa(draw, space, budget, seed, noisy):
    return bboa.minimize(draw, space, maxfev=budget, seed=seed, noisy=noisy).x


def by_tpe(draw, space, budget, seed):
    def suggest(trial, name, variable):
        if isinstance(variable, bboa.Categorical):
            return trial.suggest_categorical(name, variable.choices)
        return trial.suggest_int(name, variable.low, variable.high)

    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed))
    study.optimize(lambda trial: draw({name: suggest(trial, name, space[name]) for name in space}), n_trials=budget)
    return study.best_params


def quadratic_regrets(solve, seeds):
    for seed in seeds:
        rng = np.random.default_rng(seed)
        centre, weights = rng.integers(3, 18, 4), rng.uniform(0.5, 2, 4)

        def mean(x, centre=centre, weights=weights):
            return weights @ (list(x.values()) - centre) ** 2

        space = {name: bboa.Integer(0, 20) for name in "abcd"}
        yield mean(solve(lambda x, mean=mean, rng=rng: mean(x) + 10 * rng.normal(), space, 150, seed))


def ward_plans(solve, seeds):
    for seed in seeds:
        rng = np.random.default_rng(seed)

        def draw(plan, rng=rng):
            return ward["Ward"](plan, int(rng.integers(10**3, 10**9))).daily_cost

        yield solve(draw, ward["SPACE"], 150, seed)


def true_cost(plan):
    return _true_cost(tuple(plan.items()))


@functools.cache
def _true_cost(items):
    return np.mean([ward["Ward"](dict(items), seed).daily_cost for seed in TRUTH_SEEDS])


def show(problem, regrets):
    for name, values in regrets.items():
        print(f"{problem:10} {name:12} {np.mean(values):8.2f} ± {np.std(values, ddof=1) / len(values) ** 0.5:.2f}")


def main():
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    seeds = range(int(sys.argv[1]) if len(sys.argv) > 1 else 10)
    solvers = {f"noisy={noisy}": functools.partial(by_bboa, noisy=noisy) for noisy in (True, False)} | {"TPE": by_tpe}
    show("quadratic", {name: list(quadratic_regrets(solve, seeds)) for name, solve in solvers.items()})
    plans = {name: list(ward_plans(solve, seeds)) for name, solve in solvers.items()}
    start = min((plan for found in plans.values() for plan in found), key=true_cost)
    least = bboa.minimize(true_cost, ward["SPACE"], start, maxfev=60, strategy="m-fs").fun
    show("ward", {name: [true_cost(plan) - least for plan in found] for name, found in plans.items()})


if __name__ == "__main__":
    main()
