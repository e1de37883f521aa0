import math
import multiprocessing
import os
import signal
import sys
from dataclasses import replace

import numpy as np
import pytest

from bboa import BBOAError, Solver
from bboa.benchmark import Problem, record
from bboa.benchmark.meter import Meter
from bboa.benchmark.solvers import named_solver
from bboa.benchmark.solvers.peers import PEERS

BOWL = Problem(
    "bowl", np.zeros(2, int), np.full(2, 40), np.array([4, 5]), lambda x: (x[0] - 30) ** 2 + (x[1] - 28) ** 2
)


def solver(name):
    if name in PEERS:
        pytest.importorskip(PEERS[name].module)
    return named_solver(name)


def watched(problem):
    points = []
    return replace(problem, f=lambda x: points.append(tuple(x.tolist())) or problem.f(x)), points


def test_repeats_are_free_and_the_budget_is_kept():
    problem, points = watched(BOWL)
    run = record(lambda f, problem, seed: [f([k // 3, 28]) for k in range(99)], problem, 4)
    assert points == [(4, 5), (0, 28), (1, 28), (2, 28)]
    assert (run.trace, run.nfev, run.cut) == ([(1, 1205), (2, 900), (3, 841), (4, 784)], 4, False)


def test_a_solver_that_only_repeats_is_stopped():
    assert record(lambda f, problem, seed: [f([0, 0]) for _ in iter(int, 1)], BOWL, 10).nfev == 2


def test_a_known_minimum_ends_the_run():
    assert record(lambda f, problem, seed: [f([k, 28]) for k in range(29, 40)], replace(BOWL, minimum=0), 9).nfev == 3


def test_failed_and_infeasible_points_are_charged_but_do_not_count():
    problem = replace(BOWL, f=lambda x: -x[0] if x[0] != 6 else -math.inf, constraints=lambda x: [5 - x[0], x[0] - 7])
    run = record(lambda f, problem, seed: [f([k, 0]) for k in (8, 6, 5, 7)], problem, 9)
    assert run.trace == [(4, -5), (5, -7)]
    assert Meter(problem, 9).measure([6, 0]) == (math.inf, [-1, -1])


def test_the_cap_counts_time_in_other_processes():
    run = record(lambda f, problem, seed: [f([0, 0]), f.charge(100), f([1, 1])], BOWL, 9, cap=50)
    assert (run.nfev, run.cut) == (2, True)


def test_a_point_outside_the_box_is_an_error():
    def stray(f, problem, seed):
        f([41, 0])

    with pytest.raises(BBOAError, match="outside the box"):
        record(stray, BOWL, 9)
    assert "outside the box" in record(stray, BOWL, 9, catch=(ValueError,)).error


@pytest.mark.slow
@pytest.mark.parametrize("continuous", [(), (1,)])
@pytest.mark.parametrize("name", [*PEERS, "nm-bboa"])
def test_every_solver_spends_the_same_budget_from_the_same_start(name, continuous):
    def f(x):
        return (x[0] - 30) ** 2 + (x[1] - 2.4) ** 2 if x[0] % 7 else math.nan

    failing = replace(BOWL, upper=np.array([40, 5]), f=f, continuous=continuous)
    problem, points = watched(failing)
    run = record(solver(name), problem, 40)
    assert points[0] == (4, 5)
    assert len(set(points)) == len(points) == run.nfev == 40
    assert all(x % 1 == 0 for x, _ in points)
    assert any(y % 1 for _, y in points) == bool(continuous)
    assert run.best < 50
    assert record(solver(name), failing, 40).trace == run.trace


@pytest.mark.slow
@pytest.mark.parametrize("name", ["nomad", "tpe", "scipy-de", "nm-bboa"])
def test_solvers_are_told_the_constraints(name):
    budget = {"scipy-de": 200, "nomad": 30}.get(name, 60)

    def feasible_share(constraints):
        problem, points = watched(replace(BOWL, constraints=constraints))
        record(solver(name), problem, budget)
        return np.mean([x + y <= 30 for x, y in points])

    assert feasible_share(lambda x: [x[0] + x[1] - 30]) > feasible_share(lambda x: [-1]) + 0.1


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_nomad_is_restarted_when_its_process_dies():
    others, children = set(multiprocessing.active_children()), []

    def f(x):
        children.extend(set(multiprocessing.active_children()) - others)
        if len(children) == 3 and children[-1].is_alive():
            os.kill(children[-1].pid, signal.SIGKILL)
            children[-1].join()
        return BOWL.f(x)

    assert record(solver("nomad"), replace(BOWL, f=f), 20).nfev == 20
    assert len(set(children)) == 2
    assert not any(child.is_alive() for child in children)


def test_settings_and_seeds_reach_the_primitive_methods():
    def path(name, seed):
        problem, points = watched(BOWL)
        record(solver(name), problem, 150, seed=seed)
        return points

    assert path("nm-bboa,memory=1", 0) == path("m-bboa", 0) != path("nm-bboa", 0) != path("nm-bboa", 1)


@pytest.mark.parametrize(("settings", "asks", "solvers"), [("", 12, 1), (",batch=4", 3, 1), (",afresh=true", 12, 12)])
def test_a_strategy_can_be_asked_in_batches_or_made_anew_for_each_point(settings, asks, solvers, monkeypatch):
    asked, ask = [], Solver.ask
    monkeypatch.setattr(Solver, "ask", lambda self, n: asked.append((self, self.nfev)) or ask(self, n))
    assert record(solver(f"m-fs{settings}"), BOWL, 12).nfev == 12
    assert [nfev for _, nfev in asked[:asks]] == list(range(0, 12, 12 // asks))
    assert len({id(each) for each, _ in asked[:asks]}) == solvers


@pytest.mark.parametrize(
    "name", ["nelder", "nm-bboa,beta", "nm-bboa,gamma=1", "nm-bboa,beta=0", "auto,batch=0", "tpe,seed=1"]
)
def test_a_bad_name_is_refused(name):
    with pytest.raises(BBOAError, match=name):
        named_solver(name)
