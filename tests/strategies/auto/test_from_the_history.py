"""The default strategy needs the history, the settings and the directions, and nothing else."""

import dataclasses

import numpy as np
import pytest

from bboa import Auto, Categorical, Solver, minimize

SPACE = [(0, 100)] * 4


def bowl(x):
    a, b, c, d = np.array(x) - (17, 83, 41, 66)
    return float(a * a + 2 * b * b + 3 * c * c + d * d + a * b)


def told(log, space=SPACE, **options):
    solver = Solver(space, **options)
    for x in log:
        solver.tell(x, bowl(x), outside=True)
    return solver


def go_on(solver, count, f=bowl):
    for _ in range(count):
        x = solver.ask()
        solver.tell(x, f(x))
    return solver.result()


@pytest.mark.parametrize("same_seed", [False, True])
def test_a_new_solver_for_each_point_closes_in(same_seed):
    log = []
    for count in range(40):
        log.append(told(log, seed=0 if same_seed else count).ask())
    assert min(map(bowl, log)) <= 2


def test_a_rebuilt_solver_takes_up_the_sweep_where_it_was_left():
    unbroken = [evaluation.x for evaluation in go_on(Solver(SPACE, [50] * 4, seed=0), 12).history]
    assert [told(unbroken[:count], x0=[50] * 4, seed=count).ask() for count in range(12)] == unbroken


def test_a_rebuilt_solver_passes_over_the_same_slight_lines():
    def f(x):
        return sum((value - 20) ** 2 * (1 if index % 4 == 0 else 0.001) for index, value in enumerate(x))

    def new():
        return Solver([(0, 100)] * 14, [50] * 14, seed=0)

    unbroken = [evaluation.x for evaluation in go_on(new(), 30, f).history]
    assert any(x[-1] != 50 for x in unbroken)
    for count in range(1, 30):
        solver = new()
        for x in unbroken[:count]:
            solver.tell(x, f(x))
        assert solver.ask() == unbroken[count]


def test_a_log_of_random_points_replaces_the_opening():
    log = np.random.default_rng(0).integers(0, 101, (60, 4)).tolist()
    result = go_on(told(log, seed=0), 15)
    assert result.fun <= 10 < min(map(bowl, log)) / 20


@pytest.mark.slow
def test_the_best_point_of_a_long_log_is_refined():
    log = [[20, 80, 44, 63], *np.random.default_rng(0).integers(0, 101, (3500, 4)).tolist()]
    assert go_on(told(log, seed=0), 25).fun <= 2


def test_results_outside_the_space_and_its_rules_guide_the_search():
    log = np.random.default_rng(1).integers(0, 101, (60, 4))
    between = (log + 0.5).tolist()
    assert go_on(told(between, seed=0), 25).fun <= 20

    def under_a_rule(seed):
        fixed = Solver(dict(zip("abcd", SPACE, strict=True)), constraints=["a == 17"], seed=seed)
        for x in log.tolist():
            fixed.tell(dict(zip("abcd", x, strict=True)), bowl(x))
        return go_on(fixed, 22, lambda x: bowl(list(x.values()))).fun

    assert np.median(list(map(under_a_rule, range(5)))) <= 20


def test_runs_that_were_cut_short_lead_to_complete_ones():
    solver = Solver(SPACE, seed=0)
    for _ in range(50):
        x = solver.ask()
        solver.tell(x, bowl(x), stopped_at=3 if bowl(x) > 100 else None)
    assert solver.result().fun <= 10


@pytest.mark.slow
@pytest.mark.parametrize("x0", [None, [50] * 40])
def test_five_variables_that_matter_are_found_among_forty(x0):
    left = []
    for seed in range(3):
        rng = np.random.default_rng(seed)
        weights, centre = rng.permutation([1, 0.8, 0.6, 0.4, 0.2] + [0.002] * 35), rng.integers(0, 101, 40)
        result = minimize(lambda x, w=weights, c=centre: w @ (x - c) ** 2, [(0, 100)] * 40, x0, maxfev=60, seed=seed)
        left.append(result.fun / result.history[0].value)
    assert np.median(left) < 0.2


def test_a_hundred_switches_with_uneven_weights():
    rng = np.random.default_rng(0)
    weights, best = rng.exponential(size=100) ** 2, rng.integers(0, 2, 100)
    result = minimize(lambda x: weights @ (x != best), [(0, 1)] * 100, maxfev=60, seed=0)
    assert result.fun < 0.25 * weights.sum() / 2


# The stencil waits for many variables, and the poll seldom has a turn beside the models. Both have tests of their own.
@pytest.mark.slow
@pytest.mark.parametrize(
    "name", sorted({field.name for field in dataclasses.fields(Auto)} - {"stencil", "nonmonotone"})
)
def test_each_switch_changes_the_search_or_is_said_to_do_nothing(name):
    def run(strategy):
        def f(x):
            return abs(x[0] - x[1] - 9) * 5 + abs(x[0] - 70) + (x[2] == "a")

        space = [(0, 100), (0, 100), Categorical(list("abc"))]
        return [evaluation.point for evaluation in minimize(f, space, maxfev=90, seed=0, strategy=strategy).history]

    assert (run(Auto(**{name: False})) == run(Auto())) == (name in ("rbf", "corners"))
