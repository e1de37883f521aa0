"""Which runs with some given values are still open. A run is a lattice point, with its context if it has one."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from functools import cached_property
from typing import Self

import numpy as np

from bboa.errors import InvalidValue, jargon
from bboa.evidence.unvisited import Unvisited
from bboa.space import Point
from bboa.space.configuration import Configuration, RunContext
from bboa.space.feasible import FeasibleSet
from bboa.space.partial import Partial
from bboa.strategies.base import Context


class OpenRuns:
    """The runs that have the values of an entry of the queue, or of `ask`'s argument `fixed`."""

    def __init__(self, context: Context, seed: int, values: Partial) -> None:
        self._context, self._seed, self.history, self.values = context, seed, context.history, values
        self._whole = values.whole if values.settings else None

    def checked(self, argument: str) -> Self:
        """Refuse a user's values unless some allowed point has them."""
        if self.is_empty or (self.values.whole and self.values.whole.dormant):
            raise InvalidValue(
                f"No allowed {jargon('point')} has the settings {self.values.in_words}. "
                "Check them against the rules, the candidates and the variables' conditions.",
                argument=argument,
            )
        return self

    @cached_property
    def view(self) -> FeasibleSet:
        return self._context.domain.fixing(self.values.columns) if self.values.columns else self._context.domain

    @cached_property
    def unvisited(self) -> Unvisited:
        return Unvisited(self.view, self.history, self._seed)

    @property
    def is_empty(self) -> bool:
        if whole := self._whole:
            return not (whole.point and self._context.domain.allows(whole.point, whole.setting.values))
        return self.view.is_empty

    def has(self, config: Configuration) -> bool:
        return self.has_point(config.point) and self.values.context.filled_from(config.context) == config.context

    def exist(self) -> bool:
        """Whether the solver could propose one of them."""
        fresh = self.unvisited.any() if self.values.columns else self._context.unvisited.exist()
        return bool(fresh) or any(self.history.may_propose(point, self.values.context) for point in self.known())

    def has_wanted_run(self) -> bool:
        """Whether one is left for a user who asks for it. That includes one that only failed or was cut short."""
        if self.is_empty or not self._whole:
            return not self.is_empty and self.exist()
        return next(self.wanted(self._whole), None) is not None

    def context_for(self, point: Point, given: RunContext, wish: int | None = None) -> RunContext:
        intensifier = self._context.intensifier
        return intensifier.contexts.complete(point, given, wish) if intensifier else given

    def known(self) -> Iterator[Point]:
        """The visited points that might be run again, the best first."""
        history = self.history
        if self._context.intensifier:
            # Under `Cases`, a setting may await its first result, or have had only cases that are broken.
            others = (p for p in [*history.pending, *history.rows] if history.space.cases)
            points = filter(self.has_point, itertools.chain(self.ranked(), others))
            yield from filter(self._context.domain.allows, points)

    def ranked(self) -> Iterator[Point]:
        """The allowed points that have a complete result and the given coordinates, the best first."""
        history, rows = self.history, self.rows()
        rows = history.ranked(rows[(history.violations[rows] < np.inf) & (history.stops[rows] == np.inf)])
        return (history.answers[row][0].point for row in rows)

    def rows(self) -> np.ndarray:
        """Those of the history that have the given coordinates."""
        columns = self.values.columns
        return np.flatnonzero((self.history.points[:, list(columns)] == list(columns.values())).all(axis=1))

    def has_point(self, point: Point) -> bool:
        """Whether a canonical point is in the box, and has the given variables active and at their coordinates."""
        space, columns = self.history.space, self.values.columns
        if self._whole or not point:
            return bool(self._whole) and point == self._whole.point  # type: ignore[union-attr]
        inside = all(low <= at <= high for at, low, high in zip(point, space.lower, space.upper, strict=True))
        if not (inside and all(point[column] == at for column, at in columns.items())):
            return False
        return not (columns and space.conditions) or bool(space.active(np.array(point))[list(columns)].all())

    def wanted(self, whole: Configuration) -> Iterator[Configuration]:
        """The runs of one setting that a user may ask for: first those that gave no value, and at the highest level."""
        history, space, point, given = self.history, whole.space, whole.point, whole.context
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
            run = config.in_context(self.context_for(point, uncapped))
            if history.noisy or not history.is_settled(run):
                yield run
