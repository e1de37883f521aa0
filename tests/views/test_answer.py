"""What the sentences and the figures say of an answer under noise, limits, caps and levels."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import bboa
from bboa import plots
from bboa.views import answer, figures, report, words
from bboa.views.amounts import Amounts, chance_in_words, with_error
from bboa.views.progress import progress
from bboa.views.terms import LABORATORY


def told(runs, contexts=None, **arguments):
    """Each run has a, its context, and then what is told."""
    contexts = contexts or {}
    solver = bboa.Solver({"a": (0, 9)} | contexts, **arguments)
    for run in runs:
        solver.tell(list(run[: 1 + len(contexts)]), *run[1 + len(contexts) :])
    return solver.result()


def drawn(figure):
    """By label."""
    axes = figure.axes[0]
    lines = {line.get_label(): line.get_xydata() for line in axes.lines}
    return lines | {dots.get_label(): np.array(dots.get_offsets()) for dots in axes.collections}


def waits(a, readings):
    return [(a, 10 * a, {"wait": wait}) for wait in readings]


def test_a_limit_has_its_reading_its_error_and_the_chance():
    result = told(waits(3, [15, 17, 16, 18]) + waits(2, [25, 23, 26]), noisy=True, limits="wait <= 20")
    best = result.estimates[0]
    reading = with_error(best.outputs["wait"], best.errors["wait"])
    assert reading.startswith("16.") and "±" in reading
    assert answer.assurance(Amounts(result, {"wait": "min"}, LABORATORY)) == [
        "The mean rests on 4 experiments.",
        f"It gives wait {reading} min, and the limit is wait <= 20.",
        f"The chance that it is within the limits on average is {chance_in_words(result.chance)}.",
    ]
    assert f"It gives wait {reading}" in str(result) and f"<td>{reading}</td>" in result._repr_html_()


def test_it_is_said_when_no_setting_is_sure_enough(unpainted):
    result = told(waits(3, [18, 22, 21, 18]), noisy=True, limits="wait <= 20")
    assert 0.5 < result.chance < 0.9 and progress(result) == []
    assert answer.chance(Amounts(result)) == [
        "No point is sure enough to be feasible yet: "
        f"this one's chance is {int(100 * result.chance)}%, and an answer needs 90%."
    ]
    assert "No point is sure enough to be feasible yet. The likeliest gives value 30" in report.page(result, "")


def test_a_chance_is_never_rounded_up_to_enough():
    assert list(map(chance_in_words, [0.004, 0.29, 0.8999, 0.9, 0.999])) == [
        "under 1%",
        "29%",
        "89%",
        "90%",
        "over 99%",
    ]


def test_a_gain_is_the_results_own_and_is_claimed_only_beyond_twice_its_error():
    start = [(5, value) for value in (20, 22, 21, 23)]
    clear, slight = (told(start + [(2, v - by) for _, v in start], x0=[5], noisy=True) for by in (10, 0.5))
    assert progress(clear)[0].startswith(f"This result is {with_error(clear.gain, clear.gain_stderr)} (47%) lower")
    assert progress(slight)[0] == (
        "No gain over the given start is shown yet: "
        f"this result is {with_error(slight.gain, slight.gain_stderr)} lower, which may be chance."
    )
    assert progress(clear)[0] in str(clear)


def test_one_shared_case_shows_no_gain():
    runs = [(5, 0, 30), *((2, case, 20 + case**2) for case in range(5))]
    said = progress(told(runs, {"case": bboa.Cases(range(30))}, x0=[5, None]))[0]
    assert said.startswith("No gain over the given start is shown yet: the two have had too few complete runs")


def test_a_start_that_is_infeasible_or_has_failed_is_named():
    assert progress(told([(5, 3, [1]), (2, 4, [0])], x0=[5]))[:2] == [
        "This result is 1 (33%) higher than the given start, which gave 3.",
        "The given start is not feasible.",
    ]
    assert progress(told([(5, None), (2, 4)], x0=[5]))[1] == "The given start has no complete result to compare with."


@pytest.mark.parametrize(
    ("summary", "lead"),
    [("geometric", "best geometric mean value found is 4 "), ("worst", "best worst-case value found is 8 ")],
)
def test_the_report_names_the_summary_and_a_case_that_no_setting_gets_through(summary, lead, unpainted):
    runs = [(a, case, value and a * value) for a in (1, 2, 3) for case, value in zip("pqr", (2, None, 8), strict=True)]
    page = report.page(told(runs, {"case": bboa.Cases(list("pqr"), summary)}), "")
    assert lead in page and "<tr><td>q</td><td>failed</td>" in page
    assert "<p class='warning'>No setting has got through the case &#x27;q&#x27;" in page


def test_the_answers_failures_and_what_was_not_measured_are_warnings():
    assert answer.cautions(Amounts(told([(1, 5), (1, None), (1, 6)], noisy=True))) == [
        "The answer failed in 1 of its 3 runs."
    ]
    amounts = Amounts(told([(1, 5)], limits="purity >= 96"))
    assert answer.assurance(amounts) == [] and answer.cautions(amounts)[0].startswith("purity was not measured")


CAP = {"cap": bboa.Cap(30, penalty=10)}


def test_capped_runs_and_time_outs_are_neither_failures_nor_values(unpainted):
    result = told([(9, 30, 30), (4, 30, 8), (5, 12, 12), (3, 12, 2), (0, 3, 3)], CAP, x0=[9, None])
    amounts = Amounts(result, {"value": "s"})
    assert words.tally(result.history).startswith("Evaluations: 5, of which 0 failed. Capped: 2 (")
    assert progress(result, amounts)[0] == "The given start timed out: it takes over 30 s."
    assert answer.spending(amounts) == ["Time spent: 55 s."]
    marks = drawn(figure := figures.convergence(amounts))
    assert figure.axes[0].get_xlabel() == "time spent (s)" and "failed" not in marks
    assert marks["evaluated"].tolist() == [[38, 8], [52, 2]] and marks["timed out"][:, 0].tolist() == [30]
    assert marks["capped (at least)"].tolist() == [[50, 12], [55, 3]]
    assert marks["best so far"][1:, 1].tolist() == [8, 8, 2, 2]
    page = report.page(result, "")
    runners_up = page.partition("Runners-up")[2].partition("<h2>")[0]
    assert runners_up.count("<tr>") == 2 and "<td>≥ 12</td>" in page and "<td>300</td>" not in page


def test_a_start_that_was_capped_is_not_called_infeasible():
    runs = [(9, "p", 30, 6), (9, "q", 7, 7), (2, "p", 30, 1), (2, "q", 30, 3)]
    result = told(runs, {"case": bboa.Cases(["p", "q"])} | CAP, x0=[9, None, None])
    assert result.estimates[1].censored and "feasible" not in " ".join(progress(result))


def test_an_answer_that_only_timed_out_has_no_value():
    said = str(told([(9, 30, 30)], CAP))
    assert said.startswith("Best value over 30 at") and "never finished" in said and "300" not in said


def test_a_low_level_is_no_progress():
    levels = {"epochs": bboa.Fidelity([1, 3, 9])}
    result = told([(1, 1, 0.5), (2, 1, 7), (2, 3, 4), (3, 3, 2)], levels)
    assert answer.assurance(Amounts(result)) == ["That is at epochs = 3, the highest level so far."]
    assert answer.spending(Amounts(result)) == ["Cost spent: 8.", "Evaluations by epochs: 2 at 1 and 2 at 3."]
    marks = drawn(plots.convergence(result, figure=Figure()))
    assert marks["at a lower level"].tolist() == [[1, 0.5], [2, 7]] and marks["best so far"][2:].tolist() == [
        [5, 4],
        [8, 2],
    ]


def test_told_costs_are_the_axis():
    result = told([(1, bboa.Outcome(5, cost=10)), (2, None), (3, bboa.Outcome(4, cost=2))])
    assert drawn(plots.convergence(result, figure=Figure()))["best so far"][-1].tolist() == [result.cost, 4]


def test_a_lucky_reading_is_not_drawn_as_progress():
    result = told([(1, 9), (5, 4), (1, 0), (5, 5), (1, 9), (5, 3), (1, 10)], noisy=True)
    line = drawn(plots.convergence(result, figure=Figure()))["best estimate so far"][:, 1]
    assert line.tolist() == [result.estimates[1].value, *[result.fun] * 6] and result.x == {"a": 5}


def test_a_noisy_front_is_drawn_by_its_estimates():
    runs = [(a, [a + luck, 9 - a - luck]) for a in (2, 6) for luck in (-1, 0, 1)]
    result = told(runs, noisy=True, objectives={"p": "min", "q": "min"})
    marks = drawn(plots.front(result, figure=Figure()))
    assert marks["front"].tolist() == marks["evaluated"].tolist() == [[2, 7], [6, 3]]
    assert "  p=2.00 ± 0." in str(result)


def test_cases_with_several_objectives_have_a_column_for_each(unpainted):
    runs = [(a, case, [a * case, 10 - a + case]) for a in (2, 4, 6) for case in (1, 2)]
    page = report.page(told(runs, {"case": bboa.Cases([1, 2])}, objectives={"p": "min", "q": "min"}), "")
    assert "<th>p, the balanced choice</th>" in page and "<th>q, the balanced choice</th>" in page
    assert "<tr><td>2</td><td>8</td><td>4</td><td>8</td><td>10</td></tr>" in page
