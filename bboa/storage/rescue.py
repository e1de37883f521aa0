"""Keeps a result in a local file for as long as a server cannot take it."""

from __future__ import annotations

import contextlib
import os
import shlex
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

from bboa.errors import BBOAError
from bboa.storage.connection import on_outage, say
from bboa.storage.store import StorageError, Store


@contextlib.contextmanager
def rescuing(store: Store, sheet: Callable[[], str]) -> Iterator[None]:
    """Round the telling of one result, of which `sheet` makes a JSON sheet without the server.

    The file is written before the wait begins, since a scheduler may end the job meanwhile. It goes once it is told.
    """
    if not store.is_remote:
        yield
        return
    rescue = _Rescue(store, sheet)
    token = on_outage.set(rescue.keep)
    try:
        yield
    except (StorageError, KeyboardInterrupt) as error:
        rescue.keep()
        if rescue.note:
            error.add_note(rescue.note)
        raise
    finally:
        on_outage.reset(token)
    rescue.discard()


class _Rescue:
    def __init__(self, store: Store, sheet: Callable[[], str]) -> None:
        self._store, self._sheet = store, sheet
        self._file: Path | None = None
        self.note = ""

    def keep(self) -> None:
        if self.note:
            return
        try:
            text = self._sheet()
        except BBOAError:  # it is no usable answer, as the study will say
            return
        self._file = _write(text, f"{self._store.stem}-result-")
        self.note = "No local file could be written for the result."
        if self._file:
            command = shlex.join(["bboa", "tell", self._store.name, str(self._file)])
            self.note = f"The result is kept in a file. If that is still there when this process ends, run: {command}"
        say(f"{self._store.name} cannot take this result now:\n{text}{self.note}")

    def discard(self) -> None:
        if self._file:
            with contextlib.suppress(OSError):
                self._file.unlink()
        if self.note:
            say(f"{self._store.name} is back, and has the result.")


def _write(text: str, prefix: str) -> Path | None:
    """To a new file in the first folder that takes it."""
    for folder in (os.curdir, os.path.expanduser("~"), None):
        with (
            contextlib.suppress(OSError),
            tempfile.NamedTemporaryFile("w", prefix=prefix, suffix=".json", dir=folder, delete=False) as file,
        ):
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
            return Path(file.name).absolute()
    return None
