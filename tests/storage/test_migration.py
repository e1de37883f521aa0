"""Stored studies and solvers of each format."""

import contextlib
import json
import os
import shutil
import signal
import sqlite3
import subprocess
import sys
from pathlib import Path

import pytest

from bboa import Candidates, Categorical, Integer, Permutation, Solver, Study

DATA = Path(__file__).parents[1] / "data"
SPACE = {
    "model": Categorical(["tree", "net", None]),
    "max depth": Integer(1, 12, when="model == 'tree'"),
    "loops": Permutation(["i", "j", ("k", 1)], when="model != 'net'"),
    "tile": (1, 64),
}
RULES = ["64 % tile == 0", "`max depth` + tile <= 40"]
PARTS = [{"metal": metal, "mm": mm} for metal, mm in [("zinc", 1), ("iron", 2.5), ("iron", 101), ("tin", 1)]]


def f(x):
    return abs(x["tile"] - 8) + x.get("max depth", 5) + x.get("loops", "j").index("j")


def facts(study):
    ledger = study.ledger
    return repr([study.result().history, study.pending, ledger.told, ledger.unanswered(), list(study.directions)])


def version(path):
    with contextlib.closing(sqlite3.connect(path)) as db:
        return db.execute("PRAGMA user_version").fetchone()[0]


@pytest.fixture
def old(tmp_path):
    return Path(shutil.copy(DATA / "study-1.db", tmp_path / "study.db"))


def test_a_study_of_format_1_is_migrated_by_its_first_change_and_not_before(old):
    before, study, other = old.read_bytes(), Study(old), Study(old)
    known, (first, second) = study.result().history, study.ledger.pending()
    with pytest.raises(TypeError):
        study.tell(first.x, "no number")
    assert old.read_bytes() == before
    study.tell(first.x, 1.0, [-1.0])
    assert version(old) == 4
    for each in (study, other, Study(old)):
        assert repr(each.result().history[:-1]) == repr(known)
        assert (each.ledger.told[-1][0], each.ledger.pending()) == (first.id, [second])


KILLED = """
import os, signal, sqlite3, sys, bboa
study, connect, left = bboa.Study(sys.argv[1]), sqlite3.connect, int(sys.argv[2])
def count(statement):
    global left
    left -= statement.startswith(("UPDATE", "INSERT", "COMMIT", "PRAGMA user_version ="))
    if not left:
        os.kill(os.getpid(), signal.SIGKILL)
def traced(*arguments, **options):
    db = connect(*arguments, **options)
    db.execute("PRAGMA cache_size = 1")  # so that changed pages reach the file before the commit
    db.set_trace_callback(count)
    return db
sqlite3.connect = traced
study.ask()
"""


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
@pytest.mark.parametrize("statements", [8, 19, 22])
def test_a_kill_during_the_migration_loses_nothing(old, statements):
    before = facts(Study(old))
    assert subprocess.run([sys.executable, "-c", KILLED, old, str(statements)]).returncode == -signal.SIGKILL
    assert (facts(Study(old)), version(old)) == (before, 1)
    Study(old).ask()
    assert (version(old), len(Study(old).pending)) == (4, 3)


def test_files_of_format_2_open_whole(tmp_path):
    study = Study(shutil.copy(DATA / "study-2.db", tmp_path))
    assert (study.space, study.nfev, len(study.pending)) == (Solver(SPACE).space, 12, 2)
    assert all(evaluation.value == f(evaluation.x) for evaluation in study.result().history)
    outside, *_ = history = study.result().history
    assert (outside.outside, outside.notes) == (True, {"operator": "A", "readings": [124.5, 125.5]})
    assert [e.stopped_at for e in history if e.stopped_at] == [3]
    assert [(old.id, old.action) for old in study.ledger.withdrawn()] == [(4, "replaced"), (13, "forgotten")]
    assert all(64 % x["tile"] == 0 and x.get("max depth", -99) + x["tile"] <= 40 for x in study.ask(30))
    solver = Solver.load(DATA / "solver-2.json")
    assert [(e.x, e.value) for e in solver.result().history] == [(PARTS[0], 3.0), ({"metal": "zinc", "mm": 1.5}, 2.0)]
    assert (solver.pending, solver.ask(9)) == ([PARTS[1]], [PARTS[3]])


def test_a_saved_solver_of_format_4_opens_whole():
    solver = Solver.load(DATA / "solver-4.json")
    result = solver.result()
    assert (solver.limits, solver.confidence, solver.space.cases.summary) == (["memory <= 8"], 0.8, "geometric")
    assert [e.status for e in result.history] == ["ok", "ok", "censored", "timeout", "incomplete"]
    assert (result.x, result.fun, result.cost, result.history[0].stderr) == ({"tile": 8}, pytest.approx(4), 37, 0.5)
    assert (result.history[0].outputs, solver.pending) == ({"memory": 7}, [{"tile": 32, "file": "b", "cap": 9}])


def test_files_of_format_3_open_whole(tmp_path):
    study = Study(shutil.copy(DATA / "study-3.db", tmp_path))
    assert study.ledger.remarks() == {"title": "Tiles"}
    for each in (study, Solver.load(DATA / "solver-3.json")):
        result, (earlier,) = each.result(), each.state.context.earlier
        assert (result.x, result.fun, result.cases, result.constraints) == ({"tile": 8, "unroll": None}, 4, 2, (-2,))
        assert (result.start_runs, result.history[2].constraints) == (list(result.history[:2]), (2,))
        assert (earlier.points[:, 0].tolist(), earlier.values.tolist()) == ([3, 99], [-2, -50])
        assert (each.pending, each.ask()["tile"]) == ([{"tile": 16, "file": ("b", 1), "unroll": 2}], 32)


def test_points_are_stored_by_value(tmp_path):
    solver = Solver(SPACE)
    solver.tell({"model": "net", "tile": 8}, 1.0)
    solver.reserve({"model": None, "loops": ["j", "i", ("k", 1)], "tile": 4})
    solver.save(tmp_path / "solver.json")
    stored = json.loads((tmp_path / "solver.json").read_text())
    assert (stored["version"], stored["evaluations"][0]["x"]) == (4, {"model": "net", "tile": 8})
    assert stored["progress"]["pending"][0][0] == {"model": None, "loops": ["j", "i", {"tuple": ["k", 1]}], "tile": 4}


def test_a_study_knows_its_conditions_and_candidates(tmp_path):
    Study(tmp_path / "a.db", SPACE, constraints=RULES)
    with pytest.raises(ValueError, match="different space: max depth"):
        Study(tmp_path / "a.db", {**SPACE, "max depth": Integer(1, 12)})
    Study(tmp_path / "b.db", Candidates(PARTS))
    assert len(Study(tmp_path / "b.db", Candidates([dict(reversed(row.items())) for row in PARTS[::-1]])).ask(9)) == 4
    with pytest.raises(ValueError, match="other candidates"):
        Study(tmp_path / "b.db", Candidates([*PARTS[1:], {"metal": "zinc", "mm": 2.5}]))


@pytest.mark.parametrize("kind", ["db", "sql"])
def test_studies_of_format_4_open_whole(tmp_path, request, kind):
    if kind == "db":
        study = Study(shutil.copy(DATA / "study-4.db", tmp_path))
    else:  # as pg_dump wrote it
        server = request.getfixturevalue("server")
        server.sql("CREATE DATABASE format_4")
        server.sql((DATA / "study-4.sql").read_text(), "format_4")
        study = Study(server.url("format_4") + "#tiles")
    first, corrected, censored = study.result().history
    assert (study.limits, study.confidence, study.ledger.remarks()) == (["memory <= 7"], 0.8, {"title": "Tiles"})
    assert (first.outputs, first.stderr, first.notes, corrected.value) == ({"memory": 6}, 0.5, {"host": "n1"}, 9)
    assert (censored.status, censored.cost, study.state.earlier[0].values) == ("censored", 11, [2, 5])
    assert (study.result().x, study.result().fun) == ({"tile": 8}, pytest.approx(6))
    assert [(old.id, old.action) for old in study.ledger.withdrawn()] == [(2, "replaced"), (4, "forgotten")]
    assert [(ticket.id, ticket.x["tile"]) for ticket in study.ledger.pending()] == [(5, 20), (6, 24)]
    assert [(ticket.id, ticket.x["tile"]) for ticket in study.ledger.ask(2)] == [(7, 24), (8, 48)]
    study.forget({"tile": 16})
    study.change(confidence=0.9)
    assert (
        Study(study.path).nfev,
        len(study.ledger.withdrawn()),
        study.allows({"tile": 7, "file": "a", "cap": 1}),
    ) == (2, 3, False)
