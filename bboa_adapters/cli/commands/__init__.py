"""The subcommands, in the order of the help."""

from bboa_adapters.cli.commands import asking, queueing, running, shaping, showing

COMMANDS = [
    shaping.init,
    asking.ask,
    asking.tell,
    queueing.enqueue,
    running.run,
    showing.status,
    asking.cancel,
    asking.forget,
    shaping.change,
    showing.export,
    showing.report,
]
