"""The strategies beside other packages' solvers."""

from __future__ import annotations

import statistics
from collections.abc import Sequence
from pathlib import Path

from bboa.benchmark.meter import Run
from bboa.benchmark.output import (
    EFFORT,
    by_size,
    count_problems,
    effort,
    mean_and_error,
    table,
    write_profiles,
    write_runs,
)
from bboa.benchmark.profiles import SCORE_KAPPAS, SCORE_TAUS, score_cells, scores_by_seed
from bboa.benchmark.runner import Job, entries, run_all, select
from bboa.benchmark.solvers.peers import PEERS, QUICK_PEERS
from bboa.errors import InvalidValue

OURS = ("auto", "nm-bboa", "nm-bboa-cone")


def compare(
    *,
    out: Path,
    suite: str,
    solvers: Sequence[str] | None,
    seeds: int,
    peer_seeds: int,
    min_n: int,
    max_n: float,
    budget: int | None,
    cap: float,
    workers: int,
) -> str:
    """Run what is missing, write the CSV and the figures, and return the summary."""
    problems = select(suite, min_n, max_n)
    unable = [name for name, peer in PEERS.items() if problems[0].constraints and not peer.takes_constraints]
    solvers = solvers or [name for name in (*OURS, *QUICK_PEERS) if name not in unable]
    if refused := [name for name in solvers if name in unable]:
        raise InvalidValue(f"{refused[0]} takes no constraints. Leave it out of --solvers for this suite.")
    jobs = [
        Job(suite, solver, problem.name, seed, budget or SCORE_KAPPAS[-1] * (problem.n + 1))
        for problem in problems
        for solver, seed in entries(solvers, seeds, peer_seeds)
    ]
    runs = list(run_all(jobs, out, workers, cap).values())
    sizes = dict.fromkeys(str(pick(problem.n for problem in problems)) for pick in (min, max))
    subject = f"{len(problems)} {suite} problems, n = {' to '.join(sizes)}"
    write_runs(out / f"peers-{suite}.csv", runs)
    write_profiles(out, f"peers-{suite}", runs, subject)
    caption = f"Score on {subject}; {budget or '50(n + 1)'} evaluations, at most {cap:g} CPU seconds a run."
    return "\n".join([_scores(caption, runs, constrained=bool(unable)), _cells(runs)])


def _scores(caption: str, runs: Sequence[Run], constrained: bool) -> str:
    groups = by_size(runs)
    cut = {run.problem for run in runs if run.cut}
    if cut and (whole := [run for run in runs if run.problem not in cut]):
        groups["none cut"] = whole
    scores = [scores_by_seed(group) for group in groups.values()]
    rows = []
    for solver in sorted(scores[0], key=lambda solver: -statistics.mean(scores[0][solver])):
        own = [run for run in runs if run.solver == solver]
        feasible = [f"{100 * statistics.mean(bool(run.trace) for run in own):.0f}"] if constrained else []
        rows.append([solver, *(mean_and_error(group[solver]) for group in scores), *feasible, *effort(own)])
    header = [f"{name} ({count_problems(group)})" for name, group in groups.items()]
    return table(caption, ["solver", *header, *["feasible, %"] * constrained, *EFFORT], rows)


def _cells(runs: Sequence[Run]) -> str:
    return table(
        "The score's cells: percentage solved at tau / kappa.",
        ["solver", *(f"{tau:.0e} / {kappa}" for tau in SCORE_TAUS for kappa in SCORE_KAPPAS)],
        [[solver, *(f"{cell:.0f}" for cell in cells)] for solver, cells in score_cells(runs).items()],
    )
