"""Earlier studies of related problems, which only guide a search."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from bboa.space import Space
from bboa.space.configuration import place
from bboa.space.spelling import respelled
from bboa.space.variables import Integer, Real, Variable


class Earlier(NamedTuple):
    """An earlier study in today's space."""

    points: np.ndarray  # (N, n): fractions or beyond the bounds where ranges differ; NaN for what it lacks
    values: np.ndarray  # (N,), to be minimised, on that study's own scale


class EarlierStudy(NamedTuple):
    """What is kept of an earlier study. It goes by name, so it outlives a change of the space."""

    name: str  # its path as given, or empty
    settings: list[dict[str, Any]]  # of the active variables, for each result
    values: list[float]

    def is_like(self, other: EarlierStudy) -> bool:
        """Whether both hold the same results."""
        return self.values == other.values and repr(self.settings) == repr(other.settings)

    def placed_in(self, space: Space) -> Earlier:
        points = np.full((len(self.values), len(space.lower)), np.nan)
        for label, variable, own in zip(space.labels, space.variables, space.columns, strict=True):
            if own and (rows := [row for row, settings in enumerate(self.settings) if label in settings]):
                if variable.when:  # where that study lacks it, it was inactive
                    points[:, own] = space.rest[own.start : own.stop]
                points[rows, own.start : own.stop] = _places(variable, [self.settings[row][label] for row in rows])
        return Earlier(points, np.array(self.values))


def _places(variable: Variable, values: list[Any]) -> np.ndarray:
    """`place` for many values, of shape (N, width). Exact fractions would take too long for ranges."""
    if not isinstance(variable, Integer | Real):
        values = [respelled(variable, value) for value in values]
        return np.array([place(variable, value) for value in values], float)
    values = [respelled(variable, value) if isinstance(value, str) else value for value in values]
    given = np.array([v if isinstance(v, int | float) and abs(v) < 1e100 else np.nan for v in values], np.float64)
    if variable.affine:
        places = (given - float(variable.affine[0])) / float(variable.affine[1])
        places[(given <= 0) & variable.log] = np.nan
    else:
        places = np.array(list(map(variable.position, given.tolist())), float)
    return np.where(abs(places - np.rint(places)) < 1e-6, np.rint(places), places)[:, None]
