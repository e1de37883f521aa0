"""`status`, `export` and `report`, which only read a study."""

from __future__ import annotations

import json
from argparse import Namespace
from pathlib import Path

from bboa.actions import open_study
from bboa.errors import InvalidValue, require
from bboa.formats.document import write_atomically
from bboa.views import answer, words
from bboa_adapters.cli import output
from bboa_adapters.cli.commands import options
from bboa_adapters.cli.commands.options import command, option, say, text_of
from bboa_adapters.cli.programs import pasting


@command(
    option("--json", action="store_true", help="print one JSON object"),
    option(
        "--command",
        nargs="?",
        const="{options}",
        metavar="TEXT",
        help="print only the answer's options, or a command such as './solve {options}' with the answer filled in",
    ),
)
def status(arguments: Namespace) -> None:
    """Show the best point, or the front, what it has gained, and how far the search is.

    The JSON has the keys best (by name), value, stderr, feasible, chance, gain, gain_stderr, cost, fidelity, estimates
    (one for each point, the answer first), nfev, pending, failed and status. A study with named objectives adds
    objectives, and front: the x and the outputs of each member. Where they apply, there are also limits, confidence,
    cases (how many the best point has had), enqueued, trust, units and validation.
    """
    study = open_study(arguments.study, read_only=True)
    if arguments.command is not None:
        if arguments.json:
            raise InvalidValue("Give either --command or --json.")
        print(pasting.command_line(study, arguments.command))
        return
    actions = study.actions
    with actions.together():
        summary, withdrawn = actions.summary(), actions.withdrawn()
    if arguments.json:
        print(json.dumps(summary.facts()))
        return
    result = summary.result
    spent = " ".join(answer.spending(summary.amounts))
    print(text_of(*summary.story(), *summary.validation(), pasting.options_line(study, result), summary.counts, spent))
    queue = study.state.queue
    for title, can_run in (("Next in the queue", True), ("In the queue, but ruled out for now", False)):
        entries = (entry for entry in queue if queue.can_run(entry) == can_run)
        if points := [f"({summary.settings(entry.settings) or 'any point'})" for entry in entries]:
            print(f"{title}: {words.listed(points, 4)}.")
    if trusted := words.trusted(result):
        print(f"Trust in earlier studies: {', '.join(f'{name} {weight}' for name, weight in trusted)}.")
    print(text_of(result.message))
    if result.x is not None:
        print(result.certificate)
    if reasons := [evaluation.reason for evaluation in result.history if evaluation.failed and evaluation.reason]:
        print(f"Last failure: {reasons[-1]}")
    if withdrawn:
        print(f"Replaced or withdrawn: {len(withdrawn)}. See `bboa export --withdrawn`.")


@command(
    options.OUTPUT,
    options.JSON,
    option("--withdrawn", action="store_true", help="write what was replaced or withdrawn, and when"),
    option("--means", action="store_true", help="with noise or cases: a row for each point, with its estimated mean"),
    option("--optuna", metavar="URL", help="copy the evaluations to Optuna's storage, such as sqlite:///view.db"),
)
def export(arguments: Namespace) -> None:
    """Write the whole history, as CSV unless the file's name says otherwise.

    One row for each evaluation, in the order told, then one for each pending point. A failed one has the value nan.
    With --optuna the evaluations become a study for optuna-dashboard, which the same command brings up to date.
    """
    if arguments.means and (arguments.withdrawn or arguments.optuna):
        raise InvalidValue("--means cannot go with --withdrawn or --optuna. Export twice instead.")
    if arguments.optuna is not None:
        _export_to_optuna(arguments)
        return
    form = output.output_format(arguments.output, arguments.json)
    actions = open_study(arguments.study, read_only=True).actions
    table = actions.export("means" if arguments.means else "withdrawn" if arguments.withdrawn else "history")
    output.write(table, arguments.output, form)


def _export_to_optuna(arguments: Namespace) -> None:
    from bboa_adapters.export import to_optuna

    if arguments.output or arguments.json or arguments.withdrawn:
        raise InvalidValue("--optuna cannot go with -o, --json or --withdrawn. Export twice instead.")
    result, name = open_study(arguments.study, read_only=True).result(), Path(arguments.study).name
    logging = require("optuna", "optuna").logging
    logging.set_verbosity(logging.WARNING)
    to_optuna(result, arguments.optuna, study_name=name)
    say(f"The Optuna study {name!r} has {words.counted(result.nfev, 'trial')}. See it with: optuna-dashboard URL")


@command(
    option("-o", "--output", required=True, metavar="FILE", help="the page to write; an older one is replaced"),
    option("--title", metavar="TEXT", help="its heading (default: the study's title, or else its file's name)"),
)
def report(arguments: Namespace) -> None:
    """Write one HTML page for a colleague: the answer, which variables matter, and all evaluations.

    The page needs no other file and no network. This command needs: pip install matplotlib
    """
    study, file = open_study(arguments.study, read_only=True), Path(arguments.output)
    # Any other file that exists may be a study or a sheet of results.
    is_study = isinstance(study.path, Path) and file.exists() and file.samefile(study.path)
    if is_study or (file.exists() and file.resolve().suffix.lower() not in (".html", ".htm")):
        raise InvalidValue(f"{file} exists, and is not an older report. Choose another name, such as report.html.")
    write_atomically(file, study.actions.report(arguments.title))
    say(f"Wrote {file}.")
