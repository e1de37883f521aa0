import math
import pickle

import numpy as np
import optuna
import pytest
from optuna.distributions import IntDistribution
from optuna.trial import TrialState
from optuna_studies import POLL, points, repeats
from scipy.optimize import LinearConstraint

import bboa
from bboa_adapters import BBOASampler

pytestmark = pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")

BOX = {"a": IntDistribution(0, 10), "b": IntDistribution(0, 10)}
both_ways = pytest.mark.parametrize("space", [None, BOX], ids=["define-by-run", "declared"])


def bowl(trial):
    return (trial.suggest_int("a", 0, 10) - 8) ** 2 + (trial.suggest_int("b", 0, 10) - 8) ** 2


def tiny(trial):
    return trial.suggest_int("a", 0, 2) + trial.suggest_int("b", 0, 2)


def run(objective, n_trials, space=None, direction="minimize", **settings):
    study = optuna.create_study(sampler=BBOASampler(space, seed=0, **settings), direction=direction)
    study.optimize(objective, n_trials=n_trials)
    return study


def test_a_hundred_trials_take_a_hundred_values():
    study = run(lambda trial: (trial.suggest_int("x", 1, 100) - 37) ** 2, 100, strategy=POLL)
    assert sorted(trial.params["x"] for trial in study.trials) == list(range(1, 101))


def test_optimize_stops_when_the_space_is_used_up():
    study = run(tiny, 50)
    assert len(study.trials) == len(set(points(study))) == 9
    assert study.sampler.certificate.level == "global"
    study.optimize(tiny, n_trials=50)  # a sampler cannot decline, but it can stop again
    assert len(study.trials) == 10
    assert study.trials[-1].params == study.best_params


def test_a_waiting_trial_still_runs_on_a_used_up_space():
    study = optuna.create_study(sampler=BBOASampler(seed=0))
    for x in (0, 1, 0):
        study.enqueue_trial({"x": x})
    study.optimize(lambda trial: trial.suggest_int("x", 0, 1), n_trials=10)
    assert [trial.state for trial in study.trials] == [TrialState.COMPLETE] * 3


def test_target_stops_the_study():
    study = run(bowl, 100, target=2)
    assert [trial.value <= 2 for trial in study.trials] == [False] * (len(study.trials) - 1) + [True]


@pytest.mark.slow
@both_ways
@pytest.mark.parametrize("failure", ["nan", "inf", "raise", "prune"])
@pytest.mark.filterwarnings("ignore:The value nan")
def test_failed_and_pruned_trials_are_not_repeated(space, failure):
    def objective(trial):
        value = bowl(trial)
        if sum(trial.params.values()) <= 10:
            return value
        if failure == "prune":
            trial.report(-100.0, 0)  # not a final value
            raise optuna.TrialPruned
        return 1 / 0 if failure == "raise" else float(failure)

    study = optuna.create_study(sampler=BBOASampler(space, seed=0, strategy=POLL if space else "auto"))
    study.enqueue_trial({"a": 1, "b": 2})
    study.optimize(objective, n_trials=60, catch=ZeroDivisionError)
    assert study.best_value == study.sampler.solver.result().fun == 18
    assert not repeats(study)


@pytest.mark.parametrize("direction", ["minimize", "maximize"])
def test_a_pruned_trial_is_told_with_its_last_step_and_value(direction):
    def objective(trial):
        trial.report(0.5, 0)
        trial.report(bowl(trial), 3)
        raise optuna.TrialPruned

    study = run(objective, 5, direction=direction)
    result = study.sampler.solver.result()
    assert [(e.stopped_at, e.value) for e in result.history] == [(3, t.intermediate_values[3]) for t in study.trials]
    assert result.x is None


def test_pruned_trials_lead_to_complete_ones():
    def objective(trial):
        value = sum((trial.suggest_int(name, 0, 100) - 85) ** 2 for name in "abcd")
        trial.report(value, 0)
        if trial.should_prune():
            raise optuna.TrialPruned
        return value

    study = optuna.create_study(sampler=BBOASampler(seed=0), pruner=optuna.pruners.ThresholdPruner(upper=400))
    study.optimize(objective, n_trials=40)
    assert len(study.get_trials(states=[TrialState.COMPLETE])) >= 7  # one setting in 140 passes


@pytest.mark.slow
def test_a_first_trial_that_stops_short_does_not_hide_the_other_parameters():
    def objective(trial):
        if trial.suggest_int("a", 0, 10) == 5:
            raise optuna.TrialPruned
        return bowl(trial)

    study = run(objective, 200, strategy=POLL)
    assert (study.best_value, len(study.trials), repeats(study)) == (0, 111, 0)


@both_ways
def test_maximising(space):
    study = run(lambda trial: -bowl(trial), 40, space, direction="maximize")
    assert study.best_params == study.sampler.solver.result().x == {"a": 8, "b": 8}


def mixed(trial):
    rate = trial.suggest_float("rate", 1e-5, 1, log=True)
    width = trial.suggest_int("width", 1, 1024, log=True)
    share = trial.suggest_float("share", 0, 0.3, step=0.1)
    rule = trial.suggest_categorical("rule", ["fifo", None, 3])
    return (math.log10(rate) + 3) ** 2 + (math.log2(width) - 6) ** 2 - share + (rule is not None)


@pytest.mark.slow
@pytest.mark.parametrize("strategy", ["auto", "nm-bboa"])
@pytest.mark.parametrize("declared", [False, True])
def test_a_study_is_the_same_run_as_the_core(strategy, declared):
    space = {
        "rate": bboa.Real(1e-5, 1, log=True),
        "width": bboa.Integer(1, 1024, log=True),
        "share": bboa.Real(0, 0.3, 0.1),
        "rule": bboa.Categorical(["fifo", None, 3]),
    }
    core = bboa.Solver(space, seed=0, strategy=strategy)
    for trial in run(mixed, 30, space if declared else None, strategy=strategy).trials:
        x = core.ask()
        assert trial.params == x | {"rate": pytest.approx(x["rate"], rel=1e-10)}  # just inside, where x is on a bound
        core.tell(trial.params, trial.value)


@pytest.mark.parametrize("given", [{}, {"search_space": {"C": bboa.Real(0, 10), "p": bboa.Real(0.1, 1, log=True)}}])
def test_a_continuous_parameter_stays_just_inside_its_bounds(given):
    def objective(trial):
        return trial.suggest_float("C", 0, 10) - trial.suggest_float("p", 0.1, 1, log=True)

    study = optuna.create_study(sampler=BBOASampler(seed=0, **given))
    study.optimize(objective, n_trials=30)
    assert all(0 < trial.params["C"] < 10 and 0.1 < trial.params["p"] < 1 for trial in study.trials)
    assert (study.best_value, repeats(study)) == (pytest.approx(-1), 0)
    assert study.sampler.solver.result().x == study.best_params


@both_ways
def test_an_enqueued_first_trial_is_the_start(space):
    core = bboa.minimize(lambda x: (x[0] - 8) ** 2 + (x[1] - 8) ** 2, [(0, 10)] * 2, [1, 2], maxfev=25, seed=0)
    study = optuna.create_study(sampler=BBOASampler(space, seed=0))
    study.enqueue_trial({"a": 1, "b": 2})
    study.optimize(bowl, n_trials=25)
    assert [list(trial.params.values()) for trial in study.trials] == [evaluation.x for evaluation in core.history]


@pytest.mark.slow
@both_ways
@pytest.mark.filterwarnings("ignore:Fixed parameter")
def test_enqueued_and_added_trials_are_learnt_from(space):
    study = run(bowl, 3, space, strategy=POLL)
    study.add_trial(optuna.create_trial(params={"b": 8, "a": 8}, distributions=BOX, value=0.0))
    study.enqueue_trial({"a": 40, "b": 0})
    untried = min(set(range(11)) - {trial.params["a"] for trial in study.trials[:4]})
    for _ in range(11):
        study.enqueue_trial({"a": untried})
    study.optimize(bowl, n_trials=200)
    assert sorted(trial.params["b"] for trial in study.trials[5:16]) == list(range(11))
    assert (len(study.trials), repeats(study)) == (122, 0)
    assert not study.sampler.solver.pending


@pytest.mark.slow
@pytest.mark.parametrize(
    ("suggest", "value"),
    [
        (lambda trial: trial.suggest_int("f", 0, 40), 5),
        (lambda trial: trial.suggest_int("f", 0, 40), 45),
        (lambda trial: trial.suggest_float("f", 1e-3, 40, log=True), 0.123),
        (lambda trial: trial.suggest_categorical("f", [5, 20, 30]), 5),
    ],
    ids=["integer", "out of range", "continuous", "choice"],
)
@pytest.mark.filterwarnings("ignore:Fixed parameter")
def test_the_free_parameters_are_searched_given_the_fixed_ones(suggest, value):
    def objective(trial):
        f, a, b = suggest(trial), trial.suggest_int("a", 0, 50), trial.suggest_int("b", 0, 50)
        return (f - 30) ** 2 + (a - round(f)) ** 2 + (b - 50 + round(f)) ** 2

    study = run(objective, 30)
    for _ in range(40):
        study.enqueue_trial({"f": value})
    study.optimize(objective, n_trials=40)
    assert min(trial.value for trial in study.trials[30:]) <= (value - 30) ** 2 + 1
    assert (repeats(study), study.sampler.solver.nfev, study.sampler.solver.pending) == (0, 70, [])


def test_partial_fixed_sampler_searches_the_rest():
    study = run(bowl, 1)
    study.sampler = optuna.samplers.PartialFixedSampler({"b": 2}, study.sampler)
    study.optimize(bowl, n_trials=50)
    assert sorted(points(study)[1:]) == [(("a", a), ("b", 2)) for a in range(11)]


def test_a_fixed_value_does_not_choose_the_branch():
    def objective(trial):
        rate = trial.suggest_int("rate", 0, 4)
        return rate + (trial.suggest_int("momentum", 0, 9) if trial.suggest_categorical("sgd", [True, False]) else 0)

    study = run(objective, 4)
    study.sampler = optuna.samplers.PartialFixedSampler({"momentum": 7}, study.sampler)
    study.optimize(objective, n_trials=50)
    wanted = {(("rate", k), ("sgd", False)) for k in range(5)}
    wanted |= {(("momentum", 7), ("rate", k), ("sgd", True)) for k in range(5)}
    assert sorted(points(study)[4:]) == sorted(wanted - set(points(study)[:4]))


@pytest.mark.slow
def test_hyperband_brackets_share_one_search():
    def objective(trial):
        value = bowl(trial)
        for step in range(9):
            trial.report(value + 1 / (1 + step), step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return value

    pruner = optuna.pruners.HyperbandPruner(max_resource=9)
    study = optuna.create_study(sampler=BBOASampler(seed=0, strategy=POLL), pruner=pruner, study_name="brackets")
    study.optimize(objective, n_trials=200)
    assert (len(study.trials), repeats(study), study.best_value) == (121, 0, 0)


@pytest.mark.parametrize("declared", [False, True])
def test_open_trials_differ_and_can_be_told_in_any_order(declared):
    space = {"a": IntDistribution(0, 2), "b": IntDistribution(0, 2)}
    study = optuna.create_study(sampler=BBOASampler(space if declared else None, seed=0))
    trials = [study.ask(space) for _ in range(9)]
    for trial in reversed(trials[1:]):
        study.tell(trial, tiny(trial))
    assert not repeats(study)
    assert study.sampler.solver.pending == [trials[0].params]


@pytest.mark.slow
@both_ways
def test_a_pickled_study_goes_on_as_it_would_have(space):
    study = run(bowl, 8, space)
    twin = pickle.loads(pickle.dumps(study))
    for each in (study, twin):
        each.optimize(bowl, n_trials=20)
    assert points(twin) == points(study) == points(run(bowl, 28, space))


def test_one_sampler_can_serve_another_study():
    first = run(bowl, 10)
    second = optuna.create_study(sampler=first.sampler, direction="maximize")
    second.optimize(lambda trial: trial.suggest_int("x", 0, 4), n_trials=10)
    assert (len(second.trials), second.sampler.solver.result().x) == (5, {"x": 4})


@pytest.mark.parametrize("earlier", [0, 10, 15])
def test_another_study_of_the_same_name_has_its_own_history(earlier):
    first = optuna.create_study(study_name="s", sampler=BBOASampler(seed=0))
    first.optimize(lambda trial: bowl(trial) - 1000, n_trials=10)
    second = optuna.create_study(study_name="s", sampler=optuna.samplers.RandomSampler(seed=0))
    second.optimize(bowl, n_trials=earlier)
    second.sampler = first.sampler
    second.optimize(bowl, n_trials=3)
    assert [e.value for e in second.sampler.solver.result().history] == [trial.value for trial in second.trials]


@pytest.mark.slow
def test_a_trial_is_told_once_to_the_same_solver(monkeypatch):
    study, read = run(bowl, 60, strategy=POLL), []
    original = bboa.Solver.tell
    monkeypatch.setattr(bboa.Solver, "tell", lambda *args, **kwargs: read.append(original(*args, **kwargs)))
    solver = study.sampler.solver
    study.optimize(bowl, n_trials=10)
    assert len(read) == 10
    assert study.sampler.solver is solver


@pytest.mark.slow
@pytest.mark.parametrize("rule", [lambda x: x["a"] + x["b"] <= 10, LinearConstraint([1, 1], ub=10)])
def test_known_constraints_are_never_broken(rule):
    study = optuna.create_study(sampler=BBOASampler(BOX, seed=0, strategy=POLL, constraints=rule))
    study.enqueue_trial({"a": 9})
    study.optimize(bowl, n_trials=100)
    assert all(sum(trial.params.values()) <= 10 for trial in study.trials)
    assert (len(study.trials), repeats(study), study.best_value) == (66, 0, 18)


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(optuna.Trial, "set_constraint"), reason="new in Optuna 5")
def test_set_constraint():
    def objective(trial):
        value = bowl(trial)
        trial.set_constraint("total", sum(trial.params.values()) - 10)
        if trial.params["a"] > 8:
            trial.set_constraint("sometimes", 1)
        return value

    study = run(objective, 121, strategy=POLL)
    assert study.best_value == study.sampler.solver.result().fun == 18
    assert study.sampler.certificate.verify(objective)
    assert not study.sampler.certificate.verify(bowl)


@pytest.mark.slow
def test_constraints_func_reaches_the_solver_the_study_and_a_reloaded_sampler():
    study = run(bowl, 121, strategy=POLL, constraints_func=lambda trial: np.array([sum(trial.params.values()) - 10]))
    assert study.best_trial.value == study.sampler.solver.result().fun == 18
    assert study.sampler.certificate.verify(bowl)
    study.sampler = BBOASampler()
    study.ask(BOX)
    assert study.sampler.solver.result().fun == 18


def test_a_trial_whose_constraints_func_failed_is_not_the_result():
    study = optuna.create_study(sampler=BBOASampler(seed=0, constraints_func=lambda trial: [math.nan]))
    with pytest.raises(ValueError, match="NaN"):
        study.optimize(bowl, n_trials=1)
    study.ask(BOX)
    result = study.sampler.solver.result()
    assert (result.nfev, result.x) == (1, None)


@pytest.mark.slow
def test_under_noise_a_small_space_is_never_used_up():
    rng = np.random.default_rng(0)
    study = run(lambda trial: tiny(trial) + rng.normal(0, 0.5), 30, noisy=True)
    assert len(study.trials) == study.sampler.solver.nfev == 30
    assert study.sampler.certificate.level == "none"


def test_a_declared_ordinal_orders_a_categorical_parameter():
    sizes = [2**k for k in range(40)]
    study = run(lambda t: abs(math.log2(t.suggest_categorical("n", sizes)) - 31), 20, {"n": bboa.Ordinal(sizes)})
    assert study.best_value == 0


@pytest.mark.parametrize("reload", [False, True])
def test_choices_that_optuna_takes_for_equal_are_each_tried(reload):
    choices, seen = [1, True, 1.0, math.nan, None, None], []

    def objective(trial):
        seen.append((repr(trial.suggest_categorical("x", choices)), trial.suggest_int("n", 0, 1)))
        return seen[-1][1] - (seen[-1][0] == "1.0")

    with pytest.warns(UserWarning, match=r"choices \[True, 1.0\] of x"):
        study = run(objective, 6)
        study.sampler = BBOASampler() if reload else study.sampler
        study.optimize(objective, n_trials=20)
    assert sorted(seen) == [(x, n) for x in ("1", "1.0", "None", "True", "nan") for n in (0, 1)]
    assert (repr(study.sampler.solver.result().x["x"]), study.sampler.certificate.level) == ("1.0", "global")
    assert study.sampler.certificate.verify(objective)


def trade(trial):
    a, b = trial.suggest_int("a", 0, 5), trial.suggest_int("b", 0, 5)
    return a + abs(b - 3), a - abs(b - 3)


@pytest.mark.slow
@pytest.mark.parametrize("handed", [False, True])
def test_several_objectives(handed):
    solver = bboa.Solver({"a": (0, 5), "b": (0, 5)}, objectives={"cost": "min", "gain": "max"}, seed=0)
    sampler = BBOASampler(seed=0, solver=solver if handed else None)
    study = optuna.create_study(directions=["minimize", "maximize"], sampler=sampler)
    study.set_metric_names(["cost", "gain"])
    study.enqueue_trial({"a": 4, "b": 0})
    study.enqueue_trial({"a": 4})
    study.optimize(trade, n_trials=120)
    assert (len(study.trials), repeats(study)) == (36, 0)
    assert sorted(trial.values for trial in study.best_trials) == [[a, a] for a in range(6)]
    assert [member.outputs for member in sampler.solver.result().front] == [{"cost": a, "gain": a} for a in range(6)]
    assert (sampler.certificate.level, sampler.certificate.verify(trade)) == ("global", True)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"strategy": "nm-bboa"}, "one objective"),
        ({"target": 0}, "target"),
        ({"solver": bboa.Solver({"a": (0, 9)})}, "same order"),
        ({"solver": bboa.Solver({"a": (0, 9)}, objectives={"p": "max", "q": "min"})}, "same order"),
    ],
)
def test_what_cannot_take_several_objectives_says_so_before_a_trial_runs(settings, cause):
    study, seen = optuna.create_study(directions=["minimize", "maximize"], sampler=BBOASampler(**settings)), []
    with pytest.raises(bboa.BBOAError, match=cause):
        study.optimize(lambda trial: seen.append(trade(trial)), n_trials=3, catch=ValueError)
    assert not seen


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"strategy": "best"}, "Unknown strategy"),
        ({"seed": -1}, "seed"),
        ({"search_space": [(0, 1)]}, "search_space"),
        ({"search_space": {"x": IntDistribution(0, 2**60)}}, "2..53"),
        ({"constraints": lambda x: True}, "search_space"),
        ({"search_space": BOX, "constraints": lambda x: False}, "No point"),
        ({"constraints_func": 3}, "constraints_func"),
        ({"directions": [(1, 0)]}, "DirectionSet"),
        ({"solver": "s"}, "bboa.Solver"),
    ],
)
def test_bad_arguments_are_refused_at_once(arguments, cause):
    with pytest.raises(bboa.BBOAError, match=cause):
        BBOASampler(**arguments)
