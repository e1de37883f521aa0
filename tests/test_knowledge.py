"""What the user knows: given conditions, known settings, earlier studies, and when to stop."""

import pickle
import time

import numpy as np
import pytest

import bboa
from bboa import Cases, Categorical, Exhausted, Integer, Ordinal, Real, Solver, Status, Study, minimize
from bboa.running.loop import drive

SPACE = {"a": (0, 9), "b": (0, 9), "h": (20, 80)}
SHAPED = {"model": Categorical(["tree", None]), "depth": Integer(1, 9, when="model == 'tree'"), "r": Real(0, 1)}


def f(x):
    return abs(x["a"] - 3) + abs(x["b"] - 7)


@pytest.fixture(params=["solver", "study"])
def make(request, tmp_path):
    if request.param == "solver":
        return lambda *arguments, **more: Solver(*arguments, seed=0, **more)
    return lambda *arguments, **more: Study(tmp_path / "a.db", *arguments, seed=0, **more)


def again(solver):
    return Study(solver.path) if isinstance(solver, Study) else pickle.loads(pickle.dumps(solver))


@pytest.mark.parametrize("strategy", bboa.STRATEGIES)
def test_fixed_values_are_kept_until_none_of_their_points_is_left(strategy):
    solver, seen = Solver(SPACE, strategy=strategy, constraints="a + b <= 4", seed=0), []
    for _ in range(5):
        for x in [*solver.ask(3, fixed={"h": 33}), solver.ask(fixed={"h": 34, "b": 0})]:
            solver.tell(x, f(x))
            seen.append(tuple(x.values()))
    assert sorted(x for x in seen if x[2] == 33) == [(a, b, 33) for a in range(5) for b in range(5 - a)]
    with pytest.raises(Exhausted, match="33"):
        solver.ask(fixed={"h": 33})
    assert solver.ask()["h"] != 33 and not solver.done


def test_fixed_values_are_handed_out_as_given(make):
    solver = make({"lr": Real(1e-5, 1, log=True), "warmup": Integer(0, 3, when="lr >= 0.0001")})
    assert sorted(solver.ask(9, fixed={"lr": 0.0001}), key=repr) == [{"lr": 0.0001, "warmup": k} for k in range(4)]
    assert [x["warmup"] for x in solver.ask(5, fixed={"warmup": 2})] == [2] * 5
    assert Solver([(0, 9), (0, 9)]).ask(fixed={1: 8})[1] == 8


def test_under_noise_fixed_values_never_run_out():
    solver = Solver({"a": (0, 2), "h": (0, 9)}, noisy=True, seed=0)
    for k in range(30):
        solver.tell(x := solver.ask(fixed={"h": k % 2}), x["a"] + k % 3)
        assert x["h"] == k % 2


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"depth": 10}, "bad value for depth"),
        ({"colour": 1}, "names 'colour'"),
        ({"depth": 5}, "No allowed point"),
        ({"model": None, "depth": 2}, "No allowed point"),
        ({"model": "tree", "depth": 5, "r": 0.5}, "No allowed point"),
        (["tree"], "length 1"),
        (3, "must be a dict"),
    ],
)
def test_values_that_no_allowed_point_has_are_an_error(make, values, words):
    solver = make(SHAPED, constraints="depth != 5")
    for call in (lambda: solver.ask(2, fixed=values), lambda: solver.enqueue(values)):
        with pytest.raises(bboa.BBOAError, match=words):
            call()
    assert (solver.pending, solver.enqueued) == ([], [])


def test_a_batch_shares_the_values_that_it_must(make):
    solver = make(SPACE)
    for _ in range(3):
        plate = solver.ask(6, same=["h"], fixed={"b": 2})
        assert len({x["h"] for x in plate}) == 1 and len({x["a"] for x in plate}) > 1 and plate[-1]["b"] == 2
        for x in plate:
            solver.tell(x, f(x) + abs(x["h"] - 30))
    with pytest.raises(ValueError, match="same names 'c'"):
        solver.ask(2, same=["c"])
    assert len({x["depth"] for x in Solver(SHAPED, seed=0).ask(9, same="depth") if "depth" in x}) == 1


def test_enqueued_points_come_first_in_order_and_once(make):
    solver = make(SPACE, {"a": 0, "b": 0, "h": 20})
    first, second, third = ({"a": a, "b": 1, "h": 25} for a in (1, 2, 3))
    assert list(map(solver.enqueue, [first, {"b": 9}, first, second, third])) == [True, True, False, True, True]
    solver.tell(second, 1.0)
    solver = again(solver)
    assert solver.enqueued == [first, {"b": 9}, third]
    assert solver.ask(fixed={"a": 5, "h": 70}) == {"a": 5, "b": 9, "h": 70}
    assert again(solver).enqueued == [first, third]
    assert solver.ask(3) == [first, third, {"a": 0, "b": 0, "h": 20}]
    assert not solver.enqueue(first) and not solver.enqueue(second)
    solver.tell(first, None)
    assert solver.enqueue(first) and solver.ask() == first


def test_the_queue_waits_while_it_does_not_fit_and_can_be_cancelled(make):
    solver = make(SPACE)
    solver.enqueue({"a": 9})
    solver.enqueue({"a": 8, "h": None})
    solver.change(SPACE | {"a": (0, 5)})
    solver.cancel({"a": 8})
    assert solver.ask()["a"] <= 5 and again(solver).enqueued == [{"a": 9}]
    solver.change(SPACE)
    assert solver.ask()["a"] == 9 and solver.enqueued == []


def test_an_enqueued_point_outlives_a_crash_and_is_the_start_of_the_report(make):
    def crash(x):
        raise KeyError

    solver, known = make(SPACE), [{"a": a, "b": 1, "h": 25} for a in (1, 2)]
    for x in known:
        solver.enqueue(x)
    with pytest.raises(KeyError):
        drive(solver, crash, maxfev=5)
    result = drive(again(solver), f, maxfev=9)
    assert [e.x for e in result.history if e.source == "enqueued"] == [e.x for e in result.history[:2]] == known
    assert [e.x for e in result.start_runs] == known[:1]
    assert not minimize(f, SPACE, maxfev=3).start_runs


def test_an_enqueued_point_wakes_a_search_that_is_done():
    solver = Solver([(0, 3)])
    drive(solver, lambda x: x[0] or None, maxfev=9)
    assert solver.done and solver.enqueue([0]) and solver.can_ask and not solver.done
    assert drive(solver, lambda x: x[0], maxfev=9).x == [0]


def test_a_run_keeps_fixed_values(make):
    result = drive(make(SPACE), f, maxfev=50, fixed={"a": 1, "h": 20}, workers=2)
    assert (result.nfev, result.status, result.x["b"]) == (10, Status.EXHAUSTED, 7) and "fixed" in result.message


def test_patience_counts_from_the_history(tmp_path):
    for patience in (5, 5, 8):
        result = minimize(lambda x: 1.0, SPACE, maxfev=99, patience=patience, study=tmp_path / "a.db")
        assert (result.nfev, result.status) == (patience + 1, Status.BUDGET) and "patience" in result.message
    result = minimize(f, SPACE, maxfev=999, patience=12, seed=0)
    assert [e.value for e in result.history].index(result.fun) == result.nfev - 13
    assert minimize(lambda x: None, SPACE, maxfev=99, patience=4).nfev == 4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("space", "more"),
    [(SPACE, {"noisy": True}), (SPACE | {"k": Cases()}, {}), (SPACE, {"objectives": {"f": "min", "a": "min"}})],
)
def test_patience_ends_every_kind_of_search(space, more):
    g = (lambda x: [f(x), x["a"]]) if "objectives" in more else f
    result = minimize(g, space, maxfev=400, patience=5, seed=0, **more)
    assert 5 < result.nfev < 400 and "patience" in result.message


def test_the_time_limit_waits_for_what_runs():
    result = minimize(lambda x: time.sleep(0.6) or f(x), SPACE, maxfev=99, max_time=0.5)
    assert (result.nfev, result.status) == (1, Status.BUDGET) and "max_time" in result.message


@pytest.mark.parametrize("limit", [{"patience": 0}, {"patience": 1.5}, {"max_time": -1}, {"max_time": "1h"}])
def test_a_bad_limit_leaves_no_study(tmp_path, limit):
    with pytest.raises(bboa.BBOAError, match=next(iter(limit))):
        minimize(f, SPACE, maxfev=9, study=tmp_path / "a.db", **limit)
    assert not list(tmp_path.iterdir())


def test_a_search_can_go_on_with_replicates(make):
    solver = make(SPACE)
    other, x = again(solver) if isinstance(solver, Study) else solver, solver.ask()
    solver.tell(x, 1.0)
    solver.change(noisy=True)
    assert other.noisy and other.enqueue(x) and other.ask() == x
    other.tell(x, 3.0)
    assert again(solver).result().fun == 2.0
    with pytest.raises(ValueError, match="stays noisy"):
        solver.change(noisy=False)


def placed(solver):
    return [repr((earlier.points.tolist(), earlier.values.tolist())) for earlier in solver.state.context.earlier]


def test_an_earlier_study_is_matched_by_name_and_copied(make, tmp_path):
    old = Study(tmp_path / "old.db", {"kind": Categorical(["x", "z"]), "a": Real(0, 40), "gone": (0, 1)}, maximize=True)
    for kind, a, value, measured in [("x", 3, 5.0, 0), ("z", 30, 1.0, 0), ("x", 8, None, 0), ("x", 4, 9.0, 1)]:
        old.tell({"kind": kind, "a": a, "gone": 0}, value, [measured])
    space = {"a": Integer(0, 10, step=2), "kind": Categorical(["y", "x"]), "new": Ordinal([1, 2])}
    old.save(tmp_path / "old.json")
    solver = make(space, earlier=[old.path, old, tmp_path / "old.json"])
    old.path.unlink()
    nan = np.nan
    assert (
        placed(again(solver)) == [repr(([[1.5, 1.0, nan], [15.0, nan, nan], [2.0, 1.0, nan]], [-5.0, -1.0, -1.0]))] * 3
    )
    assert (solver.nfev, solver.result().x, len(solver.ask(99))) == (0, None, 24)
    solver.change(space | {"gone": (0, 1)}, was={"gone": 1})
    solver.save(tmp_path / "a.json")
    for each in (again(solver), Solver.load(tmp_path / "a.json")):
        assert each.state.context.earlier[2].points[:, 3].tolist() == [0, 0, 0]
        assert [0 <= weight <= 1 for weight in pickle.loads(pickle.dumps(each.result())).trust] == [True] * 3


@pytest.mark.slow
def test_an_earlier_study_can_be_added_and_counts_once(tmp_path):
    alike, opposed = (minimize(lambda x, s=s: s * f(x), SPACE, maxfev=30, seed=0) for s in (1, -1))
    study, other = Study(tmp_path / "a.db", SPACE, seed=0, earlier=[alike]), Study(tmp_path / "a.db")
    study.change(earlier=[alike, opposed])
    trusted, doubted = drive(other, f, maxfev=20).trust
    assert trusted > doubted and placed(other) == placed(study)
    with pytest.warns(UserWarning, match="its own earlier studies"):
        Study(study.path, SPACE, earlier=[other.result()])


@pytest.mark.parametrize("more", [{"space": SPACE, "noisy": True}, {"space": SPACE | {"k": Cases(range(2))}}])
def test_an_earlier_study_of_means_gives_its_means(more):
    old = Solver(**more)
    for a, k, value in [(1, 0, 1.0), (1, 1, 3.0), (2, 0, 5.0), (2, 1, 7.0)]:
        old.tell({"a": a, "b": 0, "h": 20} | ({"k": k} if old.space.cases else {}), value)
    ((points, values),) = Solver(SPACE | {"k": Cases()}, earlier=old).state.context.earlier
    assert points[:, 0].tolist() == [1, 2] and values == pytest.approx([2, 6], abs=1)


def test_an_earlier_study_that_cannot_help_is_an_error(tmp_path):
    good = minimize(f, SPACE, maxfev=3)
    for words, earlier, more in [
        ("no variable in common", minimize(lambda x: 1, {"z": (0, 9)}, maxfev=2), {}),
        ("no complete result", minimize(lambda x: None, SPACE, maxfev=2), {}),
        ("no study at", tmp_path / "missing.db", {}),
        ("must list", good.to_frame(), {}),
        ("published method", good, {"strategy": "mads"}),
        ("several objectives", good, {"objectives": {"t": "min", "m": "min"}}),
    ]:
        with pytest.raises(bboa.BBOAError, match=words):
            Study(tmp_path / "a.db", SPACE, earlier=[earlier], **more)
    assert not list(tmp_path.iterdir())
