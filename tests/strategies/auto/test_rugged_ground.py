"""The default strategy follows the trend where small dips would trap a descent, and nowhere else."""

import numpy as np
import pytest

from bboa import Auto, Categorical, Integer, Real, Solver, minimize

SPACE = [(0, 100)] * 6


def turned(seed):
    rng = np.random.default_rng(seed)
    centre, axes = rng.integers(20, 81, 6), np.linalg.qr(rng.normal(size=(6, 6)))[0]
    return lambda x: (np.array(x, float) - centre) @ axes / 10


def rastrigin(seed):
    z = turned(seed)
    return lambda x: float((z(x) ** 2 + 10 - 10 * np.cos(2 * np.pi * z(x))).sum())


def sources(history):
    return [evaluation.source for evaluation in history]


def test_following_the_trend_finds_deeper_dips():
    def mean(strategy):
        return np.mean([minimize(rastrigin(s), SPACE, maxfev=160, seed=s, strategy=strategy).fun for s in range(8)])

    assert mean(Auto()) < min(17, 0.9 * mean(Auto(nonmonotone=False)))


@pytest.mark.parametrize("shape", [lambda z: z @ z, lambda z: abs(z).max(), lambda z: z**2 @ np.geomspace(1, 1e4, 6)])
def test_bowls_kinks_and_valleys_are_not_rugged(shape):
    z = turned(0)
    assert "trend" not in sources(minimize(lambda x: shape(z(x)), SPACE, maxfev=90, seed=0).history)


def test_a_rebuilt_solver_follows_the_trend_where_the_unbroken_one_does():
    history = minimize(rastrigin(0), SPACE, maxfev=190, seed=0).history
    stretch = np.flatnonzero(np.array(sources(history)) == "trend")
    for count in (stretch[0] - 3, stretch[0] + 3, stretch[-1], stretch[-1] + 1):
        solver = Solver(SPACE, seed=1)
        for evaluation in history[:count]:
            solver.tell(evaluation.x, evaluation.value)
        solver.tell(solver.ask(), 0.0)
        assert (solver.result().history[-1].source == "trend") == (count in stretch)


def test_a_log_of_scattered_points_is_refined_before_its_ground_is_judged():
    solver, f = Solver(SPACE, seed=0), rastrigin(0)
    for x in np.random.default_rng(0).integers(0, 101, (100, 6)).tolist():
        solver.tell(x, f(x))
    for x in solver.ask(4):
        solver.tell(x, f(x))
    assert "trend" not in sources(solver.result().history)


def test_a_stretch_survives_saving_rules_failures_huge_values_and_answers_in_any_order(tmp_path):
    variables = [*SPACE[:3], Real(0, 100), Integer(1, 100, log=True), Integer(0, None), Categorical(list("abc"))]
    space, f = dict(zip("abcdefg", variables, strict=True)), rastrigin(0)

    def run(reload):
        solver, rng, waiting = Solver(space, constraints=["a + b <= 150"], seed=0), np.random.default_rng(0), []
        for step in range(170):
            waiting += solver.ask(4 - len(waiting))
            x = waiting.pop(rng.integers(4))
            value = f(list(x.values())[:6]) + (x["g"] == "b")
            solver.tell(x, None if step % 11 == 5 else 1e308 if step % 37 == 9 else value)
            if reload and step % 9 == 0:
                solver.save(tmp_path / "search.json")
                solver = Solver.load(tmp_path / "search.json")
        return solver.result().history

    history = run(reload=False)
    assert sources(history).count("trend") > 20
    assert len({evaluation.point for evaluation in history}) == 170
    assert all(evaluation.x["a"] + evaluation.x["b"] <= 150 for evaluation in history)
    assert repr(run(reload=True)) == repr(history)
