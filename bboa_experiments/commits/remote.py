"""The code of a commit, and its solver in a process of its own."""

from __future__ import annotations

import contextlib
import hashlib
import io
import pickle
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from bboa import Cases, Integer
from bboa.errors import InvalidValue
from bboa.space.variables import Listed

CLONE = Path(__file__).resolve().parents[2]
SERVER = Path(__file__).with_name("server.py")


class SolverError(Exception):
    """A commit's solver raised, for instance because it lacks a feature."""


def unpack(commit: str, folder: Path) -> None:
    """Put a copy of `bboa/` into an empty folder: that of a commit, or the one in a folder of that name."""
    if (source := Path(commit, "bboa")).is_dir():  # copied, so that you may go on editing
        shutil.copytree(source, folder / "bboa", ignore=shutil.ignore_patterns("__pycache__"))
        return
    git = subprocess.run(["git", "-C", CLONE, "archive", "--end-of-options", commit, "bboa"], capture_output=True)
    if git.returncode:
        said = git.stderr.decode(errors="replace").strip()
        raise InvalidValue(f"{commit!r} is neither a commit of {CLONE} nor a folder that holds bboa/. Git says: {said}")
    with tarfile.open(fileobj=io.BytesIO(git.stdout)) as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)  # Python has it from 3.11.4 on
        archive.extractall(folder)


def digest(*folders: Path) -> str:
    """Changes with the code and the data in the folders."""
    paths = (path for folder in folders for path in sorted(folder.rglob("*")) if path.suffix in (".py", ".json"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:12]


class RemoteSolver:
    """As much of `Solver` as the experiments use, served by the code in a folder. `begin` stands for its constructor.

    Attributes:
        seconds: The CPU time that the solver has taken since `begin`.
    """

    def __init__(self, folder: Path) -> None:
        command = [sys.executable, str(SERVER), str(folder)]
        self._process: Any = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self.nfev, self.seconds = 0, 0.0

    def begin(self, space: Any, allowed: set[tuple[Any, ...]] | None = None, **settings: Any) -> RemoteSolver:
        """`allowed` lists the values of the allowed points, and becomes a known rule."""
        self.nfev, self.seconds = 0, 0.0
        if isinstance(space, dict):
            self._call("begin", {name: _plain(variable) for name, variable in space.items()}, settings, allowed)
        else:
            self._call("begin", list(map(_plain, space)), settings, allowed)
        return self

    def rebuild(self) -> None:
        """Go on with a new solver, which is told all results."""
        self._call("rebuild")

    @property
    def can_ask(self) -> bool:
        return self._call("can_ask")

    def ask(self) -> Any:
        return self._call("ask")

    def tell(self, *answer: Any) -> None:
        self.nfev += 1
        self._call("tell", *answer)

    def result(self) -> SimpleNamespace:
        return SimpleNamespace(**self._call("result"))

    def close(self) -> None:
        with contextlib.suppress(BrokenPipeError):
            self._process.communicate()

    def _call(self, name: str, *arguments: Any) -> Any:
        try:
            pickle.dump((name, arguments), self._process.stdin)
            self._process.stdin.flush()
            value, error, seconds = pickle.load(self._process.stdout)
        except (BrokenPipeError, EOFError):
            raise InvalidValue("A commit's process ended, with the error above. Check that its bboa imports.") from None
        self.seconds += seconds
        if error:
            raise SolverError(error)
        return value


def _plain(variable: Any) -> tuple[Any, ...]:
    """A variable's class name and arguments, since an older commit cannot load its pickle."""
    variable = Integer(*variable) if isinstance(variable, tuple) else variable
    kind = type(variable).__name__
    if isinstance(variable, Cases):
        return (kind,)
    return (kind, variable.levels) if isinstance(variable, Listed) else (kind, variable.low, variable.high)
