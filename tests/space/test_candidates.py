import pickle

import numpy as np
import pytest

from bboa import BBOAError, Candidates, Categorical, Integer, Ordinal, Real, Solver, Space, Status, minimize

PARTS = [
    {"metal": "zinc", "mm": 1, "coated": True},
    {"metal": "iron", "mm": 2.5, "coated": False},
    {"coated": False, "mm": 101, "metal": "iron"},
    {"metal": "tin", "mm": 1, "coated": False},
]


def test_only_the_rows_are_proposed_and_each_once():
    result = minimize(lambda x: x["mm"] + x["coated"], Candidates(PARTS + PARTS[:2]), maxfev=50)
    assert (result.space.size, result.nfev, result.status) == (4, 4, Status.EXHAUSTED)
    assert all(evaluation.x in PARTS for evaluation in result.history)
    assert (result.x, result.certificate.level) == (PARTS[3], "global")
    assert pickle.loads(pickle.dumps(result)).space == Space(Candidates(PARTS))


def test_numbers_have_an_order_and_distances_and_the_rest_are_categories():
    solver = Solver(Candidates(PARTS))
    assert [type(variable) for variable in solver.space.variables] == [Categorical, Ordinal, Categorical]
    domain = solver.state.domain
    assert sorted(domain.to_unit(domain.listed)[:, 1]) == pytest.approx([0, 0, 0.015, 1])


def test_a_frame_and_an_array_are_taken_as_they_are():
    pandas = pytest.importorskip("pandas")
    assert Candidates(pandas.DataFrame(PARTS)) == Candidates(PARTS)
    for rows in (np.array([[1, 2], [3, 4]]), pandas.DataFrame([[1, 2], [3, 4]]), iter([(1, 2), (3, 4)])):
        assert repr(sorted(Solver(Candidates(rows)).ask(5))) == "[[1, 2], [3, 4]]"
    with pytest.raises(ValueError, match="for b in row 1"):
        Candidates(pandas.DataFrame({"a": [1, 2], "b": pandas.array([1, None], "Int64")}))


@pytest.mark.parametrize("rule", ["mm < 50 and metal != 'tin'", lambda x: x["mm"] < 50 and x["metal"] != "tin"])
def test_rules_narrow_the_list_and_a_start_moves_onto_it(rule):
    solver = Solver(Candidates(PARTS), {"metal": "iron", "mm": 1, "coated": False}, constraints=rule)
    assert solver.ask(9) == [PARTS[1], PARTS[0]]
    assert len(solver.state.domain.listed) == 2


def test_a_told_point_that_is_no_candidate_is_kept_and_is_not_the_answer():
    solver, stranger = Solver(Candidates(PARTS)), {"metal": "tin", "mm": 101, "coated": True}
    assert not solver.allows(stranger)
    solver.tell(stranger, -1.0)
    for x in solver.ask(9):
        solver.tell(x, 1.0)
    assert (solver.nfev, solver.result().fun, solver.status) == (5, 1.0, Status.EXHAUSTED)
    with pytest.raises(ValueError, match="bad value for mm"):
        solver.tell({**stranger, "mm": 3}, 1.0)


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ([], "empty"),
        ([{}], "empty"),
        ("parts.csv", "cannot take a str"),
        ({"a": [1, 2]}, "cannot take a dict"),
        ([1, 2], "1 as row 0"),
        ([{"a": 1}, {"b": 1}], "row 1.*same columns"),
        ([[1, 2], [1]], "row 1.*same columns"),
        ([{"a": 1.0}, {"a": np.nan}], "nan for a in row 1"),
        ([{1: 1}], "must be strings"),
    ],
)
def test_bad_rows_are_named(rows, words):
    with pytest.raises(BBOAError, match=words):
        Candidates(rows)


@pytest.fixture(scope="module")
def long_list():
    rows = np.random.default_rng(0).integers(0, 21, (200_000, 5))
    return rows, Candidates(rows)


@pytest.mark.slow
@pytest.mark.parametrize("strategy", ["auto", "nm-bboa", "miso"])
def test_a_long_list_is_searched(long_list, strategy):
    rows, candidates = long_list
    result = minimize(lambda x: sum((v - 6) ** 2 for v in x), candidates, maxfev=30, strategy=strategy, seed=0)
    assert len({evaluation.point for evaluation in result.history}) == 30
    assert all((rows[rows[:, 0] == e.x[0]] == e.x).all(axis=1).any() for e in result.history)


PIPES = [{"mm": 2.5, "metal": "iron"}, {"mm": 40, "metal": "iron"}, {"mm": 3.1, "metal": "zinc"}]
PLANT = {"metal": Categorical(["zinc", "tin", "iron"]), "count": (1, 4), "mm": Real(0, 50)}


@pytest.mark.parametrize("strategy", ["auto", "nm-bboa", "miso"])
def test_candidates_as_a_rule_leave_the_other_variables_free(strategy):
    rules = [Candidates(PIPES), "count * mm <= 100"]
    solver = Solver(PLANT, constraints=rules, strategy=strategy, seed=0)
    while solver.can_ask:
        solver.tell(x := solver.ask(), abs(x["count"] * x["mm"] - 9))
    result = solver.result()
    expected = [pipe | {"count": count} for pipe in PIPES for count in range(1, 5) if count * pipe["mm"] <= 100]
    assert result.nfev == len(expected) and all(evaluation.x in expected for evaluation in result.history)
    assert (result.x, result.status) == ({"metal": "zinc", "count": 3, "mm": 3.1}, Status.EXHAUSTED)
    assert not solver.allows({"metal": "zinc", "count": 1, "mm": 2.5})


@pytest.mark.slow
def test_candidates_as_a_rule_go_with_a_total_of_continuous_variables():
    space, rules = PLANT | {"a": Real(0, 50), "b": Real(0, 50)}, [Candidates(PIPES), "mm + a + b == 50"]
    result = minimize(lambda x: abs(x["mm"] - 3) + (x["a"] - 7) ** 2 / 99, space, constraints=rules, maxfev=60, seed=0)
    assert {evaluation.x["mm"] for evaluation in result.history} == {2.5, 40, 3.1}
    assert (result.x["metal"], result.x["a"]) == ("zinc", pytest.approx(7, abs=1))


def test_two_lists_of_candidates_may_share_a_variable():
    counts = Candidates([{"metal": "iron", "count": 1}, {"metal": "tin", "count": 2}, {"metal": "iron", "count": 4}])
    points = Solver(PLANT, constraints=[Candidates(PIPES), counts]).ask(20)
    assert sorted((x["count"], x["mm"]) for x in points) == [(1, 2.5), (1, 40), (4, 2.5), (4, 40)]


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ([{"model": "tree", "depth": 3}, {"model": "line", "depth": None}], [["line"], ["tree", 3]]),
        ([{"model": "tree", "depth": None}, {"model": "net", "depth": 5}], [["net"]]),
        ([{"depth": 3}, {"depth": 10**6}], [["line"], ["net"], ["tree", 3], ["tree", 10**6]]),
    ],
)
def test_a_candidate_need_only_agree_with_the_active_variables(rows, expected):
    space = {"model": Categorical(["tree", "net", "line"]), "depth": Integer(1, 10**9, when="model == 'tree'")}
    assert sorted(list(x.values()) for x in Solver(space, constraints=Candidates(rows)).ask(20)) == expected


def test_candidates_that_do_not_fit_the_space_are_named():
    with pytest.raises(BBOAError, match="column 'alloy', which is no variable"):
        Solver(PLANT, constraints=Candidates([{"alloy": "iron"}]))
    with pytest.warns(UserWarning, match=r"left out, because mm is never \[60\]"):
        solver = Solver(PLANT, constraints=Candidates([{"mm": 60}, {"mm": 4}]))
    assert {x["mm"] for x in solver.ask(20)} == {4}
    with pytest.warns(UserWarning, match="left out"), pytest.raises(BBOAError, match="No point was found"):
        Solver(PLANT, constraints=Candidates([{"mm": 60}]))
