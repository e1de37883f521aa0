"""Objectives that fail, overflow or are flat, for every strategy."""

import math
import random

import numpy as np
import pytest

import bboa
from bboa import Categorical, Integer, Real, Status

pytestmark = [
    pytest.mark.filterwarnings("error"),
    pytest.mark.parametrize("strategy", bboa.STRATEGIES),
]

FAULTS = [math.nan, math.inf, -math.inf, None, 1e300, ZeroDivisionError]
SPACES = [[(0, 40), (0, 40), (0, 40)], [Real(0, 40), (0, 40), Integer(0, None)]]
START = [35, 3, 30]


def bowl(x):
    return (x[0] - 11) ** 2 + 2 * (x[1] - 23) ** 2 + (x[2] - 8) ** 2


@pytest.mark.slow
@pytest.mark.parametrize("case", range(len(FAULTS)))
def test_a_fifth_of_all_points_misbehave_and_so_does_the_start(strategy, case):
    good = []

    def f(x):
        rng = random.Random(repr((case, x)))
        if x != START and rng.random() >= 0.2:
            good.append(bowl(x))
            return good[-1]
        fault = FAULTS[case] if x == START else rng.choice(FAULTS)
        return 1 / 0 if fault is ZeroDivisionError else fault

    # A stencil of unit steps is slow, and one bad point can bar its way.
    goal = bowl(START) * (1 if strategy.endswith(("-fs", "-dcs")) else 0.25)
    result = bboa.minimize(
        f,
        SPACES[case % 2],
        START,
        maxfev=100,
        strategy=strategy,
        seed=case,
        catch=ArithmeticError,
        callback=lambda result: result.nfev >= 40 and result.fun < goal,
    )
    assert result.fun == min(good) == bowl(result.x)
    assert len({evaluation.values for evaluation in result.history}) == result.nfev
    assert result.fun < goal


@pytest.mark.slow
def test_huge_values_and_constraints_of_both_signs(strategy):
    extremes = [1.7e308, -1.7e308, 1e300, -1e300, 5e-324, 0.0, 1.0]

    def f(x):
        rng = random.Random(repr(x))
        return rng.choice(extremes), [rng.choice([*extremes, math.inf, -math.inf]) for _ in range(2)]

    result = bboa.minimize(f, SPACES[1], START, maxfev=80, strategy=strategy, seed=0)
    assert result.fun == min(e.value for e in result.history if e.violation == min(e.violation for e in result.history))


@pytest.mark.slow
def test_a_plateau_does_not_cycle(strategy):
    result = bboa.minimize(
        lambda x: 1e20, [Real(0, 1), (0, 9), Categorical(["a", "b"])], maxfev=60, strategy=strategy, seed=0
    )
    assert result.status in (Status.BUDGET, Status.CONVERGED)
    assert len({evaluation.values for evaluation in result.history}) == result.nfev


def test_when_everything_fails_nothing_is_the_result(strategy):
    result = bboa.minimize(lambda x: np.nan, [(0, 3), (0, 3)], maxfev=100, strategy=strategy, seed=0)
    assert (result.x, result.nfev, result.status) == (None, 16, Status.EXHAUSTED)
