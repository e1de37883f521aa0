"""Each newer feature with every other: the pair keeps the promises, or is refused before anything is evaluated."""

import functools
import itertools
import pickle

import pytest

from bboa import (
    BBOAError,
    Candidates,
    Cap,
    Cases,
    Categorical,
    Fidelity,
    Integer,
    Permutation,
    Real,
    Solver,
    Study,
    minimize,
)
from bboa.running.loop import drive

ROWS = [{"a": a, "b": b} for a, b in itertools.product(range(1, 10), range(10)) if (a + b) % 3 == 0]
NEWER = ["cases", "fixed", "same", "enqueue", "earlier", "replicates", "patience", "listed", "cap", "fidelity"]
OLDER = ["rules", "shapes", "measured", "failures", "cut", "noisy", "objectives", "maximize", "mads", "x0", "study"]
PAIRS = [{*pair} for pair in [*itertools.combinations(NEWER, 2), *itertools.product(NEWER, OLDER)]]
REFUSED = [{first, second} for first in ("earlier", "cap", "fidelity") for second in ("objectives", "mads")]
REFUSED += [{"cases", "mads"}, {"cap", "maximize"}, {"cap", "fidelity"}, {"cases", "fidelity"}]


def make(features, path):
    space = {"a": (0, 9), "b": (0, 9), "c": (0, 9)}
    if "cases" in features:
        space = {"k": Cases(range(3)), **space}
    space |= {"cap": Cap(20)} if "cap" in features else {}
    space |= {"level": Fidelity([1, 3])} if "fidelity" in features else {}
    if "shapes" in features:
        space |= {"m": Categorical([None, "x"]), "d": Integer(1, 3, when="m == 'x'"), "r": Real(0, 1)}
        space |= {"p": Permutation(["i", "j"])}
    rules = [Candidates(ROWS)] * ("listed" in features) + ["a + b + c == 12"] * ("rules" in features)
    arguments = {
        "x0": {"a": 3, "b": 3, "c": 6} if "x0" in features else None,
        "strategy": "mads" if "mads" in features else "auto",
        "objectives": {"f": "min", "g": "min"} if "objectives" in features else None,
        "earlier": [earlier()] if "earlier" in features else [],
        **{name: name in features for name in ("noisy", "maximize")},
    }
    kind = (lambda *given, **more: Study(path, *given, **more)) if "study" in features else Solver
    return kind(space, constraints=rules, seed=0, **arguments)


@functools.cache
def earlier():
    return minimize(lambda x: x["a"], {"a": (5, 20)}, maxfev=4, seed=0)


@pytest.mark.slow
@pytest.mark.parametrize("features", PAIRS, ids=lambda pair: "-".join(sorted(pair)))
def test_a_pair_works_or_is_refused_at_once(features, tmp_path):
    def f(x):
        value = None if "failures" in features and x["b"] % 4 == 1 else abs(x["a"] - 6) + x["b"] + x.get("k", 0)
        value = [value, -x["b"]] if "objectives" in features else value
        return value, [x["c"] - 7] if "measured" in features else None

    if features in REFUSED:
        with pytest.raises(BBOAError, match="cannot go with"):
            make(features, tmp_path / "a.db")
        return
    solver = make(features, tmp_path / "a.db")
    fixed, same = {"c": 3} if "fixed" in features else None, ["a"] if "same" in features else None
    for turn in range(3):
        if "enqueue" in features:
            solver.enqueue({"a": 4 + turn})
        batch = solver.ask(3, fixed=fixed, same=same)
        assert "enqueue" not in features or batch[0]["a"] == 4 + turn
        assert not same or len({x["a"] for x in batch}) == 1
        for x in batch:
            solver.tell(x, *f(x), stopped_at=1 if "cut" in features and x is batch[0] else None)
        if "replicates" in features and turn == 1:
            solver.change(noisy=True)
        if turn == 1:
            solver.save(tmp_path / "a.json")
            assert repr(Solver.load(tmp_path / "a.json").result()) == repr(solver.result())
            solver = pickle.loads(pickle.dumps(solver))
    result = drive(solver, f, maxfev=12, fixed=fixed, patience=2 if "patience" in features else None)
    points = [e.x for e in result.history]
    assert result.feasible and all(map(solver.allows, points)) and str(pickle.loads(pickle.dumps(result)))
    assert "listed" not in features or all({"a": x["a"], "b": x["b"]} in ROWS for x in points)
    assert not fixed or {x["c"] for x in points} == {3}
    assert solver.noisy or len(set(map(repr, points))) == len(points)
