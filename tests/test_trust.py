"""What a result claims under randomness, held against known truths."""

import math
import pickle

import numpy as np
import pytest

import bboa
from bboa import Cases, Categorical, Outcome, Solver, Status, minimize


def wait(x):
    return 60 / x[0] + 90 / x[1] + 40 / x[2]


@pytest.mark.slow
def test_feasible_means_likely_to_keep_the_limit():
    results = []
    for seed in range(6):
        rng = np.random.default_rng(seed)

        def staff(x, rng=rng):
            return 3 * x[0] + 2 * x[1] + 4 * x[2], {"wait": wait(x) + 2 * rng.normal()}

        results.append(minimize(staff, [(1, 20)] * 3, limits="wait <= 20", noisy=True, maxfev=70, seed=seed))
    assert all(result.feasible and result.chance >= 0.9 and result.stderr == 0 for result in results)
    assert sum(wait(result.x) > 20 for result in results) <= 1
    assert np.mean([result.fun for result in results]) < 90  # the least is 79
    misses = [(r.estimates[0].outputs["wait"] - wait(r.x)) / r.estimates[0].errors["wait"] for r in results]
    assert np.median(np.abs(misses)) < 2


def overflow(x):
    return x["cap"], [float(np.random.default_rng(x["day"]).normal(100, 30) > x["cap"]) - 0.05]


@pytest.mark.slow
def test_a_chance_constraint_takes_many_seeds():
    result = minimize(overflow, {"cap": (0, 300), "day": Cases()}, {"cap": 300}, maxfev=200, seed=0)
    assert result.feasible and 145 <= result.x["cap"] <= 200
    assert (result.gain, result.gain_stderr) == (300 - result.x["cap"], 0)


def test_a_safe_start_is_the_fallback():
    solver = Solver({"cap": (0, 300), "day": Cases()}, {"cap": 300})
    for cap, day in [(300, 0), (300, 1), (120, 0), (60, 1), (130, 1)]:
        solver.tell(x := {"cap": cap, "day": day}, *overflow(x))
    result = solver.result()
    assert (result.x, result.feasible) == ({"cap": 300}, False) and "likeliest" in result.message


@pytest.mark.parametrize("seed", range(3))
def test_the_noise_of_a_limit_counts_too(seed):
    rng = np.random.default_rng(seed)
    result = minimize(lambda x: (x[0], [float(rng.random() < [0.5, 0][x[0]]) - 0.2]), [(0, 1)], maxfev=200, noisy=True)
    assert (result.x, result.feasible, result.status) == ([1], True, Status.EXHAUSTED) and result.nfev > 15


@pytest.mark.parametrize(("count", "is_kept"), [(3, False), (12, False), (60, True)])
def test_a_rare_event_is_not_ruled_out_by_a_few_runs(count, is_kept):
    solver = Solver([Categorical(["ab"])], noisy=True, limits="late <= 0.05")
    for _ in range(count):
        solver.tell(["ab"], 1.0, {"late": False})
    assert solver.result().feasible == is_kept


@pytest.mark.parametrize(("failures", "answer"), [(18, [1]), (2, [1]), (0, [0])])
def test_failures_count_against_a_setting(failures, answer):
    solver = Solver([(0, 1)], noisy=True)
    for x, values in (([0], [1, 1] + [None] * failures), ([1], [5] * 20)):
        for value in values:
            solver.tell(x, value)
    result = solver.result()
    assert result.x == answer and {e.x[0]: e.failures for e in result.estimates} == {0: failures, 1: 0}


def test_failures_that_strike_every_setting_alike_do_not():
    solver = Solver([(0, 5)], noisy=True)
    for x in range(6):
        for run in range(9):
            solver.tell([x], None if run % 3 == 2 else x + run / 100)
    assert solver.result().x == [0] and "failed in 3 of its 9 runs" in solver.result().message


def bowl(x):
    return ((x[0] - 7 - x[2]) ** 2 + (x[1] - 12) ** 2) / 20 + 1


@pytest.mark.slow
@pytest.mark.parametrize("wobble", [0, 1e-3])
def test_runs_go_where_settings_differ(wobble):
    def f(x):
        return 100 + wobble * math.sin(x[0] + 3 * x[1]) if x[2] == 4 else bowl(x)

    result = minimize(f, [(0, 20), (0, 20), Cases(range(6))], maxfev=80, seed=0)
    assert sum(e.x[2] == 4 for e in result.history) < 20 and abs(result.x[0] - 9) + abs(result.x[1] - 12) <= 2
    assert abs(result.fun - np.mean([f([*result.x[:2], case]) for case in range(6)])) <= 3 * result.stderr + 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("broken", ["p", "t"])
@pytest.mark.parametrize("ending", [None, Outcome(0, stopped_at=3)])
def test_a_case_that_no_setting_gets_through_is_named_and_left_out(broken, ending):
    def f(x):
        return ending if x[2] == broken else bowl([*x[:2], "pqrstu".index(x[2])])

    result = minimize(f, [(0, 20), (0, 20), Cases(list("pqrstu"))], maxfev=60, seed=0)
    assert abs(result.x[0] - 9.5) + abs(result.x[1] - 12) <= 3 and f"the case '{broken}'" in result.message
    assert sum(e.x[2] == broken for e in result.history) < 12


@pytest.mark.parametrize("count", [3, 12])
def test_no_target_is_claimed_before_the_cases_are_seen(count):
    solver = Solver({"a": (0, 9), "file": Cases(range(count))}, target=5)
    for file in range(count - 1):
        solver.tell({"a": 1, "file": file}, 1)
    assert not solver.done and solver.result().stderr != 0
    solver.tell({"a": 1, "file": count - 1}, 1)
    assert solver.status is Status.TARGET and solver.result().stderr == 0


@pytest.mark.parametrize("steady", [0.01, 0])
def test_noise_may_differ_between_settings(steady):
    solver, rng = Solver([(0, 1)], noisy=True), np.random.default_rng(0)
    for _ in range(20):
        solver.tell([0], 10 + steady * rng.normal())
        solver.tell([1], 50 + 20 * rng.normal())
    errors = [estimate.stderr for estimate in solver.result().estimates]
    assert errors == pytest.approx([steady / math.sqrt(20), 20 / math.sqrt(20)], rel=0.35)


def test_a_known_error_weighs_its_reading():
    solver = Solver([(0, 9)], noisy=True)
    solver.tell([1], 10, stderr=0.5)
    assert (solver.result().fun, solver.result().stderr) == (10, 0.5)
    solver.tell([1], Outcome(20, stderr=5))
    assert (solver.result().fun, solver.result().stderr) == pytest.approx((10.099, 0.4975), abs=1e-3)
    with pytest.raises(ValueError, match="stderr needs noisy=True or Cases"):
        Solver([(0, 9)]).tell([1], 10, stderr=0.5)


@pytest.mark.parametrize("readings", [[54], [54, 180], [54, 180, 185]])
def test_a_freak_reading_is_repeated_before_it_is_believed(readings):
    solver, rng = Solver([(0, 30)], noisy=True, seed=0), np.random.default_rng(0)
    for x in [*range(0, 31, 2), 10, 10, 10, 12, 12, 8, 8]:
        solver.tell([x], 100 + (x - 10) ** 2 / 2.1 + 2 * rng.normal())
    for reading in readings:
        solver.tell([23], reading)
    assert abs(solver.result().x[0] - 10) <= 2
    if readings == [54]:
        assert solver.ask() == [23]
        solver.tell([23], 55)
        assert solver.result().x == [23]


@pytest.mark.slow
def test_the_gain_over_the_start_is_measured_on_shared_cases():
    misses = []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        sizes, best = rng.lognormal(0, 0.7, 30), rng.normal(12, 3, (30, 2))

        def times(x, sizes=sizes, best=best):
            return sizes * (1 + ((np.array(x[:2]) - best) ** 2).sum(axis=1) / 400)

        space = [(0, 20), (0, 20), Cases(range(30))]
        result = minimize(lambda x, f=times: f(x)[x[2]], space, [8, 8, None], maxfev=120, seed=seed)
        assert len(result.start_runs) >= 6
        misses.append((result.gain - (times([8, 8]) - times(result.x)).mean()) / result.gain_stderr)
    assert max(np.abs(misses)) < 3


@pytest.mark.slow
def test_errors_are_honest_and_the_winner_is_not_flattered():
    misses = []
    for seed in range(60):
        rng = np.random.default_rng(seed)
        solver, centre = Solver([(0, 20)] * 2, noisy=True, maximize=True), rng.integers(5, 16, 2)
        points = rng.integers(0, 21, (20, 2)).tolist()
        for x in points + points[:4]:
            solver.tell(x, 80 - ((x - centre) ** 2).sum() / 20 + 2 * rng.normal())
        result = solver.result()
        misses.append((result.fun - 80 + ((result.x - centre) ** 2).sum() / 20) / result.stderr)
    assert np.mean(np.abs(misses) <= 2) >= 0.85 and np.mean(np.array(misses) > 0) <= 0.75
    assert 0.4 < np.median(np.abs(misses)) < 1.1  # 0.67 for an error that is neither padded nor too small


@pytest.mark.slow
def test_a_noisy_front_is_no_better_than_the_truth():
    luck = []
    for seed in range(3):
        rng = np.random.default_rng(seed)

        def truth(x):
            return np.array([x[0] + x[1] / 2, 20 - x[0] + x[1] / 2])

        objectives = {"time": "min", "cost": "min"}
        f = lambda x, rng=rng: truth(x) + 2 * rng.normal(size=2)  # noqa: E731
        result = minimize(f, [(0, 20), (0, 10)], objectives=objectives, noisy=True, maxfev=60, seed=seed)
        luck += [(truth(member.x) - member.vector).mean() for member in result.front]
    assert len(luck) > 12 and np.mean(luck) < 0.5


@pytest.mark.slow
def test_cases_go_with_several_objectives():
    def f(x):
        return {"time": (x["a"] + x["b"]) * (1 + x["file"]), "size": 6 - x["a"] + x["b"] + 10 * x["file"]}

    space, objectives = {"a": (0, 4), "b": (0, 2), "file": Cases(range(3))}, {"time": "min", "size": "min"}
    result = minimize(f, space, objectives=objectives, maxfev=100, seed=0)
    assert [(member.x, member.vector) for member in result.front] == [
        ({"a": a, "b": 0}, (2 * a, 16 - a)) for a in range(5)
    ]
    assert result.certificate.level == "global" and result.certificate.verify(f)


@pytest.mark.parametrize(("summary", "answer", "value"), [("mean", 0, 30), ("geometric", 1, 10), ("worst", 2, 40)])
def test_summaries(summary, answer, value):
    table = [[10, 50], [1, 100], [40, 39]]
    result = minimize(lambda x: table[x[0]][x[1]], [Categorical(range(3)), Cases([0, 1], summary)], maxfev=9, seed=0)
    assert (result.x[0], result.fun, result.stderr) == (answer, pytest.approx(value), 0)
    assert result.certificate.verify(lambda x: table[x[0]][x[1]])


@pytest.mark.slow
@pytest.mark.parametrize("maximize", [False, True])
def test_the_worst_case_is_found_between_cases_that_pull_apart(maximize):
    def f(x):
        return (-1) ** maximize * (abs(x[0] - [10, 12, 14, 70][x[2]]) + abs(x[1] - 30))

    result = minimize(f, [(0, 100), (0, 100), Cases(range(4), "worst")], maxfev=120, seed=0, maximize=maximize)
    assert abs(result.fun) == max(abs(f([*result.x[:2], case])) for case in range(4)) <= 36


@pytest.mark.slow
def test_a_start_in_the_corner_of_a_total_is_left():
    rule = " + ".join(f"x[{k}]" for k in range(7)) + " <= 350"
    for seed in range(4):
        rng = np.random.default_rng(seed)
        f = lambda x, rng=rng: 1700 - 4 * sum(x[1:]) + 50 * rng.normal()  # noqa: E731
        result = minimize(f, [(0, 350)] * 7, [344] + [1] * 6, constraints=rule, maxfev=40, noisy=True, seed=seed)
        assert sum(result.x[1:]) > 300


@pytest.mark.slow
def test_thousands_of_runs_all_count():
    rng, centre, solver = np.random.default_rng(0), np.array([43, 58, 37, 61]), Solver([(0, 100)] * 4, noisy=True)
    errors = []
    for count in (250, 4000):
        for x in np.rint(centre + 12 * rng.normal(size=(count, 4))).clip(0, 100).astype(int).tolist():
            solver.tell(x, ((x - centre) ** 2).sum() + 500 * rng.normal())
        result = solver.result()
        errors.append(result.stderr)
    assert errors[1] < 0.8 * errors[0] and ((result.x - centre) ** 2).sum() < 60


def test_the_end_of_a_known_budget_confirms_the_answer():
    rng = np.random.default_rng(0)
    result = minimize(lambda x: abs(x[0] - 300) / 100 + rng.normal(), [(0, 1000)], maxfev=60, noisy=True, seed=0)
    assert sum(e.source == "repeat" for e in result.history[-6:]) >= 5


def test_the_estimates_begin_with_the_answer_and_survive_a_pickle():
    solver = Solver({"a": (0, 9)}, limits="purity >= 96", maximize=True)
    for a, value, purity in [(1, 70, 99), (2, 90, 95), (3, None, None), (4, 80, 96.1)]:
        solver.tell({"a": a}, value, {"purity": purity})
    result = pickle.loads(pickle.dumps(solver.result()))
    assert [(e.x["a"], e.chance, e.failures) for e in result.estimates] == [(4, 1, 0), (1, 1, 0), (2, 0, 0), (3, 0, 1)]
    first = result.estimates[0]
    assert (first.value, first.stderr, first.outputs, first.runs) == (80, 0, {"purity": 96.1}, 1)
    assert (result.gain, result.gain_stderr, result.stderr) == (None, None, None)


@pytest.mark.parametrize("name", ["maximize", "target", "noisy", "seed", "space", "objectives", "limits", "confidence"])
def test_settings_refuse_assignment(name, tmp_path):
    for solver in (Solver([(0, 9)]), bboa.Study(tmp_path / "a.db", [(0, 9)])):
        with pytest.raises(AttributeError):
            setattr(solver, name, True)


@pytest.mark.parametrize("seed", range(3))
def test_a_batch_under_a_noisy_limit_tries_different_settings(seed):
    solver = Solver([(0, 100)] * 3, [10, 10, 10], limits="purity >= 96", noisy=True, maximize=True, seed=seed)
    rng = np.random.default_rng(seed)
    for _ in range(4):
        batch = solver.ask(6)
        assert len(set(map(tuple, batch))) >= 4
        for x in batch:
            solver.tell(x, sum(x) ** 0.5 + rng.normal(), {"purity": 100 - x[0] / 15 + 0.3 * rng.normal()})


def test_a_target_is_shown_on_the_cases_that_are_not_broken():
    space = {"a": (0, 30), "file": Cases(range(5))}
    result = minimize(lambda x: None if x["file"] == 3 else x["a"] + x["file"], space, target=9, maxfev=60, seed=0)
    assert (result.status, result.cases) == (Status.TARGET, 4) and result.fun == result.x["a"] + 1.75 <= 9
