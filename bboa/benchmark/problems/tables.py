"""A measured table as a problem. Its best is known, so a run is judged by its gap and not by the other runs."""

from __future__ import annotations

import numpy as np

from bboa.benchmark.problems.hypervolume import Hypervolume, front_of
from bboa.benchmark.problems.problem import Problem
from bboa.benchmark.problems.table_file import MeasuredTable
from bboa.errors import InvalidValue

BUDGETS, GAPS = (20, 50, 100), (0.1, 0.03, 0.01)  # the nine cells of a table's score
LEAST_FRONT = 5  # with fewer points on their front, two outputs agree more than they compete


def table_problem(table: MeasuredTable, seed: int, objectives: int = 1) -> Problem:
    """A table's first output, or its first two. The seed shuffles the variables, and the labels of each category."""
    rng = np.random.default_rng([seed, len(table.codes)])
    order = rng.permutation(len(table.names))
    levels, rows = {table.names[i]: table.levels[i] for i in order}, table.codes[:, order]
    for column, (name, own) in enumerate(levels.items()):
        if isinstance(own[0], str):
            labels = rng.permutation(len(own))
            levels[name], rows[:, column] = [own[label] for label in labels], labels.argsort()[rows[:, column]]
    outputs = table.outputs[:, :objectives]
    found = dict(zip(map(tuple, rows.tolist()), outputs if objectives > 1 else outputs[:, 0], strict=True))
    best, median, worst = (pick(outputs, axis=0) for pick in (np.nanmin, np.nanmedian, np.nanmax))

    def gap(seen: np.ndarray) -> float:
        return round(((seen.min() - best) / (median - best)).item(), 5)

    return Problem(
        table.name,
        rows.min(axis=0),
        rows.max(axis=0),
        rows[np.random.default_rng(seed).integers(len(rows))],
        lambda x: found[tuple(x)],
        minimum=GAPS[-1],
        objectives=objectives,
        gap=Hypervolume(front_of(outputs), median).missed if objectives > 1 else gap,
        levels=levels,
        rows=rows,
        sign=0 if objectives > 1 else int(best[0] > 0) - int(worst[0] < 0),  # a hypervolume is of the plain outputs
        worst=worst.tolist(),
    )


def has_tradeoff(table: MeasuredTable) -> bool:
    return table.outputs.shape[1] > 1 and len(front_of(table.outputs[:, :2])) >= LEAST_FRONT


def check_optimum(table: MeasuredTable) -> None:
    """Refuse a table on which the main output has no gap."""
    values = table.outputs[:, 0]
    if np.isnan(values).all():
        raise InvalidValue(f"{table.path}: every run failed in the first output. Fill it in, or leave the table out.")
    if np.nanmin(values) == np.nanmedian(values):
        raise InvalidValue(
            f"{table.path}: over half of the settings share the best value of the first output, so it cannot tell "
            "solvers apart. Put another output first, or leave the table out."
        )
