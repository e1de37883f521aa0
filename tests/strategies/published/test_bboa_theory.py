"""What the thesis proves and prints about BBOA."""

import itertools
import math

import numpy as np
import pytest

import bboa
from bboa import Status
from bboa.benchmark import box_problems

GROWING = ["nm-bboa", "m-bboa", "nm-bboa-cone", "m-bboa-cone"]
FIXED = ["nm-dcs", "m-dcs", "nm-fs", "m-fs"]


def searched_tables(strategy):
    """Random tables, some with ties and holes, each with the result of a search that had no limit."""
    for seed in range(12):
        rng = np.random.default_rng(seed)
        shape = [(9,), (7, 7), (2, 12), (4, 4, 4), (5, 3, 2), (3, 2, 3, 2)][seed % 6]
        table = rng.random(shape) if seed % 4 else rng.integers(5, size=shape).astype(float)
        table[rng.random(shape) < (0.2 if seed % 5 == 0 else 0)] = math.inf
        space, x0 = [(0, size - 1) for size in shape], rng.integers(shape)
        result = bboa.minimize(
            lambda x, table=table: table[tuple(x)], space, x0, maxfev=table.size + 1, strategy=strategy, seed=seed
        )
        assert result.status in (Status.CONVERGED, Status.EXHAUSTED)
        yield table, result


def steps_to_better_points(table, result):
    points = itertools.product(*map(range, table.shape))
    return [np.subtract(point, result.x) for point in points if table[point] < result.fun]


@pytest.mark.slow
@pytest.mark.parametrize("strategy", GROWING)
def test_theorem_3_1_it_stops_at_a_local_minimum(strategy):
    for table, result in searched_tables(strategy):
        assert not [step for step in steps_to_better_points(table, result) if math.gcd(*step) == 1]


@pytest.mark.slow
@pytest.mark.parametrize("strategy", [*FIXED, "dfl", "dfl-ord", "sdfl", "bfo", "mads"])
def test_the_other_local_methods_stop_at_a_minimum_along_the_axes(strategy):
    for table, result in searched_tables(strategy):
        assert not [step for step in steps_to_better_points(table, result) if abs(step).sum() == 1]
        assert result.certificate.level != "none"


@pytest.mark.parametrize("strategy", GROWING + FIXED)
def test_only_new_directions_follow_a_narrow_valley(strategy):
    def f(x):
        return 1000 * abs(2 * x[0] - 3 * x[1]) - x[0]

    result = bboa.minimize(f, [(0, 30), (0, 30)], [0, 0], maxfev=200, strategy=strategy)
    assert result.x == ([30, 20] if strategy in GROWING else [0, 0])


@pytest.mark.slow
@pytest.mark.parametrize("strategy", ["nm-bboa", "nm-bboa-cone"])
@pytest.mark.parametrize(
    ("name", "below"),  # the thesis cuts its figures, so its 2.69e-05 is anything below 2.70e-05
    [("spiral", 2.70e-05), ("oet5", 4.01e-02), ("kowalik-osborne", 2.06e-02), ("shor", 23.4)],
)
def test_table_5_1(strategy, name, below):
    (problem,) = [problem for problem in box_problems() if problem.name == name]
    space = list(zip(problem.lower, problem.upper, strict=True))
    result = bboa.minimize(problem.f, space, problem.x0, maxfev=5000, strategy=strategy, seed=0, target=below)
    assert result.fun < below
