"""The stores of one search, and their description as plain data: settings, evaluations and progress."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from bboa.errors import BBOAError, InvalidType, InvalidValue, finite_number, whole_number
from bboa.evidence.answers import Answer
from bboa.evidence.directions import DirectionSet
from bboa.evidence.history import TOLD, Evaluation, History, Request
from bboa.evidence.noise import FrontNoise, Noise
from bboa.evidence.objectives import Objectives
from bboa.evidence.unvisited import Unvisited
from bboa.formats import plain
from bboa.space import Point, Space
from bboa.space.configuration import Configuration, Settings, by_label
from bboa.space.feasible import FeasibleSet
from bboa.strategies import resolve
from bboa.strategies.base import Context

Revisions = Mapping[int, Evaluation | None]
"""By position in the history: what takes an evaluation's place, or None if it is withdrawn."""


class State:
    """All that a `Solver` holds. It is the narrow way in for bboa's own storage, runs and adapters, and is not public.

    The arguments are those of `Solver`.

    Attributes:
        lacks_code: Whether it was read from a file without the known rules that are functions.
    """

    lacks_code = False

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
        objectives: Any = None,
    ) -> None:
        self.space = Space(space)
        self.strategy = resolve(strategy)
        self.maximize, self.noisy = _flag(maximize, "maximize"), _flag(noisy, "noisy")
        self.target = None if target is None else finite_number(target, "target")
        self._take_objectives(objectives, strategy)
        if not isinstance(directions, DirectionSet | None):
            raise InvalidType(f"directions must be a DirectionSet, such as solver.directions, not {directions!r:.200}.")
        self.x0 = None if x0 is None else Configuration.read(self.space, x0, "x0")
        start = self.x0.point if self.x0 else None
        self.domain = FeasibleSet(self.space, constraints, start)
        self.domain.check()
        self.seed = _seed(seed)
        self.directions = DirectionSet() if directions is None else directions
        self.directions.align(self.space)
        self.begin(self.new_history())

    def _take_objectives(self, given: Any, strategy: Any) -> None:
        objectives = self._objectives = Objectives(given, self.maximize)
        if objectives.names and self.maximize:
            raise InvalidValue("maximize cannot go with objectives. Leave it out, and give 'max' for each such name.")
        if len(objectives) > 1 and not self.strategy.several_objectives:
            raise InvalidValue(f"The strategy {strategy!r} takes one objective, not several objectives. Use 'auto'.")
        if len(objectives) > 1 and self.target is not None:
            raise InvalidValue("target is one value, and cannot go with several objectives. Leave it out.")
        self.maximize = objectives.signs[0] < 0

    @property
    def objectives(self) -> dict[str, str] | None:
        return self._objectives.senses

    def new_history(self) -> History:
        return History(self.space, maximize=self.maximize, noisy=self.noisy, objectives=self.objectives)

    def begin(self, history: History, before: Context | None = None) -> None:
        """Begin a search on a history. It takes up the random numbers where the one `before` it left them."""
        unvisited = Unvisited(self.domain, history, self.seed)
        unvisited.position = before.unvisited.position if before else 0
        noise = (FrontNoise if len(history.objectives) > 1 else Noise)(self.domain, history) if self.noisy else None
        rng = before.rng if before else np.random.default_rng(self.seed)
        context = Context(self.domain, history, self.directions, unvisited, rng, noise)
        self.history, self.context, self.search = history, context, self.strategy.search(context)

    def revise(self, revisions: Revisions, names: list[str]) -> None:
        """Go on with an edited history, whose constraints have these names."""
        history = self.new_history()
        for position, old in enumerate(self.history.evaluations):
            if (evaluation := revisions.get(position, old)) is not None:
                history.add(evaluation)
        for request in self.history.requests():
            history.hold(request._replace(asked_at=min(request.asked_at, len(history))))
        history.constraint_names = names[: history.constraints.shape[1]]
        self.begin(history, self.context)

    def record(self, config: Configuration, answer: Answer, asked: Configuration | None) -> None:
        """Add an evaluation. It ends the request for the configuration `asked`, if there is one."""
        history = self.history
        requests = history.waiting.get(config.key) if asked and asked.key == config.key else None
        allowed = requests[0].allowed if requests else self.admits(config)
        self.directions.align(self.space)
        request = history.release(asked) if asked else None
        source, dormant = (request.source, request.config.dormant) if request and requests else (TOLD, config.dormant)
        value, constraints, history.constraint_names, reason, notes, step, outputs = answer
        place = config.values, config.point, self.space
        evaluation = Evaluation(value, constraints, source, reason, allowed, *place, step, notes, dormant, outputs)
        history.add(evaluation)
        if not evaluation.outside:
            self.search.observe(evaluation)

    def config_at(self, point: Point) -> Configuration:
        """A point as the user gets it. A continuous x0 is evaluated as given, not at the lattice point beside it."""
        if self.x0 and point == self.x0.point and self.admits(self.x0):
            return self.x0
        return Configuration.at(self.space, point)

    def admits(self, config: Configuration) -> bool:
        return bool(config.point) and self.domain.allows(config.point, config.values)

    def _judge(self, config: Configuration, allowed_then: bool) -> bool:
        """Today's rules decide. A file's word counts only for the rules that are functions, where those are missing."""
        return self.admits(config) and (allowed_then or not self.lacks_code)

    def locate(self, x: Any, *, outside: bool = False, known: bool = False) -> Configuration:
        """A user's point: one of the space, or a pending one as it was handed out before a change.

        With `outside` it may lie anywhere, and with `known` wherever an answer does.
        """
        if isinstance(x, Configuration):
            return x
        try:
            return Configuration.read(self.space, x)
        except BBOAError as error:
            refusal = error
        with contextlib.suppress(BBOAError):
            settings = by_label(self.space, x)
            others = (e.config for answers in self.history.beyond.values() for e in answers[:1] if known)
            for request in [*self.history.requests(), *(Request(TOLD, 0, config) for config in others)]:
                if _is_request(settings, request):
                    return request.config
        if outside:
            return Configuration.read(self.space, x, outside=True)
        raise refusal

    def locate_answer(self, x: Any, outside: bool) -> Configuration:
        """`locate`, with an error that does not only invite writing another value than the one that was run."""
        try:
            return self.locate(x, outside=_flag(outside, "outside"))
        except InvalidValue as error:
            try:
                Configuration.read(self.space, x, outside=True)
            except BBOAError:
                raise error from None
            raise InvalidValue(f"{error} But if it was really run there, keep it as it is with outside=True.") from None

    def arguments(self) -> dict[str, Any]:
        """What makes a solver with these settings, with the user's own objects and the same direction set."""
        return {
            "space": self.space.given,
            "x0": self.x0 and self.x0.values,
            "constraints": self.domain.rules.given,
            "maximize": self.maximize and not self.objectives,
            **{n: getattr(self, n) for n in ("strategy", "seed", "target", "noisy", "directions", "objectives")},
        }

    def settings(self) -> dict[str, Any]:
        """What only `Solver.change` changes. `plain.read_settings` turns it back into arguments."""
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
        for record in records:
            evaluation = plain.read_evaluation(self.space, record, self._judge)
            if tuple(evaluation.outputs) != self._objectives.names:
                raise ValueError("The record does not fit the objectives.")
            self.history.add(evaluation)

    def progress(self) -> dict[str, Any]:
        """All that changes during a search, except the evaluations."""
        self.directions.align(self.space)
        return {
            "pending": list(map(plain.describe_request, self.history.requests())),
            "constraint_names": list(self.history.constraint_names),
            "directions": self.directions.state(),
            "rng": self.context.rng.bit_generator.state,
            "spread": self.context.unvisited.position,
            "search": {"revision": self.strategy.revision, "state": self.search.state()},
        }

    def restore_progress(self, stored: dict[str, Any], *, directions: bool = True) -> None:
        """Bring a state whose evaluations are up to date to the stored `progress`."""
        history, context = self.history, self.context
        history.release_all()
        for request in stored["pending"]:
            history.hold(plain.read_request(self.space, request, self._judge))
        history.constraint_names = list(stored["constraint_names"])
        if directions:
            self.directions.restore(stored["directions"])
        self.search = self.strategy.search(context)
        context.rng.bit_generator.state = stored["rng"]
        context.unvisited.position = stored["spread"]
        # After another revision of the strategy, the new search starts from the history and the directions.
        if stored["search"]["revision"] == self.strategy.revision:
            self.search.restore(stored["search"]["state"])


def _is_request(settings: Settings, request: Request) -> bool:
    """Whether settings are those of a request, but for the variables that have joined the space since."""
    config = request.config
    own = config.settings
    lacking = own.keys() - settings.keys() - config.dormant.keys()
    if not lacking.issubset(request.added) or not settings.keys() <= {*own, *config.space.labels}:
        return False
    same_dormant = all(settings.get(label) in (None, value) for label, value in config.dormant.items())
    return same_dormant and Configuration.fit(config.space, {**own, **settings}).key == config.key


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
