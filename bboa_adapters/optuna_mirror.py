"""Keeps a solver in step with a study. The trials are the truth, and the solver can be rebuilt from them."""

from __future__ import annotations

import contextlib
import itertools
import logging
import math
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from bboa import Categorical, DirectionSet, Exhausted, Solver, Space, Status
from bboa.errors import InvalidValue
from bboa.variables import Variable
from bboa_adapters.link import Link, checked
from bboa_adapters.optuna_tree import Tree, fit
from bboa_adapters.optuna_trials import Record, decode, encode
from bboa_adapters.values import hull, same_values, takes

PROPOSALS = 40  # of the solver's that may turn out to be old trials, before the tree names a new one
OPENINGS = 1000
GOLDEN = (math.sqrt(5) - 1) / 2

Values = list[Any]

_logger = logging.getLogger("optuna.bboa")


class Mirror:
    """A study's trials, by number, in a solver over every parameter that they have shown.

    Attributes:
        link: The solver, once a parameter is known.
        names: The parameter at each position of a point. A solver without names gets them as they are suggested.
        rigid: Whether the space must stay as it is, because a solver or known constraints were given for it.
        running: The trials in flight, here and elsewhere.
        points: The whole point of each, which is pending in the solver.
        chosen: Those of them whose point this solver chose.
        local: Those of them that run in this process.
    """

    def __init__(self, declared: Space | None, solver: Solver | None, maximize: bool, settings: dict[str, Any]) -> None:
        self._declared, self._settings = declared, {**settings, "maximize": maximize}
        self._pinned: dict[str, Any] = {}
        self._handed = solver is not None
        self.rigid = self._handed or bool(settings["constraints"])
        self.directions = DirectionSet() if settings["directions"] is None else settings["directions"]
        self.tree = Tree()
        self.running: dict[int, Record] = {}
        self.points: dict[int, Values] = {}
        self.chosen: set[int] = set()
        self.local: set[int] = set()
        self.link: Link | None = None
        self.names: list[str] = []
        self._told = self._revision = 0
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
            self._name(record.params)
        # Telling a point ends its request, and gives the credit to whatever proposed it.
        if point is not None and not (record.params and point == self._point_of(record)):
            self._cancel(point)

    def settle(self, pinned: Mapping[str, Any] | None = None) -> None:
        """Bring the solver up to date. `pinned` holds the values that every trial from now on will have."""
        self._pinned = self._pinned if pinned is None else dict(pinned)
        if not self.rigid:
            self._fit_solver()
        if self.link is None:
            return
        while self._told < len(self.tree.records):
            record = self.tree.records[self._told]
            self._told += 1
            if (point := self._point_of(record)) is not None and not self._was_held(point):
                self._tell(point, record)
        for number in sorted(self._moved & self.running.keys() - self.chosen):
            record = self.running[number]
            if record.params or record.claim or record.fixed:
                self._name(record.params)
                self._hold(number, self._point_of(record))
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

    def value(self, number: int, name: str, variable: Variable) -> Any:
        """A trial's value for a parameter."""
        if name in self.names:
            return fit(variable, self.points[number][self.names.index(name)])
        # The solver has not met it. A trial alone takes the middle; trials side by side count through the values.
        rank = number if len(self.running) > 1 else 0
        before = math.prod(v.last + 1 for other, v in self.running[number].variables.items() if other not in self.names)
        return _spread(variable, rank // before + rank % before)

    def choose(self, number: int, skip: int = 0) -> dict[str, Any]:
        """Give a trial a point that keeps the values it has and, if one is left, repeats no other. Return its claim."""
        self.release(number)
        record = self.running[number]
        fixed = {**self._pinned, **record.fixed, **record.params}
        passed: list[Values] = []
        try:
            with self.tree.including(self._shown(number)):
                point = self._pick(number, fixed, passed, skip)
            if point in passed:
                passed.remove(point)
            elif self._fits(point):
                self.solver.reserve(self._to_solver(point))
        finally:
            for other in passed:
                self._cancel(other)
        self.points[number] = point
        self.chosen.add(number)
        record.claim = encode(self.space, point)
        return record.claim

    def release(self, number: int) -> None:
        """Give a trial's point back."""
        self.chosen.discard(number)
        point = self.points.pop(number, None)
        if point is not None and point not in self.points.values():
            self._cancel(point)

    def rivals(self, number: int, since: int) -> list[int]:
        """The other trials that have taken the same point; -1 for one that finished after the first `since`."""
        point = self.points.get(number)
        if point is None or self.solver.noisy:
            return []
        if self.tree.follow(self._named(point), self.running[number].params)[1] in self.tree.records[since:]:
            return [-1]
        with self.tree.including(self._shown(number)):
            return self._alike(number, point, self.running[number].params)

    def end(self) -> str | None:
        """Why no further trial should start, if that is so."""
        if self.link is None:
            return None
        if self.solver.target is not None and self.solver.status is Status.TARGET:
            return "the target was reached"
        # Optuna's contract for samplers (optuna.testing) has every trial run where one category is all there is.
        if not (self._declared or self.rigid) and len(self.space) == 1 and self.space.categories:
            return None
        # A trial in flight may be about to show a parameter that nobody knows yet.
        shown = (
            self._declared or self.rigid or all(frozenset(r.params) in self.tree.shapes for r in self.running.values())
        )
        used_up = not self.solver.noisy and (self.tree.full or not self.solver.can_ask)
        return "every allowed point has been tried" if shown and used_up else None

    def _use(self, link: Link) -> None:
        self.link, self.names = link, list(link.space.names or ())
        self._middle = [_spread(variable, 0) for variable in link.space.variables]

    def _fit_solver(self) -> None:
        """Make a new solver if the trials have shown another space."""
        variables = dict(self.tree.variables)
        for record in self.running.values():
            for name, variable in record.variables.items():
                variables[name] = hull(variables.get(name, variable), variable)
        if self._declared is not None:
            declared = self._declared.pack(self._declared.variables)
            variables = declared | {name: variable for name, variable in variables.items() if name not in declared}
        variables.update({name: Categorical([value]) for name, value in self._pinned.items() if name in variables})
        known = self._declared is not None or bool(self.tree.shapes)
        same = self.link is not None and variables == self.space.pack(self.space.variables)
        if not variables or (same and self._revision == self.tree.revision and self._shared == known):
            return
        space = Space(variables)
        directions = self._directions_for(space) if known else None
        self._use(Link(space, None, **{**self._settings, "directions": directions}))
        self._told, self._revision, self._shared = 0, self.tree.revision, known
        self._moved.update(self.running)
        self.points.clear()
        self.chosen.clear()

    def _directions_for(self, space: Space) -> DirectionSet:
        if self._shared and self._told and self.directions is not self._settings["directions"]:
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
        where = "the solver handed in" if self._handed else "search_space, which constraints are stated for"
        if name not in self.names:
            raise InvalidValue(f"The parameter {name} is not in {where}: that has {self.names}. Use the same space.")
        own = self.space.variables[self.names.index(name)]
        if not same_values(own, variable):
            raise InvalidValue(f"The parameter {name} is {variable} here, but {own} in {where}. Use the same space.")

    def _named(self, point: Values) -> dict[str, Any]:
        return dict(zip(self.names, point, strict=False))

    def _overlaid(self, point: Values, params: Mapping[str, Any]) -> Values:
        return [params.get(name, value) for name, value in zip(self.names, point, strict=False)] + point[
            len(self.names) :
        ]

    def _point_of(self, record: Record) -> Values | None:
        """A trial as a point of the solver, or None if it lies outside. What it did not suggest is filled in."""
        space = self.space
        if self._handed and not (record.claim or set(self.names) <= {*record.params, *record.fixed}):
            return None  # a solver that others use is not told a guess
        if self.rigid and any(name not in self.names and v.last for name, v in record.variables.items()):
            return None
        point = list(self._middle)
        for i, variable in enumerate(space.variables):
            if (label := space.label(i)) in record.claim and takes(
                variable, v := decode(variable, record.claim[label])
            ):
                point[i] = v
        point = self._overlaid(point, {**record.fixed, **record.params})
        return point if self._fits(point) else None

    def _fits(self, point: Values) -> bool:
        return all(map(takes, self.space.variables, point))

    def _to_solver(self, point: Values) -> Values:
        assert self.link is not None
        return self.link.to_solver(point)

    def _was_held(self, point: Values) -> bool:
        """Whether this is a trial that the solver handed in had been told already."""
        if not self._held_before:
            return False
        key, _ = self.solver.space.read(self._to_solver(point))
        self._held_before[key] -= 1
        return self._held_before[key] >= 0 and key not in map(self._lattice, self.solver.pending)

    def _lattice(self, x: Any) -> Any:
        return self.solver.space.read(x)[0]

    def _tell(self, point: Values, record: Record) -> None:
        self.solver.tell(self._to_solver(point), record.value, record.constraints, reason=record.reason)

    def _cancel(self, point: Values) -> None:
        with contextlib.suppress(InvalidValue):  # it is not pending if it breaks a rule, or another trial had it too
            self.solver.cancel(self._to_solver(point))

    def _hold(self, number: int, point: Values | None) -> None:
        if point != self.points.get(number):
            self.release(number)
        if point is not None:
            self.points[number] = point
            self.solver.reserve(self._to_solver(point))

    def _pick(self, number: int, fixed: Mapping[str, Any], passed: list[Values], skip: int) -> Values:
        fallback = None
        for count, point in enumerate(self._candidates(fixed, passed)):
            if count >= skip and (self.solver.noisy or not self._alike(number, point, fixed)):
                return point
            fallback = fallback or point
        return fallback or self._repeat(fixed)

    def _candidates(self, fixed: Mapping[str, Any], passed: list[Values]) -> Iterator[Values]:
        """Points that no finished trial has had. What the solver proposes stays pending, and is added to `passed`."""
        assert self.link is not None
        proposal = self._middle
        for _ in range(PROPOSALS):
            try:
                (proposal,) = self.link.ask(1)
            except Exhausted:
                break
            passed.append(proposal)
            point = self._overlaid(proposal, fixed)
            path, old = self.tree.follow(named := self._named(point), fixed)
            if old is None or self.solver.noisy or old in self.running.values():
                if point == proposal or self._is_open(point):
                    yield point
            elif point == proposal and all(named[name] in (value,) for name, value in path.items() if name in named):
                self._tell(passed.pop(), old)
            elif point == proposal:  # the value of the nearest trial would make a plateau, on which a search gets lost
                self.solver.tell(self._to_solver(passed.pop()), None, reason="outside the range of the objective")
        centre = self._best() or proposal
        for path in itertools.islice(self.tree.openings(self._named(centre), fixed), OPENINGS):
            point = self._overlaid(centre, {**fixed, **path})
            free = self._overlaid(centre, {name: value for name, value in path.items() if name not in fixed})
            if self._fits(free) and (point in passed or self._is_open(point)):
                yield point

    def _best(self) -> Values | None:
        assert self.link is not None
        best = self.solver.result().x
        return None if best is None else self.link.to_host(best)

    def _is_open(self, point: Values) -> bool:
        if not self._fits(point):
            return True  # enqueued outside the range, where the solver knows nothing
        x = self._to_solver(point)
        return (self.solver.noisy or x not in self.solver) and self.solver.allows(x)

    def _shown(self, number: int) -> list[Record]:
        """The other trials in flight whose paths say more than their points do."""
        tree = self.tree
        return [
            record
            for other, record in self.running.items()
            # A trial elsewhere that stops short of the known parameters may have been killed.
            if other != number and record.params and (other in self.local or frozenset(record.params) in tree.shapes)
            if not (tree.regular and record.variables == tree.variables)
        ]

    def _alike(self, number: int, point: Values, fixed: Mapping[str, Any]) -> list[int]:
        """The trials in flight that have the point, or may differ from it only in what they never ask for."""
        same = self.tree.follow(self._named(point), fixed)[1]
        mine = None if self.tree.regular else self._suggested(point, fixed)

        def alike(other: int, record: Record) -> bool:
            theirs = self.points.get(other)
            unshown = mine is not None and theirs is not None and not record.params
            return record is same or theirs == point or (unshown and self._suggested(self.points[other], {}) == mine)

        return [other for other, record in self.running.items() if other != number and alike(other, record)]

    def _suggested(self, point: Values, fixed: Mapping[str, Any]) -> dict[str, Any]:
        """The parameters that a trial at the point will surely suggest, as far as the shapes so far can tell."""
        path, _ = self.tree.follow(named := self._named(point), fixed)
        shape = min((shape for shape in self.tree.shapes if path.keys() <= shape), key=len, default=named.keys())
        return {name: value for name, value in named.items() if name in shape} | path

    def _repeat(self, fixed: Mapping[str, Any]) -> Values:
        """A sampler cannot decline a trial, so on a used-up space it gives the best point again."""
        _logger.warning("BBOASampler has no new point left, so it repeats one.")
        known = itertools.chain([self._best(), *self.points.values()], map(self._point_of, self.tree.records))
        for point in itertools.chain(filter(None, known), [self._middle]):
            point = self._overlaid(point, fixed)
            if not self._fits(point) or self.solver.allows(self._to_solver(point)):
                return point
        raise InvalidValue(f"No point was found that has the values {dict(fixed)} and satisfies constraints.")


def _spread(variable: Any, rank: int) -> Any:
    """The middle of a range for rank 0, and for the other ranks values far from each other, each once."""
    count = variable.last + 1
    middle = math.floor(Space([variable]).unwarp(np.array([(variable.first + variable.last) / 2]))[0] + 1e-9)
    stride = next(step for step in itertools.count(round(GOLDEN * count)) if math.gcd(step, count) == 1)
    return variable.value((middle + rank * stride) % count)
