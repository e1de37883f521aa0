"""Problems whose best is known, so that a run is judged by its gap to that best and not by the other runs."""

from __future__ import annotations

import abc
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from bboa.benchmark.tables import Table
from bboa.errors import InvalidValue, require

Code = tuple[int, ...]
"""A setting, as each variable's level number."""

BUDGETS, GAPS = (20, 50, 100), (0.1, 0.03, 0.01)
LEAST_FRONT = 5  # with fewer points on their front, two outputs agree more than they compete
MARGIN = 1.1  # so that the ends of a front add volume


class Task(abc.ABC):
    """Variables with listed levels, and outputs that are all minimised.

    Attributes:
        complete: Whether every setting is allowed.
        enough: A gap that ends the run.
    """

    name: str
    names: list[str]
    levels: list[list[Any]]
    objectives: int
    complete: bool = True
    enough: float = 0.0

    @property
    def sizes(self) -> list[int]:
        return [len(levels) for levels in self.levels]

    @property
    def ordered(self) -> list[bool]:
        return [not isinstance(levels[0], str) for levels in self.levels]

    @abc.abstractmethod
    def outputs(self, code: Code) -> list[float] | None:
        """None if the setting is forbidden."""

    @abc.abstractmethod
    def gap(self, outputs: np.ndarray) -> float:
        """How far these rows of outputs, none of them failed, are from the best."""

    @abc.abstractmethod
    def draw(self, rng: np.random.Generator) -> Code:
        """A random allowed setting."""

    def shuffled(self, rng: np.random.Generator) -> Iterator[Code]:
        """What a random search tries."""
        while True:
            yield self.draw(rng)

    @property
    @abc.abstractmethod
    def extremes(self) -> np.ndarray:
        """Two rows: each output's lowest and highest value, as far as a user would know them."""


class Volume:
    """Hypervolume, with each output running from the front's best to just beyond its worst, or beyond the median."""

    def __init__(self, front: np.ndarray, median: np.ndarray) -> None:
        low = front.min(axis=0)
        self.reference = low + MARGIN * (np.maximum(front.max(axis=0), median) - low)
        self.whole = self.of(front)

    def of(self, outputs: np.ndarray) -> float:
        inside = outputs[(outputs < self.reference).all(axis=1)]
        return require("moocore", "peers").hypervolume(inside, ref=self.reference) if len(inside) else 0.0

    def missed(self, outputs: np.ndarray) -> float:
        return round(1 - self.of(outputs) / self.whole, 4)


def front_of(outputs: np.ndarray) -> np.ndarray:
    """The distinct rows that have not failed and that no other dominates."""
    finished = outputs[np.isfinite(outputs).all(axis=1)]
    return require("moocore", "peers").filter_dominated(finished) if len(finished) > 1 else finished


def has_tradeoff(table: Table) -> bool:
    return table.outputs.shape[1] > 1 and len(front_of(table.outputs[:, :2])) >= LEAST_FRONT


def check_optimum(table: Table) -> None:
    """Refuse a table on which the main output has no gap."""
    values = table.outputs[:, 0]
    if np.isnan(values).all():
        raise InvalidValue(f"{table.path}: every run failed in the first output. Fill it in, or leave the table out.")
    if np.nanmin(values) == np.nanmedian(values):
        raise InvalidValue(
            f"{table.path}: over half of the settings share the best value of the first output, so it cannot tell "
            "solvers apart. Put another output first, or leave the table out."
        )


class TableTask(Task):
    """A table's first output, or its first two. The seed shuffles the variables, and the labels of each category."""

    enough = GAPS[-1]

    def __init__(self, table: Table, seed: int, objectives: int = 1) -> None:
        rng = np.random.default_rng([seed, len(table.codes)])
        order = rng.permutation(len(table.names))
        self.name, self.objectives = table.name, objectives
        self.names, self.levels = [table.names[i] for i in order], [table.levels[i] for i in order]
        codes = table.codes[:, order]
        for column in np.flatnonzero(np.logical_not(self.ordered)):
            labels = rng.permutation(self.sizes[column])
            self.levels[column] = [self.levels[column][label] for label in labels]
            codes[:, column] = labels.argsort()[codes[:, column]]
        self._codes: list[Code] = list(map(tuple, codes.tolist()))
        self._rows = {code: row for row, code in enumerate(self._codes)}
        self._outputs = table.outputs[:, :objectives]
        self._best, self._median = np.nanmin(self._outputs, axis=0), np.nanmedian(self._outputs, axis=0)
        self._volume = Volume(front_of(self._outputs), self._median) if objectives > 1 else None
        self.complete = len(codes) == math.prod(self.sizes)

    def outputs(self, code: Code) -> list[float] | None:
        return self._outputs[self._rows[code]].tolist() if code in self._rows else None

    def gap(self, outputs: np.ndarray) -> float:
        if self._volume:
            return self._volume.missed(outputs)
        return round(((outputs.min() - self._best) / (self._median - self._best)).item(), 5)

    def draw(self, rng: np.random.Generator) -> Code:
        return self._codes[rng.integers(len(self._codes))]

    def shuffled(self, rng: np.random.Generator) -> Iterator[Code]:
        return (self._codes[row] for row in rng.permutation(len(self._codes)))

    @property
    def extremes(self) -> np.ndarray:
        return np.array([self._best, np.nanmax(self._outputs, axis=0)])
