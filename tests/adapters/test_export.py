import numpy as np
import optuna
import pytest
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
from sqlalchemy import Pool, event

import bboa
from bboa_adapters import to_optuna


@pytest.fixture
def url(tmp_path):
    return f"sqlite:///{tmp_path / 'view.db'}"


@pytest.mark.slow
def test_failures_constraints_and_notes_are_carried_over(url):
    solver = bboa.Solver({"a": (0, 9)}, maximize=True, constraints=["a != 7"])
    solver.tell([1], 5, {"mass": -1}, notes={"who": "A", "source": "shelf", "drift": float("nan")})
    solver.tell([2], 9, {"mass": 2})
    solver.tell([3], None, reason="spilt")
    solver.tell([4], 20, stopped_at=3)
    solver.tell([7], 30)
    solver.tell([12.5], 40, outside=True)
    study = optuna.load_study(study_name=to_optuna(solver, url).study_name, storage=url)
    first, _, failed, cut, *_ = trials = study.trials
    assert [trial.state.name for trial in trials] == ["COMPLETE"] * 2 + ["FAIL", "PRUNED"] + ["COMPLETE"] * 2
    assert [trial.params["a"] for trial in trials] == [1, 2, 3, 4, 7, 12.5]
    assert (study.direction.name, study.best_params, study.best_value) == ("MAXIMIZE", {"a": 1}, 5)
    assert first.user_attrs == {"who": "A", "source": "shelf", "drift": "nan", "bboa_source": "told"}
    assert (failed.user_attrs["reason"], cut.intermediate_values) == ("spilt", {3: 20})
    assert (study.user_attrs["constraints"][0], trials[1].system_attrs["constraints"]) == ("mass", [2, 0])


def test_the_front_is_optunas_front():
    senses = {"time": "min", "yield": "max"}
    result = bboa.minimize(lambda x: [x[0] + x[1], x[0]], [(0, 3), (0, 2)], maxfev=12, objectives=senses, seed=0)
    study = to_optuna(result)
    assert study.metric_names == ["time", "yield"]
    assert sorted(trial.values for trial in study.best_trials) == [[0, 0], [1, 1], [2, 2], [3, 3]]


def test_every_kind_of_variable_has_a_distribution(url):
    space = {
        "step": bboa.Integer(0, 10, step=3),
        "open": bboa.Integer(None, 5),
        "fine": bboa.Real(0, 0.3, step=0.1),
        "rate": bboa.Real(1e-3, 1, log=True, when="step > 0"),
        "size": bboa.Ordinal([8, 16]),
        "odd": bboa.Categorical([1, True, (2, 3)]),
        "order": bboa.Permutation(["i", "j"]),
    }
    solver = bboa.Solver(space)
    solver.tell([9, -4, 0.3, 0.01, 16, True, ["j", "i"]], 1)
    solver.tell([0, 2, 0.1, None, 8, (2, 3), ["i", "j"]], 2)
    first, second = to_optuna(solver.result(), url).trials
    assert list(first.params.values()) == [9, -4, 0.3, 0.01, 16, "True", "j, i"]
    assert "rate" not in second.params
    assert list(first.distributions.values()) == [
        IntDistribution(0, 9, step=3),
        IntDistribution(-4, 5),
        FloatDistribution(0, 0.3, step=0.1),
        FloatDistribution(1e-3, 1, log=True),
        CategoricalDistribution([8, 16]),
        CategoricalDistribution(["1", "True", "(2, 3)"]),
        CategoricalDistribution(["i, j", "j, i"]),
    ]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("variable", [bboa.Real(0, 1, step=1 / 24), bboa.Real(0, 1e7, step=0.01)])
def test_a_step_that_optuna_cannot_hold_is_left_out(variable):
    solver = bboa.Solver([variable], seed=0)
    for index in (variable.last, *range(1, variable.last, variable.last // 23)):
        solver.tell([variable.value(index)], index)
    assert [trial.params["x[0]"] for trial in to_optuna(solver).trials] == [e.x[0] for e in solver.result().history]


@pytest.mark.slow
def test_an_export_is_brought_up_to_date_and_no_other_study_is_touched(url):
    solver = bboa.Solver([(0, 9)])
    solver.tell([1], 1, notes={"readings": (1, 2)})
    to_optuna(solver, url, study_name="s").set_user_attr("seen", True)
    solver.tell([2], 2)
    study = to_optuna(solver, url, study_name="s")
    assert ([trial.value for trial in study.trials], study.user_attrs) == ([1, 2], {"seen": True})
    solver.correct([1], 7)
    study = to_optuna(solver, url, study_name="s")
    assert [trial.value for trial in study.trials] == [7, 2]
    study.tell(study.ask(), 0)
    with pytest.raises(ValueError, match="not just an export"):
        to_optuna(solver, url, study_name="s")
    assert len(study.trials) == 3


def test_an_export_to_a_file_leaves_no_connection_open(url):
    solver, changes = bboa.Solver([(0, 9)]), []
    solver.tell([1], 1)
    listeners = {"connect": lambda *_: changes.append(1), "close": lambda *_: changes.append(-1)}
    for name, listener in listeners.items():
        event.listen(Pool, name, listener)
    try:
        assert to_optuna(solver, url).best_value == 1
    finally:
        for name, listener in listeners.items():
            event.remove(Pool, name, listener)
    assert changes.count(1) == changes.count(-1) > 0
    assert to_optuna(solver, "sqlite:///:memory:").best_value == to_optuna(solver, "sqlite://").best_value == 1


def test_a_bad_storage_is_refused_and_left_as_it_was(tmp_path):
    study = bboa.Study(tmp_path / "s.db", [(0, 9)])
    (tmp_path / "sheet.csv").write_text("a,value\n" * 20)
    before = (tmp_path / "s.db").read_bytes()
    for storage in ("view.db", *(f"sqlite:///{tmp_path / name}" for name in ("s.db", "sheet.csv", "no/view.db")), 3):
        with pytest.raises(bboa.BBOAError, match=r"such as (sqlite:///)?view\.db"):
            to_optuna(study, storage)
    assert (tmp_path / "s.db").read_bytes() == before


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("maximize", [False, True])
def test_under_noise_the_best_trial_is_the_answer_and_not_the_luckiest_draw(seed, maximize):
    rng = np.random.default_rng(seed)
    settings = {"maxfev": 30, "noisy": True, "seed": seed, "maximize": maximize}
    result = bboa.minimize(lambda x: abs(x["a"] - 9) / 9 + rng.normal(), {"a": (0, 30)}, **settings)
    study = to_optuna(result)
    assert (study.best_params, study.best_value) == (result.x, result.fun)
    assert [trial.user_attrs["value"] for trial in study.trials] == [e.value for e in result.history]


def test_under_noise_the_front_is_that_of_the_means():
    rng, senses = np.random.default_rng(0), {"time": "min", "yield": "max"}
    result = bboa.minimize(
        lambda x: x[0] + rng.normal(size=2), [(0, 9)], maxfev=30, objectives=senses, noisy=True, seed=0
    )
    assert {tuple(trial.values) for trial in to_optuna(result).best_trials} == {
        member.vector for member in result.front
    }


def test_under_cases_a_trial_has_the_mean_of_its_setting(url):
    solver = bboa.Solver({"a": (0, 9), "file": bboa.Cases(["easy", "hard"])})
    for a, file, value in [(1, "easy", 2), (1, "hard", 100), (2, "easy", 3), (3, "easy", 0), (3, "hard", None)]:
        solver.tell({"a": a, "file": file}, value)
    study = to_optuna(solver, url)
    assert (study.best_params, study.best_value) == ({"a": 1}, 51)
    assert study.trials[2].value > 30  # it has met only the easy case
    assert [trial.user_attrs["file"] for trial in study.trials] == ["easy", "hard", "easy", "easy", "hard"]
