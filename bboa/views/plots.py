"""Figures of a search. They need matplotlib, the extra `plots`.

Each takes a `Result`, a `Solver`, or an adapter's result, optimiser, sampler or Optuna study. Each draws on the
matplotlib figure that it is given, or on a new pyplot one, and returns that figure.
"""

from __future__ import annotations

import itertools
import math
import numbers
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bboa.errors import InvalidValue, require
from bboa.evidence.evaluation import Evaluation
from bboa.result import Result
from bboa.space.variables import Listed, Permutation
from bboa.views import course, figures, words
from bboa.views.amounts import Amounts
from bboa.views.drawing import BLUE, LARGEST, RED, STAR, fitted, scale_values, slant
from bboa.views.source import find_result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_SLICES, MOST_DIRECTIONS = 24, 10


def convergence(result: Any, *, figure: Figure | None = None) -> Figure:
    """Every value and the best so far, by evaluation or by cost. Runs that are not complete and feasible are marked."""
    figure = figures.convergence(Amounts(_result(result)), _figure(figure, 8, 4.5))
    figure.axes[-1].set_title("Convergence")
    return figure


def path(result: Any, variables: Sequence[str | int] = (0, 1), *, figure: Figure | None = None) -> Figure:
    """The evaluations on the lattice of two variables, the path of the best point, and the directions that succeeded.

    With more than two variables this is a projection onto `variables`, given by name or by position.
    """
    result = _result(result)
    pair = _pair(result, variables)
    figure = _figure(figure, 7, 6)
    axes, amounts = figure.subplots(), Amounts(result)
    settings = figures.settings_of(amounts)
    places = np.array([[_position(point, i) for i in pair] for point in settings.points])
    values, good = settings.values(), settings.kinds == "ok"
    if good.any():
        # Colours go by rank, since one huge value would make all others look alike.
        levels = np.unique(values[good])
        colours = "viridis_r" if result.maximize else "viridis"
        dots = axes.scatter(
            places[good, 0], places[good, 1], c=np.searchsorted(levels, values[good]), s=28, cmap=colours, zorder=2
        )
        ticks = np.unique(np.linspace(0, len(levels) - 1, 5).astype(int))
        bar = figure.colorbar(dots, label=_value_name(result))
        bar.set_ticks(ticks.tolist(), labels=[f"{levels[t]:.4g}" for t in ticks])
    figures.scatter(axes, amounts, settings.kinds[~good], (places[~good, 0], places[~good, 1]))
    leaders = (result.table.evaluation(row) for _, row in course.leaders(result))
    records = np.reshape([[_position(leader, i) for i in pair] for leader in leaders], (-1, 2))
    axes.plot(*records.T, color="black", linewidth=1, marker="o", fillstyle="none", label="path of the best point")
    if result.x is not None:
        best = amounts.best
        _draw_directions(axes, result, best, pair, places)
        axes.scatter(*(_position(best, i) for i in pair), **STAR)
    for axis, i in zip((axes.xaxis, axes.yaxis), pair, strict=True):
        _label_variable(axes, axis, result, i)
    axes.grid(color="#eeeeee")
    axes.set(title="Path and directions", axisbelow=True)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def slices(result: Any, *, figure: Figure | None = None) -> Figure:
    """For each variable, the settings that differ from the best point in it alone, each with its estimate."""
    result = _result(result)
    if result.x is None:
        raise InvalidValue(
            "Every evaluation failed or does not count, so no best point can be sliced. See convergence()."
        )
    searched = words.searched(result)
    amounts = Amounts(result)
    best, count = amounts.best, min(len(searched), MOST_SLICES)
    columns = count if count < 4 else min(math.ceil(math.sqrt(count)), 4)
    rows = math.ceil(count / columns)
    figure = _figure(figure, max(6, 3 * columns), 2.4 * rows + 1)
    settings = figures.settings_of(amounts)
    kept = np.flatnonzero((settings.kinds == "ok") | [own.point == best.point for own in settings.points])
    history = [settings.points[k] for k in kept.tolist()]
    values, moved = settings.values()[kept], np.array([e.point for e in history]) != best.point
    differs = np.column_stack([moved[:, own].any(axis=1) for own in result.space.columns])
    first = None
    for panel, i in enumerate(searched[:count]):
        axes = figure.add_subplot(rows, columns, panel + 1, sharey=first)
        first = first or axes
        places = np.array([_position(evaluation, i) for evaluation in history])
        alone = np.flatnonzero(differs.sum(axis=1) == differs[:, i])
        alone = alone[np.argsort(places[alone], kind="stable")]
        axes.scatter(places, values, s=8, color="#d0d0d0", label="other variables differ too")
        variable = result.space.variables[i]
        joined = "-" if variable.ordered and variable.width == 1 and result.stderr is None else ""
        axes.plot(places[alone], values[alone], "o" + joined, color=BLUE, markersize=4, label="only this one differs")
        axes.scatter(_position(best, i), np.clip(result.fun, -LARGEST, LARGEST), **STAR)
        _label_variable(axes, axes.xaxis, result, i)
        if panel % columns:
            axes.tick_params(which="both", labelleft=False)
        else:
            axes.set_ylabel(_value_name(result))
    assert first is not None
    scale_values(first, values, result.maximize)
    cut = f" (the first {count} of {len(searched)} variables)" if count < len(searched) else ""
    figure.suptitle(f"Slices through the best point{cut}")
    figure.legend(*first.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    return figure


def payoff(result: Any, *, figure: Figure | None = None) -> Figure:
    """Which proposers found a new best point, and along which directions the search succeeded."""
    result = _result(result)
    figure = _figure(figure, 10, 4)
    left, right = figure.subplots(1, 2)
    spent = Counter(evaluation.source for evaluation in result.history)
    gains = Counter(course.finders(result))
    _bars(left, [(source, gains[source], count) for source, count in spent.most_common()], "new best point")
    left.set(title="Proposers", xlabel="evaluations")
    records = sorted(result.directions.records, key=lambda record: (-record.successes, -record.failures))
    tried = [
        (_direction_name(result, r.vector), r.successes, r.successes + r.failures) for r in records[:MOST_DIRECTIONS]
    ]
    _bars(right, [row for row in tried if row[2]], "succeeded")
    right.set(title="Most successful directions, in steps", xlabel="searches")
    return figure


def front(result: Any, objectives: Sequence[str] | None = None, *, figure: Figure | None = None) -> Figure:
    """The trade-off between each two objectives: every evaluation, and the front. `objectives` picks some by name."""
    result = _result(result)
    senses = result.objectives or {}
    if len(senses) < 2:
        raise InvalidValue("A front needs several objectives, and this search has one. See convergence().")
    names = list(senses)[: figures.MOST_OBJECTIVES] if objectives is None else list(objectives)
    if len(names) < 2 or len(set(names) & set(senses)) < len(names):
        raise InvalidValue(f"objectives must be two or more different ones of {list(senses)}, not {objectives!r}.")
    side = len(names) - 1
    figure = figures.front(Amounts(result), _figure(figure, max(7, 3.4 * side), max(5, 3 * side)), names)
    cut = f" (in {len(names)} of {len(senses)} objectives)" if len(names) < len(senses) else ""
    figure.suptitle(f"The front{cut}")
    return figure


def _value_name(result: Result) -> str:
    """That of the first objective, which every figure but the front shows."""
    return fitted(next(iter(result.objectives or ["value"])))


def _result(source: Any) -> Result:
    result = find_result(source)
    if result is None or not result.history:
        raise InvalidValue("There is nothing to draw yet. Evaluate at least one point first.")
    return result


def _figure(figure: Figure | None, width: float, height: float) -> Figure:
    if figure is None:
        figure = require("matplotlib.pyplot", "plots").figure()
    if not figure.axes:
        figure.set_size_inches(width, height)
    figure.set_layout_engine("constrained")
    return figure


def _pair(result: Result, variables: Sequence[str | int]) -> list[int]:
    searched, names = words.searched(result), result.space.names
    known: dict[str | int, int] = {i: i for i in searched}
    known |= {names[i]: i for i in searched} if names else {}
    variables = searched[:2] if tuple(variables) == (0, 1) else variables
    pair = [known[variable] for variable in variables if variable in known]
    if len(variables) != 2 or len(set(pair)) != 2:
        choices = [names[i] if names else i for i in searched]
        raise InvalidValue(f"variables must be two different ones of {choices}, not {variables!r}.")
    return pair


def _position(evaluation: Evaluation, i: int) -> float:
    """NaN, which is not drawn, where the variable is inactive or the point has no place."""
    space = evaluation.space
    point = evaluation.point or evaluation.config.coordinates()
    if point is None or i in space.inactive(evaluation.values):
        return math.nan
    variable, own = space.variables[i], [point[column] for column in space.columns[i]]
    if isinstance(variable, Permutation):
        return float(sum(first > second for first, second in itertools.combinations(own, 2)))
    return float(own[0] if isinstance(variable, Listed) else evaluation.values[i])


def _label_variable(axes: Axes, axis: Any, result: Result, i: int) -> None:
    variable = result.space.variables[i]
    axis.set_label_text(fitted(result.space.label(i)))
    if isinstance(variable, Listed):
        ticks = range(0, len(variable.levels), math.ceil(len(variable.levels) / 8))
        labels = [fitted(variable.levels[tick]) for tick in ticks]
        axis.set_ticks(ticks, labels, **(slant(labels, 28) if axis is axes.xaxis else {}))
        getattr(axes, f"set_{axis.axis_name}lim")(-0.5, variable.last + 0.5)
    elif isinstance(variable, Permutation):
        axis.set_label_text(f"{fitted(result.space.label(i))}: pairs out of the given order")
        axis.get_major_locator().set_params(integer=True)
    elif getattr(variable, "log", False):
        if variable.when:  # it may have no point, and a log scale needs limits
            getattr(axes, f"set_{axis.axis_name}lim")(variable.value(0) / 1.2, variable.value(variable.last) * 1.2)
        getattr(axes, f"set_{axis.axis_name}scale")("log")
    elif isinstance(variable.value(0), numbers.Integral):
        axis.get_major_locator().set_params(integer=True)


def _draw_directions(axes: Axes, result: Result, best: Evaluation, pair: list[int], places: np.ndarray) -> None:
    """Arrows of one length from the best point, along the directions that succeeded most often in this plane."""
    variables, names = [result.space.variables[i] for i in pair], result.directions.names
    if any(getattr(v, "log", False) or isinstance(v, Permutation) or v.when for v in variables):
        return  # a straight step is no straight line there
    order = [
        names.index(result.space.label(i)) if result.space.names and names else result.space.columns[i][0] for i in pair
    ]
    units = np.array([float(variable.affine[1]) if variable.affine else 1.0 for variable in variables])
    places = places[~np.isnan(places).any(axis=1)]
    extent, start = np.maximum(np.ptp(places, axis=0), units), np.array([_position(best, i) for i in pair])
    records = [r for r in result.directions.records if r.successes and any(r.vector[i] for i in order)]
    for record in sorted(records, key=lambda record: -record.successes)[:MOST_DIRECTIONS]:
        step = np.array(record.vector)[order] * units
        tip = start + 0.15 * step / np.linalg.norm(step / extent)
        axes.update_datalim([tip])
        axes.annotate(
            "", tuple(tip), tuple(start), arrowprops={"arrowstyle": "->", "color": RED}, annotation_clip=False
        )
    if records:
        axes.plot([], [], color=RED, linewidth=1, label="directions that succeeded")


def _direction_name(result: Result, vector: tuple[int, ...]) -> str:
    names = result.directions.names
    terms = [f"{fitted(names[i] if names else f'x[{i}]')} {entry:+.4g}" for i, entry in enumerate(vector) if entry]
    return ", ".join(terms[:3]) + (f" and {len(terms) - 3} more" if len(terms) > 3 else "")


def _bars(axes: Axes, rows: list[tuple[str, int, int]], label: str) -> None:
    """Bars for (name, successes, tries), with the successes drawn over the tries."""
    positions = range(len(rows))
    tries = axes.barh(positions, [row[2] for row in rows], color="#d0d0d0")
    axes.barh(positions, [row[1] for row in rows], color=BLUE, label=label)
    axes.bar_label(tries, [f"{successes} of {count}" for _, successes, count in rows], padding=3, fontsize=9)
    axes.set_yticks(positions, [row[0] for row in rows])
    axes.invert_yaxis()
    axes.margins(x=0.25)
    axes.locator_params(axis="x", integer=True)
    if rows:
        axes.legend(loc="lower right", frameon=False)
