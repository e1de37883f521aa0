"""What a search has found, and why it stopped."""

from __future__ import annotations

import enum
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from bboa.evidence.certificate import Certificate
from bboa.evidence.directions import DirectionSet
from bboa.evidence.history import Evaluation
from bboa.space import Space


class Status(enum.Enum):
    """Why a search stopped."""

    RUNNING = "running"
    TARGET = "target"
    EXHAUSTED = "exhausted"
    CONVERGED = "converged"
    STALLED = "stalled"
    BUDGET = "budget"
    STOPPED = "stopped"


MESSAGES = {
    Status.RUNNING: "The search can go on.",
    Status.TARGET: "The target was reached.",
    Status.EXHAUSTED: "Every allowed point has been evaluated.",
    Status.CONVERGED: "The strategy has converged: none of its steps improves the best point.",
    Status.STALLED: "No further point was found that the constraints allow.",
    Status.BUDGET: "The budget of evaluations is spent.",
    Status.STOPPED: "The search was stopped by its caller.",
}


@dataclass(frozen=True, eq=False)
class Result:
    """A search at one moment.

    Attributes:
        x: The best point told: the least infeasible if none is feasible, None if none has a complete result.
        fun: Its value, or NaN. Under noise, its estimated mean.
        nfev: How many evaluations were told, failed ones included.
        feasible: Whether x keeps every constraint.
        stderr: Under noise, the standard error of `fun`; else None.
        constraints: The measured constraints at x.
        history: Every evaluation, in the order told.
        directions: The solver's own `DirectionSet`, not a copy.
    """

    x: Any
    fun: float
    nfev: int
    feasible: bool
    status: Status
    stderr: float | None
    constraints: tuple[float, ...] = field(repr=False)
    history: tuple[Evaluation, ...] = field(repr=False)
    space: Space = field(repr=False)
    maximize: bool = field(repr=False)
    directions: DirectionSet = field(repr=False)
    _certify: Callable[[], Certificate] = field(repr=False)

    @property
    def message(self) -> str:
        """The status in words, and what is wrong with the answer if anything is."""
        if self.x is None:
            if not all(evaluation.failed for evaluation in self.history):
                return MESSAGES[self.status] + " No allowed point of the space has a complete result."
            return MESSAGES[self.status] + (" Every evaluation failed." if self.nfev else " Nothing was evaluated yet.")
        return MESSAGES[self.status] + ("" if self.feasible else " No feasible point was found.")

    @cached_property
    def certificate(self) -> Certificate:
        """What the history proves about x."""
        return self._certify()

    def __str__(self) -> str:
        if self.x is None:
            return self.message
        error = "" if self.stderr is None else f" ± {self.stderr:.2g}"
        found = f"Best value {self.fun:.10g}{error} at {self.x}, after {self.nfev} evaluations."
        return f"{found}\n{self.message}\n{self.certificate}"

    def __getstate__(self) -> dict[str, Any]:
        # The known rules may be functions that do not pickle; the certificate needs them only once.
        return {**vars(self), "certificate": self.certificate, "_certify": None}
