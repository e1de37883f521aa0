"""The ask/tell state machine. It alone enforces the promises, so no strategy or adapter can break them."""

from __future__ import annotations

import functools
import math
import os
from collections.abc import Mapping
from typing import Any, Generic, TypeVar, overload

import numpy as np

from bboa import editing
from bboa.errors import Exhausted, InvalidValue, whole_number
from bboa.evidence.certificate import certify
from bboa.evidence.directions import DirectionSet
from bboa.evidence.history import TOLD, Evaluation, Request
from bboa.evidence.noise import Noise
from bboa.formats import document, plain, upgrade
from bboa.result import Result, Status
from bboa.space import Space
from bboa.space.configuration import Configuration
from bboa.space.lattice import as_point
from bboa.state import Revisions, State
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
        objectives: Several values to trade against each other, such as {"time": "min", "yield": "max"}.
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
        objectives: Mapping[str, str] | None = None,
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
            objectives=objectives,
        )

    space = _Setting[Space]()
    directions = _Setting[DirectionSet]()
    strategy = _Setting[Strategy]()
    seed = _Setting[int]()
    maximize = _Setting[bool]()
    target = _Setting[float | None]()
    noisy = _Setting[bool]()
    objectives = _Setting[dict[str, str] | None]()

    @property
    def nfev(self) -> int:
        """How many evaluations were told, failed ones included."""
        return len(self.state.history)

    @property
    def pending(self) -> list[Any]:
        """The points that were asked for and neither told nor cancelled, oldest first."""
        return [request.config.x for request in self.state.history.requests()]

    @property
    def status(self) -> Status:
        """`Status.RUNNING`, or why the search is done."""
        if self.target is not None:
            best, error = self._best()
            # Under noise one draw can be lucky, so the mean must be clear of the target by its standard error.
            if best and best.feasible and self.state.history.sign * (best.value - self.target) + (error or 0) <= 0:
                return Status.TARGET
        if not self.state.history.waiting and not self.state.context.unvisited.exist():
            domain = self.state.domain
            counted = domain.space.is_box and not domain.rules
            status = Status.EXHAUSTED if counted or domain.complete else Status.STALLED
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
        config = self.state.locate(x, known=True)
        return not config.point or config.point in self.state.history

    def allows(self, x: Any) -> bool:
        """Whether the known rules hold at a point of the space and, if there are candidates, it is one."""
        return self.state.admits(Configuration.read(self.space, x))

    @overload
    def ask(self) -> Any: ...

    @overload
    def ask(self, n: int) -> list[Any]: ...

    def ask(self, n: int | None = None) -> Any:
        """A new point, or a list of up to `n`. It never waits for answers; it raises `Exhausted` if none is left."""
        count = 1 if n is None else whole_number(n, "n", 0)
        self.directions.align(self.space)
        history = self.state.history
        asked: list[Configuration] = []
        try:
            while len(asked) < count and (proposal := self._propose()):
                history.hold(request := Request(proposal.source, len(history), self.state.config_at(proposal.point)))
                asked.append(request.config)
        except BaseException:  # the caller gets none of them, so none is pending
            for config in asked:
                history.release(config)
            raise
        if count and not asked:
            waiting = " Tell or cancel the pending ones." if history.pending else ""
            raise Exhausted(f"No allowed point is left to propose.{waiting}")
        return asked[0].x if n is None else [config.x for config in asked]

    def tell(
        self,
        x: Any,
        value: Any,
        constraints: Any = None,
        *,
        reason: str | None = None,
        notes: Mapping[str, Any] | None = None,
        stopped_at: float | None = None,
        outside: bool = False,
    ) -> None:
        """Record an evaluation of any point of the space, asked for or not.

        Args:
            value: A number; with `objectives`, a dict by name or a sequence in their order. None, NaN or an infinity,
                in any of them, is a failed evaluation.
            constraints: Measured values, each satisfied when <= 0: a list of the same length every time, or a dict
                by name, in which a missing name counts as satisfied.
            reason: Why the evaluation failed, or a remark on one that did not.
            notes: Anything else worth keeping, by name: numbers, text, or lists and dicts of those.
            stopped_at: The step at which the run was cut short with this value. It guides the search, below every
                complete run, and is never the result.
            outside: Take x even if it is off the lattice or beyond the bounds. There it is kept as told and guides
                the search, and is never the result.
        """
        config = self.state.locate_answer(x, outside)
        self.state.record(config, self.state.history.read_answer(value, constraints, reason, notes, stopped_at), config)

    def cancel(self, x: Any) -> None:
        """Give a pending point back unevaluated. It may be proposed again."""
        if self.state.history.release(self.state.locate(x)) is None:
            raise InvalidValue(f"x={x!r} is not pending, so it cannot be cancelled. See solver.pending.")

    def reserve(self, x: Any) -> None:
        """Mark a point that is being evaluated elsewhere as pending, so that it is not proposed."""
        history, config = self.state.history, self.state.locate(x)
        if config.key not in history.waiting and self.state.admits(config):
            history.hold(Request(TOLD, len(history), config))

    def correct(
        self,
        x: Any,
        value: Any,
        constraints: Any = None,
        *,
        reason: str | None = None,
        notes: Mapping[str, Any] | None = None,
    ) -> None:
        """Replace the answer at x; under noise, the latest one. The arguments are those of `tell`.

        Its constraints and its reason stay unless they are given, and new notes join the old ones.
        """
        answer = self.state.history.read_answer(value, constraints, reason, notes)
        self._revise(editing.corrections(self.state, x, answer, keep_constraints=constraints is None), answer.names)

    def forget(self, x: Any) -> None:
        """Withdraw the answers at x, which may be proposed again. They no longer count in `nfev`."""
        self._revise(editing.withdrawals(self.state, x), self.state.history.constraint_names)

    def change(self, space: Any = None, constraints: Any = None, *, was: Mapping[Any, Any] | None = None) -> None:
        """Go on in another space or under other known rules, with every result and pending point.

        A result that no longer fits is kept, and comes back if the space or the rules do.

        Args:
            space, constraints: As for `Solver`: the whole space, and all rules. With None they stay.
            was: The value that each new variable had in the earlier points, by name or position.
        """
        self.state = editing.Change(self.state, space, constraints, was).state

    def result(self) -> Result:
        """The best point told so far, with the history and what it proves."""
        best, error = self._best()
        history, objectives = tuple(self.state.history.evaluations), self.state.history.objectives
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
            _certify=functools.partial(certify, self.state.domain, history, best, objectives, noisy=self.noisy),
            objectives=self.objectives,
            constraint_names=tuple(self.state.history.constraint_names),
            _domain=self.state.domain,
            _means=self._noise.front() if self._noise else None,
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

    def _revise(self, revisions: Revisions, names: list[str]) -> None:
        self.state.revise(revisions, names)

    @property
    def _has_succeeded(self) -> bool:
        return self.state.history.best is not None and self.state.history.best.allowed

    @property
    def _noise(self) -> Noise | None:
        return self.state.context.noise if self._has_succeeded and self._complete else None

    @property
    def _complete(self) -> Evaluation | None:
        """The best single evaluation, unless all were cut short."""
        best = self.state.history.best
        return best if best and best.stopped_at is None else None

    def _best(self) -> tuple[Evaluation | None, float | None]:
        """The best evaluation and, under noise, the standard error of its value."""
        return self._noise.best() if self._noise else (self._complete, None)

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
