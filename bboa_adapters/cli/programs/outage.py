"""Tells a broken command or an outage from points that fail by their own fault."""

from __future__ import annotations

import itertools
import math

import numpy as np

from bboa.evidence.evaluation import Evaluation
from bboa.models.gp import squared_distances
from bboa.sheets.stored import results_by_id
from bboa.space.embedding import Embedding
from bboa.space.feasible import FeasibleSet
from bboa.storage.study import Study

CHANCE = 1e-6  # of a streak, below which it is taken for an outage
RECENT = 500  # evaluations, from which that chance is estimated


class FailureStreak:
    """The failures in a row at the end of a run.

    They go by the order of starting, not of ending: crashes are quick, and good runs may take hours.

    A streak of `least` failures stops a run if the command has not worked yet, and no point is known to fail. Any other
    streak must be at least 2 * (least + L) long, where L is the longest earlier streak that a success ended. It must
    also be less likely than CHANCE, at the rates of failure seen so far.

    Args:
        least: The shortest streak that stops a run; with 0 none does.
    """

    def __init__(self, study: Study, least: int) -> None:
        self._study, self._least = study, least
        self._failed: dict[int, bool | None] = {}  # by id; None while it runs

    def start(self, number: int) -> None:
        self._failed[number] = None

    def end(self, number: int, *, failed: bool) -> None:
        self._failed[number] = failed

    def hopeless(self) -> list[int]:
        """The ids of the streak, if it is time to give up; else none."""
        turns = list(dict(self._failed).items())
        first = max((turn + 1 for turn, (_, failed) in enumerate(turns) if failed is False), default=0)
        unbroken = [number for number, _ in itertools.takewhile(lambda turn: turn[1], turns[first:])]
        if not 0 < self._least <= len(unbroken):
            return []
        numbers = [number for number, failed in turns[first:] if failed]
        told = {number: e for number, e in results_by_id(self._study).items() if e.point}
        streak = [told[number] for number in unbroken if number in told]
        for number in numbers:
            told.pop(number, None)
        # Failures that a success followed were their points' fault.
        earlier = list(itertools.dropwhile(lambda e: e.failed, reversed(told.values())))[:RECENT][::-1]
        groups = (len(list(group)) for failed, group in itertools.groupby(e.failed for e in earlier) if failed)
        longest = max(groups, default=0)
        if not earlier or not (first or longest):  # the command has not worked yet, and no point is known to fail
            return numbers
        is_long = len(streak) >= 2 * (self._least + longest)
        return numbers if is_long and _log_chance(self._study.state.domain, earlier, streak) < math.log(CHANCE) else []


def _log_chance(domain: FeasibleSet, earlier: list[Evaluation], streak: list[Evaluation]) -> float:
    """The log of the chance that every point of the streak fails by its own fault.

    Two rates of failure are estimated: for points whose nearest earlier point failed, and for the others. So a search
    that has only a region of failures left goes on.
    """
    points, count = np.array([evaluation.point for evaluation in [*earlier, *streak]], float), len(earlier)
    embedding = Embedding(domain, points)
    offsets = embedding.offsets(points)
    distances = squared_distances(offsets, offsets[:count])
    for kind in embedding.kinds(points).T:
        distances += kind[:, None] != kind[:count]
    distances[np.triu_indices(count)] = math.inf  # each point is judged by those before it
    failed = np.array([evaluation.failed for evaluation in earlier])
    beside_failure = failed[distances.argmin(axis=1)]
    exposed, beside = beside_failure[:count], int(beside_failure[count:].sum())
    rate = (failed[~exposed].sum() + 1) / ((~exposed).sum() + 2)
    # Beside failures the rate may well be 1, so there each failure makes the next likelier (Laplace's rule).
    steps = np.arange(beside)
    rates = (failed[exposed].sum() + 1 + steps) / (exposed.sum() + 2 + steps)
    return (len(streak) - beside) * math.log(rate) + float(np.log(rates).sum())
