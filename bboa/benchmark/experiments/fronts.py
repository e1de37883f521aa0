"""Solvers with several objectives, by the share of the true front's hypervolume that they find."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bboa.benchmark.experiments.measured import read_aloud, report, table_jobs
from bboa.benchmark.figures import SHARP, plot_bands
from bboa.benchmark.gaps import gap_after, over_seeds, ranked
from bboa.benchmark.meter import Run
from bboa.benchmark.output import EFFORT, effort, table, write_gaps
from bboa.benchmark.problems.tables import LEAST_FRONT, has_tradeoff
from bboa.benchmark.problems.tradeoffs import STEPS, TRADEOFFS, VARIABLES
from bboa.benchmark.runner import Job, entries, run_all
from bboa.errors import InvalidValue, require

SOLVERS = ("auto", "nsga2", "tpe", "random")
LENGTHS = (100, 300)


def compare_fronts(
    *,
    out: Path,
    folder: Path | None,
    solvers: Sequence[str] | None,
    seeds: int,
    peer_seeds: int,
    slow_seeds: int,
    budgets: Sequence[int] | None,
    cap: float,
    workers: int,
) -> str:
    """Run what is missing, write the CSV and the figure, and return the summary."""
    require("moocore", "peers")
    entered = entries(solvers or SOLVERS, seeds, peer_seeds, slow_seeds)
    if folder is not None:
        return _on_tables(out, folder, entered, cap, workers)
    budgets = sorted(set(budgets or LENGTHS))
    jobs = [Job("fronts", solver, name, seed, budgets[-1]) for solver, seed in entered for name in TRADEOFFS]
    runs = list(run_all(jobs, out, workers, cap).values())
    write_gaps(out / "fronts.csv", runs, budgets)
    return _summary(out, runs, budgets, cap)


def _on_tables(out: Path, folder: Path, entered: Sequence[tuple[str, int]], cap: float, workers: int) -> str:
    every = read_aloud(folder)
    tables = list(filter(has_tradeoff, every))
    needed = f"first two outputs that compete, with at least {LEAST_FRONT} points on their front"
    if not tables:
        raise InvalidValue(f"No table of {folder} has {needed}. For one output, use the command peers.")
    runs = list(run_all(table_jobs("table-fronts", tables, entered), out, workers, cap).values())
    summary = report(out / "fronts-tables", runs, "of the hypervolume of their first two outputs", cap)
    left = ", ".join(each.name for each in every if each not in tables)
    return f"{summary}\nLeft out, for want of {needed}: {left}.\n" if left else summary


def _summary(out: Path, runs: Sequence[Run], budgets: Sequence[int], cap: float) -> str:
    solvers = ranked(runs, functools.partial(_share, budgets[0]))
    subject = f"{len(TRADEOFFS)} problems in {VARIABLES} integers on 0..{STEPS}"
    bands = {}
    for solver, own in solvers.items():
        counts = range(min((run.nfev for run in own if run.cut), default=budgets[-1]) + 1)
        shares = functools.partial(_shares, counts)
        bands[solver] = over_seeds(own, shares, math.nan)
    note = "Bands: one standard error over seeds. A line ends where the time cap first cut a run."
    figure = plot_bands(bands, f"Fronts found on {subject}", "Hypervolume found, %", note)
    figure.savefig(out / "fronts.png", dpi=SHARP)
    caption = (
        f"Percentage of the true front's hypervolume on {subject}, and its standard error over seeds. At most "
        f"{cap:g} CPU seconds a run; > marks a figure with runs that were cut before then."
    )
    rows = [[name, *(_cell(own, budget) for budget in budgets), *effort(own)] for name, own in solvers.items()]
    each = [
        [name, count, budget, *(_cell([run for run in own if run.problem == name], budget) for own in solvers.values())]
        for budget in budgets
        for name, (count, _) in TRADEOFFS.items()
    ]
    return "\n".join(
        [
            table(caption, ["solver", *(f"after {budget}" for budget in budgets), *EFFORT], rows),
            table("The same on each problem.", ["problem", "objectives", "evaluations", *solvers], each),
        ]
    )


def _share(evaluations: int, run: Run) -> float:
    return 100 * max(0, 1 - gap_after(run, evaluations))


def _shares(counts: range, run: Run) -> np.ndarray:
    return np.array([_share(count, run) for count in counts])


def _cell(runs: Sequence[Run], budget: int) -> str:
    mean, error = over_seeds(runs, functools.partial(_share, budget), math.nan)
    short = any(run.cut and run.nfev < budget for run in runs)
    return f"{'> ' * short}{mean:.1f}" + ("" if math.isnan(error) else f" ± {error:.1f}")
