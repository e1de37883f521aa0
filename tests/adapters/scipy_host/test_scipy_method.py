import copy
import math
import pickle
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from scipy import optimize
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeResult, OptimizeWarning

import bboa
from bboa_adapters import bboa_method

BOX = [(0, 10), (0, 10)]
# The default without its models, which take most of an evaluation's time. Few of these tests are about the search.
POLL = bboa.Auto(levels=False, quadratic=False, process=False, pieces=False)


def bowl(x, centre=8):
    return ((x - centre) ** 2).sum()


def run(f=bowl, x0=(1, 2), *, bounds=BOX, args=(), constraints=(), callback=None, jac=None, **options):
    keywords = {"bounds": bounds, "args": args, "constraints": constraints, "callback": callback, "jac": jac}
    options = {"seed": 0, "maxfev": 60, "strategy": None if "solver" in options else POLL, **options}
    return optimize.minimize(f, x0, method=bboa_method, options=options, **keywords)


class Logged(list):
    def __init__(self, f=bowl):
        self.f = f

    def __call__(self, x, *args):
        self.append(tuple(x))
        return self.f(x, *args)


@pytest.mark.slow
def test_it_needs_numpy_and_scipy_only():
    script = """
import sys
sys.modules.update(dict.fromkeys(["optuna", "skopt", "sklearn", "tqdm", "matplotlib", "dask"]))
import bboa_adapters, scipy.optimize
from bboa_adapters import *
from bboa_adapters import bboa
assert bboa is bboa_method
print(scipy.optimize.minimize(lambda x: abs(x[0] - 7), [0], method=bboa, bounds=[(0, 9)]).x)
for name in ["BBOASampler", "Optimizer", "BayesSearchCV"]:
    try:
        getattr(bboa_adapters, name)
    except ImportError as error:
        print(str(error).split()[-1])
"""
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert output.split() == ["[7.]", "optuna", "scikit-optimize", "scikit-optimize"]


def test_the_result_is_scipys():
    f, x0 = Logged(), np.array([1.2, 2.0])
    res = run(f, x0, args=(3,), strategy=None)
    assert type(res) is OptimizeResult
    assert (res.x.tolist(), res.x.dtype, res.fun, res.success, res.status) == ([3, 3], float, 0, True, 1)
    assert res.nfev == res.nit == len(f) == len(set(f)) == 60
    assert (f[0], x0.tolist()) == ((1, 2), [1.2, 2])
    assert res.directions is res.solver.directions
    assert pickle.loads(pickle.dumps(res)).certificate.verify(bowl)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("bounds", "best"),
    [
        (None, [8, 8]),
        (Bounds(0, 5), [5, 5]),
        (Bounds([0, -np.inf], [5, np.inf]), [5, 8]),
        ([(None, 5), (0, None)], [5, 8]),
        ([(-np.inf, 5.9), (0.5, 7.5)], [5, 7]),
        (np.array([[1, 1], [0, 10]]), [1, 8]),
        ([(0, 6)], [6, 6]),
    ],
)
def test_every_form_of_bounds(bounds, best):
    assert run(bounds=bounds, maxfev=80).x.tolist() == best


def test_a_start_outside_the_bounds_is_moved_with_a_warning():
    with pytest.warns(OptimizeWarning, match="bounds"):
        assert run(x0=[-5, 30], maxfev=1).x.tolist() == [0, 10]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:x0.3. = 1 is moved")
def test_integrality_and_steps():
    kinds = {"integrality": [1, 0, 0, 1], "step": [1, None, 0.1, 3]}
    target = bowl(np.array([2, 2.349, 2.3, 3]), 2.34)
    res = run(args=(2.34,), x0=[1] * 4, bounds=[(0, 9)] * 4, **kinds, maxfev=300, strategy=None, target=target)
    assert res.x == pytest.approx([2, 2.34, 2.3, 3], abs=0.01)
    assert run(x0=[0], bounds=[(0, 0.3)], step=0.1).nfev == 4
    res = run(args=(2.5,), x0=[0], bounds=[(0, 9)], integrality=None, strategy=None, target=1e-5)
    assert res.x == pytest.approx([2.5], abs=0.01)


@pytest.mark.slow
def test_every_way_to_end():
    used_up = run(bounds=[(0, 1), (1, 2)])
    assert (used_up.nfev <= 4, used_up.success, used_up.status) == (True, True, 0)
    assert run(maxiter=7).nfev == 7
    assert run(x0=[0], bounds=None, maxfev=None).nfev == 200
    reached = run(target=5)
    assert (reached.fun <= 5, reached.nfev < 60, reached.status) == (True, True, 0)
    failed = run(lambda x: math.nan, maxfev=5)
    assert (failed.success, failed.status, failed.x.tolist(), math.isnan(failed.fun)) == (False, 2, [1, 2], True)


def test_both_forms_of_callback():
    points, results = [], []
    run(callback=points.append, maxfev=5)
    res = run(callback=lambda intermediate_result: results.append(intermediate_result), maxfev=5)
    assert [x.tolist() for x in points] == [result.x.tolist() for result in results]
    assert [result.nfev for result in results] == [1, 2, 3, 4, 5]
    assert results[-1].fun == res.fun


def test_a_callback_can_stop_the_search():
    def stop(intermediate_result):
        if intermediate_result.nfev == 4:
            raise StopIteration

    res = run(callback=stop)
    assert (res.nfev, res.success, res.status, res.fun) == (4, False, 99, bowl(res.x))
    assert run(callback=lambda x: True).nfev == 1
    assert run(x0=[0, 7], callback=lambda x: True, solver=res.solver).nfev == 1


def test_seed_and_rng():
    def trace(**options):
        run(f := Logged(lambda x: math.nan), maxfev=10, **{"seed": None, **options})
        return f

    assert trace(seed=1) == trace(rng=1) != trace(seed=2)
    assert trace(rng=np.random.default_rng(1)) == trace(rng=np.random.default_rng(1))


def test_what_is_not_used_is_named(capsys):
    with pytest.warns(OptimizeWarning, match="Unknown solver options: xatol"):
        run(xatol=1, disp=True)
    assert "Best value 0" in capsys.readouterr().out

    def with_gradient(x):
        return bowl(x), 2 * (x - 8)

    with pytest.warns(RuntimeWarning, match="jac"):
        res = run(with_gradient, jac=True)
    assert res.fun == 0
    assert res.certificate.verify(with_gradient)


def test_the_objective_may_return_an_array_and_spoil_its_argument():
    def f(x):
        value = np.array([bowl(x)])
        x[:] = -1
        return value

    assert run(f).x.tolist() == [8, 8]


@pytest.mark.filterwarnings("ignore:Initial guess")
def test_inside_basinhopping():
    def wells(x):
        return min(bowl(np.rint(x), 3) + 5, bowl(np.rint(x), 25))

    settings = {
        "method": bboa_method,
        "bounds": [(0, 30)] * 2,
        "options": {"maxfev": 30, "strategy": "m-fs", "seed": 0},
    }
    assert optimize.minimize(wells, [3, 3], **settings).fun == 5
    res = optimize.basinhopping(wells, [3, 3], niter=20, stepsize=20, minimizer_kwargs=settings, seed=0)
    assert (res.x.tolist(), res.fun) == ([25, 25], 0)


@pytest.mark.slow
def test_inside_dual_annealing_and_minimize_scalar():
    options = {"maxfev": 60, "seed": 0, "strategy": POLL}
    settings = {"method": bboa_method, "bounds": BOX, "options": options}
    assert optimize.dual_annealing(bowl, BOX, maxiter=3, minimizer_kwargs=settings, seed=0).fun == 0
    for where in ({"bounds": (0, 50)}, {"bracket": (0, 50)}, {}):
        assert (
            optimize.minimize_scalar(lambda x: math.fabs(x - 6.8), method=bboa_method, options=options, **where).x == 7
        )


AT_MOST_TEN = [
    {"type": "ineq", "fun": lambda x, total: total - x.sum(), "args": (10,)},
    [{"type": "eq", "fun": lambda x: x.sum() - 10}],
    NonlinearConstraint(lambda x: [x.sum(), x[0]], [-np.inf, 1], [10, np.inf]),
    (LinearConstraint([1, 1], ub=10),),
]


@pytest.mark.slow
@pytest.mark.parametrize("constraints", AT_MOST_TEN)
def test_f_is_never_called_where_a_constraint_fails(constraints):
    res = run(f := Logged(), [9, 9], constraints=constraints)
    assert (res.fun, res.maxcv, res.success) == (18, 0, True)
    assert max(map(sum, f)) <= 10


@pytest.mark.slow
@pytest.mark.parametrize("constraints", AT_MOST_TEN[:3])
def test_costly_constraints(constraints):
    res = run(f := Logged(), [9, 9], constraints=constraints, costly_constraints=True, maxfev=121)
    assert (f[0], res.fun, res.maxcv) == ((9, 9), 18, 0)
    assert res.certificate.verify(bowl)


def test_a_costly_constraint_is_called_once_per_point_and_a_linear_one_stays_known():
    f, g = Logged(), Logged(lambda x: math.nan if x[0] == 1 else x[0] - 20)
    res = run(f, constraints=[{"type": "ineq", "fun": g}, LinearConstraint([0, 1], ub=4)], costly_constraints=True)
    assert f == g
    assert max(x[1] for x in f) == 4
    assert (res.success, res.status, res.maxcv) == (False, 2, 10)
    assert "No feasible point" in res.message


@pytest.mark.slow
def test_failures():
    assert run(lambda x: math.nan if x.sum() > 10 else bowl(x)).fun == 18
    assert run(lambda x: bowl(x) + 0 // int(x.sum() <= 10), catch=ZeroDivisionError).fun == 18


@pytest.mark.parametrize("kind", [KeyError, KeyboardInterrupt])
def test_an_exception_carries_the_search_so_far(kind):
    def fragile(x):
        if len(f) == 8:
            raise kind
        return bowl(x)

    with pytest.raises(kind) as caught:
        run(f := Logged(fragile))
    assert caught.value.result.nfev == 7
    res = run(again := Logged(), solver=caught.value.solver, maxfev=50)
    assert (res.nfev, res.solver.nfev, res.fun) == (50, 57, 0)
    assert not set(again) & set(f[:7])


def test_an_exception_at_the_start_carries_the_solver_handed_in():
    solver = run(maxfev=3).solver
    with pytest.raises(ZeroDivisionError) as caught:
        run(lambda x: 1 // 0, [0, 7], solver=solver)
    assert (caught.value.solver, solver.nfev, solver.pending) == (solver, 3, [])


@pytest.mark.slow
def test_the_certificate_is_verified_with_the_same_function_and_args():
    res = run(args=(3,), maxfev=121)
    assert isinstance(res.certificate, bboa.Certificate)
    assert res.certificate.level in ("neighbourhood", "global")
    assert res.certificate.verify(bowl)
    assert not res.certificate.verify(lambda x, centre: bowl(x, centre + 1))


def test_under_noise_the_result_has_a_standard_error():
    rng = np.random.default_rng(0)
    res = run(lambda x: bowl(x) + rng.normal(), noisy=True)
    assert 0 < res.stderr == res.solver.result().stderr


def test_a_count_of_workers_runs_side_by_side():
    together = threading.Barrier(3, timeout=30)
    res = run(f := Logged(lambda x: (together.wait(), bowl(x))[1]), workers=3, maxfev=3)
    assert res.nfev == len(set(f)) == 3


@pytest.mark.slow
def test_workers_as_an_executor_or_a_map():
    with ThreadPoolExecutor(2) as threads:
        for workers in (threads, threads.map, map):
            res = run(f := Logged(), args=(3,), workers=workers)
            assert (res.fun, res.nfev, len(set(f))) == (0, 60, 60)


@pytest.mark.slow
def test_workers_in_other_processes():
    rules = [NonlinearConstraint(np.prod, 2, np.inf), lambda x: x[0] != 7]
    with ProcessPoolExecutor(1, get_context("spawn")) as processes:
        res = run(optimize.rosen, constraints=rules, costly_constraints=True, workers=processes, maxfev=121)
    assert res.x.tolist() == [2, 4]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"bounds": [(5, 0), (0, 5)]}, "reversed"),
        ({"bounds": Bounds([5, 0], [0, 5])}, "reversed"),
        ({"bounds": [(0.2, 0.8), (0, 5)]}, "No integer"),
        ({"bounds": []}, "length 0"),
        ({"bounds": BOX * 2}, "length 4"),
        ({"bounds": (0, 10)}, "pairs"),
        ({"bounds": [(0, math.nan)] * 2}, "finite"),
        ({"bounds": [(0, 1e20)] * 2}, "2..53"),
        ({"x0": [math.nan, 1]}, "x0"),
        ({"x0": []}, "x0"),
        ({"integrality": [2, 1]}, "integrality"),
        ({"integrality": True, "step": 0.5}, "step"),
        ({"step": -1}, "step"),
        ({"maxfev": 0}, "maxfev"),
        ({"rng": 1}, "seed and rng"),
        ({"strategy": "best"}, "Unknown strategy"),
        ({"callback": 3}, "callback"),
        ({"constraints": "x > 1"}, "constraints"),
        ({"constraints": LinearConstraint([1, 1], lb=30)}, "No point"),
        ({"workers": "many"}, "workers"),
        ({"workers": "many", "solver": bboa.Solver(BOX)}, "workers"),
        ({"catch": 3, "solver": bboa.Solver(BOX)}, "catch"),
    ],
)
def test_bad_input_is_refused_before_anything_is_evaluated(arguments, cause):
    with pytest.raises(bboa.BBOAError, match=cause):
        run(f := Logged(), **arguments)
    assert not f


def test_maxfun_a_value_in_a_list_and_a_callback_with_a_state():
    states = []
    res = run(lambda x: [bowl(x)], callback=lambda x, state: states.append((bowl(x), state.fun)), maxfun=7)
    assert (res.nfev, len(states), states[-1]) == (7, 7, (res.fun, res.fun))
    assert run(lambda x: ([bowl(x)], [-1]), callback=lambda x, state: state.nfev == 3).nfev == 3
    run(callback=lambda x, seen=states: seen.append(x), maxfev=1)
    assert len(states) == 8


@pytest.mark.parametrize(("x0", "step", "bounds"), [(11, 2, None), (11, 2, [(0, 30)]), (0.25, 0.5, None)])
def test_a_start_between_steps_is_moved_with_a_remedy_that_works(x0, step, bounds):
    with pytest.warns(OptimizeWarning, match="counted from 0") as caught:
        run(f := Logged(), [x0], bounds=bounds, step=step, maxfev=1)
    low = float(str(caught[0].message).split()[-1].rstrip("."))
    with warnings.catch_warnings(action="error"):
        run(f, [x0], bounds=[(low, None)], step=step, maxfev=1)
    assert f[0] != f[1] == (x0,)


def test_several_values_are_refused_with_where_to_go():
    solver = bboa.Solver(BOX, objectives={"p": "min", "q": "min"})
    returns = [{"f": lambda x, answer=answer: answer} for answer in ([1, 2], np.ones(2), (1, 2, 3), {"p": 1})]
    for arguments in [*returns, {"solver": solver}, {"objectives": solver.objectives}]:
        with pytest.raises(ValueError, match=r"bboa.minimize.*objectives="):
            run(**arguments, catch=Exception)
    with pytest.warns(OptimizeWarning, match="taken as a constraint.*objectives="):
        assert run(lambda x: (1, 2), maxfev=1).maxcv == 2


def test_a_result_pickles_small_whatever_the_objective_and_its_args_are():
    def f(x, data):
        return bowl(x, data[0])

    data = np.full(10**6, 3)
    res = run(f, args=(data,))
    assert res.certificate.verify(f)
    stored = pickle.dumps(res)
    assert len(stored) < 50_000
    with pytest.raises(bboa.BBOAError, match="args="):
        pickle.loads(stored).certificate.verify(f)
    assert pickle.loads(stored).certificate.verify(f, args=(data,))
    costly = run(constraints={"type": "ineq", "fun": lambda x: data[0] - x[0]}, costly_constraints=True, maxfev=5)
    assert pickle.loads(pickle.dumps(costly)).solver.nfev == 5


@pytest.mark.slow
@pytest.mark.parametrize("with_cloudpickle", [True, False])
def test_a_lambda_constraint_spoils_no_pickle_and_is_never_dropped_in_silence(monkeypatch, with_cloudpickle):
    if with_cloudpickle:
        pytest.importorskip("cloudpickle")
    else:
        monkeypatch.setitem(sys.modules, "cloudpickle", None)
    rule = {"type": "ineq", "fun": lambda x: 10 - x.sum()}
    with pytest.raises(KeyError) as caught:
        run(f := Logged(lambda x: {True: bowl(x)}[len(f) < 6]), constraints=rule)
    error = pickle.loads(pickle.dumps(caught.value))
    assert (type(error), error.result.nfev, error.solver.result().nfev) == (KeyError, 5, 5)
    res = run(solver=error.solver, constraints=rule)
    assert (res.fun, copy.deepcopy(res).solver.allows([9, 9])) == (18, False)
    arrived = pickle.loads(pickle.dumps(res)).solver
    if with_cloudpickle:
        assert (arrived.nfev, arrived.allows([9, 9])) == (65, False)
    else:
        with pytest.raises(bboa.BBOAError, match="Give them again"):
            run(solver=arrived)


def test_the_start_of_a_solver_handed_in_keeps_the_names_of_its_constraints():
    solver = bboa.Solver(BOX)
    solver.tell([0, 0], 1, {"mass": -1, "heat": -2})
    run(lambda x: (0, {"heat": 3}), solver=solver, maxfev=1)
    assert solver.result().history[1].constraints == (0, 3)


def test_candidates_stay_a_known_rule_beside_costly_constraints():
    run(f := Logged(), constraints=bboa.Candidates([[1, 2], [3, 4]]), costly_constraints=True, maxfev=5)
    assert f == [(1, 2), (3, 4)]
