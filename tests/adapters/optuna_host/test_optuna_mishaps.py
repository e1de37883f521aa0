"""Bad enqueued values, and objectives that crash for a while."""

import math

import optuna
import pytest
from optuna_studies import POLL, repeats

import bboa
from bboa_adapters import BBOASampler

pytestmark = pytest.mark.filterwarnings("ignore:Fixed parameter")
BAD = [None, math.nan, math.inf, "many", [1], -1.0, "0.5"]
SPACE = {"a": (0, 9), "b": bboa.Real(0.01, 1, log=True), "kind": bboa.Categorical(["x", "y"])}


def sampler(*arguments, **more):
    return BBOASampler(*arguments, seed=0, strategy=POLL, **more)


def plain(trial):
    a, b = trial.suggest_int("a", 0, 9), trial.suggest_float("b", 0.01, 1, log=True)
    return a + float(b) + (trial.suggest_categorical("kind", ["x", "y"]) == "y")


@pytest.mark.parametrize("bad", BAD, ids=repr)
@pytest.mark.parametrize("given", [{}, {"search_space": SPACE, "constraints": "a >= 0"}], ids=["learned", "rigid"])
def test_a_bad_enqueued_value_costs_only_its_own_trial(bad, given):
    states = []
    for make in (optuna.samplers.RandomSampler, lambda: sampler(**given)):
        study = optuna.create_study()
        for fixed in ({"a": 3, "b": bad}, {"kind": bad}, {"a": 3}):
            study.sampler = make()
            study.enqueue_trial(fixed)
            study.optimize(plain, n_trials=3, catch=Exception)
        states.append([trial.state for trial in study.trials])
    assert states[0] == states[1]


@pytest.mark.parametrize("bad", BAD, ids=repr)
def test_an_enqueued_value_that_is_never_asked_for_is_ignored(bad):
    def objective(trial):
        return plain(trial) if trial.suggest_categorical("deep", [True, False]) else trial.suggest_int("c", 0, 9)

    study = optuna.create_study(sampler=sampler())
    for fixed in ({"deep": True}, {"deep": False, "a": bad, "b": bad, "kind": bad, "other": bad}):
        study.enqueue_trial(fixed)
    study.optimize(objective, n_trials=4)
    assert study.sampler.solver.nfev == 4


@pytest.mark.parametrize("crashes", [1, 2, 4, 5, 8])
@pytest.mark.parametrize("before", [0, 2])
@pytest.mark.parametrize("kind", ["int", "choice", "rigid"])
def test_a_mended_objective_gets_every_value_again(crashes, before, kind):
    def objective(trial, broken=False):
        choice = kind == "choice"
        layers = trial.suggest_categorical("layers", [1, 2, 3]) if choice else trial.suggest_int("layers", 1, 3)
        if broken:
            raise NameError
        return layers + trial.suggest_int("units", 1, 3)

    given = {"search_space": {"layers": (1, 3), "units": (1, 3)}, "constraints": "units > 0"} if kind == "rigid" else {}
    study = optuna.create_study(sampler=sampler(**given))
    study.optimize(objective, n_trials=before)
    for _ in range(crashes):
        study.optimize(lambda trial: objective(trial, broken=True), n_trials=1, catch=NameError)
    if crashes % 2:
        study.sampler = sampler(**given)
    study.optimize(objective, n_trials=20)
    done = [tuple(trial.params.values()) for trial in study.trials if trial.value is not None]
    assert len(done) == len(set(done)) == 9


def test_a_bug_after_the_last_call_uses_up_no_space():
    study = optuna.create_study(sampler=sampler())
    study.optimize(lambda trial: trial.suggest_int("n", 1, 4) / 0, n_trials=9, catch=ZeroDivisionError)
    study.optimize(lambda trial: trial.suggest_int("n", 1, 4), n_trials=9)
    assert [trial.value for trial in study.trials].count(None) == 4
    assert sorted(trial.value for trial in study.trials[4:]) == [1, 2, 3, 4]


@pytest.mark.parametrize("case_first", [True, False])
def test_a_study_with_only_its_cases_declared_stops_though_a_setting_fails(case_first):
    def objective(trial):
        x = {name: trial.suggest_int(name, 0, 2) for name in ("a", "fold")[:: -1 if case_first else 1]}
        return math.nan if x["a"] == 1 else x["a"] + x["fold"]

    study = optuna.create_study(sampler=BBOASampler({"fold": bboa.Cases(range(3))}, seed=0))
    study.optimize(objective, n_trials=30)
    assert (len(study.trials) <= 9, repeats(study), study.sampler.solver.result().x) == (True, 0, {"a": 0})
