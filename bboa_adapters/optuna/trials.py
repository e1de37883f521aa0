"""Optuna's distributions and trials in bboa's terms."""

from __future__ import annotations

import contextlib
import datetime
import itertools
import json
import math
import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.trial import FrozenTrial, TrialState

from bboa import Candidates, Categorical, Integer, Real, Space
from bboa.errors import InvalidType, InvalidValue
from bboa.space.configuration import takes
from bboa.space.variables import WIDEST, Listed, Variable
from bboa_adapters.earlier import optuna_constraints
from bboa_adapters.optuna import private
from bboa_adapters.values import distinct, is_numeric, nearest

CLAIM = "bboa:v1:claim"  # the system attr in which a trial publishes its whole point, before it has suggested any of it
EXCESSES = "bboa:v1:excesses"  # the system attr that names those of its constraints that only repeat the limits
COST, STDERR = "bboa:cost", "bboa:stderr"  # user attrs
FAILED = "the trial failed"
FEW = 10  # a parameter with at most so many values may well be one that chooses a branch


@dataclass(eq=False)
class Record:
    """What a trial has shown so far.

    Attributes:
        fixed: The values that it was enqueued with.
        claim: The point that it published: numbers as they are, and choices by position.
        variables: What it has asked for, in that order.
        params, codes: The values that it got, and the `code` of each.
        complete: Whether it ran to its end. One that failed or was pruned may have stopped short of a parameter.
        attrs: Its user attrs, once it has finished.
        error: Why the solver could not take all of its result.
        refused: Whether its end says nothing of its values: the spaces conflict, or it was enqueued with an infinity.
    """

    number: int
    fixed: Mapping[str, Any]
    claim: dict[str, Any]
    variables: dict[str, Variable] = field(default_factory=dict)
    params: dict[str, Any] = field(default_factory=dict)
    codes: dict[str, Any] = field(default_factory=dict)
    complete: bool = False
    refused: bool = False
    value: Any = None
    constraints: Mapping[str, float] | None = None
    reason: str | None = None
    stopped_at: int | None = None
    curve: dict[float, float] | None = None
    attrs: Mapping[str, Any] = field(default_factory=dict)
    seconds: float = 0.0
    error: Exception | None = None

    def add(self, name: str, variable: Variable, value: Any) -> None:
        value = own_value(variable, value)
        self.variables[name], self.params[name], self.codes[name] = variable, value, code(variable, value)

    def before(self, name: str) -> list[str]:
        """The names that it suggested before this one."""
        return list(itertools.takewhile(name.__ne__, self.codes))

    def without(self, names: Collection[str]) -> Record:
        """The same trial, had it not made some calls."""
        return replace(self, codes={other: own for other, own in self.codes.items() if other not in names})


class Reader:
    """Reads trials as records.

    Attributes:
        choices: The objective's own objects, by name. A storage gives lists for tuples, and plain values for enums.
    """

    def __init__(self) -> None:
        self.choices: dict[str, Variable] = {}
        self._latest: dict[tuple[str, bool], tuple[BaseDistribution, Variable]] = {}

    def offer(self, name: str, distribution: BaseDistribution) -> Variable:
        """The variable of a `suggest` call."""
        variable = self._variable(name, distribution, stored=False)
        if isinstance(variable, Listed) and self.choices.get(name) is not variable:
            self.choices[name] = variable
            if lost := [level for i, level in enumerate(variable.levels) if variable.levels.index(level) < i]:
                warnings.warn(
                    f"Optuna records the choices {lost} of {name} as earlier ones that equal them. Each is tried, but "
                    "study.best_params may show the wrong one: read sampler.solver.result().x, or list them as text.",
                    stacklevel=1,
                )
        return variable

    def record(self, trial: FrozenTrial) -> Record:
        return self.extend(Record(trial.number, private.enqueued(trial), dict(claim_of(trial))), trial)

    def extend(self, record: Record, trial: FrozenTrial) -> Record:
        """Add the values that the trial has got since."""
        for name in [name for name in trial.params if name not in record.params]:
            variable, value = self._variable(name, trial.distributions[name], stored=True), trial.params[name]
            if isinstance(variable, Listed):  # Optuna stores True as 1 if both are choices
                meant = record.fixed.get(name, variable.value(int(record.claim.get(name, 0)) % variable.size))
                value = meant if (meant == value) is True else value
            elif not math.isfinite(number := float(value)):
                record.refused, value = True, nearest(variable, number)
            elif not takes(variable, value):  # it was enqueued, and a storage will hold it in this form
                value = trial.distributions[name].to_external_repr(number)
            record.add(name, variable, value)
        return record

    def may_have_refused(self, record: Record) -> bool:
        """Whether a failure may be Optuna's refusal of an enqueued value, which the trial then never got."""
        known = {name: latest[1] for (name, _), latest in self._latest.items()}
        missed = record.fixed.keys() - record.params.keys()
        return record.reason == FAILED and not missed <= usable(record.fixed, known, strict=True).keys()

    def _variable(self, name: str, distribution: BaseDistribution, stored: bool) -> Variable:
        latest = self._latest.get((name, stored))
        if latest is None or latest[0] != distribution:
            latest = self._latest[name, stored] = distribution, as_variable(name, distribution)
        return latest[1]


def conclude(record: Record, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None) -> Record:
    """Add a trial's outcome to its record."""
    record.complete, record.attrs = state is TrialState.COMPLETE, trial.user_attrs
    if trial.datetime_start:
        ended = trial.datetime_complete or datetime.datetime.now()
        record.seconds = max((ended - trial.datetime_start).total_seconds(), 0.0)
    if state is TrialState.PRUNED:
        record.reason, record.stopped_at = "pruned", trial.last_step
        values = None if trial.last_step is None else [trial.intermediate_values[trial.last_step]]
    elif not record.complete:
        record.reason, values = FAILED, None
    if values is not None and trial.system_attrs.get(private.CONSTRAINTS, ()) is None:
        record.reason = "constraints_func failed"
    elif values is not None:
        record.value = values[0] if len(values) == 1 else list(values)
        copies = trial.system_attrs.get(EXCESSES, ())
        record.constraints = {k: own for k, own in optuna_constraints(trial).items() if k not in copies} or None
        record.curve = _thinned(trial.intermediate_values) if len(values) == 1 else None
    return record


def _thinned(curve: Mapping[int, float]) -> dict[float, float] | None:
    """The first values, ever fewer of the later ones, and the last."""
    steps = sorted(curve)
    places = {0, len(steps) - 1, *(int(1.5**k) for k in range(2 * len(steps).bit_length()))}
    return {step: curve[step] for place, step in enumerate(steps) if place in places} or None


def code(variable: Variable, value: Any) -> Any:
    """A value in a form that can be hashed, and that is the same before and after a storage has held it."""
    if not isinstance(variable, Listed):
        return value
    try:
        return json.dumps(value)
    except (TypeError, ValueError):  # only a study in memory can hold it, and there the choices never change
        return variable.index(value) if takes(variable, value) else id(value)


def own_value(variable: Variable, value: Any) -> Any:
    """The variable's own form of a value, such as the tuple for a stored list. Any other value stays as it is."""
    if variable.continuous:
        return value
    if takes(variable, value):
        return variable.value(variable.index(value))
    wanted = code(variable, value)
    return next((level for level in getattr(variable, "levels", ()) if code(variable, level) == wanted), value)


def usable(fixed: Mapping[str, Any], variables: Mapping[str, Variable], *, strict: bool = False) -> dict[str, Any]:
    """The fixed values that these variables could be given. Optuna checks one only when a trial asks for it.

    Unless `strict`, a list of numbers may stand for a range, and so takes any number.
    """
    found = {}
    for name in fixed.keys() & variables.keys():
        variable = variables[name]
        with contextlib.suppress(TypeError, ValueError, OverflowError):
            if takes(variable, value := own_value(variable, fixed[name])):
                found[name] = value
            elif not isinstance(variable, Listed) or (is_numeric(variable) and not strict):
                number = float(value)
                if math.isfinite(number) and (number > 0 or not getattr(variable, "log", False)):
                    found[name] = int(number) if isinstance(variable, Integer) else number
    return found


def callers_object(distribution: Any, variable: Variable, value: Any) -> Any:
    """A value as a `suggest` call returns it: for a choice, the very object that the call has listed."""
    if not isinstance(variable, Listed):
        return value
    choices = distribution.choices
    return (choices if len(choices) == variable.size else distinct(choices))[variable.index(value)]


def claim_of(trial: FrozenTrial) -> dict[str, Any]:
    return trial.system_attrs.get(CLAIM, {})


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
