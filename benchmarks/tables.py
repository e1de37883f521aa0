"""Scores solvers on measured tables, from five poor starts each.

python benchmarks/tables.py FOLDER SEEDS SOLVER...

Each CSV file in FOLDER has a header, and its last column is minimised. The others are variables, taken by rank.
A combination with no row, or with nan, is a failed evaluation.
Solvers are named as for `python -m bboa.benchmark peers`.
"""

import sys
from pathlib import Path

import numpy as np

from bboa.benchmark import Problem, Run, record, score
from bboa.benchmark.solvers import named_solver


def problems(folder):
    for path in sorted(Path(folder).glob("*.csv")):
        rows = np.loadtxt(path, delimiter=",", skiprows=1)
        levels = np.column_stack([np.unique(column, return_inverse=True)[1] for column in rows.T[:-1]])
        table = np.full(levels.max(axis=0) + 1, np.nan)
        table[tuple(levels.T)] = rows[:, -1]
        poor = levels[rows[:, -1] >= np.nanmedian(table)]

        def f(x, table=table):
            return table[tuple(np.asarray(x, int))]

        for number, start in enumerate(np.random.default_rng(5).choice(poor, 5)):
            yield Problem(f"{path.stem}-{number}", 0 * start, levels.max(axis=0), start, f, minimum=np.nanmin(table))


def main(folder, seeds, *solvers):
    runs = []
    for p in problems(folder):
        runs.append(Run.from_values("optimum", p.name, p.n, [p.f(p.x0), p.minimum]))  # so that f_L is the true one
        for name in solvers:
            solve = named_solver(name)
            runs += [record(solve, p, 50 * (p.n + 1), seed=seed, name=name) for seed in range(int(seeds))]
    scores = score(runs)
    for name in solvers:
        print(f"{name:30} {scores[name]:5.1f}")


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) > 3 else sys.exit(__doc__)
