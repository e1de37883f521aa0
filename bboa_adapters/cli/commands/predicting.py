"""`predict`."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Iterator, Mapping

from bboa.actions import open_study
from bboa.actions.predicting import Predicted
from bboa.errors import InvalidValue
from bboa.views.amounts import chance_in_words, within_range
from bboa_adapters.cli import output
from bboa_adapters.cli.commands import options
from bboa_adapters.cli.commands.options import command, option, repeated, several


@command(
    option("file", nargs="?", metavar="FILE", help="a sheet with a row for each point; - reads standard input"),
    several("--at", "NAME=VALUE", "instead: one point's settings"),
    repeated("--note", "NAME", "a column of the file that is no variable"),
    *options.SHEET_OPTIONS,
    options.OUTPUT,
    options.JSON,
)
def predict(arguments: Namespace) -> None:
    """Say what the results so far lead one to expect at other settings.

    Each objective, and each output that a limit names, gets a value and a range in which four results in five should
    lie. For a FILE, or with -o or --json, the answer is a sheet. Nothing is recorded.

      bboa predict oven.db --at minutes=35 celsius=180 rack=low
    """
    if (arguments.file is None) != bool(arguments.at):
        raise InvalidValue("Give either FILE or --at NAME=VALUE.")
    form = output.output_format(arguments.output, arguments.json)
    actions = open_study(arguments.study, read_only=True).actions
    if arguments.file is None:
        options.warn_unused(arguments, ["note", "decimal", "encoding", "sheet"], "a FILE")
        predictions = actions.predict([options.pairs("--at", arguments.at)])
    else:
        with options.naming(arguments.file, ""):
            source = options.source_of(arguments.file, arguments)
        with options.naming(arguments.file, "", "source"):
            predictions = actions.predict_sheet(source, arguments.note)
    if arguments.file is None and not (arguments.output or arguments.json):
        print(*_sentences(predictions[0], actions.labels().units), sep="\n")
    else:
        output.write(actions.predictions_as_sheet(predictions), arguments.output, form)


def _sentences(predicted: Predicted, units: Mapping[str, str]) -> Iterator[str]:
    for name, interval in predicted.outputs.items():
        value, low, high = (within_range(number, interval.high - interval.low) for number in interval)
        heading = f"{name} ({units[name]})" if name in units else name
        yield f"{heading}: about {value}. Four results in five should lie between {low} and {high}."
    if predicted.chance is not None:
        yield f"The chance of keeping the limits is {chance_in_words(predicted.chance)}."
    if predicted.risk is not None:
        yield f"The risk of a failure is {chance_in_words(predicted.risk)}."
    if not predicted.allowed:
        yield "This point breaks a rule, or is not among the candidates."
