"""Neighbouring settings are pooled once the runs are too many for a model to see one by one."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bboa.estimation import constants as tuned
from bboa.evidence.history import History
from bboa.models import priors
from bboa.models.warping import typical_gaps
from bboa.space.feasible import FeasibleSet

BEST, LATEST, MOST_RUN = 8, 24, 16  # settings that always stand alone
FEW_CASES = 2  # in place of `SEPARATE_CASES`, once there are pools


class Pools(NamedTuple):
    """For the rows of a history.

    Attributes:
        labels: A row's own number if it stands alone; else that of its pool, which is beyond all rows.
        separate: How many of a setting's runs in different cases a model sees one by one.
    """

    labels: np.ndarray
    separate: int

    @property
    def alone(self) -> np.ndarray:
        return np.flatnonzero(self.labels < len(self.labels))


def pool(domain: FeasibleSet, history: History, count: int) -> Pools:
    """For the first `count` runs. Choosing by value would keep the lucky ones, so it goes by distance and by count."""
    rows, space, most = history.runs.rows[:count], domain.space, 2 * priors.MOST_POINTS
    counts, labels = np.bincount(rows, minlength=len(history.rows)), np.arange(len(history.rows))
    slots = len(history.layout(0, count).slots)
    if np.minimum(counts, min(slots, tuned.SEPARATE_CASES + 1)).sum() <= most:
        return Pools(labels, tuned.SEPARATE_CASES)
    seen = np.flatnonzero(counts)
    shares, kinds = domain.to_unit(history.points[seen]), space.categories
    best = _crude_order(history, count, seen, _cells(shares, tuned.POOLS))[:BEST]
    gaps = shares - np.median(shares[best], axis=0)
    gaps[:, kinds] = (shares[:, kinds] != shares[best[0], kinds]) / 2
    distances = (gaps**2).sum(axis=1) / counts[seen]
    distances[seen.searchsorted(rows[-LATEST:])] = -1
    distances[np.argsort(-counts[seen], kind="stable")[:MOST_RUN]] = -2
    distances[best] = -3
    order = distances.argsort(kind="stable")
    sizes = np.minimum(counts[seen[order]], slots if space.fidelity else min(slots, FEW_CASES + 1))
    rest = order[sizes.cumsum() > most - tuned.POOLS]
    if len(rest):
        pools = tuned.POOLS // (2 if space.fidelity else 1)
        labels[seen[rest]] = len(labels) + _cells(shares[rest], pools)
    return Pools(labels, FEW_CASES)


def _crude_order(history: History, count: int, seen: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Positions in `seen`: those that seem to keep the limits first, and then by a mean that their cell steadies."""
    layout, size = history.layout(0, count), len(history.rows)
    telling = ~np.isnan(layout.effects)
    rows = layout.sample.rows[telling]
    counts = np.bincount(rows, minlength=size)[seen]
    gaps = np.minimum(typical_gaps(layout.effects[telling]), 3) if len(rows) else np.empty(0)
    totals = np.bincount(rows, gaps, size)[seen]
    around = (np.bincount(cells, totals) / np.maximum(np.bincount(cells, counts), 1))[cells]
    means = (totals * (counts > 1) + tuned.LEAST_RUNS * around) / (counts * (counts > 1) + tuned.LEAST_RUNS)
    excess, first = np.zeros(len(seen)), len(history.objectives)
    for column in range(first, first + history.constraints.shape[1]):
        if len((own := history.layout(column, count)).slots):
            excess += np.fmax(own.overall(own.setting_effects(size)[seen]), 0)
    return np.lexsort((means, excess))


def _cells(points: np.ndarray, most: int) -> np.ndarray:
    """The leaves of a k-d tree. Each split is at the mean of the coordinate that varies most, in all cells at once."""
    from scipy.sparse import csr_array

    cells, each, both = np.zeros(len(points), int), np.arange(len(points)), np.hstack([points, points**2])
    for depth in range(most.bit_length() - 1):
        members = csr_array((np.ones(len(points)), cells, np.arange(len(points) + 1)), (len(points), 2**depth))
        means, squares = np.hsplit(members.T @ both / np.maximum(np.bincount(cells, None, 2**depth), 1)[:, None], 2)
        axes = (squares - means**2).argmax(axis=1)[cells]
        cells = 2 * cells + (points[each, axes] > means[cells, axes])
    return cells
