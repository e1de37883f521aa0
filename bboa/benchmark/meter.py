"""One run of one solver on one problem, measured the same way for every solver."""

from __future__ import annotations

import contextlib
import math
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bboa.benchmark.problems import Problem
from bboa.errors import InvalidValue, whole_number

MOST_CALLS = 20  # times the budget: repeats are free, so a solver that only repeats must be stopped
MOST_LEVEL_CALLS = 4  # the same with levels, where forbidden points are free too


@dataclass(frozen=True)
class Run:
    """What a solver reached on a problem, and when.

    Attributes:
        trace: (evaluations so far, value or gap) at each feasible point that was better than all before it.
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

    def evaluations_to(self, goal: float) -> float:
        """How many evaluations it took to reach a value this low; infinite if it never did."""
        return next((count for count, value in self.trace if value <= goal), math.inf)


class Stop(BaseException):
    """The run is over. Not an `Exception`, so that it passes through a solver's own handlers."""


class Meter:
    """The objective as a solver sees it. It charges each distinct point once, and raises `Stop` to end the run.

    Attributes:
        seen: What `measure` gave at each point that was charged.
        successes: The outputs at each feasible point that did not fail.
    """

    def __init__(self, problem: Problem, budget: int, cap: float = math.inf) -> None:
        self.problem, self.budget, self.cap, self.cut = problem, int(min(budget, problem.size)), cap, False
        self.most_calls = (MOST_LEVEL_CALLS if problem.levels else MOST_CALLS) * budget
        self.seen: dict[tuple[float, ...], tuple[Any, list[float]]] = {}
        self.successes: list[list[float]] = []
        self.trace: list[tuple[int, float]] = []
        self._calls, self._origin = 0, time.process_time()

    @property
    def seconds(self) -> float:
        """The solver's own CPU time so far."""
        return time.process_time() - self._origin

    def charge(self, seconds: float) -> None:
        """Add CPU time that the solver spent in another process."""
        self._origin -= seconds

    def run(self, solve: Solve, seed: int, catch: tuple[type[Exception], ...] = ()) -> str | None:
        """Let a solver search, without warnings. Returns the exception of `catch` that ended it, if one did."""
        try:
            with warnings.catch_warnings(action="ignore"), contextlib.suppress(Stop):
                if not self.problem.levels:
                    self(self.problem.x0)
                solve(self, self.problem, seed)
        except catch as caught:
            return repr(caught)
        return None

    def __call__(self, x: Any) -> Any:
        """f(x), or infinity where it fails or is forbidden; a list for several objectives. Integers are rounded."""
        return self.measure(x)[0]

    def measure(self, x: Any) -> tuple[Any, list[float]]:
        """f(x) and the constraints' values, which together are one evaluation. A forbidden point is free."""
        entered, problem = time.process_time(), self.problem
        solved = self.trace and self.trace[-1][1] <= problem.minimum
        if solved or len(self.seen) >= self.budget or self._calls >= self.most_calls:
            raise Stop
        if self.seen and self.seconds > self.cap:
            self.cut = True
            raise Stop
        self._calls += 1
        x = np.where(problem.integrality, np.rint(x), x) if problem.continuous else np.rint(x).astype(np.int64)
        point = tuple(x.tolist())
        if not ((problem.lower <= x) & (x <= problem.upper)).all():
            raise InvalidValue(f"The solver asked for {list(point)}, which is outside the box of {problem.name}.")
        if point not in self.seen and problem.allows(point):
            self._evaluate(point, x)
        self._origin += time.process_time() - entered
        return self.seen.get(point) or self._failure([])

    def _evaluate(self, point: tuple[float, ...], x: np.ndarray) -> None:
        problem = self.problem
        outputs = np.array(problem.f(x), float).reshape(problem.objectives).tolist()
        measured = [] if problem.constraints is None else [float(g) for g in problem.constraints(x)]
        if not all(map(math.isfinite, outputs)):
            self.seen[point] = self._failure(measured)
            return
        self.seen[point] = outputs if problem.objectives > 1 else outputs[0], measured
        if all(g <= 0 for g in measured):
            self.successes.append(outputs)
            _extend(self.trace, len(self.seen), problem.gap(np.array(self.successes)) if problem.gap else outputs[0])

    def _failure(self, measured: list[float]) -> tuple[Any, list[float]]:
        return [math.inf] * self.problem.objectives if self.problem.objectives > 1 else math.inf, measured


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
    error = meter.run(solve, seed, catch)
    name = name or str(getattr(solve, "__name__", "solver"))
    return Run(name, problem.name, problem.n, meter.trace, len(meter.seen), seed, meter.seconds, meter.cut, error)


def _extend(trace: list[tuple[int, float]], count: int, value: float) -> None:
    if math.isfinite(value) and (not trace or value < trace[-1][1]):
        trace.append((count, value))
