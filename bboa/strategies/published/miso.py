"""MISO (Alg 3): an RBF surrogate chooses among perturbations of the best point."""

from __future__ import annotations

import copy
import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from bboa.evidence.history import Evaluation
from bboa.strategies.base import Context, Proposal, Search, Strategy
from bboa.strategies.published.surrogate import WEIGHTS, Sampler, Surrogate, best_row

FIRST_SIGMA = 0.2  # of each range
LEAST_SIGMA = 1e-4
SUCCESSES = 3  # in a row, which double sigma
HORIZON = 50  # times n + 1: the candidates after which a perturbation moves one variable only


@dataclass(frozen=True)
class MISO(Strategy):
    """`miso`: after a symmetric design, each point is the surrogate's choice among candidates near the best one."""

    def search(self, context: Context) -> MISOSearch:
        return MISOSearch(context)


@dataclass
class Descent:
    """The search from one design. Once sigma has shrunk to nothing, another begins."""

    first_row: int = 0
    design: list[list[int]] | None = None  # what is left of it; None until it is drawn
    chosen: int = 0
    sigma: float = FIRST_SIGMA
    streak: int = 0  # successes in a row or, if negative, failures


class MISOSearch(Search):
    def __init__(self, context: Context) -> None:
        self._context, self._history, self._sampler = context, context.history, Sampler(context)
        self._descent = Descent()
        # Below a third of the finest step, a smaller sigma gives the same candidates.
        self._least_sigma = max(LEAST_SIGMA, min(FIRST_SIGMA, 1 / 3 / max(1.0, float(context.domain.span.max()))))

    def propose(self) -> Proposal | None:
        descent, history, sampler, size = self._descent, self._history, self._sampler, self._sampler.size
        if not size:
            return None
        if descent.design is None:
            known = 0 if descent.first_row else len(history.rows) + len(history.pending)
            count = 2 * (size + 1)
            descent.design = [] if known >= count else [list(p) for p in sampler.design(count, symmetric=True)]
        while descent.design:
            if self._context.is_open(first := tuple(descent.design.pop(0))):
                return Proposal(first, "design")

        centre = history.points[self._centre()]
        chance = min(1, 20 / size) * (1 - math.log1p(descent.chosen) / math.log(HORIZON * (size + 1)))
        candidates = sampler.perturbed(centre, min(100 * size, 1000), sampler.free, chance, descent.sigma)
        weight = WEIGHTS[descent.chosen % len(WEIGHTS)]
        descent.chosen += 1
        point = Surrogate(self._context, centre).choose(candidates, weight, self._context.is_open)
        if point is None:
            self._restart()
        return None if point is None else Proposal(point, "surrogate")

    def observe(self, evaluation: Evaluation) -> None:
        if evaluation.source != "surrogate":
            return
        descent = self._descent
        improved = self._history.rows[evaluation.point] == self._centre()
        descent.streak = max(descent.streak, 0) + 1 if improved else min(descent.streak, 0) - 1
        if descent.streak >= SUCCESSES:
            descent.sigma, descent.streak = min(2 * descent.sigma, FIRST_SIGMA), 0
        elif -descent.streak >= max(5, self._sampler.size):
            descent.sigma, descent.streak = descent.sigma / 2, 0
            if descent.sigma < self._least_sigma:
                self._restart()

    def state(self) -> dict[str, Any]:
        return asdict(self._descent)

    def restore(self, state: dict[str, Any]) -> None:
        self._descent = Descent(**copy.deepcopy(state))

    def _centre(self) -> int:
        """The best row of this descent, or of all if this one has no usable answer yet."""
        history, first = self._history, self._descent.first_row
        return best_row(history, first if np.isfinite(history.violations[first:]).any() else 0)

    def _restart(self) -> None:
        self._descent = Descent(first_row=len(self._history.rows))
