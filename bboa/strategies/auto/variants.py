"""Candidates for the model of the whole space: variants of good points, and random ones."""

from __future__ import annotations

import numpy as np

from bboa.space.feasible import FeasibleSet
from bboa.strategies.auto.columns import FEW_LEVELS, Columns

COUNT = 600
RANDOM_SHARE = 0.3  # of those that change several variables
NUDGED_SHARE = 0.5  # of the changes to a variable with many levels, which stay near its value


def variants(domain: FeasibleSet, columns: Columns, parents: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Canonical points that the readable rules allow. Half differ from a parent, mostly an early one, in one place."""
    size, changeable = parents.shape[1], np.flatnonzero(columns.counts > 1)
    origins = parents[(rng.random(COUNT) ** 2 * len(parents)).astype(int)]
    chances = np.where(rng.random(COUNT) < RANDOM_SHARE, 1.0, rng.random(COUNT) ** 2 / 2 + 1 / size)
    chances[: COUNT // 2] = 0
    changed = rng.random((COUNT, size)) < chances[:, None]
    odds = np.minimum(columns.counts[changeable] - 1, FEW_LEVELS)
    changed[np.arange(COUNT), rng.choice(changeable, COUNT, p=odds / odds.sum())] = True
    points = np.where(changed, _values(domain, columns, origins, rng), origins)
    for own in domain.space.permutations:
        reordered = np.where(chances[:, None] < 1, _reordered(origins[:, own], rng), rng.random((COUNT, len(own))))
        points[:, own] = np.where(changed[:, own].any(axis=1, keepdims=True), reordered, origins[:, own])
    if (listed := domain.listed if domain.rules or domain.space.candidates else None) is not None and len(
        listed
    ) <= COUNT:
        return listed
    points = domain.nearest(domain.space.settled(points, points), parents[0])
    return np.vstack([points, domain.sample(COUNT // 3, rng)]) if domain.rules or domain.space.candidates else points


def _values(domain: FeasibleSet, columns: Columns, origins: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Another value for each coordinate. Where there are many, some are near the old one and some on a bound."""
    shares = rng.random(origins.shape)
    if (many := columns.counts > FEW_LEVELS).any():
        many[domain.space.categories] = False
        widths = 0.3 * np.exp(-3 * rng.random((len(origins), 1)))
        nudged = domain.to_unit(origins) + widths * rng.standard_normal(shares.shape)
        nudged = np.where(rng.random((len(origins), 1)) < NUDGED_SHARE, nudged, 1.2 * shares - 0.1)
        shares = np.where(many, nudged, shares)
    warped = domain.low + shares * (domain.span + 1) - 0.5
    values = np.clip(np.rint(domain.space.unwarp(warped)), domain.lower, domain.upper)
    for column, levels in columns.levels.items():
        if len(levels) <= FEW_LEVELS or not domain.space.candidates:
            values[:, column] = rng.choice(levels, len(values))
    return np.where(columns.counts == 2, _flipped(domain, columns, origins), values)


def _flipped(domain: FeasibleSet, columns: Columns, origins: np.ndarray) -> np.ndarray:
    totals = domain.lower + domain.upper
    for column, levels in columns.levels.items():
        totals[column] = levels[0] + levels[-1]
    return totals - origins


def _reordered(places: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Sort keys for one move each: a stretch is reversed, its ends change places, or one end goes to the other."""
    count, size = places.shape
    first = rng.integers(size, size=(count, 1))
    second = (first + rng.integers(1, max(2, size), size=(count, 1))) % size
    low, high, kind = np.minimum(first, second), np.maximum(first, second), rng.integers(3, size=(count, 1))
    mirrored = np.where(kind == 0, (places >= low) & (places <= high), (places == low) | (places == high))
    inserted = np.where(places == first, second + np.sign(second - first) / 2, places)
    return np.where(kind == 2, inserted, np.where(mirrored, low + high - places, places))
