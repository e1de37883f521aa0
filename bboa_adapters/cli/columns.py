"""What the columns of a study's sheets are called."""

from __future__ import annotations

import re
import unicodedata
from typing import Any

from bboa.solver import Solver
from bboa.space import Space


def labels(space: Space) -> list[str]:
    return list(space.names or (f"x{position}" for position in range(len(space))))


def by_label(space: Space, x: Any) -> dict[str, Any]:
    """The active variables of a point."""
    if space.names:
        return x
    inactive = space.inactive(x)
    return {label: value for i, (label, value) in enumerate(zip(labels(space), x, strict=True)) if i not in inactive}


def fold(text: str) -> str:
    """Text without what people and spreadsheets change freely: case, spacing and the form of accents."""
    return re.sub(r"[\s_]+", " ", unicodedata.normalize("NFKC", text).casefold()).strip().removeprefix("'")


class Columns:
    """The variables keep their names. One of our own columns that has the same name gets the prefix `bboa_`."""

    def __init__(self, solver: Solver) -> None:
        self.variables = labels(solver.space)
        self._taken = set(map(fold, self.variables))
        self.id, self.value, self.reason = map(self.own, ("id", "value", "reason"))
        history = solver.state.history
        names = history.constraint_names or range(1, history.constraints.shape[1] + 1)
        self.constraints = [self.own(f"constraint_{name}") for name in names]

    def own(self, name: str) -> str:
        return self.own(f"bboa_{name}") if fold(name) in self._taken else name
