"""Each solver's own time and memory, against n and the length of the history. Nothing here is read from a cache."""

from __future__ import annotations

import itertools
import math
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bboa.benchmark.figures import add_legend, line_styles, new_figure
from bboa.benchmark.meter import record
from bboa.benchmark.output import mean_and_error, table, write_csv
from bboa.benchmark.problems import Problem
from bboa.benchmark.runner import fresh_processes
from bboa.benchmark.solvers import named_solver
from bboa.benchmark.solvers.peers import PEERS, QUICK_PEERS
from bboa.errors import require

REFERENCE = "tpe"
BASE_N = 10
# Of a rotated point y. They are cheap, and no solver finishes them in the shortest run. The first has the most minima.
FUNCTIONS: dict[str, Callable[[np.ndarray], float]] = {
    "rastrigin": lambda y: np.sum(y * y - 10 * np.cos(math.tau * y)),
    "rosenbrock": lambda y: np.sum(100 * (y[1:] - y[:-1] ** 2) ** 2 + (y[:-1] - 1) ** 2),
    "sharp ridge": lambda y: y[0] ** 2 + 100 * np.linalg.norm(y[1:]),
}


class Cost(NamedTuple):
    solver: str
    n: int
    budget: int
    nfev: int
    cut: bool
    milliseconds: float  # for each evaluation
    megabytes: float


def measure_overhead(
    *, out: Path, solvers: Sequence[str] | None, sizes: Sequence[int], lengths: Sequence[int], seeds: int, cap: float
) -> str:
    """Measure, write the CSV and the figure, and return the summary."""
    solvers = list(dict.fromkeys([*(solvers or ("auto", "nm-bboa", *QUICK_PEERS)), REFERENCE]))
    for name in solvers:
        named_solver(name)
    out.mkdir(parents=True, exist_ok=True)  # a bad path fails now, and not after the runs
    lengths = sorted(set(lengths))
    cases = sorted({(n, lengths[0]) for n in sizes} | {(BASE_N, length) for length in lengths})
    costs: list[Cost] = []
    plan = [(solver, n, budget) for n, budget in cases for solver in solvers]
    for solver, n, budget in require("tqdm", "peers").tqdm(plan, unit="run"):
        if not any(cost.cut and (cost.solver, cost.n) == (solver, n) for cost in costs):  # it would be cut again
            with fresh_processes(1) as pool:
                costs.append(pool.submit(_measure, solver, n, budget, cap).result())
    write_csv(out / "overhead.csv", Cost._fields, costs)
    _figure(costs, lengths[0]).savefig(out / "overhead.png")
    with fresh_processes(1) as pool:
        by_function = pool.submit(_by_function, [name for name in solvers if name not in PEERS], lengths[0], seeds, cap)
        growth = [_growth(costs, *lengths[-2:])] if len(lengths) > 1 else []
        return "\n".join([_costs(costs, cap), *growth, by_function.result()])


def _problem(n: int, function: str, seed: int) -> Problem:
    rng = np.random.default_rng([n, seed])
    rotation, centre = np.linalg.qr(rng.normal(size=(n, n)))[0], rng.uniform(10, 90, n)
    lower, upper, x0 = (np.full(n, level) for level in (0, 100, 50))
    return Problem(function, lower, upper, x0, lambda x: FUNCTIONS[function](rotation @ (x - centre) / 10))


def _measure(solver: str, n: int, budget: int, cap: float, function: str = "rastrigin", seed: int = 0) -> Cost:
    solve, problem = named_solver(solver), _problem(n, function, seed)
    record(solve, _problem(2, function, seed), 30)  # imports on first use are no cost of an evaluation
    before = _peak_megabytes()
    run = record(solve, problem, budget, seed=seed, cap=cap)
    grown = math.nan if solver == "nomad" else _peak_megabytes() - before  # NOMAD's memory is in another process
    return Cost(solver, n, budget, run.nfev, run.cut, 1e3 * run.seconds / run.nfev, grown)


def _peak_megabytes() -> float:
    """The peak resident memory. `getrusage` will not do: a new process inherits its parent's peak."""
    if sys.platform != "linux":
        return math.nan
    return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) / 1024


def _costs(costs: Sequence[Cost], cap: float) -> str:
    reference = {(cost.n, cost.budget): cost.milliseconds for cost in costs if cost.solver == REFERENCE}
    rows = []
    for solver, n, budget, nfev, cut, milliseconds, megabytes in costs:
        ratio = _ratio(milliseconds / reference.get((n, budget), math.nan))
        rows.append([n, f"{nfev}{' (cut)' * cut}", solver, _number(milliseconds), ratio, _number(megabytes)])
    return table(
        f"Own CPU time, and growth of peak memory. A run is cut after {cap:g} seconds, which understates its cost.",
        ["n", "evaluations", "solver", "ms/evaluation", "ratio to TPE", "memory, MB"],
        rows,
    )


def _by_function(strategies: Sequence[str], budget: int, seeds: int, cap: float) -> str:
    def times(solver: str, function: str) -> np.ndarray:
        return np.array([_measure(solver, BASE_N, budget, cap, function, seed).milliseconds for seed in range(seeds)])

    rows = []
    for function in FUNCTIONS if strategies else ():
        reference = times(REFERENCE, function)
        for solver in strategies:
            own = times(solver, function)
            rows.append([function, solver, *map(mean_and_error, (own, reference)), mean_and_error(own / reference, 2)])
    caption = f"With {BASE_N} variables and {budget} evaluations: mean and standard error over {seeds} seeds."
    return table(caption, ["function", "solver", "ms/evaluation", "TPE's", "ratio"], rows)


def _growth(costs: Sequence[Cost], short: int, long: int) -> str:
    whole = {(cost.solver, cost.budget): cost for cost in costs if cost.n == BASE_N and cost.nfev == cost.budget}
    rows = []
    for (solver, budget), last in whole.items():
        if budget == long and (first := whole.get((solver, short))):
            kilobytes = (1024 * cost.megabytes / cost.nfev for cost in (first, last))
            rows.append([solver, _number(last.milliseconds / first.milliseconds), *map(_number, kilobytes)])
    return table(
        f"From {short} to {long} evaluations at n = {BASE_N}, for the solvers that made them all.",
        ["solver", "time per evaluation, ratio", f"kB/evaluation at {short}", f"kB/evaluation at {long}"],
        rows,
    )


def _number(value: float) -> str:
    return "–" if math.isnan(value) else np.format_float_positional(value, 3, fractional=False, trim="-")


def _ratio(value: float) -> str:
    return f"1/{_number(1 / value)}" if 0 < value < 1 else _number(value)


def _figure(costs: Sequence[Cost], length: int) -> Any:
    rows = [("milliseconds", "Time per evaluation, ms")]
    if any(cost.megabytes > 0 for cost in costs):
        rows.append(("megabytes", "Growth of peak memory, MB"))
    figure, axes = new_figure("Each solver's own cost", 2 * len(rows), sharex="col", sharey="row")
    styles = line_styles(cost.solver for cost in costs)
    columns = (
        ("n", f"Variables, with up to {length} evaluations", [cost for cost in costs if cost.budget == length]),
        ("nfev", f"Evaluations, with {BASE_N} variables", [cost for cost in costs if cost.n == BASE_N]),
    )
    for panel, ((y, y_label), (x, x_label, chosen)) in zip(axes, itertools.product(rows, columns), strict=True):
        for solver, style in styles.items():
            own = [cost for cost in chosen if cost.solver == solver and getattr(cost, y) > 0]
            panel.plot([getattr(cost, x) for cost in own], [getattr(cost, y) for cost in own], marker="o", **style)
        panel.set(xscale="log", yscale="log", xlabel=x_label, ylabel=y_label)
        ticks = sorted({getattr(cost, x) for cost in chosen if not cost.cut})
        panel.set_xticks(ticks, map(str, ticks))
        panel.minorticks_off()
        panel.label_outer()
    add_legend(figure, styles)
    return figure
