"""Batches of a sequential method are guesses at its next points: they leave its path as it was."""

import random

import pytest

import bboa
from bboa import Real, Solver
from bboa.strategies.published.sequential import SequentialSearch

SPACE = [(0, 60), Real(0, 60), (0, 60)]
SEQUENTIAL = [
    name for name in bboa.STRATEGIES if isinstance(Solver(SPACE, strategy=name).state.search, SequentialSearch)
]


def f(x):
    return abs(x[0] - 2 * x[1] + 20) + (x[1] - 31.4) ** 2 / 9 + abs(x[2] - x[0] + 30) / 2


def run(strategy, batch, rounds):
    solver, rng = Solver(SPACE, [5, 50, 40], strategy=strategy, seed=3), random.Random(0)
    for _ in range(rounds):
        if solver.done:
            break
        points = solver.ask(batch)
        for x in rng.sample(points, len(points)):
            solver.tell(x, f(x))
    return solver.result().history


@pytest.mark.slow
@pytest.mark.parametrize("strategy", SEQUENTIAL)
def test_batches_leave_the_path_unchanged_and_take_fewer_rounds(strategy):
    path = [evaluation.point for evaluation in run(strategy, 1, 400)]
    batched = run(strategy, 4, 50)
    guessed = {evaluation.point for evaluation in batched if evaluation.source not in ("start", "search")}
    wanted = [evaluation.point for evaluation in batched if evaluation.point not in guessed]
    assert wanted == [point for point in path if point not in guessed][: len(wanted)]
    # The guesses are for failures, and FS's short steps seldom fail here.
    assert path.index(wanted[-1]) > (45 if strategy.endswith("-fs") else 55)
