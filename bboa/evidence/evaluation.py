"""The records of a history: a run, and a request that awaits one. Only the run says how it ended and what it cost."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from bboa.evidence.limits import Limit
from bboa.space import Point, Space
from bboa.space.configuration import NO_CONTEXT, Configuration, Key, RunContext, Settings

TOLD = "told"  # the source of a point that the solver did not propose
ENQUEUED = "enqueued"  # the source of a point that the user asked to have run
UNMEASURED = 1e-300  # the excess over a limit that has no reading: it is not kept, and not known to be broken either


@dataclass(frozen=True)
class Evaluation:
    """One run: its setting, its context, its outputs, its cost, and how it ended.

    Attributes:
        value: The objective's value as told, or the first one's; NaN if the evaluation failed.
        constraints: The measured constraints, each satisfied when <= 0.
        source: What proposed the point, such as "start" or "poll"; "told" if the solver did not.
        reason: Why the evaluation failed, if that is known; or a remark on one that did not.
        allowed: Whether it is in the space and the known rules hold. A proposed point is, until those change.
        values, point, dormant: As a `Configuration` has them.
        stopped_at: The step at which the run was cut short, if it was.
        notes: Whatever else was told. A duration differs from run to run, so comparisons leave them out.
        outputs: By name: each objective, if the solver was given `objectives`, and each reading that a limit names.
            NaN was not measured.
        stderr: The known error of the value, or of several outputs by name, if one was told.
        curve: The steps and the values that it passed on its way, if they were told.
        readings: The names in `outputs` that are not objectives.
        partial: Whether some objectives were not measured, though the run did not fail.
        omitted: The positions of the constraints that a dict left out, and which count as 0.
        limits: The solver's own.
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
    stderr: float | dict[str, float] | None = field(default=None, hash=False, kw_only=True)
    told_cost: float | None = field(default=None, kw_only=True)
    curve: tuple[tuple[float, float], ...] = field(default=(), repr=False, kw_only=True)
    readings: tuple[str, ...] = field(default=(), repr=False, kw_only=True)
    partial: bool = field(default=False, repr=False, kw_only=True)
    omitted: tuple[int, ...] = field(default=(), repr=False, compare=False, kw_only=True)
    limits: tuple[Limit, ...] = field(default=(), repr=False, compare=False, kw_only=True)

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
        return objective_values(self.value, self.outputs, self.readings)

    @property
    def failed(self) -> bool:
        return math.isnan(self.value) and not self.partial

    @property
    def cap(self) -> float | None:
        """How long the run could take; None without a `Cap`."""
        if self.space.cap is None:
            return None
        return min(self.values[self.space.cap_position] or math.inf, self.space.cap.cutoff)

    @property
    def fidelity(self) -> float | None:
        """Its level; None without a `Fidelity`."""
        return self.values[self.space.fidelity_position] if self.space.fidelity else None

    @property
    def timed_out(self) -> bool:
        """Whether it lasted until the cutoff."""
        return self.space.cap is not None and self.value >= self.space.cap.cutoff

    @property
    def censored(self) -> bool:
        """Whether it was ended at a cap below the cutoff, so that its value says "at least so long"."""
        cap = self.cap
        return cap is not None and self.value >= cap and not self.timed_out

    @property
    def ended(self) -> bool:
        """Whether it gave all of its values and was not cut short. They may be censored."""
        return not (math.isnan(self.value) or self.partial) and self.stopped_at is None

    @property
    def complete(self) -> bool:
        """Whether its values stand for what the setting gives in that case and at that level. A time-out's do."""
        return self.ended and not self.censored

    @property
    def counted(self) -> tuple[float, ...]:
        """`vector`, with the penalty in place of a time-out."""
        cap = self.space.cap
        return (cap.penalty * cap.cutoff,) if cap and self.timed_out else self.vector

    @property
    def cost(self) -> float | None:
        """As told; or else its time under a `Cap`, its level, or its seconds. None if none of them is known."""
        if self.told_cost is not None:
            return self.told_cost
        if self.space.cap and not self.failed:
            return self.value
        cost = self.fidelity or self.notes.get("duration")
        return float(cost) if type(cost) in (int, float) and 0 <= cost < math.inf else None  # type: ignore[arg-type,operator]

    @property
    def outside(self) -> bool:
        """Whether x lies off the lattice or beyond the bounds."""
        return not self.point

    @property
    def excesses(self) -> tuple[float, ...]:
        """By how much it exceeds each limit; NaN where there is no reading."""
        if not self.limits:
            return ()
        outputs = {"value": self.value} | self.outputs
        return tuple(limit.excess(outputs.get(limit.name, math.nan)) for limit in self.limits)

    @property
    def excess(self) -> float:
        """The sum of the excesses over the limits and the measured constraints."""
        over = [UNMEASURED if math.isnan(excess) else excess for excess in self.excesses]
        return sum([excess for excess in (*over, *self.constraints) if excess > 0], 0.0)

    @property
    def violation(self) -> float:
        """`excess`; but infinite outside the space, and where a known rule is broken."""
        return self.excess if self.allowed else math.inf

    @property
    def feasible(self) -> bool:
        """Whether it is a complete run, in the space, that keeps every constraint and is known to keep every limit."""
        return self.complete and self.violation == 0

    @property
    def status(self) -> str:
        """The first that holds of the words below."""
        if self.failed:
            return "failed"
        if self.stopped_at is not None:
            return "stopped"
        if self.censored or self.timed_out:
            return "censored" if self.censored else "timeout"
        if self.outside:
            return "outside"
        if self.partial or 0 < self.violation <= len(self.limits) * UNMEASURED:
            return "incomplete"
        return "ok" if self.feasible else "infeasible"

    @property
    def step(self) -> float:
        """How far the run got: infinitely far unless it was cut short."""
        return math.inf if self.stopped_at is None else self.stopped_at

    @property
    def config(self) -> Configuration:
        return Configuration(self.point, self.values, self.space, self.dormant)

    @property
    def context(self) -> RunContext:
        return self.config.context if self.space.contexts else NO_CONTEXT

    @property
    def case(self) -> int | None:
        """The index of its case; None without `Cases`, and outside the space."""
        return self.context.case

    @property
    def key(self) -> Key:
        return self.point if self.point and not self.space.contexts else self.config.key

    def at(self, config: Configuration, allowed: bool) -> Evaluation:
        """The same answer at another configuration."""
        return dataclasses.replace(self, **vars(config), allowed=allowed)


def objective_values(value: float, outputs: dict[str, float], readings: tuple[str, ...]) -> tuple[float, ...]:
    """The objectives come first among the outputs. One without a name is not among them."""
    return tuple(outputs.values())[: len(outputs) - len(readings)] or (value,)


class Request(NamedTuple):
    """A point that was handed out and has no answer yet."""

    source: str
    asked_at: int  # how many evaluations there were then
    config: Configuration
    allowed: bool = True
    added: tuple[str, ...] = ()  # the variables that have joined the space since, and that its holder may not know
