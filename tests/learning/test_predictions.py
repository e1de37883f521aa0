"""`predict` against known truths, where runs vary, fail, are capped or have limits."""

import math
import pickle

import numpy as np
import pytest

import bboa

BOX = {"a": (0, 20), "b": (0, 20)}
SIZES = [0.3, 0.5, 1, 2, 3, 8]
LEVELS = [1, 3, 9, 27]


def draws(count, seed):
    return [{"a": a, "b": b} for a, b in np.random.default_rng(seed).integers(21, size=(count, 2)).tolist()]


POINTS = draws(200, 999)


def hill(x):
    return 90 - (x["a"] - 13) ** 2 / 12 - (x["b"] - 7) ** 2 / 20


def purity(x):
    return 99 - x["a"] / 4 + math.sin(x["b"] / 4)


def truth(f, points=POINTS):
    return np.array(list(map(f, points)), float)


def covered(prediction, values):
    return ((prediction.low <= values) & (values <= prediction.high)).mean()


def told(f, count=40, seed=0, **arguments):
    solver = bboa.Solver(BOX, seed=0, **arguments)
    for x in draws(count, seed):
        solver.tell(x, *f(x))
    return solver.result()


def test_a_prediction_unpacks_into_three_and_keeps_its_chances_in_a_pickle():
    prediction = told(lambda x: [hill(x)], 20).predict(POINTS[:2])
    value, low, high = copy = pickle.loads(pickle.dumps(prediction))
    assert np.array_equal([value, low, high], prediction) and list(copy._asdict()) == ["value", "low", "high"]
    assert copy.chance.tolist() == [1, 1] and copy.failure.tolist() == [0, 0]
    assert repr(copy).startswith("Prediction(value=") and "failure=array([0., 0.])" in repr(copy)


@pytest.mark.slow
def test_under_noise_the_answer_has_its_estimate_and_is_no_spike():
    rng, spikes, luck, shares = np.random.default_rng(77), [], [], []
    for seed in range(8):
        result = bboa.minimize(
            lambda x: hill(x) + rng.normal(0, 2), BOX, noisy=True, maximize=True, maxfev=24, seed=seed
        )
        steps = [result.x | {name: min(max(result.x[name] + step, 0), 20)} for name in BOX for step in (-1, 1)]
        try:
            at, *around = result.predict([result.x, *steps]).value
        except bboa.BBOAError:
            continue
        assert at == result.fun
        spikes.append(at - np.mean(around))
        luck.append(at - hill(result.x))
        shares.append(covered(result.predict(POINTS), truth(hill) + rng.normal(0, 2, len(POINTS))))
    assert len(spikes) >= 6 and np.mean(spikes) < 0.4 and abs(np.mean(luck)) < 0.8
    assert 0.68 < np.mean(shares) < 0.92


def test_noise_alone_supports_no_prediction():
    rng, refused = np.random.default_rng(77), 0
    for seed in range(10):
        try:
            told(lambda x: [rng.normal()], 30, seed, noisy=True).predict(POINTS)
        except bboa.BBOAError as error:
            refused += "no better than their mean" in str(error)
    assert refused >= 9


@pytest.mark.slow
@pytest.mark.parametrize("summary", ["mean", "geometric", "worst"])
def test_under_cases_it_speaks_of_their_summary(summary):
    def f(x):
        return (100 - hill(x)) * x["size"] + math.sin(x["size"] * x["a"] / 9) / 2

    of = {"mean": np.mean, "geometric": lambda values: np.exp(np.log(values).mean()), "worst": np.max}[summary]
    values, shares = truth(lambda x: of([f(x | {"size": size}) for size in SIZES])), []
    for seed in range(2):
        result = bboa.minimize(f, BOX | {"size": bboa.Cases(SIZES, summary)}, maxfev=60, seed=seed)
        assert result.predict([result.x]).value.tolist() == [result.fun]
        assert np.median(abs(result.predict(POINTS).value / values - 1)) < 0.15
        shares.append(covered(result.predict(POINTS), values))
    assert np.mean(shares) > 0.65


@pytest.mark.parametrize("noise", [0, 0.5])
def test_a_limits_output_is_predicted_in_its_units_with_the_chance_of_keeping_it(noise):
    rng = np.random.default_rng(77)

    def f(x):
        return hill(x), {"purity": purity(x) + rng.normal(0, noise)}

    result = told(f, limits="95.5 <= purity <= 98.5", noisy=noise > 0, maximize=True)
    prediction, values = result.predict(POINTS, "purity"), truth(purity)
    assert abs(prediction.value - values).mean() < 0.3
    assert result.predict([result.x], "purity").value[0] == pytest.approx(result.estimates[0].outputs["purity"])
    assert result.predict([result.x]).chance[0] == pytest.approx(result.chance)
    kept = (values >= 95.5) & (values <= 98.5)
    assert kept[prediction.chance > 0.9].mean() > 0.95 and kept[prediction.chance < 0.1].mean() < 0.05
    assert ((prediction.chance - kept) ** 2).mean() < 0.07
    assert np.array_equal(prediction.chance, result.predict(POINTS).chance)


def test_the_rate_of_an_event_is_predicted():
    rng = np.random.default_rng(77)
    result = told(
        lambda x: [hill(x), {"late": 1.0 * (rng.random() < x["a"] / 20)}], 150, limits="late <= 0.3", noisy=True
    )
    prediction, rates = result.predict(POINTS, "late"), truth(lambda x: x["a"] / 20)
    assert abs(prediction.value - rates).mean() < 0.1 and prediction.low.min() >= 0 and prediction.high.max() <= 1
    assert prediction.chance[rates < 0.1].mean() > 0.8 and prediction.chance[rates > 0.6].mean() < 0.05


def test_a_measured_constraint_has_a_chance_and_a_named_one_a_prediction():
    result = told(lambda x: [hill(x), {"heat": x["a"] - 10}])
    assert result.predict([{"a": 3, "b": 9}, {"a": 17, "b": 9}], "heat").value == pytest.approx([-7, 7], abs=0.5)
    assert result.predict([{"a": 3, "b": 9}, {"a": 17, "b": 9}]).chance == pytest.approx([1, 0], abs=0.15)


@pytest.mark.parametrize("noisy", [False, True])
def test_a_limit_that_was_never_measured_is_not_kept(noisy):
    result = told(lambda x: [hill(x)], limits="purity >= 96", noisy=noisy)
    assert not result.predict(POINTS).chance.any()
    with pytest.raises(bboa.BBOAError, match="has 0"):
        result.predict(POINTS, "purity")
    with pytest.raises(bboa.BBOAError, match=r"Use one of \['value', 'purity'\]"):
        result.predict(POINTS, "colour")


@pytest.mark.parametrize("noisy", [False, True])
def test_the_chance_of_failing_follows_a_region_and_is_flat_where_failures_are_random(noisy):
    result = told(lambda x: [None if x["a"] + x["b"] > 27 else hill(x)], 60, noisy=noisy)
    assert ((result.predict(POINTS).failure - truth(lambda x: x["a"] + x["b"] > 27)) ** 2).mean() < 0.06
    failed = next(e.x for e in result.history if e.failed)
    assert noisy or result.predict([failed, result.x]).failure.tolist() == [1, 0]
    rng = np.random.default_rng(77)
    result = told(lambda x: [None if rng.random() < 0.2 else hill(x)], 60, noisy=noisy)
    unvisited = [x for x in POINTS if x not in draws(60, 0)]
    assert abs(result.predict(unvisited).failure - 0.2).mean() < 0.12


@pytest.mark.slow
def test_a_censored_run_says_at_least_so_long():
    def seconds(x):
        return math.exp((90 - hill(x)) / 4)

    result = bboa.minimize(lambda x: min(seconds(x), x["cap"]), BOX | {"cap": bboa.Cap(500)}, maxfev=40, seed=0)
    censored = [e for e in result.estimates if e.censored]
    prediction = result.predict([e.x for e in censored])
    caps = [max(run.value for run in result.history if run.point == e.point) for e in censored]
    assert len(caps) > 3 and (prediction.value > caps).all() and (prediction.high == 500).all()
    assert result.predict([result.x]).value.tolist() == [result.fun]
    assert covered(result.predict(POINTS), truth(seconds)) > 0.7 and not result.predict(POINTS).failure.any()


def test_under_a_fidelity_it_speaks_of_the_highest_level():
    def loss(x, epochs=LEVELS[-1]):
        return (95 - hill(x)) * (1 + 5 / epochs)

    shares = []
    for seed in range(4):
        solver, settings = bboa.Solver(BOX | {"epochs": bboa.Fidelity(LEVELS)}), draws(30, seed)
        for epochs in LEVELS:
            for x in settings:
                solver.tell(x | {"epochs": epochs}, loss(x, epochs))
            settings = sorted(settings, key=lambda x: loss(x, epochs))[: len(settings) // 2]
        result = solver.result()
        assert result.predict([result.x]).value.tolist() == [result.fun]
        assert np.median(abs(result.predict(POINTS).value - truth(loss))) < 1.5
        shares.append(covered(result.predict(POINTS), truth(loss)))
    assert np.mean(shares) > 0.65
