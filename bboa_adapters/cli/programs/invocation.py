"""The command of one evaluation and the files in its folder, with its point filled in."""

from __future__ import annotations

import codecs
import itertools
import re
import warnings
from pathlib import Path
from typing import Any

from bboa.errors import InvalidValue
from bboa.space import Space
from bboa.space.variables import Permutation
from bboa_adapters.cli.sheets.columns import by_label, labels

OPTION = re.compile(r"--?[^\s-]\S*")
LOGS = ("stdout.txt", "stderr.txt")


class Invocation:
    """Fills in {name}, {id} and {dir}.

    Args:
        root: Where each evaluation gets a folder, if the command uses one or `keep` is set.
    """

    def __init__(self, words: list[str], templates: list[str], space: Space, root: Path, keep: bool) -> None:
        if not words:
            raise InvalidValue("There is no program to run. Put it after --, as in: -- ./simulate {name}")
        self._words, self._names = words, labels(space)
        self._templates = {Path(path): _read(path) for path in templates}
        self._id, self._dir = (f"{{bboa_{name}}}" if name in self._names else f"{{{name}}}" for name in ("id", "dir"))
        own = (rf"(?<!\$){re.escape(name)}" for name in (self._id, self._dir))  # ${id} is the shell's
        self._placeholder = re.compile("|".join([*(re.escape(f"{{{name}}}") for name in self._names), *own]))
        in_command = self._placeholder.findall("\n".join(words))
        self._check_templates(len(templates), in_command)
        self._check_placeholders()
        self.root = root.absolute() if keep or templates or self._dir in in_command else None

    def prepare(self, number: int, space: Space, x: Any) -> tuple[list[str], Path | None]:
        """The arguments, and the folder with its files if there is one."""
        folder = None if self.root is None else _new_folder(self.root / str(number))
        orders = {name for name, v in zip(labels(space), space.variables, strict=True) if isinstance(v, Permutation)}
        texts = {
            f"{{{name}}}": ",".join(map(str, value)) if name in orders else str(value)
            for name, value in by_label(space, x).items()
        } | {self._id: str(number), self._dir: str(folder)}

        def filled(text: str) -> str:
            return self._placeholder.sub(lambda match: texts.get(match[0], ""), text)

        def is_void(word: str) -> bool:
            """An inactive variable leaves its argument empty, so that the others keep their places. Its option goes.

            So does an argument that is nothing but an empty choice, such as a flag that is off.
            """
            named = self._placeholder.findall(word)
            if named and not filled(word) and texts.keys() >= set(named):
                return True
            return bool(named and OPTION.fullmatch(self._placeholder.sub("", word))) and texts.keys().isdisjoint(named)

        for path, (text, encoding) in self._templates.items():
            assert folder is not None
            (folder / path.name).write_bytes(filled(text).encode(encoding, "surrogateescape"))
            if self._executable[path]:
                (folder / path.name).chmod((folder / path.name).stat().st_mode | 0o100)
        return [filled(word) for word in self._words if not is_void(word)], folder

    def _check_templates(self, count: int, in_command: list[str]) -> None:
        self._executable = {path: path.stat().st_mode & 0o100 for path in self._templates}
        if len({path.name for path in self._templates} - set(LOGS)) < count:
            raise InvalidValue(f"Each --template needs a file name of its own, other than {' and '.join(LOGS)}.")
        if self._templates and not {self._id, self._dir} & set(in_command):
            name = next(iter(self._templates)).name
            raise InvalidValue(f"The command cannot find its template. Give it the filled-in file, {self._dir}/{name}.")

    def _check_placeholders(self) -> None:
        """Other braces belong to the program, as in awk '{print $1}', so only a likely slip is refused."""
        text = "\n".join([*self._words, *(text for text, _ in self._templates.values())])
        unused = ", ".join(f"{{{name}}}" for name in self._names if f"{{{name}}}" not in text)
        unknown = [m for m in re.findall(r"(?<!\$)\{[^\W\d][\w.-]*\}", text) if not self._placeholder.fullmatch(m)]
        if unused and unknown:
            raise InvalidValue(f"{unknown[0]} is not a variable of this study. The command lacks {unused:.500}.")
        if unused:
            warnings.warn(f"the command lacks {unused:.500}, so the program cannot depend on that.", stacklevel=1)


def _read(path: str) -> tuple[str, str]:
    """A template's text, and the encoding that gives back every other byte of it."""
    try:
        content = Path(path).read_bytes()
        encoding = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}.get(content[:2], "utf-8")
        return content.decode(encoding, "surrogateescape"), encoding
    except (OSError, UnicodeError) as error:
        raise InvalidValue(f"--template {path}: {getattr(error, 'strerror', error)}. Give a text file.") from None


def _new_folder(folder: Path) -> Path:
    """What an earlier attempt left must neither be lost nor be taken for this one's output."""
    if folder.exists():
        free = (other for k in itertools.count(1) if not (other := folder.with_name(f"{folder.name}.{k}")).exists())
        folder.rename(next(free))
    folder.mkdir(parents=True)
    return folder
