"""`python -m bboa.benchmark`: the experiments' command line."""

from __future__ import annotations

import argparse
import contextlib
import io
import math
import os
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor
from pathlib import Path

from bboa.benchmark.experiments.answers import measure_answers
from bboa.benchmark.experiments.comparison import compare
from bboa.benchmark.experiments.feasible_sets import measure_feasible_sets
from bboa.benchmark.experiments.fronts import SOLVERS, compare_fronts
from bboa.benchmark.experiments.in_flight import measure_in_flight
from bboa.benchmark.experiments.noise import WAYS, measure_noise, time_noise
from bboa.benchmark.experiments.overhead import measure_overhead
from bboa.benchmark.experiments.picture import draw_scores
from bboa.benchmark.experiments.pruning import measure_pruning
from bboa.benchmark.experiments.sampler_overhead import measure_sampler
from bboa.benchmark.experiments.thesis import reproduce
from bboa.benchmark.experiments.workers import measure_workers
from bboa.benchmark.problems import SUITES
from bboa.benchmark.problems.simulations import SIMULATIONS
from bboa.benchmark.solvers.peers import FRONT_PEERS, PEERS
from bboa.errors import BBOAError, require

RESUME = "Finished runs of thesis, peers, fronts and in-flight are kept: the same command goes on from there."
TABLES = (
    "measured tables, as .csv or .csv.gz: a row for each setting, with the variables first and then the outputs, "
    "whose names end in - to minimise or + to maximise"
)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run an experiment, print its summary and keep it beside its figures. Returns the exit status."""
    options = vars(_parser().parse_args(arguments))
    command, experiment, out = options.pop("command"), options.pop("experiment"), options["out"]
    try:
        require("matplotlib.figure", "peers")  # now, not after an hour of runs
        summary = experiment(**options)
        subject = "tables" if options.get("folder") else options.get("suite")
        name = f"{command}-{subject}" if subject else command
        out.mkdir(parents=True, exist_ok=True)
        (out / f"{name}.md").write_text(summary, "utf-8")
    except (BBOAError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except (KeyboardInterrupt, BrokenExecutor) as error:
        interrupted = isinstance(error, KeyboardInterrupt)
        print(f"{'Interrupted' if interrupted else 'A worker process died'}. {RESUME}", file=sys.stderr)
        return 130 if interrupted else 1
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a console may lack ± or a letter of a table's name
    print(f"{summary}\nThis summary, and any CSV and figures, are in {out}.")
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m bboa.benchmark", description=f"Measure solvers. {RESUME}")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, experiment: Callable[..., str], text: str) -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=text, description=text)
        added.set_defaults(experiment=experiment)
        added.add_argument("--out", type=Path, default="benchmark-results", metavar="DIR", help="default: %(default)s")
        return added

    def count(to: argparse.ArgumentParser, flag: str, default: float | None, text: str) -> None:
        shown = "" if default in (None, math.inf) else " (default: %(default)s)"
        to.add_argument(flag, type=_count(1), default=default, metavar="N", help=text + shown)

    thesis = command("thesis", reproduce, "Repeat the thesis's experiment: base against cones, DCS and FS.")
    count(thesis, "--budget", 5000, "evaluations for each run")
    count(thesis, "--offsets", 5, "Halton offsets at which base and cones meet")
    thesis.add_argument(
        "--hard", type=int, choices=range(101), default=100, metavar="N", help="hard instances, 0 to 100 (default: all)"
    )

    peers = command("peers", compare, "Score strategies beside other packages' solvers.")
    problems = peers.add_mutually_exclusive_group()
    problems.add_argument("folder", nargs="?", type=Path, metavar="FOLDER", help=TABLES)
    problems.add_argument("--suite", choices=SUITES, default="box", help="default: %(default)s")
    count(peers, "--budget", None, "evaluations for each run (default: 50(n + 1))")
    count(peers, "--min-n", 1, "leave out problems with fewer variables")

    fronts = command("fronts", compare_fronts, "Compare solvers on several objectives: ZDT and DTLZ, or tables.")
    problems = fronts.add_mutually_exclusive_group()
    problems.add_argument("folder", nargs="?", type=Path, metavar="FOLDER", help=TABLES)
    problems.add_argument(
        "--budgets", type=_count(1), nargs="+", metavar="N", help="evaluations on ZDT and DTLZ (default: 100 300)"
    )
    names = f"strategies, or peers: {', '.join(FRONT_PEERS)} (default: {' '.join(SOLVERS)})"
    fronts.add_argument("--solvers", nargs="+", metavar="NAME", help=names)
    for each in (peers, fronts):
        count(each, "--seeds", 1, "seeds for each strategy")
        count(each, "--peer-seeds", 1, "seeds for each peer")
    count(fronts, "--slow-seeds", 1, "seeds for optuna-gp instead")

    answers = command("answers", measure_answers, "Check predictions and importances against measured tables.")
    answers.add_argument("folder", type=Path, metavar="FOLDER", help=TABLES)
    answers.add_argument("--solvers", nargs="+", metavar="NAME", help="who chooses the points (default: auto random)")
    count(answers, "--seeds", 5, "seeds")
    count(answers, "--budget", 50, "evaluations for each run")

    overhead = command("overhead", measure_overhead, "Measure each solver's own time and memory beside Optuna's TPE.")
    for flag, default, text in (
        ("--sizes", [10, 50, 200], "numbers of variables, run for the shortest length"),
        ("--lengths", [500, 2000, 20000], "numbers of evaluations, run with 10 variables"),
    ):
        overhead.add_argument(flag, type=_count(2), nargs="+", default=default, metavar="N", help=f"{text} {default}")
    count(overhead, "--seeds", 1, "seeds on each of three functions, with 10 variables and the shortest length")

    sampler = command("sampler-overhead", measure_sampler, "Time the Optuna sampler beside TPE, late in a study.")
    sampler.add_argument("--trials", type=_count(2), default=2000, metavar="N", help="default: %(default)s")

    timing = command("noise-overhead", time_noise, "Time the choice of a point under noise and Cases, late in a run.")
    count(timing, "--budget", 2000, "evaluations for each run")
    count(timing, "--cases", 200, "cases in the list")
    timing.add_argument("--problems", nargs="+", choices=SIMULATIONS, default=["match"], help="default: match")

    busy = command("workers", measure_workers, "Measure how busy workers stay on objectives that sleep unevenly.")
    count(busy, "--workers", 16, "threads")
    count(busy, "--budget", 640, "evaluations for each run")
    busy.add_argument("--seconds", type=_seconds, default=1.0, metavar="S", help="mean evaluation time (default: 1)")
    busy.add_argument("--strategy", default="auto", metavar="NAME", help="default: %(default)s")

    in_flight = command("in-flight", measure_in_flight, "Score batches of 8 beside one point at a time.")
    count(in_flight, "--seeds", 1, "seeds")
    count(in_flight, "--max-n", 15, "leave out problems with more variables")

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

    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for each in (thesis, peers):
        count(each, "--max-n", math.inf, "leave out problems with more variables")
    for each in (thesis, peers, fronts, in_flight):
        count(each, "--workers", cores, "processes")
    for each in (peers, overhead):
        names = f"strategies, with settings as in nm-bboa,beta=50 or auto,batch=8, or peers: {', '.join(PEERS)}"
        each.add_argument("--solvers", nargs="+", metavar="NAME", help=names)
    for each in (peers, fronts, overhead):
        each.add_argument(
            "--cap", type=_seconds, default=60.0, metavar="S", help="CPU seconds for each run (default: 60)"
        )
    return parser


def _count(least: int) -> Callable[[str], int]:
    def read(text: str) -> int:
        if not text.isdecimal() or int(text) < least:
            raise argparse.ArgumentTypeError(f"give a whole number of at least {least}, not {text!r}")
        return int(text)

    return read


def _seconds(text: str) -> float:
    with contextlib.suppress(ValueError):
        if float(text) > 0:
            return float(text)
    raise argparse.ArgumentTypeError(f"give a positive number of seconds, or inf, not {text!r}")


if __name__ == "__main__":
    sys.exit(main())
