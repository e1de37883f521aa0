"""Opens a study, and reads and writes what the command line keeps in it."""

from __future__ import annotations

from collections.abc import Callable, Mapping

from bboa.errors import InvalidValue
from bboa.evidence.evaluation import Evaluation
from bboa.storage.study import Study
from bboa.storage.study_file import StudyFile


def open_study(path: str, opener: Callable[[str], Study] = Study) -> Study:
    if not StudyFile(path).path.exists():
        raise InvalidValue(f"There is no study at {path}. Check the path, or create one with `bboa init`.")
    return opener(path)


def results_by_id(study: Study) -> dict[int, Evaluation]:
    """In the order told."""
    with study.ledger.transaction():
        return dict(zip((number for number, _ in study.ledger.told), study.state.history.evaluations, strict=True))


def keep_units(study: Study, units: Mapping[str, str]) -> None:
    """By column, inside a writing transaction. An empty text takes a column's unit away."""
    kept = study.ledger.remarks().get("units", {})
    if (new := {name: unit for name, unit in {**kept, **units}.items() if unit}) != kept:
        study.ledger.remark("units", new)
