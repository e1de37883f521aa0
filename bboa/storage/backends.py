"""Which store a path or a URL stands for."""

from __future__ import annotations

import os

from bboa.formats.address import hidden, is_url
from bboa.storage.server import ServerStudy
from bboa.storage.store import Store
from bboa.storage.study_file import StudyFile


def open_store(location: str | os.PathLike[str]) -> Store:
    """Nothing is read or written yet."""
    return ServerStudy(hidden(location)) if is_url(location) else StudyFile(location)
