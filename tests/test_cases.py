"""`Cases` in the core. These hold whatever statistics the race uses."""

import itertools
import math
import pickle
from collections import Counter

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

import bboa
from bboa import Cases, Categorical, Exhausted, Integer, Permutation, Real, Solver, Status, Study, minimize

SIZES = {"small": 1, "medium": 10, "large": 100}
SPACE = {"a": (0, 4), "file": Cases(list(SIZES)), "b": (0, 2)}


def f(x):
    return SIZES[x["file"]] * (1 + abs(x["a"] - 3) + abs(x["b"] - 1)) + x["a"] * (x["file"] == "small")


def mean(x):
    return np.mean([f(x | {"file": file}) for file in SIZES])


def runs(history):
    return [repr(evaluation.x) for evaluation in history]


def tell_all(solver, x, files=SIZES):
    for file in files:
        solver.tell(x | {"file": file}, f(x | {"file": file}))


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 4])
def test_a_finite_search_runs_each_pair_once_and_proves_the_best_mean(workers):
    result = minimize(f, SPACE, maxfev=100, seed=0, workers=workers)
    assert (result.nfev, len(set(runs(result.history))), result.status) == (45, 45, Status.EXHAUSTED)
    assert (result.x, result.cases, result.stderr) == ({"a": 3, "b": 1}, 3, 0)
    assert result.fun == pytest.approx(mean(result.x)) and [e.x for e in result.front] == [result.x]
    assert {e.x["file"]: e.value for e in result.runs} == {"small": 4, "medium": 10, "large": 100}
    assert result.certificate.level == "global" and result.certificate.verify(f)
    assert not result.certificate.verify(lambda x: f(x) - 2000 * (x == {"a": 0, "b": 0, "file": "medium"}))
    assert "the mean of all 3 cases" in str(result)
    assert result.to_frame()["file"].value_counts().to_dict() == dict.fromkeys(SIZES, 15)


def test_a_certificate_needs_every_case_of_every_setting_that_it_names():
    solver = Solver({"a": (2, 4), "file": SPACE["file"], "b": (1, 1)})
    tell_all(solver, {"a": 3, "b": 1}, ["small", "large"])
    assert (solver.result().cases, solver.result().certificate.level) == (2, "none")
    tell_all(solver, {"a": 3, "b": 1}, ["medium"])
    tell_all(solver, {"a": 2, "b": 1})
    tell_all(solver, {"a": 4, "b": 1}, ["small", "large"])
    assert solver.result().certificate.level == "none"
    solver.tell({"a": 4, "b": 1, "file": "medium"}, None)
    assert (solver.result().certificate.level, solver.status) == ("global", Status.EXHAUSTED)


@pytest.mark.slow
@pytest.mark.parametrize("ending", [{"value": None}, {"value": 0.0, "stopped_at": 2}])
def test_a_setting_that_ends_badly_in_one_case_is_out_until_that_is_mended(ending):
    solver, x = Solver(SPACE, seed=0), {"a": 3, "b": 1}
    tell_all(solver, x, ["small"])
    solver.tell(x | {"file": "large"}, **ending)
    assert solver.result().x is None and "some case" in solver.result().message
    while solver.can_ask:
        solver.tell(asked := solver.ask(), f(asked))
    assert solver.nfev == 2 + 14 * 3 and solver.result().x == {"a": 2, "b": 1}
    assert solver.enqueue(x) and solver.ask(5) == [x | {"file": "large"}]
    tell_all(solver, x, ["large"])
    tell_all(solver, x, [solver.ask()["file"]])
    assert (solver.result().x, solver.result().cases) == (x, 3)


def test_measured_constraints_are_judged_by_their_means():
    result = minimize(
        lambda x: (-x["a"], [x["a"] - 2 * x["k"]]), {"a": (0, 5), "k": Cases(range(3))}, maxfev=50, seed=0
    )
    assert (result.x, result.feasible, result.constraints) == ({"a": 2}, True, (0.0,))
    assert result.certificate.verify(lambda x: (-x["a"], [x["a"] - 2 * x["k"]]))


def test_a_mean_of_whole_numbers_is_exact():
    solver = Solver([(0, 1), Cases(range(10))])
    for case, excess in enumerate([1, 1, 1, 0, 0, 0, 0, 0, 0, -3]):
        solver.tell([0, case], excess + 7, [excess])
    assert (solver.result().fun, solver.result().constraints, solver.result().feasible) == (7, (0,), True)


def test_a_batch_holds_each_run_once_and_cancelled_runs_come_back():
    solver = Solver(SPACE, seed=0)
    batch = solver.ask(100)
    assert len({repr(x) for x in batch}) == len(batch) == 45 and not solver.can_ask and not solver.done
    with pytest.raises(Exhausted):
        solver.ask()
    solver.cancel(batch[7])
    assert batch[7] not in solver and batch[8] in solver and solver.ask(3) == [batch[7]]


def test_rules_do_not_see_the_case():
    seen = []
    rules = [lambda x: seen.append(x) or x[0] != 2, "x[2] <= 5", LinearConstraint([[1, 0, 1, 0, 0]], ub=7)]
    rules.append(NonlinearConstraint(lambda x: x[0] * x[2], 0, 9))
    space = [(0, 9), Cases(), (0, 9), Permutation(["i", "j", "k"]), Real(0, 1, when="x[0] > 3")]
    result = minimize(lambda x: -x[0] - x[2] + x[1] % 2, space, constraints=rules, maxfev=30, seed=0)
    assert {x[1] for x in seen} == {None} and result.x[1] is None and len(set(runs(result.history))) == 30
    assert all(a != 2 and b <= 5 and a + b <= 7 and a * b <= 9 for a, _, b, *_ in (e.x for e in result.history))


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Solver(SPACE, strategy="mads"), "published method"),
        (lambda: Solver(SPACE | {"seed": Cases()}), "more than one"),
        (lambda: Solver({"seed": Cases()}), "only its Cases"),
        (lambda: Solver(SPACE, constraints="file != 'small'"), "do not see it"),
        (lambda: Solver(SPACE | {"c": Integer(0, 1, when="file == 'small'")}), "do not see it"),
        (lambda: Solver(SPACE).tell({"a": 1, "b": 1}, 1.0), "which case"),
        (lambda: Solver(SPACE).tell({"a": 1, "b": 1, "file": "huge"}, 1.0), "bad value for file"),
        (lambda: Cases([1], when="a > 1"), "no when"),
        (lambda: Cases([]), "empty"),
        (lambda: Cases([1, 1]), "twice"),
        (lambda: Cases([None]), "None"),
        (lambda: Cases(5), "range"),
    ],
)
def test_what_cannot_work_is_refused_at_once(make, words):
    with pytest.raises(bboa.BBOAError, match=words):
        make()


def test_edits_of_the_cases(tmp_path):
    study, x = Study(tmp_path / "a.db", {"a": (0, 4), "b": (0, 2)}, seed=0), {"a": 3, "b": 1}
    study.tell(x, 4.0)
    asked = study.ask()
    with pytest.raises(ValueError, match="no value for file"):
        study.change(SPACE)
    study.change(SPACE | {"file": Cases(["small"])}, was={"file": "small"})
    study.tell(asked, 50.0)
    assert (study.result().x, study.result().fun, study.result().stderr) == (x, 4.0, 0)
    study.change(SPACE)
    assert study.result().cases == 1 and study.result().stderr != 0
    tell_all(study, x, ["medium", "large"])
    with pytest.raises(ValueError, match="cannot be dropped"):
        study.change({"a": (0, 4), "b": (0, 2)})
    study.change(SPACE | {"file": Cases(["medium", "small"])})
    assert (Study(study.path).result().fun, study.result().history[-1].status) == (7.0, "outside")
    study.change(SPACE)
    study.correct(x | {"file": "large"}, 16.0)
    assert Study(study.path).result().fun == pytest.approx(10.0)
    study.forget(x | {"file": "large"})
    assert study.nfev == 3
    study.forget(x)
    assert study.nfev == 1


@pytest.mark.slow
@pytest.mark.parametrize("cases", [Cases(), Cases(range(10_000)), Cases([("a", 1), "b", 2.5])])
@pytest.mark.parametrize("noisy", [False, True])
def test_a_copy_goes_on_as_the_original(tmp_path, cases, noisy):
    def advance(solver, count):
        for _ in range(count):
            x = solver.ask()
            solver.tell(x, None if x["a"] == 7 else (x["r"] - 0.3) ** 2 + x["a"] + len(repr(x["k"])) % 3)
        return runs(solver.result().history), solver.pending, repr(solver.result())

    space, x0 = {"k": cases, "a": (0, 9), "r": Real(0.001, 1, log=True)}, {"a": 2, "r": 0.123}
    study = Study(tmp_path / "a.db", space, x0, noisy=noisy, seed=1)
    advance(study, 12)
    study.ask(2)
    study.save(tmp_path / "a.json")
    loaded = Solver.load(tmp_path / "a.json")
    first, *others = (advance(each, 10) for each in (pickle.loads(pickle.dumps(loaded)), loaded, Study(study.path)))
    assert others == [first, first] and (noisy or len(set(first[0])) == 22)
    result = pickle.loads(pickle.dumps(loaded.result()))
    assert repr(result) == first[2] and {e.x["r"] for e in result.start_runs} == {0.123}


def test_cases_that_are_objects_survive_a_pickle():
    solver = Solver([(0, 3), Cases([min, max])])
    solver.tell([1, max], 1.0)
    assert [e.x for e in pickle.loads(pickle.dumps(solver)).result().history] == [[1, max]]


@pytest.mark.parametrize("noisy", [False, True])
def test_an_endless_list_ends_when_the_race_is_decided(noisy):
    space = {"rule": Categorical(["a", "b", "c"]), "seed": Cases(range(3)) if noisy else Cases()}
    rng = np.random.default_rng(0)
    result = minimize(lambda x: ord(x["rule"]) + rng.normal() / 9, space, maxfev=5000, seed=0, noisy=noisy)
    assert (result.x, result.status, result.certificate.level) == ({"rule": "a"}, Status.EXHAUSTED, "none")
    assert 0 < result.stderr < 0.2 and (max(Counter(runs(result.history)).values()) > 1) == noisy


def test_a_case_can_be_given_or_shared():
    solver = Solver(SPACE, seed=0)
    for _ in range(15):
        solver.tell(x := solver.ask(fixed={"file": "large"}), f(x))
    assert sorted(e.values for e in solver.result().history) == list(itertools.product(range(5), ["large"], range(3)))
    with pytest.raises(Exhausted, match="large"):
        solver.ask(fixed={"file": "large"})
    assert len({x["file"] for x in solver.ask(6, same=["file"])}) == 1
    assert {x["a"] for x in solver.ask(3, fixed={"a": 4})} == {4}


def test_the_runs_are_arrays_in_the_order_told():
    solver = Solver(SPACE, maximize=True)
    for a, file, value in [(1, "large", 5.0), (2, "small", None), (1, "small", 7.0)]:
        solver.tell({"a": a, "b": 0, "file": file}, value, [a])
    history = solver.state.history
    assert [array.tolist() for array in history.runs.sample(0)[:3]] == [[0, 0], [2, 0], [-5, -7]]
    assert history.runs.sample(1).values.tolist() == [1, 1]
    assert (history.rank_of(0), history.rank_of(1)) == ((-math.inf, 1, -6), history.rank(None))
