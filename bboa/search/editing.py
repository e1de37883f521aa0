"""The edits of a search. Each works out what is left, and changes nothing itself."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections.abc import Iterable, Mapping, Set
from typing import Any, NamedTuple

from bboa.errors import InvalidType, InvalidValue, term
from bboa.evidence.answers import Answer, check_range
from bboa.evidence.earlier import EarlierStudy
from bboa.evidence.evaluation import Evaluation
from bboa.evidence.history import History
from bboa.search.state import Revisions, State
from bboa.space import Space
from bboa.space.configuration import Configuration, MissingValue, alike, by_label, takes
from bboa.space.spelling import respelled


def corrections(state: State, x: Any, answer: Answer, *, keep_constraints: bool) -> Revisions:
    """Without noise a point has one value, so every answer that could still be its best is replaced."""
    told, found = state.history.evaluations, _positions(state, x, "corrected")
    good = [] if state.noisy else [k for k in found if not told[k].failed]
    wrong = [k for k in good if told[k].step == max(told[other].step for other in good)]
    revisions = {}
    for k in wrong or found[-1:]:
        measured = told[k].constraints if keep_constraints else answer.constraints
        failed = answer.failed
        if not failed and any(map(math.isnan, measured)):
            raise InvalidValue(f"x={x!r} failed with a constraint that had no value. Give constraints too.")
        step = None if failed else told[k].stopped_at
        omitted = told[k].omitted if keep_constraints else answer.omitted
        revisions[k] = corrected(told[k], answer._replace(constraints=measured, omitted=omitted, stopped_at=step))
    return revisions


def withdrawals(state: State, x: Any) -> Revisions:
    return dict.fromkeys(_positions(state, x, "forgotten"))


def corrected(old: Evaluation, answer: Answer) -> Evaluation:
    """What is not told again stays: notes, readings, the error, the cost, and a reason whose failure is not gone."""
    reason = old.reason if answer.reason is None and answer.failed == old.failed else answer.reason
    readings = {name: old.outputs[name] for name in old.readings if name not in answer.readings}
    kept: dict[str, Any] = {
        "reason": reason,
        "notes": old.notes | answer.notes,
        "outputs": answer.outputs | readings,
        "readings": (*answer.readings, *readings),
        "stderr": old.stderr if answer.stderr is None else answer.stderr,
        "told_cost": old.told_cost if answer.told_cost is None else answer.told_cost,
    }
    return dataclasses.replace(old, **answer.parts | kept)


def _positions(state: State, x: Any, verb: str) -> list[int]:
    told = set(
        map(
            id,
            state.history.told_at(
                state.locate(x, known=True, setting=verb == "forgotten" or _lacks_only_cap(state, x))
            ),
        )
    )
    found = [k for k, evaluation in enumerate(state.history.evaluations) if id(evaluation) in told]
    if not found:
        raise InvalidValue(f"x={x!r} has no answer, so none can be {verb}. See result().history.")
    return found


def _lacks_only_cap(state: State, x: Any) -> bool:
    return state.locate(x, known=True, setting=True).lacking == [state.space.cap_position]


class Changes(NamedTuple):
    """The arguments of `Solver.change`."""

    space: Any = None
    constraints: Any = None
    was: Any = None
    noisy: bool | None = None
    earlier: list[EarlierStudy] | None = None
    limits: Any = None
    confidence: float | None = None


def _as_readings(history: History, readings: Set[str]) -> tuple[list[Evaluation], list[str]]:
    """The evaluations and the constraints' names, once each constraint that a limit now names is a reading."""
    names = history.constraint_names
    moving = [position for position, name in enumerate(names) if name in readings]
    if not moving:
        return history.evaluations, names

    def converted(run: Evaluation) -> Evaluation:
        told = {names[k]: run.constraints[k] for k in moving if k < len(run.constraints) and k not in run.omitted}
        staying = [k for k in range(len(run.constraints)) if k not in moving]
        return dataclasses.replace(
            run,
            outputs=run.outputs | told,
            readings=(*run.readings, *told),
            constraints=tuple(run.constraints[k] for k in staying),
            omitted=tuple(position for position, k in enumerate(staying) if k in run.omitted),
        )

    return list(map(converted, history.evaluations)), [name for name in names if name not in readings]


class Change:
    """A search with other settings. `others` are further configurations to move, such as a study's cancelled ones.

    Attributes:
        state: The new search, with every result, pending point and enqueued point of the old one.
    """

    def __init__(self, old: State, changes: Changes, others: Iterable[Configuration] = ()) -> None:
        space, constraints, was, noisy, earlier, limits, confidence = changes
        if all(given is None for given in changes._replace(was=None)):
            raise InvalidType(
                "change needs space, constraints, limits, confidence, noisy or earlier. "
                "To drop every rule, give constraints=[]."
            )
        if old.noisy and noisy is not None and not noisy:
            raise InvalidValue("A noisy search stays noisy, or its luckiest draw would be the result. Leave noisy out.")
        self._space = space = old.space if space is None else Space(space)
        history, rules = old.history, old.domain.rules
        before, after = old.space.labels, space.labels
        if constraints is None and rules.bounded and before != after:
            raise InvalidValue("scipy's constraints go by position, and the variables differ. Give constraints again.")
        self._new = set(after) - set(before)
        self._was = self._read_was(was)
        used = [*(e.config for e in history.evaluations), *(request.config for request in history.requests()), *others]
        self._check_dropped([label for label in before if label not in after], used)
        for label, value in self._was.items():  # the same change again is no mistake
            if label in before and used and not any(alike(c.settings.get(label, value), value) for c in used):
                raise InvalidValue(
                    f"{label} is not new, and every earlier point has another value of it. Leave it out."
                )
        directions = old.directions if space.same_columns(old.space) else None
        start = self._moved_start(old.x0)
        changed: dict[str, Any] = {"space": space, "x0": start and start.values, "directions": directions}
        others_given = {"constraints": constraints, "noisy": noisy, "limits": limits, "confidence": confidence}
        changed |= {name: given for name, given in others_given.items() if given is not None}
        self.state = State(**old.arguments() | changed)
        self._carry_over(old)
        self.state.add_earlier(old.earlier, stored=True)
        self.state.add_earlier(study for study in earlier or () if not any(map(study.is_like, old.earlier)))

    def move(self, config: Configuration, *, setting: bool = False) -> Configuration:
        """A configuration of the old space in the new one."""
        space, variables = self._space, dict(zip(self._space.labels, self._space.variables, strict=True))
        settings = {
            label: respelled(variables[label], value) if label in variables else value
            for label, value in config.settings.items()
        }
        was = {label: value for label, value in self._was.items() if label in self._new or label not in settings}
        try:
            moved = Configuration.fit(space, settings | was)
            if space.cap and not setting and moved.values[space.cap_position] is None:  # it ran without a cap
                moved = Configuration.fit(space, settings | was | {space.labels[space.cap_position]: space.cap.cutoff})
            if moved.lacking and not setting:
                raise MissingValue(space.labels[moved.lacking[0]])
            return moved
        except MissingValue as error:
            given = term("was_value", f"was={{{error.label!r}: VALUE}}", detail=error.label)
            raise InvalidValue(
                f"Earlier points have no value for {error.label}. Say which one it had: {given}.",
                argument="was",
                item=error.label,
            ) from None

    def _carry_over(self, old: State) -> None:
        state = self.state
        evaluations, names = _as_readings(old.history, state.history.readings)
        for evaluation in evaluations:
            check_range(evaluation.vector, self._space)
            config = self.move(evaluation.config)
            state.history.add(evaluation.at(config, state.allows(config)))
        for request in old.history.requests():
            config = self.move(request.config)
            added = {*request.added, *(config.settings.keys() - request.config.settings.keys())}
            state.history.hold(
                request._replace(config=config, allowed=state.allows(config), added=tuple(sorted(added)))
            )
        state.history.constraint_names = names
        state.queue.restore({number: values.settings for number, values in old.queue.entries.items()})
        state.reference = state.x0 or self._moved_start(old.reference)
        state.begin(state.history, old.context)
        state.queue.drop_spent()

    def _moved_start(self, start: Configuration | None) -> Configuration | None:
        """A start, if it still fits. It needs no case."""
        with contextlib.suppress(InvalidValue):
            return moved if start and (moved := self.move(start, setting=True)).point else None
        return None

    def _read_was(self, was: Any) -> dict[str, Any]:
        if not isinstance(was, Mapping | None):
            raise InvalidType(f"was must be a dict from each new variable to its earlier value, not {was!r:.200}.")
        space = self._space
        given = by_label(space, was or {})
        variables = dict(zip(space.labels, space.variables, strict=True))
        for label, value in given.items():
            if label not in variables:
                raise InvalidValue(f"was names {label!r}, which is not one of the variables {space.labels}.")
            if not takes(variables[label], value):
                raise InvalidValue(
                    f"{label} cannot have been {value!r:.200}, which is not a value of {variables[label]!r:.500}. "
                    "Include it; the range can be narrowed afterwards."
                )
        return given

    @staticmethod
    def _check_dropped(dropped: list[str], used: Iterable[Configuration]) -> None:
        for label in dropped:
            values = {repr(settings[label]) for config in used if label in (settings := config.settings)}
            if len(values) > 1:
                raise InvalidValue(
                    f"{label} cannot be dropped, because earlier points differ in it. "
                    "Keep it in the space; to hold it fixed, give it one value."
                )
