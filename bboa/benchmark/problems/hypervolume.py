"""The gap of a front: the share of the true front's hypervolume that it misses."""

from __future__ import annotations

import numpy as np

from bboa.errors import require

MARGIN = 1.1  # so that the ends of a front add volume


class Hypervolume:
    """In each output, the reference point is best + 1.1 (max(worst, median) - best), by the true front's ends."""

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
