"""The command of one evaluation and the files in its folder, with its point filled in."""

from __future__ import annotations

import codecs
import contextlib
import hashlib
import itertools
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bboa.errors import InvalidValue
from bboa.space import Space
from bboa.storage.study_file import RunLock
from bboa_adapters.cli.programs.filler import Filler
from bboa_adapters.cli.programs.launcher import Command
from bboa_adapters.cli.programs.memory import Memory

LOGS = ("stdout.txt", "stderr.txt")


class Invocation:
    """Fills in {name}, {options}, {id} and {dir}.

    Args:
        root: Where each evaluation gets a folder, if the command uses one or `keep` is set.
    """

    def __init__(
        self, words: list[str], templates: list[str], space: Space, memory: Memory, root: Path, keep: bool
    ) -> None:
        if not words:
            raise InvalidValue("There is no program to run. Put it after --, as in: -- ./simulate {name}")
        contents = {Path(path): _read(path) for path in templates}
        self._filler = filler = Filler(space, memory, [*words, *(text for text, _ in contents.values())])
        self._words = list(map(filler.text, words))
        self._templates = {path: (filler.text(text), encoding) for path, (text, encoding) in contents.items()}
        in_command = {name for word in self._words for name, _ in word.found}
        self._check_templates(len(templates), in_command)
        filler.check([*self._words, *(text for text, _ in self._templates.values())])
        self.root = root.absolute() if keep or templates or filler.dir in in_command else None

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

    def prepare(self, number: int, space: Space, x: Any, seed: int | None) -> Command:
        """The arguments, and the folder with its files if there is one."""
        folder = None if self.root is None else _new_folder(self.root / str(number))
        filler = self._filler
        values = filler.values(space, x) | {filler.id: number, filler.dir: str(folder)}
        if filler.seed:
            values[filler.seed] = seed
        for path, (text, encoding) in self._templates.items():
            assert folder is not None
            (folder / path.name).write_bytes(text.filled(values).encode(encoding, "surrogateescape"))
            if self._executable[path]:
                (folder / path.name).chmod((folder / path.name).stat().st_mode | 0o100)
        return Command(filler.arguments(self._words, space, x, values), folder)

    def _check_templates(self, count: int, in_command: set[str]) -> None:
        self._executable = {path: path.stat().st_mode & 0o100 for path in self._templates}
        if len({path.name for path in self._templates} - set(LOGS)) < count:
            raise InvalidValue(f"Each --template needs a file name of its own, other than {' and '.join(LOGS)}.")
        if self._templates and not {self._filler.id, self._filler.dir} & in_command:
            filled = f"{{{self._filler.dir}}}/{next(iter(self._templates)).name}"
            raise InvalidValue(f"The command cannot find its template. Give it the filled-in file, {filled}.")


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
