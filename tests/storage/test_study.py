import contextlib
import multiprocessing
import os
import pickle
import random
import shutil
import signal
import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import bboa
from bboa import Categorical, Study
from bboa.strategies.published.sequential import SequentialSearch

SPACE = {"a": (0, 50), "b": (0, 50), "c": (0, 50), "rule": Categorical(["fifo", "triage"])}
DATA = Path(__file__).parents[1] / "data"
posix = pytest.mark.skipif(os.name != "posix", reason="needs fork and SIGKILL")


def bowl(x):
    return (x["a"] - 7) ** 2 + abs(x["b"] - x["c"] - 9) + (x["rule"] == "fifo")


def trace(result):
    return [(e.values, e.value, e.source) for e in result.history]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "study.db"


@pytest.fixture(scope="module")
def imports():
    bboa.minimize(bowl, SPACE, maxfev=30, workers=4)  # so that no child pays for scipy's import


@pytest.fixture
def spawn(imports):
    """Starts a function in a real process."""
    started = []

    def start(function, *arguments):
        started.append(multiprocessing.get_context("fork").Process(target=function, args=arguments))
        started[-1].start()
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.join()


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)


def sql(path, script):
    with contextlib.closing(sqlite3.connect(path)) as db:
        db.executescript(script)


def log(file, x):
    with open(file, "a") as lines:
        lines.write(f"{tuple(x.values())}\n")


def lines(file):
    return file.read_text().splitlines() if file.exists() else []


@pytest.mark.slow
@pytest.mark.parametrize("strategy", ["auto", "nm-bboa"])
@pytest.mark.parametrize("noisy", [False, True])
def test_a_study_reopened_at_every_step_runs_like_a_solver(path, strategy, noisy):
    arguments = {"seed": 3, "strategy": strategy, "noisy": noisy}
    solver, kept = bboa.Solver(SPACE, **arguments), Study(path, SPACE, **arguments)
    for turn in range(10):
        points = solver.ask(3)
        assert (kept if turn % 2 else Study(path)).ask(3) == points
        for each in (solver, Study(path)):
            each.tell(points[2], bowl(points[2]))
            each.tell(points[0], bowl(points[0]))
            each.cancel(points[1])
    assert trace(kept.result()) == trace(solver.result())
    assert [file.name for file in path.parent.iterdir()] == ["study.db"]


@posix
def test_an_answer_is_on_disk_when_tell_returns(path, spawn):
    def tell_and_die():
        study = Study(path, SPACE)
        study.tell(study.ask(2)[0], 4.5, [-1.0])
        os.kill(os.getpid(), signal.SIGKILL)

    spawn(tell_and_die).join()
    study = Study(path)
    assert (study.result().fun, study.result().constraints, len(study.pending)) == (4.5, (-1.0,), 1)


@pytest.mark.slow
@posix
@pytest.mark.parametrize("workers", [1, 3])
def test_kills_at_random_moments_redo_only_what_was_in_flight(path, spawn, workers):
    calls, rng, kills = path.with_name("calls"), random.Random(0), 8

    def run(study=path):
        return bboa.minimize(lambda x: log(calls, x) or bowl(x), SPACE, maxfev=50, study=study, workers=workers, seed=1)

    for _ in range(kills):
        process, seen = spawn(run), len(lines(calls))
        if seen or rng.random() < 0.3:  # the first kills also land while the file is being created
            wait_for(lambda process=process, seen=seen: len(lines(calls)) > seen or not process.is_alive())
        time.sleep(rng.uniform(0, 0.02))
        process.kill()
        process.join()
    result = run()
    assert {str(e.values) for e in result.history} == set(lines(calls))
    assert len(set(lines(calls))) == result.nfev == 50
    assert len(lines(calls)) <= 50 + kills * workers
    assert Study(path).pending == []
    assert not list(path.parent.glob(".*"))
    if workers == 1:
        assert trace(result) == trace(run(study=None))


@pytest.mark.slow
@posix
def test_processes_share_a_study_and_its_budget(path, spawn):
    calls = path.with_name("calls")

    def run():
        bboa.minimize(lambda x: log(calls, x) or time.sleep(0.01) or bowl(x), SPACE, maxfev=32, study=path, workers=2)

    processes = [spawn(run) for _ in range(4)]
    assert [process.join() or process.exitcode for process in processes] == [0] * 4
    assert len(set(lines(calls))) == len(lines(calls)) == Study(path).nfev == 32


@pytest.mark.slow
def test_threads_share_a_study(path):
    study = Study(path, SPACE)
    with ThreadPoolExecutor(4) as executor:
        list(executor.map(lambda _: study.tell(x := study.ask(), bowl(x)), range(30)))
    assert len({e.point for e in Study(path).result().history}) == 30


@posix
def test_a_run_takes_over_from_the_dead_but_not_from_the_living_or_from_ask(path, spawn):
    by_hand = Study(path, SPACE, seed=0).ask(2)
    process = spawn(lambda: bboa.minimize(lambda x: time.sleep(600), SPACE, maxfev=9, study=path))
    wait_for(lambda: len(Study(path).pending) == 3)
    held = Study(path).pending[2]
    assert bboa.minimize(bowl, SPACE, maxfev=9, study=path).nfev == 8
    assert Study(path).pending == [*by_hand, held]
    process.kill()
    process.join()
    result = bboa.minimize(bowl, SPACE, maxfev=9, study=path)
    assert (result.nfev, result.history[-1].x, Study(path).pending) == (9, held, by_hand)


def test_an_interrupted_point_is_not_pending_and_comes_first_next_time(path):
    calls = []

    def f(x):
        calls.append(x)
        if len(calls) == 12:
            raise KeyboardInterrupt
        return bowl(x)

    with pytest.raises(KeyboardInterrupt) as caught:
        bboa.minimize(f, SPACE, maxfev=20, study=path, seed=0)
    assert (caught.value.result.nfev, Study(path).pending) == (11, [])
    assert bboa.minimize(f, SPACE, maxfev=20, study=path, seed=0).nfev == 20
    assert (len(calls), calls[12]) == (21, calls[11])


def test_one_point_can_be_out_several_times(path):
    study = Study(path, [(0, 9)], noisy=True)
    config = study.state.locate([4])
    for _ in range(3):  # as a strategy that repeats a point would
        study.ledger.add_request(config)
    study.ledger.withdraw(1, "cancelled")
    study.ledger.tell(3, config, study.state.history.read_answer(30.0, None))
    study.ledger.tell(1, config, study.state.history.read_answer(10.0, None))
    study = Study(path)
    assert ([request.id for request in study.ledger.pending()], study.pending) == ([2], [[4]])
    study.tell([4], 20.0)
    assert ([number for number, _ in study.ledger.told], study.pending) == ([3, 1, 2], [])


@contextlib.contextmanager
def no_room_beyond(size):
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("room", ["none", "for the journal only"])
def test_a_full_disk_changes_nothing(path, room):
    study = Study(path, SPACE, seed=0)
    study.tell(study.ask(), 5.0)
    x, before = study.ask(), path.read_bytes()
    with pytest.raises(bboa.BBOAError, match="disk"), no_room_beyond(0 if room == "none" else len(before)):
        study.tell(x, None, reason="long " * 5000)
    assert (study.nfev, study.pending, path.read_bytes()) == (1, [x], before)
    study.tell(x, 3.0)
    assert [e.value for e in Study(path).result().history] == [5.0, 3.0]


def test_a_full_disk_leaves_no_new_file_and_shows_the_answer_it_refused(path):
    with pytest.raises(OSError, match="disk"), no_room_beyond(0):
        Study(path, SPACE)
    assert not list(path.parent.iterdir())
    with pytest.raises(OSError, match="disk") as caught, contextlib.ExitStack() as stack:
        bboa.minimize(lambda x: stack.enter_context(no_room_beyond(0)) or 12.75, SPACE, maxfev=5, study=path)
    assert "= 12.75" in caught.value.__notes__[0]
    assert bboa.minimize(bowl, SPACE, maxfev=5, study=path).nfev == 5
    assert Study(path).pending == []


class Bomb:
    def __reduce__(self):
        return pytest.fail, ("code from the file ran",)


SPOILERS = {
    "text": lambda path: path.write_text("a,b,value\n1,2,3\n"),
    "one byte": lambda path: path.write_text("x"),
    "pickle": lambda path: path.write_bytes(pickle.dumps(Bomb())),
    "another database": lambda path: path.unlink() or sql(path, "CREATE TABLE trials (x)"),
    "cut short": lambda path: path.write_bytes(path.read_bytes()[:9000]),
    "bad settings": lambda path: sql(path, "UPDATE settings SET settings = '[1]'"),
    "a class by name": lambda path: sql(path, "UPDATE settings SET settings = replace(settings, 'Integer', 'eval')"),
    "no progress": lambda path: sql(path, "DELETE FROM progress"),
    "a lost row": lambda path: sql(path, "DELETE FROM evaluations WHERE position = 2"),
    "a trigger": lambda path: sql(path, "CREATE TRIGGER t AFTER UPDATE ON progress BEGIN DELETE FROM evaluations; END"),
    "newer": lambda path: sql(path, "PRAGMA user_version = 5"),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", SPOILERS)
def test_a_file_that_cannot_be_used_is_refused_and_unchanged(path, kind):
    bboa.minimize(bowl, SPACE, maxfev=3, study=path)
    SPOILERS[kind](path)
    before = path.read_bytes()
    with pytest.raises(bboa.BBOAError, match="version 5.*Upgrade" if kind == "newer" else "not a bboa study"):
        bboa.minimize(pytest.fail, SPACE, maxfev=9, study=path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_other_settings_are_refused_or_reported(path):
    Study(path, SPACE, seed=1)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=r"different space: b is .*50.* there and .*60.* here"):
        Study(path, {**SPACE, "b": (0, 60)})
    with pytest.raises(ValueError, match="maximize=False"):
        Study(path, SPACE, maximize=True)
    with pytest.warns(UserWarning, match="its own seed, 1"):
        Study(path, SPACE, seed=2)
    assert Study(path, dict(reversed(SPACE.items())), target=3).target == 3
    with pytest.raises(ValueError, match="the study itself"):
        Study(path).save(path)
    assert path.read_bytes() == before


def test_a_missing_study_or_folder_is_named(path):
    with pytest.raises(OSError, match="no study at"):
        Study(path)
    with pytest.raises(OSError, match="no folder"):
        Study(path / "inner.db", SPACE)
    assert not path.exists()


def is_even(x):
    return x["a"] % 2 == 0


def test_rules_that_are_functions_must_be_given_again(path):
    bboa.minimize(bowl, SPACE, maxfev=5, study=path, constraints=is_even)
    with pytest.raises(ValueError, match="constraints="):
        Study(path)
    assert bboa.study.view(path).nfev == 5
    copy = pickle.loads(pickle.dumps(Study(path, constraints=is_even)))
    assert all(map(is_even, copy.ask(10)))
    assert len(bboa.study.view(path).pending) == 10


def test_an_open_study_follows_an_older_copy_that_is_put_back(path):
    study = Study(path, [(0, 9)])
    study.tell([1], 1.0)
    copy = path.read_bytes()
    study.tell([2], 2.0)
    path.write_bytes(copy)
    Study(path).tell([3], 3.0)
    assert [e.value for e in study.result().history] == [1.0, 3.0]


def test_a_study_of_format_1_goes_on(path):
    shutil.copy(DATA / "study-1.db", path)
    study = Study(path)
    result = study.result()
    assert (result.nfev, result.fun, result.constraints) == (13, 99.5, (-1.0,))
    assert result.x == {"nurses": 11, "share": 0.25, "rate": 0.125, "batch": 16, "rule": "triage"}
    assert [e.reason for e in result.history if e.failed] == ["spilt"]
    pending = study.pending
    assert len(pending) == 2
    result = bboa.minimize(lambda x: (x["nurses"], [-1]), study.space, maxfev=25, study=path)
    assert len({e.point for e in result.history}) == 25
    assert study.pending == pending


@pytest.mark.slow
def test_reading_a_study_does_not_restore_its_search(path, monkeypatch):
    ended = bboa.minimize(bowl, SPACE, maxfev=500, study=path, strategy="m-fs")
    Study(path).save(path.with_name("copy.json"))
    assert bboa.Solver.load(path.with_name("copy.json")).status is ended.status is bboa.Status.CONVERGED
    monkeypatch.setattr(SequentialSearch, "restore", lambda *_: pytest.fail("restored"))
    result = Study(path).result()
    assert (result.status, trace(result)) == (ended.status, trace(ended))
