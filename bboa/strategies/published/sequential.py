"""Runs a sequential method, written as a generator, behind ask and tell."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Generator, Iterable
from typing import Any, TypeVar

import numpy as np

from bboa.evidence.directions import DirectionSet
from bboa.evidence.evaluation import ENQUEUED, TOLD, Evaluation
from bboa.evidence.ranking import Rank
from bboa.space import Point
from bboa.strategies.base import Context, Proposal, Search
from bboa.strategies.published.penalty import Penalty

T = TypeVar("T")
Steps = Generator[Point, Evaluation | None, T]
"""Yields a point and receives its evaluation: None if the point is not allowed, or its answer never came."""

PATIENCE = 4  # later answers, beyond twice the number in flight, after which a missing one counts as failed


class SequentialSearch(Search):
    """A subclass writes `run`, which reads like the pseudocode, and `likely`.

    One call of `run` is a leg. A generator cannot be saved, so a leg is rebuilt by replaying it against the history:
    `run` must set up all of its own state, and depend only on its answers, `self.rng` and `self.directions`.
    A new leg starts from the best point when that came from outside, or when a leg ends somewhere worse.
    """

    def __init__(self, context: Context) -> None:
        self.context, self.domain, self.directions = context, context.domain, context.directions
        self._history, self._canonical = context.history, context.domain.space.canonical_point
        self._leg: dict[str, Any] | None = None  # what a replay starts from
        self._steps: Steps[Point] | None = None
        self._wanted: Point = self.domain.start
        self._count = 0
        self._abandoned: set[Point] = set()
        # After an edit the history holds the method's own steps, and it goes on from the best of them.
        self._first_leg = not any(e.source in ("search", "ahead") for e in context.history.evaluations)

    @abstractmethod
    def run(self, x: Point) -> Steps[Point]:
        """The method from x, which has a value. It must end on a finite space, and returns its best point."""

    @abstractmethod
    def likely(self) -> Iterable[Point]:
        """The points that `run` will want next if the one that it waits for is no better. It changes nothing."""

    def value(self, point: Point) -> Steps[float]:
        """The penalised value at any point: infinite if it failed, or is outside the domain and never evaluated."""
        return self.penalty((yield point))

    def propose(self) -> Proposal | None:
        if self._leg is None and not self.finished:
            if self._first_leg and self._is_awaited(self.domain.start):
                return None
            self._begin(self._origin())
        self._advance()
        if self.finished:
            return None
        if self._wanted not in self._history:
            return Proposal(self._wanted, "search")
        return next((Proposal(point, "ahead") for point in self.likely() if self.context.is_open(point)), None)

    def observe(self, evaluation: Evaluation) -> None:
        unexpected = self.finished or evaluation.source in (TOLD, ENQUEUED) or evaluation.point in self._abandoned
        unexpected |= self._leg is not None and evaluation.step > self._at_origin.step
        if unexpected and evaluation is self._history.best and not self._first_leg:
            self._drop_leg()
        self._advance()

    def state(self) -> dict[str, Any]:
        return {
            "leg": self._leg,
            "count": self._count,
            "abandoned": sorted(map(list, self._abandoned)),
            "first_leg": self._first_leg,
            "finished": self.finished,
        }

    def restore(self, state: dict[str, Any]) -> None:
        self._first_leg, self.finished = state["first_leg"], state["finished"]
        if state["leg"] is None:
            return
        # The replay works on a copy of the set as it was then, since others may share the real one.
        self.directions = DirectionSet()
        self.directions.restore(state["leg"]["directions"])
        self._abandoned = set(map(tuple, state["abandoned"]))
        steps = self._start(state["leg"])
        try:
            while self._count < state["count"] and (known := self._answer(self._wanted))[0]:
                self._wanted = self._canonical(steps.send(known[1]))
                self._count += 1
        except StopIteration:
            self._count = -1
        replayed, self.directions = self.directions, self.context.directions
        if self._count == state["count"] and replayed.state() == self.directions.state():
            self.directions.adopt(replayed)
        else:
            self._drop_leg()

    def _origin(self) -> Point:
        """The best point; but the first leg ignores those handed out while the start was pending."""
        history = self._history
        given = [e for e in history.evaluations if e.source in ("start", TOLD, ENQUEUED) and not e.failed and e.allowed]
        best = min(given, key=history.rank) if given and self._first_leg else history.best
        assert best is not None
        return best.point

    def _begin(self, origin: Point) -> None:
        self._first_leg = False
        self._abandoned.clear()
        seed = int(self.context.rng.integers(2**62))
        row = self._history.rows[origin]
        answer = min(range(len(self._history.answers[row])), key=lambda k: self._rank(row, k))
        self._start({"origin": list(origin), "answer": answer, "seed": seed, "directions": self.directions.state()})

    def _rank(self, row: int, answer: int) -> Rank:
        return self._history.rank(self._history.answers[row][answer])

    def _start(self, leg: dict[str, Any]) -> Steps[Point]:
        origin = tuple(leg["origin"])
        self._leg, self._count = leg, 0
        self._at_origin = self._history.answers[self._history.rows[origin]][leg["answer"]]
        self.rng = np.random.default_rng(leg["seed"])
        self.penalty = Penalty(self._at_origin, self._history.sign)
        self._steps = self.run(origin)
        self._wanted = self._canonical(next(self._steps))
        return self._steps

    def _drop_leg(self) -> None:
        self._leg, self._steps, self.finished = None, None, False

    def _answer(self, point: Point) -> tuple[bool, Evaluation | None]:
        """Whether the method can go on past a point, and with what. What it was told once never changes."""
        if point == self._at_origin.point:
            return True, self._at_origin
        if point in self._abandoned:
            return True, None
        row = self._history.rows.get(point)
        if row is not None:
            first = self._history.answers[row][0]
            return True, first if first.allowed else None
        return point not in self.domain, None

    def _is_awaited(self, point: Point) -> bool:
        history = self._history
        requests = history.pending.get(point)
        return requests is not None and len(history) - requests[0].asked_at <= PATIENCE + 2 * len(history.pending)

    def _advance(self) -> None:
        """Run the method until it wants a point that has no answer yet."""
        while self._steps is not None:
            known, evaluation = self._answer(self._wanted)
            if not known:
                if self._wanted not in self._history.pending or self._is_awaited(self._wanted):
                    return
                self._abandoned.add(self._wanted)
            try:
                self._wanted = self._canonical(self._steps.send(evaluation))
                self._count += 1
            except StopIteration as end:
                self._end_leg(self._canonical(end.value))
            except BaseException:  # Ctrl-C kills a generator; the next ask starts another
                self._drop_leg()
                raise

    def _end_leg(self, point: Point) -> None:
        best = self._history.best
        assert best is not None
        self._drop_leg()
        if best.point == point or best is self._at_origin:
            self.finished = True
        else:
            self._begin(best.point)
