"""Racing under `Cases`: which setting has the best mean, how sure that is, and which run should come next."""

from __future__ import annotations

import math

import numpy as np

from bboa.evidence.evaluation import Evaluation
from bboa.evidence.history import History
from bboa.space import Point
from bboa.space.feasible import FeasibleSet

ENOUGH = 100  # runs of a setting, after which a race with no last case is called off

Run = tuple[Point, int]
"""A setting, and the index of a case."""


class Race:
    """Intensification: a challenger gets the incumbent's next case for as long as it is ahead on those they share.

    Each decision follows from the history alone. All but `case_for` need an allowed setting with a complete run.
    """

    def __init__(self, domain: FeasibleSet, history: History) -> None:
        self._domain, self._history = domain, history

    def best(self) -> tuple[Evaluation, float]:
        """The incumbent, with its means in place of one run; and the standard error of its value."""
        history, row = self._history, self._incumbent()
        count = history.counts[row]
        left = 1.0 if history.noisy else 1 - count / history.case_count
        error = history.scatters[row] * math.sqrt(left / count / (count - 1)) if count > 1 else math.nan
        return history.summary(row), float(error)

    def means(self) -> np.ndarray:
        """An estimate of each row's mean, to be minimised: the incumbent's, plus the difference on shared cases."""
        return self._history.values[self._incumbent()] + self._differences()

    def next_run(self, rng: np.random.Generator) -> Run | None:
        """A further run of a known setting, if one is due before a new setting."""
        history, incumbent, rows = self._history, self._incumbent(), self._contenders()
        due = rows[(self._differences()[rows] < 0) & (history.violations[rows] <= history.violations[incumbent])]
        due = [*due[history.counts[due] < history.counts[incumbent]]]
        due += [incumbent] * bool(history.counts[incumbent] ** 2 < len(history.rows))
        points = (history.answers[row][0].point for row in due)
        point = next((point for point in points if point not in history.pending and history.is_open(point)), None)
        return point and (point, self.case_for(point))

    def case_for(self, point: Point) -> int:
        """The first case that a setting has not met; under noise, they come round again."""
        history = self._history
        tries = len(history.answers[history.rows[point]] if point in history.rows else ())
        return next(history.unmet_cases(point), int((tries + len(history.pending.get(point, ()))) % history.case_count))

    def undecided(self) -> Run | None:
        """A run for when no new setting is left: one of the setting that has had the fewest."""
        history, rows = self._history, self._contenders()
        points = (history.answers[row][0].point for row in sorted(rows, key=history.counts.__getitem__))
        point = next(filter(history.is_open, points), None)
        return (point, self.case_for(point)) if point and history.counts[history.rows[point]] < ENOUGH else None

    def _contenders(self) -> np.ndarray:
        return np.flatnonzero((self._history.violations < np.inf) & (self._history.stops == np.inf))

    def _incumbent(self) -> int:
        history, rows = self._history, self._contenders()
        return int(rows[np.lexsort((history.values[rows], -history.counts[rows], history.violations[rows]))[0]])

    def _differences(self) -> np.ndarray:
        """By row, the mean of its values less the incumbent's on the same cases; NaN if they share none."""
        runs, size = self._history.runs, len(self._history.rows)
        own, (_, cases) = runs.rows == self._incumbent(), np.unique(runs.cases, return_inverse=True)
        with np.errstate(invalid="ignore"):
            level = np.bincount(cases, runs.outputs[:, 0] * own) / np.bincount(cases, own)
            shared = ~np.isnan(gaps := runs.outputs[:, 0] - level[cases])
            return np.bincount(runs.rows[shared], gaps[shared], size) / np.bincount(runs.rows[shared], minlength=size)
