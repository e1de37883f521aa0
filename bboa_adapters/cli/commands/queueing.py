"""`enqueue`."""

from __future__ import annotations

from argparse import Namespace

from bboa.errors import InvalidValue
from bboa.sheets import cells
from bboa.sheets.rows import RowReader
from bboa.sheets.sheet import Sheet
from bboa.storage.study import Study
from bboa.views.words import counted
from bboa_adapters.cli.commands import options
from bboa_adapters.cli.commands.options import command, option, repeated, say, several
from bboa_adapters.cli.studies import keep_units, open_study, results_by_id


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
    study = open_study(arguments.study)
    with options.naming(arguments.file, "Nothing was enqueued."), study.ledger.transaction(write=True):
        if arguments.file is not None:
            joined, remarks = _from_sheet(study, arguments)
        elif arguments.at:
            joined, remarks = [study.enqueue(options.settings_of("--at", arguments.at, study.space))], []
        else:
            joined, remarks = _again(study, arguments.id), []
        waiting = len(study.enqueued)
    if known := joined.count(False):
        say(f"bboa: warning: Points left out, as they have a result, are pending or are enqueued already: {known}.")
    print(f"Enqueued {counted(sum(joined), 'point')}; the queue holds {waiting}.", *remarks, sep="\n")


def _from_sheet(study: Study, arguments: Namespace) -> tuple[list[bool], list[str]]:
    sheet = Sheet(study, cells.DECIMAL_MARKS.get(arguments.decimal), results=False)
    sheet.load(options.source_of(arguments.file, arguments), arguments.note)
    reader, joined = RowReader(sheet, study, keep_outside=False), []
    for row in sheet.rows:
        if (settings := reader.settings(row)) and row.number not in sheet.problems.rows:
            with sheet.problems.at(row.number, "", f"row {row.number}"):
                joined.append(study.enqueue(settings))
    sheet.problems.check()
    if not joined:
        raise InvalidValue("No row has a setting. Give a row for each point under the header.")
    keep_units(study, sheet.units)
    valued = any(row.cells.get(name, "") != "" for row in sheet.rows for name in sheet.columns.values)
    return joined, sheet.remarks + ["The file's values are not recorded; `bboa tell` does that."] * valued


def _again(study: Study, numbers: list[int]) -> list[bool]:
    told = results_by_id(study)
    configs = {request.id: request.config for request in study.ledger.unanswered()}
    configs |= {number: evaluation.config for number, evaluation in told.items()}
    for number in numbers:
        if number not in configs:
            raise InvalidValue(f"The study has no id {number}. `bboa export` lists the ids.")
        if number in told and not (study.noisy or told[number].failed or told[number].stopped_at is not None):
            raise InvalidValue(
                f"id {number} has a value. To measure it again, first run `bboa change --noisy`; or, if the value is "
                "wrong, `bboa forget`."
            )
        if not study.state.allows(configs[number]):
            raise InvalidValue(f"id {number} does not fit the study's space or rules. Widen them with `bboa change`.")
    return [study.enqueue(configs[number].active) for number in numbers]
