"""One HTML page about a search, for a reader who has never heard of bboa."""

from __future__ import annotations

import itertools
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bboa.errors import require
from bboa.evidence.front import undominated
from bboa.evidence.history import Evaluation
from bboa.formats.flat import flatten
from bboa.formats.markup import paragraph, shown
from bboa.learning.model import Inconclusive
from bboa.result import Result
from bboa.space.configuration import Configuration
from bboa.views import background, plots, words
from bboa.views.effects import Effects
from bboa.views.page import captioned, framed, heading, panel, percent, table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RUNNERS_UP, MOST_REASONS, MOST_PANELS = 5, 30, 12
ALIKE = 0.02
BETTER = {"min": "less is better", "max": "more is better"}


def page(result: Result, title: str, ids: Sequence[int] | None = None) -> str:
    """`ids` are the evaluations' numbers in a study. By default they are counted from 1."""
    require("matplotlib", "plots")
    report = _Report(result, ids or range(1, result.nfev + 1))
    sections = [report.answer(), report.runners_up(), report.lessons(), report.front()]
    sections += [background.space_and_rules(result), report.failures(), report.evaluations(), background.method(result)]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the text shows a name that the figure's font cannot
        return framed(title, itertools.chain(*sections))


class _Report:
    """Each section yields its HTML, or nothing if it has nothing to say."""

    def __init__(self, result: Result, ids: Sequence[int]) -> None:
        self._result, self._ids, self._senses = result, ids, words.senses(result)
        self._several, self._noisy = words.has_tradeoff(result), result.stderr is not None
        self._ids_at = defaultdict(list)
        for number, evaluation in zip(ids, result.history, strict=True):
            self._ids_at[evaluation.point].append(str(number))

    def answer(self) -> Iterator[str]:
        result = self._result
        if result.x is None:
            yield paragraph(f"There is no answer yet. {result.message}", "answer")
        elif self._several and result.front:
            goals = words.listed([f"{name} ({BETTER[sense]})" for name, sense in self._senses.items()])
            if len(result.front) == 1:
                yield paragraph(f"One point is the best found in {goals}:", "answer")
            else:
                yield paragraph(f"{len(result.front):,} points offer the best trade-offs between {goals}.", "answer")
                yield paragraph("They are called the front, and are all listed further down. These are its extremes:")
            yield self._points(list({leader.point: leader for leader in words.leaders(result).values()}.values()))
        else:
            yield from self._best_point()
        yield paragraph(" ".join([*words.progress(result), words.tally(result.history)]))
        for warning in (words.bound_warning(result), result.feasible and words.untried_warning(result)):
            if warning:
                yield paragraph(warning, "warning")
        yield paragraph("A point is one setting for each variable. An evaluation is one trial of a point.", "aside")
        if result.x is not None and not self._several:
            caption = (
                "Each result in turn. The longer the line has been flat, the less another evaluation is likely to gain."
            )
            yield captioned(self._drawn(plots.convergence, 6.4, 3.2), caption)

    def runners_up(self) -> Iterator[str]:
        history, taken = self._result.lessons.history, self._result.front[: None if self._several else 1]
        rows = np.setdiff1d(np.flatnonzero(history.violations == 0), [history.rows[e.point] for e in taken])
        rows = history.ranked(rows)
        if not taken or not (distinct := self._distinct(rows, taken[0])):
            return
        yield heading("Runners-up")
        if self._several:
            rows = rows[undominated(history.outputs[rows])]
            rows = rows[np.unique(np.linspace(0, len(rows) - 1, RUNNERS_UP).round().astype(int))]
            yield paragraph("Some of the points that only the front beats.")
            yield self._points(list(map(history.summary, rows)))
            return
        best, others = taken[0], list(map(history.summary, distinct))
        if distinct != rows[:RUNNERS_UP].tolist():
            yield paragraph(f"Points that differ from a better one by at most {ALIKE:.0%} of each range are left out.")
        cells = (
            [
                shown(other.value, 6),
                shown(history.sign * (other.value - best.value), 3),
                _changes(best, other),
                self._named(other),
            ]
            for other in others
        )
        name = "mean " * self._noisy + next(iter(self._senses))
        yield table([name, "behind by", "how it differs from the best point", "id"], cells, "words")
        if self._noisy:
            yield paragraph("A point that was measured only a few times can seem ahead by luck.", "aside")

    def lessons(self) -> Iterator[str]:
        result = self._result
        if result.x is None:
            return
        explained = False
        for name in result.objectives or [None]:
            yield heading(f"Which variables matter for {name}" if self._several else "Which variables matter")
            try:
                effects = Effects(result.lessons, name)
            except Inconclusive as reason:
                yield paragraph(f"That cannot be said yet. {reason}")
                continue
            yield from self._effects(effects, explained)
            explained = True

    def front(self) -> Iterator[str]:
        result = self._result
        if self._several and result.front:
            yield heading("The front")
            means = " They are judged by their means." * self._noisy
            yield paragraph(f"No other point is as good as one of these in every objective, and better in one.{means}")
            size = (6.4, 4.4) if len(self._senses) == 2 else (9, 8)
            yield captioned(self._drawn(plots.front, *size), "The trade-off between the objectives.")
            yield self._points(result.front, "data sortable")

    def failures(self) -> Iterator[str]:
        reasons = defaultdict(list)
        for number, evaluation in zip(self._ids, self._result.history, strict=True):
            if evaluation.failed:
                reasons[evaluation.reason or "No reason was given"].append(str(number))
        if reasons:
            groups = sorted(reasons.items(), key=lambda group: -len(group[1]))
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
            yield table(["id", *columns], zip(self._ids, *columns.values(), strict=True), "data sortable")

    def _distinct(self, rows: np.ndarray, best: Evaluation) -> list[int]:
        """The first few rows of the history that are no near copies of the best point, or of each other."""
        domain, points = self._result.lessons.domain, self._result.lessons.history.points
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
        result, (name, sense) = self._result, next(iter(self._senses.items()))
        if result.feasible:
            value = shown(result.fun) if result.stderr is None else f"{result.fun:.4g} ± {result.stderr:.2g}"
            yield paragraph(f"The best {name} found is {value} ({BETTER[sense]}), with these settings:", "answer")
        else:
            yield paragraph("No feasible point was found: each breaks a constraint. This one comes closest:", "answer")
        values = Configuration.read(result.space, result.x).values
        active = [i for i in range(len(values)) if i not in result.space.inactive(values)]
        yield table(["variable", "setting"], ([result.space.labels[i], _setting(values[i])] for i in active), "words")
        if self._noisy and result.feasible:
            yield paragraph("Results vary by chance, so this is an estimated mean and its standard error.", "aside")

    def _effects(self, effects: Effects, explained: bool) -> Iterator[str]:
        labels, drawn = self._result.space.labels, effects.ranked[: max(3, MOST_PANELS // len(self._senses))]
        if not explained:
            yield paragraph(
                "These are estimates from a statistical model of the results. The percentage is a variable's share of "
                "the variation over the whole space. Its figure shows what to expect if it alone is changed in the "
                "best point, the star. Four results in five should fall in the shaded range. Black dots were measured, "
                "and grey settings are not allowed."
                + " A variable that does not apply there is shown in the best point where it does."
                * bool(self._result.space.conditions)
            )
        yield paragraph(
            f"Tested on results that it had not seen, the model explained {percent(effects.skill)} of their variation.",
            "aside",
        )
        figures = [_figure(3.3, 2.4) for _ in drawn]
        effects.draw_each(drawn, figures)
        panels = (panel(figure, labels[i], effects.shares[i]) for i, figure in zip(drawn, figures, strict=True))
        yield f'<div class="panels">{"".join(panels)}</div>'
        if rest := [i for i in np.argsort(-effects.shares, kind="stable") if i not in drawn]:
            yield table(["other variables", "share"], ([labels[i], percent(effects.shares[i])] for i in rest))
        if pair := effects.pair:
            effects.draw_map(pair, figure := _figure(5.8, 4))
            yield heading(f"{labels[pair[0]]} and {labels[pair[1]]} together", 3)
            yield captioned(
                figure,
                "What to expect if these two are changed in the best point. Yellow is better, and a faded area is not "
                "allowed. Dots show the pairs that were tried, with any settings of the other variables.",
            )

    def _points(self, members: Sequence[Evaluation], kind: str = "data") -> str:
        rows = ([*member.vector, *member.values, self._named(member)] for member in members)
        return table([*self._senses, *self._result.space.labels, "id"], rows, kind)

    def _named(self, evaluation: Evaluation) -> str:
        return words.listed(self._ids_at[evaluation.point], 4)

    def _drawn(self, draw: Callable[..., Figure], width: float, height: float) -> Figure:
        """A figure of `plots`, whose title the caption replaces."""
        figure = draw(self._result, figure=_figure(width, height))
        figure.set_size_inches(width, height)
        figure.suptitle("").set_visible(False)
        figure.axes[0].set_title("")
        return figure


def _figure(width: float, height: float) -> Figure:
    from matplotlib.figure import Figure

    return Figure((width, height), layout="constrained")


def _setting(value: Any) -> str:
    return shown(value) or str(value)


def _changes(best: Evaluation, other: Evaluation) -> str:
    ours, theirs = best.config.settings, other.config.settings
    changed = [label for label in theirs if label not in other.dormant and (label, theirs[label]) not in ours.items()]
    return "; ".join(f"{label} = {_setting(theirs[label])}" for label in changed)
