"""The subcommands. Each function's docstring is its help."""

from __future__ import annotations

import contextlib
import enum
import inspect
import json
import math
import signal
import sys
import threading
from argparse import Namespace
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from bboa.errors import InvalidValue, whole_number
from bboa.formats.document import write_atomically
from bboa.result import Result, Status
from bboa.running.loop import drive
from bboa.solver import Solver
from bboa.space import Space
from bboa.storage.study import Study, view
from bboa.storage.study_file import StudyFile
from bboa.strategies import STRATEGIES
from bboa_adapters.cli import writing
from bboa_adapters.cli.answers import Answers
from bboa_adapters.cli.catalogue import Catalogue
from bboa_adapters.cli.cells import MARKS
from bboa_adapters.cli.columns import by_label, labels
from bboa_adapters.cli.program import Program
from bboa_adapters.cli.sheet import Sheet
from bboa_adapters.cli.specs import read_space

MOST_ASKED = 10_000


class Exit(enum.IntEnum):
    DONE = 0
    FAILED = 1
    INPUT = 2
    EXHAUSTED = 3
    INTERRUPTED = 130


Option = tuple[tuple[str, ...], dict[str, Any]]
Command = Callable[[Namespace], Exit | None]
COMMANDS: list[tuple[Command, str, str | None, tuple[Option, ...]]] = []


def option(*names: str, **settings: Any) -> Option:
    """The arguments of argparse's `add_argument`."""
    return names, settings


def command(*options: Option, usage: str | None = None) -> Callable[[Command], Command]:
    """Make a function a subcommand, which takes STUDY and these options."""

    def register(function: Command) -> Command:
        COMMANDS.append((function, inspect.getdoc(function) or function.__name__, usage, options))
        return function

    return register


def say(message: str) -> None:
    """Standard output is kept for data."""
    print(message, file=sys.stderr)


OUTPUT = option("-o", "--output", metavar="FILE", help="write a new .csv or .xlsx file instead of standard output")
DECIMAL = option("--decimal", choices=list(MARKS), help="the decimal mark, where a number such as 1,234 leaves it open")
SHEET = option("--sheet", metavar="NAME", help="the worksheet, if several hold a table")


@command(
    option("--var", action="extend", nargs="+", default=[], metavar="NAME=SPEC", help="a variable; repeat for each"),
    option(
        "--rule", action="append", default=[], metavar="TEXT", help="a rule that every point keeps; repeat for each"
    ),
    option("--when", action="append", default=[], metavar="NAME=TEXT", help="a variable exists only where this holds"),
    option("--candidates", metavar="FILE", help="instead of --var: a .csv or .xlsx sheet of the only points there are"),
    DECIMAL,
    SHEET,
    option("--maximize", action="store_true", help="look for the largest value"),
    option("--seed", type=int, metavar="N", help="make the search repeatable"),
    option("--strategy", default="auto", metavar="S", help=f"one of: {', '.join(STRATEGIES)} (default: auto)"),
    option("--noisy", action="store_true", help="the same point can give different values"),
    option("--target", type=float, metavar="V", help="the search is done once a value is this good"),
)
def init(arguments: Namespace) -> None:
    """Create a study.

    SPEC is one of:
      2..40             whole numbers, both ends included
      3..51:2           with a step; also 0..1:0.05
      1..1000000:log    searched by ratio; also 1e-6..1.0:log
      0.0..1.0          continuous
      8,16,32           numbers in order
      fifo,triage       choices with no order
      i,j,k:order       a permutation: every order of these items

    TEXT is an expression as in Python, with a choice in quotation marks:
      --rule "bx * by <= 1024"  --rule "loops[0] != 'k'"  --when "depth=model == 'tree'"

    The same command again changes nothing, so it can stay at the top of a job script.
    """
    space, description = _new_space(arguments)
    given = {name: getattr(arguments, name) for name in ("maximize", "seed", "strategy", "noisy", "target")}
    wanted = Solver(space, constraints=arguments.rule, **given).state.settings()
    if StudyFile(arguments.study).is_blank():
        Study(arguments.study, space, constraints=arguments.rule, **given)
        say(f"Created {arguments.study}, with {description}")
        return
    stored = Study(arguments.study, space).state.settings()
    if set(wanted["text_rules"]) != set(stored["text_rules"]):
        raise InvalidValue(
            f"{arguments.study} exists, with another --rule: it has {stored['text_rules'] or 'none'}. "
            "Use it as it is, or a new file."
        )
    for name in given:
        if wanted[name] != stored[name] and (name != "seed" or arguments.seed is not None):
            raise InvalidValue(f"{arguments.study} exists, with another --{name}. Use it as it is, or a new file.")
    say(f"{arguments.study} already exists with these settings, and is unchanged.")


@command(
    option("-n", type=int, default=1, help="how many points (default: 1)"),
    option("--pending", action="store_true", help="write the points that wait for an answer, and no new ones"),
    OUTPUT,
)
def ask(arguments: Namespace) -> None:
    """Write a sheet of points to evaluate.

    The sheet is CSV with an id, the variables and an empty value column. Its points stay pending until they are told
    or cancelled, however long that takes.
    """
    if whole_number(arguments.n, "-n", 1) > MOST_ASKED:
        raise InvalidValue(f"-n is {arguments.n}; the limit is {MOST_ASKED}. The search learns only from answers.")
    writing.check_output(arguments.output)
    study = _open(arguments.study)
    requests = study.ledger.pending() if arguments.pending else study.ledger.ask(arguments.n)
    try:
        writing.write(writing.blank_sheet(study, requests), arguments.output)
    except OSError as error:
        error.add_note("The points are pending; `bboa ask --pending` writes them again.")
        raise
    if not arguments.pending and len(requests) < arguments.n:
        say(f"Only {len(requests)} points were left.")
    if study.done:
        say(study.result().message)


@command(
    option("file", nargs="?", metavar="FILE", help="a .csv or .xlsx sheet; - reads standard input"),
    option("--id", help="instead of a file: the id of one point"),
    option("--value", metavar="V", help="its value, or 'failed'"),
    option("--constraints", nargs="+", default=[], metavar="C", help="its measured constraints, kept when <= 0"),
    option("--reason", default="", metavar="TEXT", help="why it failed"),
    DECIMAL,
    SHEET,
    option("--ignore-ids", action="store_true", help="the file's id column is not this study's"),
)
def tell(arguments: Namespace) -> None:
    """Record results, from a sheet or one at a time.

    In the value column write a number, 'failed', or nothing to leave the point pending. Measured constraints go in
    columns constraint_1, constraint_2 and so on. A row with no id is an old result, and needs every variable.
    A file is taken whole or not at all, and telling it again changes nothing.
    """
    single = [arguments.id, arguments.value]
    if not all(single) if arguments.file is None else any([*single, arguments.constraints, arguments.reason]):
        raise InvalidValue("Give either FILE, or both --id and --value.")
    study = _open(arguments.study)
    sheet = Sheet(study, arguments.decimal)
    with _naming(arguments.file, "Nothing was recorded."):
        if arguments.file is None:
            sheet.give(arguments.id, arguments.value, arguments.constraints, arguments.reason)
        else:
            sheet.load(arguments.file, arguments.sheet)
        with study.ledger.transaction(write=True):
            counts = Answers(study, sheet, arguments.ignore_ids and arguments.file is not None).tell()
    if counts["forbidden"]:
        say(
            f"bboa: warning: Results that break a rule or are no candidates, kept as infeasible: {counts['forbidden']}."
        )
    print(f"Results: {counts['new']} new, {counts['known']} known already, {counts['empty']} left empty.")
    print(_summary(study))


@command(
    option("--id", type=int, action="extend", nargs="+", default=[], help="the points to give back"),
    option("--all", action="store_true", help="give back every pending point"),
)
def cancel(arguments: Namespace) -> None:
    """Give pending points back unevaluated.

    They may be proposed again. If a result does turn up, it can still be told under its old id.
    """
    if bool(arguments.id) == arguments.all:
        raise InvalidValue("Give either --id or --all. `bboa ask --pending` lists the ids.")
    study = _open(arguments.study)
    with study.ledger.transaction(write=True):
        unanswered = {request.id for request in study.ledger.unanswered()}
        if unknown := sorted(set(arguments.id) - unanswered):
            raise InvalidValue(f"id {unknown[0]} is not pending, so nothing was cancelled. See `bboa ask --pending`.")
        numbers = set(arguments.id) or {request.id for request in study.ledger.pending()}
        for number in numbers:
            study.ledger.withdraw(number, "cancelled")
    print(f"Cancelled {len(numbers)}; {len(study.pending)} still pending.")


@command(
    option("--budget", type=int, required=True, metavar="N", help="stop when the study holds N evaluations in all"),
    option("--workers", type=int, default=1, metavar="W", help="how many programs run at once (default: 1)"),
    option("--timeout", type=float, metavar="S", help="end a program, and its children, after S seconds"),
    option("--give-up", type=int, default=5, metavar="K", help="stop if the first K all fail (default: 5; 0: never)"),
    usage="%(prog)s STUDY --budget N [--workers W] [--timeout S] [--give-up K] -- COMMAND {name} ...",
)
def run(arguments: Namespace) -> Exit:
    """Evaluate points by running a program.

    Each {name} in the command becomes that variable's value. No shell is used. The last line of output is the value,
    followed by any measured constraints (kept when <= 0). A non-zero exit, a time-out or unreadable output is a failed
    evaluation. After Ctrl-C or a crash, the same command goes on. Several runs can share a study and its budget.

    An order is written as j,i,k. An inactive variable is empty text, and an option such as --depth={depth} that holds
    only inactive variables is left out.

      bboa run ward.db --budget 200 --workers 4 -- ./simulate --nurses {nurses} --rule={rule}
    """
    budget, give_up = whole_number(arguments.budget, "--budget", 1), whole_number(arguments.give_up, "--give-up", 0)
    if arguments.timeout is not None and not 0 < arguments.timeout < math.inf:
        raise InvalidValue(f"--timeout must be a positive number of seconds, not {arguments.timeout}.")
    study = _open(arguments.study)
    program = Program(arguments.program, study.space, arguments.timeout, study.state.history.constraints.shape[1])

    def hopeless(_: Result) -> bool:
        return give_up > 0 and program.first_all_failed(give_up)

    try:
        with _signals_as_ctrl_c(), program:
            result = drive(study, program, maxfev=budget, workers=arguments.workers, callback=hopeless)
    except KeyboardInterrupt:
        say(f"Interrupted. Every finished evaluation is saved; the same command goes on.\n{_summary(study)}")
        return Exit.INTERRUPTED
    except Exception as error:  # of the notes, only that on an unrecorded answer is of use outside Python
        error.__notes__ = [note for note in getattr(error, "__notes__", ()) if ".result" not in note]
        raise
    if result.status is Status.STOPPED or (program.failures and result.x is None):
        say("bboa: error: The run's first evaluations all failed. Fix the command, or go on with --give-up 0.")
        for failure in program.failures[:5]:
            say(f"  {failure}")
        return Exit.FAILED
    if program.failures:
        say(f"{len(program.failures)} of this run's evaluations failed. The last: {program.failures[-1]}")
    print(_summary(study))
    print("The remaining points are pending elsewhere." if result.status is Status.RUNNING else result.message)
    return Exit.DONE


@command(option("--json", action="store_true", help="print one JSON object"))
def status(arguments: Namespace) -> None:
    """Show the best point and how far the search is.

    The JSON has the keys best (by name), value, nfev, pending, failed, feasible, stderr and status.
    """
    study = _open(arguments.study, view)
    with study.ledger.transaction():
        result, facts, summary = study.result(), _facts(study), _summary(study)
    if arguments.json:
        print(json.dumps(facts))
        return
    print(summary, result.message, sep="\n")
    if result.x is not None:
        print(result.certificate)
    if reasons := [evaluation.reason for evaluation in result.history if evaluation.failed and evaluation.reason]:
        print(f"Last failure: {reasons[-1]}")


@command(OUTPUT)
def export(arguments: Namespace) -> None:
    """Write the whole history as CSV.

    One row for each evaluation, in the order told, then one for each pending point. A failed one has the value nan.
    """
    writing.check_output(arguments.output)
    study = _open(arguments.study, view)
    with study.ledger.transaction():
        table = writing.history_sheet(study)
    writing.write(table, arguments.output)


@command(option("-o", "--output", required=True, metavar="FILE", help="the page to write; an older one is replaced"))
def report(arguments: Namespace) -> None:
    """Write one HTML page with the best point, what is proved about it, and figures.

    The page needs no other file and no network. This command needs: pip install matplotlib
    """
    from bboa.views.report import page

    study, output = _open(arguments.study, view), Path(arguments.output)
    # Any other file that exists may be a study or a sheet of results.
    if output.exists() and (output.samefile(study.path) or output.resolve().suffix.lower() not in (".html", ".htm")):
        raise InvalidValue(f"{output} exists, and is not an older report. Choose another name, such as report.html.")
    write_atomically(output, page(study.result(), Path(arguments.study).name))
    say(f"Wrote {output}.")


def _new_space(arguments: Namespace) -> tuple[Space, str]:
    """The space that `init` is given, and words for it."""
    if arguments.candidates is None:
        if not arguments.var or arguments.decimal or arguments.sheet:
            raise InvalidValue("Give either --var NAME=SPEC, or --candidates FILE with any --decimal and --sheet.")
        space = Space(read_space(arguments.var, arguments.when))
        return space, f"the variables {', '.join(labels(space)):.500}."
    if arguments.var or arguments.when:
        raise InvalidValue("--candidates gives the whole space, so it takes no --var or --when. Add columns and rows.")
    with _naming(arguments.candidates, "Nothing was created."):
        catalogue = Catalogue(arguments.candidates, arguments.sheet, arguments.decimal)
    space = Space(catalogue.candidates)
    kinds = (f"{v.size} {'numbers' if v.ordered else 'choices'}" for v in space.variables)
    columns = ", ".join(f"{name} ({kind})" for name, kind in zip(labels(space), kinds, strict=True))
    return space, "\n".join([f"{space.size} candidates in the variables {columns:.2000}.", *catalogue.remarks])


@contextlib.contextmanager
def _naming(file: str | None, outcome: str) -> Iterator[None]:
    """Name the file in any error about it."""
    try:
        yield
    except (InvalidValue, FileNotFoundError, IsADirectoryError) as error:
        cause = f"{error.strerror}." if isinstance(error, OSError) else error
        raise InvalidValue(f"{'' if file is None else f'{file}: '}{cause} {outcome}") from None


def _open(path: str, opener: Callable[[str], Study] = Study) -> Study:
    if not StudyFile(path).path.exists():
        raise InvalidValue(f"There is no study at {path}. Check the path, or create one with `bboa init`.")
    return opener(path)


def _facts(study: Study) -> dict[str, Any]:
    result = study.result()
    found = result.x is not None
    return {
        "best": by_label(study.space, result.x) if found else None,
        "value": result.fun if found else None,
        "nfev": result.nfev,
        "pending": len(study.pending),
        "failed": sum(evaluation.failed for evaluation in result.history),
        "feasible": result.feasible,
        "stderr": result.stderr if math.isfinite(result.stderr or 0) else None,
        "status": result.status.value,
    }


def _summary(study: Study) -> str:
    facts = _facts(study)
    counts = "Evaluations: {nfev}, of which {failed} failed. Pending: {pending}.".format_map(facts)
    if facts["best"] is None:
        return counts
    point = ", ".join(f"{name}={value}" for name, value in facts["best"].items())
    error = "" if facts["stderr"] is None else f" ± {facts['stderr']:.2g}"
    return f"Best value {facts['value']:.10g}{error} at {point}{'' if facts['feasible'] else ' (infeasible)'}\n{counts}"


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
