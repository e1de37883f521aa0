"""Turns the plain data of format 1 into that of format 2, for files, pickles and studies alike.

Format 1 held pending points as lattice coordinates, and choices by their position. Format 2 holds both by value.
"""

from __future__ import annotations

from typing import Any

from bboa.formats import plain
from bboa.space import Space
from bboa.space.variables import Listed


def settings(stored: dict[str, Any]) -> dict[str, Any]:
    return {**stored, "text_rules": [], "candidates": None}


def point(space: Space, stored: list[int]) -> dict[str, Any]:
    return plain.describe_point(space, space.values(tuple(stored)))


def evaluation(space: Space, stored: dict[str, Any]) -> dict[str, Any]:
    entries = zip(space.variables, stored["x"], strict=True)
    values = [variable.value(entry) if isinstance(variable, Listed) else entry for variable, entry in entries]
    return {**stored, "x": plain.describe_point(space, values)}


def progress(space: Space, stored: dict[str, Any]) -> dict[str, Any]:
    return {**stored, "pending": [[point(space, where), *request] for where, *request in stored["pending"]]}


def document(stored: dict[str, Any]) -> dict[str, Any]:
    """A saved solver of any version: a file with its `settings`, or a pickle with its `arguments`."""
    if stored["version"] != 1:
        return stored
    if "settings" in stored:
        stored = {**stored, "settings": settings(stored["settings"])}
    space = plain.read_space(stored["settings"]) if "settings" in stored else Space(stored["arguments"]["space"])
    evaluations = [evaluation(space, record) for record in stored["evaluations"]]
    return {**stored, "version": 2, "evaluations": evaluations, "progress": progress(space, stored["progress"])}
