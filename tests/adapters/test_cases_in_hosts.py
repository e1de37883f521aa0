"""`Cases` through each real host."""

import pickle

import numpy as np
import optuna
import pytest
from optuna.distributions import IntDistribution
from scipy.optimize import minimize
from sklearn.datasets import load_iris
from sklearn.svm import SVC
from skopt.plots import plot_convergence

from bboa import BBOAError, Cases, Solver
from bboa_adapters import BBOASampler, BBOASearchCV, Optimizer, bboa_method

optuna.logging.set_verbosity(optuna.logging.ERROR)

SPACE = {"a": (0, 6), "fold": Cases(range(3))}


def loss(a, fold):
    """The mean is least at a = 3, where it is 26; the best single run is at a = 0."""
    return (a - 3 * fold) ** 2 + 20 * fold


def fold_last(trial):
    return loss(trial.suggest_int("a", 0, 6), trial.suggest_int("fold", 0, 2))


def fold_first(trial):
    return loss(fold=trial.suggest_categorical("fold", range(3)), a=trial.suggest_int("a", 0, 6))


@pytest.mark.slow
@pytest.mark.parametrize("objective", [fold_first, fold_last])
@pytest.mark.parametrize("given", ["cases", "space", "rule", "solver"])
def test_optuna_finds_the_best_mean_and_goes_on_after_a_reload(objective, given):
    arguments = {
        "cases": {"search_space": {"fold": SPACE["fold"]}},
        "space": {"search_space": SPACE},
        "rule": {"search_space": SPACE, "constraints": "a >= 0"},
        "solver": {"solver": Solver(SPACE, seed=0)},
    }
    study = optuna.create_study()
    for n_trials in (8, 50):
        study.sampler = BBOASampler(seed=0, **arguments[given])
        study.optimize(objective, n_trials=n_trials)
    result = study.sampler.solver.result()
    assert len(study.trials) == len({(trial.params["a"], trial.params["fold"]) for trial in study.trials}) == 21
    assert (result.x, result.fun, result.cases, result.nfev) == ({"a": 3}, pytest.approx(26), 3, 21)
    assert study.best_params == {"a": 0, "fold": 0}
    assert study.sampler.certificate.verify(objective)


@pytest.mark.slow
def test_optuna_takes_endless_cases_with_branches_and_early_failures():
    def objective(trial):
        a = trial.suggest_float("a", 0, 6) if trial.suggest_categorical("kind", ["none", "some"]) == "some" else 9
        if 5 < a < 9:
            raise MemoryError
        return (a - 2) ** 2 + 5 * np.random.default_rng(trial.suggest_int("seed", 0, 10**6)).normal()

    study = optuna.create_study(sampler=BBOASampler({"seed": Cases()}, seed=0))
    study.optimize(objective, n_trials=50, catch=MemoryError)
    result = study.sampler.solver.result()
    assert result.x == {"kind": "some", "a": pytest.approx(2, abs=0.7)}
    assert (result.nfev, len({evaluation.case for evaluation in result.history}) > 1) == (50, True)
    assert len({tuple(trial.params.items()) for trial in study.trials}) == 50


def test_optuna_sets_aside_the_trials_from_before_there_were_cases():
    study = optuna.create_study(sampler=BBOASampler(seed=0))
    study.optimize(lambda trial: trial.suggest_int("a", 0, 6) - 99, n_trials=5)
    study.sampler = BBOASampler({"fold": SPACE["fold"]}, seed=0)
    study.optimize(fold_last, n_trials=50)
    assert (len(study.trials), study.sampler.solver.result().x) == (5 + 21, {"a": 3})


@pytest.mark.parametrize(
    ("objective", "arguments", "directions", "cause"),
    [
        (lambda trial: trial.suggest_int("a", 0, 6), {}, 1, "has not suggested it"),
        (lambda trial: trial.suggest_int("fold", 0, 1), {}, 1, "has the case 2"),
        (lambda trial: trial.suggest_int("a", 0, 6) + trial.suggest_int("fold", 0, 1), {}, 1, "has the case 2"),
        (fold_last, {"strategy": "mads"}, 1, "published method"),
    ],
)
def test_optuna_refuses_what_cannot_go_with_cases_by_the_first_trial(objective, arguments, directions, cause):
    def run():
        sampler = BBOASampler({"fold": SPACE["fold"]}, **arguments)
        optuna.create_study(sampler=sampler, directions=["minimize"] * directions).optimize(objective, n_trials=1)

    with pytest.raises(BBOAError, match=cause):
        run()


@pytest.mark.slow
@pytest.mark.parametrize("given", ["list", "dict", "solver", "both"])
def test_skopt_has_a_case_in_each_point_and_none_in_the_answer(given):
    dimensions = {"list": list(SPACE.values()), "dict": SPACE, "solver": None, "both": [(0, 6), (0, 2)]}[given]
    optimizer = Optimizer(dimensions, random_state=0, solver=Solver(SPACE) if given in ("solver", "both") else None)
    points = optimizer.ask(4)
    optimizer.tell(points, [loss(*x) for x in points])
    res = pickle.loads(pickle.dumps(optimizer)).copy(1).run(lambda x: loss(*x), 50)
    assert sorted(res.x_iters) == [[a, fold] for a in range(7) for fold in range(3)]
    assert (res.x, res.fun, res.stderr, res.cases) == ([3, None], pytest.approx(26), 0, 3)
    assert res.certificate.verify(lambda x: loss(*x))
    assert plot_convergence(res).lines


def test_skopt_takes_endless_cases():
    res = Optimizer([(0, 6), Cases()], random_state=0).run(lambda x: abs(x[0] - 2) + x[1] % 5, 40)
    assert (res.x, len({tuple(x) for x in res.x_iters})) == ([2, None], 40)


def test_hosts_that_cannot_speak_of_a_mean_say_so():
    with pytest.raises(BBOAError, match="no place for Cases"):
        minimize(sum, [0, 0], method=bboa_method, options={"solver": Solver(SPACE)})
    with pytest.raises(BBOAError, match="Cases cannot go with BayesSearchCV"):
        BBOASearchCV(SVC(), {"C": (1, 9), "random_state": Cases()}).fit(*load_iris(return_X_y=True))
    with pytest.raises(BBOAError, match="same space"):
        BBOASampler(SPACE, solver=Solver({"a": (0, 6), "fold": (0, 2)}))
    assert BBOASampler({"a": IntDistribution(0, 6), "fold": IntDistribution(0, 2)}, solver=Solver(SPACE)).solver


@pytest.mark.slow
@pytest.mark.parametrize("pruner", [None, optuna.pruners.HyperbandPruner(max_resource=3)], ids=["median", "hyperband"])
def test_optunas_pruners_compare_trials_on_the_same_case(pruner):
    def objective(trial):
        a, fold = trial.suggest_int("a", 0, 30), trial.suggest_int("fold", 0, 4)
        value = (a - 21 - fold) ** 2 / 30 + 10 * fold
        for step in range(1, 4):
            trial.report(value + 1 / step, step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return value

    study = optuna.create_study(sampler=BBOASampler({"fold": Cases(range(5))}, seed=0), pruner=pruner, study_name="s")
    study.optimize(objective, n_trials=50)
    result = study.sampler.solver.result()
    assert (result.x["a"], result.fun) == (pytest.approx(23, abs=2), pytest.approx(20, abs=0.5))
    assert any(trial.state.name == "PRUNED" for trial in study.trials)
