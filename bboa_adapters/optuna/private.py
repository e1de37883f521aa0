"""Every use of what Optuna does not publish. Its own samplers do the same, since there is no public way."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from optuna import Study
from optuna.storages import InMemoryStorage
from optuna.trial import FrozenTrial


def all_trials(study: Study) -> list[FrozenTrial]:
    """Unlike `get_trials`, it shows all of Hyperband's brackets."""
    return study._get_trials(deepcopy=False)


def whole(study: Study) -> Study:
    """The study itself, for the stand-in that Hyperband shows a sampler."""
    return getattr(study, "_study", study)


def set_system_attr(study: Study, trial: FrozenTrial, key: str, value: Any) -> None:
    study._storage.set_trial_system_attr(trial._trial_id, key, value)


def is_shared(study: Study) -> bool:
    """Whether other processes can write to the study."""
    return not isinstance(study._storage, InMemoryStorage)


def pinned(study: Study) -> Mapping[str, Any]:
    """The values that a PartialFixedSampler gives to every trial."""
    return getattr(study.sampler, "_fixed_params", {})


def enqueued(trial: FrozenTrial) -> Mapping[str, Any]:
    return trial.system_attrs.get("fixed_params", {})


CONSTRAINTS = "constraints"  # the system attr in which `best_trial` looks for what constraints_func returned
