"""Points as features for the model of the whole space, with a prior weight for each feature."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import numpy as np

from bboa.models import priors
from bboa.models.ard import Prior
from bboa.models.columns import FEW_LEVELS, MANY, Columns
from bboa.models.gp import Hyperparameters, Kernel, two_scales
from bboa.space.feasible import FeasibleSet


class Features:
    """Two points are as far apart as the weighted squares of their features' differences sum to.

    A category has a feature for each choice. An ordered variable has a trend, and a ramp for each stretch of its
    range, so that a cliff can be learned where it is. With few levels it also has one for each, since one level can be
    good and the next bad. A permutation has one for which item of each pair comes first, and whether they are
    neighbours. An inactive variable is as far from each of its values.

    Args:
        known: The points that the model is fitted to. Of very many choices, only theirs get a feature.
        of_mean: Whether it models a mean, which is smoother than single values are.
    """

    def __init__(self, domain: FeasibleSet, columns: Columns, known: np.ndarray, of_mean: bool = False) -> None:
        self._domain, space = domain, domain.space
        self._more: list[Callable[[np.ndarray], np.ndarray]] = []
        self._gapped = {column: levels for column, levels in columns.levels.items() if len(levels) <= FEW_LEVELS}
        marks: list[tuple[int, np.ndarray, np.ndarray]] = []  # a column, the values with a feature, their weights
        ramps: list[tuple[int, np.ndarray, float]] = []  # a column, the ramps' edges, their weight in all
        across = np.array([0.0, 1.0])
        for column in np.flatnonzero(columns.counts > 1).tolist():
            count = int(columns.counts[column])
            if column in columns.places:
                ramps.append((column, across, 1 / math.sqrt(count)))
            elif count == 2:
                ramps.append((column, across, priors.CHANGE))
            elif column in space.categories:
                choices = np.unique(known[:, column]) if count > priors.MOST_CHOICES else self._levels(column, columns)
                weight = priors.CHANGE * math.log2(min(count, priors.MOST_CHOICES))
                marks.append((column, choices, np.full(len(choices), weight / 2)))  # a change alters two marks
            elif count <= FEW_LEVELS and not (of_mean and column in columns.smooth):
                ramps += [(column, np.linspace(0, 1, count), priors.CHANGE), (column, across, priors.TREND)]
                shares = np.r_[1, np.full(count - 2, 1 / 2), 1]  # the first and the last level are more often special
                marks.append((column, self._levels(column, columns), shares * priors.CHANGE / 2))
            else:
                edges = np.linspace(0, 1, priors.RAMP_COUNT + 1)
                ramps += [(column, edges, priors.CHANGE), (column, across, priors.WIDE_TREND)]
        self._marked = np.array([column for column, values, _ in marks for _ in values], int)
        self._marks = np.concatenate([[], *(values for _, values, _ in marks)])
        self._ramped = np.array([column for column, edges, _ in ramps for _ in edges[1:]], int)
        self._feet = np.concatenate([[], *(edges[:-1] for _, edges, _ in ramps)])
        self._widths = np.concatenate([[], *(np.diff(edges) for _, edges, _ in ramps)])
        weights = [weights for _, _, weights in marks] + [np.diff(edges) * total for _, edges, total in ramps]
        self._pairs = [
            np.array(own)[np.array(np.triu_indices(len(own), 1))]
            for own in space.permutations
            if 2 < len(own) <= priors.MOST_CHOICES
        ]
        self.columns = np.concatenate([self._marked, self._ramped, *(first for first, _ in self._pairs for _ in "ab")])
        for first, _ in self._pairs:
            items = math.sqrt(2 * len(first))
            weights += [np.full(len(first), 1 / items**1.5), np.full(len(first), 1 / items)]
        firsts = [own[0] for own in space.columns if (columns.counts[list(own)] > 1).any()]
        size = max(1, space.active(known)[:, firsts].sum() / len(known))
        medians = np.concatenate([[], *weights]) / math.sqrt(size) * min(1, MANY / size)
        rough = priors.ROUGH * (1 - of_mean * len(columns.smooth) / max(1, (columns.counts > 1).sum()))
        # Along a wide range, a linear kernel would point to the bounds.
        self.prior = Prior(
            Kernel(functools.partial(two_scales, rough=rough), linear=columns.coarseness),
            Hyperparameters(medians, priors.NOISE),
            np.repeat(np.arange(len(weights)), list(map(len, weights))),
        )

    def __call__(self, points: np.ndarray, lacking: np.ndarray | None = None) -> np.ndarray:
        """(M, F). A coordinate in the mask `lacking` counts as an inactive one does."""
        shares, space = self._domain.to_unit(points), self._domain.space
        for column, levels in self._gapped.items():
            shares[:, column] = np.interp(points[:, column], levels, np.linspace(0, 1, len(levels)))
        marks = points[:, self._marked] == self._marks
        ramps = (shares[:, self._ramped] - self._feet) / self._widths
        # The trend goes on beyond the window, where the range is open or a result lies outside.
        beyond = 2.0 * (self._widths == 1)
        np.minimum(np.maximum(ramps, -beyond, out=ramps), 1 + beyond, out=ramps)
        if space.conditions or lacking is not None:
            active = space.active(points) if lacking is None else space.active(points) & ~lacking
            marks &= active[:, self._marked]
            ramps[~active[:, self._ramped]] = 0.5
        gaps = [points[:, first] - points[:, second] for first, second in self._pairs]
        orders = (feature for gap in gaps for feature in (gap > 0, abs(gap) == 1))
        return np.hstack([marks, ramps, *orders, *(more(points) for more in self._more)])

    def extend(self, more: Callable[[np.ndarray], np.ndarray], weights: np.ndarray) -> None:
        """Add features of points, each in a group of its own."""
        self.prior = self.prior.extended(weights)
        self._more.append(more)

    def _levels(self, column: int, columns: Columns) -> np.ndarray:
        return columns.levels.get(column, self._domain.low[column] + np.arange(columns.counts[column]))
