"""bboa as an Optuna sampler."""

from __future__ import annotations

import contextlib
import functools
import logging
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
from optuna.study import StudyDirection
from optuna.trial import FixedTrial, FrozenTrial, TrialState

from bboa import Candidates, Certificate, DirectionSet, Solver, Space, Status
from bboa.strategies.base import Strategy
from bboa_adapters.link import HostCertificate, as_list, in_host_order
from bboa_adapters.optuna import private
from bboa_adapters.optuna.choice import Choice
from bboa_adapters.optuna.mirror import Mirror, filled
from bboa_adapters.optuna.trials import CLAIM, Reader, Record, as_space, as_variable, claim_of, constraints_of
from bboa_adapters.values import fit, takes

CLAIM_TRIES = 10

logger = logging.getLogger("optuna.bboa")  # so that optuna.logging.set_verbosity applies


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
        self._goal: dict[str, Any] = {}
        self._lock = threading.RLock()
        self._reader = Reader()
        senses = list((getattr(solver, "objectives", None) or {}).values())
        self._start(self._goal_for(senses or ["max" if getattr(solver, "maximize", False) else "min"]))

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
        """None: Optuna takes a relative value without showing the range that is on offer."""
        with self._lock:
            self._enter(study, trial)
            return {}

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        with self._lock:
            self._enter(study, trial)
            return {name: self.sample_independent(study, trial, name, given) for name, given in search_space.items()}

    def sample_independent(
        self, study: Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> Any:
        with self._lock:
            record, variable = self._enter(study, trial), self._reader.variable(param_name, param_distribution)
            mirror = self._mirror
            self._reader.extend(record, trial)
            mirror.offer(record, param_name, variable)
            if trial.number not in mirror.chosen:
                self._claim(study, trial, record)
            value = fit(variable, mirror.named(mirror.points[trial.number]).get(param_name))
            record.add(param_name, variable, value)
            return value

    def after_trial(self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None) -> None:
        measured = self._measure(study, trial) if state in (TrialState.COMPLETE, TrialState.PRUNED) else {}
        with self._lock:
            self._attach(study)
            if not self._is_local(trial):  # enqueued whole, or begun elsewhere: older trials go first
                self._read(study)
            # The trial's result is not stored yet, so it has to be taken from here.
            mirror, record = self._mirror, self._reader.record(trial, state, values)
            record.constraints = {**(record.constraints or {}), **measured} or None
            if trial.number in self._repeating and record.key in mirror.shape.taken:
                logger.warning("BBOASampler had no new point left, so it repeated one.")
            self._local.pop(trial.number, None)
            self._finished.add(trial.number)
            mirror.finish(record)
            mirror.settle()
            if mirror.running or self._end():
                waiting = self._read(study)
                if not waiting and (why := self._end()):
                    with contextlib.suppress(RuntimeError):  # under ask and tell there is no loop to stop
                        study.stop()
                        logger.info("BBOASampler stops the study: %s.", why)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A sampler of release 0.1 has no goal, so it shows its solver until it has read its study again."""
        vars(self).update({"_goal": {}, **state}, _lock=threading.RLock(), _reader=Reader())

    def _start(self, goal: dict[str, Any]) -> None:
        if "objectives" in goal and self._handed is None:  # as in __init__, not only when a parameter is known
            Solver([(0, 1)], **{name: self._settings[name] for name in ("strategy", "target")}, **goal)
        self._mirror = Mirror(self._declared, self._handed, self._settings | goal)
        self._goal = goal
        self._study_name: str | None = None
        self._entered: int | None = None
        self._count = 0  # of the trials that have been looked at
        self._unfinished: set[int] = set()
        self._finished: set[int] = set()  # here, since the last look
        self._repeating: set[int] = set()
        # When trials began tells a study from another of the same name.
        self._local: dict[int, Any] = {}  # for those that run in this process
        self._marks: dict[int, Any] = {}  # for the first and the last that were looked at

    def _goal_for(self, senses: list[str], study: Study | None = None) -> dict[str, Any]:
        """A study's directions as a solver's arguments."""
        own = getattr(self._handed, "objectives", None) or {}
        if list(own.values()) == senses:
            return {"objectives": own}
        if self._handed is not None and max(len(own), len(senses)) > 1:
            raise InvalidValue(
                f"The study has the directions {senses}, but the solver handed in has objectives={own or None}. "
                "Give both the same, in the same order."
            )
        if len(senses) == 1:
            return {"maximize": senses == ["max"]}
        if self._goal and list(self._goal.get("objectives", {}).values()) == senses:
            return self._goal  # the names stay, since reading them is a query
        names = list(getattr(study, "metric_names", None) or ())
        names = names if len(set(names) - {""}) == len(senses) else [f"values_{k}" for k in range(len(senses))]
        return {"objectives": dict(zip(names, senses, strict=True))}

    def _attach(self, study: Study) -> None:
        senses = ["max" if direction is StudyDirection.MAXIMIZE else "min" for direction in study.directions]
        goal = self._goal_for(senses, study)
        if goal != self._goal or self._study_name not in (None, study.study_name):
            self._start(goal)
        self._study_name = study.study_name

    def _is_local(self, trial: FrozenTrial) -> bool:
        return trial.number in self._local and self._local[trial.number] == trial.datetime_start

    def _enter(self, study: Study, trial: FrozenTrial) -> Record:
        """Catch up with the study: once for each trial, unless others got in before it had a point."""
        self._attach(study)
        interrupted = trial.number not in self._mirror.chosen and trial.number != self._entered
        if interrupted or not self._is_local(trial):
            self._read(study)
            if trial.number not in self._mirror.running:
                self._mirror.update(self._reader.record(trial, TrialState.RUNNING, None))
            self._local[trial.number] = trial.datetime_start
        self._entered = trial.number
        return self._mirror.running[trial.number]

    def _read(self, study: Study) -> bool:
        """Take in the trials that are new or were unfinished. Return whether some are waiting to run."""
        trials = private.all_trials(study)
        if len(trials) < self._count or any(trials[k].datetime_start != began for k, began in self._marks.items()):
            self._start(self._goal)
            self._attach(study)
        mirror, waiting = self._mirror, False
        self._unfinished.update(range(self._count, len(trials)))
        self._count = len(trials)
        self._unfinished -= self._finished
        self._finished = {number for number in self._finished if number >= self._count}
        for number in sorted(self._unfinished):
            trial, known = trials[number], mirror.running.get(number)
            if trial.state is TrialState.WAITING:
                waiting = True
                continue
            first = min([number, *self._marks])
            self._marks = {k: trials[k].datetime_start for k in (first, max([number, *self._marks]))}
            if trial.state.is_finished():
                mirror.finish(self._reader.record(trial, trial.state, trial.values))
                self._unfinished.remove(number)
                self._local.pop(number, None)
            elif known is None or (number not in self._local and known.claim != claim_of(trial)):
                mirror.update(self._reader.record(trial, trial.state, None))
            elif not trial.params.keys() <= known.params.keys():
                self._reader.extend(known, trial)
                mirror.update(known)
        mirror.pinned = private.pinned(study)
        mirror.settle()
        return waiting

    def _claim(self, study: Study, trial: FrozenTrial, record: Record) -> None:
        """Choose a trial's point and publish it.

        A storage cannot read and write in one step. But if each process writes first and then reads, at least one of
        two that took the same point sees the other, and that one chooses again.
        """
        mirror, number, skip = self._mirror, trial.number, 0
        for tries_left in reversed(range(CLAIM_TRIES)):
            new = Choice(mirror, record).make(skip)
            (self._repeating.discard if new else self._repeating.add)(number)
            private.set_system_attr(study, trial, CLAIM, record.claim)
            if not (new and tries_left and private.is_shared(study)):
                return
            self._read(study)
            rivals = Choice(mirror, record).rivals()
            if not rivals and number in mirror.chosen:
                return
            skip = sum(rival < number for rival in rivals)  # or two that both give way would meet again

    def _end(self) -> str | None:
        """Why no further trial should start, if that is so."""
        mirror = self._mirror
        if mirror.link is None:
            return None
        if mirror.solver.target is not None and mirror.solver.status is Status.TARGET:
            return "the target was reached"
        # Optuna's contract for samplers (optuna.testing) has every trial run where one category is all there is.
        if mirror.solver.noisy or (not mirror.is_known and len(mirror.space) == 1 and mirror.space.categories):
            return None
        # A trial in flight may be about to show a parameter that nobody knows yet.
        new = [record for record in mirror.running.values() if record.params and record.number not in self._repeating]
        shown = mirror.is_known or all(map(mirror.shape.ends_like_another, new))
        return "every allowed point has been tried" if shown and not Choice(mirror).is_left() else None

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
            private.set_system_attr(study, trial, private.CONSTRAINTS, stored)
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
