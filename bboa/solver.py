"""The ask/tell state machine. It alone enforces the promises, so no strategy or adapter can break them."""

from __future__ import annotations

import functools
import math
import os
from typing import Any, overload

import numpy as np

from bboa import storage
from bboa.certificate import certify
from bboa.directions import DirectionSet
from bboa.domain import Domain
from bboa.errors import Exhausted, InvalidType, InvalidValue, finite_number, whole_number
from bboa.history import TOLD, Evaluation, History
from bboa.lattice import as_point
from bboa.noise import Noise
from bboa.result import Result, Status
from bboa.rules import Rules
from bboa.space import Point, Space
from bboa.strategies import resolve
from bboa.strategies.base import Context, Proposal, Search, Strategy
from bboa.unvisited import Unvisited


class Solver:
    """Proposes points and takes their values, in any order. It never calls the objective and needs no budget.

    >>> solver = Solver({"nurses": (2, 40)}, seed=0)
    >>> while not solver.done and solver.nfev < 20:
    ...     x = solver.ask()
    ...     solver.tell(x, abs(x["nurses"] - 11))
    >>> solver.result().x
    {'nurses': 11}

    Args:
        space: A dict or a list of variables; `(low, high)` means `Integer`.
        x0: The first point to propose; by default the middle of the space. If it breaks a known rule, an allowed
            point near it is used.
        strategy: A name from `bboa.STRATEGIES`, or a strategy object with its own settings.
        seed: An integer, or a numpy generator to draw one from.
        maximize: Look for the largest value.
        target: The search is done once a feasible point is at least this good.
        constraints: The known rules: predicates on a point, or scipy's constraint objects and dicts.
        noisy: The same point can give different values, so repeat points and judge them by their means.
        directions: A `DirectionSet` to use in place.
    """

    def __init__(
        self,
        space: Any,
        x0: Any = None,
        *,
        strategy: str | Strategy = "auto",
        seed: int | np.random.Generator | np.random.RandomState | None = None,
        maximize: bool = False,
        target: float | None = None,
        constraints: Any = (),
        noisy: bool = False,
        directions: DirectionSet | None = None,
    ) -> None:
        self.space = Space(space)
        self.strategy = resolve(strategy)
        self.maximize, self.noisy = _flag(maximize, "maximize"), _flag(noisy, "noisy")
        self.target = None if target is None else finite_number(target, "target")
        if not isinstance(directions, DirectionSet | None):
            raise InvalidType(f"directions must be a DirectionSet, such as solver.directions, not {directions!r:.200}.")
        self._x0: tuple[Any, ...] | None
        start, self._x0 = (None, None) if x0 is None else self.space.read(x0, "x0")
        self._domain = Domain(self.space, Rules(self.space, constraints), start)
        self.seed = _seed(seed)
        self.directions = DirectionSet() if directions is None else directions
        self.directions.align(self.space)
        self._history = History(self.space, maximize=self.maximize, noisy=self.noisy)
        unvisited = Unvisited(self._domain, self._history, self.seed)
        noise = Noise(self._domain, self._history) if self.noisy else None
        rng = np.random.default_rng(self.seed)
        self._context = Context(self._domain, self._history, self.directions, unvisited, rng, noise)
        self._search = self._new_search()

    @property
    def nfev(self) -> int:
        """How many evaluations were told, failed ones included."""
        return len(self._history)

    @property
    def pending(self) -> list[Any]:
        """The points that were asked for and neither told nor cancelled, oldest first."""
        return [self._decode(point) for point, requests in self._history.pending.items() for _ in requests]

    @property
    def status(self) -> Status:
        """`Status.RUNNING`, or why the search is done."""
        if self.target is not None:
            best, error = self._best()
            # Under noise one draw can be lucky, so the mean must be clear of the target by its standard error.
            if best and best.feasible and self._history.sign * (best.value - self.target) + (error or 0) <= 0:
                return Status.TARGET
        if not self._history.pending and not self._context.unvisited.exist():
            status = Status.EXHAUSTED if not self._domain.rules or self._domain.scan.complete else Status.STALLED
        elif self._search.finished:
            status = Status.CONVERGED
        else:
            return Status.RUNNING
        return Status.RUNNING if self._noise and self._noise.undecided() else status

    @property
    def done(self) -> bool:
        """Whether the search has ended. `ask` still hands out points for as long as there are any."""
        return self.status is not Status.RUNNING

    @property
    def can_ask(self) -> bool:
        """Whether `ask` has a point to hand out."""
        return self._noise is not None or self._context.unvisited.exist()

    def __contains__(self, x: Any) -> bool:
        """Whether a point of the space is finished, failed or pending."""
        return self.space.read(x)[0] in self._history

    def allows(self, x: Any) -> bool:
        """Whether the known rules hold at a point of the space."""
        return self._domain.rules.allow(self.space.read(x)[1])

    @overload
    def ask(self) -> Any: ...

    @overload
    def ask(self, n: int) -> list[Any]: ...

    def ask(self, n: int | None = None) -> Any:
        """A new point, or a list of up to `n`. It never waits for answers; it raises `Exhausted` if none is left."""
        count = 1 if n is None else whole_number(n, "n", 0)
        self.directions.align(self.space)
        points: list[Point] = []
        try:
            while len(points) < count and (proposal := self._propose()):
                self._history.request(*proposal)
                points.append(proposal.point)
        except BaseException:  # the caller gets none of them, so none is pending
            for point in points:
                self._history.release(point)
            raise
        if count and not points:
            waiting = " Tell or cancel the pending ones." if self._history.pending else ""
            raise Exhausted(f"No allowed point is left to propose.{waiting}")
        return self._decode(points[0]) if n is None else [self._decode(point) for point in points]

    def tell(self, x: Any, value: Any, constraints: Any = None, *, reason: str | None = None) -> None:
        """Record an evaluation of any point of the space, asked for or not.

        Args:
            value: A number. None, NaN or an infinity is a failed evaluation.
            constraints: Measured values, each satisfied when <= 0: a list of the same length every time, or a dict
                by name, in which a missing name counts as satisfied.
            reason: Why the evaluation failed, to keep in the history.
        """
        history = self._history
        point, values = self.space.read(x)
        number, measured, names = history.read_answer(value, constraints)
        allowed = point in history.pending or not self._domain.rules or self._domain.rules.allow(values)
        self.directions.align(self.space)
        reason = None if reason is None else str(reason)
        evaluation = Evaluation(number, measured, history.release(point), reason, allowed, values, point, self.space)
        history.constraint_names = names
        history.add(evaluation)
        self._search.observe(evaluation)

    def cancel(self, x: Any) -> None:
        """Give a pending point back unevaluated. It may be proposed again."""
        point, _ = self.space.read(x)
        if point not in self._history.pending:
            raise InvalidValue(f"x={x!r} is not pending, so it cannot be cancelled. See solver.pending.")
        self._history.release(point)

    def reserve(self, x: Any) -> None:
        """Mark a point that is being evaluated elsewhere as pending, so that it is not proposed."""
        point, values = self.space.read(x)
        if point not in self._history.pending and self._domain.rules.allow(values):
            self._history.request(point, TOLD)

    def result(self) -> Result:
        """The best point told so far, with the history and what it proves."""
        best, error = self._best()
        history = tuple(self._history.evaluations)
        return Result(
            x=None if best is None else best.x,
            fun=math.nan if best is None else best.value,
            nfev=len(history),
            feasible=best is not None and best.feasible,
            status=self.status,
            stderr=error,
            constraints=() if best is None else best.constraints,
            history=history,
            space=self.space,
            maximize=self.maximize,
            directions=self.directions,
            _certify=functools.partial(certify, self._domain, history, best, maximize=self.maximize, noisy=self.noisy),
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole search to a JSON file. A crash while writing leaves the old file as it was."""
        storage.save(self, path)

    @staticmethod
    def load(path: str | os.PathLike[str], *, constraints: Any = None) -> Solver:
        """Read what `save` wrote. A file holds no code, so known rules that are functions must be given again."""
        return storage.load(Solver, path, constraints)

    def __getstate__(self) -> dict[str, Any]:
        return storage.pickled(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        storage.unpickle(self, state)

    @property
    def _has_succeeded(self) -> bool:
        return self._history.best is not None and self._history.best.allowed

    @property
    def _noise(self) -> Noise | None:
        return self._context.noise if self._has_succeeded else None

    def _new_search(self) -> Search:
        return self.strategy.search(self._context)

    def _best(self) -> tuple[Evaluation | None, float | None]:
        """The best evaluation and, under noise, the standard error of its value."""
        return self._noise.best() if self._noise else (self._history.best, None)

    def _propose(self) -> Proposal | None:
        context, start, noise = self._context, self._domain.start, self._noise
        if start not in self._history and (self._x0 is not None or not self._has_succeeded):
            return Proposal(start, "start")
        if noise and (point := noise.worth_repeating(context.rng) or (self._search.finished and noise.undecided())):
            return Proposal(point, "repeat")
        proposal = self._search.propose() if self._has_succeeded else None
        if proposal is not None and context.may_propose(proposal.point):
            return proposal
        if point := context.unvisited.spread():
            return Proposal(point, "spread")
        if noise is None:
            return None
        return Proposal(noise.undecided() or as_point(self._history.points[noise.leader]), "repeat")

    def _decode(self, point: Point) -> Any:
        # A continuous x0 is evaluated as given, not at the lattice point beside it.
        if self._x0 is not None and point == self._domain.start and self.space.read(self._x0)[0] == point:
            return self.space.pack(self._x0)
        return self.space.decode(point)


def _flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_) and value not in (0, 1):
        raise InvalidType(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def _seed(seed: Any) -> int:
    if isinstance(seed, np.random.RandomState):
        return int(seed.randint(2**31))
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**53))
    return whole_number(seed, "seed", 0)
