"""A line for each evaluation, where a run cannot show a progress bar."""

from __future__ import annotations

import contextlib
import importlib.util
import sys

from bboa.formats.markup import shown
from bboa.result import Result, outputs_in_words
from bboa.sheets.columns import by_column
from bboa.views.words import has_tradeoff


def has_bar() -> bool:
    return sys.stdout.isatty() and sys.stderr.isatty() and importlib.util.find_spec("tqdm") is not None


def log_latest(result: Result, number: int, budget: int) -> None:
    """`number` is the id of the result's last evaluation."""
    last = result.history[-1]
    answer = "failed" if last.failed else outputs_in_words(last.outputs) or shown(last.value)
    status = f" ({last.status})" * (last.status not in ("ok", "failed"))
    settings = ", ".join(f"{name}={shown(value)}" for name, value in by_column(last.space, last.x).items())
    line = f"[{result.nfev}/{budget}] id {number}: {answer}{status} at {settings:.500}"
    if "duration" in last.notes and isinstance(last.notes["duration"], float):
        line += f", in {shown(last.notes['duration'], 3)} s"
    if last.failed:
        line += f": {last.reason!s:.200}"
    elif result.feasible:
        best = f"; best {'mean ' * (result.stderr is not None)}so far {shown(result.fun, 6)}"
        line += f"; front of {len(result.front)}" if has_tradeoff(result) else best
    with contextlib.suppress(OSError):  # a log that is closed or full is no reason to stop evaluating
        print(line, flush=True)
