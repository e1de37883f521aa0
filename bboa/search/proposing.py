"""Which run is handed out next. Every proposal is checked here, so no strategy can break a promise."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from bboa.errors import Exhausted, InvalidType, jargon
from bboa.evidence.evaluation import ENQUEUED, Request
from bboa.search.open_runs import OpenRuns
from bboa.search.state import State
from bboa.space import Point
from bboa.space.configuration import label_of
from bboa.space.lattice import as_point
from bboa.space.partial import Partial
from bboa.strategies.base import Proposal


def hand_out(state: State, count: int, fixed: Any = None, same: Any = None) -> list[Request]:
    """Up to `count` new requests, which are then pending. `fixed` and `same` are those of `Solver.ask`."""
    proposer, shared = Proposer(state, state.runs_given(fixed)), _read_same(state, same)
    state.directions.align(state.space)
    asked: list[Request] = []
    taken, reference = {}, state.reference
    try:
        while len(asked) < count:
            number, request = proposer.enqueued() or (None, proposer.propose(shared))
            if request is None:
                break
            if number is not None:
                taken[number] = state.queue.take(number).settings
                state.reference = state.reference or request.config
            state.history.hold(request)
            asked.append(request)
            # A shared variable gets its value from the first point in which it is active.
            if shared and (found := {k: value for k, value in request.config.active.items() if k in shared}):
                proposer = Proposer(state, state.runs_with(Partial(state.space, proposer.values.settings | found)))
                shared = shared - found.keys()
    except BaseException:  # the caller gets none of them, so none is pending
        for request in asked:
            state.history.release(request.config)
        state.queue.restore(taken)
        state.reference = reference
        raise
    if count and not asked:
        which = f" with {proposer.values.in_words}" if proposer.values.settings else ""
        waiting = " Tell or cancel the pending ones." if state.history.pending else ""
        raise Exhausted(f"No allowed {jargon('point')}{which} is left to propose.{waiting}")
    return asked


def has_run(state: State) -> bool:
    """Whether `hand_out` has anything to give."""
    return state.runs_given(None).exist() or state.queue.has_run()


class Proposer:
    """Chooses among the runs that have some given values."""

    def __init__(self, state: State, runs: OpenRuns) -> None:
        self._state, self._context, self._history = state, state.context, state.history
        self._runs, self.values = runs, runs.values
        self._whole = runs.values.whole if runs.values.settings else None

    def enqueued(self) -> tuple[int, Request] | None:
        """The first entry of the queue that can have these values: its number, and a request for it."""
        for number, runs in self._state.queue.suiting(self.values):
            if runs.values.whole:
                return number, Request(ENQUEUED, len(self._history), next(runs.wanted(runs.values.whole)))
            if request := Proposer(self._state, runs).propose():
                return number, request._replace(source=ENQUEUED)
        return None

    def propose(self, shared: Iterable[str] = ()) -> Request | None:
        """The first proposal that is one of these runs, and open. A batch will have its values of `shared`."""
        state, history, given = self._state, self._history, self.values.context
        columns = sorted(k for label in shared for k in state.space.columns[state.space.labels.index(label)])
        proposals = [Proposal(self._whole.point, "given")] if self._whole else self._proposals(columns)
        for point, source, wish, _ in proposals:
            point = state.space.canonical_point(point)
            if not (self._runs.has_point(point) and history.may_propose(point, given)):
                continue
            config = state.config_at(point, self._runs.context_for(point, given, wish))
            if state.allows(exact := self.values.onto(config)) or state.allows(exact := config):
                return Request(source, len(history), exact)
        return None

    def _proposals(self, shared: list[int]) -> Iterator[Proposal]:
        """From the most wanted to the last resort. Each is worked out only if those before it were turned down."""
        state, context, history = self._state, self._context, self._history
        start, intensifier, narrowed = state.domain.start, context.intensifier, bool(self.values.columns)
        if state.x0 and start not in history:
            own = state.x0.context
            yield Proposal(start, "start", own.level if own.case is None else own.case)
        if intensifier and (run := intensifier.next_run(context.rng)):
            yield Proposal(run.point, intensifier.source, run.slot)
        if intensifier and state.search.finished and (run := intensifier.undecided()):
            yield Proposal(run.point, intensifier.source, run.slot)
        if state.has_succeeded or context.earlier:
            if narrowed or shared:
                yield from _with_spare(state.search.propose_within(self._runs.view, shared))
            if not narrowed:
                yield from _with_spare(state.search.propose())
        if narrowed:
            yield from (Proposal(point, "given") for point in self._near_the_best() if point not in history)
        elif not state.has_succeeded and start not in history:
            yield Proposal(start, "start")
        if point := self._runs.unvisited.any() if narrowed else context.unvisited.spread():
            yield Proposal(point, "spread")
        if intensifier:
            if run := intensifier.undecided():
                yield Proposal(run.point, intensifier.source, run.slot)
            yield from (Proposal(point, intensifier.source) for point in self._runs.known())

    def _near_the_best(self) -> Iterator[Point]:
        """The best point, or else the start, moved onto the given values; then the neighbours of the best one there."""
        view, best = self._runs.view, self._history.best
        wanted = np.array([best.point if best else self._state.domain.start], float)
        wanted[:, list(self.values.columns)] = list(self.values.columns.values())
        yield (nearest := as_point(view.nearest(np.array(view.start, float), wanted)[0]))
        if best:
            centre = next((point for point in self._runs.ranked() if self._runs.has_point(point)), nearest)
            yield from map(as_point, self._context.rng.permutation(view.adjacent(centre)))


def _with_spare(proposal: Proposal | None) -> Iterator[Proposal]:
    if proposal:
        yield proposal
    if proposal and proposal.spare:
        yield Proposal(proposal.spare, proposal.source)


def _read_same(state: State, same: Any) -> set[str]:
    if same is None:
        return set()
    if isinstance(same, Mapping) or not isinstance(same, Iterable):
        raise InvalidType(f"same must be a list of names, such as ['celsius'], not {same!r:.200}.")
    space, names = state.space, [same] if isinstance(same, str) else same
    return {space.labels[space.position(label_of(space, name), "same")] for name in names}
