"""`earlier=` through each real host. Kernel Tuner's is with its other tests."""

import pickle
import subprocess
import sys

import optuna
import pytest
import skopt
from scipy.optimize import minimize
from sklearn.datasets import load_iris
from sklearn.model_selection import GridSearchCV
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier
from skopt.space import Integer

import bboa
from bboa_adapters import BBOASampler, BBOASearchCV, Optimizer, bboa_method

optuna.logging.set_verbosity(optuna.logging.ERROR)

BOX = {"a": (0, 40), "b": (0, 40)}


def cost(a, b):
    return (a - 33) ** 2 + (b - 6) ** 2


def objective(trial):
    return cost(trial.suggest_int("a", 0, 40), trial.suggest_int("b", 0, 40))


def related(space=BOX):
    """A study of the same bowl on another scale, and in the other direction."""
    solver = bboa.Solver(space, maximize=True)
    for a in range(0, 41, 5):
        for b in range(0, 41, 5):
            solver.tell([a, b], 7 - 3 * cost(a, b))
    return solver


def through_scipy(earlier, budget, **more):
    options = {"seed": 0, "maxfev": budget, "earlier": earlier, **more}
    return minimize(lambda x: cost(*x), [20, 20], method=bboa_method, bounds=list(BOX.values()), options=options)


def through_skopt(earlier, budget, **more):
    optimizer = Optimizer([Integer(*BOX[name], name=name) for name in BOX], random_state=0, earlier=earlier, **more)
    optimizer.run(lambda x: cost(*x), budget)
    return optimizer


def through_optuna(earlier, budget, **more):
    study = optuna.create_study(sampler=BBOASampler(seed=0, earlier=earlier, **more))
    study.optimize(objective, n_trials=budget)
    return study.sampler


each_adapter = pytest.mark.parametrize(
    ("through", "space"), [(through_scipy, list(BOX.values())), (through_skopt, BOX), (through_optuna, BOX)]
)


@each_adapter
def test_an_earlier_study_is_trusted_and_counts_in_no_result(through, space):
    host = pickle.loads(pickle.dumps(through([related(space)], 8)))
    result = host.solver.result()
    assert (result.nfev, result.trust[0] > 0.5) == (8, True)
    assert len(through(host, 3).solver.result().trust) == 1  # what an adapter returns is an earlier study too


def test_the_hosts_own_results_give_the_trust():
    results = through_scipy([related(list(BOX.values()))], 4), through_skopt([related()], 4).get_result()
    for res in (*results, *pickle.loads(pickle.dumps(results))):
        assert res.trust == res.solver.result().trust and len(res.trust) == 1


@each_adapter
def test_what_cannot_go_with_an_earlier_study_is_refused_by_the_first_result(through, space):
    for earlier, more, cause in [
        (related({"p": (0, 40), "q": (0, 40)}), {}, "no variable in common"),
        (bboa.Solver(space), {}, "no complete result"),
        (related(space), {"strategy": "mads"}, "published method"),
        (related(space), {"solver": bboa.Solver(space)}, "handed in"),
        (3, {}, "must list results"),
    ]:
        with pytest.raises(bboa.BBOAError, match=cause):
            through(earlier, 1, **more)


def test_any_of_optunas_studies_can_be_an_earlier_one():
    def branched(trial):
        if trial.suggest_categorical("kind", ["bowl", "none"]) == "none":
            raise optuna.TrialPruned
        return -objective(trial)

    old = optuna.create_study(sampler=optuna.samplers.RandomSampler(seed=0), direction="maximize")
    with pytest.raises(bboa.BBOAError, match="no complete result"):
        BBOASampler(earlier=old)
    old.optimize(branched, n_trials=100)
    solver = through_optuna([old], 8).solver
    complete = [trial for trial in old.trials if trial.value is not None]
    assert solver.state.earlier[0][1:] == ([trial.params for trial in complete], [-trial.value for trial in complete])
    assert solver.result().trust[0] > 0.5


def test_an_earlier_study_of_optunas_under_cases_gives_its_means():
    old = optuna.create_study(sampler=BBOASampler({"b": bboa.Cases([0, 40])}, seed=0))
    old.optimize(lambda t: cost(t.suggest_int("a", 0, 2), t.suggest_categorical("b", [0, 40])), n_trials=6)
    (copy,) = through_optuna(old, 1).solver.state.earlier
    means = {settings["a"]: value for settings, value in zip(copy.settings, copy.values, strict=True)}
    assert means == pytest.approx({a: (cost(a, 0) + cost(a, 40)) / 2 for a in range(3)})


def test_skopts_copy_and_its_search_by_cross_validation_keep_earlier_studies():
    assert len(through_skopt(related(), 3).copy(1).solver.result().trust) == 1
    earlier = bboa.minimize(lambda x: -x["C"], {"C": (1, 30)}, maxfev=6, seed=0)
    search = BBOASearchCV(SVC(), {"C": (1, 30)}, n_iter=3, cv=2, optimizer_kwargs={"earlier": [earlier]})
    assert len(search.fit(*load_iris(return_X_y=True)).optimizer_results_[0].solver.result().trust) == 1


def random_study(objective, n_trials, **arguments):
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(seed=0), **arguments)
    study.optimize(objective, n_trials=n_trials)
    return study


@pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
@pytest.mark.parametrize("pruner", [optuna.pruners.NopPruner, optuna.pruners.HyperbandPruner])
def test_an_objective_is_matched_by_its_name(pruner):
    old = random_study(lambda trial: (-(error := objective(trial)), error), 9, directions=["minimize"] * 2)
    old.set_metric_names(["size", "error"])
    new = optuna.create_study(sampler=BBOASampler(BOX, earlier=old), pruner=pruner())
    new.set_metric_names(["error"])
    new.optimize(objective, n_trials=1)
    named = {"earlier": old, "objectives": {"error": "min"}}
    for solver in (new.sampler.solver, Optimizer(BOX, **named).solver, bboa.Solver(BOX, **named)):
        assert solver.state.earlier[0].values == [trial.values[1] for trial in old.trials]


@pytest.mark.parametrize("noisy", [False, True])
def test_the_trials_from_before_a_parameter_was_added_count(noisy):
    old = random_study(objective, 60)
    old.sampler = BBOASampler(seed=0, noisy=noisy)
    old.optimize(lambda trial: objective(trial) + trial.suggest_int("c", 0, 9), n_trials=6)
    for earlier in (old, old.sampler):
        (copy,) = bboa.Solver(BOX, earlier=earlier).state.earlier
        assert all(trial.params in copy.settings for trial in old.trials)


@pytest.mark.slow
def test_a_study_of_optunas_needs_no_import_of_the_sampler():
    script = """
import optuna, bboa
old = optuna.create_study()
old.optimize(lambda trial: trial.suggest_int("a", 0, 9), n_trials=3)
assert len(bboa.Solver({"a": (0, 9)}, earlier=old).state.earlier) == 1
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_search_by_cross_validation_matches_parameters_by_name():
    def fit(space, **more):
        return BBOASearchCV(DecisionTreeClassifier(), space, n_iter=3, cv=2, optimizer_kwargs=more).fit(*data)

    data, space = load_iris(return_X_y=True), {"ccp_alpha": (0.0, 0.1), "max_depth": (1, 9)}
    old = fit({"max_depth": (1, 9)})
    grid = GridSearchCV(DecisionTreeClassifier(), {"max_depth": [1, 2]}, cv=2).fit(*data)
    forms = [old, old.optimizer_results_[0], old.optimizer_results_[0].solver, grid]
    new = fit(space, earlier=forms, constraints=lambda x: x[1] == x["max_depth"])
    for copy, search in zip(new.optimizer_results_[0].solver.state.earlier, [old, old, old, grid], strict=True):
        assert copy[1:] == (search.cv_results_["params"], (-search.cv_results_["mean_test_score"]).tolist())
    with pytest.raises(bboa.BBOAError, match="without names"):
        fit(space, earlier=bboa.minimize(sum, [(1, 9)], maxfev=2))


def test_skopts_own_results_can_be_earlier_ones():
    old = skopt.Optimizer([Integer(*BOX[name], name=name) for name in "ba"])
    res = old.tell([[1, 2], [3, 4]], [5.0, 6.0])
    for copy in bboa.Solver(BOX, earlier=[old, res]).state.earlier:
        assert copy[1:] == ([{"a": 2, "b": 1}, {"a": 4, "b": 3}], [5, 6])
