import io

import pytest
from matplotlib.figure import Figure

import bboa
from bboa import plots
from bboa.views import report


def solver_with(objectives, answers, **arguments):
    space = {"a": (0, 9), "kind": bboa.Categorical(["<p>", "q"]), "b": bboa.Integer(0, 3, when="kind == 'q'")}
    solver = bboa.Solver(space, objectives=objectives, **arguments)
    for a, (value, excess) in enumerate(answers):
        solver.tell({"a": a, "kind": "<p>"}, value, [excess])
    return solver


ANSWERS = [((5, 9), 0), ((1, 2), 0), ((6, 3), 0), ((0, 10), 1), (None, 0)]


def test_the_figure_joins_the_front_and_marks_what_is_infeasible():
    figure = plots.front(solver_with({"time": "min", "$yield$": "max"}, ANSWERS), figure=Figure())
    figure.savefig(io.BytesIO(), format="png", dpi=20)
    (axes,) = figure.axes
    assert axes.lines[0].get_xydata().tolist() == [[1, 2], [5, 9]]
    assert {dots.get_label(): len(dots.get_offsets()) for dots in axes.collections} == {"evaluated": 3, "infeasible": 1}
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("time (less is better)", r"\$yield\$ (more is better)")


def test_more_objectives_get_a_panel_for_each_pair():
    solver = solver_with(dict.fromkeys("wxyz", "min"), [((1, 2, 3, 4), 0)], noisy=True)
    pairs = [axes.lines[0].get_xydata().tolist() for axes in plots.front(solver, figure=Figure()).axes]
    assert pairs == [[[1, 2]], [[1, 3]], [[1, 4]], [[2, 3]], [[2, 4]], [[3, 4]]]
    assert plots.front(solver, ["z", "x"], figure=Figure()).axes[0].lines[0].get_xydata().tolist() == [[4, 2]]
    with pytest.raises(ValueError, match="two or more different"):
        plots.front(solver, ["z", "v"])
    with pytest.raises(ValueError, match="needs several objectives"):
        plots.front(solver_with(None, [(1, 0)]))


def test_the_report_lists_the_front_as_text():
    page = report.page(solver_with({"<i>": "min", "yield": "max"}, ANSWERS).result(), "study")
    assert (
        "<tr><td>1</td><td>2</td><td>1</td><td>&lt;p&gt;</td><td></td><td>2</td></tr>\n<tr><td>5</td><td>9</td>" in page
    )
    assert "<i>" not in page and "The trade-off between the objectives." in page
    assert "No feasible point was found" in report.page(
        solver_with({"x": "min", "y": "max"}, ANSWERS[3:]).result(), "study"
    )


def test_the_report_leads_with_the_figure_and_a_balanced_choice(unpainted):
    answers = [((1, 4), 0), ((2, 70), 0), ((5, 80), 0), ((20, 95), 0)]
    page = report.page(solver_with({"time": "min", "yield": "max"}, answers).result(), "study", units={"yield": "%"})
    opening = page.partition("<h2>")[0]
    assert opening.index("<img") < opening.index("A balanced choice, the star, gives time 5 and yield 80%")
    assert page.partition("<h2>")[2].startswith("The front")
