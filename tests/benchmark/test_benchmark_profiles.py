import io
from dataclasses import replace
from math import inf, nan

import pytest

from bboa import BBOAError
from bboa.benchmark import (
    Run,
    data_profile,
    evaluations_to_solve,
    performance_profile,
    plot_data_profiles,
    plot_performance_profiles,
    score,
)
from bboa_experiments.thesis import interval, lead

# On p the goals are 1 (tau = 0.1) and 0.01 (tau = 0.001); on q they are -80 and -99.8.
RUNS = [
    Run.from_values("a", "p", 1, [10, 1, 5, 0.5]),
    Run.from_values("a", "q", 3, [100, 50, 50, 50, 50, -100]),
    Run.from_values("b", "p", 1, [10, 12, nan, 9, 9, 0]),
    Run.from_values("b", "q", 3, [100, -79, -80, -inf]),
]


def lists(profile):
    return {solver: shares.tolist() for solver, shares in profile.items()}


def test_a_trace_holds_only_finite_improvements():
    assert (RUNS[2].trace, RUNS[2].nfev) == ([(1, 10), (4, 9), (6, 0)], 6)
    assert RUNS[3].best == -80


def test_evaluations_to_solve():
    assert evaluations_to_solve(RUNS, 0.1).tolist() == [2, 6, 6, 3]
    assert evaluations_to_solve(RUNS, 0.001).tolist() == [inf, 6, 6, inf]


def test_data_profile():
    # In units of n + 1, a needs 1 and 1.5, and b needs 3 and 0.75.
    assert lists(data_profile(RUNS, 0.1, [0.5, 0.75, 1, 1.5, 3])) == {
        "a": [0, 0, 0.5, 1, 1],
        "b": [0, 0.5, 0.5, 0.5, 1],
    }
    assert lists(data_profile(RUNS, 0.001, [inf])) == {"a": [0.5], "b": [0.5]}


def test_performance_profile():
    # The ratios of a are 1 and 2; those of b are 3 and 1.
    assert lists(performance_profile(RUNS, 0.1, [1, 2, 2.9, 3])) == {"a": [0.5, 1, 1, 1], "b": [0.5, 0.5, 0.5, 1]}


def test_a_solver_with_one_seed_meets_every_seed_of_the_other():
    runs = [Run("a", "p", 1, [(1, 1), (t, 0)], 9, seed) for seed, t in enumerate([2, 8])]
    runs.append(Run("b", "p", 1, [(1, 1), (4, 0)], 9))
    assert lists(performance_profile(runs, 0.1, [1, 2])) == {"a": [0.5, 1], "b": [0.5, 1]}


def test_score():
    # With n = 1 the budgets are 20, 50 and 100: three cells at 1e-1, two at 1e-3 and one at 1e-5.
    run = Run("a", "p", 1, [(1, 1), (20, 0.05), (21, 5e-4), (100, 0)], 100)
    assert score([run, Run("b", "p", 1, [(1, 1)], 100)]) == {"a": pytest.approx(100 * 6 / 9), "b": 0}


def test_with_an_infeasible_start_the_highest_first_feasible_value_is_the_reference():
    values = {"a": [nan, 100, 11], "b": [nan, nan, 10, 0], "c": [nan]}
    runs = [Run.from_values(solver, "p", 1, own) for solver, own in values.items()]
    assert evaluations_to_solve(runs, 0.1).tolist() == [inf, 3, inf]
    assert lists(performance_profile(runs[2:], 0.1, [inf])) == {"c": [0]}


def test_a_start_that_nobody_improves_is_solved_at_once():
    assert evaluations_to_solve([Run.from_values("a", "p", 1, [3, 4])], 1e-7).tolist() == [1]


def test_the_lead_of_one_solver_over_another():
    # b never reaches a goal on p; on q both do, b first.
    runs = [Run("a", "p", 1, [(1, 1), (5, 0)], 9), Run("b", "p", 1, [(1, 1)], 9)]
    runs += [Run("a", "q", 1, [(1, 1), (5, 0)], 9), Run("b", "q", 1, [(1, 1), (3, 0)], 9)]
    assert lead(runs, "a", "b", inf) == [50]
    assert lead(runs, "a", "b", 1) == [0]
    assert interval([1, 2, 3]) == "+2.0 ± 2.5"  # t = 4.30 with two degrees of freedom


@pytest.mark.parametrize(
    ("runs", "tau", "message"),
    [([], 0.1, "at least one Run"), (RUNS[:3], 0.1, "b has no run on q"), (RUNS, 1, "tau"), (RUNS, nan, "tau")],
)
def test_bad_input(runs, tau, message):
    with pytest.raises(BBOAError, match=message):
        data_profile(runs, tau, [1])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("plot", "profile"), [(plot_data_profiles, data_profile), (plot_performance_profiles, performance_profile)]
)
def test_a_figure_draws_the_profile(plot, profile):
    pytest.importorskip("matplotlib")
    runs = [replace(run, solver=rf"$\{run.solver}$") for run in RUNS]  # a name is text, even if it is bad TeX
    figure = plot(runs, taus=[0.1, 0.01, 0.001])
    figure.savefig(io.BytesIO())
    for panel, tau in zip(figure.axes, [0.1, 0.01, 0.001], strict=True):
        assert len(panel.lines) == 2
        for line in panel.lines:
            assert line.get_ydata() == pytest.approx(100 * profile(runs, tau, line.get_xdata())[line.get_label()])
