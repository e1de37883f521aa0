import pickle

import numpy as np
import pytest

from bboa import BBOAError, Candidates, Categorical, Ordinal, Solver, Space, Status, minimize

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


@pytest.mark.parametrize("strategy", ["auto", "nm-bboa", "miso"])
def test_a_long_list_is_searched(strategy):
    rows = np.random.default_rng(0).integers(0, 21, (200_000, 5))
    result = minimize(lambda x: sum((v - 6) ** 2 for v in x), Candidates(rows), maxfev=30, strategy=strategy, seed=0)
    assert len({evaluation.point for evaluation in result.history}) == 30
    assert all((rows == evaluation.x).all(axis=1).any() for evaluation in result.history)
