"""The search gains from earlier studies, and is good under given conditions."""

import numpy as np
import pytest

from bboa import Cases, Solver, minimize

pytestmark = pytest.mark.slow
SPACE = dict.fromkeys("abcd", (0, 1000))


def task(seed, shift=0):
    centre = np.random.default_rng(seed).choice([150, 800], 4) + shift
    return lambda x: sum((x.get(name, 500) - at) ** 2 for name, at in zip("abcd", centre, strict=True)) / 1e4


def left(seeds, maxfev, earlier_of, space=SPACE):
    results = [minimize(task(s), space, maxfev=maxfev, seed=s, earlier=earlier_of(s)) for s in seeds]
    return np.mean([task(s)(result.x) for s, result in zip(seeds, results, strict=True)]), results


@pytest.mark.slow
@pytest.mark.parametrize("space", [SPACE, SPACE | {"seed": Cases()}])
def test_an_earlier_study_on_another_scale_saves_most_of_the_opening(space):
    def earlier(seed):
        return [minimize(lambda x: 7 - 30 * task(seed, 40)(x), SPACE, maxfev=30, seed=seed, maximize=True)]

    warm, results = left(range(3), 6, earlier, space)
    assert warm < left(range(3), 6, lambda _: [], space)[0] / 4
    assert min(result.trust[0] for result in results) > 0.4


def test_a_study_whose_space_only_overlaps_still_helps():
    def earlier(seed):
        space = {"a": (100, 2000), "b": (0, 900), "c": (0, 1000), "other": (0, 9)}
        return [minimize(lambda x: task(seed, 40)(x) + x["other"] / 9, space, maxfev=40, seed=seed)]

    assert left(range(10), 8, earlier)[0] < left(range(10), 8, lambda _: [])[0] / 2


@pytest.mark.slow
def test_a_misleading_study_loses_its_weight_to_a_true_one():
    def earlier(seed):
        return [minimize(task(seed, 40), SPACE, maxfev=30, seed=seed, maximize=wrong) for wrong in (True, False)]

    value, results = left(range(3), 25, earlier)
    assert value < 1
    assert all(wrong < 0.1 and right > 0.4 for wrong, right in (result.trust for result in results))


@pytest.mark.slow
def test_the_best_setting_follows_the_weather():
    regrets = []
    for seed in range(5):
        solver, rng = Solver({"h": (20, 80), "a": (0, 30), "b": (0, 30)}, seed=seed), np.random.default_rng(seed)
        for day in range(60):
            x = solver.ask(fixed={"h": (h := int(rng.integers(20, 81)))})
            regret = (x["a"] - 5 - (h - 20) / 3) ** 2 + (x["b"] - 22 + (h - 20) / 6) ** 2
            solver.tell(x, 2 * h + regret)
            regrets += [regret] * (day >= 40)
    assert np.mean(regrets) < 5  # always taking the middle has 52


@pytest.mark.slow
def test_five_plates_at_one_temperature_each_close_most_of_the_gap():
    gaps = []
    for seed in range(5):
        solver, f = Solver(SPACE, seed=seed), task(seed)
        for _ in range(5):
            for x in solver.ask(12, same=["a"]):
                solver.tell(x, f(x))
        gaps.append(solver.result().fun / f({}))
    assert np.median(gaps) < 0.02


@pytest.mark.parametrize("noisy", [False, True])
def test_each_of_the_first_plates_tries_another_temperature(noisy):
    solver, f, tried = Solver(SPACE, seed=0, noisy=noisy), task(0), set()
    for _ in range(4):
        for x in solver.ask(8, same=["a"]):
            solver.tell(x, f(x))
        tried.add(x["a"] // 50)
    assert len(tried) >= (3 if noisy else 4)  # a repeat of the best point may lead a plate
