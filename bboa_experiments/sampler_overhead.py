"""The Optuna sampler's own time for a trial late in a study, beside TPE's, for each shape of objective."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from bboa.benchmark.output import table
from bboa.benchmark.solvers.peers import optuna_study
from bboa.errors import require

OWN_SHARE, TPE_SHARE = 0.1, 0.01  # of the trials that are timed; bboa needs more, since it learns the space in bursts


def _rugged(*shares: float) -> float:
    """Rastrigin's function on the unit cube."""
    return sum(y * y - 10 * math.cos(math.tau * y) for y in (10 * (share - 0.3) for share in shares))


def _box(trial: Any) -> float:
    return _rugged(*(trial.suggest_int(f"x{k}", 0, 100) / 100 for k in range(5)))


def _branches(trial: Any) -> float:
    model = trial.suggest_categorical("model", ["tree", "net", "line"])
    layers = trial.suggest_int("layers", 1, 4) if model == "net" else 2
    return _rugged(*(trial.suggest_float(f"{model} {k}", 0, 1) for k in range(layers))) / layers


def _linear_range(trial: Any) -> float:
    low = trial.suggest_int("low", 0, 500)
    return _rugged(low / 500, trial.suggest_int("high", low, 600) / 900)


def _curved_range(trial: Any) -> float:
    width = trial.suggest_float("w", 1, 10)
    return _rugged(width / 10, trial.suggest_float("h", 0, 20 / width) / 20)


def _edited_range(trial: Any, edited: bool) -> float:
    rate = trial.suggest_float("lr", 1e-5, 1e-1 if edited else 1e-2, log=True)
    return _rugged(-math.log10(rate) / 5, trial.suggest_float("decay", 0, 1), trial.suggest_int("n", 0, 100) / 100)


def _early_failures(trial: Any) -> float:
    width, depth = trial.suggest_int("width", 1, 100), trial.suggest_int("depth", 1, 100)
    if width * depth > 800:
        raise MemoryError
    return _rugged(width / 100, depth / 100, trial.suggest_float("lr", 0, 1))


def _early_pruning(trial: Any) -> float:
    embed, heads = trial.suggest_int("embed", 16, 256, step=8), trial.suggest_int("heads", 1, 16)
    if embed % heads:
        raise require("optuna", "optuna").TrialPruned
    return _rugged(embed / 256, heads / 16, trial.suggest_float("lr", 0, 1))


def _flags(trial: Any) -> float:
    flags = [trial.suggest_categorical(f"flag {k}", [False, True]) for k in range(40)]
    return sum(math.sin(k * k) * (flags[k] != flags[k - 7]) for k in range(40))


SHAPES: dict[str, Callable[..., float]] = {
    "box": _box,
    "one parameter fixed": _box,
    "branches": _branches,
    "linear range": _linear_range,
    "curved range": _curved_range,
    "edited range": _edited_range,
    "early failures": _early_failures,
    "early pruning": _early_pruning,
    "40 flags": _flags,
}


def measure_sampler(*, out: Path, trials: int) -> str:
    """The summary for all shapes."""
    times = {shape: milliseconds(shape, trials) for shape in SHAPES}
    return table(
        f"CPU time for one of Optuna's trials, at the end of a study of {trials}.",
        ["objective", "bboa, ms", "TPE, ms", "ratio"],
        [[shape, f"{own:.1f}", f"{tpe:.1f}", f"{own / tpe:.2f}"] for shape, (own, tpe) in times.items()],
    )


def milliseconds(shape: str, trials: int) -> tuple[float, float]:
    """bboa's time for each of its last trials, and TPE's when it goes on from them. An edit precedes the timing."""
    optuna = require("optuna", "optuna")
    from bboa_adapters import BBOASampler

    def run(sampler: Any, count: int, edited: bool = True) -> float:
        fixed = shape == "one parameter fixed"
        study.sampler = optuna.samplers.PartialFixedSampler({"x1": 70}, sampler) if fixed else sampler
        arguments, start = [edited] * (shape == "edited range"), time.process_time()
        study.optimize(lambda trial: SHAPES[shape](trial, *arguments), n_trials=count, catch=MemoryError)
        return 1e3 * (time.process_time() - start) / count

    own, timed = BBOASampler(seed=0), math.ceil(OWN_SHARE * trials)
    quiet = warnings.catch_warnings(action="ignore", category=optuna.exceptions.ExperimentalWarning)
    with optuna_study(own) as study, quiet:
        run(own, trials - timed, edited=False)
        return run(own, timed), run(optuna.samplers.TPESampler(seed=0), math.ceil(TPE_SHARE * trials))
