"""The search for the best mean over cases, and how honest its estimate is."""

import numpy as np
import pytest

from bboa import Cases, Categorical, Solver, minimize

pytestmark = pytest.mark.slow


def shifted_bowl(seed):
    """Each seed has its own minimum, about 6 from the mean's in each variable, and its own level."""
    centre = np.random.default_rng(seed).integers(15, 46, 3)

    def run(x, case):
        rng = np.random.default_rng([seed, case])
        return float(((x - centre - 6 * rng.normal(size=3)) ** 2).sum() + 100 * rng.normal())

    return run, lambda x: float(((x - centre) ** 2).sum() + 108)


@pytest.mark.slow
def test_cases_get_past_one_seeds_optimum_and_the_error_is_honest():
    regrets, fixed, misses = [], [], []
    for seed in range(6):
        run, mean = shifted_bowl(seed)
        result = minimize(lambda x, run=run: run(x[:3], x[3]), [*[(0, 60)] * 3, Cases()], maxfev=120, seed=seed)
        regrets.append(mean(result.x[:3]) - 108)
        misses.append(abs(result.fun - mean(result.x[:3])) / result.stderr)
        fixed.append(mean(minimize(lambda x, run=run: run(x, 0), [(0, 60)] * 3, maxfev=40, seed=seed).x) - 108)
    assert sum(regrets) < sum(fixed) / 2
    assert np.median(misses) < 1.5 and max(misses) < 3.5


@pytest.mark.slow
def test_instances_of_very_different_sizes_end_better_than_the_start():
    sizes, left = np.geomspace(1, 300, 12), []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        best = rng.choice([8, 32], 4) + 3 * rng.normal(size=(12, 4)) + np.linspace(-8, 0, 12)[:, None]

        def times(x, best=best):
            return sizes * (1 + ((np.array(x[:4]) - best) ** 2).sum(axis=1) / 800)

        result = minimize(lambda x, f=times: f(x)[x[4]], [*[(0, 40)] * 4, Cases(range(12))], maxfev=80, seed=seed)
        least = times(sizes @ best / sizes.sum()).mean()
        left.append((times(result.x).mean() - least) / (times([20] * 4).mean() - least))
        assert result.fun == pytest.approx(times(result.x).mean(), rel=0.1)
        assert abs(result.fun - times(result.x).mean()) <= 3 * result.stderr + 1e-9
    assert max(left) < 0.3 and np.mean(left) < 0.1


def test_poor_settings_get_few_cases_and_the_answer_many():
    rng = np.random.default_rng(0)
    table = np.arange(30)[:, None] + rng.normal(size=(30, 10)) + 50 * rng.random(10)
    result = minimize(lambda x: table[x[0], x[1]], [Categorical(range(30)), Cases(range(10))], maxfev=80, seed=0)
    runs = np.bincount([evaluation.x[0] for evaluation in result.history], minlength=30)
    assert result.x[0] == table.mean(axis=1).argmin() and result.cases >= 6
    assert runs[15:].mean() < 2


def test_predictions_and_importance_speak_of_the_mean():
    solver, rng = Solver({"file": Cases([0, 500, 1000]), "a": (0, 20), "b": (0, 20)}), np.random.default_rng(0)
    for a, b in [(10, 10)] * 3 + rng.integers(21, size=(40, 2)).tolist():
        file = [0, 500, 1000][solver.nfev % 3]
        solver.tell({"file": file, "a": a, "b": b}, file - 600 + 2 * a + b)
    result = solver.result()
    assert result.importance == pytest.approx({"a": 0.8, "b": 0.2}, abs=0.05)
    assert result.predict([{"a": 4, "b": 15}, {"a": 10, "b": 10}]).value == pytest.approx([-77, -70], abs=1.5)


def test_a_constraint_allows_for_the_cases_that_a_setting_has_had():
    solver = Solver([(0, 2), Cases(["easy", "hard"])])
    for x, value, excess in [([0, "easy"], 5, -6), ([0, "hard"], 5, 4), ([1, "easy"], 1, -1), ([2, "hard"], 3, 2)]:
        solver.tell(x, value, [excess])
    assert (solver.result().x, solver.result().constraints) == ([2, None], pytest.approx((-3,)))


@pytest.mark.slow
def test_a_rebuilt_solver_gives_the_same_answer_and_goes_on_well():
    (run, mean), space = shifted_bowl(0), [*[(0, 60)] * 3, Cases()]
    unbroken = minimize(lambda x: run(x[:3], x[3]), space, maxfev=30, seed=0)
    log = [(evaluation.x, evaluation.value) for evaluation in unbroken.history]
    for seed in range(30):
        solver = Solver(space, seed=seed)
        for x, value in log:
            solver.tell(x, value)
        if not seed:
            assert (solver.result().x, solver.result().fun) == (unbroken.x, unbroken.fun)
        log.append((x := solver.ask(), run(x[:3], x[3])))
    assert len({case for (*_, case), _ in log}) >= 4 and mean(solver.result().x[:3]) < mean([30] * 3)


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("size", [1e308, 1e-320, 0])
@pytest.mark.parametrize("more", [[Cases()], [Cases(range(4))], []])
def test_extreme_values(size, more):
    def f(x):
        return size * ((x[0] - 25) / 25) * (-1) ** sum(x[1:])

    result = minimize(f, [(0, 50), (0, 5), *more], maxfev=35, seed=0, noisy=not more)
    assert result.nfev == 35 and np.isfinite(result.fun)


def test_the_answer_has_met_the_case_in_which_good_looking_settings_fail():
    def f(x):  # one instance runs out of memory where the others do best
        return None if x[2] == 5 and x[0] > 25 else 100 - x[0] + abs(x[1] - 10) + x[2]

    answers = [minimize(f, [(0, 40), (0, 40), Cases(range(8))], maxfev=90, seed=seed).x[0] for seed in range(5)]
    assert max(answers) <= 25 and np.mean(answers) >= 23
