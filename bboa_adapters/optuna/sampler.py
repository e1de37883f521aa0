"""bboa as an Optuna sampler."""

from __future__ import annotations

import contextlib
import functools
import logging
import math
import numbers
import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from bboa.errors import InvalidType, InvalidValue, require

require("optuna", "optuna")

# ruff: noqa: E402
from optuna import Study, TrialPruned
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler
from optuna.trial import FixedTrial, FrozenTrial, TrialState

from bboa import Candidates, Cases, Certificate, DirectionSet, Fidelity, Solver, Space, Status
from bboa.evidence.limits import CONFIDENCE, read_limits, texts_of
from bboa.running.budget import Budget
from bboa.search.warm_start import Findings, read_earlier, read_findings
from bboa.space.configuration import Configuration, takes
from bboa.strategies.base import Strategy
from bboa_adapters.earlier import Trial, optuna_constraints, optuna_objectives, optuna_senses, with_means
from bboa_adapters.link import HostCertificate, as_list, in_host_order
from bboa_adapters.optuna import private
from bboa_adapters.optuna.choice import Choice, offered_context
from bboa_adapters.optuna.mirror import Mirror
from bboa_adapters.optuna.pruning import prune_alike
from bboa_adapters.optuna.trials import CLAIM, EXCESSES, Record, as_space, as_variable, callers_object, conclude
from bboa_adapters.values import middle

CLAIM_TRIES = 10
LAYOUT = 2  # of what a pickled sampler holds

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
        earlier: As for `bboa.Solver`, which also takes Optuna's studies.
        limits, confidence: As for `bboa.Solver`. The objective gives each reading with `trial.set_user_attr`.
        max_cost: Stops the study once its trials have cost so much. A trial's cost is its user attr `bboa:cost`, or
            else its time under a `Cap`, its level, or its seconds.
    """

    _max_cost = math.inf  # a stored sampler may lack it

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
        earlier: Any = None,
        limits: Any = (),
        confidence: float = CONFIDENCE,
        max_cost: float | None = None,
    ) -> None:
        if constraints and search_space is None and solver is None:
            raise InvalidValue("constraints must hold from the first trial on, so they need search_space. Give both.")
        if constraints_func is not None and not callable(constraints_func):
            raise InvalidType(f"constraints_func must be a function of a trial, not {constraints_func!r:.200}.")
        settings: dict[str, Any] = {"strategy": strategy, "noisy": noisy, "target": target}
        settings.update(limits=texts_of(read_limits(limits)), confidence=confidence)
        self._max_cost = Budget(1, max_cost=max_cost).max_cost
        if not isinstance(directions, DirectionSet | None):
            raise InvalidType(f"directions must be a DirectionSet, such as res.directions, not {directions!r:.200}.")
        # The real solver may be made only inside a trial, where `catch` could swallow an error in these settings.
        settings["seed"] = Solver([(0, 1)], seed=seed, **settings).seed
        settings.update(constraints=constraints, directions=directions, earlier=read_findings(earlier))
        self._settings = settings
        self._declared = None if search_space is None else as_space(search_space)
        self._handed, self._constraints_func = solver, constraints_func
        self._goal: dict[str, Any] = {}
        self._lock = threading.RLock()
        senses = list((getattr(solver, "objectives", None) or {}).values())
        self._start(self._goal_for(senses or ["max" if getattr(solver, "maximize", False) else "min"]))

    @property
    def solver(self) -> Solver | None:
        """The search so far; None until a parameter is known. It is replaced when trials show another space."""
        return self._mirror.solver

    @property
    def directions(self) -> DirectionSet:
        solver, given = self.solver, self._settings["directions"]
        return solver.directions if solver else DirectionSet() if given is None else given

    @property
    def certificate(self) -> Certificate:
        """What the trials prove about the best one. Its `verify` takes the study's objective."""
        if (solver := self.solver) is None:
            return Certificate("none", "Nothing is proved, because no trial has finished.")
        link = self._mirror.link
        names = vars(self._mirror).get("names") or list(link.variables)  # a stored sampler may have them there
        more: dict[str, Any] = {"space": solver.space, "limited": sorted(solver.state.history.readings)}
        adapt = functools.partial(_as_function, names, link.positions, self._constraints_func, **more)
        return HostCertificate.of(solver.result().certificate, adapt)

    def _findings(self) -> Findings:
        """What it gives as an earlier study: also the trials from before an edit, which its solver has set aside."""
        solver = self.solver
        if solver and (self._handed or not self._goal):  # a stored sampler has no goal until it reads its study again
            return Findings.of(solver.result())
        trials = [
            Trial(own.params, np.atleast_1d(own.value).tolist(), max((own.constraints or {}).values(), default=0) > 0)
            for own in self._mirror.log.finished
            if own.complete and own.value is not None
        ]
        objectives = self._goal.get("objectives") or {"value": "max" if solver and solver.maximize else "min"}
        return with_means(trials, objectives, solver)

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> dict[str, BaseDistribution]:
        """Always empty, since only `sample_independent` is shown the range that a call offers."""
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
            record, mirror = self._enter(study, trial), self._mirror
            variable = mirror.log.reader.offer(param_name, param_distribution)
            mirror.offer(mirror.log.reader.extend(record, trial), param_name, variable)
            if isinstance(mirror.context(param_name), Cases | Fidelity):
                prune_alike(study, param_name)
            if (choice := self._choices.get(trial.number)) is None:
                choice = Choice(mirror, record, private.pinned(study))
                mirror.prepare(param_name, variable, choice.fixed)
                if mirror.solver is None:  # only what the solver sets is known, and a search starts with the first
                    first = offered_context(param_name, mirror.shape.variables[param_name], variable)
                    return callers_object(param_distribution, variable, first)
                self._claim(study, trial, choice)
            record.add(param_name, variable, value := choice.value(param_name, variable))
            for other in self._choices.values() if choice.has_strayed else ():
                other.has_strayed = True
            return callers_object(param_distribution, variable, value)

    def after_trial(self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None) -> None:
        measured = self._measure(study, trial) if state in (TrialState.COMPLETE, TrialState.PRUNED) else {}
        with self._lock:
            record, mirror = self._enter(study, trial), self._mirror
            # The trial's result is not stored yet, so it has to be taken from here.
            conclude(mirror.log.reader.extend(record, trial), trial, state, values)
            record.constraints = {**(record.constraints or {}), **measured} or None
            choice = self._choices.pop(trial.number, None)
            others = () if not choice or choice.is_new else (*mirror.log.finished, *mirror.log.running.values())
            mirror.log.finish(record)
            same = (other for other in others if other is not record and other.codes == record.codes)
            repeated = not record.fixed and any(other.number not in mirror.log.retries.excused for other in same)
            if repeated:
                logger.warning("BBOASampler had no new point left, so it repeated one.")
            mirror.settle()
            self._publish_limits(study, trial, record, list(measured.values()))
            mirror.check(record)
            # Reading the storage is costly, so it is done only if the study might stop.
            may_end = mirror.log.running or self._why_stop(study, repeated)
            if may_end and not self._read(study) and (why := self._why_stop(study, repeated)):
                with contextlib.suppress(RuntimeError):  # under ask and tell there is no loop to stop
                    study.stop()
                    logger.info("BBOASampler stops the study: %s.", why)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lock"} | {"_layout": LAYOUT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A sampler that was stored with another layout keeps its solver until its next trial rebuilds it."""
        same = state.get("_layout") == LAYOUT
        vars(self).update(state, _lock=threading.RLock(), _goal=state["_goal"] if same else {})

    def _start(self, goal: dict[str, Any], study: Study | None = None) -> None:
        """Forget all trials. `goal` is the solver's `maximize` or `objectives`."""
        given = self._settings.get("earlier")
        earlier = read_earlier(given, optuna_objectives(private.whole(study)) if given and study else None)
        if self._handed is None:  # as in __init__, what cannot go together is refused before a parameter is known
            contexts = [self._declared.variables[k] for k in self._declared.contexts] if self._declared else []
            settings = {name: self._settings[name] for name in ("strategy", "target")}
            probe = Solver([(0, 1), *contexts], **settings, **goal)
            probe.state.add_earlier(earlier, stored=True)
        self._mirror = Mirror(self._declared, self._handed, self._settings | goal | {"earlier": earlier})
        self._mirror.is_timed = self._max_cost < math.inf
        self._goal = goal
        self._study_name = study.study_name if study else None
        self._choices: dict[int, Choice] = {}  # of the trials in flight here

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
        assert study is not None
        return {"objectives": optuna_objectives(private.whole(study))}

    def _attach(self, study: Study) -> None:
        """Start anew if the study's name or directions are not those of the last call."""
        goal = self._goal_for(optuna_senses(study), study)
        unnamed = self._study_name is None and not self._settings.get("earlier")  # else the metric's name matters
        if goal != self._goal or not (unnamed or self._study_name == study.study_name):
            self._start(goal, study)
        self._study_name = study.study_name

    def _enter(self, study: Study, trial: FrozenTrial) -> Record:
        """Catch up with the study, once for each trial."""
        self._attach(study)
        if self._mirror.log.local.get(trial.number, "never") != trial.datetime_start:
            self._read(study)
            log = self._mirror.log
            if trial.number not in log.running:
                log.update(log.reader.record(trial))
            log.local[trial.number] = trial.datetime_start
        return self._mirror.log.running[trial.number]

    def _read(self, study: Study) -> bool:
        """Take in the study's news. Return whether some trials are waiting to run."""
        if not self._mirror.log.is_of(trials := private.all_trials(study)):
            self._start(self._goal, study)
        waiting = self._mirror.log.read(trials)
        self._mirror.settle()
        return waiting

    def _claim(self, study: Study, trial: FrozenTrial, choice: Choice) -> None:
        """Choose a trial's point and publish it.

        A storage cannot read and write in one step. But if each process writes first and then reads, at least one of
        two that took the same point sees the other, and that one chooses again.
        """
        skip = 0
        for _ in range(CLAIM_TRIES):
            choice.claim(skip)
            self._choices[trial.number] = choice
            private.set_system_attr(study, trial, CLAIM, choice.record.claim)
            if not (choice.is_new and private.is_shared(study)):
                return
            self._read(study)
            if not (rivals := choice.rivals()):
                return
            skip = sum(0 <= rival < trial.number for rival in rivals)  # or two that both give way would meet again

    def _why_stop(self, study: Study, repeated: bool) -> str | None:
        """Why no further trial should start, if that is so."""
        mirror = self._mirror
        if (solver := mirror.solver) is None:
            return None
        if solver.target is not None and solver.status is Status.TARGET:
            return "the target was reached"
        if solver.state.history.cost >= self._max_cost:
            return "max_cost is spent"
        # Optuna's contract for samplers (optuna.testing) has every trial run where one category is all there is.
        if solver.noisy or (not mirror.is_given and len(solver.space) == 1 and solver.space.categories):
            return None
        pinned = private.pinned(study)
        used_up = mirror.is_used_up(pinned) or (repeated and (mirror.is_given or bool(mirror.link.contexts)))
        return "every allowed point has been tried" if used_up and not mirror.reopen() else None

    def _publish_limits(self, study: Study, trial: FrozenTrial, record: Record, measured: list[float]) -> None:
        """Add the excesses over the limits to a trial's constraints, so that `best_trial` keeps them too."""
        if record.value is None or self.solver is None or not (limits := self.solver.state.limits):
            return
        values = zip(self.solver.objectives or ["value"], np.atleast_1d(record.value).tolist(), strict=True)
        outputs = {**record.attrs, **dict(values)}
        if record.complete and (lacking := [limit.name for limit in limits if limit.name not in outputs]):
            logger.warning("Trial %d has no reading of %s. Give it with trial.set_user_attr.", trial.number, lacking[0])
        readings = (outputs.get(limit.name) for limit in limits)
        excesses = [
            float(limit.excess(reading)) if isinstance(reading, numbers.Real) and math.isfinite(reading) else 1.0
            for limit, reading in zip(limits, readings, strict=True)
        ]
        private.set_system_attr(study, trial, EXCESSES, [str(len(measured) + k) for k in range(len(limits))])
        private.set_system_attr(study, trial, private.CONSTRAINTS, measured + excesses)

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
    limited: Sequence[str] = (),
) -> Callable[[Any], Any]:
    """An Optuna objective as a function of a solver's point."""

    def evaluate(x: Any) -> Any:
        values = as_list(x, space.names if space else None)
        if space is not None:  # an objective may still ask for an inactive parameter
            for i in Configuration.read(space, x).inactive:
                values[i] = middle(space.variables[i])
        trial = FixedTrial(dict(zip(names, in_host_order(values, positions), strict=False)))
        try:
            value = objective(trial)
        except TrialPruned:
            return None
        if not all(takes(as_variable(name, given), trial.params[name]) for name, given in trial.distributions.items()):
            return None
        measured = enumerate(() if constraints_func is None else constraints_func(trial))
        readings = {name: trial.user_attrs[name] for name in trial.user_attrs.keys() & set(limited)}
        return value, optuna_constraints(trial) | {str(i): excess for i, excess in measured} | readings

    return evaluate
