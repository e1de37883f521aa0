"""The search over the levels of a `Fidelity`, and over runs that were cut short."""

import pickle

import numpy as np
import pytest

from bboa import BBOAError, Fidelity, Outcome, Solver, minimize

LEVELS = [1, 3, 9, 27]
BOX = {"a": (0, 100), "b": (0, 100), "c": (0, 100)}
SPACE = BOX | {"epochs": Fidelity(LEVELS)}


def bowl(x, centre=(71, 23, 38)):
    a, b, c = (x[name] - at for name, at in zip("abc", centre, strict=True))
    return ((a + b) ** 2 + (b - c) ** 2 / 2 + c**2) / 100


def loss(x):
    return bowl(x) + 300 / x["epochs"] - 300 / 27


@pytest.mark.slow
def test_short_runs_that_predict_the_full_ones_save_cost():
    def mean_log(results):
        return np.mean([np.log(bowl(result.x) + 0.01) for result in results])

    short = [minimize(loss, SPACE, max_cost=8 * 27, seed=seed) for seed in range(4)]
    assert mean_log(short) < mean_log(minimize(bowl, BOX, maxfev=8, seed=seed) for seed in range(4)) - 0.5
    assert all(result.fidelity == 27 for result in short)


@pytest.mark.slow
def test_short_runs_that_mislead_get_little_and_hide_nothing():
    def misleading(x):
        return bowl(x) if x["epochs"] == 27 else bowl(x, (15, 80, 90))

    result = minimize(misleading, SPACE, max_cost=45 * 27, seed=0)
    assert result.fun < 0.1
    assert sum(run.cost for run in result.history if run.fidelity < 27) < 0.25 * result.cost


@pytest.mark.parametrize("budget", [{"maxfev": 2}, {"maxfev": 12}, {"max_cost": 40}])
def test_a_known_budget_ends_with_a_full_run(budget):
    assert minimize(loss, SPACE, seed=0, **budget).fidelity == 27


@pytest.mark.slow
@pytest.mark.parametrize("noisy", [False, True])
def test_batches_with_failures_rules_and_limits_keep_the_promises(noisy):
    solver = Solver(SPACE, [50, 50, 50, None], seed=0, noisy=noisy, constraints="a + b <= 120", limits="size <= 60")
    for _ in range(12):
        for x in solver.ask(4):
            solver.tell(x, None if x["c"] > 85 else loss(x), {"size": x["a"]})
    result, reached = solver.result(), {}
    for run in result.history:
        assert run.allowed and run.fidelity + noisy > reached.get(run.point, 0)
        reached[run.point] = run.fidelity
    assert (result.fidelity, result.feasible, result.gain > 0) == (27, True, True)
    assert pickle.loads(pickle.dumps(solver)).ask(2) == solver.ask(2)


@pytest.mark.slow
def test_a_fixed_level_is_still_searched_by_the_model():
    solver = Solver(SPACE, seed=0)
    for _ in range(25):
        solver.tell(x := solver.ask(fixed={"epochs": 3}), loss(x))
    result = solver.result()
    assert (result.fidelity, bowl(result.x) < 1) == (3, True)
    assert {run.source for run in result.history[1:]} == {"fidelity"}


def test_a_small_space_is_run_to_its_end():
    result = minimize(lambda x: x[0] + 1 / x[1], [(0, 4), Fidelity([1, 2])], maxfev=20, seed=0)
    assert (result.x, result.status.name) == ([0, None], "EXHAUSTED")
    assert sum(run.fidelity == 2 for run in result.history) == 5


@pytest.mark.slow
def test_runs_that_are_cut_short_at_random_are_read_by_their_curves():
    def run(seed, with_curves):
        solver, rng = Solver(BOX, seed=seed), np.random.default_rng(seed)
        for _ in range(30):
            x, last = solver.ask(), rng.choice([1, 1, 27])
            curve = {step: loss(x | {"epochs": step}) for step in LEVELS if step <= last}
            stop = None if last == 27 else last
            solver.tell(x, Outcome(curve[last], stopped_at=stop, curve=curve if with_curves else None))
        return np.log(solver.result().fun + 0.01)

    assert np.mean([run(seed, True) - run(seed, False) for seed in range(3)]) < -1


def test_a_curve_is_checked_and_saved():
    solver = Solver(BOX)
    for curve in ([1, 2], {"first": 1}, {1: "low"}):
        with pytest.raises(BBOAError, match="curve"):
            solver.tell([1, 1, 1], Outcome(1, curve=curve))
    solver.tell([1, 1, 1], Outcome(1, curve={3: 1, 1: 2, 2: None}))
    assert pickle.loads(pickle.dumps(solver)).result().history[0].curve == ((1, 2), (3, 1))
