"""BBOA (Alg 13 and 14), with its cone, DCS and FS variants."""

from __future__ import annotations

import itertools
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from bboa.errors import InvalidValue, finite_number, whole_number
from bboa.evidence.directions import Direction
from bboa.space import Point
from bboa.space.feasible import FeasibleSet
from bboa.space.lattice import as_point, direction_between, moved
from bboa.strategies.base import Context, Strategy
from bboa.strategies.generators import Generator
from bboa.strategies.published.sequential import SequentialSearch, Steps
from bboa.strategies.steps import add_first_directions, changes_category, reachable_trials

BARREN = 100  # new directions in a row that lead to no allowed point, after which the domain supplies them
SAMPLES = 1000


@dataclass(frozen=True)
class BBOA(Strategy):
    """Line searches along primitive directions. The defaults are `nm-bboa`.

    Attributes:
        memory: M, how many accepted values a trial is compared with. 1 is the monotone method.
        beta: The first step along a new direction; a larger one searches more widely.
        cones: Draw new directions by the cone rule.
        grow: Add directions when the search stalls. Without it the method is DCS.
        expand: Double a step while it succeeds. Without it, and without `grow`, the method is FS.
        halton_start: Where in the Halton sequence the directions begin.
        cone_scale: The angle from the cone's axis to its side, as a share of the thesis's "width".
    """

    memory: int = 4
    beta: int = 1
    cones: bool = False
    grow: bool = True
    expand: bool = True
    halton_start: int = 7
    cone_scale: float = 0.5

    def __post_init__(self) -> None:
        for name, least in (("memory", 1), ("beta", 1), ("halton_start", 0)):
            object.__setattr__(self, name, whole_number(getattr(self, name), name, least))
        if not 0 < finite_number(self.cone_scale, "cone_scale") <= 1:
            raise InvalidValue(f"cone_scale must be above 0 and at most 1, not {self.cone_scale}.")

    def search(self, context: Context) -> PrimitiveSearch:
        return PrimitiveSearch(context, self)


class PrimitiveSearch(SequentialSearch):
    def __init__(self, context: Context, settings: BBOA) -> None:
        super().__init__(context)
        self.settings = settings
        self._generator = Generator(self.domain, settings.halton_start, settings.cone_scale)
        add_first_directions(self.directions, self.domain, 1 / 2 if settings.grow else 0)

    def run(self, x: Point) -> Steps[Point]:
        """Alg 13, with the authors' order of sweeps."""
        self._working: deque[Direction] = deque()
        self._move(x)
        best_x, best = x, (yield from self.value(x))
        self._recent = deque([best], self.settings.memory)  # W
        current, stalls, newest = best, 0, None
        while True:
            # Step 1. Once two whole sweeps have failed, only the newest direction has anything new to try.
            self._working = deque([newest] if newest and stalls >= 2 else self.directions.records)
            stalled = True
            while self._working:
                direction = self._working[0]
                stalled &= direction.step <= 1
                found = yield from self._search(direction)
                self._working.popleft()
                if found is not None:
                    current, stalled, stalls = found, False, 0
                    self._recent.append(current)
                    if current < best:
                        best_x, best = self.x, current
            if not stalled:
                continue
            # Step 2: every direction failed with step 1.
            stalls += 1
            if self.penalty.tighten((yield self.x)):
                current, best = (yield from self.value(self.x)), (yield from self.value(best_x))
                best_x, best = (self.x, current) if current < best else (best_x, best)
                self._recent, stalls = deque([current], self.settings.memory), 0
            if self.settings.grow and (vector := self._new_direction(uphill=current > min(self._recent))):
                newest = self.directions.record(vector)
                newest.step = self.settings.beta
            elif best < current:
                self._move(best_x)
                current, stalls = best, 0
            elif stalls:
                return self.x

    def likely(self) -> Iterator[Point]:
        return sweeps_ahead(self.domain, self.x, self._working, self.directions.records)

    def _move(self, x: Point) -> None:
        self.x = x
        self._barren = 0
        self._remaining: Iterator[Point] | None = None

    def _search(self, direction: Direction) -> Steps[float | None]:
        """Alg 14 along d, then along -d. On success, move and return the new value."""
        x, reference = self.x, max(self._recent)
        for point, vector, step in reachable_trials(self.domain, x, direction.vector, direction.step):
            evaluation = yield point
            move = Move(point, self.penalty(evaluation), vector, step)
            # Off the line, any number of directions can lead to the same few points.
            if evaluation is not None and self._barren < BARREN and point == moved(x, vector, step):
                self._barren = 0
            if move.value < reference:
                if self.settings.expand:
                    move = yield from expand(self, x, move, lambda trial, _: trial < reference)
                self.directions.succeeded(direction, vector, move.step)
                self._move(move.point)
                return move.value
        self.directions.failed(direction)
        return None

    def _new_direction(self, uphill: bool) -> Point | None:
        """A direction that is not in the set; None once the set holds all of D(x)."""
        self._barren += 1
        if self._barren < BARREN:
            generator, directions = self._generator, self.directions
            vector = generator.by_cone(directions, uphill) if self.settings.cones else generator.anywhere(directions)
            if vector is not None:
                return vector
        if self._remaining is None:
            self._remaining = self._feasible_directions()
        return next((vector for vector in self._remaining if vector not in self.directions), None)

    def _feasible_directions(self) -> Iterator[Point]:
        """D(x), which Theorem 3.1 needs and Alg 15 does not promise: by random points at first, then by all."""
        x, domain = self.x, self.domain
        if len(domain.basis) < 2:
            return
        for point in itertools.chain(map(as_point, domain.sample(SAMPLES, self.rng)), domain):
            if point != x:
                vector, step = direction_between(x, point)
                if step == 1 or ((first := domain.reach(x, vector, 1)) and domain.allows(first)):
                    yield vector


class Move(NamedTuple):
    point: Point
    value: float
    vector: Point
    step: int


def expand(search: SequentialSearch, x: Point, move: Move, accepts: Callable[[float, int], bool]) -> Steps[Move]:
    """Double a step that succeeded, up to amax, while `accepts(value, step)`. Return the last such move."""
    domain, vector = search.domain, move.vector
    longest = move.step if changes_category(domain, vector) else domain.longest_step(x, vector)
    while move.step < longest and (point := domain.reach(x, vector, longer := min(2 * move.step, longest))):
        further = yield from search.value(point)
        if not accepts(further, longer):
            break
        move = Move(point, further, vector, longer)
    return move


def sweeps_ahead(
    domain: FeasibleSet, x: Point, rest: Iterable[Direction], whole: Collection[Direction]
) -> Iterator[Point]:
    """The trials to come if all fail: the rest of this sweep, then the whole sweeps after it as their steps halve."""

    def trials(direction: Direction, step: int) -> Iterator[Point]:
        return (point for point, _, _ in reachable_trials(domain, x, direction.vector, step))

    for direction in rest:
        yield from trials(direction, direction.step)
    for halvings in range(1, 54):
        shrinking = [direction for direction in whole if direction.step >> halvings]
        for direction in shrinking:
            yield from trials(direction, direction.step >> halvings)
        if not shrinking:
            break
    for direction in whole:
        yield from trials(direction, 1)
