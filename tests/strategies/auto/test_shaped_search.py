"""The default strategy on few allowed points, candidates, orders, conditions and several objectives."""

import math

import numpy as np
import pytest

from bboa import Candidates, Categorical, Integer, Permutation, Solver, Space, Status, minimize


@pytest.mark.parametrize("seed", range(5))
def test_the_minimum_among_divisors(seed):
    def f(x):
        return 1 + math.log2(x["work"] / 8) ** 2 + math.log2(x["group"] / 64) ** 2

    rules = ["4096 % work == 0", "(4096 // work) % group == 0"]
    result = minimize(f, {"work": (1, 4096), "group": (1, 4096)}, constraints=rules, maxfev=25, target=1, seed=seed)
    assert result.status is Status.TARGET


@pytest.mark.slow
def test_the_nearest_of_400_candidates():
    found = 0
    for seed in range(10):
        rows = np.unique(np.random.default_rng(seed).integers(0, 21, (400, 5)), axis=0)
        space = Candidates([dict(zip("abcde", row, strict=True)) for row in rows.tolist()])
        least = ((rows - 6) ** 2).sum(axis=1).min()
        result = minimize(lambda x: sum((v - 6) ** 2 for v in x.values()), space, maxfev=40, target=least, seed=seed)
        found += result.status is Status.TARGET
    assert found >= 8


def path_length(rng):
    places = rng.random((20, 2))
    return lambda order: np.linalg.norm(np.diff(places[order], axis=0), axis=1).sum()


def weighted_completion(rng):
    times, weights = rng.random((2, 20))
    return lambda order: weights[order] @ times[order].cumsum()


def random_swaps(f, rng, budget):
    order = rng.permutation(20)
    for _ in range(budget):
        trial, pair = order.copy(), rng.choice(20, 2, replace=False)
        trial[pair] = order[pair[::-1]]
        order = min(order, trial, key=f)
    return f(order)


@pytest.mark.slow
@pytest.mark.parametrize("problem", [path_length, weighted_completion])
def test_an_order_is_found_faster_than_by_random_swaps(problem):
    rng = np.random.default_rng(0)
    f = problem(rng)
    result = minimize(lambda x: f(x[0]), [Permutation(range(20))], maxfev=120, seed=0)
    assert result.fun < np.median([random_swaps(f, rng, 120) for _ in range(9)])


@pytest.mark.slow
def test_no_model_reads_an_inactive_value():
    """The history holds `Space.rest` for an inactive variable, which the model of the whole space must ignore."""
    space = {
        "model": Categorical(["tree", "net", "line"]),
        "depth": Integer(1, 12, when="model == 'tree'"),
        "width": Integer(1, 500, when="model == 'net'"),
        "rate": Integer(0, 100),
    }

    def f(x):
        own = {"tree": abs(x.get("depth", 0) - 9) + 3, "net": abs(x.get("width", 0) - 333) / 50, "line": 9}
        return own[x["model"]] + abs(x["rate"] - 20) / 10

    def told(rest):
        vars(own := Space(space))["rest"] = rest
        solver = Solver(own, seed=0)
        for evaluation in result.history:
            solver.tell(evaluation.x, evaluation.value)
        return solver

    result, others = minimize(f, space, maxfev=50, seed=0), Solver(space, strategy="miso", seed=1).ask(30)
    first, second = told((1, 0, 0, 50)), told((1, 11, 499, 50))
    assert not np.array_equal(first.state.history.points, second.state.history.points)
    assert np.array(first.result().predict(others)) == pytest.approx(np.array(second.result().predict(others)))
    assert result.x["model"] == "net"


def two_goals(x):
    """The front is where all but the first variable are 30."""
    distance = sum((value - 30) ** 2 for value in x[1:]) / 2000
    return x[0] / 100 + distance, (1 - x[0] / 100) ** 2 + distance


def volume(front):
    first, second = np.minimum([list(member.outputs.values()) for member in front], 1).T
    return np.diff(np.r_[first, 1]) @ (1 - second)


@pytest.mark.slow
@pytest.mark.parametrize("width", [1, 6])
def test_a_wide_front_is_covered(width):
    solver = Solver([(0, 100)] * 4, objectives={"a": "min", "b": "min"}, seed=0)
    for _ in range(60 // width):
        for x in solver.ask(width):
            solver.tell(x, two_goals(x))
    assert volume(solver.result().front) > 0.9 * 2 / 3


@pytest.mark.slow
def test_a_front_is_sought_where_the_measured_constraint_holds():
    solver = Solver([(0, 100)] * 4, objectives={"a": "min", "b": "min"}, seed=0)
    for _ in range(60):
        x = solver.ask()
        solver.tell(x, two_goals(x), constraints=[x[0] - 40])
    assert sum(evaluation.feasible for evaluation in solver.result().history[30:]) >= 15
    assert volume(solver.result().front) > 0.85 * 0.515  # the volume that a <= 0.4 leaves


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("size", [1e308, 1e-320, 0])
def test_extreme_outputs(size):
    solver = Solver([(0, 50), (0, 5)], objectives={"a": "min", "b": "max", "c": "min"}, seed=0)
    for _ in range(20):
        x = solver.ask()
        solver.tell(x, None if x[1] == 4 else (size * ((x[0] - 25) / 25), size * (x[0] % 2), x[1]))
    assert sum(evaluation.source == "levels" for evaluation in solver.result().history) >= 12


@pytest.mark.parametrize("seed", range(3))
def test_every_choice_is_tried_beside_wide_variables(seed):
    space = [Categorical(list("abcde")), *[(0, 1000)] * 5]
    result = minimize(lambda x: sum(abs(value - 300) for value in x[1:]), space, maxfev=28, seed=seed)
    assert {evaluation.x[0] for evaluation in result.history} == set("abcde")
