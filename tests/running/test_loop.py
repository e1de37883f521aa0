import multiprocessing
import os
import pickle
import re
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor

import pytest

import bboa
from bboa.running.loop import drive
from bboa_experiments.workers import measure_workers

SPACE = [(0, 30)] * 4
CHEAP = "nm-bboa"  # where the search is not what is tested


def bowl(x):
    return sum((value - 7) ** 2 for value in x)


def die(x):
    os._exit(1)


def batch_map(function, items):
    return [function(item) for item in items]


@pytest.fixture(params=["one", "count", "cores", "threads", "processes", "executor.map", "pool.map", "map", "batches"])
def workers(request):
    if request.param in ("threads", "processes", "executor.map"):
        with (ProcessPoolExecutor if request.param == "processes" else ThreadPoolExecutor)(2) as executor:
            yield executor.map if request.param == "executor.map" else executor
    elif request.param == "pool.map":
        with multiprocessing.Pool(2) as pool:
            yield pool.map
    else:
        yield {"one": 1, "count": 5, "cores": -1, "map": map, "batches": batch_map}[request.param]


@pytest.mark.slow
def test_every_form_of_workers_spends_the_budget_without_repeats(workers):
    result = bboa.minimize(bowl, SPACE, maxfev=23, workers=workers, strategy=CHEAP, seed=0)
    assert result.status is bboa.Status.BUDGET
    assert len({e.point for e in result.history}) == result.nfev == 23
    assert all(e.value == bowl(e.x) for e in result.history)


def brittle(x):
    if sum(x) % 3 == 0:
        raise ArithmeticError("diverged")
    return bowl(x)


@pytest.mark.slow
def test_caught_exceptions_are_failed_evaluations(workers):
    result = bboa.minimize(brittle, SPACE, maxfev=30, workers=workers, catch=ArithmeticError, strategy=CHEAP, seed=0)
    assert result.nfev == 30
    assert any(e.failed for e in result.history)
    for e in result.history:
        assert e.reason == ("ArithmeticError: diverged" if sum(e.x) % 3 == 0 else None)


def test_an_uncaught_exception_carries_the_results(workers):
    with pytest.raises(ArithmeticError) as caught:
        bboa.minimize(brittle, SPACE, [1, 0, 0, 0], maxfev=99, workers=workers, catch=[KeyError], strategy=CHEAP)
    error = caught.value
    assert error.result.nfev == error.solver.nfev >= 1
    assert error.solver.pending == []
    assert ".result" in error.__notes__[-1]
    assert drive(error.solver, bowl, maxfev=error.result.nfev + 3).nfev == error.result.nfev + 3


@pytest.mark.parametrize("kind", [KeyboardInterrupt, SystemExit, StopIteration])
def test_any_exception_comes_out_as_it_is(kind):
    calls = []

    def f(x):
        calls.append(x)
        if len(calls) == 6:
            raise kind
        return bowl(x)

    with pytest.raises(kind) as caught:
        bboa.minimize(f, SPACE, maxfev=20, catch=OSError)
    assert [e.x for e in caught.value.result.history] == calls[:5]


def test_a_slow_evaluation_holds_up_no_other():
    others_done = threading.Event()

    def f(x):
        return bowl(x) if x != [0] * 4 or others_done.wait(60) else None

    def callback(result):
        if result.nfev == 29:
            others_done.set()

    result = bboa.minimize(f, SPACE, [0] * 4, maxfev=30, workers=2, callback=callback, seed=0)
    assert (result.history[-1].x, result.history[-1].failed) == ([0] * 4, False)


@pytest.mark.parametrize("form", ["count", "executor"])
def test_all_workers_are_used(form):
    barrier = threading.Barrier(8, timeout=60)
    with ThreadPoolExecutor(8) as executor:
        result = bboa.minimize(lambda x: barrier.wait(), SPACE, maxfev=16, workers=8 if form == "count" else executor)
    assert result.nfev == 16


def test_evaluations_in_flight_are_kept_when_one_raises_or_the_callback_stops():
    def f(x):
        if x == [0] * 4:
            barrier.wait()
            raise OSError("lost the licence server")
        barrier.wait()
        time.sleep(0.1)
        return bowl(x)

    barrier = threading.Barrier(4, timeout=60)
    with pytest.raises(OSError, match="licence") as caught:
        bboa.minimize(f, SPACE, [0] * 4, maxfev=4, workers=4)
    assert caught.value.result.nfev == 3
    result = bboa.minimize(f, SPACE, maxfev=50, workers=4, callback=lambda result: True, seed=0)
    assert (result.nfev, result.status) == (4, bboa.Status.STOPPED)


def test_ctrl_c_keeps_what_has_arrived_and_waits_for_nothing():
    release, ended = threading.Event(), threading.Semaphore(0)

    class Executor(ThreadPoolExecutor):
        def submit(self, call):
            future = super().submit(call)
            future.add_done_callback(lambda _: ended.release())
            return future

    def f(x):
        return release.wait(60) if x == [0] * 4 else bowl(x)

    def interrupt(result):
        assert all(ended.acquire(timeout=60) for _ in range(3))
        raise KeyboardInterrupt

    with Executor(4) as executor:
        with pytest.raises(KeyboardInterrupt) as caught:
            bboa.minimize(f, SPACE, [0] * 4, maxfev=50, workers=executor, callback=interrupt)
        release.set()
    assert (caught.value.result.nfev, caught.value.solver.pending) == (3, [])


def test_ctrl_c_in_the_middle_of_a_tell_loses_nothing():
    class Interrupted(bboa.Solver):
        def tell(self, *arguments, **options):
            signal.raise_signal(signal.SIGINT)
            super().tell(*arguments, **options)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt) as caught:
            drive(Interrupted(SPACE), bowl, maxfev=9)
    finally:
        assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
    assert caught.value.result.nfev == 1


def test_a_broken_executor_is_not_a_failed_point():
    with ProcessPoolExecutor(2) as executor, pytest.raises(BrokenExecutor) as caught:
        bboa.minimize(die, SPACE, maxfev=9, workers=executor, catch=Exception)
    assert (caught.value.result.nfev, caught.value.solver.pending) == (0, [])


def test_an_unusable_answer_is_shown():
    with pytest.raises(TypeError, match="one number") as caught:
        bboa.minimize(lambda x: "3.5 kg", SPACE, maxfev=9)
    assert "3.5 kg" in caught.value.__notes__[0]


def test_a_small_space_ends_with_more_workers_than_points():
    result = bboa.minimize(bowl, [(0, 2)], maxfev=50, workers=8)
    assert (result.nfev, result.status) == (3, bboa.Status.EXHAUSTED)


@pytest.mark.parametrize(
    "bad",
    [
        {"f": 3},
        {"maxfev": 0},
        {"maxfev": 2.5},
        {"workers": 0},
        {"workers": "4"},
        {"workers": ThreadPoolExecutor},
        {"callback": 1},
        {"progress": "yes"},
        {"catch": "ValueError"},
        {"catch": ValueError()},
    ],
)
def test_bad_arguments_are_named_before_anything_happens(bad, tmp_path):
    with pytest.raises(bboa.BBOAError, match=f"^{next(iter(bad))}"):
        bboa.minimize(**{"f": pytest.fail, "space": SPACE, "maxfev": 5, "study": tmp_path / "s.db", **bad})
    assert not list(tmp_path.iterdir())


SLOW_RUN = "import bboa, time; bboa.minimize(lambda x: time.sleep(0.2) or 4.25, [(0, 99)], maxfev=4)"


@pytest.mark.slow
def test_the_progress_bar_shows_the_best_value_on_a_terminal_only():
    pty, termios = pytest.importorskip("pty"), pytest.importorskip("termios")
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    subprocess.run([sys.executable, "-c", SLOW_RUN], stderr=terminal, check=True)
    os.write(terminal, b"end")
    shown = b""
    while not shown.endswith(b"end"):
        shown += os.read(screen, 9999)
    os.close(screen), os.close(terminal)
    assert b"4/4" in shown and b"best=4.25" in shown
    assert subprocess.run([sys.executable, "-c", SLOW_RUN], capture_output=True, check=True).stderr == b""


def test_without_tqdm_only_an_explicit_bar_is_an_error(monkeypatch):
    monkeypatch.setitem(sys.modules, "tqdm", None)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert bboa.minimize(bowl, SPACE, maxfev=3).nfev == 3
    with pytest.raises(ImportError, match="pip install tqdm"):
        bboa.minimize(bowl, SPACE, maxfev=3, progress=True)


def test_the_workers_benchmark_reports_shares(tmp_path):
    summary = measure_workers(tmp_path, workers=3, budget=9, seconds=0.01, strategy="nm-bboa")
    shares = [float(share) for share in re.findall(r"([\d.]+)%", summary)]
    assert len(shares) == 3 and all(0 < share <= 100 for share in shares)


def arrived_exception(space, **arguments):
    """What a process pool would hand back of a run whose sixth evaluation raises."""
    answers = iter(range(5))
    with pytest.raises(StopIteration) as caught:
        bboa.minimize(lambda x: next(answers), space, maxfev=20, seed=0, **arguments)
    assert caught.value.result.nfev == caught.value.solver.nfev == 5
    return pickle.loads(pickle.dumps(caught.value))


@pytest.fixture(params=[True, False], ids=["cloudpickle", "pickle alone"])
def with_cloudpickle(request, monkeypatch):
    if request.param:
        pytest.importorskip("cloudpickle")
    else:
        monkeypatch.setitem(sys.modules, "cloudpickle", None)
    return request.param


@pytest.mark.parametrize("in_a_study", [False, True])
def test_an_exception_pickles_under_a_local_rule_and_the_search_goes_on(with_cloudpickle, in_a_study, tmp_path):
    def rule(x):
        return sum(x) <= 70

    error = arrived_exception(SPACE, constraints=rule, study=tmp_path / "s.db" if in_a_study else None)
    assert (error.result.nfev, error.solver.nfev, hasattr(error.solver, "ask")) == (5, 5, with_cloudpickle)
    solver = error.solver if with_cloudpickle else error.solver.with_rules(rule)
    assert (solver.allows([30] * 4), drive(solver, bowl, maxfev=7).nfev) == (False, 7)
    assert not in_a_study or bboa.Study(tmp_path / "s.db", constraints=rule).nfev == 7


def test_an_exception_pickles_although_a_choice_does_not(with_cloudpickle):
    error = arrived_exception([(0, 9), bboa.Categorical([lambda: 1, lambda: 2])])
    if with_cloudpickle:
        assert (error.result.nfev, error.result.x[1](), error.solver.nfev) == (5, 1, 5)
    else:
        assert (error.result, error.solver) == (None, None)
