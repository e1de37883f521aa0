"""A list that holds a word has its numbers as text, so "8" in one version of a variable is 8 in another."""

from __future__ import annotations

import re
from typing import Any

from bboa.space.configuration import takes
from bboa.space.variables import Cases, Listed, Permutation, Variable

NUMBER = re.compile(r"[+-]?((0|[1-9]\d{0,300})(\.\d+)?|\.\d+)([eE][+-]?\d{1,2})?")  # and no code, such as 007


def respelled(variable: Variable, value: Any) -> Any:
    """A value from another study or an older space, as the variable has it. One that it lacks comes back as it is."""
    variable = variable.as_variable if isinstance(variable, Cases) else variable
    if takes(variable, value):
        return value
    if isinstance(variable, Permutation):
        items = {str(item): item for item in variable.items}
        order = tuple(items.get(str(item), item) for item in value) if isinstance(value, list | tuple) else value
        return order if takes(variable, order) else value
    number = _number(value)
    if not isinstance(variable, Listed):
        return value if number is None else number
    others = [level for level in variable.levels if isinstance(level, str) != isinstance(value, str)]
    same_text = [level for level in others if str(level) == str(value)]
    same_number = [level for level in others if number is not None and _number(level) == number]
    found = same_text or same_number
    return found[0] if len(found) == 1 else value


def _number(value: Any) -> int | float | None:
    """None for 3.10, which may be a version."""
    if type(value) in (int, float):
        return value
    if not (isinstance(value, str) and NUMBER.fullmatch(value)) or re.search(r"\.\d+0$", value):
        return None
    return int(value) if value.lstrip("+-").isdigit() else float(value)
