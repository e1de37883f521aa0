"""The records of a history: an answer, and a request that awaits one."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from bboa.space import Point, Space
from bboa.space.configuration import Configuration, Key, Settings

TOLD = "told"  # the source of a point that the solver did not propose
ENQUEUED = "enqueued"  # the source of a point that the user asked to have run


@dataclass(frozen=True)
class Evaluation:
    """One answer.

    Attributes:
        value: The objective's value as told, or the first one's; NaN if the evaluation failed.
        constraints: The measured constraints, each satisfied when <= 0.
        source: What proposed the point, such as "start" or "poll"; "told" if the solver did not.
        reason: Why the evaluation failed, if that is known; or a remark on one that did not.
        allowed: Whether it is in the space and the known rules hold. A proposed point is, until those change.
        values, point, dormant: As a `Configuration` has them.
        stopped_at: The step at which the run was cut short, if it was.
        notes: Whatever else was told. A duration differs from run to run, so comparisons leave them out.
        outputs: The value of each objective, by name. Empty unless the solver was given `objectives`.
    """

    value: float
    constraints: tuple[float, ...]
    source: str
    reason: str | None
    allowed: bool
    values: tuple[Any, ...]
    point: Point = field(repr=False)
    space: Space = field(repr=False, compare=False)
    stopped_at: float | None = None
    notes: dict[str, Any] = field(default_factory=dict, repr=False, compare=False)
    dormant: Settings = field(default_factory=dict, repr=False, compare=False)
    outputs: dict[str, float] = field(default_factory=dict, hash=False)

    def __eq__(self, other: object) -> bool:
        """A failure's NaN equals itself in a list, but not in the method that Python 3.13 generates."""
        if not isinstance(other, Evaluation):
            return NotImplemented
        names = [own.name for own in dataclasses.fields(self) if own.compare]
        return [getattr(self, name) for name in names] == [getattr(other, name) for name in names]

    def __setstate__(self, state: dict[str, Any] | list[Any]) -> None:
        """The oldest pickles hold a list of the first eight fields."""
        vars(self).update(state if isinstance(state, dict) else vars(Evaluation(*state)))

    @property
    def x(self) -> Any:
        """The point as the objective saw it: a dict or a list."""
        return self.space.pack(self.values) if self.point else self.config.x

    @property
    def vector(self) -> tuple[float, ...]:
        """The value of each objective, in their order."""
        return tuple(self.outputs.values()) or (self.value,)

    @property
    def failed(self) -> bool:
        return math.isnan(self.value)

    @property
    def outside(self) -> bool:
        """Whether x lies off the lattice or beyond the bounds."""
        return not self.point

    @property
    def excess(self) -> float:
        """The sum of the measured constraints' excesses."""
        return sum([excess for excess in self.constraints if excess > 0], 0.0)

    @property
    def violation(self) -> float:
        """`excess`; but infinite outside the space, and where a known rule is broken."""
        return self.excess if self.allowed else math.inf

    @property
    def feasible(self) -> bool:
        """Whether it is a complete run, in the space, that keeps every constraint."""
        return not self.failed and self.stopped_at is None and self.violation == 0

    @property
    def status(self) -> str:
        """The first that holds of "failed", "stopped", "outside", "infeasible" and "ok"."""
        if self.failed or self.stopped_at is not None:
            return "failed" if self.failed else "stopped"
        return "outside" if self.outside else "ok" if self.feasible else "infeasible"

    @property
    def step(self) -> float:
        """How far the run got: infinitely far unless it was cut short."""
        return math.inf if self.stopped_at is None else self.stopped_at

    @property
    def config(self) -> Configuration:
        return Configuration(self.point, self.values, self.space, self.dormant)

    @property
    def case(self) -> int | None:
        """The index of its case; None without `Cases`, and outside the space."""
        return self.config.case if self.space.cases else None

    @property
    def key(self) -> Key:
        return self.point if self.point and not self.space.cases else self.config.key

    def at(self, config: Configuration, allowed: bool) -> Evaluation:
        """The same answer at another configuration."""
        return dataclasses.replace(self, **vars(config), allowed=allowed)


class Request(NamedTuple):
    """A point that was handed out and has no answer yet."""

    source: str
    asked_at: int  # how many evaluations there were then
    config: Configuration
    allowed: bool = True
    added: tuple[str, ...] = ()  # the variables that have joined the space since, and that its holder may not know
