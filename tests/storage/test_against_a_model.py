"""Random sequences of calls, on a study that two objects share and on a solver, against a plain list of results."""

import itertools
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from bboa import Candidates, Categorical, Exhausted, Integer, Ordinal, Permutation, Solver, Study

KINDS, ORDER = Categorical(["x", "y"]), Permutation(["i", "j"])


def grid(numbers, kinds="xy", **more):
    return [
        dict(zip(["a", "kind", *more], row, strict=True)) for row in itertools.product(numbers, kinds, *more.values())
    ]


ORDERS = [["i", "j"], ["j", "i"]]
# Each space with its points, written out. `order` joins and never leaves, and in one space only kind x has it.
SPACES = [
    ({"a": (0, 3), "kind": KINDS}, grid(range(4))),
    ({"kind": Categorical(["z", "y", "x"]), "a": Integer(0, 8, step=2)}, grid(range(0, 9, 2), "xyz")),
    (Candidates(grid([1, 2], "x") + grid([2, 5], "z")), grid([1, 2], "x") + grid([2, 5], "z")),
    ({"a": Ordinal([1, 2, 8]), "kind": Categorical(["y"])}, grid([1, 2, 8], "y")),
    ({"a": (1, 4), "kind": KINDS, "order": ORDER}, grid(range(1, 5), order=ORDERS)),
    (
        {"a": (0, 2), "kind": KINDS, "order": Permutation(["i", "j"], when="kind == 'x'")},
        grid(range(3), "x", order=ORDERS) + grid(range(3), "y"),
    ),
]
CONDITIONAL = 5
RULES = {"a >= 0": lambda x: True, "a != 2": lambda x: x["a"] != 2, "a <= 1 or a >= 4": lambda x: x["a"] not in (2, 3)}
VALUES = st.none() | st.integers(0, 9)
PICKS = st.integers(0, 99)


class Campaign(RuleBasedStateMachine):
    """`results` holds [id, settings, value, step], and `pending` the settings by id."""

    @initialize(strategy=st.sampled_from(["auto", "nm-bboa", "mads", "so-mi"]), space=st.integers(0, 5))
    def create(self, strategy, space):
        self.folder = tempfile.TemporaryDirectory()
        self.path = Path(self.folder.name, "study.db")
        self.solver = Solver(SPACES[space][0], strategy=strategy, seed=0)
        self.studies = [Study(self.path, SPACES[space][0], strategy=strategy, seed=0), Study(self.path)]
        self.space, self.rule, self.results, self.pending, self.last, self.withdrawn = space, "a >= 0", [], {}, 0, []

    def teardown(self):
        if hasattr(self, "folder"):
            self.folder.cleanup()

    def both(self, method, *arguments, **keywords):
        """The study's two objects take turns, so each must catch up with the other."""
        self.studies.reverse()
        return [getattr(each, method)(*arguments, **keywords) for each in (self.studies[0], self.solver)]

    def shown(self, x):
        return {k: v for k, v in x.items() if k != "order" or self.space != CONDITIONAL or x["kind"] == "x"}

    def allowed(self):
        return [x for x in SPACES[self.space][1] if RULES[self.rule](x)]

    def at(self, x):
        return [result for result in self.results if self.shown(result[1]) == x]

    def waiting(self, x):
        return next((number for number, asked in self.pending.items() if self.shown(asked) == x), None)

    def record(self, x, value, step):
        number = self.waiting(x)
        self.last += number is None
        self.results.append([number or self.last, self.pending.pop(number, x), value, None if value is None else step])

    @rule(count=st.integers(1, 3))
    def ask(self, count):
        free = [x for x in self.allowed() if not self.at(x) and not self.waiting(x)]
        if not free:
            with pytest.raises(Exhausted):
                self.both("ask")
            return
        points, same = self.both("ask", count)
        assert points == same and len(points) == min(count, len(free))
        for x in points:
            free.remove(x)
            self.last += 1
            self.pending[self.last] = x

    @precondition(lambda self: self.pending)
    @rule(pick=PICKS, value=VALUES, step=st.sampled_from([None, None, 1, 2]))
    def tell(self, pick, value, step):
        x = self.shown(list(self.pending.values())[pick % len(self.pending)])
        self.both("tell", x, value, stopped_at=step)
        self.record(x, value, step)

    @rule(pick=PICKS, a=st.integers(0, 8), value=VALUES)
    def tell_unasked(self, pick, a, value):
        x = {**SPACES[self.space][1][pick % len(SPACES[self.space][1])], "a": a}
        self.both("tell", x, value, outside=True)
        self.record(x, value, None)

    @precondition(lambda self: self.pending)
    @rule(pick=PICKS)
    def cancel(self, pick):
        x = self.shown(list(self.pending.values())[pick % len(self.pending)])
        self.both("cancel", x)
        del self.pending[self.waiting(x)]

    @precondition(lambda self: self.results)
    @rule(pick=PICKS, value=VALUES)
    def correct(self, pick, value):
        x = self.shown(self.results[pick % len(self.results)][1])
        self.both("correct", x, value)
        good = [result for result in self.at(x) if result[2] is not None]
        furthest = [result for result in good if (result[3] or 9) == max(other[3] or 9 for other in good)]
        for result in furthest or self.at(x)[-1:]:
            self.withdrawn.append((result[0], result[2]))
            result[2:] = value, None if value is None else result[3]

    @precondition(lambda self: self.results)
    @rule(pick=PICKS)
    def forget(self, pick):
        x = self.shown(self.results[pick % len(self.results)][1])
        self.both("forget", x)
        self.withdrawn += [(number, value) for number, _, value, _ in self.at(x)]
        self.results = [result for result in self.results if result not in self.at(x)]

    @rule(space=st.integers(0, 5), text=st.sampled_from(list(RULES)))
    def change(self, space, text):
        space = 4 + space % 2 if self.space >= 4 else space
        was = {"order": ORDERS[1]} if space >= 4 else {}
        everything = [*(result[1] for result in self.results), *self.pending.values()]
        cancelled = [request.config.settings for request in self.studies[0].ledger.unanswered()]
        for each, earlier in ((self.studies[0], everything + cancelled), (self.solver, everything)):
            each.change(SPACES[space][0], text, was=was if any("order" not in x for x in earlier) else None)
        for x in everything:
            x.update({**was, **x})
        self.space, self.rule = space, text

    @rule()
    def reopen(self):
        self.studies[1] = Study(self.path)
        self.solver.save(self.path.with_name("solver.json"))
        self.solver = Solver.load(self.path.with_name("solver.json"))

    @invariant()
    def all_agree_with_the_model(self):
        complete = [(value, self.shown(x)) for _, x, value, step in self.results if value is not None and step is None]
        best = min((pair for pair in complete if pair[1] in self.allowed()), key=lambda pair: pair[0], default=None)
        for each in (self.solver, self.studies[0]):
            result = each.result()
            assert [(e.x, None if e.failed else e.value, e.stopped_at) for e in result.history] == [
                (self.shown(x), value, step) for _, x, value, step in self.results
            ]
            assert ((result.fun, result.x) if result.feasible else None) == best
            assert len(each.pending) == len(self.pending) and all(map(self.waiting, each.pending))
        ledger = self.studies[0].ledger
        assert [number for number, _ in ledger.told] == [result[0] for result in self.results]
        assert {request.id: request.x for request in ledger.pending()} == {
            number: self.shown(x) for number, x in self.pending.items()
        }
        assert [
            (old.id, None if old.evaluation.failed else old.evaluation.value) for old in ledger.withdrawn()
        ] == self.withdrawn


TestCampaign = pytest.mark.slow(Campaign.TestCase)
TestCampaign.settings = settings(
    max_examples=15,
    stateful_step_count=25,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
