"""The report's section on how the answer does on each case."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from bboa.formats.markup import paragraph, shown
from bboa.views import words
from bboa.views.amounts import Amounts
from bboa.views.drawing import BLUE, GREY, LARGEST, RED, fitted, new_figure, slant
from bboa.views.page import captioned, heading, table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_NAMED = 20  # cases, on the figure's axis


def each_case(amounts: Amounts) -> Iterator[str]:
    estimates, result = amounts.estimates, amounts.estimates.result
    if not (cases := result.space.cases) or result.x is None:
        return
    label, name = result.space.labels[result.space.case_position], amounts.heading(amounts.names[0])
    own, (first, which) = estimates.by_case(estimates.best.point), words.baseline(estimates)
    start = estimates.by_case(first.point) if first and first.point != estimates.best.point else {}
    others: dict[int | None, float] = {}
    for run in sorted((e for e in result.history if e.feasible), key=lambda e: e.value, reverse=result.maximize):
        others.setdefault(run.config.case, run.value)
    yield heading("How the answer does on each case")
    lacking = [case for k, case in enumerate(cases.cases or ()) if k not in own]
    yield paragraph(
        f"Each value of {label} is a case, and the search looks for the best mean over all of them. The answer has "
        f"been run on {words.cases_had(result)}." + f" It has not yet had {words.listed(lacking)}." * bool(lacking)
    )
    series = {"the answer": own, **({which: start} if start.keys() & own.keys() else {})}
    figure = _draw(series, [cases.value(case) for case in own], result.fun, (label, name))
    yield captioned(figure, "The result on each case that the answer has had.")
    columns: dict[str, dict[Any, float]] = {**series, "the best of any point": others}
    rows = ([cases.value(k), *(shown(column.get(k), 6) for column in columns.values())] for k in own)
    yield table([label, *(f"{name}, {whose}" for whose in columns)], rows, "data sortable")


def _draw(series: dict[str, dict[int, float]], cases: list[Any], mean: float, labels: tuple[str, str]) -> Figure:
    figure, own = new_figure(6.4, 3.4), series["the answer"]
    axes, every = figure.subplots(), -(-len(own) // MOST_NAMED)
    for (name, values), colour, marker in zip(series.items(), (BLUE, GREY), "os", strict=False):
        heights = np.clip([values.get(case, np.nan) for case in own], -LARGEST, LARGEST)
        axes.plot(heights, marker, color=colour, markersize=5, label=fitted(name), zorder=3 if values is own else 2)
    axes.axhline(np.clip(mean, -LARGEST, LARGEST), color=RED, linestyle="--", label="the answer's mean")
    texts = list(map(fitted, cases[::every]))
    axes.set_xticks(range(0, len(own), every), texts, **slant(texts, 60))
    axes.set(xlabel=fitted(labels[0]), ylabel=fitted(labels[1]))
    if 0 < 50 * min(own.values()) < max(own.values()):
        axes.set_yscale("log")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure
