"""The questions that a search asks, at the sizes and under the kinds of rule that users bring."""

import functools
import itertools
import math

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

from bboa import Integer, Ordinal, Permutation, Real, Solver, Space, Status, minimize
from bboa.benchmark.problems.feasible_sets import KINDS
from bboa.space.feasible import FeasibleSet
from bboa.space.lattice import as_point

pytestmark = pytest.mark.filterwarnings("error")


def total(form, columns):
    return " + ".join(form.format(f"x[{i}]") for i in columns)


OTHER_FORMS = {
    "blend of reals": ([Real(0, 1)] * 10, [f"{total('{}', range(10))} == 1", f"{total('({} > 0)', range(10))} <= 3"]),
    "none or at least, of reals": (
        [Real(0, 1)] * 8,
        [f"{total('{}', range(8))} == 1", *(f"x[{i}] == 0 or x[{i}] >= 0.15" for i in range(8))],
    ),
    "amounts with switches": (
        [(0, 100)] * 8 + [(0, 1)] * 8,
        [f"{total('{}', range(8))} == 100", f"{total('{}', range(8, 16))} <= 3"]
        + [f"5 * x[{i + 8}] <= x[{i}] <= 100 * x[{i + 8}]" for i in range(8)],
    ),
    "assignment by switches": (
        [(0, 1)] * 32,
        [f"{total('{}', range(job, job + 4))} == 1" for job in range(0, 32, 4)]
        + [f"{total('{}', range(machine, 32, 4))} <= 2" for machine in range(4)],
    ),
    "prices": ([(0, 30)] * 8, LinearConstraint([[137, 253, 89, 311, 47, 199, 421, 73]], 9000, 9000)),
    "a function of tenths": ([(0, 10**4)] * 8, NonlinearConstraint(lambda x: x @ np.arange(1, 9) / 10, 9.7, 9.7)),
    "whole and real": ([(0, 10)] * 4 + [Real(0, 10)] * 4, LinearConstraint([[1.5] * 4 + [1] * 4], 20.25, 20.25)),
}


@functools.cache
def feasible_set(name):
    space, rules = OTHER_FORMS.get(name) or KINDS[name]()[:2]
    return FeasibleSet(Space(space), rules)


@pytest.mark.slow
@pytest.mark.parametrize("name", [*KINDS, *OTHER_FORMS])
def test_every_answer_is_an_allowed_point(name):
    domain, rng = feasible_set(name), np.random.default_rng(0)
    points = domain.sample(60, rng)
    assert np.array_equal(domain.nearest(domain.start, points), points)
    targets = points + rng.standard_normal(points.shape) * domain.span * np.geomspace(0.01, 2, 60)[:, None]
    nearest = domain.nearest(points[0], targets)
    assert (nearest != points[0]).any(axis=1).mean() > 1 / 3
    neighbours = domain.adjacent(points[0])
    assert len(neighbours) and (neighbours != points[0]).any(axis=1).all()
    listed = list(itertools.islice(domain, count := 0 if domain.rules.holds_code else 50))
    assert len(set(listed)) == count and listed == list(itertools.islice(domain, count)) and not domain.complete
    for found in (points, nearest, neighbours, np.array([*listed, domain.start])):
        assert domain.allows(found).all() and all(map(domain.allows, map(as_point, found)))
    assert domain.allows(np.rint(targets)).tolist() == list(map(domain.allows, map(as_point, np.rint(targets))))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["total", "blend", "switches", "rising", "assignment", "shares"])
def test_a_view_keeps_its_fixed_columns(name):
    domain, rng = feasible_set(name), np.random.default_rng(0)
    (known,) = domain.sample(1, rng)
    view = domain.fixing(fixed := {column: int(known[column]) for column in (2, int(known.argmax()))})
    targets = domain.sample(30, rng)
    points = np.vstack([view.start, view.sample(30, rng), view.nearest(known, targets), view.adjacent(known)])
    assert domain.allows(points).all() and (points[:, list(fixed)] == list(fixed.values())).all()
    assert len(np.unique(points, axis=0)) > 25 and view.allows(targets).mean() < 0.5
    assert np.array_equal(view.to_unit(points), domain.to_unit(points))


def test_a_view_makes_its_columns_active_and_may_be_empty():
    space = Space([Real(1e-5, 1, log=True), Integer(0, 3, when="x[0] >= 0.5"), (0, 9), Permutation(["i", "j", "k"])])
    domain = FeasibleSet(space, "x[2] <= 5")
    view = domain.fixing({1: 2, 3: 2, 4: 0, 5: 1})
    for point in [view.start, *map(as_point, view.sample(20, np.random.default_rng(0)))]:
        rate, warmup, _, order = space.values(point)
        assert (rate >= 0.5, warmup, order) == (True, 2, ("j", "k", "i"))
    for empty in (domain.fixing({2: 6}), view.fixing({0: 0})):
        assert empty.is_empty and not len(empty.sample(3, np.random.default_rng(0)))


def test_the_nearest_point_is_the_projection():
    assert feasible_set("total").nearest((10,) * 10, [[70, 50, 3, -9, *[0] * 6]]).tolist() == [[60, 40, *[0] * 8]]
    target, origin = [[5, 30, 2, 44, 0, 0, 3, 20, 0, 1]], (50, 25, 25, *[0] * 7)
    assert feasible_set("blend").nearest(origin, target).tolist() == [[0, 32, 0, 46, 0, 0, 0, 22, 0, 0]]
    rising = FeasibleSet(Space([(0, 100)] * 5), "x[0] <= x[1] <= x[2] <= x[3] <= x[4]")
    assert rising.nearest(rising.start, [[10, 60, 50, 10, 90]]).tolist() == [[10, 40, 40, 40, 90]]
    domain = feasible_set("none or at least, of reals")
    (point,) = domain.nearest(domain.start, np.array([[0.6, 0.35, 0.1, 0.05, 0, 0, 0, 0]]) * domain.span)
    assert domain.space.values(as_point(point)) == pytest.approx([0.55, 0.3, 0.15, 0, 0, 0, 0, 0])


def test_neighbours_are_the_transfers_and_the_swaps():
    domain = FeasibleSet(Space([(0, 9)] * 3), "x[0] + x[1] + x[2] == 9 and (x[0] > 0) + (x[1] > 0) + (x[2] > 0) <= 2")
    assert {(6, 3, 0), (8, 1, 0), (2, 7, 0), (0, 2, 7), (7, 0, 2)} <= set(map(as_point, domain.adjacent((7, 2, 0))))


def mixed_distances(kind, optimum, mixing, points):
    return np.linalg.norm((kind.features(points) - optimum) @ mixing, axis=1)


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.slow
def test_the_search_leaves_under_half_of_the_gap_of_uniform_points(name):
    """The objective is the distance to a random allowed point, under a random mixing."""
    kind, gaps = KINDS[name](), []
    for seed in range(1 if name in ("switches", "assignment") else 2):
        rng = np.random.default_rng(seed)
        (optimum,) = kind.features(kind.draw(1, rng)) * 1.0
        mixing = np.linalg.qr(rng.standard_normal((len(optimum),) * 2))[0] * rng.uniform(1, 3, len(optimum))
        distances = functools.partial(mixed_distances, kind, optimum, mixing)
        uniform = distances(kind.draw(20 * 80, rng)).reshape(20, 80).min(axis=1).mean()
        solver = Solver(kind.space, constraints=kind.rules, seed=seed, target=0.45 * uniform)
        while solver.nfev < 80 and not solver.done:
            solver.tell(x := solver.ask(), distances([x])[0])
        gaps.append((solver.result().fun, uniform))
    assert sum(gap for gap, _ in gaps) < 0.5 * sum(uniform for _, uniform in gaps)


@pytest.mark.parametrize("strategy", ["nm-bboa", "mads", "miso"])
@pytest.mark.parametrize("name", ["shares", "switches", "blend"])
@pytest.mark.slow
def test_no_strategy_stalls_while_points_are_left(name, strategy):
    space, rules, *_ = KINDS[name]()
    solver = Solver(space, constraints=rules, strategy=strategy, seed=0)
    for _ in range(15):
        solver.tell(x := solver.ask(), float(np.dot(x, np.sin(range(len(x))))))
        assert solver.status is not Status.STALLED


@pytest.mark.slow
def test_a_set_that_cannot_be_listed_stalls_only_after_its_last_point():
    solver = Solver([(0, 1000)] * 5, constraints=lambda x: sum(x) == 5, strategy="m-fs", seed=0)
    while solver.can_ask:
        solver.tell(solver.ask(), None)
    assert (solver.nfev, solver.status) == (math.comb(9, 4), Status.STALLED)


def test_a_function_that_only_seems_linear_gives_no_false_optimum():
    rule = NonlinearConstraint(lambda x: 3 * x[0] + 2 * x[1] - 30 * (tuple(x) == (12, 3)), -np.inf, 20)
    result = minimize(lambda x: -x[0] - x[1], [(0, 30)] * 2, constraints=rule, maxfev=100, seed=0)
    assert (result.x, result.status, result.certificate.level) == ([12, 3], Status.EXHAUSTED, "global")


def test_a_function_that_only_seems_an_equality_hides_no_neighbour():
    solver = Solver([(0, 300)] * 2, constraints=NonlinearConstraint(lambda x: sum(x) - 2 * (x[0] == x[1] == 6), 10, 10))
    for x in [[5, 5], [4, 6], [6, 4]]:
        solver.tell(x, solver.nfev)
    assert solver.result().certificate.level == "coordinate"
    solver.tell([6, 6], 9)
    assert solver.result().certificate.level == "neighbourhood"


@pytest.mark.parametrize("rule", [(), "c != 5"])
def test_the_proviso_is_given_when_only_two_steps_together_make_a_variable_active(rule):
    solver = Solver({"a": (0, 1), "b": (0, 1), "c": Integer(0, 10, when="a + b == 2")}, constraints=rule)
    for a, b in [(0, 0), (0, 1), (1, 0)]:
        solver.tell({"a": a, "b": b}, a + b)
    certificate = solver.result().certificate
    assert (certificate.level, "becomes active" in certificate.sentence) == ("coordinate", False)
    solver.tell(solver.space.decode(list(solver.state.domain.around((0, 0, 5)))[-1]), 2)
    certificate = solver.result().certificate
    assert (certificate.level, "becomes active" in certificate.sentence) == ("neighbourhood", True)


@pytest.mark.slow
def test_divisors_are_searched_as_well_under_a_rule_as_when_they_are_listed():
    def evaluations(variable):
        def f(x):
            return math.log(x["a"] / 8) ** 2 + math.log(x["b"] / 21) ** 2

        space, rule = {"a": variable, "b": variable}, "1680 % (a * b) == 0"
        return np.mean([minimize(f, space, constraints=rule, maxfev=200, target=0, seed=s).nfev for s in range(4)])

    assert evaluations((1, 1680)) <= max(25, evaluations(Ordinal([d for d in range(1, 1681) if 1680 % d == 0])))
