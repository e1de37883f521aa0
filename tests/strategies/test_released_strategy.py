"""A strategy of a user's own, written from the first release's manual."""

import dataclasses

import numpy as np
import pytest
from bboa.space.domain import Domain

import bboa
from bboa.space.embedding import Embedding
from bboa.space.lattice import as_point
from bboa.strategies.base import Proposal, Search, Strategy

CATALOGUE = bboa.Candidates([[a, b, c] for a in range(15) for b in range(15) for c in range(15) if (a + b + c) % 2])


class Tour(Search):
    """Takes its points from each of the domain's documented answers in turn."""

    def __init__(self, context):
        self.context, self.turn = context, 0

    def propose(self):
        domain, history, rng = self.context.domain, self.context.history, self.context.rng
        assert isinstance(domain, Domain)
        origin = history.points[history.order(np.arange(len(history.points)))[0]]
        targets, shares = origin + rng.normal(0, 3, (60, 3)), rng.random((60, 3))
        assert Embedding(domain, history.points).offsets(targets).shape == targets.shape
        assert all(type(point) is tuple and domain.allows(point) for point in domain.neighbours(as_point(origin)))
        answers = {
            "snap": domain.snap(origin, targets),
            "nearest": domain.nearest(origin, targets),
            "scatter": domain.scatter(shares),
            "from_unit": domain.from_unit(shares),
            "samples": np.array(list(domain.samples(rng, 60))),
            "listed": domain.listed,
        }
        source = list(answers)[self.turn % len(answers)]
        points, self.turn = answers[source][domain.allowed(answers[source])], self.turn + 1
        return Proposal(next(filter(self.context.is_open, map(as_point, points))), source)

    def observe(self, evaluation):
        pass

    def state(self):
        return {}

    def restore(self, state):
        pass


@dataclasses.dataclass(frozen=True)
class Tours(Strategy):
    def search(self, context):
        return Tour(context)


@pytest.mark.parametrize(("space", "rules"), [([(0, 14)] * 3, "x[0] * x[1] <= 90"), (CATALOGUE, ())])
def test_each_question_that_the_first_release_documented_is_answered(space, rules):
    result = bboa.minimize(sum, space, [5, 5, 5], constraints=rules, maxfev=7, strategy=Tours(), seed=0)
    assert [e.source for e in result.history[1:]] == ["snap", "nearest", "scatter", "from_unit", "samples", "listed"]
