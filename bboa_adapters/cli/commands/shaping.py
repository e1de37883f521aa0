"""The options that `init` and `change` share."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Collection

from bboa.errors import InvalidValue
from bboa.space import Space
from bboa.space.candidates import Candidates
from bboa.storage.study import Study
from bboa.storage.study_file import StudyFile
from bboa_adapters.cli import spaces
from bboa_adapters.cli.commands.shared import (
    DECIMAL,
    ENCODING,
    SHEET,
    naming,
    option,
    source_of,
)
from bboa_adapters.cli.sheets.catalogue import Catalogue
from bboa_adapters.cli.sheets.columns import fold, labels, unit_of
from bboa_adapters.cli.specs import pairs

SPACE = (
    option("--var", action="extend", nargs="+", default=[], metavar="NAME=SPEC", help="a variable; repeat for each"),
    option(
        "--rule", action="append", default=[], metavar="TEXT", help="a rule that every point keeps; repeat for each"
    ),
    option("--when", action="append", default=[], metavar="NAME=TEXT", help="a variable exists only where this holds"),
    option("--candidates", metavar="FILE", help="a sheet with the only combinations of some variables, or of all"),
    option(
        "--cases",
        action="append",
        default=[],
        metavar="NAME[=A,B,...]",
        help="what each value is a mean over; NAME alone is seeds",
    ),
    option("--earlier", action="append", default=[], metavar="STUDY", help="a study of a related problem, as a guide"),
    option("--noisy", action="store_true", help="the same point can give different values"),
    option("--unit", action="append", default=[], metavar="NAME=UNIT", help="the unit of a variable or of the value"),
    option("--title", metavar="TEXT", help="the title of the report"),
    DECIMAL,
    ENCODING,
    SHEET,
)


def read_candidates(
    arguments: Namespace, study: Study | None, outcome: str
) -> tuple[Candidates | None, dict[str, str], list[str]]:
    """With the units of their columns, and remarks on their sheet."""
    if arguments.candidates is None:
        if arguments.decimal or arguments.encoding or arguments.sheet:
            raise InvalidValue("Give either --candidates FILE, or none of the options for a sheet.")
        return None, {}, []
    with naming(arguments.candidates, outcome):
        catalogue = Catalogue(source_of(arguments.candidates, arguments), spaces.spellings(study))
    return catalogue.candidates, catalogue.units, catalogue.remarks


def earlier_paths(arguments: Namespace, known: Collection[str] = ()) -> list[str]:
    paths = [path for path in dict.fromkeys(arguments.earlier) if path not in known]
    for path in paths:
        if StudyFile(path).path == StudyFile(arguments.study).path:
            raise InvalidValue(f"--earlier {path} is this study itself. Give another one.")
        if not StudyFile(path).path.exists():
            raise InvalidValue(f"--earlier {path}: There is no such study. Check the path.")
    return paths


def read_units(arguments: Namespace, columns: list[str]) -> dict[str, str]:
    units = pairs("--unit", arguments.unit, columns)
    for name, unit in units.items():
        if unit and unit_of(f"name ({unit})") != unit:
            raise InvalidValue(f"--unit {name}={unit:.80}: A heading could not hold this. Check its brackets.")
    return units


def check_names(space: Space, objectives: dict[str, str]) -> None:
    """Each is a column of a sheet."""
    taken = {"id", *map(fold, labels(space))}
    for name in objectives:
        if fold(name) in taken or not name.isprintable():
            raise InvalidValue(
                f"The objective {name!r:.200} needs a column of its own, beside id, the variables and the other "
                "objectives. Choose another name for one of them."
            )
        taken.add(fold(name))
