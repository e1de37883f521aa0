"""Whether `predict` and `importance` are right, on tables in which every setting was measured."""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bboa.benchmark.meter import Meter
from bboa.benchmark.output import mean_and_error, table
from bboa.benchmark.problems import Problem
from bboa.benchmark.problems.table_file import MeasuredTable, read_tables
from bboa.benchmark.problems.tables import check_optimum, table_problem
from bboa.benchmark.solvers import named_solver
from bboa.benchmark.solvers.peers import optuna_study
from bboa.benchmark.solvers.strategies import new_solver, values_at
from bboa.errors import require
from bboa.learning.model import COVERAGE, Inconclusive

SOLVERS = ("auto", "random")
MOST_ROWS = 1000  # unvisited ones, on which the coverage is counted


class Quality(NamedTuple):
    """For one run: two percentages, and Spearman's correlation of two importances with the true main effects."""

    answered: float
    coverage: float
    bboa: float
    optuna: float


HEADER = ("answered, %", "covered, %", "bboa", "Optuna's default")
DIGITS = (1, 1, 2, 2)


def measure_answers(*, out: Path, folder: Path, solvers: Sequence[str] | None, seeds: int, budget: int) -> str:
    """Search each table with each solver, ask what its evaluations teach, and return the summary."""
    optuna = require("optuna", "peers")
    solvers, tables = list(dict.fromkeys(solvers or SOLVERS)), read_tables(folder)
    for solver in solvers:
        named_solver(solver)
    for each in tables:
        check_optimum(each)
    quality = np.empty((len(solvers), len(tables), seeds, len(HEADER)))
    for k, seed in require("tqdm", "peers").tqdm(list(np.ndindex(len(tables), seeds)), unit="run", disable=None):
        problem, truth = replace(table_problem(tables[k], seed), minimum=-math.inf), main_effects(tables[k])
        quality[:, k, seed] = [_quality(problem, truth, solver, seed, budget) for solver in solvers]
    caption = (
        f"After {budget} evaluations on each of {len(tables)} tables: how often there was an answer; how many "
        f"unvisited rows the {COVERAGE:.0%} interval covers; and the rank correlation of two importances with the "
        f"true main effects, which is 0 without an answer. Means and standard errors over {seeds} seeds. "
        f"Optuna {optuna.__version__}."
    )
    parts = [table(caption, ["evaluations by", *HEADER], map(_row, solvers, quality))]
    for solver, own in zip(solvers, quality, strict=True):
        rows = (_row(each.name, own[[k]]) for k, each in enumerate(tables))
        parts.append(table(f"On each table, with evaluations by {solver}.", ["table", *HEADER], rows))
    return "\n".join(parts)


def main_effects(measured: MeasuredTable) -> dict[str, float]:
    """For each variable, the variance of the first output's mean at its levels, over the runs that did not fail."""
    good = ~np.isnan(measured.outputs[:, 0])
    values = measured.outputs[good, 0] - measured.outputs[good, 0].mean()
    return {
        name: float((np.bincount(codes, values) ** 2 / np.maximum(np.bincount(codes), 1)).sum() / len(values))
        for name, codes in zip(measured.names, measured.codes[good].T, strict=True)
    }


def _quality(problem: Problem, truth: dict[str, float], solver: str, seed: int, budget: int) -> Quality:
    meter, told = Meter(problem, budget), new_solver(problem, seed=0)
    meter.run(named_solver(solver), seed)
    for point, (value, _) in meter.seen.items():
        told.tell(values_at(problem, point), value)
    result, wanted = told.result(), [truth[name] for name in problem.levels]
    peer = _agreement(_optuna_importance(meter), wanted)
    rows = (x for x in problem.shuffled(np.random.default_rng(seed)) if tuple(x) not in meter.seen)
    unvisited = list(itertools.islice((x for x in rows if not math.isnan(problem.f(x))), MOST_ROWS))
    try:
        own = list(result.importance.values())
        _, low, high = result.predict([values_at(problem, x) for x in unvisited])
    except Inconclusive:
        return Quality(0, math.nan, 0, peer)
    values = np.array(list(map(problem.f, unvisited)))
    covered = 100 * ((low <= values) & (values <= high)).mean() if unvisited else math.nan
    return Quality(100, covered, _agreement(own, wanted), peer)


def _optuna_importance(meter: Meter) -> list[float]:
    """An ordered variable is an integer, its rank, as in the searches."""
    import optuna
    from optuna.distributions import CategoricalDistribution, IntDistribution

    ranges: dict[str, Any] = {
        name: CategoricalDistribution(range(len(own))) if isinstance(own[0], str) else IntDistribution(0, len(own) - 1)
        for name, own in meter.problem.levels.items()
    }
    trials = [
        optuna.trial.create_trial(params=dict(zip(ranges, point, strict=True)), distributions=ranges, value=value)
        for point, (value, _) in meter.seen.items()
        if value < math.inf
    ]
    if len({trial.value for trial in trials}) < 2:
        return [0.0] * len(ranges)
    with optuna_study("RandomSampler") as study, warnings.catch_warnings(action="ignore"):
        study.add_trials(trials)
        shares = optuna.importance.get_param_importances(study)
    return [shares[name] for name in ranges]


def _agreement(shares: list[float], truth: list[float]) -> float:
    from scipy.stats import spearmanr

    return float(spearmanr(shares, truth)[0]) if np.ptp(shares) > 0 and np.ptp(truth) > 0 else 0.0


def _row(name: str, quality: np.ndarray) -> list[str]:
    """From quality by table and seed. Each seed gives one mean over the tables."""
    means = np.ma.masked_invalid(quality).mean(axis=0).T
    samples = [column.compressed().tolist() for column in means]
    return [name, *(mean_and_error(own, digits) if own else "" for own, digits in zip(samples, DIGITS, strict=True))]
