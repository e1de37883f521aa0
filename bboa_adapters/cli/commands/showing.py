"""`status`, `export` and `report`, which only read a study."""

from __future__ import annotations

import json
from argparse import Namespace
from pathlib import Path

from bboa.errors import InvalidValue, require
from bboa.formats.document import write_atomically
from bboa.storage.study import view
from bboa.views import words
from bboa.views.amounts import Amounts
from bboa_adapters.cli.advice import in_flags
from bboa_adapters.cli.commands.shared import (
    JSON,
    OUTPUT,
    command,
    facts_of,
    open_study,
    option,
    say,
    summary,
    units_of,
)
from bboa_adapters.cli.sheets import writing


@command(option("--json", action="store_true", help="print one JSON object"))
def status(arguments: Namespace) -> None:
    """Show the best point, or the front, what it has gained, and how far the search is.

    The JSON has the keys best (by name), value, nfev, pending, failed, feasible, stderr and status. A study with named
    objectives adds objectives, and front: the x and the outputs of each member. Where they apply, there are also cases
    (how many the best point has had), enqueued, trust and units.
    """
    study = open_study(arguments.study, view)
    with study.ledger.transaction():
        result, facts, withdrawn = study.result(), facts_of(study), study.ledger.withdrawn()
        text, units = summary(study, whole=True), units_of(study)
    if arguments.json:
        more = {"units": units, "trust": result.trust}
        print(json.dumps(facts | {key: fact for key, fact in more.items() if fact}))
        return
    answer, _, counts = text.rpartition("\n")
    print(
        *filter(None, [answer, *words.progress(result, Amounts(result, units)), words.bound_warning(result), counts]),
        sep="\n",
    )
    if trusted := words.trusted(result):
        print(f"Trust in earlier studies: {', '.join(f'{name} {weight}' for name, weight in trusted)}.")
    print(in_flags(result.message))
    if result.x is not None:
        print(result.certificate)
    if reasons := [evaluation.reason for evaluation in result.history if evaluation.failed and evaluation.reason]:
        print(f"Last failure: {reasons[-1]}")
    if withdrawn:
        print(f"Replaced or withdrawn: {len(withdrawn)}. See `bboa export --withdrawn`.")


@command(
    OUTPUT,
    JSON,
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
    form = writing.output_format(arguments.output, arguments.json)
    study = open_study(arguments.study, view)
    with study.ledger.transaction():
        sheet = writing.withdrawn_sheet if arguments.withdrawn else writing.history_sheet
        table = writing.means_sheet(study) if arguments.means else sheet(study)
    writing.write(table, arguments.output, form)


def _export_to_optuna(arguments: Namespace) -> None:
    from bboa_adapters.export import to_optuna

    if arguments.output or arguments.json or arguments.withdrawn:
        raise InvalidValue("--optuna cannot go with -o, --json or --withdrawn. Export twice instead.")
    result, name = open_study(arguments.study, view).result(), Path(arguments.study).name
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
    from bboa.views.report import page

    study, output = open_study(arguments.study, view), Path(arguments.output)
    # Any other file that exists may be a study or a sheet of results.
    if output.exists() and (output.samefile(study.path) or output.resolve().suffix.lower() not in (".html", ".htm")):
        raise InvalidValue(f"{output} exists, and is not an older report. Choose another name, such as report.html.")
    with study.ledger.transaction():
        result, ids = study.result(), [number for number, _ in study.ledger.told]
        title, units = arguments.title or study.ledger.remarks().get("title"), units_of(study)
    write_atomically(output, page(result, title or Path(arguments.study).name, ids, units))
    say(f"Wrote {output}.")
