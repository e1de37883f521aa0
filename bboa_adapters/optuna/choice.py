"""Gets the values of one trial from the solver."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Iterator, Mapping
from typing import Any

from bboa.errors import Exhausted, InvalidValue
from bboa.space.configuration import Configuration, takes
from bboa.space.variables import Cap, Cases, Listed, Variable
from bboa_adapters.optuna.mirror import Mirror
from bboa_adapters.optuna.paths import Paths, inside
from bboa_adapters.optuna.trials import Record, own_value, usable
from bboa_adapters.values import middle, nearest, nearest_or_first, ordinary

# The solver's space is a guess, so a point that is new to it can still repeat a trial. A trial looks at PROPOSALS
# points, and then steps aside: it takes the new values nearest to the first. After LONG trials it looks at one, to save
# time. In a rigid space it cannot step aside, and looks at more.
PROPOSALS, RIGID_PROPOSALS, LONG = 3, 200, 300


class Choice:
    """Chooses the values of one trial in flight.

    At the first `suggest` call it asks the solver for a whole point, its claim. Each call then gets the claimed value,
    unless that is not on offer or would repeat a trial.

    Attributes:
        is_new: Whether the claimed point repeats no trial.
        has_strayed: Whether each further value needs a check, because this trial or one beside it has left its claim.
    """

    def __init__(self, mirror: Mirror, record: Record, pinned: Mapping[str, Any]) -> None:
        self._mirror, self.record = mirror, record
        self._given, self._before = {**pinned, **record.fixed}, dict(record.params)
        self.is_new, self.has_strayed, self._checked = False, False, len(record.params)

    @property
    def fixed(self) -> dict[str, Any]:
        """The values that the sampler cannot choose."""
        return usable(self._given, self._mirror.link.variables if self._mirror.solver else {}) | self._before

    def claim(self, skip: int) -> None:
        """Give the trial a point and a claim, passing over `skip` proposals."""
        mirror, record, asked = self._mirror, self.record, list[Configuration]()
        mirror.hold(record.number, None)
        self.is_new = False
        paths = self._open_paths()
        if paths is None and not mirror.link.solver.noisy and mirror.reopen():
            paths = self._open_paths()
        most = RIGID_PROPOSALS if mirror.rigid else PROPOSALS if len(mirror.log.finished) < LONG else 1
        used_up = paths is None and not mirror.link.solver.noisy
        try:
            for values in () if used_up else itertools.islice(self._proposals(asked), skip, skip + most):
                if paths is None or paths.is_open(values):
                    self.is_new = True
                    break
                mirror.turn_down(asked[-1])
            self.has_strayed = not self.is_new
            point = mirror.link.point(values) if self.is_new else self._fallback(asked)
            mirror.hold(record.number, point)
        finally:
            for other in asked:
                mirror.release(other)
        record.claim = mirror.link.claim(point)

    def rivals(self) -> list[int]:
        """The other trials that have taken the trial's point; -1 for one that has finished."""
        mirror, number = self._mirror, self.record.number
        # A trial that many others have overtaken is taken for dead, and holds no point. Its claim still names one.
        point = mirror.held[number] if number in mirror.held else mirror.link.point_of(self.record)
        if point is None or mirror.link.solver.noisy:
            return []
        if mirror.link.solver.state.history.told_at(point):
            return [-1]
        return [other for other, held in mirror.held.items() if other != number and held.key == point.key]

    def value(self, name: str, variable: Variable) -> Any:
        """The answer to a `suggest` call: the claimed value if it is on offer, and else the nearest that is new."""
        mirror, record, own = self._mirror, self.record, self._mirror.link.variables.get(name, variable)
        since = list(record.params)[self._checked :]  # Optuna itself sets a fixed value, and the only one on offer
        claimed, self._checked = mirror.link.claimed(record, [*since, name]), len(record.params) + 1
        wanted = own_value(variable, claimed[name] if name in claimed else middle(own))
        kept = name in claimed and all((claimed.get(other) == record.params[other]) is True for other in since)
        self.has_strayed = self.has_strayed or not (kept and takes(variable, wanted))
        if context := mirror.link.contexts.get(name):
            return offered_context(name, context, variable, wanted)
        value = nearest_or_first(variable, wanted)
        if self.has_strayed and mirror.may_step_aside(name, variable):
            steps = (paths.open_values(record, name, variable, value) for paths in self._paths())
            value = next(itertools.chain.from_iterable(steps), value)
        moved = inside(variable, value) if own.continuous else value
        if moved is not value and mirror.rigid:  # a rule may need the bound itself
            values = {**mirror.link.claimed(record, mirror.link.variables), **record.params, name: moved}
            return moved if mirror.link.solver.state.allows(mirror.link.point(values)) else value
        return moved

    def _open_paths(self) -> Paths | None:
        return next((paths for paths in self._paths() if not paths.is_used_up()), None)

    def _paths(self) -> Iterator[Paths]:
        """The trees to find a new path in: first with all trials in flight, then with those that look whole.

        There are none under noise, where a repeat is allowed.
        """
        for certain in () if self._mirror.link.solver.noisy else (False, True):
            yield self._mirror.paths(self.fixed, self.record, certain=certain)

    def _proposals(self, asked: list[Configuration]) -> Iterator[dict[str, Any]]:
        """The solver's points, given the fixed values. They stay pending, and join `asked`.

        A fixed value does not choose the branch: it is passed on only once a proposal has that parameter.
        """
        link = self._mirror.link
        known = {name: link.variables[name] for name in self.fixed.keys() & link.variables.keys()}
        fixed = {name: nearest_or_first(own, own_value(own, self.fixed[name])) for name, own in known.items()}
        given = fixed.keys() - (link.conditional() - self.record.params.keys())

        def ask(names: set[str]) -> dict[str, Any]:
            asked.append(link.propose({name: fixed[name] for name in names}))
            return link.values(asked[-1])

        with contextlib.suppress(Exhausted):
            while True:
                try:
                    values = ask(given)
                except InvalidValue:  # unless the rules are the user's, a trial need not keep them
                    if self._mirror.rigid:
                        raise
                    values = ask(set())
                if any(values.get(name, fixed[name]) != fixed[name] for name in fixed.keys() - given):
                    with contextlib.suppress(Exhausted, InvalidValue):
                        values = ask(fixed.keys() & values.keys())
                yield values | self.fixed

    def _fallback(self, asked: list[Configuration]) -> Configuration:
        """The point to step aside from. A sampler cannot decline a trial, so on a used-up space it is the best."""
        mirror, history = self._mirror, self._mirror.link.solver.state.history
        ranked = sorted(history.evaluations, key=history.rank) if mirror.rigid or not asked else []
        told = (evaluation.config for evaluation in ranked)
        for start in itertools.chain(asked, told, [mirror.link.point({})]):
            point = mirror.link.point(mirror.link.values(start) | self.fixed)
            if not mirror.rigid or not point.point or mirror.link.solver.state.allows(point):
                return point
        raise InvalidValue(f"No point was found that has the values {self.fixed} and satisfies constraints.")


def offered_context(name: str, context: Variable, offered: Variable, wanted: Any = None) -> Any:
    """The wanted case, level or cap as a call offers it; by default the first case or level, and the cutoff.

    The call must offer every listed case or level, and the cutoff. A cap that it does not offer is rounded up.
    """
    if isinstance(context, Cap):
        kind, needed, wanted = "cutoff", [context.cutoff], wanted or context.cutoff
    else:
        wanted = context.value(0) if wanted is None else wanted
        kind, needed = "case" if isinstance(context, Cases) else "level", getattr(ordinary(context), "levels", [wanted])
    for value in needed:
        if not takes(offered, own_value(offered, value)):
            raise InvalidValue(
                f"{name} has the {kind} {value!r}, but the objective offers {offered!r:.300}. Widen that."
            )
    if not isinstance(context, Cap):
        return own_value(offered, wanted)
    if isinstance(offered, Listed):
        return min(level for level in offered.levels if level >= wanted)
    near = nearest(offered, wanted)
    return near if near >= wanted else offered.value(offered.index(near) + 1)
