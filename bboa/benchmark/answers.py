"""Whether `predict` and `importance` are right, on tables in which every setting was measured."""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bboa import Categorical, Ordinal, Result, Solver
from bboa.benchmark.measured import read_aloud
from bboa.benchmark.meter import TaskMeter, run_out
from bboa.benchmark.output import mean_and_error, table
from bboa.benchmark.peers import optuna_study
from bboa.benchmark.tables import Table
from bboa.benchmark.task_solvers import task_solver
from bboa.benchmark.tasks import Code, TableTask, check_optimum
from bboa.errors import require
from bboa.learning.model import COVERAGE, Inconclusive

SOLVERS = ("auto", "random")
MOST_ROWS = 1000  # unvisited ones, on which the coverage is counted


class Marks(NamedTuple):
    """Those of one run: two percentages, and two rank correlations with the true main effects."""

    answered: float
    coverage: float
    bboa: float
    optuna: float


HEADER = ("answered, %", "covered, %", "bboa", "Optuna's default")
DIGITS = (1, 1, 2, 2)


def measure_answers(*, out: Path, folder: Path, solvers: Sequence[str] | None, seeds: int, budget: int) -> str:
    """Search each table with each solver, ask what its evaluations teach, and return the summary."""
    optuna = require("optuna", "peers")
    solvers, tables = list(dict.fromkeys(solvers or SOLVERS)), read_aloud(folder)
    for solver in solvers:
        task_solver(solver, 1)
    for each in tables:
        check_optimum(each)
    marks = np.empty((len(solvers), len(tables), seeds, len(HEADER)))
    for k, seed in require("tqdm", "peers").tqdm(list(np.ndindex(len(tables), seeds)), unit="run", disable=None):
        task, truth = TableTask(tables[k], seed), main_effects(tables[k])
        task.enough = -math.inf
        marks[:, k, seed] = [_marks(task, truth, solver, seed, budget) for solver in solvers]
    caption = (
        f"After {budget} evaluations on each of {len(tables)} tables: how often there was an answer; how many "
        f"unvisited rows the {COVERAGE:.0%} interval covers; and the rank correlation of two importances with the "
        f"true main effects, which is 0 without an answer. Means and standard errors over {seeds} seeds. "
        f"Optuna {optuna.__version__}."
    )
    parts = [table(caption, ["evaluations by", *HEADER], map(_row, solvers, marks))]
    for solver, own in zip(solvers, marks, strict=True):
        rows = (_row(each.name, own[[k]]) for k, each in enumerate(tables))
        parts.append(table(f"On each table, with evaluations by {solver}.", ["table", *HEADER], rows))
    return "\n".join(parts)


def main_effects(measured: Table) -> dict[str, float]:
    """For each variable, the variance of the first output's mean at its levels, over the runs that did not fail."""
    good = ~np.isnan(measured.outputs[:, 0])
    values = measured.outputs[good, 0] - measured.outputs[good, 0].mean()
    return {
        name: float((np.bincount(codes, values) ** 2 / np.maximum(np.bincount(codes), 1)).sum() / len(values))
        for name, codes in zip(measured.names, measured.codes[good].T, strict=True)
    }


def _marks(task: TableTask, truth: dict[str, float], solver: str, seed: int, budget: int) -> Marks:
    meter = TaskMeter(task, budget)
    run_out(lambda: task_solver(solver, 1)(meter, task, seed), ())
    result, wanted = _told(task, meter.seen), [truth[name] for name in task.names]
    peer = _agreement(_optuna_importance(task, meter.seen), wanted)
    rows = ((code, _value(task, code)) for code in task.shuffled(np.random.default_rng(seed)) if code not in meter.seen)
    unvisited = dict(itertools.islice((row for row in rows if not math.isnan(row[1])), MOST_ROWS))
    try:
        own, (_, low, high) = list(result.importance.values()), result.predict(list(unvisited))
    except Inconclusive:
        return Marks(0, math.nan, 0, peer)
    values = np.array(list(unvisited.values()))
    covered = 100 * ((low <= values) & (values <= high)).mean() if unvisited else math.nan
    return Marks(100, covered, _agreement(own, wanted), peer)


def _value(task: TableTask, code: Code) -> float:
    return (task.outputs(code) or [math.nan])[0]


def _told(task: TableTask, seen: dict[Code, list[float]]) -> Result:
    kinds = [Ordinal if ordered else Categorical for ordered in task.ordered]
    space = [kind(range(size)) for kind, size in zip(kinds, task.sizes, strict=True)]
    rules = [] if task.complete else [lambda x: task.outputs(tuple(x)) is not None]
    solver = Solver(space, next(iter(seen)), constraints=rules, seed=0)
    for code, (value,) in seen.items():
        solver.tell(code, value)
    return solver.result()


def _optuna_importance(task: TableTask, seen: dict[Code, list[float]]) -> list[float]:
    """An ordered variable is an integer, its rank, as in the searches."""
    import optuna
    from optuna.distributions import CategoricalDistribution, IntDistribution

    ranges: dict[str, Any] = {
        name: IntDistribution(0, size - 1) if ordered else CategoricalDistribution(range(size))
        for name, size, ordered in zip(task.names, task.sizes, task.ordered, strict=True)
    }
    trials = [
        optuna.trial.create_trial(params=dict(zip(ranges, code, strict=True)), distributions=ranges, value=value)
        for code, (value,) in seen.items()
        if not math.isnan(value)
    ]
    if len({trial.value for trial in trials}) < 2:
        return [0.0] * len(ranges)
    with optuna_study("RandomSampler", 1) as study, warnings.catch_warnings(action="ignore"):
        study.add_trials(trials)
        shares = optuna.importance.get_param_importances(study)
    return [shares[name] for name in ranges]


def _agreement(shares: list[float], truth: list[float]) -> float:
    from scipy.stats import spearmanr

    return float(spearmanr(shares, truth)[0]) if np.ptp(shares) > 0 and np.ptp(truth) > 0 else 0.0


def _row(name: str, marks: np.ndarray) -> list[str]:
    """From marks by table and seed. Each seed gives one mean over the tables."""
    means = np.ma.masked_invalid(marks).mean(axis=0).T
    samples = [column.compressed().tolist() for column in means]
    return [name, *(mean_and_error(own, digits) if own else "" for own, digits in zip(samples, DIGITS, strict=True))]
