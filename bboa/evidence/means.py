"""Exact means under `Cases`. Only a setting that has had every case has one, so a certificate speaks of no other."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from bboa.evidence.certificate import Certificate, certify
from bboa.evidence.evaluation import Evaluation
from bboa.evidence.history import History
from bboa.evidence.objectives import Objectives
from bboa.space.feasible import FeasibleSet


def exact_rows(history: History) -> np.ndarray:
    """The rows whose mean is known exactly, the best first."""
    full = (history.counts == history.case_count) & (history.stops == np.inf) & (not history.noisy)
    return history.ranked(np.flatnonzero(full))


def _settled(history: History) -> list[Evaluation]:
    """One evaluation for each setting that needs no further run: its exact mean, or the run that failed or was cut."""
    ended = np.flatnonzero((history.counts == 0) | (history.stops < np.inf))
    return [*map(history.summary, exact_rows(history)), *(history.counted(row)[0] for row in ended.tolist())]


def certify_means(
    domain: FeasibleSet,
    evaluations: Sequence[Evaluation],
    best: Evaluation | None,
    objectives: Objectives,
    *,
    noisy: bool,
) -> Certificate:
    """`certify` among the settings that need no further run."""
    if noisy or best is None:
        return certify(domain, evaluations, best, objectives, noisy=noisy)
    history = History(domain.space, maximize=objectives.signs[0] < 0, noisy=False, objectives=objectives.senses)
    for evaluation in evaluations:
        history.add(evaluation)
    if history.rows[best.point] not in exact_rows(history):
        return Certificate("none", "Nothing is proved, because the best setting has not had every case.")
    found = certify(domain, _settled(history), best, objectives, noisy=False)
    return dataclasses.replace(found, sentence=f"{found.sentence} Only settings that have had every case count.")
