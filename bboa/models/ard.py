"""Automatic relevance determination: the hyperparameters of a process, near the maximum of their posterior."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bboa.models import priors
from bboa.models.columns import MANY
from bboa.models.gp import GaussianProcess, Hyperparameters, Inputs, Kernel


class Prior(NamedTuple):
    """Log-normal. A feature's weight is its median, times a factor of its own, times one that its group shares."""

    kernel: Kernel
    medians: Hyperparameters
    groups: np.ndarray  # (F,) the number of each feature's group
    variance_spread: float = 1.0  # the standard deviation of the logarithm of the noise and of the cases' variances
    steps: int = priors.STEPS

    def scaled(self, factors: np.ndarray) -> Prior:
        """With each feature's median weight multiplied by a factor."""
        return self._replace(medians=self.medians._replace(weights=self.medians.weights * factors))

    def extended(self, weights: np.ndarray) -> Prior:
        """With more features, each in a group of its own."""
        groups = np.r_[self.groups, self.groups.max(initial=-1) + 1 + np.arange(len(weights))]
        return self._replace(medians=self.medians._replace(weights=np.r_[self.medians.weights, weights]), groups=groups)


def fit_hyperparameters(
    prior: Prior, inputs: Inputs, targets: np.ndarray, rng: np.random.Generator | None = None
) -> Hyperparameters:
    """A fixed number of Adam steps from the prior's median, so the same data always give the same model.

    With `rng` the result is perturbed, as in Thompson sampling, so that successive fits do not share their mistakes.
    """
    size, groups = len(prior.groups), int(prior.groups.max(initial=0)) + 1
    group_spread = math.sqrt(max(1, groups / (2 * MANY)))  # few of many variables tend to matter
    variances = prior.medians[1:]
    spreads = np.repeat([priors.FEATURE_SPREAD, group_spread, prior.variance_spread], [size, groups, len(variances)])

    def at(logs: np.ndarray) -> Hyperparameters:
        weights = prior.medians.weights * np.exp(logs[:size] + logs[size + prior.groups])
        return Hyperparameters(weights, *(variances * np.exp(logs[size + groups :])))

    logs, momentum, squares = np.zeros(len(spreads)), 0.0, 0.0
    for step in range(1, prior.steps + 1):
        by_weights, *by_variances = GaussianProcess(prior.kernel, at(logs), inputs).fit(targets).gradient()
        slope = np.concatenate([by_weights, np.bincount(prior.groups, by_weights, groups), by_variances])
        slope = slope * spreads - logs / spreads  # of the log posterior, in units of the prior's spread
        momentum, squares = (momentum + slope) / 2, squares + slope**2
        logs = logs + min(1, priors.STEPS / step) * spreads * momentum / (2 * np.sqrt(squares / step) + 1)
    if rng is not None:
        logs += spreads * rng.standard_normal(len(logs)) / math.sqrt(len(targets) + priors.PRIOR_POINTS)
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
