import numpy as np
import optuna
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from scipy.optimize import minimize

import bboa
from bboa import plots
from bboa_adapters import BBOASampler, Optimizer, bboa_method

DRAWINGS = [plots.convergence, plots.path, plots.slices, plots.payoff]


def drawn(draw, result, layout="none", **options):
    """Laying a figure out costs more than drawing it, so that is left to the test of awkward input."""
    figure = draw(result, figure=Figure(dpi=20), **options)
    figure.set_layout_engine(layout)
    FigureCanvasAgg(figure).draw()
    return figure


def labelled(axes, label):
    (artist,) = (artist for artist in axes.get_children() if artist.get_label() == label)
    return np.array(artist.get_xydata() if hasattr(artist, "get_xydata") else artist.get_offsets())


@pytest.fixture
def solver():
    solver = bboa.Solver({"a": (0, 9), "b": bboa.Integer(10, 50, step=10)})
    for x, value, excess in [([1, 10], 5, 0), ([2, 10], None, 0), ([3, 20], 1, 2), ([4, 10], 3, 0), ([4, 30], 4, 0)]:
        solver.tell(x, value, [excess])
    return solver


def test_convergence_marks_failures_and_keeps_infeasible_points_out_of_the_best(solver):
    axes = drawn(plots.convergence, solver).axes[0]
    assert labelled(axes, "best so far")[:, 1].tolist() == [5, 5, 5, 3, 3]
    assert labelled(axes, "failed")[:, 0].tolist() == [2]
    assert labelled(axes, "infeasible").tolist() == [[3, 1]]


def test_the_path_joins_the_best_points_in_the_variables_asked_for(solver):
    axes = drawn(plots.path, solver, variables=("b", "a")).axes[0]
    assert labelled(axes, "path of the best point").tolist() == [[10, 1], [10, 4]]
    with pytest.raises(ValueError, match="two different"):
        plots.path(solver, ("a", "c"))


def test_a_slice_holds_the_points_that_differ_in_one_variable(solver):
    first, second = drawn(plots.slices, solver).axes
    assert labelled(first, "only this one differs").tolist() == [[1, 5], [4, 3]]
    assert labelled(second, "only this one differs").tolist() == [[10, 3], [30, 4]]


def test_payoff_counts_new_best_points_by_proposer(solver):
    assert [text.get_text() for text in drawn(plots.payoff, solver).axes[0].texts] == ["2 of 5"]


@pytest.mark.slow
def test_every_adapter_gives_something_to_draw():
    study = optuna.create_study(sampler=BBOASampler(seed=0))
    study.optimize(lambda trial: trial.suggest_int("a", 0, 9) + trial.suggest_int("b", 0, 9), n_trials=8)
    by_scipy = minimize(sum, [5, 5], method=bboa_method, bounds=[(0, 9)] * 2, options={"maxfev": 8})
    for source in (study, by_scipy, Optimizer([(0, 9)] * 2).run(sum, 8)):
        assert len(labelled(drawn(plots.convergence, source).axes[0], "evaluated")) == 8
    with pytest.raises(TypeError, match="must come from bboa"):
        plots.convergence(minimize(lambda x: x @ x, [1.0]))


@pytest.mark.slow
@pytest.mark.filterwarnings("error", "ignore::DeprecationWarning")  # an old matplotlib has those of its own
@pytest.mark.parametrize("options", [{}, {"maximize": True}, {"noisy": True}])
def test_awkward_values_and_variables_are_drawn(options):
    space = [bboa.Categorical(["$^$", None, (1, 2)]), bboa.Integer(1, 1000, log=True), bboa.Real(-1, 1)]
    result = bboa.minimize(lambda x: 1e308 if x[1] > 500 else x[1] * x[2], space, maxfev=25, seed=0, **options)
    assert all(drawn(draw, result, "none" if options else "constrained").axes for draw in DRAWINGS)


@pytest.mark.slow
@pytest.mark.parametrize("evaluations", [1, 30])
def test_inactive_variables_and_orders_are_drawn(evaluations):
    space = {
        "rate": bboa.Integer(1, 1000, log=True, when="on"),
        "loops": bboa.Permutation(["i", "j", "k"]),
        "on": bboa.Categorical([False, True]),
        "size": (1, 9),
    }
    result = bboa.minimize(lambda x: x["loops"].index("k") + x["on"] + x["size"], space, maxfev=evaluations, seed=0)
    drawn(plots.path, result)
    drawn(plots.path, result, variables=("on", "size"))
    rates = drawn(plots.slices, result).axes[0].collections[0].get_offsets()[:, 0]
    assert rates.compressed().tolist() == [e.x["rate"] for e in result.history if "rate" in e.x]


@pytest.mark.slow
@pytest.mark.parametrize("draw", [plots.convergence, plots.path, plots.slices, plots.payoff])
def test_the_cases_are_no_variable_to_draw(draw):
    space = {"file": bboa.Cases(["p", "q"]), "a": (0, 3), "b": (0, 3)}
    result = bboa.minimize(lambda x: (x["a"] + x["b"] + 1) * (1 + 9 * (x["file"] == "q")), space, maxfev=14, seed=0)
    figure = draw(result, figure=Figure())
    assert "file" not in [text for axes in figure.axes for text in (axes.get_xlabel(), axes.get_ylabel())]
    lines = [line for axes in figure.axes for line in axes.lines if "so far" in line.get_label()]
    assert [line.get_ydata()[-1] for line in lines] == [result.fun] * (draw is plots.convergence)
