"""Every use of Kernel Tuner's insides. It documents `CostFunc` for strategies, but not the options that they get."""

from __future__ import annotations

import math
import numbers
from typing import Any

from kernel_tuner import util
from kernel_tuner.strategies.common import CostFunc

Configuration = tuple[Any, ...]
Spent = util.StopCriterionReached


class Tuning:
    """One call of `tune_kernel`.

    Attributes:
        allowed: The configurations that the restrictions leave.
        budget: The most configurations. Without `max_fevals` it is their number.
    """

    def __init__(self, searchspace: Any, runner: Any, options: Any) -> None:
        self.allowed: list[Configuration] = searchspace.list
        self.options: dict[str, Any] = dict(options.strategy_options)
        self.seed, self.budget = options.seed, math.ceil(options.budget.max_fevals)  # it may be a share of the size
        senses = ("max" if higher else "min" for higher in options.objective_higher_is_better)
        self.objectives = dict(zip(options.objective, senses, strict=True))
        self._metrics, self._cache = options.metrics, {} if runner.simulation_mode else options.cache
        self._cost = CostFunc(searchspace, options, runner, snap=False)

    @property
    def results(self) -> list[dict[str, Any]]:
        return self._cost.results

    def cached(self) -> dict[Configuration, list[Any] | None]:
        """What earlier runs measured. In a simulation the cache stands for the device, and is not looked at."""
        found = {}
        for configuration in self.allowed if self._cache else ():
            if (result := self._cache.get(",".join(map(str, configuration)))) is not None:
                if self._metrics and "__error__" not in result:
                    result = util.process_metrics(dict(result), self._metrics)
                found[configuration] = self._values(result)
        return found

    def run(self, configuration: Configuration) -> list[Any] | None:
        """The objectives' values, or None for a failure. It raises `Spent` at the end of the budget."""
        self._cost(list(configuration), check_restrictions=False)
        return self._values(self.results[-1])

    def _values(self, result: dict[str, Any]) -> list[Any] | None:
        values = [None if "__error__" in result else result[name] for name in self.objectives]
        return values if all(isinstance(value, numbers.Real) for value in values) else None
