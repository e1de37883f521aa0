"""Keeps a solver in step with a study. The trials are the truth, and the solver can be rebuilt from them."""

from __future__ import annotations

import contextlib
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

from bboa import DirectionSet, Solver, Space
from bboa.errors import InvalidValue
from bboa.space.variables import Listed, Variable
from bboa_adapters.link import Link, as_list, checked, in_host_order
from bboa_adapters.optuna.shape import Shape
from bboa_adapters.optuna.statement import state
from bboa_adapters.optuna.trials import Record, decode
from bboa_adapters.values import covers, fit, same_values, takes

Values = list[Any]
PATIENCE = 10  # a trial that stands between two `suggest` calls while so many later ones finish may have been killed


class Mirror:
    """A study's trials, by number, in a solver over the space that they have shown.

    Attributes:
        link: The solver, once a parameter is known.
        names: The parameter at each position of a point. A solver without names gets them as they are suggested.
        rigid: Whether the space must stay as it is, because it came with a solver, rules, conditions or candidates.
        running: The trials in flight, here and elsewhere.
        points: The whole point of each, which is pending in the solver. An inactive parameter has its middle value.
        chosen: Those of them whose point this solver chose.
        pinned: The values that every trial from now on will have.
        has_twins: Whether the solver takes points for different that are one trial.
    """

    def __init__(self, declared: Space | None, solver: Solver | None, settings: dict[str, Any]) -> None:
        self._declared, self._settings = declared, settings
        self.pinned: Mapping[str, Any] = {}
        self._handed = solver is not None
        self.rigid = self._handed or bool(settings["constraints"]) or bool(declared and not declared.is_box)
        self.directions = DirectionSet() if settings["directions"] is None else settings["directions"]
        self.shape = Shape()
        self.running: dict[int, Record] = {}
        self.points: dict[int, Values] = {}
        self.chosen: set[int] = set()
        self.link: Link | None = None
        self.names: list[str] = []
        self.has_twins = False
        self._rules: list[Any] = []
        self._told: list[Record] = []
        self._untold: list[Record] = []
        self._latest = -1  # the highest number of a finished trial
        self._moved: set[int] = set()  # trials in flight whose points are out of date
        self._refused: set[int] = set()  # trials that failed for a conflict of spaces, which says nothing of a point
        self._held_before: Counter[Any] = Counter()
        self._shared = False  # whether a solver has used `directions`
        if solver is not None:
            self._use(Link(declared or checked(solver, **settings).space, solver, **settings))
            self.directions = solver.directions
            self._held_before.update(evaluation.key for evaluation in solver.result().history)
        elif self.rigid:
            assert declared is not None
            self._use(Link(declared, None, **settings))
            self.directions = self.solver.directions
        else:
            self._fit_solver()

    @property
    def solver(self) -> Solver:
        assert self.link is not None
        return self.link.solver

    @property
    def space(self) -> Space:
        assert self.link is not None
        return self.link.space

    @property
    def is_known(self) -> bool:
        """Whether the space was given, and not learned."""
        return self._declared is not None or self.rigid

    def update(self, record: Record) -> None:
        """Take note of a trial in flight. `settle` must follow."""
        self._restore_choices(record)
        self.running[record.number] = record
        self._moved.add(record.number)
        self.shape.see(record)

    def finish(self, record: Record) -> None:
        """Take note of a finished trial. `settle` must follow."""
        number, self._latest = record.number, max(self._latest, record.number)
        self.running.pop(number, None)
        self.chosen.discard(number)
        point = self.points.pop(number, None)
        self.shape.records.pop(number, None)
        if usable := bool(record.params) and number not in self._refused:
            self._name(record.params)
            self._restore_choices(record)
            self.shape.see(record)
            self._untold.append(record)
        # Telling a point ends its request, and gives the credit to whatever proposed it.
        if point is not None and not (usable and self.shape.counts(record) and point == self.point_of(record)):
            self.cancel(point)

    def settle(self) -> None:
        """Bring the solver up to date."""
        if (self.shape.learn() or self._shared != self._may_share) and not self.rigid:
            self._fit_solver()
        if self.link is None:
            return
        for record in [record for record in self._untold if self.shape.counts(record)]:
            self._untold.remove(record)
            self._tell(record)
        moved = self._moved - self.chosen
        for number, record in self.running.items():
            if self._is_overdue(record) and not self.shape.looks_whole(record):
                self.release(number)
            elif number in moved and (record.params or record.claim or record.fixed):
                self._name(record.params)
                self.hold(number, self.point_of(record))
        self._moved.clear()

    def offer(self, record: Record, name: str, variable: Variable) -> None:
        """Take note of a `suggest` call. If it changes the space, the trial's point must be chosen again."""
        if self.rigid:
            self._name([*record.params, name])
            try:
                self._check(name, variable)
            except InvalidValue:
                self._refused.add(record.number)
                raise
        record.variables[name] = variable
        self.shape.see(record)
        if self.shape.surprised:
            self.settle()

    def may_end_early(self, record: Record) -> bool:
        """Whether a trial in flight may never ask for the rest of its point."""
        point = self.points.get(record.number)
        if point is None or not record.params or self._is_overdue(record):
            return False
        return not self._active(point) <= record.params.keys() and not self.shape.goes_on(record)

    def hold(self, number: int, point: Values | None) -> None:
        """Keep a point for a trial in flight."""
        if point != self.points.get(number):
            self.release(number)
        if point is not None:
            self.points[number] = point
            if self.fits(point):
                self.solver.reserve(self.to_solver(point))

    def release(self, number: int) -> None:
        """Give a trial's point back."""
        self.chosen.discard(number)
        point = self.points.pop(number, None)
        if point is not None and point not in self.points.values():
            self.cancel(point)

    def cancel(self, point: Values) -> None:
        with contextlib.suppress(InvalidValue):  # it is not pending if it breaks a rule, or another trial had it too
            self.solver.cancel(self.to_solver(point))

    def _is_overdue(self, record: Record) -> bool:
        return self._latest - record.number >= PATIENCE + len(self.running)

    def _use(self, link: Link) -> None:
        space = link.space
        if space.permutations:
            raise InvalidValue("Optuna has no distribution for a Permutation. Use bboa.minimize, or ask and tell.")
        self.link, self.names = link, list(space.names or ())
        self.middle = [variable.value(index) for variable, index in zip(space.variables, space.rest, strict=True)]

    @property
    def _may_share(self) -> bool:
        """A set of directions is bound to its variables, so it waits until a trial has shown them all."""
        return self._declared is not None or bool(self.shape.taken)

    def _fit_solver(self) -> None:
        """Make a new solver if the trials have shown another space, or some of them no longer count."""
        if not self.shape.variables and self._declared is None:
            return
        space, rules = state(self.shape, self._declared.given if self._declared else {})
        same = self.link is not None and (space, rules, self._may_share) == (self.space, self._rules, self._shared)
        if same and all(map(self.shape.counts, self._told)):
            return
        settings: dict[str, Any] = {
            **self._settings,
            "directions": self._directions_for(space) if self._may_share else None,
        }
        try:
            self._use(Link(space, None, None, Solver, **settings | {"constraints": rules}))
        except InvalidValue:  # the objective offers none of the declared values, so it gets the nearest
            self._use(Link(space, None, **settings))
        self._rules, self._shared, self.has_twins = rules, self._may_share, False
        self._told, self._untold = [], self._told + self._untold
        self._moved.update(self.running)
        self.points.clear()
        self.chosen.clear()

    def _directions_for(self, space: Space) -> DirectionSet:
        if self._shared and self.solver.nfev and self.directions is not self._settings["directions"]:
            self.directions = DirectionSet()  # the old steps have shrunk to suit another space
        try:
            self.directions.align(space)
        except InvalidValue as error:
            if self.directions is self._settings["directions"]:
                if not self._shared:
                    raise
                warnings.warn(f"The parameters have changed, so a new DirectionSet is used. {error}", stacklevel=1)
            self.directions = DirectionSet()
        return self.directions

    def _name(self, names: Iterable[str]) -> None:
        """Give the positions of a solver without names to parameters, in the order that they are suggested."""
        if self.link is not None and self.space.names is None:
            self.names += [name for name in names if name not in self.names][: len(self.space) - len(self.names)]

    def _check(self, name: str, variable: Variable) -> None:
        where = (
            "the solver handed in"
            if self._handed
            else "search_space, which constraints, conditions or candidates are stated for"
        )
        if name not in self.names:
            raise InvalidValue(f"The parameter {name} is not in {where}: that has {self.names}. Use the same space.")
        own = self.space.variables[self.names.index(name)]
        if isinstance(own, Listed) and self.solver.space.candidates:  # a range can hold more than the candidates use
            fits = variable == self.shape.variables.get(name) or covers(variable, own)
        else:
            fits = same_values(own, variable)
        if not fits:
            raise InvalidValue(
                f"The parameter {name} is {variable} here, but {own!r:.500} in {where}. Use the same space."
            )

    def _restore_choices(self, record: Record) -> None:
        """Optuna stores 1.0 as 1 if both are choices. What the trial was given tells them apart."""
        given = dict(zip(self.names, self.space.variables, strict=False)) if self.link else {}
        for name, stored in record.params.items():
            variable = record.variables[name]
            if isinstance(variable, Listed) and (name in record.fixed or name in record.claim):
                meant = record.fixed.get(name, decode(given.get(name, variable), record.claim.get(name, 0)))
                if type(meant) is not type(stored) and (meant == stored) is True:
                    record.add(name, variable, fit(variable, meant))

    def named(self, point: Values) -> dict[str, Any]:
        return dict(zip(self.names, point, strict=False))

    def overlaid(self, point: Values, params: Mapping[str, Any]) -> Values:
        """The point, with the values that `params` has for it."""
        named = [params.get(name, value) for name, value in self.named(point).items()]
        point = named + point[len(named) :]
        return self.from_solver(self.to_solver(point)) if self.solver.space.conditions and self.fits(point) else point

    def point_of(self, record: Record) -> Values | None:
        """A trial as a point, or None if it is of another space. What it did not suggest is filled in."""
        space = self.space
        if self.rigid and any(name not in self.names and v.last for name, v in record.variables.items()):
            return None
        point = list(self.middle)
        for i, variable in enumerate(space.variables):
            entry = record.claim.get(space.label(i))
            if entry is not None and takes(variable, claimed := decode(variable, entry)):
                point[i] = claimed
        asked = record.variables.keys() - record.params.keys()
        offered = {name: fit(record.variables[name], own) for name, own in self.named(point).items() if name in asked}
        point = self.overlaid(point, {**offered, **record.fixed, **record.params})
        # A solver that others use is not told a guess.
        guessed = self._handed and not record.claim and self._active(point) - {*record.params, *record.fixed}
        return None if guessed else point

    def _active(self, point: Values) -> set[str]:
        assert self.link is not None
        own = self.solver.space
        inactive = own.inactive(own.conditions.settle(len(own), self.to_solver(point).__getitem__))
        return {
            name for name, position in zip(self.names, self.link.positions, strict=False) if position not in inactive
        }

    def fits(self, point: Values) -> bool:
        return all(map(takes, self.space.variables, point))

    def to_solver(self, point: Values) -> Values:
        assert self.link is not None
        return self.link.to_solver(point)

    def from_solver(self, x: Any) -> Values:
        assert self.link is not None
        return in_host_order(filled(self.solver.space, x), self.link.positions)

    def key(self, point: Values) -> Any:
        """What the solver's history files a point under."""
        return self.solver.state.locate(self.to_solver(point), outside=True).key

    def _tell(self, record: Record) -> None:
        self._told.append(record)
        if (point := self.point_of(record)) is None:
            return
        self.has_twins = self.has_twins or not self._active(point) <= record.params.keys()
        if not self._was_held(point):
            more: dict[str, Any] = {"reason": record.reason, "stopped_at": record.stopped_at, "outside": True}
            self.solver.tell(self.to_solver(point), record.value, record.constraints, **more)

    def _was_held(self, point: Values) -> bool:
        """Whether this is a trial that the solver handed in had been told already."""
        if not self._held_before:
            return False
        self._held_before[key := self.key(point)] -= 1
        return self._held_before[key] >= 0 and key not in self.solver.state.history.waiting


def filled(space: Space, x: Any) -> Values:
    """A solver's point with a value for each inactive parameter too, since an objective may still ask for it."""
    values = as_list(x, space.names)
    if space.conditions:
        values = space.conditions.settle(len(values), values.__getitem__)
        for i in space.inactive(values):
            values[i] = space.variables[i].value(space.rest[i])
    return values
