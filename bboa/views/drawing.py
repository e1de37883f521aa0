"""What all figures share: colours, marks, and text that fits."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BLUE, ORANGE, RED, GREY = "#0072b2", "#e69f00", "#d55e00", "#a6a6a6"
STAR: dict[str, Any] = {"marker": "*", "s": 220, "color": RED, "edgecolor": "white", "zorder": 5, "label": "best"}
LARGEST = 1e150  # matplotlib overflows on ranges near the largest float


def fitted(value: Any) -> str:
    """Users' text, cut to fit, with its dollar signs kept from matplotlib's formulas."""
    text = f"{value:.6g}" if isinstance(value, float) else str(value)
    return (text if len(text) <= 28 else text[:27] + "…").replace("$", r"\$")


def mark_failures(axes: Any, places: Any, *, maximize: bool) -> None:
    """Crosses along the edge of the worst values, so that none is taken for a good result."""
    if len(places):
        heights = [0.02 if maximize else 0.98] * len(places)
        axes.plot(places, heights, "x", color=RED, label="failed", clip_on=False, transform=axes.get_xaxis_transform())


def slant(labels: list[str], room: int) -> dict[str, Any]:
    """The text properties for tick labels on an x axis that has room for so many letters."""
    return {"rotation": 35, "ha": "right"} if len(labels) * max(map(len, labels)) > room else {}


def new_figure(width: float, height: float) -> Figure:
    """One that pyplot does not know of, with its size in inches."""
    from matplotlib.figure import Figure

    return Figure((width, height), dpi=140, layout="constrained")
