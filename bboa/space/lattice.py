"""Arithmetic on integer vectors: primitive directions, and short vectors of a kernel."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np

from bboa.space.space import Point


def as_point(coordinates: np.ndarray) -> Point:
    """An array of whole numbers as a hashable point."""
    return tuple(coordinates.astype(np.int64).tolist())


def moved(point: Point, direction: Point, step: int) -> Point:
    """x + a·d."""
    return tuple([x + step * d for x, d in zip(point, direction, strict=True)])


def negated(vector: Point) -> Point:
    return tuple([-entry for entry in vector])


def unsigned(vector: Point) -> Point:
    """The one of d and -d that stands for both."""
    return max(vector, negated(vector))


def direction_between(origin: Point, target: Point) -> tuple[Point, int]:
    """The primitive d and the step a with origin + a·d = target, for two different points."""
    difference = moved(target, origin, -1)
    step = math.gcd(*difference)
    return tuple([entry // step for entry in difference]), step


def kernel(rows: Iterable[Sequence[int]], basis: np.ndarray) -> np.ndarray:
    """A short basis, as rows, of the integer combinations of `basis` that are orthogonal to all of `rows`."""
    vectors = basis.astype(object)  # Python integers: Euclid's steps can overflow 64 bits on the way
    for row in rows:
        products = vectors @ np.array(row, object)
        while len(nonzero := np.flatnonzero(products)) > 1:
            pivot = min(nonzero, key=lambda i: abs(products[i]))
            for i in nonzero[nonzero != pivot]:
                multiple = products[i] // products[pivot]
                vectors[i] -= multiple * vectors[pivot]
                products[i] -= multiple * products[pivot]
        if len(nonzero):
            vectors = _shortened(np.delete(vectors, nonzero[0], axis=0))
    return vectors


def _shortened(vectors: np.ndarray) -> np.ndarray:
    """Subtract multiples of basis vectors from each other until none gets shorter (pairwise Gauss reduction)."""
    changed = True
    while changed:
        changed = False
        for pivot in range(len(vectors)):
            approximate = vectors.astype(float)
            products = approximate @ approximate[pivot]
            ratios = products / products[pivot]
            # Beyond a half, and by more than the rounding error of a long vector's product.
            margin = 1e-9 + 1e-15 * np.linalg.norm(approximate, axis=1) / math.sqrt(products[pivot])
            for i in np.flatnonzero(abs(ratios) > 0.5 + margin):
                if i != pivot:
                    vectors[i] -= round(ratios[i]) * vectors[pivot]
                    changed = True
    return vectors


def short_vectors(basis: np.ndarray, count: int, normals: np.ndarray) -> np.ndarray:
    """`basis`, and about `count` short primitive vectors of its lattice: one sign of each, the shortest first.

    A vector's length is mostly how far it moves along the `normals`, of shape (m, n), so the short ones slide along
    those faces: a transfer under a budget, or a shift of a whole run of a rising sequence.
    """

    def ordered(vectors: np.ndarray, most: int) -> np.ndarray:
        lengths = 0.1 * (1.0 * vectors * vectors).sum(axis=1) + np.square(vectors @ normals.T).sum(axis=1)
        vectors = vectors[lengths.round(9).argsort(kind="stable")[: 8 * most]]
        return np.array(list(dict.fromkeys(unsigned(tuple(vector)) for vector in vectors.tolist()))[:most])

    found = ordered(basis, len(basis))
    for _ in range(4):
        first, second = np.triu_indices(min(len(found), 100 if basis.shape[1] < 100 else 30), 1)
        sums = np.vstack([found[first] + found[second], found[first] - found[second]])
        found = ordered(np.vstack([found, sums[np.gcd.reduce(sums, axis=1) == 1]]), count)
    return ordered(np.vstack([found, basis]), count + len(basis))
