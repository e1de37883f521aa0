"""Sentences that the command line and the report share."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

from bboa.evidence.history import Evaluation


def tally(evaluations: Sequence[Evaluation]) -> str:
    counts = Counter(evaluation.status for evaluation in evaluations)
    rare = {"stopped": "Cut short", "outside": "Outside the space"}
    more = "".join(f" {words}: {counts[status]}." for status, words in rare.items() if counts[status])
    return f"Evaluations: {len(evaluations)}, of which {counts['failed']} failed.{more}"
