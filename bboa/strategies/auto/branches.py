"""Gives each choice its due: one result says little of a choice that makes other variables active."""

from __future__ import annotations

import numpy as np

from bboa.models import priors
from bboa.models.columns import FEW_LEVELS
from bboa.space.feasible import FeasibleSet
from bboa.strategies.auto import constants as tuned
from bboa.strategies.auto.trust_region import TrustRegion


def neglected_branch(region: TrustRegion) -> FeasibleSet | None:
    """The points with a choice that has had less than its due, if there is one.

    Each choice of a category is due one result. Where a condition names the variable, the r-th best rival of the
    best choice is due a share of the results that falls with r², much as in successive halving.
    """
    domain, space, observations = region.domain, region.domain.space, region.observations
    points = np.vstack([observations.points[observations.ranks.argsort(kind="stable")], region.pending])
    active, here = space.active(points), space.active(region.x)
    deciding = {space.columns[parent][0] for parents in space.conditions.parents.values() for parent in parents}
    for column in sorted(deciding.union(space.categories).difference(*space.permutations)):
        if not here[column] or domain.upper[column] - domain.lower[column] >= FEW_LEVELS:
            continue
        taken = points[active[:, column], column]
        values, first, counts = np.unique(taken, return_index=True, return_counts=True)
        places = first.argsort().argsort()
        due = tuned.BRANCH_SHARE * min(len(taken), priors.MOST_POINTS) / np.maximum(places, 1) ** 2
        untried = np.setdiff1d(np.arange(domain.lower[column], domain.upper[column] + 1), values)
        neglected = values[(counts < due) & (places > 0) & (column in deciding)]
        for value in (*untried[: len(untried) * (column in space.categories)], *neglected):
            if not (view := domain.fixing({column: int(value)})).is_empty:
                return view
    return None
