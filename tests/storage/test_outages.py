"""Workers on a real server that crashes, stays away, or is cut off at the worst moment."""

import contextlib
import multiprocessing
import os
import random
import select
import shlex
import signal
import socket
import tempfile
import threading
import time
from pathlib import Path

import pytest
from sharing import SPACE, bowl, lines, log, trace, wait_for

import bboa
from bboa import Permutation, Study
from bboa.formats import plain
from bboa_adapters.cli import main


class Wire:
    """A socket in front of the test's server. `fault` sees each message to the server, and says what happens to it:

    None; "lost"; "unanswered", if only the reply is lost; or "silent", if it is lost and the server does not notice.
    """

    def __init__(self, server, folder):
        self.fault, self.url = lambda message: None, server.url(folder=folder) + f"#{folder.name}"
        self._target, self._open = str(server.folder / ".s.PGSQL.5432"), []
        self._listener = socket.create_server(str(folder / ".s.PGSQL.5432"), family=socket.AF_UNIX)
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self):
        for each in (self._listener, *self._open):
            with contextlib.suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
            each.close()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                client, server = self._listener.accept()[0], socket.socket(socket.AF_UNIX)
                server.connect(self._target)
                self._open += [client, server]
                threading.Thread(target=self._carry, args=(client, server), daemon=True).start()

    def _carry(self, client, server):
        fault = None
        with contextlib.suppress(OSError, ValueError), client:
            while not fault:
                source = select.select([client, server], [], [])[0][0]
                if not (message := source.recv(1 << 16)):
                    break
                fault = source is client and self.fault(message)
                if fault not in ("lost", "silent"):
                    (server if source is client else client).sendall(message)
        if fault == "unanswered":
            server.recv(1)
        if fault != "silent":
            server.close()


@pytest.fixture
def wire(server):
    with tempfile.TemporaryDirectory(dir="/tmp") as folder, contextlib.closing(Wire(server, Path(folder))) as wire:
        yield wire


@pytest.mark.parametrize("fault", ["lost", "unanswered", "silent"])
def test_a_commit_that_is_cut_off_counts_exactly_once(wire, fault):
    study, faults = Study(wire.url, [(0, 9)], noisy=True), []
    wire.fault = lambda message: faults.pop() if faults and b"COMMIT" in message else None
    faults += [fault, None]  # an ask commits its reading first
    x = study.ask()
    assert (faults, study.pending) == ([], [x])
    faults += [fault]
    study.tell(x, 1.0)
    assert (faults, Study(wire.url).nfev, study.pending) == ([], 1, [])


@pytest.mark.slow
def test_a_run_whose_connection_breaks_anywhere_goes_as_if_it_had_not(wire):
    rng, calls, breaks = random.Random(0), [], []

    def fault(message):
        if calls and rng.random() < (0.2 if b"COMMIT" in message else 0.015):
            breaks.append(rng.choice(["lost", "unanswered", "silent"]))
            return breaks[-1]

    wire.fault = fault
    result = bboa.minimize(lambda x: calls.append(x) or bowl(x), SPACE, maxfev=30, study=wire.url, seed=0)
    assert trace(result) == trace(bboa.minimize(bowl, SPACE, maxfev=30, seed=0))
    assert (len(calls), len(breaks) > 20, list(Path().iterdir())) == (30, True, [])


@pytest.mark.slow
def test_workers_ride_out_crashes_of_the_server(server, url, spawn, monkeypatch):
    monkeypatch.setattr("bboa.storage.server.GRACE", 30)
    calls = Path("calls")
    Study(url, SPACE)

    def run():
        bboa.minimize(lambda x: log(calls, x) or time.sleep(0.01) or bowl(x), SPACE, maxfev=40, study=url, workers=2)

    processes = [spawn(run) for _ in range(3)]
    for count in (12, 25):
        wait_for(lambda count=count: len(lines(calls)) >= count and len(server.sql(CONNECTIONS)) >= 3)
        server.stop(crash=True)
        server.start()
    assert [process.join() or process.exitcode for process in processes] == [0] * 3
    assert sorted(lines(calls)) == sorted({str(e.values) for e in Study(url).result().history})
    assert (len(lines(calls)), Study(url).nfev, list(Path().glob("*.json"))) == (40, 40, [])


CONNECTIONS = "SELECT state FROM pg_stat_activity WHERE application_name = 'bboa'"


@pytest.mark.slow
def test_a_long_evaluation_holds_no_transaction_and_keeps_its_point_through_a_restart(server, url, spawn, monkeypatch):
    monkeypatch.setattr("bboa.storage.server.GRACE", 30)
    go = Path("go")
    slow = spawn(
        lambda: bboa.minimize(lambda x: log("calls", x) or wait_for(go.exists) or 7.0, SPACE, maxfev=1, study=url)
    )
    wait_for(Path("calls").exists)
    assert ("idle in transaction",) not in server.sql(CONNECTIONS)
    os.kill(slow.pid, signal.SIGSTOP)  # so that it is not the first to come back
    server.stop()
    server.start()
    threading.Timer(0.5, os.kill, [slow.pid, signal.SIGCONT]).start()
    assert bboa.minimize(pytest.fail, SPACE, maxfev=1, study=url).nfev == 0
    go.touch()
    slow.join()
    assert [e.value for e in Study(url).result().history] == [7.0]


def test_a_child_that_outlives_a_killed_worker_does_not_keep_its_point(url, spawn):
    gone = multiprocessing.get_context("fork").Event()

    def f(x):
        if os.fork():
            os.kill(os.getpid(), signal.SIGKILL)
        gone.wait(60)
        os._exit(0)

    worker = spawn(lambda: bboa.minimize(f, SPACE, maxfev=1, study=url))
    try:
        wait_for(lambda: worker.exitcode)
        (held,) = Study(url).pending
        wait_for(lambda: bboa.minimize(bowl, SPACE, maxfev=1, study=url).x == held)
    finally:
        gone.set()


def tell_as_advised(error):
    (note,) = (note for note in error.__notes__ if "run: bboa tell" in note)
    for _ in range(2):
        assert main(shlex.split(note.partition("run: bboa ")[2])) == 0


@pytest.mark.slow
def test_a_result_is_printed_and_kept_if_the_server_stays_away(server, url, monkeypatch, capsys):
    monkeypatch.setenv("BBOA_RECONNECT_SECONDS", "0.1")
    space = {"id": (0, 9), "order": Permutation(["a", "b", "c"]), "rate": bboa.Real(0, 1)}
    by_hand = Study(url, space, noisy=True)
    x = by_hand.ask()
    with pytest.raises(OSError, match="out of reach") as in_a_run:
        bboa.minimize(lambda x: server.stop() or (1 / 3, {"heat": -2.5}), space, maxfev=5, study=url)
    with pytest.raises(OSError, match="out of reach") as in_a_tell:
        by_hand.tell(x, 4.75, {"heat": 1.0}, notes={"by": "night shift"})
    said = capsys.readouterr().err
    assert str(1 / 3) in said and "4.75" in said
    server.start()
    asked = by_hand.pending[1]
    tell_as_advised(in_a_run.value), tell_as_advised(in_a_tell.value)
    runs = [
        (run.id, run.evaluation.x, run.evaluation.value, run.evaluation.constraints)
        for run in by_hand.actions.results()
    ]
    assert runs == [(2, asked, 1 / 3, (-2.5,)), (1, x, 4.75, (1.0,))]
    assert (by_hand.pending, by_hand.result().history[1].notes) == ([], {"by": "night shift"})


@pytest.mark.slow
def test_a_worker_that_is_killed_while_it_waits_has_kept_its_result(server, url, spawn):
    go = Path("go")
    worker = spawn(lambda: bboa.minimize(lambda x: log("calls", x) or wait_for(go.exists), SPACE, maxfev=1, study=url))
    wait_for(Path("calls").exists)
    server.stop(crash=True)
    go.touch()
    wait_for(lambda: any(file.read_text() for file in Path().glob("*.json")))
    worker.kill()
    server.start()
    assert main(["tell", url, *map(str, Path().glob("*.json"))]) == 0
    assert ([e.status for e in Study(url).result().history], Study(url).pending) == (["failed"], [])


@pytest.mark.parametrize(
    ("more", "settings", "outcome"),
    [
        ({}, {"noisy": True, "limits": "purity >= 96"}, bboa.Outcome(2.5, {"purity": 97.0}, stderr=0.25, cost=3)),
        ({}, {"objectives": {"time": "min", "gain": "max"}}, bboa.Outcome({"time": 1.0, "gain": None})),
        ({"file": bboa.Cases(["p", "q"]), "cap": bboa.Cap(60, penalty=2)}, {}, 60.0),
        ({"epochs": bboa.Fidelity([1, 3])}, {}, bboa.Outcome(0.5, [-1.0], reason="=slow", notes={"log": "a, b"})),
        ({}, {}, bboa.Outcome(0.5, stopped_at=4)),
    ],
)
def test_a_kept_result_is_whole(wire, monkeypatch, more, settings, outcome):
    monkeypatch.setenv("BBOA_RECONNECT_SECONDS", "0")
    arguments = {"space": {"a": (0, 9), **more}, "maxfev": 1, "seed": 0, **settings}

    def f(x):
        wire.fault = lambda message: "lost"
        return outcome

    with pytest.raises(OSError, match="out of reach") as caught:
        bboa.minimize(f, study=wire.url, **arguments)
    wire.fault = lambda message: None
    tell_as_advised(caught.value)
    kept, direct = (
        [plain.describe_evaluation(e) | {"notes": e.notes | {"duration": 0}} for e in result.history]
        for result in (Study(wire.url).result(), bboa.minimize(lambda x: outcome, **arguments))
    )
    assert kept == direct
