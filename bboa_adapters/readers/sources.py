"""Tells the formats apart."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import Any

from bboa.errors import InvalidType
from bboa_adapters.readers import configspace, irace, pcs
from bboa_adapters.readers.description import Parameters
from bboa_adapters.readers.scenario import Scenario
from bboa_adapters.readers.text_file import Place, TextFile

SUFFIXES = {".pcs": "pcs", ".json": "json", ".yaml": "yaml", ".yml": "yaml"}
FIRST_LINES = {
    "json": re.compile(r'\{\s*("|$)'),
    "scenario": re.compile(r"[\w.]+\s*(=|<-|\()"),
    "yaml": re.compile(r"---|\w+:(\s|$)"),
    "pcs": re.compile(r"[^\s{\[]+(\s+\w+)?\s*[{\[]"),
}


def read_space(source: Any) -> dict[str, Any]:
    """The space in another tuner's file, as `space`, `constraints` and `x0` for `Solver` or `minimize`.

    Args:
        source: A `ConfigurationSpace`, or the path of its JSON or YAML, of a .pcs file, or of irace's parameter file
            or scenario. `x0` holds the defaults, or the first of a scenario's configurations; without any it is None.
    """
    if isinstance(source, str | os.PathLike):
        found = read_source(source)
        parameters = found.parameters() if isinstance(found, Scenario) else found
    elif hasattr(source, "forbidden_clauses"):
        parameters = configspace.read_object(source, Place("The ConfigurationSpace"))
    else:
        raise InvalidType(f"source must be the path of a file, or a ConfigurationSpace, not {source!r:.200}.")
    return {"space": parameters.variables, "constraints": parameters.rules, "x0": next(iter(parameters.starts), None)}


def read_source(path: str | os.PathLike[str]) -> Parameters | Scenario:
    file = TextFile(path)
    match _format(file):
        case "scenario":
            return Scenario(file)
        case "pcs":
            return pcs.read_pcs(file)
        case "irace":
            return irace.read_parameters(file)
        case serialized:
            return configspace.read_serialized(file, is_json=serialized == "json")


def _format(file: TextFile) -> str:
    path = Path(file.place.file)
    if path.suffix.lower() in SUFFIXES:
        return SUFFIXES[path.suffix.lower()]
    if FIRST_LINES["json"].match(file.text.lstrip()):  # which may be one long line
        return "json"
    _, line = next(file.lines(), (None, None))
    if line is None:  # a scenario may leave every setting at its default
        return "scenario" if "scenario" in path.name.lower() else "irace"
    return next((name for name, pattern in FIRST_LINES.items() if pattern.match(line)), "irace")
