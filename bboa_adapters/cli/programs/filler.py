"""Which placeholders a study has, what they stand for at a point, and whether a command has those it needs."""

from __future__ import annotations

import functools
import re
import shlex
import warnings
from typing import Any

import numpy as np

from bboa.errors import InvalidValue
from bboa.sheets.columns import by_column, column_names, column_variables
from bboa.space import Space
from bboa.space.variables import Integer, Permutation
from bboa_adapters.cli.programs.memory import Memory
from bboa_adapters.cli.programs.placeholders import PlaceholderText, check_format
from bboa_adapters.cli.programs.run import Run, rounded_up
from bboa_adapters.cli.programs.switches import Switches, check_style

OPTION = re.compile(r"--?[^\s-]\S*")
CAP_FORMAT = re.compile(r"d|\.(\d)f")


class Filler:
    """The placeholders are the variables, the seed, and our own, which give way to a variable of the same name.

    Args:
        texts: The words of the command, and the templates.
    """

    def __init__(self, space: Space, memory: Memory, texts: list[str]) -> None:
        self._space, self._switches = space, memory.recall("switches") or {}
        self.seed = memory.seed_name
        self._names = column_names(space) + [self.seed] * bool(self.seed)
        self.id, self.dir, self._options = (f"bboa_{n}" if n in self._names else n for n in ("id", "dir", "options"))
        self._cap = self._names[space.cap_position] if space.cap else ""
        self._own = [self.id, self.dir] + ["cap"] * bool(self._cap and "cap" not in self._names)
        # In a script that gets every variable by name, {options} is the script's own.
        named = {name for text in texts for name, _ in self.text(text).found}
        if any(text.startswith(f"{{{self._options}") for text in texts) or not named.issuperset(self._settings()):
            self._own.append(self._options)

    def text(self, text: str) -> PlaceholderText:
        return PlaceholderText(text, self._names, self._own)

    def values(self, space: Space, x: Any) -> dict[str, Any]:
        """By placeholder. Inside a longer text, the options are quoted for a shell."""
        values = dict(by_column(space, x))
        for name, variable in zip(column_names(space), space.variables, strict=True):
            if isinstance(variable, Permutation) and name in values:
                values[name] = ",".join(map(str, values[name]))
        return values | {self._options: lambda style: shlex.join(Switches(space, self._switches).words(x, style))}

    def values_of_run(self, run: Run) -> dict[str, Any]:
        """Those that are no part of the setting."""
        values: dict[str, Any] = {self.id: run.id, self.dir: str(run.folder), self.seed: run.seed}
        return values | dict.fromkeys(self._caps(), functools.partial(_written_cap, run.cap))

    def arguments(self, words: list[PlaceholderText], space: Space, x: Any, values: dict[str, Any]) -> list[str]:
        arguments = []
        for word in words:
            if word.is_one_placeholder and word.found[0][0] == self._options:
                arguments += Switches(space, self._switches).words(x, word.found[0][1])
            elif not _is_void(word, values):
                arguments.append(word.filled(values))
        return arguments

    def check(self, texts: list[PlaceholderText]) -> None:
        """Other braces belong to the program, as in awk '{print $1}', so only a likely slip is refused."""
        space, used = self._space, {name for text in texts for name, _ in text.found}
        self.check_formats(texts)
        if self._options in used:
            used.update(self._settings())
        used.update(self._caps())  # bboa keeps the cap itself
        # A program can tell the state of a switch by whether it gets a variable that the switch makes active.
        parents = (k for child, own in space.conditions.parents.items() if self._names[child] in used for k in own)
        seen = used | {self._names[k] for k in parents if space.variables[k].size == 2}
        unused = ", ".join(f"{{{name}}}" for name in self._names if name not in seen)
        rest = "\n".join(text.filled({}) for text in texts)
        for match in re.finditer(r"(?<!\$)\{([^\W\d][\w.-]*)([:!][^\s{}]*)?\??\}", rest if unused else ""):
            if not match[2]:
                raise InvalidValue(f"{match[0]} is not a variable of this study. The command lacks {unused:.500}.")
            if match[1] == self._options:
                check_style(match[2][1:])
            if match[1] in set(self._names) - used:
                raise InvalidValue(f"{match[0]} has no known format. Write one such as {{{match[1]}:03d}} or :.2f.")
        if space.cases and (case := self._names[space.case_position]) not in used:
            raise InvalidValue(f"The command lacks {{{case}}}, so the program cannot know which case to run. Add it.")
        if space.fidelity and (level := self._names[space.fidelity_position]) not in used:
            raise InvalidValue(f"The command lacks {{{level}}}, so the program cannot know how far to go. Add it.")
        if unused:
            warnings.warn(f"the command lacks {unused:.500}, so the program cannot depend on that.", stacklevel=1)

    def check_formats(self, texts: list[PlaceholderText]) -> None:
        variables = {self.id: Integer(1, 9), self.seed: Integer(1, 9), **column_variables(self._space)}
        for name, form in dict.fromkeys(placeholder for text in texts for placeholder in text.found):
            if form and name == self._options:
                check_style(form)
            elif form and name in self._caps():
                if not CAP_FORMAT.fullmatch(form):
                    raise InvalidValue(f"{{{name}:{form}}} might round the cap down. Use :d, or one such as :.2f.")
            elif form and name not in variables:
                raise InvalidValue(f"{{{name}}} takes no format. Leave out :{form}.")
            elif form:
                check_format(name, form, variables[name])

    def _caps(self) -> list[str]:
        """The cap goes by its own name, and by "cap" unless a variable has that."""
        return [self._cap] * bool(self._cap) + ["cap"] * ("cap" in self._own)

    def _settings(self) -> list[str]:
        """The names of the variables that are optimised."""
        return [name for name, own in zip(self._names, self._space.variables, strict=False) if own.width]


def _written_cap(cap: Any, form: str) -> str:
    digits = CAP_FORMAT.fullmatch(form)
    if digits:
        return format(rounded_up(cap, int(digits[1] or 0)), f".{digits[1] or 0}f")
    return np.format_float_positional(cap, trim="-")


def _is_void(word: PlaceholderText, values: dict[str, Any]) -> bool:
    """An inactive variable leaves its argument empty, so that the others keep their places. Its option goes.

    So does an argument with {name?} in it, and one that is nothing but an empty choice, such as a flag that is off.
    """
    named = {name for name, _ in word.found}
    if not values.keys() >= word.optional or (named and not word.filled(values) and values.keys() >= named):
        return True
    return bool(named and OPTION.fullmatch(word.filled({}))) and values.keys().isdisjoint(named)
