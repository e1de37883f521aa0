"""How much each variable matters, over the points that the rules allow."""

from __future__ import annotations

import numpy as np

from bboa.learning.model import Inconclusive, Model
from bboa.space.feasible import FeasibleSet

PREDICTIONS = 20_000  # for all variables together
LEAST_DRAWS, MOST_DRAWS = 32, 2000


def shares(model: Model, domain: FeasibleSet) -> np.ndarray:
    """For each variable, the mean square of the change when it alone is drawn anew, as a share of the sum of those.

    This is Jansen's estimate of the total effect, so variables that matter only together count too.
    """
    space, rng = domain.space, np.random.default_rng(0)
    points = domain.sample(min(max(PREDICTIONS // len(space), LEAST_DRAWS), MOST_DRAWS), rng)
    # A variable that a change makes active takes any of its values, and not always the middle one.
    points = np.where(space.active(points), points, _active_values(domain, points, rng))
    before, changes = model.predict(space.canonical(points)).value, []
    for own in space.columns:
        changed = points.copy()
        changed[:, own] = np.roll(points[:, own], 1, axis=0)
        changes.append(model.predict(space.canonical(changed)).value / 2 - before / 2)
    if not (largest := abs(np.array(changes)).max()):
        raise Inconclusive("The model gives every allowed point the same value. Evaluate more points.")
    squares = np.square(np.array(changes) / largest).sum(axis=1)
    return squares / squares.sum()


def _active_values(domain: FeasibleSet, points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each variable's values in random ones of the points at which it is active."""
    values, active = points.copy(), domain.space.active(points)
    for own in filter(None, domain.space.columns):
        if (rows := active[:, own[0]]).any():
            values[:, own] = rng.choice(points[rows][:, own], len(points))
    return values
