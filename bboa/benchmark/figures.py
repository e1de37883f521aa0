"""Figures of profiles. They need the `plots` extra."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from bboa.benchmark.meter import Run
from bboa.benchmark.profiles import TAUS, performance_ratios, simplex_gradients
from bboa.errors import InvalidValue, require

# Okabe and Ito's colours, which colour-blind readers can tell apart, with grey for their yellow.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
SHARP = 160  # dots per inch, for a figure of one panel that is shown as wide as a page
DASHES = ("-", "-.", ":")


def plot_data_profiles(runs: Sequence[Run], taus: Sequence[float] = TAUS, title: str = "Data profiles") -> Any:
    """A matplotlib figure with one data profile for each accuracy."""
    return _profiles(runs, taus, title, simplex_gradients, "Budget: evaluations / (n + 1)")


def plot_performance_profiles(
    runs: Sequence[Run], taus: Sequence[float] = TAUS, title: str = "Performance profiles"
) -> Any:
    """A matplotlib figure with one performance profile for each accuracy."""
    return _profiles(runs, taus, title, performance_ratios, "Evaluations / the fewest of any solver")


def plot_bands(bands: Mapping[str, tuple[np.ndarray, Any]], title: str, label: str, note: str) -> Any:
    """Each solver's percentage after 0, 1, ... evaluations, with its error as a band and its name at its end."""
    figure, (panel,) = new_figure(title, 1)
    figure.set_size_inches(7.6, 4.6)
    figure.supxlabel(note, fontsize="small", color="0.35")
    right = max(1, *(len(mean) - 1 for mean, _ in bands.values()))
    top = min(100, 10 * (max(mean.max() for mean, _ in bands.values()) // 10 + 1))
    panel.set(xlim=(0, right), ylim=(0, 1.01 * top), xlabel="Evaluations", ylabel=label)
    styles, height = line_styles(bands), math.inf
    for rank, (solver, (mean, error)) in enumerate(bands.items()):
        counts, colour = np.arange(len(mean)), styles[solver]["color"]
        low, high = np.clip([mean - error, mean + error], 0, 100) * (counts > 0)
        panel.fill_between(counts, low, high, color=colour, alpha=0.13, linewidth=0)
        panel.plot(counts, mean, linewidth=1.6 if rank else 2.4, zorder=3 - rank / len(bands), **styles[solver])
    spacing = top / max(20, len(bands))
    for rank, solver in enumerate(sorted(bands, key=lambda solver: -bands[solver][0][-1])):
        mean = bands[solver][0]
        height = max(min(mean[-1], height - spacing), (len(bands) - 1 - rank) * spacing)
        beside = len(mean) - 1 + 0.015 * right
        panel.text(beside, height, solver, color=styles[solver]["color"], va="center", parse_math=False)
    return figure


def new_figure(title: str, panels: int, **sharing: Any) -> tuple[Any, list[Any]]:
    """A figure and its panels, two to a row."""
    rows, columns = math.ceil(panels / 2), min(panels, 2)
    size = (2 + 3.5 * columns, 1.2 + 2.8 * rows)
    figure = require("matplotlib.figure", "plots").Figure(figsize=size, dpi=110, layout="constrained")
    figure.suptitle(title, parse_math=False)
    axes = list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)
    for spare in axes[panels:]:
        spare.remove()
    for panel in axes[:panels]:
        panel.grid(alpha=0.25)
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes[:panels]


def line_styles(solvers: Iterable[str]) -> dict[str, dict[str, str]]:
    """A style for each solver. A monotone variant is its nonmonotone twin's line, dashed."""
    names = list(dict.fromkeys(solvers))
    twins = {name: f"n{name}" for name in names if name.startswith("m-") and f"n{name}" in names}
    styles = {
        name: {"color": COLOURS[i % len(COLOURS)], "linestyle": DASHES[i // len(COLOURS) % len(DASHES)]}
        for i, name in enumerate(name for name in names if name not in twins)
    }
    return {name: {**styles[twins[name]], "linestyle": "--"} if name in twins else styles[name] for name in names}


def add_legend(figure: Any, styles: dict[str, dict[str, str]]) -> None:
    """One legend under all panels."""
    lines = [require("matplotlib.lines", "plots").Line2D([], [], **style) for style in styles.values()]
    columns = 4 if len(figure.axes) > 1 else 3
    legend = figure.legend(lines, list(styles), loc="outside lower center", ncols=columns, frameon=False)
    for text in legend.get_texts():
        text.set_parse_math(False)


def _profiles(
    runs: Sequence[Run],
    taus: Sequence[float],
    title: str,
    measure: Callable[[Sequence[Run], float], dict[str, list[float]]],
    label: str,
) -> Any:
    if not len(taus):
        raise InvalidValue("taus is empty. Give at least one accuracy, such as [1e-3].")
    costs = [measure(runs, tau) for tau in taus]
    right = 1.05 * max([2, *(cost for panel in costs for own in panel.values() for cost in own if cost < math.inf)])
    styles = line_styles(run.solver for run in runs)
    figure, axes = new_figure(title, len(taus), sharex=True, sharey=True)
    for panel, tau, by_solver in zip(axes, taus, costs, strict=True):
        for solver, own in by_solver.items():
            steps = np.unique([1, right, *(cost for cost in own if 1 < cost < math.inf)])
            shares = 100 * np.searchsorted(sorted(own), steps, "right") / len(own)
            panel.step(steps, shares, where="post", linewidth=1.6, label=solver, **styles[solver])
        panel.set(xscale="log", xlim=(1, right), ylim=(0, 101), title=f"Accuracy τ = {tau:g}")
        ticks = [digit * 10**power for power in range(7) for digit in ((1, 2, 5) if right < 300 else (1, 3))]
        ticks = [tick for tick in ticks if tick <= right]
        panel.set_xticks(ticks, map(str, ticks))
        panel.minorticks_off()
        panel.set(xlabel=label, ylabel="Problems solved, %")
        panel.label_outer()
    add_legend(figure, styles)
    return figure
