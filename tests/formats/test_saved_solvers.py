import json
import math
import os
import pickle
from pathlib import Path

import pytest
from scipy.optimize import LinearConstraint

from bboa import BBOA, BBOAError, Categorical, Integer, Ordinal, Real, Solver

DATA = Path(__file__).parents[1] / "data"
SPACE = {
    "count": Integer(1, None),
    "rate": Real(1e-3, 10, log=True),
    "size": Ordinal([8, 16, 32]),
    "rule": Categorical([None, ("a", 1), "naïve", math.inf]),
}


def f(x):
    return abs(x["count"] - 5) + math.log(x["rate"]) ** 2 + x["size"] / 8 + (x["rule"] is None)


def advanced(solver, count):
    for _ in range(count):
        x = solver.ask()
        solver.tell(x, None if x["count"] == 3 else f(x), [x["size"] - 20.0])
    return solver


@pytest.mark.slow
@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize("strategy", ["auto", BBOA(memory=2, beta=3, cones=True)])
def test_a_loaded_solver_goes_on_as_the_saved_one(tmp_path, strategy, noisy):
    rule = LinearConstraint([[1, 0, 0, 0]], ub=12)
    solver = advanced(Solver(SPACE, strategy=strategy, constraints=rule, noisy=noisy), 25)
    solver.ask(2)
    solver.save(tmp_path / "search.json")
    loaded, unpickled = Solver.load(tmp_path / "search.json"), pickle.loads(pickle.dumps(solver))
    assert loaded.pending == solver.pending
    histories = [repr(advanced(each, 10).result().history) for each in (solver, loaded, unpickled)]
    assert histories[0] == histories[1] == histories[2]


def test_a_file_of_format_1_opens_whole():
    solver = Solver.load(DATA / "solver-1.json")
    stored = json.loads((DATA / "solver-1.json").read_text())["evaluations"]
    result = solver.result()
    assert solver.space.pack(solver.space.variables) == SPACE
    assert (result.nfev, len(solver.pending)) == (20, 2)
    assert [None if e.failed else e.value for e in result.history] == [record["value"] for record in stored]
    assert all(e.failed or e.value == pytest.approx(f(e.x)) for e in result.history)
    assert advanced(solver, 10).result().fun <= result.fun


def test_the_state_of_another_revision_of_the_strategy_is_rebuilt_from_the_history(tmp_path):
    document = json.loads((DATA / "solver-1.json").read_text())
    document["progress"]["search"] = {"revision": 0, "state": "unreadable"}
    (tmp_path / "old.json").write_text(json.dumps(document))
    history = advanced(Solver.load(tmp_path / "old.json"), 10).result().history
    assert len({evaluation.point for evaluation in history}) == 30


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda text: text[: len(text) // 2], "cut short"),
        (lambda text: "", "cut short"),
        (lambda text: "[1, 2]", "not a saved"),
        (lambda text: text.replace('"evaluations"', '"lost"'), "damaged"),
        (lambda text: text.replace('"version":1', '"version":5'), "Upgrade"),
    ],
)
def test_a_bad_file_is_refused_with_its_name(tmp_path, damage, words):
    (tmp_path / "bad.json").write_text(damage((DATA / "solver-1.json").read_text()))
    with pytest.raises(BBOAError, match=f"bad.json.*{words}"):
        Solver.load(tmp_path / "bad.json")


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    solver = advanced(Solver(SPACE), 3)
    solver.save(tmp_path / "search.json")

    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        advanced(solver, 3).save(tmp_path / "search.json")
    assert [path.name for path in tmp_path.iterdir()] == ["search.json"]
    assert Solver.load(tmp_path / "search.json").nfev == 3


def test_rules_that_are_functions_must_be_given_again(tmp_path):
    rules = [lambda x: x[0] % 2 == 1]
    Solver([(0, 9)], constraints=rules).save(tmp_path / "search.json")
    with pytest.raises(ValueError, match="constraints="):
        Solver.load(tmp_path / "search.json")
    assert sorted(Solver.load(tmp_path / "search.json", constraints=rules).ask(9)) == [[1], [3], [5], [7], [9]]


def test_objects_as_choices_are_refused_by_save_and_kept_by_pickle(tmp_path):
    solver = Solver([Categorical([min, max])])
    solver.tell([max], 1.0)
    with pytest.raises(TypeError, match="cannot hold"):
        solver.save(tmp_path / "search.json")
    assert not list(tmp_path.iterdir())
    assert pickle.loads(pickle.dumps(solver)).result().x == [max]


def test_solvers_pickled_together_still_share_their_directions():
    first = Solver([(0, 9)] * 2)
    first, second = pickle.loads(pickle.dumps([first, Solver([(0, 9)] * 2, directions=first.directions)]))
    assert first.directions is second.directions
