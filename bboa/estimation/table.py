"""The table of estimates, from which every answer, front, sentence and export is read."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from bboa.estimation import constants as tuned
from bboa.estimation.outputs import Marginal
from bboa.estimation.samples import Measure
from bboa.evidence.evaluation import UNMEASURED, Evaluation
from bboa.evidence.front import undominated
from bboa.evidence.history import History
from bboa.space import Point


@dataclass(frozen=True)
class Estimate:
    """What one setting gives, as far as the runs show.

    Attributes:
        x: The setting, without a case, a cap or a level.
        value, stderr: Of the objective, or of the first one. The value is NaN if the setting has none. The error is 0
            in an exact search, and NaN while it is not known.
        outputs, errors: By name, the same for each objective that has a name, and each reading that a limit names.
        runs, failures: How many evaluations it has had, and how many of them failed.
        chance: That its true means keep every limit and every measured constraint.
        feasible: Whether it could be the answer, and its chance reaches the solver's confidence.
        constraints: The estimates of the measured constraints.
        fidelity: The highest level that it has had, and of which its values speak; None without a `Fidelity`.
        censored: Whether some of its runs were ended at their caps, so that its value is a guess.
    """

    x: Any
    value: float
    stderr: float
    outputs: dict[str, float] = field(hash=False)
    runs: int
    failures: int
    chance: float
    feasible: bool = field(repr=False)
    errors: dict[str, float] = field(repr=False, hash=False)
    constraints: tuple[float, ...] = field(repr=False)
    fidelity: float | None = field(repr=False)
    censored: bool = field(repr=False)
    point: Point = field(repr=False)


class Table:
    """Estimates for M rows of a history. Arrays go by the position in `rows`.

    Args:
        marginals: One for each objective, each limit and each measured constraint.
        unproven: How many more runs each row needs before it is the answer.
        start: The row of the user's own start, which is the fallback where nothing is known to be safer.

    Attributes:
        values, errors, doubts: (M, outputs), as a `Marginal` has them.
        merits: (M, objectives), the values that can be counted on. They decide the order.
        eligible: Which rows could be the answer: allowed, with a value that is not censored, at the highest level.
    """

    def __init__(
        self,
        history: History,
        rows: np.ndarray,
        marginals: list[Marginal],
        confidence: float,
        unproven: np.ndarray,
        start: int | None,
    ) -> None:
        self.history, self.rows, self.confidence, self._start = history, rows, confidence, start
        self.values, self.errors, self.doubts, chances, suspect = map(np.column_stack, zip(*marginals, strict=True))
        self.width = width = len(history.objectives)
        self.unproven = unproven + suspect[:, :width].any(axis=1)
        self.usable = history.usable[rows] & ~np.isnan(self.values[:, :width]).any(axis=1)
        self.censored = _censored(history, rows)
        self.levels = history.levels[rows]
        whole = self.usable & ~self.censored
        self.eligible = whole & (self.levels == self.levels[whole].max(initial=0))
        excesses, declared = self.values[:, width:], np.arange(chances.shape[1] - width) < len(history.limits)
        lacking = np.isnan(excesses)
        self.violations = np.where(lacking, UNMEASURED * declared, np.maximum(excesses, 0)).sum(axis=1)
        self.chances = joint_chance(np.where(lacking, ~declared, chances[:, width:]), history) * self.usable
        self.feasible = self.eligible & (self.chances >= confidence)
        self.merits = self.values[:, :width] + tuned.CAUTION * self.doubts[:, :width]
        if width == 1 and history.averaged and self.usable.sum() >= tuned.LEAST_NEIGHBOURS:
            self._discount_luck()

    def _discount_luck(self) -> None:
        """Settings that lead a close race have had some luck, which no model takes out (the winner's curse).

        At a tie it is E[ε | ε > 0] for the doubt ε, and it fades as the lead over the best rival grows.
        """
        racing, values, doubts = self.order[:2], self.values[:, 0], self.doubts[:, 0]
        rivals = np.where(np.arange(len(values)) == racing[0], racing[1], racing[0])
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            leads = (values - values[rivals]) / np.hypot(doubts, doubts[rivals])
            luck = np.nan_to_num(tuned.LUCK * doubts * np.exp(-(leads**2) / 2))
        if self.history.space.cases:  # the search has fitted them to the cases that it has seen
            luck += tuned.OVERFIT * np.nan_to_num(self.errors[:, 0]) * (np.nan_to_num(abs(leads)) < tuned.MARGIN)
        self.values[:, 0] += luck
        self.errors[:, 0] = np.hypot(self.errors[:, 0], luck)

    def agree_with(self, other: Table) -> None:
        """Take over the estimates of a table of fewer rows. This one must have all rows."""
        self.values[other.rows], self.errors[other.rows] = other.values, other.errors

    @cached_property
    def unreliable(self) -> np.ndarray:
        """Which rows fail clearly more often than the others that have values."""
        from scipy.special import bdtrc

        history = self.history
        failures, valued = history.failures.astype(int), history.counts > 0
        tries = failures + history.counts.astype(int)
        own, own_tries = failures[self.rows], tries[self.rows]
        if not history.noisy or own.max(initial=0) < 2:
            return np.zeros(len(self.rows), bool)
        rates = (failures[valued].sum() - own) / np.maximum(tries[valued].sum() - own_tries, 1)
        firsts = np.mean([answers[0].failed for answers in history.answers])
        rates = np.clip(np.maximum(rates, min(float(firsts), 0.5) * (len(valued) > 4)), tuned.FAILURE_RATE, 1)
        return (own >= 2) & (bdtrc(np.maximum(own - 1, 0), own_tries, rates) < tuned.UNLUCKY)

    def _order(self, *before_merit: np.ndarray, first: tuple[np.ndarray, ...], start: int | None = None) -> np.ndarray:
        short = self.chances < self.confidence
        fallback = short & (self.rows != start) & self.history.averaged
        safety = short, -self.chances * short, self.violations * short, fallback
        keys = *first, *safety, self.unreliable, *before_merit, *self.merits.T
        return np.lexsort(keys[::-1])

    @cached_property
    def order(self) -> np.ndarray:
        """The best that is feasible comes first, or else the likeliest to be."""
        return self._order(self.unproven, first=(~self.usable, ~self.eligible, -self.levels), start=self._start)

    @property
    def answer(self) -> int | None:
        return int(self.order[0]) if self.eligible.any() else None

    @cached_property
    def incumbent(self) -> int | None:
        """The row to beat. It is the answer, unless that has a rival which looks better and has yet to prove it."""
        return int(self._order(first=(~self.usable, -self.levels))[0]) if self.usable.any() else None

    @cached_property
    def front(self) -> np.ndarray:
        """The feasible rows that no other dominates, in the table's order."""
        if self.width == 1:
            return self.order[:1][self.feasible[self.order[:1]]]
        members = self.order[self.feasible[self.order]]
        for flaw in (self.unreliable, self.unproven > 0):
            members = members if flaw[members].all() else members[~flaw[members]]
        return members[undominated(self.values[members, : self.width])]

    def difference(self, before: int, after: int, objective: int = 0) -> Measure:
        """By how much the second of two positions beats the first. Their errors are taken to be independent."""
        first, second = self.values[[before, after], objective].tolist()
        return Measure(first - second, 0.0 if before == after else math.hypot(*self.errors[[before, after], objective]))

    def position(self, row: int | None) -> int | None:
        found = np.flatnonzero(self.rows == row)
        return int(found[0]) if len(found) else None

    def point(self, position: int) -> Point:
        return self.history.answers[self.rows[position]][0].point

    def estimate(self, position: int) -> Estimate:
        history, row, width = self.history, self.rows[position], self.width
        runs, (values, errors) = history.answers[row], (self.values[position].tolist(), self.errors[position].tolist())
        errors = [math.nan if math.isnan(value) else error for value, error in zip(values, errors, strict=True)]
        if self.censored[position] and not errors[0]:
            errors[0] = math.nan
        vector, first = history.objectives.signed(values[:width]), width + len(history.limits)
        outputs, named_errors = history.objectives.by_name(vector), history.objectives.by_name(errors[:width])
        draw = self._draw(row)
        for column, limit in enumerate(history.limits, width):
            if limit.name in history.readings:
                told = draw.outputs.get(limit.name, math.nan)  # an exact reading comes back with all its digits
                outputs[limit.name] = told if limit.excess(told) == values[column] else limit.reading(values[column])
                named_errors[limit.name] = errors[column]
        fidelity = history.space.fidelity
        return Estimate(
            x=draw.config.setting.x,
            value=vector[0],
            stderr=errors[0],
            outputs=outputs,
            runs=len(runs),
            failures=sum(run.failed for run in runs),
            chance=float(self.chances[position]),
            feasible=bool(self.feasible[position]),
            errors=named_errors,
            constraints=tuple(0.0 if math.isnan(value) else value for value in values[first:]),
            fidelity=fidelity.levels[self.levels[position]] if fidelity else None,
            censored=bool(self.censored[position]),
            point=draw.point,
        )

    def evaluation(self, position: int) -> Evaluation:
        """A row as one run, with its estimates in place of one draw, and with no context."""
        history, draw = self.history, self._draw(self.rows[position])
        if not (history.averaged or history.space.contexts):
            return draw
        estimate = self.estimate(position)
        return replace(
            draw,
            value=estimate.value,
            outputs=estimate.outputs,
            readings=tuple(name for name in estimate.outputs if name in history.readings),
            constraints=estimate.constraints,
            values=draw.config.setting.values,
            stderr=estimate.stderr if history.averaged and not math.isnan(estimate.stderr) else None,
            omitted=(),
        )

    def _draw(self, row: int) -> Evaluation:
        runs = self.history.answers[row]
        if len(runs) > 1 and not self.history.averaged:
            return self.history.counted(row)[0]
        return next((run for run in runs if run.complete), runs[0])


def joint_chance(chances: np.ndarray, history: History) -> np.ndarray:
    """Outputs are taken to err independently, but the two sides of one range exclude each other."""
    names: list[Any] = [limit.name for limit in history.limits]
    names += range(chances.shape[1] - len(names))
    joint = np.ones(len(chances))
    for name in dict.fromkeys(names):
        own = [column for column, other in enumerate(names) if other == name]
        joint *= chances[:, own[0]] if len(own) == 1 else np.maximum(1 - (1 - chances[:, own]).sum(axis=1), 0)
    return joint


def _censored(history: History, rows: np.ndarray) -> np.ndarray:
    """A case that no setting has finished does not count against one that has finished others."""
    found = history.censored[rows] > 0
    if found.any() and history.space.cases:
        layout = history.layout(0)
        sample, finished = layout.sample, layout.finished[layout.places]
        excused = np.bincount(sample.rows, ~finished, len(history.rows))[rows]
        found &= (history.censored[rows] > excused) | ~np.isin(rows, sample.rows[~sample.censored])
    return found
