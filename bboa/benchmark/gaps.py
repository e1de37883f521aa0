"""Measures of runs whose traces hold gaps to a known best, and their errors over seeds."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from bboa.benchmark.meter import Run

LONE_SPREAD = 30  # percentage points: the deviation between seeds that is assumed where there is only one


def gap_after(run: Run, evaluations: float) -> float:
    return min((gap for count, gap in run.trace if count <= evaluations), default=math.inf)


def evaluations_to(run: Run, gap: float) -> float:
    return next((count for count, reached in run.trace if reached <= gap), math.inf)


def over_seeds(runs: Sequence[Run], measure: Callable[[Run], Any], lone: float = LONE_SPREAD) -> tuple[Any, Any]:
    """The mean over problems of the mean over seeds, and its standard error for these problems."""
    samples = defaultdict(list)
    for run in runs:
        samples[run.problem].append(measure(run))
    mean = np.mean([np.mean(own, axis=0) for own in samples.values()], axis=0)
    variance = sum(np.var(own, axis=0, ddof=1) / len(own) if len(own) > 1 else lone**2 for own in samples.values())
    return mean, np.sqrt(variance) / len(samples)


def ranked(runs: Sequence[Run], measure: Callable[[Run], Any]) -> Mapping[str, list[Run]]:
    """Each solver's runs, from the highest mean to the lowest."""
    solvers = defaultdict(list)
    for run in runs:
        solvers[run.solver].append(run)
    return dict(sorted(solvers.items(), key=lambda item: -over_seeds(item[1], measure)[0]))
