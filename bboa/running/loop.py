"""The one loop that calls an objective."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from bboa.errors import BBOAError, InvalidType, about, require, term, whole_number
from bboa.result import Result, Status
from bboa.running.budget import Budget
from bboa.running.claims import Claims
from bboa.running.portable import carry
from bboa.running.progress import Progress
from bboa.running.shared_claims import SharedClaims
from bboa.running.workers import Call, Ended, Evaluator, hire
from bboa.solver import Solver
from bboa.storage.study import Study


def minimize(
    f: Callable[[Any], Any],
    space: Any,
    x0: Any = None,
    *,
    maxfev: int | None = None,
    workers: Any = 1,
    study: str | os.PathLike[str] | None = None,
    callback: Callable[[Result], Any] | None = None,
    progress: bool | None = None,
    catch: Any = (),
    patience: int | None = None,
    max_time: float | None = None,
    max_cost: float | None = None,
    retries: int = 0,
    **solver_arguments: Any,
) -> Result:
    """Minimise `f` over a space with at most `maxfev` evaluations, or until `max_cost` is spent.

    >>> minimize(lambda x: abs(x["nurses"] - 11), {"nurses": (2, 40)}, maxfev=30, seed=0).x
    {'nurses': 11}

    An exception that ends the run, Ctrl-C included, carries the search so far as `.result` and `.solver`.

    Args:
        f: Takes a point, and returns its value, `(value, constraints)` or an `Outcome`. With `objectives`, the value
            is a dict by name or a sequence in their order.
        space, x0, solver_arguments: As for `Solver`.
        maxfev: The most evaluations, those that a study already holds included.
        workers: How many threads evaluate at once (-1: one for each core), or a `concurrent.futures.Executor`, or a
            Dask client. For an objective that computes in Python, pass a `ProcessPoolExecutor`.
        study: A file that keeps the search, so that the same call goes on after a crash.
        callback: Gets the `Result` after each evaluation, and stops the run by returning true.
        progress: Whether to show a progress bar. By default a long run shows one on a terminal.
        catch: The exception classes that count as a failed evaluation.
        patience: Start nothing new after so many evaluations without a better result, those of a study included.
        max_time: Start nothing new so many seconds after this call. What is running is waited for.
        max_cost: Start nothing new once all evaluations, those of a study included, have cost so much.
        retries: How often a failed evaluation is made again, before it counts as failed.
    """
    budget = Budget(maxfev, patience, max_time, max_cost)
    run = _Run(f, budget, workers, callback, progress, catch, retries)  # before a study is made
    if study is None:
        return run.finish(Solver(space, x0, **solver_arguments))
    return run.finish(Study(study, space, x0, **solver_arguments))


def drive(
    solver: Solver,
    f: Callable[[Any], Any] | Evaluator,
    *,
    maxfev: int | None = None,
    workers: Any = 1,
    callback: Callable[[Result], Any] | None = None,
    progress: bool | None = None,
    catch: Any = (),
    patience: int | None = None,
    max_time: float | None = None,
    max_cost: float | None = None,
    retries: int = 0,
    fixed: Any = None,
    count: int | None = None,
) -> Result:
    """Evaluate until the solver is done or a limit is reached.

    `fixed` is that of `ask`, `count` that of `Budget`, and the rest are `minimize`'s.
    """
    budget = Budget(maxfev, patience, max_time, max_cost, count)
    return _Run(f, budget, workers, callback, progress, catch, retries).finish(solver, fixed)


class _Run:
    """Keeps the workers busy. When it must stop, it still waits for what is running, unless that is by Ctrl-C."""

    def __init__(
        self, f: Any, budget: Budget, workers: Any, callback: Any, progress: Any, catch: Any, retries: Any
    ) -> None:
        if not callable(f):
            raise InvalidType(f"f must be a function of a point, not {f!r:.200}.")
        if callback is not None and not callable(callback):
            raise InvalidType(f"callback must be a function of a Result, or None, not {callback!r:.200}.")
        if progress not in (None, True, False):
            raise InvalidType(f"progress must be True, False or None, not {progress!r:.200}.")
        if progress:
            require("tqdm", "progress")
        self._catch = tuple(catch) if isinstance(catch, Iterable) else () if catch is None else (catch,)
        if not all(isinstance(kind, type) and issubclass(kind, BaseException) for kind in self._catch):
            raise InvalidType(f"catch must list exception classes, such as (ValueError,), not {catch!r:.200}.")
        self._f, self._callback, self._progress = f, callback, progress
        self._budget = budget
        with about("retries"):
            self._retries = whole_number(retries, term("retries"), 0)
        self._workers = hire(workers)
        self._stopped = False
        self._errors: list[BaseException] = []
        self._refused: list[str] = []  # answers that could not be told

    def finish(self, solver: Solver, fixed: Any = None) -> Result:
        self._solver = solver
        self._claims = (
            SharedClaims(solver, self._budget, fixed)
            if isinstance(solver, Study)
            else Claims(solver, self._budget, fixed)
        )
        self._bar = Progress(solver, self._budget, self._progress)
        try:
            while self._hand_out():
                for ended in self._workers.wait():
                    self._receive(ended)
                self._bar.update()
        except BaseException as error:
            self._errors.append(error)
        with self._keeping_errors(BaseException), _uninterrupted():
            self._wind_up()
        if self._errors:
            raise self._with_results(self._errors[0])
        result = solver.result()
        if self._stopped:
            return dataclasses.replace(result, status=Status.STOPPED)
        if result.status is not Status.RUNNING:
            return result
        if (spent := result.nfev >= self._budget.maxfev) or self._budget.reached:
            return dataclasses.replace(result, status=Status.BUDGET, _why="" if spent else self._budget.reached)
        if fixed and self._claims.ran_out:
            return dataclasses.replace(result, status=Status.EXHAUSTED, _why="No point with the fixed values is left.")
        return result

    def _hand_out(self) -> bool:
        """Give each idle worker a point. Return whether there is anything to wait for."""
        claims, workers = self._claims, self._workers
        with self._keeping_errors():
            while not (self._stopped or self._errors) and (idle := workers.size() - len(claims.held)) > 0:
                with _uninterrupted():
                    if not (numbers := claims.take(min(idle, max(self._budget.count - self._budget.started, 1)))):
                        break
                    self._start(numbers)
        if self._stopped or self._errors:
            for number in [number for number in claims.held if workers.withdraw(number)]:
                self._give_back(number)
        return bool(claims.held)

    def _start(self, numbers: list[int]) -> None:
        try:
            while numbers:
                f = functools.partial(self._f, numbers[0]) if isinstance(self._f, Evaluator) else self._f
                expected = self._solver.state.history.expected if self._retries else None
                call = Call(f, self._claims.held[numbers[0]], self._catch, self._retries, expected)
                self._workers.start(numbers[0], call)
                self._budget.started += 1
                numbers.pop(0)
        finally:
            for number in numbers:
                self._give_back(number)

    def _receive(self, ended: Ended) -> None:
        with _uninterrupted():
            results = self._record(ended)
        for outcome in ended.values():
            if isinstance(outcome.error, KeyboardInterrupt):
                raise outcome.error
        for result in results:
            if not (self._stopped or self._errors):
                with self._keeping_errors():
                    self._stopped = bool(self._callback(result))

    def _record(self, ended: Ended) -> list[Result]:
        """Tell the answers. If there is a callback, return the result after each."""
        claims, results = self._claims, []
        self._errors += [outcome.error for outcome in ended.values() if outcome.error is not None]
        if answers := {number: outcome for number, outcome in ended.items() if outcome.error is None}:
            with self._keeping_errors(), claims.together():
                for number, outcome in answers.items():
                    with self._keeping_errors(BBOAError):  # an unusable answer has changed nothing
                        claims.tell(number, outcome)
                        if self._callback is not None:
                            results.append(self._solver.result())
        self._refused += [f"f({claims.held[n]!r}) = {answers[n].answer!r:.500}" for n in answers if n in claims.held]
        for number in ended:
            self._give_back(number)
        return results

    def _give_back(self, number: int) -> None:
        self._workers.forget(number)
        if number in self._claims.held:
            with self._keeping_errors():
                self._claims.give_back(number)

    def _wind_up(self) -> None:
        try:
            self._record(self._workers.arrived())
            for number in self._claims.held:
                self._workers.forget(number)
            self._bar.update()
        finally:
            self._bar.close()
            self._claims.close()

    def _with_results(self, error: BaseException) -> BaseException:
        for answer in self._refused:
            error.add_note(f"This answer was not recorded: {answer}")
        result = None
        with contextlib.suppress(BBOAError):  # a study's file may be gone
            result = dataclasses.replace(self._solver.result(), status=Status.STOPPED)
            error.add_note(
                f"bboa kept the {result.nfev} evaluations so far: see this exception's .result and .solver "
                "(at a prompt, sys.last_value.result)."
            )
        carry(error, self._solver, result)
        return error

    @contextlib.contextmanager
    def _keeping_errors(self, kind: type[BaseException] = Exception) -> Iterator[None]:
        try:
            yield
        except kind as error:
            self._errors.append(error)


@contextlib.contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C back until the block ends, so that no answer is half recorded. A second one goes through."""
    handler = signal.getsignal(signal.SIGINT)
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[Any] = []

    def hold(number: int, frame: Any) -> None:
        if held:
            held.clear()
            handler(number, frame)
        else:
            held.append(frame)

    signal.signal(signal.SIGINT, hold)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if held:
            handler(signal.SIGINT, held[0])
