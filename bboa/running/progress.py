"""The progress bar of a run."""

from __future__ import annotations

import contextlib
import sys
from typing import Any

from bboa.errors import MissingExtra, require
from bboa.solver import Solver

DELAY = 0.5  # seconds; a shorter run shows no bar unless one is asked for


class Progress:
    """Evaluations so far and the best value, or the size of the front.

    With `wanted=None`, only on a terminal and only if tqdm is there.
    """

    def __init__(self, solver: Solver, total: int, wanted: bool | None) -> None:
        self._solver = solver
        self._bar: Any = None
        if wanted or (wanted is None and sys.stderr is not None and sys.stderr.isatty()):
            with contextlib.suppress(MissingExtra):  # a run that wants the bar has checked for tqdm already
                tqdm, delay = require("tqdm", "progress").tqdm, 0 if wanted else DELAY
                self._bar = tqdm(total=total, initial=solver.nfev, unit="eval", delay=delay, miniters=0, smoothing=0)

    def update(self) -> None:
        if self._bar is not None:
            result = self._solver.result()
            if result.x is not None:
                note = "" if result.feasible else " (infeasible)"
                history = self._solver.state.history
                found = f"front={len(history.front)}" if len(history.objectives) > 1 else f"best={result.fun:.6g}"
                self._bar.set_postfix_str(found + note, refresh=False)
            self._bar.update(result.nfev - self._bar.n)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
