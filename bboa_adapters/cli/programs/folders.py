"""A folder for each evaluation."""

from __future__ import annotations

import contextlib
import hashlib
import itertools
import os
import re
from collections.abc import Iterator
from pathlib import Path

from bboa.errors import InvalidValue
from bboa.storage.study import Study
from bboa.storage.study_file import RunLock

LOGS = ("stdout.txt", "stderr.txt")


def default_root(study: Study) -> str:
    return f"{study.ledger.store.stem}.runs"


@contextlib.contextmanager
def holding(root: Path | None, study: str | Path) -> Iterator[None]:
    """Keep the runs of any other study out of the folder, since its ids would name the same subfolders."""
    if root is None:
        yield
        return
    root.mkdir(parents=True, exist_ok=True)
    own = "bboa-" + hashlib.sha256(os.fsencode(study)).hexdigest()[:16]
    lock = RunLock(root / own)
    try:
        others = {match[1] for name in os.listdir(root) if (match := re.match(r"\.(bboa-\w{16})-", name))}
        if any(RunLock.alive(root / other) for other in others - {own}):
            raise InvalidValue(
                f"A run of another study is using the folder {root}, and the two would read each other's "
                "files. Give each study its own --folder."
            )
        yield
    finally:
        lock.release()
        with contextlib.suppress(OSError):
            root.rmdir()  # if nothing was run


def new_folder(root: Path, number: int) -> Path:
    """What an earlier attempt left must neither be lost nor be taken for this one's output."""
    folder = root / str(number)
    if folder.exists():
        others = (root / f"{number}.{attempt}" for attempt in itertools.count(1))
        folder.rename(next(other for other in others if not other.exists()))
    folder.mkdir(parents=True)
    return folder
