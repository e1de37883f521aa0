"""A quadratic through the nearest points, minimised on the lattice inside a trust region."""

from __future__ import annotations

import numpy as np

from bboa.models.gaussian import squared_lengths
from bboa.models.quadratic import LeastCurvature, Quadratics, lattice_steps, trust_region_step
from bboa.space import Point
from bboa.strategies.auto.candidates import Candidates, drawn_radius, penalised
from bboa.strategies.auto.process import Process
from bboa.strategies.auto.values import columns, likeliest_scale, middle, poorness

TRUST = 0.7  # in radii
QUADRATIC_METRIC = 0.6  # the process's share in it
FILL = 0.65  # the share of a full quadratic's points that it is fitted to


def by_quadratic(process: Process) -> Point | None:
    region = process.region
    if (fitted := _fit(process)) is None:
        return None
    levels, slopes, curvatures = fitted
    radius = TRUST * drawn_radius(region)
    reach = radius + 1.5 * region.longest_step

    def model(offsets: np.ndarray) -> np.ndarray:
        z = offsets @ region.squeeze
        predicted = fitted(z)
        predicted[squared_lengths(z) > reach**2, 0] = np.inf
        return predicted

    step, roots = trust_region_step(slopes[:, 0], curvatures[0], max(radius, region.shortest_step))
    low, high = region.offsets(np.array([region.domain.lower, region.domain.upper])) * region.span
    move, roots = step @ region.stretch * region.span, roots @ region.stretch * region.span
    moves = np.vstack([0 * move, move, lattice_steps(move, roots, low, high)])
    candidates = Candidates(region, model, radius)
    candidates.add(region.place(moves / region.span))
    if len(levels) > 1 or region.domain.rules:  # the trust-region step knows of no constraints
        candidates.sample(region.squeeze @ slopes[:, 0])
    candidates.polish()
    return process.choose(candidates, below=penalised(levels[None])[0])


def _fit(process: Process) -> Quadratics | None:
    """The quadratics through the nearest points whose Hessians have the least norm."""
    region, size = process.region, process.region.size
    chosen, offsets = region.training(int(FILL * (size + 1) * (size + 2)) + 1, region.squeeze)
    if len(chosen) < size + 2:
        return None
    metric = process.metric(QUADRATIC_METRIC)
    distances = np.sqrt(squared_lengths(offsets @ metric))
    if not (typical := middle(distances)):
        return None
    metric = metric / typical
    # A far point may be missed by more: the error of a quadratic grows with the cube of the distance.
    slack = 1e-7 * (0.05 + distances / typical) ** 6 + 1e-5 * poorness(region.sample, chosen)
    system = LeastCurvature(offsets @ metric, slack)
    if system.singular:
        return None
    values = columns(region.sample, chosen, lambda gaps: likeliest_scale(gaps, system.precision))
    return None if values is None else system.fit(values, region.stretch @ metric)  # in the region's own z
