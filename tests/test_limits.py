"""Limits in their own units, what was not measured, `Outcome`, `retries` and `validate`."""

import itertools
import math
import pickle

import numpy as np
import pytest

import bboa
from bboa import Cases, Outcome, Solver, Study, minimize, validate

SPACE = {"a": (0, 9)}


@pytest.fixture(params=["solver", "study"])
def make(request, tmp_path):
    return Solver if request.param == "solver" else lambda *given, **more: Study(tmp_path / "a.db", *given, **more)


@pytest.mark.parametrize(
    ("limit", "kept", "broken"),
    [
        ("t <= 20", 20, 20.1),
        ("t<20", 19.9, 20),
        ("t ≥ -1e1", -10, -11),
        ("20 >= t", 3, 21),
        ("5 <= t <= 20", 5, 4),
        ("5 <= t <= 20", 20, 21),
        ("t > 0", 1e-9, 0),
    ],
)
def test_the_forms_of_a_limit(limit, kept, broken):
    solver = Solver(SPACE, limits=limit)
    solver.tell([1], 1, {"t": broken})
    solver.tell([2], 2, {"t": kept})
    result = solver.result()
    assert (result.x, [e.status for e in result.history], solver.limits) == ({"a": 2}, ["infeasible", "ok"], [limit])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"limits": "t == 3"}, "cannot be read"),
        ({"limits": "t + u <= 3"}, "cannot be read"),
        ({"limits": "1 <= 2"}, "cannot be read"),
        ({"limits": "t <= 1e999"}, "too large"),
        ({"limits": ["t <= 1", "t >= 2"]}, "No reading of t"),
        ({"limits": "a <= 3"}, "a is a variable"),
        ({"limits": {"t": 3}}, "list of texts"),
        ({"limits": [len]}, "must be a text"),
        ({"confidence": 90}, "between 0 and 1"),
        ({"confidence": "high"}, "must be a number"),
    ],
)
def test_bad_limits_are_refused(arguments, words):
    with pytest.raises(bboa.BBOAError, match=words) as caught:
        Solver(SPACE, **arguments)
    assert caught.value.argument in arguments


def test_a_change_of_limits_judges_every_result_again(make, tmp_path):
    solver = make(SPACE, maximize=True)
    for a, purity, wait in [(1, 99, 30), (2, 97, 12), (3, 95, 5)]:
        solver.tell([a], 80 + a, {"purity": purity, "wait": wait})
    assert not solver.result().feasible
    for limits, best in [(["purity >= 96", "wait <= 20"], 2), (["purity >= 98"], 1), ([], 3), (["wait >= 10"], 2)]:
        solver.change(limits=limits)
        solver.save(tmp_path / "a.json")
        for result in (
            solver.result(),
            Solver.load(tmp_path / "a.json").result(),
            pickle.loads(pickle.dumps(solver)).result(),
        ):
            assert (result.x, result.feasible, result.limits) == ({"a": best}, True, limits)
            assert result.history[0].outputs == {"purity": 99, "wait": 30}


def test_a_limit_may_name_an_objective():
    objectives = {"yield": "max", "purity": "max"}
    result = minimize(lambda x: (x["a"], 100 - x["a"]), SPACE, objectives=objectives, limits="purity >= 96", maxfev=10)
    assert [member.x["a"] for member in result.front] == [4, 3, 2, 1, 0] and result.certificate.level == "global"


def test_a_certificate_checks_the_limits_too():
    result = minimize(lambda x: (-x["a"], {"t": x["a"]}), SPACE, limits="t <= 4", maxfev=10)
    assert result.certificate.verify(lambda x: (-x["a"], {"t": x["a"]}))
    assert not result.certificate.verify(lambda x: (-x["a"], {"t": x["a"] - 1}))


@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize("readings", [None, {}, {"purity": None}, {"purity": math.nan}])
def test_a_declared_limit_is_never_assumed_kept(make, readings, noisy):
    solver = make(SPACE, limits="purity >= 96", noisy=noisy)
    solver.tell([1], 1, readings)
    result = solver.result()
    assert (result.fun, result.feasible, result.history[0].status) == (1, False, "incomplete")
    assert "purity was not measured" in result.message
    solver.correct([1], 1, {"purity": 97})
    solver.correct([1], 2)
    assert (solver.result().history[0].outputs, solver.result().history[0].feasible) == ({"purity": 97}, True)


@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize(
    ("first", "second", "name"), [([-1], None, "The constraint 1"), ({"heat": -1, "cold": -1}, {"cold": -2}, "heat")]
)
def test_a_constraint_that_was_left_out_is_named(make, first, second, name, noisy):
    solver = make(SPACE, noisy=noisy)
    solver.tell([1], 5, first)
    solver.tell([2], 1, second)
    assert solver.result().x == {"a": 2} and f"{name} was not measured" in solver.result().message


@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize("lacking", ["yield", "purity"])
def test_a_known_output_is_kept(make, lacking, noisy):
    solver, told = make(SPACE, objectives={"yield": "max", "purity": "max"}, noisy=noisy), {"yield": 90.5, "purity": 97}
    solver.tell([1], told | {lacking: None})
    solver.tell([2], {"yield": 50, "purity": 50})
    result, (known,) = solver.result(), told.keys() - {lacking}
    assert (result.history[0].failed, result.history[0].status) == (False, "incomplete")
    assert result.history[0].outputs[known] == result.estimates[1].outputs[known] == told[known]
    assert [member.x for member in result.front] == [{"a": 2}] and solver.ask() != {"a": 1}


def test_readings_need_names():
    with pytest.raises(ValueError, match="by name"):
        Solver(SPACE, limits="t <= 3").tell([1], 1, [2.5])


def test_an_outcome_says_all_that_tell_can(make):
    outcome = Outcome(3, {"t": 1}, stderr=0.1, cost=7, notes={"by": "A"}, reason="late")
    solver = make(SPACE, limits="t <= 3", noisy=True)
    solver.tell([1], outcome)
    told = [solver.result(), minimize(lambda x: outcome, SPACE, limits="t <= 3", noisy=True, maxfev=1)]
    for (run,) in (result.history for result in told):
        assert (run.value, run.outputs, run.stderr, run.cost, run.notes["by"], run.reason) == (
            3,
            {"t": 1},
            0.1,
            7,
            "A",
            "late",
        )
    with pytest.raises(ValueError, match="cost is given both"):
        solver.tell([2], outcome, cost=1)


@pytest.mark.parametrize("workers", [1, 2])
def test_a_failure_is_retried(workers):
    calls = {a: itertools.count(1) for a in range(10)}

    def flaky(x):  # it works at the a-th call
        if (call := next(calls[x["a"]])) < x["a"] and call % 2:
            raise OSError("the licence server is busy")
        return None if call < x["a"] else -x["a"]

    result = minimize(flaky, SPACE, maxfev=10, retries=2, catch=OSError, workers=workers)
    assert (result.x, result.runs[0].notes["attempts"]) == ({"a": 3}, 3)
    assert [next(calls[a]) - 1 for a in range(10)] == [1, 1, 2, *[3] * 7]


def shop(x):
    demand = np.random.default_rng(x["day"]).normal(50, 10)
    return abs(x["stock"] - demand), {"short": demand > x["stock"]}


def told_shop(cases, **more):
    solver = Solver({"stock": (0, 100), "day": cases}, {"stock": 100}, **more)
    for stock, day in itertools.product((100, 70), range(3)):
        solver.tell(x := {"stock": stock, "day": day}, *shop(x))
    return solver


@pytest.mark.parametrize("workers", [1, 3])
def test_validate_runs_fresh_cases_in_pairs(workers):
    solver, seen = told_shop(Cases(), limits="short <= 0.9", confidence=0.5), []
    found = validate(lambda x: seen.append(x) or shop(x), solver.result(), runs=40, workers=workers)
    days = {stock: sorted(x["day"] for x in seen if x["stock"] == stock) for stock in (70, 100)}
    assert days[70] == days[100] and len(set(days[70]) - {0, 1, 2}) == 40 and solver.nfev == 6
    assert found.fun == pytest.approx(np.mean([shop({"stock": 70, "day": day})[0] for day in days[70]]))
    assert abs(found.fun - 20.2) < 3 * found.stderr and abs(found.gain - 29.8) <= 3 * found.gain_stderr + 0.2
    assert found.chance > 0.99 and found.shown


def test_validate_takes_a_test_set_and_says_when_a_list_is_used_up():
    result = told_shop(Cases(range(3)), limits="short <= 0.9").result()
    assert [run.x["day"] for run in validate(shop, result, [7, 8]).runs] == [7, 8]
    with pytest.raises(ValueError, match="Give others"):
        validate(shop, result)


def test_validate_under_noise_covers_the_truth_and_owns_up_to_no_gain():
    solver, rng = Solver(SPACE, {"a": 0}, noisy=True, maximize=True), np.random.default_rng(0)
    solver.tell([0], 0)
    solver.tell([1], 9)
    found = [validate(lambda x: 5 + rng.normal(), solver, runs=10) for _ in range(100)]
    assert np.mean([abs(own.fun - 5) <= 2 * own.stderr for own in found]) >= 0.9
    assert sum(own.shown for own in found) <= 6 and "no gain is shown" in str(min(found, key=lambda own: own.gain))
