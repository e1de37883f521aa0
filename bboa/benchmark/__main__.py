"""`python -m bboa.benchmark`: the commands that also take a user's tables, and those of a clone's experiments."""

from __future__ import annotations

import argparse
import importlib.util
import io
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor
from pathlib import Path

from bboa.benchmark.answers import measure_answers
from bboa.benchmark.comparison import compare
from bboa.benchmark.fronts import SOLVERS, compare_fronts
from bboa.benchmark.options import at_least, cap, count, max_n, processes, solvers
from bboa.benchmark.problems import SUITES
from bboa.benchmark.solvers.peers import FRONT_PEERS
from bboa.errors import BBOAError, require

EXPERIMENTS = "bboa_experiments"
ELSEWHERE = "The commands are peers, fronts and answers. Run any other in a clone of bboa's repository."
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
    commands = parser.add_subparsers(dest="command", required=True, prog=parser.prog)

    def command(name: str, experiment: Callable[..., str], text: str) -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=text, description=text)
        added.set_defaults(experiment=experiment)
        added.add_argument("--out", type=Path, default="benchmark-results", metavar="DIR", help="default: %(default)s")
        return added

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
        "--budgets", type=at_least(1), nargs="+", metavar="N", help="evaluations on ZDT and DTLZ (default: 100 300)"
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

    max_n(peers)
    solvers(peers)
    for each in (peers, fronts):
        processes(each)
        cap(each)
    if importlib.util.find_spec(EXPERIMENTS):
        importlib.import_module(f"{EXPERIMENTS}.commands").add_commands(command)
    else:
        parser.usage = f"%(prog)s COMMAND ...\n\n{ELSEWHERE}"
    return parser


if __name__ == "__main__":
    sys.exit(main())
