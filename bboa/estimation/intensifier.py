"""Which known setting runs next. The strategy chooses the new ones."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bboa.estimation import constants as tuned
from bboa.estimation.contexts import Contexts
from bboa.estimation.estimator import Estimator
from bboa.estimation.table import Table
from bboa.evidence.front import dominates
from bboa.evidence.history import History
from bboa.models.acquisition import expected_improvement
from bboa.models.priors import LEAST_SETTINGS
from bboa.space import Point
from bboa.space.configuration import NO_CONTEXT
from bboa.space.feasible import FeasibleSet


class Rerun(NamedTuple):
    point: Point
    slot: int | None = None  # its case or level, if that matters


@dataclass
class Allowance:
    """The budget of the run that drives a search, where that is known."""

    runs: float = math.inf
    cost: float = math.inf

    def left(self, history: History) -> float:
        """About how many runs, beyond those that are pending."""
        by_cost = (self.cost - history.cost) * len(history) / history.cost if history.cost else math.inf
        return min(self.runs - len(history), by_cost) - sum(map(len, history.waiting.values()))


class Intensifier:
    """Under noise, `Cases`, a `Cap` or a `Fidelity`. Each decision follows from the history and the budget."""

    def __init__(
        self, domain: FeasibleSet, history: History, estimator: Estimator, allowance: Allowance, target: float | None
    ) -> None:
        self._domain, self._history, self._estimator, self._allowance = domain, history, estimator, allowance
        self._target, self._space = target, history.space
        self.contexts = Contexts(history, estimator)

    @property
    def source(self) -> str:
        """The label of its runs."""
        return "race" if self._space.cases else "promotion" if self._space.fidelity else "repeat"

    def next_run(self, rng: np.random.Generator) -> Rerun | None:
        """The first of these that is due."""
        table = self._estimator.table
        if table.incumbent is None:
            return None
        steps = (
            self._probe,
            self._prove,
            self._reach_target,
            self._close,
            self._new_case,
            self._calibrate,
            self._measure_start,
            lambda table: self._confirm(table, rng),
        )
        return next((run for step in steps if (run := step(table)) and self._is_open(run)), None)

    def _is_open(self, run: Rerun) -> bool:
        context = NO_CONTEXT if run.slot is None else self.contexts.in_slot(run.slot, NO_CONTEXT)
        return self._history.may_propose(run.point, context)

    def _tries(self, point: Point) -> int:
        history = self._history
        return len(history.answers[history.rows[point]]) + len(history.pending.get(point, ()))

    def _least_tried(self, table: Table, positions: Iterable[int], enough: float) -> Rerun | None:
        points = sorted(map(table.point, positions), key=self._tries)
        point = next(filter(self._history.may_propose, points), None)
        return Rerun(point) if point and self._tries(point) < enough else None

    def _probe(self, table: Table) -> Rerun | None:
        """Try a case that has ended every setting so far with the least like those, ever more rarely."""
        history = self._history
        if not self._space.cases:
            return None
        for case in history.unpassed_cases:
            tried = list(history.tried_on(case))
            waiting = any(request.config.case == case for request in history.requests())
            others = table.rows[table.usable & ~np.isin(table.rows, tried)]
            if len(tried) < 3 + math.log2(max(len(history) / 8, 1)) and len(others) and not waiting:
                shares, failed = (self._domain.to_unit(history.points[rows]) for rows in (others, tried))
                distances = abs(shares[:, None] - failed).sum(axis=2).min(axis=1)
                return Rerun(history.answers[others[distances.argmax()]][0].point, case)
        return None

    def _prove(self, table: Table) -> Rerun | None:
        """Run the incumbent where it has yet to show that it is the answer."""
        history, best = self._history, table.incumbent or 0
        point, row = table.point(best), table.rows[best]
        if table.censored[best]:
            censored = (slot for slot, told in history.by_slot(row).items() if all(run.censored for run in told))
            return Rerun(point, next(censored) if self._space.cases else None)
        # Under a cap that is dear, and a mere tie in a cheap case is not worth it.
        is_slight = self._space.cap and table.merits[best, 0] > (1 - tuned.LEAST_GAIN) * table.merits[table.order[0], 0]
        if not table.unproven[best] or point in history.pending or (is_slight and best != table.answer):
            return None
        if self._space.cases:
            unmet = (case for case in self._estimator.needed_cases() if not history.has_met(point, case))
            return Rerun(point, next(unmet, None))
        return Rerun(point) if self._tries(point) < tuned.LEAST_RUNS else None

    def _reach_target(self, table: Table) -> Rerun | None:
        """An incumbent that seems to reach the target gets the runs, the cases or the levels to show it."""
        history, best = self._history, table.incumbent or 0
        if self._target is None or table.values[best, 0] > history.sign * self._target or table.chances[best] <= 0.5:
            return None
        point = table.point(best)
        enough = min(history.case_count, tuned.CONVINCING) if self._space.cases else tuned.LEAST_RUNS
        had = history.counts[table.rows[best]] + len(history.pending.get(point, ()))
        is_due = had < enough and self._tries(point) < 2 * enough + len(history.broken)
        is_low = self._space.fidelity is not None and table.levels[best] < self._space.slot_count - 1
        return Rerun(point) if is_due or is_low else None

    def _close(self, table: Table) -> Rerun | None:
        """At the end of a known budget: the incumbent, its likeliest rival and the start, by turns."""
        history, left = self._history, self._allowance.left(self._history)
        if not history.averaged or not 0 < left * (1 - tuned.CLOSING_SHARE) <= tuned.CLOSING_SHARE * len(history):
            return None
        racing = self._racing(table)
        if table.width > 1:
            return self._least_tried(table, np.intersect1d(racing, table.front), math.inf)
        best, turn = table.incumbent or 0, len(history) + len(history.waiting)
        if turn % 3 == 1 and (run := self._measure_start(table, closing=True)):
            return run
        rivals = racing[racing != best]
        if turn % 3 == 2 and left > 2 and len(rivals):
            run = Rerun(table.point(rivals[self._threats(table, best)[rivals].argmax()]))
            if self._is_open(run):
                return run
        return Rerun(table.point(best)) if table.errors[best].any() else None

    def _threats(self, table: Table, best: int) -> np.ndarray:
        """For each row, what it is expected to gain on the incumbent."""
        deviations = np.hypot(table.doubts[:, 0], table.doubts[best, 0]) + 1e-300
        leads = np.clip(table.values[best, 0] - table.values[:, 0], -40 * deviations, 1e100 * deviations)
        return np.nan_to_num(expected_improvement(leads, deviations) * table.chances**2)

    def _new_case(self, table: Table) -> Rerun | None:
        """Cases come into play one by one as the runs add up, and the incumbent meets each first.

        A short list comes into play sooner than a long one. Where the cases' sizes differ it does so sooner still,
        since one that is unseen may outweigh all the others.
        """
        history, total = self._history, self._space.slot_count
        if not self._space.cases:
            return None
        if self._space.cap:
            return self._new_capped_case(table)
        layout, used = history.layout(0), len(self.contexts.used_cases())
        scales = layout.scales[layout.scales > 0]
        pace = 1 / (tuned.LIMIT_CASE_EVERY if self._estimator.limits_in_doubt else tuned.CASE_EVERY) + 1 / total
        if math.isfinite(total):
            pace *= 1 + math.log(scales.max() / scales.min()) / 2
        due = min(1 + len(history) * min(pace, 1 / 2), total, tuned.MOST_CASES)
        point = table.point(table.incumbent or 0)
        # Among seeds, a limit's doubt can come and go. Its pace is not made up for all at once.
        hasty = math.isinf(total) and history.evaluations[-1].case not in layout.slots[:-1] and used > 1
        return Rerun(point, next(self.contexts.unused_cases())) if used < int(due) and not hasty else None

    def _new_capped_case(self, table: Table) -> Rerun | None:
        """The same by the time spent. A case that no run has got through is tried again, for longer."""
        history, layout, slots = self._history, self._history.layout(0), self._history.runs.slots
        point, used = table.point(table.incumbent or 0), len(self.contexts.used_cases())
        fresh = [Rerun(point, case) for case in itertools.islice(self.contexts.unused_cases(), 1)]
        if used < tuned.SCOUTED_CASES and fresh:
            return fresh[0]
        unfinished = layout.slots[~layout.finished]
        is_opening = np.isin(slots, unfinished)
        is_opening[np.unique(slots, return_index=True)[1]] = True
        if np.nansum(history.runs.costs[is_opening]) > tuned.NEW_CASE_SHARE * history.cost:
            return None
        due = fresh if used < min(len(history) / 3, tuned.MOST_CASES) else []
        again = (Rerun(point, case) for case in unfinished.tolist())
        return next(filter(self._is_open, itertools.chain(again, due)), None)

    def _calibrate(self, table: Table) -> Rerun | None:
        """A case that seems large draws the new settings. Run some of them in another, to see if it deserves to."""
        history, layout = self._history, self._history.layout(0)
        if not self._space.cases or layout.logarithmic:
            return None
        rows, places = layout.sample.rows, layout.places
        is_shared = np.bincount(rows)[rows] > 1
        few = np.bincount(places, is_shared) < LEAST_SETTINGS
        lone = ~is_shared & (few & (layout.scales > 2 * np.median(layout.scales)))[places]
        if not lone.any():
            return None
        usual = layout.slots[np.bincount(places, ~lone).argmax()]
        return Rerun(history.answers[rows[lone][-1]][0].point, int(usual))

    def _measure_start(self, table: Table, closing: bool = False) -> Rerun | None:
        """The user's start, in a case that the incumbent has had, so that the gain over it is known."""
        history, start, best = self._history, self._estimator.start, table.incumbent or 0
        position = table.position(history.rows.get(start or ()))
        if start is None or position is None or position == best or not table.usable[position]:
            return None
        if not history.averaged or table.errors[position, 0] == 0:
            return None
        runs, share = history.answers[table.rows[position]], tuned.START_SHARE * (3 if closing else 1)
        is_due = self._tries(start) + 1 <= min(share * len(history), 2 * tuned.CONVINCING)
        if self._space.cap:  # at the end it gets a few complete runs, whatever they cost
            is_due = is_due and sum(run.cost or 0 for run in runs) <= share * history.cost
            is_due = is_due or (closing and sum(run.complete for run in runs) < tuned.LEAST_RUNS)
        if not is_due:
            return None
        if not self._space.cases:
            return Rerun(start) if self._tries(start) < self._tries(table.point(best)) else None
        cases = [case for case in history.by_slot(table.rows[best]) if case not in history.broken]
        pending = {request.config.case for request in history.pending.get(start, ())}
        had = pending | {run.case for run in runs if not run.censored}
        return next((Rerun(start, case) for case in cases if case not in had), None)

    def _confirm(self, table: Table, rng: np.random.Generator) -> Rerun | None:
        """The incumbent or a member of the front, when too few runs back it: the more the noise matters, the sooner."""
        history, best = self._history, table.incumbent or 0
        is_early = len(history) < 2 * (len(self._domain.start) + 2)  # a new point then tells more than a repeat
        if not history.averaged or (is_early and not self._space.cases):
            return None
        if table.width > 1 and len(table.front):  # a lucky draw is the easiest way onto the front
            due = 2 + tuned.REPEAT_SHARE * len(history) / (2 * max(2, len(table.front)))
            return self._least_tried(table, table.front, due) if rng.random() < tuned.REPEAT_SHARE else None
        point = table.point(best)
        if 0.5 <= table.chances[best] < table.confidence and not is_early and rng.random() < tuned.REPEAT_SHARE:
            return Rerun(point)
        if self._space.cases:
            due = min(len(history) // tuned.CONFIRM_EVERY, len(self.contexts.used_cases() - history.broken))
            return Rerun(point) if self._tries(point) < due else None
        objective = self._estimator.output(0)
        # A limit is learned better from neighbours than from repeats.
        obscurity = 0.0 if objective and objective.is_exact else self._estimator.obscurity
        is_due = self._tries(point) < 2 + obscurity * len(history) / tuned.CONFIRM_EVERY
        return Rerun(point) if is_due and rng.random() < tuned.REPEAT_SHARE * (0.5 + obscurity) else None

    def undecided(self) -> Rerun | None:
        """For when no new setting is left: the least tried of those whose place may still change."""
        history, space, table = self._history, self._space, self._estimator.whole_table()
        if table.incumbent is None:
            return None
        if history.noisy or math.isinf(space.slot_count):
            low = table.usable & (table.levels < space.slot_count - 1) & bool(space.fidelity)
            return self._least_tried(table, np.flatnonzero(low) if low.any() else self._racing(table), tuned.ENOUGH)
        # Every value can be made exact, unless the runs so far show that it cannot win.
        rows = table.order[table.usable[table.order] & ~self._outrun(table)[table.order]]
        rivals = (Rerun(point) for point in map(table.point, rows) if history.may_propose(point))
        return next(rivals, None) or self._measure_start(table, closing=True)

    def _outrun(self, table: Table) -> np.ndarray:
        """Which rows have taken longer already than the best one takes in all."""
        history, layout = self._history, self._history.layout(0)
        exact = table.feasible & np.isin(table.rows, history.exact)
        if not (self._space.cap and exact.any()):
            return np.zeros(len(table.rows), bool)
        return layout.lower_bounds(table.rows) >= table.values[exact, 0].min()

    def _racing(self, table: Table) -> np.ndarray:
        """The rows that may still be the answer or on the front; none if that is settled."""
        history, width = self._history, table.width
        counts, values = history.counts[table.rows], table.values[:, :width]
        least = tuned.LEAST_RUNS if self._space.cases else 2
        if np.isin(abs(history.layout(0).sample.values), (0, 1)).all():  # equal readings of a 0 or 1 prove little
            least = tuned.CONVINCING // 2
        margins = (tuned.MARGIN if width == 1 else 2) * table.doubts[:, :width] / math.sqrt(2 if width == 1 else 1)
        low, high = values - margins, values + margins
        alive, safe = table.usable & (table.chances > 0.01), table.usable & (table.chances >= 0.99)
        leading = np.isin(np.arange(len(counts)), table.front if len(table.front) else [table.incumbent or 0])
        beaten = (high[safe & ~table.unreliable, None] <= low).all(axis=2).any(axis=0)
        rivals = alive & ~leading & ~beaten & ~table.unreliable
        threats = dominates(low[leading], high[leading]) & ~np.eye(leading.sum(), dtype=bool)
        racing = rivals | (table.usable & (counts < least)) | (leading & alive & ~safe)
        racing[leading] |= threats.any(axis=0) | threats.any(axis=1) | dominates(low[leading], high[rivals]).any(axis=1)
        return np.flatnonzero(racing)
