"""Saved solvers: one versioned JSON file written atomically, and pickles."""

from __future__ import annotations

import json
import os
import shutil
import uuid
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bboa import snapshot
from bboa.errors import BBOAError, InvalidValue

if TYPE_CHECKING:
    from bboa.solver import Solver

FORMAT = "bboa-solver"
VERSION = 1


def save(solver: Solver, path: str | os.PathLike[str]) -> None:
    document = {"format": FORMAT, "settings": snapshot.settings(solver), **_contents(solver)}
    write_atomically(path, json.dumps(document, allow_nan=False, separators=(",", ":")))


def load(kind: type[Solver], path: str | os.PathLike[str], constraints: Any) -> Solver:
    damaged = f"{os.fspath(path)} is cut short, damaged or not a saved bboa solver. Load a file that Solver.save wrote."
    try:
        document = json.loads(Path(path).read_bytes())
    except (ValueError, RecursionError) as error:
        raise InvalidValue(damaged) from error
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InvalidValue(damaged)
    _check_version(document, os.fspath(path))
    try:
        solver = kind(**snapshot.arguments(document["settings"], constraints))
        _fill(solver, document, directions=True)
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        explained = isinstance(error, BBOAError)
        raise InvalidValue(f"{os.fspath(path)} cannot be loaded. {error}" if explained else damaged) from error
    return solver


def pickled(solver: Solver) -> dict[str, Any]:
    """What a file holds, but with the user's own objects, and with the direction set so that it stays shared."""
    space = solver.space
    arguments = {
        "space": space.pack(space.variables),
        "x0": solver._x0,
        "constraints": solver._domain.rules.given,
        **{name: getattr(solver, name) for name in ("strategy", "seed", "maximize", "target", "noisy", "directions")},
    }
    return {"arguments": arguments, **_contents(solver)}


def unpickle(solver: Solver, state: dict[str, Any]) -> None:
    _check_version(state, "This pickle")
    solver.__init__(**state["arguments"])  # type: ignore[misc]
    _fill(solver, state, directions=False)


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


def _contents(solver: Solver) -> dict[str, Any]:
    evaluations = [snapshot.describe_evaluation(evaluation) for evaluation in solver._history.evaluations]
    return {"version": VERSION, "evaluations": evaluations, "progress": snapshot.progress(solver)}


def _fill(solver: Solver, document: dict[str, Any], *, directions: bool) -> None:
    snapshot.add_evaluations(solver, document["evaluations"])
    snapshot.restore_progress(solver, document["progress"], directions=directions)


def _check_version(document: dict[str, Any], name: str) -> None:
    if document.get("version") != VERSION:
        raise InvalidValue(
            f"{name} has format version {document.get('version')!r}, and this bboa reads version {VERSION}. "
            "Upgrade bboa to open a newer format."
        )
