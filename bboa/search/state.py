"""The stores of one search: its settings, its history, its queue and its strategy's run."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from bboa.errors import BBOAError, InvalidType, InvalidValue, finite_number, whole_number
from bboa.evidence.answers import Answer
from bboa.evidence.directions import DirectionSet
from bboa.evidence.earlier import Earlier, EarlierStudy
from bboa.evidence.evaluation import ENQUEUED, TOLD, Evaluation
from bboa.evidence.history import History
from bboa.evidence.locating import locate
from bboa.evidence.noise import FrontNoise, Noise
from bboa.evidence.objectives import Objectives
from bboa.evidence.racing import Race
from bboa.evidence.unvisited import Unvisited
from bboa.formats import plain
from bboa.space import Point, Space
from bboa.space.configuration import Configuration
from bboa.space.feasible import FeasibleSet
from bboa.space.partial import Partial
from bboa.strategies import resolve
from bboa.strategies.auto.search import Auto
from bboa.strategies.base import Context

Revisions = Mapping[int, Evaluation | None]
"""By position in the history: what takes an evaluation's place, or None if it is withdrawn."""


class State:
    """All that a `Solver` holds. It is the narrow way in for bboa's own storage, runs and adapters, and is not public.

    The arguments are those of `Solver`.

    Attributes:
        queue: The enqueued points, oldest first.
        reference: The user's own start: x0, or else the first enqueued point that was handed out.
        earlier: The copies of earlier studies.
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
        if self.space.cases:
            self._check_cases()
        if not isinstance(directions, DirectionSet | None):
            raise InvalidType(f"directions must be a DirectionSet, such as solver.directions, not {directions!r:.200}.")
        self.x0 = None if x0 is None else Configuration.read(self.space, x0, "x0")
        start = self.x0.point if self.x0 else None
        self.domain = FeasibleSet(self.space, constraints, start)
        self.domain.check()
        self.seed = _seed(seed)
        self.directions = DirectionSet() if directions is None else directions
        self.directions.align(self.space)
        self.queue: list[Partial] = []
        self.reference = self.x0
        self.earlier: tuple[EarlierStudy, ...] = ()
        self._placed: tuple[Earlier, ...] = ()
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

    def _check_cases(self) -> None:
        if len(self.space) == 1:
            raise InvalidValue("space has only its Cases, which are not optimised. Add a variable to choose.")
        self._require_auto("Cases", "Run every case in the objective, and return the mean")

    def _require_auto(self, feature: str, remedy: str) -> None:
        if len(self._objectives) > 1:
            raise InvalidValue(f"{feature} cannot go with several objectives. {remedy}, or use one objective.")
        if not isinstance(self.strategy, Auto):
            raise InvalidValue(f"{feature} cannot go with a published method. {remedy}, or use the strategy 'auto'.")

    def add_earlier(self, studies: Iterable[EarlierStudy], *, stored: bool = False) -> None:
        """Begin the search anew, with more earlier studies. Those that were `stored` may since have lost their use."""
        earlier, placed = list(self.earlier), list(self._placed)
        for study in studies:
            self._require_auto("earlier", "Leave it out")
            earlier.append(study)
            placed.append(study.placed_in(self.space))
            if not stored and np.isnan(placed[-1].points).all():
                raise InvalidValue(
                    f"The earlier study {study.name or len(earlier)} has no variable in common with this one, or none "
                    f"of its choices. It has {list(study.settings[0])!r:.200}. Variables match by name."
                )
        if len(earlier) > len(self.earlier):
            self.earlier, self._placed = tuple(earlier), tuple(placed)
            self.begin(self.history, self.context)

    @property
    def objectives(self) -> dict[str, str] | None:
        return self._objectives.senses

    def new_history(self, evaluations: Iterable[Evaluation] = ()) -> History:
        return History(self.space, evaluations, maximize=self.maximize, noisy=self.noisy, objectives=self.objectives)

    def begin(self, history: History, before: Context | None = None) -> None:
        """Begin a search on a history. It goes on with the random streams of the context `before`, if there is one."""
        unvisited = Unvisited(self.domain, history, self.seed)
        unvisited.position = before.unvisited.position if before else 0
        noise = (FrontNoise if len(history.objectives) > 1 else Noise)(self.domain, history) if self.noisy else None
        race = Race(self.domain, history) if self.space.cases else None
        rng = before.rng if before else np.random.default_rng(self.seed)
        context = Context(
            self.domain, history, self.directions, unvisited, rng, None if race else noise, race, self._placed
        )
        self.history, self.context, self.search = history, context, self.strategy.search(context)

    @property
    def has_succeeded(self) -> bool:
        return self.history.best is not None and self.history.best.allowed

    @property
    def noise(self) -> Noise | None:
        """The judge of noisy results, once there is a complete one to go by."""
        return self.context.noise if self._has_complete else None

    @property
    def race(self) -> Race | None:
        """The judge of means over `Cases`, once there is a complete result to go by."""
        return self.context.race if self._has_complete else None

    @property
    def _has_complete(self) -> bool:
        best = self.history.best
        return best is not None and best.allowed and best.stopped_at is None

    def best(self) -> tuple[Evaluation | None, float | None]:
        """The answer, which is never cut short; and under noise or `Cases`, the standard error of its value."""
        history, best = self.history, self.history.best
        if judge := self.race or self.noise:
            best, error = judge.best()
            exact = history.exact.tolist() if self.race else []
            return (history.summary(exact[0]), 0.0) if history.rows[best.point] in exact else (best, error)
        if best is None or best.stopped_at is not None:
            return None, None
        return history.summary(history.rows[best.point]) if self.space.cases else best, None

    def revise(self, revisions: Revisions, names: list[str]) -> None:
        """Go on with an edited history, whose constraints have these names."""
        revised = (revisions.get(position, old) for position, old in enumerate(self.history.evaluations))
        history = self.new_history(filter(None, revised))
        for request in self.history.requests():
            history.hold(request._replace(asked_at=min(request.asked_at, len(history))))
        history.constraint_names = names[: history.constraints.shape[1]]
        self.begin(history, self.context)

    def record(self, config: Configuration, answer: Answer, asked: Configuration | None) -> None:
        """Add an evaluation. It ends the request for the configuration `asked`, if there is one."""
        history = self.history
        held = history.waiting.get(config.key)
        allowed = held[0].allowed if held and held[0].config.values == config.values else self.allows(config)
        self.directions.align(self.space)
        request = history.release(asked) if asked else None
        as_asked = request and request.config.key == config.key
        source, dormant = (request.source, request.config.dormant) if request and as_asked else (TOLD, config.dormant)
        value, constraints, history.constraint_names, reason, notes, step, outputs = answer
        place = config.values, config.point, self.space
        evaluation = Evaluation(value, constraints, source, reason, allowed, *place, step, notes, dormant, outputs)
        history.add(evaluation)
        if self.queue and not self.noisy and source != ENQUEUED:  # it may have been run before its turn came
            self.queue = [values for values in self.queue if not (values.whole and values.whole.key == config.key)]
        if not evaluation.outside:
            self.search.observe(evaluation)

    def config_at(self, point: Point, case: int | None = None) -> Configuration:
        """A point as the user gets it. Continuous values stay as they were given, in x0 or in an earlier run."""
        history = self.history
        held = (request.config for request in history.pending.get(point, ())[:1])
        told = (e.config for e in history.answers[history.rows[point]][:1]) if point in history.rows else ()
        for config in (*told, *held, self.x0):
            if config and config.point == point and self.allows(config):
                return Configuration(point, config.values, self.space).with_case(case)
        return Configuration.at(self.space, point).with_case(case)

    def allows(self, config: Configuration) -> bool:
        """Whether it is in the space and the known rules hold. They do not see the case."""
        return bool(config.point) and self.domain.allows(config.point, config.with_case(None).values)

    def locate(self, x: Any, *, outside: bool = False, known: bool = False, setting: bool = False) -> Configuration:
        """`locating.locate` in this search."""
        return locate(self.history, x, outside=_flag(outside, "outside"), known=known, setting=setting)

    def locate_answer(self, x: Any, outside: bool) -> Configuration:
        """`locate` for `tell`. If the point lies outside the space, the error mentions `outside=True`."""
        try:
            return self.locate(x, outside=outside)
        except InvalidValue as error:
            try:
                self.locate(x, outside=True)
            except BBOAError:
                raise error from None
            raise InvalidValue(f"{error} But if it was really run there, keep it as it is with outside=True.") from None

    def arguments(self) -> dict[str, Any]:
        """The arguments of `Solver` for these settings, with the user's own objects and the same direction set."""
        return {
            "space": self.space.given,
            "x0": self.x0 and self.x0.values,
            "constraints": self.domain.rules.given,
            "maximize": self.maximize and not self.objectives,
            **{n: getattr(self, n) for n in ("strategy", "seed", "target", "noisy", "directions", "objectives")},
        }

    def settings(self) -> dict[str, Any]:
        """`arguments` as plain data, which `plain.read_settings` reads back."""
        return plain.describe_settings(self.arguments(), self.domain.rules)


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
