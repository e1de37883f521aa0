"""The user's own command, and the files in an evaluation's folder, with a point filled in."""

from __future__ import annotations

import codecs
from pathlib import Path
from typing import IO

from bboa.errors import InvalidValue
from bboa.evidence.answers import Outcome
from bboa.space import Space
from bboa_adapters.cli.programs.filler import Filler
from bboa_adapters.cli.programs.folders import LOGS
from bboa_adapters.cli.programs.launcher import Command
from bboa_adapters.cli.programs.memory import Memory
from bboa_adapters.cli.programs.outputs import OutputReader
from bboa_adapters.cli.programs.run import Run


class Invocation:
    """A command with placeholders, its templates, and the reader of its output."""

    keeps_cap = False

    def __init__(
        self, words: list[str], templates: list[str], space: Space, memory: Memory, read: OutputReader
    ) -> None:
        if not words:
            raise InvalidValue("There is no program to run. Put it after --, as in: -- ./simulate {name}")
        contents = {Path(path): _read(path) for path in templates}
        self._filler = filler = Filler(space, memory, [*words, *(text for text, _ in contents.values())])
        self._words, self._read = list(map(filler.text, words)), read
        self._templates = {path: (filler.text(text), encoding) for path, (text, encoding) in contents.items()}
        in_command = {name for word in self._words for name, _ in word.found}
        self._check_templates(len(templates), in_command)
        filler.check([*self._words, *(text for text, _ in self._templates.values())])
        self.needs_folder = bool(templates) or filler.dir in in_command

    def command(self, run: Run) -> Command:
        """It also writes the templates into the run's folder."""
        values = self._filler.values(run.space, run.x) | self._filler.values_of_run(run)
        for path, (text, encoding) in self._templates.items():
            assert run.folder is not None
            copy = run.folder / path.name
            copy.write_bytes(text.filled(values).encode(encoding, "surrogateescape"))
            if self._executable[path]:
                copy.chmod(copy.stat().st_mode | 0o100)
        return Command(self._filler.arguments(self._words, run.space, run.x, values))

    def read(self, run: Run, output: IO[bytes], errors: IO[bytes]) -> Outcome:
        return self._read(output, errors)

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
