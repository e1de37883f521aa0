"""Evaluations as one table. A DataFrame, the report and a sheet have the same cells, and only name the columns."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any, Literal, NamedTuple

from bboa.evidence.evaluation import Evaluation
from bboa.space import Space

Frame = dict[str, list[Any]]
"""By heading. None is an empty cell."""

KINDS = ("variable", "objective", "reading", "constraint", "own", "stderr", "note")  # in the order of the columns


class Column(NamedTuple):
    """`name` is a variable's label, an output's or a note's name, or an attribute of a run that is bboa's "own"."""

    kind: Literal["variable", "objective", "reading", "constraint", "own", "stderr", "note"]
    name: str


def cells_of(run: Evaluation, objectives: Sequence[str], constraints: Sequence[str]) -> dict[Column, Any]:
    """One row. It lacks what is inactive, was not measured or does not apply; a failure has the value NaN."""
    inactive, labels = run.config.inactive, run.space.labels
    cells = {Column("variable", labels[k]): value for k, value in enumerate(run.values) if k not in inactive}
    for name, value in zip(objectives, run.vector, strict=True):
        if run.failed or not math.isnan(value):
            cells[Column("objective", name)] = value
    cells |= {Column("reading", name): run.outputs[name] for name in run.readings if not math.isnan(run.outputs[name])}
    cells |= {Column("constraint", name): excess for name, excess in zip(constraints, run.constraints, strict=False)}
    own = {"status": run.status, "reason": run.reason, "source": run.source, "stopped_at": run.stopped_at}
    if run.told_cost is not None or run.space.cap or run.space.fidelity:  # else it is the note "duration", or none
        own["cost"] = run.cost
    if isinstance(run.stderr, dict):
        cells |= {Column("stderr", name): error for name, error in run.stderr.items()}
    else:
        own["stderr"] = run.stderr
    cells |= {Column("own", name): cell for name, cell in own.items() if cell is not None}
    return cells | {Column("note", name): note for name, note in {**run.dormant, **run.notes}.items()}


def flatten(
    evaluations: Sequence[Evaluation],
    space: Space,
    objectives: Iterable[str],
    constraint_names: Sequence[str],
    *,
    source: bool = True,
) -> Frame:
    """The history by column. A heading that is taken gets a prefix."""
    names, constraints = list(objectives) or ["value"], constraint_labels(evaluations, constraint_names)
    rows = [cells_of(run, names, constraints) for run in evaluations]
    always = [Column("variable", label) for label in space.labels] + [Column("objective", name) for name in names]
    always += [Column("own", name) for name in ("status", "reason", "source")]
    columns = dict.fromkeys([*always, *(column for row in rows for column in row)])
    if not source:
        del columns[Column("own", "source")]
    frame: Frame = {}
    for column in sorted(columns, key=lambda column: KINDS.index(column.kind)):
        heading = f"{column.kind}_{column.name}" if column.kind in ("constraint", "stderr") else column.name
        while heading in frame:
            heading = ("note_" if column.kind == "note" else "bboa_") + heading
        frame[heading] = [row.get(column) for row in rows]
    return frame


def constraint_labels(evaluations: Sequence[Evaluation], names: Sequence[str]) -> list[str]:
    """The measured constraints by name, or by number from 1."""
    count = max((len(evaluation.constraints) for evaluation in evaluations), default=0)
    return [*names[:count], *map(str, range(len(names) + 1, count + 1))]
