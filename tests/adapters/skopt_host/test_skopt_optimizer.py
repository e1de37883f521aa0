import inspect
import math
import pickle

import matplotlib
import numpy as np
import pytest
import skopt
from scipy.optimize import LinearConstraint, OptimizeResult
from skopt import callbacks, plots
from skopt.space import Categorical, Integer, Real

import bboa
from bboa_adapters import Optimizer

matplotlib.use("Agg")

BOX = [(0, 10), (0, 10)]


def bowl(x):
    return (x[0] - 8) ** 2 + (x[1] - 8) ** 2


def new(dimensions=BOX, **arguments):
    return Optimizer(dimensions, **{"random_state": 0, **arguments})


def distinct(points):
    return len(set(map(tuple, points)))


def test_the_arguments_are_skopts_in_its_order():
    theirs = list(inspect.signature(skopt.Optimizer).parameters)
    assert list(inspect.signature(Optimizer).parameters)[: len(theirs)] == theirs


def test_ask_and_tell_is_the_same_run_as_the_core():
    opt = new()
    for _ in range(40):
        x = opt.ask()
        res = opt.tell(x, bowl(x))
    assert opt.Xi == res.x_iters == [e.x for e in bboa.minimize(bowl, BOX, maxfev=40, seed=0).history]
    assert opt.yi == res.func_vals.tolist() == list(map(bowl, opt.Xi))
    assert isinstance(res, OptimizeResult)
    assert (res.x, res.fun, res.space) == ([8, 8], 0, skopt.Space(BOX))


@pytest.mark.filterwarnings("ignore:Dimension")
@pytest.mark.parametrize(
    ("given", "variable"),
    [
        ((1, 5), bboa.Integer(1, 5)),
        ([1, 5], bboa.Integer(1, 5)),
        ((1, 5.0), bboa.Real(1, 5)),
        ((1, 100, "log-uniform"), bboa.Integer(1, 100, log=True)),
        ((1e-3, 1.0, "log-uniform", 2), bboa.Real(1e-3, 1, log=True)),
        ((1, 10, 2), bboa.Categorical([1, 10, 2])),
        (("a", "b"), bboa.Categorical(["a", "b"])),
        ((True, False), bboa.Categorical([True, False])),
        (["only"], bboa.Categorical(["only"])),
        (Integer(1, 5, name="n"), bboa.Integer(1, 5)),
        (Real(0, 1), bboa.Real(0, 1)),
        (Categorical([(1, 2), (3,)]), bboa.Categorical([(1, 2), (3,)])),
        (bboa.Integer(0, 10, step=5), bboa.Integer(0, 10, step=5)),
        (bboa.Integer(3, 3), bboa.Integer(3, 3)),
        (bboa.Integer(0, None), bboa.Integer(0, None)),
        (bboa.Ordinal([8, 16]), bboa.Ordinal([8, 16])),
    ],
)
def test_dimensions(given, variable):
    opt = new([given])
    assert opt.solver.space.variables == (variable,)
    res = opt.run(lambda x: len(repr(x)), 5)
    assert all(x in res.space for x in res.x_iters)


def test_batches_are_new_points_until_none_is_left():
    opt = new([(0, 2), (0, 2)])
    batches = [opt.ask(n_points=4, strategy="cl_mean") for _ in range(3)]
    assert [len(batch) for batch in batches] == [4, 4, 1]
    with pytest.raises(bboa.Exhausted):
        opt.ask()
    opt.cancel(batches[2][0])
    for batch in reversed(batches[:2]):
        opt.tell(batch, [sum(x) for x in batch])
    res = opt.run(sum, 50)
    assert len(res.x_iters) == distinct(res.x_iters) == 9


def test_a_warm_start_from_a_result_of_skopt():
    old = skopt.Optimizer(BOX, "ET", random_state=0, n_initial_points=20).run(bowl, 8)
    opt = new()
    opt.tell(old.x_iters, old.func_vals)
    res = opt.run(bowl, 40)
    assert res.x_iters[:8] == old.x_iters
    assert (res.fun, distinct(res.x_iters)) == (0, distinct(old.x_iters) + 40)


def test_copies_are_independent():
    opt = new()
    opt.run(bowl, 10)
    twins = [opt.copy(), pickle.loads(pickle.dumps(opt)), opt.copy(random_state=5)]
    same, pickled, reseeded = (twin.run(bowl, 20).x_iters for twin in twins)
    assert len(opt.Xi) == 10
    assert same == pickled == opt.run(bowl, 20).x_iters
    assert (reseeded[:10], distinct(reseeded), twins[2].solver.seed) == (same[:10], 30, 5)
    assert all(twin.directions is not opt.directions for twin in twins)


@pytest.mark.slow
@pytest.mark.parametrize(
    "arguments",
    [
        {"space_constraint": lambda x: x[0] + x[1] <= 10},
        {"dimensions": [Integer(0, 10, name=name) for name in "ab"], "space_constraint": lambda x: sum(x) <= 10},
        {"dimensions": skopt.Space(BOX, constraint=lambda x: sum(x) <= 10)},
        {"constraints": LinearConstraint([1, 1], ub=10)},
    ],
)
def test_known_constraints(arguments):
    res = new(**arguments).copy(random_state=1).run(bowl, 100)
    assert (res.fun, len(res.x_iters), max(map(sum, res.x_iters))) == (18, 66, 10)


@pytest.mark.slow
def test_measured_constraints():
    def measure(x):
        return bowl(x), [sum(x) - 10]

    opt = new()
    res = opt.tell([8, 8], 0, constraints=[6])
    assert (res.feasible, "No feasible" in res.message) == (False, True)
    assert opt.tell([[9, 9], [0, 0]], [2, 128], constraints=[[8], [-10]]).x == [0, 0]
    res = opt.run(measure, 200)
    assert (res.fun, res.feasible, res.certificate.level) == (18, True, "global")
    assert res.certificate.verify(measure)
    assert not res.certificate.verify(bowl)


def test_failures_spoil_neither_the_result_nor_its_curve():
    opt = new()
    assert opt.tell([9, 9], None).x is None
    res = opt.run(lambda x: math.nan if sum(x) > 10 else bowl(x), 60)
    assert (res.fun, res.func_vals.min(), distinct(res.x_iters)) == (18, 18, 61)
    assert plots.plot_convergence(res).lines[-1].get_ydata()[-1] == 18
    assert np.isfinite(res.models[-1].predict(res.space.transform([[9, 9]]))).all()
    with pytest.raises(ZeroDivisionError):
        opt.run(lambda x: 1 / 0)
    assert (opt.solver.nfev, opt.solver.pending) == (61, [])


def test_under_noise_the_result_is_the_estimate():
    rng = np.random.default_rng(0)
    opt = new(noisy=True)
    res = opt.run(lambda x: bowl(x) + rng.normal(), 40)
    assert res.fun == opt.solver.result().fun
    assert res.stderr > 0


@pytest.mark.slow
def test_skopts_plots_take_the_result():
    dimensions = [Integer(0, 10, name="a"), Real(0, 10, name="b"), Categorical(["x", "y"], name="c")]
    objective = skopt.utils.use_named_args(dimensions)(lambda a, b, c: bowl([a, b]) + (c == "x"))
    res = new(dimensions).run(objective, 30)
    assert plots.plot_convergence(res).lines[-1].get_ydata()[-1] == res.fun
    plots.plot_regret(res)
    plots.plot_evaluations(res)
    plots.plot_histogram(res, 0)
    plots.plot_objective(res, n_points=4, n_samples=5)
    plots.plot_objective_2D(res, "a", "b", n_points=4, n_samples=5)
    matplotlib.pyplot.close("all")
    x, _ = skopt.expected_minimum(new().run(bowl, 40), n_random_starts=2, random_state=0)
    assert x == pytest.approx([8, 8], abs=0.5)


def test_skopts_callbacks_dump_and_load_take_the_result(tmp_path):
    opt = new()
    res = opt.run(bowl, 50)
    stoppers = [
        callbacks.DeltaXStopper(100),
        callbacks.DeltaYStopper(100),
        callbacks.ThresholdStopper(0),
        callbacks.HollowIterationsStopper(2),
        callbacks.StdStopper(1000),
    ]
    assert all(stopper(res) for stopper in stoppers)
    callbacks.VerboseCallback(50)(res)
    saver = callbacks.CheckpointSaver(tmp_path / "checkpoint.pkl")
    saver(res)
    saved = saver.load()
    assert new(base_estimator=saved["base_estimator"]).tell(saved["x0"], saved["y0"]).x_iters == opt.Xi
    skopt.dump(res, tmp_path / "res.pkl", store_objective=False)
    loaded = skopt.load(tmp_path / "res.pkl")
    assert (loaded.x, loaded.certificate) == ([8, 8], res.certificate)
    assert loaded.certificate.verify(bowl)
    assert (res.solver, Optimizer(solver=loaded.solver).Xi) == (opt.solver, opt.Xi)


def test_a_solver_that_does_not_pickle_is_left_out_of_a_dump(tmp_path):
    res = Optimizer(solver=bboa.Solver(BOX, constraints=lambda x: sum(x) <= 10)).run(bowl, 5)
    skopt.dump(res, tmp_path / "res.pkl")
    loaded = skopt.load(tmp_path / "res.pkl")
    assert (loaded.x_iters, "solver" in loaded) == (res.x_iters, False)


@pytest.mark.parametrize(
    ("x", "y", "constraints", "cause"),
    [
        ([1], 0, None, "length 1"),
        ([1.5, 1], 0, None, "whole number"),
        ([11, 1], 0, None, "not a value"),
        ([1, 1], "3", None, "number"),
        ([[1, 1], [2, 2]], [0], None, "one entry"),
        ([[1, 1], [2, 20]], [0, 0], None, "not a value"),
        ([[1, 1], [2, 2]], [0, "3"], None, "number"),
        ([[1, 1], [2, 2]], [0, 0], [[0], [0, 0]], "length 2"),
    ],
)
def test_a_bad_tell_changes_nothing(x, y, constraints, cause):
    opt = new()
    with pytest.raises(bboa.BBOAError, match=cause):
        opt.tell(x, y, constraints=constraints)
    assert opt.Xi == []
    with pytest.raises(ValueError, match="no result"):
        opt.get_result()


@pytest.mark.parametrize(
    "arguments",
    [
        {"dimensions": [(5, 1)]},
        {"dimensions": []},
        {"dimensions": None},
        {"dimensions": [range(5)]},
        {"strategy": "best"},
        {"acq_func": "EIps"},
        {"space_constraint": 3},
    ],
)
def test_bad_arguments(arguments):
    with pytest.raises(bboa.BBOAError):
        new(**arguments)


def told(opt):
    return [(e.x, e.value, e.constraints) for e in opt.solver.result().history]


def test_edits_of_xi_and_yi_reach_the_solver():
    opt = new()
    opt.tell([[1, 1], [2, 2], [2, 2], [3, 3], [4, 4]], [5, 6, 7, 8, -100], constraints=[[-1]] * 5)
    opt.Xi.pop()
    with pytest.raises(ValueError, match="Xi has 4 points, but yi has 5"):
        opt.ask()
    opt.yi.pop()
    opt.yi[-1] = 1
    assert (opt.tell([5, 5], 9).x, opt.yi) == ([3, 3], [5, 6, 7, 1, 9])
    del opt.Xi[1], opt.yi[1]
    opt.Xi, opt.yi = [*opt.Xi[:-1], [6, 6]], [*opt.yi[:-1], 2]
    assert sorted(told(opt)) == [([1, 1], 5, (-1,)), ([2, 2], 7, (-1,)), ([3, 3], 1, (-1,)), ([6, 6], 2, ())]
    assert (opt.Xi, opt.yi) == ([[1, 1], [2, 2], [3, 3], [6, 6]], [5, 7, 1, 2])


def test_a_bad_edit_changes_nothing_and_can_be_undone():
    opt = new()
    opt.tell([[1, 1], [2, 2]], [5, 6])
    values, solver = opt.yi, opt.solver
    values[:] = [0, "six"]
    with pytest.raises(bboa.BBOAError, match="number"):
        opt.ask()
    assert solver.result().fun == 5
    values[1] = 6
    assert opt.get_result().fun == 0


@pytest.mark.parametrize(
    ("choices", "count"),
    [
        (np.geomspace(1, 8, 8).astype(int), 6),
        (Categorical([1, 2, 2, 3]), 3),
        ([{0: 1}, {0: 2}], 2),
        ([None, {0: 1}, {0: 2}, {0: 2}], 3),
        (Categorical([{0: 1}, {0: 2}], transform="identity"), 2),
        (bboa.Categorical([[1], [1, 2]]), 2),
    ],
)
def test_choices_that_are_listed_twice_or_unhashable(choices, count):
    res = new([choices, (0, 1)]).run(lambda x: len(repr(x)), 20)
    assert len(res.x_iters) == len(set(map(repr, res.x_iters))) == 2 * count
    assert all(np.isfinite(model.predict(res.space.transform([res.x]))).all() for model in res.models)


def test_a_fixed_loop_on_a_small_space_needs_the_argument_that_the_error_names():
    def loop(opt):
        for _ in range(6):
            res = opt.tell(x := opt.ask(), -x[0])
        return res

    with pytest.raises(bboa.Exhausted, match="allow_repeats=True"):
        loop(new([(0, 3)]))
    opt = new([(0, 3)], allow_repeats=True)
    with pytest.warns(UserWarning, match="repeated"):
        assert loop(opt).x_iters[4:] == [[3], [3]]
        assert (opt.ask(5), len(opt.run(sum, 2).x_iters)) == ([[3], [2], [1], [0], [3]], 8)


@pytest.mark.parametrize(
    "mistake",
    [
        lambda kind: kind(BOX, space_constraint=3),
        lambda kind: kind(BOX).ask(n_points="3"),
        lambda kind: kind(BOX).ask(n_points=2.5),
        lambda kind: kind(BOX).tell([1, 1], "3"),
        lambda kind: kind(BOX).tell([1, 1], [1, 2]),
        lambda kind: kind(BOX).tell([[1, 1]], ["3"]),
        lambda kind: kind([["a", "b"]]).tell(["c"], 0),
    ],
)
def test_where_skopt_raises_a_value_error_so_do_we(mistake):
    for kind in (skopt.Optimizer, Optimizer):
        with pytest.raises(ValueError):
            mistake(kind)


@pytest.mark.slow
def test_several_objectives():
    def trade(x):
        return x[0] + abs(x[1] - 3), x[0] - abs(x[1] - 3)

    senses = {"cost": "min", "gain": "max"}
    opt = new([(0, 9), (0, 9)], objectives=senses)
    opt.tell([0, 0], {"gain": -3, "cost": 3})
    opt.tell([[1, 0], [2, 0]], [trade([1, 0]), None])
    with pytest.raises(ValueError, match="2 objectives"):
        opt.tell([[3, 0], [4, 0]], [[6, 0], [7]])
    opt.yi[2][:] = trade([2, 0])
    res = opt.copy(random_state=1).run(trade, 200)
    assert (res.x, res.fun, res.func_vals.tolist()) == ([0, 3], 0, [list(trade(x)) for x in res.x_iters])
    assert [member.x for member in res.front] == [[a, 3] for a in range(10)]
    assert res.certificate.verify(trade)
    assert new([(0, 9), (0, 9)], objectives=senses).tell(res.x_iters, res.func_vals).x_iters == res.x_iters
    assert len(Optimizer(solver=res.solver).get_result().front) == 10
    with pytest.raises(ValueError, match="objectives differs"):
        Optimizer(solver=res.solver, objectives={"cost": "min", "gain": "min"})


@pytest.mark.parametrize(("constraints", "names"), [({"mass": -1, "heat": 2}, ["mass", "heat"]), ([-1, 2], [])])
def test_measured_constraints_keep_their_names_through_an_edit_and_a_copy(constraints, names):
    opt = new()
    opt.tell([[1, 1], [1, 1]], [5, 6], constraints=[constraints] * 2)
    del opt.Xi[0], opt.yi[0]
    for each in (opt, opt.copy(random_state=1)):
        assert (told(each), list(each.solver.result().constraint_names)) == ([([1, 1], 6, (-1, 2))], names)
