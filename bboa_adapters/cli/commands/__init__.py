"""The subcommands, in the order of the help."""

from bboa_adapters.cli.commands import asking, running, shaping, showing

COMMANDS = [
    shaping.init,
    asking.ask,
    asking.tell,
    running.run,
    showing.status,
    asking.cancel,
    asking.forget,
    shaping.change,
    showing.export,
    showing.report,
]
