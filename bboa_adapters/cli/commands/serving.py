"""`app`."""

from __future__ import annotations

import threading
import webbrowser
from argparse import Namespace
from pathlib import Path

from bboa.actions import open_study
from bboa.errors import InvalidValue, require
from bboa.formats.address import is_url
from bboa.storage.backends import open_store
from bboa_adapters.app.studies import Folder, Studies
from bboa_adapters.cli.commands.options import command, option, say

STUDY = option("study", nargs="?", default=".", metavar="STUDY | FOLDER", help="what to open (default: this folder)")


@command(
    option("--port", type=int, metavar="N", help="the port to listen on (default: 8642, or any that is free)"),
    option("--no-browser", action="store_true", help="only print the address"),
    study=STUDY,
)
def app(arguments: Namespace) -> None:
    """Run a campaign on a page in your browser, with no further command.

    The page shows the studies of one folder, and other commands can work on them at the same time. Only this machine
    can reach it, at the address that is printed, which holds a new secret at each start. Ctrl-C stops it.
    """
    if not 0 <= (arguments.port or 0) <= 65535:
        raise InvalidValue(f"--port must be from 0 to 65535, not {arguments.port}.")
    for module in ("flask", "waitress", "matplotlib", "openpyxl"):
        require(module, "app")
    from bboa_adapters.app.server import Server

    studies, first = _studies(arguments.study)
    if first and not studies.open(first):
        open_study(arguments.study, read_only=True)  # which says why it is none
    server = Server(studies, first, arguments.port)
    say("The page is at this address. Leave this window open while you work; Ctrl-C stops it.")
    print(server.address, flush=True)
    if not arguments.no_browser:  # a browser in the terminal would not return until it is closed
        threading.Thread(target=webbrowser.open, args=[server.address], daemon=True).start()
    server.run()


def _studies(given: str) -> tuple[Studies, str | None]:
    """Those to show, and the name of the one to open first."""
    path = Path(given).expanduser().resolve()
    if is_url(given):
        name = open_store(given).stem
        return Studies({name: given}), name
    if path.is_dir():
        return Folder(path), None
    if not path.exists():
        raise InvalidValue(f"There is no study or folder at {given}. Check the path, or make the folder.")
    return Folder(path.parent), path.name
