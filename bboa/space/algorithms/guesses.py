"""Linear constraints that rules which are functions seem to be. They guide the search, and never enter a proof."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from bboa.space.box import Box
from bboa.space.language.linear import Linear, simple
from bboa.space.lattice import as_point
from bboa.space.rules import Bounded, Rules

PROBES = 12
FLAT = 1e-7  # a singular value below this share of the largest counts as zero


def fitted_linears(box: Box) -> Iterator[Linear]:
    """Each entry of scipy's functions that is linear on random points of the box and its two corners."""
    if (rules := box.rules).functions and box.space.is_box:
        size, rng = len(box.lower), np.random.default_rng(0)
        probes = box.from_unit(np.vstack([[0.5] * size, rng.random((PROBES, size)), [0] * size, [1] * size]))
        for rule in rules.functions:
            # A text may be there to keep the function from points at which it raises.
            with contextlib.suppress(*(ArithmeticError, ValueError) * bool(rules.texts)):
                yield from _fitted(rules, rule, probes)


def _fitted(rules: Rules, rule: Bounded, probes: np.ndarray) -> Iterator[Linear]:
    def measured(points: np.ndarray) -> np.ndarray:
        return np.array([rule.measured(rules.as_array(rules.space.values(as_point(point)))) for point in points])

    origin, moves = probes[0], probes - probes[0]
    reach = moves[abs(moves).argmax(axis=0), range(len(origin))]
    with np.errstate(all="ignore"):
        base = (values := measured(probes))[0]
        slopes = (measured(origin + np.diag(reach)) - base) / np.where(reach, reach, 1)[:, None]
        straight = (abs(values - base - moves @ slopes) <= 1e-11 * (abs(base) + abs(moves) @ abs(slopes))).all(axis=0)
    units = [own.affine[1] if own.affine else Fraction(1) for own in rules.space.variables for _ in range(own.width)]
    low, high, _ = np.broadcast_arrays(rule.low, rule.high, base)
    for k in np.flatnonzero(straight & np.isfinite(slopes).all(axis=0) & slopes.any(axis=0)):
        weights = tuple(simple(w / unit, 1e-11) * unit for w, unit in zip(slopes[:, k].tolist(), units, strict=True))
        offset = base[k] - float(sum(w * x for w, x in zip(weights, as_point(origin), strict=True)))
        yield Linear(weights, low[k] - offset, high[k] - offset)


def hidden_equalities(box: Box, points: np.ndarray) -> list[Linear]:
    """A predicate such as `sum(x) == 7` shows in its allowed points, whose differences do not span the space."""
    space, found = box.space, []
    # The places of a permutation always have one sum. A constant column is more likely a corner than a rule.
    plain = [own[0] for v, own in zip(space.variables, space.columns, strict=True) if len(own) == 1 and not v.when]
    spreads = np.ptp(points := np.unique(points, axis=0), axis=0) if len(points) else None
    if spreads is None or len(points) < 3 or not (columns := [column for column in plain if spreads[column]]):
        return []
    _, lengths, axes = np.linalg.svd((points - points[0])[:, columns] / spreads[columns])
    normals = axes[(lengths > FLAT * lengths[0]).sum() :].copy()
    for k, normal in enumerate(normals):  # Gauss-Jordan elimination, which leaves weights in simple ratios
        normal /= normal[pivot := abs(normal).argmax()]
        normals -= np.outer(normals[:, pivot] * (np.arange(len(normals)) != k), normal)
    for normal in normals:
        weights = np.zeros(len(spreads))
        weights[columns] = normal * (abs(normal) > FLAT) / spreads[columns]
        ratios = weights / abs(weights[weights != 0]).min()
        exact = tuple(Fraction(ratio).limit_denominator(1000) for ratio in ratios.tolist())
        totals = points @ np.array(exact, float)
        if np.ptp(totals) <= 10 * FLAT * math.fsum(abs(ratios) * spreads):
            found.append(Linear(exact, float(np.median(totals)), float(np.median(totals))))
    return found
