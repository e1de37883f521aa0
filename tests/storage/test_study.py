"""A study in a file, beyond what `test_contract` asks of every store."""

import contextlib
import pickle
import shutil
import sqlite3
from pathlib import Path

import pytest
from sharing import SPACE, bowl, trace

import bboa
from bboa import Study
from bboa.strategies.published.sequential import SequentialSearch

DATA = Path(__file__).parents[1] / "data"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "study.db"


def sql(path, script):
    with contextlib.closing(sqlite3.connect(path)) as db:
        db.executescript(script)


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
