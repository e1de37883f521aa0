"""Placeholders such as {name} and {name:03d}, in the words of a command and in templates."""

from __future__ import annotations

import itertools
import re
import warnings
from collections.abc import Mapping
from typing import Any

from bboa.errors import InvalidValue
from bboa.space.variables import Listed, Permutation, Variable
from bboa_adapters.cli.programs.switches import STYLE

# Python's formats, but only those that end in a type, align or pad: {a:1} is more likely the program's own.
FORMAT = r"(?:[^{}]?[<>^])?[+ ]?#?\d{0,3}[,_]?(?:\.\d{1,2})?[bdeEfFgGosxX%]|[^{}]?[<>^]\d{1,3}|0\d{1,2}|\.\d{1,2}"
PROBES = 200  # values of a variable, on which a format is tried


class PlaceholderText:
    """A word or a template.

    ${name} is a placeholder too, unless the text sets a variable of that name itself, as a shell script would.

    Args:
        own: The names of placeholders that are no variables. After a $ they are always left alone.

    Attributes:
        found: The name and the format of each placeholder in it.
        optional: The names that are written as {name?}.
    """

    def __init__(self, text: str, variables: list[str], own: list[str]) -> None:
        self.text = text
        names = "|".join(map(re.escape, [*variables, *own]))
        matches = list(re.finditer(rf"(\$?)\{{({names})(?::({FORMAT}|{STYLE}))?(\??)\}}", text))
        theirs = {name for name in {m[2] for m in matches if m[1]} if name in own or _is_assigned(name, text)}
        self._matches = [match for match in matches if not (match[1] and match[2] in theirs)]
        self.found = [(match[2], match[3] or "") for match in self._matches]
        self.optional = {match[2] for match in self._matches if match[4]}

    @property
    def is_one_placeholder(self) -> bool:
        return [match[0] for match in self._matches] == [self.text]

    def filled(self, values: Mapping[str, Any]) -> str:
        """A name that has no value leaves nothing. A value that is a function gets the format, and gives the text."""
        parts, start = [], 0
        for match, (name, form) in zip(self._matches, self.found, strict=True):
            parts += [self.text[start : match.start()], formatted(values[name], form) if name in values else ""]
            start = match.end()
        return "".join([*parts, self.text[start:]])


def formatted(value: Any, form: str) -> str:
    if callable(value):
        return value(form)
    whole = form[-1:] in ("d", "b", "o", "x", "X") and isinstance(value, float) and value.is_integer()
    return format(int(value) if whole else value, form) if form else str(value)


def check_format(name: str, form: str, variable: Variable) -> None:
    """The program must get the setting that is recorded, so a format may round only a continuous value."""
    if isinstance(variable, Permutation):
        values: Any = [",".join(map(str, variable.items))]
    elif isinstance(variable, Listed):
        values = variable.levels
    else:
        ends = range(variable.first, variable.last + 1), range(variable.last, variable.first - 1, -1)
        values = [variable.value(index) for end in ends for index in itertools.islice(end, PROBES // 2)]
    for value in values:
        try:
            text = formatted(value, form)
        except (ValueError, TypeError):
            raise InvalidValue(f"{{{name}:{form}}} cannot write the value {value!r}. Use another format.") from None
        if _is_rounded(value, form):
            if not variable.continuous:
                raise InvalidValue(f"{{{name}:{form}}} would turn {value!r} into {text}. Give it more digits.")
            advice = "The study records it unrounded; to avoid that, give the variable a step."
            warnings.warn(f"{{{name}:{form}}} rounds the setting. {advice}", stacklevel=1)
            return


def _is_rounded(value: Any, form: str) -> bool:
    if not isinstance(value, int | float) or not (digits := re.search(r"\.\d+[a-zA-Z%]?$|[eEfFgG%]$", form)):
        return False
    shown = format(float(value), digits[0])
    return abs(float(shown.rstrip("%")) / (100 if shown.endswith("%") else 1) - value) > 1e-12 * abs(value)


def _is_assigned(name: str, text: str) -> bool:
    name = re.escape(name)
    assignment = rf"""(?<![\w$-]){name}=(?!["']?\$\{{{name}[:}}])|\b(for|read( -\w+)*) {name}\b"""
    return bool(re.search(assignment, text))
