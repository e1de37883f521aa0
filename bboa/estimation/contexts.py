"""In which context a setting runs: its case, its level of fidelity and its cap."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np

from bboa.estimation import constants as tuned
from bboa.estimation.estimator import Estimator
from bboa.estimation.proportion import Proportion
from bboa.evidence.history import History
from bboa.space import Point
from bboa.space.configuration import RunContext


class Contexts:
    def __init__(self, history: History, estimator: Estimator) -> None:
        self._history, self._estimator, self._space = history, estimator, history.space

    def complete(self, point: Point, given: RunContext, wish: int | None = None) -> RunContext:
        """The parts that are not given. `wish` is a case or a level, which is taken if it is still open."""
        history, space, context = self._history, self._space, given
        if (space.cases and given.case is None) or (space.fidelity and given.level is None):
            wishes = itertools.chain([] if wish is None else [wish], self._slots_for(point))
            every = itertools.chain(wishes, history.open_slots(point, given.cap))
            slot = next((slot for slot in every if history.may_propose(point, self.in_slot(slot, given))), 0)
            context = self.in_slot(slot, given)
        if space.cap and given.cap is None:
            context = context._replace(cap=self.cap_for(point, context.slot))
        return context

    def in_slot(self, slot: int, given: RunContext) -> RunContext:
        return given._replace(case=slot) if self._space.cases else given._replace(level=slot)

    def _slots_for(self, point: Point) -> Iterator[int]:
        """Levels rise one by one, and the user's start is judged at the highest that has been reached.

        Of the cases that a setting has not met: a deadly one, a far larger one, or the first. Under noise they recur.
        """
        history = self._history
        if self._space.fidelity:
            reached = [*history.by_slot(history.rows[point])] if point in history.rows else []
            yield from range(max(reached, default=-1) + 1, int(self._space.slot_count))
            return
        if self.wants_fresh_cases:
            yield from itertools.islice(self.unused_cases(), 1)
        deadly = self._estimator.deadliest_case()
        firsts = [deadly] if deadly is not None and not history.tried_on(deadly) else []
        layout = history.layout(0)
        useless = {*layout.slots[layout.scales == 0].tolist()}
        if len(layout.slots) and self._space.cap:
            firsts += self.affordable_cases()
        elif len(layout.slots):
            weights = layout.weights
            firsts += layout.slots[np.argsort(-weights)][: (weights > 2 * np.median(weights)).sum()].tolist()
        for case in itertools.chain(firsts, self._in_turn()):
            if not (history.has_met(point, case) or history.tried_on(case) or case in useless):
                yield case
        tries = len(history.answers[history.rows[point]] if point in history.rows else ())
        turn = tries + len(history.pending.get(point, ()))
        sound = [case for case in self._in_turn() if case not in history.broken]
        yield from (case for case in sound if not history.has_met(point, case))
        yield from sound[turn % len(sound) :] if sound else ()

    def affordable_cases(self) -> list[int]:
        """The cases in play that tell settings apart. Under a cap, the cheap ones or the others, by the time spent.

        Cheap cases screen the settings, less so once they have had many runs. The dear ones decide the mean.
        """
        history, layout = self._history, self._history.layout(0)
        telling = np.flatnonzero(layout.scales > 0)
        if not self._space.cap or len(telling) < 2:
            return layout.slots[telling].tolist()
        telling = telling[np.lexsort((layout.levels[telling], ~layout.finished[telling]))]
        times = layout.unscaled(layout.levels[telling])
        # A run that hardly starts is no sample of a long one.
        first = min(int((times < tuned.OVERHEAD * np.median(times)).sum()), len(telling) - 2)
        cheap, dear = np.split(layout.slots[telling[first:]], [max((len(telling) - first) // tuned.CHEAP_PART, 1)])
        share = tuned.SCREENING * tuned.THRIFTY_RUNS / (tuned.THRIFTY_RUNS + len(history))
        is_cheap = np.isin(history.runs.slots, cheap)
        effects = layout.effects[np.isin(layout.sample.slots, cheap)]
        gain = effects[: -tuned.SATED].min(initial=np.inf) - effects.min()
        is_sated = gain < tuned.LEAST_GAIN and is_cheap[-2:].all()
        is_spent = np.nansum(history.runs.costs[is_cheap]) > share * history.cost
        return dear[::-1].tolist() if is_spent or is_sated else cheap.tolist()

    @property
    def wants_fresh_cases(self) -> bool:
        """Whether no run should share its seed: a rare event takes many seeds, and the objective is the same in all."""
        if math.isfinite(self._history.case_count) or not self._history.constraints.shape[1]:
            return False
        objective = self._estimator.output(0)
        rare = any(isinstance(output, Proportion) for output in self._estimator.limiting)
        return rare and objective is not None and objective.is_exact

    def used_cases(self) -> set[int]:
        history = self._history
        return {*history.cases_run, *(request.config.context.slot for request in history.requests())}

    def unused_cases(self) -> Iterator[int]:
        used = self.used_cases()
        return (case for case in self._in_turn() if case not in used)

    def _in_turn(self) -> Iterator[int]:
        """Every case, in strides of the golden ratio, so that the first few span a list that is sorted by size."""
        if math.isinf(self._space.slot_count):
            return itertools.count()
        count = int(self._space.slot_count)
        stride = next(k for k in itertools.count(int(count * 2 / (1 + math.sqrt(5)))) if math.gcd(k, count) == 1)
        return (k * stride % count for k in range(count))

    def cap_for(self, point: Point, slot: int) -> float:
        """As long as the setting can still beat the incumbent, with some slack. After a censored run, twice that."""
        history, table = self._history, self._estimator.table
        cutoff = self._space.cap.cutoff if self._space.cap else math.inf
        if table.answer is None or not table.feasible[table.answer]:
            return cutoff
        layout, row = history.layout(0), history.rows.get(point)
        finished = layout.sample.rows[(layout.sample.slots == slot) & ~layout.sample.censored]
        is_answer = point == table.point(table.answer)
        if not len(finished):
            # A challenger gets a short try, since it may well be quick where the incumbent is slow.
            cap = max(tuned.NEW_CASE_SHARE * history.cost * is_answer, table.values[table.answer, 0])
        elif point == self._estimator.start or (is_answer and row in finished):
            cap = cutoff
        else:
            # One lucky run can make an answer, so even that is held to the best setting that has finished this case.
            rivals = table.rows[table.order][np.isin(table.rows[table.order], finished)]
            best = (rivals if len(rivals) else finished)[0] if is_answer else table.rows[table.answer]
            cap = self._room(best, row, int(layout.slots.searchsorted(slot))) * (2 if is_answer else 1)
        cap = max(cap, *(2 * run.value for run in history.in_slot(point, slot)[0] if run.censored), layout.floor)
        return min(_rounded_up(cap), cutoff)

    def _room(self, best: int, row: int | None, place: int) -> float:
        """The incumbent's time in a case, times the slack, and the lead that a row has won in the others."""
        history, layout = self._history, self._history.layout(0)
        times, tries = layout.tabulate(np.array([best] if row is None else [best, row]), layout.sample.values)
        effect = np.nan_to_num(layout.setting_effects(len(history.rows))[best])
        expected = np.where(tries[0] > 0, times[0], layout.unscaled(layout.levels + layout.scales * effect))
        lead = 0.0 if row is None else max(((expected - times[1]) * (tries[1] > 0)).sum(), 0.0)
        output = self._estimator.output(0)
        scatter = math.sqrt(np.nan_to_num(output.readings.replicates.typical)) if output and history.noisy else 0.0
        return float(tuned.SLACK * expected[place] + lead + 2 * scatter * (not self._space.cases))


def _rounded_up(time: float) -> float:
    """To three digits, which survive a sheet and a command line."""
    unit = 10.0 ** (math.floor(math.log10(time)) - 2)
    return float(f"{math.ceil(time / unit) * unit:.3g}")
