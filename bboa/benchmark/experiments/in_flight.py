"""The score of `auto` in batches of 8, given a quarter of the rounds, beside its score one point at a time."""

from __future__ import annotations

import dataclasses
import functools
from pathlib import Path

from bboa.benchmark.meter import record
from bboa.benchmark.output import count_problems, mean_and_error, table
from bboa.benchmark.profiles import scores_by_seed
from bboa.benchmark.runner import select
from bboa.benchmark.solvers.strategies import ask_and_tell


def measure_in_flight(*, out: Path, seeds: int, max_n: float) -> str:
    runs = []
    for problem in select("box", 1, max_n):
        for name, width, speed in (("one at a time", 1, 1), ("8 in flight, 1/4 of the rounds", 8, 4)):
            for seed in range(seeds):
                solve = functools.partial(ask_and_tell, "auto", batch=width)
                run = record(solve, problem, 50 * (problem.n + 1) * width // speed, seed=seed)
                # An answer arrives when its round ends, and each round is charged as `speed` rounds.
                trace = [(speed * -(-count // width), value) for count, value in run.trace]
                runs.append(dataclasses.replace(run, solver=name, trace=[run.trace[0], *trace[1:]]))
    rows = [(name, mean_and_error(own)) for name, own in scores_by_seed(runs).items()]
    return table(f"The score of auto on {count_problems(runs)} box problems.", ["points", "score"], rows)
