"""The proposer for noisy objectives, where a model that passes through the values would chase luck."""

from __future__ import annotations

import numpy as np

from bboa.evidence.noise import Noise
from bboa.space import Point
from bboa.space.lattice import as_point
from bboa.strategies.base import Context

CANDIDATES = 200
DARING = 6  # at most, in standard deviations: points well to the side say the most about where the minimum is


def most_promising(context: Context, noise: Noise, rng: np.random.Generator) -> Point | None:
    """The point near the leader, evaluated or not, whose mean may be the lowest according to the smoothed means."""
    domain, history, model = context.domain, context.history, noise.smoothing
    leader = history.points[noise.leader]
    shape = (CANDIDATES, len(leader))
    moves = rng.standard_normal(shape) * model.spread * np.exp(rng.uniform(-2, 1, (CANDIDATES, 1)))
    moves[::2] *= rng.random(moves[::2].shape) < 2 / len(leader)
    targets = domain.space.unwarp(domain.space.warp(leader) + moves * domain.span)
    kinds = domain.space.categories
    changed = rng.random(shape) < 0.5 / len(leader)
    targets[:, kinds] = np.where(changed, domain.from_unit(rng.random(shape)), leader)[:, kinds]
    candidates = domain.nearest(targets, leader)
    mean, deviation = model.predict(candidates)
    scores = mean - DARING * rng.random() * deviation
    if history.constraints.shape[1]:  # a candidate is taken to be as infeasible as the evaluated point nearest to it
        scores += 1e4 * (history.violations[model.nearest_rows(candidates)] > history.violations[noise.leader])
    for point in map(as_point, candidates[np.argsort(scores, kind="stable")]):
        if point not in history.pending and context.may_propose(point):
            return point
    return None
