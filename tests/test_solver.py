import math
import pickle

import numpy as np
import pytest

from bboa import BBOA, BBOAError, DirectionSet, Exhausted, Integer, Solver, Status, minimize


def bowl(x):
    return (x[0] - 7) ** 2 + (x[1] - 31) ** 2


def run(solver, f, count):
    for _ in range(count):
        x = solver.ask()
        solver.tell(x, f(x))
    return solver


def test_a_hundred_asks_of_a_hundred_values_are_all_different():
    solver = run(Solver([(1, 100)], seed=0), lambda x: abs(x[0] - 40), 100)
    assert sorted(evaluation.x[0] for evaluation in solver.result().history) == list(range(1, 101))
    assert solver.result().status is Status.EXHAUSTED
    with pytest.raises(Exhausted):
        solver.ask()


def test_nine_points_end_after_nine():
    result = minimize(sum, [(0, 2), (0, 2)], maxfev=100)
    assert (result.nfev, result.x, result.status) == (9, [0, 0], Status.EXHAUSTED)


@pytest.mark.slow
def test_a_minimum_on_the_edge_of_failure_is_found():
    def f(x):
        return math.nan if x[0] + x[1] > 10 else (x[0] - 8) ** 2 + (x[1] - 8) ** 2

    runs = [minimize(f, [(0, 10), (0, 10)], [1, 8 - seed % 5], maxfev=80, target=18, seed=seed) for seed in range(10)]
    assert all(run.fun == 18 for run in runs)
    assert sum(run.nfev for run in runs) / len(runs) < 45


def test_a_large_first_batch_is_spread_over_the_space():
    points = np.array(Solver([(0, 99)] * 3, x0=[0, 0, 0], seed=0).ask(65))
    octants = np.unique(points // 50, axis=0, return_counts=True)[1]
    assert len(octants) == 8
    assert octants.min() >= 6


def test_a_batch_is_cut_to_what_is_left_and_a_cancelled_point_comes_again():
    solver = Solver([(0, 3)])
    points = solver.ask(10)
    assert sorted(points) == [[0], [1], [2], [3]]
    assert solver.pending == points
    assert not solver.done
    assert not solver.can_ask
    with pytest.raises(Exhausted, match="pending"):
        solver.ask(1)
    solver.cancel(points[2])
    assert solver.ask() == points[2]


def test_told_and_reserved_points_are_not_proposed():
    solver = Solver([(0, 3)])
    solver.tell([0], 1.0)
    solver.reserve([1])
    assert [1] in solver
    assert sorted(solver.ask(4)) == [[2], [3]]


@pytest.mark.parametrize(("strategy", "x0"), [("auto", [900, 900]), ("nm-bboa", None)])
def test_a_warm_start_goes_on_from_its_best_point(strategy, x0):
    solver = Solver([(0, 1000)] * 2, x0, strategy=strategy, seed=0)
    for x in ([900, 900], [7, 33], [500, 2]):
        solver.tell(x, bowl(x))
    assert solver.ask()[1] == 33


def test_maximize_with_a_target_stops_there_and_reports_values_as_told():
    result = minimize(lambda x: 100 - bowl(x), [(0, 50)] * 2, maxfev=200, maximize=True, target=98, seed=0)
    assert result.status is Status.TARGET
    assert result.fun == result.history[-1].value == 100 - bowl(result.x) >= 98
    assert all(evaluation.value < 98 for evaluation in result.history[:-1])


@pytest.mark.parametrize("failure", [None, math.nan, math.inf, -math.inf, np.float32("nan"), -(10**400)])
def test_a_failure_is_counted_and_is_never_the_result(failure):
    solver = Solver([(0, 9)])
    solver.tell([1], failure, reason="the oven broke")
    assert solver.result().x is None
    assert "failed" in solver.result().message
    solver.tell([2], np.array([5.0]))
    result = solver.result()
    assert (result.x, result.fun, result.nfev) == ([2], 5.0, 2)
    assert (result.history[0].failed, result.history[0].reason) == (True, "the oven broke")


def test_a_feasible_point_beats_any_infeasible_one_and_with_none_the_result_says_so():
    solver = Solver([(0, 9)], target=0)
    solver.tell([1], -100.0, [5.0, -1])
    solver.tell([2], -50.0, [1.0, 1.0])
    result = solver.result()
    assert (result.x, result.feasible, result.constraints, solver.done) == ([2], False, (1.0, 1.0), False)
    assert "No feasible point" in result.message
    solver.tell([3], 99.0, [0.0, -2.0])
    assert (solver.result().x, solver.result().feasible) == ([3], True)


def test_constraints_by_name_may_come_and_go():
    solver = Solver([(0, 9)])
    solver.tell([1], 0.0, {"heat": 1.0})
    solver.tell([2], 1.0, {"cost": -1.0})
    assert (solver.result().x, solver.result().constraints) == ([2], (0.0, -1.0))


def test_results_and_points_belong_to_the_caller():
    solver = run(Solver([(0, 50)] * 2, seed=0), bowl, 5)
    result = solver.result()
    best = list(result.x)
    result.x[0] = result.history[0].x[0] = -1
    assert solver.result().x == best
    run(solver, bowl, 1)
    assert len(result.history) == result.nfev == 5


@pytest.mark.parametrize(
    ("mistake", "kind", "words"),
    [
        (lambda s: s.tell({"a": 2}, 1.0), ValueError, "names"),
        (lambda s: s.tell([2], 1.0), ValueError, "length 1"),
        (lambda s: s.tell({"a": 3, "b": 1}, 1.0), ValueError, "bad value for a.*such as 2"),
        (lambda s: s.tell({"a": 2, "b": 1.5}, 1.0), ValueError, "bad value for b"),
        (lambda s: s.tell({"a": 2, "b": 99}, 1.0), ValueError, "such as 9"),
        (lambda s: s.tell("ab", 1.0), TypeError, "dict"),
        (lambda s: s.tell(s.pending[0], "1.5"), TypeError, "number"),
        (lambda s: s.tell(s.pending[0], [1.0, 2.0]), TypeError, "number"),
        (lambda s: s.tell(s.pending[0], 1j), TypeError, "number"),
        (lambda s: s.tell(s.pending[0], 1.0, ["low"]), TypeError, "constraints"),
        (lambda s: s.tell(s.pending[0], 1.0, [True]), TypeError, "measured"),
        (lambda s: s.tell(s.pending[0], 1.0, [0.0, 0.0]), ValueError, "length 2"),
        (lambda s: s.cancel({"a": 0, "b": 0}), ValueError, "not pending"),
        (lambda s: s.ask(-1), ValueError, "at least 0"),
        (lambda s: s.ask("2"), TypeError, "whole"),
    ],
)
def test_a_mistake_is_named_and_changes_nothing(mistake, kind, words):
    solver = Solver({"a": Integer(0, 20, step=2), "b": (0, 9)}, seed=0)
    solver.tell(solver.ask(), 1.0, [0.0])
    solver.ask()
    before = pickle.dumps(solver)
    with pytest.raises(kind, match=words) as caught:
        mistake(solver)
    assert isinstance(caught.value, BBOAError)
    assert pickle.dumps(solver) == before


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"strategy": "bboa"}, "Unknown strategy 'bboa'.*nm-bboa"),
        ({"strategy": BBOA}, "strategy must be"),
        ({"x0": [1, 2]}, "x0 has length 2"),
        ({"x0": [10]}, "x0 has a bad value"),
        ({"seed": -1}, "seed"),
        ({"target": math.nan}, "target"),
        ({"maximize": "no"}, "maximize"),
        ({"directions": [(1,)]}, "DirectionSet"),
        ({"directions": DirectionSet([(1, 1)])}, "length 2"),
    ],
)
def test_a_bad_argument_is_named(arguments, words):
    with pytest.raises(BBOAError, match=words):
        Solver([(0, 9)], **arguments)


@pytest.mark.parametrize("strategy", ["auto", "nm-bboa"])
def test_a_direction_set_is_used_in_place_and_matched_by_name(strategy):
    def valley(x):
        return 100 * abs(2 * x["a"] - x["b"]) - x["a"]

    directions = DirectionSet([(2, 4)])
    first = Solver({"a": (0, 400), "b": (0, 900)}, {"a": 0, "b": 0}, strategy=strategy, directions=directions, seed=0)
    assert first.directions is directions
    assert set(directions) == {(1, 2), (1, 0), (0, 1)}
    second = Solver({"b": (0, 900), "a": (0, 400)}, {"a": 0, "b": 0}, strategy=strategy, directions=directions, seed=0)
    assert (2, 1) in directions
    assert run(second, valley, 14).result().fun == -400
    first.ask()
    assert directions.names == ("a", "b")
    assert directions.add((1, 2)).successes > 0
