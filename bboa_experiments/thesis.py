"""Chapter 5 of M. Bego's thesis, repeated over Halton offsets, and the hard class of Liuzzi, Lucidi and Rinaldi."""

from __future__ import annotations

import math
import statistics
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import stats

from bboa.benchmark.meter import Run
from bboa.benchmark.output import by_size, count_problems, table, write_accuracies, write_profiles
from bboa.benchmark.problems import Problem
from bboa.benchmark.problems.suites import DEEP_WELLS, HARD_LEVELS, LUKSAN_VLCEK
from bboa.benchmark.profiles import TAUS, data_profile, performance_profile
from bboa.benchmark.runner import Job, run_all, select

VARIANTS = ("nm-bboa", "m-bboa", "nm-bboa-cone", "m-bboa-cone", "nm-dcs", "m-dcs", "nm-fs", "m-fs")
BASE = "nm-bboa"
SMALL = "small"
# The thesis does not say whether a cone's width is its full aperture or the angle from its axis.
APERTURE, FROM_AXIS = "nm-bboa-cone,cone_scale=0.5", "nm-bboa-cone,cone_scale=1.0"
LABELS = {BASE: "base", APERTURE: "cones (aperture)", FROM_AXIS: "cones (from axis)"}

# f* as printed, the next value that could have been printed (the thesis cuts, it does not round), and evaluations.
TABLE_5_1 = {
    "spiral": (2.69e-05, 2.70e-05, 1223, 1146),
    "oet5": (4.00e-02, 4.01e-02, 4877, 3256),
    "kowalik-osborne": (2.05e-02, 2.06e-02, 1846, 1141),
    "shor": (2.33e01, 2.34e01, 1279, 659),
}
HARD_PUBLISHED = {"nm-bboa": 57, "nm-bboa,beta=50": 80, "m-bboa": 45, "m-bboa,beta=50": 67}  # of 100


def reproduce(*, out: Path, max_n: float, budget: int, offsets: int, hard: int, workers: int) -> str:
    """Run what is missing, write the CSV and the figures, and return the summary."""
    problems, wells = select("box", 1, max_n), select("hard", 1, 2)[:hard]
    variant_jobs = [Job("box", solver, p.name, 0, budget) for solver in VARIANTS for p in problems]
    offset_jobs = [Job("box", solver, p.name, k, budget) for k in range(offsets) for solver in LABELS for p in problems]
    hard_jobs = [Job("hard", solver, p.name, 0, budget) for solver in HARD_PUBLISHED for p in wells]
    done = run_all([*variant_jobs, *hard_jobs, *offset_jobs], out, workers)
    variants, repeated = [done[job] for job in variant_jobs], [done[job] for job in offset_jobs]

    write_accuracies(out / "thesis.csv", [run for job, run in done.items() if job.suite == "box"])
    labelled = [replace(run, solver=LABELS[run.solver]) for run in repeated]
    for name, runs, note in (("variants", variants, ""), ("cones", labelled, f" (Halton offsets: {offsets})")):
        small = _small(runs)
        write_profiles(out, f"thesis-{name}-all", runs, f"{count_problems(runs)} problems{note}")
        subject = f"{count_problems(small)} Lukšan–Vlček problems with n < 10{note}"
        write_profiles(out, f"thesis-{name}-small", small, subject)
    tables = [_variants(variants, budget), _cones(repeated, offsets), _table_5_1(repeated, offsets)]
    return "\n".join([*tables, *([_hard_class([done[job] for job in hard_jobs], wells, budget)] if wells else [])])


def lead(runs: Sequence[Run], first: str, second: str, alpha: float) -> list[float]:
    """For each offset, by how many points `first` is above `second` in their performance profile, over all taus."""
    leads = []
    for seed in sorted({run.seed for run in runs}):
        pair = [run for run in runs if run.seed == seed and run.solver in (first, second)]
        profiles = [performance_profile(pair, tau, alpha) for tau in TAUS]
        leads.append(100 * float(np.mean([profile[first] - profile[second] for profile in profiles])))
    return leads


def interval(samples: Sequence[float]) -> str:
    """The mean with its 95% Student interval."""
    if len(samples) < 2:
        return f"{samples[0]:+.1f}"
    half = stats.t.ppf(0.975, len(samples) - 1) * statistics.stdev(samples) / math.sqrt(len(samples))
    return f"{statistics.mean(samples):+.1f} ± {half:.1f}"


def _small(runs: Sequence[Run]) -> list[Run]:
    """The thesis counts 32 problems with n < 10. The suite has 37, of which 32 are Lukšan and Vlček's."""
    names = {problem.name for problem in select("box", 1, 9) if problem.source == LUKSAN_VLCEK}
    return [run for run in runs if run.problem in names]


def _variants(runs: Sequence[Run], budget: int) -> str:
    groups = (("all", runs), (SMALL, _small(runs)))
    columns = {f"{size}, {tau:.0e}": data_profile(group, tau, math.inf) for size, group in groups for tau in TAUS}
    return table(
        f"Percentage of {count_problems(runs)} problems solved within {budget} evaluations, by tau. "
        f"{SMALL.capitalize()}: the {count_problems(groups[1][1])} Lukšan–Vlček problems with n < 10.",
        ["solver", *columns],
        [[solver, *(f"{100 * column[solver]:.0f}" for column in columns.values())] for solver in VARIANTS],
    )


def _cones(runs: Sequence[Run], offsets: int) -> str:
    return table(
        f"Lead in percentage points of problems, averaged over tau: mean and 95% interval over {offsets} offsets.",
        ["lead of", "over", "problems", "solved", "solved first"],
        [
            [LABELS[first], LABELS[second], f"{size} ({count_problems(group)})"]
            + [interval(lead(group, first, second, alpha)) for alpha in (math.inf, 1)]
            for first, second in ((APERTURE, BASE), (FROM_AXIS, BASE), (APERTURE, FROM_AXIS))
            for size, group in {**by_size(runs), SMALL: _small(runs)}.items()
        ],
    )


def _table_5_1(runs: Sequence[Run], offsets: int) -> str:
    rows = []
    for name, (printed, above, *published) in TABLE_5_1.items():
        if own := [run for run in runs if run.problem == name]:
            cells = []
            for solver in LABELS:
                counts = [run.evaluations_to(math.nextafter(above, 0)) for run in own if run.solver == solver]
                median, reached = statistics.median(counts), sum(map(math.isfinite, counts))
                cells.append(f"{counts[0]:.0f}; {median:.0f} ({reached})".replace("inf", "never"))
            rows.append([name, f"{printed:.2e}", f"{min(run.best for run in own):.4e}", *published, *cells])
    return table(
        f"Table 5.1. Evaluations to reach f*: at the first offset; the median of {offsets} (how many reached it).",
        ["problem", "f*, thesis", "lowest here", "base, thesis", "cones, thesis", *LABELS.values()],
        rows,
    )


def _hard_class(runs: Sequence[Run], problems: Sequence[Problem], budget: int) -> str:
    minimum = {problem.name: problem.minimum for problem in problems}
    budgets = sorted({math.ceil(budget / part) for part in (10, 5, 2, 1)})
    rows: list[list[object]] = []
    for solver, published in HARD_PUBLISHED.items():
        found = [run.trace[-1][0] for run in runs if run.solver == solver and run.best <= minimum[run.problem]]
        rows.append([solver, *(sum(count <= limit for count in found) for limit in budgets), published])
    points = HARD_LEVELS**2
    chance = stats.hypergeom.sf(0, points, DEEP_WELLS, np.minimum(budgets, points))
    rows.append(["distinct random points, expected", *(f"{len(problems) * share:.0f}" for share in chance), "–"])
    return table(
        f"The hard class: in how many of {len(problems)} instances a global minimum was found, by evaluations.",
        ["solver", *map(str, budgets), "published, of 100"],
        rows,
    )
