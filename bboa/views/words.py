"""What a search has achieved, in sentences. `bboa status` and the report both begin with them."""

from __future__ import annotations

import math
import numbers
import statistics
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from bboa.evidence.evaluation import TOLD, Evaluation
from bboa.formats.markup import shown
from bboa.result import Result
from bboa.space.candidates import Candidates
from bboa.space.variables import Categorical, Integer, Ordinal, Real
from bboa.views.amounts import Amounts
from bboa.views.estimates import Estimates

NEAR = 1e-3  # the share of a continuous range within which a value lies on its bound
BULK = 0.99  # of the gain. A search can go on polishing the last digits for long
MOST_NAMED = 8
RARE = {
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


def extremes(result: Result) -> dict[str, Evaluation]:
    """The member of the front that is best in each objective. There is none while no point is feasible."""
    return {
        name: (max if sense == "max" else min)(result.front, key=lambda member: member.vector[k])
        for k, (name, sense) in enumerate(senses(result).items())
        if result.front
    }


def balanced(result: Result) -> Evaluation:
    """The member of the front whose largest shortfall is least (the Chebyshev compromise).

    A shortfall is the distance to the best value of an objective, as a share of that objective's range on the front.
    Ties, as between the two members of a short front, go by its range in all feasible results.
    """
    signs = [-0.5 if sense == "max" else 0.5 for sense in senses(result).values()]  # halves do not overflow
    front = np.array([member.vector for member in result.front]) * signs
    every = np.vstack([front, *(np.multiply(e.vector, signs) for e in result.history if e.feasible)])
    gaps = front - front.min(axis=0)
    shortfalls = [(gaps / np.maximum(np.ptp(among, axis=0), 1e-300)).max(axis=1) for among in (every, front)]
    return result.front[np.lexsort(shortfalls)[0]]


def improvements(result: Result) -> list[int]:
    """The positions in the history at which the best single result changed."""
    found, least = [], (math.inf, math.inf)
    for index, evaluation in enumerate(result.history):
        merit = evaluation.violation, -evaluation.value if result.maximize else evaluation.value
        if evaluation.status in ("ok", "infeasible") and merit < least:
            found.append(index)
            least = merit
    return found


def progress(result: Result, amounts: Amounts | None = None) -> list[str]:
    """The gain over the user's start or the first evaluation, and how long ago the answer last improved."""
    return [*_gains(result, amounts or Amounts(result)), _age(result)] if result.front else []


def cases_had(result: Result) -> str:
    """How many cases the answer has had."""
    count, had = getattr(result.space.cases, "count", math.inf), result.cases or 0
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


def bound_warning(result: Result) -> str | None:
    """It names each variable that is at an end of its range in the best point, or in most of the front."""
    space, members = result.space, result.front if has_tradeoff(result) else result.front[:1]
    found = []
    listed_names = {name for own in lists_of(result) for name in own.names or space.labels}
    for position, variable in enumerate(space.variables):
        if space.labels[position] in listed_names:
            continue
        sides = Counter(_side(variable, member, position) for member in members)
        found += [
            f"{space.labels[position]} at its {side}" for side, n in sides.items() if side and 2 * n > len(members)
        ]
    if not found:
        return None
    subject = "Most points of the front have" if len(members) > 1 else "The best point has"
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


def _side(variable: Any, member: Evaluation, position: int) -> str | None:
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
    return f"lower bound of {shown(low)}" if sides[0] else f"upper bound of {shown(high)}" if sides[1] else None


def baseline(estimates: Estimates) -> tuple[Evaluation | None, str]:
    """The evaluation that the answer is compared with, and words for it: the user's start, or else the first one."""
    result, told = estimates.result, estimates.result.history
    own = [e for e in told if e.source == "start" and told[0].source != TOLD]  # it need not have finished first
    ordered = [*(result.start_runs or own), *told]
    feasible = (e for e in ordered if e.feasible)
    first = next(
        (e for e in feasible if not estimates.averaged or estimates.complete[estimates.history.rows[e.point]]), None
    )
    if first is None:  # under noise, a mean can keep constraints that no single result does
        return None, ""
    if result.start_runs and first.point == result.start_runs[0].point:
        which = "the given start"
    else:
        which = f"the first {'point' if estimates.averaged else 'evaluation'}"
        which += "" if first is ordered[0] else " that was complete and feasible"
    if result.noisy and not result.space.cases:
        first = estimates.summary(estimates.history.rows[first.point])
    return first, which


def _gains(result: Result, amounts: Amounts) -> list[str]:
    first, which = baseline(amounts.estimates)
    if first is None:
        return []
    sentences = []
    for k, (name, member) in enumerate(extremes(result).items()):
        best, start = member.vector[k], first.vector[k]
        subject = f"The best {name}, {amounts.value(member, k, 6)}," if has_tradeoff(result) else "This result"
        if result.space.cases and member.point != first.point:  # what was measured is surer than two estimates
            ours, theirs = map(amounts.estimates.by_case, (member.point, first.point))
            if not (shared := ours.keys() & theirs.keys()):
                sentences.append(f"This result has no case in common with {which}.")
                continue
            best, start = (statistics.mean(own[case] for case in shared) for own in (ours, theirs))
            subject = f"On the {counted(len(shared), 'case')} that both have had, this result"
            gave = f"which gave a mean of {amounts.with_unit(name, shown(start, 4))}"
        else:
            gave = f"which gave {amounts.value(first, k, 6)}"
        if member.point == first.point or best == start:
            sentences.append(f"{subject} is no gain over {which}.")
            continue
        gap, share = abs(best - start), abs(best / start - 1) if best * start >= 0 and start else math.inf
        percent = f" ({shown(100 * share, 2 if share < 0.99 else 4)}%)" if 1e-4 < share < 100 else ""
        by = amounts.with_unit(name, shown(gap, 3 if amounts.estimates.averaged else 4))
        by = by.removesuffix("%") + " percentage points" if by.endswith("%") else by + percent
        sentences.append(f"{subject} is {by} {'higher' if best > start else 'lower'} than {which}, {gave}.")
    if result.start_runs and first.point != result.start_runs[0].point:
        sentences.append("The given start has no complete, feasible result to compare with.")
    return sentences


def _age(result: Result) -> str:
    noisy = result.stderr is not None
    first: dict[tuple[float, ...], int] = {}
    for position, evaluation in enumerate(result.history):
        if noisy or evaluation.feasible:
            first.setdefault(evaluation.point if noisy else evaluation.vector, position)
    since = result.nfev - 1 - max(first[member.point if noisy else member.vector] for member in result.front)
    when = f"{counted(since, 'evaluation')} ago" if since else "with the latest evaluation"
    if has_tradeoff(result):
        return f"The front last gained a point {when}."
    if noisy:
        return f"The best point was first tried {when}."
    gaps = {position: abs(value / 2 - result.fun / 2) for (value,), position in first.items()}
    most = next(iter(gaps.values())) * (1 - BULK)
    earlier = result.nfev - 1 - next(position for position, gap in gaps.items() if gap <= most)
    bulk = f", but {BULK:.0%} of the gain was there {counted(earlier, 'evaluation')} ago" * (earlier > since)
    return f"The best value last improved {when}{bulk}."
