"""What sheets read from a study, and keep in it, beside its search."""

from __future__ import annotations

from collections.abc import Mapping

from bboa.evidence.evaluation import Evaluation
from bboa.storage.study import Study


def results_by_id(study: Study) -> dict[int, Evaluation]:
    """In the order told."""
    with study.ledger.transaction():
        return dict(zip((number for number, _ in study.ledger.told), study.state.history.evaluations, strict=True))


def keep_units(study: Study, units: Mapping[str, str]) -> None:
    """By column, inside a writing transaction. An empty text takes a column's unit away."""
    kept = study.ledger.remarks().get("units", {})
    if (new := {name: unit for name, unit in {**kept, **units}.items() if unit}) != kept:
        study.ledger.remark("units", new)
