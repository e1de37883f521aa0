import os
import signal
import time
import uuid

import pytest

import bboa
from bboa.running.loop import drive
from bboa.running.workers import Call, hire

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.slow
SPACE = {"a": (0, 30), "b": (0, 30)}


@pytest.fixture(scope="module")
def client():
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"allowed_failures": 1, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def test_every_worker_of_the_cluster_is_used(client, tmp_path):
    count = len(client.nthreads())

    def f(x):  # no worker goes on until each has begun
        (tmp_path / str(os.getpid())).touch()
        deadline = time.monotonic() + 120
        while len(list(tmp_path.iterdir())) < count and time.monotonic() < deadline:
            time.sleep(0.01)
        return os.getpid()

    result = bboa.minimize(f, SPACE, maxfev=12, workers=client.get_executor())
    assert result.nfev == 12
    assert {e.value for e in result.history} == set(client.run(os.getpid).values())


def test_as_many_points_are_in_flight_as_can_run():
    settings = {
        "processes": False,
        "protocol": "tcp://",
        "host": "127.0.0.1",
        "dashboard_address": None,
        "resources": {"GPU": 2},
    }
    settings["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=6, threads_per_worker=3, **settings) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        options = [
            {},
            {"resources": {"GPU": 1}},
            {"resources": {"GPU": 0.5}},
            {"resources": {"TPU": 1}},
            {"workers": [0]},
        ]
        sizes = [hire(client.get_executor(**each)).size() for each in options]
        assert sizes == [18, 12, 18, 1, 3], "if Dask has changed, see _dask_private"
        executor, pending = client.get_executor(resources={"GPU": 1}), []
        executor.max_workers = 2
        solver = bboa.Solver(SPACE)
        drive(solver, len, maxfev=8, workers=executor, callback=lambda result: pending.append(len(solver.pending)))
        assert (solver.nfev, max(pending) <= 1) == (8, True)


def test_a_repeated_point_is_evaluated_again(client):
    workers, answers = hire(client), {}
    call = Call(lambda x: uuid.uuid4().int, {"a": 1}, ())
    workers.start(0, call), workers.start(1, call)
    while len(answers) < 2:
        answers.update(*workers.wait())
    assert answers[0].answer != answers[1].answer


def test_exceptions_cross_the_cluster(client):
    def f(x):  # only the start fails, so the other worker's point has a result wherever it lies
        return 1 / (abs(x["a"] - 3) + abs(x["b"] - 3))

    arguments = {"x0": {"a": 3, "b": 3}, "maxfev": 4, "workers": client}
    result = bboa.minimize(f, SPACE, catch=ZeroDivisionError, **arguments)
    assert {e.reason for e in result.history if e.failed} == {"ZeroDivisionError: division by zero"}
    with pytest.raises(ZeroDivisionError) as caught:
        bboa.minimize(f, SPACE, **arguments)
    assert caught.value.result.nfev >= 1


def test_a_worker_that_dies_loses_nothing(client, tmp_path):
    marker = tmp_path / "died"

    def f(x):
        if x == {"a": 3, "b": 3} and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return x["a"] + x["b"]

    result = bboa.minimize(f, SPACE, {"a": 3, "b": 3}, maxfev=20, workers=client, study=tmp_path / "s.db")
    assert marker.exists()
    assert len({e.point for e in result.history}) == 20
    assert all(e.value == sum(e.values) for e in result.history)
    assert (3, 3) in [e.values for e in result.history]


def test_a_point_that_kills_every_worker_is_a_failed_evaluation(client):
    result = bboa.minimize(lambda x: os.kill(os.getpid(), signal.SIGKILL), SPACE, maxfev=1, workers=client)
    assert result.history[0].reason.startswith("KilledWorker")
