"""`ask` and `tell`, and their undoing: `cancel` and `forget`."""

from __future__ import annotations

from argparse import Namespace
from typing import Any

from bboa.actions import open_study
from bboa.errors import InvalidValue
from bboa.sheets import cells
from bboa.views.words import counted
from bboa_adapters.cli import output, times
from bboa_adapters.cli.commands import options
from bboa_adapters.cli.commands.options import command, option, pairs, repeated, say, several, text_of


@command(
    option("-n", type=int, default=1, help="how many points (default: 1)"),
    option("--replicates", type=int, default=1, metavar="N", help="run each point N times, in a shuffled order"),
    option("--pending", action="store_true", help="write the points that wait for an answer, and no new ones"),
    option(
        "--lease", metavar="TIME", help="let others take the points if they are not told in this time: 90, 15m or 2h"
    ),
    options.FIX,
    repeated("--same", "NAME", "a variable of which all points share one value"),
    options.OUTPUT,
    options.JSON,
)
def ask(arguments: Namespace) -> None:
    """Write a sheet of points to evaluate.

    The sheet is CSV with an id, the variables and an empty value column, or one for each objective. Its points stay
    pending until they are told or cancelled, however long that takes. With --lease, the next ask or run takes them
    over once the time is up, under new ids. A late result can still be told under its old id.

    --fix is for a condition that you cannot choose, such as today's humidity. --same is for one that a batch shares,
    such as a plate's temperature, and leaves its value to the search.
    """
    form = output.output_format(arguments.output, arguments.json)
    if arguments.pending and (arguments.fix or arguments.same or arguments.lease or arguments.replicates != 1):
        raise InvalidValue("--pending asks for no new points, so it takes no --fix, --same, --lease or --replicates.")
    study = open_study(arguments.study)
    if arguments.pending:
        tickets = study.actions.pending()
    else:
        fixed, lease = pairs("--fix", arguments.fix), times.seconds("--lease", arguments.lease)
        tickets = study.actions.ask(
            arguments.n, fixed=fixed, same=arguments.same, replicates=arguments.replicates, lease=lease
        )
    try:
        output.write(study.actions.sheet(tickets), arguments.output, form)
    except OSError as error:
        error.add_note("The points are pending; `bboa ask --pending` writes them again.")
        raise
    if not arguments.pending and len(tickets) < arguments.n * arguments.replicates:
        say(f"The sheet has only {counted(len(tickets) // arguments.replicates, 'point')}, as no more were left.")
    if (arguments.fix or arguments.same) and (waiting := len(study.enqueued)):
        say(f"The queue still holds {counted(waiting, 'point')}. One that does not suit --fix or --same waits there.")
    if study.done:
        say(text_of(study.result().message))


@command(
    option("file", nargs="?", metavar="FILE", help="a .csv, .xlsx or .json sheet; - reads standard input"),
    option("--id", help="instead of a file: the id of one point"),
    several("--value", "V", "its value, or 'failed'; one for each objective; and each limit's reading as NAME=V"),
    several("--stderr", "E", "the known error of the value, or of any output as NAME=E"),
    option("--cost", metavar="C", help="what the run cost"),
    option("--constraints", nargs="+", default=[], metavar="C", help="its measured constraints, kept when <= 0"),
    option("--reason", default="", metavar="TEXT", help="why it failed, or a remark"),
    several("--at", "NAME=VALUE", "a setting at which it was really run"),
    repeated(
        "--note",
        "NAME[=TEXT]",
        "with --id, a note to keep; with a file, a column to keep as notes whatever it is called",
    ),
    *options.SHEET_OPTIONS,
    option("--ignore-ids", action="store_true", help="the file's ids are not this study's; keep them as notes"),
    option("--replace", action="store_true", help="where the study has another answer, this one is right"),
    option("--keep-outside", action="store_true", help="keep results that are off the grid or beyond the bounds"),
    option("--as-run", action="store_true", help="where a row has other settings than its id, it was run at those"),
)
def tell(arguments: Namespace) -> None:
    """Record results, from a sheet or one at a time.

    In the value column write a number, 'failed', or nothing to leave the point pending. Each output that a limit
    names has a column for its reading. The columns stderr and cost take a value's known error and a run's cost, and
    those such as constraint_1 a measured constraint. Other columns are kept as notes.

    A row with no id is an old result, and needs every variable. A file is taken whole or not at all, and telling it
    again changes nothing.
    """
    file, single = arguments.file, [arguments.id, any(arguments.value)]
    parts = [getattr(arguments, name) for name in ("constraints", "reason", "at", "stderr", "cost")]
    if not all(single) if file is None else any([*single, *parts]):
        raise InvalidValue("Give either FILE, or both --id and --value.")
    if file is None:
        options.warn_unused(arguments, ["encoding", "sheet", "ignore_ids"], "a FILE")
    actions = open_study(arguments.study).actions
    how = {name: getattr(arguments, name) for name in ("replace", "keep_outside", "as_run")}
    with options.naming(file, "Nothing was recorded."):
        if file is None:
            told = actions.tell_one(arguments.id, **_one_answer(arguments), **how)
        else:
            source = options.source_of(file, arguments)
            told = actions.tell(source, notes=arguments.note, ignore_ids=arguments.ignore_ids, **how)
    for warning in told.warnings:
        say(f"bboa: warning: {text_of(warning)}")
    print("Results: {new} new, {known} known already, {empty} left empty.".format_map(told.counts))
    print(text_of(*told.remarks, *actions.summary().lines()))


def _plain_and_named(flag: str, words: list[str]) -> tuple[list[str], dict[str, str]]:
    return [word for word in words if "=" not in word], pairs(flag, [word for word in words if "=" in word])


def _one_answer(arguments: Namespace) -> dict[str, Any]:
    values, by_name = _plain_and_named("--value", arguments.value)
    constraints, readings = _plain_and_named("--constraints", arguments.constraints)
    errors, named_errors = _plain_and_named("--stderr", arguments.stderr)
    if len(errors) > 1 or (errors and named_errors):
        raise InvalidValue("--stderr takes one number, or NAME=E for each output that has an error.")
    return {
        "values": values or by_name,
        "readings": (by_name if values else {}) | readings,
        "constraints": constraints,
        "stderr": errors[0] if errors else named_errors,
        "cost": arguments.cost,
        "reason": arguments.reason or None,
        "notes": pairs("--note", arguments.note),
        "settings": pairs("--at", arguments.at),
        "decimal": cells.DECIMAL_MARKS.get(arguments.decimal),
    }


@command(
    several("--id", "ID", "the points to give back", type=int),
    option("--all", action="store_true", help="give back every pending point"),
    option("--enqueued", action="store_true", help="empty the queue that `bboa enqueue` has filled"),
)
def cancel(arguments: Namespace) -> None:
    """Give pending points back unevaluated.

    They may be proposed again. If a result does turn up, it can still be told under its old id.
    """
    if bool(arguments.id) + arguments.all + arguments.enqueued != 1:
        raise InvalidValue("Give either --id, --all or --enqueued. `bboa ask --pending` lists the ids.")
    actions = open_study(arguments.study).actions
    if arguments.enqueued:
        print(f"Took {actions.clear_queue()} out of the queue.")
    else:
        print(f"Cancelled {actions.cancel(arguments.id or None)}; {len(actions.pending())} still pending.")


@command(
    several("--id", "ID", "the results to withdraw", type=int),
    option("--failed", action="store_true", help="withdraw every failed evaluation"),
)
def forget(arguments: Namespace) -> None:
    """Withdraw results, so that their points can run again.

    They no longer count against a budget, and each id can be told again. `bboa export --withdrawn` still has them.
    """
    if bool(arguments.id) == arguments.failed:
        raise InvalidValue("Give either --id or --failed. `bboa export` lists the ids.")
    actions = open_study(arguments.study).actions
    count = actions.withdraw_failed() if arguments.failed else actions.withdraw(arguments.id)
    print(text_of(f"Forgot {count}.", *actions.summary().lines()))
