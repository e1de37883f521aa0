"""The words and the warnings that all views share."""

from __future__ import annotations

import math
import numbers
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from bboa.evidence.evaluation import Evaluation
from bboa.formats.markup import shown
from bboa.result import Result
from bboa.space.candidates import Candidates
from bboa.space.variables import Categorical, Integer, Ordinal, Real
from bboa.views.amounts import Amounts
from bboa.views.terms import PLAIN, Terms

NEAR = 1e-3  # the share of a continuous range within which a value lies on its bound
MOST_NAMED = 8
RARE = {
    "censored": ("Capped", "ended once they could no longer win, so they took at least that long"),
    "timeout": ("Timed out", "not finished at the cutoff"),
    "incomplete": ("Incomplete", "some output was not measured"),
    "stopped": ("Cut short", "ended early, so they only guide the search"),
    "outside": (
        "Outside the space",
        "run at settings that are not among those searched, so they only guide the search",
    ),
}


def tally(evaluations: Sequence[Evaluation]) -> str:
    counts = Counter(evaluation.status for evaluation in evaluations)
    more = "".join(f" {name}: {counts[status]} ({why})." for status, (name, why) in RARE.items() if counts[status])
    return f"Evaluations: {len(evaluations)}, of which {counts['failed']} failed.{more}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def listed(items: Sequence[object], most: int = MOST_NAMED) -> str:
    texts = list(map(str, items))
    texts = [*texts[: most - 1], f"{len(texts) - most + 1:,} more"] if len(texts) > most else texts
    return " and ".join(filter(None, [", ".join(texts[:-1]), *texts[-1:]]))


def senses(result: Result) -> dict[str, str]:
    """`objectives`, with a name for the one that has none."""
    return result.objectives or {"value": "max" if result.maximize else "min"}


def has_tradeoff(result: Result) -> bool:
    return len(senses(result)) > 1


def searched(result: Result) -> list[int]:
    """The positions of the variables, but for the case, the cap and the level."""
    return [position for position, variable in enumerate(result.space.variables) if variable.width]


def balanced(result: Result) -> Evaluation:
    """The member of the front whose largest shortfall is least (the Chebyshev compromise).

    A shortfall is the distance to the best value of an objective, as a share of that objective's range on the front.
    Ties, as between the two members of a short front, go by its range in all feasible settings.
    """
    signs = [-0.5 if sense == "max" else 0.5 for sense in senses(result).values()]  # halves do not overflow
    front = np.array([member.vector for member in result.front]) * signs
    every = np.vstack([front, result.table.values[result.table.feasible, : len(signs)] / 2])
    gaps = front - front.min(axis=0)
    shortfalls = [(gaps / np.maximum(np.ptp(among, axis=0), 1e-300)).max(axis=1) for among in (every, front)]
    return result.front[np.lexsort(shortfalls)[0]]


def choice(amounts: Amounts) -> Evaluation:
    """The setting that the views speak of: the answer, or the balanced one of a front."""
    result = amounts.result
    return balanced(result) if has_tradeoff(result) and result.front else amounts.best


def cases_had(result: Result, had: int) -> str:
    count = getattr(result.space.cases, "count", math.inf)
    if count == math.inf:
        return counted(had, "case")
    return f"all {counted(had, 'case')}" if had == count else f"{had:,} of {count:,} cases"


def trusted(result: Result) -> list[tuple[str, str]]:
    """Each earlier study's name, and its weight today."""
    names = (name or f"earlier study {number}" for number, name in enumerate(result.earlier_names, 1))
    return [(name, f"{weight:.0%}") for name, weight in zip(names, result.trust, strict=True)]


def lists_of(result: Result) -> list[Candidates]:
    """The candidates that are the space, or that bind some of its variables."""
    return [own for own in [result.space.candidates, *result.domain.rules.given] if isinstance(own, Candidates)]


def bound_warning(result: Result, terms: Terms = PLAIN) -> str | None:
    """It names each variable that is at an end of its range in the best point, or in most of the front."""
    space, members = result.space, result.front if has_tradeoff(result) else result.front[:1]
    found = []
    listed_names = {name for own in lists_of(result) for name in own.names or space.labels}
    for position, variable in enumerate(space.variables):
        if space.labels[position] in listed_names:
            continue
        sides = Counter(_side(variable, member, position, terms) for member in members)
        found += [f"{space.labels[position]} at {side}" for side, n in sides.items() if side and 2 * n > len(members)]
    if not found:
        return None
    subject = f"Most {terms.point}s on the {terms.front} have" if len(members) > 1 else f"The best {terms.point} has"
    ranges = "that range" if len(found) == 1 else "those ranges"
    return f"{subject} {listed(found)}. If {ranges} can be widened, a better result may lie beyond."


def untried_warning(result: Result) -> str | None:
    """It names the choices that no complete result has, since a model can only guess at them."""
    space, points, found = result.space, result.analysis.points, []
    active = space.active(points)
    for label, variable, columns in zip(space.labels, space.variables, space.columns, strict=True):
        if isinstance(variable, Categorical):
            column = columns[0]
            tried = set(points[active[:, column], column].tolist())
            found += [f"{label} = {level}" for k, level in enumerate(variable.levels) if k not in tried]
    return f"Not tried, or never with a complete result: {listed(found)}." if found else None


def _side(variable: Any, member: Evaluation, position: int, terms: Terms) -> str | None:
    """Words for the bound on which a variable lies, or None. A variable with two values, or no order, has none."""
    if member.values[position] is None or variable.size < 3:
        return None
    if isinstance(variable, Ordinal) and all(isinstance(level, numbers.Real) for level in variable.levels):
        low, high = min(variable.levels), max(variable.levels)
        sides = member.values[position] == low, member.values[position] == high
    elif isinstance(variable, Integer | Real):
        low, high = variable.value(variable.first), variable.value(variable.last)
        closed = variable.low is not None, variable.high is not None
        index = member.point[member.space.columns[position][0]]
        slack = NEAR * variable.size if variable.continuous and all(closed) else 0
        sides = closed[0] and index <= variable.first + slack, closed[1] and index >= variable.last - slack
    else:
        return None
    if sides[0]:
        return terms.lower_bound.format(shown(low))
    return terms.upper_bound.format(shown(high)) if sides[1] else None
