"""The strategies beside other packages' solvers, on a suite of test functions or on measured tables."""

from __future__ import annotations

import statistics
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bboa.benchmark.gaps import Scoring
from bboa.benchmark.meter import Run
from bboa.benchmark.output import (
    EFFORT,
    by_size,
    by_solver,
    count_problems,
    effort,
    mean_and_error,
    table,
    write_accuracies,
    write_profiles,
)
from bboa.benchmark.problems.table_file import read_tables
from bboa.benchmark.problems.tables import BUDGETS, check_optimum
from bboa.benchmark.profiles import SCORE_KAPPAS, SCORE_TAUS, score_cells, scores_by_seed
from bboa.benchmark.runner import Contest, select
from bboa.benchmark.solvers.peers import PEERS, QUICK_PEERS
from bboa.errors import InvalidValue
from bboa.views.words import counted, listed

OURS = ("auto", "nm-bboa", "nm-bboa-cone")


def compare(*, folder: Path | None, suite: str, min_n: int, max_n: float, budget: int | None, **options: Any) -> str:
    """Run what is missing, write the CSV and the figures, and return the summary. `options` are the `Contest`'s."""
    if folder is None:
        return _on_suite(Contest(**options), suite, min_n, max_n, budget)
    if budget is not None:
        raise InvalidValue(f"Tables are scored at {listed(BUDGETS)} evaluations. Leave out --budget.")
    return _on_tables(Contest(**options), folder, min_n, max_n)


def _on_tables(contest: Contest, folder: Path, min_n: int, max_n: float) -> str:
    tables = [each for each in read_tables(folder) if min_n <= len(each.names) <= max_n]
    if not tables:
        raise InvalidValue(f"No table of {folder} has from {min_n} to {max_n} variables. Widen --min-n and --max-n.")
    for each in tables:
        check_optimum(each)
    runs = contest.run("tables", dict.fromkeys(tables, BUDGETS[-1]), ("auto", *QUICK_PEERS))
    scoring = Scoring.of_tables("of the way from the optimum to the median")
    return scoring.report(contest.out / "peers-tables", runs, counted(len(tables), "measured table"), contest.cap)


def _on_suite(contest: Contest, suite: str, min_n: int, max_n: float, budget: int | None) -> str:
    problems = select(suite, min_n, max_n)
    unable = [name for name, peer in PEERS.items() if problems[0].constraints and not peer.takes_constraints]
    if refused := [name for name in contest.solvers or () if name in unable]:
        raise InvalidValue(f"{refused[0]} takes no constraints. Leave it out of --solvers for this suite.")
    budgets = {problem.name: budget or SCORE_KAPPAS[-1] * (problem.n + 1) for problem in problems}
    runs = contest.run(suite, budgets, [name for name in (*OURS, *QUICK_PEERS) if name not in unable])
    sizes = dict.fromkeys(str(pick(problem.n for problem in problems)) for pick in (min, max))
    subject = f"{len(problems)} {suite} problems, n = {' to '.join(sizes)}"
    write_accuracies(contest.out / f"peers-{suite}.csv", runs)
    write_profiles(contest.out, f"peers-{suite}", runs, subject)
    caption = f"Score on {subject}; {budget or '50(n + 1)'} evaluations, at most {contest.cap:g} CPU seconds a run."
    return "\n".join([_scores(caption, runs, constrained=bool(unable)), _cells(runs)])


def _scores(caption: str, runs: Sequence[Run], constrained: bool) -> str:
    groups = by_size(runs)
    cut = {run.problem for run in runs if run.cut}
    if cut and (whole := [run for run in runs if run.problem not in cut]):
        groups["none cut"] = whole
    scores, rows = [scores_by_seed(group) for group in groups.values()], []
    for solver, own in sorted(by_solver(runs).items(), key=lambda item: -statistics.mean(scores[0][item[0]])):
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
