"""Solvers by name: a peer, or a strategy with optional settings such as `nm-bboa,beta=50`."""

from __future__ import annotations

import dataclasses
import functools
import importlib
import json
from typing import Any

from bboa import BBOA, STRATEGIES, Integer, Real, Solver
from bboa.benchmark.meter import Meter, Solve
from bboa.benchmark.peers import PEERS
from bboa.benchmark.problems import Problem
from bboa.errors import InvalidValue, require

HALTON_STRIDE = 10_007  # a prime, so that no base of the sequence sees the same digits at two seeds


def named_solver(name: str) -> Solve:
    """The solver that a name stands for, with its imports done so that no run is charged for them."""
    if name in PEERS:
        require(PEERS[name].module, "peers")
        return PEERS[name].solve
    base, *settings = name.split(",")
    if base not in STRATEGIES:
        raise InvalidValue(f"Unknown solver {name!r}. Choose from: {', '.join([*STRATEGIES, *PEERS])}.")
    strategy: Any = STRATEGIES[base]
    try:
        changes = {key: json.loads(value) for key, value in (setting.split("=") for setting in settings)}
        strategy = dataclasses.replace(strategy, **changes)
    except (TypeError, ValueError) as error:
        fields = ", ".join(field.name for field in dataclasses.fields(strategy))
        raise InvalidValue(f"Bad setting in {name!r} ({error}). Write {base},KEY=VALUE; its keys: {fields}.") from None
    importlib.import_module("scipy.stats")
    return functools.partial(_ask_and_tell, strategy)


def _ask_and_tell(strategy: Any, f: Meter, problem: Problem, seed: int) -> None:
    if isinstance(strategy, BBOA):  # these draw nothing at random, so the seed moves their Halton sequence
        strategy = dataclasses.replace(strategy, halton_start=strategy.halton_start + HALTON_STRIDE * seed)
    box = zip(problem.lower.tolist(), problem.upper.tolist(), problem.integrality, strict=True)
    space = [Integer(low, high) if whole else Real(low, high) for low, high, whole in box]
    solver = Solver(space, problem.x0, strategy=strategy, seed=seed)
    while not solver.done:
        x = solver.ask()
        value, measured = f.measure(x)
        solver.tell(x, value, constraints=measured or None)
