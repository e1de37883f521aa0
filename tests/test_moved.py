"""Pickles and programs of release 0.1, which name modules that have moved since."""

import importlib
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import rosen

import bboa
from bboa.moved import MOVED

DATA = Path(__file__).parent / "data"
# One set was written on the oldest libraries that bboa allows. numpy 1 cannot read the other, which numpy 2 wrote.
FOLDERS = [DATA / "pickles-0.1-numpy-1", *([] if np.__version__.startswith("1.") else [DATA / "pickles-0.1"])]


@pytest.fixture(params=FOLDERS, ids=lambda folder: folder.name)
def load(request):
    return lambda name: pickle.loads((request.param / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize("old", MOVED)
def test_an_old_name_gives_the_new_module_itself(old):
    assert importlib.import_module(old) is importlib.import_module(MOVED[old])


def test_an_experiment_outside_a_clone_says_where_it_is(monkeypatch):
    monkeypatch.delitem(sys.modules, "bboa.benchmark.experiments", raising=False)
    monkeypatch.setitem(sys.modules, "bboa_experiments", None)
    with pytest.raises(ModuleNotFoundError, match="in a clone"):
        importlib.import_module("bboa.benchmark.experiments")


OPEN_EACH = """
import pickle, sys
for path in sys.argv[1:]:
    sys.meta_path[:] = [finder for finder in sys.meta_path if not type(finder).__module__.startswith("bboa")]
    for name in [name for name in sys.modules if name.startswith("bboa")]:
        del sys.modules[name]
    with open(path, "rb") as file:
        pickle.load(file)
"""


@pytest.mark.slow
def test_a_pickle_opens_before_any_of_bboa_is_imported():
    subprocess.run([sys.executable, "-c", OPEN_EACH, *sorted(FOLDERS[-1].iterdir())], check=True)


@pytest.mark.parametrize("name", ["solver-auto", "solver-mads"])
def test_a_pickled_solver_goes_on(name, load):
    solver = load(name)
    assert (solver.nfev, len(solver.pending)) == (8, 1)
    for _ in range(5):
        x = solver.ask()
        solver.tell(x, (x["a"] - 11) ** 2 + x["b"] + x["d"])
    assert len({evaluation.point for evaluation in solver.result().history}) == 13


def test_pickled_results_are_whole(load):
    result = load("result")
    assert [e.value for e in result.history] == [(e.x["a"] - 11) ** 2 + e.x["b"] + e.x["d"] for e in result.history]
    assert (result.nfev, result.fun) == (8, min(evaluation.value for evaluation in result.history))
    assert str(result.certificate) in str(result)
    res = load("scipy-result")
    assert (res.solver.nfev, res.fun) == (8, rosen(res.x))
    assert res.certificate.verify(rosen)


@pytest.mark.parametrize("name", ["result", "noisy-result"])
def test_a_pickled_result_has_its_best_point_as_its_front(name, load):
    result = load(name)
    assert [(member.x, member.value) for member in result.front] == [(result.x, result.fun)]


def test_a_pickled_optimizer_goes_on(load):
    optimizer = load("optimizer")
    before = list(optimizer.Xi)
    assert optimizer.run(lambda x: x[0], 3).x_iters[:-3] == before
    assert len(before) == 8


def test_a_pickled_sampler_keeps_the_ranges_that_it_had_learned():
    sampler = pickle.loads((DATA / "sampler-with-ranges.pickle").read_bytes())
    assert (sampler.solver.nfev, sampler.certificate.level) == (12, sampler.solver.result().certificate.level)
    assert [sampler.solver.allows({"model": "tree", "a": a, "b": 9}) for a in (4, 5)] == [True, False]


def test_a_pickled_sampler_goes_on(load):
    import optuna

    sampler = load("sampler")
    assert sampler.solver.nfev >= 8
    study = optuna.create_study(sampler=sampler)
    study.optimize(lambda trial: abs(trial.suggest_int("a", 0, 40) - 11), n_trials=20)
    assert study.best_value == 0


def test_a_sampler_that_was_pickled_with_its_trials_goes_on():
    import optuna

    sampler = pickle.loads((DATA / "sampler-0.3.pickle").read_bytes())
    assert sampler.solver.nfev == len(bboa.Solver({"a": (0, 9)}, earlier=sampler).state.earlier[0].values) == 8
    study = optuna.create_study(sampler=sampler, study_name="old")
    study.optimize(lambda trial: abs(trial.suggest_int("a", 0, 40) - 11), n_trials=20)
    assert study.best_value == 0
