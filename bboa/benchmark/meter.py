"""One run of one solver on one problem, measured the same way for every solver."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bboa.benchmark.problems import Problem
from bboa.benchmark.tasks import Code, Task
from bboa.errors import InvalidValue, whole_number

MOST_CALLS = 20  # times the budget: repeats are free, so a solver that only repeats must be stopped
MOST_TASK_CALLS = 4  # the same on a task, where forbidden settings are free too


@dataclass(frozen=True)
class Run:
    """What a solver reached on a problem, and when.

    Attributes:
        trace: (evaluations so far, value) at each feasible point that was better than all before it.
        nfev: How many distinct points were evaluated.
        seconds: The solver's own CPU time, without the objective's.
        cut: Whether the time cap ended the run.
        error: The exception that ended the run, if one did.
    """

    solver: str
    problem: str
    n: int
    trace: Sequence[tuple[int, float]]
    nfev: int
    seed: int = 0
    seconds: float = 0.0
    cut: bool = False
    error: str | None = None

    @classmethod
    def from_values(cls, solver: str, problem: str, n: int, values: Iterable[float], seed: int = 0) -> Run:
        """A run from every value in order, f(x0) first. Give NaN for a failed or an infeasible point."""
        trace: list[tuple[int, float]] = []
        count = 0
        for count, value in enumerate(values, 1):
            _extend(trace, count, float(value))
        return cls(solver, problem, n, trace, count, seed)

    @property
    def best(self) -> float:
        """The lowest feasible value; infinite if there was none."""
        return self.trace[-1][1] if self.trace else math.inf


class Stop(BaseException):
    """The run is over. Not an `Exception`, so that it passes through a solver's own handlers."""


class Clock:
    """A solver's own CPU time, and the cap on it."""

    def __init__(self, cap: float) -> None:
        self.cap, self.cut, self._origin = cap, False, time.process_time()

    @property
    def seconds(self) -> float:
        """The solver's own CPU time so far."""
        return time.process_time() - self._origin

    def charge(self, seconds: float) -> None:
        """Add CPU time that the solver spent in another process."""
        self._origin -= seconds

    def _stop_at_cap(self) -> None:
        if self.seconds > self.cap:
            self.cut = True
            raise Stop


class Meter(Clock):
    """The objective as a solver sees it. It charges each distinct point once, and raises to end the run."""

    def __init__(self, problem: Problem, budget: int, cap: float = math.inf) -> None:
        super().__init__(cap)
        self.problem, self.budget, self._calls = problem, budget, 0
        self.seen: dict[tuple[float, ...], tuple[float, list[float]]] = {}
        self.trace: list[tuple[int, float]] = []
        if not problem.continuous:
            size = math.prod(int(high - low) + 1 for low, high in zip(problem.lower, problem.upper, strict=True))
            self.budget = min(budget, size)

    def __call__(self, x: Any) -> float:
        """f(x), or infinity where it fails. Integer variables are rounded."""
        return self.measure(x)[0]

    def measure(self, x: Any) -> tuple[float, list[float]]:
        """f(x) and the constraints' values, which together are one evaluation."""
        entered, problem = time.process_time(), self.problem
        solved = self.trace and self.trace[-1][1] <= problem.minimum
        if solved or len(self.seen) >= self.budget or self._calls > MOST_CALLS * self.budget:
            raise Stop
        if self.seen:
            self._stop_at_cap()
        self._calls += 1
        x = np.where(problem.integrality, np.rint(x), x) if problem.continuous else np.rint(x).astype(np.int64)
        key = tuple(x.tolist())
        if key not in self.seen:
            if not ((problem.lower <= x) & (x <= problem.upper)).all():
                raise InvalidValue(f"The solver asked for {list(key)}, which is outside the box of {problem.name}.")
            value = float(problem.f(x))
            measured = [] if problem.constraints is None else [float(g) for g in problem.constraints(x)]
            self.seen[key] = value if math.isfinite(value) else math.inf, measured
            if all(g <= 0 for g in measured):
                _extend(self.trace, len(self.seen), value)
        self._origin += time.process_time() - entered
        return self.seen[key]


class TaskMeter(Clock):
    """The same for a task. Its trace holds gaps."""

    def __init__(self, task: Task, budget: int, cap: float = math.inf) -> None:
        super().__init__(cap)
        self.budget, self.most_calls = budget, MOST_TASK_CALLS * budget
        self._task, self._calls = task, 0
        self.seen: dict[Code, list[float]] = {}
        self.trace: list[tuple[int, float]] = []

    def __call__(self, levels: Iterable[int]) -> list[float] | None:
        """The outputs, with NaN where the run failed; None where the setting is forbidden."""
        entered, code = time.process_time(), tuple(map(int, levels))
        solved = self.trace and self.trace[-1][1] <= self._task.enough
        if solved or len(self.seen) >= self.budget or self._calls >= self.most_calls:
            raise Stop
        if self.seen:
            self._stop_at_cap()
        self._calls += 1
        if code not in self.seen and (outputs := self._task.outputs(code)):
            self.seen[code] = outputs
            if np.isfinite(outputs).all():
                rows = np.array(list(self.seen.values()))
                _extend(self.trace, len(rows), self._task.gap(rows[np.isfinite(rows).all(axis=1)]))
        self._origin += time.process_time() - entered
        return self.seen.get(code)


Solve = Callable[[Meter, Problem, int], object]
"""A solver: `solve(f, problem, seed)` calls `f` until it is content or `f` raises."""


def record(
    solve: Solve,
    problem: Problem,
    budget: int,
    *,
    seed: int = 0,
    cap: float = math.inf,
    name: str | None = None,
    catch: tuple[type[Exception], ...] = (),
) -> Run:
    """Run `solve(f, problem, seed)` for `budget` distinct points, x0 first, or for `cap` seconds of its own CPU time.

    `f(x)` gives the value, and `f.measure(x)` the value and the constraints. An exception listed in `catch` ends
    the run and is kept in it.
    """
    meter = Meter(problem, whole_number(budget, "budget", 1), cap)
    error = run_out(lambda: (meter(problem.x0), solve(meter, problem, seed)), catch)
    name = name or str(getattr(solve, "__name__", "solver"))
    return Run(name, problem.name, problem.n, meter.trace, len(meter.seen), seed, meter.seconds, meter.cut, error)


def run_out(search: Callable[[], object], catch: tuple[type[Exception], ...]) -> str | None:
    """Search until the meter stops it, without warnings. Returns the exception of `catch` that ended it, if one did."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            search()
        except Stop:
            pass
        except catch as caught:
            return repr(caught)
    return None


def _extend(trace: list[tuple[int, float]], count: int, value: float) -> None:
    if math.isfinite(value) and (not trace or value < trace[-1][1]):
        trace.append((count, value))
