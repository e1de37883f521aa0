import math

import numpy as np
import pytest

from bboa import Auto, Categorical, Integer, Real, Solver, Status, minimize
from bboa.benchmark import box_problems, constrained_problems
from bboa.models.pieces import fit_pieces
from bboa.models.rbf import CubicRBF
from bboa.strategies.auto.line_search import line_search


def evaluations(f, space, x0=None, *, target, most, seed=0, **options):
    result = minimize(f, space, x0, maxfev=most, target=target, seed=seed, **options)
    assert result.status is Status.TARGET, result
    return result.nfev


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_continuous_variables_converge_beside_coupled_integers(seed):
    def f(x):
        a, b, u, v = x
        return (a - 7) ** 2 + (b + 3) ** 2 / 2 + math.cosh(u - a / 9) - 1 + 3 * (v - math.sin(u) + b / 7) ** 2 + 5

    evaluations(f, [(-20, 20), (-20, 20), Real(-5, 5), Real(-5, 5)], target=5 + 1e-6, most=100, seed=seed)


@pytest.mark.slow
@pytest.mark.parametrize("centre", [1, 31_415_926_535, 777_777_777_777, 10**12 - 3])
def test_the_exact_minimum_of_a_kink_in_a_huge_range(centre):
    evaluations(lambda x: abs(x[0] - centre), [(0, 10**12)], target=0, most=200)


@pytest.mark.parametrize(("start", "first"), [(20, 45), (50, 75), (80, 55)])
def test_a_sweep_first_tries_the_side_with_more_room(start, first):
    solver = Solver([(0, 100)], [start], seed=0)
    solver.tell(solver.ask(), 1.0)
    assert solver.ask() == [first]


def test_log_scales_are_searched_by_ratio():
    def f(x):
        return math.log(x[0] / 37) ** 2 + math.log(x[1] / 3e-5) ** 2

    evaluations(f, [Integer(1, 10**9, log=True), Real(1e-9, 1, log=True)], target=1e-6, most=100)


@pytest.mark.parametrize("seed", range(4))
def test_a_local_minimum_is_left(seed):
    def f(x):
        return min(math.dist(x, (10, 15)), math.dist(x, (85, 80)) - 5)

    evaluations(f, [(0, 100)] * 2, [10, 15], target=-5, most=250, seed=seed)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_a_better_basin_under_another_category_is_found(seed):
    def f(x):
        centre, floor = {"a": ((10, 10), 0), "b": ((30, 70), 9), "c": ((90, 85), -5), "d": ((60, 20), 4)}[x[0]]
        return math.dist(x[1:], centre) ** 2 + floor

    evaluations(f, [Categorical(list("abcd")), (0, 100), (0, 100)], ["a", 10, 10], target=-5, most=300, seed=seed)


def test_many_categories_are_learned_without_an_order():
    effects = np.random.default_rng(0).random((6, 8))
    target = effects.min(axis=1).sum() + 1e-9
    evaluations(lambda x: effects[range(6), x].sum(), [Categorical(range(8))] * 6, target=target, most=100)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "target", "most"), [("cb2", 2.0001, 60), ("shor", 23.361, 150), ("rosen-suzuki", -43.99, 220)]
)
def test_kinked_problems_take_few_evaluations(name, target, most):
    p = next(problem for problem in box_problems() if problem.name == name)
    space = list(zip(p.lower, p.upper, strict=True))
    runs = [minimize(lambda x: p.f(np.array(x)), space, p.x0, maxfev=most, target=target, seed=s) for s in range(3)]
    assert sum(run.status is Status.TARGET for run in runs) >= 2


def rotated_bowl(size):
    rng = np.random.default_rng(size)
    mixing = np.linalg.qr(rng.normal(size=(size, size)))[0] * np.logspace(0, 1, size)
    centre = rng.integers(10, 90, size)
    return lambda x: float(np.sum(((x - centre) @ mixing) ** 2))


def test_model_steps_join_the_shared_directions_as_primitive_vectors():
    result = minimize(rotated_bowl(5), [(0, 100)] * 5, maxfev=150, target=0, seed=0)
    assert result.fun == 0
    learned = [
        record for record in result.directions.records if record.successes and np.count_nonzero(record.vector) > 1
    ]
    assert len(learned) >= 2
    assert all(math.gcd(*vector) == 1 for vector in result.directions)


@pytest.mark.slow
def test_eight_points_in_flight_need_a_quarter_of_the_rounds():
    def rounds(f, size, width, seed):
        solver, count = Solver([(0, 100)] * size, target=0, seed=seed), 0
        while not solver.done and (count := count + 1) < 500:
            for x in solver.ask(width):
                solver.tell(x, f(x))
        return count

    def f(x):
        return math.sqrt(bowl(x)) + abs(x[0] - x[1] - offset)

    bowl = rotated_bowl(6)
    best = minimize(bowl, [(0, 100)] * 6, maxfev=300, target=0, seed=0).x
    offset = best[0] - best[1]
    assert 4 * sum(rounds(f, 6, 8, seed) for seed in range(3)) <= 1.2 * sum(rounds(f, 6, 1, seed) for seed in range(3))


@pytest.mark.slow
def test_measured_constraints_are_modelled():
    wins = 0
    problems = [p for p in constrained_problems() if p.name.startswith(("shor", "rosen-suzuki"))][::3]
    for p in problems:
        space = list(zip(p.lower, p.upper, strict=True))
        auto, penalty = (
            minimize(
                lambda x, p=p: (p.f(np.array(x)), p.constraints(np.array(x))),
                space,
                p.x0,
                maxfev=80,
                strategy=name,
                seed=0,
            )
            for name in ("auto", "nm-bboa")
        )
        wins += auto.feasible and (not penalty.feasible or auto.fun <= penalty.fun)
    assert wins >= len(problems) - 1 >= 3


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_less_is_spent_where_evaluations_fail_than_random_search_would(seed):
    def f(x):  # half of the box fails, and the slope leads into it
        return math.nan if sum(x) > 200 else sum((v - 70) ** 2 for v in x)

    result = minimize(f, [(0, 100)] * 4, [10, 20, 30, 40], maxfev=200, seed=seed)
    assert sum(evaluation.failed for evaluation in result.history) < 0.4 * 200
    assert result.fun < 1.1 * 1600


@pytest.mark.slow
def test_failures_beside_the_minimum_cost_little_on_few_levels():
    def count(seed):
        rng = np.random.default_rng(seed)
        centre, axes = rng.integers(0, 6, 4), np.linalg.qr(rng.normal(size=(4, 4)))[0] * np.geomspace(1, 3, 4)
        outward = rng.normal(size=4)
        outward *= np.sign((centre - 2.5) @ outward) / np.linalg.norm(outward)

        def f(x):
            return math.nan if (x - centre) @ outward > 0.15 else (((x - centre) @ axes) ** 2).sum()

        return evaluations(f, [(0, 5)] * 4, target=0, most=150, seed=seed)

    assert np.mean([count(seed) for seed in range(30)]) < 28


@pytest.mark.slow
def test_restarts_do_not_keep_returning_to_where_evaluations_fail():
    def f(x):  # all that is far from the minimum fails
        return math.nan if sum(x) > 120 else math.dist(x, (5, 5))

    history = minimize(f, [(0, 100)] * 2, [10, 10], maxfev=400, seed=0).history
    failed = [evaluation.failed for evaluation in history if evaluation.source == "restart"]
    assert len(failed) >= 8
    assert sum(failed) <= len(failed) / 3


def test_the_model_of_pieces_predicts_a_worst_case_better_than_a_smooth_model():
    rng, errors = np.random.default_rng(0), []
    for _ in range(30):
        slopes, known, new = (rng.normal(size=(count, 5)) / math.sqrt(5) for count in (3, 60, 200))
        values, truth = ((points @ slopes.T).max(axis=1, keepdims=True) for points in (known, new))
        models = fit_pieces(known, values, np.eye(5), rng), CubicRBF(known, values)
        errors.append([abs(model(new) - truth).mean() for model in models])
    pieces, smooth = np.median(errors, axis=0)
    assert pieces < 0.8 * smooth


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_short_integer_is_settled_before_the_continuous_variables_that_follow_it(seed):
    tilt = np.linalg.qr(np.random.default_rng(0).normal(size=(5, 5)))[0] * np.geomspace(1, 8, 5)

    def f(x):
        return math.log1p((((np.array(x[1:]) - x[0] / 9) @ tilt) ** 2).sum() + (x[0] - 4) ** 2)

    evaluations(f, [(0, 10), *[Real(-3, 4)] * 5], target=1e-6, most=130, seed=seed)


def tied(x):
    """No single variable can lower it while another is as large."""
    return max(abs(value - 30) for value in x)


@pytest.mark.slow
def test_a_stencil_moves_many_tied_variables_at_once():
    def best(strategy):
        return minimize(tied, [(0, 100)] * 24, [70] * 24, maxfev=300, seed=0, strategy=strategy).fun

    assert best(Auto()) <= min(10, best(Auto(stencil=False)) / 2)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_stencils_survive_saving_failures_and_answers_in_any_order(seed, tmp_path):
    def answer(x):
        return None if hash(tuple(x[:-1])) % 17 == 0 else tied(x[:-1]) + (x[-1] == "b")

    def run(reload):
        space = [*[(0, 100)] * 10, Real(0, 100), Integer(1, 1000, log=True), Integer(0, None), Categorical(list("abc"))]
        solver, rng, waiting = Solver(space, x0=[70] * 13 + ["a"], seed=seed), np.random.default_rng(seed), []
        for step in range(300):
            waiting += solver.ask(4 - len(waiting))
            x = waiting.pop(rng.integers(4))
            solver.tell(x, answer(x))
            if reload and step % 9 == 0:
                solver.save(tmp_path / "search.json")
                solver = Solver.load(tmp_path / "search.json")
        return solver.result().history

    history = run(reload=False)
    assert sum(evaluation.source == "stencil" for evaluation in history) > 26
    assert len({evaluation.point for evaluation in history}) == 300
    assert repr(run(reload=True)) == repr(history)


@pytest.mark.slow
def test_the_search_goes_back_to_the_record_once_after_a_poorer_descent():
    def f(x):  # the record lies in a well that no other descent finds
        return min(20 * math.dist(x, (10, 10, 10)), math.dist(x, (70, 70, 70)) / 100 + 50)

    first, second = [], []
    for seed in range(3):
        history = minimize(f, [(0, 100)] * 3, [10, 10, 10], maxfev=240, seed=seed).history
        restarts = [index for index, evaluation in enumerate(history) if evaluation.source == "restart"]
        for near, end in zip((first, second), restarts[1:3], strict=True):
            near += [math.dist(e.x, (10, 10, 10)) < 15 for e in history[end - 16 : end]]
    assert np.mean(first) >= 0.5
    assert np.mean(second) <= 0.35


@pytest.mark.filterwarnings("error")
def test_a_stencil_on_values_near_the_smallest_float():
    alone = Auto(levels=False, quadratic=False, process=False, pieces=False)  # so that progress is surely slow
    result = minimize(lambda x: tied(x) / 10**12 * 1e-320, [(0, 10**12)] * 12, maxfev=200, seed=0, strategy=alone)
    assert sum(evaluation.source == "stencil" for evaluation in result.history) >= 12


def test_a_huge_value_beside_the_best_point_of_a_line():
    assert minimize(lambda x: abs(x[0] - 4) if x[0] else 1e308, [(0, 100)], [1], maxfev=20, seed=0).x == [4]


def test_the_nonmonotone_line_search_doubles_its_step_past_a_worse_point():
    def next_trial(reference):
        solver = Solver([(0, 100)])
        solver.tell([10], 5.0)
        solver.tell([14], 6.0)
        rows, point_at = {0: 0, 4: 1}, lambda step: (10 + step,)
        return line_search(solver.state.history, rows, point_at, bool, 4, (-10, 90), reference)

    complete_and_feasible = -math.inf, 0.0
    assert next_trial((*complete_and_feasible, 7.0)) == (18,)
    assert next_trial((*complete_and_feasible, 5.5)) == next_trial(()) == (6,)


def test_the_switch_makes_the_poll_monotone():
    def run(nonmonotone):
        def f(x):
            return sum(abs(v - 70) + 9 * (v % 4) for v in x)

        poll = Auto(levels=False, quadratic=False, process=False, pieces=False, nonmonotone=nonmonotone)
        return [e.point for e in minimize(f, [(0, 100)] * 3, maxfev=60, seed=0, strategy=poll).history]

    assert run(True)[:8] == run(False)[:8] and run(True) != run(False)
