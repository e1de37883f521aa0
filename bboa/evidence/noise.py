"""Noisy objectives: which point has the best mean, how sure that is, and which point is worth repeating."""

from __future__ import annotations

import math

import numpy as np

from bboa.evidence.evaluation import Evaluation
from bboa.evidence.front import dominates
from bboa.evidence.mean_model import Judge
from bboa.models import priors
from bboa.space import Point
from bboa.space.lattice import as_point

PEERS = 20  # the best points, whose scatter is like the incumbent's


class Noise(Judge):
    """Decisions under noise. Each follows from the history alone, and needs one successful evaluation."""

    def best(self) -> tuple[Evaluation, float]:
        """The leader, with its means in place of one draw; and their root-mean-square error.

        It was chosen for looking good, so the error includes the gap between its own mean and the model's.
        """
        model, row = self.model, self.leader
        own, modelled = model.training.warp.inverse(np.r_[model.own[model.rows == row], model.mean[model.rows == row]])
        return self._history.summary(row), float(np.hypot(self._errors(model.ranked[:PEERS], row), modelled - own))

    def front(self) -> tuple[Evaluation, ...]:
        """The means of the points that no other dominates."""
        return (self.best()[0],)

    def worth_repeating(self, rng: np.random.Generator) -> Point | None:
        """The leader, when too few evaluations back it: the more the noise matters, the more often."""
        history, row = self._history, self.leader
        point = as_point(history.points[row])
        count = len(history.answers[row]) + len(history.pending.get(point, ()))
        if self._is_early or math.isinf(history.violations[row]):
            return None
        due = 2 + self.model.weight * len(history) / priors.CONFIRM_EVERY
        return point if count < due and rng.random() < priors.REPEAT_SHARE * (0.5 + self.model.weight) else None

    def undecided(self) -> Point | None:
        """The least evaluated among the leader and the points that may still beat it; None if there is no such race."""
        history, leader = self._history, self.leader
        rows = np.flatnonzero(history.furthest & np.isfinite(history.violations))
        errors = self._errors(rows, rows)
        margin = priors.MARGIN * np.hypot(errors, self._errors(rows, leader))
        rivals = (history.values[rows] - margin < history.values[leader]) & (history.violations[rows] == 0)
        racing = rows[rivals | (history.counts[rows] < 2)]
        if racing.tolist() == [leader] and history.counts[leader] > 1:
            return None
        return self._least_tried(racing, priors.ENOUGH)

    @property
    def _is_early(self) -> bool:
        """Whether the slopes are still unknown, so that a new point tells more than a repeat."""
        return len(self._history) < 2 * (len(self._domain.start) + 2)

    def _least_tried(self, rows: np.ndarray, enough: float) -> Point | None:
        history = self._history
        points = [as_point(point) for point in history.points[rows]]
        tries = [len(history.answers[history.rows[point]]) + len(history.pending.get(point, ())) for point in points]
        return points[np.argmin(tries)] if tries and min(tries) < enough else None

    def _errors(self, peers: np.ndarray, rows: np.ndarray | int, objective: int = 0) -> np.ndarray:
        """Standard errors of means. A row's own scatter is steadied by that of its peers."""
        counts, scatters = self._history.counts, np.minimum(self._history.output_scatters[:, objective], 1e150)
        if not (counts[peers] > 1).any():
            peers = np.flatnonzero(self._history.furthest)
        repeats = (counts[peers] - 1).sum()
        pooled = (scatters[peers] ** 2).sum() / repeats if repeats else math.nan
        return np.sqrt(
            (scatters[rows] ** 2 + priors.LEAST_RUNS * pooled) / (counts[rows] - 1 + priors.LEAST_RUNS) / counts[rows]
        )


class FrontNoise(Noise):
    """The same among several objectives. The front is that of the plain means, so its members are repeated."""

    def best(self) -> tuple[Evaluation, float]:
        history = self._history
        rows = history.ranked(history.front if len(history.front) else np.flatnonzero(history.furthest))
        return history.summary(rows[0]), float(self._errors(rows, rows[0]))

    def front(self) -> tuple[Evaluation, ...]:
        return tuple(map(self._history.summary, self._history.front))

    def worth_repeating(self, rng: np.random.Generator) -> Point | None:
        """The member that the fewest evaluations back, since a lucky draw is the easiest way onto the front."""
        history = self._history
        if self._is_early or rng.random() >= priors.REPEAT_SHARE:
            return None
        return self._least_tried(
            history.front, 2 + priors.REPEAT_SHARE * len(history) / (2 * max(2, len(history.front)))
        )

    def undecided(self) -> Point | None:
        """The least evaluated among the points whose place on or off the front may still change."""
        history, members = self._history, self._history.front
        rows = np.flatnonzero(history.furthest & np.isfinite(history.violations))
        if point := self._least_tried(rows[history.counts[rows] < 2], priors.ENOUGH):
            return point
        rows = rows[history.violations[rows] == 0]
        errors = np.column_stack([self._errors(rows, rows, k) for k in range(len(history.objectives))])
        low, high = history.outputs[rows] - 2 * errors, history.outputs[rows] + 2 * errors
        own = np.isin(rows, members)
        threats = dominates(low, high[own]) & (rows[:, None] != rows[own])
        racing = ~own & ~dominates(high[own], low).any(axis=0)
        racing[own] = threats.any(axis=0) | dominates(low[own], high[racing]).any(axis=1)
        return self._least_tried(rows[racing | threats.any(axis=1)], priors.ENOUGH)
