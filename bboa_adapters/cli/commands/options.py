"""How a subcommand is declared, the options that several share, and how their values are read."""

from __future__ import annotations

import contextlib
import enum
import inspect
import sys
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from bboa.errors import InvalidValue
from bboa.sheets import cells
from bboa.sheets.reading import Source, read_file
from bboa_adapters.cli.wording import in_flags


class Exit(enum.IntEnum):
    DONE = 0
    FAILED = 1
    INPUT = 2
    EXHAUSTED = 3
    INTERRUPTED = 130


Option = tuple[tuple[str, ...], dict[str, Any]]
Function = Callable[[Namespace], Exit | None]


class Command(NamedTuple):
    name: str
    function: Function
    description: str
    usage: str | None
    options: tuple[Option, ...]


def option(*names: str, **settings: Any) -> Option:
    """The arguments of argparse's `add_argument`."""
    return names, settings


def repeated(flag: str, metavar: str, help: str) -> Option:
    """An option with one word, which can be given again."""
    return option(flag, action="append", default=[], metavar=metavar, help=help)


def several(flag: str, metavar: str, help: str, **settings: Any) -> Option:
    """An option with one or more words, which can be given again."""
    return option(flag, action="extend", nargs="+", default=[], metavar=metavar, help=help, **settings)


STUDY = option("study", metavar="STUDY", help="the study's file, or postgresql://USER@HOST/DATABASE#NAME")


def command(*options: Option, usage: str | None = None, study: Option = STUDY) -> Callable[[Function], Command]:
    """Make a function a subcommand, which takes a `study` and these options. Its docstring is its help."""
    return lambda function: Command(
        function.__name__, function, inspect.getdoc(function) or function.__name__, usage, (study, *options)
    )


def say(message: str) -> None:
    """Print to standard error, since standard output is kept for data."""
    print(message, file=sys.stderr)


def text_of(*lines: str | None) -> str:
    """The lines that are not empty, in the command line's words."""
    return "\n".join(in_flags(line) for line in lines if line)


OUTPUT = option(
    "-o", "--output", metavar="FILE", help="write a new .csv, .tsv, .xlsx or .json file instead of standard output"
)
JSON = option("--json", action="store_true", help="write a JSON list with an object for each row, instead of CSV")
FIX = several("--fix", "NAME=VALUE", "a setting that every new point must have")
SHEET_OPTIONS = (
    option("--decimal", choices=list(cells.DECIMAL_MARKS), help="the decimal mark, where 1,234 leaves it open"),
    option("--encoding", metavar="NAME", help="that of a file in a legacy code page, such as cp1251"),
    option("--sheet", metavar="NAME", help="the worksheet, if several hold a table"),
)


def warn_unused(arguments: Namespace, names: list[str], lacking: str) -> None:
    """Of each of these options that was given."""
    for name in names:
        if getattr(arguments, name):
            warnings.warn(f"--{name.replace('_', '-')} has no effect without {lacking}.", stacklevel=1)


@contextlib.contextmanager
def naming(file: str | None, outcome: str, argument: str | None = None) -> Iterator[None]:
    """Begin any error about a file with its name, and end it with the `outcome`.

    With an `argument`, only the errors about that one are about the file.
    """
    try:
        yield
    except (InvalidValue, FileNotFoundError, IsADirectoryError) as error:
        if argument and getattr(error, "argument", None) != argument:
            raise
        cause = f"{error.strerror}." if isinstance(error, OSError) else in_flags(error)
        message = f"{'' if file is None else f'{file}: '}{cause} {outcome}"
        raise InvalidValue(message.replace(f"\n {outcome}", f"\n{outcome}").rstrip()) from None


def source_of(path: str, arguments: Namespace) -> Source:
    """A file, with the options for a sheet."""
    return Source(read_file(path, arguments.encoding), arguments.sheet, cells.DECIMAL_MARKS.get(arguments.decimal))


def pairs(flag: str, given: list[str]) -> dict[str, str]:
    """Options of the form NAME=VALUE."""
    found: dict[str, str] = {}
    for pair in given:
        name, equals, text = (part.strip() for part in pair.partition("="))
        if not (name and equals) or name in found:
            raise InvalidValue(f"{flag} {pair:.200}: Write NAME=VALUE, at most once for each name.")
        found[name] = text
    return found
