"""Limits on measured outputs in their own units, such as "purity >= 96"."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from bboa.errors import InvalidType, InvalidValue, about, term

CONFIDENCE = 0.9  # the chance of keeping every limit that an answer needs, unless the user says otherwise
COMPARISON = re.compile(r"(<=|>=|≤|≥|<|>)")
NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
NAME = re.compile(r"[^\W\d][\w. ]*|(['\"`])(.+)\1")
FORM = "Write an output's name, <= or >=, and a number, as in 'purity >= 96'"


class Limit(NamedTuple):
    """One side of a range for one output.

    Attributes:
        sign: 1 for an upper bound, and -1 for a lower one.
        text: As the user gave it. Both sides of a range have the same.
    """

    name: str
    sign: float
    bound: float
    text: str

    def excess(self, reading: Any) -> Any:
        """At most 0 where the limit is kept."""
        return self.sign * (reading - self.bound)

    def reading(self, excess: Any) -> Any:
        return self.bound + self.sign * excess


def read_limits(given: Any) -> tuple[Limit, ...]:
    """The argument `limits`: one text or a list."""
    texts = [] if given is None else [given] if isinstance(given, str) else given
    if isinstance(texts, Mapping | bytes) or not isinstance(texts, Iterable):
        raise InvalidType(f"{term('limits')} must be a list of texts, not {given!r:.200}. {FORM}.", argument="limits")
    limits: list[Limit] = []
    for text in texts:
        with about("limits", str(text)):
            limits += [limit for limit in _read(text) if limit not in limits]
            _check_together(limits)
    return tuple(limits)


def texts_of(limits: Iterable[Limit]) -> list[str]:
    """What `read_limits` reads back."""
    return list(dict.fromkeys(limit.text for limit in limits))


def _read(text: Any) -> list[Limit]:
    if not isinstance(text, str):
        raise InvalidType(f"Each of {term('limits')} must be a text, not {text!r:.200}. {FORM}.")
    parts = [part.strip() for part in COMPARISON.split(text)]
    sides, comparisons = parts[::2], parts[1::2]
    names = [side for side in sides if not NUMBER.fullmatch(side)]
    name = NAME.fullmatch(names[0]) if len(names) == 1 else None
    if not name or len(sides) not in (2, 3) or (len(sides) == 3 and sides[1] != names[0]):
        raise InvalidValue(f"The limit {text!r:.200} cannot be read. {FORM}. Quote a name that has other signs in it.")
    limits = []
    for left, comparison, right in zip(sides, comparisons, sides[1:], strict=False):
        sign = 1.0 if (comparison[0] in "<≤") == (left == names[0]) else -1.0
        bound = float(right if left == names[0] else left)
        if math.isinf(bound):
            raise InvalidValue(f"The number in the limit {text!r:.200} is too large. Use a finite one.")
        if comparison in ("<", ">"):
            bound -= sign * max(math.ulp(bound), 1e-200)
        limits.append(Limit(name[2] or name[0], sign, bound, text.strip()))
    return limits


def _check_together(limits: list[Limit]) -> None:
    for upper in limits:
        for lower in limits:
            if upper.name == lower.name and upper.sign > lower.sign and upper.bound < lower.bound:
                both = " and ".join(map(repr, texts_of([lower, upper])))
                raise InvalidValue(f"No reading of {upper.name} can keep {both}. Check the numbers.")
