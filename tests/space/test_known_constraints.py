import itertools
import math

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.sparse import csr_array

from bboa import BBOAError, Categorical, Integer, Ordinal, Real, Solver, Status, minimize
from bboa.space.lattice import kernel


def totals(weights, total):
    """One rule in each of its spellings."""
    return {
        "linear": LinearConstraint([weights], total, total),
        "sparse": LinearConstraint(csr_array([weights]), total, total),
        "nonlinear": NonlinearConstraint(lambda x: np.dot(weights, x), total, total),
        "dict": {"type": "eq", "fun": lambda x, total: np.dot(weights, x) - total, "args": (total,)},
        "predicate": lambda x: sum(w * v for w, v in zip(weights, x, strict=True)) == total,
    }


@pytest.mark.slow
@pytest.mark.parametrize("strategy", ["auto", "nm-bboa"])
@pytest.mark.parametrize("spelling", totals([1], 1))
def test_five_integers_with_a_fixed_total(spelling, strategy):
    def f(x):
        assert sum(x) == 7
        return sum(w / (1 + v) for w, v in zip((9, 7, 5, 3, 2), x, strict=True))

    rule = totals([1] * 5, 7)[spelling]
    result = minimize(f, [(0, 7)] * 5, maxfev=100, constraints=rule, strategy=strategy, seed=0, target=10.334)
    assert result.fun == pytest.approx(31 / 3)
    assert all(sum(direction) == 0 for direction in result.directions)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "spelling"), list(enumerate(["linear", "dict", "predicate"])))
def test_a_quadratic_in_twelve_variables_under_a_weighted_total(seed, spelling):
    rng = np.random.default_rng(seed)
    weights, centre, scale = rng.integers(1, 10, 12).tolist(), rng.uniform(2, 18, 12), rng.uniform(1, 5, 12)
    total = int(np.dot(weights, centre)) - 60
    least = {0: 0.0}  # the exact optimum, by dynamic programming over the weight used
    for w, c, s in zip(weights, centre, scale, strict=True):
        options = [(used + w * v, cost + s * (v - c) ** 2) for used, cost in least.items() for v in range(21)]
        least = dict(sorted(options, reverse=True))
    rule, target = totals(weights, total)[spelling], least[total] + 1e-9
    result = minimize(
        lambda x: scale @ (x - centre) ** 2, [(0, 20)] * 12, maxfev=1000, constraints=rule, target=target, seed=0
    )
    assert result.status is Status.TARGET
    assert all(np.dot(weights, evaluation.x) == total for evaluation in result.history)


@pytest.mark.slow
@pytest.mark.parametrize("spelling", ["linear", "predicate"])
def test_a_small_total_in_a_wide_box_is_found_and_searched(spelling):
    rule = totals([1] * 5, 7)[spelling]
    result = minimize(lambda x: -x[3], [(0, 100)] * 5, maxfev=40, constraints=rule, seed=0, target=-7)
    assert result.x == [0, 0, 0, 7, 0]


def test_an_infeasible_start_moves_to_the_nearest_allowed_point():
    solver = Solver(
        [(0, 100)] * 3, [10, 20, 90], constraints=LinearConstraint([[0, 0, 1], [1, 0, 0]], [0, 12], [70, 99])
    )
    assert solver.ask() == [12, 20, 70]


def test_a_small_curved_region_is_found_by_its_measure():
    ball = NonlinearConstraint(lambda x: ((x - 777) ** 2).sum(), 0, 20)
    assert all(((np.array(x) - 777) ** 2).sum() <= 20 for x in Solver([(0, 1000)] * 6, constraints=ball).ask(10))


def test_rules_see_the_values_and_not_the_lattice():
    space = [Integer(10, 50, step=5), Real(0, 1, step=0.1), Ordinal([1, 4, 16]), Categorical(["a", "b"])]
    rules = [LinearConstraint([[1, 50, 0, 0]], 45, 45), LinearConstraint([[0, 10, 1, 0]], ub=7)]
    result = minimize(lambda x: x[0], space, maxfev=500, constraints=rules, seed=0)
    expected = itertools.product(range(10, 51, 5), range(11), [1, 4, 16], "ab")
    expected = [[a, b / 10, c, d] for a, b, c, d in expected if a + 5 * b == 45 and b + c <= 7]
    assert sorted(evaluation.x for evaluation in result.history) == expected
    assert result.status is Status.EXHAUSTED


@pytest.mark.slow
def test_continuous_shares_keep_their_total():
    result = minimize(
        lambda x: (x[0] - 0.5) ** 2 + (x[1] - 0.6) ** 2 + (x[2] - 0.2) ** 2,
        [Real(0, 1)] * 3,
        maxfev=80,
        constraints=LinearConstraint([[1, 1, 1]], 1, 1),
        seed=0,
    )
    assert result.x == pytest.approx([0.4, 0.5, 0.1], abs=1e-4)
    assert all(math.isclose(sum(evaluation.x), 1) for evaluation in result.history)


@pytest.mark.slow
@pytest.mark.parametrize(
    "rule",
    [
        LinearConstraint([[2, 4, 6, 8]], 101, 101),
        LinearConstraint([[1, 1, 1, 1]], ub=-1),
        {"type": "ineq", "fun": lambda x: -1 - x[0] ** 2},
        lambda x: False,
    ],
)
def test_rules_that_nothing_satisfies_are_refused_at_the_start(rule):
    with pytest.raises(ValueError, match="satisfies constraints"):
        Solver([(0, 10**6)] * 4, constraints=rule)


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        (LinearConstraint([[1, 1, 1]], 0, 1), "3 columns"),
        (LinearConstraint([[1, 1]], 0, 1), "not numbers"),
        (LinearConstraint([[1, 0]], 2, 1), "at most"),
        (lambda x: x[0] - 3, "True or False"),
        ({"type": "less", "fun": sum}, "'eq' or 'ineq'"),
        ("x < 3", "predicate"),
        (3, "a text"),
    ],
)
def test_a_malformed_rule_is_named(rule, words):
    with pytest.raises(BBOAError, match=words):
        Solver([(0, 9), Categorical(["a", "b"])], constraints=rule)


def test_a_told_point_that_breaks_a_rule_is_kept_but_is_not_the_answer():
    solver = Solver([(0, 9)], constraints=lambda x: x[0] > 4)
    solver.tell([0], -100.0)
    assert not solver.result().feasible
    solver.tell(solver.ask(), 1.0)
    assert (solver.result().fun, solver.nfev) == (1.0, 2)


@pytest.mark.parametrize("seed", range(10))
def test_a_kernel_basis_reaches_every_integer_solution(seed):
    rows = np.random.default_rng(seed).integers(-6, 7, (1 + seed % 2, 4))
    basis = kernel(rows.tolist(), np.eye(4, dtype=int)).astype(float)
    box = np.array(list(itertools.product(range(-6, 7), repeat=4)))
    solutions = box[~(box @ rows.T).any(axis=1)]
    assert not (basis @ rows.T).any()
    assert (np.rint(solutions @ np.linalg.pinv(basis)) @ basis == solutions).all()
