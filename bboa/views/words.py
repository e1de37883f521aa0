"""What a search has achieved, in sentences. `bboa status` and the report both begin with them."""

from __future__ import annotations

import math
import numbers
from collections import Counter
from collections.abc import Sequence
from typing import Any

from bboa.evidence.history import Evaluation
from bboa.formats.markup import shown
from bboa.result import Result
from bboa.space.variables import Categorical, Integer, Ordinal, Real

NEAR = 1e-3  # the share of a continuous range within which a value lies on its bound
BULK = 0.99  # of the gain. A search can go on polishing the last digits for long
MOST_NAMED = 8


def tally(evaluations: Sequence[Evaluation]) -> str:
    counts = Counter(evaluation.status for evaluation in evaluations)
    rare = {"stopped": "Cut short", "outside": "Outside the space"}
    more = "".join(f" {words}: {counts[status]}." for status, words in rare.items() if counts[status])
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


def leaders(result: Result) -> dict[str, Evaluation]:
    """The member of the front that is best in each objective. There is none while no point is feasible."""
    return {
        name: (max if sense == "max" else min)(result.front, key=lambda member: member.vector[k])
        for k, (name, sense) in enumerate(senses(result).items())
        if result.front
    }


def improvements(result: Result) -> list[int]:
    """The positions in the history at which the best single result changed."""
    found, least = [], (math.inf, math.inf)
    for index, evaluation in enumerate(result.history):
        merit = evaluation.violation, -evaluation.value if result.maximize else evaluation.value
        if evaluation.status in ("ok", "infeasible") and merit < least:
            found.append(index)
            least = merit
    return found


def progress(result: Result) -> list[str]:
    """The gain over the first evaluation, and how long ago the answer last improved."""
    return [*_gains(result), _age(result)] if result.front else []


def bound_warning(result: Result) -> str | None:
    """It names each variable that is at an end of its range in the best point, or in most of the front."""
    space, members = result.space, result.front if has_tradeoff(result) else result.front[:1]
    found = []
    for position, variable in enumerate(() if space.candidates else space.variables):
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
    history, found = result.lessons.history, []
    space, active = history.space, history.space.active(history.points)
    for label, variable, (column, *_) in zip(space.labels, space.variables, space.columns, strict=True):
        if isinstance(variable, Categorical):
            tried = set(history.points[active[:, column], column].tolist())
            found += [f"{label} = {level}" for k, level in enumerate(variable.levels) if k not in tried]
    return f"Not tried, or never with a complete result: {listed(found)}." if found else None


def _side(variable: Any, member: Evaluation, position: int) -> str | None:
    """A switch is always at an end, and a category has none."""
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


def _gains(result: Result) -> list[str]:
    first = next((evaluation for evaluation in result.history if evaluation.feasible), None)
    if first is None:  # under noise, a mean can keep constraints that no single result does
        return []
    which = "the first evaluation" + ("" if first is result.history[0] else " that was complete and feasible")
    sentences = []
    for k, (name, leader) in enumerate(leaders(result).items()):
        best, start = leader.vector[k], first.vector[k]
        subject = f"The best {name}, {shown(best, 6)}," if has_tradeoff(result) else "This result"
        if leader.point == first.point or best == start:
            sentences.append(f"{subject} is no gain over {which}.")
            continue
        gap, share = abs(best - start), abs(best / start - 1) if best * start >= 0 and start else math.inf
        percent = f" ({shown(100 * share, 2 if share < 0.99 else 4)}%)" if 1e-4 < share < 100 else ""
        way = "higher" if best > start else "lower"
        sentences.append(f"{subject} is {shown(gap, 4)}{percent} {way} than {which}, which gave {shown(start, 6)}.")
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
