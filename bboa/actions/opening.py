"""Finds studies by their paths."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterable

from bboa.errors import InvalidValue, term
from bboa.storage.study import Study, view
from bboa.storage.study_file import StudyFile

Location = str | os.PathLike[str]


def open_study(path: Location, *, read_only: bool = False) -> Study:
    """One that is only read needs none of its rules that are functions."""
    if not StudyFile(path).path.exists():
        raise InvalidValue(
            f"There is no study at {path}. Check the path, or create one with {term('create')}.", argument="path"
        )
    return view(path) if read_only else Study(path)


def is_free(path: Location) -> bool:
    """Whether a new study can be made there."""
    return StudyFile(path).is_blank()


def new_earlier(paths: Iterable[str], known: Collection[str]) -> list[str]:
    """The paths that name other studies than the `known` ones do."""
    by_file = {os.path.realpath(path): path for path in paths}
    return [path for file, path in by_file.items() if file not in map(os.path.realpath, known)]


def earlier_paths(study: Location, paths: Iterable[str], known: Collection[str] = ()) -> list[str]:
    """`new_earlier`, checked. A study has its own copies of the known ones, so their files may be gone."""
    paths = new_earlier(paths, known)
    for path in paths:
        if StudyFile(path).path == StudyFile(study).path:
            raise InvalidValue(f"{term('earlier')} {path} is this study itself. Give another one.", argument="earlier")
        if not StudyFile(path).path.exists():
            raise InvalidValue("There is no such study. Check the path.", argument="earlier", item=path)
    return paths
