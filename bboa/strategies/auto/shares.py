"""Shares the evaluations among the proposers by their recent success."""

from __future__ import annotations

import math

from bboa.strategies.auto.levels import short_share
from bboa.strategies.auto.part import Part, Proposer
from bboa.strategies.auto.region import Region

# At equal success, with six variables.
SHARES = {"poll": 0.12, "quadratic": 2.0, "rbf": 1.2, "process": 2.0, "pieces": 1.6, "levels": 0.015, "corners": 1.2}
SIZE_POWERS = {"quadratic": -0.3, "corners": -1.0}  # of the number of variables
SHORT_SHARE = 18.0  # what `levels` gains when every variable has few levels
FLOOR, FORGETTING, GREED = 0.022, 0.13, 1.4  # added to a rate of success, its weight on news, and its power
GAIN_POWER, LARGEST_REWARD = 0.4, 3.0  # a success earns a power of its gain over the usual one
NEAR_MISS, NEAR_COUNT = 0.17, 1.5  # the reward for joining a descent's best points, and their number over n + 1


class Shares(Part):
    kept = ("success", "usual_gain")

    def __init__(self, region: Region, proposers: dict[str, Proposer]) -> None:
        self._region, self._proposers, size = region, proposers, max(1, region.size) / 6
        self._shares = {name: share * size ** SIZE_POWERS.get(name, 0) for name, share in SHARES.items()}
        self._shares["levels"] += SHORT_SHARE * short_share(region) ** 2
        self._forgetting = FORGETTING * size**-0.3
        self.usual_gain = 0.0
        self.restart()

    def restart(self) -> None:
        self.success = {name: proposer.first_success for name, proposer in self._proposers.items()}

    def order(self, idle: float) -> list[str]:
        """The proposers in a random order. `idle` counts the evaluations without progress, over n + 1."""
        weights = {name: self._shares[name] * (success + FLOOR) ** GREED for name, success in self.success.items()}
        if "corners" in weights:
            weights["corners"] *= 0.7 * 4 ** min(idle / 6, 1)
        # Sorting exponential waits orders the proposers as drawing them one by one, by weight, would.
        waits = dict(zip(weights, self._region.context.rng.exponential(size=len(weights)).tolist(), strict=True))
        return sorted(weights, key=lambda name: waits[name] / weights[name])

    def judge(self, name: str, row: int, improved: bool, local: bool) -> None:
        """Credit a proposer with its answer, before the centre moves there."""
        region, history, reward = self._region, self._region.history, float(improved)
        merit = region.merit(row)
        gain = region.merit(region.best)[1] - merit[1]
        if improved and 0 < gain < math.inf:
            self.usual_gain = (self.usual_gain or gain) ** 0.7 * gain**0.3
            reward = min(LARGEST_REWARD, (gain / self.usual_gain) ** GAIN_POWER)
        if local and history.counts[row]:
            own = region.own_rows()
            violations = history.violations[own]
            ahead = (violations < merit[0]) | ((violations == merit[0]) & (history.values[own] <= merit[1]))
            if ahead.sum() <= NEAR_COUNT * (region.size + 1) + 1:
                reward = max(reward, NEAR_MISS)
        self.credit(name, reward)

    def credit(self, name: str, reward: float) -> None:
        self.success[name] += self._forgetting * (reward - self.success[name])
