"""Solvers on tables of measurements, scored by their gap to each table's known best."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bboa.benchmark.figures import SHARP, plot_bands
from bboa.benchmark.gaps import evaluations_to, over_seeds, ranked
from bboa.benchmark.meter import Run
from bboa.benchmark.output import EFFORT, count_problems, effort, table, write_gaps
from bboa.benchmark.problems.table_file import MeasuredTable, read_tables
from bboa.benchmark.problems.tables import BUDGETS, GAPS, check_optimum
from bboa.benchmark.runner import Job, entries, run_all
from bboa.benchmark.solvers.peers import QUICK_PEERS
from bboa.errors import InvalidValue
from bboa.views.words import listed


def compare_on_tables(
    *,
    out: Path,
    folder: Path,
    solvers: Sequence[str] | None,
    seeds: int,
    peer_seeds: int,
    min_n: int,
    max_n: float,
    budget: int | None,
    cap: float,
    workers: int,
) -> str:
    """Run what is missing, write the CSV and the figure, and return the summary."""
    if budget is not None:
        raise InvalidValue(f"Tables are scored at {listed(BUDGETS)} evaluations. Leave out --budget.")
    tables = [each for each in read_aloud(folder) if min_n <= len(each.names) <= max_n]
    if not tables:
        raise InvalidValue(f"No table of {folder} has from {min_n} to {max_n} variables. Widen --min-n and --max-n.")
    for each in tables:
        check_optimum(each)
    jobs = table_jobs("tables", tables, entries(solvers or ("auto", *QUICK_PEERS), seeds, peer_seeds))
    runs = list(run_all(jobs, out, workers, cap).values())
    return report(out / "peers-tables", runs, "of the way from the optimum to the median", cap)


def table_jobs(suite: str, tables: Sequence[MeasuredTable], entered: Sequence[tuple[str, int]]) -> list[Job]:
    digests = {each: each.digest for each in tables}
    return [
        Job(suite, solver, each.name, seed, BUDGETS[-1], each.path, digests[each])
        for each in tables
        for solver, seed in entered
    ]


def read_aloud(folder: Path) -> list[MeasuredTable]:
    """The tables, after their remarks: those are of most use before the runs."""
    tables = read_tables(folder)
    for each in tables:
        for remark in each.remarks:
            print(f"note: {each.path}: {remark}.", file=sys.stderr)
    return tables


def report(stem: Path, runs: Sequence[Run], unit: str, cap: float) -> str:
    """Write STEM.csv and STEM.png, and return the summary. `unit` says what the gap is a share of."""
    count = count_problems(runs)
    subject = f"{count} measured table{'s' * (count > 1)}"
    write_gaps(stem.with_suffix(".csv"), runs, BUDGETS)
    plot_solved(runs, f"Runs solved on {subject}").savefig(stem.with_suffix(".png"), dpi=SHARP)
    caption = (
        f"Score on {subject}: percentage of runs with a gap of at most {listed(GAPS)} {unit}, after {listed(BUDGETS)} "
        f"evaluations, and its standard error over seeds. At most {cap:g} CPU seconds a run."
    )
    return "\n".join(scores(caption, runs))


def scores(caption: str, runs: Sequence[Run]) -> list[str]:
    """The scores by solver and by table. Tables whose names begin alike, up to a _, also get a column together."""
    solvers = ranked(runs, _score)
    problems = list(dict.fromkeys(run.problem for run in runs))
    groups = list(dict.fromkeys(map(_group, problems)))
    groups = groups if 1 < len(groups) < len(problems) else []
    rows = []
    for solver, own in solvers.items():
        score, error = over_seeds(own, _score)
        parts = [
            *over_seeds(own, lambda run: _solved(run, BUDGETS))[0],
            *(over_seeds([run for run in own if _group(run.problem) == group], _score)[0] for group in groups),
        ]
        rows.append([solver, f"{score:.1f} ± {error:.1f}", *(f"{part:.1f}" for part in parts), *effort(own)])
    each = [
        [
            problem,
            *(f"{np.mean([_score(run) for run in own if run.problem == problem]):.0f}" for own in solvers.values()),
        ]
        for problem in problems
    ]
    header = ["solver", "score", *(f"after {budget}" for budget in BUDGETS), *groups, *EFFORT]
    return [table(caption, header, rows), table("The score on each table.", ["table", *solvers], each)]


def plot_solved(runs: Sequence[Run], title: str) -> Any:
    """The share of runs solved against evaluations. The score is the mean of a line at the three budgets."""
    counts = np.arange(BUDGETS[-1] + 1)
    bands = {name: over_seeds(own, lambda run: _solved(run, counts)) for name, own in ranked(runs, _score).items()}
    note = f"Solved: a gap of at most {listed(GAPS)}, averaged. Bands: one standard error over seeds."
    return plot_bands(bands, title, "Runs solved, %", note)


def _solved(run: Run, budgets: ArrayLike) -> np.ndarray:
    """For each budget, the percentage of the gaps that the run has reached by then."""
    return 100 * np.mean([evaluations_to(run, gap) <= np.asarray(budgets) for gap in GAPS], axis=0)


def _score(run: Run) -> float:
    return _solved(run, BUDGETS).mean()


def _group(problem: str) -> str:
    return problem.partition("_")[0]
