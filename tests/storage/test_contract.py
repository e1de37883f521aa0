"""What a study promises, in a file and on a server alike. `test_edits_beside_others` has the same for edits."""

import os
import pickle
import random
import signal
import statistics
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from sharing import SPACE, bowl, facts, is_even, lines, log, posix, trace, wait_for

import bboa
from bboa import Cases, Categorical, Study
from bboa.search import proposing
from bboa.storage import journal, replica
from bboa.storage.tables import Tables
from bboa_adapters.cli import main


@pytest.mark.slow
@pytest.mark.parametrize("strategy", ["auto", "nm-bboa"])
@pytest.mark.parametrize("noisy", [False, True])
def test_a_study_reopened_at_every_step_runs_like_a_solver(place, tmp_path, strategy, noisy):
    arguments = {"seed": 3, "strategy": strategy, "noisy": noisy}
    solver, kept = bboa.Solver(SPACE, **arguments), Study(place, SPACE, **arguments)
    for turn in range(10):
        points = solver.ask(3)
        assert (kept if turn % 2 else Study(place)).ask(3) == points
        for each in (solver, Study(place)):
            each.tell(points[2], bowl(points[2]))
            each.tell(points[0], bowl(points[0]))
            each.cancel(points[1])
    assert trace(kept.result()) == trace(solver.result())
    assert {file.name for file in tmp_path.iterdir()} <= {"study.db"}


@posix
def test_an_answer_is_on_disk_when_tell_returns(place, spawn):
    def tell_and_die():
        study = Study(place, SPACE)
        study.tell(study.ask(2)[0], 4.5, [-1.0])
        os.kill(os.getpid(), signal.SIGKILL)

    spawn(tell_and_die).join()
    study = Study(place)
    assert (study.result().fun, study.result().constraints, len(study.pending)) == (4.5, (-1.0,), 1)


@pytest.mark.slow
@posix
@pytest.mark.parametrize("workers", [1, 3])
def test_kills_at_random_moments_redo_only_what_was_in_flight(place, tmp_path, spawn, workers):
    calls, rng, kills = tmp_path / "calls", random.Random(0), 8

    def run(study=place):
        return bboa.minimize(lambda x: log(calls, x) or bowl(x), SPACE, maxfev=50, study=study, workers=workers, seed=1)

    for _ in range(kills):
        process, seen = spawn(run), len(lines(calls))
        if seen or rng.random() < 0.3:  # the first kills also land while the study is being created
            wait_for(lambda process=process, seen=seen: len(lines(calls)) > seen or not process.is_alive())
        time.sleep(rng.uniform(0, 0.02))
        process.kill()
        process.join()
    result = run()
    assert {str(e.values) for e in result.history} == set(lines(calls))
    assert len(set(lines(calls))) == result.nfev == 50
    assert len(lines(calls)) <= 50 + kills * workers
    assert Study(place).pending == []
    assert not list(tmp_path.glob(".*"))
    if workers == 1:
        assert trace(result) == trace(run(study=None))


@pytest.mark.slow
@posix
def test_processes_share_a_study_and_its_budget(place, tmp_path, spawn):
    calls = tmp_path / "calls"

    def run():
        bboa.minimize(lambda x: log(calls, x) or time.sleep(0.01) or bowl(x), SPACE, maxfev=32, study=place, workers=2)

    processes = [spawn(run) for _ in range(4)]
    assert [process.join() or process.exitcode for process in processes] == [0] * 4
    assert len(set(lines(calls))) == len(lines(calls)) == Study(place).nfev == 32


@pytest.mark.slow
def test_threads_share_a_study(place):
    study = Study(place, SPACE)
    with ThreadPoolExecutor(4) as executor:
        list(executor.map(lambda _: study.tell(x := study.ask(), bowl(x)), range(30)))
    assert len({e.point for e in Study(place).result().history}) == 30


@posix
def test_a_run_takes_over_from_the_dead_but_not_from_the_living_or_from_ask(place, spawn):
    by_hand = Study(place, SPACE, seed=0).ask(2)
    process = spawn(lambda: bboa.minimize(lambda x: time.sleep(600), SPACE, maxfev=9, study=place))
    wait_for(lambda: len(Study(place).pending) == 3)
    held = Study(place).pending[2]
    assert bboa.minimize(bowl, SPACE, maxfev=9, study=place).nfev == 8
    assert Study(place).pending == [*by_hand, held]
    process.kill()
    process.join()
    result = bboa.minimize(bowl, SPACE, maxfev=9, study=place)
    assert (result.nfev, result.history[-1].x, Study(place).pending) == (9, held, by_hand)


def test_an_interrupted_point_is_not_pending_and_comes_first_next_time(place):
    calls = []

    def f(x):
        calls.append(x)
        if len(calls) == 12:
            raise KeyboardInterrupt
        return bowl(x)

    with pytest.raises(KeyboardInterrupt) as caught:
        bboa.minimize(f, SPACE, maxfev=20, study=place, seed=0)
    assert (caught.value.result.nfev, Study(place).pending) == (11, [])
    assert bboa.minimize(f, SPACE, maxfev=20, study=place, seed=0).nfev == 20
    assert (len(calls), calls[12]) == (21, calls[11])


def test_one_point_can_be_out_several_times(place):
    study = Study(place, [(0, 9)], noisy=True)
    config = study.state.locate([4])
    for _ in range(3):  # as a strategy that repeats a point would
        study.ledger.add_request(config)
    study.ledger.withdraw(1, "cancelled")
    study.ledger.tell(3, config, study.state.history.read_answer(30.0, None))
    study.ledger.tell(1, config, study.state.history.read_answer(10.0, None))
    study = Study(place)
    assert ([request.id for request in study.ledger.pending()], study.pending) == ([2], [[4]])
    study.tell([4], 20.0)
    assert ([number for number, _ in study.ledger.told], study.pending) == ([3, 1, 2], [])


def test_rules_that_are_functions_must_be_given_again(place):
    bboa.minimize(bowl, SPACE, maxfev=5, study=place, constraints=is_even)
    with pytest.raises(ValueError, match="constraints="):
        Study(place)
    assert bboa.study.view(place).nfev == 5
    copy = pickle.loads(pickle.dumps(Study(place, constraints=is_even)))
    assert all(map(is_even, copy.ask(10)))
    assert len(bboa.study.view(place).pending) == 10


@pytest.fixture
def meanwhile(monkeypatch):
    """Has other users act, each in a thread of its own, between one of the next proposals and its claim."""
    hand_out, waiting = proposing.hand_out, []

    def overtaken(*arguments):
        requests = hand_out(*arguments)
        if waiting and threading.current_thread() is threading.main_thread():
            executor = ThreadPoolExecutor(1)
            executor.submit(waiting.pop(0)).result(timeout=30)  # which a lock would outlast
            executor.shutdown()
        return requests

    monkeypatch.setattr(proposing, "hand_out", overtaken)
    return lambda *actions: waiting.extend(actions)


def test_nobody_waits_for_a_proposal_and_the_points_that_were_taken_are_replaced(place, meanwhile):
    study, twin, taken = Study(place, SPACE, seed=0), bboa.Solver(SPACE, seed=0), []

    def other():
        assert Study(place).pending == []
        taken.extend(Study(place).ask(2))
        Study(place).tell(taken[0], 5.0)

    meanwhile(other)
    points, proposed = study.ask(5), twin.ask(5)
    assert (taken, points[:3]) == (proposed[:2], proposed[2:])
    assert len({str(x) for x in taken + points}) == 7
    assert (Study(place).pending, study.nfev) == ([taken[1], *points], 1)


def test_a_process_that_is_always_overtaken_still_gets_a_point(place, meanwhile):
    study, taken = Study(place, [(0, 99)], seed=0), []

    def take_its_point():
        taken.append(study.state.history.requests()[-1].config.x)
        Study(place).reserve(taken[-1])

    meanwhile(*[take_its_point] * replica.UNLOCKED_TRIES)
    x = study.ask()
    assert (len(taken), x in taken, study.pending) == (replica.UNLOCKED_TRIES, False, [*taken, x])


def test_the_last_point_goes_to_one_of_two(place, meanwhile):
    study = Study(place, [(0, 1)])
    study.tell([0], 1.0)
    meanwhile(lambda: Study(place).ask())
    with pytest.raises(bboa.Exhausted):
        study.ask()
    assert study.pending == [[1]]


def test_the_last_of_the_budget_goes_to_one_of_two(place, meanwhile):
    meanwhile(lambda: Study(place).tell({"a": 1, "b": 2, "c": 3, "rule": "fifo"}, 4.0))
    assert bboa.minimize(pytest.fail, SPACE, maxfev=1, study=place).nfev == 1
    assert Study(place).pending == []


def test_a_proposal_gives_way_to_an_edit_and_to_the_queue(place, meanwhile):
    study = Study(place, {"a": (0, 20)}, noisy=True, seed=0)
    meanwhile(lambda: Study(place).change({"a": (100, 900)}))
    assert study.ask()["a"] >= 100
    study.enqueue({"a": 101}), study.enqueue({"a": 102})
    meanwhile(lambda: Study(place).ask())
    assert (study.ask(), study.enqueued) == ({"a": 102}, [])
    meanwhile(lambda: Study(place).enqueue({"a": 103}))
    assert (study.ask() != {"a": 103}, Study(place).enqueued) == (True, [{"a": 103}])
    meanwhile(lambda: Study(place).enqueue({"a": 104}))
    assert (study.ask(), Study(place).enqueued) == ({"a": 103}, [{"a": 104}])


def test_a_batch_that_was_overtaken_still_shares_its_value(place, meanwhile):
    study = Study(place, SPACE, seed=0)
    meanwhile(lambda: Study(place).ask())
    assert len({x["a"] for x in study.ask(4, same=["a"])}) == 1
    assert len({str(x) for x in study.pending}) == 5


def test_no_case_is_handed_out_twice(place, meanwhile):
    study = Study(place, {"a": (0, 1), "file": Cases(["p", "q", "r"])}, seed=0)
    study.tell(study.ask(), 1.0)
    meanwhile(lambda: Study(place).ask(2))
    assert len(study.ask(9)) == 3
    assert len({str(x) for x in study.pending}) == 5


@pytest.mark.slow
def test_a_result_costs_about_its_own_size(place, monkeypatch):
    study, written, write = Study(place, [(0, 1000)] * 20, seed=0), [], Tables._write
    monkeypatch.setattr(Tables, "_write", lambda *given: written.append(len(str(given[2]))) or write(*given))
    sizes = []
    for _ in range(40):
        x = study.ask()
        written.clear()
        study.tell(x, sum((value - 300) ** 2 for value in x))
        sizes.append(sum(written))
    own, whole = len(study.ledger.glance("evaluations")[-1][-1]), len(study.ledger._journal.text)
    assert statistics.median(sizes) < 4 * own < whole / 2


def test_those_who_lag_catch_up_after_the_journal_is_folded(place, monkeypatch):
    monkeypatch.setattr(journal, "LEAST_FOLDED", 0)
    monkeypatch.setattr(journal, "FOLDING_RATIO", 1)
    study, idle, twin = Study(place, SPACE, seed=0), Study(place), bboa.Solver(SPACE, seed=0)
    for each in (study, twin):
        for _ in range(8):
            each.tell(x := each.ask(), bowl(x))
    assert study.ledger.glance("progress")[0][0] > 1
    assert idle.ask(2) == twin.ask(2)


def test_a_lease_gives_a_point_back_and_a_late_result_is_taken(place):
    study = Study(place, [(0, 2)], seed=0)
    kept, leased, lost = study.ask(), study.ask(lease=600), study.ask(lease=1e-6)
    other = Study(place)
    assert (other.can_ask, other.ask(3), other.can_ask) == (True, [lost], False)
    assert [(ticket.id, ticket.x) for ticket in study.ledger.pending()] == [(1, kept), (2, leased), (4, lost)]
    study.tell(lost, 1.0), other.tell(lost, 2.0)
    assert ([e.value for e in study.result().history], study.pending) == ([1.0, 2.0], [kept, leased])


def test_a_late_result_spares_its_point_a_second_run(place):
    study = Study(place, SPACE, seed=0)
    late, lost = study.ask(2, lease=1e-6)
    study.tell(late, 1.0)
    assert study.ask(fixed={"a": lost["a"] + 1}) != lost
    assert [e.x for e in bboa.minimize(bowl, SPACE, maxfev=2, study=place).history] == [late, lost]


@pytest.mark.parametrize("lease", [0, -1, float("nan"), "1h"])
def test_a_lease_is_a_positive_number(tmp_path, lease):
    study = Study(tmp_path / "study.db", SPACE)
    with pytest.raises(bboa.BBOAError, match="lease must be"):
        study.ask(lease=lease)
    assert study.pending == []


def test_both_holders_of_a_leased_point_tell_under_their_own_ids(place, capsys):
    def run(command, *more):
        assert main([command, str(place), *more]) == 0
        return capsys.readouterr().out.splitlines()

    run("init", "--var", "a=0..9")
    first, second = run("ask", "--lease", "0.001ms")[1], run("ask", "--lease", "2h")[1]
    assert (first, second, run("ask")[1][2:] != first[2:]) == ("1,4,", "2,4,", True)
    run("tell", "--id", "2", "--value", "5"), run("tell", "--id", "1", "--value", "6")
    assert [(run.id, run.evaluation.value) for run in Study(place).actions.results()] == [(2, 5), (1, 6)]


def test_a_copy_is_whole_there_and_back(place, tmp_path):
    earlier = bboa.minimize(bowl, SPACE, maxfev=2)
    study = Study(tmp_path / "first.db", SPACE, seed=0, earlier=earlier, constraints="a != 3")
    wrong, forgotten, cancelled, _ = study.ask(4)
    study.tell(wrong, 1.0, notes={"by": "'; --\0 é"}), study.tell(forgotten, 2.0)
    study.correct(wrong, 3.0), study.forget(forgotten), study.cancel(cancelled)
    study.change({**SPACE, "rule": Categorical(["fifo", "triage", "new"])})
    lapsed = study.ask(lease=1e-6)
    study.enqueue({"a": 40}), study.ledger.remark("title", "Ward"), study.ledger.skip_ids(2**40)
    there = study.copy(place)
    back = there.copy(tmp_path / "back.db")
    assert facts(study) == facts(Study(place)) == facts(back)
    points = study.ask(3)
    assert (points[0], points[1]["a"], there.ask(3), back.ask(3)) == (lapsed, 40, points, points)
    back.ask()
    with pytest.raises(ValueError, match="overwrites nothing"):
        back.copy(place)
    assert len(there.pending) == 4


def test_a_copy_of_a_live_run_takes_its_point_over(place, tmp_path):
    def f(x):
        assert main(["copy", str(place), f"{place}2"]) == 0
        return 1.0

    first = bboa.minimize(f, SPACE, maxfev=1, study=place, constraints=is_even)
    assert bboa.minimize(bowl, SPACE, maxfev=1, study=f"{place}2", constraints=is_even).x == first.x


def test_limits_and_confidence_change_for_all_and_only_by_an_edit(place):
    study = Study(place, SPACE, limits=["purity >= 96", "wait <= 20"], confidence=0.8)
    study.tell(study.ask(), 1.0, {"purity": 95, "wait": 3})
    assert not Study(place, SPACE, limits=["wait<=20.0", "purity >= 96"]).result().feasible
    for space, other in [(SPACE, {"limits": "purity >= 90"}), (None, {"limits": []}), (None, {"confidence": 0.9})]:
        with pytest.raises(ValueError, match=rf"change\({next(iter(other))}="):
            Study(place, space, **other)
    idle = Study(place)
    Study(place).change(limits=["purity >= 90"], confidence=0.95)
    assert (study.limits, idle.confidence, study.result().feasible) == (["purity >= 90"], 0.95, True)


@pytest.mark.slow
@pytest.mark.parametrize("capped", [True, False])
def test_runs_that_are_interrupted_at_any_cap_or_level_go_on_as_one(place, capped):
    space, calls = {"a": (0, 40), "effort": bboa.Cap(60, penalty=2) if capped else bboa.Fidelity([1, 3, 9])}, []

    def f(x):
        return min(1.0 + (x["a"] - 7) ** 2 / 9, x["effort"] if capped else 1e9)

    def every_other(x):
        calls.append(x)
        return f(x) if len(calls) % 2 == 0 else 1 / 0

    for _ in range(14):
        with pytest.raises(ZeroDivisionError):
            bboa.minimize(every_other, space, maxfev=14, study=place, seed=0)
    result = bboa.minimize(every_other, space, maxfev=14, study=place, seed=0)
    assert calls[::2] == calls[1::2] == [e.x for e in result.history]
    assert trace(result) == trace(bboa.minimize(f, space, maxfev=14, seed=0))
