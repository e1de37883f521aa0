import math

import numpy as np
import pytest

from bboa import Solver
from bboa.evidence.front import undominated


def by_definition(rows):
    return [
        not np.isnan(row).any() and not any((other <= row).all() and (other < row).any() for other in rows)
        for row in rows
    ]


@pytest.mark.parametrize("width", [1, 2, 3, 4])
@pytest.mark.parametrize("count", [0, 1, 7, 150])
def test_undominated_keeps_ties_and_leaves_out_failures(width, count):
    rng = np.random.default_rng(count)
    rows = rng.integers(0, 12, (count, width)).astype(float)
    rows[:, -1] -= rows[:, :-1].sum(axis=1) * 4
    rows[rng.random(rows.shape) < 0.05] = math.nan
    assert undominated(rows).tolist() == by_definition(rows)


@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_the_front_of_the_table_follows_every_answer(seed, noisy):
    rng = np.random.default_rng(seed)
    senses = {f"f{k}": rng.choice(["min", "max"]) for k in range(1 + seed % 4)}
    solver = Solver([(0, 14)], objectives=senses, noisy=noisy, constraints=lambda x: x[0] != 3)
    history = solver.state.history
    for _ in range(70):
        value = None if rng.random() < 0.1 else rng.integers(0, 6, len(senses))
        stop = 1 if rng.random() < 0.1 else None
        solver.tell([rng.integers(15)], value, [rng.random() - 0.8], stopped_at=stop)
        if rng.random() < 0.5:
            rows = np.flatnonzero((history.violations == 0) & np.isinf(history.stops))
            assert history.front.tolist() == rows[by_definition(history.outputs[rows])].tolist()
    assert history.outputs.shape == (len(history.rows), len(senses))
    np.testing.assert_array_equal(history.values, history.outputs[:, 0])


def test_the_table_holds_means_that_are_all_to_be_minimised():
    solver = Solver([(0, 9)], objectives={"time": "min", "yield": "max"}, noisy=True)
    for x, value in [(1, (1, 10)), (1, (3, 30)), (2, (4, math.nan)), (0.5, (7, 8))]:
        solver.tell([x], value, outside=True)
    history = solver.state.history
    np.testing.assert_array_equal(history.outputs, [[2, -20], [math.nan, math.nan]])
    assert (history.outside.outputs.tolist(), history.front.tolist()) == ([[7, -8]], [0])
