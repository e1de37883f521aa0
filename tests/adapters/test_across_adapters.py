"""What holds for the adapters of scipy, Optuna and skopt, and between them."""

import math
import random
from pathlib import Path

import numpy as np
import optuna
import pytest
from optuna.distributions import IntDistribution
from scipy.optimize import LinearConstraint, minimize
from skopt.space import Integer

import bboa
from bboa.storage.study import Study
from bboa_adapters import BBOASampler, Optimizer, bboa_method

optuna.logging.set_verbosity(optuna.logging.ERROR)

TABLE = Path(__file__).parents[3] / "shared" / "tables" / "storm_ss_c_latency.csv"
BOX = {"a": (0, 20), "b": (30, 60), "c": (-9, 0)}


def through_scipy(f, box, budget, x0=None, constraints=(), **settings):
    x0 = x0 or [(low + high) // 2 for low, high in box.values()]
    keywords = {"bounds": list(box.values()), "constraints": constraints, "options": {"maxfev": budget, **settings}}
    return minimize(lambda x: f(dict(zip(box, map(int, x), strict=True))), x0, method=bboa_method, **keywords)


def through_optuna(f, box, budget, declared=False, **settings):
    space = {name: IntDistribution(*ends) for name, ends in box.items()}
    declared = declared or ("constraints" in settings and "solver" not in settings)
    study = optuna.create_study(sampler=BBOASampler(space if declared else None, **settings))
    study.optimize(lambda trial: f({name: trial.suggest_int(name, *box[name]) for name in box}), n_trials=budget)
    return study.sampler


def through_skopt(f, box, budget, seed=None, **settings):
    opt = Optimizer([Integer(*ends, name=name) for name, ends in box.items()], random_state=seed, **settings)
    opt.run(lambda x: f(dict(zip(box, x, strict=True))), budget)
    return opt


each_adapter = pytest.mark.parametrize("through", [through_scipy, through_optuna, through_skopt])


class Valley(list):
    def __call__(self, x):
        self.append((x["a"], x["b"], x["c"]))
        return 9 * (x["a"] - x["b"] + 30) ** 2 + (x["a"] - 17) ** 2 + (x["c"] + 2) ** 2


@pytest.mark.slow
@each_adapter
@pytest.mark.skipif(not TABLE.exists(), reason="the measured tables are absent")
def test_a_measured_table(through):
    rows = np.loadtxt(TABLE, delimiter=",", skiprows=1)
    ranks = np.column_stack([np.unique(column, return_inverse=True)[1] for column in rows[:, :-1].T])
    table, seen = dict(zip(map(tuple, ranks.tolist()), rows[:, -1], strict=True)), []

    def latency(x):
        seen.append(tuple(x.values()))
        return table[seen[-1]]

    box, goal = {name: (0, int(top)) for name, top in zip("abc", ranks.max(0), strict=True)}, 1.03 * rows[:, -1].min()
    result = through(latency, box, 200, seed=0, target=goal).solver.result()
    assert len(seen) == len(set(seen)) == result.nfev
    assert result.fun <= goal


@pytest.mark.slow
@each_adapter
def test_a_fixed_total(through):
    weights, totals = dict(zip("abcde", (9, 7, 5, 3, 2), strict=True)), set()

    def wait(x):
        totals.add(sum(x.values()))
        return sum(weight / (1 + x[name]) for name, weight in weights.items())

    def rule(x):
        return sum(x.values() if isinstance(x, dict) else x) == 7

    host = through(wait, dict.fromkeys(weights, (0, 7)), 100, constraints=rule, seed=0, target=31 / 3 + 1e-9)
    assert (host.solver.result().fun, totals) == (pytest.approx(31 / 3), {7})


@pytest.mark.slow
@each_adapter
@pytest.mark.filterwarnings("ignore:The value")
def test_a_fifth_of_all_points_misbehave(through):
    f = Valley()

    def flaky(x):
        value, rng = f(x), random.Random(str(x))
        return rng.choice([math.nan, None, math.inf, -math.inf, 1e300]) if len(f) == 1 or rng.random() < 0.2 else value

    result = through(flaky, BOX, 120, seed=0).solver.result()
    assert result.nfev == len(set(f)) == 120
    assert 0 <= result.fun <= 20


@pytest.mark.slow
@each_adapter
def test_noise(through):
    rng, seen = np.random.default_rng(0), []

    def measure(x):
        seen.append(x["a"])
        return abs(x["a"] - 3) + rng.normal(0, 0.7)

    result = through(measure, {"a": (0, 9)}, 80, noisy=True, seed=0).solver.result()
    assert result.certificate.level == "none"
    assert result.x in ([3], {"a": 3})
    assert seen.count(3) > len(seen) / 10
    assert abs(result.fun) < 4 * result.stderr < 1.5


@pytest.mark.slow
@pytest.mark.parametrize("host", ["optuna", "skopt"])
def test_a_loop_that_is_rebuilt_for_each_point_ends_well(host):
    def cost(x):
        return sum(
            weight * (value - best) ** 2 for weight, value, best in zip((1, 2, 3, 4), x, (83, 9, 31, 66), strict=True)
        )

    storage, points, values = optuna.storages.InMemoryStorage(), [], []
    optuna.create_study(study_name="s", storage=storage)
    for _ in range(40):
        if host == "optuna":
            study = optuna.load_study(study_name="s", storage=storage, sampler=BBOASampler(seed=0))
            study.optimize(lambda trial: cost([trial.suggest_int(name, 0, 100) for name in "abcd"]), n_trials=1)
            values.append(study.best_value)
        else:
            opt = Optimizer([(0, 100)] * 4, random_state=0)
            if points:
                opt.tell(points, values)
            points.append(opt.ask())
            values.append(cost(points[-1]))
    assert min(values) <= 20  # of 6558 at the start


@pytest.mark.slow
def test_one_search_passes_through_all_three():
    f, directions = Valley(), bboa.DirectionSet()
    res = through_scipy(f, BOX, 15, directions=directions, seed=0)
    sampler = through_optuna(f, BOX, 15, solver=res.solver)
    opt = through_skopt(f, BOX, 15, solver=sampler.solver)
    last = through_scipy(f, BOX, 15, solver=opt.solver)
    assert all(host.directions is directions and host.solver is res.solver for host in (res, sampler, opt, last))
    assert (last.nfev, len(opt.Xi), len(set(f))) == (15, 60, 60)
    through_scipy(alone := Valley(), BOX, 60, seed=0)
    assert f == alone


@pytest.mark.slow
@pytest.mark.parametrize("declared", [False, True])
def test_variables_match_by_name_in_any_order(declared):
    f, solver = Valley(), bboa.Solver(BOX, seed=0)
    backwards = dict(reversed(BOX.items()))
    through_optuna(f, backwards, 20, declared, solver=solver)
    opt = through_skopt(f, backwards, 20, solver=solver)
    assert f == [evaluation.values for evaluation in bboa.minimize(Valley(), BOX, maxfev=40, seed=0).history]
    assert opt.Xi == [list(x[::-1]) for x in f]


@pytest.mark.slow
@each_adapter
def test_directions_alone_are_used_in_place(through):
    directions = bboa.DirectionSet([(1, 1, 0)])
    assert through(Valley(), BOX, 60, directions=directions, seed=0).solver.directions is directions
    assert len(directions) > 3
    with pytest.raises(bboa.BBOAError, match="directions"):
        through(lambda x: 0, {"z": (0, 9)}, 5, directions=directions)


def test_a_solver_brings_its_own_space():
    space = {
        "size": bboa.Ordinal([8, 16, 32]),
        "rule": bboa.Categorical(["fifo", "triage"]),
        "n": bboa.Integer(0, 8, 2),
    }
    solver, start = bboa.Solver(space, seed=0), np.array([9, "fifo", 4], object)
    res = minimize(lambda x: x[0] + len(x[1]), start, method=bboa_method, options={"solver": solver, "maxfev": 5})
    assert solver.result().history[0].values == (8, "fifo", 4)
    assert res.x[:2].tolist() == [8, "fifo"]
    assert len(Optimizer(solver=solver).run(lambda x: x[2], 100).x_iters) == 30


def test_a_reloaded_study_is_not_told_twice_to_its_solver():
    solver = bboa.Solver({"x": (0, 50)}, seed=0)
    study = optuna.create_study()
    for _ in range(2):
        study.sampler = BBOASampler(solver=solver)
        study.optimize(lambda trial: trial.suggest_int("x", 0, 50), n_trials=5)
    assert solver.nfev == 10


@each_adapter
@pytest.mark.parametrize(
    ("box", "made_with", "settings", "cause"),
    [
        ({**BOX, "a": (0, 19)}, {}, {}, "same space"),
        ({**BOX, "d": (0, 1)}, {}, {}, "variables|same space"),
        (BOX, {"maximize": True}, {}, "maximises"),
        (BOX, {}, {"strategy": "m-fs"}, "strategy differs"),
        (BOX, {}, {"noisy": True}, "noisy differs"),
        (BOX, {}, {"target": 0}, "target differs"),
        (BOX, {}, {"directions": bboa.DirectionSet()}, "directions differs"),
        (BOX, {}, {"constraints": LinearConstraint([1, 0, 0], ub=10)}, "forbid"),
    ],
)
def test_a_solver_that_conflicts_is_refused_unchanged(through, box, made_with, settings, cause):
    f, solver = Valley(), bboa.Solver(BOX, **made_with)
    with pytest.raises(bboa.BBOAError, match=cause):
        through(f, box, 5, solver=solver, **settings)
    assert (f, solver.nfev, solver.pending) == ([], 0, [])


@each_adapter
def test_the_rules_of_a_solver_may_be_stated_again(through):
    f, solver = Valley(), bboa.Solver(BOX, constraints=lambda x: x["a"] <= 10, seed=0)
    through(f, BOX, 20, solver=solver, constraints=LinearConstraint([1, 0, 0], ub=10))
    assert (len(f), max(f)[0]) == (20, 10)


@each_adapter
def test_a_rule_that_the_solver_lacks_is_never_broken(through):
    def rule(x):
        return list(x.values() if isinstance(x, dict) else x) != [10, 45, -5]

    f, solver = Valley(), bboa.Solver(BOX, seed=0)
    with pytest.raises(bboa.BBOAError, match="forbid"):
        through(f, BOX, 20, solver=solver, constraints=rule)
    assert (f, solver.pending) == ([], [])


def test_a_study_file_keeps_the_search_of_any_host(tmp_path):
    f = Valley()
    for through in (through_scipy, through_optuna, through_skopt):
        host = through(f, BOX, 8, solver=Study(tmp_path / "search.db", BOX, seed=0))
    host.copy().run(sum, 3)
    assert Study(tmp_path / "search.db").nfev == len(f) == len(set(f)) == 24
