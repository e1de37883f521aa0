"""The common kinds of known rule, each with an exact uniform sampler of the points that it allows."""

from __future__ import annotations

from collections.abc import Callable, Container, Sequence
from typing import Any, NamedTuple

import numpy as np

from bboa import Categorical, Real

Draw = Callable[[int, np.random.Generator], np.ndarray]


class RuledSpace(NamedTuple):
    """A space of numbers, its rules, and an exact sampler. `choices` counts the values if they have no order."""

    space: list[Any]
    rules: list[str]
    draw: Draw
    choices: int = 0

    def features(self, points: Any) -> np.ndarray:
        """Rows in which distance is measured: the values, or one-hot codes of choices."""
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


def _total() -> RuledSpace:
    draw = _by_counting(range(101), np.tile(range(101), (10, 1)), [100], 100)
    return RuledSpace([(0, 100)] * 10, [f"{_sum('{}', [1] * 10)} == 100"], draw)


def _shares() -> RuledSpace:
    rules = [f"{_sum('{}', [1] * 12)} == 1"]
    return RuledSpace([Real(0, 1)] * 12, rules, lambda count, rng: rng.dirichlet([1] * 12, count))


def _budget() -> RuledSpace:
    prices = [3, 5, 2, 7, 4, 6, 3, 8, 5, 2, 9, 4]
    draw = _by_counting(range(41), np.outer(prices, range(41)), range(401), 400)
    return RuledSpace([(0, 40)] * 12, [f"{_sum('{}', prices)} <= 400"], draw)


def _switches() -> RuledSpace:
    draw = _by_counting([False, True], np.tile([0, 1], (50, 1)), [5], 5)
    return RuledSpace([Categorical([False, True])] * 50, [f"{_sum('{}', [1] * 50)} == 5"], draw)


def _blend() -> RuledSpace:
    costs = 11 * np.arange(101) + (np.arange(101) > 0)  # the per cents and the ingredients, as two digits
    draw = _by_counting(range(101), np.tile(costs, (10, 1)), range(1100, 1104), 1103)
    return RuledSpace([(0, 100)] * 10, [f"{_sum('{}', [1] * 10)} == 100", f"{_sum('({} > 0)', [1] * 10)} <= 3"], draw)


def _rising() -> RuledSpace:
    def draw(count: int, rng: np.random.Generator) -> np.ndarray:
        return np.sort(rng.random((count, 101)).argsort(axis=1)[:, :12], axis=1)

    return RuledSpace([(0, 100)] * 12, [" < ".join(f"x[{i}]" for i in range(12))], draw)


def _assignment() -> RuledSpace:
    sizes, machines, capacity = [5, 3, 4, 2, 6, 3, 2, 5, 4, 3, 2, 1], 4, 11

    def draw(count: int, rng: np.random.Generator) -> np.ndarray:
        found = np.empty((0, len(sizes)), int)
        while len(found) < count:
            trials = rng.integers(machines, size=(10_000, len(sizes)))
            loads = (trials[:, None] == np.arange(machines)[:, None]) @ sizes
            found = np.vstack([found, trials[(loads <= capacity).all(axis=1)]])
        return found[:count]

    rules = [f"{_sum(f'({{}} == {machine})', sizes)} <= {capacity}" for machine in range(machines)]
    return RuledSpace([Categorical(range(machines))] * len(sizes), rules, draw, machines)


def _none_or_at_least() -> RuledSpace:
    values = [0, *range(10, 101)]
    rules = [f"{_sum('{}', [1] * 10)} == 100", *(f"x[{i}] == 0 or x[{i}] >= 10" for i in range(10))]
    return RuledSpace([(0, 100)] * 10, rules, _by_counting(values, np.tile(values, (10, 1)), [100], 100))


KINDS: dict[str, Callable[[], RuledSpace]] = {
    "total": _total,
    "shares": _shares,
    "budget": _budget,
    "switches": _switches,
    "blend": _blend,
    "rising": _rising,
    "assignment": _assignment,
    "none-or-at-least": _none_or_at_least,
}
