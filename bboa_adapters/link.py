"""Joins a host's variables to a solver: a new one, or one that was handed in with a space of its own."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np

from bboa import Certificate, DirectionSet, Evaluation, Outcome, Result, Solver, Space
from bboa.errors import InvalidType, InvalidValue
from bboa.evidence.limits import CONFIDENCE, read_limits
from bboa.evidence.objectives import Objectives
from bboa.search.warm_start import read_findings
from bboa.space.configuration import Configuration
from bboa.space.lattice import as_point
from bboa.space.rules import Rules
from bboa.space.variables import Listed
from bboa.strategies import resolve
from bboa_adapters.values import covers, same_values

ANSWERS = ("objectives", "limits", "noisy")  # the settings that decide what an answer holds
PROBES = 200  # random points at which a host's rules are compared with those of a solver handed in


class Link:
    """A solver as a host sees it, with points as lists in the host's order.

    Variables match by name, or by position where one side has no names.

    Attributes:
        positions: For each of the host's variables, its position in the solver's space.
    """

    _matched: Space | None = None  # the space that `positions` was worked out for; stored links lack it

    def __init__(
        self, space: Space, solver: Solver | None, x0: Any = None, kind: type[Solver] = Solver, **settings: Any
    ) -> None:
        """Use `solver` in place if it agrees with `space` and `settings`; with None, make one from them."""
        self.space = space
        self.rules: Rules | None = None  # the host's rules, where the solver was not made from them
        self.solver = kind(space, x0, **settings) if solver is None else checked(solver, **settings)
        self.positions, self._matched = _match(space, self.solver.space), self.solver.space
        if solver is not None:
            self.rules = Rules(space, settings.get("constraints")) or None
            self._compare_rules()

    def to_host(self, x: Any) -> list[Any]:
        return in_host_order(as_list(x, self.solver.space.names), self.positions)

    def to_solver(self, values: Sequence[Any]) -> list[Any]:
        return [value for _, value in sorted(zip(self.positions, values, strict=True), key=lambda pair: pair[0])]

    def read(self, x: Any) -> list[Any]:
        """A host's point, checked, for the solver."""
        own = self.solver.space
        listed = isinstance(x, list | tuple | np.ndarray) and len(x) == len(own)
        if own.conditions and listed:  # the host may not know the conditions
            return list(Configuration.read(own, self.to_solver(x)).values)
        return self.to_solver(Configuration.read(self.space, x).values)

    def ask(self, n: int, fixed: Mapping[int, Any] | None = None) -> list[list[Any]]:
        """Up to n new points, with these values at some of the host's positions."""
        self.follow()
        asked = self.solver.ask(n, fixed={self.positions[i]: value for i, value in (fixed or {}).items()})
        points = [self.to_host(x) for x in asked]
        try:
            for values in points:
                enforce(self.rules, values)
        except BaseException:
            for x in asked:
                self.solver.cancel(x)
            raise
        return points

    def follow(self) -> None:
        """Refuse to go on if the solver's space has been changed into one that the host does not have."""
        if (own := self.solver.space) is not self._matched:
            self.positions, self._matched = _match(self.space, own), own

    def _compare_rules(self) -> None:
        if self.rules:
            for point in self.solver.state.domain.sample(PROBES, np.random.default_rng(0)):
                enforce(self.rules, self.to_host(self.solver.space.decode(as_point(point))))


@dataclass(frozen=True)
class HostCertificate(Certificate):
    """A certificate whose `verify` takes the objective in the form that the host takes."""

    adapt: Callable[[Any], Callable[[Any], Any]] = field(kw_only=True, repr=False, compare=False)

    @classmethod
    def of(cls, certificate: Certificate, adapt: Callable[[Any], Callable[[Any], Any]]) -> Self:
        return cls(**{part.name: getattr(certificate, part.name) for part in fields(certificate)}, adapt=adapt)

    def verify(self, f: Callable[..., Any]) -> bool:
        return super().verify(self.adapt(f))


class Unusable(InvalidValue, InvalidType):
    """An argument of the wrong type, for which the host raises a ValueError."""


def tell_again(solver: Solver, old: Evaluation, constraint_names: Sequence[str]) -> None:
    """Tell all that an evaluation holds. The names are those of the measured constraints where it was first told."""
    named = len(constraint_names) >= len(old.constraints)
    measured: Any = old.constraints
    if named or old.readings:
        labels = constraint_names if named else map(str, range(len(old.constraints)))
        pairs = enumerate(zip(labels, old.constraints, strict=False))
        measured = {name: excess for position, (name, excess) in pairs if position not in old.omitted}
    readings = {name: old.outputs[name] for name in old.readings if name in solver.state.history.readings}
    values = {name: value for name, value in old.outputs.items() if name not in old.readings}
    more = {name: getattr(old, name) for name in ("reason", "notes", "stopped_at", "stderr")}
    outcome = Outcome(
        None if old.failed else values or old.value,
        measured | readings if readings else measured,
        cost=old.told_cost,
        curve=dict(old.curve) or None,
        **more,
    )
    solver.tell(old.config if old.space is solver.space else old.x, outcome, outside=old.outside)


def blank(solver: Solver, x0: Any = None) -> Solver:
    """A solver without results or rules that takes the same answers."""
    return Solver(solver.space, x0, seed=0, **{name: getattr(solver, name) for name in ANSWERS})


def estimated(result: Result) -> dict[str, Any]:
    """The further fields of a host's result, as far as they apply to this search."""
    fields = {"cost": result.cost}
    if result.limits or result.constraints:
        fields["chance"] = result.chance
    optional = {name: getattr(result, name) for name in ("gain", "gain_stderr", "cases", "fidelity")}
    return fields | {name: value for name, value in optional.items() if value is not None}


def retell(source: Solver, solver: Solver) -> Solver:
    """Give a new solver the results and the pending points of another."""
    result = source.result()
    for old in result.history:
        tell_again(solver, old, result.constraint_names)
    for request in source.state.history.requests():
        if request.config.point:
            solver.reserve(request.config.x)
    return solver


def rehearse(solver: Solver, answers: Iterable[tuple[Any, Any, Any]]) -> None:
    """Raise what telling the answers one by one would, and leave the solver as it is."""
    rehearsal, told = blank(solver), solver.state.history
    # These fix how many constraints an answer must have, and whether it needs a cost.
    for is_telling in (lambda old: old.constraints, lambda old: old.told_cost is not None):
        if last := next(filter(is_telling, reversed(told.evaluations)), None):
            tell_again(rehearsal, last, told.constraint_names)
    for answer in answers:
        rehearsal.tell(*answer)


def as_rules(constraints: Any) -> list[Any]:
    """A `constraints` argument, which may be None, one rule or several, as a list."""
    if isinstance(constraints, Mapping | str) or not isinstance(constraints, Iterable):
        return [] if constraints is None else [constraints]
    return list(constraints)


def as_list(x: Any, names: Iterable[str] | None) -> list[Any]:
    """A solver's point, with None for each inactive variable. Without names, a dict is taken to lack none."""
    return [x.get(name) for name in names or x] if isinstance(x, dict) else list(x)


def in_host_order(values: Sequence[Any], positions: Sequence[int]) -> list[Any]:
    return [values[position] for position in positions]


def enforce(rules: Rules | None, values: list[Any]) -> None:
    """Refuse a point that a solver handed in allows, if the host's rules do not."""
    if rules and not rules.holds(values):
        raise InvalidValue(
            f"solver allows the point {rules.space.pack(values)}, which the constraints given with it forbid. "
            "A search keeps the known constraints that it was made with: give them when the solver is made."
        )


def checked(
    solver: Any,
    *,
    strategy: Any = "auto",
    noisy: bool = False,
    target: float | None = None,
    maximize: bool = False,
    directions: DirectionSet | None = None,
    seed: Any = None,
    constraints: Any = (),
    objectives: Any = None,
    earlier: Any = None,
    limits: Any = (),
    confidence: float = CONFIDENCE,
) -> Solver:
    """A solver that was handed in, if no setting contradicts it. It keeps its own seed; `Link` compares the rules."""
    if not isinstance(solver, Solver):
        raise InvalidType(f"solver must be a bboa.Solver, such as res.solver, not {solver!r:.200}.")
    if read_findings(earlier):
        raise InvalidValue("earlier cannot go with a solver that is handed in. Call solver.change(earlier=...) first.")
    if maximize != solver.maximize and objectives is None and len(solver.objectives or ()) < 2:
        ours, theirs = ("maximises", "minimises") if solver.maximize else ("minimises", "maximises")
        raise InvalidValue(f"solver {ours}, but this search {theirs}. Use one direction throughout.")
    conflicts = {
        "strategy": strategy != "auto" and resolve(strategy) != solver.strategy,
        "objectives": objectives is not None and repr(Objectives(objectives).senses) != repr(solver.objectives),
        "noisy": noisy and not solver.noisy,
        "target": target is not None and target != solver.target,
        "limits": {own[:3] for own in read_limits(limits)} not in (set(), {own[:3] for own in solver.state.limits}),
        "confidence": confidence not in (CONFIDENCE, solver.confidence),
        "directions": directions is not None and directions is not solver.directions,
    }
    for name, conflict in conflicts.items():
        if conflict:
            raise InvalidValue(
                f"{name} differs from that of the solver handed in, which has {getattr(solver, name)!r}. "
                f"Leave {name} out, or give it when the solver is made."
            )
    return solver


def _match(host: Space, own: Space) -> list[int]:
    """For each of the host's variables, its position in the solver's space."""
    if host.names and own.names and set(host.names) != set(own.names):
        raise InvalidValue(f"solver has the variables {list(own.names)}, not {list(host.names)}. Use the same names.")
    if len(host) != len(own):
        raise InvalidValue(f"solver has {len(own)} variables, not {len(host)}. Use the same space throughout.")
    positions = [own.names.index(name) for name in host.names] if host.names and own.names else list(range(len(own)))
    if host.candidates and not host.same_candidates(own):
        raise InvalidValue("The solver handed in does not have these candidates. Use the same space throughout.")
    for i, (variable, position) in enumerate(zip(host.variables, positions, strict=True)):
        theirs = own.variables[position]
        # A host that cannot state conditions, cases or candidates leaves them to the solver.
        fits = (
            covers(variable, theirs) if isinstance(theirs, Listed) and own.candidates else same_values(variable, theirs)
        )
        if not fits or variable.when not in (None, theirs.when) or variable.width < theirs.width:
            raise InvalidValue(
                f"{host.label(i)} is {variable!r:.500} here, but {theirs!r:.500} in the solver handed in. "
                "Use the same space throughout, or hand in only its directions."
            )
    return positions
