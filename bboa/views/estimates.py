"""What each point of a search has given: its value or, under noise and `Cases`, its estimated mean."""

from __future__ import annotations

import dataclasses
import math
import statistics
from collections import defaultdict
from functools import cached_property

import numpy as np

from bboa.evidence.evaluation import Evaluation
from bboa.evidence.history import History
from bboa.evidence.racing import Race
from bboa.result import Result
from bboa.space import Point
from bboa.space.configuration import Configuration


class Estimates:
    """The points of a result, by their rows in its history. All is worked out on demand, to keep `bboa status` quick.

    Attributes:
        averaged: Whether a point's value is a mean of several evaluations.
    """

    def __init__(self, result: Result) -> None:
        self.result, self.averaged = result, result.stderr is not None

    @property
    def history(self) -> History:
        return self.result.analysis.history

    @cached_property
    def best(self) -> Evaluation:
        """The answer, which must exist."""
        result = self.result
        if result.front:
            return result.front[0]
        summary = self.history.summary(self.history.rows[Configuration.read(result.space, result.x).point])
        return _with_value(summary, result.fun)

    @cached_property
    def complete(self) -> np.ndarray:
        """Whether each row has a complete result."""
        history = self.history
        return (history.counts > 0) & (history.stops == np.inf) & ~np.isnan(history.outputs[:, 0])

    @cached_property
    def outputs(self) -> np.ndarray:
        """(rows, objectives), to be minimised. Under `Cases` each point is estimated as the answer is."""
        outputs = self.history.outputs.copy()
        for row, (mean, _) in self._over_cases.items():
            outputs[row, 0] = mean
        return outputs

    @cached_property
    def rows(self) -> np.ndarray:
        """The complete rows, the best first."""
        rows = np.flatnonzero(self.complete)
        return rows[np.lexsort((*self.outputs[rows].T[::-1], self.history.violations[rows]))]

    @property
    def failed(self) -> np.ndarray:
        """The lattice points that have failed and have no result."""
        return self.history.points[self.history.counts == 0]

    def summary(self, row: int) -> Evaluation:
        """One of `rows` as an evaluation."""
        return _with_value(self.history.summary(row), self.history.sign * float(self.outputs[row, 0]))

    def count(self, point: Point) -> int:
        """How many evaluations its value rests on."""
        return int(self.history.counts[self.history.rows[point]])

    def by_case(self, point: Point) -> dict[int, float]:
        """What it gave on each case that it has had, by the case's index. Repeats count by their mean."""
        values = defaultdict(list)
        for run in self.history.answers[self.history.rows[point]]:
            if not run.failed and run.stopped_at is None and (case := run.config.case) is not None:
                values[case].append(run.value)
        return {case: statistics.mean(values[case]) for case in sorted(values)}

    def error(self, point: Point, objective: int = 0) -> float:
        """The standard error of a mean; NaN if it is not known."""
        result, history = self.result, self.history
        if not objective and result.stderr is not None and point == self.best.point:
            return result.stderr
        if result.space.cases:
            return self._over_cases[history.rows[point]][1]
        # The pooled standard deviation, since few points have enough repeats of their own.
        repeats = (history.counts[self.rows] - 1).sum()
        scatter = math.hypot(*np.minimum(history.output_scatters[self.rows, objective], 1e150))
        return scatter / math.sqrt(repeats * self.count(point)) if repeats else math.nan

    @cached_property
    def _over_cases(self) -> dict[int, tuple[float, float]]:
        """Under `Cases`, each complete row's mean and its standard error."""
        if not self.result.space.cases or self.result.x is None:
            return {}
        race = Race(self.result.domain, self.history)
        return {row: race.estimate(row) for row in np.flatnonzero(self.complete).tolist()}


def _with_value(summary: Evaluation, value: float) -> Evaluation:
    outputs = summary.outputs | dict.fromkeys(list(summary.outputs)[:1], value)
    return dataclasses.replace(summary, value=value, outputs=outputs)
