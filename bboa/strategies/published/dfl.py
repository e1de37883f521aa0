"""DFL, DFL_ord and SDFL (Alg 6 to 11): line searches along the axes, for mixed variables."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from bboa.errors import InvalidValue, finite_number
from bboa.space import Point
from bboa.strategies.base import Context
from bboa.strategies.published.axes import Axes, MixedStrategy
from bboa.strategies.published.primitive import Move, expand, sweeps_ahead
from bboa.strategies.published.sequential import SequentialSearch, Steps
from bboa.strategies.steps import Trial, reachable_trials

# theta = delta = 1/2, so steps halve and double as BBOA's do.
GAMMA = 1e-6
FIRST_SIZE = 1 / 4  # of a continuous range


@dataclass(frozen=True, kw_only=True)
class DFL(MixedStrategy):
    """`dfl`: sweeps the variables, and moves at once when a line search finds a sufficient decrease.

    Attributes:
        tolerance: It stops once xi, and the continuous steps as shares of their ranges, are this small.
        xi: The decrease that an integer step must bring at first, in the objective's units.
    """

    xi: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "xi", _not_negative(self.xi, "xi"))

    def search(self, context: Context) -> DFLSearch:
        return DFLSearch(context, self.tolerance, self.xi)


@dataclass(frozen=True, kw_only=True)
class DFLOrd(MixedStrategy):
    """`dfl-ord`: sweeps the continuous variables, then makes the best of the integer variables' moves.

    Attributes:
        tolerance: It stops once the continuous steps, as shares of their ranges, are this small.
    """

    def search(self, context: Context) -> DFLSearch:
        return OrderedSearch(context, self.tolerance, 0.0)


@dataclass(frozen=True, kw_only=True)
class SDFL(DFL):
    """`sdfl`: DFL that also sweeps all variables from an integer step that is promising. It has DFL's settings.

    Attributes:
        nu: A step is promising if it is worse by at most this, in the objective's units.
    """

    nu: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "nu", _not_negative(self.nu, "nu"))

    def search(self, context: Context) -> DFLSearch:
        return StrongSearch(context, self.tolerance, self.xi, self.nu)


class DFLSearch(SequentialSearch):
    def __init__(self, context: Context, tolerance: float, xi: float) -> None:
        super().__init__(context)
        self._tolerance, self._first_xi = tolerance, xi

    def run(self, x: Point) -> Steps[Point]:
        """Alg 6."""
        axes = self.axes = Axes(self.domain, self.directions, self._tolerance)
        for i, record in enumerate(axes.records):
            record.step = max(1, int(FIRST_SIZE * axes.across[i])) if i in axes.continuous else 1
        self.x, self.xi, self._rest = x, self._first_xi, axes.records
        self.current = yield from self.value(x)
        while True:
            unit_steps = all(axes.records[i].step == 1 for i in axes.discrete)
            if (yield from self.sweep()) or not unit_steps:
                continue
            converged = not self.xi and all(axes.records[i].step <= axes.least[i] for i in axes.continuous)
            # The last xi is 0, so that a gain of any size is taken before the method stops.
            self.xi = self.xi / 2 if self.xi > self._tolerance else 0.0
            evaluation = yield self.x
            if self.penalty.insist(evaluation) if converged else self.penalty.tighten(evaluation):
                self.current = self.penalty(evaluation)
            elif converged:
                return self.x

    def likely(self) -> Iterator[Point]:
        return sweeps_ahead(self.domain, self.x, self._rest, self.axes.records)

    def sweep(self) -> Steps[bool]:
        """Search along each axis in turn. Return whether an integer moved."""
        integer_moved = False
        for i in range(len(self.axes)):
            integer_moved |= (yield from self.advance(i)) and i in self.axes.discrete
        return integer_moved

    def advance(self, i: int) -> Steps[bool]:
        """Search along an axis from the iterate, and move if that succeeds."""
        self._rest = self.axes.records[i:]
        move = yield from self.line_search(self.x, self.current, i)
        self.update_step(i, move)
        if move:
            self.x, self.current = move.point, move.value
        return move is not None

    def line_search(self, y: Point, at_y: float, i: int) -> Steps[Move | None]:
        """Alg 7 and 8, along d and then -d."""
        for trial in self.trials(y, i):
            if move := (yield from self.along(y, trial, self.sufficient(at_y, i))):
                return move
        return None

    def trials(self, y: Point, i: int) -> Iterator[Trial]:
        return reachable_trials(self.domain, y, self.axes.records[i].vector, self.axes.records[i].step)

    def along(self, y: Point, trial: Trial, accepts: Callable[[float, int], bool]) -> Steps[Move | None]:
        point, vector, step = trial
        value = yield from self.value(point)
        if not accepts(value, step):
            return None
        return (yield from expand(self, y, Move(point, value, vector, step), accepts))

    def sufficient(self, at_y: float, i: int) -> Callable[[float, int], bool]:
        """The test of a value and its step: a decrease of gamma·a² or of xi. It is strict, or a plateau would cycle."""
        if i in self.axes.discrete:
            return lambda value, _: value < at_y and at_y - value >= self.xi
        return lambda value, step: value < at_y and at_y - value >= GAMMA * (step / self.axes.across[i]) ** 2

    def update_step(self, i: int, move: Move | None) -> None:
        record = self.axes.records[i]
        if move:
            self.directions.succeeded(record, move.vector, move.step)
        else:
            self.directions.failed(record)
        record.step = max(record.step, int(self.axes.least[i]))


class OrderedSearch(DFLSearch):
    def sweep(self) -> Steps[bool]:
        """Alg 9."""
        for i in self.axes.continuous:
            yield from self.advance(i)
        moves = []
        self._rest = [self.axes.records[i] for i in self.axes.discrete]
        for i in self.axes.discrete:
            move = yield from self.line_search(self.x, self.current, i)
            del self._rest[0]
            self.update_step(i, move)
            if move:
                moves.append(move)
            else:
                self.axes.records[i].step = max(1, self.axes.records[i].step // 2)  # theta·s/2 halves it twice
        if moves:
            self.x, self.current, *_ = min(moves, key=lambda move: move.value)
        return bool(moves)


class StrongSearch(DFLSearch):
    def __init__(self, context: Context, tolerance: float, xi: float, nu: float) -> None:
        super().__init__(context, tolerance, xi)
        self._nu = nu

    def sweep(self) -> Steps[bool]:
        """Alg 10, with the local search of Alg 11 for the integers."""
        integer_moved = False
        for i in range(len(self.axes)):
            if i in self.axes.continuous:
                yield from self.advance(i)
                continue
            self._rest, move = self.axes.records[i:], None
            for trial in self.trials(self.x, i):
                if move := (yield from self.along(self.x, trial, self.sufficient(self.current, i))):
                    self.x, self.current, integer_moved = move.point, move.value, True
                    break
                if (yield from self._escape(trial.point, i)):
                    return True
            self.update_step(i, move)
        return integer_moved

    def _escape(self, z: Point, i: int) -> Steps[bool]:
        """If z is promising, sweep from it, and move to the first point that beats the iterate by xi."""
        value = yield from self.value(z)
        if not value - self.current <= self._nu:
            return False
        enough = self.sufficient(self.current, i)
        # Axis i comes last: from z it leads straight back to the iterate.
        for j in (*range(i + 1, len(self.axes)), *range(i + 1)):
            if move := (yield from self.line_search(z, value, j)):
                z, value = move.point, move.value
                if enough(value, move.step):
                    self.x, self.current = z, value
                    return True
        return False


def _not_negative(value: float, name: str) -> float:
    if finite_number(value, name) < 0:
        raise InvalidValue(f"{name} must be at least 0, not {value}.")
    return float(value)
