"""The views' figures as images for a page."""

from __future__ import annotations

import base64
import contextlib
import io
import threading
from collections.abc import Iterator

import matplotlib
from matplotlib.figure import Figure

TEXT, LINES = "#53626e", "#b4bfc8"
STYLE = {
    "svg.fonttype": "none",  # the browser draws the text, in whatever script it is
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": LINES,
    **dict.fromkeys(["text.color", "axes.labelcolor", "xtick.labelcolor", "ytick.labelcolor"], TEXT),
    **dict.fromkeys(["xtick.color", "ytick.color"], LINES),
}
FONT = "-apple-system, BlinkMacSystemFont, 'Segoe UI', Roboto, 'Liberation Sans', Arial, sans-serif"
_turn = threading.Lock()  # matplotlib's settings are those of the whole process


@contextlib.contextmanager
def drawing(*, styled: bool = True) -> Iterator[None]:
    with _turn, matplotlib.rc_context(STYLE if styled else {}):  # type: ignore[arg-type]
        yield


def address(figure: Figure) -> str:
    """For an img element, in which an SVG file can run no script."""
    figure.savefig(content := io.StringIO(), format="svg", metadata={"Date": None, "Creator": None})
    svg = content.getvalue().replace("</style>", f"text {{font-family: {FONT} !important}}</style>", 1)
    return "data:image/svg+xml;base64," + base64.b64encode(svg.encode()).decode()
