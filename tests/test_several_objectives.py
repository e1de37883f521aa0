import collections
import itertools
import json
import math
import pickle

import numpy as np
import pytest

import bboa
from bboa import BBOAError, Candidates, Categorical, Integer, Ordinal, Permutation, Real, Solver, Status, Study

SQUARE = {"a": (0, 9), "b": (0, 9)}
BOTH = {"time": "min", "yield": "max"}


def trade(x):
    return x["a"] + abs(x["b"] - 3), x["a"] - 9 - abs(x["b"] - 3)


def told(points, f=trade, space=SQUARE, **arguments):
    solver = Solver(space, objectives=BOTH, seed=0, **arguments)
    for a, b in points:
        solver.tell({"a": a, "b": b}, f({"a": a, "b": b}))
    return solver


def places(result):
    return [tuple(member.x.values()) for member in result.front]


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 3])
def test_a_small_space_gives_exactly_the_whole_front(workers):
    result = bboa.minimize(trade, SQUARE, maxfev=200, objectives=BOTH, seed=0, workers=workers)
    assert places(result) == [(a, 3) for a in range(10)]
    assert [member.outputs for member in result.front] == [{"time": a, "yield": a - 9} for a in range(10)]
    assert (result.x, result.fun, result.status, result.nfev) == ({"a": 0, "b": 3}, 0, Status.EXHAUSTED, 100)
    assert (result.certificate.level, result.certificate.verify(trade)) == ("global", True)
    assert "this is the whole front (members: 10; other points evaluated: 90)" in str(result)
    assert "time=4, yield=-5 at {'a': 4, 'b': 3}" in str(result)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_the_ten_members_are_found_long_before_the_space_is_used_up(seed):
    result = bboa.minimize(trade, SQUARE, maxfev=35, objectives=BOTH, seed=seed)  # about 21 do; by chance it takes 92
    assert places(result) == [(a, 3) for a in range(10)]


def test_the_best_point_is_the_member_that_leads_in_the_first_objective():
    solver = Solver([(0, 9)], objectives={"yield": "max", "time": "min"})
    for x, value in enumerate([(5, 9), (5, 2), (1, 1), (5, 2), (0, 1), (5, 2)]):
        solver.tell([x % 5 + (x == 5)], value)
    result = solver.result()
    assert (result.x, result.fun, [member.x for member in result.front]) == ([1], 5, [[1], [3], [2]])


Pair = collections.namedtuple("Pair", ["cost", "time"])


@pytest.mark.parametrize(
    "value", [{"cost": 2, "time": 1}, [1, 2], (1, 2.0), np.array([1, 2]), Pair(2, 1), (np.array([1]), np.array(2))]
)
@pytest.mark.parametrize("constraints", [None, [-1], {"heat": -1}, -1])
def test_an_answer_is_a_dict_or_a_sequence_with_or_without_constraints(value, constraints):
    answer = value if constraints is None else (value, constraints)
    result = bboa.minimize(lambda x: answer, [(0, 9)], maxfev=1, objectives={"time": "min", "cost": "min"})
    assert list(result.front[0].outputs.items()) == [("time", 1), ("cost", 2)]
    assert result.constraints == (() if constraints is None else (-1,))


def test_a_pandas_row_goes_by_its_names():
    solver = told([])
    solver.tell(solver.ask(), pytest.importorskip("pandas").Series({"yield": 2, "time": 1}))
    assert solver.result().front[0].outputs == {"time": 1, "yield": 2}


@pytest.mark.parametrize(
    "answer", [None, math.nan, math.inf, (1, None), (math.nan, 1), [1, -math.inf], (None, [1]), ((1, 2), [math.nan])]
)
def test_a_nan_in_any_objective_is_a_failure(answer):
    result = bboa.minimize(lambda x: answer, SQUARE, maxfev=2, objectives=BOTH)
    assert (result.x, result.front, [e.failed for e in result.history]) == (None, (), [True, True])
    assert math.isnan(result.history[0].value) and list(result.history[0].outputs) == list(BOTH)


@pytest.mark.parametrize("count", [1, 2, 3])
def test_a_pair_with_no_value_is_a_failure_for_any_count_of_objectives(count):
    result = bboa.minimize(lambda x: (None, None), SQUARE, maxfev=1, objectives=dict.fromkeys("xyz"[:count], "min"))
    assert result.history[0].failed


@pytest.mark.parametrize(
    ("value", "words"),
    [
        ({"time": 1}, "lacks the objective 'yield'"),
        ({"time": 1, "yeild": 2}, "'yeild', which is not an objective"),
        ({"time": 1, "yield": 2, "heat": 3}, "'heat', which is not an objective"),
        (1.0, "one number, but there are 2 objectives"),
        ([1, 2, 3], "3 numbers, but there are 2 objectives"),
        ([1, "2"], "The objective 'yield' must be one number"),
        ("12", "a dict by name or a sequence"),
        ({1, 2}, "a dict by name or a sequence"),
    ],
)
def test_a_wrong_answer_is_refused_and_changes_nothing(value, words):
    solver = told([])
    x = solver.ask()
    with pytest.raises(BBOAError, match=words):
        solver.tell(x, value)
    assert (solver.nfev, solver.pending) == (0, [x])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"objectives": ["min", "max"]}, "a dict by name"),
        ({"objectives": {}}, "at least one"),
        ({"objectives": {"time": "minimum"}}, "'min' or 'max'"),
        ({"maximize": True}, "maximize cannot go with objectives"),
        ({"target": 0}, "target is one value"),
        *(({"strategy": name}, f"'{name}' takes one objective") for name in bboa.STRATEGIES if name != "auto"),
    ],
)
def test_wrong_settings_are_refused_before_anything_is_evaluated(arguments, words, tmp_path):
    with pytest.raises(BBOAError, match=words):
        bboa.minimize(pytest.fail, SQUARE, maxfev=5, study=tmp_path / "s.db", **{"objectives": BOTH} | arguments)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("strategy", ["auto", "mads"])
def test_one_named_objective_searches_as_one_without_a_name(strategy):
    def f(x):
        return -trade(x)[0], [x["b"] - 7]

    common = {"maxfev": 15, "seed": 1, "strategy": strategy}
    plain = bboa.minimize(f, SQUARE, maximize=True, **common)
    named = bboa.minimize(f, SQUARE, objectives={"yield": "max"}, **common)
    assert [(e.x, {"yield": e.value}) for e in plain.history] == [(e.x, e.outputs) for e in named.history]
    assert (str(plain), plain.front[0].x, plain.history[0].outputs) == (str(named), plain.x, {})


def test_the_certificate_grows_with_the_steps_from_every_member():
    def f(x):
        return abs(x["a"] - 3) + abs(x["b"] - 3), -abs(x["a"] - 4) - abs(x["b"] - 3)

    points = [(3, 3), (4, 3), (2, 3), (3, 2), (3, 4), (5, 3), (4, 2)]
    certificate = told(points, f).result().certificate
    assert (certificate.level, certificate.sentence[-7:]) == ("none", "1 of 2.")
    certificate = told([*points, (4, 4)], f).result().certificate
    assert (certificate.level, len(certificate.evidence)) == ("coordinate", 8)
    assert "one step from a member of the front dominates it" in certificate.sentence
    assert certificate.verify(f)
    assert not certificate.verify(lambda x: (1, 1) if x == {"a": 5, "b": 3} else f(x))
    assert told(itertools.product(range(2, 6), range(2, 5)), f).result().certificate.level == "neighbourhood"


def test_the_whole_front_is_claimed_only_if_nothing_failed_and_verified_only_if_nothing_joins():
    space, points = {"a": (0, 2), "b": (2, 3)}, list(itertools.product(range(3), (2, 3)))
    certificate = told(points, space=space).result().certificate
    assert not certificate.verify(lambda x: (0.5, -8.5) if x == {"a": 0, "b": 2} else trade(x))
    sentence = told(points, lambda x: None if x["a"] == 1 else trade(x), space).result().certificate.sentence
    assert "whole front" not in sentence and "2 failed" in sentence
    assert told([(0, 3)], space={"a": Real(0, 1), "b": (3, 3)}).result().certificate.level == "none"


SHAPES = [
    ({"a": (0, 5), "b": Ordinal([1, 4, 9, 20])}, ["a + b <= 21"]),
    ({"kind": Categorical(["p", "q"]), "a": Integer(0, 5, when="kind == 'p'"), "b": (0, 2)}, []),
    ({"order": Permutation(["i", "j", "k"]), "a": Real(0, 1, step=0.5)}, []),
    (Candidates([{"a": a, "kind": "pq"[a % 2], "b": a * a % 7} for a in range(15)]), []),
]


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, 2, 3, 8, 9])
def test_the_front_is_right_after_every_batch_and_edit(seed, tmp_path):
    rng, (space, rules) = np.random.default_rng(seed), SHAPES[seed % 4]
    senses = {f"f{k}": str(rng.choice(["min", "max"])) for k in range(2 + seed % 3)}
    signs = np.array([1 if sense == "min" else -1 for sense in senses.values()])
    arguments = {"constraints": rules, "objectives": senses, "seed": seed}
    solver = Study(tmp_path / "s.db", space, **arguments) if seed > 7 else Solver(space, **arguments)
    known = {}

    def answer(x):
        known[repr(x)] = None if rng.random() < 0.15 else rng.integers(0, 5, len(senses)), [rng.random() - 0.8]
        return known[repr(x)]

    while solver.can_ask:
        for x in solver.ask(3)[::-1]:
            assert repr(x) not in known and solver.allows(x)
            solver.tell(x, *answer(x))
        if rng.random() < 0.3:
            solver.correct(x, *answer(x))
        elif rng.random() < 0.3:
            solver.forget(x)
            del known[repr(x)]
        if rng.random() < 0.3:
            solver = pickle.loads(pickle.dumps(solver))
        good = {x: signs * value for x, (value, [excess]) in known.items() if value is not None and excess <= 0}
        front = [x for x, own in good.items() if not any((v <= own).all() and (v < own).any() for v in good.values())]
        result = solver.result()
        assert sorted(repr(member.x) for member in result.front) == sorted(front)
        assert not front or (result.x, result.fun) == (result.front[0].x, signs[0] * min(v[0] for v in good.values()))
    assert result.certificate.level == "global" and result.certificate.verify(lambda x: known[repr(x)])


def test_edits_move_points_onto_the_front_and_off_it():
    solver = told([(0, 3), (9, 3), (9, 4), (0, 5)])
    solver.tell({"a": 4.5, "b": 3}, (0, 99), outside=True)
    solver.tell({"a": 5, "b": 3}, (0, 99), stopped_at=2)
    assert places(solver.result()) == [(0, 3), (9, 3)]
    solver.change({"a": (0, 9), "b": (4, 9)})
    assert places(solver.result()) == [(0, 5), (9, 4)]
    solver.change(SQUARE, ["a > 0"])
    assert places(solver.result()) == [(9, 3)]
    solver.correct({"a": 9, "b": 4}, {"yield": 1, "time": 9})
    assert (places(solver.result()), solver.objectives) == ([(9, 4)], BOTH)


def test_files_pickles_and_studies_keep_the_objectives(tmp_path):
    senses, path = {"yield": "max", "time": "min"}, tmp_path / "s.db"
    first = bboa.minimize(
        lambda x: trade(x)[::-1] if x["a"] % 3 else None, SQUARE, maxfev=12, objectives=senses, study=path, seed=0
    )
    Study(path).save(tmp_path / "s.json")
    loaded = Solver.load(tmp_path / "s.json")
    copies = [loaded, pickle.loads(pickle.dumps(loaded)), Study(path, SQUARE, objectives=senses), Study(path, SQUARE)]
    for result in [pickle.loads(pickle.dumps(first)), *(copy.result() for copy in copies)]:
        assert (result.front, list(result.objectives.items()), str(result.certificate)) == (
            first.front,
            list(senses.items()),
            str(first.certificate),
        )
        assert repr([e.outputs for e in result.history]) == repr([e.outputs for e in first.history])
    assert copies[0].ask(3) == copies[1].ask(3) == copies[2].ask(3)

    for other in ({"objectives": BOTH}, {"objectives": {"yield": "min", "time": "min"}}, {"maximize": True}):
        with pytest.raises(ValueError, match="holds a study with objectives="):
            Study(path, SQUARE, **other)
    Study(tmp_path / "one.db", SQUARE)
    with pytest.raises(ValueError, match="holds a study with one objective"):
        Study(tmp_path / "one.db", objectives=BOTH)

    document = json.loads((tmp_path / "s.json").read_text())
    del document["evaluations"][0]["outputs"]
    (tmp_path / "s.json").write_text(json.dumps(document))
    with pytest.raises(ValueError, match="damaged"):
        Solver.load(tmp_path / "s.json")


def test_under_noise_the_front_is_made_of_means():
    solver = Solver([(0, 9)], objectives=BOTH, noisy=True)
    for x, value in [(1, (0, 9)), (1, (8, 1)), (2, (3, 6)), (2, (3, 6)), (3, (1, 1)), (3, (2, 3))]:
        solver.tell([x], value)
    result = solver.result()
    assert [(m.x, m.outputs) for m in result.front] == [
        ([3], {"time": 1.5, "yield": 2}),
        ([2], {"time": 3, "yield": 6}),
    ]
    assert (result.x, result.fun, result.certificate.level) == ([3], 1.5, "none") and result.stderr > 0


def test_rounding_breaks_no_tie_in_an_objective_without_noise():
    solver = Solver([(0, 19)], objectives=BOTH, noisy=True)
    for x in range(20):
        for _ in range(x + 1):
            solver.tell([x], (0.1, -x))
    assert [member.x for member in solver.result().front] == [[0]]


@pytest.mark.parametrize("seed", range(2))
def test_a_noisy_search_repeats_until_the_front_is_settled(seed):
    rng = np.random.default_rng(seed)
    space = {"a": (0, 3), "b": Ordinal([3, 5])}
    result = bboa.minimize(
        lambda x: trade(x) + rng.normal(0, 0.3, 2), space, maxfev=300, objectives=BOTH, noisy=True, seed=seed
    )
    assert (places(result), result.status) == ([(a, 3) for a in range(4)], Status.EXHAUSTED)


@pytest.mark.slow
def test_a_noisy_search_of_a_wide_space_spreads_along_the_true_front():
    rng = np.random.default_rng(0)

    def waste(x):
        return abs(x["b"] - 30) + abs(x["c"] - 70)

    def f(x):
        return rng.normal([x["a"] + waste(x), x["a"] - waste(x)], 2)

    result = bboa.minimize(f, dict.fromkeys("abc", (0, 100)), maxfev=100, objectives=BOTH, noisy=True, seed=0)
    points = [member.x for member in result.front]
    assert len(points) >= 10 and np.ptp([x["a"] for x in points]) >= 70
    assert np.median([waste(x) for x in points]) <= 6  # it is 40 at the start, and 0 on the true front
    assert 10 <= result.nfev - len({e.point for e in result.history}) <= 50  # repeats
