"""MISO (Alg 3): an RBF surrogate chooses among perturbations of the best point."""

from __future__ import annotations

import copy
import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from bboa.evidence.evaluation import Evaluation
from bboa.strategies.base import Context, Proposal, Search, Strategy
from bboa.strategies.published.surrogate import WEIGHTS, CandidateSampler, RBFSurrogate, best_row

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
class Phase:
    """The search from one design. Once sigma has shrunk to nothing, another begins."""

    first_row: int = 0
    design: list[list[int]] | None = None  # what is left of it; None until it is drawn
    chosen: int = 0
    sigma: float = FIRST_SIGMA
    streak: int = 0  # successes in a row or, if negative, failures


class MISOSearch(Search):
    def __init__(self, context: Context) -> None:
        self._context, self._history, self._sampler = context, context.history, CandidateSampler(context)
        self._phase = Phase()
        # Below a third of the finest step, a smaller sigma gives the same candidates.
        self._least_sigma = max(LEAST_SIGMA, min(FIRST_SIGMA, 1 / 3 / max(1.0, float(context.domain.span.max()))))

    def propose(self) -> Proposal | None:
        phase, history, sampler, size = self._phase, self._history, self._sampler, self._sampler.size
        if not size:
            return None
        if phase.design is None:
            known = 0 if phase.first_row else len(history.rows) + len(history.pending)
            count = 2 * (size + 1)
            phase.design = [] if known >= count else [list(p) for p in sampler.design(count, symmetric=True)]
        while phase.design:
            if self._context.is_open(first := tuple(phase.design.pop(0))):
                return Proposal(first, "design")

        centre = history.points[self._centre()]
        chance = min(1, 20 / size) * (1 - math.log1p(phase.chosen) / math.log(HORIZON * (size + 1)))
        candidates = sampler.perturbed(centre, min(100 * size, 1000), sampler.free, chance, phase.sigma)
        weight = WEIGHTS[phase.chosen % len(WEIGHTS)]
        phase.chosen += 1
        point = RBFSurrogate(self._context, centre).choose(candidates, weight, self._context.is_open)
        if point is None:
            self._restart()
        return None if point is None else Proposal(point, "surrogate")

    def observe(self, evaluation: Evaluation) -> None:
        if evaluation.source != "surrogate":
            return
        phase = self._phase
        improved = self._history.rows[evaluation.point] == self._centre()
        phase.streak = max(phase.streak, 0) + 1 if improved else min(phase.streak, 0) - 1
        if phase.streak >= SUCCESSES:
            phase.sigma, phase.streak = min(2 * phase.sigma, FIRST_SIGMA), 0
        elif -phase.streak >= max(5, self._sampler.size):
            phase.sigma, phase.streak = phase.sigma / 2, 0
            if phase.sigma < self._least_sigma:
                self._restart()

    def state(self) -> dict[str, Any]:
        return asdict(self._phase)

    def restore(self, state: dict[str, Any]) -> None:
        self._phase = Phase(**copy.deepcopy(state))

    def _centre(self) -> int:
        """The best row of this phase, or of all if this one has no usable answer yet."""
        history, first = self._history, self._phase.first_row
        return best_row(history, first if np.isfinite(history.violations[first:]).any() else 0)

    def _restart(self) -> None:
        self._phase = Phase(first_row=len(self._history.rows))
