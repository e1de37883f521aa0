"""Shares the evaluations among the proposers."""

from __future__ import annotations

import numpy as np

from bboa.strategies.auto.cache import Cache
from bboa.strategies.auto.descent import Step

SHARES = {"poll": 0.12, "quadratic": 2.0, "rbf": 1.2, "process": 2.0, "pieces": 1.6, "levels": 0.1}
SHORT_SHARE = 18.0  # what `levels` gains when every variable has few levels
FIRST_SUCCESS, FLOOR, FORGETTING, GREED = 0.3, 0.05, 0.1, 1.0


class Shares(Cache):
    """A fixed share, times the proposer's recent rate of success where the history says who proposed what."""

    kept = ("success",)

    def __init__(self, names: list[str], short_share: float) -> None:
        self._shares = {name: SHARES[name] + (name == "levels") * SHORT_SHARE * short_share**2 for name in names}
        self.restart()

    def restart(self) -> None:
        self.success = dict.fromkeys(self._shares, FIRST_SUCCESS)

    def take(self, step: Step) -> None:
        if step.source in self.success:
            self.success[step.source] += FORGETTING * (step.improved - self.success[step.source])

    def order(self, rng: np.random.Generator) -> list[str]:
        """Sorting exponential waits orders the proposers as drawing them one by one, by weight, would."""
        weights = [self._shares[name] * (self.success[name] + FLOOR) ** GREED for name in self._shares]
        waits = dict(zip(self._shares, (rng.exponential(size=len(weights)) / weights).tolist(), strict=True))
        return sorted(waits, key=waits.__getitem__)
