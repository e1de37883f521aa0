"""Which run is handed out next. Every proposal is checked here, so no strategy can break a promise."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from bboa.errors import BBOAError, Exhausted, InvalidType, InvalidValue
from bboa.evidence.evaluation import ENQUEUED, Request
from bboa.evidence.unvisited import Unvisited
from bboa.search.state import State
from bboa.space import Point
from bboa.space.configuration import Configuration, RunContext, alike, by_label, label_of
from bboa.space.feasible import FeasibleSet
from bboa.space.lattice import as_point
from bboa.space.partial import Partial
from bboa.strategies.base import Proposal


def hand_out(state: State, count: int, fixed: Any = None, same: Any = None) -> list[Request]:
    """Up to `count` new requests, which are then pending. `fixed` and `same` are those of `Solver.ask`."""
    proposer, shared = Proposer.given(state, {} if fixed is None else fixed, "fixed"), _read_same(state, same)
    state.directions.align(state.space)
    asked: list[Request] = []
    before = list(state.queue), state.reference
    try:
        while len(asked) < count and (request := proposer.enqueued() or proposer.propose(shared)):
            state.history.hold(request)
            asked.append(request)
            # A shared variable gets its value from the first point in which it is active.
            if shared and (found := {k: value for k, value in request.config.active.items() if k in shared}):
                proposer, shared = (
                    Proposer(state, Partial(state.space, proposer.values.settings | found)),
                    shared - found.keys(),
                )
    except BaseException:  # the caller gets none of them, so none is pending
        for request in asked:
            state.history.release(request.config)
        state.queue, state.reference = before
        raise
    if count and not asked:
        which = f" with {proposer.values.x}" if proposer.values.settings else ""
        waiting = " Tell or cancel the pending ones." if state.history.pending else ""
        raise Exhausted(f"No allowed point{which:.300} is left to propose.{waiting}")
    return asked


def enqueue(state: State, x: Any) -> bool:
    """Add a point to the queue, unless it is there or needs no run. Return whether it joined."""
    values = _read_entry(state, x)
    proposer = Proposer.given(state, values, "x")
    if not proposer.has_wanted_run():
        return False
    whole = values.whole
    single = whole and not state.noisy and not whole.lacking
    if whole and single and any(other.whole and other.whole.key == whole.key for other in state.queue):
        return False
    state.queue.append(values)
    return True


def dequeue(state: State, x: Any) -> bool:
    """Take the oldest entry with these values out of the queue, even if it no longer fits. Return whether it did."""
    forms = [by_label(state.space, x)]  # as `Solver.enqueued` shows it, or as `enqueue` was given it
    with contextlib.suppress(BBOAError):
        forms.append(_read_entry(state, x).settings)
    for values in state.queue:
        shown = by_label(state.space, values.x)
        if any(shown.keys() <= form.keys() and all(alike(shown.get(k), form[k]) for k in form) for form in forms):
            state.queue.remove(values)
            return True
    return False


def has_enqueued(state: State) -> bool:
    """Whether an enqueued point can be handed out."""
    return any(values.fits and Proposer(state, values).has_wanted_run() for values in state.queue)


def has_run(state: State) -> bool:
    """Whether `hand_out` has anything to give."""
    return Proposer(state, Partial(state.space, {})).exist() or has_enqueued(state)


class Proposer:
    """Chooses among the runs that have some given values. A run is a lattice point, with its context if it has one."""

    def __init__(self, state: State, values: Partial) -> None:
        self._state, self._context, self._history, self.values = state, state.context, state.history, values
        self._whole = values.whole if values.settings else None

    @classmethod
    def given(cls, state: State, x: Any, argument: str) -> Proposer:
        """From a user's values, which some allowed point must have."""
        proposer = cls(state, x if isinstance(x, Partial) else Partial.read(state.space, x, argument))
        if proposer.is_empty or (proposer.values.whole and proposer.values.whole.dormant):
            raise InvalidValue(
                f"No allowed point has the values of {argument}, {proposer.values.x!r:.300}. "
                "Check them against the known constraints, the candidates and the variables' conditions."
            )
        return proposer

    @cached_property
    def _view(self) -> FeasibleSet:
        return self._state.domain.fixing(self.values.columns) if self.values.columns else self._state.domain

    @cached_property
    def _unvisited(self) -> Unvisited:
        return Unvisited(self._view, self._history, self._state.seed)

    @property
    def is_empty(self) -> bool:
        return not self._state.allows(self._whole) if self._whole else self._view.is_empty

    def has(self, config: Configuration) -> bool:
        return self._has(config.point) and self.values.context.filled_from(config.context) == config.context

    def exist(self) -> bool:
        """Whether the solver could propose one of them."""
        fresh = self._unvisited.any() if self.values.columns else self._context.unvisited.exist()
        return bool(fresh) or any(self._history.may_propose(point, self.values.context) for point in self._known())

    def has_wanted_run(self) -> bool:
        """Whether one is left for a user who asks for it. That includes one that only failed or was cut short."""
        if self.is_empty or not self._whole:
            return not self.is_empty and self.exist()
        return next(self._wanted(self._whole), None) is not None

    def enqueued(self) -> Request | None:
        """Take from the queue the first point that can have these values."""
        state = self._state
        for values in state.queue:
            if not (values.fits and (joined := values.joined(self.values))):
                continue
            proposer = Proposer(state, joined)
            if not proposer.has_wanted_run() or (joined.whole and joined.whole.dormant.keys() & self.values.settings):
                continue
            if joined.whole:
                config = next(proposer._wanted(joined.whole))
            elif request := proposer.propose():
                config = request.config
            else:
                continue
            state.queue.remove(values)
            state.reference = state.reference or config
            return Request(ENQUEUED, len(self._history), config)
        return None

    def propose(self, shared: Iterable[str] = ()) -> Request | None:
        """The first proposal that is one of these runs, and open. A batch will have its values of `shared`."""
        state, history, given = self._state, self._history, self.values.context
        columns = sorted(k for label in shared for k in state.space.columns[state.space.labels.index(label)])
        for point, source, wish in [Proposal(self._whole.point, "given")] if self._whole else self._proposals(columns):
            point = state.space.canonical_point(point)
            if not (self._has(point) and history.may_propose(point, given)):
                continue
            config = state.config_at(point, self._context_for(point, given, wish))
            if state.allows(exact := self.values.onto(config)) or state.allows(exact := config):
                return Request(source, len(history), exact)
        return None

    def _context_for(self, point: Point, given: RunContext, wish: int | None = None) -> RunContext:
        intensifier = self._context.intensifier
        return intensifier.contexts.complete(point, given, wish) if intensifier else given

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
            if (narrowed or shared) and (proposal := state.search.propose_within(self._view, shared)):
                yield proposal
            if not narrowed and (proposal := state.search.propose()):
                yield proposal
        if narrowed:
            yield from (Proposal(point, "given") for point in self._near_the_best() if point not in history)
        elif not state.has_succeeded and start not in history:
            yield Proposal(start, "start")
        if point := self._unvisited.any() if narrowed else context.unvisited.spread():
            yield Proposal(point, "spread")
        if intensifier:
            if run := intensifier.undecided():
                yield Proposal(run.point, intensifier.source, run.slot)
            yield from (Proposal(point, intensifier.source) for point in self._known())

    def _near_the_best(self) -> Iterator[Point]:
        """The best point, or else the start, moved onto the given values; then the neighbours of the best one there."""
        view, best = self._view, self._history.best
        wanted = np.array([best.point if best else self._state.domain.start], float)
        wanted[:, list(self.values.columns)] = list(self.values.columns.values())
        yield (nearest := as_point(view.nearest(np.array(view.start, float), wanted)[0]))
        if best:
            centre = next((point for point in self._ranked() if self._has(point)), nearest)
            yield from map(as_point, self._context.rng.permutation(view.adjacent(centre)))

    def _known(self) -> Iterator[Point]:
        """The visited points that might be run again, the best first."""
        history = self._history
        if self._context.intensifier:
            # Under `Cases`, a setting may await its first result, or have had only cases that are broken.
            others = (p for p in [*history.pending, *history.rows] if history.space.cases)
            yield from filter(self._state.domain.allows, filter(self._has, itertools.chain(self._ranked(), others)))

    def _ranked(self) -> Iterator[Point]:
        """The allowed points that have a complete result and the given coordinates, the best first."""
        history, columns = self._history, self.values.columns
        same = (history.points[:, list(columns)] == list(columns.values())).all(axis=1)
        rows = history.ranked(np.flatnonzero(same & (history.violations < np.inf) & (history.stops == np.inf)))
        return (history.answers[row][0].point for row in rows)

    def _has(self, point: Point) -> bool:
        """Whether a canonical point is in the box, and has the given variables active and at their coordinates."""
        space, columns = self._state.space, self.values.columns
        if self._whole or not point:
            return bool(self._whole) and point == self._whole.point  # type: ignore[union-attr]
        inside = all(low <= at <= high for at, low, high in zip(point, space.lower, space.upper, strict=True))
        if not (inside and all(point[column] == at for column, at in columns.items())):
            return False
        return not (columns and space.conditions) or bool(space.active(np.array(point))[list(columns)].all())

    def _wanted(self, whole: Configuration) -> Iterator[Configuration]:
        """The runs of one setting that a user may ask for: first those that gave no value, and at the highest level."""
        history, space, point, given = self._history, whole.space, whole.point, whole.context
        config, contexts = Configuration(point, whole.values, space), [given]
        if space.fidelity and given.level is None:
            contexts = [given._replace(level=int(space.slot_count) - 1)]
        elif config.lacks_case:
            contexts = [given._replace(case=e.case) for e in history.told_at(config.setting) if not e.ended]
            contexts += [given] * history.may_propose(point, given)
        others = (given._replace(case=case) for case in history.open_slots(point)) if config.lacks_case else ()
        for context in itertools.chain(contexts, others):
            # What the user asks for is not ended early.
            uncapped = context._replace(cap=context.cap or (space.cap.cutoff if space.cap else None))
            run = config.in_context(self._context_for(point, uncapped))
            if history.noisy or not history.is_settled(run):
                yield run


def _read_entry(state: State, x: Any) -> Partial:
    """As in any whole point, the values of inactive variables are left out."""
    values = Partial.read(state.space, x, "x")
    return Partial(state.space, values.whole.active) if values.whole else values


def _read_same(state: State, same: Any) -> set[str]:
    if same is None:
        return set()
    if isinstance(same, Mapping) or not isinstance(same, Iterable):
        raise InvalidType(f"same must be a list of names, such as ['celsius'], not {same!r:.200}.")
    space, names = state.space, [same] if isinstance(same, str) else same
    return {space.labels[space.position(label_of(space, name), "same")] for name in names}
