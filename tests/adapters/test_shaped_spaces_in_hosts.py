"""Text rules, conditions, candidates and permutations through each real host."""

import math
import pickle

import numpy as np
import optuna
import pytest
from scipy.optimize import minimize
from sklearn.datasets import load_iris
from sklearn.svm import SVC

from bboa import BBOAError, Candidates, Categorical, Integer, Ordinal, Permutation, Solver, Status
from bboa_adapters import BBOASampler, BBOASearchCV, Optimizer, bboa_method

SPACE = {
    "model": Categorical(["tree", "net"]),
    "depth": Integer(1, 12, when="model == 'tree'"),
    "layers": Integer(1, 3, when="model == 'net'"),
}
RULE = "12 % depth == 0"
ROWS = [{"a": a, "b": b} for a, b in np.random.default_rng(0).integers(0, 21, (15, 2)).tolist()]


def loss(model, depth=None, layers=None):
    return abs(depth - 4) if model == "tree" else layers


@pytest.mark.parametrize("costly", [False, True])
def test_scipy_takes_text_rules(costly):
    seen, options = [], {"seed": 0, "costly_constraints": costly}
    arguments = {"method": bboa_method, "bounds": [(1, 40)] * 2, "constraints": "x[0] * x[1] == 36", "options": options}
    res = minimize(lambda x: seen.append(x.prod()) or x.sum(), [1, 1], **arguments)
    assert (res.x.tolist(), seen, res.certificate.level) == ([6, 6], [36] * 9, "global")


def test_scipy_goes_on_with_a_conditional_solver_where_an_inactive_variable_is_nan():
    def f(x):
        assert math.isnan(x[1]) == (x[0] < 2)
        return x[0] + np.nan_to_num(x[1], nan=9)

    solver = Solver({"n": (0, 3), "k": Integer(1, 4, when="n >= 2")}, seed=0)
    first = minimize(f, [0, 1], method=bboa_method, options={"solver": solver, "maxfev": 1})
    res = minimize(f, first.x, method=bboa_method, bounds=[(0, 3), (1, 4)], options={"solver": solver})
    assert (res.x.tolist(), solver.nfev, solver.status) == ([2, 1], 10, Status.EXHAUSTED)
    assert res.certificate.verify(f)


@pytest.mark.parametrize("bounds", [None, [(0, 20)] * 2])
def test_scipy_goes_on_with_candidates(bounds):
    res = minimize(sum, [9, 9], method=bboa_method, bounds=bounds, options={"solver": Solver(Candidates(ROWS))})
    assert (res.nfev, res.fun) == (len(ROWS), min(sum(row.values()) for row in ROWS))


def test_hosts_without_permutations_say_so():
    with pytest.raises(BBOAError, match="cannot hold a Permutation"):
        minimize(sum, [0], method=bboa_method, options={"solver": Solver([Permutation([1, 2])])})
    with pytest.raises(BBOAError, match="no distribution for a Permutation"):
        BBOASampler({"order": Permutation([1, 2])})


@pytest.mark.parametrize("given", ["dimensions", "solver", "both"])
def test_skopt_has_none_for_an_inactive_variable(given):
    solver = None if given == "dimensions" else Solver(SPACE, constraints=RULE)
    dimensions = {"dimensions": SPACE, "solver": None, "both": [["tree", "net"], (1, 12), (1, 3)]}[given]
    optimizer = Optimizer(dimensions, solver=solver, constraints="12 % x[1] == 0" if given == "both" else RULE)
    optimizer.tell(["net", 7, 2], 2)
    res = pickle.loads(pickle.dumps(optimizer)).run(lambda x: loss(*x), 30)
    assert (res.x, res.x_iters[0], len(res.x_iters)) == (["tree", 4, None], ["net", None, 2], 9)
    assert res.certificate.verify(lambda x: loss(*x))


def test_skopt_takes_candidates_and_permutations():
    res = Optimizer(Candidates(ROWS), space_constraint=lambda x: x[0] > 3).run(sum, 30)
    assert sorted(res.x_iters) == sorted([row["a"], row["b"]] for row in ROWS if row["a"] > 3)
    optimizer = Optimizer([(0, 1), Permutation(["i", "j", "k"])], constraints="x[1][0] != 'k'")
    points = optimizer.ask(30)
    res = optimizer.tell(points, [x[0] - x[1].index("i") for x in points])
    assert (len(points), res.x) == (8, [0, ["j", "k", "i"]])


def test_a_search_by_cross_validation_leaves_inactive_parameters_out():
    space = {"kernel": ["linear", "poly"], "degree": Integer(2, 5, when="kernel == 'poly'"), "C": Ordinal([1, 10])}
    search = BBOASearchCV(SVC(), space, n_iter=30, cv=2, optimizer_kwargs={"constraints": "C * degree < 25"})
    tried = search.fit(*load_iris(return_X_y=True)).cv_results_["params"]
    assert len(tried) == 7
    assert all(("degree" in params) == (params["kernel"] == "poly") for params in tried)


@pytest.mark.parametrize("asks_for_all", [False, True])
@pytest.mark.parametrize("given", ["search_space", "solver"])
def test_optuna_runs_each_point_of_a_declared_conditional_space_once(given, asks_for_all):
    def objective(trial):
        model = trial.suggest_categorical("model", ["tree", "net"])
        depth = trial.suggest_int("depth", 1, 12) if model == "tree" or asks_for_all else None
        return loss(model, depth, trial.suggest_int("layers", 1, 3) if model == "net" or asks_for_all else None)

    arguments = {"solver": Solver(SPACE, constraints=RULE)} if given == "solver" else {"constraints": RULE}
    sampler = BBOASampler(SPACE if given == "search_space" else None, seed=0, **arguments)
    study = optuna.create_study(sampler=sampler)
    study.enqueue_trial({"model": "net", "layers": 3})
    study.optimize(objective, n_trials=30)
    assert (len(study.trials), sampler.solver.nfev, sampler.solver.pending) == (9, 9, [])
    assert (sampler.solver.result().x, sampler.certificate.level) == ({"model": "tree", "depth": 4}, "global")
    assert sampler.certificate.verify(objective)


def test_optuna_keeps_to_candidates_within_wider_ranges():
    study = optuna.create_study(sampler=BBOASampler(Candidates(ROWS), seed=0))
    study.optimize(lambda trial: trial.suggest_int("a", 0, 20) + trial.suggest_int("b", 0, 20), n_trials=40)
    assert sorted(tuple(trial.params.values()) for trial in study.trials) == sorted(tuple(r.values()) for r in ROWS)
    with pytest.raises(BBOAError, match="The parameter a is"):
        optuna.create_study(sampler=BBOASampler(Candidates(ROWS))).optimize(lambda t: t.suggest_int("a", 0, 5), 1)


def test_a_solver_that_lacks_the_hosts_conditions_or_candidates_is_refused():
    with pytest.raises(BBOAError, match=r"depth is .*when="):
        Optimizer(SPACE, solver=Solver({"model": SPACE["model"], "depth": (1, 12), "layers": (1, 3)}))
    with pytest.raises(BBOAError, match="these candidates"):
        BBOASampler(Candidates(ROWS), solver=Solver(Candidates(ROWS[1:])))
