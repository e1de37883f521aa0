"""Optuna's distributions and trials in bboa's terms."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.trial import FrozenTrial, TrialState

from bboa import Candidates, Categorical, Integer, Real, Space
from bboa.errors import InvalidType, InvalidValue
from bboa.space.variables import WIDEST, Listed, Variable
from bboa_adapters.values import nearest, takes

CLAIM = "bboa:v1:claim"  # the system attr in which a trial publishes its whole point, before it has suggested any of it
CONSTRAINTS = "constraints"  # the system attr in which Optuna looks for what constraints_func returned


@dataclass(eq=False)
class Record:
    """What a trial has shown so far.

    Attributes:
        params, variables: What it has suggested, in that order.
        fixed: The values that it was enqueued with.
        claim: The point that it published, as `encode` wrote it.
        complete: Whether it ran to its end. One that failed or was pruned may have stopped short of a parameter.
    """

    params: dict[str, Any]
    variables: dict[str, Variable]
    fixed: Mapping[str, Any]
    claim: dict[str, Any]
    complete: bool = False
    value: float | None = None
    constraints: Mapping[str, float] | None = None
    reason: str | None = None


class Reader:
    """Translates a distribution only when it differs from the last one of that name."""

    def __init__(self) -> None:
        self._latest: dict[str, tuple[BaseDistribution, Variable]] = {}

    def variable(self, name: str, distribution: BaseDistribution) -> Variable:
        latest = self._latest.get(name)
        if latest is None or latest[0] != distribution:
            latest = self._latest[name] = distribution, as_variable(name, distribution)
        return latest[1]

    def distributions(self, space: Space) -> dict[str, BaseDistribution]:
        """Those last read that are just what the space has for their name, and leave a choice."""
        own = dict(zip(space.names or (), space.variables, strict=False))
        return {
            name: distribution
            for name, (distribution, variable) in self._latest.items()
            if variable.last and own.get(name) == variable
        }

    def record(self, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None) -> Record:
        attrs, params = trial.system_attrs, dict(trial.params)
        variables = {name: self.variable(name, trial.distributions[name]) for name in params}
        record = Record(params, variables, attrs.get("fixed_params", {}), claim_of(trial))
        record.complete = state is TrialState.COMPLETE
        if not record.complete or values is None:
            record.reason = "pruned" if state is TrialState.PRUNED else "the trial failed"
        elif attrs.get(CONSTRAINTS, ()) is None:
            record.reason = "constraints_func failed"
        else:
            record.value, record.constraints = values[0], constraints_of(trial) or None
        return record


def claim_of(trial: FrozenTrial) -> dict[str, Any]:
    return trial.system_attrs.get(CLAIM, {})


def constraints_of(trial: Any) -> dict[str, float]:
    """A trial's measured constraints by name. Optuna 4 has only those of constraints_func."""
    if hasattr(trial, "constraints"):
        return dict(trial.constraints)
    return {str(i): value for i, value in enumerate(trial.system_attrs.get(CONSTRAINTS) or ())}


def as_variable(name: str, distribution: BaseDistribution) -> Variable:
    if isinstance(distribution, IntDistribution):
        if max(abs(distribution.low), abs(distribution.high)) > WIDEST:
            raise InvalidValue(f"Optuna stores integers exactly up to 2**53 only. Narrow the range of {name}.")
        return Integer(distribution.low, distribution.high, distribution.step, distribution.log)
    if isinstance(distribution, FloatDistribution):
        return Real(distribution.low, distribution.high, distribution.step, distribution.log)
    if isinstance(distribution, CategoricalDistribution):
        # Optuna takes equal choices, such as 1 and True, for the first of them.
        choices = enumerate(distribution.choices)
        return Categorical([choice for i, choice in choices if distribution.to_internal_repr(choice) == i])
    raise InvalidType(f"{name} has the unknown distribution {distribution!r}. Use an int, float or categorical one.")


def as_space(search_space: Any) -> Space:
    """A `search_space` argument: Optuna's distributions or bboa's variables, by name."""
    if isinstance(search_space, Space | Candidates) and search_space.names:
        return Space(search_space)
    if not isinstance(search_space, Mapping):
        raise InvalidType(f"search_space must be a dict of distributions by name, not {search_space!r:.200}.")
    return Space(
        {
            name: as_variable(name, given) if isinstance(given, BaseDistribution) else given
            for name, given in search_space.items()
        }
    )


def encode(space: Space, point: Sequence[Any]) -> dict[str, Any]:
    """A point as JSON. Choices can be any objects, so they go by position."""
    return {
        space.label(i): variable.index(value) if isinstance(variable, Listed) else nearest(variable, value)
        for i, (variable, value) in enumerate(zip(space.variables, point, strict=True))
        if takes(variable, value)
    }


def decode(variable: Variable, entry: Any) -> Any:
    """One entry of an encoded point."""
    return variable.value(min(int(entry), variable.last)) if isinstance(variable, Listed) else entry
