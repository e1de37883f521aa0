"""Acquisition functions: what one more evaluation is expected to gain. Everything is minimised."""

from __future__ import annotations

import itertools
import math

import numpy as np

NODES = 2.8 * np.linspace(-1, 1, 11)  # of a standard normal distribution
_MASSES = np.exp(-(NODES**2) / 2) / np.exp(-(NODES**2) / 2).sum()
MOST_CELLS, MOST_EDGES = 1000, 60


def expected_improvement(lead: np.ndarray, deviation: np.ndarray) -> np.ndarray:
    """E[max(0, y)] for y ~ N(lead, deviation²)."""
    from scipy.special import ndtr

    u = lead / deviation
    return deviation * (u * ndtr(u) + np.exp(-u * u / 2) / math.sqrt(2 * math.pi))


def expected_hypervolume_improvement(
    front: np.ndarray, corner: np.ndarray, draws: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The volume below the corner that each point is expected to add to what the front dominates.

    A grid over all outputs but the last has a ceiling in each cell, below which the front dominates nothing. The sum
    is exact if the grid has a line at each member; of a large front it takes a random choice.

    Args:
        draws: Of shape (k, M, len(NODES)): each of M points' outputs at the nodes. The outputs are independent.
    """
    front = front[(front < corner).all(axis=1)]
    most = min(MOST_EDGES, int(MOST_CELLS ** (1 / (len(corner) - 1))))
    volumes, middles = np.ones((draws.shape[1], 1)), []
    for column, top, drawn in zip(front.T[:-1], corner, draws, strict=False):
        edges = np.unique(column)
        if len(edges) > most:
            edges = np.r_[edges[0], np.sort(rng.choice(edges[1:], most - 1, replace=False))]
        edges = np.r_[edges, top]
        widths = np.diff(_shortfall(edges, drawn), prepend=0)
        volumes = (volumes[:, :, None] * widths[:, None]).reshape(len(volumes), -1)
        middles.append(np.r_[-np.inf, edges[:-1] / 2 + edges[1:] / 2])
    covered = (front[:, :-1] <= np.array(list(itertools.product(*middles)))[:, None]).all(axis=2)
    ceilings = np.where(covered, front[:, -1], corner[-1]).min(axis=1, initial=corner[-1])
    heights, cells = np.unique(ceilings, return_inverse=True)
    return np.einsum("ij,ij->i", volumes, _shortfall(heights, draws[-1])[:, cells])


def _shortfall(limits: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """The mean of max(0, limit - output), for each point and each limit."""
    return _MASSES @ np.maximum(limits - draws[:, :, None], 0)
