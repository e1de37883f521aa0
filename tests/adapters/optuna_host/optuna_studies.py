"""What the tests of the sampler share."""

import optuna

import bboa

optuna.logging.set_verbosity(optuna.logging.ERROR)

# The default without its models, which take most of a trial's time. It serves where any order of points would do.
POLL = bboa.Auto(levels=False, quadratic=False, process=False, pieces=False)


def points(study):
    return [tuple(sorted(trial.params.items())) for trial in study.get_trials(deepcopy=False)]


def repeats(study):
    return len(points(study)) - len(set(points(study)))
