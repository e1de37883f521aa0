"""The families of problems on which two commits meet, each cut down to a short run."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bboa import Cases
from bboa.benchmark.gaps import gaps_after, solved
from bboa.benchmark.meter import Meter, Run, record
from bboa.benchmark.problems import SUITES, Problem
from bboa.benchmark.problems.feasible_sets import KINDS
from bboa.benchmark.problems.simulations import SIMULATIONS
from bboa.benchmark.problems.table_file import MeasuredTable
from bboa.benchmark.problems.tables import BUDGETS, has_tradeoff, table_problem
from bboa.benchmark.problems.tradeoffs import TRADEOFFS, tradeoff_problem
from bboa.benchmark.profiles import SCORE_KAPPAS, score
from bboa.benchmark.solvers.strategies import point_of, space_of, values_at
from bboa_experiments import feasible_sets, noise
from bboa_experiments.commits.lattices import LATTICES, lattice_problem
from bboa_experiments.commits.remote import RemoteSolver

FRONT_BUDGETS, SIMULATION_BUDGETS, RULES_BUDGET = (25, 50, 100), (50, 100, 200), 80


class Family(NamedTuple):
    """Problems of one kind.

    Attributes:
        run: Makes a run of a solver, given a problem's name and a seed.
        scores: From 0 to 100 for each of some runs on one problem. It is given both commits' runs of one seed.
    """

    problems: Sequence[str]
    run: Callable[[RemoteSolver, str, int], Run]
    scores: Callable[[Sequence[Run]], list[float]]


def _suite(suite: str, max_n: int, min_n: int = 1, every: int = 1, rebuilt: bool = False) -> Family:
    names = [problem.name for problem in SUITES[suite]() if min_n <= problem.n <= max_n][::every]
    return Family(names, functools.partial(_on_suite, suite, rebuilt), _by_profiles)


def _tables(tables: Sequence[MeasuredTable], objectives: int) -> Family:
    chosen = {table.name: table for table in tables if objectives == 1 or has_tradeoff(table)}
    return Family(list(chosen), functools.partial(_on_table, chosen, objectives), _by_gaps)


FAMILIES: dict[str, Callable[[], Family]] = {
    "bbob": lambda: Family(list(LATTICES), functools.partial(_on_lattice, True), _by_profiles),
    "bbob-cold": lambda: Family(list(LATTICES), functools.partial(_on_lattice, False), _by_profiles),
    "box": lambda: _suite("box", max_n=10),
    "box-large": lambda: _suite("box", min_n=11, max_n=20),
    "rebuilt": lambda: _suite("box", max_n=4, rebuilt=True),
    "mixed": lambda: _suite("mixed", max_n=6),
    "constrained": lambda: _suite("constrained", max_n=6, every=5),
    "hard": lambda: _suite("hard", max_n=2, every=5),
    "rules": lambda: Family(list(KINDS), _under_rules, _by_share_closed),
    "fronts": lambda: Family(list(TRADEOFFS), _on_tradeoff, _by_hypervolume),
    "noisy": lambda: Family(list(SIMULATIONS), functools.partial(_on_simulation, {"noisy": True}), _by_answers),
    "cases": lambda: Family(list(SIMULATIONS), functools.partial(_on_simulation, {"cases": Cases()}), _by_answers),
}
TABLE_FAMILIES: dict[str, Callable[[Sequence[MeasuredTable]], Family]] = {
    "tables": lambda tables: _tables(tables, objectives=1),
    "table-fronts": lambda tables: _tables(tables, objectives=2),
}


def _on_lattice(has_start: bool, solver: RemoteSolver, name: str, seed: int) -> Run:
    problem = lattice_problem(name, seed)
    return _search(solver, problem, SCORE_KAPPAS[-1] * (problem.n + 1), seed, has_start=has_start)


def _on_suite(suite: str, rebuilt: bool, solver: RemoteSolver, name: str, seed: int) -> Run:
    problem = next(problem for problem in SUITES[suite]() if problem.name == name)
    return _search(solver, problem, SCORE_KAPPAS[-1] * (problem.n + 1), seed, rebuilt=rebuilt)


def _on_table(tables: dict[str, MeasuredTable], objectives: int, solver: RemoteSolver, name: str, seed: int) -> Run:
    return _search(solver, table_problem(tables[name], seed, objectives), BUDGETS[-1], seed, has_start=False)


def _on_tradeoff(solver: RemoteSolver, name: str, seed: int) -> Run:
    return _search(solver, tradeoff_problem(name, seed), FRONT_BUDGETS[-1], seed, has_start=False)


def _under_rules(solver: RemoteSolver, name: str, seed: int) -> Run:
    kind = KINDS[name]()
    gaps = feasible_sets.run(kind, seed, RULES_BUDGET, new_solver=solver.begin)
    return Run("", name, len(kind.space), [(RULES_BUDGET, gaps.gap / gaps.uniform_gap)], solver.nfev, seed)


def _on_simulation(way: dict[str, Any], solver: RemoteSolver, name: str, seed: int) -> Run:
    """The trace holds the gap of the answer after each budget."""
    simulation = SIMULATIONS[name]
    assert simulation.best is not None
    answers = noise.by_bboa(simulation, seed, SIMULATION_BUDGETS, new_solver=solver.begin, **way)
    gaps = noise.gaps_of(simulation, np.array([simulation.mean(answer.x) for answer in answers]), simulation.best)
    trace = list(zip(SIMULATION_BUDGETS, gaps.tolist(), strict=True))
    return Run("", name, len(simulation.bounds), trace, solver.nfev, seed)


def _search(
    solver: RemoteSolver, problem: Problem, budget: int, seed: int, *, has_start: bool = True, rebuilt: bool = False
) -> Run:
    """Without a start x0 is still charged, since the accuracies are shares of the way from there."""
    settings: dict[str, Any] = {"seed": seed, "x0": problem.x0.tolist() if has_start else None}
    if problem.objectives > 1:
        settings["objectives"] = {f"output {i + 1}": "min" for i in range(problem.objectives)}
    if problem.rows is not None and len(problem.rows) < problem.size:
        settings["allowed"] = {tuple(values_at(problem, row).values()) for row in problem.rows.tolist()}

    def solve(f: Meter, problem: Problem, seed: int) -> None:
        solver.begin(space_of(problem), **settings)
        while solver.can_ask:
            x = solver.ask()
            value, measured = f.measure(point_of(problem, x))
            solver.tell(x, value, measured or None)
            if rebuilt:
                solver.rebuild()

    return record(solve, problem, budget, seed=seed)


def _by_profiles(runs: Sequence[Run]) -> list[float]:
    return list(score([replace(run, solver=str(position)) for position, run in enumerate(runs)]).values())


def _by_gaps(runs: Sequence[Run]) -> list[float]:
    return [solved(gaps_after(run, BUDGETS)).mean() for run in runs]


def _by_answers(runs: Sequence[Run]) -> list[float]:
    return [solved(gaps_after(run, SIMULATION_BUDGETS), noise.GAPS).mean() for run in runs]


def _by_hypervolume(runs: Sequence[Run]) -> list[float]:
    return [100 * np.maximum(0, 1 - gaps_after(run, FRONT_BUDGETS)).mean() for run in runs]


def _by_share_closed(runs: Sequence[Run]) -> list[float]:
    """Of the gap that as many uniform points leave."""
    return [100 * max(0, 1 - run.best) for run in runs]
