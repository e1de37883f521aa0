import math

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

from bboa import BBOAError, Categorical, Integer, Ordinal, Permutation, Real, Solver, Space, Status, minimize
from bboa.space.configuration import Configuration
from bboa.strategies.published.surrogate import RBFSurrogate

SPACE = {
    "width": Ordinal([16, 32], when="layers > 1"),
    "model": Categorical(["tree", "net"]),
    "depth": Integer(1, 12, when="model == 'tree'"),
    "layers": Integer(1, 3, when="model == 'net'"),
}


def loss(x):
    return 1 + abs(x["depth"] - 4) if x["model"] == "tree" else abs(x["layers"] - 2) + x.get("width", 48) / 64


def test_nested_conditions_are_counted_and_exhausted():
    result = minimize(loss, SPACE, maxfev=100, seed=0)
    assert (Space(SPACE).size, result.nfev, result.status) == (17, 17, Status.EXHAUSTED)
    assert (result.x, result.certificate.level) == ({"width": 16, "model": "net", "layers": 2}, "global")
    assert result.certificate.verify(loss)


def test_points_that_differ_only_in_inactive_variables_are_one():
    solver = Solver(SPACE, {"model": "tree", "depth": 3, "layers": 2, "width": "anything"})
    assert solver.ask() == {"model": "tree", "depth": 3}
    solver.tell({"model": "tree", "depth": 3, "layers": 1}, 1.0)
    assert not solver.pending
    assert [None, "tree", 3, None] in solver
    with pytest.raises(ValueError, match=r"lacks depth.*model == 'tree'"):
        solver.tell({"model": "tree"}, 1.0)
    with pytest.raises(ValueError, match="names"):
        solver.tell({"model": "tree", "depth": 3, "dept": 3}, 1.0)


def test_an_inactive_variable_is_none_in_a_list_and_no_choice_of_none():
    assert sorted(map(repr, Solver([(0, 1), Real(0, 1, step=1, when="x[0]")]).ask(9))) == [
        "[0, None]",
        "[1, 0.0]",
        "[1, 1.0]",
    ]
    space = {"on": (0, 1), "cap": Categorical([None, 5], when="on"), "why": Integer(1, 1, when="cap is None")}
    expected = [{"on": 0}, {"on": 1, "cap": 5}, {"on": 1, "cap": None, "why": 1}]
    assert sorted(Solver(space).ask(9), key=len) == expected


@pytest.mark.parametrize(
    "rule",
    [
        "depth <= 2 and model == 'tree'",
        LinearConstraint([0, 0, 1, 0], 1, 2),
        NonlinearConstraint(lambda x: x[2] ** 2, 1, 4),
        lambda x: x.get("depth", 0) <= 2,
    ],
)
def test_a_rule_that_names_an_inactive_variable_holds(rule):
    assert sorted(x.get("depth", 0) for x in Solver(SPACE, constraints=rule).ask(99)) == [0] * 5 + [1, 2]


def test_an_equality_in_a_predicate_is_found_beside_conditions_and_orders():
    space = {"a": (0, 200), "b": (0, 200), "order": Permutation([1, 2, 3]), "c": Integer(0, 5, when="a > 150")}

    def f(x):
        return abs(x["a"] - 170) + x.get("c", 9) + x["order"].index(3)

    assert minimize(f, space, maxfev=80, constraints=lambda x: x["a"] + x["b"] == 200, strategy="dfl", seed=0).fun == 0


@pytest.mark.parametrize(
    ("conditions", "words"),
    [
        (["b > 1", "c > 1", "a > 1"], "circle: . needs . needs . needs ."),
        (["a > 1", None, None], "circle: a needs a"),
        ([None, "z > 1", None], "condition of b.*'z' is unknown"),
        ([lambda x: True, None, None], "when must be a text"),
    ],
)
def test_a_bad_condition_is_named(conditions, words):
    with pytest.raises(BBOAError, match=words):
        Space({name: Integer(0, 3, when=when) for name, when in zip("abc", conditions, strict=True)})


def test_large_spaces_are_counted_without_listing_them():
    layers = {"n": (1, 50)} | {f"w{i}": Integer(1, 100, when=f"n > {i}") for i in range(50)}
    assert Space(layers).size == sum(100**n for n in range(1, 51))
    flags = {f"f{i}": Integer(0, 1, when="all") for i in range(40)}
    options = {f"o{i}": Integer(1, 9, when=f"f{i}") for i in range(40)}
    assert Space({"all": (0, 1), **flags, **options}).size == 1 + 10**40
    assert Space({"n": (1, 10**12), "k": Integer(1, 3, when="5 < n <= 105 or n == 10**9")}).size == 10**12 + 2 * 101
    assert Space({"a": (1, 99), "b": (1, 99), "k": Integer(0, 1, when="a * b == 12")}).size == 99**2 + 6
    assert Space({"n": (1, 10**12), "k": Integer(1, 3, when="n % 2 == 0")}).size == 3 * 10**12  # an upper bound


def test_a_step_that_makes_a_variable_active_finds_it_an_allowed_value():
    space = {"tiled": Categorical([False, True]), "tile": Integer(1, 900, when="tiled")}
    solver = Solver(space, constraints="1001 % tile == 0")
    (near,) = map(
        solver.space.decode, solver.state.domain.neighbours(Configuration.read(solver.space, {"tiled": False}).point)
    )
    solver.tell({"tiled": False}, 0.0)
    assert solver.result().certificate.level == "none"
    solver.tell(near, 1.0)
    assert 1001 % near["tile"] == 0
    assert "becomes active tried at one value" in str(solver.result().certificate)


def test_no_model_reads_an_inactive_coordinate():
    solver, rng = Solver(SPACE, noisy=True, seed=0, strategy="miso"), np.random.default_rng(0)
    for _ in range(30):
        solver.tell(x := solver.ask(), loss(x) + rng.normal())
    context, space = solver.state.context, solver.space
    points = context.history.points
    scrambled = np.where(space.active(points), points, rng.integers(0, 2, points.shape))
    assert (scrambled != points).any()
    model = context.estimator.output(0).model
    assert np.array_equal(model.features(scrambled), model.features(points))
    features = (
        RBFSurrogate(context, centre[0])._features(own) for centre, own in ((points, points), (scrambled, scrambled))
    )
    assert np.array_equal(*features)


def test_a_continuous_variable_can_be_conditional_and_can_decide():
    space = {"heat": Real(0, 1), "cooling": Real(1e-3, 1, log=True, when="heat > 0.6")}
    result = minimize(
        lambda x: abs(x["heat"] - 0.8) + abs(math.log10(x.get("cooling", 1)) + 2), space, maxfev=80, seed=0
    )
    assert all(("cooling" in e.x) == (e.x["heat"] > 0.6) for e in result.history)
    assert result.fun < 0.05


def test_the_neighbourhood_holds_the_points_at_which_a_variable_becomes_inactive():
    solver = Solver({"n": (0, 3), "m": (0, 1), "k": Integer(1, 9, when="n > 2")}, constraints="k % 2 == 1")
    for n, m, k in [(3, 0, 9), (3, 0, 7), (3, 1, 9), (2, 0, None), (2, 1, None)]:
        assert solver.result().certificate.level != "neighbourhood"
        solver.tell([n, m, k], solver.nfev)
    assert solver.result().certificate.level == "neighbourhood"
