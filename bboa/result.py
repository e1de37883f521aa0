"""What a search has found, and why it stopped."""

from __future__ import annotations

import enum
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from bboa.evidence.certificate import Certificate
from bboa.evidence.directions import DirectionSet
from bboa.evidence.history import Evaluation, front_of
from bboa.evidence.objectives import Objectives
from bboa.space import Space

MOST_SHOWN = 20  # members of a front, when a result is printed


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
        x: The best point told: the least infeasible if none is feasible, None if none has a complete result. Among
            several objectives, the member of the front that is best in the first.
        fun: Its value, or NaN. Under noise, its estimated mean.
        nfev: How many evaluations were told, failed ones included.
        feasible: Whether x keeps every constraint.
        stderr: Under noise, the standard error of `fun`; else None.
        constraints: The measured constraints at x.
        history: Every evaluation, in the order told.
        directions: The solver's own `DirectionSet`, not a copy.
        objectives: As the solver was given them. `maximize`, `fun` and `stderr` speak of the first.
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
    objectives: dict[str, str] | None = field(default=None, repr=False)
    _means: tuple[Evaluation, ...] | None = field(default=None, repr=False)

    @property
    def message(self) -> str:
        """The status in words, and what is wrong with the answer if anything is."""
        if self.x is None:
            if not all(evaluation.failed for evaluation in self.history):
                return MESSAGES[self.status] + " No allowed point of the space has a complete result."
            return MESSAGES[self.status] + (" Every evaluation failed." if self.nfev else " Nothing was evaluated yet.")
        return MESSAGES[self.status] + ("" if self.feasible else " No feasible point was found.")

    @cached_property
    def front(self) -> tuple[Evaluation, ...]:
        """The feasible evaluations that no other dominates, the best in the first objective first.

        Under noise each stands for one point, and holds its means.
        """
        among = self.history if self._means is None else self._means
        return front_of(among, Objectives(self.objectives, self.maximize))

    @cached_property
    def certificate(self) -> Certificate:
        """What the history proves about x or, with several objectives, about the front."""
        return self._certify()

    def __str__(self) -> str:
        if self.x is None:
            return self.message
        error = "" if self.stderr is None else f" ± {self.stderr:.2g}"
        found = f"Best value {self.fun:.10g}{error} at {self.x}, after {self.nfev} evaluations."
        if len(self.objectives or ()) > 1:
            found = self._front_in_words()
        return f"{found}\n{self.message}\n{self.certificate}"

    def _front_in_words(self) -> str:
        if not self.front:
            return f"The front is empty after {self.nfev} evaluations. The least infeasible point is {self.x}."
        count, means = len(self.front), "" if self._means is None else ", by their means"
        shown = sorted({round(k * (count - 1) / (MOST_SHOWN - 1)) for k in range(MOST_SHOWN)})
        some = f", of which {len(shown)} are shown" if len(shown) < count else ""
        lines = [f"Points on the front after {self.nfev} evaluations{means}: {count}{some}."]
        lines += [f"  {outputs_in_words(self.front[k].outputs)} at {self.front[k].x}" for k in shown]
        return "\n".join(lines)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "_means" not in state and self.stderr is not None:  # a noisy search of release 0.1
            draw = next(e for e in self.history if e.x == self.x and not e.failed)
            vars(self)["_means"] = (replace(draw, value=self.fun, constraints=self.constraints),)

    def __getstate__(self) -> dict[str, Any]:
        # The known rules may be functions that do not pickle; the certificate needs them only once.
        return {**vars(self), "certificate": self.certificate, "_certify": None}


def outputs_in_words(outputs: dict[str, float]) -> str:
    return ", ".join(f"{name}={value:.10g}" for name, value in outputs.items())
