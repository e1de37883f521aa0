"""Every use of what Optuna does not publish. Its own samplers do the same, since there is no public way."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping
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


def showing(study: Study, is_shown: Callable[[FrozenTrial], bool]) -> Study:
    """A view of a study that has only some of its trials. Hyperband reads them from the storage itself."""

    class View:
        def __getattr__(self, name: str) -> Any:
            return getattr(study._storage, name)

        def get_all_trials(self, *arguments: Any, **keywords: Any) -> list[FrozenTrial]:
            return list(filter(is_shown, study._storage.get_all_trials(*arguments, **keywords)))

    view: Any = copy.copy(study)
    view._storage = View()
    return view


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
