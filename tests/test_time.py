"""Caps, told costs and a budget of cost; and the promises under a `Fidelity`."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import bboa
from bboa import Cap, Cases, Fidelity, Outcome, Solver, Status, Study, minimize, validate

CAPPED = {"a": (0, 30), "b": (0, 30), "cap": Cap(300, penalty=10)}
LEVELS = {"a": (0, 9), "epochs": Fidelity([2, 6, 18])}


def seconds(x):
    return 2 * math.exp(math.hypot(x["a"] - 22, x["b"] - 6) / 4) * (1 + x.get("file", 0)) ** 2


def run(x):
    return min(seconds(x), x["cap"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("more", "noisy"), [({}, False), ({}, True), ({"file": Cases(range(5))}, False), ({"file": Cases(range(5))}, True)]
)
def test_caps_save_time_and_find_the_best(more, noisy):
    rng = np.random.default_rng(0)

    def f(x):
        return min(seconds(x) * rng.lognormal(0, 0.03 * noisy), x["cap"])

    result = minimize(f, CAPPED | more, maxfev=70, seed=0, noisy=noisy)
    assert abs(result.x["a"] - 22) + abs(result.x["b"] - 6) <= 3 and result.x.keys() == {"a", "b"}
    assert result.cost == pytest.approx(sum(e.value for e in result.history))
    assert result.cost < 0.7 * sum(min(seconds(e.x), 300) for e in result.history)
    assert any(e.status == "censored" for e in result.history) and not any(e.failed for e in result.history)
    assert all(0 < e.cap <= 300 for e in result.history)
    truth = np.mean([seconds(result.x | {"file": file}) for file in range(5 if more else 1)])
    assert result.fun == pytest.approx(truth, rel=0.25 if more or noisy else 1e-12)


def test_a_censored_value_is_never_the_answer_and_runs_again_only_for_longer():
    solver = Solver({"a": (0, 1), "cap": Cap(100)}, seed=0)
    solver.tell({"a": 0, "cap": 3}, 3)
    assert solver.result().x is None and solver.result().estimates[0].censored
    solver.tell({"a": 1, "cap": 100}, 20)
    assert (solver.result().x, solver.result().fun, solver.result().certificate.level) == ({"a": 1}, 20, "none")
    x = solver.ask()
    assert x["a"] == 0 and x["cap"] > 3 and not solver.can_ask
    solver.tell({"a": 0}, 5)
    assert (solver.result().x, solver.result().fun, solver.pending) == ({"a": 0}, 5, [])
    assert (solver.status, solver.result().certificate.level) == (Status.EXHAUSTED, "global")


@pytest.mark.parametrize("more", [{}, {"file": Cases(range(3))}])
def test_a_finite_search_ends_without_finishing_the_slow_runs(more):
    space = {"a": (18, 26), "b": (6, 6), "cap": Cap(3000)} | more
    result = minimize(
        lambda x: min(seconds(x) ** 3 / 4 if not more else seconds(x), x["cap"]), space, maxfev=100, seed=0
    )
    assert (result.x["a"], result.status, result.stderr or 0) == (22, Status.EXHAUSTED, 0)
    caps = {}
    for e in result.history:
        key = e.x["a"], e.case
        assert e.cap > caps.get(key, 0)
        caps[key] = e.cap if e.censored else math.inf
    assert min(caps.values()) < math.inf and result.certificate.level == "global"


def test_a_search_that_runs_out_of_settings_still_measures_the_gain():
    space = {"a": (14, 24), "b": (6, 6), "file": Cases(range(3)), "cap": Cap(3000)}
    result = minimize(run, space, {"a": 14, "b": 6}, maxfev=100, seed=0)
    truth = np.mean([seconds({"a": 14, "b": 6, "file": file}) for file in range(3)]) - result.fun
    assert (result.status, result.gain, result.gain_stderr) == (Status.EXHAUSTED, pytest.approx(truth), 0)
    assert result.certificate.verify(run)


def test_a_time_out_counts_as_its_penalty():
    solver = Solver({"a": (0, 1), "file": Cases(["p", "q"]), "cap": Cap(10, penalty=10)})
    for a, file, time in [(0, "p", 1), (0, "q", 10), (1, "p", 9), (1, "q", 9)]:
        solver.tell({"a": a, "file": file, "cap": 10}, time)
    result = solver.result()
    assert [(e.x["a"], e.value, e.failures) for e in result.estimates] == [(1, 9, 0), (0, 50.5, 0)]
    assert (result.history[1].status, result.history[1].value, result.cost) == ("timeout", 10, 29)


def test_a_longer_cutoff_turns_time_outs_into_censored_runs(tmp_path):
    study = Study(tmp_path / "a.db", {"a": (0, 3)})
    study.tell([0], 12)
    study.change({"a": (0, 3), "cap": Cap(10)})
    study.tell({"a": 1, "cap": 10}, 10)
    assert [e.status for e in Study(study.path).result().history] == ["timeout", "timeout"]
    study.change({"a": (0, 3), "cap": Cap(50)})
    assert [e.status for e in Study(study.path).result().history] == ["censored", "censored"]
    study.correct({"a": 1}, 7)
    assert study.result().fun == 7


@pytest.mark.slow
@pytest.mark.parametrize("space", [CAPPED, CAPPED | {"file": Cases(range(4))}, LEVELS | {"b": (0, 30)}])
def test_batches_rules_and_copies(space, tmp_path):
    def advance(solver):
        for _ in range(4):
            for x in solver.ask(3):
                solver.tell(x, run(x) if "cap" in x else seconds(x) + 9 / x["epochs"])
        return [(e.x, e.status) for e in solver.result().history], repr(solver.result())

    study = Study(tmp_path / "a.db", space, constraints="a + b <= 25", seed=0)
    advance(study)
    study.save(tmp_path / "a.json")
    loaded = Solver.load(tmp_path / "a.json")
    first, *others = map(advance, (pickle.loads(pickle.dumps(loaded)), loaded, Study(study.path)))
    assert others == [first, first] and all(x["a"] + x["b"] <= 25 for x, _ in first[0])
    assert len({repr(x) for x, _ in first[0]}) == 24


def test_the_answer_comes_from_the_highest_level_reached():
    solver = Solver(LEVELS, target=1)
    for a, epochs, loss in [(1, 2, 0.5), (2, 2, 3), (2, 6, 0.9)]:
        solver.tell({"a": a, "epochs": epochs}, loss)
    result = solver.result()
    assert (result.x, result.fun, result.fidelity, result.cost, solver.done) == ({"a": 2}, 0.9, 6, 10, False)
    assert [e.fidelity for e in result.estimates] == [6, 2] and "highest level" in result.message
    solver.tell({"a": 2, "epochs": 18}, 0.8, cost=12)
    assert (solver.result().cost, solver.status) == (22, Status.TARGET)
    assert {e.x["epochs"] for e in validate(lambda x: 1, solver, runs=2).runs} == {18}


def test_a_setting_runs_again_only_at_a_higher_level():
    with ThreadPoolExecutor(3) as pool:
        result = minimize(lambda x: abs(x["a"] - 6) + 9 / x["epochs"], LEVELS, maxfev=99, workers=pool, seed=0)
    assert (result.x, result.fidelity, result.status, result.certificate.level) == (
        {"a": 6},
        18,
        Status.EXHAUSTED,
        "global",
    )
    assert len({repr(e.x) for e in result.history}) == result.nfev


def test_a_budget_of_cost_counts_over_all_calls(tmp_path):
    def f(x):
        return Outcome(abs(x[0] - 500), cost=3)

    result = minimize(f, [(0, 1000)], max_cost=20, study=tmp_path / "a.db")
    assert (result.nfev, result.cost, result.status) == (7, 21, Status.BUDGET) and "max_cost" in result.message
    assert minimize(f, [(0, 1000)], max_cost=30, study=tmp_path / "a.db").nfev == 10


def test_without_a_told_cost_a_run_costs_its_seconds():
    result = minimize(lambda x: sum(range(50_000)) + x[0], [(0, 10**6)], max_cost=0.005)
    assert result.cost == pytest.approx(sum(e.notes["duration"] for e in result.history)) and result.cost >= 0.005


@pytest.mark.slow
def test_cheap_settings_are_explored_first():
    counts, gaps = [], []
    for seed in range(4):

        def f(x):
            return Outcome((x["a"] - 70) ** 2 / 100 + (x["b"] - 20) ** 2 / 100 + 30 / x["n"] ** 0.5, cost=x["n"])

        result = minimize(f, {"n": (1, 100), "a": (0, 100), "b": (0, 100)}, max_cost=1000, seed=seed)
        counts.append(result.nfev)
        gaps.append(result.fun - 3)
    assert min(counts) >= 22 and np.mean(gaps) < 1.5


@pytest.mark.parametrize("cost", [-1, math.nan, math.inf, "3 h", True, None])
def test_a_bad_or_missing_cost_is_refused_and_nothing_is_lost(cost, tmp_path):
    for solver in (Solver([(0, 9)]), Study(tmp_path / "a.db", [(0, 9)])):
        solver.tell([0], 1, cost=2)
        x = solver.ask()
        with pytest.raises(bboa.BBOAError, match="cost"):
            solver.tell(x, 1, cost=cost)
        assert (solver.nfev, solver.pending) == (1, [x])
        solver.tell(x, None)
        assert solver.result().cost == 4


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Cap(0), "above 0"),
        (lambda: Cap(math.nan), "finite"),
        (lambda: Cap(10, penalty=0.5), "at least 1"),
        (lambda: Cap(10, when="a > 1"), "no when"),
        (lambda: Fidelity([3, 2]), "rise"),
        (lambda: Fidelity([0, 2]), "above 0"),
        (lambda: Fidelity(["low", "high"]), "number"),
        (lambda: Fidelity([]), "empty"),
        (lambda: Solver(CAPPED, maximize=True), "cannot go with maximize"),
        (lambda: Solver(CAPPED, objectives={"speed": "max"}), "cannot go with maximize"),
        (lambda: Solver(CAPPED, objectives={"t": "min", "m": "min"}), "several objectives"),
        (lambda: Solver(CAPPED, strategy="mads"), "published method"),
        (lambda: Solver(LEVELS, strategy="mads"), "published method"),
        (lambda: Solver(CAPPED | {"limit": Cap(5)}), "more than one Cap"),
        (lambda: Solver(CAPPED | LEVELS), "cannot go with Cap"),
        (lambda: Solver(LEVELS | {"fold": Cases()}), "cannot go with Cases"),
        (lambda: Solver(LEVELS, constraints="epochs > 2"), "do not see it"),
        (lambda: Solver(LEVELS).tell({"a": 1}, 1), "which level"),
        (lambda: Solver(CAPPED).tell([1, 1, 5], -1), "cannot be -1"),
        (lambda: minimize(run, CAPPED), "Give a budget"),
        (lambda: minimize(run, CAPPED, max_cost=-1), "positive"),
        (lambda: Solver([(0, 1), Cases([0, 1], "geometric")]).tell([0, 0], 0), "above 0"),
        (lambda: Cases(summary="worst"), "List the cases"),
        (lambda: Cases(summary="median"), "one of mean"),
    ],
)
def test_what_cannot_work_is_refused_at_once(make, words):
    with pytest.raises(bboa.BBOAError, match=words):
        make()
