"""What a search has found, and why it stopped."""

from __future__ import annotations

import enum
import math
import weakref
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from bboa.errors import Message, require, term
from bboa.estimation.estimator import Estimator
from bboa.estimation.table import Estimate, Table
from bboa.evidence.certificate import Certificate
from bboa.evidence.directions import DirectionSet
from bboa.evidence.earlier import Earlier
from bboa.evidence.evaluation import Evaluation
from bboa.evidence.history import History, front_of
from bboa.evidence.limits import CONFIDENCE, read_limits
from bboa.evidence.objectives import Objectives
from bboa.formats.flat import flatten
from bboa.learning.analysis import Analysis
from bboa.learning.model import Prediction
from bboa.learning.trust import trust
from bboa.space import Point, Space
from bboa.space.candidates import Candidates
from bboa.space.configuration import Configuration
from bboa.space.feasible import FeasibleSet

if TYPE_CHECKING:
    from pandas import DataFrame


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
PAIR = (
    " The number that came with each value is read as a measured constraint, which must be <= 0. "
    f"If it is a standard error, give it as {term('stderr', 'Outcome(mean, stderr=...)')}, "
    f"with {term('noisy', 'noisy=True')}."
)


@dataclass(frozen=True, eq=False)
class Result:
    """A search at one moment.

    Attributes:
        x: The best setting whose chance reaches the confidence; or else the likeliest to keep the limits. None if no
            setting has a complete result. Among several objectives, the member of the front that is best in the first.
        fun: Its value, or NaN. Under noise or `Cases`, its estimated mean.
        nfev: How many evaluations were told, failed ones included.
        feasible: Whether x keeps every limit and constraint; under noise or `Cases`, whether it is likely enough to.
        stderr: Under noise or `Cases`, the standard error of `fun`; else None.
        constraints: The measured constraints at x.
        history: Every evaluation, in the order told.
        directions: The solver's own `DirectionSet`, not a copy.
        objectives: As the solver was given them. `maximize`, `fun` and `stderr` speak of the first.
        cases: Under `Cases`, how many cases x has had; else None. Then x lacks the case, or has None in its place.
        constraint_names: Those of the measured constraints, if they were told by name.
        noisy, limits, confidence: As the solver was given them.
        chance: That the true means at x keep every limit and measured constraint.
        gain, gain_stderr: By how much x beats the user's start, and the error of that; None without a start.
        cost: Of all evaluations, as far as it is known.
        fidelity: The level that `fun` speaks of, which is the highest reached; None without a `Fidelity`.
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
    constraint_names: tuple[str, ...] = field(default=(), repr=False)
    _domain: FeasibleSet | None = field(default=None, repr=False)
    cases: int | None = field(default=None, repr=False)
    _reference: Point | None = field(default=None, repr=False)
    _earlier: tuple[tuple[str, Earlier], ...] = field(default=(), repr=False)
    noisy: bool = field(default=False, repr=False)
    _why: str = field(default="", repr=False)  # in place of the status's own words
    limits: list[str] = field(default_factory=list, repr=False)
    confidence: float = field(default=CONFIDENCE, repr=False)
    chance: float = field(default=0.0, repr=False)
    gain: float | None = field(default=None, repr=False)
    gain_stderr: float | None = field(default=None, repr=False)
    cost: float = field(default=0.0, repr=False)
    fidelity: float | None = field(default=None, repr=False)
    _caveats: tuple[str, ...] = field(default=(), repr=False)
    _live: weakref.ref[Estimator] | None = field(default=None, repr=False)

    @property
    def message(self) -> str:
        """The status in words, and what is wrong with the answer if anything is."""
        status = self._why or MESSAGES[self.status]
        if self.x is None:
            if self.space.cases and any(evaluation.status == "ok" for evaluation in self.history):
                return status + " Every setting has failed, or been cut short, in some case."
            if not all(evaluation.failed for evaluation in self.history):
                return status + " No allowed point of the space has a complete result."
            return status + (" Every evaluation failed." if self.nfev else " Nothing was evaluated yet.")
        return Message(" ".join([status, *self._verdict, *self._caveats]))

    @property
    def _verdict(self) -> list[str]:
        if self.feasible:
            return []
        if self.stderr is not None and self.chance >= 0.01:
            chance = math.floor(100 * self.chance)
            return [f"No point is sure enough to be feasible: the likeliest has a chance of {chance}%."]
        unnamed_pair = len(self.constraints) == 1 and self.constraints[0] > 0 and not self.constraint_names
        return ["No feasible point was found." + PAIR * unnamed_pair]

    @cached_property
    def front(self) -> tuple[Evaluation, ...]:
        """The feasible evaluations that no other dominates, the best in the first objective first.

        Under noise or `Cases` each stands for one setting, and holds its estimates.
        """
        return (
            front_of(self.history, Objectives(self.objectives, self.maximize)) if self._means is None else self._means
        )

    @cached_property
    def estimates(self) -> tuple[Estimate, ...]:
        """One for each setting in the space that has been run: the answer first, and then the others by merit."""
        estimator = self._live() if self._live else None
        if "table" in vars(self) or not estimator or len(estimator.history) != self.nfev:
            return tuple(map(self.table.estimate, self.order))
        table = estimator.whole_table()  # the search has not moved on, so its history need not be built again
        return tuple(map(table.estimate, self._ordered(table)))

    @cached_property
    def estimator(self) -> Estimator:
        """It follows from the history alone. Like the next five, it is for bboa's own views."""
        kinds: dict[str, Any] = {"maximize": self.maximize, "noisy": self.noisy, "objectives": self.objectives}
        history = History(self.space, self.history, **kinds, limits=read_limits(self.limits))
        history.constraint_names = list(self.constraint_names)
        return Estimator(self.domain, history, self.confidence, self._reference)

    @cached_property
    def table(self) -> Table:
        """Of all rows of the estimator's history."""
        return self.estimator.whole_table()

    @cached_property
    def order(self) -> list[int]:
        """The table's rows, as `estimates` has them."""
        return self._ordered(self.table)

    def _ordered(self, table: Table) -> list[int]:
        runs = self.runs
        answer = table.history.rows[runs[0].point] if runs else None
        return sorted(table.order.tolist(), key=lambda row: row != answer)

    def row_of(self, point: Point) -> int:
        """In the table, for a lattice point that has been run."""
        return self.table.history.rows[point]

    def estimate_at(self, point: Point) -> Estimate:
        return self.table.estimate(self.row_of(point))

    @property
    def caveats(self) -> tuple[str, ...]:
        """The sentences of `message` on what a user who acts on the answer should know."""
        return self._caveats

    @cached_property
    def certificate(self) -> Certificate:
        """What the history proves about x or, with several objectives, about the front."""
        return self._certify()

    @cached_property
    def trust(self) -> list[float]:
        """For each earlier study, in the order given, its weight today, from 0 to 1."""
        if not self._earlier:
            return []
        return trust(self.domain, self.estimator.history, [earlier for _, earlier in self._earlier])

    @property
    def earlier_names(self) -> list[str]:
        """The path of each earlier study, or an empty text. Like the next four, it is for bboa's own views."""
        return [name for name, _ in self._earlier]

    @property
    def runs(self) -> list[Evaluation]:
        """The evaluations of x, in the order told. Under `Cases` they show how it does on each case."""
        return [] if self.x is None else self._runs_at(Configuration.read(self.space, self.x).point)

    @property
    def start_runs(self) -> list[Evaluation]:
        """Those of the user's own start: x0, or else the first point that was enqueued. Empty if there is none."""
        return self._runs_at(self._reference) if self._reference else []

    def _runs_at(self, point: Point) -> list[Evaluation]:
        return [evaluation for evaluation in self.history if evaluation.point == point]

    @cached_property
    def domain(self) -> FeasibleSet:
        return self._domain or FeasibleSet(self.space)

    @cached_property
    def analysis(self) -> Analysis:
        """The models behind `predict` and `importance`, for bboa's own views. It is not public."""
        return Analysis(self.domain, self.estimator, self.table)

    def predict(self, points: Any, objective: str | None = None) -> Prediction:
        """What a model of the history expects: arrays `value`, and `low` and `high`, which bound an 80% interval.

        The prediction also has the arrays `chance`, of keeping the limits, and `failure`.

        Args:
            points: A list of settings, or a DataFrame with a column for each variable.
            objective: The name of an objective, of a limit's output or of a constraint; by default the first objective.

        Raises:
            BBOAError: If there are too few results, or the model predicts left-out ones no better than their mean.
        """
        return self.analysis.predict(points, objective)

    @property
    def importance(self) -> dict[Any, float]:
        """Each variable's share of the first objective's variation, by name or position. See `predict` for errors."""
        return self.importance_for(None)

    def importance_for(self, objective: str | None) -> dict[Any, float]:
        """`importance` for the objective of that name."""
        shares = zip(self.space.names or range(len(self.space)), self.analysis.shares(objective).tolist(), strict=True)
        return {name: share for (name, share), own in zip(shares, self.space.columns, strict=True) if own}

    def to_frame(self) -> DataFrame:
        """The history, with a row for each evaluation: its variables, values, constraints, status and notes."""
        columns = flatten(self.history, self.space, self.objectives or (), self.constraint_names)
        return require("pandas", "frames").DataFrame(columns)

    def _repr_html_(self) -> str:
        from bboa.views.printing import as_html

        return as_html(self)

    def __str__(self) -> str:
        from bboa.views.printing import as_text

        return as_text(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        older = {"noisy": state["stderr"] is not None, "limits": [], "chance": float(state["feasible"])}
        vars(self).update(older | state)
        if "cost" not in state:
            vars(self)["cost"] = sum(evaluation.cost or 0.0 for evaluation in self.history)
        if state.get("_domain"):
            rules, start = state["_domain"]
            vars(self)["_domain"] = FeasibleSet(self.space, rules, start)
        if "_means" not in state and self.stderr is not None:  # the oldest pickles of a noisy search lack them
            draw = next(e for e in self.history if e.x == self.x and not e.failed)
            vars(self)["_means"] = (replace(draw, value=self.fun, constraints=self.constraints),)
        if "chance" not in state and self._means:
            vars(self)["_means"] = front_of(self._means, Objectives(self.objectives, self.maximize))

    def __getstate__(self) -> dict[str, Any]:
        # The known rules may be functions that do not pickle; the certificate needs them only once.
        state = {**vars(self), "certificate": self.certificate, "_certify": None, "_live": None}
        for name in ("analysis", "domain", "estimator", "table", "order", "estimates"):
            state.pop(name, None)
        if self._domain:
            rules = [
                rule for rule in self._domain.rules.given if isinstance(rule, str | Candidates) or hasattr(rule, "A")
            ]
            state["_domain"] = rules, self._domain.start
        return state
