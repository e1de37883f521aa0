"""The edits of a search. Each works out what is left, and changes nothing itself."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Mapping
from typing import Any

from bboa.errors import InvalidType, InvalidValue
from bboa.evidence.answers import Answer
from bboa.evidence.history import Evaluation
from bboa.space import Space
from bboa.space.configuration import Configuration, MissingValue, by_label, takes
from bboa.state import Revisions, State


def corrections(state: State, x: Any, answer: Answer, *, keep_constraints: bool) -> Revisions:
    """Without noise a point has one value, so every answer that could still be its best is replaced."""
    told, found = state.history.evaluations, _positions(state, x, "corrected")
    good = [] if state.noisy else [k for k in found if not told[k].failed]
    wrong = [k for k in good if told[k].step == max(told[other].step for other in good)]
    revisions = {}
    for k in wrong or found[-1:]:
        measured = told[k].constraints if keep_constraints else answer.constraints
        failed = math.isnan(answer.value)
        if not failed and any(map(math.isnan, measured)):
            raise InvalidValue(f"x={x!r} failed with a constraint that had no value. Give constraints too.")
        step = None if failed else told[k].stopped_at
        revisions[k] = corrected(told[k], answer._replace(constraints=measured, stopped_at=step))
    return revisions


def withdrawals(state: State, x: Any) -> Revisions:
    return dict.fromkeys(_positions(state, x, "forgotten"))


def corrected(old: Evaluation, answer: Answer) -> Evaluation:
    """The old notes stay beside the new ones. So does the reason, unless it was about a failure that is gone."""
    reason = old.reason if answer.reason is None and math.isnan(answer.value) == old.failed else answer.reason
    return dataclasses.replace(
        old,
        value=answer.value,
        outputs=answer.outputs,
        constraints=answer.constraints,
        stopped_at=answer.stopped_at,
        reason=reason,
        notes=old.notes | answer.notes,
    )


def _positions(state: State, x: Any, verb: str) -> list[int]:
    key = state.locate(x, known=True).key
    found = [k for k, evaluation in enumerate(state.history.evaluations) if evaluation.key == key]
    if not found:
        raise InvalidValue(f"x={x!r} has no answer, so none can be {verb}. See result().history.")
    return found


class Change:
    """A search in another space or under other rules. The arguments are those of `Solver.change`.

    `others` are further configurations that will be moved, such as those of a study's cancelled ids.

    Attributes:
        state: The new search, with every result and pending point of the old one.
    """

    def __init__(
        self, old: State, space: Any, constraints: Any, was: Any, others: Iterable[Configuration] = ()
    ) -> None:
        if space is None and constraints is None:
            raise InvalidType("change needs space, constraints or both. To drop every rule, give constraints=[].")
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
            if label in before and used and all(config.settings.get(label, value) != value for config in used):
                raise InvalidValue(
                    f"{label} is not new, and every earlier point has another value of it. Leave it out."
                )
        directions = old.directions if space.same_columns(old.space) else None
        changed: dict[str, Any] = {"space": space, "x0": self._start(old), "directions": directions}
        self.state = State(**old.arguments() | changed | ({} if constraints is None else {"constraints": constraints}))
        self._carry_over(old)

    def move(self, config: Configuration) -> Configuration:
        """A configuration of the old space in the new one."""
        settings = config.settings
        was = {label: value for label, value in self._was.items() if label in self._new or label not in settings}
        try:
            return Configuration.fit(self._space, settings | was)
        except MissingValue as error:
            raise InvalidValue(
                f"Earlier points have no value for {error.label}. Say which one it had: "
                f"was={{{error.label!r}: VALUE}} in Python, or --was on the command line."
            ) from None

    def _carry_over(self, old: State) -> None:
        state = self.state
        for evaluation in old.history.evaluations:
            config = self.move(evaluation.config)
            state.history.add(evaluation.at(config, state.admits(config)))
        for request in old.history.requests():
            config = self.move(request.config)
            added = {*request.added, *(config.settings.keys() - request.config.settings.keys())}
            state.history.hold(
                request._replace(config=config, allowed=state.admits(config), added=tuple(sorted(added)))
            )
        state.history.constraint_names = old.history.constraint_names
        state.begin(state.history, old.context)

    def _start(self, old: State) -> Any:
        """x0, if it still fits."""
        if old.x0 is None:
            return None
        try:
            config = self.move(old.x0)
        except InvalidValue:
            return None
        return config.values if config.point else None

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
