import pickle

import numpy as np
import optuna
import pandas as pd
import pytest
from scipy.optimize import minimize

import bboa
from bboa_adapters import BBOASampler, Optimizer, bboa_method

BOX = {"a": (0, 20), "b": (0, 20), "idle": (0, 20)}


def bowl(x):
    return (x["a"] - 6) ** 2 + 2 * x["b"] + 10


def draws(count, seed):
    return [
        dict(zip(BOX, row, strict=True)) for row in np.random.default_rng(seed).integers(21, size=(count, 3)).tolist()
    ]


def told(f, count=40, seed=0, **arguments):
    solver = bboa.Solver(BOX, seed=0, **arguments)
    for x in draws(count, seed):
        solver.tell(x, f(x))
    return solver


@pytest.mark.parametrize("sign", [1, -1])
def test_predictions_are_in_the_objectives_units(sign):
    result, points = told(lambda x: sign * bowl(x), maximize=sign < 0).result(), draws(200, 9)
    value, low, high = result.predict(points)
    truth = sign * np.array(list(map(bowl, points)))
    assert abs(value - truth).mean() < 0.2 * truth.std()
    assert (low <= value).all() and (value <= high).all() and (low < high).all()
    assert result.predict([result.x]).value.tolist() == [result.fun]


def test_the_interval_covers_about_four_results_in_five():
    rng, covered, points = np.random.default_rng(0), [], draws(300, 9)
    for seed in range(6):
        _, low, high = told(lambda x: bowl(x) + rng.normal(0, 12), 60, seed, noisy=True).result().predict(points)
        fresh = np.array(list(map(bowl, points))) + rng.normal(0, 12, len(points))
        covered.append(((low <= fresh) & (fresh <= high)).mean())
    assert 0.7 < np.mean(covered) < 0.9


def test_importance_is_each_variables_share_of_the_variance():
    shares = told(lambda x: 2 * x["a"] + x["b"]).result().importance
    assert shares == pytest.approx({"a": 0.8, "b": 0.2, "idle": 0}, abs=0.04)
    assert sum(shares.values()) == pytest.approx(1)


def test_variables_that_matter_only_together_count():
    shares = told(lambda x: (x["a"] - 10) * (x["b"] - 10)).result().importance
    assert shares == pytest.approx({"a": 0.5, "b": 0.5, "idle": 0}, abs=0.1)


@pytest.mark.parametrize("rule", ["a <= 2", lambda x: x["a"] <= 2])
def test_importance_is_over_the_allowed_points(rule):
    shares = told(lambda x: 2 * x["a"] + x["b"], constraints=[rule]).result().importance
    assert shares["b"] > 0.8


@pytest.mark.parametrize("penalty", [1e9, 1.7e308])
@pytest.mark.filterwarnings("error")
def test_a_penalty_does_not_hide_the_other_values(penalty):
    result = told(lambda x: penalty if x["idle"] > 18 else bowl(x), 60).result()
    good, poor = result.predict([{"a": 6, "b": 2, "idle": 5}, {"a": 17, "b": 15, "idle": 5}]).value
    assert good < 40 and 90 < poor < 300
    assert max(result.importance, key=result.importance.get) == "idle"


def test_without_grounds_there_are_no_numbers():
    rng = np.random.default_rng(1)
    cases = [(bowl, 0, "too few"), (bowl, 9, "has 9"), (lambda x: None, 20, "has 0"), (lambda x: 3, 20, "is the same")]
    for f, count, words in [*cases, *[(lambda x: rng.normal(), 40, "no better than their mean")] * 3]:
        result = told(f, count).result()
        with pytest.raises(bboa.BBOAError, match=words):
            result.predict(draws(1, 0))
        with pytest.raises(bboa.BBOAError, match=words):
            _ = result.importance


def test_failures_and_runs_cut_short_teach_no_value():
    solver, points = told(bowl), draws(10, 5)
    before = solver.result().predict(points)
    solver.tell(points[0], None)
    solver.tell(points[1], -1000, stopped_at=1)
    assert np.array_equal(before, solver.result().predict(points))


def test_each_objective_has_its_answers():
    result = told(lambda x: [x["a"], 100 - x["b"]], objectives={"cost": "min", "gain": "max"}).result()
    assert result.importance["a"] > 0.95 and result.importance_for("gain")["b"] > 0.95
    assert result.predict([{"a": 4, "b": 15, "idle": 3}], "gain").value == pytest.approx([85], abs=1)
    with pytest.raises(ValueError, match=r"Use one of \['cost', 'gain'\]"):
        result.importance_for("time")


def test_asking_changes_neither_the_search_nor_the_answers_and_they_outlive_a_pickle():
    solver, twin = (told(bowl, constraints=["a + b <= 30", lambda x: True]) for _ in range(2))
    shares = solver.result().importance
    assert shares == solver.result().importance == pickle.loads(pickle.dumps(solver.result())).importance
    assert solver.ask(3) == twin.ask(3)


SHAPES = {
    "conditional": (
        {"kind": bboa.Categorical(["p", "q"]), "u": bboa.Real(1e-3, 1, log=True, when="kind == 'p'"), "v": (0, 9)},
        lambda x: np.log10(x.get("u", 0.03)),
        "u",
    ),
    "order": ({"v": (0, 9), "u": bboa.Permutation(list("ijkl"))}, lambda x: x["u"].index("k"), "u"),
    "candidates": (bboa.Candidates([[k % 7, k * k % 31] for k in range(90)]), lambda x: x[1], 1),
    "open": ([bboa.Integer(None, None), bboa.Integer(0, 9)], lambda x: abs(x[0] - 300) + x[1], 0),
}


@pytest.mark.slow
@pytest.mark.parametrize(("space", "f", "main"), SHAPES.values(), ids=SHAPES)
def test_every_kind_of_space_has_answers(space, f, main):
    result = bboa.minimize(f, space, maxfev=30, seed=0)
    assert result.importance[main] > 0.5
    frame = result.to_frame()
    assert result.predict(frame).value.tolist() == frame["value"].tolist()


def test_other_strategies_and_the_adapters_have_answers():
    def f(x):
        return (x[0] - 13) ** 2 + abs(x[1] - 4)

    study = optuna.create_study(sampler=BBOASampler(seed=0))
    study.optimize(lambda trial: f([trial.suggest_int(name, 0, 30) for name in "ab"]), n_trials=20)
    optimizer = Optimizer([(0, 30)] * 2, random_state=0)
    optimizer.run(f, 20)
    by_scipy = minimize(f, [25, 25], method=bboa_method, bounds=[(0, 30)] * 2, options={"maxfev": 20, "seed": 0})
    results = [holder.solver.result() for holder in (study.sampler, optimizer, by_scipy)]
    for result in [*results, bboa.minimize(f, [(0, 30)] * 2, maxfev=30, strategy="miso", seed=0)]:
        first, second = result.importance.values()
        assert first > second


def test_a_long_history_is_modelled_from_points_all_over_the_space():
    solver = bboa.Solver({"a": bboa.Real(0, 20), "b": bboa.Real(0, 20), "idle": bboa.Real(0, 20)})
    crowd = (dict(zip(BOX, row, strict=True)) for row in np.random.default_rng(0).random((2000, 3)) / 10 + [6, 0, 3])
    for x in [*draws(40, 0), *crowd]:
        solver.tell(x, bowl(x))
    assert solver.result().predict([{"a": 16.5, "b": 10, "idle": 12}]).value == pytest.approx([140], rel=0.1)


@pytest.mark.parametrize(
    ("points", "words"),
    [
        ({"a": 1, "b": 1, "idle": 1}, r"For one point: \[x\]"),
        ([1, 1, 1], r"For one point: \[x\]"),
        ([[1, 1, 1], [1, 99, 1]], r"points\[1\] has a bad value for b"),
        (pd.DataFrame({"a": [1]}), "no column 'b'"),
    ],
)
def test_bad_points_are_named(points, words):
    with pytest.raises(bboa.BBOAError, match=words):
        told(bowl, 2).result().predict(points)
