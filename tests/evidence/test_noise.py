import math
import statistics

import numpy as np
import pytest

from bboa import Solver, Status, minimize


@pytest.mark.slow
def test_regret_is_at_most_half_of_ignoring_the_noise_and_the_error_is_honest():
    regrets, errors = {False: [], True: []}, []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        centre = rng.integers(3, 18, 3)
        for noisy, found in regrets.items():
            result = minimize(
                lambda x, centre=centre, rng=rng: ((x - centre) ** 2).sum() + 10 * rng.normal(),
                [(0, 20)] * 3,
                maxfev=100,
                seed=seed,
                noisy=noisy,
            )
            found.append(((result.x - centre) ** 2).sum())
        errors.append((result.fun - found[-1]) / result.stderr)
    assert sum(regrets[True]) <= sum(regrets[False]) / 2
    assert max(map(abs, errors)) < 3.5


@pytest.mark.parametrize("sign", [1, -1])
def test_the_answer_is_the_best_mean_and_not_the_luckiest_draw(sign):
    solver = Solver([(0, 1)], noisy=True, maximize=sign < 0)
    steady = [4.0, 6.0, 5.0, 3.0, 7.0] * 4
    for x, values in (([0], steady), ([1], [-3.0, None] + [11.0, 9.0] * 10)):
        for value in values:
            solver.tell(x, value and sign * value)
    result = solver.result()
    assert (result.x, result.fun) == ([0], pytest.approx(5 * sign))
    assert result.stderr == pytest.approx(statistics.stdev(steady) / math.sqrt(20), rel=0.3)


@pytest.mark.slow
@pytest.mark.parametrize("strategy", ["auto", "nm-bboa", "m-dcs", "miso"])
def test_a_small_noisy_space_ends_once_the_best_point_is_clear(strategy):
    rng = np.random.default_rng(0)
    result = minimize(
        lambda x: abs(x[0] - 1) + rng.normal(), [(0, 4)], maxfev=600, noisy=True, strategy=strategy, seed=0
    )
    assert result.status in (Status.EXHAUSTED, Status.CONVERGED)
    assert result.x == [1]


@pytest.mark.slow
def test_little_is_repeated_where_there_is_no_noise():
    result = minimize(lambda x: abs(x[0] - 700) + (x[1] - 123) ** 2, [(0, 1000)] * 2, maxfev=100, noisy=True, seed=0)
    assert (result.x, result.fun, result.stderr) == ([700, 123], 0, 0)
    assert len({evaluation.point for evaluation in result.history}) > 80


def test_a_constraint_is_judged_by_its_mean_too():
    solver = Solver([(0, 1)], noisy=True)
    for excess in (-0.5, 1.0, 1.5):
        solver.tell([0], 0.0, [excess])
        solver.tell([1], 9.0, [-excess])
    assert (solver.result().x, solver.result().feasible) == ([1], False) and 0.7 < solver.result().chance < 0.9
    for excess in (-0.5, 1.0, 1.5) * 2:
        solver.tell([1], 9.0, [-excess])
    assert (solver.result().x, solver.result().feasible) == ([1], True)


def test_one_lucky_draw_does_not_reach_the_target():
    solver = Solver([(0, 9)], noisy=True, target=0)
    solver.tell([1], -1.0)
    assert not solver.done
    for value in (-1.2, -0.8):
        solver.tell([1], value)
    assert solver.status is Status.TARGET


@pytest.mark.filterwarnings("error")
def test_good_points_that_lie_very_close_in_a_huge_range():
    solver, rng = Solver([(0, 10**12)] * 2, noisy=True), np.random.default_rng(0)
    for step in range(20):
        solver.tell([step, 3], rng.normal())
        solver.tell([7 * 10**11 + step, 9 * 10**11], 100 + rng.normal())
    assert solver.result().x[0] < 20
    assert len(solver.ask(3)) == 3


@pytest.mark.parametrize("wild", [911, 9111, 1e9])
def test_one_wild_value_does_not_pass_all_differences_off_as_noise(wild):
    solver = Solver([(0, 30), (0, 20)])
    told = {(5, 3): 65, (9, 9): 41, (13, 5): 1, (20, 4): 49, (14, 0): 17, (13, 3): 1, (15, 11): 53, (1, 1): 911}
    for x, value in (told | {(11, 1): wild}).items():
        solver.tell(list(x), value)
    solver.change(noisy=True)
    assert solver.result().fun == 1
