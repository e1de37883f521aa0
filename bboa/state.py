"""The stores of one search, and their description as plain data: settings, evaluations and progress."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from bboa.errors import InvalidType, finite_number, whole_number
from bboa.evidence.directions import DirectionSet
from bboa.evidence.history import History, Request
from bboa.evidence.noise import Noise
from bboa.evidence.unvisited import Unvisited
from bboa.formats import plain
from bboa.space import Point, Space
from bboa.space.repair import allowed_domain
from bboa.space.rules import Rules
from bboa.strategies import resolve
from bboa.strategies.base import Context


class State:
    """All that a `Solver` holds. It is the narrow way in for bboa's own storage, runs and adapters, and is not public.

    The arguments are those of `Solver`.
    """

    def __init__(
        self,
        space: Any,
        x0: Any,
        *,
        strategy: Any,
        seed: Any,
        maximize: bool,
        target: float | None,
        constraints: Any,
        noisy: bool,
        directions: DirectionSet | None = None,
    ) -> None:
        self.space = Space(space)
        self.strategy = resolve(strategy)
        self.maximize, self.noisy = _flag(maximize, "maximize"), _flag(noisy, "noisy")
        self.target = None if target is None else finite_number(target, "target")
        if not isinstance(directions, DirectionSet | None):
            raise InvalidType(f"directions must be a DirectionSet, such as solver.directions, not {directions!r:.200}.")
        self.x0: tuple[Any, ...] | None
        start, self.x0 = (None, None) if x0 is None else self.space.read(x0, "x0")
        self.domain = allowed_domain(self.space, Rules(self.space, constraints), start)
        self.seed = _seed(seed)
        self.directions = DirectionSet() if directions is None else directions
        self.directions.align(self.space)
        self.history = History(self.space, maximize=self.maximize, noisy=self.noisy)
        unvisited = Unvisited(self.domain, self.history, self.seed)
        noise = Noise(self.domain, self.history) if self.noisy else None
        rng = np.random.default_rng(self.seed)
        self.context = Context(self.domain, self.history, self.directions, unvisited, rng, noise)
        self.search = self.strategy.search(self.context)

    def decode(self, point: Point) -> Any:
        """A point as the user gets it. A continuous x0 is evaluated as given, not at the lattice point beside it."""
        if self.x0 is not None and point == self.domain.start and self.space.read(self.x0)[0] == point:
            return self.space.pack(self.x0)
        return self.space.decode(point)

    def describe(self, point: Point) -> dict[str, Any]:
        """A point as plain data, which is the same wherever the point comes from."""
        return plain.describe_point(self.space, self.space.values(point))

    def arguments(self) -> dict[str, Any]:
        """What makes a solver with these settings, with the user's own objects and the same direction set."""
        return {
            "space": self.space.given,
            "x0": self.x0,
            "constraints": self.domain.rules.given,
            **{name: getattr(self, name) for name in ("strategy", "seed", "maximize", "target", "noisy", "directions")},
        }

    def settings(self) -> dict[str, Any]:
        """What never changes during a search. `plain.read_settings` turns it back into arguments."""
        return plain.describe_settings(self.arguments(), self.domain.rules)

    def contents(self) -> dict[str, Any]:
        """The evaluations and the progress."""
        evaluations = [plain.describe_evaluation(evaluation) for evaluation in self.history.evaluations]
        return {"evaluations": evaluations, "progress": self.progress()}

    def fill(self, contents: dict[str, Any], *, directions: bool) -> None:
        """Take up `contents` in a new state."""
        self.add_evaluations(contents["evaluations"])
        self.restore_progress(contents["progress"], directions=directions)

    def add_evaluations(self, records: Iterable[dict[str, Any]]) -> None:
        """Append described evaluations to the history. `restore_progress` must follow."""
        for evaluation in plain.read_evaluations(self.space, records):
            self.history.add(evaluation)

    def progress(self) -> dict[str, Any]:
        """All that changes during a search, except the evaluations."""
        pending = self.history.pending
        self.directions.align(self.space)
        return {
            "pending": [
                [self.describe(point), *request] for point, requests in pending.items() for request in requests
            ],
            "constraint_names": list(self.history.constraint_names),
            "directions": self.directions.state(),
            "rng": self.context.rng.bit_generator.state,
            "spread": self.context.unvisited.position,
            "search": {"revision": self.strategy.revision, "state": self.search.state()},
        }

    def restore_progress(self, stored: dict[str, Any], *, directions: bool = True) -> None:
        """Bring a state whose evaluations are up to date to the stored `progress`."""
        history, context = self.history, self.context
        history.pending.clear()
        for point, source, asked_at in stored["pending"]:
            history.pending.setdefault(plain.read_point(self.space, point)[0], []).append(Request(source, asked_at))
        history.constraint_names = list(stored["constraint_names"])
        if directions:
            self.directions.restore(stored["directions"])
        self.search = self.strategy.search(context)
        context.rng.bit_generator.state = stored["rng"]
        context.unvisited.position = stored["spread"]
        # After another revision of the strategy, the new search starts from the history and the directions.
        if stored["search"]["revision"] == self.strategy.revision:
            self.search.restore(stored["search"]["state"])


def _flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_) and value not in (0, 1):
        raise InvalidType(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def _seed(seed: Any) -> int:
    if isinstance(seed, np.random.RandomState):
        return int(seed.randint(2**31))
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**53))
    return whole_number(seed, "seed", 0)
