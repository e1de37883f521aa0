"""What a strategy is given, and what it must offer."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bboa.estimation.estimator import Estimator
from bboa.estimation.intensifier import Allowance, Intensifier
from bboa.evidence.directions import DirectionSet
from bboa.evidence.earlier import Earlier
from bboa.evidence.evaluation import Evaluation
from bboa.evidence.history import History
from bboa.evidence.unvisited import Unvisited
from bboa.space import Point
from bboa.space.feasible import FeasibleSet


class Proposal(NamedTuple):
    point: Point
    source: str  # the part of the strategy that chose it
    slot: int | None = None  # the case or the level to run, if it is still open; else the intensifier chooses
    spare: Point | None = None  # a new point, for when the user has fixed a level that the first one is past


@dataclass(frozen=True)
class Context:
    """The solver's stores, which a search reads in place. The solver saves them, `rng` included."""

    domain: FeasibleSet
    history: History
    directions: DirectionSet
    unvisited: Unvisited
    rng: np.random.Generator
    estimator: Estimator
    intensifier: Intensifier | None  # None where one run says all about a setting
    allowance: Allowance
    earlier: tuple[Earlier, ...] = ()

    def is_open(self, point: Point) -> bool:
        """Whether the point is in the box, allowed, and unvisited whatever its inactive coordinates are."""
        return self.domain.space.canonical_point(point) not in self.history and point in self.domain

    def may_propose(self, point: Point) -> bool:
        """Whether the point is open or, where there is an intensifier, one that may be run again."""
        return self.history.may_propose(self.domain.space.canonical_point(point)) and point in self.domain


class Search(ABC):
    """One run of a strategy. It works on lattice points and always minimises.

    The solver hands out the start, and spreads points until one has succeeded; only then does it call `propose`.
    With earlier studies and no x0, it calls that from the first point on.
    """

    finished = False  # whether the method's own stopping rule is met

    @abstractmethod
    def propose(self) -> Proposal | None:
        """An open point, which becomes pending; with None the solver picks one. It must not wait for answers."""

    def propose_within(self, view: FeasibleSet, shared: Sequence[int] = ()) -> Proposal | None:
        """`propose` among the points of a view. A whole batch will have its values in the `shared` columns."""
        return None

    @abstractmethod
    def observe(self, evaluation: Evaluation) -> None:
        """React to an answer that has just joined the history."""

    @abstractmethod
    def state(self) -> dict[str, Any]:
        """All that the context does not hold, as JSON data."""

    @abstractmethod
    def restore(self, state: dict[str, Any]) -> None:
        """Take up a `state` in a new search, whose context is already restored."""


class Strategy(ABC):
    """A method's settings, as a frozen dataclass of JSON values. One object can serve many solvers."""

    # Raise it when a search's saved state changes its meaning: older states are then rebuilt from their history.
    revision = 1
    several_objectives = False  # whether it can search for a front

    @abstractmethod
    def search(self, context: Context) -> Search:
        """Begin a run."""
