"""The published methods make progress where few steps of the lattice lead to a point."""

import math

import numpy as np
import pytest

from bboa import Candidates, Categorical, Integer, Permutation, minimize

every_family = pytest.mark.parametrize("strategy", ["m-bboa", "dfl", "bfo", "mads", "miso", "so-mi"])


@every_family
def test_divisors(strategy):
    def f(x):
        return math.log2(x["work"] / 8) ** 2 + math.log2(x["group"] / 256) ** 2

    space, rules = {"work": (1, 4096), "group": (1, 4096)}, ["4096 % work == 0", "4096 // work % group == 0"]
    assert minimize(f, space, maxfev=45, constraints=rules, strategy=strategy, seed=0, target=1).fun <= 1


@every_family
def test_scattered_candidates(strategy):
    rows = np.random.default_rng(0).integers(0, 21, (2000, 4))
    squares = np.sort(((rows - 4) ** 2).sum(axis=1))
    result = minimize(lambda x: sum((v - 4) ** 2 for v in x), Candidates(rows), maxfev=50, strategy=strategy, seed=0)
    assert result.fun <= squares[10]  # 50 random rows get there one time in four


@every_family
def test_weighted_completion_times(strategy):
    weights, times = np.random.default_rng(0).uniform(1, 10, (2, 12))

    def cost(x):
        return weights[x[0]] @ np.cumsum(times[x[0]])

    target = 1.03 * cost([np.argsort(times / weights)])  # as many random orders end about 13% above the least
    assert minimize(cost, [Permutation(range(12))], maxfev=150, strategy=strategy, seed=0, target=target).fun <= target


@every_family
def test_nested_conditions(strategy):
    space = {
        "model": Categorical(["net", "tree", "none"]),
        "depth": Integer(1, 60, when="model == 'tree'"),
        "layers": Integer(1, 9, when="model == 'net'"),
        "width": Integer(1, 200, when="layers > 2"),
    }

    def f(x):
        if x["model"] == "net":
            return abs(x["layers"] - 7) + abs(x.get("width", 0) - 150) / 30
        return 5 + abs(x.get("depth", 99) - 20) / 10

    assert minimize(f, space, maxfev=80, strategy=strategy, seed=0, target=0.1).fun <= 0.1
