"""A line for each evaluation, where a run cannot show a progress bar."""

from __future__ import annotations

import contextlib
import importlib.util
import sys
from typing import Any, TextIO

from bboa.evidence.answers import Answer
from bboa.formats.markup import shown
from bboa.result import Result
from bboa.sheets.columns import by_column
from bboa.views.words import has_tradeoff


def has_bar() -> bool:
    return sys.stdout.isatty() and sys.stderr.isatty() and importlib.util.find_spec("tqdm") is not None


def log_validation(count: str, answer: Answer, settings: dict[str, Any]) -> None:
    """To standard error, since the finding may be wanted as JSON."""
    found = f"failed ({answer.reason!s:.200})" if answer.failed else shown(answer.value, 6)
    _log(f"[{count}] {found} at {_in_words(settings)}", sys.stderr)


def log_latest(result: Result, number: int, budget: int | None, max_cost: float | None) -> None:
    """`number` is the id of the result's last evaluation."""
    last = result.history[-1]
    outputs = [shown(last.value)] * (not result.objectives) + [_in_words(last.outputs)] * bool(last.outputs)
    answer = "failed" if last.failed else ", ".join(outputs)
    status = f" ({last.status})" * (last.status not in ("ok", "failed"))
    if last.censored or last.timed_out:
        answer, status = f"at least {answer}", " (capped)" if last.censored else " (time-out)"
    settings, spent = _in_words(by_column(last.space, last.x)), ""
    if max_cost or last.space.cap:
        spent = f", spent {shown(result.cost, 3)}" + (f" of {shown(max_cost)}" if max_cost else "")
    line = f"[{result.nfev}{f'/{budget}' * bool(budget)}{spent}] id {number}: {answer}{status} at {settings}"
    if "duration" in last.notes and isinstance(last.notes["duration"], float):
        line += f", in {shown(last.notes['duration'], 3)} s"
    if last.failed:
        line += f": {last.reason!s:.200}"
    elif result.feasible:
        best = f"; best {'mean ' * (result.stderr is not None)}so far {shown(result.fun, 6)}"
        line += f"; front of {len(result.front)}" if has_tradeoff(result) else best
    _log(line, sys.stdout)


def _in_words(settings: dict[str, Any]) -> str:
    return ", ".join(f"{name}={shown(value)}" for name, value in settings.items())[:500]


def _log(line: str, stream: TextIO) -> None:
    with contextlib.suppress(OSError):  # a log that is closed or full is no reason to stop evaluating
        print(line, file=stream, flush=True)
