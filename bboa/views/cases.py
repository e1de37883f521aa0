"""The report's section on how the answer does on each case. It shows runs as they were told, and no estimates."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from bboa.evidence.evaluation import Evaluation
from bboa.formats.markup import paragraph, shown
from bboa.views import progress, words
from bboa.views.amounts import Amounts, of_run
from bboa.views.drawing import BLUE, GREY, LARGEST, RED, fitted, legend, new_figure, slant
from bboa.views.page import captioned, heading, table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_NAMED = 20  # cases, on the figure's axis
MOST_REPEATS = 4  # in one cell
GOALS = {
    "mean": "the best mean over all of them",
    "geometric": "the best geometric mean over all of them, in which a gain of 10% counts alike on each",
    "worst": "the point that is best on its own worst case",
}

ByCase = Mapping[int, list[Evaluation]]


def each_case(amounts: Amounts) -> Iterator[str]:
    result = amounts.result
    if not (cases := result.space.cases) or result.x is None:
        return
    history, point = result.table.history, words.choice(amounts)
    whose = "the balanced choice" if words.has_tradeoff(result) and len(result.front) > 1 else "the answer"
    own, label = history.by_slot(row := result.row_of(point.point)), result.space.labels[result.space.case_position]
    series = {whose: own}
    if result.front:
        other, which = progress.yardstick(amounts)
        series |= {which: history.by_slot(other)} if other != row and history.by_slot(other).keys() & own else {}
    yield heading("How the answer does on each case")
    lacking = [case for k, case in enumerate(cases.cases or ()) if k not in own and k not in history.broken]
    yield paragraph(
        f"Each value of {label} is a case, and the search looks for {GOALS[cases.summary]}. {whose.capitalize()} has "
        f"been run on {words.cases_had(result, len(own))}."
        + f" It has not yet had {words.listed(lacking)}."
        * bool(lacking)
    )
    shown_cases, columns = sorted({*own, *history.broken}), {}
    for k, name in enumerate(map(amounts.heading, amounts.names)):
        caption = f"The {amounts.names[k]} on each case that {whose} has had."
        yield captioned(_draw(amounts, series, point, k), caption)
        for which, runs in series.items():
            columns[f"{name}, {which}"] = [_cell(runs.get(case, []), k) for case in shown_cases]
    if not (result.noisy or words.has_tradeoff(result)):  # under noise the best run is only the luckiest
        ranked = sorted((run for run in result.history if run.status == "ok"), key=history.rank, reverse=True)
        records = {run.case: run.value for run in ranked}
        columns[f"{name}, the best of any point"] = [shown(records.get(case), 6) for case in shown_cases]
    yield table([label, *columns], zip(map(cases.value, shown_cases), *columns.values(), strict=True), "data sortable")


def _telling(runs: list[Evaluation]) -> list[Evaluation]:
    """A run that was capped says nothing once a longer one has ended."""
    return [run for run in runs if not run.censored] or sorted(runs, key=lambda run: run.value)[-1:]


def _cell(runs: list[Evaluation], objective: int) -> str:
    texts = ["timed out" if run.timed_out else of_run(run, objective) for run in _telling(runs)]
    return words.listed(list(filter(None, texts)), MOST_REPEATS)


def _draw(amounts: Amounts, series: Mapping[str, ByCase], point: Evaluation, objective: int) -> Figure:
    space, figure = amounts.result.space, new_figure(6.4, 3.4)
    axes, cases, heights = figure.subplots(), sorted(next(iter(series.values()))), []
    for (name, by_case), colour, marker in zip(series.items(), (BLUE, GREY), "os", strict=False):
        runs = [(k, run) for k, case in enumerate(cases) for run in _telling(by_case.get(case, [])) if run.ended]
        for bounded, shape, label in ((False, marker, name), (True, "^", f"{name}: at least")):
            own = [(k, run.vector[objective]) for k, run in runs if (run.censored or run.timed_out) == bounded]
            if own:
                places, values = np.clip(own, -LARGEST, LARGEST).T
                axes.plot(places, values, shape, color=colour, markersize=5, label=label, zorder=2 + (colour == BLUE))
                heights += values.tolist()
    if not amounts.never_finished(point):
        level = np.clip(point.vector[objective], -LARGEST, LARGEST)
        axes.axhline(level, color=RED, linestyle="--", label=f"its estimated {amounts.noun.replace('-', ' ')}")
    every = -(-len(cases) // MOST_NAMED)
    texts = [fitted(space.cases.value(case)) for case in cases[::every] if space.cases]
    axes.set_xticks(range(0, len(cases), every), texts, **slant(texts, 60))
    axes.set(xlabel=fitted(space.labels[space.case_position]), ylabel=fitted(amounts.heading(amounts.names[objective])))
    if heights and 0 < 50 * min(heights) < max(heights):
        axes.set_yscale("log")
    legend(figure, axes)
    return figure
