"""Turns the plain data of format 1 into that of format 2, for files, pickles and studies alike.

Format 1 held pending points as lattice coordinates, and choices by their position. Format 2 holds both by value.
Formats 3 and 4 only add to it, so their readers take format 2 as it is.
"""

from __future__ import annotations

from typing import Any

from bboa.formats import plain
from bboa.space import Space
from bboa.space.configuration import Configuration
from bboa.space.variables import Listed


def settings(stored: dict[str, Any]) -> dict[str, Any]:
    return {**stored, "text_rules": [], "candidates": None}


def point(space: Space, x0: Any, stored: list[int]) -> dict[str, Any]:
    """A continuous x0 was handed out as given, not as the lattice point beside it."""
    start = None if x0 is None else Configuration.read(space, x0)
    config = start if start and list(start.point) == stored else Configuration.read(space, space.values(tuple(stored)))
    return plain.describe_config(config)


def evaluation(space: Space, stored: dict[str, Any]) -> dict[str, Any]:
    entries = zip(space.variables, stored["x"], strict=True)
    values = [variable.value(entry) if isinstance(variable, Listed) else entry for variable, entry in entries]
    return {**stored, "x": plain.describe_config(Configuration.read(space, values))}


def progress(space: Space, x0: Any, stored: dict[str, Any]) -> dict[str, Any]:
    return {**stored, "pending": [[point(space, x0, where), *request] for where, *request in stored["pending"]]}


def document(stored: dict[str, Any]) -> dict[str, Any]:
    """A saved solver of any version: a file with its `settings`, or a pickle with its `arguments`."""
    if stored["version"] != 1:
        return stored
    if "settings" in stored:
        stored = {**stored, "settings": settings(stored["settings"])}
    arguments = plain.read_settings(stored["settings"], ()) if "settings" in stored else stored["arguments"]
    space = Space(arguments["space"])
    return stored | {
        "version": 2,
        "evaluations": [evaluation(space, record) for record in stored["evaluations"]],
        "progress": progress(space, arguments["x0"], stored["progress"]),
    }
