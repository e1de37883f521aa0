"""The ask/tell state machine. Every point passes through it, so no strategy or adapter can break a promise."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Mapping
from typing import Any, Generic, TypeVar, overload

import numpy as np

from bboa.errors import BBOAError, InvalidValue, whole_number
from bboa.evidence.answers import Answer
from bboa.evidence.directions import DirectionSet
from bboa.evidence.evaluation import TOLD, Request
from bboa.evidence.limits import CONFIDENCE, texts_of
from bboa.formats import document, plain, upgrade
from bboa.result import Result, Status
from bboa.search import editing, proposing, snapshot, summary
from bboa.search.state import Revisions, State
from bboa.search.warm_start import read_earlier, result_of
from bboa.space import Space
from bboa.space.configuration import Configuration
from bboa.strategies.base import Strategy

T = TypeVar("T")
CHANGEABLE = ("space", "noisy", "limits", "confidence")


class ReadOnly(BBOAError, AttributeError):
    """A setting was assigned."""


class _Setting(Generic[T]):
    """An attribute of a solver that its state holds. It is only to read."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, solver: Solver | None, owner: type | None = None) -> T:
        return self if solver is None else getattr(solver.state, self._name)  # type: ignore[return-value]

    def __set__(self, solver: Solver, value: T) -> None:
        how = f"Use change({self._name}=...)" if self._name in CHANGEABLE else "Give it to a new solver"
        raise ReadOnly(f"{self._name} cannot be assigned, since the search so far rests on it. {how}.")


class Solver:
    """Proposes points and takes their values, in any order. It never calls the objective and needs no budget.

    >>> solver = Solver({"nurses": (2, 40)}, seed=0)
    >>> while not solver.done and solver.nfev < 20:
    ...     x = solver.ask()
    ...     solver.tell(x, abs(x["nurses"] - 11))
    >>> solver.result().x
    {'nurses': 11}

    Args:
        space: A dict or a list of variables, where `(low, high)` means `Integer`; or `Candidates`. With a `Cases`
            variable, the objective is the mean over its cases. A `Cap` or a `Fidelity` saves time on poor settings.
        x0: The first point to propose; by default the middle of what is allowed. If it breaks a known rule, an
            allowed point near it is used.
        strategy: A name from `bboa.STRATEGIES`, or a strategy object with its own settings.
        seed: An integer, or a numpy generator to draw one from.
        maximize: Look for the largest value.
        target: The search is done once a feasible point is at least this good.
        constraints: The known rules: texts such as "a * b <= 64", predicates on a point, or scipy's constraint
            objects and dicts.
        noisy: The same point can give different values, so repeat points and judge them by their means.
        directions: A `DirectionSet` to use in place.
        objectives: Several values to trade against each other, such as {"time": "min", "yield": "max"}.
        earlier: Studies of related problems, to guide this one: each a `Result`, a solver or the path of a study.
        limits: What measured outputs must keep, in their own units, such as ["purity >= 96", "wait <= 20"].
        confidence: Under noise or `Cases`, the chance of keeping them all that an answer needs to be feasible.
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
        earlier: Any = (),
        limits: Any = (),
        confidence: float = CONFIDENCE,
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
            limits=limits,
            confidence=confidence,
        )
        self.state.add_earlier(read_earlier(earlier, self.objectives))

    space = _Setting[Space]()
    directions = _Setting[DirectionSet]()
    strategy = _Setting[Strategy]()
    seed = _Setting[int]()
    maximize = _Setting[bool]()
    target = _Setting[float | None]()
    noisy = _Setting[bool]()
    objectives = _Setting[dict[str, str] | None]()
    confidence = _Setting[float]()

    @property
    def limits(self) -> list[str]:
        return texts_of(self.state.limits)

    @property
    def nfev(self) -> int:
        """How many evaluations were told, failed ones included."""
        return len(self.state.history)

    @property
    def pending(self) -> list[Any]:
        """The points that were asked for and neither told nor cancelled, oldest first."""
        return [request.config.x for request in self.state.history.requests()]

    @property
    def enqueued(self) -> list[dict[Any, Any]]:
        """The values that wait in the queue, oldest first, by name or position."""
        return [values.x for values in self.state.queue]

    @property
    def status(self) -> Status:
        """`Status.RUNNING`, or why the search is done."""
        return summary.status(self.state)

    @property
    def done(self) -> bool:
        """Whether the search has ended. `ask` still hands out points for as long as there are any."""
        return self.status is not Status.RUNNING

    @property
    def can_ask(self) -> bool:
        """Whether `ask` has a point to hand out."""
        return proposing.has_run(self.state)

    def __contains__(self, x: Any) -> bool:
        """Whether a point is finished, failed or pending; without its context, whether any run of it is."""
        history, config = self.state.history, self.state.locate(x, known=True, setting=True)
        if config.point and len(config.lacking) < len(self.space.contexts):
            return bool(history.told_at(config) or history.in_slot(config.point, config.context.slot)[1])
        return not config.point or config.point in history

    def allows(self, x: Any) -> bool:
        """Whether the known rules hold at a point of the space and, if there are candidates, it is one."""
        return self.state.allows(Configuration.read(self.space, x))

    @overload
    def ask(self, n: None = None, *, fixed: Any = None, same: Any = None) -> Any: ...

    @overload
    def ask(self, n: int, *, fixed: Any = None, same: Any = None) -> list[Any]: ...

    def ask(self, n: int | None = None, *, fixed: Any = None, same: Any = None) -> Any:
        """A new point, or a list of up to `n`. It never waits for answers; it raises `Exhausted` if none is left.

        Args:
            fixed: The values that some variables must have, by name or position. The rest are chosen given those.
            same: The names or positions of variables of which the batch shares one value, which the solver chooses.
        """
        points = self._ask(1 if n is None else whole_number(n, "n", 0), fixed, same)
        return points[0] if n is None else points

    def enqueue(self, x: Any) -> bool:
        """Have the next asks hand out x first, after those enqueued before it. The solver chooses what x leaves out.

        Return whether it joined the queue. Without noise it does not if it is there, is pending or has a value.
        """
        return self.state.queue.add(x)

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
        stderr: Any = None,
        cost: float | None = None,
    ) -> None:
        """Record an evaluation of any point of the space, asked for or not.

        Args:
            value: A number, or an `Outcome`; with `objectives`, a dict by name or a sequence in their order. None, NaN
                or an infinity is a failed evaluation. But None under one name of several says that it was not measured.
            constraints: The readings that `limits` name, as a dict. Other entries are measured constraints, each
                satisfied when <= 0, which may also be a list of the same length every time.
            reason: Why the evaluation failed, or a remark on one that did not.
            notes: Anything else worth keeping, by name: numbers, text, or lists and dicts of those.
            stopped_at: The step at which the run was cut short with this value. It guides the search, below every
                complete run, and is never the result.
            outside: Take x even if it is off the lattice or beyond the bounds. There it is kept as told and guides
                the search, and is never the result.
            stderr: The known error of the value, or of several outputs by name. It needs noise or `Cases`.
            cost: What the run cost, in any one unit. Where it went on from a checkpoint, only what was added.
        """
        config = self.state.locate_answer(x, outside)
        answer = self.state.history.read_answer(value, constraints, reason, notes, stopped_at, stderr=stderr, cost=cost)
        self.state.check_cost(answer)
        self._record(config, answer)

    def cancel(self, x: Any) -> None:
        """Give a pending point back unevaluated, or take an enqueued one out of the queue. It may be proposed again."""
        with contextlib.suppress(BBOAError):
            if self._release(self.state.locate(x)):
                return
        if not self.state.queue.cancel(x):
            self.state.locate(x)
            raise InvalidValue(f"x={x!r} is not pending, so it cannot be cancelled. See solver.pending.")

    def reserve(self, x: Any) -> None:
        """Mark a point that is being evaluated elsewhere as pending, so that it is not proposed."""
        config = self.state.locate(x)
        if config.key not in self.state.history.waiting and self.state.allows(config):
            self._hold(config)

    def correct(
        self,
        x: Any,
        value: Any,
        constraints: Any = None,
        *,
        reason: str | None = None,
        notes: Mapping[str, Any] | None = None,
        stderr: Any = None,
        cost: float | None = None,
    ) -> None:
        """Replace the answer at x; under noise, the latest one. The arguments are those of `tell`.

        Its readings, constraints, error, cost and reason stay unless they are given, and new notes join the old ones.
        """
        answer = self.state.history.read_answer(value, constraints, reason, notes, stderr=stderr, cost=cost)
        self._revise(editing.corrections(self.state, x, answer, keep_constraints=not answer.constraints), answer.names)

    def forget(self, x: Any) -> None:
        """Withdraw the answers at x, in every case if x names none. They leave `nfev`, and may be proposed again."""
        self._revise(editing.withdrawals(self.state, x), self.state.history.constraint_names)

    def change(
        self,
        space: Any = None,
        constraints: Any = None,
        *,
        was: Mapping[Any, Any] | None = None,
        noisy: bool | None = None,
        earlier: Any = None,
        limits: Any = None,
        confidence: float | None = None,
    ) -> None:
        """Go on in another space or under other known rules, with every result and pending point.

        A result that no longer fits is kept, and comes back if the space or the rules do.

        Args:
            space, constraints: As for `Solver`: the whole space, and all rules. With None they stay.
            was: The value that each new variable had in the earlier points, by name or position.
            noisy: True goes on with replicates.
            earlier: More earlier studies, as for `Solver`.
            limits, confidence: As for `Solver`: all limits. Every result is judged again.
        """
        studies = None if earlier is None else read_earlier(earlier, self.objectives)
        self._change(editing.Changes(space, constraints, was, noisy, studies, limits, confidence))

    def result(self) -> Result:
        """The best point told so far, with the history and what it proves."""
        return summary.result(self.state)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole search to a JSON file. A crash while writing leaves the old file as it was."""
        document.write(path, {"settings": self.state.settings(), **snapshot.contents(self.state)})

    @staticmethod
    def load(path: str | os.PathLike[str], *, constraints: Any = None) -> Solver:
        """Read what `save` wrote. A file holds no code, so known rules that are functions must be given again."""

        def build(parts: dict[str, Any]) -> Solver:
            solver = Solver(**plain.read_settings(parts["settings"], constraints))
            snapshot.fill(solver.state, parts, directions=True)
            return solver

        return document.read(path, build)

    def __getstate__(self) -> dict[str, Any]:
        """What a file holds, but with the user's own objects, and with the direction set so that it stays shared."""
        return document.versioned({"arguments": self.state.arguments(), **snapshot.contents(self.state)})

    def __setstate__(self, parts: dict[str, Any]) -> None:
        document.check_version(parts, "This pickle")
        parts = upgrade.document(parts)
        self.__init__(**parts["arguments"])  # type: ignore[misc]
        snapshot.fill(self.state, parts, directions=False)

    # The writes, which a `Study` sends through its ledger.

    def _record(self, config: Configuration, answer: Answer) -> None:
        self.state.record(config, answer, config)

    def _hold(self, config: Configuration) -> None:
        self.state.history.hold(Request(TOLD, self.nfev, config))

    def _revise(self, revisions: Revisions, names: list[str]) -> None:
        self.state.revise(revisions, names)

    def _ask(self, count: int, fixed: Any, same: Any) -> list[Any]:
        return [request.config.x for request in proposing.hand_out(self.state, count, fixed, same)]

    def _release(self, config: Configuration) -> bool:
        return self.state.history.release(config) is not None

    def _change(self, changes: editing.Changes) -> None:
        self.state = editing.Change(self.state, changes).state


result_of.register(Solver, lambda solver: solver.result())
