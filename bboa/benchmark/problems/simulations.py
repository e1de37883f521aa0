"""Stochastic simulations with integer settings, each with its exact mean, so that an answer can be judged."""

from __future__ import annotations

import abc
import functools
import math
import runpy
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import stats

from bboa import Integer, Space
from bboa.errors import InvalidValue

TRUTH_SEEDS = range(30)  # the mean of a user's simulation is taken over these, which no search sees


class Simulation(abc.ABC):
    """A random cost. Two settings that get equal generators meet the same customers: common random numbers.

    Attributes:
        best: The setting with the least mean that is known.
        limit: Weights and a bound, if only settings with weights · x <= bound are allowed.
    """

    bounds: Sequence[tuple[int, int]]
    best: tuple[Any, ...] | None = None
    limit: tuple[Sequence[int], int] | None = None

    @abc.abstractmethod
    def run(self, x: Any, rng: Generator) -> float:
        """The cost of one run."""

    @abc.abstractmethod
    def mean(self, x: Any) -> float:
        """Its expectation."""

    @property
    def space(self) -> dict[str, Any]:
        return {f"x{i}": Integer(low, high) for i, (low, high) in enumerate(self.bounds)}

    @property
    def rules(self) -> list[str]:
        if self.limit is None:
            return []
        weights, bound = self.limit
        return [" + ".join(f"{weight} * x{i}" for i, weight in enumerate(weights) if weight) + f" <= {bound}"]

    def allows(self, x: Any) -> bool:
        return self.limit is None or np.dot(self.limit[0], x) <= self.limit[1]


class Inventory(Simulation):
    """Koenig and Law's (s, S) stock policy: the mean cost of 30 periods, after 100 to warm up."""

    bounds, best, limit = ((20, 80), (40, 100)), (20, 53), ((1, -1), 0)

    def run(self, x: Any, rng: Generator) -> float:
        (low, top), stock, costs = x, x[1], []
        for demand in rng.poisson(25, 130).tolist():
            order = top - stock if stock < low else 0
            stock += order - demand
            costs.append(32 * (order > 0) + 3 * order + max(stock, -5 * stock))
        return float(np.mean(costs[100:]))

    def mean(self, x: Any) -> float:
        """By renewal and reward, over the cycle between two orders."""
        (low, top), demand = x, np.arange(120)
        chance, visits = stats.poisson.pmf(demand, 25), np.zeros(top - low + 1)  # in one cycle, by the stock used
        for used in range(len(visits)):
            visits[used] = ((used == 0) + visits[:used] @ chance[used:0:-1]) / (1 - chance[0])
        left = top - np.arange(len(visits))[:, None] - demand
        return 3 * 25 + (32 + visits @ (np.maximum(left, -5 * left) @ chance)) / visits.sum()


class FlowLine(Simulation):
    """Buzacott and Shanthikumar's three stations share 20 units of speed and 20 places. Minus the throughput."""

    bounds, best, limit = ((1, 18),) * 3 + ((1, 19),), (6, 7, 7, 12), ((1, 1, 1, 0), 20)

    def run(self, x: Any, rng: Generator) -> float:
        first, second, third = [0.0] * 20, [0.0] * 20, [0.0] * 20  # when each job leaves each station
        for a, b, c in (rng.exponential(size=(400, 3)) / x[:3]).tolist():
            first.append(max(first[-1] + a, second[-x[3]]))
            second.append(max(max(second[-1], first[-1]) + b, third[x[3] - 20]))
            third.append(max(third[-1], second[-1]) + c)
        return -299 / (third[-1] - third[-301])

    def mean(self, x: Any) -> float:
        """From the steady state of the Markov chain of the two queues."""
        rooms = x[3], 20 - x[3]  # a count above its room means that the station before is blocked
        place = {state: k for k, state in enumerate(np.ndindex(rooms[0] + 2, rooms[1] + 2))}
        rates = np.zeros((len(place),) * 2)
        for (i, j), k in place.items():
            held = j > rooms[1]
            moves = [(i + held <= rooms[0], (i + 1, j)), (i > 0 and not held, (i - 1, j + 1)), (j > 0, (i, j - 1))]
            for rate, (possible, state) in zip(x[:3], moves, strict=True):
                if possible:
                    rates[k, place[state]] += rate
                    rates[k, k] -= rate
        rates[:, 0] = 1
        chances = np.linalg.solve(rates.T, np.eye(len(place))[0])
        return -x[2] * sum(chances[k] for (_, j), k in place.items() if j)


class Buses(Simulation):
    """Wang, Pasupathy and Schmeiser's timetable: nine departures in a day of 100. The passengers' total wait."""

    bounds, best = ((0, 100),) * 9, tuple(range(10, 100, 10))

    def run(self, x: Any, rng: Generator) -> float:
        times, arrivals = np.r_[np.sort(x), 100], rng.uniform(0, 100, rng.poisson(1000))
        return float((times[np.searchsorted(times, arrivals)] - arrivals).sum())

    def mean(self, x: Any) -> float:
        return 5 * float((np.diff(np.r_[0, np.sort(x), 100]) ** 2).sum())


class Shifts(Simulation):
    """Agents on eight overlapping shifts. A day's wages and overtime, averaged over a week."""

    bounds, best = ((0, 40),) * 8, (0, 9, 12, 26, 11, 9, 26, 8)
    hours = np.arange(24)
    demand = 22 + 16 * np.sin((hours - 8) * np.pi / 12) + 6 * np.exp(-((hours - 19) ** 2) / 6)
    on_duty = (hours[:, None] - 3 * np.arange(8)) % 24 < np.array([8, 6, 8, 9, 6, 8, 4, 8])
    wages = on_duty.sum(axis=0) * np.array([1.3, 1.2, 1, 1, 1.05, 1.1, 1.15, 1.3])

    def run(self, x: Any, rng: Generator) -> float:
        needed = rng.poisson(self.demand * rng.gamma(25, 1 / 25, (7, 1)))
        return float(self.wages @ x + 5 * np.maximum(needed - self.on_duty @ x, 0).sum() / 7)

    def mean(self, x: Any) -> float:
        needed = np.arange(200)
        chances = stats.nbinom.pmf(needed, 25, 25 / (25 + self.demand[:, None]))
        return float(self.wages @ x + 5 * (chances * np.maximum(needed - (self.on_duty @ x)[:, None], 0)).sum())


class Spares(Simulation):
    """Spares of twelve parts within a budget. Of 200 missions, the share that runs out of one."""

    bounds, best = ((0, 12),) * 12, (9, 3, 6, 10, 4, 4, 2, 6, 3, 3, 1, 2)
    limit = (1, 2, 2, 3, 3, 4, 5, 5, 6, 8, 9, 12), 200
    failures = (3.1, 0.4, 1.9, 4.2, 0.9, 1.3, 0.2, 2.6, 0.7, 1.1, 0.1, 0.6)

    def run(self, x: Any, rng: Generator) -> float:
        return float((rng.poisson(self.failures, (200, 12)) > x).any(axis=1).mean())

    def mean(self, x: Any) -> float:
        return 1 - float(stats.poisson.cdf(x, self.failures).prod())


class Clinic(Simulation):
    """Minutes between eight appointments. Waiting, idle time and overtime, averaged over ten days."""

    bounds, best = ((0, 40),) * 7, (7, 10, 23, 16, 11, 26, 15)
    lengths = 4, 4 / (4 + np.array([10, 10, 22, 14, 10, 25, 14, 10])[:, None])  # negative binomial, by these means

    def run(self, x: Any, rng: Generator) -> float:
        needs, wait, cost = rng.negative_binomial(*self.lengths, (8, 10)), np.zeros(10), np.zeros(10)
        for need, gap in zip(needs, x, strict=False):
            late = wait + need - gap
            cost, wait = cost + np.maximum(late, -2 * late), np.maximum(late, 0)
        return float(np.mean(cost + 3 * np.maximum(sum(x) + wait + needs[-1] - 130, 0)))

    def mean(self, x: Any) -> float:
        """Lindley's recursion, on the distribution of the wait."""
        needs, waits, cost = stats.nbinom.pmf(np.arange(200), *self.lengths), np.ones(1), 0
        for need, gap in zip(needs, x, strict=False):
            waits = np.convolve(waits, need)[:500]
            late = np.arange(len(waits)) - gap
            cost, waits = cost + waits @ np.maximum(late, -2 * late), np.r_[waits[: gap + 1].sum(), waits[gap + 1 :]]
        ends = np.convolve(waits, needs[-1])
        return float(cost + 3 * ends @ np.maximum(sum(x) + np.arange(len(ends)) - 130, 0))


class Match(Simulation):
    """Ten constants of a game engine, of which four matter much. The share of 400 games that it loses."""

    bounds, best = ((0, 200),) * 10, (140, 62, 171, 45, 88, 120, 30, 155, 101, 74)
    weights = np.array([3, 2, 1.5, 1, 0.3, 0.2, 0.1, 0.05, 0.02, 0])

    def run(self, x: Any, rng: Generator) -> float:
        return float((rng.random(400) < self.mean(x)).mean())

    def mean(self, x: Any) -> float:
        off = (np.array(x) - self.best) / 100
        off[:2] += 0.5 * off[[2, 3]]
        return 1 / (1 + math.exp(0.2 - self.weights @ np.log1p(off**2)))


class FromFile(Simulation):
    """A user's `daily_cost(plan, seed)` over its `SPACE`. Its mean is an estimate, and its best is not known."""

    def __init__(self, path: Path) -> None:
        self._model = runpy.run_path(str(path))
        if not (isinstance(self._model.get("SPACE"), dict) and "daily_cost" in self._model):
            raise InvalidValue(f"{path} must define a dict SPACE and daily_cost(plan, seed), as examples/ward.py does.")
        self._space = Space(self._model["SPACE"]).given
        self._cost = functools.cache(
            lambda x, seed: self._model["daily_cost"](dict(zip(self.space, x, strict=True)), seed)
        )

    @property
    def space(self) -> dict[str, Any]:
        return dict(self._space)

    def run(self, x: Any, rng: Generator) -> float:
        return self._cost(x, int(rng.integers(10**3, 10**9)))

    def mean(self, x: Any) -> float:
        return float(np.mean([self._cost(x, seed) for seed in TRUTH_SEEDS]))


SIMULATIONS: dict[str, Simulation] = {
    each.__class__.__name__.lower(): each
    for each in (Inventory(), FlowLine(), Buses(), Shifts(), Spares(), Clinic(), Match())
}
