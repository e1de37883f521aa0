"""The thesis's other methods, on a mixed problem, through each adapter."""

import optuna
import pytest
from scipy.optimize import minimize

from bboa import STRATEGIES
from bboa_adapters import BBOASampler, Optimizer, bboa_method

BUDGET = 50


def f(x):
    return (x[0] - 0.314) ** 2 + (x[1] - 7) ** 2


def through_scipy(strategy):
    options = {"strategy": strategy, "seed": 0, "maxfev": BUDGET, "integrality": [False, True]}
    return minimize(f, [0.9, 1], method=bboa_method, bounds=[(0, 1), (0, 9)], options=options).solver


def through_optuna(strategy):
    sampler = BBOASampler(strategy=strategy, seed=0)
    study = optuna.create_study(sampler=sampler)
    study.optimize(lambda trial: f([trial.suggest_float("a", 0, 1), trial.suggest_int("b", 0, 9)]), n_trials=BUDGET)
    return sampler.solver


def through_skopt(strategy):
    optimizer = Optimizer([(0.0, 1.0), (0, 9)], random_state=0, strategy=strategy)
    optimizer.run(f, BUDGET)
    return optimizer.solver


@pytest.mark.slow
@pytest.mark.parametrize("host", [through_scipy, through_optuna, through_skopt])
@pytest.mark.parametrize("strategy", ["dfl", "dfl-ord", "sdfl", "bfo", "mads", "miso", "so-mi"])
def test_a_mixed_problem_is_solved_without_a_repeat(strategy, host):
    solver = host(strategy)
    result = solver.result()
    assert solver.strategy == STRATEGIES[strategy]
    assert result.fun < 0.01
    assert len({evaluation.values for evaluation in result.history}) == result.nfev
