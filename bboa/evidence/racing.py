"""Racing under `Cases`: which setting has the best mean, how sure that is, and which run should come next."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from bboa.evidence.evaluation import Evaluation
from bboa.evidence.mean_model import Judge, pooled_variance
from bboa.models import priors
from bboa.models.warping import HUGE
from bboa.space import Point

Pairing = tuple[Point, int]
"""A setting, and the index of a case."""


class Race(Judge):
    """Cases come into play one by one as the runs add up, and the incumbent meets each first.

    Each decision follows from the history alone. All but `case_for` need an allowed setting with a complete run.
    """

    def best(self) -> tuple[Evaluation, float]:
        """The answer, with its estimated means in place of one run; and the standard error of its value.

        It is the incumbent, unless that has yet to survive the deadliest case and one as feasible has done so.
        """
        history, deadly = self._history, set(self._deadliest())
        rows = self.model.ranked[history.violations[self.model.ranked] <= history.violations[self.leader]].tolist()
        row = next((row for row in rows if deadly <= history.cases_of(row).keys()), self.leader)
        mean, error = self.estimate(row)
        value = history.sign * mean
        outputs = history.objectives.by_name([value])
        return dataclasses.replace(history.summary(row), value=value, outputs=outputs), error

    def estimate(self, row: int) -> tuple[float, float]:
        """A complete row's mean over all cases, to be minimised, and its standard error.

        The model imputes the cases that only other settings have had. The rest are taken to be like those K of C, with
        the error s · sqrt((1 - K/C) / K) of a sample; s is widened as Student's t would, since K is often small.
        """
        history, model, runs = self._history, self.model, self._history.runs
        training, own = model.training, runs.rows == row
        count, places = len(training.cases), training.cases.searchsorted(runs.cases[own])
        tries = np.bincount(places, minlength=count)
        values = np.bincount(places, np.clip(runs.outputs[own, 0], -HUGE, HUGE), count) / np.maximum(tries, 1)
        missing, variance = training.effects.scales * (tries == 0), 0.0
        if missing.any():
            shares = np.r_[missing / missing.sum(), 0][None]
            posterior = model.process.predict(model.averages_at(history.points[[row]], shares))
            effect, low, high = training.warp.inverse(posterior.mean + np.sqrt(posterior.variance) * [0, -2, 2])
            values = np.where(tries, values, training.effects.levels + missing * effect)
            variance = (missing.sum() / count * (high - low) / 4 * priors.IMPUTATION_DOUBT) ** 2
            # A case that only poorer settings have had may gain half as much again as the others did, or half less.
            least = np.full(count, np.inf)
            np.minimum.at(least, training.cases.searchsorted(runs.cases), training.effects.adjusted)
            variance += np.square(missing * np.maximum(least - effect, 0) / 2 / count).sum()
        if count < history.case_count:
            spread = values.var(ddof=1) * (1 + 3 / (count - 1)) if count > 1 else math.nan
            variance += spread * (1 - count / history.case_count) / count
        if history.noisy:
            variance += self._replicate_variance() * (1 / tries[tries > 0]).sum() / count / history.case_count
        return float(values.mean()), math.sqrt(variance)

    def next_run(self) -> Pairing | None:
        """The incumbent on a new case if one is due, on the deadliest, or on a further one if it has had too few.

        A short list comes into play sooner than a long one. Where the cases' sizes differ it does so sooner still,
        since one that is unseen may outweigh all the others.
        """
        history = self._history
        scales = self.model.training.effects.scales
        pace = 1 / priors.CASE_EVERY + 1 / history.case_count
        if math.isfinite(history.case_count):
            pace *= 1 + math.log(scales.max() / scales.min()) / 2
        due = min(1 + len(history) * min(pace, 1 / 2), history.case_count)
        met = {*history.runs.cases.tolist(), *(request.config.case for request in history.requests())}
        if not history.may_propose(point := history.answers[self.leader][0].point):
            return None
        if len(met) < int(due):
            return point, next(case for case in self._in_turn() if case not in met)
        if unmet := [case for case in self._deadliest() if not history.has_met(point, case)]:
            return point, unmet[0]
        had = history.counts[self.leader] + len(history.pending.get(point, ()))
        return (point, self.case_for(point)) if had < min(len(history) // priors.CONFIRM_EVERY, len(met)) else None

    def case_for(self, point: Point) -> int:
        """A case that a setting has not met: a deadly one, a far larger one, or the first. Under noise they recur."""
        history, large = self._history, []
        if history.best and history.best.allowed and history.best.stopped_at is None:
            training = self.model.training
            scales = training.effects.scales
            large = training.cases[np.argsort(-scales)][: (scales > 2 * np.median(scales)).sum()].tolist()
        tries = len(history.answers[history.rows[point]] if point in history.rows else ())
        again = int((tries + len(history.pending.get(point, ()))) % history.case_count)
        cases = itertools.chain(self._deadliest(), large, self._in_turn())
        return next((case for case in cases if not history.has_met(point, case)), again)

    def _deadliest(self) -> list[int]:
        """The case that has ended the most settings which had done well in another, if any has."""
        history = self._history
        rows = history.runs.rows
        ended = np.unique(rows[(history.counts[rows] == 0) | (history.stops[rows] < np.inf)]).tolist()
        cases = Counter(history.counted(row)[0].case or 0 for row in ended)
        return [case for case, _ in cases.most_common(1)]

    def _in_turn(self) -> Iterator[int]:
        """Every case, in strides of the golden ratio, so that the first few span a list that is sorted by size."""
        if math.isinf(count := self._history.case_count):
            return itertools.count()
        stride = next(k for k in itertools.count(int(count * 2 / (1 + math.sqrt(5)))) if math.gcd(k, int(count)) == 1)
        return (k * stride % int(count) for k in range(int(count)))

    def undecided(self) -> Pairing | None:
        """For when no new setting is left: the least tried of those that may still be the best, unless one is alone."""
        history, model, leader = self._history, self.model, self.leader
        rows = np.r_[leader, model.rows[model.rows != leader]]
        posterior = model.process.predict(model.means_at(history.points[rows], rows))
        covariance = posterior.covariance(posterior)
        margins = priors.MARGIN * np.sqrt(abs(posterior.variance + covariance[0, 0] - 2 * covariance[0]))
        racing = rows[(posterior.mean - margins <= posterior.mean[0]) | (history.counts[rows] < priors.LEAST_RUNS)]
        if len(racing) == 1 and history.counts[leader] >= priors.LEAST_RUNS:
            return None
        points = (history.answers[row][0].point for row in sorted(racing, key=history.counts.__getitem__))
        point = next(filter(history.may_propose, points), None)
        return (point, self.case_for(point)) if point and history.counts[history.rows[point]] < priors.ENOUGH else None

    def _replicate_variance(self) -> float:
        """Of the runs that share their setting and their case; if none do, the model's noise stands in."""
        runs, model = self._history.runs, self.model
        pairs = runs.rows * (runs.cases.max() + 1) + runs.cases
        if not math.isnan(variance := pooled_variance(pairs, np.clip(runs.outputs[:, 0], -HUGE, HUGE))):
            return variance
        low, high = model.training.warp.inverse(model.mean.min() + np.array([0, math.sqrt(model.noise)]))
        return float((high - low) ** 2)
