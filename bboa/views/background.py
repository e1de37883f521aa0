"""The report's sections on what was searched, and how."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import Any

from bboa.formats.flat import constraint_labels
from bboa.formats.markup import paragraph, shown
from bboa.result import Result
from bboa.space.variables import Cap, Cases, Fidelity, Integer, Listed, Permutation
from bboa.views import course, words
from bboa.views.amounts import SUMMARIES, Amounts
from bboa.views.page import heading, table

MOST_LEVELS = 30
WAYS = {
    "The starting point": ["start"],
    "Given by the user, not chosen by the solver": ["told", "enqueued"],
    "Near the best point, under conditions that the user gave": ["given"],
    "A good point run on a further case": ["race"],
    "A good point run at a higher level": ["promotion"],
    "Spread out over the space, to see all of it": ["spread", "design", "uniform"],
    "Promising to a model of all results so far": [
        "levels",
        "fidelity",
        "curves",
        "surrogate",
        "smooth",
        "trend",
        "continuous",
        "integer",
        "all",
    ],
    "Promising to a model of the results near a good point": ["quadratic", "process", "rbf", "pieces"],
    "A step from a good point, in one variable or a few": ["poll", "stencil", "branch", "search", "ahead"],
    "Some variables moved to the ends of their ranges": ["corners"],
    "A fresh start, far from where the search had stalled": ["restart"],
    "A point measured again, to average out noise": ["repeat"],
}
WAY_OF = {source: way for way, sources in WAYS.items() for source in sources}


def space_and_rules(result: Result, amounts: Amounts) -> Iterator[str]:
    space, rules = result.space, result.domain.rules
    yield heading("What was searched")
    for own in (lists := words.lists_of(result)):
        values = "these values" if space.candidates else words.listed(own.names or (), MOST_LEVELS)
        yield paragraph(f"Only {words.counted(len(own), 'listed combination')} of {values} exist.")
    rows = [
        [amounts.heading(label), values_of(v), v.when or "always"]
        for label, v in zip(space.labels, space.variables, strict=True)
    ]
    width = 3 if space.conditions else 2
    yield table(["variable", "values", "applies when"][:width], (row[:width] for row in rows), "words")
    others = len(rules.given) - len(rules.texts) - len(lists) + bool(space.candidates)
    if rules.texts or others:
        coded = [f"{words.counted(others, 'rule')} in program code, which cannot be shown"] * bool(others)
        yield table(["rules that a point must keep"], ([rule] for rule in rules.texts + coded), "words")
    if result.limits:
        yield table(["limits on what is measured"], ([limit] for limit in result.limits), "words")
    if amounts.averaged and (result.limits or result.constraints):
        wanted = shown(100 * result.confidence, 4)
        yield paragraph(f"A point is feasible if its true means keep every limit, with a chance of at least {wanted}%.")
    if names := constraint_labels(result.history, result.constraint_names):
        yield paragraph(
            f"Each evaluation also measured the constraint{'s' * (len(names) > 1)} {words.listed(names, MOST_LEVELS)}. "
            "A constraint is kept if it is at most 0."
        )


def earlier_studies(result: Result) -> Iterator[str]:
    if trusted := words.trusted(result):
        yield heading("Earlier studies")
        yield paragraph(
            "These studies of related problems guided the search. Each is trusted as far as it agrees with the results "
            "here, from 0% to 100%. None of their results is counted or shown on this page."
        )
        yield table(["study", "trust"], trusted, "pairs")


def method(result: Result) -> Iterator[str]:
    yield heading("How the solver worked")
    yield paragraph(
        "This page was written by bboa, a program that looks for good settings in few evaluations. It proposes a "
        "point, is told the result, and uses all results so far to choose the next. " + result.message
    )
    ways = [WAY_OF.get(evaluation.source, evaluation.source) for evaluation in result.history]
    if words.has_tradeoff(result):
        title, gains = "on the front", Counter(WAY_OF.get(member.source, member.source) for member in result.front)
    else:
        title, gains = "new best points", Counter(WAY_OF.get(source, source) for source in course.finders(result))
    if ways:
        rows = ([way, count, gains[way]] for way, count in Counter(ways).most_common())
        yield table(["how the points were chosen", "evaluations", title], rows, "words")
    if result.x is not None:
        yield paragraph(f"Is the answer proved to be the best? {result.certificate.sentence}")


def values_of(variable: Any) -> str:
    if isinstance(variable, Cases):
        cases = "0, 1, 2 and so on" if variable.cases is None else values_of(variable.as_variable)
        summary = SUMMARIES[variable.summary].removesuffix("-case")
        return f"not searched: a point's value is the {summary} of the cases {cases}"
    if isinstance(variable, Cap):
        penalty = f", and a time-out counts as {shown(variable.penalty * variable.cutoff)}" * (variable.penalty > 1)
        return f"not searched: how long a run may take. The cutoff is {shown(variable.cutoff)}{penalty}"
    if isinstance(variable, Fidelity):
        return f"not searched: the levels of effort {values_of(variable.as_variable)}, of which the last is what counts"
    if isinstance(variable, Permutation):
        return f"any order of {words.listed(list(map(str, variable.items)), MOST_LEVELS)}"
    if isinstance(variable, Listed):
        levels = [shown(level) or str(level) for level in variable.levels]
        if len(levels) > MOST_LEVELS:
            levels[MOST_LEVELS - 2 : -1] = [f"… {len(levels) - MOST_LEVELS + 1:,} more …"]
        return ", ".join(levels)
    low, high = shown(variable.low), shown(variable.high)
    ends = (
        f"{low} to {high}" if low and high else f"{low} or more" if low else f"up to {high}" if high else "any number"
    )
    steps = f", in steps of {shown(variable.step)}" if variable.step else ""
    return (
        ends
        + (", whole numbers" if isinstance(variable, Integer) and variable.step == 1 else steps)
        + ", on a log scale" * variable.log
    )
