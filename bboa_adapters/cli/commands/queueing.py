"""`enqueue`."""

from __future__ import annotations

from argparse import Namespace

from bboa.actions import open_study
from bboa.errors import InvalidValue
from bboa.views.words import counted
from bboa_adapters.cli.commands import options
from bboa_adapters.cli.commands.options import command, option, repeated, say, several, text_of


@command(
    option("file", nargs="?", metavar="FILE", help="a sheet with a row for each point; - reads standard input"),
    several("--at", "NAME=VALUE", "instead: one point's settings"),
    several("--id", "ID", "instead: earlier points, to run them again", type=int),
    repeated("--note", "NAME", "a column of the file that is no variable"),
    *options.SHEET_OPTIONS,
)
def enqueue(arguments: Namespace) -> None:
    """Have your own points evaluated next.

    `ask` and `run` hand them out first, in this order. The search chooses any variable that a point leaves out.
    --id runs a failed evaluation again or, in a noisy study, repeats a good one. `status` shows the queue.

      bboa enqueue oven.db --at minutes=35 celsius=180
    """
    if (arguments.file is not None) + bool(arguments.at) + bool(arguments.id) != 1:
        raise InvalidValue("Give one of FILE, --at NAME=VALUE and --id ID.")
    if arguments.file is None:
        options.warn_unused(arguments, ["note", "decimal", "encoding", "sheet"], "a FILE")
    actions = open_study(arguments.study).actions
    with options.naming(arguments.file, "Nothing was enqueued."):
        if arguments.file is not None:
            done = actions.enqueue_sheet(options.source_of(arguments.file, arguments), arguments.note)
        elif arguments.at:
            done = actions.enqueue(options.pairs("--at", arguments.at))
        else:
            done = actions.enqueue_again(arguments.id)
    if done.left_out:
        why = "as they have a result, are pending or are enqueued already"
        say(f"bboa: warning: Points left out, {why}: {done.left_out}.")
    print(text_of(f"Enqueued {counted(done.joined, 'point')}; the queue holds {done.waiting}.", *done.remarks))
