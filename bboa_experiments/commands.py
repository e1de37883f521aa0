"""The commands that a clone adds to `python -m bboa.benchmark`."""

from __future__ import annotations

from argparse import ArgumentParser
from collections.abc import Callable
from pathlib import Path

from bboa.benchmark.options import at_least, cap, count, max_n, processes, seconds, solvers
from bboa.benchmark.problems.simulations import SIMULATIONS
from bboa_experiments.commits.compare import compare_commits
from bboa_experiments.commits.families import FAMILIES, TABLE_FAMILIES
from bboa_experiments.commits.remote import CLONE
from bboa_experiments.feasible_sets import measure_feasible_sets
from bboa_experiments.in_flight import measure_in_flight
from bboa_experiments.noise import WAYS, measure_noise, time_noise
from bboa_experiments.overhead import measure_overhead
from bboa_experiments.page_speed import measure_page
from bboa_experiments.picture import draw_scores
from bboa_experiments.pruning import measure_pruning
from bboa_experiments.sampler_overhead import measure_sampler
from bboa_experiments.shared_study import TOOLS, measure_shared_study
from bboa_experiments.thesis import reproduce
from bboa_experiments.workers import measure_workers


def add_commands(command: Callable[[str, Callable[..., str], str], ArgumentParser]) -> None:
    """Each experiment is called with its options and `out` by keyword, and returns its summary in Markdown."""
    commits = command("commits", compare_commits, "Compare the default strategy of two commits on every family.")
    commits.add_argument("old", metavar="OLD", help="a commit, or a folder that holds bboa/")
    commits.add_argument("new", nargs="?", default=str(CLONE), metavar="NEW", help="default: this clone, as it is now")
    families = [*FAMILIES, *TABLE_FAMILIES]
    commits.add_argument(
        "--families", nargs="+", choices=families, metavar="NAME", help=f"of {', '.join(families)} (default: all)"
    )
    commits.add_argument("--tables", nargs="+", type=Path, default=[], metavar="FOLDER", help="measured tables to add")
    count(commits, "--seeds", 1, "seeds, each of which also draws new lattices for bbob")
    commits.add_argument("--first-seed", type=at_least(0), default=100, metavar="N", help="default: %(default)s")

    thesis = command("thesis", reproduce, "Repeat the thesis's experiment: base against cones, DCS and FS.")
    count(thesis, "--budget", 5000, "evaluations for each run")
    count(thesis, "--offsets", 5, "Halton offsets at which base and cones meet")
    thesis.add_argument(
        "--hard", type=int, choices=range(101), default=100, metavar="N", help="hard instances, 0 to 100 (default: all)"
    )
    max_n(thesis)
    processes(thesis)

    overhead = command("overhead", measure_overhead, "Measure each solver's own time and memory beside Optuna's TPE.")
    for flag, default, text in (
        ("--sizes", [10, 50, 200], "numbers of variables, run for the shortest length"),
        ("--lengths", [500, 2000, 20000], "numbers of evaluations, run with 10 variables"),
    ):
        overhead.add_argument(flag, type=at_least(2), nargs="+", default=default, metavar="N", help=f"{text} {default}")
    count(overhead, "--seeds", 1, "seeds on each of three functions, with 10 variables and the shortest length")
    solvers(overhead)
    cap(overhead)

    sampler = command("sampler-overhead", measure_sampler, "Time the Optuna sampler beside TPE, late in a study.")
    sampler.add_argument("--trials", type=at_least(2), default=2000, metavar="N", help="default: %(default)s")

    timing = command("noise-overhead", time_noise, "Time the choice of a point under noise and Cases, late in a run.")
    count(timing, "--budget", 2000, "evaluations for each run")
    count(timing, "--cases", 200, "cases in the list")
    timing.add_argument("--problems", nargs="+", choices=SIMULATIONS, default=["match"], help="default: match")

    busy = command("workers", measure_workers, "Measure how busy workers stay on objectives that sleep unevenly.")
    count(busy, "--workers", 16, "threads")
    count(busy, "--budget", 640, "evaluations for each run")
    busy.add_argument("--seconds", type=seconds, default=1.0, metavar="S", help="mean evaluation time (default: 1)")
    busy.add_argument("--strategy", default="auto", metavar="NAME", help="default: %(default)s")

    shared = command("shared-study", measure_shared_study, "Time processes that share a server, beside Optuna.")
    count(shared, "--workers", 32, "processes")
    count(shared, "--budget", 2000, "evaluations for each run")
    count(shared, "--seeds", 1, "seeds")
    shared.add_argument("--tools", nargs="+", choices=TOOLS, default=list(TOOLS), help="default: all")

    page = command("page", measure_page, "Time the requests of `bboa app` for a large study.")
    count(page, "--results", 2000, "results in the study")
    count(page, "--rounds", 3, "times that each request is made")

    in_flight = command("in-flight", measure_in_flight, "Score batches of 8 beside one point at a time.")
    count(in_flight, "--seeds", 1, "seeds")
    count(in_flight, "--max-n", 15, "leave out problems with more variables")
    processes(in_flight)

    noise = command("noise", measure_noise, "Judge answers under noise and Cases by their exact means.")
    count(noise, "--seeds", 10, "seeds")
    count(noise, "--budget", 200, "evaluations for each run")
    noise.add_argument("--solvers", nargs="+", choices=WAYS, default=list(WAYS), help="default: all")
    noise.add_argument("--problems", nargs="*", choices=SIMULATIONS, default=list(SIMULATIONS), help="default: all")
    noise.add_argument("--simulation", type=Path, metavar="FILE", help="also run one like examples/ward.py")

    sets = command("feasible-sets", measure_feasible_sets, "Search under known rules, beside exact uniform samples.")
    count(sets, "--seeds", 10, "seeds")
    count(sets, "--budget", 80, "evaluations for each run")
    sets.add_argument("--strategy", default="auto", metavar="NAME", help="default: %(default)s")

    pruning = command("pruning", measure_pruning, "Count training steps under Optuna's pruners, beside its TPE.")
    count(pruning, "--seeds", 20, "seeds")
    count(pruning, "--budget", 3000, "epochs for each run")

    picture = command("picture", draw_scores, "Draw measured scores, as in the README.")
    picture.add_argument("file", type=Path, metavar="FILE", help="a CSV file like docs/figures/scores.csv")
