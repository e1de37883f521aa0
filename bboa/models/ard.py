"""Automatic relevance determination: the hyperparameters of a process, near the maximum of their posterior."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bboa.models import priors
from bboa.models.gp import GaussianProcess, Hyperparameters, Inputs, Kernel


class Prior(NamedTuple):
    """Log-normal. A feature's weight is its median, times a factor of its own, times one that its group shares."""

    kernel: Kernel
    medians: Hyperparameters
    groups: np.ndarray  # (F,) the number of each feature's group
    variance_spread: float = 1.0  # the standard deviation of the logarithm of the noise and of the cases' variances
    steps: int = priors.QUICK_STEPS


def fit_hyperparameters(
    prior: Prior, inputs: Inputs, targets: np.ndarray, rng: np.random.Generator | None = None
) -> Hyperparameters:
    """A fixed number of Adam steps from the prior's median, so the same data always give the same model.

    With `rng` the result is perturbed, as in Thompson sampling, so that successive fits do not share their mistakes.
    """
    size, groups = len(prior.groups), int(prior.groups.max(initial=0)) + 1
    group_spread = math.sqrt(max(1, groups / priors.MANY_GROUPS))
    spreads = np.repeat([priors.FEATURE_SPREAD, group_spread, prior.variance_spread], [size, groups, 3])

    def at(logs: np.ndarray) -> Hyperparameters:
        weights = prior.medians.weights * np.exp(logs[:size] + logs[size:-3][prior.groups])
        return Hyperparameters(weights, *(prior.medians[1:] * np.exp(logs[-3:])))

    logs, mean, square = np.zeros(len(spreads)), 0.0, 0.0
    for step in range(1, prior.steps + 1):
        metric, *variances = GaussianProcess(prior.kernel, at(logs), inputs).fit(targets).gradient()
        slope = np.concatenate([metric, np.bincount(prior.groups, metric, groups), variances])
        slope = slope * spreads - logs / spreads
        mean, square = 0.6 * mean + 0.4 * slope, 0.95 * square + 0.05 * slope**2
        rate = priors.LEARNING_RATE * min(1, priors.QUICK_STEPS / step)
        logs = logs + rate * spreads * mean / (np.sqrt(square / (1 - 0.95**step)) + 0.3)
    if rng is not None:
        logs += priors.JITTER * math.sqrt(10 / (10 + len(targets))) * spreads * rng.standard_normal(len(logs))
    return at(logs)


def fit_process(
    prior: Prior,
    features: np.ndarray,
    targets: np.ndarray,
    pending: np.ndarray | None = None,
    rng: np.random.Generator | None = None,
) -> GaussianProcess:
    """The process for features (N, F) and targets (N,), given also the features of points that are pending."""
    hyperparameters = fit_hyperparameters(prior, Inputs(features), targets, rng)
    inputs = Inputs(features if pending is None else np.vstack([features, pending]))
    return GaussianProcess(prior.kernel, hyperparameters, inputs, len(inputs.features) - len(targets)).fit(targets)
