"""Variables as the options of `init` and `change` write them, and a space in words."""

from __future__ import annotations

import re
from argparse import Namespace
from collections.abc import Iterable, Mapping
from typing import Any

from bboa.actions.shaping import Shape
from bboa.errors import BBOAError, InvalidValue
from bboa.sheets.columns import column_names
from bboa.sheets.levels import NUMBER
from bboa.sheets.specs import MOST_TERMS, check_name, described, read_variable
from bboa.space.variables import Cap, Cases, Fidelity, Permutation, Variable
from bboa_adapters.cli.case_files import read_case_files
from bboa_adapters.cli.times import seconds
from bboa_adapters.cli.wording import in_flags

MOST_LINES = 40  # that are echoed

Known = Mapping[str, Iterable[Any]]
"""The values that each variable of a study has had."""


def read_variables(arguments: Namespace, known: Known) -> dict[str, Variable]:
    """Those of every option that gives one."""
    if len(arguments.cases) > 1:
        raise InvalidValue("Give --cases once. For several things that vary, list their combinations as the cases.")
    found = [("--var", *_named("--var", given, known)) for given in arguments.var]
    found += [("--cases", *read_cases(given, known)) for given in arguments.cases]
    found += [("--cap", *_cap(given)) for given in [arguments.cap] if given is not None]
    found += [("--fidelity", *_fidelity(given, known)) for given in [arguments.fidelity] if given is not None]
    flags: dict[str, str] = {}
    for flag, name, _ in found:
        if flags.get(name) == flag:
            raise InvalidValue(f"{flag} {name}: {name} is given twice. Give each variable once.")
        if flags.setdefault(name, flag) != flag:
            raise InvalidValue(f"{name} is given with {flags[name]} and with {flag}. Choose one.")
    return {name: variable for _, name, variable in found}


def read_conditions(conditions: list[str]) -> dict[str, str]:
    """NAME= with no text takes a variable's condition away."""
    found: dict[str, str] = {}
    for given in conditions:
        name, equals, text = (part.strip() for part in given.partition("="))
        if not equals or text.startswith("="):
            raise InvalidValue(
                f"--when {given:.200}: Write NAME=TEXT with a variable's name, as in \"depth=model == 'tree'\"."
            )
        if name in found:
            raise InvalidValue(f"--when is given twice for {name}. Join the conditions with `and` or `or`.")
        found[name] = text
    return found


def describe(shape: Shape) -> str:
    """A line for each variable."""
    space = shape.space
    named = zip(column_names(space), space.variables, strict=True)
    lines = [f"  {name}: {described(variable)}" for name, variable in named]
    lines[MOST_LINES:] = [f"  and {len(lines) - MOST_LINES:,} more"] * (len(lines) > MOST_LINES)
    if space.candidates:
        return "\n".join([f"{len(space.candidates)} candidates in the variables:", *lines])
    lists = [f"{len(own)} candidates are the only combinations of {', '.join(own.names or ())}." for own in shape.lists]
    return "\n".join(["the variables:", *lines, *lists])


def _named(flag: str, given: str, known: Known) -> tuple[str, Variable]:
    """From NAME=SPEC."""
    name, _, spec = (part.strip() for part in given.partition("="))
    try:
        if not (name and spec):
            raise InvalidValue("Write NAME=SPEC, such as nurses=2..40.")
        if name not in known:
            check_name(name)
        return name, read_variable(spec, known.get(name, ()))
    except BBOAError as error:
        raise InvalidValue(f"{flag} {given:.200}: {in_flags(error)}") from None


def _cap(given: str) -> tuple[str, Variable]:
    name, equals, time = (part.strip() for part in given.partition("="))
    if not (name and equals):
        raise InvalidValue(f"--cap {given:.200}: Write NAME=TIME, such as cap=300 or cap=5m.")
    return name, Cap(seconds(f"The time of --cap {name:.200}", time) or 0)


def _fidelity(given: str, known: Known) -> tuple[str, Variable]:
    """NAME=SPEC with a list of numbers, or a range that has a step."""
    name, variable = _named("--fidelity", given, known)
    listed = not isinstance(variable, Permutation) and variable.size <= MOST_TERMS
    levels = [variable.value(index) for index in range(variable.size)] if listed else [""]
    try:
        return name, Fidelity(list(map(_as_number, levels)))
    except BBOAError as error:
        raise InvalidValue(f"--fidelity {given:.200}: {in_flags(error)}") from None


def _as_number(level: Any) -> Any:
    """A level such as 0.10 is an amount, however it is spelled."""
    if isinstance(level, str) and not re.fullmatch(NUMBER, level):
        raise InvalidValue("Give rising numbers, such as epochs=2,6,17,52 or share=0.25..1:0.25.")
    return float(level) if isinstance(level, str) else level


def read_cases(given: str, known: Known) -> tuple[str, Cases]:
    """NAME for 0, 1, 2, ... without end; or NAME=SPEC with a list, a range that has a step, a glob or @FILE."""
    if "=" not in given:
        return given.strip(), Cases()
    name, _, spec = (part.strip() for part in given.partition("="))
    try:
        if files := read_case_files(spec, known.get(name, ())):
            return name, Cases(files)
    except InvalidValue as error:
        raise InvalidValue(f"--cases {given:.200}: {error}") from None
    name, variable = _named("--cases", given, known)
    if isinstance(variable, Permutation) or variable.size > MOST_TERMS:
        raise InvalidValue(
            f"--cases {given:.200}: Give a list, or a range of at most {MOST_TERMS:,} values. For seeds without end, "
            f"write --cases {name}."
        )
    return name, Cases([variable.value(index) for index in range(variable.size)])
