"""One HTML page about a search, for a reader who has never heard of bboa."""

from __future__ import annotations

import itertools
import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from bboa.errors import require
from bboa.evidence.evaluation import Evaluation
from bboa.evidence.front import undominated
from bboa.formats.flat import flatten
from bboa.formats.markup import paragraph, shown
from bboa.result import Result
from bboa.views import answer, background, course, figures, validation, words
from bboa.views.amounts import BETTER, Amounts, chance_in_words, of_run
from bboa.views.cases import each_case
from bboa.views.page import captioned, framed, heading, table
from bboa.views.progress import progress
from bboa.views.reasons import by_reason
from bboa.views.what_matters import what_matters

RUNNERS_UP, MOST_REASONS = 5, 30
ALIKE = 0.02


def page(
    result: Result,
    title: str,
    ids: Sequence[int] | None = None,
    units: Mapping[str, str] | None = None,
    validated: validation.Validated | None = None,
) -> str:
    """`ids` are the evaluations' numbers in a study, by default counted from 1. `units` are as for `Amounts`."""
    require("matplotlib", "plots")
    amounts = Amounts(result, units)
    report = _Report(result, ids or range(1, result.nfev + 1), amounts)
    sections = [
        report.answer(),
        validation.section(validated, amounts, result),
        report.front(),
        each_case(amounts),
        report.runners_up(),
        what_matters(amounts),
        background.earlier_studies(result),
    ]
    sections += [background.space_and_rules(result, amounts), report.failures(), report.evaluations()]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the text shows a name that the figure's font cannot
        return framed(title, itertools.chain(*sections, background.method(result)))


class _Report:
    """Each section yields its HTML, or nothing if it has nothing to say."""

    def __init__(self, result: Result, ids: Sequence[int], amounts: Amounts) -> None:
        self._result, self._ids, self._amounts, self._senses = result, ids, amounts, words.senses(result)
        self._several, self._averaged = words.has_tradeoff(result), amounts.averaged
        self._choice = words.balanced(result) if self._several and len(result.front) > 1 else None
        self._readings = [name for name in answer.limits_by_output(amounts) if name not in amounts.names]
        self._has_chances = amounts.averaged and answer.has_limits(amounts)
        self._ids_at = defaultdict(list)
        for number, evaluation in zip(ids, result.history, strict=True):
            self._ids_at[evaluation.point].append(str(number))

    def answer(self) -> Iterator[str]:
        result, amounts = self._result, self._amounts
        if result.x is None:
            yield paragraph(f"There is no answer yet. {result.message}", "answer")
        elif self._several and result.front:
            yield from self._trade_off()
        else:
            yield from self._best_point()
        for sentences in (answer.assurance(amounts), progress(result, amounts)):
            if sentences:
                yield paragraph(" ".join(sentences))
        yield paragraph(" ".join([words.tally(result.history), *answer.spending(amounts)]))
        untried = words.untried_warning(result) if result.feasible else None
        for warning in filter(None, [*answer.cautions(amounts), words.bound_warning(result), untried]):
            yield paragraph(warning, "warning")
        estimated = " Results vary, so a point's value is an estimate, and ± gives its standard error." * self._averaged
        yield paragraph(
            f"A point is one setting for each variable. An evaluation is one trial of a point.{estimated}", "aside"
        )
        if result.x is not None and not self._several:
            yield captioned(figures.convergence(amounts), f"Each result in turn. {self._reading_aid()}")

    def _reading_aid(self) -> str:
        flat = "The longer the line has been flat, the less another evaluation is likely to gain."
        if not self._result.feasible:
            return "A line will show the best so far, once a point is feasible."
        if not self._averaged:
            return flat
        why = "Some cases are harder than others" if self._result.space.cases else "Some runs are lucky"
        return f"{why}, so the line follows what all results say of the best point that had been tried by then. {flat}"

    def front(self) -> Iterator[str]:
        if self._choice:
            yield heading("The front")
            means = " They are judged by their estimates." * self._averaged
            yield paragraph(f"No other point is as good as one of these in every objective, and better in one.{means}")
            yield self._points(self._result.front, "data sortable")

    def runners_up(self) -> Iterator[str]:
        result, amounts, estimates = self._result, self._amounts, self._result.table
        taken = result.front[: None if self._several else 1]
        rows = np.array(result.order, int)
        rows = rows[estimates.feasible[rows] & ~np.isin(rows, [result.row_of(member.point) for member in taken])]
        rows = rows[~course.timed_out(result)[rows]]
        if not taken or not (distinct := self._distinct(rows, taken[0])):
            return
        yield heading("Runners-up")
        if self._several:
            rows = rows[undominated(estimates.values[rows, : estimates.width])]
            rows = rows[np.unique(np.linspace(0, len(rows) - 1, RUNNERS_UP).round().astype(int))]
            yield paragraph("Some of the points that come next after the front.")
            yield self._points(list(map(estimates.evaluation, rows)))
            return
        if distinct != rows[:RUNNERS_UP].tolist():
            yield paragraph(f"Points that differ from a better one by at most {ALIKE:.0%} of each range are left out.")
        best, others = taken[0], map(estimates.evaluation, distinct)
        gaps = [estimates.difference(row, result.row_of(best.point)).value for row in distinct]
        cells = (
            [
                amounts.number(other, digits=6),
                shown(gap, 2 if self._averaged else 3),
                *self._limit_cells(other),
                self._changes(best, other),
                self._named(other),
            ]
            for other, gap in zip(others, gaps, strict=True)
        )
        name = f"{amounts.noun} {amounts.heading(amounts.names[0])}".strip()
        headings = [name, "behind by", *self._limit_headings(), "how it differs from the best point", "id"]
        yield table(headings, cells, "words")
        if result.space.cases:
            yield paragraph(
                "Each id is one case. The value of a point that has had only some cases is an estimate, which allows "
                "for how hard they are.",
                "aside",
            )
        if min(gaps) < 0:
            yield paragraph(
                "A point that is behind by a negative amount has a better estimate than the answer. It was passed over "
                "because that estimate is less sure, or because its evaluations often fail.",
                "aside",
            )

    def failures(self) -> Iterator[str]:
        told = zip(self._ids, self._result.history, strict=True)
        if groups := by_reason((number, evaluation.reason) for number, evaluation in told if evaluation.failed):
            if rest := groups[MOST_REASONS:]:
                groups[MOST_REASONS:] = [("Other reasons, in the next table", [n for _, own in rest for n in own])]
            yield heading("Failures")
            yield table(
                ["reason", "count", "ids"], ([why, len(own), words.listed(own)] for why, own in groups), "words"
            )

    def evaluations(self) -> Iterator[str]:
        result = self._result
        if result.history:
            columns = flatten(
                result.history, result.space, result.objectives or (), result.constraint_names, source=False
            )
            bounds = ""
            if result.space.cap:
                bounds = " A run with ≥ was ended at its cap (censored) or at the cutoff (timeout)."
                values = list(columns)[len(result.space)]
                columns[values] = [of_run(run, 0, 10) if run.ended else run.value for run in result.history]
            columns = {name: cells for name, cells in columns.items() if any(map(shown, cells))}
            yield heading("All evaluations")
            yield paragraph(f"Click a heading to sort by it.{bounds}", "aside")
            headings = ["id", *map(self._amounts.heading, columns)]
            yield table(headings, zip(self._ids, *columns.values(), strict=True), "data sortable")

    def _distinct(self, rows: np.ndarray, best: Evaluation) -> list[int]:
        """The first few rows of the history that are no near copies of the best point, or of each other."""
        domain, points = self._result.analysis.domain, self._result.table.history.points
        widths = np.where(np.isin(range(points.shape[1]), domain.space.categories), 0, ALIKE * domain.span)
        found: list[int] = []
        last = np.array(best.point, float)
        while len(found) < RUNNERS_UP:
            rows = rows[(abs(domain.space.warp(points[rows]) - domain.space.warp(last)) > widths).any(axis=1)]
            if not len(rows):
                break
            found.append(int(rows[0]))
            last = points[rows[0]]
        return found

    def _best_point(self) -> Iterator[str]:
        amounts, (name, sense) = self._amounts, next(iter(self._senses.items()))
        best, goal = amounts.best, f"{amounts.noun} {name}".strip()
        if self._result.feasible:
            lead = f"The best {goal} found is {amounts.value(best)} ({BETTER[sense]}), with these settings:"
        else:
            values = words.listed([f"{own} {amounts.value(best, k, 6)}" for k, own in enumerate(self._senses)])
            if answer.is_in_doubt(amounts):
                lead = f"No point is sure enough to be feasible yet. The likeliest gives {values}, with these settings:"
            else:
                lead = f"No feasible point was found. The closest gives {values}, with these settings:"
        yield paragraph(lead, "answer")
        yield self._settings(best)

    def _trade_off(self) -> Iterator[str]:
        front, choice = self._result.front, self._choice or self._result.front[0]
        goals = words.listed([f"{name} ({BETTER[sense]})" for name, sense in self._senses.items()])
        if self._choice:
            yield paragraph(f"{len(front):,} points offer the best trade-offs between {goals}.", "answer")
        else:
            yield paragraph(f"One point is the best found in {goals}.", "answer")
        caption = "The trade-off between the objectives. The best trade-offs, in blue, are called the front."
        estimated = " Each dot is a point's estimate, and the bars are its standard errors." * self._averaged
        yield captioned(figures.front(self._amounts), caption + estimated)
        values = words.listed([f"{name} {self._amounts.value(choice, k, 6)}" for k, name in enumerate(self._senses)])
        subject = "A balanced choice, the star," if self._choice else "It"
        yield paragraph(f"{subject} gives {values}, with these settings (id {self._named(choice)}):", "answer")
        yield self._settings(choice)
        if self._choice:
            yield paragraph(
                "Of all points on the front, it stays nearest to the best value of every objective at once. If one "
                "objective matters more to you, choose from the list below.",
                "aside",
            )

    def _settings(self, point: Evaluation) -> str:
        rows = ([label, self._amounts.setting(label, value)] for label, value in point.config.active.items())
        return table(["variable", "setting"], rows, "pairs")

    def _points(self, members: Sequence[Evaluation], kind: str = "data") -> str:
        amounts, labels, searched = self._amounts, self._result.space.labels, words.searched(self._result)
        rows = (
            [
                *(amounts.number(member, k) for k in range(len(self._senses))),
                *self._limit_cells(member),
                *(member.values[position] for position in searched),
                self._named(member),
            ]
            for member in members
        )
        variables = (amounts.heading(labels[position]) for position in searched)
        return table([*map(amounts.heading, self._senses), *self._limit_headings(), *variables, "id"], rows, kind)

    def _limit_headings(self) -> list[str]:
        return [*map(self._amounts.heading, self._readings), *["chance of being feasible"] * self._has_chances]

    def _limit_cells(self, point: Evaluation) -> list[str]:
        cells = [self._amounts.reading(point, name) for name in self._readings]
        return [*cells, chance_in_words(self._result.estimate_at(point.point).chance)] if self._has_chances else cells

    def _changes(self, best: Evaluation, other: Evaluation) -> str:
        ours, theirs = best.config.settings, other.config.active
        changed = [label for label in theirs if (label, theirs[label]) not in ours.items()]
        return "; ".join(f"{label} = {self._amounts.setting(label, theirs[label])}" for label in changed)

    def _named(self, evaluation: Evaluation) -> str:
        return words.listed(self._ids_at[evaluation.point], 4)
