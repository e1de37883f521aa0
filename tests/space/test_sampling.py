"""Samples against exact samplers and exact counts."""

import itertools
from collections import Counter

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.stats import ks_2samp

from bboa import Categorical, Integer, Permutation, Solver, Space
from bboa.benchmark.problems.feasible_sets import KINDS
from bboa.space.feasible import FeasibleSet
from bboa.space.lattice import as_point

pytestmark = pytest.mark.filterwarnings("error")


def values(domain, points):
    return [domain.space.values(as_point(point)) for point in points]


def total(form, count):
    return " + ".join(form.format(f"x[{i}]") for i in range(count))


@pytest.mark.slow
@pytest.mark.parametrize("name", KINDS)
def test_samples_are_distributed_as_those_of_an_exact_sampler(name):
    kind, rng = KINDS[name](), np.random.default_rng(0)
    domain = FeasibleSet(Space(kind.space), kind.rules)
    points, exact = domain.sample(1000, rng), kind.draw(5000, rng)
    assert all(map(domain.allows, map(as_point, points)))
    assert len(np.unique(points, axis=0)) > 900
    # Each column, and three figures that depend on how the columns go together.
    own, exact = (
        np.c_[x, x.max(axis=1), (x > 0).sum(axis=1), abs(np.diff(x)).sum(axis=1)]
        for x in (np.array(values(domain, points), float), exact * 1.0)
    )
    assert max(ks_2samp(a, b, method="asymp").statistic for a, b in zip(own.T, exact.T, strict=True)) < 0.08


SMALL = {
    "total": ([(0, 9)] * 4, f"{total('{}', 4)} == 5", lambda x: sum(x) == 5),
    "weighted": ([(0, 9)] * 4, LinearConstraint([[2, 3, 5, 7]], 31, 31), lambda x: np.dot([2, 3, 5, 7], x) == 31),
    "rising": ([(0, 7)] * 5, "x[0] < x[1] < x[2] < x[3] < x[4]", lambda x: all(np.diff(x) > 0)),
    "switches": ([(0, 1)] * 10, f"{total('{}', 10)} <= 2", lambda x: sum(x) <= 2),
    "gaps": ([(0, 12)] * 3, "12 % (x[0] + 1) == 0 and x[0] * x[1] == x[2]", None),
    "predicate": ([(0, 9)] * 4, lambda x: sum(x) <= 3, lambda x: sum(x) <= 3),
    "function": ([(0, 9)] * 4, NonlinearConstraint(sum, 5, 5), lambda x: sum(x) == 5),
    "common": ([(0, 6)] * 2, "x[0] + x[1] <= 7", lambda x: sum(x) <= 7),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SMALL)
def test_each_point_of_a_small_set_is_about_as_likely(name):
    bounds, rule, holds = SMALL[name]
    holds = holds or (lambda x: eval(rule))
    every = set(filter(holds, itertools.product(*(range(high + 1) for _, high in bounds))))
    counts = Counter(map(as_point, FeasibleSet(Space(bounds), rule).sample(5000, np.random.default_rng(0))))
    assert counts.keys() == every
    assert sum(abs(count / 5000 - 1 / len(every)) for count in counts.values()) / 2 < 0.12


@pytest.mark.slow
def test_samples_do_not_depend_on_the_start():
    kind = KINDS["blend"]()
    domains = (FeasibleSet(Space(kind.space), kind.rules, start) for start in (None, (100, *[0] * 9), (50,) * 10))
    first, *others = (domain.sample(50, np.random.default_rng(0)) for domain in domains)
    assert all(np.array_equal(first, other) for other in others)


@pytest.mark.parametrize(
    "rule", [f"{total('{}', 10)} <= 100", LinearConstraint([[1] * 10], ub=100), lambda x: sum(x) <= 100]
)
def test_the_start_and_a_first_batch_lie_inside_a_budget(rule):
    points = np.array(Solver([(0, 100)] * 10, constraints=rule, seed=0).ask(40))
    assert 4 <= points[0].min() <= points[0].max() <= 15
    assert 4 < points.mean(axis=0).min() <= points.mean(axis=0).max() < 15  # uniform points give 9.1 ± 1.4


def test_the_chains_keep_a_log_scale():
    space, rng = Space([Integer(1, 1000, log=True)] * 5), np.random.default_rng(0)
    domain = FeasibleSet(space, "x[0] < x[1] < x[2] < x[3] < x[4]")
    draws = np.sort(FeasibleSet(space).sample(20_000, rng), axis=1)
    exact = draws[(np.diff(draws) > 0).all(axis=1)]
    assert np.log1p(domain.sample(1000, rng)).mean(axis=0) == pytest.approx(np.log1p(exact).mean(axis=0), abs=0.15)


def test_variables_beside_a_small_set_stay_free_and_valid():
    space = [*[(0, 100)] * 8, Categorical(["a", "b"]), Integer(0, 9, when="x[8] == 'a'"), Permutation(range(10))]
    domain = FeasibleSet(Space(space), [f"{total('{}', 8)} == 100", "x[10][0] > x[10][1] > x[10][2] > x[10][3]"])
    points = domain.sample(1000, np.random.default_rng(0))
    found = values(domain, points)
    assert domain.allows(points).all()
    assert np.mean([x[9] is None for x in found]) == pytest.approx(0.5, abs=0.06)
    assert np.mean([x[10][:5] for x in found], axis=0) == pytest.approx([7.8, 5.6, 3.4, 1.2, 4.5], abs=0.3)


def test_linear_rules_close_an_open_side():
    domain = FeasibleSet(Space([Integer(0, None)] * 8), f"{total('{}', 8)} == 1000")
    assert domain.sample(1000, np.random.default_rng(0)).mean(axis=0) == pytest.approx([125] * 8, abs=20)
