"""Reads what a user gives as `earlier`: results, solvers and the paths of studies."""

from __future__ import annotations

import functools
import os
from collections.abc import Iterable, Mapping, Set
from typing import Any

import numpy as np

from bboa.errors import InvalidType, InvalidValue
from bboa.evidence.earlier import EarlierStudy
from bboa.evidence.evaluation import Evaluation
from bboa.evidence.objectives import Objectives
from bboa.result import Result


@functools.singledispatch
def result_of(study: Any) -> Result:
    """The layers above register solvers and paths."""
    raise InvalidType(f"earlier must list results, solvers or the paths of studies, not {study!r:.200}.")


result_of.register(Result, lambda result: result)


def read_earlier(given: Any, objectives: Mapping[str, str] | None) -> list[EarlierStudy]:
    """A copy of what each study found. Of several objectives, the one with today's name counts, or else the first."""
    single = isinstance(given, str | bytes | Set | EarlierStudy) or hasattr(given, "keys")
    studies = [] if given is None else [given] if single or not isinstance(given, Iterable) else list(given)
    return [_copy(study, number, next(iter(objectives or [""]))) for number, study in enumerate(studies)]


def _copy(study: Any, number: int, objective: str) -> EarlierStudy:
    if isinstance(study, EarlierStudy):
        return study
    path = study if isinstance(study, str | os.PathLike) else getattr(study, "path", "")
    name, result = os.fspath(path), result_of(study)
    objectives = Objectives(result.objectives, result.maximize)
    column = objectives.names.index(objective) if objective in objectives.names else 0
    found, values = _results(result, objectives, column)
    if not found:
        raise InvalidValue(f"The earlier study {name or number + 1} has no complete result. Leave it out.")
    # A result that breaks a measured constraint must not look attractive.
    if not (broken := np.array([evaluation.excess > 0 for evaluation in found])).all():
        values = np.where(broken, values.max(), values)
    return EarlierStudy(name, [evaluation.config.with_case(None).active for evaluation in found], values.tolist())


def _results(result: Result, objectives: Objectives, column: int) -> tuple[list[Evaluation], np.ndarray]:
    """The complete results with their values to minimise; under noise or `Cases`, each point once, with its mean."""
    complete = [e for e in result.history if not e.failed and e.stopped_at is None]
    if result.stderr is None and not result.space.cases:
        return complete, objectives.minimised(e.vector for e in complete)[:, column]
    if result.x is None:
        return [], np.empty(0)
    history = result.analysis.history
    means = history.outputs[:, column]
    rows = np.flatnonzero((history.counts > 0) & (history.stops == np.inf) & np.isfinite(means))
    return list(map(history.summary, rows.tolist())), means[rows]
