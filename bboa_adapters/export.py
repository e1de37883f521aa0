"""A history as an Optuna study, for Optuna's plots and its dashboard."""

from __future__ import annotations

import contextlib
import itertools
import json
import math
import numbers
import re
import sqlite3
import warnings
from collections.abc import Callable, Sequence
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from bboa import Estimate, Evaluation, Integer, Permutation, Result
from bboa.errors import InvalidType, InvalidValue, require
from bboa.evidence.limits import Limit, read_limits
from bboa.evidence.objectives import Objectives
from bboa.formats.flat import constraint_labels
from bboa.formats.markup import shown
from bboa.space.configuration import takes
from bboa.space.variables import Listed
from bboa.views.source import find_result

if TYPE_CHECKING:
    from optuna import Study
    from optuna.trial import FrozenTrial

MARK = "bboa:v1:exported"  # the system attr of a trial that is only a copy
ALLOWED = "in the space and allowed by the rules"
TRUSTED = "ahead of the answer only if the evidence bears that out"
IN_MEMORY = re.compile(r":memory:|[?&]mode=memory")  # in the URL of a SQLite database
LARGEST = 1e308  # of a constraint's values, since a storage holds no infinity. A limit without a reading has it
MOST_ORDERS = 120  # each trial stores all choices


class Parameter(NamedTuple):
    """A variable as Optuna has it, and the function that turns its values into those of the distribution."""

    distribution: Any
    convert: Callable[[Any], Any]


class Shown(NamedTuple):
    """A run as its trial shows it."""

    run: Evaluation
    state: str  # the name of a TrialState
    values: tuple[float, ...]
    excesses: list[float]  # over the measured constraints, and then the limits
    is_estimated: bool  # whether those are its setting's estimates, and not its own


def to_optuna(result: Any, storage: Any = None, *, study_name: str | None = None) -> Study:
    """An Optuna study with a trial for each evaluation, in their order.

    A failure is a failed trial. A run that was cut short, censored or at a low level is a pruned one. Notes, reasons
    and readings are user attrs. The study's user attr `constraints` names the constraints and the limits. Under noise
    or `Cases` a trial has the mean of its setting, and its own value and its case are user attrs.

    Args:
        result: A `Result`, a solver, or an adapter's result, optimiser or sampler.
        storage: As for `optuna.create_study`, such as "sqlite:///view.db". By default the study is in memory.
        study_name: An earlier export of this name is brought up to date. Any other study of this name is refused.
    """
    optuna = require("optuna", "optuna")
    if (found := find_result(result)) is None:
        raise InvalidValue("There is nothing to export yet. Evaluate at least one point first.")
    if not isinstance(study_name, str | None):
        raise InvalidType(f"study_name must be a text, not {study_name!r:.200}.")
    constraints = constraint_labels(found.history, found.constraint_names)
    limits = read_limits(found.limits)
    estimates = {own.point: own for own in found.estimates} if found.stderr is not None else {}
    history = [_shown(run, estimates.get(run.point), found, limits, len(constraints)) for run in found.history]
    # Optuna would take a result that breaks a known rule for the best, or a mean that is only lucky.
    marks = {
        ALLOWED: [not (run.allowed or run.failed) for run in found.history],
        TRUSTED: [bool(estimates) and own.state == "COMPLETE" and _is_lucky(own, found) for own in history],
    }
    marks = {name: broken for name, broken in marks.items() if any(broken)}
    trials = _trials(found, history, list(marks.values()))
    constraints += [limit.text for limit in limits]
    senses = (found.objectives or {"": "max" if found.maximize else "min"}).values()
    directions = [{"min": "minimize", "max": "maximize"}[sense] for sense in senses]
    storage = _opened(storage)
    study = _last_export(storage, study_name, directions, trials)
    study = study or optuna.create_study(storage=storage, study_name=study_name, directions=directions)
    if found.objectives:
        with warnings.catch_warnings(action="ignore", category=optuna.exceptions.ExperimentalWarning):
            study.set_metric_names(list(found.objectives))
    if names := [*constraints, *marks]:
        study.set_user_attr("constraints", names)
    study.add_trials(trials[len(study.get_trials(deepcopy=False)) :])
    return study


def _opened(storage: Any) -> Any:
    from optuna.storages import BaseStorage, RDBStorage, get_storage
    from sqlalchemy import NullPool, make_url
    from sqlalchemy.exc import SQLAlchemyError

    advice = "Give a database's URL, such as sqlite:///view.db, or one of Optuna's storages."
    if not isinstance(storage, str | BaseStorage | None):
        raise InvalidType(f"storage cannot be {storage!r:.200}. {advice}")
    try:
        url = make_url(storage) if isinstance(storage, str) else None
        if url and url.get_backend_name() == "sqlite" and url.database and not IN_MEMORY.search(str(storage)):
            _refuse_other_file(url.database)
            # Optuna never closes a storage, so its pool must keep no connection open.
            storage = RDBStorage(str(storage), engine_kwargs={"poolclass": NullPool})
        return get_storage(storage)
    except InvalidValue:
        raise
    except (SQLAlchemyError, sqlite3.Error, ImportError, RuntimeError, ValueError) as error:
        cause = str(getattr(error, "orig", None) or error).partition("\n")[0].rstrip(".")
        raise InvalidValue(f"Optuna cannot open the storage: {cause}. {advice}") from None


def _refuse_other_file(path: str) -> None:
    """Optuna would add its tables to any SQLite file, such as the study that is being exported."""
    if Path(path).is_file():
        with contextlib.closing(sqlite3.connect(path)) as database:
            tables = {name for (name,) in database.execute("SELECT name FROM sqlite_master")}
        if tables and "trials" not in tables:
            raise InvalidValue(f"{path} is not one of Optuna's databases. Name a new file, such as view.db.")


def _last_export(storage: Any, name: str | None, directions: list[str], trials: list[FrozenTrial]) -> Study | None:
    """The export of that name if the trials only add to it. Otherwise it is deleted: Optuna cannot edit a trial."""
    import optuna

    if name is None or name not in optuna.get_all_study_names(storage):
        return None
    study = optuna.load_study(study_name=name, storage=storage)
    stored = study.get_trials(deepcopy=False)
    same = [direction.name.lower() for direction in study.directions] == directions
    if not all(MARK in trial.system_attrs for trial in stored) or not (stored or same):
        raise InvalidValue(
            f"The storage has a study called {name!r} that is not just an export. Use another storage or name."
        )
    if same and list(map(_contents, stored)) == list(map(_contents, trials[: len(stored)])):
        return study
    optuna.delete_study(study_name=name, storage=storage)
    return None


def _contents(trial: FrozenTrial) -> tuple[Any, ...]:
    attrs = json.dumps([trial.user_attrs, trial.system_attrs], sort_keys=True)
    return trial.state, trial.values, trial.params, trial.distributions, trial.intermediate_values, attrs


def _shown(
    run: Evaluation, estimate: Estimate | None, result: Result, limits: Sequence[Limit], constraints: int
) -> Shown:
    """Only a complete run at the answer's level can be compared with the others, so any other is pruned."""
    values, outputs, measured = run.counted, run.outputs, run.constraints
    state = "FAIL" if run.failed or run.partial else "COMPLETE"
    if state == "COMPLETE" and not (run.complete and (run.fidelity or 0) >= (result.fidelity or 0)):
        state = "PRUNED"
    means = () if estimate is None else [estimate.outputs[name] for name in result.objectives or ()] or [estimate.value]
    if is_estimated := state == "COMPLETE" and bool(means) and not any(map(math.isnan, means)):
        assert estimate is not None
        values, outputs, measured = tuple(means), estimate.outputs, estimate.constraints
    readings = {"value": values[0]} | outputs
    excesses = [0.0 if math.isnan(excess) else excess for excess in measured] + [0.0] * (constraints - len(measured))
    excesses += [limit.excess(readings.get(limit.name, math.nan)) for limit in limits]
    finite = [LARGEST if math.isnan(excess) else min(max(excess, -LARGEST), LARGEST) for excess in excesses]
    return Shown(run, state, values, finite, is_estimated)


def _is_lucky(own: Shown, result: Result) -> bool:
    """Whether its mean looks as good as the answer's: it is off the front, although no member dominates it."""
    if max(own.excesses, default=0) > 0 or any(member.point == own.run.point for member in result.front):
        return False
    signed = Objectives(result.objectives, result.maximize).minimised
    vectors = signed([own.values, *(member.vector for member in result.front)])
    return not ((vectors[1:] <= vectors[0]).all(axis=1) & (vectors[1:] < vectors[0]).any(axis=1)).any()


def _trials(result: Result, history: list[Shown], marks: list[list[bool]]) -> list[FrozenTrial]:
    from optuna.trial import TrialState, create_trial

    space, trials = result.space, []
    actives = [run.config.setting.active for run in result.history]
    parameters = {
        label: _parameter(variable, [active[label] for active in actives if label in active])
        for position, (label, variable) in enumerate(zip(space.labels, space.variables, strict=True))
        if position not in space.contexts
    }
    for k, (own, active) in enumerate(zip(history, actives, strict=True)):
        attrs: dict[str, Any] = {MARK: True}
        failed = own.state == "FAIL"
        if failed and own.run.reason:
            attrs["fail_reason"] = own.run.reason
        if not failed and (own.excesses or marks):  # this list is what Optuna 4, 5 and the dashboard all read
            attrs["constraints"] = own.excesses + [float(broken[k]) for broken in marks]
        trials.append(
            create_trial(
                state=TrialState[own.state],
                values=None if failed else list(own.values),
                params={label: parameters[label].convert(value) for label, value in active.items()},
                distributions={label: parameters[label].distribution for label in active},
                intermediate_values={} if failed else _curve(own.run),
                user_attrs=_user_attrs(own),
                system_attrs=attrs,
            )
        )
    return trials


def _curve(run: Evaluation) -> dict[int, float]:
    """Optuna's steps are whole numbers, and have one value each."""
    last = run.fidelity if run.stopped_at is None else run.stopped_at
    steps = [*run.curve, *([] if last is None or len(run.vector) > 1 else [(last, run.value)])]
    return {int(step): value for step, value in steps if 0 <= step < 2**31 and step == int(step)}


def _user_attrs(trial: Shown) -> dict[str, Any]:
    run, space = trial.run, trial.run.space
    attrs = {**run.dormant, **run.notes}
    own = {name: getattr(run, name) for name in ("source", "reason", "stopped_at", "stderr")}
    own |= {"cost": run.told_cost, "censored": run.censored or None, "timed_out": run.timed_out or None}
    if trial.is_estimated or run.timed_out or run.partial:
        own["value"] = run.outputs if len(run.vector) > 1 else run.value
    contexts = [(space.labels[position], run.values[position]) for position in sorted(space.contexts)]
    for name, value in [*contexts, *((name, run.outputs[name]) for name in run.readings), *own.items()]:
        while value is not None and name in attrs:
            name = f"bboa_{name}"
        attrs.update({} if value is None else {name: value})
    return _as_json(attrs)


def _as_json(value: Any) -> Any:
    """What strict JSON holds, or else text."""
    if isinstance(value, dict):
        return {str(key): _as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_as_json, value))
    return value if _is_json_scalar(value) else str(value)


def _is_json_scalar(value: Any) -> bool:
    return isinstance(value, int | str | None) or (isinstance(value, float) and math.isfinite(value))


def _parameter(variable: Any, seen: list[Any]) -> Parameter:
    """The variable's own range, widened to the results outside it. An open side ends at the furthest result."""
    from optuna.distributions import FloatDistribution, IntDistribution

    strays = [value for value in seen if not takes(variable, value)]
    if isinstance(variable, Permutation):
        orders = itertools.permutations(variable.items) if variable.size <= MOST_ORDERS else seen or [variable.items]
        return _choice(list(dict.fromkeys(map(shown, [*orders, *strays]))), shown)
    if isinstance(variable, Listed):
        return _listed([*variable.levels, *strays])
    if not all(isinstance(value, numbers.Real) and math.isfinite(value) for value in strays):
        return _listed(seen)  # it was of another kind before a change
    ends = (variable.first, variable.low), (variable.last, variable.high)
    values = [variable.value(index) for index, bound in ends if bound is not None] + seen or [variable.value(0)]
    low, high = min(values), max(values)
    log = variable.log and low > 0
    if isinstance(variable, Integer) and all(value == int(value) for value in strays):
        return Parameter(IntDistribution(int(low), int(high), log, 1 if strays else variable.step), int)
    step = None if strays or not _is_optunas_grid(low, variable.step, values) else variable.step
    return Parameter(FloatDistribution(low, high, log, step), float)


def _is_optunas_grid(low: float, step: float | None, values: list[float]) -> bool:
    """Optuna wants the range to be a whole number of steps in decimal digits, and each value within 1e-8 of a step."""
    if step is None or (Decimal(str(max(values))) - Decimal(str(low))) % Decimal(str(step)):
        return False
    return all(abs((steps := (value - low) / step) - round(steps)) < 1e-8 for value in values)


def _listed(levels: Sequence[Any]) -> Parameter:
    """Optuna stores plain choices only, and takes equal ones, such as 1 and True, for one."""
    distinct = list({repr(level): level for level in levels}.values())
    if all(map(_is_json_scalar, distinct)) and len(set(distinct)) == len(distinct):
        return _choice(distinct, lambda value: value)
    return _choice(list(map(repr, distinct)), repr)


def _choice(choices: list[Any], convert: Callable[[Any], Any]) -> Parameter:
    from optuna.distributions import CategoricalDistribution

    return Parameter(CategoricalDistribution(choices), convert)
