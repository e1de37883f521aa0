"""bboa's strategies on a problem. They take its levels as they are, and a rule for its forbidden points."""

from __future__ import annotations

import dataclasses
import functools
import importlib
import json
from collections.abc import Iterable
from typing import Any

from bboa import BBOA, STRATEGIES, Categorical, Integer, Ordinal, Real, Solver
from bboa.benchmark.meter import Meter, Solve
from bboa.benchmark.problems import Problem
from bboa.errors import InvalidValue, whole_number

HALTON_STRIDE = 10_007  # a prime, so that no base of the sequence sees the same digits at two seeds


def named_strategy(name: str, peers: Iterable[str], several: bool) -> Solve:
    """A solver from a name such as `nm-bboa,beta=50,batch=8`. `peers` are the other names that an error offers."""
    base, *settings = name.split(",")
    if base not in STRATEGIES:
        raise InvalidValue(f"Unknown solver {name!r}. Choose from: {', '.join([*STRATEGIES, *peers])}.")
    strategy: Any = STRATEGIES[base]
    try:
        changes = {key: json.loads(value) for key, value in (setting.split("=") for setting in settings)}
        batch, afresh = whole_number(changes.pop("batch", 1), "batch", 1), changes.pop("afresh", False)
        strategy = dataclasses.replace(strategy, **changes)
    except (TypeError, ValueError) as error:
        keys = ", ".join([*(field.name for field in dataclasses.fields(strategy)), "batch", "afresh"])
        raise InvalidValue(f"Bad setting in {name!r} ({error}). Write {base},KEY=VALUE; its keys: {keys}.") from None
    if several:
        Solver([(0, 1)], strategy=strategy, objectives={"a": "min", "b": "min"})  # it says so if it takes only one
    importlib.import_module("scipy.stats")  # or the first run that needs it would be charged for the import
    return functools.partial(ask_and_tell, strategy, batch=batch, afresh=afresh)


def new_solver(problem: Problem, **settings: Any) -> Solver:
    """A solver for the problem's space and objectives, which starts at x0 unless there are levels."""
    if problem.objectives > 1:
        settings["objectives"] = {f"output {i + 1}": "min" for i in range(problem.objectives)}
    if problem.rows is not None and len(problem.rows) < problem.size:
        settings["constraints"] = [lambda x: problem.allows(point_of(problem, x))]
    return Solver(space_of(problem), None if problem.levels else problem.x0, **settings)


def space_of(problem: Problem) -> Any:
    """The problem's variables: by name if it has levels, and otherwise in a list."""
    if problem.levels:
        levels = problem.levels.items()
        return {name: (Categorical if isinstance(own[0], str) else Ordinal)(own) for name, own in levels}
    box = zip(problem.lower.tolist(), problem.upper.tolist(), problem.integrality, strict=True)
    return [(Integer if whole else Real)(low, high) for low, high, whole in box]


def point_of(problem: Problem, x: Any) -> Any:
    """The problem's coordinates of a solver's values."""
    return tuple(own.index(x[name]) for name, own in problem.levels.items()) if problem.levels else x


def values_at(problem: Problem, point: Any) -> dict[str, Any]:
    """The inverse of `point_of`, for a problem with levels."""
    return {name: own[k] for (name, own), k in zip(problem.levels.items(), point, strict=True)}


def ask_and_tell(strategy: Any, f: Meter, problem: Problem, seed: int, *, batch: int, afresh: bool) -> None:
    """Until the solver is done or, where the best is known, for as long as it has points.

    With `afresh`, each batch comes from a new solver that is told all results, as in a loop that keeps no state.
    """
    if isinstance(strategy, BBOA):  # these draw nothing at random, so the seed moves their Halton sequence
        strategy = dataclasses.replace(strategy, halton_start=strategy.halton_start + HALTON_STRIDE * seed)
    solver, answers = new_solver(problem, strategy=strategy, seed=seed), []
    while solver.can_ask if problem.gap else not solver.done:
        for x in solver.ask(batch):
            value, measured = f.measure(point_of(problem, x))
            answers.append((x, value, measured or None))
            solver.tell(*answers[-1])
        if afresh:
            solver = new_solver(problem, strategy=strategy, seed=seed)
            for answer in answers:
                solver.tell(*answer)
