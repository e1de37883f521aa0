"""Pruning under `Cases` or a `Fidelity`. A pruner that compared all trials would end every one on a hard case."""

from __future__ import annotations

from optuna import Study
from optuna.pruners import BasePruner
from optuna.trial import FrozenTrial, TrialState

from bboa_adapters.optuna import private


class AlikePruner(BasePruner):
    """Shows the user's pruner only the trials that have the same value of one parameter.

    A setting that has completed a trial is not pruned: the solver runs it again to settle its mean, and judges that.
    """

    def __init__(self, pruner: BasePruner, name: str) -> None:
        self.pruner, self.name = pruner, name

    def prune(self, study: Study, trial: FrozenTrial) -> bool:
        context = trial.params.get(self.name)
        complete = study.get_trials(deepcopy=False, states=[TrialState.COMPLETE])
        if any({**other.params, self.name: context} == trial.params for other in complete):
            return False
        return self.pruner.prune(private.showing(study, lambda other: other.params.get(self.name) == context), trial)


def prune_alike(study: Study, name: str) -> None:
    study = private.whole(study)
    if not isinstance(study.pruner, AlikePruner):
        study.pruner = AlikePruner(study.pruner, name)
