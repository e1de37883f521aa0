"""The frame of a page that needs no other file, and the parts that go into it. Each part escapes its text."""

from __future__ import annotations

import base64
import hashlib
import io
from collections.abc import Iterable, Sequence
from html import escape
from importlib import resources
from typing import TYPE_CHECKING, Any

from bboa.formats import markup

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ROWS = 500  # that are shown at first, since a browser takes long to lay out more. The style sheet hides the others

# The policy keeps a browser from fetching anything, and from running any script but this one, whatever the page holds.
FRAME = """<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{digest}'">
<title>{title}</title>
<style>{style}</style>
</head>
<body>
<h1>{title}</h1>
{body}
<script>{script}</script>
</body>
</html>
"""


def framed(title: str, parts: Iterable[str]) -> str:
    style, script = (resources.files(__package__).joinpath(name).read_text("utf-8") for name in ("page.css", "page.js"))
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return FRAME.format(title=escape(title), body="\n".join(parts), style=style, script=script, digest=digest)


def heading(text: str, level: int = 2) -> str:
    return f"<h{level}>{escape(text)}</h{level}>"


def table(headings: Sequence[str], rows: Iterable[Iterable[Any]], kind: str = "data") -> str:
    """It scrolls by itself where it is too wide or too long. Data stays on one line, and can also be `sortable`."""
    rows = list(rows)
    more = f'<label class="more"><input type="checkbox"> Show all {len(rows):,} rows, not just the first {ROWS}</label>'
    return more * (len(rows) > ROWS) + f'<div class="scroll {kind}" tabindex="0">{markup.table(headings, rows)}</div>'


def image(figure: Figure, description: str) -> str:
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    FigureCanvasAgg(figure).print_png(content := io.BytesIO())  # savefig would draw it twice
    data = base64.b64encode(content.getvalue()).decode()
    return f'<img src="data:image/png;base64,{data}" alt="{escape(description)}">'


def captioned(figure: Figure, caption: str) -> str:
    return f"<figure>{image(figure, caption)}<figcaption>{escape(caption)}</figcaption></figure>"


def panel(figure: Figure, name: str, share: float) -> str:
    """A variable's share in words and as a bar, above its figure."""
    caption = f"<figcaption><b>{escape(name)}</b>: {percent(share)}</figcaption>"
    bar = f'<div class="bar" style="--share: {share:.1%}"></div>'
    return f"<figure>{caption}{bar}{image(figure, f'The expected effect of {name}')}</figure>"


def percent(share: float) -> str:
    return "under 1%" if share < 0.005 else f"{share:.0%}"
