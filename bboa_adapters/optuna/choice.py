"""Gets the point of one trial from the solver."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any

from bboa import Exhausted, Solver
from bboa.errors import InvalidValue
from bboa_adapters.optuna.mirror import Mirror, Values
from bboa_adapters.optuna.narrowing import narrowed
from bboa_adapters.optuna.trials import Record, encode


class Choice:
    """The choice of a point that keeps the values which a trial already has. Without a trial, of the next one's."""

    def __init__(self, mirror: Mirror, record: Record | None = None) -> None:
        self._mirror, self._solver, self._record = mirror, mirror.solver, record
        fixed = {**mirror.pinned, **(record.fixed if record else {}), **(record.params if record else {})}
        self._fixed = {name: value for name, value in fixed.items() if name in mirror.names}
        self._others = {number: other for number, other in mirror.running.items() if other is not record}
        self._unsettled = [other for other in self._others.values() if mirror.may_end_early(other)]

    def make(self, skip: int) -> bool:
        """Give the trial a point and a claim, passing over `skip` proposals. Return whether the point is new."""
        mirror, record = self._mirror, self._record
        assert record is not None
        mirror.release(record.number)
        new = next(self._proposals(skip), None)
        point = new or self._repeat()
        mirror.hold(record.number, point)
        mirror.chosen.add(record.number)
        record.claim = encode(mirror.space, point)
        return new is not None

    def rivals(self) -> list[int]:
        """The other trials that have taken the trial's point; -1 for one that has finished."""
        assert self._record is not None
        mirror = self._mirror
        point = mirror.points.get(self._record.number)
        if point is None or self._solver.noisy:
            return []
        if mirror.shape.trial_at(mirror.named(point)) in mirror.shape.taken:
            return [-1]
        return [number for number in self._others if mirror.points.get(number) == point]

    def is_left(self) -> bool:
        """Whether there is a new point."""
        if not (self._fixed or self._mirror.has_twins) or not self._solver.can_ask:
            return self._solver.can_ask
        narrow = self._narrowed(self._mirror.has_twins)
        return narrow is not None and narrow.can_ask

    def _proposals(self, skip: int) -> Iterator[Values]:
        mirror, record = self._mirror, self._record
        assert record is not None
        if record.claim and (point := mirror.point_of(record)) and self._is_open(point):
            yield point  # the trial has shown something new, and goes on as it began
        if not self._has_results():
            for point in self._ask(self._solver, skip):
                wanted = mirror.overlaid(point, self._fixed)
                if wanted == point and not self._repeats(point):
                    yield point
                mirror.cancel(point)
                if wanted != point and self._is_open(wanted):
                    yield wanted
        for strict in (False, True) if self._fixed else (True,) if self._solver.can_ask else ():
            if (narrow := self._narrowed(strict)) is None or not narrow.can_ask:
                return
            for point in self._ask(narrow, skip):
                if not self._repeats(point := mirror.overlaid(point, self._fixed)):
                    yield point

    def _ask(self, solver: Solver, skip: int) -> list[Values]:
        """One point, or none."""
        mirror = self._mirror
        assert mirror.link is not None
        with contextlib.suppress(Exhausted):
            if solver is not self._solver:
                return [mirror.from_solver(solver.ask(skip + 1)[-1])]
            *passed, point = (mirror.from_solver(mirror.to_solver(x)) for x in mirror.link.ask(skip + 1))
            for other in passed:
                mirror.cancel(other)
            return [point]
        return []

    def _has_results(self) -> bool:
        """Whether some values are fixed, and there are results with them from which to search the others."""
        mirror = self._mirror
        fixed = mirror.shape.codes(self._fixed).items()
        records = mirror.shape.records.values() if fixed else ()
        return any(record.value is not None and fixed <= record.codes.items() for record in records)

    def _narrowed(self, strict: bool) -> Solver | None:
        mirror = self._mirror
        assert mirror.link is not None
        fixed = {mirror.link.positions[mirror.names.index(name)]: value for name, value in self._fixed.items()}
        rows = self._solver.state.history.rows

        def is_no_twin(x: Any) -> bool:
            return not self._repeats(point := mirror.from_solver(x)) or mirror.key(point) in rows

        return narrowed(self._solver, fixed, is_no_twin if strict else None)

    def _is_open(self, point: Values) -> bool:
        mirror = self._mirror
        if not mirror.fits(point):  # an enqueued value may be out of range
            return point not in mirror.points.values() and not self._repeats(point)
        x = mirror.to_solver(point)
        return (self._solver.noisy or x not in self._solver) and self._solver.allows(x) and not self._repeats(point)

    def _repeats(self, point: Values) -> bool:
        """Whether a point differs from another trial's only in what the objective may not ask for."""
        shape, named = self._mirror.shape, self._mirror.named(point)
        if self._solver.noisy:
            return False
        if shape.trial_at(named) in shape.taken:
            return True
        return bool(self._unsettled) and any(
            other.codes.items() <= shape.codes(named).items() for other in self._unsettled
        )

    def _repeat(self) -> Values:
        """A sampler cannot decline a trial, so on a used-up space it gives the best point again."""
        mirror = self._mirror
        best = self._solver.result().x
        known = [best and mirror.from_solver(best), *map(mirror.point_of, mirror.shape.records.values()), mirror.middle]
        for point in filter(None, known):
            point = mirror.overlaid(point, self._fixed)
            if not mirror.fits(point) or self._solver.allows(mirror.to_solver(point)) or not mirror.rigid:
                return point
        raise InvalidValue(f"No point was found that has the values {self._fixed} and satisfies constraints.")
