import multiprocessing
import os
import uuid

import pytest
from sharing import SPACE, bowl

import bboa

NO_SERVER = "no PostgreSQL server: "  # which the summary of a test run looks for


@pytest.fixture(scope="session")
def session_server():
    pytest.importorskip("psycopg", reason=f"{NO_SERVER}psycopg is not installed: pip install '.[postgres]'")
    from bboa_experiments.local_server import local_server, why_not

    if reason := why_not():
        pytest.skip(NO_SERVER + reason)
    with local_server() as server:
        yield server


@pytest.fixture
def server(session_server, monkeypatch, tmp_path):
    """A real server, which a test may stop. Nothing of the user's own set-up for libpq is used."""
    for name in [name for name in os.environ if name.startswith("PG")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("PGPASSFILE", str(tmp_path / "pgpass"))
    monkeypatch.setattr("bboa.storage.server.GRACE", 0.3)
    monkeypatch.setattr("bboa.storage.connection.PULSE", 0.02)
    monkeypatch.setattr("bboa.storage.connection.PAUSE", 0.02)
    monkeypatch.chdir(tmp_path)
    yield session_server
    session_server.start()


@pytest.fixture
def url(server):
    return f"{server.url()}#{uuid.uuid4().hex}"


@pytest.fixture(params=["file", "server"])
def place(request, tmp_path):
    """Where there is no study yet, in each kind of store."""
    return tmp_path / "study.db" if request.param == "file" else request.getfixturevalue("url")


@pytest.fixture(scope="session")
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
