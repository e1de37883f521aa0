"""Candidates for the model of the whole space: variants of good points, and random ones."""

from __future__ import annotations

import numpy as np

from bboa.models.columns import FEW_LEVELS, Columns
from bboa.space.feasible import FeasibleSet
from bboa.strategies.auto import constants as tuned


def variants(
    domain: FeasibleSet, columns: Columns, parents: np.ndarray, rng: np.random.Generator, count: int = tuned.CANDIDATES
) -> np.ndarray:
    """About `count` canonical points that the readable rules allow, most of them near a parent, mostly an early one.

    Under rules they are also transfers, swaps and uniform samples; or all points, if those are no more.
    """
    has_rules = bool(domain.rules.clauses or domain.rules.holds_code)
    if has_rules and domain.few is not None and len(domain.few) <= count:
        return domain.few
    origins = parents[(rng.random(count) ** 2 * len(parents)).astype(int)]
    if domain.space.conditions:  # a variable that a change makes active need not be at rest
        kept = domain.space.active(origins) | (rng.random((count, 1)) < 0.5)
        origins = np.where(kept, origins, domain.from_unit(rng.random(origins.shape), canonical=False))
    if not has_rules:
        return domain.space.canonical(_mutated(domain, columns, origins, rng))
    # Each sample costs many calls of a rule that is a function.
    found = [domain.sample(int(count / 2 * tuned.BOLD_SHARE ** (2 if domain.rules.holds_code else 1)), rng)]
    origins, totals = origins[len(found[0]) :], (domain.upper > domain.lower).sum() - len(domain.basis)
    if totals > 1 and len(domain.moves) and not domain.rules.holds_code:
        # A change of one or two columns breaks some total, and is dear to mend.
        found.append(_cycled(domain, np.tile(origins, (4, 1)), rng)[:count])
        origins = origins[: 2 * len(origins) // (totals + 1)]
    exchanged = int(len(origins) / 2 * domain.coupled.mean() * (domain.coupled.sum() > 1))
    once = _exchanged(domain, origins[:exchanged], rng)
    twice = np.where(rng.random((exchanged, 1)) < tuned.BOLD_SHARE, _exchanged(domain, once, rng), once)
    targets = np.vstack([twice, _mutated(domain, columns, origins[exchanged:], rng)])
    return np.vstack([domain.nearest(parents[0] if domain.allows(parents[0]) else domain.start, targets), *found])


def _cycled(domain: FeasibleSet, origins: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The allowed ones of random multiples of the short moves that keep every total."""
    moves = domain.moves[rng.integers(len(domain.moves), size=len(origins))] * rng.choice([-1, 1], (len(origins), 1))
    across = 1 / (abs(moves) / np.maximum(domain.span, 1)).max(axis=1, keepdims=True)
    points = origins + moves * np.ceil(across * np.exp(rng.uniform(*tuned.LOG_NUDGES, across.shape)))
    return domain.space.canonical(points[domain.allows(points)])


def _mutated(domain: FeasibleSet, columns: Columns, origins: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Half of them differ from their origin in one place, and the others in several."""
    (count, size), odds = origins.shape, np.minimum(columns.counts - 1, FEW_LEVELS) * (domain.upper > domain.lower)
    chances = np.where(rng.random(count) < tuned.BOLD_SHARE, 1.0, rng.random(count) ** 2 / 2 + 1 / size)
    chances[: count // 2] = 0
    changed = rng.random((count, size)) < chances[:, None]
    changed[np.arange(count), rng.choice(size, count, p=odds / odds.sum() if odds.any() else None)] = True
    points = np.where(changed, _values(domain, columns, origins, rng), origins)
    for own in domain.space.permutations:
        reordered = np.where(chances[:, None] < 1, _reordered(origins[:, own], rng), rng.random((count, len(own))))
        points[:, own] = np.where(changed[:, own].any(axis=1, keepdims=True), reordered, origins[:, own])
    return domain.ordered(points, points)


def _exchanged(domain: FeasibleSet, origins: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One column gives some or all of what it has above its lower bound to another, or the two swap those amounts."""
    rows, stock, sizes = np.arange(len(origins)), origins - domain.lower, np.log(domain.span + 1)
    stock = np.where(domain.open_below, origins - domain.low, stock)
    giver = (rng.random(stock.shape) + (stock > 0) + 2 * domain.coupled).argmax(axis=1)
    # The taker is of a like range, and half of the time one that has some already.
    odds = rng.random(stock.shape) + (stock > 0) * (rng.random((len(rows), 1)) < 0.5) * (domain.span > 1)
    odds += 2 * (abs(sizes - sizes[giver, None]) < 5) + 4 * domain.coupled
    odds[rows, giver] = 0
    given, had = stock[rows, giver], stock[rows, taker := odds.argmax(axis=1)]
    amounts = np.ceil(given * np.minimum(np.exp(rng.uniform(tuned.LOG_NUDGES[0], 1, len(rows))), 1))
    amounts = np.minimum(amounts, domain.upper[taker] - origins[rows, taker])
    swaps = (rng.random(len(rows)) < tuned.BOLD_SHARE) | np.isin(giver, domain.space.categories)
    points, amounts = origins.copy(), np.where(swaps, given - had, amounts)
    points[rows, giver] -= amounts
    points[rows, taker] += amounts
    return points


def _values(domain: FeasibleSet, columns: Columns, origins: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Another value for each coordinate. Where there are many, some are near the old one and some on a bound."""
    shares = rng.random(origins.shape)
    if (many := columns.counts > FEW_LEVELS).any():
        many[domain.space.categories] = False
        widths = np.exp(rng.uniform(*tuned.LOG_NUDGES, (len(origins), 1)))
        nudged = domain.to_unit(origins) + widths * rng.standard_normal(shares.shape)
        nudged = np.where(rng.random((len(origins), 1)) < 0.5, nudged, 1.2 * (shares - 0.5) + 0.5)
        shares = np.where(many, nudged, shares)
    values = domain.from_unit(shares, canonical=False)
    for column, levels in columns.levels.items():
        if len(levels) <= FEW_LEVELS:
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
