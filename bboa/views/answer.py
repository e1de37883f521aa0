"""Sentences on how far the answer can be trusted, and on what the search has cost."""

from __future__ import annotations

from collections import Counter

from bboa.formats.markup import shown
from bboa.views import course, words
from bboa.views.amounts import Amounts, chance_in_words


def assurance(amounts: Amounts) -> list[str]:
    """What the answer, or the balanced choice, rests on, and how it stands to the limits."""
    if amounts.result.x is None:
        return []
    return [*basis(amounts), *level(amounts), *readings(amounts), *chance(amounts)]


def basis(amounts: Amounts) -> list[str]:
    result = amounts.result
    if not amounts.averaged:
        return []
    history, row = result.table.history, result.row_of(words.choice(amounts).point)
    if result.space.cases:
        runs = words.cases_had(result, len(history.by_slot(row).keys() - history.broken))
    else:
        runs = words.counted(int(history.counts[row]), amounts.terms.evaluation)
    subject = "It" if words.has_tradeoff(result) else f"The {amounts.noun.replace('-', ' ')}"
    return [f"{subject} rests on {runs}."]


def level(amounts: Amounts) -> list[str]:
    result, space = amounts.result, amounts.result.space
    if not space.fidelity:
        return []
    label, is_top = space.labels[space.fidelity_position], result.fidelity == space.fidelity.levels[-1]
    return [
        f"That is at {label} = {amounts.setting(label, result.fidelity)}, the highest level{' so far' * (not is_top)}."
    ]


def readings(amounts: Amounts) -> list[str]:
    """One for each output that a limit names. That one was not measured is among the `cautions`."""
    sentences = []
    for name, texts in limits_by_output(amounts).items():
        if reading := amounts.reading(words.choice(amounts), name):
            limits = "limits are" if len(texts) > 1 else "limit is"
            sentences.append(
                f"It gives {name} {amounts.with_unit(name, reading)}, and the {limits} {words.listed(texts)}."
            )
    return sentences


def limits_by_output(amounts: Amounts) -> dict[str, list[str]]:
    found: dict[str, dict[str, None]] = {}
    for limit in amounts.result.table.history.limits if amounts.result.limits else ():
        found.setdefault(limit.name, {})[limit.text] = None
    return {name: list(texts) for name, texts in found.items()}


def chance(amounts: Amounts) -> list[str]:
    result, terms = amounts.result, amounts.terms
    if result.x is None or not (amounts.averaged and has_limits(amounts)):
        return []
    likelihood = chance_in_words(result.estimate_at(words.choice(amounts).point).chance)
    if result.feasible:
        return [f"The chance that it is {terms.feasible} on average is {likelihood}."]
    wanted = f"{shown(100 * result.confidence, 4)}%"
    return [
        f"No {terms.point} is sure enough to be {terms.feasible} yet: "
        f"this one's chance is {likelihood}, and an answer needs {wanted}."
    ]


def has_limits(amounts: Amounts) -> bool:
    """Or measured constraints."""
    return bool(amounts.result.limits or amounts.result.constraints)


def is_in_doubt(amounts: Amounts) -> bool:
    """Whether the answer is not feasible, but may prove to be."""
    return not amounts.result.feasible and amounts.result.chance >= 0.01


def cautions(amounts: Amounts) -> list[str]:
    """What a user who acts on the answer should know."""
    return [*amounts.result.caveats, *time_outs(amounts)]


def time_outs(amounts: Amounts) -> list[str]:
    result, cap = amounts.result, amounts.result.space.cap
    count = sum(run.timed_out for run in result.runs) if cap else 0
    if not (cap and count):
        return []
    cutoff, penalty = (_time(amounts, time) for time in (cap.cutoff, cap.penalty * cap.cutoff))
    if amounts.never_finished(amounts.best):
        return [f"The answer has never finished before the cutoff of {cutoff}, so its time is not known."]
    return [f"The answer timed out in {count} of its {len(result.runs)} runs. A time-out counts as {penalty}."]


def spending(amounts: Amounts) -> list[str]:
    """The cost so far, and how many runs each level has had."""
    result, space = amounts.result, amounts.result.space
    if not course.has_costs(result):
        return [f"Time spent in {amounts.terms.evaluation}s: {_duration(result.cost)}."] * (result.cost >= 1)
    if space.cap:
        return [f"Time spent: {_time(amounts, result.cost)}."]
    sentences = [f"Cost spent: {_rounded(result.cost)}."]
    if space.fidelity and result.history:
        sentences.append(_levels(amounts))
    return sentences


def _levels(amounts: Amounts) -> str:
    space, counts = amounts.result.space, Counter(run.fidelity or 0 for run in amounts.result.history)
    each = words.listed([f"{counts[own]:,} at {shown(own)}" for own in sorted(counts)], 12)
    return f"{amounts.terms.evaluation.capitalize()}s by {space.labels[space.fidelity_position]}: {each}."


def _time(amounts: Amounts, time: float) -> str:
    return amounts.with_unit(amounts.names[0], _rounded(time))


def _rounded(cost: float) -> str:
    return f"{cost:,.0f}" if 1000 <= cost < 1e15 else shown(float(cost), 3)


def _duration(seconds: float) -> str:
    size, unit = (3600, "h") if seconds >= 5400 else (60, "min") if seconds >= 90 else (1, "s")
    return f"{_rounded(seconds / size)} {unit}"
