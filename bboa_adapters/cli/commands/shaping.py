"""The options that `init` and `change` share."""

from __future__ import annotations

from argparse import Namespace
from typing import Any

from bboa.errors import InvalidValue
from bboa.space.variables import SUMMARIES
from bboa_adapters.cli import spaces
from bboa_adapters.cli.commands import options
from bboa_adapters.cli.commands.options import option, repeated, several

SPACE = (
    several("--var", "NAME=SPEC", "a variable; repeat for each"),
    repeated("--rule", "TEXT", "a rule that every point keeps; repeat for each"),
    repeated("--when", "NAME=TEXT", "a variable exists only where this holds"),
    option("--candidates", metavar="FILE", help="a sheet with the only combinations of some variables, or of all"),
    repeated("--cases", "NAME[=LIST]", "what each value is a mean over: A,B,..., a glob or @FILE; NAME alone is seeds"),
    option("--summary", choices=SUMMARIES, help="what counts of the cases: their mean, or else this"),
    repeated("--limit", "TEXT", "a limit on a measured output, such as 'purity >= 96'; repeat for each"),
    option("--confidence", metavar="P", help="how sure it must be that the answer keeps the limits (default: 0.9)"),
    option("--cap", metavar="NAME=TIME", help="the value is a run time, and a run is ended early; never after TIME"),
    option("--penalty", type=float, metavar="K", help="a run that reaches the cap's TIME counts as K times that"),
    option("--fidelity", metavar="NAME=LEVELS", help="rising levels of effort, such as epochs=2,6,17; the last counts"),
    repeated("--earlier", "STUDY", "a study of a related problem, as a guide"),
    option("--noisy", action="store_true", help="the same point can give different values"),
    several("--unit", "NAME=UNIT", "the unit of a variable or of the value"),
    option("--title", metavar="TEXT", help="the title of the report"),
    *options.SHEET_OPTIONS,
)


def shared_arguments(arguments: Namespace, known: spaces.Known, outcome: str) -> dict[str, Any]:
    """These options as the arguments of `create` and `change`. `outcome` ends an error about a file."""
    candidates = None
    if arguments.candidates is not None:
        with options.naming(arguments.candidates, outcome):
            candidates = options.source_of(arguments.candidates, arguments)
    elif arguments.decimal or arguments.encoding or arguments.sheet:
        raise InvalidValue("Give either --candidates FILE, or none of the options for a sheet.")
    return {
        "variables": spaces.read_variables(arguments, known),
        "conditions": spaces.read_conditions(arguments.when),
        "candidates": candidates,
        "rules": arguments.rule,
        "limits": arguments.limit,
        "summary": arguments.summary,
        "penalty": arguments.penalty,
        **({} if arguments.confidence is None else {"confidence": _chance(arguments.confidence)}),
        "noisy": arguments.noisy,
        "earlier": arguments.earlier,
        "units": options.pairs("--unit", arguments.unit),
        "title": arguments.title,
    }


def _chance(text: str) -> float:
    try:
        return float(text.removesuffix("%")) / 100 if text.endswith("%") else float(text)
    except ValueError:
        raise InvalidValue(f"--confidence must be a chance, such as 0.9 or 90%, not {text:.80}.") from None
