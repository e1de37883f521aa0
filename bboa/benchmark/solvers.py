"""Solvers by name: a peer, or a strategy with optional settings such as `nm-bboa,beta=50`."""

from __future__ import annotations

import dataclasses
import functools
import importlib
import json
from collections.abc import Iterable
from typing import Any

from bboa import BBOA, STRATEGIES, Integer, Real, Solver
from bboa.benchmark.meter import Meter, Solve
from bboa.benchmark.peers import PEERS
from bboa.benchmark.problems import Problem
from bboa.errors import InvalidValue

HALTON_STRIDE = 10_007  # a prime, so that no base of the sequence sees the same digits at two seeds


def named_solver(name: str) -> Solve:
    """The solver that a name stands for, with its imports done so that no run is charged for them."""
    if name in PEERS:
        return PEERS[name].load()
    return functools.partial(_ask_and_tell, named_strategy(name, PEERS))


def named_strategy(name: str, peers: Iterable[str]) -> Any:
    """A strategy with its settings. `peers` are the other names that an error offers."""
    base, *settings = name.split(",")
    if base not in STRATEGIES:
        raise InvalidValue(f"Unknown solver {name!r}. Choose from: {', '.join([*STRATEGIES, *peers])}.")
    strategy: Any = STRATEGIES[base]
    try:
        changes = {key: json.loads(value) for key, value in (setting.split("=") for setting in settings)}
        strategy = dataclasses.replace(strategy, **changes)
    except (TypeError, ValueError) as error:
        fields = ", ".join(field.name for field in dataclasses.fields(strategy))
        raise InvalidValue(f"Bad setting in {name!r} ({error}). Write {base},KEY=VALUE; its keys: {fields}.") from None
    importlib.import_module("scipy.stats")
    return strategy


def seeded(strategy: Any, seed: int) -> Any:
    """The primitive methods draw nothing at random, so the seed moves their Halton sequence."""
    if isinstance(strategy, BBOA):
        return dataclasses.replace(strategy, halton_start=strategy.halton_start + HALTON_STRIDE * seed)
    return strategy


def _ask_and_tell(strategy: Any, f: Meter, problem: Problem, seed: int) -> None:
    box = zip(problem.lower.tolist(), problem.upper.tolist(), problem.integrality, strict=True)
    space = [Integer(low, high) if whole else Real(low, high) for low, high, whole in box]
    solver = Solver(space, problem.x0, strategy=seeded(strategy, seed), seed=seed)
    while not solver.done:
        x = solver.ask()
        value, measured = f.measure(x)
        solver.tell(x, value, constraints=measured or None)
