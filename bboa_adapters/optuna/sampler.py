"""bboa as an Optuna sampler."""

from __future__ import annotations

import contextlib
import functools
import math
import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from bboa.errors import InvalidType, InvalidValue, require

require("optuna", "optuna")

# ruff: noqa: E402
from optuna import Study, TrialPruned
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler
from optuna.storages import InMemoryStorage
from optuna.study import StudyDirection
from optuna.trial import FixedTrial, FrozenTrial, TrialState

from bboa import Candidates, Certificate, DirectionSet, Solver, Space
from bboa.strategies.base import Strategy
from bboa_adapters.link import HostCertificate, as_list, in_host_order
from bboa_adapters.optuna.choice import Choice, logger, value_for
from bboa_adapters.optuna.mirror import Mirror, filled
from bboa_adapters.optuna.trials import CLAIM, CONSTRAINTS, Reader, as_space, as_variable, claim_of, constraints_of
from bboa_adapters.values import takes

CLAIM_TRIES = 10


class BBOASampler(BaseSampler):
    """Searches a study's parameters with a bboa solver, and never runs the same trial twice.

    >>> import optuna
    >>> study = optuna.create_study(sampler=BBOASampler(seed=0))
    >>> study.optimize(lambda trial: abs(trial.suggest_int("nurses", 2, 40) - 11), n_trials=20)
    >>> study.best_params
    {'nurses': 11}

    Args:
        search_space: Distributions or bboa's variables by name, or `Candidates`. Without it the trials show the space.
        seed, strategy, noisy, target, directions: As for `bboa.Solver`.
        constraints: Known rules, as for `bboa.Solver`; a predicate gets a dict of parameters. They need `search_space`.
        constraints_func: Takes a finished trial and returns measured constraints, each satisfied when <= 0.
            With Optuna 5 the objective can call `trial.set_constraint` instead.
        solver: A `bboa.Solver` to go on with, in place.
    """

    def __init__(
        self,
        search_space: Mapping[str, Any] | Space | Candidates | None = None,
        *,
        seed: int | None = None,
        strategy: str | Strategy = "auto",
        noisy: bool = False,
        target: float | None = None,
        constraints: Any = (),
        constraints_func: Callable[[FrozenTrial], Sequence[float]] | None = None,
        directions: DirectionSet | None = None,
        solver: Solver | None = None,
    ) -> None:
        if constraints and search_space is None and solver is None:
            raise InvalidValue("constraints must hold from the first trial on, so they need search_space. Give both.")
        if constraints_func is not None and not callable(constraints_func):
            raise InvalidType(f"constraints_func must be a function of a trial, not {constraints_func!r:.200}.")
        settings: dict[str, Any] = {"strategy": strategy, "noisy": noisy, "target": target}
        if not isinstance(directions, DirectionSet | None):
            raise InvalidType(f"directions must be a DirectionSet, such as res.directions, not {directions!r:.200}.")
        # The real solver may be made only inside a trial, where `catch` could swallow an error in these settings.
        settings["seed"] = Solver([(0, 1)], seed=seed, **settings).seed
        self._settings = {**settings, "constraints": constraints, "directions": directions}
        self._declared = None if search_space is None else as_space(search_space)
        self._handed, self._constraints_func = solver, constraints_func
        self._lock = threading.RLock()
        self._reader = Reader()
        for name, given in search_space.items() if isinstance(search_space, Mapping) else ():
            if isinstance(given, BaseDistribution):
                self._reader.variable(name, given)
        self._study_name: str | None = None
        self._start(maximize=getattr(solver, "maximize", False))

    @property
    def solver(self) -> Solver | None:
        """The search so far; None until a parameter is known. It is replaced when trials show another space."""
        return None if self._mirror.link is None else self._mirror.solver

    @property
    def directions(self) -> DirectionSet:
        return self._mirror.directions

    @property
    def certificate(self) -> Certificate:
        """What the trials prove about the best one. Its `verify` takes the study's objective."""
        mirror = self._mirror
        if mirror.link is None:
            return Certificate("none", "Nothing is proved, because no trial has finished.")
        adapt = functools.partial(
            _as_function, list(mirror.names), mirror.link.positions, self._constraints_func, space=mirror.solver.space
        )
        return HostCertificate.of(mirror.solver.result().certificate, adapt)

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> dict[str, BaseDistribution]:
        with self._lock:
            mirror = self._enter(study, trial)
            # Optuna takes a relative value without a word. Where the range on offer matters, it has to ask.
            return {} if mirror.rigid or mirror.tree.full else self._steady()

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        with self._lock:
            mirror = self._enter(study, trial)
            # Optuna 4.0 infers the space when the trial is made, and other trials may have shown other ranges since.
            steady = self._steady()
            unsteady = {name for name in mirror.names if steady.get(name) != search_space.get(name)}
            settled = {*mirror.running[trial.number].fixed, *trial.params}
            free = [name for name in search_space if name not in settled and name not in unsteady]
            return {name: self._sample(study, trial, name, search_space[name]) for name in free}

    def sample_independent(
        self, study: Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> Any:
        with self._lock:
            mirror = self._enter(study, trial)
            record = mirror.running[trial.number]
            for name in [name for name in trial.params if name not in record.params]:
                record.params[name] = trial.params[name]
                record.variables[name] = self._reader.variable(name, trial.distributions[name])
            mirror.offer(trial.number, param_name, self._reader.variable(param_name, param_distribution))
            return self._sample(study, trial, param_name, param_distribution)

    def after_trial(self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None) -> None:
        measured = self._measure(study, trial) if state in (TrialState.COMPLETE, TrialState.PRUNED) else {}
        with self._lock:
            mirror = self._attach(study)
            if trial.number not in mirror.local:  # enqueued whole, or begun elsewhere: older trials go first
                self._read(study)
            # The trial's result is not stored yet, so it has to be taken from here.
            record = self._reader.record(trial, state, values)
            record.constraints = {**(record.constraints or {}), **measured} or None
            self._finished.add(trial.number)
            mirror.finish(trial.number, record)
            mirror.settle()
            if mirror.running or mirror.end():
                waiting = self._read(study)
                if not waiting and (why := mirror.end()):
                    with contextlib.suppress(RuntimeError):  # under ask and tell there is no loop to stop
                        study.stop()
                        logger.info("BBOASampler stops the study: %s.", why)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.RLock())

    def _start(self, maximize: bool) -> None:
        self._mirror = Mirror(self._declared, self._handed, maximize, self._settings)
        self._maximize = maximize
        self._entered: int | None = None
        self._count = 0  # of the trials that have been looked at
        self._unfinished: set[int] = set()
        self._finished: set[int] = set()  # here, since the last look

    def _attach(self, study: Study) -> Mirror:
        if len(study.directions) > 1:
            raise InvalidValue("BBOASampler takes one objective. Combine them, or turn the others into constraints.")
        maximize = study.directions[0] is StudyDirection.MAXIMIZE
        if maximize != self._maximize or self._study_name not in (None, study.study_name):
            self._start(maximize)
        self._study_name = study.study_name
        return self._mirror

    def _enter(self, study: Study, trial: FrozenTrial) -> Mirror:
        """Catch up with the study: once for each trial, unless others got in before it had a point."""
        interrupted = trial.number not in self._attach(study).chosen and trial.number != self._entered
        self._entered = trial.number
        if interrupted or trial.number not in self._mirror.local:
            self._read(study)
            self._mirror.running.setdefault(trial.number, self._reader.record(trial, TrialState.RUNNING, None))
            self._mirror.local.add(trial.number)
        return self._mirror

    def _read(self, study: Study) -> bool:
        """Take in the trials that are new or were unfinished. Return whether some are waiting to run."""
        trials = study._get_trials(deepcopy=False)  # unlike get_trials, it shows all of Hyperband's brackets
        if len(trials) < self._count:  # another study of the same name
            self._start(self._maximize)
        mirror, waiting = self._mirror, False
        self._unfinished.update(range(self._count, len(trials)))
        self._count = len(trials)
        self._unfinished -= self._finished
        self._finished = {number for number in self._finished if number >= self._count}
        for number in sorted(self._unfinished):
            trial, known = trials[number], mirror.running.get(number)
            if trial.state.is_finished():
                mirror.finish(number, self._reader.record(trial, trial.state, trial.values))
                self._unfinished.remove(number)
            elif trial.state is TrialState.WAITING:
                waiting = True
            elif known is None or len(known.params) != len(trial.params) or known.claim != claim_of(trial):
                mirror.update(number, self._reader.record(trial, trial.state, None))
        mirror.settle(getattr(study.sampler, "_fixed_params", {}))  # of a PartialFixedSampler around this one
        return waiting

    def _steady(self) -> dict[str, BaseDistribution]:
        """The parameters that have only ever had the solver's range."""
        mirror = self._mirror
        known = {} if mirror.link is None else self._reader.distributions(mirror.space)
        varying = set(mirror.tree.varying)
        for record in mirror.running.values():
            for name in record.variables.keys() & known.keys():
                if record.variables[name] != self._reader.variable(name, known[name]):
                    varying.add(name)
        return {name: given for name, given in known.items() if name not in varying}

    def _sample(self, study: Study, trial: FrozenTrial, name: str, distribution: BaseDistribution) -> Any:
        mirror, number = self._mirror, trial.number
        if name in mirror.names and number not in mirror.chosen:
            self._claim(study, trial)
        return value_for(mirror, number, name, self._reader.variable(name, distribution))

    def _claim(self, study: Study, trial: FrozenTrial) -> None:
        """Choose a trial's point and publish it.

        A storage cannot read and write in one step. But if each process writes first and then reads, at least one of
        two that took the same point sees the other, and that one chooses again.
        """
        mirror, number, skip = self._mirror, trial.number, 0
        for _ in range(CLAIM_TRIES):
            study._storage.set_trial_system_attr(trial._trial_id, CLAIM, Choice(mirror, number).make(skip))
            if isinstance(study._storage, InMemoryStorage):
                return
            finished = len(mirror.tree.records)
            self._read(study)
            rivals = Choice(mirror, number).rivals(finished)
            if not rivals and number in mirror.chosen:
                return
            skip = sum(rival < number for rival in rivals)  # or two that both give way would meet again
        study._storage.set_trial_system_attr(trial._trial_id, CLAIM, Choice(mirror, number).make(skip))

    def _measure(self, study: Study, trial: FrozenTrial) -> dict[str, float]:
        """Call constraints_func, and store its values where Optuna's `best_trial` looks for them."""
        if self._constraints_func is None:
            return {}
        stored = None
        try:
            measured = [float(value) for value in self._constraints_func(trial)]
            if any(map(math.isnan, measured)):
                raise InvalidValue("constraints_func returned NaN. Return a positive number for a broken constraint.")
            stored = measured
        finally:
            study._storage.set_trial_system_attr(trial._trial_id, CONSTRAINTS, stored)
        return {str(i): value for i, value in enumerate(measured)}


def _as_function(
    names: list[str],
    positions: list[int],
    constraints_func: Any,
    objective: Callable[[Any], Any],
    space: Space | None = None,
) -> Callable[[Any], Any]:
    """An Optuna objective as a function of a solver's point."""

    def evaluate(x: Any) -> Any:
        values = as_list(x, None) if space is None else filled(space, x)
        trial = FixedTrial(dict(zip(names, in_host_order(values, positions), strict=False)))
        try:
            value = objective(trial)
        except TrialPruned:
            return None
        if not all(takes(as_variable(name, given), trial.params[name]) for name, given in trial.distributions.items()):
            return None
        measured = enumerate(() if constraints_func is None else constraints_func(trial))
        return value, constraints_of(trial) | {str(i): excess for i, excess in measured}

    return evaluate
