"""Picks, from what the solver proposes, a point at which a trial repeats no other."""

from __future__ import annotations

import itertools
import logging
import math
from collections.abc import Iterator, Mapping
from typing import Any

from bboa import Exhausted
from bboa.errors import InvalidValue
from bboa.space.variables import Variable
from bboa_adapters.optuna.mirror import Mirror, Values
from bboa_adapters.optuna.tree import fit
from bboa_adapters.optuna.trials import Record, encode
from bboa_adapters.values import spread

PROPOSALS = 40  # of the solver's that may turn out to be old trials, before the tree names a new one
OPENINGS = 1000

logger = logging.getLogger("optuna.bboa")  # so that optuna.logging.set_verbosity applies


def value_for(mirror: Mirror, number: int, name: str, variable: Variable) -> Any:
    """A trial's value for a parameter: from its point, unless the solver has not met the parameter."""
    if name in mirror.names:
        return fit(variable, mirror.points[number][mirror.names.index(name)])
    # A trial alone takes the middle. Trials side by side take the digits of their numbers, and so differ.
    rank = number if len(mirror.running) > 1 else 0
    earlier = mirror.running[number].variables.items()
    base = math.prod(other.last + 1 for its_name, other in earlier if its_name not in mirror.names)
    return spread(variable, rank // base + rank % base)


class Choice:
    """The choice of one trial's point, which keeps the values that the trial already has."""

    def __init__(self, mirror: Mirror, number: int) -> None:
        assert mirror.link is not None
        self._mirror, self._number, self._link, self._tree = mirror, number, mirror.link, mirror.tree
        self._solver, self._record = mirror.solver, mirror.running[number]
        self._fixed = {**mirror.pinned, **self._record.fixed, **self._record.params}
        self._asked: list[Values] = []  # they stay pending meanwhile, so that the solver proposes others

    def make(self, skip: int) -> dict[str, Any]:
        """Give the trial a point, passing over the first `skip`. Return its claim."""
        mirror = self._mirror
        mirror.release(self._number)
        try:
            with self._tree.including(self._shown()):
                point = self._pick(skip)
            if point in self._asked:
                self._asked.remove(point)
            elif mirror.fits(point):
                self._solver.reserve(mirror.to_solver(point))
        finally:
            for other in self._asked:
                mirror.cancel(other)
        mirror.points[self._number] = point
        mirror.chosen.add(self._number)
        self._record.claim = encode(mirror.space, point)
        return self._record.claim

    def rivals(self, since: int) -> list[int]:
        """The other trials that have taken the same point; -1 for one that finished after the first `since`."""
        point = self._mirror.points.get(self._number)
        if point is None or self._solver.noisy:
            return []
        if self._follow(point)[1] in self._tree.records[since:]:
            return [-1]
        with self._tree.including(self._shown()):
            return self._alike(point)

    def _pick(self, skip: int) -> Values:
        fallback = None
        for count, point in enumerate(itertools.chain(self._proposals(), self._openings())):
            if count >= skip and (self._solver.noisy or not self._alike(point)):
                return point
            fallback = fallback or point
        return fallback or self._repeat()

    def _proposals(self) -> Iterator[Values]:
        """The solver's points that no finished trial has had. The others are answered without a trial."""
        mirror = self._mirror
        for _ in range(PROPOSALS):
            try:
                self._asked.append(mirror.from_solver(mirror.to_solver(self._link.ask(1)[0])))
            except Exhausted:
                return
            point = mirror.overlaid(self._asked[-1], self._fixed)
            path, old = self._follow(point)
            if old is None or self._solver.noisy or old in mirror.running.values():
                if self._is_open(point):
                    yield point
            elif point == self._asked[-1] == mirror.overlaid(point, path):
                mirror.tell(self._asked.pop(), old)
            elif point == self._asked[-1]:  # the nearest trial's value would make a plateau, where a search gets lost
                self._solver.tell(mirror.to_solver(self._asked.pop()), None, reason="outside the objective's range")

    def _openings(self) -> Iterator[Values]:
        """The points near the best one that no finished trial has had."""
        mirror = self._mirror
        centre = self._best() or mirror.middle
        for path in itertools.islice(self._tree.openings(mirror.named(centre), self._fixed), OPENINGS):
            free = mirror.overlaid(centre, {name: value for name, value in path.items() if name not in self._fixed})
            if mirror.fits(free) and self._is_open(point := mirror.overlaid(free, self._fixed)):
                yield point

    def _repeat(self) -> Values:
        """A sampler cannot decline a trial, so on a used-up space it gives the best point again."""
        mirror = self._mirror
        known = itertools.chain([self._best(), *mirror.points.values()], map(mirror.point_of, self._tree.records))
        for point in itertools.chain(filter(None, known), [mirror.middle]):
            point = mirror.overlaid(point, self._fixed)
            if not mirror.fits(point) or self._solver.allows(mirror.to_solver(point)):
                logger.warning("BBOASampler has no new point left, so it repeats one.")
                return point
        raise InvalidValue(f"No point was found that has the values {self._fixed} and satisfies constraints.")

    def _best(self) -> Values | None:
        best = self._solver.result().x
        return None if best is None else self._mirror.from_solver(best)

    def _is_open(self, point: Values) -> bool:
        if point in self._asked or not self._mirror.fits(point):  # an enqueued value may be out of range
            return True
        x = self._mirror.to_solver(point)
        return (self._solver.noisy or x not in self._solver) and self._solver.allows(x)

    def _follow(self, point: Values) -> tuple[dict[str, Any], Record | None]:
        return self._tree.follow(self._mirror.named(point), self._fixed)

    def _shown(self) -> list[Record]:
        """The other trials in flight whose paths say more than their points do."""
        tree = self._tree
        return [
            record
            for other, record in self._mirror.running.items()
            if other != self._number and record.params and not (tree.regular and record.variables == tree.variables)
            # A trial elsewhere that stops short of the known parameters may have been killed.
            if other in self._mirror.local or frozenset(record.params) in tree.shapes
        ]

    def _alike(self, point: Values) -> list[int]:
        """The trials in flight that have the point, or may differ from it only in what they never ask for."""
        others = {other: record for other, record in self._mirror.running.items() if other != self._number}
        if not others:
            return []
        same = self._follow(point)[1]
        mine = None if self._tree.regular else self._suggested(point, self._fixed)

        def alike(record: Record, theirs: Values | None) -> bool:
            if mine is not None and theirs is not None and not record.params:
                return self._suggested(theirs, record.fixed) == mine
            return record is same or theirs == point

        return [other for other, record in others.items() if alike(record, self._mirror.points.get(other))]

    def _suggested(self, point: Values, fixed: Mapping[str, Any]) -> dict[str, Any]:
        """The parameters that a trial at the point will surely suggest, as far as the shapes so far can tell."""
        path, _ = self._tree.follow(named := self._mirror.named(point), fixed)
        shape = min((shape for shape in self._tree.shapes if path.keys() <= shape), key=len, default=named.keys())
        return {name: value for name, value in named.items() if name in shape} | path
