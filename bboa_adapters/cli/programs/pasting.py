"""The answer as a command line."""

from __future__ import annotations

import shlex

from bboa.errors import InvalidValue
from bboa.result import Result
from bboa.sheets.columns import column_names
from bboa.storage.study import Study
from bboa_adapters.cli.programs.filler import Filler
from bboa_adapters.cli.programs.memory import Memory
from bboa_adapters.cli.programs.switches import Switches
from bboa_adapters.readers.scenario import shell_words


def command_line(study: Study, command: str) -> str:
    """A command with the answer filled in, quoted for a shell. The placeholders of a single run stay."""
    result = study.result()
    if result.x is None:
        raise InvalidValue("The study has no answer yet. Evaluate some points first.")
    space, words = result.space, shell_words(command)
    filler = Filler(space, Memory(study), words)
    texts = list(map(filler.text, words))
    filler.check_formats(texts)
    contexts = [name for name, own in zip(column_names(space), space.variables, strict=True) if not own.width]
    kept = {
        name: lambda _, name=name: f"{{{name}}}" for name in [*contexts, filler.id, filler.dir, filler.seed] if name
    }
    return shlex.join(filler.arguments(texts, space, result.x, filler.values(space, result.x) | kept))


def options_line(study: Study, result: Result) -> str | None:
    """For a study whose file gave the switches."""
    stored = Memory(study).recall("switches")
    if not stored or result.x is None:
        return None
    return f"As options: {shlex.join(Switches(result.space, stored).words(result.x))}"
