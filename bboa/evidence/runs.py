"""The runs of a history that gave values, as arrays for the estimator."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bboa.evidence.evaluation import Evaluation
from bboa.evidence.objectives import Objectives
from bboa.models.warping import HUGE

ROW, SLOT, CENSORED, COST, REPLACED = range(5)


class Sample(NamedTuple):
    """N readings of one output, in the order told."""

    rows: np.ndarray
    slots: np.ndarray  # the index of each one's case or level; 0 if there are none
    values: np.ndarray  # to be minimised; of a limit or a constraint, the excess
    variances: np.ndarray  # NaN where no error was told
    censored: np.ndarray

    def among(self, mask: np.ndarray) -> Sample:
        return Sample._make(column[mask] for column in self)


class Runs:
    """It only grows. An output is a column: first the objectives, then the limits, then the measured constraints."""

    def __init__(self, objectives: Objectives, width: int) -> None:
        self._objectives, self._count = objectives, 0
        self._facts = np.empty((16, REPLACED + 1))
        self._values, self._variances = np.empty((2, 16, width))
        self._positions: dict[int, int] = {}

    def __len__(self) -> int:
        return self._count

    @property
    def rows(self) -> np.ndarray:
        return self._facts[: self._count, ROW].astype(int)

    @property
    def slots(self) -> np.ndarray:
        return self._facts[: self._count, SLOT].astype(int)

    @property
    def costs(self) -> np.ndarray:
        """NaN where it is not known."""
        return self._facts[: self._count, COST]

    def widen(self, more: int) -> None:
        """Make room for further constraints, which the runs so far have not measured."""
        self._values, self._variances = (
            np.pad(table, ((0, 0), (0, more)), constant_values=np.nan) for table in (self._values, self._variances)
        )

    def add(self, row: int, slot: int, run: Evaluation) -> None:
        last, width = self._count, self._values.shape[1]
        self._facts, self._values, self._variances = (
            with_room(table, last) for table in (self._facts, self._values, self._variances)
        )
        cost = run.cost
        self._facts[last] = row, slot, run.censored, math.nan if cost is None else cost, math.inf
        self._values[last] = np.clip(
            [*self._objectives.signed(run.counted), *measures(run, width)][:width], -HUGE, HUGE
        )
        self._variances[last] = math.nan
        if run.stderr is not None:
            errors = self._errors(run)
            self._variances[last, : len(errors)] = np.minimum(errors, HUGE) ** 2
        self._positions[id(run)] = last
        self._count += 1

    def replace(self, runs: Sequence[Evaluation]) -> None:
        """From now on these do not count, since another run of the same setting in the same slot says more."""
        positions = [self._positions[id(run)] for run in runs if id(run) in self._positions]
        self._facts[positions, REPLACED] = np.minimum(self._facts[positions, REPLACED], self._count)

    def sample(self, column: int, count: int | None = None) -> Sample:
        """The readings of an output as they stood after `count` runs."""
        count = self._count if count is None else count
        facts, values = self._facts[:count], self._values[:count, column]
        rows, slots = facts[:, [ROW, SLOT]].T.astype(int)
        censored = (facts[:, CENSORED] > 0) & (column == 0)
        whole = Sample(rows, slots, values, self._variances[:count, column], censored)
        return whole.among((facts[:, REPLACED] > count) & ~np.isnan(values))

    def _errors(self, run: Evaluation) -> list[float]:
        names = [*(self._objectives.names or ["value"]), *(limit.name for limit in run.limits)]
        told = run.stderr if isinstance(run.stderr, dict) else {names[0]: run.stderr or 0.0}
        return [told.get(name, math.nan) for name in names]


def measures(run: Evaluation, width: int) -> list[float]:
    """A run's excesses and constraints, with NaN for what it has not measured, padded to at least a width."""
    constraints = [math.nan if k in run.omitted else excess for k, excess in enumerate(run.constraints)]
    known = [*run.excesses, *constraints]
    return known + [math.nan] * (width - len(known))


def with_room(array: np.ndarray, row: int) -> np.ndarray:
    return array if row < len(array) else np.concatenate([array, array])
