"""Several objectives: the expected hypervolume improvement, or the expected improvement of a scalarisation."""

from __future__ import annotations

import numpy as np

from bboa.evidence.history import History
from bboa.models import priors
from bboa.models.acquisition import NODES, expected_hypervolume_improvement
from bboa.models.gp import Inputs
from bboa.models.warping import HUGE, Warp
from bboa.space import Point
from bboa.strategies.auto import constants as tuned
from bboa.strategies.auto.global_gp import GlobalGP


def seeks_front(history: History) -> bool:
    """With several objectives, the search is like that for the first alone until a point is feasible."""
    return history.outputs.shape[1] > 1 and len(history.front) > 0


def by_front(model: GlobalGP, rng: np.random.Generator) -> Point | None:
    observations = model.observations
    front = np.flatnonzero(np.isin(observations.rows, model.context.history.front))
    outputs = _normalised(observations.outputs, front, rng)
    if len(outputs) < tuned.DESIGN_POINTS or rng.random() < 0.5:
        # Augmented Chebyshev, as in ParEGO. What brings a point nearer to the front in all outputs at once shows here.
        weighted = outputs * rng.dirichlet(np.full(outputs.shape[1], 2))
        observations.outputs = (weighted.max(axis=1) + weighted.mean(axis=1) / 2)[:, None]
        return model.by_expected_improvement()
    front = rng.permutation(front)
    model.order = np.r_[front, rng.permutation(np.setdiff1d(np.arange(len(outputs)), front))]
    outputs[np.isfinite(observations.stops)] = np.nan
    warps = [Warp(column, priors.KNEE, priors.RANK_SHARE) for column in outputs.T]
    models = [(warp, model.fit(warp.scores)) for warp in warps]
    # A pending point is taken to turn out as predicted (the kriging believer), so that a batch spreads along the front.
    believed = np.transpose(
        [warp.inverse(process.mean(Inputs(model.features(model.pending)))) for warp, process in models]
    )
    members = np.vstack([outputs[front[: 2 * priors.MOST_POINTS]], believed])
    reference, feasibility = np.full(len(models), tuned.REFERENCE), model.chance_of_feasibility()

    def acquisition(points: np.ndarray) -> np.ndarray:
        features, draws = model.features(points), []
        for warp, process in models:
            posterior = process.predict(Inputs(features))
            deviation = model.exploration * np.sqrt(posterior.variance + posterior.noise)
            draws.append(warp.inverse(posterior.mean[:, None] + deviation[:, None] * NODES))
        volumes = expected_hypervolume_improvement(members, reference, np.array(draws), rng)
        return (volumes + 1e-30 * deviation) * feasibility(points)

    return model.maximise(
        acquisition, model.parents(observations.points[front]) if model.is_narrowed else observations.points[front]
    )


def _normalised(outputs: np.ndarray, front: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """From 0 at the front's best to 1 at its worst, or at a poor result if that is further.

    How poor is drawn anew. The median alone would close in with the search, and hide the front's ends from it.
    """
    outputs = outputs / 4  # so that no difference overflows
    low = outputs[front].min(axis=0)
    top = np.maximum(outputs[front].max(axis=0), np.nanquantile(outputs, rng.uniform(0.5, 0.95), axis=0))
    widths = np.where(top > low, top - low, np.nanmax(abs(outputs - low), axis=0))
    with np.errstate(over="ignore"):
        return np.clip((outputs - low) / np.where(widths > 0, widths, 1), -HUGE, HUGE)
