"""What the subcommands share: how one is declared, and how it opens a study and speaks of it."""

from __future__ import annotations

import contextlib
import enum
import inspect
import math
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from bboa.errors import InvalidValue
from bboa.evidence.evaluation import Evaluation
from bboa.space import Space
from bboa.storage.study import Study
from bboa.storage.study_file import StudyFile
from bboa.views import words
from bboa.views.amounts import Amounts
from bboa_adapters.cli.sheets import cells
from bboa_adapters.cli.sheets.cells import MARKS
from bboa_adapters.cli.sheets.columns import Columns, by_label, labels, readable
from bboa_adapters.cli.sheets.reading import Source, read_file
from bboa_adapters.cli.specs import pairs


class Exit(enum.IntEnum):
    DONE = 0
    FAILED = 1
    INPUT = 2
    EXHAUSTED = 3
    INTERRUPTED = 130


Option = tuple[tuple[str, ...], dict[str, Any]]
Function = Callable[[Namespace], Exit | None]


class Command(NamedTuple):
    function: Function
    description: str
    usage: str | None
    options: tuple[Option, ...]


def option(*names: str, **settings: Any) -> Option:
    """The arguments of argparse's `add_argument`."""
    return names, settings


def command(*options: Option, usage: str | None = None) -> Callable[[Function], Command]:
    """Make a function a subcommand, which takes STUDY and these options. Its docstring is its help."""
    return lambda function: Command(function, inspect.getdoc(function) or function.__name__, usage, options)


def say(message: str) -> None:
    """Standard output is kept for data."""
    print(message, file=sys.stderr)


OUTPUT = option(
    "-o", "--output", metavar="FILE", help="write a new .csv, .tsv, .xlsx or .json file instead of standard output"
)
JSON = option("--json", action="store_true", help="write a JSON list with an object for each row, instead of CSV")
DECIMAL = option("--decimal", choices=list(MARKS), help="the decimal mark, where a number such as 1,234 leaves it open")
ENCODING = option("--encoding", metavar="NAME", help="that of a file in a legacy code page, such as cp1251")
FIX = option(
    "--fix",
    action="extend",
    nargs="+",
    default=[],
    metavar="NAME=VALUE",
    help="a setting that every new point must have",
)
SHEET = option("--sheet", metavar="NAME", help="the worksheet, if several hold a table")


@contextlib.contextmanager
def naming(file: str | None, outcome: str) -> Iterator[None]:
    """Name the file in any error about it."""
    try:
        yield
    except (InvalidValue, FileNotFoundError, IsADirectoryError) as error:
        cause = f"{error.strerror}." if isinstance(error, OSError) else error
        message = f"{'' if file is None else f'{file}: '}{cause} {outcome}"
        raise InvalidValue(message.replace(f"\n {outcome}", f"\n{outcome}").rstrip()) from None


def source_of(path: str, arguments: Namespace) -> Source:
    """A file, with the options for a sheet."""
    return Source(read_file(path, arguments.encoding), arguments.sheet, MARKS.get(arguments.decimal))


def settings_of(flag: str, given: list[str], space: Space) -> dict[str, Any]:
    """Options of the form NAME=VALUE, by the labels of their variables."""
    variables, values = readable(space), {}
    for name, text in pairs(flag, given, variables).items():
        with naming(f"{flag} {name}", ""):
            values[space.labels[labels(space).index(name)]] = cells.setting(text, variables[name], ".")
    return values


def keep_units(study: Study, units: Mapping[str, str]) -> None:
    """Inside a writing transaction. An empty text takes a column's unit away."""
    kept = study.ledger.remarks().get("units", {})
    if (new := {name: unit for name, unit in {**kept, **units}.items() if unit}) != kept:
        study.ledger.remark("units", new)


def open_study(path: str, opener: Callable[[str], Study] = Study) -> Study:
    if not StudyFile(path).path.exists():
        raise InvalidValue(f"There is no study at {path}. Check the path, or create one with `bboa init`.")
    return opener(path)


def facts_of(study: Study) -> dict[str, Any]:
    result = study.result()
    found = result.x is not None
    front = [{"x": by_label(study.space, e.x), "outputs": e.outputs} for e in result.front] if study.objectives else []
    return {
        "best": by_label(study.space, result.x) if found else None,
        "value": result.fun if found else None,
        "nfev": result.nfev,
        "pending": len(study.pending),
        "failed": sum(evaluation.failed for evaluation in result.history),
        "feasible": result.feasible,
        "stderr": result.stderr if math.isfinite(result.stderr or 0) else None,
        "status": result.status.value,
        **({"objectives": study.objectives, "front": front} if study.objectives else {}),
        **({"cases": result.cases or 0} if study.space.cases else {}),
        **({"enqueued": len(study.enqueued)} if study.enqueued else {}),
    }


def units_of(study: Study) -> dict[str, str]:
    """By the names that bboa's views use."""
    columns = Columns(study)
    names = zip(
        [*columns.variables, *columns.values], [*study.space.labels, *(study.objectives or ["value"])], strict=True
    )
    renamed = dict(names)
    return {renamed.get(column, column): unit for column, unit in columns.units.items()}


def summary(study: Study, *, whole: bool = False) -> str:
    """With several objectives it counts the front, or lists it `whole`."""
    with study.ledger.transaction():
        result, pending, enqueued = study.result(), len(study.pending), len(study.enqueued)
        amounts = Amounts(result, units_of(study))
    counts = f"{words.tally(result.history)} Pending: {pending}." + f" Enqueued: {enqueued}." * bool(enqueued)
    if result.x is None:
        return counts
    names = dict(zip(result.space.labels, labels(result.space), strict=True))

    def at(point: Evaluation) -> str:
        settings = point.config.active.items()
        return ", ".join(f"{names[label]}={amounts.with_unit(label, str(value))}" for label, value in settings)

    def outputs(point: Evaluation) -> str:
        return ", ".join(f"{name}={amounts.value(point, k)}" for k, name in enumerate(amounts.names))

    best = amounts.standings.best
    if not words.has_tradeoff(result):
        found = f"{amounts.value(best)} at {at(best)}{' (infeasible)' * (not result.feasible)}"
        if result.space.cases:
            return f"Best mean value {found}\nThe mean rests on {words.cases_had(result)}.\n{counts}"
        return f"Best value {found}\n{counts}"
    if not result.front:
        return f"The front is empty. The least infeasible point is {at(best)}\n{counts}"
    means, hint = ", by their means" * amounts.standings.averaged, "" if whole else " `bboa status` lists them."
    lines = [f"  {outputs(member)} at {at(member)}" for member in result.front if whole]
    if len(result.front) > 1:
        lines.append(f"A balanced choice: {outputs(choice := words.balanced(result))} at {at(choice)}")
    return "\n".join([f"Points on the front{means}: {len(result.front)}.{hint}", *lines, counts])
