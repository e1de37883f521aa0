"""The life cycle of an enqueued point, in a solver and in a study."""

import itertools
import pickle
import subprocess
import sys
import time

import pytest

from bboa import Cases, Solver, Study
from bboa.running.loop import drive
from bboa.search import proposing
from bboa.space.partial import Partial

SPACE = {"a": (0, 20), "h": (0, 2)}


@pytest.fixture(params=["solver", "study"])
def make(request, tmp_path):
    def make(space=SPACE):
        return Solver(space, seed=0) if request.param == "solver" else Study(tmp_path / "s.db", space, seed=0)

    return make


def again(solver):
    return Study(solver.path) if isinstance(solver, Study) else pickle.loads(pickle.dumps(solver))


def constant(x):
    return 1


def crash(x):
    raise KeyError


def test_an_entry_that_does_not_suit_the_fixed_values_buys_no_patience(make):
    solver = make()
    solver.enqueue({"a": 5, "h": 1})
    assert drive(solver, constant, maxfev=30, patience=3, fixed={"h": 2}).nfev == 4
    assert drive(solver, constant, maxfev=30, patience=3).history[4].x == {"a": 5, "h": 1}


def test_a_point_whose_run_raised_is_next_though_the_patience_is_spent(make):
    solver = make()
    drive(solver, constant, maxfev=30, patience=3)
    solver.enqueue({"a": 7})
    with pytest.raises(KeyError):
        drive(solver, crash, maxfev=30, patience=3)
    assert not solver.enqueue({"a": 7})
    assert [x["a"] for x in again(solver).enqueued] == [7]
    assert [run.x["a"] for run in drive(again(solver), constant, maxfev=30, patience=3).history[4:]] == [7]


@pytest.mark.slow
def test_a_point_whose_run_was_killed_is_next_though_the_patience_is_spent(tmp_path):
    study = Study(tmp_path / "s.db", SPACE, seed=0)
    drive(study, constant, maxfev=30, patience=3)
    study.enqueue({"a": 7})
    script = f"import bboa, os, sys; bboa.minimize(lambda x: os._exit(1), {SPACE}, maxfev=30, study=sys.argv[1])"
    subprocess.run([sys.executable, "-c", script, study.path])
    assert len(study.pending) == 1 and not study.enqueue({"a": 7})
    assert [run.x["a"] for run in drive(study, constant, maxfev=30, patience=3).history[4:]] == [7]


def test_a_partial_point_is_run_once_however_often_it_is_enqueued(make):
    solver = make()
    solver.tell({"a": 9, "h": 0}, 1)
    assert [solver.enqueue({"a": 9}) for _ in range(3)] == [True, False, False]
    x = solver.ask()
    assert x["a"] == 9 and not again(solver).enqueue({"a": 9})
    solver.tell(x, None)
    assert solver.enqueue({"a": 9})
    solver.tell(solver.ask(), 1)
    assert not again(solver).enqueue({"a": 9})


def test_a_setting_without_its_case_waits_once(make):
    solver = make({"a": (0, 9), "seed": Cases()})
    assert [solver.enqueue(x) for x in ({"a": 1}, {"a": 1}, {"a": 1, "seed": 5})] == [True, False, True]


@pytest.mark.parametrize("by_change", [False, True])
def test_an_entry_that_nothing_is_left_for_goes_with_a_warning(make, by_change):
    solver = make()
    solver.enqueue({"a": 9})
    solver.reserve({"a": 9, "h": 2})
    for h in (0, 1):
        solver.tell({"a": 9, "h": h}, 1)
    solver.cancel({"a": 9, "h": 2})
    assert solver.enqueued == [{"a": 9}]
    with pytest.warns(UserWarning, match="leaves the queue"):
        solver.change(SPACE | {"h": (0, 1)}) if by_change else solver.tell({"a": 9, "h": 2}, 1)
    assert again(solver).enqueued == []


def test_the_work_for_an_entry_does_not_grow_with_the_queue(make, monkeypatch):
    def looks(values, name):
        return next(count) and object.__getattribute__(values, name)

    solver, count, used = make({"a": (0, 999), "h": (0, 9)}), itertools.count(1), []
    monkeypatch.setattr(Partial, "__getattribute__", looks)
    for a in range(200):
        before = next(count)
        solver.enqueue({"a": a, "h": 1})
        solver.enqueue({"a": a, "h": 2})
        solver.tell(solver.ask(), 1)
        used.append(next(count) - before)
    assert max(used[100:]) <= max(used[:10])
    assert again(solver).enqueued == [{"a": a, "h": h} for a in range(100, 200) for h in (1, 2)]


def test_a_transaction_that_fails_leaves_the_queue_as_it_was(tmp_path):
    study = Study(tmp_path / "s.db", SPACE)
    study.enqueue({"a": 1})
    with pytest.raises(KeyError), study.ledger.transaction(write=True):
        study.cancel({"a": 1})
        study.enqueue({"a": 2})
        raise KeyError
    assert study.enqueued == again(study).enqueued == [{"a": 1}]


def test_nothing_starts_if_choosing_it_took_the_rest_of_the_time(make, monkeypatch):
    def slow(*arguments):
        now[0] += 6
        return hand_out(*arguments)

    solver, now, hand_out = make(), [0.0], proposing.hand_out
    for a in (1, 2):
        solver.enqueue({"a": a, "h": 0})
    monkeypatch.setattr(proposing, "hand_out", slow)
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    result = drive(solver, constant, maxfev=9, max_time=10)
    assert (result.nfev, solver.pending, solver.enqueued) == (1, [], [{"a": 2, "h": 0}])
    assert "time is up" in result.message
