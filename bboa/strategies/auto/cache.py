"""What a part of the default strategy saves, so as not to work it out again from the history."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np


class Cache:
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
