"""The runs of solvers on tasks: which to make, how one is made, and their CSV."""

from __future__ import annotations

import csv
import functools
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from bboa.benchmark.meter import Run, TaskMeter, run_out
from bboa.benchmark.peers import PEERS
from bboa.benchmark.tables import Table, read_table
from bboa.benchmark.task_solvers import FRONT_PEERS, task_solver
from bboa.benchmark.tasks import BUDGETS, GAPS, TableTask
from bboa.benchmark.tradeoffs import Tradeoff

_last_table = functools.lru_cache(1)(read_table)  # a worker gets the jobs table by table


class TaskJob(NamedTuple):
    """What identifies a run on a table or, if there is no file, on one of `TRADEOFFS`."""

    solver: str
    problem: str
    objectives: int
    seed: int
    budget: int
    file: Path | None = None
    digest: str = ""

    def path(self, out: Path) -> Path:
        suite = "tables" if self.objectives == 1 else "table-fronts" if self.file else "fronts"
        problem = f"{self.problem}.{self.digest}" if self.file else self.problem
        return out / "runs" / suite / self.solver / f"{problem}.{self.budget}.{self.seed}.json"

    def check(self) -> None:
        task_solver(self.solver, self.objectives)

    def run(self, cap: float) -> Run:
        solve, seed = task_solver(self.solver, self.objectives), self.seed
        task = TableTask(_last_table(self.file), seed, self.objectives) if self.file else Tradeoff(self.problem, seed)
        meter = TaskMeter(task, self.budget, cap)
        error = run_out(lambda: solve(meter, task, seed), (Exception,))
        size, count = len(task.names), len(meter.seen)
        return Run(self.solver, self.problem, size, meter.trace, count, seed, meter.seconds, meter.cut, error)


def entries(solvers: Iterable[str], seeds: int, peer_seeds: int, slow_seeds: int) -> list[tuple[str, int]]:
    """Each solver with each of its seeds."""
    counts = dict.fromkeys([*PEERS, *FRONT_PEERS], peer_seeds) | {
        name: slow_seeds for name in PEERS if PEERS[name].slow
    }
    return [(solver, seed) for solver in solvers for seed in range(counts.get(solver, seeds))]


def table_jobs(tables: Iterable[Table], objectives: int, entered: Sequence[tuple[str, int]]) -> list[TaskJob]:
    return [
        TaskJob(solver, table.name, objectives, seed, BUDGETS[-1], table.path, digest)
        for table, digest in ((table, table.digest) for table in tables)
        for solver, seed in entered
    ]


def gap_after(run: Run, evaluations: float) -> float:
    return min((gap for count, gap in run.trace if count <= evaluations), default=math.inf)


def evaluations_to(run: Run, gap: float) -> float:
    return next((count for count, reached in run.trace if reached <= gap), math.inf)


def write_gaps(path: Path, runs: Sequence[Run], budgets: Sequence[int]) -> None:
    """One row for each run, with its gap after each budget and the evaluations that it took to reach each gap."""
    fields = ("n", "seed", "nfev", "seconds", "cut", "error")
    measures = [*(f"gap_after_{budget}" for budget in budgets), *(f"solved_at_{gap:g}" for gap in GAPS)]
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["solver", "problem", *fields, *measures])
        for run in runs:
            problem = "'" * (run.problem[0] in "=+-@\t\r") + run.problem  # a file's name must not become a formula
            measured = [*(gap_after(run, budget) for budget in budgets), *(evaluations_to(run, gap) for gap in GAPS)]
            writer.writerow([run.solver, problem, *(getattr(run, field) for field in fields), *measured])
