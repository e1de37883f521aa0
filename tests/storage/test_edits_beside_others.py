"""Edits of a study while other processes use it, or die."""

import itertools
import multiprocessing
import os
import shutil
import signal
import sqlite3
from pathlib import Path

import pytest

import bboa
from bboa import Categorical, Study

SPACE = {"a": (0, 20)}
WITH_FAN = {"a": (0, 10), "fan": Categorical(["off", "on"])}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "study.db"


def facts(path):
    study = Study(path)
    with study.ledger.transaction():
        withdrawn = [(old.id, old.action, old.evaluation) for old in study.ledger.withdrawn()]
        return repr([study.space, study.result().history, study.ledger.told, study.ledger.unanswered(), withdrawn])


def test_a_run_follows_edits_and_its_point_in_flight_keeps_its_meaning(place):
    seen = []

    def f(x):
        seen.append(x["a"])
        if len(seen) == 3:
            Study(place).correct([seen[0]], -1.0)
            Study(place).forget([seen[1]])
            Study(place).change({"a": (100, 120)}, "a % 2 == 0")
        return x["a"]

    result = bboa.minimize(f, SPACE, maxfev=6, study=place, seed=0, constraints="a != 7")
    assert [(e.x["a"], e.value) for e in result.history] == [(seen[0], -1), *((a, a) for a in seen[2:])]
    assert all(a >= 100 and a % 2 == 0 for a in seen[3:]) and result.fun == min(seen[3:])
    assert [number for number, _ in Study(place).ledger.told] == [1, 3, 4, 5, 6, 7]


def test_a_run_whose_objective_lacks_a_new_variable_keeps_its_answer_and_stops(place):
    def f(x):
        Study(place).change(WITH_FAN, was={"fan": "off"})
        return 4.5

    with pytest.raises(ValueError, match="changed during this run: fan"):
        bboa.minimize(f, SPACE, maxfev=6, study=place)
    assert [(e.x, e.value) for e in Study(place).result().history] == [({"a": 10, "fan": "off"}, 4.5)]


def test_an_object_that_lacks_the_new_functions_can_tell_and_cannot_ask(place):
    study = Study(place, SPACE, target=-5)
    x = study.ask()
    Study(place, target=3).change(constraints=lambda x: x["a"] < 5)
    study.tell(x, 1.0)
    assert (study.result().feasible, study.target, Study(place, constraints=[]).target) == (False, -5, -5)
    for refused in (study.ask, lambda: study.change({"a": (0, 30)})):
        with pytest.raises(ValueError, match="include functions"):
            refused()


def test_an_objects_own_rules_do_not_become_the_studys_unasked(place):
    Study(place, SPACE, constraints="a < 5")
    with pytest.raises(ValueError, match="other rules"):
        Study(place, constraints=[]).change({"a": (0, 30)})


def test_an_edit_that_is_not_committed_leaves_no_trace_in_memory(place):
    study = Study(place, SPACE)
    study.tell([15], 1.0), study.tell([2], 2.0), study.ask()
    before = facts(place)
    for edit in (lambda: study.correct([2], 0.0), lambda: study.change(WITH_FAN, was={"fan": "on"})):
        with pytest.raises(KeyboardInterrupt), study.ledger.transaction(write=True):
            edit()
            raise KeyboardInterrupt
        assert (study.result().x, len(study.pending), facts(place)) == ({"a": 15}, 1, before)


def die_at(statement, edit, path):
    study, connect, writes = Study(path), sqlite3.connect, itertools.count(1)

    def count(sql):
        if sql.startswith(("UPDATE", "INSERT", "DELETE", "CREATE", "COMMIT")) and next(writes) == statement:
            os.kill(os.getpid(), signal.SIGKILL)

    def traced(*arguments, **options):
        db = connect(*arguments, **options)
        db.execute("PRAGMA cache_size = 1")  # so that changed pages reach the file before the commit
        db.set_trace_callback(count)
        return db

    sqlite3.connect = traced
    EDITS[edit](study, study.result().history[0].x)


EDITS = {
    "correct": lambda study, x: study.correct(x, 0.5),
    "forget": lambda study, x: study.forget(x),
    "change": lambda study, _: study.change({**study.space.given, "nurses": (12, 90), "fan": (0, 1)}, was={"fan": 0}),
}


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs fork and SIGKILL")
@pytest.mark.parametrize("edit", EDITS)
def test_a_kill_anywhere_in_an_edit_of_a_study_of_format_1_leaves_it_as_it_was(path, edit):
    shutil.copy(Path(__file__).parents[1] / "data" / "study-1.db", path)
    before = facts(path)
    for statement in itertools.count(1 + list(EDITS).index(edit), 6):  # each edit dies at other statements
        process = multiprocessing.get_context("fork").Process(target=die_at, args=(statement, edit, path))
        process.start()
        process.join()
        if process.exitcode != -signal.SIGKILL:
            break
        assert facts(path) == before
    assert (process.exitcode, statement > 30, facts(path) != before) == (0, True, True)
