"""The options that `init` and `change` share."""

from __future__ import annotations

import os
from argparse import Namespace
from collections.abc import Collection

from bboa.errors import InvalidValue
from bboa.sheets.catalogue import Catalogue
from bboa.sheets.columns import column_names, fold, unit_of
from bboa.sheets.specs import pairs
from bboa.space import Space
from bboa.space.candidates import Candidates
from bboa.storage.study import Study
from bboa.storage.study_file import StudyFile
from bboa_adapters.cli import spaces
from bboa_adapters.cli.commands import options
from bboa_adapters.cli.commands.options import option, repeated, several

SPACE = (
    several("--var", "NAME=SPEC", "a variable; repeat for each"),
    repeated("--rule", "TEXT", "a rule that every point keeps; repeat for each"),
    repeated("--when", "NAME=TEXT", "a variable exists only where this holds"),
    option("--candidates", metavar="FILE", help="a sheet with the only combinations of some variables, or of all"),
    repeated("--cases", "NAME[=A,B,...]", "what each value is a mean over; NAME alone is seeds"),
    repeated("--earlier", "STUDY", "a study of a related problem, as a guide"),
    option("--noisy", action="store_true", help="the same point can give different values"),
    several("--unit", "NAME=UNIT", "the unit of a variable or of the value"),
    option("--title", metavar="TEXT", help="the title of the report"),
    *options.SHEET_OPTIONS,
)


def read_candidates(
    arguments: Namespace, study: Study | None, outcome: str
) -> tuple[Candidates | None, dict[str, str], list[str]]:
    """The candidates, the units of their columns, and remarks on their sheet. `outcome` ends an error."""
    if arguments.candidates is None:
        if arguments.decimal or arguments.encoding or arguments.sheet:
            raise InvalidValue("Give either --candidates FILE, or none of the options for a sheet.")
        return None, {}, []
    with options.naming(arguments.candidates, outcome):
        catalogue = Catalogue(options.source_of(arguments.candidates, arguments), spaces.spellings(study))
    return catalogue.candidates, catalogue.units, catalogue.remarks


def new_earlier(arguments: Namespace, known: Collection[str]) -> list[str]:
    """The paths of --earlier that name other files than the `known` ones do."""
    paths = {os.path.realpath(path): path for path in arguments.earlier}
    return [path for file, path in paths.items() if file not in map(os.path.realpath, known)]


def earlier_paths(arguments: Namespace, known: Collection[str] = ()) -> list[str]:
    """`new_earlier`, checked. A study has its own copies of the known ones, so their files may be gone."""
    for path in (paths := new_earlier(arguments, known)):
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
    """Refuse an objective whose column in a sheet would be mistaken for another."""
    taken = {"id", *map(fold, column_names(space))}
    for name in objectives:
        if fold(name) in taken or not name.isprintable():
            raise InvalidValue(
                f"The objective {name!r:.200} needs a column of its own, beside id, the variables and the other "
                "objectives. Choose another name for one of them."
            )
        taken.add(fold(name))
