"""Several objectives: a model of the whole space for each, and the point that is expected to add most to the front."""

from __future__ import annotations

import numpy as np

from bboa.models.relevance import Relevance
from bboa.models.volume import NODES, expected_volume
from bboa.strategies.auto.features import Features
from bboa.strategies.auto.sample import Sample, mean_ranks
from bboa.strategies.auto.scale import BLEND, Scale
from bboa.strategies.auto.values import HUGE, Arrays

DARING = 1.5
MARGIN = 1.25  # of the corner, in scaled outputs
EVENNESS, MEAN_SHARE = 2.0, 0.4
MOST_MEMBERS = 200


def compromise(sample: Sample, front: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One value for each entry: mostly the worst of its outputs, under random weights.

    What brings a point nearer to the front in all outputs at once is hard to see in any one of them, and shows here.
    """
    weighted = _scaled(sample, front, rng) * rng.dirichlet(np.full(sample.outputs.shape[1], EVENNESS))
    return (1 - MEAN_SHARE) * weighted.max(axis=1) + MEAN_SHARE * weighted.mean(axis=1)


def volume_gain(
    sample: Sample,
    known: np.ndarray,
    front: np.ndarray,
    features: Features,
    pending: np.ndarray,
    rng: np.random.Generator,
) -> Arrays:
    """What points are expected to add to the volume that the sample's entries `front` dominate."""
    from scipy.special import ndtr

    seen, awaited = features(sample.points[known]), features(pending)

    def fitted(scale: Scale) -> Relevance:
        return Relevance(seen, scale.scores[known], features.prior, awaited, rng)

    complete = np.isinf(sample.stops) & ~sample.failed
    outputs = np.where(complete[:, None], _scaled(sample, front, rng), np.nan)
    scales = [Scale(column, mean_ranks(column), BLEND) for column in outputs.T]
    models = list(map(fitted, scales))
    # A pending point is taken to turn out as predicted, so that a batch spreads along the front.
    expected = [scale.values(model.predict(awaited)[0]) for scale, model in zip(scales, models, strict=True)]
    members = np.vstack([outputs[rng.permutation(front)[:MOST_MEMBERS]], np.transpose(expected)])
    corner = np.full(len(models), MARGIN)

    worst = np.where(complete, sample.constraints.max(axis=1, initial=-HUGE), np.nan)
    breach = None
    if (worst > 0).any():
        breach_scale = Scale(worst, mean_ranks(worst), 0)
        breach = fitted(breach_scale)
        limit = (breach_scale.scores[worst <= 0].max() + breach_scale.scores[worst > 0].min()) / 2

    def gain(points: np.ndarray) -> np.ndarray:
        own, draws = features(points), []
        for scale, model in zip(scales, models, strict=True):
            mean, deviation = model.predict(own)
            draws.append(scale.values(mean[:, None] + DARING * deviation[:, None] * NODES))
        volumes = expected_volume(members, corner, np.array(draws), rng) + 1e-30 * deviation
        if breach is not None:
            mean, deviation = breach.predict(own)
            volumes *= ndtr((limit - mean) / deviation)
        return volumes

    return gain


def _scaled(sample: Sample, front: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The outputs, from 0 at the front's best to 1 at its worst, or at a poor result if that is further.

    How poor is drawn anew. The median alone would close in with the search, and hide the front's ends from it.
    """
    outputs = sample.outputs / 4
    low = outputs[front].min(axis=0)
    top = np.maximum(outputs[front].max(axis=0), np.nanquantile(outputs, rng.uniform(0.5, 0.95), axis=0))
    widths = np.where(top > low, top - low, np.nanmax(abs(outputs - low), axis=0))
    with np.errstate(over="ignore"):
        return np.clip((outputs - low) / np.where(widths > 0, widths, 1), -HUGE, HUGE)
