"""Every use of Kernel Tuner's insides. It documents `CostFunc` for strategies, but not the options that they get."""

from __future__ import annotations

import contextlib
import math
import numbers
from typing import Any

from kernel_tuner import util
from kernel_tuner.strategies.common import CostFunc

ParameterValues = tuple[Any, ...]  # one configuration, in the order of tune_params
Spent = util.StopCriterionReached


def read_cache(path: Any) -> list[dict[str, Any]]:
    """The results in a cache file, which stays as it is."""
    return list(util.read_cache(path, open_cache=False)["cache"].values())


class Tuning:
    """One call of `tune_kernel`.

    Attributes:
        allowed: The configurations that the restrictions leave.
        budget: The most configurations. Without `max_fevals` it is their number.
    """

    def __init__(self, searchspace: Any, runner: Any, options: Any) -> None:
        self.allowed: list[ParameterValues] = searchspace.list
        self.names: list[str] = list(searchspace.tune_params)
        self.options: dict[str, Any] = dict(options.strategy_options)
        self.seed, self.budget = options.seed, math.ceil(options.budget.max_fevals)  # it may be a share of the size
        senses = ("max" if higher else "min" for higher in options.objective_higher_is_better)
        self.objectives = dict(zip(options.objective, senses, strict=True))
        self._metrics, self._cache = options.metrics, {} if runner.simulation_mode else options.cache
        self._cost = CostFunc(searchspace, options, runner, snap=False)

    @property
    def results(self) -> list[dict[str, Any]]:
        return self._cost.results

    def cached(self) -> dict[ParameterValues, dict[str, Any]]:
        """What earlier runs measured. In a simulation the cache stands for the device, and is not looked at."""
        keys = ((own, ",".join(map(str, own))) for own in (self.allowed if self._cache else ()))
        return {own: self.with_metrics(self._cache[key]) for own, key in keys if key in self._cache}

    def with_metrics(self, result: dict[str, Any]) -> dict[str, Any]:
        """A result of another run, with those of today's metrics that it allows."""
        result = dict(result)
        for name, metric in (self._metrics or {}).items():
            with contextlib.suppress(Exception):  # it may read what that run did not measure
                util.process_metrics(result, {name: metric})
        return result

    def run(self, configuration: ParameterValues) -> dict[str, Any]:
        """Its result. It raises `Spent` at the end of the budget."""
        self._cost(list(configuration), check_restrictions=False)
        return self.results[-1]

    def result_at(self, configuration: ParameterValues) -> dict[str, Any] | None:
        return next((own for own in self.results if tuple(map(own.get, self.names)) == configuration), None)

    def values(self, result: dict[str, Any]) -> list[Any] | None:
        """Those of the objectives, or None for a failure."""
        values = [None if "__error__" in result else result.get(name) for name in self.objectives]
        return values if all(isinstance(value, numbers.Real) for value in values) else None
