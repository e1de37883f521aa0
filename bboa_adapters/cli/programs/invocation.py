"""The command of one evaluation and the files in its folder, with its point filled in."""

from __future__ import annotations

import codecs
import contextlib
import hashlib
import itertools
import os
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bboa.errors import InvalidValue
from bboa.sheets.columns import by_column, column_names, column_variables
from bboa.space import Space
from bboa.space.variables import Integer, Permutation
from bboa.storage.study_file import RunLock
from bboa_adapters.cli.programs.placeholders import PlaceholderText, check_format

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
        self._names = names = column_names(space)
        self._id, self._dir = own = [f"bboa_{name}" if name in names else name for name in ("id", "dir")]
        self._words = [PlaceholderText(word, names, own) for word in words]
        contents = {Path(path): _read(path) for path in templates}
        self._templates = {
            path: (PlaceholderText(text, names, own), encoding) for path, (text, encoding) in contents.items()
        }
        in_command = {name for word in self._words for name, _ in word.found}
        self._check_templates(len(templates), in_command)
        self._check_placeholders(space)
        self.root = root.absolute() if keep or templates or self._dir in in_command else None

    @contextlib.contextmanager
    def holding_root(self, study: str | Path) -> Iterator[None]:
        """Keep the runs of any other study out of the folder, since its ids would name the same subfolders."""
        if self.root is None:
            yield
            return
        self.root.mkdir(parents=True, exist_ok=True)
        own = "bboa-" + hashlib.sha256(os.fsencode(study)).hexdigest()[:16]
        lock = RunLock(self.root / own)
        try:
            others = {match[1] for name in os.listdir(self.root) if (match := re.match(r"\.(bboa-\w{16})-", name))}
            if any(RunLock.alive(self.root / other) for other in others - {own}):
                raise InvalidValue(
                    f"A run of another study is using the folder {self.root}, and the two would read each other's "
                    "files. Give each study its own --folder."
                )
            yield
        finally:
            lock.release()
            with contextlib.suppress(OSError):
                self.root.rmdir()  # if nothing was run

    def prepare(self, number: int, space: Space, x: Any) -> tuple[list[str], Path | None]:
        """The arguments, and the folder with its files if there is one."""
        folder = None if self.root is None else _new_folder(self.root / str(number))
        orders = {
            name for name, v in zip(column_names(space), space.variables, strict=True) if isinstance(v, Permutation)
        }
        values = {
            name: ",".join(map(str, value)) if name in orders else value for name, value in by_column(space, x).items()
        } | {self._id: number, self._dir: str(folder)}

        def is_void(word: PlaceholderText) -> bool:
            """An inactive variable leaves its argument empty, so that the others keep their places. Its option goes.

            So does an argument that is nothing but an empty choice, such as a flag that is off.
            """
            named = {name for name, _ in word.found}
            if named and not word.filled(values) and values.keys() >= named:
                return True
            return bool(named and OPTION.fullmatch(word.filled({}))) and values.keys().isdisjoint(named)

        for path, (text, encoding) in self._templates.items():
            assert folder is not None
            (folder / path.name).write_bytes(text.filled(values).encode(encoding, "surrogateescape"))
            if self._executable[path]:
                (folder / path.name).chmod((folder / path.name).stat().st_mode | 0o100)
        return [word.filled(values) for word in self._words if not is_void(word)], folder

    def _check_templates(self, count: int, in_command: set[str]) -> None:
        self._executable = {path: path.stat().st_mode & 0o100 for path in self._templates}
        if len({path.name for path in self._templates} - set(LOGS)) < count:
            raise InvalidValue(f"Each --template needs a file name of its own, other than {' and '.join(LOGS)}.")
        if self._templates and not {self._id, self._dir} & in_command:
            filled = f"{{{self._dir}}}/{next(iter(self._templates)).name}"
            raise InvalidValue(f"The command cannot find its template. Give it the filled-in file, {filled}.")

    def _check_placeholders(self, space: Space) -> None:
        """Other braces belong to the program, as in awk '{print $1}', so only a likely slip is refused."""
        texts = [*self._words, *(text for text, _ in self._templates.values())]
        found = dict.fromkeys(placeholder for text in texts for placeholder in text.found)
        variables = {self._id: Integer(1, 9), **column_variables(space)}
        for name, form in found:
            if form and name not in variables:
                raise InvalidValue(f"{{{name}}} takes no format. Leave out :{form}.")
            if form:
                check_format(name, form, variables[name])
        used = {name for name, _ in found}
        # A program can tell the state of a switch by whether it gets a variable that the switch makes active.
        parents = (k for child, own in space.conditions.parents.items() if self._names[child] in used for k in own)
        seen = used | {self._names[k] for k in parents if space.variables[k].size == 2}
        unused = ", ".join(f"{{{name}}}" for name in self._names if name not in seen)
        rest = "\n".join(text.filled({}) for text in texts)
        for match in re.finditer(r"(?<!\$)\{([^\W\d][\w.-]*)([:!][^\s{}]*)?\}", rest if unused else ""):
            if not match[2]:
                raise InvalidValue(f"{match[0]} is not a variable of this study. The command lacks {unused:.500}.")
            if match[1] in set(self._names) - used:
                raise InvalidValue(f"{match[0]} has no known format. Write one such as {{{match[1]}:03d}} or :.2f.")
        if space.cases and (case := self._names[space.case_position]) not in used:
            raise InvalidValue(f"The command lacks {{{case}}}, so the program cannot know which case to run. Add it.")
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
