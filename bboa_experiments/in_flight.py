"""The score of `auto` in batches of 8, given a quarter of the rounds, beside its score one point at a time."""

from __future__ import annotations

import math
from dataclasses import replace
from pathlib import Path

from bboa.benchmark.meter import Run
from bboa.benchmark.output import mean_and_error, table
from bboa.benchmark.profiles import SCORE_KAPPAS, scores_by_seed
from bboa.benchmark.runner import Job, run_all, select

BATCH, ROUND_COST = 8, 4  # a round of so many points is charged as so many evaluations


def measure_in_flight(*, out: Path, seeds: int, max_n: float, workers: int) -> str:
    """Run what is missing, and return the summary."""
    problems = select("box", 1, max_n)
    jobs = [
        Job("box", solver, problem.name, seed, SCORE_KAPPAS[-1] * (problem.n + 1) * factor)
        for solver, factor in (("auto", 1), (f"auto,batch={BATCH}", BATCH // ROUND_COST))
        for problem in problems
        for seed in range(seeds)
    ]
    runs = [
        replace(run, solver="one at a time") if run.solver == "auto" else in_rounds(run)
        for run in run_all(jobs, out, workers).values()
    ]
    rows = [(name, mean_and_error(own)) for name, own in scores_by_seed(runs).items()]
    return table(f"The score of auto on {len(problems)} box problems.", ["points", "score"], rows)


def in_rounds(run: Run) -> Run:
    """A run in batches as it is charged: each answer but that at x0 arrives when its round ends."""
    later = [(ROUND_COST * math.ceil(count / BATCH), value) for count, value in run.trace[1:]]
    return replace(run, solver=f"{BATCH} in flight, 1/{ROUND_COST} of the rounds", trace=[*run.trace[:1], *later])
