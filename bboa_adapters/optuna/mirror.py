"""Keeps a solver in step with a study. The trials are the truth, and the solver can be rebuilt from them."""

from __future__ import annotations

import contextlib
import operator
import warnings
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from bboa import Auto, DirectionSet, Outcome, Solver, Space
from bboa.errors import BBOAError, InvalidValue
from bboa.space.configuration import Configuration, takes
from bboa.space.variables import ContextVariable, Integer, Listed, Real, Variable
from bboa_adapters.link import checked
from bboa_adapters.optuna.log import TrialLog
from bboa_adapters.optuna.paths import Paths
from bboa_adapters.optuna.points import NamedLink
from bboa_adapters.optuna.shape import Shape
from bboa_adapters.optuna.trials import COST, STDERR, Record
from bboa_adapters.values import hull, same_values

# Learning the shape takes time in proportion to the N trials, so a token bucket limits it: BURST times in a row, and
# then once in N / PACE trials. A trial that does not fit the solver's space never waits.
BURST, PACE = 10, 40
NUMBER = operator.attrgetter("number")


class Mirror:
    """A study's trials in a solver over the space that they have shown.

    Attributes:
        link: The solver. The attribute exists once a parameter is known.
        is_given: Whether the space was given, and not learned.
        rigid: Whether the space must stay as it is, because it came with a solver, rules, conditions or candidates.
        is_timed: Whether the solver is told how long each trial took.
        held: The whole point of each trial in flight, by number. It is pending in the solver.
    """

    link: NamedLink
    is_timed = False

    def __init__(self, declared: Space | None, solver: Solver | None, settings: dict[str, Any]) -> None:
        settings = {"constraints": (), "directions": None, "earlier": [], **settings}
        self._declared, self._settings, self._handed = declared, settings, solver is not None
        self.rigid = self._handed or bool(settings["constraints"]) or bool(declared and not declared.is_box)
        self.is_given = self.rigid or bool(declared and declared.lower)  # Cases alone have no column
        self.log, self.shape = TrialLog(), Shape([], {}, {})
        self.held: dict[int, Configuration] = {}
        self._told = 0  # how many of the finished trials the solver has
        self._withdrawn = 0  # how many of the excused failures it is known not to have
        self._extra: dict[str, Variable] = {}  # variables that `prepare` has added or widened for one trial
        self._made_from: Any = None  # what the solver was made from, to see whether it needs making again
        self._refilled_at = 0.0  # the number of trials at which the token bucket is full again
        self._stale = False  # whether a trial has shown something that the shape lacks
        self._shared = False  # whether the solver was made with the user's directions at hand
        self._unchecked = settings["earlier"]  # until a complete trial shows that they share a variable with this study
        if self.rigid:
            self.link = NamedLink(declared or checked(solver, **settings).space, solver, **settings)
        elif declared:
            self._learn()
        self._told_before = Counter(evaluation.key for evaluation in solver.result().history) if solver else Counter()

    @property
    def solver(self) -> Solver | None:
        return self.link.solver if getattr(self, "link", None) else None

    def settle(self) -> None:
        """Bring the solver up to date with the log."""
        log = self.log
        news = [*log.finished[self._told :], *(log.running[k] for k in sorted(log.changed & log.running.keys()))]
        if self.rigid:
            self.link.name(name for record in news for name in record.params)
        elif (
            not all(map(self._fits, news))
            or self._shared != self._may_share
            or (self._stale and self._refilled_at <= len(log.finished) * (1 + BURST / PACE))
        ):
            self._learn()
        if self.solver is None:
            return
        self._withdraw_excused()
        for record in log.finished[self._told :]:
            self._told += 1
            self._tell(record)
        for number in self.held.keys() - log.running.keys():
            self.hold(number, None)
        for number, record in log.running.items():
            if number in log.changed and (record.params or record.claim or record.fixed):
                self.hold(number, self._point_of(record))
            if log.is_overdue(record) and not self._looks_whole(record):
                self.hold(number, None)
        log.changed.clear()

    def reopen(self) -> bool:
        """For a space that is used up: free the values of trials that may only have been interrupted, if any were."""
        if reopened := self.log.retries.reopen():
            self.settle()
        return reopened

    def is_used_up(self, fixed: Mapping[str, Any]) -> bool:
        """Whether every further trial would repeat one, or run in a context that the solver has no use for."""
        if self.paths(fixed, None, certain=True).is_used_up():
            return True
        if self.link.solver.can_ask:
            return False
        names = self.link.contexts.keys()
        return self.is_given or bool(names and self.paths(fixed, None, certain=True, ignoring=names).is_used_up())

    def offer(self, record: Record, name: str, variable: Variable) -> None:
        """Take note of a `suggest` call, and refuse one that a rigid space does not have."""
        self.log.update(record)
        if self.rigid:
            self.link.name([*record.params, name])
            refused, record.refused = record.refused, True  # unless the check passes
            self.link.check(name, variable, "the solver handed in" if self._handed else "search_space")
            record.refused = refused
        elif isinstance(own := self.shape.variables.get(name), Listed) and isinstance(variable, Listed):
            self._stale = self._stale or list(map(type, own.levels)) != list(map(type, variable.levels))

    def check(self, record: Record) -> None:
        """Refuse what does not show until a trial has made all its calls."""
        if record.error:
            raise record.error
        if not record.complete or self.solver is None:
            return
        for name in self.link.contexts.keys() - record.params.keys():
            kind = type(self.link.contexts[name]).__name__
            raise InvalidValue(f"{name} holds the {kind}, but the objective has not suggested it. Add that call.")
        if self._unchecked:
            Solver(self.solver.space, earlier=self._unchecked)
            self._unchecked = []

    def context(self, name: str) -> Variable | None:
        """The `Cases`, the `Cap` or the `Fidelity` of that name."""
        own = self.link.contexts.get(name) if self.rigid else self.shape.variables.get(name)
        return own if isinstance(own, ContextVariable) else None

    def may_step_aside(self, name: str, variable: Variable) -> bool:
        """Whether a trial may take any value that a call offers, if its own is not new."""
        own = self._declared.given.get(name) if self._declared else None
        return not self.rigid and (own is None or (not isinstance(own, ContextVariable) and same_values(own, variable)))

    def prepare(self, name: str, variable: Variable, fixed: Mapping[str, Any]) -> None:
        """Make room for a trial that is about to get a point: for its first call, and for fixed values out of range."""
        extra = {} if self.rigid or name in self.shape.variables else {name: variable}
        for other, value in fixed.items():
            own = self.shape.variables.get(other)
            if isinstance(own, Integer | Real) and not takes(own, value):
                with contextlib.suppress(InvalidValue):  # such as a fraction for an integer
                    extra[other] = hull(own, type(own)(value, value, log=own.log))
        if extra != self._extra:
            self._extra = extra
            self._learn()
        self.settle()

    def paths(
        self, fixed: Mapping[str, Any], own: Record | None, *, certain: bool, ignoring: Collection[str] = ()
    ) -> Paths:
        """The other trials' prefix tree. One in flight ends where it is; if `certain`, it must look whole to count."""
        others = (record for record in self.log.running.values() if record is not own)
        running = [other for other in others if not (certain or self.log.is_overdue(other)) or self._looks_whole(other)]
        records = sorted([*self.log.finished, *(other for other in running if other.codes)], key=NUMBER)
        if void := self.shape.outdated | self.log.retries.excused.keys():
            records = [record for record in records if record.number not in void]
        return Paths([r.without(ignoring) for r in records] if ignoring else records, fixed, self.shape.offered)

    def hold(self, number: int, point: Configuration | None) -> None:
        """Keep a point for a trial in flight, or give it back."""
        old = self.held.pop(number, None)
        if point is not None and point.point:
            self.held[number] = point
            self.link.solver.reserve(point)
        if old is not None:
            self.release(old)

    def release(self, point: Configuration) -> None:
        """Cancel a point unless a trial holds it. It is not pending if it breaks a rule, or has been told."""
        solver = self.link.solver
        if point.key in solver.state.history.waiting and all(point.key != own.key for own in self.held.values()):
            solver.cancel(point)

    def turn_down(self, point: Configuration) -> None:
        """A published method waits for each of its points, so it is told that one which is no new trial has failed."""
        if not self._handed and not isinstance(self.link.solver.strategy, Auto):
            self.link.solver.tell(point, None, reason="it would repeat a trial")

    def _point_of(self, record: Record) -> Configuration | None:
        """A trial as a point. A solver that was handed in is shared, so it gets no point with values made up."""
        if (point := self.link.point_of(record)) is None or not self._handed or record.claim:
            return point
        return None if self.link.values(point).keys() - {*record.params, *record.fixed} else point

    def _looks_whole(self, record: Record) -> bool:
        """Whether a trial in flight seems to have made its last `suggest` call."""
        if (point := self.held.get(record.number)) is None or self.link.values(point).keys() - record.codes.keys():
            return False
        alike = (other for other in reversed(self.log.finished) if other.codes.keys() == record.codes.keys())
        return any(alike) and not self.log.retries.may_be_interrupted(record)

    def _withdraw_excused(self) -> None:
        """Take back the failures that no longer count. Under noise a point can be run again as it is."""
        solver, excused = self.link.solver, self.log.retries.excused
        news, self._withdrawn = list(excused.values())[self._withdrawn :], len(excused)
        for point in () if solver.noisy else filter(None, map(self._point_of, news)):
            if (told := solver.state.history.told_at(point)) and all(evaluation.failed for evaluation in told):
                solver.forget(point)

    def _tell(self, record: Record) -> None:
        excused = record.number in self.log.retries.excused and not self.link.solver.noisy
        if excused or record.number in self.shape.outdated or (point := self._point_of(record)) is None:
            return
        solver = self.link.solver
        if self._told_before[point.key]:  # the solver that was handed in had been told this trial already
            self._told_before[point.key] -= 1
            if point.key not in solver.state.history.waiting:
                return
        # Telling a point ends its request, and gives the credit to whatever proposed it.
        if record.number in self.held and self.held[record.number].key == point.key:
            del self.held[record.number]
        outcome = self._outcome(record)
        plain = replace(outcome, stderr=None, cost=self._usual_cost())
        # A trial cannot be edited, so what is wrong with one must not keep every later one from running.
        for attempt in (outcome, plain, Outcome(None, reason="the result cannot be used")):
            try:
                return solver.tell(point, attempt)
            except BBOAError as error:
                record.error = record.error or error

    def _outcome(self, record: Record) -> Outcome:
        """A limit's reading, an error and a cost are user attrs. A run's seconds count only against `max_cost`."""
        attrs, names = record.attrs, self.link.solver.state.history.readings
        readings = {name: attrs[name] for name in names & attrs.keys()} if record.value is not None else {}
        return Outcome(
            record.value,
            {**(record.constraints or {}), **readings} or None,
            stderr=attrs.get(STDERR),
            cost=attrs.get(COST, self._usual_cost() if record.stopped_at is not None else None),
            notes={"duration": record.seconds} if self.is_timed else None,
            stopped_at=record.stopped_at,
            reason=record.reason,
            curve=record.curve,
        )

    def _usual_cost(self) -> float | None:
        history = self.link.solver.state.history
        return history.cost / len(history) if history.told_costs else None

    def _fits(self, record: Record) -> bool:
        """Whether the solver can be told a trial as it is. If the trial shows more than that, the shape is stale."""
        if not record.params or record.number in self.shape.outdated:
            return True
        if self.solver is None or (point := self.link.point_of(record)) is None:
            return False
        active = self.link.values(point).keys()
        self._stale = self._stale or self.shape.is_news(record) or (record.complete and active != record.params.keys())
        return record.params.keys() <= active and self.solver.state.allows(point)

    def _learn(self) -> None:
        """Learn the shape, and make a new solver if that has changed."""
        log, count = self.log, len(self.log.finished)
        records = sorted((r for r in [*log.finished, *log.running.values()] if r.codes), key=NUMBER)
        self.shape = shape = Shape(records, self._declared.given if self._declared else {}, log.reader.choices)
        self._stale, self._refilled_at = False, max(self._refilled_at, count) + count / PACE
        variables = shape.variables | self._extra
        made_from = repr(variables), shape.rules, shape.outdated, self._may_share
        if all(isinstance(own, ContextVariable) for own in variables.values()) or made_from == self._made_from:
            return
        space = Space(variables)
        settings: dict[str, Any] = self._settings | {"directions": self._directions_for(space), "earlier": None}
        try:
            self.link = NamedLink(space, None, **settings | {"constraints": shape.rules})
        except InvalidValue:  # the objective offers none of the declared values, so it gets the nearest
            self.link = NamedLink(space, None, **settings)
        self.link.solver.state.add_earlier(self._settings["earlier"], stored=True)  # the space may not be whole yet
        self._made_from, self._shared, self._told = made_from, self._may_share, 0
        log.changed.update(log.running)
        self.held.clear()

    @property
    def _may_share(self) -> bool:
        """The user's set of directions is bound to its variables, so it waits until a trial has shown them all."""
        given = self._settings["directions"] is not None
        return given and (self.is_given or any(record.value is not None for record in self.log.finished))

    def _directions_for(self, space: Space) -> DirectionSet | None:
        if not self._may_share:
            return None
        try:
            self._settings["directions"].align(space)
        except InvalidValue as error:
            if not self._shared:
                raise
            warnings.warn(f"The parameters have changed, so a new DirectionSet is used. {error}", stacklevel=1)
            return None
        return self._settings["directions"]
