"""Keeps a solver in step with a study. The trials are the truth, and the solver can be rebuilt from them."""

from __future__ import annotations

import contextlib
import warnings
from collections import Counter, deque
from collections.abc import Mapping
from typing import Any

from bboa import Categorical, DirectionSet, Solver, Space, Status
from bboa.errors import InvalidValue
from bboa.space.variables import Listed, Variable
from bboa_adapters.link import Link, checked
from bboa_adapters.optuna.tree import Tree
from bboa_adapters.optuna.trials import Record, decode
from bboa_adapters.values import covers, hull, same_values, spread, takes

Values = list[Any]


class Mirror:
    """A study's trials, by number, in a solver over every parameter that they have shown.

    Attributes:
        link: The solver, once a parameter is known.
        names: The parameter at each position of a point. A solver without names gets them as they are suggested.
        rigid: Whether the space must stay as it is, because it came with a solver, rules, conditions or candidates.
        running: The trials in flight, here and elsewhere.
        points: The whole point of each, which is pending in the solver. An inactive parameter has its middle value.
        chosen: Those of them whose point this solver chose.
        local: Those of them that run in this process.
        pinned: The values that every trial from now on will have.
    """

    def __init__(self, declared: Space | None, solver: Solver | None, maximize: bool, settings: dict[str, Any]) -> None:
        self._declared, self._settings = declared, {**settings, "maximize": maximize}
        self.pinned: dict[str, Any] = {}
        self._handed = solver is not None
        self.rigid = self._handed or bool(settings["constraints"]) or bool(declared and not declared.is_box)
        self.directions = DirectionSet() if settings["directions"] is None else settings["directions"]
        self.tree = Tree()
        self.running: dict[int, Record] = {}
        self.points: dict[int, Values] = {}
        self.chosen: set[int] = set()
        self.local: set[int] = set()
        self.link: Link | None = None
        self.names: list[str] = []
        self._revision = 0
        self._untold: deque[Record] = deque()
        self._moved: set[int] = set()  # trials in flight whose points are out of date
        self._refused: set[int] = set()  # trials that failed for a conflict of spaces, which says nothing of a point
        self._held_before: Counter[Any] = Counter()
        self._shared = False  # whether a solver has used `directions`
        if solver is not None:
            self._use(Link(declared or checked(solver, **self._settings).space, solver, **self._settings))
            self.directions = solver.directions
            self._held_before.update(evaluation.point for evaluation in solver.result().history)
        elif self.rigid:
            assert declared is not None
            self._use(Link(declared, None, **self._settings))
            self.directions = self.solver.directions
        else:
            self.settle()

    @property
    def solver(self) -> Solver:
        assert self.link is not None
        return self.link.solver

    @property
    def space(self) -> Space:
        assert self.link is not None
        return self.link.space

    def update(self, number: int, record: Record) -> None:
        """Take note of a trial in flight. `settle` must follow."""
        self.running[number] = record
        self._moved.add(number)

    def finish(self, number: int, record: Record) -> None:
        """Take note of a finished trial. `settle` must follow."""
        self.running.pop(number, None)
        self.chosen.discard(number)
        self.local.discard(number)
        point = self.points.pop(number, None)
        if number in self._refused:
            record.params = {}
        if record.params:
            self.tree.add(record)
            self._untold.append(record)
            self._name(record.params)
        # Telling a point ends its request, and gives the credit to whatever proposed it.
        if point is not None and not (record.params and point == self.point_of(record)):
            self.cancel(point)

    def settle(self, pinned: Mapping[str, Any] | None = None) -> None:
        """Bring the solver up to date."""
        self.pinned = self.pinned if pinned is None else dict(pinned)
        if not self.rigid:
            self._fit_solver()
        if self.link is None:
            return
        while self._untold:
            record = self._untold.popleft()
            if (point := self.point_of(record)) is not None and not self._was_held(point):
                self.tell(point, record)
        for number in sorted(self._moved & self.running.keys() - self.chosen):
            record = self.running[number]
            if record.params or record.claim or record.fixed:
                self._name(record.params)
                self._hold(number, self.point_of(record))
        self._moved.clear()

    def offer(self, number: int, name: str, variable: Variable) -> None:
        """Take note of a `suggest` call. If it shows that a range has changed, the trial loses its point."""
        record = self.running[number]
        if self.rigid:
            self._name([*record.params, name])
            try:
                self._check(name, variable)
            except InvalidValue:
                self._refused.add(number)
                raise
        elif variable != self.tree.variables.get(name) or name in self.tree.varying:
            self.tree.revise(record.params, {**record.variables, name: variable})
            if self._revision != self.tree.revision:
                self.settle()

    def release(self, number: int) -> None:
        """Give a trial's point back."""
        self.chosen.discard(number)
        point = self.points.pop(number, None)
        if point is not None and point not in self.points.values():
            self.cancel(point)

    def end(self) -> str | None:
        """Why no further trial should start, if that is so."""
        if self.link is None:
            return None
        if self.solver.target is not None and self.solver.status is Status.TARGET:
            return "the target was reached"
        # Optuna's contract for samplers (optuna.testing) has every trial run where one category is all there is.
        known = self._declared is not None or self.rigid
        if not known and len(self.space) == 1 and self.space.categories:
            return None
        # A trial in flight may be about to show a parameter that nobody knows yet.
        shown = all(frozenset(record.params) in self.tree.shapes for record in self.running.values())
        used_up = not self.solver.noisy and (self.tree.full or not self.solver.can_ask)
        return "every allowed point has been tried" if used_up and (shown or known) else None

    def _use(self, link: Link) -> None:
        if link.space.permutations:
            raise InvalidValue("Optuna has no distribution for a Permutation. Use bboa.minimize, or ask and tell.")
        self.link, self.names = link, list(link.space.names or ())
        self.middle = [spread(variable, 0) for variable in link.space.variables]

    def _fit_solver(self) -> None:
        """Make a new solver if the trials have shown another space."""
        variables = dict(self.tree.variables)
        for record in self.running.values():
            for name, variable in record.variables.items():
                variables[name] = hull(variables.get(name, variable), variable)
        if self._declared is not None:
            declared = self._declared.given
            variables = declared | {name: variable for name, variable in variables.items() if name not in declared}
        variables.update({name: Categorical([value]) for name, value in self.pinned.items() if name in variables})
        known = self._declared is not None or bool(self.tree.shapes)
        same = self.link is not None and variables == self.space.given
        if not variables or (same and self._revision == self.tree.revision and self._shared == known):
            return
        space = Space(variables)
        directions = self._directions_for(space) if known else None
        self._use(Link(space, None, **{**self._settings, "directions": directions}))
        self._untold, self._revision, self._shared = deque(self.tree.records), self.tree.revision, known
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

    def _name(self, names: Any) -> None:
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
            fits = variable == self.tree.variables.get(name) or covers(variable, own)
        else:
            fits = same_values(own, variable)
        if not fits:
            raise InvalidValue(
                f"The parameter {name} is {variable} here, but {own!r:.500} in {where}. Use the same space."
            )

    def named(self, point: Values) -> dict[str, Any]:
        return dict(zip(self.names, point, strict=False))

    def overlaid(self, point: Values, params: Mapping[str, Any]) -> Values:
        """The point, with the values that `params` has for it."""
        named = [params.get(name, value) for name, value in self.named(point).items()]
        point = named + point[len(named) :]
        return self.from_solver(self.to_solver(point)) if self.solver.space.conditions and self.fits(point) else point

    def point_of(self, record: Record) -> Values | None:
        """A trial as a point of the solver, or None if it lies outside. What it did not suggest is filled in."""
        space = self.space
        if self.rigid and any(name not in self.names and v.last for name, v in record.variables.items()):
            return None
        point = list(self.middle)
        for i, variable in enumerate(space.variables):
            entry = record.claim.get(space.label(i))
            if entry is not None and takes(variable, claimed := decode(variable, entry)):
                point[i] = claimed
        point = self.overlaid(point, {**record.fixed, **record.params})
        if not self.fits(point):
            return None
        # A solver that others use is not told a guess.
        guessed = self._handed and not record.claim and self._active(point) - {*record.params, *record.fixed}
        return None if guessed else point

    def _active(self, point: Values) -> set[str]:
        assert self.link is not None
        own = self.solver.space
        inactive = own.inactive(own.read(self.to_solver(point))[1])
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
        return self.link.to_host(filled(self.solver.space, x) if self.solver.space.conditions else x)

    def _was_held(self, point: Values) -> bool:
        """Whether this is a trial that the solver handed in had been told already."""
        if not self._held_before:
            return False
        key, _ = self.solver.space.read(self.to_solver(point))
        self._held_before[key] -= 1
        return self._held_before[key] >= 0 and key not in map(self._lattice, self.solver.pending)

    def _lattice(self, x: Any) -> Any:
        return self.solver.space.read(x)[0]

    def tell(self, point: Values, record: Record) -> None:
        self.solver.tell(self.to_solver(point), record.value, record.constraints, reason=record.reason)

    def cancel(self, point: Values) -> None:
        with contextlib.suppress(InvalidValue):  # it is not pending if it breaks a rule, or another trial had it too
            self.solver.cancel(self.to_solver(point))

    def _hold(self, number: int, point: Values | None) -> None:
        if point != self.points.get(number):
            self.release(number)
        if point is not None:
            self.points[number] = point
            self.solver.reserve(self.to_solver(point))


def filled(space: Space, x: Any) -> Values:
    """A solver's point with a value for each inactive parameter too, since an objective may still ask for it."""
    point, values = space.read(x)
    inactive = space.inactive(values)
    return [space.variables[i].value(point[i]) if i in inactive else value for i, value in enumerate(values)]
