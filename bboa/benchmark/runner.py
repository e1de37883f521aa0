"""Many runs, on several cores. Each is kept in its own file, so an interrupted experiment goes on where it was."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import json
import math
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path
from typing import Any, NamedTuple

from bboa.benchmark.meter import Run, Solve, record
from bboa.benchmark.problems import SUITES, Problem
from bboa.benchmark.problems.table_file import read_table
from bboa.benchmark.problems.tables import table_problem
from bboa.benchmark.problems.tradeoffs import tradeoff_problem
from bboa.benchmark.solvers import named_solver
from bboa.benchmark.solvers.peers import FRONT_PEERS, PEERS
from bboa.errors import InvalidValue, require

FORMAT = 1
THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")

_last_table = functools.lru_cache(1)(read_table)  # a worker gets the jobs table by table


class Job(NamedTuple):
    """What identifies a run.

    Attributes:
        suite: One of `SUITES`; `fronts`, for `TRADEOFFS`; or, with a `file`, `tables` or `table-fronts`.
        digest: That of the file's table.
    """

    suite: str
    solver: str
    problem: str
    seed: int
    budget: int
    file: Path | None = None
    digest: str = ""

    def path(self, out: Path) -> Path:
        """Where its run is kept."""
        problem = f"{self.problem}.{self.digest}" if self.file else self.problem
        return out / "runs" / self.suite / self.solver / f"{problem}.{self.budget}.{self.seed}.json"

    def load_solver(self) -> Solve:
        """Its solver. Raises if that is unknown or not installed."""
        return named_solver(self.solver, several=self.suite.endswith("fronts"))

    def run(self, cap: float) -> Run:
        """Make the run. A solver's exception is kept in it."""
        if self.file:
            problem = table_problem(_last_table(self.file), self.seed, 1 if self.suite == "tables" else 2)
        elif self.suite == "fronts":
            problem = tradeoff_problem(self.problem, self.seed)
        else:
            problem = _suite(self.suite)[self.problem]
        solve = self.load_solver()
        return record(solve, problem, self.budget, seed=self.seed, cap=cap, name=self.solver, catch=(Exception,))


@dataclasses.dataclass(frozen=True)
class Contest:
    """Who runs, on how many seeds, and where: the options that `peers` and `fronts` share."""

    out: Path
    solvers: Sequence[str] | None
    seeds: int
    peer_seeds: int
    cap: float
    workers: int
    slow_seeds: int | None = None

    def run(self, suite: str, budgets: Mapping[Any, int], default_solvers: Sequence[str]) -> list[Run]:
        """Every solver's runs on each problem of `budgets`, which is a name in the suite or a `MeasuredTable`."""
        peers = PEERS | FRONT_PEERS
        seeds = {name: (peer.slow and self.slow_seeds) or self.peer_seeds for name, peer in peers.items()}
        jobs = []
        for problem, budget in budgets.items():
            named = isinstance(problem, str)
            name, file, digest = (problem, None, "") if named else (problem.name, problem.path, problem.digest)
            for solver in self.solvers or default_solvers:
                count = seeds.get(solver, self.seeds)
                jobs += [Job(suite, solver, name, seed, budget, file, digest) for seed in range(count)]
        return list(run_all(jobs, self.out, self.workers, self.cap).values())


def select(suite: str, min_n: int, max_n: float) -> list[Problem]:
    """A suite's problems with n in a range."""
    problems = _suite(suite).values()
    chosen = [problem for problem in problems if min_n <= problem.n <= max_n]
    if not chosen:
        sizes = sorted({problem.n for problem in problems})
        raise InvalidValue(f"No problem of {suite} has n from {min_n} to {max_n}. Its sizes are {sizes}.")
    return chosen


def run_all(jobs: Iterable[Job], out: Path, workers: int = 1, cap: float = math.inf) -> dict[Job, Run]:
    """The run of every job, in order; those that `out` does not hold yet are made and stored."""
    jobs = list(dict.fromkeys(jobs))
    runs = {job: run for job in jobs if (run := _load(job.path(out), cap))}
    missing = [job for job in jobs if job not in runs]
    for job in {job.path(out).parent: job for job in missing}.values():  # one for each solver
        job.load_solver()  # a bad name or a missing extra stops everything before the first run
    if missing:
        out.mkdir(parents=True, exist_ok=True)
        tqdm = require("tqdm", "peers").tqdm
        interval = 0.1 if sys.stderr.isatty() else 30
        bar = tqdm(total=len(jobs), initial=len(runs), unit="run", mininterval=interval, maxinterval=60)
        with bar, fresh_processes(workers) as pool:
            futures = {pool.submit(_run, job, out, cap): job for job in missing}
            for future in as_completed(futures):
                run = runs[futures[future]] = future.result()
                bar.update()
                if run.error:
                    bar.write(f"{run.solver} failed on {run.problem}, seed {run.seed}: {run.error}", sys.stderr)
    return {job: runs[job] for job in jobs}


@contextlib.contextmanager
def fresh_processes(count: int) -> Iterator[ProcessPoolExecutor]:
    """New interpreters with one BLAS thread each: threads that wait for a core would count as a solver's time."""
    unset = [name for name in THREAD_LIMITS if name not in os.environ]
    os.environ.update(dict.fromkeys(unset, "1"))
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _end_with_parent)
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)
        for name in unset:
            del os.environ[name]


def _end_with_parent() -> None:
    """Ctrl-C, or the parent's death, ends a worker at once instead of after its queued runs."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=watch, daemon=True).start()


def _run(job: Job, out: Path, cap: float) -> Run:
    run = job.run(cap)
    if run.error:  # not stored, so that it is tried again once the cause is gone
        return run
    path = job.path(out)
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(f".{os.getpid()}.partial")
    partial.write_text(json.dumps({"format": FORMAT, "cap": cap if run.cut else None, "run": dataclasses.asdict(run)}))
    partial.replace(path)
    return run


def _load(path: Path, cap: float) -> Run | None:
    """A stored run; None if it is absent or damaged, or was cut by a cap below this one."""
    try:
        stored = json.loads(path.read_text())
        if stored["format"] == FORMAT:
            run = Run(**stored["run"])
            usable = not run.cut or stored["cap"] >= cap
            return dataclasses.replace(run, trace=[(count, value) for count, value in run.trace]) if usable else None
    except (FileNotFoundError, KeyError, TypeError, ValueError):
        return None
    raise InvalidValue(f"{path} was written by a newer bboa. Upgrade, or choose another --out.")


@functools.cache
def _suite(name: str) -> dict[str, Problem]:
    return {problem.name: problem for problem in SUITES[name]()}
