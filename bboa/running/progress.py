"""The progress bar of a run."""

from __future__ import annotations

import contextlib
import math
import sys
from typing import Any

from bboa.errors import MissingExtra, require
from bboa.running.budget import ENDLESS, Budget
from bboa.solver import Solver

DELAY = 0.5  # seconds; a shorter run shows no bar unless one is asked for


class Progress:
    """Evaluations so far, the best value or the size of the front, and the cost.

    With `wanted=None`, only on a terminal and only if tqdm is there.
    """

    def __init__(self, solver: Solver, budget: Budget, wanted: bool | None) -> None:
        self._solver, self._max_cost = solver, budget.max_cost
        self._bar: Any = None
        if wanted or (wanted is None and sys.stderr is not None and sys.stderr.isatty()):
            with contextlib.suppress(MissingExtra):  # a run that wants the bar has checked for tqdm already
                tqdm, delay = require("tqdm", "progress").tqdm, 0 if wanted else DELAY
                total = min(budget.maxfev, solver.nfev + budget.count)
                self._bar = tqdm(
                    total=total if total < ENDLESS else None,
                    initial=solver.nfev,
                    unit="eval",
                    delay=delay,
                    miniters=0,
                    smoothing=0,
                )

    def update(self) -> None:
        if self._bar is not None:
            result = self._solver.result()
            if result.x is not None:
                note = "" if result.feasible else " (infeasible)"
                found = f"front={len(result.front)}" if len(result.objectives or ()) > 1 else f"best={result.fun:.6g}"
                self._bar.set_postfix_str(found + note + self._spent(result.cost), refresh=False)
            self._bar.update(result.nfev - self._bar.n)

    def _spent(self, cost: float) -> str:
        """The bar has a clock of its own, so a cost that is only the runs' seconds needs a budget to be of interest."""
        state = self._solver.state
        if self._max_cost < math.inf:
            return f", spent={cost:.4g}/{self._max_cost:g}"
        return f", spent={cost:.4g}" if state.space.cap or state.space.fidelity or state.history.told_costs else ""

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
