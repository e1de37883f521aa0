"""The table of estimates, as the views read it."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from bboa.evidence.evaluation import Evaluation
from bboa.evidence.history import History
from bboa.result import Result
from bboa.space import Point


class Estimates:
    """The points of a result, by their rows in its history. All is worked out on demand, to keep `bboa status` quick.

    Attributes:
        averaged: Whether a point's value is a mean of several evaluations.
    """

    def __init__(self, result: Result) -> None:
        self.result, self.averaged = result, result.stderr is not None

    @property
    def history(self) -> History:
        return self.result.estimator.history

    @cached_property
    def best(self) -> Evaluation:
        """The answer, which must exist."""
        return self.result.front[0] if self.result.front else self.summary(self.result.order[0])

    @cached_property
    def complete(self) -> np.ndarray:
        """Whether each row has a complete result."""
        return (self.history.counts > 0) & ~np.isnan(self.outputs).any(axis=1)

    @property
    def outputs(self) -> np.ndarray:
        """(rows, objectives), to be minimised."""
        return self.result.table.values[:, : self.result.table.width]

    @cached_property
    def rows(self) -> np.ndarray:
        """The complete rows, the best first."""
        return np.array([row for row in self.result.order if self.complete[row]], int)

    @property
    def failed(self) -> np.ndarray:
        """The lattice points that have failed and have no result."""
        return self.history.points[self.history.counts == 0]

    def summary(self, row: int) -> Evaluation:
        """One of `rows` as an evaluation."""
        return self.result.table.evaluation(row)

    def count(self, point: Point) -> int:
        """How many evaluations its value rests on."""
        return int(self.history.counts[self.history.rows[point]])

    def by_case(self, point: Point) -> dict[int, float]:
        """What it gave on each case that it has had, by the case's index. Repeats count by their mean."""
        layout = self.history.layout(0)
        (values,), (tries,) = layout.tabulate(np.array([self.history.rows[point]]), layout.sample.values)
        return dict(
            zip(layout.slots[tries > 0].tolist(), (self.history.sign * values[tries > 0]).tolist(), strict=True)
        )

    def error(self, point: Point, objective: int = 0) -> float:
        """The standard error of a mean; NaN if it is not known."""
        return float(self.result.table.errors[self.history.rows[point], objective])
