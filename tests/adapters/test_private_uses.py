"""What the adapters use of their hosts' insides. A failure here means that a host has changed."""

import inspect

import optuna
import pytest
import scipy.optimize
import skopt

from bboa_adapters import BBOASearchCV
from bboa_adapters.optuna import private as optuna_private
from bboa_adapters.scipy.private import without_cache


@pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
def test_optuna_still_has_what_optuna_private_uses(tmp_path):
    study = optuna.create_study(sampler=optuna.samplers.PartialFixedSampler({"b": 2}, optuna.samplers.RandomSampler()))
    study.enqueue_trial({"a": 1})
    trial = study.ask()
    optuna_private.set_system_attr(study, study.trials[0], optuna_private.CONSTRAINTS, [1.0])
    study.tell(trial, 0)
    (stored,) = optuna_private.all_trials(study)
    assert optuna_private.enqueued(stored) == {"a": 1}, "enqueue_trial keeps its values elsewhere"
    assert optuna_private.pinned(study) == {"b": 2}, "PartialFixedSampler keeps its values elsewhere"
    assert not study.best_trials, "the values of constraints_func are looked for elsewhere"
    bracket = optuna.pruners.HyperbandPruner()._create_bracket_study(study, 0)
    assert optuna_private.whole(bracket) is study, "Hyperband keeps the study elsewhere"
    journal = optuna.storages.JournalStorage(optuna.storages.journal.JournalFileBackend(str(tmp_path / "log")))
    assert [optuna_private.is_shared(each) for each in (study, optuna.create_study(storage=journal))] == [False, True]


def test_scipy_still_wraps_a_function_as_scipy_private_expects():
    def f(x):
        return 0, [0]

    found = scipy.optimize.minimize(f, [0], jac=True, method=lambda fun, x0, **_: without_cache(fun))
    assert found == (f, True), "jac=True has another wrapper"


@pytest.mark.parametrize("name", [name for name in vars(BBOASearchCV) if name.startswith("_") and name[1] != "_"])
def test_skopt_still_has_the_methods_that_search_cv_replaces(name):
    ours, theirs = (getattr(kind, name, None) for kind in (BBOASearchCV, skopt.BayesSearchCV))
    assert theirs is not None, f"BayesSearchCV has lost {name}"
    if inspect.isfunction(ours):
        assert list(inspect.signature(ours).parameters) == list(inspect.signature(theirs).parameters)


@pytest.mark.filterwarnings("ignore:Kernel .1. and host")
def test_kernel_tuner_still_hands_over_what_kernel_tuner_private_reads(tmp_path):
    kernel_tuner = pytest.importorskip("kernel_tuner")
    from bboa_adapters.kernel_tuner.private import Tuning

    class Probe:
        def tune(self, *arguments):
            self.tuning = Tuning(*arguments)
            return []

    head = '"device_name": "d", "kernel_name": "k", "problem_size": 1, "tune_params_keys": ["block_size_x"]'
    (tmp_path / "c.json").write_text(
        f'{{{head}, "tune_params": {{"block_size_x": [1, 2]}}, "cache": {{"1": {{"block_size_x": 1, "time": 1.0}}}}}}'
    )
    options = {"cache": tmp_path / "c.json", "simulation_mode": True, "lang": "CUDA", "quiet": True, "seed": 5}
    kernel_tuner.tune_kernel(
        "k", "void k() {}", 1, [], {"block_size_x": [1, 2]}, strategy=(probe := Probe()), **options
    )
    tuning = probe.tuning
    assert (sorted(tuning.allowed), tuning.budget, tuning.seed, tuning.objectives) == (
        [(1,), (2,)],
        2,
        5,
        {"time": "min"},
    )
