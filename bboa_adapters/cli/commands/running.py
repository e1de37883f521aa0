"""`run`."""

from __future__ import annotations

import contextlib
import signal
import threading
import time
import warnings
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bboa.actions import open_study
from bboa.errors import InvalidValue, whole_number
from bboa.result import Result, Status
from bboa.running.loop import drive
from bboa.sheets.rows import read_settings
from bboa.sheets.telling import WARNINGS
from bboa.storage.study import Study
from bboa_adapters.cli.commands import options
from bboa_adapters.cli.commands.options import Exit, command, option, repeated, say
from bboa_adapters.cli.programs import outputs
from bboa_adapters.cli.programs.invocation import Invocation
from bboa_adapters.cli.programs.json_output import JsonObject
from bboa_adapters.cli.programs.log import has_bar, log_latest
from bboa_adapters.cli.programs.memory import Memory
from bboa_adapters.cli.programs.outage import FailureStreak
from bboa_adapters.cli.programs.program import Program
from bboa_adapters.cli.wording import in_flags

MOST_SHOWN = 5  # of the failures


@command(
    option("--budget", type=int, required=True, metavar="N", help="stop when the study holds N evaluations in all"),
    option("--workers", type=int, default=1, metavar="W", help="how many programs run at once (default: 1)"),
    option("--timeout", metavar="TIME", help="end a program, and its children, after this time: 90, 15m or 2h"),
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
    option(
        "--value", action="append", metavar="REGEX", help="the value is the first group of the last match in the output"
    ),
    option(
        "--json",
        action="append",
        nargs="?",
        const="",
        metavar="KEY",
        help="the output ends in a JSON object, with the value at KEY, such as metrics.p99",
    ),
    repeated("--template", "FILE", "a file to fill in and write to {dir}"),
    option(
        "--folder", metavar="PATH", help="keep each evaluation's folder here (default: STUDY.runs, if {dir} is used)"
    ),
    usage="%(prog)s STUDY --budget N [options] -- COMMAND {name} {id} {dir} ...",
)
def run(arguments: Namespace) -> Exit:
    """Evaluate points by running a program.

    Each {name} in the command becomes that variable's value, {id} the evaluation's id, and {dir} a folder of its own,
    which also keeps its output. A placeholder can have a format, as in {name:03d}. No shell is used.

    The last line of output is the value, followed by any measured constraints (kept when <= 0); for other output see
    --value and --json. A non-zero exit, a time-out or unreadable output is a failed evaluation. If the run gives up on
    a streak of failures, their points stay open. After Ctrl-C or a crash, the same command goes on. Several runs can
    share a study and its budget.

    With several objectives, the last line begins with a value for each, the JSON has a key for each, or --value is
    given once for each, or once with a group for each.

    An order is written as j,i,k. An inactive variable is empty text, and an option such as --depth={depth} that holds
    only inactive variables is left out. So is an argument that is an empty choice.

      bboa run ward.db --budget 200 --workers 4 -- ./simulate --nurses {nurses} --rule={rule}
      bboa run db.db --budget 60 --template my.cnf --value 'time: (\\S+) ms' -- ./bench --config {dir}/my.cnf
    """
    budget, give_up = whole_number(arguments.budget, "--budget", 1), whole_number(arguments.give_up, "--give-up", 0)
    timeout = options.seconds("--timeout", arguments.timeout)
    max_time = options.seconds("--max-time", arguments.max_time)
    study = open_study(arguments.study)
    limits = {
        "maxfev": budget,
        "workers": arguments.workers,
        "patience": None if arguments.patience is None else whole_number(arguments.patience, "--patience", 1),
        "max_time": max_time,
        "fixed": read_settings(study.space, options.pairs("--fix", arguments.fix), "fixed"),
    }
    root = Path(arguments.folder or f"{study.ledger.store.stem}.runs")
    invocation = Invocation(
        arguments.program, arguments.template, study.space, Memory(study), root, arguments.folder is not None
    )
    streak, constrained = FailureStreak(study, give_up), study.state.history.constraint_count > 0
    program = Program(study, invocation, _reader(arguments, study), streak, timeout)
    try:
        with _signals_as_ctrl_c(), invocation.holding_root(study.path), program.launcher:
            result = _drive(study, program, streak, limits)
    except KeyboardInterrupt:
        say("Interrupted. Every finished evaluation is saved; the same command goes on.")
        say(options.text_of(*study.actions.summary().lines()))
        return Exit.INTERRUPTED
    except Exception as error:  # of the notes, only that on an unrecorded answer is of use outside Python
        error.__notes__ = [note for note in getattr(error, "__notes__", ()) if ".result" not in note]
        raise
    if invocation.root and invocation.root.exists():
        say(f"Each evaluation's output is in {invocation.root}, under its id.")
    unconstrained = sum(not evaluation.failed and not evaluation.constraints for evaluation in result.history)
    if unconstrained and not constrained and study.state.history.constraint_count:
        say(f"bboa: warning: {WARNINGS['unconstrained']}: {unconstrained}.")
    return _conclude(study, result, program.failures, streak.hopeless())


def _reader(arguments: Namespace, study: Study) -> outputs.OutputReader:
    names, memory = list(study.objectives or ()), Memory(study)
    if arguments.value is None and arguments.json is None:
        return outputs.LastLine(names)
    if arguments.value is None:
        keys, kept = list(filter(None, arguments.json)), memory.recall("json_keys")
        if keys and len(keys) != (len(names) or 1):
            several = f"--json takes no KEY here, or is given once with a KEY for each of {', '.join(names):.300}."
            raise InvalidValue(several if len(names) > 1 else "Give --json once.")
        if keys and kept not in (None, keys):
            warnings.warn(
                f"earlier values were read from {', '.join(kept)}, and new ones from {', '.join(keys)}.", stacklevel=1
            )
        return JsonObject(keys or kept or names, memory)
    if arguments.json is not None:
        raise InvalidValue("Give either --value or --json.")
    if study.state.history.constraint_count:
        raise InvalidValue(
            "This study has measured constraints, which --value cannot read. Use --json, or the last line."
        )
    return outputs.Patterns(arguments.value, names, memory)


def _drive(study: Study, program: Program, streak: FailureStreak, limits: dict[str, Any]) -> Result:
    """Run until a limit or a hopeless streak. If a program that was still running breaks that streak, go on."""
    bar, began, seconds = has_bar(), time.monotonic(), limits["max_time"]

    def after_each(result: Result) -> bool:
        if not bar and result.nfev <= len(study.ledger.told):  # another process may have withdrawn some since
            log_latest(result, study.ledger.told[result.nfev - 1][0], limits["maxfev"])
        return bool(streak.hopeless())

    while True:
        result = drive(study, program, callback=after_each, progress=None if bar else False, **limits)
        if result.status is not Status.STOPPED or streak.hopeless():
            return result
        if seconds:
            limits = limits | {"max_time": max(seconds - (time.monotonic() - began), 1e-9)}


def _conclude(study: Study, result: Result, failures: dict[int, str], hopeless: list[int]) -> Exit:
    if hopeless:
        study.ledger.give_up(set(hopeless))
        say(
            f"bboa: error: {len(hopeless)} evaluations failed in a row. Their points stay open, and use none of the "
            "budget. Fix the command or what it needs, and run it again; or, if the points are at fault, go on with "
            "--give-up 0."
        )
    elif failures and all(evaluation.failed for evaluation in result.history):
        say("bboa: error: All evaluations failed. If the command is at fault, fix it and run `bboa forget --failed`.")
    else:
        if failures:
            say(f"{len(failures)} of this run's evaluations failed. The last: {list(failures.values())[-1]}")
        print(options.text_of(*study.actions.summary().lines()))
        elsewhere = result.status is Status.RUNNING
        print("The remaining points are pending elsewhere." if elsewhere else in_flags(result.message))
        return Exit.DONE
    for number in (hopeless or list(failures))[:MOST_SHOWN]:
        say(f"  id {number}: {failures[number]}")
    return Exit.FAILED


@contextlib.contextmanager
def _signals_as_ctrl_c() -> Iterator[None]:
    """A scheduler's SIGTERM and a closed terminal stop a run as cleanly as Ctrl-C; nohup is respected."""
    before = {}
    if threading.current_thread() is threading.main_thread():
        before[signal.SIGINT] = signal.signal(signal.SIGINT, signal.default_int_handler)
        for number in (signal.SIGTERM, getattr(signal, "SIGHUP", None)):
            if number is not None and signal.getsignal(number) is signal.SIG_DFL:
                before[number] = signal.signal(number, lambda *_: signal.raise_signal(signal.SIGINT))
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
