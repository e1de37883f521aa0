"""The search under the common kinds of known rule, beside points drawn exactly uniformly from what they allow.

The objective is the distance to a random allowed point, under a random mixing with a condition number of at most 3.
"""

from __future__ import annotations

import itertools
import time
from collections.abc import Callable, Container, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bboa import Categorical, Real, Solver
from bboa.benchmark.output import mean_and_error, table

Draw = Callable[[int, np.random.Generator], np.ndarray]


class Kind(NamedTuple):
    """A space of numbers, its rules, and an exact sampler of rows of values. `choices` is set if they have no order."""

    space: list[Any]
    rules: list[str]
    draw: Draw
    choices: int = 0

    def features(self, points: Any) -> np.ndarray:
        points = np.array(points, float)
        return (points[..., None] == range(self.choices)).reshape(len(points), -1) if self.choices else points


def _sum(form: str, weights: Sequence[int]) -> str:
    return " + ".join(f"{weight} * " * (weight != 1) + form.format(f"x[{i}]") for i, weight in enumerate(weights))


def _by_counting(values: Sequence[int], costs: np.ndarray, totals: Container[int], most: int) -> Draw:
    """Uniform over the rows whose costs, given by variable and value, sum to one of the totals."""
    ways = np.zeros((len(costs) + 1, most + costs.max() + 1))  # to finish from each variable on, by the cost so far
    ways[-1, : most + 1] = [total in totals for total in range(most + 1)]
    for i in reversed(range(len(costs))):
        ways[i, : most + 1] = ways[i + 1, np.arange(most + 1)[:, None] + costs[i]].sum(axis=1)

    def draw(count: int, rng: np.random.Generator) -> np.ndarray:
        spent, picks = np.zeros(count, int), []
        for own, later in zip(costs, ways[1:], strict=True):
            odds = later[spent[:, None] + own].cumsum(axis=1)
            picks.append((odds > rng.random((count, 1)) * odds[:, -1:]).argmax(axis=1))
            spent += own[picks[-1]]
        return np.array(values)[np.array(picks).T]

    return draw


def _total() -> Kind:
    draw = _by_counting(range(101), np.tile(range(101), (10, 1)), [100], 100)
    return Kind([(0, 100)] * 10, [f"{_sum('{}', [1] * 10)} == 100"], draw)


def _shares() -> Kind:
    return Kind([Real(0, 1)] * 12, [f"{_sum('{}', [1] * 12)} == 1"], lambda count, rng: rng.dirichlet([1] * 12, count))


def _budget() -> Kind:
    prices = [3, 5, 2, 7, 4, 6, 3, 8, 5, 2, 9, 4]
    draw = _by_counting(range(41), np.outer(prices, range(41)), range(401), 400)
    return Kind([(0, 40)] * 12, [f"{_sum('{}', prices)} <= 400"], draw)


def _switches() -> Kind:
    draw = _by_counting([False, True], np.tile([0, 1], (50, 1)), [5], 5)
    return Kind([Categorical([False, True])] * 50, [f"{_sum('{}', [1] * 50)} == 5"], draw)


def _blend() -> Kind:
    costs = 11 * np.arange(101) + (np.arange(101) > 0)  # the per cents and the ingredients, as two digits
    draw = _by_counting(range(101), np.tile(costs, (10, 1)), range(1100, 1104), 1103)
    return Kind([(0, 100)] * 10, [f"{_sum('{}', [1] * 10)} == 100", f"{_sum('({} > 0)', [1] * 10)} <= 3"], draw)


def _rising() -> Kind:
    def draw(count: int, rng: np.random.Generator) -> np.ndarray:
        return np.sort(rng.random((count, 101)).argsort(axis=1)[:, :12], axis=1)

    return Kind([(0, 100)] * 12, [" < ".join(f"x[{i}]" for i in range(12))], draw)


def _assignment() -> Kind:
    sizes, machines, capacity = [5, 3, 4, 2, 6, 3, 2, 5, 4, 3, 2, 1], 4, 11

    def draw(count: int, rng: np.random.Generator) -> np.ndarray:
        found = np.empty((0, len(sizes)), int)
        while len(found) < count:
            trials = rng.integers(machines, size=(10_000, len(sizes)))
            loads = (trials[:, None] == np.arange(machines)[:, None]) @ sizes
            found = np.vstack([found, trials[(loads <= capacity).all(axis=1)]])
        return found[:count]

    rules = [f"{_sum(f'({{}} == {machine})', sizes)} <= {capacity}" for machine in range(machines)]
    return Kind([Categorical(range(machines))] * len(sizes), rules, draw, machines)


def _none_or_at_least() -> Kind:
    values = [0, *range(10, 101)]
    rules = [f"{_sum('{}', [1] * 10)} == 100", *(f"x[{i}] == 0 or x[{i}] >= 10" for i in range(10))]
    return Kind([(0, 100)] * 10, rules, _by_counting(values, np.tile(values, (10, 1)), [100], 100))


KINDS: dict[str, Callable[[], Kind]] = {
    "total": _total,
    "shares": _shares,
    "budget": _budget,
    "switches": _switches,
    "blend": _blend,
    "rising": _rising,
    "assignment": _assignment,
    "none-or-at-least": _none_or_at_least,
}


class Marks(NamedTuple):
    """Those of one run: the gaps that the search and as many uniform points leave, and CPU seconds."""

    gap: float
    uniform_gap: float
    set_up: float
    ask: float


def run(kind: Kind, seed: int, budget: int, strategy: str = "auto") -> Marks:
    """The uniform points' gap is a mean over 20 draws of them. The set-up lasts until the first point is handed out."""
    rng = np.random.default_rng(seed)
    (optimum,) = kind.features(kind.draw(1, rng)) * 1.0
    mixing = np.linalg.qr(rng.standard_normal((len(optimum),) * 2))[0] * rng.uniform(1, 3, len(optimum))

    def distances(points: Any) -> np.ndarray:
        return np.linalg.norm((kind.features(points) - optimum) @ mixing, axis=1)

    times = [time.process_time()]
    solver = Solver(kind.space, constraints=kind.rules, strategy=strategy, seed=seed)
    while solver.nfev < budget and solver.can_ask:
        x = solver.ask()
        times.append(time.process_time())
        solver.tell(x, float(distances([x])[0]))
    uniform = distances(kind.draw(20 * budget, rng)).reshape(20, budget).min(axis=1).mean()
    return Marks(solver.result().fun, uniform, times[1] - times[0], (times[-1] - times[1]) / max(1, len(times) - 2))


def measure_feasible_sets(*, out: Path, seeds: int, budget: int, strategy: str) -> str:
    """Search each kind of set, and return the summary."""
    runs = itertools.product(KINDS.values(), range(seeds))
    marks = np.reshape([run(kind(), seed, budget, strategy) for kind, seed in runs], (len(KINDS), seeds, -1))
    return table(
        f"The gap after {budget} evaluations of {strategy}, as a share of the mean gap that as many uniform allowed "
        f"points leave: mean and standard error over {seeds} seeds. The times are medians of CPU time.",
        ["kind", "gap", "set-up, s", "ask, ms"],
        (
            [name, mean_and_error(gaps / uniform.mean(), 2), f"{np.median(set_up):.2f}", f"{1e3 * np.median(ask):.0f}"]
            for name, (gaps, uniform, set_up, ask) in zip(KINDS, marks.transpose(0, 2, 1), strict=True)
        ),
    )
