"""Ways to optimise a simulation, judged by the exact mean of their answers; and their time for a point."""

from __future__ import annotations

import functools
import itertools
import math
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bboa import Cases, Integer, Solver, minimize
from bboa.benchmark.gaps import solved
from bboa.benchmark.output import mean_and_error, table, write_csv
from bboa.benchmark.problems.simulations import SIMULATIONS, FromFile, Simulation
from bboa.benchmark.solvers.peers import DESIGN, optuna_study
from bboa.errors import InvalidValue, require
from bboa.space.variables import Listed

GAPS = (1, 0.3, 0.1)  # in deviations of one run at the best setting
CASE = "case of the benchmark"
TIMED_SHARE = 0.1  # the last part of a run


class Recommendation(NamedTuple):
    """A setting, with the mean and the standard error that are claimed for it."""

    x: tuple[Any, ...]
    fun: float = math.nan
    stderr: float = math.nan


Way = Callable[[Simulation, int, Sequence[int]], Iterator[Recommendation]]
"""Given a simulation and a seed, its answer after each number of runs."""


def by_bboa(
    simulation: Simulation,
    seed: int,
    budgets: Sequence[int],
    *,
    each: int = 0,
    cases: Cases | None = None,
    noisy: bool = False,
    new_solver: Callable[..., Any] = Solver,
) -> Iterator[Recommendation]:
    """Each run has fresh random numbers, unless the solver picks from `cases`, or all settings share `each`."""
    names, fresh = list(simulation.space), np.random.default_rng([seed, 1])
    space = simulation.space | ({} if cases is None else {CASE: cases})
    solver, runs = new_solver(space, constraints=simulation.rules, noisy=noisy, seed=seed), max(each, 1)
    for budget in budgets:
        while (solver.nfev + 1) * runs <= max(budget, runs) and solver.can_ask:
            x = solver.ask()
            chosen = [x[CASE]] if CASE in x else range(each)
            streams = [np.random.default_rng([seed, 2, case]) for case in chosen] or [fresh]
            solver.tell(x, np.mean([simulation.run(tuple(map(x.get, names)), rng) for rng in streams]))
        result = solver.result()
        stderr = math.nan if result.stderr is None else result.stderr
        yield Recommendation(tuple(map(result.x.get, names)), result.fun, stderr)


def _by_tpe(simulation: Simulation, seed: int, budgets: Sequence[int]) -> Iterator[Recommendation]:
    """The answer is the best trial. A forbidden setting is free, up to the budget, and gets the worst value so far."""
    space, fresh = simulation.space, np.random.default_rng([seed, 1])
    seen: list[Recommendation] = []

    def suggest(trial: Any, name: str, variable: Any) -> Any:
        if isinstance(variable, Listed):
            return variable.levels[trial.suggest_categorical(name, range(variable.size))]
        call = trial.suggest_int if isinstance(variable, Integer) else trial.suggest_float
        return call(name, variable.low, variable.high, step=variable.step, log=variable.log)

    with optuna_study("TPESampler", seed=seed) as study:
        if simulation.limit:  # allowed settings take the place of its random start
            low, high = np.transpose(simulation.bounds)
            draws = fresh.integers(low, high + 1, (20_000, len(space))).tolist()
            for start in itertools.islice(filter(simulation.allows, draws), DESIGN):
                study.enqueue_trial(dict(zip(space, start, strict=True)))
        trials = 0
        for budget in budgets:
            while len(seen) < budget and trials < 2 * budget:
                trial, trials = study.ask(), trials + 1
                x = tuple(suggest(trial, name, variable) for name, variable in space.items())
                if allowed := simulation.allows(x):
                    seen.append(Recommendation(x, simulation.run(x, fresh)))
                study.tell(trial, seen[-1].fun if allowed else max(answer.fun for answer in seen))
            yield min(seen, key=lambda answer: answer.fun)


WAYS: dict[str, Way] = {
    "cases": functools.partial(by_bboa, cases=Cases()),
    "noisy": functools.partial(by_bboa, noisy=True),
    "one-case": functools.partial(by_bboa, each=1),
    "five-cases": functools.partial(by_bboa, each=5),
    "untold": by_bboa,
    "tpe": _by_tpe,
}


def measure_noise(
    *, out: Path, seeds: int, budget: int, solvers: Sequence[str], problems: Sequence[str], simulation: Path | None
) -> str:
    """Run each way on each simulation, write the CSV, and return the summary."""
    chosen = {name: SIMULATIONS[name] for name in problems}
    if simulation:
        chosen["simulation"] = FromFile(simulation)
    if not chosen:
        raise InvalidValue("There is nothing to run. Name some --problems, or give a --simulation.")
    if "tpe" in solvers:
        require("optuna", "peers")
    solvers, budgets = list(dict.fromkeys(solvers)), [math.ceil(budget / part) for part in (4, 2, 1)]
    out.mkdir(parents=True, exist_ok=True)  # a bad path fails now, and not after the runs
    progress = require("tqdm", "peers").tqdm(chosen.values(), disable=None)
    judged = [_judge(each, solvers, seeds, budgets) for each in progress]
    gaps, covered = (np.stack(part, axis=1) for part in zip(*judged, strict=True))  # by solver, problem, seed, budget
    runs = zip(itertools.product(solvers, chosen, range(seeds)), gaps.reshape(-1, 3), covered.flat, strict=True)
    header = ["solver", "problem", "seed", *(f"gap_after_{budget}" for budget in budgets), "within_two_stderr"]
    write_csv(out / "noise.csv", header, ([*run, *own, within] for run, own, within in runs))
    scores = solved(gaps, GAPS).mean(axis=1)
    rows = [
        [
            solver,
            *map(mean_and_error, [own.mean(axis=1), *own.T]),
            "–" if np.isnan(within).all() else mean_and_error(100 * (within == 1).mean(axis=0)),
        ]
        for solver, own, within in zip(solvers, scores, covered, strict=True)
    ]
    caption = (
        f"Percentage of answers whose true mean is within {GAPS} deviations of the best, and of last answers whose "
        f"true mean is within two stderr of fun: mean and standard error over {seeds} seeds."
    )
    each = [[name, *(mean_and_error(own, 2) for own in gaps[:, k, :, -1])] for k, name in enumerate(chosen)]
    return "\n".join(
        [
            table(caption, ["solver", "score", *(f"after {budget}" for budget in budgets), "within two stderr"], rows),
            table(f"The gap after {budget} runs, in deviations of one run at the best.", ["problem", *solvers], each),
        ]
    )


def _judge(
    simulation: Simulation, solvers: Sequence[str], seeds: int, budgets: Sequence[int]
) -> tuple[np.ndarray, np.ndarray]:
    """The gaps (solver, seed, budget), and whether each last claim held (solver, seed): NaN where none was made."""
    answers = [answer for name in solvers for seed in range(seeds) for answer in WAYS[name](simulation, seed, budgets)]
    best = simulation.best or _descend(simulation, min((answer.x for answer in answers), key=simulation.mean))
    rows = [(simulation.mean(answer.x), answer.fun, answer.stderr) for answer in answers]
    means, funs, stderrs = np.transpose(rows).reshape(3, len(solvers), seeds, -1)
    covered = np.where(np.isnan(stderrs), math.nan, abs(means - funs) <= 2 * stderrs)
    return gaps_of(simulation, means, best), covered[..., -1]


def gaps_of(simulation: Simulation, means: np.ndarray, best: tuple[Any, ...]) -> np.ndarray:
    """How far true means lie above that of the best setting, in deviations of one run there."""
    rng = np.random.default_rng(0)
    deviation = np.std([simulation.run(best, rng) for _ in range(200)]) or 1.0
    return (means - simulation.mean(best)) / deviation


def _descend(simulation: Simulation, start: tuple[Any, ...]) -> tuple[Any, ...]:
    """The best that a local search on the mean finds."""
    space = simulation.space
    x0 = dict(zip(space, start, strict=True))
    found = minimize(
        lambda x: simulation.mean(tuple(map(x.get, space))), space, x0, maxfev=60, strategy="m-fs", progress=False
    )
    return tuple(map(found.x.get, space))


def time_noise(*, out: Path, budget: int, cases: int, problems: Sequence[str]) -> str:
    """The CPU time for an evaluation in the last tenth of a run, the simulation's own included."""
    ways: dict[str, Way] = {
        f"{cases} cases": functools.partial(by_bboa, cases=Cases(range(cases))),
        "noisy": WAYS["noisy"],
    }
    timed, rows = math.ceil(TIMED_SHARE * budget), []
    for name in problems:
        cells = []
        for way in ways.values():
            before, after = (time.process_time() for _ in way(SIMULATIONS[name], 0, [budget - timed, budget]))
            cells.append(f"{1e3 * (after - before) / timed:.1f}")
        rows.append([name, *cells])
    return table(f"CPU milliseconds for each of the last {timed} of {budget} evaluations.", ["problem", *ways], rows)
