"""What the local models share: the process's advice, and several points from one fit."""

from __future__ import annotations

import math

from bboa.space import Point
from bboa.strategies.auto.candidates import Candidates
from bboa.strategies.auto.part import Proposer
from bboa.strategies.auto.process import Process

MANY_VARIABLES = 8  # from here on, one more point changes a model little, and a fit takes long
SHORTLIST = 5
MOST_SPARES = 4
SPARE_GAP = 0.7  # between the points of one fit, as a share of their distance from the centre


class LocalModel(Proposer):
    """In few variables, the process chooses among a model's best points. In many, a fit yields spare points instead,
    which save time for as long as the best point stays the same.
    """

    kept = ("radius", "spares", "spares_for")
    radius: float
    advised = True  # whether the process chooses among its best points

    def __init__(self, process: Process) -> None:
        self.process, self.region = process, process.region
        self.spares: list[list[int]] = []
        self.spares_for = 0
        self.restart()

    def propose(self) -> Point | None:
        while self.spares and self.spares_for == self.region.best:
            if self.region.context.is_open(point := tuple(self.spares.pop(0))):
                return point
        return self.fit_and_pick()

    def fit_and_pick(self) -> Point | None:
        raise NotImplementedError

    def take(self, candidates: Candidates, below: float = math.inf) -> Point | None:
        """One of the best candidates that score below a limit. Keep the spares."""
        region, few = self.region, self.region.size < MANY_VARIABLES
        if not (shortlist := candidates.best(SHORTLIST if self.advised and few else 1, below)):
            return None
        if not few:
            # Just after a success the next is likely soon, and worth a fresh fit.
            idle = (len(region.history.rows) - region.best) / (region.size + 1)
            count = int(MOST_SPARES * min(1, 0.25 + idle / 2))
            self.spares = list(map(list, candidates.apart(shortlist[0], count, SPARE_GAP, below)))
            self.spares_for = region.best
        return self.process.choose(shortlist)
