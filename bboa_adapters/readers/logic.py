"""Conditions and forbidden combinations, in a form that all formats share, and their texts in bboa's language.

The tools agree with bboa that a test of an inactive variable fails. They can also ask whether a variable is inactive,
which bboa's language cannot; so that question is replaced by the opposite of the variable's own condition.
"""

from __future__ import annotations

import itertools
import keyword
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from bboa.errors import InvalidValue
from bboa.space.language.text import MOST_CHARACTERS, MOST_NESTING

MOST_RULES = 5000


@dataclass(frozen=True)
class Test:
    """A comparison and its opposite. Both fail where one of the variables that they name is inactive."""

    text: str
    opposite: str
    names: frozenset[str]

    def __invert__(self) -> Test:
        return Test(self.opposite, self.text, self.names)


@dataclass(frozen=True)
class Inactive:
    name: str


@dataclass(frozen=True)
class Joined:
    """Parts with `and` or `or` between them.

    Attributes:
        length, depth: Of its text. Parts are shared, so these can grow far faster than the memory that it takes.
    """

    word: str
    parts: tuple[Logic, ...]
    length: int = 0
    depth: int = 0


Logic = Test | Inactive | Joined
ALWAYS, NEVER = Joined("and", ()), Joined("or", ())


def all_of(parts: Iterable[Logic]) -> Logic:
    return _joined("and", parts, NEVER)


def any_of(parts: Iterable[Logic]) -> Logic:
    return _joined("or", parts, ALWAYS)


def _joined(word: str, parts: Iterable[Logic], decisive: Joined) -> Logic:
    flat = [own for part in parts for own in (part.parts if isinstance(part, Joined) and part.word == word else [part])]
    if decisive in flat:
        return decisive
    length = sum(len(part.text) + 4 if isinstance(part, Test) else getattr(part, "length", 4) for part in flat)
    depth = max((getattr(part, "depth", 0) + 1 for part in flat), default=0)
    if length > 10 * MOST_CHARACTERS or depth > MOST_NESTING:
        raise too_involved()
    return flat[0] if len(flat) == 1 else Joined(word, tuple(flat), length, depth)


def too_involved() -> InvalidValue:
    return InvalidValue(
        f"The expression is too involved; the limits are {MOST_CHARACTERS:,} characters and {MOST_NESTING} levels, "
        "once it is written out. Simplify it."
    )


def spelled(name: str) -> str:
    """A variable's name in a rule."""
    is_plain = name.isascii() and name.isidentifier() and not keyword.iskeyword(name)
    return name if is_plain else "`" + name.replace("`", "``") + "`"


def compared(left: str, relation: str, right: str, names: Iterable[str]) -> Test:
    opposite = {"==": "!=", "!=": "==", "<": ">=", ">=": "<", ">": "<=", "<=": ">", "in": "not in"}[relation]
    return Test(f"{left} {relation} {right}", f"{left} {opposite} {right}", frozenset(names))


def among(name: str, values: Sequence[Any]) -> Test:
    """Whether a variable has one of these values."""
    if len(values) == 1:
        return compared(spelled(name), "==", repr(values[0]), [name])
    return compared(spelled(name), "in", repr(tuple(values)), [name])


def is_active(name: str) -> Test:
    return compared(spelled(name), "==", spelled(name), [name])


def names_in(logic: Logic) -> frozenset[str]:
    if isinstance(logic, Joined):
        return frozenset().union(*map(names_in, logic.parts))
    return logic.names if isinstance(logic, Test) else frozenset([logic.name])


def written(logic: Logic) -> str:
    """The text of what `Activity.resolved` gave."""
    if isinstance(logic, Test):
        return logic.text
    assert isinstance(logic, Joined)
    parts = (f"({written(part)})" if isinstance(part, Joined) else written(part) for part in logic.parts)
    return f" {logic.word} ".join(parts) or str(logic == ALWAYS)


class Activity:
    """Writes conditions and rules for a space in which these variables have these conditions."""

    def __init__(self, conditions: Mapping[str, Logic]) -> None:
        self._conditions = conditions
        self._inactive: dict[str, Logic] = {}

    def resolved(self, logic: Logic) -> Logic:
        """The same, made of tests alone."""
        try:
            return self._resolved(logic)
        except RecursionError:  # a long line of ancestors
            raise too_involved() from None

    def rules(self, forbidden: Logic) -> list[str]:
        """Rules that allow just the points at which `forbidden` does not hold."""
        return [
            part.opposite if isinstance(part, Test) else f"not ({written(part)})"
            for part in self._alternatives(self.resolved(forbidden))
        ]

    def _resolved(self, logic: Logic) -> Logic:
        if isinstance(logic, Inactive):
            return self._is_inactive(logic.name)
        if isinstance(logic, Test):
            return logic
        return (all_of if logic.word == "and" else any_of)(map(self._resolved, logic.parts))

    def _is_inactive(self, name: str) -> Logic:
        if name not in self._inactive:
            self._inactive[name] = self._fails(self._resolved(self._conditions.get(name, ALWAYS)))
        return self._inactive[name]

    def _fails(self, logic: Logic) -> Logic:
        if isinstance(logic, Test):
            return any_of([~logic, *map(self._is_inactive, sorted(logic.names))])
        assert isinstance(logic, Joined)
        return (any_of if logic.word == "and" else all_of)(map(self._fails, logic.parts))

    def _alternatives(self, logic: Logic) -> list[Logic]:
        """A rule is kept as a whole where one of its variables is inactive, so an `or` of such variables is split."""
        if logic == NEVER:
            return []
        if not isinstance(logic, Joined) or names_in(logic).isdisjoint(self._conditions):
            return [logic]
        parts = list(map(self._alternatives, logic.parts))
        if (sum if logic.word == "or" else math.prod)(map(len, parts)) > MOST_RULES:
            raise too_involved()
        if logic.word == "or":
            return list(itertools.chain(*parts))
        return list(map(all_of, itertools.product(*parts)))
