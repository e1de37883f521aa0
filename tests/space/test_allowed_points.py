"""Conditions, permutations and rules together, on random small spaces, against brute force."""

import itertools
import random

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

from bboa import Categorical, Integer, Ordinal, Permutation, Solver, Space
from bboa.space.configuration import Configuration

pytestmark = pytest.mark.filterwarnings("error")


class Shape:
    """A random space whose conditions and rules Python can evaluate."""

    def __init__(self, seed):
        rng, self.values, self.when, variables, tests = random.Random(seed), {}, {}, {}, []
        for name in "abcd"[: rng.randint(2, 4)]:
            kind = rng.choice([Integer, Integer, Ordinal, Categorical, Permutation])
            levels = {Integer: range(rng.randint(2, 7)), Ordinal: [1, 2, 4], Categorical: ["p", "q", None]}
            levels = list(levels.get(kind, "ijk"))
            if tests and rng.random() < 0.5:
                self.when[name] = rng.choice(["and", "or"]), rng.choices(tests, k=rng.randint(1, 2))
            text = name in self.when and f" {self.when[name][0]} ".join(test for test, _ in self.when[name][1])
            variables[name] = kind(*([0, levels[-1]] if kind is Integer else [levels]), when=text or None)
            self.values[name] = list(map(list, itertools.permutations(levels))) if kind is Permutation else levels
            forms = {Categorical: ["{} != 'q'", "{} is None"], Permutation: ["{}[0] != 'j'", "not {}[2] == 'i'"]}
            tests += [(form.format(name), {name}) for form in forms.get(kind, ["{} % 3 != 1", "not {} > 1"])]
            numeric = [other for other in variables if isinstance(variables[other], Integer | Ordinal)]
            if name in numeric[1:]:
                pair = numeric[0], name
                tests += [(form.format(*pair), set(pair)) for form in ("{} * {} % 4 != 2", "{} + {} < 6")]
        self.variables = dict(rng.sample(list(variables.items()), len(variables)))
        self.rules = []
        for _ in range(rng.randint(0, 2)):
            (first, named), (second, more) = rng.choices(tests, k=2)
            self.rules.append((f"{first} {rng.choice(['and', 'or'])} {second}", named | more))
        self.constraints = [rule for rule, _ in self.rules]
        if len(numeric) > 1 and rng.random() < 0.3:
            self.rules.append((f"{numeric[0]} - {numeric[1]} <= 1", set(numeric[:2])))
            weights = [(name == numeric[0]) - (name == numeric[1]) for name in self.variables]
            self.constraints.append(LinearConstraint([weights], ub=1))

    def active(self, values):
        x = {}
        for name, value in zip(self.values, values, strict=True):
            join, tests = self.when.get(name, ("and", []))
            if (all if join == "and" else any)(named <= x.keys() and eval(test, {}, x) for test, named in tests):
                x[name] = value
        return {name: x[name] for name in self.variables if name in x}

    def points(self):
        return list({repr(x): x for x in map(self.active, itertools.product(*self.values.values()))}.values())

    def allows(self, x):
        return all(not named <= x.keys() or eval(rule, {}, x) for rule, named in self.rules)

    def is_around(self, x, y):
        """Whether y has no other active variables than x, and each within one step of it."""

        def close(name):
            if isinstance(self.variables[name], Permutation):
                return all(abs(x[name].index(item) - y[name].index(item)) <= 1 for item in x[name])
            gap = self.values[name].index(x[name]) - self.values[name].index(y[name])
            return abs(gap) <= 1 or isinstance(self.variables[name], Categorical)

        return y.keys() <= x.keys() and all(map(close, y))

    def next_to(self, x, points):
        """Points with the same active variables that are one step from x, as the manual defines a step."""
        for name in x:
            line = [y[name] for y in points if y.keys() == x.keys() and {**y, name: x[name]} == x and y != x]
            if isinstance(self.variables[name], Permutation):
                swaps = ([*x[name][:k], x[name][k + 1], x[name][k], *x[name][k + 2 :]] for k in range(2))
                line = [order for order in swaps if order in line]
            elif not isinstance(self.variables[name], Categorical):
                line = [
                    value
                    for value in line
                    if abs(self.values[name].index(value) - self.values[name].index(x[name])) == 1
                ]
            yield from ({**x, name: value} for value in line)


def shapes(count):
    for seed in range(count):
        print("seed", seed)
        shape = Shape(seed)
        if allowed := list(filter(shape.allows, shape.points())):
            yield shape, allowed, Solver(shape.variables, constraints=shape.constraints, seed=seed)


@pytest.mark.slow
def test_the_size_the_list_and_the_masks_are_those_of_brute_force():
    for shape, allowed, solver in shapes(60):
        space, domain, expected = solver.space, solver.state.domain, sorted(map(repr, allowed))
        assert Space(shape.variables).size == len(shape.points())
        listed = sorted(domain)
        assert sorted(repr(space.decode(point)) for point in listed) == expected
        assert sorted(Configuration.read(space, x).point for x in allowed) == listed and domain.complete
        rng = np.random.default_rng(0)
        points = rng.integers(space.lower, np.add(space.upper, 1), (40, len(space.lower)))
        points = np.vstack([points, domain.from_unit(rng.random(points.shape))])
        for point, verdict, canonical in zip(points, domain.allows(points), space.canonical(points), strict=True):
            assert verdict == domain.allows(tuple(map(int, point))) == (tuple(canonical) in listed)
        assert not domain.allows(np.array([space.upper]) + 1.0).any()
        for point in np.vstack([points[40:], domain.nearest(points[40], rng.normal(2, 3, (20, len(space.lower))))]):
            assert Configuration.read(space, space.decode(tuple(map(int, point)))).point == tuple(point)


@pytest.mark.slow
def test_samples_projections_and_views_stay_among_the_points_of_brute_force():
    for _, allowed, solver in shapes(60):
        space, domain, rng = solver.space, solver.state.domain, np.random.default_rng(0)
        points = {Configuration.read(space, x).point for x in allowed}
        column = int(rng.integers(len(space.lower)))
        at = int(rng.integers(space.upper[column] + 1))
        own = {point for point in points if point[column] == at and space.active(np.array(point))[column]}
        for view, expected in ((domain, points), (domain.fixing({column: at}), own)):
            assert set(view) == expected and view.complete and view.is_empty == (not expected)
            if expected:
                targets = rng.normal(2, 3, (20, len(space.lower)))
                found = [
                    view.start,
                    view.sample(30, rng),
                    view.nearest(view.start, targets),
                    view.adjacent(view.start),
                ]
                assert set(map(tuple, np.vstack(found).tolist())) <= expected


@pytest.mark.slow
def test_a_certificate_claims_no_more_than_was_evaluated():
    levels = set()
    for shape, allowed, solver in shapes(15):
        rng, told = random.Random(0), []
        values = {repr(x): rng.random() for x in allowed}
        for x in sorted(allowed, key=lambda x: values[repr(x)] > min(values.values()) and rng.random())[:20]:
            solver.tell(x, values[repr(x)])
            told.append(x)
            result = solver.result()
            level, near = (
                result.certificate.level,
                solver.state.domain.neighbours(Configuration.read(solver.space, result.x).point),
            )
            near = list(map(solver.space.decode, near))
            assert all(y in near for y in shape.next_to(result.x, allowed))
            assert all(y in allowed and y != result.x for y in near)
            assert (level == "none") == any(y not in told for y in near)
            if level == "neighbourhood":
                assert all(y in told for y in allowed if shape.is_around(result.x, y))
            assert (level == "global") == (len(told) == len(allowed))
            levels.add(level)
        assert result.certificate.verify(lambda x, values=values: values[repr(x)])
    assert levels == {"none", "coordinate", "neighbourhood", "global"}
