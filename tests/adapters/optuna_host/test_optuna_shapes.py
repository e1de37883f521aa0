"""Conditional and changing spaces."""

import contextlib
import itertools
import math
import random
import time

import optuna
import pytest
from optuna.distributions import CategoricalDistribution, IntDistribution
from optuna_studies import POLL, repeats

import bboa
from bboa_adapters import BBOASampler


def new_study(seed=0, strategy="auto"):
    return optuna.create_study(sampler=BBOASampler(seed=seed, strategy=strategy))


def models(trial):
    kind = trial.suggest_categorical("kind", ["none", "tree", "net"])
    if kind == "tree":
        return 5 + abs(trial.suggest_int("depth", 1, 100) - 70) / 10
    if kind == "net":
        return (abs(trial.suggest_int("width", 1, 100) - 60) + abs(trial.suggest_int("rate", 1, 100) - 35)) / 10
    return 9


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_conditional_space_is_searched_to_its_optimum(seed):
    study = new_study(seed)
    study.optimize(models, n_trials=120, callbacks=[lambda study, trial: trial.value == 0 and study.stop()])
    study.optimize(models, n_trials=10)
    assert (study.best_value, repeats(study)) == (0, 0)
    assert [e.x for e in study.sampler.solver.result().history] == [trial.params for trial in study.trials]
    assert study.sampler.solver.space.size == 1 + 100 + 100 * 100


def layers(trial):
    return sum(trial.suggest_int(f"units {k}", 1, 3) for k in range(trial.suggest_int("layers", 0, 2)))


@pytest.mark.slow
@pytest.mark.parametrize("given", ["nothing", "space", "rule", "solver"])
def test_a_parameter_that_sets_how_many_others_exist(given):
    space = {"layers": (0, 2), **{f"units {k}": (1, 3) for k in range(3)}}
    arguments = {
        "nothing": {},
        "space": {"search_space": space},
        "rule": {"search_space": space, "constraints": lambda x: x["units 2"] > 0},
        "solver": {"solver": bboa.Solver(space, seed=0)},
    }
    study = optuna.create_study(sampler=BBOASampler(seed=0, **arguments[given]))
    study.optimize(layers, n_trials=100)
    assert (len(study.trials), repeats(study), study.sampler.solver.nfev) == (13, 0, 13)


@pytest.mark.filterwarnings("ignore:Choices for a categorical")
@pytest.mark.parametrize("choices", [["it's", None, 2.5], [(1,), (2,), (3,)]], ids=["plain", "objects"])
def test_any_choice_can_open_a_branch(choices):
    def objective(trial):
        k = choices.index(trial.suggest_categorical("the `kind`", choices))
        return k and trial.suggest_int(f"p{k}", 0, 4)

    study = new_study()
    study.optimize(objective, n_trials=30)
    assert (len(study.trials), repeats(study)) == (11, 0)


def test_added_trials_may_have_their_values_in_any_order():
    study, kind = new_study(), CategoricalDistribution(["none", "tree", "net"])
    for params in [{"depth": 3, "kind": "tree"}, {"kind": "none"}, {"depth": 9, "kind": "tree"}]:
        known = {name: kind if name == "kind" else IntDistribution(1, 100) for name in params}
        study.add_trial(optuna.create_trial(params=params, distributions=known, value=10.0))
    study.optimize(models, n_trials=10)
    assert (study.sampler.solver.nfev, repeats(study)) == (13, 0)


@pytest.mark.slow
@pytest.mark.parametrize("branch", ["none", "tree", "net"])
@pytest.mark.parametrize("stop", [KeyboardInterrupt, RuntimeError, optuna.TrialPruned, "abandoned"])
def test_one_stop_between_two_calls_closes_no_branch(stop, branch):
    def objective(trial):
        kind = trial.suggest_categorical("kind", ["none", "tree", "net"])
        if kind == branch and not stopped:
            stopped.append(trial)
            raise KeyboardInterrupt if stop == "abandoned" else stop
        return 0 if kind == "none" else trial.suggest_int(kind, 1, 14)

    study, stopped = new_study(strategy=POLL), []
    for _ in range(30):
        with contextlib.suppress(KeyboardInterrupt, RuntimeError):
            if stop == "abandoned":
                study.tell(trial := study.ask(), objective(trial))
            else:
                study.optimize(objective, n_trials=1)
    assert len({tuple(trial.params.items()) for trial in study.trials if trial.value is not None}) == 29


def test_a_branch_that_always_stops_short_is_given_up():
    def objective(trial):
        if trial.suggest_categorical("kind", ["good", "broken"]) == "broken":
            raise RuntimeError
        return trial.suggest_int("n", 0, 9)

    study = new_study()
    study.optimize(objective, n_trials=40, catch=RuntimeError)
    assert (len(study.trials), repeats(study)) == (12, 1)


@pytest.mark.slow
def test_open_trials_in_a_conditional_space_differ():
    study = new_study()
    for _ in range(4):
        trials = [study.ask() for _ in range(8)]
        values = [models(trial) for trial in trials]
        for trial, value in zip(trials, values, strict=True):
            study.tell(trial, value)
    assert not repeats(study)


@pytest.mark.slow
def test_threads_in_a_conditional_space_differ():
    study = new_study(strategy=POLL)
    study.optimize(models, n_trials=20)
    study.optimize(lambda trial: (models(trial), time.sleep(0.002))[0], n_trials=60, n_jobs=4)
    assert not repeats(study)


@pytest.mark.slow
def test_a_range_that_depends_on_another_value():
    def objective(trial):
        low = trial.suggest_int("low", 0, 60)
        return abs(low - 41) + abs(trial.suggest_int("high", low, 60) - 47)

    study = new_study()
    study.optimize(objective, n_trials=80)
    assert (study.best_value, repeats(study), study.sampler.solver.nfev) == (0, 0, 80)


@pytest.mark.slow
@pytest.mark.parametrize("top", [lambda a: 1 - a, lambda a: 1.1 - a**2], ids=["linear", "curved"])
def test_a_continuous_range_that_depends_on_another_value(top):
    def objective(trial):
        a = trial.suggest_float("a", 0, 1)
        return (a - 0.2) ** 2 + (trial.suggest_float("b", 0, top(a)) - 0.7) ** 2

    study = new_study()
    study.optimize(objective, n_trials=50)
    assert (study.best_value < 1e-3, repeats(study)) == (True, 0)


@pytest.mark.slow
def test_a_linear_range_hides_nothing_where_the_objective_bends_it():
    study = new_study(strategy=POLL)
    study.optimize(lambda t: t.suggest_int("b", 0, max(0, 7 - t.suggest_int("a", 0, 10))), n_trials=100)
    assert (len(study.trials), repeats(study)) == (36 + 3, 0)


@pytest.mark.slow
@pytest.mark.parametrize("batch", [1, 3])
@pytest.mark.parametrize("seed", range(12))
def test_any_small_tree_is_covered_once(seed, batch):
    def step(path):
        rng = random.Random(f"{seed}{path}")
        if len(path) == 3 or (path and rng.random() < 0.25):
            return None
        low = rng.randint(0, 2)
        return f"{rng.choice('pq')}{len(path)}", low, low + rng.randint(0 if path else 1, 3)

    def leaves(path):
        call = step(path)
        return 1 if call is None else sum(leaves((*path, value)) for value in range(call[1], call[2] + 1))

    def objective(trial):
        path = ()
        while call := step(path):
            path += (trial.suggest_int(*call),)
        return random.Random(f"{path}{seed}").random()

    study = new_study(seed, "auto" if seed < 2 else POLL)
    if batch == 1:
        study.optimize(objective, n_trials=200)
    while batch > 1 and (left := leaves(()) - len(study.trials)):
        trials = [study.ask() for _ in range(min(batch, left))]
        for trial, value in [(trial, objective(trial)) for trial in trials]:
            study.tell(trial, value)
    assert (len(study.trials), repeats(study)) == (leaves(()), 0)


@pytest.mark.slow
@pytest.mark.parametrize(("low", "high", "best"), [(0, 7, 7), (0, 30, 24), (20, 30, 24)])
def test_a_changed_range_is_searched_without_repeats(low, high, best):
    def objective(trial, low, high):
        return (trial.suggest_int("x", low, high) - 24) ** 2 + (trial.suggest_int("y", low, high) - 24) ** 2

    study = new_study()
    study.optimize(lambda trial: objective(trial, 0, 10), n_trials=20)
    study.optimize(lambda trial: objective(trial, low, high), n_trials=50)
    assert {"x": best, "y": best} in [trial.params for trial in study.trials]
    assert all(low <= value <= high for trial in study.trials[20:] for value in trial.params.values())
    assert not repeats(study)


def test_a_used_up_range_can_be_widened():
    study = new_study()
    for high in (2, 6):
        study.optimize(lambda trial, high=high: trial.suggest_int("x", 0, high), n_trials=20)
    assert sorted(trial.params["x"] for trial in study.trials) == list(range(7))


@pytest.mark.slow
@pytest.mark.parametrize("before", [10, 21])
def test_an_added_parameter_is_searched_with_the_old_best_values(before):
    def first(trial):
        return 50 + (trial.suggest_int("x", 0, 20) - 13) ** 2

    study = new_study()
    study.optimize(first, n_trials=before)
    study.optimize(lambda trial: first(trial) - 50 + (trial.suggest_int("y", 0, 20) - 4) ** 2, n_trials=40)
    assert (study.best_params, repeats(study)) == ({"x": 13, "y": 4}, 0)


@pytest.mark.slow
def test_a_late_branch_is_not_taken_for_an_edit():
    def objective(trial):
        a, b = trial.suggest_int("a", 0, 9), trial.suggest_int("b", 0, 9)
        return a + b if a < 9 or b < 9 else -trial.suggest_int("c", 1, 20)

    study = new_study(strategy=POLL)
    for a, b in itertools.product(range(5), repeat=2):
        study.enqueue_trial({"a": a, "b": b})
    study.optimize(objective, n_trials=200)
    assert (len(study.trials), repeats(study), study.sampler.solver.nfev) == (119, 0, 119)


def test_a_long_stay_in_one_branch_is_not_taken_for_an_edit():
    def objective(trial):
        a = trial.suggest_int("a", 0, 2)
        return trial.suggest_int("middle" if a == 1 else "outer", 0, 5)

    study = new_study(strategy=POLL)
    for a in [1] * 6 + [0, 2] * 6:
        study.enqueue_trial({"a": a})
    study.optimize(objective, n_trials=30)
    assert (len(study.trials), repeats(study), study.sampler.solver.nfev) == (18, 0, 18)


def test_a_removed_parameter_is_forgotten():
    study = new_study()
    study.optimize(lambda trial: trial.suggest_int("x", 0, 9) + trial.suggest_int("y", 0, 9), n_trials=15)
    study.optimize(lambda trial: trial.suggest_int("x", 0, 9), n_trials=50)
    assert sorted(trial.params["x"] for trial in study.trials[15:]) == list(range(10))


@pytest.mark.slow
@pytest.mark.parametrize(("low", "high"), [(1e-5, 1e-1), (1e-4, 1e-3)])
def test_a_range_is_edited_after_a_thousand_trials(low, high):
    def objective(trial, low=1e-5, high=1e-2):
        return trial.suggest_float("decay", 0, 1) - math.log10(trial.suggest_float("lr", low, high, log=True))

    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(seed=0))
    study.optimize(objective, n_trials=1000)
    study.sampler = BBOASampler(seed=0)
    study.optimize(lambda trial: objective(trial, low, high), n_trials=20)
    solver = study.sampler.solver
    assert solver.space.given["lr"] == bboa.Real(low, high, log=True)
    assert (solver.nfev, solver.result().fun, repeats(study)) == (1020, pytest.approx(-math.log10(high), abs=0.01), 0)


@pytest.mark.slow
@pytest.mark.parametrize("stop", [MemoryError, optuna.TrialPruned])
def test_a_trial_that_ends_early_counts_as_failed_and_shows_no_condition(stop):
    def objective(trial):
        width, depth = trial.suggest_int("width", 16, 1024), trial.suggest_int("depth", 1, 24)
        if width * depth > 6000:
            raise stop
        return (math.log10(trial.suggest_float("lr", 1e-5, 1, log=True)) + 4) ** 2 - math.log(width * depth / 6000)

    study = new_study()
    study.optimize(objective, n_trials=60, catch=MemoryError)
    solver = study.sampler.solver
    assert [e.failed for e in solver.result().history] == [trial.value is None for trial in study.trials]
    assert not solver.space.conditions
    assert (study.best_value < 0.5, repeats(study)) == (True, 0)


def test_the_conditions_are_right_once_each_branch_has_had_a_trial():
    def objective(trial):
        learner = trial.suggest_categorical("learner", ["forest", "line", "boost"])
        booster = learner == "boost" and trial.suggest_categorical("booster", ["linear", "tree", "dart"])
        names = (
            [f"{learner} {k}" for k in range(3)]
            + ["eta"] * (booster in ("tree", "dart"))
            + ["drop"] * (booster == "dart")
        )
        return sum(trial.suggest_float(name, 0, 1) for name in names)

    study = new_study()
    for fixed in [
        {"learner": "forest"},
        {"learner": "line"},
        *({"learner": "boost", "booster": b} for b in ("tree", "dart", "linear")),
    ]:
        study.enqueue_trial(fixed)
    study.optimize(objective, n_trials=5)
    solver = study.sampler.solver
    study.optimize(objective, n_trials=15)
    assert study.sampler.solver is solver
    assert solver.space.given["eta"].when == "`booster` in ['tree', 'dart']"


def test_a_first_trial_with_many_parameters_makes_no_solver_for_each(monkeypatch):
    study, made, original = new_study(), [], bboa.Solver.__init__
    monkeypatch.setattr(bboa.Solver, "__init__", lambda *args, **kwargs: made.append(original(*args, **kwargs)))
    study.optimize(lambda trial: sum(trial.suggest_categorical(f"f{k}", [0, 1]) for k in range(400)), n_trials=1)
    assert (len(study.sampler.solver.space), len(made)) == (400, 2)


def test_a_published_method_does_not_wait_for_a_point_that_no_trial_can_take():
    def objective(trial):
        width, depth = trial.suggest_int("width", 16, 1024), trial.suggest_int("depth", 1, 24)
        if width * depth > 6000:
            raise MemoryError
        return (trial.suggest_float("x", 0, 1) - 0.3) ** 2 - math.log(width * depth / 6000)

    study = optuna.create_study(sampler=BBOASampler(seed=0, strategy="mads"))
    study.optimize(objective, n_trials=100, catch=MemoryError)
    turned_down = [e for e in study.sampler.solver.result().history if e.reason == "it would repeat a trial"]
    assert study.sampler.solver.nfev - 100 == len(turned_down) > 0
    assert (study.best_value < 0.05, repeats(study)) == (True, 0)


def test_a_linear_bound_becomes_a_rule_that_every_trial_keeps():
    def objective(trial):
        total = trial.suggest_int("total", 3, 90, step=3)
        return abs(total - 60) - trial.suggest_int("part", 0, total // 3)

    study = new_study()
    study.optimize(objective, n_trials=25)
    solver = study.sampler.solver
    assert all(evaluation.feasible for evaluation in solver.result().history)
    assert [solver.allows({"total": 30, "part": part}) for part in (10, 11)] == [True, False]
