import itertools
import math
import pickle

import numpy as np
import pytest

from bboa import Categorical, Real, Solver, minimize


def true_level(points, told, best, category):
    """The level by its definition, from the allowed points and those that were evaluated."""

    def steps(point):
        return [int(a != b) if i == category else abs(a - b) for i, (a, b) in enumerate(zip(point, best, strict=True))]

    missing = [steps(point) for point in points if point not in told]
    if not missing:
        return "global"
    if all(max(step) > 1 for step in missing):
        return "neighbourhood"
    return "coordinate" if all(sum(step) > 1 for step in missing) else "none"


def test_the_level_is_what_brute_force_finds_after_every_evaluation():
    levels = set()
    for seed in range(40):
        rng = np.random.default_rng(seed)
        table = rng.integers(0, 20, rng.integers(2, 5, rng.integers(1, 4))).astype(float)
        table[rng.random(table.shape) < 0.15] = math.nan
        allowed = rng.random(table.shape) < (0.8 if seed % 2 else 1)
        allowed.flat[0] = True
        category, sign = (0 if seed % 3 == 0 else None), (-1 if seed % 5 == 0 else 1)
        space = [Categorical(range(n)) if i == category else (0, n - 1) for i, n in enumerate(table.shape)]
        rules = [lambda x, allowed=allowed: allowed[tuple(x)]] * (seed % 2)
        solver = Solver(space, maximize=sign < 0, constraints=rules)
        points = [point for point in itertools.product(*map(range, table.shape)) if allowed[point]]
        told = set()
        for index in rng.permutation(len(points)):
            solver.tell(points[index], table[points[index]])
            told.add(points[index])
            result = solver.result()
            certificate = result.certificate
            if result.x is None:
                assert certificate.level == "none"
                continue
            assert certificate.level == true_level(points, told, result.x, category), seed
            moves = {tuple(np.subtract(point, result.x).tolist()) for point in told}
            assert set(certificate.directions) == {move for move in moves if math.gcd(*move) == 1}
            assert certificate.verify(lambda x, table=table: table[tuple(x)])
            levels.add(certificate.level)
    assert levels == {"none", "coordinate", "neighbourhood", "global"}


def test_verify_evaluates_the_evidence_and_notices_a_changed_objective():
    solver = Solver({"a": (0, 9), "b": (0, 9)})
    for a, b in [(5, 5), (4, 5), (6, 5), (5, 4), (5, 6), (0, 0)]:
        solver.tell({"a": a, "b": b}, abs(a - 5) + abs(b - 5))
    certificate, calls = solver.result().certificate, []
    assert certificate.level == "coordinate"
    assert certificate.verify(lambda x: calls.append(x) or abs(x["a"] - 5) + abs(x["b"] - 5))
    assert len(calls) == 5
    assert not certificate.verify(lambda x: x["a"])
    assert not certificate.verify(lambda x: None)
    assert not certificate.verify(lambda x: (0.0, [1.0]))


def test_an_infeasible_neighbour_is_not_better():
    result = minimize(lambda x: (x[0], [3 - x[0]]), [(0, 6)], maxfev=10)
    assert (result.x, result.certificate.level) == ([3], "global")
    assert result.certificate.verify(lambda x: (x[0], [3 - x[0]]))
    assert not result.certificate.verify(lambda x: (x[0], [2 - x[0]]))


@pytest.mark.parametrize(
    ("f", "space", "options", "words"),
    [
        (sum, [(0, 2)], {"noisy": True}, "noisy"),
        (sum, [Real(0, 1)], {}, "continuous"),
        (lambda x: (0, [1]), [(0, 2)], {}, "no feasible"),
    ],
)
def test_nothing_is_claimed_where_nothing_is_proved(f, space, options, words):
    certificate = minimize(f, space, maxfev=30, **options).certificate
    assert certificate.level == "none"
    assert words in certificate.sentence


def test_a_certificate_is_of_its_moment_and_pickles_without_the_rules():
    solver = Solver([(0, 2)], constraints=lambda x: x[0] > 0)
    solver.tell([1], 0.0)
    early = solver.result()
    solver.tell([2], 1.0)
    assert early.certificate.level == "none"
    assert pickle.loads(pickle.dumps(solver.result())).certificate.level == "global"
