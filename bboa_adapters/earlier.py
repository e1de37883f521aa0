"""The hosts' studies as earlier ones, for `bboa.Solver` and every adapter.

Each kind is known by its attributes, so no host is imported.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bboa import Solver, Space
from bboa.evidence.objectives import Objectives
from bboa.search.warm_start import Findings


class Trial(NamedTuple):
    """A host's result, with a value for each objective in the host's own direction."""

    settings: Mapping[str, Any]
    values: Sequence[float]
    broken: bool = False


def findings_of(study: Any) -> Findings | None:
    """None if it is no study of any host."""
    if hasattr(study, "get_trials") and hasattr(study, "sampler"):
        return _of_optuna(study)
    if hasattr(study, "cv_results_"):
        return _of_search(study)
    if hasattr(study, "_findings"):  # an adapter that knows more than its solver
        return study._findings()  # noqa: SLF001
    names = [dimension.name for dimension in getattr(getattr(study, "space", None), "dimensions", ())]
    if isinstance(solver := getattr(study, "solver", None), Solver):
        found = Findings.of(solver.result(), str(getattr(solver, "path", "")))
        return found if solver.space.names else _renamed(found, solver.space.labels, names)
    for points, values in (("x_iters", "func_vals"), ("Xi", "yi")):  # skopt's own result, and its optimiser
        if names and hasattr(study, points):
            return _of_skopt(getattr(study, points), getattr(study, values), names)
    return None


def findings(trials: Iterable[Trial], objectives: Mapping[str, str] | None, name: str = "") -> Findings:
    """Those of the trials whose values are all finite."""
    senses = Objectives(objectives)
    kept = [trial for trial in trials if all(map(math.isfinite, trial.values))]
    values = senses.minimised(trial.values for trial in kept)
    broken = np.array([trial.broken for trial in kept], bool)
    return Findings(name, [_plain(trial.settings) for trial in kept], list(senses.names), values, broken)


def with_means(trials: Sequence[Trial], objectives: Mapping[str, str], solver: Solver | None) -> Findings:
    """Where a setting has several runs, the solver's estimate stands for them. Other trials count as they are."""
    if solver is None or not (solver.noisy or solver.space.contexts):
        return findings(trials, objectives)
    means = Findings.of(solver.result())
    contexts = {solver.space.labels[position] for position in solver.space.contexts}
    held = {_key(run.config.setting.active) for run in solver.result().history}
    trials = [own._replace(settings={k: v for k, v in own.settings.items() if k not in contexts}) for own in trials]
    rest = findings((own for own in trials if _key(own.settings) not in held), objectives)
    values, broken = np.vstack([means.values, rest.values]), np.r_[means.broken, rest.broken]
    return replace(rest, settings=means.settings + rest.settings, values=values, broken=broken)


def optuna_objectives(study: Any) -> dict[str, str]:
    """The senses of an Optuna study by its metric names, or else by `values_0`, `values_1` and so on."""
    senses, names = optuna_senses(study), getattr(study, "metric_names", None) or []
    names = names if len(set(names) - {""}) == len(senses) else [f"values_{k}" for k in range(len(senses))]
    return dict(zip(names, senses, strict=True))


def optuna_senses(study: Any) -> list[str]:
    return ["max" if direction.name == "MAXIMIZE" else "min" for direction in study.directions]


def optuna_constraints(trial: Any) -> dict[str, float]:
    """A trial's measured constraints by name. Optuna 4 has only those of constraints_func."""
    if hasattr(trial, "constraints"):
        return dict(trial.constraints)
    return {str(i): value for i, value in enumerate(trial.system_attrs.get("constraints") or ())}


def _of_optuna(study: Any) -> Findings:
    trials = [
        Trial(trial.params, trial.values, any(excess > 0 for excess in optuna_constraints(trial).values()))
        for trial in study.get_trials(deepcopy=False)
        if trial.state.name == "COMPLETE"
    ]
    return with_means(trials, optuna_objectives(study), getattr(study.sampler, "solver", None))


def _of_search(search: Any) -> Findings:
    """Any of scikit-learn's searches by cross-validation. The score that it refits by comes first."""
    results, prefix = search.cv_results_, "mean_test_"
    scores = [key.removeprefix(prefix) for key in results if key.startswith(prefix)]
    scores.sort(key=lambda score: score != getattr(search, "refit", None))
    rows = zip(results["params"], *(results[prefix + score] for score in scores), strict=True)
    return findings((Trial(settings, values) for settings, *values in rows), dict.fromkeys(scores, "max"))


def _of_skopt(points: Sequence[Any], values: Sequence[float], names: list[str | None]) -> Findings:
    labels = Space([(0, 1)] * len(names)).labels
    trials = (Trial(dict(zip(labels, x, strict=True)), [y]) for x, y in zip(points, values, strict=True))
    return _renamed(findings(trials, None), labels, names)


def _renamed(found: Findings, labels: Sequence[str], names: list[Any]) -> Findings:
    """With the names of skopt's dimensions, if each has its own."""
    if len(set(names) - {None}) != len(labels):
        return found
    new = dict(zip(labels, names, strict=True))
    return replace(found, settings=[{new.get(k, k): value for k, value in own.items()} for own in found.settings])


def _plain(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value.item() if isinstance(value, np.generic) else value for name, value in settings.items()}


def _key(settings: Mapping[str, Any]) -> str:
    return repr(sorted(settings.items(), key=lambda pair: pair[0]))
