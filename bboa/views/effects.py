"""Figures of what the model expects when one or two variables of the best point change."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bboa.formats.markup import shown
from bboa.learning.analysis import Analysis
from bboa.learning.model import Band
from bboa.space.lattice import Point, as_point
from bboa.space.variables import Integer, Permutation, Real
from bboa.views import course
from bboa.views.amounts import Amounts
from bboa.views.drawing import BLUE, GREY, LARGEST, RED, STAR, fitted, mark_failures, plain_log_ticks, slant

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_STEPS, MOST_CHOICES, MOST_TICKS = 41, 12, 6


class Sweep:
    """Some settings of one variable, and where each is drawn.

    Args:
        label: That of its axis.
        points: Those evaluated, the best first. Only the first few of their choices or orders are taken.

    Attributes:
        settings: A row of lattice coordinates for each.
        joined: Whether they have an order.
    """

    def __init__(self, analysis: Analysis, position: int, label: str, points: np.ndarray) -> None:
        domain, space = analysis.domain, analysis.domain.space
        self._variable: Any = space.variables[position]
        self._label, self.columns = label, list(space.columns[position])
        self._numeric = isinstance(self._variable, Integer | Real)
        self.joined = self._variable.ordered and not isinstance(self._variable, Permutation)
        tried = points[space.active(points)[:, self.columns[0]]][:, self.columns]
        if self.joined:
            even = np.rint(space.unwarp(domain.low + np.outer(np.linspace(0, 1, MOST_STEPS), domain.span)))
            even = np.clip(even, domain.lower, domain.upper)
            self.settings = np.unique(np.vstack([even[:, self.columns], tried[:1]]), axis=0)
        else:
            self.settings = np.array(sorted(list(dict.fromkeys(map(as_point, tried)))[:MOST_CHOICES]))
        self._values = [self._variable.at(as_point(setting)) for setting in self.settings]
        self.places = np.array(self._values if self._numeric else range(len(self._values)), float)

    def place(self, points: np.ndarray) -> np.ndarray:
        """Where lattice points are drawn; NaN for a choice that is not shown."""
        settings = points[:, self.columns]
        if self._numeric:
            return np.array([self._variable.at(as_point(setting)) for setting in settings], float)
        if self.joined:
            return np.interp(settings[:, 0], self.settings[:, 0], self.places)
        same = (settings[:, None] == self.settings).all(axis=2)
        return np.where(same.any(axis=1), same.argmax(axis=1), np.nan)

    def label(self, axes: Any, name: str) -> None:
        axis = getattr(axes, f"{name}axis")
        axis.set_label_text(fitted(self._label))
        if not self._numeric:
            every = math.ceil(len(self._values) / MOST_TICKS) if self.joined else 1
            texts = [fitted(shown(value, 6) or str(value)) for value in self._values[::every]]
            axis.set_ticks(self.places[::every], texts, **(slant(texts, 28) if name == "x" else {}))
            axes.set(**{f"{name}lim": (-0.5, len(self._values) - 0.5)})
        elif self._variable.log:
            axes.set(**{f"{name}scale": "log"})
        else:
            axes.locator_params(axis=name, nbins=MOST_TICKS, integer=isinstance(self._variable, Integer))


class _Section(NamedTuple):
    """A grid through one evaluated point. The arrays have an axis for each sweep."""

    sweeps: list[Sweep]
    row: int  # of that point
    expected: Band  # NaN where it `fails`
    fails: np.ndarray
    feasible: np.ndarray  # by the rules, and probably by the measured constraints
    failed: np.ndarray  # (K, n) the points that failed, and whose swept settings are likely to fail in this section too


class Effects:
    """The model of one objective round its best point.

    A variable that is inactive there is shown round the best point in which it is active. The model of the values
    knows nothing of failures, so it is left out wherever `Analysis.failure` finds one likely.

    Args:
        centre: The point to go through, in place of the best in this objective.

    Attributes:
        shares, skill: Each variable's importance, and the model's skill.
        ranked: The positions of those that can be drawn, the most important first.
    """

    def __init__(self, amounts: Amounts, objective: str | None, centre: Point | None = None) -> None:
        result, self._heading = amounts.result, amounts.heading
        analysis, table, history = result.analysis, result.table, result.table.history
        self._analysis, self._model, self.shares = analysis, analysis.model(objective), analysis.shares(objective)
        self.skill, self._failed = self._model.skill, analysis.failed
        column = amounts.names.index(objective) if objective else 0
        self._name, self._sign = fitted(amounts.heading(amounts.names[column])), history.objectives.signs[column]
        rows = np.array([row for row in result.order if not np.isnan(table.values[row, column])])
        if column:  # that order is by the first objective
            rows = rows[np.lexsort((table.merits[rows, column], ~table.feasible[rows]))]
        order = rows[np.argsort(rows != history.rows.get(centre or ()), kind="stable")]
        # A guess for a censored run, a time-out's penalty and a lower level's result are nothing to draw.
        unknown = table.censored | course.timed_out(result) | (table.levels < table.levels[order[0]])
        values = np.where(unknown, np.nan, self._sign * table.values[:, column])
        self._points, self._values = history.points[order], np.clip(values[order], -LARGEST, LARGEST)
        self._scale = "log" if result.space.cap and np.nanmin(self._values, initial=np.inf) > 0 else "linear"
        self._active = history.space.active(self._points)
        ranked = np.argsort(-self.shares, kind="stable").tolist()
        self.ranked = [position for position in ranked if self.shares[position] and self._rows([position]).any()]

    @property
    def pair(self) -> tuple[int, int] | None:
        """The two variables that matter most, of those that have been active together."""
        return next((pair for pair in itertools.combinations(self.ranked, 2) if self._rows(pair).any()), None)

    def draw_each(self, positions: Sequence[int], figures: Sequence[Figure]) -> None:
        """A figure for each variable, all on one scale."""
        for position, figure in zip(positions, figures, strict=True):
            self._draw_one(position, figure.subplots())
        limits = [figure.axes[0].get_ylim() for figure in figures]
        for figure in figures:
            figure.axes[0].set(ylim=(np.min(limits), np.max(limits)), ylabel=self._name)
            if self._scale == "log":
                plain_log_ticks(figure.axes[0])

    def draw_map(self, pair: tuple[int, int], figure: Figure) -> None:
        (across, up), _, expected, _, feasible, failed = self._section(pair)
        axes, places = figure.subplots(), (across.places, up.places)
        colours = "viridis_r" if self._sign > 0 else "viridis"
        mesh = axes.pcolormesh(*places, expected.value.T, cmap=colours, norm=self._scale, shading="nearest")
        bar = figure.colorbar(mesh, label=f"expected {self._name}")
        if self._scale == "log":
            plain_log_ticks(bar.ax)
        veil = np.where(feasible.T[..., None], 0, [1, 1, 1, 0.7])
        axes.pcolormesh(*places, veil, shading="nearest")
        points = self._points[self._rows(pair)]
        dots = np.unique(np.column_stack([across.place(points), up.place(points)]), axis=0)
        axes.scatter(
            dots[:, 0], dots[:, 1], s=14 if len(dots) < 500 else 3, color="white", edgecolor="black", linewidth=0.5
        )
        if len(failed):
            axes.plot(
                across.place(failed), up.place(failed), "x", color=RED, markersize=5, clip_on=False, label="failed"
            )
        axes.scatter(across.place(points[:1]), up.place(points[:1]), clip_on=False, **STAR)
        across.label(axes, "x")
        up.label(axes, "y")

    def _draw_one(self, position: int, axes: Any) -> None:
        (sweep,), row, (value, low, high), fails, feasible, failed = self._section([position])
        axes.set_yscale(self._scale)
        if sweep.joined:
            axes.fill_between(sweep.places, low, high, color=BLUE, alpha=0.18, linewidth=0)
            axes.plot(sweep.places, value, ":", color=GREY)
            axes.plot(sweep.places, np.where(feasible, value, np.nan), ".-", color=BLUE, markersize=3, label="expected")
        else:
            colours = np.where(feasible, BLUE, GREY)
            axes.vlines(sweep.places, low, high, colors=colours, alpha=0.25, linewidth=8)
            axes.scatter(sweep.places, value, c=colours, marker="_", s=150, label="expected")
        if fails.any():
            shade = {"color": RED, "alpha": 0.12, "linewidth": 0, "transform": axes.get_xaxis_transform()}
            axes.fill_between(sweep.places, fails, step="mid", **shade)
        mark_failures(axes, sweep.place(failed), maximize=self._sign < 0)
        differs = (self._points != self._points[row]) & self._active & self._active[row]
        alone = self._rows([position]) & ~np.delete(differs, sweep.columns, axis=1).any(axis=1)
        axes.scatter(sweep.place(self._points[alone]), self._values[alone], s=12, color="black", zorder=4)
        axes.scatter(sweep.place(self._points[[row]]), self._values[row], clip_on=False, **STAR)
        axes.update_datalim([(place, self._values[row]) for place in sweep.places[[0, -1]]])
        axes.autoscale_view()
        axes.spines[["top", "right"]].set_visible(False)
        sweep.label(axes, "x")

    def _rows(self, positions: Sequence[int]) -> np.ndarray:
        """Which points have these variables active."""
        columns = self._analysis.domain.space.columns
        return np.logical_and.reduce([self._active[:, columns[position][0]] for position in positions])

    def _section(self, positions: Sequence[int]) -> _Section:
        domain, rows = self._analysis.domain, self._rows(positions)
        tried, labels = np.vstack([self._points[np.argsort(~rows, kind="stable")], self._failed]), domain.space.labels
        sweeps = [Sweep(self._analysis, position, self._heading(labels[position]), tried) for position in positions]
        row, shape = int(rows.argmax()), [len(sweep.settings) for sweep in sweeps]
        # A variable that a sweep makes active takes the value that it has in its own best point.
        own_best = self._points[self._active.argmax(axis=0), np.arange(self._points.shape[1])]
        through = np.where(self._active[row], self._points[row], own_best)
        grid = np.tile(through, (math.prod(shape), 1))
        for sweep, steps in zip(sweeps, np.indices(shape), strict=True):
            grid[:, sweep.columns] = sweep.settings[steps.ravel()]
        grid = domain.space.canonical(grid)
        fails = self._analysis.failure.likely(grid)
        values = np.clip(np.where(fails, np.nan, self._model.predict(grid)), -LARGEST, LARGEST)
        feasible = (self._analysis.chances(grid) >= 1 / 2) & [domain.allows(as_point(point)) for point in grid]
        expected = Band(*values.reshape(3, *shape))
        swept = np.isin(range(len(through)), [column for sweep in sweeps for column in sweep.columns])
        failed = self._failed[domain.space.active(self._failed)[:, swept].all(axis=1)]
        failed = failed[self._analysis.failure.likely(domain.space.canonical(np.where(swept, failed, through)))]
        return _Section(sweeps, row, expected, fails.reshape(shape), feasible.reshape(shape), failed)
