"""`copy`."""

from __future__ import annotations

from argparse import Namespace

from bboa.actions import open_study
from bboa.views.words import counted
from bboa_adapters.cli.commands.options import command, option, say


@command(option("target", metavar="TARGET", help="a new file, or the URL of a new study on a server"))
def copy(arguments: Namespace) -> None:
    """Copy a study to another file, or to or from a server.

    The copy has everything: results and their ids, pending points, the queue, withdrawn results and labels. Others
    may use the study meanwhile. Nothing is overwritten, and from then on the two studies are apart.

      bboa copy ward.db 'postgresql://user@host/database#ward'
    """
    made = open_study(arguments.study, read_only=True).copy(arguments.target)
    results, pending = counted(made.nfev, "result"), counted(len(made.pending), "pending point")
    say(f"Copied {arguments.study} to {arguments.target}, with {results} and {pending}.")
