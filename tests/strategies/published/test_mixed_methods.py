"""What all of the thesis's other methods must do on mixed problems."""

import math

import pytest
from scipy.optimize import LinearConstraint

import bboa
from bboa import BFO, DFL, MADS, SDFL, Categorical, DFLOrd, Integer, Real, Solver, Status

ACCURACIES = {"dfl": 1e-4, "dfl-ord": 1e-4, "sdfl": 1e-4, "bfo": 1e-3, "mads": 1e-3, "miso": 1e-2, "so-mi": 1e-1}
every_method = pytest.mark.parametrize("strategy", ACCURACIES)


def coupled_bowl(x):
    a, b, c, d = x[0] - math.sqrt(2), x[1] + 0.7, x[2] - 3, x[3] + 4
    return a**2 + 2 * (b + 0.2 * c) ** 2 + c**2 + d**2 / 2 + 0.3 * a * d + 0.5 * a * b


@pytest.mark.slow
@every_method
@pytest.mark.parametrize("seed", range(3))
def test_a_smooth_mixed_problem_in_600_evaluations(strategy, seed):
    space, x0 = [Real(-5, 5), Real(-5, 5), (-10, 10), (-10, 10)], [[4, 4, -8, 9], [-3.3, 0.1, 10, 0], None][seed]
    target = ACCURACIES[strategy]
    assert bboa.minimize(coupled_bowl, space, x0, maxfev=600, strategy=strategy, seed=seed, target=target).fun <= target


@pytest.mark.slow
@every_method
def test_wide_open_logarithmic_and_unordered_variables(strategy):
    def f(x):
        logs = (math.log10(x["rate"]) + 3) ** 2 + (x["wide"] / 1e12 - 0.37) ** 2
        return logs + ((x["open"] - 150) / 100) ** 2 + {"a": 2, "b": 1, "c": 3, "d": 0}[x["kind"]]

    space = {"rate": Real(1e-8, 1, log=True), "wide": (0, 10**12), "open": (0, None), "kind": Categorical(list("abcd"))}
    result = bboa.minimize(f, space, maxfev=600, strategy=strategy, seed=0, target=0.01)
    assert result.status is Status.TARGET


@pytest.mark.slow
@every_method
def test_a_linear_equality_is_followed(strategy):
    def f(x):
        return (x[0] - 20) ** 2 + (x[1] - 3) ** 2 + (x[2] - 7) ** 2 + (x[3] - 0.3) ** 2

    space, total = [(0, 30), (0, 30), (0, 30), Real(0, 1)], LinearConstraint([1, 1, 1, 0], 30, 30)
    result = bboa.minimize(
        f, space, [0, 0, 30, 1], maxfev=400, strategy=strategy, seed=0, constraints=total, target=0.01
    )
    assert result.status is Status.TARGET


@every_method
def test_a_measured_constraint_is_met_however_large_the_objective(strategy):
    def f(x):
        return -1e6 * x[0] + (x[1] - 5) ** 2, [(x[0] - 12) / 100]

    result = bboa.minimize(f, [(0, 40), (0, 40)], [30, 30], maxfev=400, strategy=strategy, seed=0, target=-12e6)
    assert result.x == [12, 5]


@pytest.mark.parametrize("kind", [DFL, DFLOrd, SDFL, BFO, MADS])
def test_the_tolerance_decides_where_a_direct_search_stops(kind):
    def f(x):
        return abs(x[0] - 1 / math.pi) + abs(x[1] - 2)

    rough, fine = (
        bboa.minimize(f, [Real(0, 1), Integer(0, 5)], maxfev=5000, strategy=kind(tolerance=tolerance), seed=0)
        for tolerance in (1e-2, 1e-9)
    )
    assert rough.status is fine.status is Status.CONVERGED
    assert fine.fun < 1e-8 < rough.fun < 1e-2
    assert rough.nfev < fine.nfev


@pytest.mark.parametrize("strategy", ["nm-fs", "m-fs", "nm-dcs", "m-dcs"])
def test_a_stencil_takes_useful_steps_in_a_continuous_variable(strategy):
    assert bboa.minimize(lambda x: abs(x[0] - 0.3141), [Real(0, 1)], maxfev=80, strategy=strategy).fun < 1e-3


@pytest.mark.parametrize(
    "settings", [DFL(xi=3), DFLOrd(tolerance=0.01), SDFL(nu=7, xi=0), BFO(depth=2), MADS(shakes=0, tolerance=1e-3)]
)
def test_settings_are_saved(settings, tmp_path):
    Solver([(0, 5)], strategy=settings).save(tmp_path / "solver.json")
    assert Solver.load(tmp_path / "solver.json").strategy == settings


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [
        (DFL, "xi", -1),
        (DFL, "tolerance", 0),
        (DFLOrd, "tolerance", "fine"),
        (SDFL, "nu", math.nan),
        (BFO, "depth", 1.5),
        (MADS, "shakes", -1),
    ],
)
def test_a_bad_setting_is_named(kind, name, value):
    with pytest.raises(bboa.BBOAError, match=name):
        kind(**{name: value})
