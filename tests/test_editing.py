"""`correct`, `forget` and `change`, alike in a solver and in a study."""

import pickle

import pytest
from scipy.optimize import LinearConstraint

import bboa
from bboa import Candidates, Categorical, Integer, Permutation, Real, Solver, Study


@pytest.fixture(params=["solver", "study"])
def make(request, tmp_path):
    return Solver if request.param == "solver" else lambda *a, **k: Study(tmp_path / "study.db", *a, **k)


def again(solver):
    """The search as another process would find it."""
    return pickle.loads(pickle.dumps(solver))


def told(solver):
    return [(e.x, None if e.failed else e.value) for e in solver.result().history]


def test_correct_replaces_the_value_and_keeps_the_rest(make):
    solver = make([(0, 9)], maximize=True)
    solver.tell([1], 855, {"purity": -1}, reason="late", notes={"who": "A"})
    solver.tell([2], 9, {"purity": -2}), solver.tell([3], None, reason="spilt")
    before = solver.result()
    solver.correct([1], 8.55, notes={"checked": True})
    solver.correct([3], 9.5, {"purity": 1, "mass": 0})
    result = again(solver).result()
    assert (result.x, result.nfev, before.fun, before.history[0].value) == ([2], 3, 855, 855)
    assert [(e.value, e.constraints, e.reason, e.notes) for e in result.history] == [
        (8.55, (-1,), "late", {"who": "A", "checked": True}),
        (9, (-2,), None, {}),
        (9.5, (1, 0), None, {}),
    ]


@pytest.mark.parametrize(("noisy", "values"), [(False, [7, 7]), (True, [855, 7])])
def test_correct_takes_the_latest_answer_under_noise_and_else_all(make, noisy, values):
    solver = make([(0, 9)], noisy=noisy, maximize=True)
    solver.tell([1], 855), solver.tell([1], 8)
    solver.correct([1], 7)
    assert [value for _, value in told(solver)] == values
    assert solver.result().fun == sum(values) / 2


@pytest.mark.parametrize("strategy", ["auto", "nm-bboa", "miso"])
def test_a_forgotten_point_comes_again_and_nothing_else_does(make, strategy):
    solver = make([(0, 5)], strategy=strategy, seed=0)
    for _ in range(5):
        solver.tell(x := solver.ask(), None if x == [2] else x[0])
    pending = solver.ask(1)
    solver.forget([2])
    assert (solver.nfev, solver.pending, [2] in solver) == (4, pending, False)
    assert again(solver).ask(9) == [[2]]


@pytest.mark.parametrize("strategy", ["auto", "nm-bboa", "dfl", "bfo", "mads", "so-mi"])
def test_the_search_goes_on_to_an_optimum_beyond_the_first_range(strategy):
    def f(x):
        return (x["a"] - 33) ** 2 + (x["b"] - 4) ** 2 + x.get("c", 3)

    solver = Solver({"a": Integer(0, 20, step=2), "b": (0, 9)}, strategy=strategy, seed=100)
    bboa.running.loop.drive(solver, f, maxfev=30)
    solver.change({"a": (0, 50), "b": (0, 9), "c": (0, 5)}, was={"c": 3})
    result = bboa.running.loop.drive(solver, f, maxfev=200, callback=lambda result: result.fun == 0)
    assert (result.fun, len({e.point for e in result.history})) == (0, result.nfev)


def test_what_no_longer_fits_is_kept_and_comes_back(make):
    wide = {"a": (0, 20), "rack": Categorical(["low", "high"]), "rate": Real(0, 1)}
    solver = make(wide, {"a": 19, "rack": "low", "rate": 1 / 3}, seed=0)
    first = solver.ask()
    solver.tell([15, "low", 0.5], 1.0), solver.tell([4, "high", 0.5], 2.0), solver.tell([4, "low", 1 / 7], 3.0)
    solver.reserve([2, "low", 0.25]), solver.reserve([18, "high", 0.1])
    results, pending = told(solver), solver.pending
    solver.change({"rate": Real(0, 0.6), "a": Integer(0, 10, step=2), "rack": Categorical(["top", "low"])})
    solver = again(solver)
    assert (told(solver), solver.pending, solver.result().fun, first) == (results, pending, 3.0, pending[0])
    solver.tell(first, 0.0)
    assert (solver.result().fun, solver.pending) == (3.0, pending[1:])
    solver.change(wide)
    assert (told(solver), solver.pending, solver.result().x) == ([*results, (first, 0.0)], pending[1:], first)


def test_rules_change_and_judge_the_points_that_were_out(make):
    solver = make({"a": (0, 9)}, constraints="a >= 2")
    solver.tell([1], 1.0), solver.tell([8], 2.0), solver.tell([4], 4.0), solver.reserve([9])
    solver.change(constraints="a <= 5")
    solver = again(solver)
    solver.tell([9], 0.0)
    assert [e.feasible for e in solver.result().history] == [True, False, True, False]
    assert sorted(x["a"] for x in solver.ask(9)) == [0, 2, 3, 5]
    solver.change(constraints=[])
    assert solver.result().x == {"a": 9}


def test_a_point_that_was_out_when_a_variable_joined_is_told_as_it_was_asked(make):
    solver = make({"a": (0, 9)})
    solver.tell({"a": 1}, 1.0)
    first, second = solver.ask(2)
    solver.change({"a": (0, 9), "fan": Categorical(["off", "on"])}, was={"fan": "off"})
    solver = again(solver)
    solver.tell(first, 2.0), solver.cancel(second)
    assert (told(solver), solver.pending) == ([({"a": 1, "fan": "off"}, 1), ({**first, "fan": "off"}, 2)], [])
    with pytest.raises(ValueError, match="Give exactly these"):
        solver.tell(second, 3.0)


def test_a_condition_hides_a_value_and_does_not_lose_it(make):
    plain = {"model": Categorical(["tree", "net"]), "depth": (1, 9), "loops": Permutation(["i", "j"])}
    solver = make(plain)
    solver.tell(["net", 3, ["j", "i"]], 1.0), solver.tell(["net", 4, ["j", "i"]], 2.0)
    solver.reserve(["net", 5, ["i", "j"]])
    results = told(solver)
    solver.change({**plain, "depth": Integer(1, 9, when="model == 'tree'")})
    solver = again(solver)
    assert solver.result().x == {"model": "net", "loops": ["j", "i"]}
    solver.tell(solver.pending[0], 3.0)
    solver.change({**plain, "loops": Permutation(["i", "j", "k"])})
    assert (solver.result().x, again(solver).nfev) == (None, 3)
    solver.change(plain)
    assert told(solver) == [*results, ({"model": "net", "depth": 5, "loops": ["i", "j"]}, 3.0)]


def test_the_list_of_candidates_changes(make):
    rows = [{"metal": metal, "mm": mm} for metal, mm in [("zinc", 1), ("iron", 2), ("iron", 1), ("tin", 9)]]
    solver = make(Candidates(rows[:3]))
    for value, row in enumerate(rows[:3]):
        solver.tell(row, value)
    solver.change(Candidates(rows[1:]))
    assert (solver.result().x, again(solver).ask(9)) == (rows[1], [rows[3]])


def test_a_choice_that_no_file_can_hold_outlives_its_removal_in_a_pickle(tmp_path):
    solver = Solver([Categorical([min, "none"])])
    solver.tell([min], 1.0)
    solver.change([Categorical(["none", "other"])])
    with pytest.raises(TypeError, match="cannot hold"):
        solver.save(tmp_path / "solver.json")
    assert told(again(solver)) == [([min], 1.0)]


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda s: s.correct([5, 5], 1.0), "no answer"),
        (lambda s: s.correct([1, 1], "high"), "must be one number"),
        (lambda s: s.forget([3, 3]), "no answer"),
        (lambda s: s.change(), "needs space"),
        (lambda s: s.change({"a": (0, 20)}, []), "b cannot be dropped"),
        (lambda s: s.change({"b": (0, 9), "a": (0, 9)}), "by position"),
        (lambda s: s.change({**s.space.given, "c": (0, 1)}, []), "no value for c.*was="),
        (lambda s: s.change({**s.space.given, "c": (0, 1)}, [], was={"c": 2}), "cannot have been 2"),
        (lambda s: s.change(s.space, was={"a": 7}), "not new"),
        (lambda s: s.change(s.space, was={"z": 2}), "not one of the variables"),
        (lambda s: s.change(constraints="a > 50"), "No point"),
    ],
)
def test_a_bad_edit_changes_nothing(make, edit, words):
    solver = make({"a": (0, 9), "b": (0, 9)}, constraints=LinearConstraint([1, 2], ub=20), seed=0)
    solver.tell([1, 1], 1.0), solver.tell([2, 2], 2.0), solver.reserve([3, 3])
    before = solver.state.settings(), told(solver)
    with pytest.raises(bboa.BBOAError, match=words):
        edit(solver)
    assert (told(solver), solver.state.settings()) == before[::-1]
    assert solver.pending == [{"a": 3, "b": 3}]


def test_a_skopt_optimizer_follows_the_edits_of_its_solver():
    pytest.importorskip("skopt")
    from bboa_adapters import Optimizer

    optimizer = Optimizer([(0, 9)])
    optimizer.tell([[1], [2], [3]], [855, 2, 3])
    optimizer.solver.correct([1], 1), optimizer.solver.forget([2]), optimizer.solver.tell([12], 0, outside=True)
    for each in (optimizer, optimizer.copy(random_state=1), again(optimizer)):
        assert (each.Xi, each.yi, each.solver.nfev) == ([[1], [3]], [1, 3], 3)
    optimizer.solver.change([(0, 20)])
    with pytest.raises(ValueError, match="same space"):
        optimizer.ask()


def test_a_failure_keeps_its_constraints_for_a_correction():
    solver = Solver([(0, 9)])
    solver.tell([1], None, [3.0])
    solver.tell([2], 5.0, [-1.0])
    solver.tell([3], 0.0, [None])
    for value in (1.0, None, 2.0):
        solver.correct([1], value)
        assert (solver.result().x, solver.result().history[0].constraints) == ([2], (3.0,))
    with pytest.raises(ValueError, match="Give constraints"):
        solver.correct([3], 0.0)


ORDER = Permutation(["i", "j", "k"])


@pytest.mark.parametrize(
    "x",
    [
        {"order": ["j", "i", "k"]},
        {"order": ["j", "i", "k"], "share": 0.1 + 0.2},
        {"order": ["j", "i", "k"], "share": 0},
    ],
)
def test_an_enqueued_point_is_cancelled_as_it_was_given_or_as_it_is_shown(make, x):
    solver = make({"share": Real(0, 1, step=0.1), "order": Permutation(ORDER.items, when="share > 0")})
    for as_given in (True, False):
        assert solver.enqueue(x)
        solver = again(solver)
        solver.cancel(x if as_given else solver.enqueued[0])
        assert solver.enqueued == []


def test_an_enqueued_point_can_be_cancelled_after_one_of_its_variables_is_dropped(make):
    solver = make({"a": (0, 5), "b": (0, 5), "c": (0, 5)})
    solver.enqueue({"a": 1, "b": 3})
    solver.change({"a": (0, 5), "c": (0, 5)})
    solver.cancel(*solver.enqueued)
    assert solver.enqueued == []


def test_an_order_that_is_given_as_a_list_is_recognised_across_changes(make):
    solver = make({"a": (0, 5)})
    solver.tell({"a": 1}, 1.0)
    for _ in range(2):
        solver.change({"a": (0, 5), "order": ORDER}, was={"order": ["j", "i", "k"]})
    x = solver.ask(fixed={"order": ["j", "i", "k"]})
    solver.change({"a": (0, 5)})
    solver.tell(x, 0.0)
    assert (solver.result().x, solver.pending) == ({"a": x["a"]}, [])


def test_a_pickled_study_follows_a_later_change_of_the_rules_unless_it_had_its_own(tmp_path):
    study = Study(tmp_path / "study.db", [(0, 9)], constraints="x[0] > 0")
    plain, own = pickle.dumps(study), pickle.dumps(Study(study.path, constraints="x[0] > 7"))
    study.change(constraints="x[0] < 2")
    assert [sorted(pickle.loads(each).ask(9)) for each in (plain, own)] == [[[0], [1]], [[8], [9]]]
