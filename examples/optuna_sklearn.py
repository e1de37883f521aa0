"""Tune a decision tree with Optuna: BBOASampler beside TPE, with the same trials and seeds."""

import functools

import numpy as np
import optuna
from sklearn.datasets import load_diabetes
from sklearn.model_selection import cross_val_score
from sklearn.tree import DecisionTreeRegressor

from bboa_adapters import BBOASampler

TRIALS, SEEDS = 50, 3
X, y = load_diabetes(return_X_y=True)


@functools.cache  # a repeated trial still counts; this only keeps the example quick
def error(**settings):
    tree = DecisionTreeRegressor(random_state=0, **settings)
    return -cross_val_score(tree, X, y, cv=3, scoring="neg_root_mean_squared_error").mean()


def objective(trial):
    return error(
        max_depth=trial.suggest_int("max_depth", 1, 12),
        min_samples_leaf=trial.suggest_int("min_samples_leaf", 1, 60, log=True),
        max_features=trial.suggest_int("max_features", 1, 10),
    )


optuna.logging.set_verbosity(optuna.logging.WARNING)
print(f"Cross-validated error on scikit-learn's diabetes data after {TRIALS} trials, mean of {SEEDS} seeds:")
for sampler in (BBOASampler, optuna.samplers.TPESampler):
    best, repeated = [], []
    for seed in range(SEEDS):
        study = optuna.create_study(sampler=sampler(seed=seed))
        study.optimize(objective, n_trials=TRIALS)
        best.append(study.best_value)
        repeated.append(TRIALS - len({tuple(trial.params.values()) for trial in study.trials}))
    print(f"  {sampler.__name__:12} {np.mean(best):.2f}, with {np.mean(repeated):.1f} trials spent on repeats")
