"""bboa as a strategy of `kernel_tuner.tune_kernel`."""

from __future__ import annotations

import contextlib
import math
import numbers
import os
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

from bboa.errors import InvalidValue, require

require("kernel_tuner", "kernel-tuner")

# ruff: noqa: E402
from bboa import Candidates, Categorical, Evaluation, Integer, Ordinal, Result, Solver
from bboa.evidence.earlier import EarlierStudy
from bboa.evidence.limits import read_limits, texts_of
from bboa.formats.address import hidden, is_url
from bboa.search.warm_start import read_earlier
from bboa.space.configuration import place
from bboa_adapters.earlier import Trial, findings
from bboa_adapters.kernel_tuner.private import ParameterValues, Spent, Tuning, read_cache

EVALUATIONS = 100  # without a budget, as in Kernel Tuner's Bayesian strategy
OPTIONS = ("max_fevals", "time_limit", "x0", "searchspace_construction_options")


class KernelTunerStrategy:
    """Give it to `tune_kernel` as `strategy=`. It runs no configuration twice, and none that a restriction forbids.

    Args:
        seed: As for `bboa.Solver`; by default that of `tune_kernel`.
        earlier: A list of related tunings: each the results that `tune_kernel` returned, the path of a cache file
            that ends in .json, or whatever `bboa.Solver` takes. Parameters match by name.
        limits: As for `bboa.Solver`, on what a result holds: its time, an observer's value or a metric.

    Attributes:
        best: After a tuning, the best result that keeps the limits; None if none does.
        trust: After a tuning, the weight of each earlier one, from 0 to 1.
    """

    # A stored strategy may lack these.
    earlier: Sequence[Any] = ()
    limits: Sequence[str] = ()
    best: dict[str, Any] | None = None

    def __init__(self, seed: Any = None, *, earlier: Any = None, limits: Any = ()) -> None:
        self.limits = texts_of(read_limits(limits))
        self.seed = None if seed is None else Solver([(0, 1)], seed=seed).seed
        earlier = hidden(earlier)
        several = isinstance(earlier, list | tuple) and not _is_results(earlier)
        self.earlier = [] if earlier is None else earlier if several else [earlier]
        self.trust: list[float] = []

    def tune(self, searchspace: Any, runner: Any, tuning_options: Any) -> list[dict[str, Any]]:
        """What `tune_kernel` calls. It returns Kernel Tuner's own results."""
        tuning = Tuning(searchspace, runner, tuning_options)
        if unknown := [name for name in tuning.options if name not in OPTIONS]:
            warnings.warn(f"KernelTunerStrategy does not use {unknown}. Its options are {OPTIONS}.", stacklevel=3)
        limited = any(tuning.options.get(name) is not None for name in ("max_fevals", "time_limit"))
        budget = tuning.budget if limited else min(tuning.budget, EVALUATIONS)
        levels = Levels(tuning)
        x0 = tuning.options.get("x0")
        if x0 is not None and tuple(x0) not in tuning.allowed:
            raise InvalidValue(f"x0={x0!r:.200} is no allowed configuration. Give one value for each of tune_params.")
        seed = tuning.seed if self.seed is None else self.seed
        studies = read_earlier([_as_study(study, tuning) for study in self.earlier], tuning.objectives)
        earlier = list(map(levels.translated, studies))
        start = None if x0 is None else levels.point(x0)
        solver = Solver(
            levels.space(), start, seed=seed, objectives=tuning.objectives, earlier=earlier, limits=self.limits
        )
        readings = sorted(solver.state.history.readings)
        for configuration, result in tuning.cached().items():
            solver.tell(levels.point(configuration), tuning.values(result), _readings(result, readings))
        if solver.nfev >= budget and solver.can_ask:
            warnings.warn(
                f"The cache holds {solver.nfev} configurations, which use up the budget of {budget}. "
                "Raise max_fevals to try more.",
                stacklevel=3,
            )
        with contextlib.suppress(Spent):
            # Kernel Tuner reports only what it has been asked for, so the best of the cache go first.
            known = [*solver.result().front, *sorted(solver.result().history, key=solver.state.history.rank)]
            for x in list(dict.fromkeys(evaluation.values for evaluation in known))[:budget]:
                tuning.run(levels.configuration(x))
            while solver.nfev < budget and solver.can_ask:
                x = solver.ask()
                result = tuning.run(levels.configuration(x))
                if (values := tuning.values(result)) and (lacking := [name for name in readings if name not in result]):
                    raise InvalidValue(f"The limits name {lacking}, but a result has {list(result)}. Add a metric.")
                solver.tell(x, values, _readings(result, readings))
        found = solver.result()
        self.trust, self.best = found.trust, tuning.result_at(levels.configuration(found.x)) if found.feasible else None
        if any(run.excess > 0 and _is_ahead(run, found) for run in found.history if run.complete):
            warnings.warn("env['best_config'] takes no account of the limits. Read strategy.best.", stacklevel=3)
        return tuning.results


def _readings(result: dict[str, Any], names: list[str]) -> dict[str, Any]:
    return {name: result[name] for name in names if isinstance(result.get(name), numbers.Real)}


def _is_ahead(run: Evaluation, found: Result) -> bool:
    """Whether Kernel Tuner may take a run for the best."""
    several = len(found.objectives or ()) > 1
    return several or not found.feasible or (run.value >= found.fun if found.maximize else run.value <= found.fun)


def _is_results(given: Any) -> bool:
    return isinstance(given, list) and bool(given) and all(type(result) is dict for result in given)


def _as_study(given: Any, tuning: Tuning) -> Any:
    """Kernel Tuner's own results need today's metrics to be read. Any other study stays as it is."""
    name = os.fspath(given) if isinstance(given, str | os.PathLike) else ""
    if (is_url(name) or not name.endswith(".json")) and not _is_results(given):
        return given
    try:
        results = read_cache(name) if name else given
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InvalidValue(f"The earlier study {name} cannot be read as Kernel Tuner's cache: {error!r}") from None
    trials = (Trial(result, values) for result in results if (values := tuning.values(tuning.with_metrics(result))))
    found = findings(trials, tuning.objectives, name)
    if not found.settings:
        raise InvalidValue(f"An earlier study has no complete result for {list(tuning.objectives)}. Leave it out.")
    return found


class Levels:
    """Configurations as points. Numbers go by rank, so that 32, 64, 128 are evenly spaced; the rest are categories."""

    def __init__(self, tuning: Tuning) -> None:
        self._allowed, self._names = tuning.allowed, tuning.names
        columns = [set(column) for column in zip(*tuning.allowed, strict=True)]
        self._ordered = [all(isinstance(value, numbers.Real) for value in column) for column in columns]
        self._codes = list(map(_codes, columns, self._ordered))
        self._values = [{code: value for value, code in codes.items()} for codes in self._codes]

    def space(self) -> Any:
        if len(self._allowed) < math.prod(map(len, self._codes)):
            return Candidates(map(self.point, self._allowed))
        pairs = zip(self._values, self._ordered, strict=True)
        return [Integer(0, len(own) - 1) if ordered else Categorical(list(own)) for own, ordered in pairs]

    def point(self, configuration: Iterable[Any]) -> list[Any]:
        return [codes[value] for codes, value in zip(self._codes, configuration, strict=True)]

    def translated(self, study: EarlierStudy) -> EarlierStudy:
        """An earlier study in these terms. A number that is no level here lies between its neighbours' ranks."""
        if not any(name in settings for settings in study.settings for name in self._names):
            raise InvalidValue(f"An earlier study has none of the parameters {self._names}. They match by name.")
        translated: list[dict[str, Any]] = [{} for _ in study.settings]
        for i, (name, codes) in enumerate(zip(self._names, self._codes, strict=True)):
            scale = Ordinal(list(codes))
            for settings, own in zip(study.settings, translated, strict=True):
                if name in settings and not math.isnan(rank := place(scale, settings[name])[0]):
                    own[f"x[{i}]"] = rank if self._ordered[i] else f"choice {rank}"
        return study._replace(settings=translated)

    def configuration(self, x: Iterable[Any]) -> ParameterValues:
        return tuple(values[code] for values, code in zip(self._values, x, strict=True))


def _codes(values: set[Any], ordered: bool) -> dict[Any, Any]:
    """What stands for each of a parameter's values in the solver: its rank, or a label."""
    if ordered:
        return {value: rank for rank, value in enumerate(sorted(values))}
    return {value: f"choice {k}" for k, value in enumerate(sorted(values, key=repr))}
