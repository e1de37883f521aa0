"""Tuning under Optuna's pruners, on real learning curves, counted in training steps."""

from __future__ import annotations

import contextlib
import itertools
import json
import math
import statistics
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from bboa.benchmark.output import mean_and_error, table
from bboa.benchmark.solvers.peers import optuna_study
from bboa.errors import require

EPOCHS = 27
GRID: dict[str, list[Any]] = {
    "learning_rate_init": [1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 3e-2, 0.1, 0.3, 1.0],
    "alpha": [1e-3, 1e-2, 0.1, 1.0],
    "hidden_layer_sizes": [8, 16, 32, 64],
    "batch_size": [64, 256],
    "activation": ["relu", "tanh", "logistic"],
}
SHARES = (0.01, 0.002)  # of all settings: a run is done when it completes one of the best

Curves = dict[tuple[int, ...], list[float]]


def measure_pruning(*, out: Path, seeds: int, budget: int) -> str:
    """The epochs that each sampler trains before it has completed one of the best settings."""
    optuna = require("optuna", "peers")
    from bboa_adapters import BBOASampler

    curves = record_curves(out / "learning-curves.json")
    finals = sorted(curve[-1] for curve in curves.values())
    goals = [finals[math.ceil(share * len(finals)) - 1] for share in SHARES]
    pruners = {
        "median": optuna.pruners.MedianPruner,
        "Hyperband": lambda: optuna.pruners.HyperbandPruner(max_resource=EPOCHS),
    }
    samplers = {"bboa": BBOASampler, "TPE": optuna.samplers.TPESampler}
    rows = []
    for (pruner, new_pruner), (sampler, new_sampler) in itertools.product(pruners.items(), samplers.items()):
        runs = []
        for seed in range(seeds):
            with optuna_study(new_sampler(seed=seed), pruner=new_pruner(), study_name=f"{seed}") as study:
                runs.append(steps_to(goals, curves, budget, study))
        cells = [(mean_and_error(own.clip(max=budget), 0), sum(own <= budget)) for own in np.transpose(runs)]
        rows.append([pruner, sampler, *itertools.chain(*cells)])
    return table(
        f"Epochs until one of the best of {len(curves)} settings is complete, over {seeds} seeds. "
        f"A run that does not get there counts as its budget, {budget}.",
        ["Pruner", "Sampler", *itertools.chain(*((f"Best {share:.1%}", "Runs there") for share in SHARES))],
        rows,
    )


def steps_to(goals: list[float], curves: Curves, budget: int, study: Any) -> list[float]:
    """The steps that the study takes to complete a curve that ends as low as each goal."""
    optuna = require("optuna", "peers")
    spent, reached = 0, [math.inf] * len(goals)
    while spent < budget and math.inf in reached:
        trial = study.ask()
        curve = curves[tuple(_suggest(trial, name, levels) for name, levels in GRID.items())]
        for step, loss in enumerate(curve, 1):
            spent += 1
            trial.report(loss, step)
            if step < len(curve) and trial.should_prune():
                study.tell(trial, state=optuna.trial.TrialState.PRUNED)
                break
        else:
            study.tell(trial, curve[-1])
            reached = [min(old, spent) if curve[-1] <= goal else old for old, goal in zip(reached, goals, strict=True)]
    return reached


def record_curves(path: Path) -> Curves:
    """The validation loss after each epoch, for every setting. A file keeps them, since training takes minutes."""
    settings = list(itertools.product(*(range(len(levels)) for levels in GRID.values())))
    head = json.loads(json.dumps([GRID, EPOCHS]))
    stored = {}
    with contextlib.suppress(FileNotFoundError, ValueError):  # a damaged file is made again
        stored = json.loads(path.read_text("utf-8"))
    if stored.get("of") != head:
        train = _trainer()
        chosen = ({name: GRID[name][k] for name, k in zip(GRID, setting, strict=True)} for setting in settings)
        stored = {"of": head, "curves": list(map(train, chosen))}
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(stored), "utf-8")
    return dict(zip(settings, stored["curves"], strict=True))


def _suggest(trial: Any, name: str, levels: list[Any]) -> int:
    if isinstance(levels[0], str):
        return levels.index(trial.suggest_categorical(name, levels))
    return trial.suggest_int(name, 0, len(levels) - 1)


def _trainer() -> Callable[[dict[str, Any]], list[float]]:
    """A neural network on scikit-learn's handwritten digits."""
    images, digits = require("sklearn.datasets", "peers").load_digits(return_X_y=True)
    network = require("sklearn.neural_network", "peers").MLPClassifier
    learnt, held = np.split(np.random.default_rng(0).permutation(len(digits)), [1024])
    images = images / 16

    def train(setting: dict[str, Any]) -> list[float]:
        model, curve = network(**setting, random_state=0), []
        with warnings.catch_warnings(action="ignore"):  # of overflows, where the rate is too high
            for _ in range(EPOCHS):
                model.partial_fit(images[learnt], digits[learnt], classes=range(10))
                right = model.predict_proba(images[held])[np.arange(len(held)), digits[held]]
                curve.append(statistics.fmean(-np.log(np.maximum(right, 1e-15))))
        return curve

    return train
