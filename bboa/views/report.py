"""One HTML page about a search, for a reader who has never heard of bboa."""

from __future__ import annotations

import itertools
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from bboa.errors import require
from bboa.evidence.evaluation import Evaluation
from bboa.evidence.front import undominated
from bboa.formats.flat import flatten
from bboa.formats.markup import paragraph, shown
from bboa.learning.model import Inconclusive
from bboa.result import Result
from bboa.views import background, plots, validation, words
from bboa.views.amounts import Amounts
from bboa.views.cases import each_case
from bboa.views.drawing import fitted, new_figure
from bboa.views.effects import Effects
from bboa.views.page import captioned, framed, heading, panel, percent, table
from bboa.views.reasons import by_reason

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RUNNERS_UP, MOST_REASONS, MOST_PANELS = 5, 30, 12
ALIKE = 0.02
BETTER = {"min": "less is better", "max": "more is better"}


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
        report.analysis(),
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
        self._several, self._averaged = words.has_tradeoff(result), amounts.estimates.averaged
        self._estimates = amounts.estimates
        self._choice = words.balanced(result) if self._several and len(result.front) > 1 else None
        self._ids_at = defaultdict(list)
        for number, evaluation in zip(ids, result.history, strict=True):
            self._ids_at[evaluation.point].append(str(number))

    def answer(self) -> Iterator[str]:
        result = self._result
        if result.x is None:
            yield paragraph(f"There is no answer yet. {result.message}", "answer")
        elif self._several and result.front:
            yield from self._trade_off()
        else:
            yield from self._best_point()
        yield paragraph(" ".join([*words.progress(result, self._amounts), words.tally(result.history)]))
        for warning in (words.bound_warning(result), result.feasible and words.untried_warning(result)):
            if warning:
                yield paragraph(warning, "warning")
        means = " Results vary, so each value is a mean, and ± gives its standard error." * self._averaged
        yield paragraph(
            f"A point is one setting for each variable. An evaluation is one trial of a point.{means}", "aside"
        )
        if result.x is not None and not self._several:
            caption = "Each result in turn. " + (
                "Some cases are harder than others, so a single good result need not be a good point."
                if result.space.cases
                else "The longer the line has been flat, the less another evaluation is likely to gain."
            )
            yield captioned(self._drawn(plots.convergence, 6.4, 3.2), caption)

    def front(self) -> Iterator[str]:
        if self._choice:
            yield heading("The front")
            means = " They are judged by their means." * self._averaged
            yield paragraph(f"No other point is as good as one of these in every objective, and better in one.{means}")
            yield self._points(self._result.front, "data sortable")

    def runners_up(self) -> Iterator[str]:
        estimates, taken = self._estimates, self._result.front[: None if self._several else 1]
        history, rows = estimates.history, estimates.rows
        rows = rows[(history.violations[rows] == 0) & ~np.isin(rows, [history.rows[e.point] for e in taken])]
        if not taken or not (distinct := self._distinct(rows, taken[0])):
            return
        yield heading("Runners-up")
        if self._several:
            rows = rows[undominated(history.outputs[rows])]
            rows = rows[np.unique(np.linspace(0, len(rows) - 1, RUNNERS_UP).round().astype(int))]
            yield paragraph("Some of the points that only the front beats.")
            yield self._points(list(map(estimates.summary, rows)))
            return
        best, others, amounts = taken[0], list(map(estimates.summary, distinct)), self._amounts
        if distinct != rows[:RUNNERS_UP].tolist():
            yield paragraph(f"Points that differ from a better one by at most {ALIKE:.0%} of each range are left out.")
        cells = (
            [
                amounts.number(other, digits=6),
                shown(history.sign * (other.value - best.value), 2 if self._averaged else 3),
                self._changes(best, other),
                self._named(other),
            ]
            for other in others
        )
        name = "mean " * self._averaged + amounts.heading(amounts.names[0])
        yield table([name, "behind by", "how it differs from the best point", "id"], cells, "words")
        if self._result.space.cases:
            yield paragraph(
                "Each id is one case. The mean of a point that has had only some cases is an estimate, which allows "
                "for how hard they are.",
                "aside",
            )
        if any(history.sign * (other.value - best.value) < 0 for other in others):
            yield paragraph(
                "A point that is behind by a negative amount has a better mean than the answer. It was passed over "
                "because it has had few evaluations, and may have been lucky.",
                "aside",
            )

    def analysis(self) -> Iterator[str]:
        result = self._result
        if result.x is None:
            return
        explained, centre = False, (self._choice or self._estimates.best).point
        for name in result.objectives or [None]:
            yield heading(f"Which variables matter for {name}" if self._several else "Which variables matter")
            try:
                effects = Effects(self._amounts, name, centre)
            except Inconclusive as reason:
                yield paragraph(f"That cannot be said yet. {reason}")
                continue
            yield from self._effects(effects, explained, len(self._estimates.failed) > 0)
            explained = True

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
            columns = {name: cells for name, cells in columns.items() if any(map(shown, cells))}
            yield heading("All evaluations")
            yield paragraph("Click a heading to sort by it.", "aside")
            headings = ["id", *map(self._amounts.heading, columns)]
            yield table(headings, zip(self._ids, *columns.values(), strict=True), "data sortable")

    def _distinct(self, rows: np.ndarray, best: Evaluation) -> list[int]:
        """The first few rows of the history that are no near copies of the best point, or of each other."""
        domain, points = self._result.analysis.domain, self._estimates.history.points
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
        best, (name, sense) = self._estimates.best, next(iter(self._senses.items()))
        if self._result.feasible:
            found = f"The best {'mean ' * self._averaged}{name} found is {self._amounts.value(best)}"
            yield paragraph(f"{found} ({BETTER[sense]}), with these settings:", "answer")
        else:
            yield paragraph("No feasible point was found: each breaks a constraint. This one comes closest:", "answer")
        yield self._settings(best)
        if self._averaged:
            runs = f"{words.counted(self._estimates.count(best.point), 'evaluation')} of this point"
            yield paragraph(f"It rests on {words.cases_had(self._result) if self._result.space.cases else runs}.")

    def _trade_off(self) -> Iterator[str]:
        front, choice = self._result.front, self._choice or self._result.front[0]
        goals = words.listed([f"{name} ({BETTER[sense]})" for name, sense in self._senses.items()])
        if self._choice:
            yield paragraph(f"{len(front):,} points offer the best trade-offs between {goals}.", "answer")
        else:
            yield paragraph(f"One point is the best found in {goals}.", "answer")
        size = (5.6, 4.2) if len(self._senses) == 2 else (9, 8)
        caption = "The trade-off between the objectives. The best trade-offs, in blue, are called the front."
        yield captioned(self._drawn(plots.front, *size), caption)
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

    def _effects(self, effects: Effects, explained: bool, failures: bool) -> Iterator[str]:
        labels, drawn = self._result.space.labels, effects.ranked[: max(3, MOST_PANELS // len(self._senses))]
        centre = "the balanced choice" if self._choice else "the best point"
        forbidden = "are not allowed" + " or probably break a constraint" * bool(
            self._estimates.history.constraints.size
        )
        if not explained:
            yield paragraph(
                "These are estimates from a statistical model of the results. The percentage is a variable's share of "
                "the variation over the whole space. Its figure shows what to expect if it alone is changed in "
                f"{centre}, the star. Four results in five should fall in the shaded range. Black dots were measured, "
                f"and grey settings {forbidden}."
                + " A variable that does not apply there is shown in the best point where it does."
                * bool(self._result.space.conditions)
            )
        if failures and not explained:
            yield paragraph(
                "In a red area an evaluation is likely to fail, so no value is drawn. Crosses mark failures there, "
                "some of them with other settings of the other variables. The percentages leave failures out."
            )
        yield paragraph(
            f"Tested on results that it had not seen, the model explained {percent(effects.skill)} of their variation.",
            "aside",
        )
        figures = [new_figure(3.3, 2.4) for _ in drawn]
        effects.draw_each(drawn, figures)
        panels = (panel(figure, labels[i], effects.shares[i]) for i, figure in zip(drawn, figures, strict=True))
        yield f'<div class="panels">{"".join(panels)}</div>'
        if rest := [
            i for i in np.argsort(-effects.shares, kind="stable") if i not in (*drawn, self._result.space.case_position)
        ]:
            yield table(["other variables", "share"], ([labels[i], percent(effects.shares[i])] for i in rest))
        if pair := effects.pair:
            effects.draw_map(pair, figure := new_figure(5.8, 4))
            yield heading(f"{labels[pair[0]]} and {labels[pair[1]]} together", 3)
            yield captioned(
                figure,
                f"What to expect if these two are changed in {centre}. Yellow is better, and faded settings "
                f"{forbidden}. Dots show the pairs that were tried, with any settings of the other variables."
                + " Where a failure is likely, the map is white, with a cross for each failure there."
                * failures,
            )

    def _points(self, members: Sequence[Evaluation], kind: str = "data") -> str:
        amounts, objectives = self._amounts, range(len(self._senses))
        rows = ([*(amounts.number(m, k) for k in objectives), *m.values, self._named(m)] for m in members)
        return table([*map(amounts.heading, [*self._senses, *self._result.space.labels]), "id"], rows, kind)

    def _changes(self, best: Evaluation, other: Evaluation) -> str:
        ours, theirs = best.config.settings, other.config.active
        changed = [label for label in theirs if (label, theirs[label]) not in ours.items()]
        return "; ".join(f"{label} = {self._amounts.setting(label, theirs[label])}" for label in changed)

    def _named(self, evaluation: Evaluation) -> str:
        return words.listed(self._ids_at[evaluation.point], 4)

    def _drawn(self, draw: Callable[..., Figure], width: float, height: float) -> Figure:
        """A figure of `plots`, whose title the caption replaces."""
        figure = draw(self._result, figure=new_figure(width, height))
        figure.set_size_inches(width, height)
        figure.suptitle("").set_visible(False)
        figure.axes[0].set_title("")
        texts: dict[str, str] = {}
        for name, sense in self._senses.items():
            plain, full = fitted(name), fitted(self._amounts.heading(name))
            texts |= {plain: full, f"{plain} ({BETTER[sense]})": f"{full}, {BETTER[sense]}"}
        for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
            axis.set_label_text(texts.get(axis.get_label_text(), axis.get_label_text()))
        return figure
