"""Notes, runs that were cut short, and results outside the space."""

import datetime
import math
import pickle

import numpy as np
import pytest

import bboa
from bboa import Candidates, Categorical, Integer, Ordinal, Permutation, Real, Solver, Status, Study

OVEN = {"temp": Integer(150, 250, step=10), "rack": Categorical(["low", "high"])}


def copies(solver, folder):
    solver.save(folder / "solver.json")
    return [solver, Solver.load(folder / "solver.json"), pickle.loads(pickle.dumps(solver))]


def test_all_parts_of_an_answer_are_stored(tmp_path):
    notes = {"operator": "A", "readings": np.array([1.5, math.inf]), "day": datetime.date(2025, 3, 1), "at": {"at": 1}}
    kept = {"operator": "A", "readings": [1.5, math.inf], "day": "2025-03-01", "at": {"at": 1}}
    solver, study = Solver(OVEN), Study(tmp_path / "study.db", OVEN)
    for each in (solver, study):
        each.tell({"temp": 200, "rack": "low"}, 5.0, reason="door open", notes=notes)
        each.tell({"temp": 210, "rack": "low"}, 2.0, stopped_at=30)
        each.tell({"temp": 201.5, "rack": "top"}, 1.0, outside=True)
    notes["at"].clear()
    for each in [*copies(solver, tmp_path), Study(study.path)]:
        result = each.result()
        assert [(e.x["temp"], e.status, e.stopped_at, e.notes, e.reason) for e in result.history] == [
            (200, "ok", None, kept, "door open"),
            (210, "stopped", 30, {}, None),
            (201.5, "outside", None, {}, None),
        ]
        assert (result.fun, result.nfev) == (5.0, 3)


@pytest.mark.parametrize(
    ("x", "more", "words"),
    [
        ([201, "low"], {}, "201 is not a value.*outside=True"),
        (["hot", "low"], {"outside": True}, "temp in x must be a number"),
        ([math.nan, "low"], {"outside": True}, "finite"),
        ({"temp": 201}, {"outside": True}, "Give exactly these"),
        ([200, "low"], {"notes": "text"}, "notes must be a dict"),
        ([200, "low"], {"notes": {"model": object()}}, "The note 'model'"),
        ([200, "low"], {"stopped_at": True}, "stopped_at"),
        ([200, "low"], {"stopped_at": math.inf}, "stopped_at"),
    ],
)
def test_a_bad_answer_changes_nothing(x, more, words):
    solver = Solver(OVEN)
    pending = solver.ask(1)
    with pytest.raises(bboa.BBOAError, match=words):
        solver.tell(x, 1.0, **more)
    assert (solver.nfev, solver.pending) == (0, pending)


def test_a_run_notes_each_duration_and_two_runs_still_compare_equal(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(bboa.running.workers.time, "perf_counter", lambda: clock[0])

    def f(x):
        clock[0] += x[0] * speed
        return 1 / (x[0] - 2)

    runs = []
    for speed in (1, 3):
        runs.append(bboa.minimize(f, [(0, 4)], maxfev=5, seed=0, catch=ZeroDivisionError).history)
        assert all(e.notes == {"duration": e.x[0] * speed} for e in runs[-1])
    assert runs[0] == runs[1]


def test_the_table_ranks_by_step_then_by_violation_then_by_value():
    solver = Solver([(0, 9)], constraints="x[0] != 9", maximize=True)
    best_first = [(1, -1, None), (9, 2, None), (0, -1, 20), (8, -1, 10), (7, -1, 10), (9, 1, 10), (None, -1, 50)]
    for k in (3, 6, 0, 5, 1, 4, 2):
        value, constraint, step = best_first[k]
        solver.tell([k], value, [constraint], stopped_at=step)
    solver.tell([9], 99, [-1])
    history = solver.state.history
    rows = history.ranked(np.arange(8))
    assert history.points[rows, 0].tolist() == [0, 1, 2, 3, 4, 5, 9, 6]
    assert [e.x[0] for e in sorted(history.evaluations, key=history.rank)] == [0, 1, 2, 3, 4, 5, 9, 6]
    assert history.stops[rows].tolist() == [math.inf, math.inf, 20, 10, 10, 10, math.inf, math.inf]
    assert (history.values[rows[3]], history.violations[rows[3]]) == (-8, 0)


@pytest.mark.slow
@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize("strategy", bboa.STRATEGIES)
def test_runs_cut_short_guide_the_search_and_are_never_the_result(strategy, noisy):
    solver = Solver([(0, 200)] * 2, [20, 20], strategy=strategy, seed=100, noisy=noisy, target=1e9)
    for _ in range(60):
        x = solver.ask()
        solver.tell(x, abs(x[0] - 40) + abs(x[1] - 35), stopped_at=1)
    result = solver.result()
    assert (result.x, result.feasible, result.certificate.level) == (None, False, "none")
    assert result.status is not Status.TARGET and "complete result" in result.message
    assert sum(e.value < 35 for e in result.history) >= 10  # blind points would give three
    solver.tell([150, 150], 500.0)
    solver.tell([150, 150], -5.0, stopped_at=9)
    for _ in range(8):
        solver.tell(solver.ask(), -1.0, stopped_at=2)
    assert (solver.result().x, solver.result().fun) == ([150, 150], 500.0)


@pytest.mark.parametrize("strategy", ["nm-bboa", "dfl", "mads", "miso"])
def test_a_published_method_is_not_lured_by_the_early_value_of_a_run_cut_short(strategy):
    solver = Solver([(0, 60)], [20], strategy=strategy, seed=100)
    while solver.nfev < 30 and not solver.done:
        (a,) = solver.ask()
        solver.tell([a], *([abs(a - 9)] if a < 25 else [-a]), stopped_at=None if a < 25 else 1)
    assert solver.result().x == [9]


def test_a_certificate_claims_nothing_about_runs_cut_short_or_failed():
    solver = Solver([(0, 4)])
    for a, value, step in [(1, 5, None), (2, 1, None), (3, 9, 2), (0, 7, None), (4, 8, 2)]:
        solver.tell([a], value, stopped_at=step)
    certificate = solver.result().certificate
    assert certificate.level == "none" and "one step away were cut short" in certificate.sentence
    solver.tell([3], 9)
    certificate = solver.result().certificate
    assert certificate.level == "neighbourhood" and "might have ended better: 1." in certificate.sentence
    solver.correct([4], None)
    sentence = solver.result().certificate.sentence
    assert "global optimum" not in sentence and "nothing is known of those that failed" in sentence
    solver.tell([4], 3), solver.tell([4], None), solver.tell([7], 0, outside=True)
    assert "global optimum (other points evaluated: 4). Better results outside the space: 1." in str(solver.result())


@pytest.mark.parametrize("strategy", ["auto", "nm-bboa", "so-mi"])
def test_a_result_outside_takes_no_point_and_is_never_the_result(strategy):
    solver = Solver({"temp": OVEN["temp"]}, strategy=strategy, seed=0, target=-1)
    solver.tell({"temp": 201}, -5.0, outside=True)
    solver.tell({"temp": 260}, -9.0, outside=True)
    assert (solver.result().x, solver.done, {"temp": 201} in solver, {"temp": 200} in solver) == (None, False, 1, 0)
    while solver.can_ask:
        solver.tell(x := solver.ask(), abs(x["temp"] - 200), outside=True)
    assert (solver.result().x, solver.nfev) == ({"temp": 200}, 13)


@pytest.mark.parametrize(
    ("variable", "value", "place"),
    [
        (Integer(150, 250, step=10), 201, 5.1),
        (Integer(150, 250, step=10), 120, -3),
        (Integer(1, 100, log=True), 0, None),
        (Real(0, 1, step=0.25), 1.125, 4.5),
        (Real(1, 10, log=True), 100, 2e12),
        (Real(1, 10, log=True), -1, None),
        (Ordinal([8, 16, 32]), 24, 1.5),
        (Ordinal([32, 16, 8]), 4, 2.5),
        (Ordinal([8, 32, 16]), 24, None),
        (Categorical([1, 2]), 3, None),
        (Permutation(["i", "j"]), ["j", "k"], None),
    ],
)
def test_models_get_the_results_outside_that_have_a_place(variable, value, place):
    solver = Solver({"a": variable, "on": (0, 1), "b": Integer(0, 8, when="on == 1")}, maximize=True)
    x = {"a": value, "on": 0}
    solver.tell(x, 3.0, [2.0, -1.0], outside=True)
    solver.tell(x, None, outside=True), solver.tell(x, 9.0, stopped_at=1, outside=True)
    history = solver.state.history
    assert ([e.x for e in history.evaluations], history.rows, history.best) == ([x] * 3, {}, None)
    assert history.outside.points.shape == (place is not None, len(solver.space.lower))
    if place is not None:
        assert history.outside.points[0] == pytest.approx([place, 0, 4])
        assert [array.tolist() for array in history.outside[1:]] == [[-3], [2], [[2, -1]], [[-3]]]


def test_a_result_beyond_the_candidates_keeps_its_distance():
    solver = Solver(Candidates([[1], [2], [5]]))
    solver.tell([9], 1.0, outside=True)
    assert solver.state.domain.to_unit(solver.state.history.outside.points)[0, 0] == pytest.approx(2)


@pytest.mark.parametrize("objectives", [None, {"time": "min", "cost": "min"}])
def test_the_figures_show_every_kind_of_answer(objectives):
    figure = pytest.importorskip("matplotlib.figure")
    from bboa import plots

    def answer(value):
        return [value, value] if objectives else value

    solver = Solver(OVEN, objectives=objectives)
    solver.tell([200, "low"], answer(5.0)), solver.tell([210, "low"], answer(2.0), stopped_at=3)
    solver.tell([201, "low"], answer(1.0), outside=True), solver.tell([200, "top"], answer(1.0), outside=True)
    names = [name for name in plots.__all__ if objectives or name != "front"]
    drawn = {name: getattr(plots, name)(solver, figure=figure.Figure()) for name in names}
    for name in {"convergence", "path", "front"} & set(names):
        assert {"cut short", "outside"} <= {text.get_text() for text in drawn[name].legends[0].get_texts()}
    assert drawn["convergence"].axes[0].lines[0].get_ydata().tolist() == [5.0] * 4
