"""Many processes on one study on a PostgreSQL server, beside Optuna on the same server."""

from __future__ import annotations

import functools
import math
import multiprocessing
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bboa.benchmark.output import table
from bboa.errors import BBOAError, require
from bboa.running.loop import minimize
from bboa.storage.study import Study
from bboa_experiments.local_server import local_server

SPACE = {f"x{k}": (0, 1000) for k in range(6)}
SECONDS = 0.01  # for each evaluation
PARTS = 4  # of a run, whose workers' CPU times show whether the cost grows, whatever the machine's load

Objective = Callable[[dict[str, int]], float]


class Call(NamedTuple):
    ended: float
    point: tuple[int, ...]
    value: float
    cpu: float  # the seconds that its process has used since its last call


def rugged(x: dict[str, int]) -> float:
    """Rastrigin's function, on which no search runs out of things to try."""
    shifted = [(value - 137 - 97 * k) / 100 for k, value in enumerate(x.values())]
    return sum(y * y + 10 - 10 * math.cos(math.tau * y) for y in shifted)


class Bboa:
    def __init__(self, database: str, seed: int) -> None:
        self._url = f"{database}#run-{seed}"
        Study(self._url, SPACE, seed=seed)
        minimize(rugged, SPACE, maxfev=40, workers=4, progress=False)  # so that no worker pays for an import

    def work(self, f: Objective, budget: int, share: int) -> None:
        minimize(f, SPACE, maxfev=budget, study=self._url, progress=False)


class Optuna:
    """Its workers have no common budget, so each runs its share."""

    def __init__(self, sampler: str, database: str, seed: int) -> None:
        self._optuna = optuna = require("optuna", "optuna")
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        self._url, self._name = database.replace("postgresql:", "postgresql+psycopg:"), f"{sampler}-{seed}"
        self._sampler = getattr(optuna.samplers, sampler)
        storage = optuna.storages.RDBStorage(self._url)
        optuna.create_study(storage=storage, study_name=self._name)
        storage.engine.dispose()

    def work(self, f: Objective, budget: int, share: int) -> None:
        study = self._optuna.load_study(study_name=self._name, storage=self._url, sampler=self._sampler())
        study.optimize(lambda trial: f({name: trial.suggest_int(name, *SPACE[name]) for name in SPACE}), share)


TOOLS: dict[str, Callable[[str, int], Any]] = {
    "bboa": Bboa,
    "tpe": functools.partial(Optuna, "TPESampler"),
    "random": functools.partial(Optuna, "RandomSampler"),
}
NAMES = {"bboa": "bboa", "tpe": "Optuna, TPE", "random": "Optuna, random"}


def _work(tool: Any, budget: int, share: int, results: Any) -> None:
    calls, clock = [], [time.process_time()]

    def f(x: dict[str, int]) -> float:
        time.sleep(SECONDS)
        clock.append(time.process_time())
        calls.append(Call(time.time(), tuple(x.values()), rugged(x), clock[-1] - clock[-2]))
        return calls[-1].value

    try:
        tool.work(f, budget, share)
    finally:
        results.put(calls)


def run(tool: Any, workers: int, budget: int) -> list[float]:
    """Milliseconds for each evaluation: by the clock, then of CPU in each part. The duplicates, and the best value."""
    context = multiprocessing.get_context("fork")
    results, shares = context.SimpleQueue(), [len(range(k, budget, workers)) for k in range(workers)]
    processes = [context.Process(target=_work, args=(tool, budget, share, results)) for share in shares]
    began = time.time()
    for process in processes:
        process.start()
    calls = sorted(call for _ in processes for call in results.get())
    for process in processes:
        process.join()
    ended = time.time()
    if len(calls) != budget or any(process.exitcode for process in processes):
        raise BBOAError(f"A worker failed, or the run made {len(calls)} evaluations and not {budget}.")
    parts = np.array_split([call.cpu for call in calls], PARTS)
    times = 1e3 * np.array([(ended - began) / budget, *map(np.mean, parts)])
    return [*times, budget - len({call.point for call in calls}), min(call.value for call in calls)]


def measure_shared_study(*, out: Path, workers: int, budget: int, seeds: int, tools: list[str]) -> str:
    """The ratio is the first tool's time over each one's. They take turns, so that a change of load falls on all."""
    with local_server() as server:
        runs = [[run(TOOLS[name](server.url(), seed), workers, budget) for name in tools] for seed in range(seeds)]
    figures = np.array(runs)  # (seeds, tools, figures)
    figures = np.insert(figures, 1, figures[:, :1, 0] / figures[:, :, 0], axis=2)
    return table(
        f"{workers} processes share {budget} evaluations of {1e3 * SECONDS:g} ms. Times are ms for each evaluation.",
        ["", "Time", "Ratio", *(f"CPU, part {k + 1}" for k in range(PARTS)), "Duplicates", "Best value"],
        [[NAMES[name], *map(_mean, figures[:, k].T)] for k, name in enumerate(tools)],
    )


def _mean(values: np.ndarray) -> str:
    error = f" ± {values.std(ddof=1) / math.sqrt(len(values)):.2g}" if np.ptp(values) else ""
    return f"{values.mean():.3g}{error}"
