"""A saved solver: one versioned JSON document, in a file that is written atomically or in a pickle."""

from __future__ import annotations

import json
import os
import shutil
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from bboa.errors import BBOAError, InvalidValue
from bboa.formats import plain, upgrade

T = TypeVar("T")

FORMAT = "bboa-solver"
VERSION = 4


def versioned(parts: dict[str, Any]) -> dict[str, Any]:
    return {"version": VERSION, **parts}


def write(path: str | os.PathLike[str], parts: dict[str, Any]) -> None:
    write_atomically(path, plain.as_json({"format": FORMAT, **versioned(parts)}))


def read(path: str | os.PathLike[str], build: Callable[[dict[str, Any]], T]) -> T:
    """What `build` makes of a file's parts. If it stumbles over them, the file is damaged."""
    damaged = f"{os.fspath(path)} is cut short, damaged or not a saved bboa solver. Load a file that Solver.save wrote."
    try:
        document = json.loads(Path(path).read_bytes())
    except (ValueError, RecursionError) as error:
        raise InvalidValue(damaged) from error
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InvalidValue(damaged)
    check_version(document, os.fspath(path))
    try:
        return build(upgrade.document(document))
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        explained = isinstance(error, BBOAError)
        raise InvalidValue(f"{os.fspath(path)} cannot be loaded. {error}" if explained else damaged) from error


def write_atomically(path: str | os.PathLike[str], text: str) -> None:
    """Replace a file, so that a crash or a full disk leaves either the old one or the new one."""
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {os.fspath(path)}: there is no folder {target.parent}. Create it first.")
    temporary = target.with_name(f".bboa-{uuid.uuid4().hex}.tmp")
    try:
        with temporary.open("x", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def check_version(document: dict[str, Any], name: str) -> None:
    if document.get("version") not in range(1, VERSION + 1):
        raise InvalidValue(
            f"{name} has format version {document.get('version')!r}, and this bboa reads up to version {VERSION}. "
            "Upgrade bboa to open a newer format."
        )
