"""Sorts the lattice columns by what a model can make of them."""

from __future__ import annotations

import numpy as np

from bboa.models import priors
from bboa.space.feasible import FeasibleSet

FEW_LEVELS = 32
COARSE = 6  # levels, too few for a local model
MANY = 12  # variables: with more, it pays to find out which of them matter


class Columns:
    """Every column that can change is either free or a kind.

    Attributes:
        levels: The values that a column takes, where rules or candidates leave wide gaps between them.
        counts: How many values each column takes.
        free: The columns in which a small move is a small change. The local models work in these.
        kinds: The others: categories, the places of a permutation, and those with gaps.
        long: The free columns with many levels.
        smooth: Those with levels enough for a mean to be smooth along them.
        coarseness: From 0 if all columns are continuous, to 1 if all are kinds or have hardly any levels.
    """

    def __init__(self, domain: FeasibleSet) -> None:
        space, self.counts = domain.space, domain.span + 1
        self.levels = domain.levels
        self.counts[list(self.levels)] = list(map(len, self.levels.values()))
        self.places = [column for own in space.permutations for column in own]
        # Two choices have no order to misread.
        held = {*self.levels, *self.places, *(column for column in space.categories if self.counts[column] > 2)}
        self.kinds = sorted(held)
        self.free = np.array([column for column in np.flatnonzero(domain.span) if column not in held], int)
        self.long = self.free[self.counts[self.free] > FEW_LEVELS]
        self.smooth = self.free[self.counts[self.free] > priors.SMOOTH_LEVELS]
        coarse = np.minimum(1, COARSE / self.counts[self.free]).sum() + len(self.kinds)
        self.coarseness = coarse / max(1, len(self.free) + len(self.kinds))
