"""What the models share: several points from one fit, and the process's advice to the local ones."""

from __future__ import annotations

import math

from bboa.space import Point
from bboa.strategies.auto.candidates import Candidates
from bboa.strategies.auto.part import Proposer
from bboa.strategies.auto.process import Process
from bboa.strategies.auto.region import Region

MANY_VARIABLES = 8  # from here on, one more point changes a model little, and a fit takes long
MOST_SPARES = 5
SPARE_GAP = 0.7  # between the points of one fit, as a share of their distance from the centre
SHORTLIST = 5


class Model(Proposer):
    """In many variables a fit also yields spare points, which save time for as long as the best point stays."""

    kept: tuple[str, ...] = ("spares", "spares_for")

    def __init__(self, region: Region) -> None:
        self.region, self.few_variables = region, region.size < MANY_VARIABLES
        self.keep_spares([])

    def propose(self) -> Point | None:
        while self.spares and self.spares_for == self.region.best:
            if self.region.context.is_open(point := tuple(self.spares.pop(0))):
                return point
        return self.fit_and_pick()

    def fit_and_pick(self) -> Point | None:
        raise NotImplementedError

    def spares_wanted(self) -> int:
        """Few just after a success, when the next is likely soon and is worth a fresh fit."""
        idle = (len(self.region.history.rows) - self.region.best) / (self.region.size + 1)
        return 0 if self.few_variables else int(MOST_SPARES * min(1, 0.2 + idle / 2))

    def keep_spares(self, points: list[Point]) -> None:
        self.spares: list[list[int]] = list(map(list, points))
        self.spares_for = self.region.best


class LocalModel(Model):
    """A model of the points near the centre. In few variables, the process chooses among its best candidates."""

    kept = (*Model.kept, "radius")
    radius: float
    advised = True

    def __init__(self, process: Process) -> None:
        super().__init__(process.region)
        self.process = process
        self.restart()

    def take(self, candidates: Candidates, below: float = math.inf) -> Point | None:
        """One of the best candidates that score below a limit."""
        if not (shortlist := candidates.best(SHORTLIST if self.advised and self.few_variables else 1, below)):
            return None
        if count := self.spares_wanted():
            self.keep_spares(candidates.apart(shortlist[0], count, SPARE_GAP, below))
        return self.process.choose(shortlist)
