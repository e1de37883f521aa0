"""The test functions with one objective, in suites."""

from __future__ import annotations

import json
import math
from collections.abc import Callable
from dataclasses import replace
from importlib import resources
from typing import Any

import numpy as np

from bboa.benchmark.problems.formulas import FORMULAS
from bboa.benchmark.problems.problem import Problem
from bboa.errors import require, whole_number

LUKSAN_VLCEK = "Luksan-Vlcek"
HARD_LEVELS, WELLS, DEEP_WELLS = 101, 20, 3

# The constraint families of Liuzzi, Lucidi and Rinaldi (2020), section 5: the least n, and g as a function of y.
FAMILIES: dict[str, tuple[int, Callable[[np.ndarray], np.ndarray]]] = {
    "a": (3, lambda y: _tridiagonal(y, 2) + 1),
    "b": (3, lambda y: _tridiagonal(y, 2) + 2.5),
    "c": (2, lambda y: _ellipses(y) - 2 * y[:-1] - 2 * y[1:] + 1),
    "d": (2, lambda y: _ellipses(y) - 1),
    "e": (3, lambda y: _tridiagonal(y, 0.5) + 1),
    "f": (3, lambda y: (_tridiagonal(y, 0.5) + 1).sum(keepdims=True)),
}

# How many levels each variable has.
BBOB_LATTICES = {
    "2x1000": [1000] * 2,
    "5xmixed": [2, 10, 30, 100, 1000],
    "10x10": [10] * 10,
    "10x100": [100] * 10,
    "20x2": [2] * 20,
}


def box_problems() -> list[Problem]:
    """The 61 bound-constrained integer problems of Liuzzi, Lucidi and Rinaldi (2020)."""
    return [_box_problem(entry) for entry in _entries()]


def constrained_problems() -> list[Problem]:
    """The 240 problems that add a constraint family to a Lukšan–Vlček problem, named like `shor-a`."""
    return [
        replace(_box_problem(entry), name=f"{entry['name']}-{family}", constraints=_on_lattice(formula, entry))
        for entry in _entries()
        if entry["source"] == LUKSAN_VLCEK
        for family, (least, formula) in FAMILIES.items()
        if len(entry["x0"]) >= least
    ]


def mixed_problems() -> list[Problem]:
    """The 61 problems with the second, fourth, ... variable continuous within the same bounds."""
    return [replace(problem, continuous=tuple(range(1, problem.n, 2))) for problem in box_problems()]


def hard_problems(count: int = 100) -> list[Problem]:
    """The hard global class: min_j ln(|x - c_j| + sigma_j) on [0, 100]², with 3 deep wells among 20."""
    return [_hard_problem(index) for index in range(whole_number(count, "count", 1))]


def bbob_problems() -> list[Problem]:
    """The 24 BBOB functions (first instance), each on five lattices in [-5, 5]^n. Needs the `peers` extra."""
    return [_bbob_problem(function, lattice) for lattice in BBOB_LATTICES for function in range(1, 25)]


SUITES: dict[str, Callable[[], list[Problem]]] = {
    "box": box_problems,
    "mixed": mixed_problems,
    "constrained": constrained_problems,
    "bbob": bbob_problems,
    "hard": hard_problems,
}


def _entries() -> list[dict[str, Any]]:
    return json.loads(resources.files(__package__).joinpath("problems.json").read_text("utf-8"))["problems"]


def _on_lattice(formula: Callable[[np.ndarray], Any], entry: dict[str, Any]) -> Callable[[Any], Any]:
    """A function of the real point y as one of x. The order of operations decides whether y falls on a pole."""
    lower, origin = np.array(entry["lower"], float), np.array(entry["y_lower"], float)
    step = (entry["y_upper"] - origin) / (entry["upper"] - lower)

    def function(x: Any) -> Any:
        with np.errstate(all="ignore"):
            return formula(origin + step * (x - lower))

    return function


def _box_problem(entry: dict[str, Any]) -> Problem:
    formula = FORMULAS[entry["name"]](**{name: np.array(table, float) for name, table in entry["constants"].items()})
    lower, upper, x0 = (np.array(entry[key]) for key in ("lower", "upper", "x0"))
    f = _on_lattice(lambda y: float(formula(y)), entry)
    return Problem(entry["name"], lower, upper, x0, f, source=entry["source"])


def _tridiagonal(y: np.ndarray, curvature: float) -> np.ndarray:
    return (3 - curvature * y[1:-1]) * y[1:-1] - y[:-2] - 2 * y[2:]


def _ellipses(y: np.ndarray) -> np.ndarray:
    return y[:-1] ** 2 + y[1:] ** 2 + y[:-1] * y[1:]


def _hard_problem(index: int) -> Problem:
    # RandomState, because its stream is the same in every release of numpy.
    rows, columns = np.divmod(np.random.RandomState(index).choice(HARD_LEVELS**2, WELLS, replace=False), HARD_LEVELS)
    sigma = np.repeat([1e-6, 1e-2], [DEEP_WELLS, WELLS - DEEP_WELLS])

    def f(x: Any) -> float:
        return math.log((np.hypot(rows - x[0], columns - x[1]) + sigma).min())

    upper = np.full(2, HARD_LEVELS - 1)
    return Problem(f"hard-{index}", np.zeros(2, int), upper, upper // 2, f, minimum=math.log(1e-6))


def _bbob_problem(function: int, lattice: str) -> Problem:
    levels = np.array(BBOB_LATTICES[lattice])
    formula = require("ioh", "peers").get_problem(function, instance=1, dimension=len(levels))

    def f(x: Any) -> float:
        return formula((10 * (np.asarray(x) + 0.5) / levels - 5).tolist())  # the centres of equal cells

    return Problem(f"f{function}-{lattice}", np.zeros_like(levels), levels - 1, (levels - 1) // 2, f)
