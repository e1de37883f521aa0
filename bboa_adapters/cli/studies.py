"""Opens a study, and reads and writes what the command line keeps in it."""

from __future__ import annotations

from collections.abc import Callable

from bboa.errors import InvalidValue
from bboa.sheets.stored import keep_units, results_by_id
from bboa.storage.study import Study
from bboa.storage.study_file import StudyFile

__all__ = ["keep_units", "open_study", "results_by_id"]


def open_study(path: str, opener: Callable[[str], Study] = Study) -> Study:
    if not StudyFile(path).path.exists():
        raise InvalidValue(f"There is no study at {path}. Check the path, or create one with `bboa init`.")
    return opener(path)
