"""Evaluations as the columns of one table, for a DataFrame and for pages."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

from bboa.evidence.evaluation import Evaluation
from bboa.space import Space

Frame = dict[str, list[Any]]
"""By heading. None is an empty cell."""


def flatten(
    evaluations: Sequence[Evaluation],
    space: Space,
    objectives: Iterable[str],
    constraint_names: Sequence[str],
    *,
    source: bool = True,
) -> Frame:
    """Variables, values, constraints, how each run ended, and notes. A heading that is taken gets a prefix."""
    columns: Frame = {}

    def add(heading: str, cells: Iterable[Any], prefix: str = "bboa_") -> None:
        while heading in columns:
            heading = prefix + heading
        columns[heading] = list(cells)

    for position, label in enumerate(space.labels):
        add(label, (evaluation.values[position] for evaluation in evaluations))
    for k, name in enumerate(list(objectives) or ["value"]):
        add(name, (evaluation.vector[k] for evaluation in evaluations))
    for k, name in enumerate(constraint_labels(evaluations, constraint_names)):
        add(f"constraint_{name}", (e.constraints[k] if k < len(e.constraints) else None for e in evaluations))
    cut = ["stopped_at"] * any(evaluation.stopped_at is not None for evaluation in evaluations)
    for name in ("status", "reason", *["source"] * source, *cut):
        add(name, (getattr(evaluation, name) for evaluation in evaluations))
    notes = [{**evaluation.dormant, **evaluation.notes} for evaluation in evaluations]
    for name in dict.fromkeys(name for own in notes for name in own):
        add(name, (own.get(name) for own in notes), "note_")
    return columns


def constraint_labels(evaluations: Sequence[Evaluation], names: Sequence[str]) -> list[str]:
    """The measured constraints by name, or by number from 1."""
    count = max((len(evaluation.constraints) for evaluation in evaluations), default=0)
    return [*names[:count], *map(str, range(len(names) + 1, count + 1))]
