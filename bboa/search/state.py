"""The stores of one search: its settings, its history, its queue and its strategy's run."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from bboa.errors import BBOAError, InvalidType, InvalidValue, about, finite_number, term, warn, whole_number
from bboa.estimation.estimator import Estimator
from bboa.estimation.intensifier import Allowance, Intensifier
from bboa.evidence.answers import Answer
from bboa.evidence.directions import DirectionSet
from bboa.evidence.earlier import Earlier, EarlierStudy
from bboa.evidence.evaluation import TOLD, Evaluation
from bboa.evidence.history import History
from bboa.evidence.limits import CONFIDENCE, read_limits, texts_of
from bboa.evidence.locating import locate
from bboa.evidence.objectives import Objectives
from bboa.evidence.unvisited import Unvisited
from bboa.formats import plain
from bboa.search.open_runs import OpenRuns
from bboa.search.queue import Queue
from bboa.space import Point, Space
from bboa.space.configuration import NO_CONTEXT, Configuration, RunContext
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
        reference: The user's own start: x0, or else the first enqueued point that was handed out.
        earlier: The copies of earlier studies.
        allowance: The budget of the run that drives it.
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
        limits: Any = (),
        confidence: float = CONFIDENCE,
    ) -> None:
        self.space = Space(space)
        self.strategy = resolve(strategy)
        self.maximize, self.noisy = _flag(maximize, "maximize"), _flag(noisy, "noisy")
        self.target = None if target is None else finite_number(target, "target")
        self._take_objectives(objectives, strategy)
        self._check_contexts()
        self._take_limits(limits, confidence)
        if not isinstance(directions, DirectionSet | None):
            raise InvalidType(f"directions must be a DirectionSet, such as solver.directions, not {directions!r:.200}.")
        self.x0 = None if x0 is None else Configuration.read(self.space, x0, "x0")
        start = self.x0.point if self.x0 else None
        self.domain = FeasibleSet(self.space, constraints, start)
        self.domain.check()
        self.seed = _seed(seed)
        self.directions = DirectionSet() if directions is None else directions
        self.directions.align(self.space)
        self.queue = Queue(self.space, self.runs_with)
        self._reference, self.allowance = self.x0, Allowance()
        self.earlier: tuple[EarlierStudy, ...] = ()
        self._placed: tuple[Earlier, ...] = ()
        self.begin(self.new_history())

    def _take_objectives(self, given: Any, strategy: Any) -> None:
        objectives = self._objectives = Objectives(given, self.maximize)
        if objectives.names and self.maximize:
            raise InvalidValue(
                f"{term('maximize')} cannot go with {term('objectives')}. Leave it out, "
                f"and give {term('max', repr('max'))} for each such name.",
                argument="maximize",
            )
        if len(objectives) > 1 and not self.strategy.several_objectives:
            raise InvalidValue(f"The strategy {strategy!r} takes one objective, not several objectives. Use 'auto'.")
        if len(objectives) > 1 and self.target is not None:
            raise InvalidValue(
                f"{term('target')} is one value, and cannot go with several objectives. Leave it out.",
                argument="target",
            )
        self.maximize = objectives.signs[0] < 0

    def _take_limits(self, limits: Any, confidence: Any) -> None:
        self.limits = read_limits(limits)
        for limit in self.limits:
            if limit.name in self.space.labels:
                raise InvalidValue(
                    f"{limit.name} is a variable, and {term('limits')} are for measured outputs. "
                    f"Give {limit.text!r} in {term('constraints')}, so that no point which breaks it is evaluated.",
                    argument="limits",
                    item=limit.text,
                )
        with about("confidence"):
            self.confidence = finite_number(confidence, term("confidence"))
            if not 0 < self.confidence < 1:
                raise InvalidValue(f"{term('confidence')} must lie between 0 and 1, such as 0.9, not {confidence!r}.")

    def _check_contexts(self) -> None:
        """Refuse the pairs of features that do not work together."""
        space = self.space
        if len(space) == len(space.contexts):
            kinds = " and ".join(type(variable).__name__ for variable in space.variables)
            raise InvalidValue(f"space has only its {kinds}, which the solver sets. Add a variable to choose.")
        if space.cases:
            self._require_auto("Cases", "Let one evaluation give the mean of all cases", several=True)
        if space.cap:
            self._require_auto("Cap", "Use a fixed time limit")
            if self.maximize:
                raise InvalidValue(
                    f"{term('Cap')} ends a run whose time can no longer be the least, so it cannot go with "
                    f"{term('maximize')}. Minimise the time, or use a fixed time limit.",
                    argument="cap",
                )
        if space.fidelity:
            self._require_auto("Fidelity", "Run the highest level only")
            if other := "Cap" * bool(space.cap) or "Cases" * bool(space.cases):
                remedy = "Keep one" if space.cap else "Let the level be the number of cases that the objective runs"
                raise InvalidValue(
                    f"{term('Fidelity')} cannot go with {term(other)}, since each decides how much effort a setting "
                    f"gets. {remedy}.",
                    argument="fidelity",
                )

    def _require_auto(self, feature: str, remedy: str, several: bool = False) -> None:
        if len(self._objectives) > 1 and not several:
            wrong = f"{term(feature)} cannot go with several objectives. {remedy}, or use one objective."
            raise InvalidValue(wrong, argument=feature.lower())
        if not isinstance(self.strategy, Auto):
            wrong = f"{term(feature)} cannot go with a published method. {remedy}, or use the strategy 'auto'."
            raise InvalidValue(wrong, argument=feature.lower())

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

    @property
    def reference(self) -> Configuration | None:
        return self._reference

    @reference.setter
    def reference(self, start: Configuration | None) -> None:
        self._reference = start
        self.estimator.start = self._start

    @property
    def _start(self) -> Point | None:
        return self.domain.start if self.x0 else self._reference.point if self._reference else None

    def new_history(self, evaluations: Iterable[Evaluation] = ()) -> History:
        kinds: dict[str, Any] = {"maximize": self.maximize, "noisy": self.noisy, "objectives": self.objectives}
        return History(self.space, evaluations, **kinds, limits=self.limits)

    def begin(self, history: History, before: Context | None = None) -> None:
        """Begin a search on a history. It goes on with the random streams of the context `before`, if there is one."""
        domain, allowance = self.domain, self.allowance
        unvisited = Unvisited(domain, history, self.seed)
        unvisited.position = before.unvisited.position if before else 0
        rng = before.rng if before else np.random.default_rng(self.seed)
        self.estimator = estimator = Estimator(domain, history, self.confidence, self._start)
        repeats = self.noisy or self.space.contexts
        self.intensifier = Intensifier(domain, history, estimator, allowance, self.target) if repeats else None
        stores = domain, history, self.directions, unvisited, rng
        context = Context(*stores, estimator, self.intensifier, allowance, self._placed)
        self.history, self.context, self.search = history, context, self.strategy.search(context)

    @property
    def has_succeeded(self) -> bool:
        """Whether a strategy has something to go by. Time-outs alone say nothing of where to look."""
        best, cap = self.history.best, self.space.cap
        if best is None or not best.allowed:
            return False
        return cap is None or not best.timed_out or bool((self.history.layout(0).sample.values < cap.cutoff).any())

    def revise(self, revisions: Revisions, names: list[str]) -> None:
        """Go on with an edited history, whose constraints have these names."""
        revised = (revisions.get(position, old) for position, old in enumerate(self.history.evaluations))
        history = self.new_history(filter(None, revised))
        for request in self.history.requests():
            history.hold(request._replace(asked_at=min(request.asked_at, len(history))))
        history.constraint_names = names[: history.constraint_count]
        self.begin(history, self.context)

    def record(self, config: Configuration, answer: Answer, asked: Configuration | None) -> None:
        """Add an evaluation. It ends the request for the configuration `asked`, if there is one."""
        history = self.history
        if self._lacks_cost(answer) and math.isinf(self.allowance.cost):
            warn(f"A result has no {term('cost')}, though earlier ones have. It is charged the average.")
        else:
            self.check_cost(answer)
        held = history.waiting.get(config.key)
        allowed = held[0].allowed if held and held[0].config.values == config.values else self.allows(config)
        self.directions.align(self.space)
        request = history.release(asked) if asked else None
        as_asked = request and request.config.key == config.key
        source, dormant = (request.source, request.config.dormant) if request and as_asked else (TOLD, config.dormant)
        history.constraint_names = answer.names
        place: dict[str, Any] = vars(config) | {"space": self.space, "dormant": dormant}
        evaluation = Evaluation(**answer.parts, **place, source=source, allowed=allowed, limits=self.limits)
        history.add(evaluation)
        if not evaluation.outside:
            self.search.observe(evaluation)
        self.queue.observe(evaluation)

    def _lacks_cost(self, answer: Answer) -> bool:
        has_own = self.space.cap or self.space.fidelity
        return bool(self.history.told_costs) and answer.told_cost is None and not (has_own or answer.failed)

    def check_cost(self, answer: Answer) -> None:
        """Seconds must not be added to costs in another unit."""
        if self._lacks_cost(answer):
            wrong = f"The {term('cost')} is missing, and earlier results have one. Give it, or 0 if the run was free."
            raise InvalidValue(wrong, argument="cost")

    def runs_with(self, values: Partial) -> OpenRuns:
        return OpenRuns(self.context, self.seed, values)

    def runs_given(self, fixed: Any) -> OpenRuns:
        """For `ask`'s argument, which is checked."""
        return self.runs_with(Partial.read(self.space, {} if fixed is None else fixed, "fixed")).checked("fixed")

    def config_at(self, point: Point, context: RunContext = NO_CONTEXT) -> Configuration:
        """A point as the user gets it. Continuous values stay as they were given, in x0 or in an earlier run."""
        history = self.history
        held = (request.config for request in history.pending.get(point, ())[:1])
        told = (e.config for e in history.answers[history.rows[point]][:1]) if point in history.rows else ()
        for config in (*told, *held, self.x0):
            if config and config.point == point and self.allows(config):
                return Configuration(point, config.values, self.space).in_context(context)
        return Configuration.at(self.space, point).in_context(context)

    def allows(self, config: Configuration) -> bool:
        """Whether it is in the space and the known rules hold. They do not see the context."""
        return bool(config.point) and self.domain.allows(config.point, config.setting.values)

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
            "limits": texts_of(self.limits),
            **{n: getattr(self, n) for n in ("strategy", "seed", "target", "noisy", "directions", "objectives")},
            "confidence": self.confidence,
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
