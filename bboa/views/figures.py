"""The two figures that tell a search's story: its course, and its front. They have units and no title."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bboa.evidence.evaluation import Evaluation
from bboa.result import Result
from bboa.views import course, words
from bboa.views.amounts import BETTER, Amounts
from bboa.views.drawing import BLUE, GREY, LARGEST, ORANGE, RED, fitted, legend, mark_failures, new_figure, scale_values

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_OBJECTIVES = 5


class Mark(NamedTuple):
    """`label` may name the reader's terms."""

    label: str
    marker: str
    colour: str


MARKS = {
    "low": Mark("at a lower level", ".", "#c8c8c8"),
    "ok": Mark("{evaluated}", "o", GREY),
    "infeasible": Mark("{infeasible}", "^", ORANGE),
    "doubtful": Mark("not sure to be {feasible}", "v", ORANGE),
    "incomplete": Mark("incomplete", "s", "#c8c8c8"),
    "censored": Mark("capped (at least)", "2", "#606060"),
    "stopped": Mark("cut short", "|", GREY),
    "outside": Mark("outside", "D", ORANGE),
    "timeout": Mark("timed out", "+", "black"),
    "failed": Mark("failed", "x", RED),
}


class Dots(NamedTuple):
    """What a figure draws, with each one's key in `MARKS`."""

    points: Sequence[Evaluation]
    kinds: np.ndarray

    def values(self, objective: int = 0) -> np.ndarray:
        """NaN for a time-out, which has no value."""
        values = np.clip([point.vector[objective] for point in self.points], -LARGEST, LARGEST)
        return np.where(self.kinds == "timeout", np.nan, values)


def runs_of(result: Result) -> Dots:
    def kind(run: Evaluation) -> str:
        return "low" if run.complete and (run.fidelity or 0) < (result.fidelity or 0) else run.status

    return Dots(result.history, np.array(list(map(kind, result.history))))


def settings_of(amounts: Amounts) -> Dots:
    """Each setting once, with its estimates; or as the run that ended it."""
    result = amounts.result
    if not (amounts.averaged or result.space.contexts):
        return runs_of(result)
    table, dots = result.table, [(run, run.status) for run in result.history if run.outside]
    for row, runs in enumerate(table.history.answers):
        if table.usable[row]:
            point = table.evaluation(row)
            dots.append((point, _kind(amounts, row, point)))
        else:
            run = next((run for run in runs if run.status != "ok"), runs[0])
            dots.append((run, run.status))
    return Dots([point for point, _ in dots], np.array([kind for _, kind in dots]))


def _kind(amounts: Amounts, row: int, point: Evaluation) -> str:
    table = amounts.result.table
    if not table.eligible[row]:
        return "censored" if table.censored[row] else "low"
    if amounts.never_finished(point):
        return "timeout"
    return "ok" if table.feasible[row] else "doubtful" if table.chances[row] >= 0.01 else "infeasible"


def scatter(axes: Axes, amounts: Amounts, kinds: np.ndarray, places: tuple[np.ndarray, np.ndarray]) -> None:
    """The dots that have a place, by their kind."""
    across, up = places
    for kind, (label, marker, colour) in MARKS.items():
        chosen = (kinds == kind) & ~np.isnan(across) & ~np.isnan(up)
        if chosen.any():
            label = label.format_map(amounts.terms._asdict())
            axes.scatter(
                across[chosen], up[chosen], s=16 if marker.isalpha() else 24, color=colour, marker=marker, label=label
            )


def convergence(amounts: Amounts, figure: Figure | None = None) -> Figure:
    """Each run, and the best setting so far by today's estimates. The axis has the cost, where that is what counts."""
    result, terms, figure = amounts.result, amounts.terms, figure or new_figure(6.4, 3.4)
    axes, dots, table = figure.subplots(), runs_of(result), result.table
    by_cost = course.has_costs(result) and result.cost > 0
    places, values = course.spent(result) if by_cost else np.arange(1.0, result.nfev + 1), dots.values()
    scatter(axes, amounts, dots.kinds, (places, values))
    mark_failures(axes, places[dots.kinds == "failed"], maximize=result.maximize)
    mark_failures(axes, places[dots.kinds == "timeout"], maximize=False, mark=MARKS["timeout"])
    best = np.full(result.nfev, np.nan)
    for position, row in course.leaders(result):
        if table.feasible[row]:
            best[position:] = np.clip(table.history.sign * table.values[row, 0], -LARGEST, LARGEST)
    if amounts.averaged and result.x is not None:
        own = np.array([run.point == amounts.best.point for run in result.history]) & (dots.kinds != "low")
        axes.scatter(places[own], values[own], s=16, color=BLUE, label=f"runs of the best {terms.point}")
    if not np.isnan(best).all():
        label = "best estimate so far" if amounts.averaged else "best so far"
        axes.step(places, best, where="post", color=RED if amounts.averaged else BLUE, linewidth=2, label=label)
    scale_values(axes, np.r_[values, best[-1:]], result.maximize)
    axes.set(xlabel=_cost_label(amounts) if by_cost else terms.evaluation)
    axes.set(ylabel=fitted(amounts.heading(amounts.names[0])))
    axes.locator_params(axis="x", integer=not by_cost)
    legend(figure, axes)
    return figure


def _cost_label(amounts: Amounts) -> str:
    if amounts.result.space.cap:
        return fitted("time spent" + amounts.heading(amounts.names[0]).removeprefix(amounts.names[0]))
    return "cost spent"


def front(amounts: Amounts, figure: Figure | None = None, names: Sequence[str] = ()) -> Figure:
    """A panel for each two objectives, or each two of `names`."""
    columns = [amounts.names.index(name) for name in names or amounts.names[:MOST_OBJECTIVES]]
    figure, side = figure or new_figure(*((5.6, 4.4) if len(columns) == 2 else (9, 8))), len(columns) - 1
    dots = settings_of(amounts)
    for (column, across), (row, up) in itertools.combinations(enumerate(columns), 2):
        axes = figure.add_subplot(side, side, (row - 1) * side + column + 1)
        _draw_trade_off(axes, amounts, dots, [across, up])
    legend(figure, axes)
    return figure


def _draw_trade_off(axes: Axes, amounts: Amounts, dots: Dots, pair: list[int]) -> None:
    def places(points: Sequence[Evaluation]) -> np.ndarray:
        return np.clip([[point.vector[k] for k in pair] for point in points], -LARGEST, LARGEST).reshape(-1, 2).T

    result, senses = amounts.result, words.senses(amounts.result)
    seen, members = (dots.values(pair[0]), dots.values(pair[1])), places(result.front)
    scatter(axes, amounts, dots.kinds, seen)
    # With two objectives, the stairs bound what the front dominates. In a projection they would mean nothing.
    stairs, line = "steps-post" if pair[0] == 0 else "steps-pre", "o-" if len(senses) == 2 else "o"
    axes.plot(*members, line, drawstyle=stairs, color=BLUE, markersize=5, label=amounts.terms.front)
    if amounts.averaged and result.front:
        errors = result.table.errors[[result.row_of(member.point) for member in result.front]][:, pair].T
        axes.errorbar(members[0], members[1], xerr=errors[0], yerr=errors[1], fmt="none", color=BLUE, alpha=0.4)
    if len(result.front) > 1:
        axes.plot(
            *places([words.balanced(result)]), "*", color=RED, markersize=16, mec="white", label="balanced choice"
        )
    for k, axis, values in zip(pair, "xy", seen, strict=True):
        name = amounts.names[k]
        heading, better = fitted(amounts.heading(name)), BETTER[senses[name]]
        axes.set(
            **{f"{axis}label": f"{heading} ({better})" if amounts.heading(name) == name else f"{heading}, {better}"}
        )
        values = values[~np.isnan(values)]
        if (
            senses[name] == "min"
            and not amounts.averaged
            and 0 < 50 * values.min(initial=math.inf) < values.max(initial=0)
        ):
            axes.set(**{f"{axis}scale": "log"})
