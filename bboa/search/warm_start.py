"""Reads what a user gives as `earlier`. Whatever holds a study becomes `Findings`, in which all goes by name."""

from __future__ import annotations

import functools
import importlib
import os
from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass
from typing import Any

import numpy as np

from bboa.errors import InvalidType, InvalidValue
from bboa.evidence.earlier import EarlierStudy
from bboa.evidence.evaluation import Evaluation
from bboa.evidence.objectives import Objectives
from bboa.formats.address import hidden
from bboa.result import Result

HOSTS = "bboa_adapters.earlier"  # reads other tools' studies; loaded by name, since the core does not depend on it


@dataclass(frozen=True)
class Findings:
    """The N complete results of an earlier study, before it is known which of its K objectives is today's.

    Attributes:
        name: Its path as given, or empty.
        settings: Of the active variables. They need not all have the same names.
        objectives: Their names; empty if there is one that has none.
        values: (N, K), all to be minimised.
        broken: (N,), whether a result breaks a measured constraint.
    """

    name: str
    settings: list[dict[str, Any]]
    objectives: list[str]
    values: np.ndarray
    broken: np.ndarray

    @classmethod
    def of(cls, result: Result, name: str = "") -> Findings:
        objectives = Objectives(result.objectives, result.maximize)
        found, values = _results(result, objectives)
        settings = [evaluation.config.setting.active for evaluation in found]
        broken = np.array([evaluation.excess > 0 for evaluation in found], bool)
        return cls(name, settings, list(objectives.names), values, broken)

    def about(self, objective: str) -> EarlierStudy:
        """The results for the objective of this name, or else for the first."""
        values = self.values[:, self.objectives.index(objective) if objective in self.objectives else 0]
        if not self.broken.all():  # a result that breaks a measured constraint must not look attractive
            values = np.where(self.broken, values.max(), values)
        return EarlierStudy(self.name, self.settings, values.tolist())


@functools.singledispatch
def result_of(study: Any) -> Result | None:
    """That of one of bboa's own studies. The layers above register solvers and paths."""
    return study if isinstance(study, Result) else None


def read_earlier(given: Any, objectives: Mapping[str, str] | None) -> list[EarlierStudy]:
    """A copy of what each study found about today's objective."""
    objective = next(iter(objectives or [""]))
    return [own.about(objective) if isinstance(own, Findings) else own for own in read_findings(given)]


def read_findings(given: Any) -> list[Findings | EarlierStudy]:
    """One study or several. What has been read before stays as it is."""
    single = isinstance(given, str | bytes | Set | EarlierStudy) or hasattr(given, "keys")
    studies = [] if given is None else [given] if single or not isinstance(given, Iterable) else list(given)
    found = [study if isinstance(study, Findings | EarlierStudy) else _read(study) for study in studies]
    for number, own in enumerate(found, 1):
        if not own.settings:
            raise InvalidValue(f"The earlier study {own.name or number} has no complete result. Leave it out.")
    return found


def _read(study: Any) -> Findings:
    if (result := result_of(study)) is not None:
        path = study if isinstance(study, str | os.PathLike) else getattr(study, "path", "")
        return Findings.of(result, str(os.fspath(hidden(path))))
    if (found := importlib.import_module(HOSTS).findings_of(study)) is None:
        raise InvalidType(f"earlier must list results, solvers or the paths of studies, not {study!r:.200}.")
    return found


def _results(result: Result, objectives: Objectives) -> tuple[list[Evaluation], np.ndarray]:
    """The complete results with their values to minimise; under noise or `Cases`, each point once, with its mean."""
    if result.stderr is None and not result.space.contexts:
        complete = [e for e in result.history if e.complete]
        return complete, objectives.minimised(e.vector for e in complete)
    table = result.table
    means = table.values[:, : table.width]
    rows = np.flatnonzero(np.isfinite(means).all(axis=1) & (table.levels == table.levels.max(initial=0)))
    return list(map(table.evaluation, rows.tolist())), means[rows]
