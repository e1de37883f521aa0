"""Optuna's distributions and trials in bboa's terms."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.trial import FrozenTrial, TrialState

from bboa import Candidates, Categorical, Integer, Real, Space
from bboa.errors import InvalidType, InvalidValue
from bboa.space.variables import WIDEST, Listed, Variable
from bboa_adapters.optuna import private
from bboa_adapters.values import distinct, nearest, takes

CLAIM = "bboa:v1:claim"  # the system attr in which a trial publishes its whole point, before it has suggested any of it

Key = frozenset[tuple[str, Any]]


@dataclass(eq=False)
class Record:
    """What a trial has shown so far.

    Attributes:
        fixed: The values that it was enqueued with.
        claim: The point that it published, as `encode` wrote it.
        variables: What it has asked for, in that order.
        params, codes: The values that it got, and the same as numbers.
        complete: Whether it ran to its end. One that failed or was pruned may have stopped short of a parameter.
    """

    number: int
    fixed: Mapping[str, Any]
    claim: dict[str, Any]
    variables: dict[str, Variable] = field(default_factory=dict)
    params: dict[str, Any] = field(default_factory=dict)
    codes: dict[str, Any] = field(default_factory=dict)
    finished: bool = False
    complete: bool = False
    pruned: bool = False
    value: Any = None
    constraints: Mapping[str, float] | None = None
    reason: str | None = None
    stopped_at: int | None = None

    @property
    def key(self) -> Key:
        return frozenset(self.codes.items())

    def add(self, name: str, variable: Variable, value: Any) -> None:
        self.variables[name], self.params[name], self.codes[name] = variable, value, code(variable, value)


class Reader:
    """Translates a distribution only when it differs from the last one of that name."""

    def __init__(self) -> None:
        self._latest: dict[str, tuple[BaseDistribution, Variable]] = {}

    def variable(self, name: str, distribution: BaseDistribution) -> Variable:
        latest = self._latest.get(name)
        if latest is None or latest[0] != distribution:
            latest = self._latest[name] = distribution, as_variable(name, distribution)
            if isinstance(latest[1], Listed) and (lost := _indistinct(distribution, latest[1])):
                warnings.warn(
                    f"Optuna records the choices {lost} of {name} as earlier ones that equal them. Each is tried, but "
                    "study.best_params may show the wrong one: read sampler.solver.result().x, or list them as text.",
                    stacklevel=1,
                )
        return latest[1]

    def record(self, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None) -> Record:
        record = Record(trial.number, private.enqueued(trial), claim_of(trial))
        self.extend(record, trial)
        record.finished, record.complete = state.is_finished(), state is TrialState.COMPLETE
        if state is TrialState.PRUNED:
            record.pruned, record.reason, record.stopped_at = True, "pruned", trial.last_step
            values = None if trial.last_step is None else [trial.intermediate_values[trial.last_step]]
        elif not record.complete:
            record.reason, values = "the trial failed", None
        if values is not None and trial.system_attrs.get(private.CONSTRAINTS, ()) is None:
            record.reason = "constraints_func failed"
        elif values is not None:
            record.value = values[0] if len(values) == 1 else list(values)
            record.constraints = constraints_of(trial) or None
        return record

    def extend(self, record: Record, trial: FrozenTrial) -> None:
        """Add the values that the trial has got since."""
        for name, value in trial.params.items():
            if name not in record.params:
                record.add(name, self.variable(name, trial.distributions[name]), value)


def code(variable: Variable, value: Any) -> Any:
    """A value as a number. Choices can be any objects, so they go by position."""
    if isinstance(variable, Listed):
        return variable.index(value) if takes(variable, value) else -1
    return nearest(variable, value) if type(value) is float and takes(variable, value) else value


def _indistinct(distribution: Any, variable: Listed) -> list[Any]:
    positions = [distribution.to_internal_repr(choice) for choice in variable.levels]
    return [choice for i, choice in enumerate(variable.levels) if positions.index(positions[i]) < i]


def claim_of(trial: FrozenTrial) -> dict[str, Any]:
    return trial.system_attrs.get(CLAIM, {})


def constraints_of(trial: Any) -> dict[str, float]:
    """A trial's measured constraints by name. Optuna 4 has only those of constraints_func."""
    if hasattr(trial, "constraints"):
        return dict(trial.constraints)
    return {str(i): value for i, value in enumerate(trial.system_attrs.get(private.CONSTRAINTS) or ())}


def as_variable(name: str, distribution: BaseDistribution) -> Variable:
    if isinstance(distribution, IntDistribution):
        if max(abs(distribution.low), abs(distribution.high)) > WIDEST:
            raise InvalidValue(f"Optuna stores integers exactly up to 2**53 only. Narrow the range of {name}.")
        return Integer(distribution.low, distribution.high, distribution.step, distribution.log)
    if isinstance(distribution, FloatDistribution):
        return Real(distribution.low, distribution.high, distribution.step, distribution.log)
    if isinstance(distribution, CategoricalDistribution):
        return Categorical(distinct(distribution.choices))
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
    """A point as JSON, with choices by position."""
    return {
        space.label(i): variable.index(value) if isinstance(variable, Listed) else nearest(variable, value)
        for i, (variable, value) in enumerate(zip(space.variables, point, strict=True))
        if takes(variable, value)
    }


def decode(variable: Variable, entry: Any) -> Any:
    """One entry of an encoded point."""
    return variable.value(min(int(entry), variable.last)) if isinstance(variable, Listed) else entry
