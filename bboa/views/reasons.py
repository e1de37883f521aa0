"""The failures of a search, by their reason."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable

# A number, an address, or a hash such as a temporary file's.
VARYING = re.compile(r"(0x[0-9a-f]+|\b(?=[a-f]*\d)[0-9a-f]{7,}\b|\d+(?:\.\d+)?(?:e[+-]?\d+)?)", re.IGNORECASE)
MOST_VALUES = 3  # that stand for one number of a reason


def by_reason(failures: Iterable[tuple[int, str | None]]) -> list[tuple[str, list[int]]]:
    """The ids for each reason, the commonest first. Reasons that differ only in their numbers are one."""
    groups: dict[tuple[str, ...], list[tuple[int, list[str]]]] = defaultdict(list)
    for number, reason in failures:
        parts = VARYING.split(reason or "No reason was given")
        groups[tuple(parts[::2])].append((number, parts[1::2]))
    found = []
    for texts, members in groups.items():
        numbers = map(_spread, zip(*(own for _, own in members), strict=True))
        reason = "".join(text + between for text, between in zip(texts, [*numbers, ""], strict=True))
        found.append((reason, [number for number, _ in members]))
    return sorted(found, key=lambda group: -len(group[1]))


def _spread(texts: tuple[str, ...]) -> str:
    distinct = list(dict.fromkeys(texts))
    if len(distinct) == 1:
        return distinct[0]
    try:
        distinct.sort(key=float)
    except ValueError:
        return "[…]"
    return f"[{', '.join(distinct)}]" if len(distinct) <= MOST_VALUES else f"[{distinct[0]} to {distinct[-1]}]"
