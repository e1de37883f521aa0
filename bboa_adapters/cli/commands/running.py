"""`run`."""

from __future__ import annotations

import re
import warnings
from argparse import Namespace
from typing import Any

from bboa.actions import Actions, open_study
from bboa.errors import InvalidValue, whole_number
from bboa.result import Result, Status
from bboa.sheets.rows import read_settings
from bboa_adapters.cli import times
from bboa_adapters.cli.commands import calling, options
from bboa_adapters.cli.commands.options import Exit, command, option, say, text_of
from bboa_adapters.cli.programs.tuning import Tuning
from bboa_adapters.readers.scenario import Scenario

MOST_SHOWN = 5  # of the failures


@command(
    option("--budget", type=int, metavar="N", help="stop when the study holds N evaluations in all"),
    option("--count", type=int, metavar="N", help="make N more evaluations, whatever other runs do"),
    option("--max-cost", metavar="TIME", help="start no program once all of the study's runs have taken this long"),
    option("--patience", type=int, metavar="N", help="stop after N evaluations with no better result"),
    option("--max-time", metavar="TIME", help="start no program after this time; running ones finish"),
    options.FIX,
    option(
        "--give-up",
        type=int,
        default=5,
        metavar="K",
        help="stop if the first K all fail, or later a longer streak (default: 5; 0: never)",
    ),
    *calling.PROGRAM,
    option(
        "--json",
        action="append",
        nargs="?",
        const="",
        metavar="KEY",
        help="the output ends in a JSON object, with the value at KEY, such as metrics.p99",
    ),
    usage="%(prog)s STUDY (--budget N | --count N | --max-cost TIME) [options] -- COMMAND {name} {options} ...\n"
    "       %(prog)s STUDY --from SCENARIO [options]",
)
def run(arguments: Namespace) -> Exit:
    """Evaluate points by running a program.

    Each {name} in the command becomes that variable's value, {options} the switches of all active variables, {id} the
    evaluation's id, and {dir} a folder of its own, which also keeps its output. A placeholder can have a format, as in
    {name:03d} or {options:-NAME=VALUE}. No shell is used.

    The last line of output is the value, followed by a reading for each --limit, or by measured constraints (kept when
    <= 0); for other output see --value, --json and --time. A non-zero exit, a time-out or unreadable output is a failed
    evaluation. If the run gives up on a streak of failures, their points stay open. After Ctrl-C or a crash, the same
    command goes on. Several runs can share a study and its budget.

    With several objectives, the last line begins with a value for each, the JSON has a key for each, or --value is
    given once for each, or once with a group for each.

    In a study with a --cap, a program is ended at its cap, which is no failure. {cap} tells it that time in seconds.

    An order is written as j,i,k. An inactive variable is empty text, and an option such as --depth={depth} that holds
    only inactive variables is left out. So is an argument with {name?} in it, and one that is an empty choice.

      bboa run ward.db --budget 200 --workers 4 -- ./simulate --nurses {nurses} --rule={rule}
      bboa run db.db --budget 60 --template my.cnf --value 'time: (\\S+) ms' -- ./bench --config {dir}/my.cnf
      bboa run sat.db --max-cost 2h --time cpu --ok-exit 10,20 -- minisat {options} {file}
    """
    study = open_study(arguments.study)
    called = calling.Calling(arguments, study, arguments.json)
    limits = _budget(arguments, called.scenario) | {
        "workers": called.workers,
        "retries": called.retries,
        "patience": _count("--patience", arguments.patience),
        "max_time": times.seconds("--max-time", arguments.max_time),
        "fixed": read_settings(study.space, options.pairs("--fix", arguments.fix), "fixed"),
    }
    if study.space.fidelity and not arguments.time and re.search("[a-df-z:]", arguments.max_cost or ""):
        warnings.warn("--max-cost counts levels of --fidelity, unless --time or the output gives a cost.", stacklevel=1)
    program = called.program
    tuning = Tuning(study, program, whole_number(arguments.give_up, "--give-up", 0))
    try:
        with calling.signals_as_ctrl_c():
            result = tuning.run(**limits)
    except KeyboardInterrupt:
        say("Interrupted. Every finished evaluation is saved; the same command goes on.")
        say(text_of(*study.actions.summary().lines()))
        return Exit.INTERRUPTED
    if program.root and program.root.exists():
        say(f"Each evaluation's output is in {program.root}, under its id.")
    return _conclude(study.actions, result, program.failures, tuning.given_up)


def _budget(arguments: Namespace, scenario: Scenario | None) -> dict[str, Any]:
    """Any of the three options takes the place of the scenario's budget."""
    budget = {
        "maxfev": _count("--budget", arguments.budget),
        "count": _count("--count", arguments.count),
        "max_cost": times.seconds("--max-cost", arguments.max_cost),
    }
    if scenario and not any(budget.values()):
        budget["maxfev"] = max(scenario["maxExperiments"], scenario["minExperiments"]) or None
        budget["max_cost"] = scenario["maxTime"] or None
    if not any(budget.values()):
        also = ", or the scenario's maxExperiments or maxTime" * bool(scenario)
        raise InvalidValue(f"A run needs an end. Give --budget, --count or --max-cost{also}.")
    return budget


def _count(flag: str, given: int | None) -> int | None:
    return None if given is None else whole_number(given, flag, 1)


def _conclude(actions: Actions, result: Result, failures: dict[int, str], given_up: list[int]) -> Exit:
    if given_up:
        say(
            f"bboa: error: {len(given_up)} evaluations failed in a row. Their points stay open, and use none of the "
            "budget. Fix the command or what it needs, and run it again; or, if the points are at fault, go on with "
            "--give-up 0."
        )
    elif failures and all(evaluation.failed for evaluation in result.history):
        say("bboa: error: All evaluations failed. If the command is at fault, fix it and run `bboa forget --failed`.")
    else:
        if failures:
            say(f"{len(failures)} of this run's evaluations failed. The last: {list(failures.values())[-1]}")
        elsewhere = result.status is Status.RUNNING
        ending = "The remaining points are pending elsewhere." if elsewhere else result.message
        print(text_of(*actions.summary().lines(), ending))
        return Exit.DONE
    for number in (given_up or list(failures))[:MOST_SHOWN]:
        say(f"  id {number}: {failures[number]}")
    return Exit.FAILED
