"""SO-MI (Alg 4): each round, an RBF surrogate chooses one point from each of four groups of candidates."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from bboa.evidence.evaluation import Evaluation
from bboa.space import Point
from bboa.strategies.base import Context, Proposal, Search, Strategy
from bboa.strategies.published.surrogate import WEIGHTS, CandidateSampler, RBFSurrogate, best_row

SIGMAS = (0.1, 0.01, 0.001)  # large, medium and small perturbations, as shares of each range


@dataclass(frozen=True)
class SOMI(Strategy):
    """`so-mi`: rounds of four points from one surrogate, which can be evaluated in parallel."""

    def search(self, context: Context) -> SOMISearch:
        return SOMISearch(context)


class SOMISearch(Search):
    def __init__(self, context: Context) -> None:
        self._context, self._history, self._sampler = context, context.history, CandidateSampler(context)
        self._queue: list[Proposal] = []  # the rest of the design or of this round
        self._rounds = 0

    def propose(self) -> Proposal | None:
        self._queue = [proposal for proposal in self._queue if self._context.is_open(proposal.point)]
        if not self._queue and self._sampler.size:
            self._queue = (not self._rounds and self._design()) or self._round()
            self._rounds += 1
        return self._queue.pop(0) if self._queue else None

    def observe(self, evaluation: Evaluation) -> None:
        """The next round reads the answer from the history."""

    def state(self) -> dict[str, Any]:
        return {"queue": [[list(point), source] for point, source, *_ in self._queue], "rounds": self._rounds}

    def restore(self, state: dict[str, Any]) -> None:
        self._queue = [Proposal(tuple(point), source) for point, source in state["queue"]]
        self._rounds = state["rounds"]

    def _design(self) -> list[Proposal]:
        """2n + 1 points beside the start, unless as many are known already."""
        count = 2 * self._sampler.size + 1
        if len(self._history.rows) + len(self._history.pending) > count:
            return []
        points = self._sampler.design(count, symmetric=False)
        return [Proposal(point, "design") for point in points if self._context.is_open(point)]

    def _round(self) -> list[Proposal]:
        best = self._history.points[best_row(self._history)]
        surrogate, weight = RBFSurrogate(self._context, best), WEIGHTS[self._rounds % len(WEIGHTS)]
        chosen: dict[Point, str] = {}
        for group, candidates in self._groups(best):
            point = surrogate.choose(candidates, weight, lambda p: p not in chosen and self._context.is_open(p))
            if point is not None:
                chosen[point] = group
        return [Proposal(point, group) for point, group in chosen.items()]

    def _groups(self, best: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
        """The best point with its continuous, its integer and all of its variables perturbed; and uniform points."""
        sampler, continuous = self._sampler, self._context.domain.space.continuous
        count = min(100 * sampler.size, 500)
        for group, kind in (("continuous", continuous), ("integer", ~continuous), ("all", True)):
            if (among := sampler.free & kind).any():
                sigma = self._context.rng.choice(SIGMAS, (count, 1))
                yield group, sampler.perturbed(best, count, among, min(0.5, 5 / among.sum()), sigma)
        yield "uniform", sampler.uniform(count)
