"""What a search has gained, and how lately, in sentences."""

from __future__ import annotations

import math

import numpy as np

from bboa.estimation.samples import Measure
from bboa.evidence.evaluation import Evaluation
from bboa.formats.markup import shown
from bboa.result import Result
from bboa.views import course
from bboa.views.amounts import Amounts, with_error
from bboa.views.words import counted, has_tradeoff, senses

BULK = 0.99  # of the gain. A search can go on polishing the last digits for long
CLEAR = 2  # standard errors, beyond which a gain is shown


def progress(result: Result, amounts: Amounts | None = None) -> list[str]:
    """The gain over the user's start or the first evaluation, and how long ago the answer last improved."""
    amounts = amounts or Amounts(result)
    if not result.front or amounts.never_finished(amounts.best):
        return []
    return [*gains(amounts), _age(amounts)]


def _extremes(result: Result) -> dict[str, Evaluation]:
    """The member of the front that is best in each objective."""
    return {
        name: (max if sense == "max" else min)(result.front, key=lambda member: member.vector[k])
        for k, (name, sense) in enumerate(senses(result).items())
    }


def yardstick(amounts: Amounts) -> tuple[int, str]:
    """The row that a feasible answer is set beside, and words for it: the user's start, or else the first setting."""
    result, terms = amounts.result, amounts.terms
    if result.gain is not None:
        return result.row_of(result.start_runs[0].point), terms.start
    feasible = (own for own in course.arrivals(result) if result.table.feasible[own.row])
    position, row = next(feasible, (0, result.order[0]))
    which = f"the first {terms.point if amounts.averaged else terms.evaluation}"
    if position and result.space.fidelity:
        return row, f"the first {terms.point} that reached this level"
    return row, which + f" that was complete and {terms.feasible}" * bool(position)


def gains(amounts: Amounts) -> list[str]:
    """A sentence for each objective."""
    result, table, terms = amounts.result, amounts.result.table, amounts.terms
    row, which = yardstick(amounts)
    start, sentences = table.evaluation(row), []
    if amounts.never_finished(start):
        return [f"{which.capitalize()} timed out: it takes {amounts.value(start)}."]
    for k, member in enumerate(_extremes(result).values()):
        gain = table.difference(row, result.row_of(member.point), k)
        if k == 0 and result.gain is not None:
            gain = Measure(result.gain, result.gain_stderr or 0.0)
        sentences.append(_gain(amounts, k, gain, (member, start), which))
    if result.start_runs and result.gain is None:
        lack = "result at this level" if result.space.fidelity else "complete result"
        sentences.append(f"{terms.start.capitalize()} has no {lack} to compare with.")
    elif table.chances[row] < result.confidence:
        doubt = "sure to be " * bool(table.chances[row] > 0.01 or start.status == "incomplete")
        sentences.append(f"{terms.start.capitalize()} is not {doubt}{terms.feasible}.")
    return sentences


def _gain(amounts: Amounts, objective: int, gain: Measure, pair: tuple[Evaluation, Evaluation], which: str) -> str:
    result, name, (best, start) = amounts.result, amounts.names[objective], pair
    subject = f"the best {name}, {amounts.value(best, objective, 6)}," if has_tradeoff(result) else "this result"
    if math.isnan(gain.value):
        return f"{_opening(which)} has no {name} to compare with."
    if best.point == start.point or gain == (0, 0):
        return f"{_opening(subject)} is no gain over {which}."
    unshown = f"No gain{f' in {name}' * has_tradeoff(result)} over {which} is shown yet"
    if math.isnan(gain.stderr):
        lack = "complete runs on the same cases" if result.space.cases else "repeats"
        return f"{unshown}: the two have had too few {lack} to tell it from chance."
    rise = gain.value if senses(result)[name] == "max" else -gain.value
    by = amounts.with_unit(name, with_error(abs(rise), gain.stderr) if gain.stderr else shown(abs(rise), 4))
    in_points = by.endswith("%")
    by, way = by.removesuffix("%") + " percentage points" * in_points, "higher" if rise > 0 else "lower"
    if abs(rise) <= CLEAR * gain.stderr:
        return f"{unshown}: {subject} is {by} {way}, which may be chance."
    # On shared cases the gain is surer than the start's own estimate, and need not be the difference of the two.
    is_paired = result.space.cases and gain.stderr > 0
    before = best.vector[objective] - rise if is_paired else start.vector[objective]
    share = abs(rise / before) if before and before * best.vector[objective] >= 0 else math.inf
    if 1e-4 < share < 100 and not in_points:
        by += f" ({shown(100 * share, 2 if share < 0.99 else 4)}%)"
    gave = "" if is_paired else f", which gave {amounts.value(start, objective, 6)}"
    return f"{_opening(subject)} is {by} {way} than {which}{gave}."


def _opening(text: str) -> str:
    return text[:1].upper() + text[1:]


def _age(amounts: Amounts) -> str:
    result, terms = amounts.result, amounts.terms

    def ago(position: int) -> str:
        since = result.nfev - 1 - position
        return f"{counted(since, terms.evaluation)} ago" if since else f"with the latest {terms.evaluation}"

    if has_tradeoff(result):
        members = {result.row_of(member.point) for member in result.front}
        last = max((position for position, row in course.arrivals(result) if row in members), default=0)
        return f"The {terms.front} last gained a {terms.point} {ago(last)}."
    if amounts.averaged:
        first = next(position for position, run in enumerate(result.history) if run.point == amounts.best.point)
        return f"The best {terms.point} was first tried {ago(first)}."
    table = result.table
    positions, rows = zip(*(own for own in course.leaders(result) if table.feasible[own.row]), strict=True)
    gaps = table.values[list(rows), 0] / 2 - table.values[rows[-1], 0] / 2
    early = positions[int(np.argmax(gaps <= gaps[0] * (1 - BULK)))]
    bulk = f", but {BULK:.0%} of the gain was there {ago(early)}" * (early < positions[-1])
    return f"The best value last improved {ago(positions[-1])}{bulk}."
