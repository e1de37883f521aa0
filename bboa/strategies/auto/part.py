"""What the parts of the default strategy have in common."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np

from bboa.space import Point


class Part:
    """An object whose state is the attributes named in `kept`: JSON values or arrays."""

    kept: tuple[str, ...] = ()

    def state(self) -> dict[str, Any]:
        values = {name: getattr(self, name) for name in self.kept}
        return {name: v.tolist() if isinstance(v, np.ndarray) else copy.deepcopy(v) for name, v in values.items()}

    def restore(self, state: dict[str, Any]) -> None:
        for name in self.kept:
            old, value = getattr(self, name), copy.deepcopy(state[name])
            if isinstance(old, np.ndarray):
                value = np.array(value, old.dtype).reshape(old.shape if old.ndim > 1 else -1)
            setattr(self, name, value)
        self.derive()

    def derive(self) -> None:
        """Compute again what follows from the kept attributes."""

    def restart(self) -> None:
        """Forget what belongs to the descent that has ended."""


class Proposer(Part):
    """One way of choosing the next point."""

    local = True  # whether its points belong to the descent
    first_success = 0.5  # its rate of success when a descent begins

    def propose(self) -> Point | None:
        """An open point, or None if this proposer has nothing to offer now."""
        raise NotImplementedError

    def observe(self, row: int, improved: bool) -> None:
        """Learn from the answer to one of its own points, before the centre moves there."""
