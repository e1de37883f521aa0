"""Finds points that the known rules allow, without evaluating the objective."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from bboa.space.lattice import as_point, kernel, moved
from bboa.space.space import Point

MILP_NODES = 5000  # a limit in nodes, not seconds, so that the start is the same on every machine
DESCENT_CHECKS, DESCENT_PATIENCE = 30_000, 2000
RANDOM_CHECKS = 30_000
PAIR_CHECKS = 30_000
HULL_SAMPLES = 4000


def obey_rules(domain: Any, anywhere: bool) -> bool:
    rng = np.random.default_rng(0)  # what the rules allow does not depend on the search's seed
    size = len(domain.start)
    probes = [as_point(row) for row in domain.from_unit(np.vstack([rng.random((12, size)), [0] * size, [1] * size]))]
    domain.rows = domain.rules.rows([domain.start, *probes])
    domain.keep_equalities([row.normal for row in domain.rows if row.low == row.high])
    if not domain.allows(domain.start):
        found = _allowed_point(domain, rng) if domain.is_plain else _listed_point(domain, rng, anywhere)
        if found is None:
            return False
        domain.start = found
    entries = sum(rule.low.size for rule in domain.rules.bounded) + sum(bool(c.row) for c in domain.rules.clauses)
    if (domain.rules.predicates or len(domain.rows) < entries) and not domain.space.candidates:
        _find_hidden_equalities(domain, rng)
    return True


def _find_hidden_equalities(domain: Any, rng: np.random.Generator) -> None:
    """A predicate such as `sum(x) == 7` shows in its allowed points, whose differences do not span the space."""
    # The places of a permutation always have one sum, and an inactive variable does not move.
    space = domain.space
    special = [j for v, own in zip(space.variables, space.columns, strict=True) if v.when or len(own) > 1 for j in own]
    normals, found = domain.basis[~domain.basis[:, special].any(axis=1)], 0
    for point in itertools.islice(_allowed_near(domain, domain.start, rng), HULL_SAMPLES):
        normals = kernel([moved(point, domain.start, -1)], normals)
        found += point != domain.start
        if not len(normals):
            return
    # A normal along one axis is more likely a corner that the samples did not leave than a rule.
    if found >= 2:
        domain.keep_equalities([normal.tolist() for normal in normals if np.count_nonzero(normal) > 1])


def _listed_point(domain: Any, rng: np.random.Generator, anywhere: bool) -> Point | None:
    """`_allowed_point`, first trying the listed settings nearest to the start or, if any will do, to their middle."""
    point = np.array(domain.start)
    for part in domain.declared.parts:
        if not len(part.rows):
            return None
        point = part.near(point, (part.middle(point) if anywhere else point)[None])[0]
    if domain.allows(start := as_point(domain.space.canonical(point))):
        return start
    domain.start = start
    if domain.space.candidates or (domain.declared.parts and domain.declared.listed is not None):
        listed = np.asarray(domain.declared.listed)
        order = abs(domain.to_unit(listed) - domain.to_unit(point)).sum(axis=1).argsort(kind="stable")
        return next(filter(domain.allows, map(as_point, listed[order])), None)
    return _allowed_point(domain, rng)


def _allowed_point(domain: Any, rng: np.random.Generator) -> Point | None:
    """An allowed point near the domain's start, or None if a bounded search finds none."""
    point: Point | None = domain.start
    if domain.rows:
        point = _nearest_on_rows(domain)
    if point is not None and (domain.rules.bounded or domain.rules.texts):
        point = _descend(domain, point, rng)
    if point is None or domain.allows(point):
        return point
    return next(itertools.chain(_scattered(domain, point, rng), domain.scan), None)


def _allowed_near(domain: Any, origin: Point, rng: np.random.Generator) -> Iterator[Point]:
    """Allowed points round an allowed one: unit steps, exchanges between two variables, then random ones."""
    axes = [as_point(vector) for vector in domain.basis]
    steps = (moved(origin, axis, sign) for axis in axes for sign in (1, -1))
    exchanges = (
        moved(moved(origin, first, gain), second, sign * (total - gain))
        for total in range(2, 24)
        for gain in range(1, total)
        for first, second in itertools.permutations(axes, 2)
        for sign in (-1, 1)
    )
    yield from (point for point in steps if point in domain)
    yield from _scattered(domain, origin, rng, RANDOM_CHECKS // 10)
    yield from (point for point in itertools.islice(exchanges, PAIR_CHECKS) if point in domain)
    yield from _scattered(domain, origin, rng)


def _scattered(domain: Any, origin: Point, rng: np.random.Generator, checks: int = RANDOM_CHECKS) -> Iterator[Point]:
    """Allowed ones among random points at many distances from the origin and from the box's two corners."""
    here = np.array(origin, float)
    for batch in range(checks // 100):
        uniform = domain.from_unit(rng.random((100, len(origin))))
        anchor = (here, here, domain.low, domain.low + domain.span)[batch % 4]
        share = 1.0 if batch % 4 == 1 else np.sort(rng.random((100, 1)), axis=0) ** 2
        for row in domain.nearest(anchor + share * (uniform - anchor), here):
            if domain.allows(point := as_point(row)):
                yield point


def _nearest_on_rows(domain: Any) -> Point | None:
    """The point nearest to the start, in the 1-norm, that keeps the linear rules; None if there is none."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    start, count = np.array(domain.start, float), len(domain.start)
    continuous = domain.space.continuous
    unit = np.where(continuous, domain.span, 1.0)
    weights = np.array([row.weights for row in domain.rows], float)
    low, high = np.array([(row.low, row.high) for row in domain.rows]).T - weights @ start
    # The solver's own tolerance must not carry a continuous variable over an inequality.
    margin = np.where(low < high, np.minimum(1e-6 * abs(weights * unit) @ continuous, (high - low) / 4), 0)
    room = np.r_[domain.upper - start, start - domain.lower] / np.tile(unit, 2)
    # The unknowns are each variable's move up and its move down.
    solution = milp(
        np.tile(unit / np.maximum(domain.span, 1), 2) * np.max(np.maximum(domain.span, 1) / unit).clip(max=1e6),
        integrality=np.tile(~continuous, 2),
        bounds=Bounds(0, np.where(room > 1e15, np.inf, room)),
        constraints=LinearConstraint(np.hstack([weights * unit, -weights * unit]), low + margin, high - margin),
        options={"node_limit": MILP_NODES, "mip_rel_gap": 0.05},
    )
    if solution.x is None:
        return None if solution.status == 2 and not margin.any() else domain.start
    move = np.rint((solution.x[:count] - solution.x[count:]) * unit)
    return as_point(domain.space.canonical(np.clip(start + move, domain.lower, domain.upper)))


def _descend(domain: Any, point: Point, rng: np.random.Generator) -> Point:
    """Lower the rules' violation by steps of random length along the short moves."""

    def violation(trial: Point) -> float:
        return domain.rules.violation(domain.space.values(trial))

    least, idle = violation(point), 0
    for _ in range(DESCENT_CHECKS if len(domain.moves) else 0):
        if least == 0 or (idle := idle + 1) > DESCENT_PATIENCE:
            break
        trial = point
        for index in rng.integers(len(domain.moves), size=rng.integers(1, 3)):
            direction = as_point(domain.moves[index] * (1 if rng.random() < 0.5 else -1))
            step = int((1 + domain.steps_across(direction)) ** rng.random())
            trial = moved(trial, direction, min(step, domain.longest_step(trial, direction)))
        if not domain.is_plain:
            trial = as_point(
                domain.declared.near(np.array(point, float), domain.space.settled(t := np.array([trial], float), t))[0]
            )
        if (excess := violation(trial)) <= least:
            point, least, idle = trial, excess, idle * (excess == least)
    return point
