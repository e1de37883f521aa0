"""The ask/tell state machine. It alone enforces the promises, so no strategy or adapter can break them."""

from __future__ import annotations

import functools
import math
import os
from typing import Any, Generic, TypeVar, overload

import numpy as np

from bboa.errors import Exhausted, InvalidValue, whole_number
from bboa.evidence.certificate import certify
from bboa.evidence.directions import DirectionSet
from bboa.evidence.history import TOLD, Evaluation
from bboa.evidence.noise import Noise
from bboa.formats import document, plain, upgrade
from bboa.result import Result, Status
from bboa.space import Point, Space
from bboa.space.lattice import as_point
from bboa.state import State
from bboa.strategies.base import Proposal, Strategy

T = TypeVar("T")


class _Setting(Generic[T]):
    """An attribute of a solver that its state holds."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, solver: Solver | None, owner: type | None = None) -> T:
        return self if solver is None else getattr(solver.state, self._name)  # type: ignore[return-value]

    def __set__(self, solver: Solver, value: T) -> None:
        setattr(solver.state, self._name, value)


class Solver:
    """Proposes points and takes their values, in any order. It never calls the objective and needs no budget.

    >>> solver = Solver({"nurses": (2, 40)}, seed=0)
    >>> while not solver.done and solver.nfev < 20:
    ...     x = solver.ask()
    ...     solver.tell(x, abs(x["nurses"] - 11))
    >>> solver.result().x
    {'nurses': 11}

    Args:
        space: A dict or a list of variables, where `(low, high)` means `Integer`; or `Candidates`.
        x0: The first point to propose; by default the middle of the space. If it breaks a known rule, an allowed
            point near it is used.
        strategy: A name from `bboa.STRATEGIES`, or a strategy object with its own settings.
        seed: An integer, or a numpy generator to draw one from.
        maximize: Look for the largest value.
        target: The search is done once a feasible point is at least this good.
        constraints: The known rules: texts such as "a * b <= 64", predicates on a point, or scipy's constraint
            objects and dicts.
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
        self.state = State(
            space,
            x0,
            strategy=strategy,
            seed=seed,
            maximize=maximize,
            target=target,
            constraints=constraints,
            noisy=noisy,
            directions=directions,
        )

    space = _Setting[Space]()
    directions = _Setting[DirectionSet]()
    strategy = _Setting[Strategy]()
    seed = _Setting[int]()
    maximize = _Setting[bool]()
    target = _Setting[float | None]()
    noisy = _Setting[bool]()

    @property
    def nfev(self) -> int:
        """How many evaluations were told, failed ones included."""
        return len(self.state.history)

    @property
    def pending(self) -> list[Any]:
        """The points that were asked for and neither told nor cancelled, oldest first."""
        return [self.state.decode(point) for point, requests in self.state.history.pending.items() for _ in requests]

    @property
    def status(self) -> Status:
        """`Status.RUNNING`, or why the search is done."""
        if self.target is not None:
            best, error = self._best()
            # Under noise one draw can be lucky, so the mean must be clear of the target by its standard error.
            if best and best.feasible and self.state.history.sign * (best.value - self.target) + (error or 0) <= 0:
                return Status.TARGET
        if not self.state.history.pending and not self.state.context.unvisited.exist():
            domain = self.state.domain
            counted = domain.space.is_box and not domain.rules
            status = Status.EXHAUSTED if counted or domain.scan.complete else Status.STALLED
        elif self.state.search.finished:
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
        return self._noise is not None or self.state.context.unvisited.exist()

    def __contains__(self, x: Any) -> bool:
        """Whether a point of the space is finished, failed or pending."""
        return self.space.read(x)[0] in self.state.history

    def allows(self, x: Any) -> bool:
        """Whether the known rules hold at a point of the space and, if there are candidates, it is one."""
        return self.state.domain.admits(*self.space.read(x))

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
                self.state.history.request(*proposal)
                points.append(proposal.point)
        except BaseException:  # the caller gets none of them, so none is pending
            for point in points:
                self.state.history.release(point)
            raise
        if count and not points:
            waiting = " Tell or cancel the pending ones." if self.state.history.pending else ""
            raise Exhausted(f"No allowed point is left to propose.{waiting}")
        return self.state.decode(points[0]) if n is None else [self.state.decode(point) for point in points]

    def tell(self, x: Any, value: Any, constraints: Any = None, *, reason: str | None = None) -> None:
        """Record an evaluation of any point of the space, asked for or not.

        Args:
            value: A number. None, NaN or an infinity is a failed evaluation.
            constraints: Measured values, each satisfied when <= 0: a list of the same length every time, or a dict
                by name, in which a missing name counts as satisfied.
            reason: Why the evaluation failed, to keep in the history.
        """
        history = self.state.history
        point, values = self.space.read(x)
        number, measured, names = history.read_answer(value, constraints)
        allowed = point in history.pending or self.state.domain.admits(point, values)
        self.directions.align(self.space)
        reason = None if reason is None else str(reason)
        evaluation = Evaluation(number, measured, history.release(point), reason, allowed, values, point, self.space)
        history.constraint_names = names
        history.add(evaluation)
        self.state.search.observe(evaluation)

    def cancel(self, x: Any) -> None:
        """Give a pending point back unevaluated. It may be proposed again."""
        point, _ = self.space.read(x)
        if point not in self.state.history.pending:
            raise InvalidValue(f"x={x!r} is not pending, so it cannot be cancelled. See solver.pending.")
        self.state.history.release(point)

    def reserve(self, x: Any) -> None:
        """Mark a point that is being evaluated elsewhere as pending, so that it is not proposed."""
        point, values = self.space.read(x)
        if point not in self.state.history.pending and self.state.domain.admits(point, values):
            self.state.history.request(point, TOLD)

    def result(self) -> Result:
        """The best point told so far, with the history and what it proves."""
        best, error = self._best()
        history = tuple(self.state.history.evaluations)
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
            _certify=functools.partial(
                certify, self.state.domain, history, best, maximize=self.maximize, noisy=self.noisy
            ),
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole search to a JSON file. A crash while writing leaves the old file as it was."""
        document.write(path, {"settings": self.state.settings(), **self.state.contents()})

    @staticmethod
    def load(path: str | os.PathLike[str], *, constraints: Any = None) -> Solver:
        """Read what `save` wrote. A file holds no code, so known rules that are functions must be given again."""

        def build(parts: dict[str, Any]) -> Solver:
            solver = Solver(**plain.read_settings(parts["settings"], constraints))
            solver.state.fill(parts, directions=True)
            return solver

        return document.read(path, build)

    def __getstate__(self) -> dict[str, Any]:
        """What a file holds, but with the user's own objects, and with the direction set so that it stays shared."""
        return document.versioned({"arguments": self.state.arguments(), **self.state.contents()})

    def __setstate__(self, parts: dict[str, Any]) -> None:
        document.check_version(parts, "This pickle")
        parts = upgrade.document(parts)
        self.__init__(**parts["arguments"])  # type: ignore[misc]
        self.state.fill(parts, directions=False)

    @property
    def _has_succeeded(self) -> bool:
        return self.state.history.best is not None and self.state.history.best.allowed

    @property
    def _noise(self) -> Noise | None:
        return self.state.context.noise if self._has_succeeded else None

    def _best(self) -> tuple[Evaluation | None, float | None]:
        """The best evaluation and, under noise, the standard error of its value."""
        return self._noise.best() if self._noise else (self.state.history.best, None)

    def _propose(self) -> Proposal | None:
        context, start, noise = self.state.context, self.state.domain.start, self._noise
        if start not in self.state.history and (self.state.x0 is not None or not self._has_succeeded):
            return Proposal(start, "start")
        if noise and (
            point := noise.worth_repeating(context.rng) or (self.state.search.finished and noise.undecided())
        ):
            return Proposal(point, "repeat")
        proposal = self.state.search.propose() if self._has_succeeded else None
        if proposal is not None and context.may_propose(proposal.point):
            return proposal._replace(point=self.space.canonical_point(proposal.point))
        if point := context.unvisited.spread():
            return Proposal(point, "spread")
        if noise is None:
            return None
        return Proposal(noise.undecided() or as_point(self.state.history.points[noise.leader]), "repeat")
