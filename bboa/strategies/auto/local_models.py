"""The two local models beside the Gaussian process, each minimised on the lattice inside the trust region."""

from __future__ import annotations

import math
import statistics

import numpy as np

from bboa.models import priors
from bboa.models.gp import squared_lengths
from bboa.models.pieces import fit_pieces
from bboa.models.quadratic import LeastCurvature, Quadratics, lattice_steps, trust_region_step
from bboa.models.warping import slack, typical_gaps
from bboa.space import Point
from bboa.strategies.auto import constants as tuned
from bboa.strategies.auto.local_gp import LocalGP
from bboa.strategies.auto.local_search import LocalSearch, penalised
from bboa.strategies.auto.trust_region import TrustRegion


def by_quadratic(adviser: LocalGP) -> Point | None:
    region = adviser.region
    if (fitted := _fit_quadratic(region)) is None:
        return None
    levels, slopes, curvatures = fitted
    search = LocalSearch(
        region, lambda offsets: fitted(offsets @ region.whitening), share=tuned.QUADRATIC_SHARE, reach=1
    )
    step, roots = trust_region_step(slopes[:, 0], curvatures[0], max(search.radius, region.shortest_step))
    low, high = region.offsets(np.array([region.domain.lower, region.domain.upper])) * region.span
    move, roots = step @ region.colouring * region.span, roots @ region.colouring * region.span
    search.add(region.place(np.vstack([0 * move, move, lattice_steps(move, roots, low, high)]) / region.span))
    if len(levels) > 1 or region.domain.rules:  # the trust-region step knows of no constraints
        search.sample()
    return adviser.choose(search.polish(), below=penalised(levels[None])[0])


def by_pieces(adviser: LocalGP) -> Point | None:
    region = adviser.region
    chosen, offsets = region.nearest(2 * (tuned.LOCAL_POINTS + tuned.LOCAL_POINTS_EACH * region.size))
    if len(chosen) < tuned.LEAST_POINTS * (region.size + 1) or (targets := region.observations.targets(chosen)) is None:
        return None
    if not (typical := statistics.median_high(squared_lengths(offsets @ region.whitening).tolist())):
        return None
    targets[:, 0] = typical_gaps(targets[:, 0])
    model = fit_pieces(offsets, targets, region.whitening / math.sqrt(typical), region.rng)
    return None if model is None else adviser.choose(LocalSearch(region, model).sample().polish())


def _fit_quadratic(region: TrustRegion) -> Quadratics | None:
    """The quadratics in z through the nearest points whose Hessians have the least Frobenius norm, as in NEWUOA."""
    size = region.size
    chosen, offsets = region.nearest(tuned.QUADRATIC_POINTS * (size + 1) * (size + 2) / 2 + 1)
    distances = np.sqrt(squared_lengths(z := offsets @ region.whitening))
    if len(chosen) < size + 2 or not (typical := statistics.median_high(distances.tolist())):
        return None
    # A far point may be missed by more: the error of a quadratic grows with the cube of the distance.
    misses = 1e-7 * (distances / typical) ** 6 + priors.NOISE / 4 * slack(region.observations.values[chosen])
    system = LeastCurvature(z / typical, misses)
    targets = None if system.singular else region.observations.targets(chosen, system.precision)
    return None if targets is None else system.fit(targets, np.eye(size) / typical)
