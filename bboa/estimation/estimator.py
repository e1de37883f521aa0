"""The one place that works out what a setting gives, and how surely."""

from __future__ import annotations

import math
from collections import Counter
from functools import cached_property

import numpy as np

from bboa.estimation import constants as tuned
from bboa.estimation.mean_model import Fit, MeanModel, Readings, Training
from bboa.estimation.outputs import Marginal, Output, OverCases, Violation, chance_below, is_violation
from bboa.estimation.pools import Pools, pool
from bboa.estimation.proportion import Proportion, two_values
from bboa.estimation.samples import Measure, measure, paired_gain
from bboa.estimation.table import Table
from bboa.evidence.history import History
from bboa.models import priors
from bboa.models.columns import Columns
from bboa.models.threads import one_blas_thread
from bboa.space import Point
from bboa.space.feasible import FeasibleSet


class Estimator:
    """Follows a growing history. An exact search is the case in which all errors are 0, and it needs no model.

    Attributes:
        start: The user's own start, if there is one.
    """

    def __init__(self, domain: FeasibleSet, history: History, confidence: float, start: Point | None = None) -> None:
        self._domain, self.history, self._confidence, self.start = domain, history, confidence, start
        self._fits: dict[int, Fit] = {}
        self._seen: tuple[int, Point | None] | None = None
        self._outputs: dict[int, Output | None] = {}
        self._pools: Pools | None = None
        self._table: Table | None = None

    def _catch_up(self) -> None:
        if self._seen != (len(self.history), self.start):
            self._seen, self._outputs, self._pools, self._table = (len(self.history), self.start), {}, None, None

    @property
    def table(self) -> Table:
        """Of the rows that could be the answer or on the front, and of the start."""
        self._catch_up()
        if self._table is None:
            self._table = self._tabulate(self._contenders())
        return self._table

    def whole_table(self) -> Table:
        if len(self.table.rows) == len(self.history.rows):
            return self.table
        whole = self._tabulate(np.arange(len(self.history.rows)))
        whole.agree_with(self.table)
        return whole

    def _contenders(self) -> np.ndarray:
        history = self.history
        wanted = self.start or (), history.best.point if history.best else ()
        rows = [history.rows[point] for point in wanted if point in history.rows]
        if not (history.averaged or history.space.contexts):
            return np.unique(np.array(rows, int))
        if not (history.averaged and len(history.runs)) or len(history.objectives) > 1:
            return np.arange(len(history.rows))
        found = np.unique(np.r_[rows, history.exact[:1], self.pools.alone].astype(int))
        return found if history.usable[found].any() else np.arange(len(history.rows))

    def _tabulate(self, rows: np.ndarray) -> Table:
        history = self.history
        width = len(history.objectives)
        with one_blas_thread:
            marginals = [self._marginal(column, rows) for column in range(width)]
            names = history.objectives.names or ("value",)
            for column in range(width, width + history.constraints.shape[1]):
                limit = history.limits[column - width] if column - width < len(history.limits) else None
                if limit and limit.name in names:
                    k = names.index(limit.name)
                    own, excess = marginals[k], limit.excess(history.objectives.signs[k] * marginals[k].values)
                    chances = chance_below(excess, own.errors, len(history) / 4)
                    marginals.append(own._replace(values=excess, chances=chances))
                else:
                    marginals.append(self._marginal(column, rows))
        needed = set(self.needed_cases())
        unproven = [len(needed - history.by_slot(row).keys()) for row in rows.tolist()]
        start = history.rows.get(self.start) if self.start else None
        return Table(history, rows, marginals, self._confidence, np.array(unproven, int), start)

    def _marginal(self, column: int, rows: np.ndarray) -> Marginal:
        history, none = self.history, np.zeros(len(rows))
        if history.averaged and len(rows):
            output = self.output(column)
            if output is None:
                return Marginal(none + np.nan, none + np.nan, none, none, none > 0)
            found = output.estimate(rows)
            ended = (history.stops[rows] < np.inf) | ((history.counts[rows] == 0) & (history.failures[rows] > 0))
            return found._replace(values=np.where(ended, np.nan, found.values))
        values = history.measured(column, rows)
        return Marginal(values, none, none, 1.0 * (values <= 0), none > 0)

    @property
    def pools(self) -> Pools:
        self._catch_up()
        if self._pools is None:
            self._pools = pool(self._domain, self.history, len(self.history.runs))
        return self._pools

    def output(self, column: int) -> Output | None:
        """For a column of the history's runs; None while it has no reading."""
        self._catch_up()
        if column not in self._outputs:
            self._outputs[column] = self._output(column) if len(self.history.layout(column).slots) else None
        return self._outputs[column]

    def _output(self, column: int) -> Output:
        history = self.history
        readings = Readings(self._domain, history, column, len(history.runs))

        def model() -> MeanModel:
            with one_blas_thread:
                return self._model(column, readings)

        if column >= len(history.objectives) and history.averaged:
            values = readings.sample.values
            ends = two_values(values, readings.by_slot or readings.replicates.typical > 0)
            if ends and not history.space.fidelity:
                return Proportion(self._domain, self._columns, history, readings, model, self.pools, ends)
            if is_violation(values):
                return Violation(history, readings, model)
        return (OverCases if history.space.cases else Output)(history, readings, model)

    def _model(self, column: int, readings: Readings) -> MeanModel:
        """Its hyperparameters are fitted anew each time the runs have grown by `REFIT_GROWTH`."""
        history, count = self.history, 1
        while (following := count + 1 + int(count * tuned.REFIT_GROWTH)) <= len(history.runs):
            count = following
        if not len(history.layout(column, count).slots):
            count = len(history.runs)
        if column not in self._fits or self._fits[column].count != count:
            earlier = Training(
                history, Readings(self._domain, history, column, count), pool(self._domain, history, count)
            )
            self._fits[column] = Fit(self._domain, self._columns, history, earlier, count)
        outside = np.hstack([history.outside.outputs, history.outside.constraints])[-priors.MOST_POINTS :, column]
        return MeanModel(history, Training(history, readings, self.pools, outside), self._fits[column])

    @cached_property
    def _columns(self) -> Columns:
        return Columns(self._domain)

    @property
    def limiting(self) -> list[Output]:
        """The outputs of the limits and the measured constraints, as far as they have readings."""
        width = len(self.history.objectives)
        outputs = map(self.output, range(width, width + self.history.constraints.shape[1]))
        return [output for output in outputs if output is not None]

    def chances_at(self, points: np.ndarray, room: float = 0.0) -> np.ndarray:
        """That the true means keep every limit, at any lattice points; with `room`, by so many deviations of a run."""
        chances = np.ones(len(points))
        for output in self.limiting:
            chances *= output.chances_at(points, room)
        return chances

    @property
    def limits_in_doubt(self) -> bool:
        """Whether a setting that would beat the incumbent, or that itself, may or may not keep the limits."""
        table = self.table
        if table.incumbent is None or table.values.shape[1] == table.width:
            return False
        doubtful = table.usable & (table.chances > 0.01) & (table.chances < table.confidence)
        return bool((doubtful & (table.values[:, 0] <= table.values[table.incumbent, 0])).any())

    @property
    def obscurity(self) -> float:
        """From 0, while the best settings differ by far more than one's runs do, to 1 once that hides their order."""
        table, output = self.table, self.output(0)
        if any(not own.is_exact for own in self.limiting) and (table.chances[table.usable] < table.confidence).any():
            return 1.0
        if output is None or output.is_exact or not table.usable.any():
            return 0.0
        model = output.model
        noise = np.nan_to_num(model.training.replicate_variance, nan=0.0 if output.readings.by_slot else np.inf)
        noise = noise if output.readings.by_slot else min(model.noise, 4 * noise)
        rows = table.rows[table.usable]
        means = np.sort(model.process.mean(model.means_at(self.history.points[rows], rows)))
        lead = means[min(len(self._domain.start) + 1, len(means) - 1)] - means[0]
        return float(noise / (noise + (lead / tuned.CLEAR_LEAD) ** 2 + 1e-300))

    def needed_cases(self) -> list[int]:
        """Those that the answer must have had: the deadliest; and the hardest or the dearest, if they decide."""
        history, deadly = self.history, self.deadliest_case()
        needed = [] if deadly is None else [deadly]
        if history.space.cases and history.space.cases.summary == "worst" and len(history.runs):
            layout = history.layout(0)
            needed += layout.slots[np.argsort(-layout.levels, kind="stable")[: tuned.CONVINCING]].tolist()
        elif history.space.cases and history.space.cap and len(history.runs):  # a cheap case may well mislead
            layout = history.layout(0)
            dearest = np.argsort(-layout.weights, kind="stable")
            needed += layout.slots[dearest[layout.finished[dearest]][: tuned.DEAR_CASES]].tolist()
        return needed

    def deadliest_case(self) -> int | None:
        """The case that has ended the most settings which had done well in another, if any has."""
        history = self.history
        if not history.space.cases or not len(history.runs):
            return None
        rows = history.runs.rows
        ended = np.unique(rows[(history.counts[rows] == 0) | (history.stops[rows] < np.inf)])[-priors.MOST_POINTS :]
        last_runs = (run for row in ended.tolist() for run in history.counted(row)[:1] if not run.partial)
        return next((case for case, _ in Counter(run.case for run in last_runs).most_common(1)), None)

    def gain(self) -> Measure | None:
        """By how much the answer beats the start, in the first objective; None unless both have a value."""
        history, table = self.history, self.table
        start, answer = table.position(history.rows.get(self.start or ())), table.answer
        if start is None or answer is None or math.isnan(table.values[start, 0]):
            return None
        if start == answer:
            return Measure(0.0, 0.0)
        if table.levels[start] != table.levels[answer] or (table.censored[start] and not history.space.cases):
            return None
        gain = table.difference(start, answer)
        if not history.space.cases or gain.stderr == 0:
            return gain
        if history.space.cases.summary == "worst":  # a case that the start lacks could only add to the gain
            return Measure(
                gain.value, math.hypot(table.errors[answer, 0], np.fmax(table.errors, table.doubts)[start, 0])
            )
        return self._paired_gain(table.rows[[start, answer]]) or Measure(gain.value, math.nan)

    def _paired_gain(self, rows: np.ndarray) -> Measure | None:
        """On the cases that both have finished, scaled by how much of the summary those hold."""
        history, layout = self.history, self.history.layout(0)
        values, tries = layout.tabulate(rows, layout.sample.values)
        shared = (tries > 0).all(axis=0) & ~layout.tabulate(rows, 1.0 * layout.sample.censored)[0].any(axis=0)
        if not shared.any():
            return None
        total = math.inf if history.noisy else history.case_count
        start, answer, weights = *values[:, shared], layout.weights[shared]
        if layout.summary == "mean":
            return paired_gain(start, answer, "mean", total, weights) if weights.any() else None
        gain = paired_gain(start, answer, layout.summary, total)
        size = self.table.values[self.table.answer, 0] / measure(answer, layout.summary).value
        return Measure(float(size * gain.value), float(size * gain.stderr))
