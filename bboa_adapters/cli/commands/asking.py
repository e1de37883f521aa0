"""`ask` and `tell`, and their undoing: `cancel` and `forget`."""

from __future__ import annotations

from argparse import Namespace

from bboa.errors import InvalidValue, whole_number
from bboa.sheets import cells, writing
from bboa.sheets.columns import column_names
from bboa.sheets.sheet import Sheet
from bboa.sheets.telling import REMARKS, WARNINGS, Telling
from bboa.views.words import counted
from bboa_adapters.cli.advice import in_flags
from bboa_adapters.cli.commands import options
from bboa_adapters.cli.commands.options import command, option, repeated, say, several
from bboa_adapters.cli.studies import keep_units, open_study, results_by_id
from bboa_adapters.cli.summary import Summary

MOST_ASKED = 10_000


@command(
    option("-n", type=int, default=1, help="how many points (default: 1)"),
    option("--pending", action="store_true", help="write the points that wait for an answer, and no new ones"),
    options.FIX,
    repeated("--same", "NAME", "a variable of which all points share one value"),
    options.OUTPUT,
    options.JSON,
)
def ask(arguments: Namespace) -> None:
    """Write a sheet of points to evaluate.

    The sheet is CSV with an id, the variables and an empty value column, or one for each objective. Its points stay
    pending until they are told or cancelled, however long that takes.

    --fix is for a condition that you cannot choose, such as today's humidity. --same is for one that a batch shares,
    such as a plate's temperature, and leaves its value to the search.
    """
    if whole_number(arguments.n, "-n", 1) > MOST_ASKED:
        raise InvalidValue(f"-n is {arguments.n}; the limit is {MOST_ASKED}. The search learns only from answers.")
    form = writing.output_format(arguments.output, arguments.json)
    if arguments.pending and (arguments.fix or arguments.same):
        raise InvalidValue("--pending asks for no new points, so it takes no --fix or --same.")
    study = open_study(arguments.study)
    with study.ledger.transaction(write=not arguments.pending):
        fixed, names = options.settings_of("--fix", arguments.fix, study.space), column_names(study.space)
        if unknown := [name for name in arguments.same if name not in names]:
            raise InvalidValue(f"--same {unknown[0]}: Give it once for each name, of {', '.join(names):.300}.")
        same = list(map(names.index, arguments.same))
        requests = (
            study.ledger.pending() if arguments.pending else study.ledger.ask(arguments.n, fixed=fixed, same=same)
        )
        table = writing.blank_sheet(study, requests)
    try:
        writing.write(table, arguments.output, form)
    except OSError as error:
        error.add_note("The points are pending; `bboa ask --pending` writes them again.")
        raise
    if not arguments.pending and len(requests) < arguments.n:
        say(f"The sheet has only {counted(len(requests), 'point')}, as no more were left.")
    if (arguments.fix or arguments.same) and (waiting := len(study.enqueued)):
        say(f"The queue still holds {counted(waiting, 'point')}. One that does not suit --fix or --same waits there.")
    if study.done:
        say(in_flags(study.result().message))


@command(
    option("file", nargs="?", metavar="FILE", help="a .csv, .xlsx or .json sheet; - reads standard input"),
    option("--id", help="instead of a file: the id of one point"),
    several("--value", "V", "its value, or 'failed'; for several objectives, one each, in order or as NAME=V"),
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

    In the value column write a number, 'failed', or nothing to leave the point pending. Measured constraints go in
    columns such as constraint_1 or constraint_purity. Other columns are kept as notes. A row with no id is an old
    result, and needs every variable. A file is taken whole or not at all, and telling it again changes nothing.
    """
    file, single = arguments.file, [arguments.id, any(arguments.value)]
    if not all(single) if file is None else any([*single, arguments.constraints, arguments.reason, arguments.at]):
        raise InvalidValue("Give either FILE, or both --id and --value.")
    if file is None:
        options.warn_unused(arguments, ["encoding", "sheet", "ignore_ids"], "a FILE")
    as_run = arguments.as_run or bool(arguments.at)
    study = open_study(arguments.study)
    with options.naming(file, "Nothing was recorded."):
        source = None if file is None else options.source_of(file, arguments)
        with study.ledger.transaction(write=True):
            sheet = Sheet(study, cells.DECIMAL_MARKS.get(arguments.decimal))
            if source is None:
                sheet.give(
                    arguments.id, arguments.value, arguments.constraints, arguments.reason, arguments.note, arguments.at
                )
            else:
                sheet.load(source, arguments.note, ignore_ids=arguments.ignore_ids)
            telling = Telling(
                study, sheet, replace=arguments.replace, keep_outside=arguments.keep_outside, as_run=as_run
            )
            counts = telling.tell()
            keep_units(study, sheet.units)
    for kind, words in WARNINGS.items():
        if counts[kind]:
            say(f"bboa: warning: {words}: {counts[kind]}.")
    print(f"Results: {counts['new']} new, {counts['known']} known already, {counts['empty']} left empty.")
    remarks = (f"{words}: {counts[kind]}." for kind, words in REMARKS.items() if counts[kind])
    print(*remarks, *sheet.remarks, Summary(study), sep="\n")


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
    study = open_study(arguments.study)
    if arguments.enqueued:
        with study.ledger.transaction(write=True):
            count = len(study.state.queue)
            study.state.queue.clear()
        print(f"Took {count} out of the queue.")
        return
    with study.ledger.transaction(write=True):
        unanswered = {request.id for request in study.ledger.unanswered()}
        if unknown := sorted(set(arguments.id) - unanswered):
            raise InvalidValue(f"id {unknown[0]} is not pending, so nothing was cancelled. See `bboa ask --pending`.")
        numbers = set(arguments.id) or {request.id for request in study.ledger.pending()}
        for number in numbers:
            study.ledger.withdraw(number, "cancelled")
    print(f"Cancelled {len(numbers)}; {len(study.pending)} still pending.")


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
    study = open_study(arguments.study)
    with study.ledger.transaction(write=True):
        results = results_by_id(study)
        if unknown := sorted(set(arguments.id) - results.keys()):
            raise InvalidValue(
                f"id {unknown[0]} has no result, so nothing was forgotten. `bboa export` lists those that have, "
                "and `bboa cancel` gives a pending point back."
            )
        chosen = set(arguments.id) or {number for number, evaluation in results.items() if evaluation.failed}
        revisions = dict.fromkeys(position for position, number in enumerate(results) if number in chosen)
        study.ledger.revise(revisions, study.state.history.constraint_names)
    print(f"Forgot {len(revisions)}.", Summary(study), sep="\n")
