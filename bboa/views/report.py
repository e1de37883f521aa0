"""One self-contained HTML page about a search."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Callable
from html import escape
from typing import Any

from bboa.errors import require
from bboa.result import Result
from bboa.views import plots
from bboa.views.words import tally

# The policy keeps a browser from running or fetching anything, whatever the page holds.
PAGE = """<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{title}</title>
<style>
body {{ font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 56rem; margin: 2rem auto;
       padding: 0 1rem; overflow-wrap: anywhere; }}
div {{ overflow-x: auto; white-space: nowrap; }}
table {{ border-collapse: collapse; }}
th, td {{ text-align: left; padding: 0.2rem 2rem 0.2rem 0; border-bottom: 1px solid #ddd; }}
figure {{ margin: 2rem 0; }}
figcaption {{ color: #555; }}
img {{ max-width: 100%; }}
</style>
</head>
<body>
<h1>{title}</h1>
{body}
</body>
</html>
"""


def page(result: Result, title: str) -> str:
    """The best point or the front, the certificate and the figures. All of the user's text is escaped."""
    require("matplotlib", "plots")
    body = [f"<p>{tally(result.history)} {escape(result.message)}</p>"]
    several = len(result.objectives or ()) > 1
    if several and result.x is not None:
        body += ["<h2>Front</h2>", *_front(result)]
    elif result.x is not None:
        error = "" if result.stderr is None else f" ± {result.stderr:.2g}"
        values = result.space.read(result.x)[1]
        inactive = result.space.inactive(values)
        rows = [
            f"<tr><th>{escape(result.space.label(i))}</th><td>{escape(str(value))}</td></tr>"
            for i, value in enumerate(values)
            if i not in inactive
        ]
        body += [
            "<h2>Best point</h2>",
            f"<p>The {'largest' if result.maximize else 'smallest'} value is <b>{result.fun:.10g}{error}</b>, at:</p>",
            f"<table>{''.join(rows)}</table>",
        ]
    if result.x is not None:
        body += [
            "<h2>Certificate</h2>",
            f"<p>Level: <b>{result.certificate.level}</b>. {escape(result.certificate.sentence)}</p>",
        ]
    figures: list[tuple[bool, Callable[..., Any], str]] = [
        (several and result.x is not None, plots.front, "The trade-off between the objectives."),
        (bool(result.history), plots.convergence, "Every value, and the best one so far."),
        (result.x is not None, plots.slices, "What changing one variable of the best point did."),
        (result.x is not None and len(result.space) > 1, plots.path, "The search, seen in its first two variables."),
        (result.x is not None, plots.payoff, "Which parts of the strategy, and which directions, paid off."),
    ]
    body += [_figure(result, draw, caption) for possible, draw, caption in figures if possible]
    return PAGE.format(title=escape(title), body="\n".join(body))


def _front(result: Result) -> list[str]:
    if not result.front:
        return ["<p>It is empty, since no point is feasible.</p>"]
    space, senses = result.space, result.objectives or {}
    headings = [*(f"{name} ({sense})" for name, sense in senses.items()), *space.labels]
    rows = ["".join(f"<th>{escape(heading)}</th>" for heading in headings)]
    for member in result.front:
        settings = member.spot.settings.items()
        active = {label: str(value) for label, value in settings if label not in member.dormant}
        cells = [*(f"{value:.10g}" for value in member.vector), *(active.get(label, "") for label in space.labels)]
        rows.append("".join(f"<td>{escape(cell)}</td>" for cell in cells))
    means = "" if result.stderr is None else ", by their means"
    return [
        f"<p>Points that no other dominates{means}: {len(result.front)}. "
        f"In the figures, the best point is the first of them, which leads in {escape(next(iter(senses)))}.</p>",
        f"<div><table>{''.join(f'<tr>{row}</tr>' for row in rows)}</table></div>",
    ]


def _figure(result: Result, draw: Callable[..., Any], caption: str) -> str:
    from matplotlib.figure import Figure

    image = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the table shows a name that the figure's font cannot
        draw(result, figure=Figure()).savefig(image, format="png", dpi=110)
    source = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
    return f'<figure><img src="{source}" alt="{caption}"><figcaption>{caption}</figcaption></figure>'
