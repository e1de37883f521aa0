"""Limits, outcomes, caps, fidelities and costs through each real host. Kernel Tuner's are with its other tests."""

import math

import numpy as np
import optuna
import pytest
from optuna.trial import TrialState
from scipy.optimize import minimize
from sklearn.datasets import load_iris
from sklearn.svm import SVC

import bboa
from bboa import BBOAError, Cap, Cases, Fidelity, Outcome, Solver
from bboa_adapters import BBOASampler, BBOASearchCV, Optimizer, bboa_method, to_optuna

optuna.logging.set_verbosity(optuna.logging.ERROR)

LIMITS = ["wait <= 10"]


def through_scipy(f, **options):
    return minimize(lambda x: f(int(x[0])), [9], method=bboa_method, bounds=[(1, 9)], options={"seed": 0, **options})


def staffing(a):
    """The least that keeps the limit is 6."""
    return a, {"wait": 60 / a}


def through_optuna(objective, n_trials, *arguments, pruner=None, **more):
    study = optuna.create_study(sampler=BBOASampler(*arguments, seed=0, **more), pruner=pruner)
    study.optimize(objective, n_trials=n_trials)
    return study


def staffing_trial(trial):
    a = trial.suggest_int("a", 1, 9)
    trial.set_user_attr("wait", 60 / a)
    return a


@pytest.mark.parametrize("f", [staffing, lambda a: Outcome(*staffing(a)), lambda a: {"value": a, "wait": 60 / a}])
@pytest.mark.parametrize("costly", [False, True])
def test_scipy_keeps_a_limit(f, costly):
    rule, options = {"type": "ineq", "fun": lambda x: x[0] - 2}, {"limits": LIMITS, "costly_constraints": costly}
    res = minimize(lambda x: f(x[0]), [9], method=bboa_method, bounds=[(1, 9)], constraints=rule, options=options)
    assert (res.x, res.chance, res.outputs, res.gain) == ([6], 1, {"wait": 10}, 3)
    assert res.certificate.verify(lambda x: f(x[0]))


def test_scipy_goes_on_with_all_that_a_run_gave():
    solver = Solver([(1, 9)], limits=LIMITS, noisy=True)
    res = through_scipy(lambda a: Outcome(*staffing(a), stderr=0.5, cost=2), solver=solver, max_cost=7)
    first = solver.result().history[0]
    assert (first.x, first.outputs, first.stderr, res.nfev, res.cost) == ([9], {"wait": 60 / 9}, 0.5, 4, 8)
    for name, other in {"limits": ["wait <= 11"], "confidence": 0.5}.items():
        with pytest.raises(BBOAError, match=f"{name} differs"):
            through_scipy(staffing, solver=solver, **{name: other})


def test_a_failed_evaluation_is_retried_and_a_budget_of_cost_is_kept():
    def flaky(a):
        calls.append(a)
        return Outcome(a, cost=1) if calls.count(a) > 1 else None

    calls = []
    assert not any(run.failed for run in through_scipy(flaky, retries=1, maxfev=3).solver.result().history)
    calls = []
    res = Optimizer([(1, 9)]).run(lambda x: flaky(x[0]), 9, retries=1, max_cost=3)
    assert np.isfinite(res.func_vals).all() and len(calls) == 2 * len(res.x_iters) < 9


def test_skopt_keeps_a_limit_and_copies_all_that_a_run_gave():
    optimizer = Optimizer([(1, 9)], limits=LIMITS, confidence=0.8, random_state=0)
    optimizer.tell([[1], [9]], [Outcome(*staffing(a), cost=a) for a in (1, 9)])
    with pytest.raises(BBOAError, match="cost"):
        optimizer.tell([[2], [3]], [Outcome(2, cost=1), 3])
    res = optimizer.copy(1).run(lambda x: Outcome(*staffing(x[0]), cost=x[0]), 9)
    assert (res.x, res.chance, res.cost, res.estimates[0].outputs) == ([6], 1, 45, {"wait": 10})
    assert (optimizer.solver.nfev, res.solver.confidence) == (2, 0.8)


def seconds(a, cap):
    return min(2.0 ** abs(a - 3), cap)


def loss(a, epochs):
    return (a - 3) ** 2 + 9 / epochs


def test_skopt_carries_a_cap_and_a_level():
    res = Optimizer([(1, 9), Cap(40)], random_state=0).run(lambda x: seconds(*x), 9)
    censored = [run.censored for run in res.solver.result().history]
    assert (res.x, res.fun, any(censored), np.isinf(res.func_vals).tolist()) == ([3, None], 1, True, censored)
    res = Optimizer([(1, 9), Fidelity([1, 3, 9])], random_state=0).run(lambda x: loss(*x), 14)
    assert (res.x, res.fun, res.fidelity) == ([3, None], 1, 9)


@pytest.mark.parametrize("variable", [Cap(9), Fidelity([1, 3])], ids=repr)
def test_hosts_that_have_no_place_for_a_context_say_so(variable):
    kind, data = type(variable).__name__, load_iris(return_X_y=True)
    for given in ({"options": {"solver": Solver([(0, 9), variable])}}, {"bounds": [(0, 9), variable]}):
        with pytest.raises(BBOAError, match=f"no place for {kind}"):
            minimize(sum, [0, 1], method=bboa_method, **given)
    with pytest.raises(BBOAError, match=f"{kind} cannot go with"):
        BBOASearchCV(SVC(), {"C": (1, 9), "max_iter": variable}).fit(*data)
    with pytest.raises(BBOAError, match="limits cannot go with"):
        BBOASearchCV(SVC(), {"C": (1, 9)}, optimizer_kwargs={"limits": LIMITS}).fit(*data)


def test_optuna_keeps_a_limit_and_judges_its_trials_anew_under_another():
    study = through_optuna(staffing_trial, 9, limits=LIMITS, constraints_func=lambda trial: [-1])
    assert study.best_params == study.sampler.solver.result().x == {"a": 6}
    assert study.sampler.certificate.verify(staffing_trial)
    study.sampler = BBOASampler(limits="wait <= 20")
    study.optimize(staffing_trial, n_trials=1)
    assert study.sampler.solver.result().x == {"a": 3}


def test_optuna_takes_errors_and_costs_and_outlives_a_bad_one():
    def objective(trial):
        trial.set_user_attr("bboa:cost", -1 if trial.number == 1 else 2)
        trial.set_user_attr("bboa:stderr", 0.5)
        return trial.suggest_int("a", 1, 9)

    study = optuna.create_study(sampler=BBOASampler(noisy=True))
    with pytest.raises(BBOAError, match="cost"):
        study.optimize(objective, n_trials=9)
    study.sampler = BBOASampler(noisy=True, max_cost=7)
    study.optimize(objective, n_trials=9)
    result = study.sampler.solver.result()
    assert (result.cost, [run.stderr for run in result.history]) == (8, [0.5, None, 0.5, 0.5])


@pytest.mark.parametrize("first", [False, True])
@pytest.mark.parametrize("kind", ["float", "int", "level"])
def test_optuna_carries_a_cap_and_a_level(kind, first):
    def objective(trial):
        first or trial.suggest_int("a", 1, 9)
        effort = trial.suggest_float("effort", 0, 40) if kind == "float" else trial.suggest_int("effort", 1, 40)
        return (loss if kind == "level" else seconds)(trial.suggest_int("a", 1, 9), effort)

    study = through_optuna(objective, 40, {"effort": Fidelity([1, 3, 9]) if kind == "level" else Cap(40)})
    result = study.sampler.solver.result()
    assert (result.x, result.fun, result.nfev) == ({"a": 3}, 1, len(study.trials))
    assert len(study.trials) < 40 and any(run.censored or run.fidelity == 1 for run in result.history)


def test_optuna_refuses_a_call_that_lacks_the_cutoff_or_a_level():
    for variable, cause in ((Cap(40), "the cutoff 40"), (Fidelity([1, 40]), "the level 40")):
        with pytest.raises(BBOAError, match=cause):
            through_optuna(lambda t: t.suggest_int("a", 1, 9) + t.suggest_int("effort", 1, 9), 1, {"effort": variable})


def test_optuna_takes_another_summary():
    def objective(trial):
        return 1 + abs(trial.suggest_int("a", 0, 6) - [0, 0, 6][trial.suggest_int("fold", 0, 2)])

    study = through_optuna(objective, 30, {"fold": Cases(range(3), summary="worst")})
    assert study.sampler.solver.result().x == {"a": 3}


def test_an_export_marks_what_cannot_be_compared():
    solver = Solver({"a": (0, 9), "cap": Cap(10, penalty=3)}, limits=LIMITS)
    for a, cap, time, wait in [(1, 10, 5, 9), (2, 2, 2, 9), (3, 10, 10, 9), (4, 10, 1, 11), (5, 10, 1, math.nan)]:
        solver.tell({"a": a, "cap": cap}, time, {"wait": wait})
    study = to_optuna(solver)
    _, censored, late, *_ = study.trials
    assert (study.best_params, study.user_attrs["constraints"]) == ({"a": 1}, LIMITS)
    assert censored.state is TrialState.PRUNED
    assert censored.user_attrs == {"cap": 2, "wait": 9, "source": "told", "censored": True}
    assert (late.value, late.user_attrs["timed_out"], late.user_attrs["value"]) == (30, True, 10)

    solver = Solver({"a": (0, 9), "epochs": Fidelity([1, 3])})
    for a, epochs, value in [(1, 1, 0), (2, 3, 5)]:
        solver.tell({"a": a, "epochs": epochs}, value)
    study = to_optuna(solver)
    assert (study.best_params, study.trials[0].intermediate_values) == ({"a": 2}, {1: 0})


def test_the_best_trial_of_an_export_keeps_a_noisy_limit_as_the_answer_does():
    rng = np.random.default_rng(0)
    arguments = {"maxfev": 40, "noisy": True, "limits": LIMITS, "seed": 0}
    result = bboa.minimize(lambda x: (x[0], {"wait": 60 / x[0] + rng.normal()}), [(1, 12)], **arguments)
    assert result.feasible and to_optuna(result).best_params == {"x[0]": result.x[0]}
