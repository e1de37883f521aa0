import numpy as np
import pytest

from bboa import BBOAError, DirectionSet, Permutation, Solver, Space, Status, minimize
from bboa.space.configuration import Configuration


@pytest.mark.slow
def test_five_items_are_exhausted_after_120():
    result = minimize(lambda x: x["jobs"].index("c"), {"jobs": Permutation(list("abcde"))}, maxfev=500, seed=0)
    assert (result.space.size, result.nfev, result.status) == (120, 120, Status.EXHAUSTED)
    assert len({tuple(evaluation.x["jobs"]) for evaluation in result.history}) == 120
    assert result.certificate.level == "global"


def test_the_value_is_a_list_of_the_callers_own():
    solver = Solver([(0, 4), Permutation([None, ("a", 1), 2.5])])
    x = solver.ask()
    assert x == [2, [None, ("a", 1), 2.5]]
    solver.tell(x, 1.0)
    x[1].reverse()
    solver.result().x[1].reverse()
    assert solver.result().x == [2, [None, ("a", 1), 2.5]]
    assert len(solver.space) == 2


def test_a_column_holds_the_place_of_an_item_and_a_step_moves_it():
    solver = Solver({"n": (0, 3), "order": Permutation(list("abcd"))})
    space, domain = solver.space, solver.state.domain
    point = Configuration.read(space, {"n": 0, "order": np.array(list("cabd"))}).point
    assert (point, space.permutations) == ((0, 1, 2, 0, 3), [[1, 2, 3, 4]])
    assert space.decode(domain.reach(point, (0, 0, 0, 1, 0), 2))["order"] == list("abcd")
    assert {"".join(space.decode(near)["order"]) for near in domain.neighbours(point)} == {
        "cabd",
        "acbd",
        "cbad",
        "cadb",
    }


@pytest.mark.parametrize("order", [["a", "b"], ["a", "b", "b"], ["a", "b", "z"], "abc", 3, None])
def test_a_value_that_is_no_order_is_refused(order):
    with pytest.raises(ValueError, match=r"bad value for jobs.*each item once"):
        Solver({"jobs": Permutation(list("abc"))}).tell({"jobs": order}, 1.0)


@pytest.mark.parametrize(
    ("items", "words"), [([], "empty"), ([1, 2, 1], "twice"), (5, "must be a list"), (range(2001), "limit")]
)
def test_bad_items_are_named(items, words):
    with pytest.raises(BBOAError, match=words):
        Space([Permutation(items)])


def test_a_rule_on_a_place_is_kept_in_a_long_order():
    solver = Solver({"tour": Permutation(range(30))}, constraints="tour[0] == 17 and tour[-1] > 20", seed=0)
    assert all(x["tour"][0] == 17 and x["tour"][-1] > 20 for x in solver.ask(10))


def test_directions_follow_the_items_by_name():
    directions = DirectionSet([(1, 0, 2)])
    Solver({"n": (0, 9), "order": Permutation(["i", "j"])}, directions=directions)
    Solver({"order": Permutation(["j", "i"]), "n": (0, 9)}, directions=directions)
    assert (2, 0, 1) in directions
