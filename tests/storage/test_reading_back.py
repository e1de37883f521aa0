"""What was stored reads back the same, and is judged by the rules in force."""

import pickle
import shutil
from pathlib import Path

import pytest

from bboa import STRATEGIES, Categorical, Integer, Ordinal, Real, Solver, Study, minimize
from bboa.formats import plain
from bboa.storage.study import view

DATA = Path(__file__).parents[1] / "data" / "unreadable-2"
WEIGHTS = {"weights": Categorical([None, "balanced", "sqrt"]), "n": (1, 9)}


def facts(solver):
    return [(e.x, e.point, e.value, e.status) for e in solver.result().history], solver.pending


def copies(study, folder):
    study.save(folder / "copy.json")
    loaded = Solver.load(folder / "copy.json")
    return study, Study(study.path), loaded, pickle.loads(pickle.dumps(loaded))


def test_none_outside_the_space_is_a_value(tmp_path):
    study = Study(tmp_path / "a.db", WEIGHTS | {"depth": Ordinal([2, 4], when="n > 1")})
    study.tell({"weights": None, "n": 1}, 1.0)
    study.tell({"weights": "sqrt", "n": 2, "depth": None}, 2.0, outside=True)
    before = facts(study)
    study.change({"weights": Categorical(["sqrt"]), "n": (1, 9), "depth": Ordinal([2, 4], when="n > 1")})
    for each in copies(study, tmp_path):
        assert [(e.x, e.status) for e in each.result().history] == [(x, "outside") for x, *_ in before[0]]
    study.change(WEIGHTS | {"depth": Ordinal([2, 4], when="n > 1")})
    assert facts(Study(study.path)) == before


@pytest.mark.slow
@pytest.mark.parametrize("test", [">=", ">", "<=", "<", "==", "!="])
@pytest.mark.parametrize("lr", [0.0001, 0.003, 0.01, 0.5])
def test_a_value_on_a_threshold_is_judged_as_told(tmp_path, test, lr):
    study = Study(tmp_path / "a.db", {"lr": Real(1e-5, 1, log=True), "warmup": Integer(0, 9, when=f"lr {test} {lr}")})
    study.tell({"lr": lr, "warmup": 3}, 1.0)
    wanted = {"lr": lr, "warmup": 3} if test in (">=", "<=", "==") else {"lr": lr}
    for each in copies(study, tmp_path):
        assert each.result().x == wanted and wanted in each and facts(each) == facts(study)
    if test not in ("==", "!="):
        assert study.space.decode(study.result().history[0].point).keys() == wanted.keys()


@pytest.mark.parametrize("kind", ["db", "json"])
def test_files_of_format_2_that_lack_a_value_open_whole(tmp_path, kind):
    def opened(name):
        path = shutil.copy(DATA / f"{name}.{kind}", tmp_path)
        return Study(path) if kind == "db" else Solver.load(path)

    def told(solver):
        return [(e.x, e.value, e.status) for e in solver.result().history]

    assert told(opened("outside")) == [({"depth": 4}, 2.0, "ok"), ({"depth": None}, 1.0, "outside")]
    solver = opened("threshold")
    assert told(solver) == [({"lr": 0.01, "warmup": 2}, 2.0, "ok"), ({"lr": 0.0001}, 1.0, "ok")]
    solver.correct(solver.result().x, 3.0)
    solver.tell(solver.ask(), 4.0)
    solver = opened("choice")
    assert solver.pending == [{"weights": None, "n": 3}]
    solver.tell(solver.pending[0], 7.0)
    solver.change(WEIGHTS)
    assert (solver.result().x, solver.nfev, solver.pending) == ({"weights": None, "n": 1}, 3, [])
    assert kind == "json" or not solver.ledger.unanswered()


def test_a_point_that_would_not_read_back_is_not_stored(tmp_path, monkeypatch):
    study = Study(tmp_path / "a.db", {"rate": Real(0, 1)})
    monkeypatch.setattr(plain, "_describe_value", lambda variable, value: round(value, 1))
    with pytest.raises(ValueError, match="would not give back"):
        study.tell({"rate": 0.25}, 1.0)
    assert study.nfev == Study(study.path).nfev == 0


@pytest.mark.slow
@pytest.mark.parametrize("strategy", STRATEGIES)
def test_results_are_judged_by_the_rules_in_force(tmp_path, strategy):
    def run(**rules):
        more = {"maximize": True, "maxfev": 10, "strategy": strategy, "seed": 0, **rules}
        return minimize(lambda x: x["a"], {"a": (0, 9)}, study=tmp_path / "a.db", **more)

    first = run()
    narrow = run(constraints="a <= 5")
    assert narrow.fun == max(e.value for e in narrow.history if e.value <= 5)
    assert (first.fun, run().fun) == (9, 9)


def test_a_noisy_solver_loaded_with_other_rules_keeps_them(tmp_path):
    solver = Solver({"a": (0, 9)}, maximize=True, noisy=True, seed=0)
    for step in range(60):
        if step == 30:
            solver.save(tmp_path / "a.json")
            solver = Solver.load(tmp_path / "a.json", constraints="a <= 5")
        x = solver.ask()
        assert step < 30 or x["a"] <= 5
        solver.tell(x, x["a"] + step % 3 / 10)
    assert solver.result().x == {"a": 5}


def test_a_reader_without_the_functions_keeps_their_verdicts(tmp_path):
    study = Study(tmp_path / "a.db", {"a": (0, 9)}, constraints=[lambda x: x["a"] != 1, "a != 2"])
    for a in (1, 2, 3):
        study.tell({"a": a}, a)
    assert view(study.path).result().x == {"a": 3}


def test_remarks_outlive_edits_and_join_the_transaction(tmp_path):
    study = Study(shutil.copy(DATA / "outside.db", tmp_path))
    assert study.ledger.remarks() == {}
    study.ledger.remark("units", {"depth": "mm"})
    study.change({"depth": (1, 9)})
    with pytest.raises(KeyError), study.ledger.transaction(write=True):
        study.ledger.remark("units", None)
        assert study.ledger.remarks() == {}
        raise KeyError
    assert Study(study.path).ledger.remarks() == {"units": {"depth": "mm"}}
