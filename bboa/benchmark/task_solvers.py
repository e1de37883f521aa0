"""Each solver on a task, with its defaults and the help that a careful user would give it.

bboa takes the levels as they are, and a rule for the forbidden settings. A peer takes an ordered variable as its rank,
a category as a category if it has them, and a single output as its logarithm if that has one sign.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from bboa import Categorical, Ordinal, Solver
from bboa.benchmark import peers
from bboa.benchmark.meter import Meter, Solve, TaskMeter
from bboa.benchmark.problems import Problem
from bboa.benchmark.solvers import named_solver, named_strategy, seeded
from bboa.benchmark.tasks import Code, Task
from bboa.errors import InvalidValue, require

FRONT_PEERS = ("nsga2", "tpe", "optuna-gp", "random")
POPULATION = 10  # NSGA-II's default of 50 would leave it two generations in 100 evaluations

SolveTask = Callable[[TaskMeter, Task, int], object]


def task_solver(name: str, objectives: int) -> SolveTask:
    """The solver that a name stands for, with its imports done."""
    if objectives > 1 and name == "nsga2":
        require("optuna", "peers")
        return functools.partial(_optuna, "NSGAIISampler", population_size=POPULATION)
    if name not in peers.PEERS:
        strategy = named_strategy(name, FRONT_PEERS if objectives > 1 else peers.PEERS)
        Solver([(0, 1)], strategy=strategy, **_objectives(objectives))  # it says so if it takes only one
        return functools.partial(_ask_and_tell, strategy)
    if objectives > 1 and name not in FRONT_PEERS:
        raise InvalidValue(f"{name} is run with one objective only. The peers for fronts: {', '.join(FRONT_PEERS)}.")
    on_box = named_solver(name)
    own: dict[str, SolveTask] = {
        "tpe": functools.partial(_optuna, "TPESampler"),
        "optuna-gp": functools.partial(_optuna, "GPSampler"),
        "smac": _smac,
        "random": _random,
    }
    return own.get(name, functools.partial(_on_ranks, on_box))


def _objectives(count: int) -> dict[str, Any]:
    return {"objectives": {f"output {i + 1}": "min" for i in range(count)}} if count > 1 else {}


def _ask_and_tell(strategy: Any, f: TaskMeter, task: Task, seed: int) -> None:
    variables = list(zip(task.names, task.levels, task.ordered, strict=True))
    space = {name: (Ordinal if ordered else Categorical)(levels) for name, levels, ordered in variables}
    places = {name: {level: place for place, level in enumerate(levels)} for name, levels, _ in variables}

    def code(x: dict[str, Any]) -> Code:
        return tuple(place[x[name]] for name, place in places.items())

    rules = [] if task.complete else [lambda x: task.outputs(code(x)) is not None]
    solver = Solver(
        space, strategy=seeded(strategy, seed), seed=seed, constraints=rules, **_objectives(task.objectives)
    )
    while solver.can_ask:
        x = solver.ask()
        outputs = f(code(x))
        solver.tell(x, outputs[0] if outputs and task.objectives == 1 else outputs)


def _random(f: TaskMeter, task: Task, seed: int) -> None:
    for code in task.shuffled(np.random.default_rng(seed)):
        f(code)


def _scale(task: Task) -> Callable[[float], float]:
    """Several outputs stay as they are, since the hypervolume is measured on them."""
    low, high = task.extremes[:, 0]
    sign = 0 if task.objectives > 1 else 1 if low > 0 else -1 if high < 0 else 0
    return (lambda value: sign * math.log(sign * value)) if sign else float


def _filled(f: TaskMeter, task: Task) -> Callable[[Iterable[int]], list[float]]:
    """The objective for a model that cannot learn from a failed or forbidden setting: it gets the worst so far."""
    scale, highest = _scale(task), task.extremes[1]
    seen: list[list[float]] = []

    def objective(code: Iterable[int]) -> list[float]:
        outputs = f(code)
        if outputs is None or np.isnan(outputs).any():
            return list(map(scale, np.max(seen, axis=0) if seen else highest))
        seen.append(outputs)
        return list(map(scale, outputs))

    return objective


def _ranked(task: Task) -> list[tuple[str, int, bool]]:
    """Each variable's name and size, and whether it is a rank. Two levels are a switch, with or without an order."""
    variables = zip(task.names, task.sizes, task.ordered, strict=True)
    return [(name, size, ordered and size > 2) for name, size, ordered in variables]


def _optuna(sampler: str, f: TaskMeter, task: Task, seed: int, **settings: Any) -> None:
    objective, variables, rng = _filled(f, task), _ranked(task), np.random.default_rng(seed)

    def suggest(trial: Any) -> list[int]:
        return [
            trial.suggest_int(name, 0, size - 1) if rank else trial.suggest_categorical(name, range(size))
            for name, size, rank in variables
        ]

    with peers.optuna_study(sampler, task.objectives, seed=seed, **settings) as study:
        for _ in range(peers.DESIGN):  # in place of its own random start, which would meet forbidden settings
            study.enqueue_trial(dict(zip(task.names, task.draw(rng), strict=True)))
        study.optimize(lambda trial: objective(suggest(trial)))


def _smac(f: TaskMeter, task: Task, seed: int) -> None:
    objective = _filled(f, task)
    variables = [
        ("Integer", (0, size - 1)) if rank else ("Categorical", range(size)) for _, size, rank in _ranked(task)
    ]
    peers.smac_search(lambda code: objective(code)[0], variables, f.most_calls, seed)


class _Ranks(Meter):
    """A task as a box of integers. Each of its peers has a way of its own with a failure, which is an infinity."""

    def __init__(self, f: TaskMeter, task: Task, seed: int) -> None:
        upper, x0 = np.array(task.sizes) - 1, np.array(task.draw(np.random.default_rng(seed)))
        super().__init__(Problem(task.name, 0 * upper, upper, x0, self), f.budget, f.cap)
        self._f, self._scale = f, _scale(task)

    def charge(self, seconds: float) -> None:
        super().charge(seconds)
        self._f.charge(seconds)

    def measure(self, x: Any) -> tuple[float, list[float]]:
        code = tuple(np.rint(x).astype(int).tolist())
        (value,) = self._f(code) or [math.nan]
        self.seen[code] = math.inf if math.isnan(value) else self._scale(value), []
        return self.seen[code]


def _on_ranks(solve: Solve, f: TaskMeter, task: Task, seed: int) -> None:
    box = _Ranks(f, task, seed)
    box(box.problem.x0)
    solve(box, box.problem, seed)
