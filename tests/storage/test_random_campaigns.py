"""Seeded random sequences of calls. After each, every stored form reads back as the search in memory."""

import pickle
import random

import pytest

from bboa import BBOAError, Cases, Categorical, Integer, Ordinal, Permutation, Real, Solver, Study
from bboa.space.configuration import takes

# For each name, the variables that it may become. None drops it.
VARIABLES = {
    "kind": [Categorical([None, "a", "b"]), Categorical(["b", "a"]), Categorical(["a", None, (1, 2)])],
    "lr": [Real(1e-5, 1, log=True), Real(1e-4, 0.1, log=True), Real(0, 1), Ordinal([1e-4, 0.01])],
    "warmup": [Integer(0, 3, when="lr >= 0.0001"), Integer(0, 2, when="lr > 0.01"), Integer(1, 3)],
    "depth": [Ordinal([2, None], when="lr <= 0.0001 or kind == 'a'"), Ordinal([2, 4]), Ordinal([None, 4, 2])],
    "order": [Permutation(["i", None, "k"]), Permutation(["i", None, "k"], when="warmup > 1"), Permutation(["i", "k"])],
    "case": [None, Cases([0, 1, "x"]), Cases([1, 0]), Cases(), Ordinal([0, 1])],
}
VALUES = {
    "kind": [None, "a", "b", (1, 2)],
    "lr": [1e-5, 1e-4, 0.01, 0.1, 2.0],
    "warmup": [0, 1, 2, 3],
    "depth": [None, 2, 4],
    "order": [["i", None, "k"], ["k", "i", None], ["k", "i"]],
    "case": [0, 1, "x"],
}
RULES = [[], ["warmup != 2"], ["kind != 'a' or warmup < 3"]]


def random_space(rng):
    names = rng.sample(list(VARIABLES), len(VARIABLES))
    return {name: variable for name in names if (variable := rng.choice(VARIABLES[name]))}


def facts(solver):
    result, state = solver.result(), solver.state
    told = [(e.x, e.point, e.case, e.dormant, e.value, e.constraints, e.status, e.source) for e in result.history]
    waiting = [(request.config.settings, request.config.point, request.allowed) for request in state.history.requests()]
    answer = result.x, result.fun, result.cases, result.status, [e.x for e in result.start_runs]
    return repr([told, sorted(waiting, key=repr), solver.enqueued, answer, solver.noisy])


def random_call(rng, solver):
    """A method's name, with arguments that may well be refused."""
    names, history = solver.space.names, solver.result().history
    anywhere = {name: rng.choice(VALUES[name]) for name in names}
    some = {name: anywhere[name] for name in rng.sample(names, rng.randint(1, 2))}
    answer = rng.choice([None, *range(9)]), [rng.choice([-1, -1, 1])]
    calls = [
        ("ask", [rng.randint(1, 2)], {}),
        ("ask", [2], rng.choice([{"fixed": some}, {"same": list(some)}])),
        ("tell", [anywhere, *answer], {"outside": True, "stopped_at": rng.choice([None, None, None, 1])}),
        ("enqueue", [rng.choice([anywhere, some])], {}),
        ("change", [random_space(rng), rng.choice(RULES)], {"noisy": rng.choice([True, *[None] * 9])}),
    ]
    lacking = {name: rng.choice(VALUES[name]) for name in ("warmup", "depth", "order", "case")}
    calls[-1][2]["was"] = {name: value for name, value in lacking.items() if name in calls[-1][1][0]}
    if solver.pending:
        x = rng.choice(solver.pending)
        calls += [("tell", [x, *answer], {})] * 3 + [("cancel", [x], {})]
    if history:
        x = rng.choice(history).x
        calls += [rng.choice([("correct", [x, answer[0]], {}), ("forget", [x], {})])]
    return rng.choice([*calls, calls[4]])


def fitting(keywords, space, solver):
    """`was` with values that the new variables take, for those that some earlier point lacks."""
    used = [*(e.config for e in solver.result().history), *(r.config for r in solver.state.history.requests())]
    was = {}
    for name, value in keywords["was"].items():
        if any(name not in config.settings for config in used):
            was[name] = next(v for v in [value, *VALUES[name]] if takes(space[name], v))
    return keywords | {"was": was}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.filterwarnings("ignore::UserWarning")  # of a condition on a choice that a change has removed
def test_every_stored_form_reads_back_as_the_search_in_memory(tmp_path, seed):
    rng = random.Random(seed)
    study, done = Study(tmp_path / "a.db", random_space(rng), seed=seed), 0
    for _ in range(25):
        name, arguments, keywords = random_call(rng, study)
        if name == "change":
            keywords = fitting(keywords, arguments[0], study)
        before, used = facts(study), {(e.key, e.status in ("failed", "stopped")) for e in study.result().history}
        waiting, returned = set(study.state.history.waiting), None
        try:
            returned, done = getattr(study, name)(*arguments, **keywords), done + 1
        except BBOAError as error:
            assert facts(study) == before
            assert name in ("ask", "enqueue", "change") or "case in x must be a number" in str(error), error
            assert "A file" not in str(error)
        for x in returned or () if name == "ask" else ():
            config = study.state.locate(x)
            assert study.allows(x) and all(value in (None, x.get(k)) for k, value in keywords.get("fixed", {}).items())
            assert study.noisy or not (config.key in waiting or (config.key, False) in used)
            waiting.add(config.key)
        study.save(tmp_path / "a.json")
        loaded, now = Solver.load(tmp_path / "a.json"), facts(study)
        for copy in (Study(study.path), loaded, pickle.loads(pickle.dumps(loaded))):
            assert facts(copy) == now
        assert sorted(repr(request.x) for request in study.ledger.pending()) == sorted(map(repr, study.pending))
        study = rng.choice([study, Study(study.path)])
    assert done > 12
