"""What all figures share: colours, marks, and text that fits."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BLUE, ORANGE, RED, GREY = "#0072b2", "#e69f00", "#d55e00", "#a6a6a6"
STAR: dict[str, Any] = {"marker": "*", "s": 220, "color": RED, "edgecolor": "white", "zorder": 5, "label": "best"}
LARGEST = 1e150  # matplotlib overflows on ranges near the largest float


def fitted(value: Any) -> str:
    """Users' text, cut to fit, with its dollar signs kept from matplotlib's formulas."""
    text = f"{value:.6g}" if isinstance(value, float) else str(value)
    return (text if len(text) <= 28 else text[:27] + "…").replace("$", r"\$")


def mark_failures(axes: Any, places: Any, *, maximize: bool, mark: tuple[str, str, str] = ("failed", "x", RED)) -> None:
    """Crosses along the edge of the worst values, so that none is taken for a good result."""
    if len(places):
        (label, marker, colour), heights = mark, [0.02 if maximize else 0.98] * len(places)
        axes.plot(
            places, heights, marker, color=colour, label=label, clip_on=False, transform=axes.get_xaxis_transform()
        )


def legend(figure: Figure, axes: Any) -> None:
    """Below the figure, in as many columns as fit."""
    handles, labels = axes.get_legend_handles_labels()
    inches = 0.6 + 0.07 * max(map(len, labels), default=0)
    columns = max(int(figure.get_figwidth() / inches), 1)
    figure.legend(handles, labels, loc="outside lower center", ncols=columns, frameon=False, columnspacing=1)


def plain_log_ticks(axes: Any) -> None:
    """For the y axis, once its limits are set: 30 in place of 3 x 10¹."""
    from matplotlib.ticker import LogLocator, NullFormatter

    low, high = axes.get_ylim()
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,), numticks=12))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter(NullFormatter())


def scale_values(axes: Any, values: np.ndarray, maximize: bool) -> None:
    """Use a log scale where the worst values would flatten the best ones."""
    values = values[~np.isnan(values)] * (-1 if maximize else 1)
    gaps = np.unique(values - values.min(initial=math.inf))
    if len(gaps) < 4 or gaps[-1] < 30 * gaps[len(gaps) // 3]:
        return
    if values.min() > 0 and not maximize:
        if values.max() > 10 * values.min():
            axes.set_yscale("log")
        return
    linear = 10 ** math.ceil(math.log10(max(abs(values.min()), gaps[len(gaps) // 10 + 1], 1 / LARGEST)))
    axes.set_yscale("symlog", linthresh=linear)
    near, far = values.min() - 0.2 * linear, 2 * max(values.max(), linear)
    axes.set_ylim((-far, -near) if maximize else (near, far))


def slant(labels: list[str], room: int) -> dict[str, Any]:
    """The text properties for tick labels on an x axis that has room for so many letters."""
    return {"rotation": 35, "ha": "right"} if len(labels) * max(map(len, labels)) > room else {}


def new_figure(width: float, height: float) -> Figure:
    """One that pyplot does not know of, with its size in inches."""
    from matplotlib.figure import Figure

    return Figure((width, height), dpi=140, layout="constrained")
