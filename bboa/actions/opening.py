"""Finds studies by their paths or URLs."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterable

from bboa.errors import InvalidValue, term
from bboa.formats.address import hidden, is_url
from bboa.storage.backends import open_store
from bboa.storage.study import Study, view

Location = str | os.PathLike[str]


def open_study(path: Location, *, read_only: bool = False) -> Study:
    """One that is only read needs none of its rules that are functions."""
    store = open_store(path)
    if not store.exists():
        raise InvalidValue(f"{store.absence()}, or create one with {term('create')}.", argument="path")
    return view(path) if read_only else Study(path)


def is_free(path: Location) -> bool:
    """Whether a new study can be made there."""
    return open_store(path).is_blank()


def new_earlier(paths: Iterable[str], known: Collection[str]) -> list[str]:
    """The paths that name other studies than the `known` ones do."""
    by_place = {_place(path): hidden(path) for path in paths}
    return [path for place, path in by_place.items() if place not in map(_place, known)]


def _place(path: Location) -> str:
    return hidden(path) if is_url(path) else os.path.realpath(os.path.expanduser(path))


def earlier_paths(study: Location, paths: Iterable[str], known: Collection[str] = ()) -> list[str]:
    """`new_earlier`, checked. A study has its own copies of the known ones, so their files may be gone."""
    paths = new_earlier(paths, known)
    for path in paths:
        if _place(path) == _place(study):
            raise InvalidValue(f"{term('earlier')} {path} is this study itself. Give another one.", argument="earlier")
        if not open_store(path).exists():
            raise InvalidValue("There is no such study. Check the path.", argument="earlier", item=path)
    return paths
