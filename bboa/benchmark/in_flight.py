"""The score of `auto` in batches of 8, given a quarter of the rounds, beside its score one point at a time."""

from __future__ import annotations

import dataclasses
import functools
from pathlib import Path

from bboa import Solver
from bboa.benchmark.meter import Meter, record
from bboa.benchmark.output import table
from bboa.benchmark.problems import Problem
from bboa.benchmark.profiles import score
from bboa.benchmark.runner import select


def in_batches(width: int, f: Meter, problem: Problem, seed: int) -> None:
    solver = Solver(list(zip(problem.lower, problem.upper, strict=True)), problem.x0, seed=seed)
    while not solver.done:
        for x in solver.ask(width):
            solver.tell(x, f(x))


def measure_in_flight(*, out: Path, seeds: int, max_n: float) -> str:
    runs = []
    for problem in select("box", 1, max_n):
        for name, width, speed in (("one at a time", 1, 1), ("8 in flight, 1/4 of the rounds", 8, 4)):
            for seed in range(seeds):
                run = record(
                    functools.partial(in_batches, width), problem, 50 * (problem.n + 1) * width // speed, seed=seed
                )
                # An answer arrives when its round ends, and each round is charged as `speed` rounds.
                trace = [(speed * -(-count // width), value) for count, value in run.trace]
                runs.append(dataclasses.replace(run, solver=name, trace=[run.trace[0], *trace[1:]]))
    rows = [(name, f"{value:.1f}") for name, value in score(runs).items()]
    return table("The score of auto on the box suite.", ["points", "score"], rows)
