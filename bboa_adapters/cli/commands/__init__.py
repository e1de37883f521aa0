"""The subcommands, in the order of the help."""

from bboa_adapters.cli.commands import (
    asking,
    changing,
    copying,
    creating,
    predicting,
    queueing,
    running,
    serving,
    showing,
    validating,
)

COMMANDS = [
    serving.app,
    creating.init,
    asking.ask,
    asking.tell,
    queueing.enqueue,
    running.run,
    validating.validate,
    showing.status,
    predicting.predict,
    asking.cancel,
    asking.forget,
    changing.change,
    showing.export,
    showing.report,
    copying.copy,
]
