"""Scores solvers on measured tables, from five poor starts each.

Each CSV file in the folder has a header, and its last column is minimised. The others are variables, taken by rank.
A combination with no row, or with nan, is a failed evaluation.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bboa.benchmark import output
from bboa.benchmark.meter import Run, record
from bboa.benchmark.problems import Problem
from bboa.benchmark.profiles import score
from bboa.benchmark.solvers import named_solver


def problems(folder: Path) -> Iterator[Problem]:
    for path in sorted(Path(folder).glob("*.csv")):
        rows = np.loadtxt(path, delimiter=",", skiprows=1)
        levels = np.column_stack([np.unique(column, return_inverse=True)[1] for column in rows.T[:-1]])
        table = np.full(levels.max(axis=0) + 1, np.nan)
        table[tuple(levels.T)] = rows[:, -1]
        poor = levels[rows[:, -1] >= np.nanmedian(table)]

        def f(x: Any, table: np.ndarray = table) -> float:
            return table[tuple(np.asarray(x, int))]

        for number, start in enumerate(np.random.default_rng(5).choice(poor, 5)):
            yield Problem(f"{path.stem}-{number}", 0 * start, levels.max(axis=0), start, f, minimum=np.nanmin(table))


def measure_tables(*, out: Path, folder: Path, seeds: int, solvers: Sequence[str]) -> str:
    runs = []
    for p in problems(folder):
        runs.append(Run.from_values("optimum", p.name, p.n, [p.f(p.x0), p.minimum]))  # so that f_L is the true one
        for name in solvers:
            solve = named_solver(name)
            runs += [record(solve, p, 50 * (p.n + 1), seed=seed, name=name) for seed in range(seeds)]
    scores = score(runs)
    return output.table(f"Scores on {folder}.", ["solver", "score"], [(n, f"{scores[n]:.1f}") for n in solvers])
