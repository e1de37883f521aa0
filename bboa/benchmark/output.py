"""What the experiments write: Markdown tables, a CSV of runs, and figures of profiles."""

from __future__ import annotations

import csv
import re
import statistics
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from bboa.benchmark.figures import plot_data_profiles, plot_performance_profiles
from bboa.benchmark.meter import Run
from bboa.benchmark.profiles import TAUS, evaluations_to_solve

EFFORT = ("runs", "cut", "failed", "ms/evaluation")


def table(caption: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A Markdown table under its caption, padded so that it also reads well in a terminal."""
    lines = [[re.sub(r"[|`\[\\]|<(?=\S)", r"\\\g<0>", str(cell)) for cell in row] for row in (header, *rows)]
    widths = [max(3, *map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    return f"{caption}\n\n" + "".join(f"| {' | '.join(map(str.ljust, line, widths))} |\n" for line in lines)


def mean_and_error(samples: Sequence[float] | np.ndarray, digits: int = 1) -> str:
    """The mean and, if there are several samples, its standard error."""
    error = f" ± {np.std(samples, ddof=1) / len(samples) ** 0.5:.{digits}f}" if len(samples) > 1 else ""
    return f"{np.mean(samples):.{digits}f}{error}"


def effort(runs: Sequence[Run]) -> list[object]:
    """The cells under `EFFORT` for one solver's runs. The time is their median."""
    time = statistics.median(1e3 * run.seconds / max(run.nfev, 1) for run in runs)
    return [len(runs), sum(run.cut for run in runs), sum(run.error is not None for run in runs), f"{time:.2f}"]


def by_solver(runs: Sequence[Run]) -> dict[str, list[Run]]:
    solvers = defaultdict(list)
    for run in runs:
        solvers[run.solver].append(run)
    return solvers


def by_size(runs: Sequence[Run]) -> dict[str, list[Run]]:
    """All the runs and, if there are both kinds, those on small and on large problems."""
    small, large = [run for run in runs if run.n < 10], [run for run in runs if run.n >= 10]
    return {"all": list(runs), **({"n < 10": small, "n >= 10": large} if small and large else {})}


def count_problems(runs: Sequence[Run]) -> int:
    return len({run.problem for run in runs})


def write_accuracies(path: Path, runs: Sequence[Run]) -> None:
    """The runs, with the evaluations that each took to reach each accuracy."""
    solved = {f"solved_at_{tau:.0e}": [f"{count:.0f}" for count in evaluations_to_solve(runs, tau)] for tau in TAUS}
    write_runs(path, runs, solved)


def write_runs(path: Path, runs: Sequence[Run], measures: Mapping[str, Sequence[object]]) -> None:
    """One row for each run, with a further column for each measure."""
    fields = ("n", "seed", "nfev", "best", "seconds", "cut", "error")
    rows = (
        # A file's name must not become a formula.
        [run.solver, "'" * (run.problem[0] in "=+-@\t\r") + run.problem, *(getattr(run, name) for name in fields), *own]
        for run, *own in zip(runs, *measures.values(), strict=True)
    )
    write_csv(path, ["solver", "problem", *fields, *measures], rows)


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([header, *rows])


def write_profiles(out: Path, name: str, runs: Sequence[Run], subject: str) -> None:
    """NAME-data.png and NAME-performance.png."""
    for kind, plot in (("data", plot_data_profiles), ("performance", plot_performance_profiles)):
        plot(runs, title=f"{kind.capitalize()} profiles: {subject}").savefig(out / f"{name}-{kind}.png")
