"""The penalty by which the published methods handle black-box constraints (NM-BBOA_CP)."""

from __future__ import annotations

import math

from bboa.evidence.evaluation import Evaluation

SMALLEST_TOLERANCE = 1e-8


class Penalty:
    """P = f + sum_j max(0, g_j) / eps_j, to be minimised. Only runs that got as far as the start's compare."""

    def __init__(self, start: Evaluation, sign: float) -> None:
        self._sign, self._step = sign, start.step
        self._scales = {j: 1e-3 if excess < 1 else 1e-1 for j, excess in enumerate(start.constraints)}  # eps
        self._tolerance = 1.0  # mu

    def __call__(self, evaluation: Evaluation | None) -> float:
        if evaluation is None or evaluation.failed or evaluation.step != self._step:
            return math.inf
        value = self._sign * evaluation.value
        for j, excess in enumerate(evaluation.constraints):
            if excess > 0:
                value += excess / self._scales.get(j, 1e-3)
        return value

    def tighten(self, evaluation: Evaluation | None) -> bool:
        """At a stall, halve eps for each constraint that is violated by more than mu. Return whether P changed."""
        constraints = evaluation.constraints if evaluation else ()
        scales = {j: self._scales.get(j, 1e-3) for j, excess in enumerate(constraints) if excess > self._tolerance}
        halved = {j: scale / 2 for j, scale in scales.items() if scale > 1e-30}  # the floor lets a search end
        self._scales |= halved
        self._tolerance = max(self._tolerance / 2, SMALLEST_TOLERANCE)
        return bool(halved)

    def insist(self, evaluation: Evaluation | None) -> bool:
        """`tighten` where a method would otherwise stop: no violation is tolerated any more."""
        self._tolerance = 0.0
        return self.tighten(evaluation)
