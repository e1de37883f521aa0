"""The parts that set DFL, DFL_ord, SDFL, BFO and MADS apart."""

import itertools
import math

import numpy as np
import pytest

import bboa
from bboa import BFO, DFL, MADS, SDFL, Categorical, Real, Status


def search(f, space, x0, strategy, maxfev=3000, seed=0, **arguments):
    return bboa.minimize(f, space, x0, maxfev=maxfev, strategy=strategy, seed=seed, **arguments)


def path(result):
    return [evaluation.x for evaluation in result.history]


def test_dfl_takes_a_small_gain_only_once_xi_has_shrunk():
    def f(x):
        return 0.1 * abs(x[0] - 8) + 5 * abs(x[1] - 2)

    # The gain of 0.1 at [1, 0] is passed over, and the second variable moves first.
    assert path(search(f, [(0, 8), (0, 8)], [0, 0], "dfl"))[:3] == [[0, 0], [1, 0], [0, 1]]
    assert path(search(f, [(0, 8), (0, 8)], [0, 0], DFL(xi=0)))[:3] == [[0, 0], [1, 0], [2, 0]]
    # xi halves to 1/16, where the step of 1 passes and expands.
    assert path(search(f, [(0, 8), (0, 8)], [0, 0], "dfl", target=0))[-3:] == [[2, 2], [4, 2], [8, 2]]


def test_dfl_shrinks_xi_by_halves_so_the_larger_gain_comes_first():
    result = search(lambda x: -0.01 * x[0] - 0.3 * x[1], [(0, 4), (0, 4)], [0, 0], "dfl")
    assert path(result)[:5] == [[0, 0], [1, 0], [0, 1], [0, 2], [0, 4]]
    assert result.x == [4, 4]


def test_dfl_asks_a_continuous_step_for_a_sufficient_decrease():
    assert path(search(lambda x: -x[0], [Real(0, 1)], [0], "dfl", 4)) == [[0], [0.25], [0.5], [1]]
    assert path(search(lambda x: -1e-9 * x[0], [Real(0, 1)], [0], "dfl", 4)) == [[0], [0.25], [0.125], [0.0625]]


def test_dfl_ord_makes_the_best_integer_move_and_dfl_the_first():
    table = {(0, 0): 10, (1, 0): 8, (0, 1): 0, (1, 1): 20}
    first, best = (path(search(lambda x: table[tuple(x)], [(0, 1), (0, 1)], [0, 0], s)) for s in ("dfl", "dfl-ord"))
    assert (first, best[:3]) == ([[0, 0], [1, 0], [1, 1]], [[0, 0], [1, 0], [0, 1]])

    def f(x):
        return -x[0] - 3 * x[1] - x[2] + 9 * x[0] * x[1]

    assert path(search(f, [(0, 1)] * 3, [0, 0, 0], "dfl-ord"))[4:6] == [[1, 1, 0], [0, 1, 1]]


def test_dfl_ord_sweeps_the_continuous_variables_first():
    result = search(lambda x: -sum(x), [(0, 1), Real(0, 1), (0, 1)], [0, 0, 0], "dfl-ord", 6)
    assert path(result)[1:] == [[0, 0.25, 0], [0, 0.5, 0], [0, 1, 0], [1, 1, 0], [0, 1, 1]]


def ridge(x):
    """Each step of the integer is worse by 0.6 until the continuous variable follows it."""
    return abs(x[1] - x[0]) - 0.4 * x[0]


def test_sdfl_escapes_where_dfl_stops():
    space, x0 = [(0, 5), Real(0, 5)], [0, 0]
    for stuck in ("dfl", "dfl-ord", SDFL(nu=0.5)):
        result = search(ridge, space, x0, stuck)
        assert (result.x, result.status) == (x0, Status.CONVERGED)
    assert search(ridge, space, x0, "sdfl").x == pytest.approx([5, 5], abs=1e-5)


def test_bfo_needs_its_recursive_step_on_a_ridge():
    space, x0 = [(0, 5), Real(0, 5)], [0, 0]
    assert search(ridge, space, x0, BFO(depth=0)).x == x0
    assert search(ridge, space, x0, "bfo").x == pytest.approx([5, 5], abs=1e-5)


def test_bfo_recurses_as_deep_as_it_may():
    def lock(x):
        return [0, 1, 2, -1][sum(x)]

    assert [search(lock, [(0, 1)] * 3, [0, 0, 0], BFO(depth=depth)).fun for depth in (0, 1, 2)] == [0, 0, -1]


def test_bfo_turns_a_direction_along_its_progress_and_lengthens_the_step():
    result = search(lambda x: -x[0] - 2 * x[1], [Real(-100, 100)] * 2, [0, 0], "bfo", 6)
    k = next(k for k, evaluation in enumerate(result.history) if evaluation.value < 0)
    first, second = np.array(path(result)[k : k + 2])
    assert second - first == pytest.approx(1.5 * first)


@pytest.mark.parametrize("strategy", ["bfo", MADS(shakes=0)])
def test_new_directions_leave_a_kink_that_stops_the_axes(strategy):
    def f(x):
        return max(abs(x[0]), abs(x[1]))

    assert search(f, [Real(-1, 2)] * 2, [1, 1], "dfl").fun == 1
    assert search(f, [Real(-1, 2)] * 2, [1, 1], strategy, 400).fun < 1e-4


def test_mads_polls_orthogonal_directions_on_a_mesh_that_refines_faster_than_the_poll():
    result = search(lambda x: max(map(abs, x)), [(-(2**19), 2**19)] * 3, [0, 0, 0], MADS(shakes=0))
    polls = np.array(path(result)[1:31]).reshape(5, 6, 3)
    for level, steps in enumerate(polls):
        assert (abs(steps).max(axis=1) == 2**17 >> level).all()
        assert np.gcd.reduce(steps.ravel()) in (2**14 >> 2 * level, 2**15 >> 2 * level)
        units = steps / np.linalg.norm(steps, axis=1)[:, None]
        cosines = np.sort(units @ units.T, axis=1)
        assert cosines == pytest.approx(np.tile([-1, 0, 0, 0, 0, 1], (6, 1)), abs=0.15 / 2**level)
    assert result.status is Status.CONVERGED
    assert result.certificate.level == "coordinate"  # the mesh ends at one step


def test_mads_repeats_a_successful_move_and_coarsens_the_mesh():
    assert path(search(lambda x: -x[0], [(0, 1024)], [0], "mads", 4)) == [[0], [128], [256], [512]]
    # The repeat fails at 256, and the poll round 128 is twice as wide as the first.
    assert path(search(lambda x: abs(x[0] - 128), [(0, 1024)], [0], "mads", 4))[3] == [384]


def test_mads_polls_on_from_another_category_that_is_slightly_worse():
    def f(x):
        return (x[0] - 40) ** 2 if x[1] == "a" else {"b": 9000, "c": 50 - 20 * abs(x[0] - 40)}[x[1]]

    space, x0 = [(0, 80), Categorical(["a", "b", "c"])], [40, "a"]
    assert search(f, space, x0, "dfl").x == x0
    assert search(f, space, x0, MADS(shakes=0)).x[1] == "c"


@pytest.mark.slow
def test_mads_shakes_itself_out_of_a_local_minimum():
    def f(x):
        return min(math.dist(x, (10, 10)), math.dist(x, (75, 80)) - 5)

    for seed, shakes in itertools.product(range(3), (0, 30)):
        assert search(f, [(0, 100)] * 2, [10, 10], MADS(shakes=shakes), seed=seed).fun == (-5 if shakes else 0)


def test_mads_coarsens_only_the_axes_that_a_success_went_along():
    # The first variable must stay within a thousandth of its range while the second crosses all of its own.
    def f(x):
        return 1e4 * max(0, abs(x[0] - 0.5) - 1e-3) - x[1]

    assert search(f, [Real(0, 1)] * 2, [0.5, 0], MADS(shakes=0), 150).fun < -0.99
