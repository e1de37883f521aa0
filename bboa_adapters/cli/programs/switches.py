"""A point as a program's options."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from bboa.errors import InvalidValue
from bboa.sheets.columns import by_column, column_names
from bboa.space import Space
from bboa.space.variables import Permutation, Variable
from bboa_adapters.readers.description import Switch
from bboa_adapters.readers.scenario import shell_words

FLAG = re.compile(r"(?<!\S)--?[^\W\d]")
STYLE = r"[^{}]*NAME[^{}]*"  # what follows the colon in {options:-NAME=VALUE}


class Switches:
    """The switch of each variable: the one from its file, or else --name=.

    Args:
        stored: What the study remembers of the file.
    """

    def __init__(self, space: Space, stored: Mapping[str, Any]) -> None:
        self._space = space
        self._variables = {
            name: own for name, own in zip(column_names(space), space.variables, strict=True) if own.width
        }
        self._given = {name: Switch(*stored[name]) for name in self._variables if name in stored}

    def words(self, x: Any, style: str = "") -> list[str]:
        """A `style` such as -NAME=VALUE takes the place of the switches.

        A choice with spaces stays one argument, unless it holds switches itself.
        """
        words = []
        for prefix, text in self._pairs(x, style):
            if FLAG.search(text) or not text.strip():
                words += shell_words(prefix + text)
            else:
                *before, last = shell_words(f"{prefix}.")
                words += [*before, last[:-1] + text]
        return words

    def as_irace(self, x: Any) -> list[str]:
        """irace joins all switches and values, and has a shell split them."""
        return [word for prefix, text in self._pairs(x, "") for word in shell_words(prefix + text)]

    def _pairs(self, x: Any, style: str) -> list[tuple[str, str]]:
        values, pairs = by_column(self._space, x), []
        for name, variable in self._variables.items():
            if name in values:
                given = self._given.get(name)
                if _holds_flags(variable) and (style or not given):
                    prefix = ""
                elif style:
                    prefix = style.removesuffix("VALUE").replace("NAME", name)
                else:
                    prefix = given.prefix if given else f"--{name}="
                pairs.append((prefix, _text(values[name], variable, given)))
        return pairs


def check_style(style: str) -> None:
    if not ("NAME" in style and style.endswith("VALUE")):
        raise InvalidValue(f"{{options:{style}}} must hold NAME and end in VALUE, as in {{options:-NAME=VALUE}}.")


def _holds_flags(variable: Variable) -> bool:
    """As ,--fast does. Such a choice needs no switch before it."""
    levels = getattr(variable, "levels", ())
    return bool(levels) and all(isinstance(level, str) and (not level or FLAG.match(level)) for level in levels)


def _text(value: Any, variable: Variable, switch: Switch | None) -> str:
    if isinstance(variable, Permutation):
        return ",".join(map(str, value))
    if switch and isinstance(value, float):  # irace writes no exponent
        return np.format_float_positional(value, switch.digits, trim="-")
    return str(value)
