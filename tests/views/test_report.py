import itertools
import re
import shutil
from html.parser import HTMLParser

import numpy as np
import pytest
from matplotlib.figure import Figure

import bboa
from bboa.views import background, report
from bboa.views.amounts import Amounts, with_error
from bboa.views.effects import Effects
from bboa.views.page import framed, table
from bboa.views.reasons import by_reason

NAME, CHOICE = "<script>$\\frac$</script>", '"><iframe src=x>'


class Page(HTMLParser):
    """The text of each section, and the cells of its tables."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.sources, self.texts, self.rows, self._section = [], [], {"": ""}, {"": []}, ""
        self.feed(re.sub("(?s)<style>.*?</style>", "", html))
        self.text = "".join(self.texts.values())

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]
        if tag == "tr":
            self.rows[self._section].append([])

    def handle_data(self, data):
        if self.lasttag == "h2" and data.strip():
            self._section, self.texts[data], self.rows[data] = data, "", []
        elif self.lasttag in ("td", "th") and data.strip():
            self.rows[self._section][-1].append(data)
        self.texts[self._section] += data


@pytest.fixture(scope="module")
def result():
    solver = bboa.Solver(
        {NAME: (0, 3), "kind": bboa.Categorical([CHOICE, "b"]), "heat": (0, 11)}, constraints="heat != 4"
    )
    for k, heat in enumerate([0, 1, 2, 3, 5, 6, 7, 8, 9, 10, 11] * 2):
        x = [k % 4, CHOICE if k % 3 else "b", heat]
        solver.tell(x, 120 - 10 * heat + 8 * x[0], notes={"<u>": f"<img src={k}>"} if k % 2 else None)
    for heat, reason in enumerate(["<b>spilt", "cracked", "<b>spilt", None]):
        solver.tell([3 - heat % 2, "b", 11 - heat], None, reason=reason)
    return solver.result()


@pytest.fixture(scope="module")
def html(result):
    return report.page(result, "<object>", range(101, 127))


def test_the_story_is_told_in_order(html):
    page = Page(html)
    assert list(page.texts)[1:] == [
        "Runners-up",
        "Which variables matter",
        "What was searched",
        "Failures",
        "All evaluations",
        "How the solver worked",
    ]
    for words in (
        "best value found is 18 (less is better)",
        "102 (85%) lower",
        "4 evaluations ago",
        "upper bound of 11",
    ):
        assert words in page.texts[""]
    assert page.rows["Runners-up"][1] == ["20", "2", f"{NAME} = 0; kind = {CHOICE}; heat = 10", "121"]
    assert re.search(r"heat: 9\d%.*kind: under 1%.*heat and <script>.* together", page.text, re.DOTALL)
    assert ["heat", "0 to 11, whole numbers"] in page.rows["What was searched"]
    assert ["heat != 4"] in page.rows["What was searched"]
    assert page.rows["Failures"][1:] == [
        ["<b>spilt", "2", "123 and 125"],
        ["cracked", "1", "124"],
        ["No reason was given", "1", "126"],
    ]
    assert page.rows["All evaluations"][2] == ["102", "1", CHOICE, "1", "118", "ok", "<img src=1>"]


def test_the_report_is_self_contained_and_users_text_stays_text(html, result):
    page = Page(html)
    assert not {"iframe", "object", "u"} & set(page.tags) and page.tags.count("script") == 1
    assert all(text in page.text for text in (NAME, CHOICE, "<object>", result.certificate.sentence))
    assert [source[:15] for source in page.sources] == ["data:image/png;"] * 5


@pytest.mark.slow
def test_in_a_browser_it_fits_sorts_and_fetches_nothing(html, tmp_path):
    api = pytest.importorskip("playwright.sync_api")
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        pytest.skip("needs Chromium")
    (file := tmp_path / "report.html").write_text(html, "utf-8")
    with api.sync_playwright() as playwright:
        tab, events = playwright.chromium.launch(executable_path=program).new_page(), []
        tab.on("request", lambda request: events.append(request.url))
        for kind in ("console", "pageerror", "dialog"):
            tab.on(kind, events.append)
        tab.goto(file.as_uri())
        for width in (360, 1200):
            tab.set_viewport_size({"width": width, "height": 800})
            assert tab.evaluate("document.documentElement.scrollWidth") <= width
            assert tab.locator(".pairs").evaluate("table => table.scrollWidth <= table.clientWidth")
        assert tab.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
        for descending in (False, True):
            tab.get_by_role("button", name="value").click()
            cells = tab.locator(".sortable td:nth-child(5)").all_text_contents()
            assert cells == [*sorted(cells[:22], key=float, reverse=descending), *[""] * 4]
        file.write_text(framed("long", [table(["n"], ([n] for n in range(600)), "data sortable")]), "utf-8")
        tab.reload()
        tab.get_by_role("button").dblclick()
        assert tab.locator("td:visible").all_text_contents() == [str(n) for n in range(599, 99, -1)]
        tab.get_by_role("checkbox").check()
        assert tab.locator("td:visible").count() == 600
    assert events == [file.as_uri()] * 2


def test_an_effect_is_the_models_prediction_through_the_best_point(result):
    effects, figure = Effects(Amounts(result), None), Figure()
    effects.draw_each([2], [figure])
    heats, values = figure.axes[0].lines[1].get_xydata().T
    assert heats.tolist() == list(range(12)) and np.isnan(values).nonzero()[0].tolist() == [4]
    assert np.nanmax(abs(values - (128 - 10 * heats))) < 6
    assert effects.pair == (2, 0)


def test_no_value_is_drawn_where_a_variable_fails():
    solver = bboa.Solver({"threads": (1, 40), "cache": (0, 40)})
    for k in range(40):
        solver.tell([k + 1, 7 * k % 41], None if k >= 30 else 90 - 2 * k + 7 * k % 41 / 2)
    result, figures = solver.result(), [Figure(), Figure()]
    Effects(Amounts(result), None).draw_each([0, 1], figures)
    threads, cache = (figure.axes[0].lines[1].get_xydata() for figure in figures)
    assert np.isnan(threads[30:, 1]).all() and not np.isnan(threads[:26, 1]).any()  # the border itself is in doubt
    assert not np.isnan(cache[:, 1]).any()
    crosses = [x for line in figures[0].axes[0].lines if line.get_label() == "failed" for x in line.get_xdata()]
    assert sorted(crosses) == list(range(31, 41))


def grid_of_reactions(tell):
    """Hot mixtures go wrong only with much catalyst, so the highest temperature also has good results."""
    solver = bboa.Solver({"celsius": bboa.Integer(40, 110, 10), "catalyst": (1, 10), "hours": (1, 12)}, maximize=True)
    for k, (celsius, catalyst) in enumerate(itertools.product((40, 70, 90, 110), (1, 3, 5, 8, 10))):
        value = 50 + 4 * catalyst - abs(celsius - 70) / 5
        tell(solver, [celsius, catalyst, 12 if value == 90 else 1 + k % 5], value, celsius == 110 and catalyst > 6)
    effects, figures = Effects(Amounts(solver.result()), None), [Figure(), Figure()]
    effects.draw_each([0, 1], figures)
    return effects, [figure.axes[0] for figure in figures]


def test_no_value_is_drawn_where_two_variables_fail_together():
    effects, (celsius, catalyst) = grid_of_reactions(lambda solver, x, y, tar: solver.tell(x, None if tar else y))
    assert np.isnan(celsius.lines[0].get_ydata()[[0, 1, 2, 3, 4, 5, 7]]).tolist() == [False] * 6 + [True]
    assert celsius.lines[2].get_xydata().tolist() == [[110, 0.02]] * 2  # at the foot, as more is better
    assert len(catalyst.lines) == 2 and not np.isnan(catalyst.lines[1].get_ydata()).any()
    effects.draw_map((0, 1), figure := Figure())
    blank = figure.axes[0].collections[0].get_array().mask.reshape(10, 8)
    assert blank[7:, 7].all() and not blank[:5].any() and not blank[:, :6].any()
    effects.draw_map((1, 2), figure := Figure())
    assert not figure.axes[0].lines  # at the best temperature nothing fails


def test_what_probably_breaks_a_measured_constraint_is_grey():
    _, (celsius, _) = grid_of_reactions(lambda solver, x, y, tar: solver.tell(x, y, [1 if tar else -1]))
    grey, blue = (np.isnan(line.get_ydata()) for line in celsius.lines)
    assert not grey.any() and blue[7] and not blue[:6].any()


def test_failures_beyond_one_variables_results_leave_the_others_to_be_drawn():
    solver = bboa.Solver({"a": (0, 30), "b": (0, 9)})
    for k in range(14):
        solver.tell([k, k % 10], 20 - k + k % 10)
    solver.tell([30, 4], None)
    Effects(Amounts(solver.result()), None).draw_each([1], [figure := Figure()])
    assert not np.isnan(figure.axes[0].lines[1].get_ydata()).any()


def test_under_cases_the_runners_up_have_their_errors(unpainted):
    solver = bboa.Solver({"a": (0, 9), "file": bboa.Cases(["p", "q", "r"])})
    for a, values in {1: (10, 20, 33), 2: (14, 22, 36), 3: (19, 30), 4: (25,)}.items():
        for file, value in zip("pqr", values, strict=False):
            solver.tell([a, file], value)
    means = [row[0] for row in Page(report.page(solver.result(), "cases")).rows["Runners-up"][1:]]
    assert means == ["24", *(with_error(own.value, own.stderr) for own in solver.result().estimates[2:])]
    assert all("±" in mean for mean in means[1:])


def test_reasons_that_differ_only_in_numbers_are_one():
    reasons = [f"exit code 1; no {size} MB at 0x{size:x}" for size in (900, 64, 128, 2048)] + ["signal 9", "signal 11"]
    assert by_reason(enumerate(reasons)) == [
        ("exit code 1; no [64 to 2048] MB at […]", [0, 1, 2, 3]),
        ("signal [9, 11]", [4, 5]),
    ]


def test_a_mean_has_its_error_and_its_unit(unpainted):
    solver = bboa.Solver({"time": (1, 9)}, noisy=True)
    for time, value in [(1, 90.1), (1, 88.3), (1, 92.7), (5, 70.2), (5, 71.1), (5, 68.9)]:
        solver.tell([time], value)
    page = Page(report.page(solver.result(), "means", units={"time": "h", "value": "%"}))
    assert re.search(r"found is 70\.\d+ ± \d\.\d+% ", page.text) and ["time", "5 h"] in page.rows[""]
    assert page.rows["Runners-up"][0][0] == "mean value (%)" and page.rows["Runners-up"][1][0] == "90.4 ± 1.1"


@pytest.mark.slow
def test_the_map_takes_variables_that_apply_together():
    space = {"u": bboa.Integer(0, 9, when="on"), "v": bboa.Integer(0, 9, when="not on"), "on": bboa.Categorical([0, 1])}
    solver = bboa.Solver({**space, "order": bboa.Permutation(["i", "j", "k"]), "rate": bboa.Real(1e-3, 1, log=True)})
    for k in range(40):
        solver.tell([k // 4, k // 4, k % 2, ["i", "j", "k"][:: 1 if k % 3 else -1], 0.5 ** (k % 7)], k // 4)
    effects = Effects(Amounts(solver.result()), None)
    assert set(effects.ranked[:3]) >= {0, 1} and set(effects.pair) != {0, 1}
    assert Page(report.page(solver.result(), "shapes")).tags.count("img") == 7


def test_runners_up_are_no_near_copies(unpainted):
    solver = bboa.Solver({"a": bboa.Real(0, 100)})
    for a in (50, 50.1, 55, 55.1, 70):
        solver.tell([a], a)
    page = Page(report.page(solver.result(), "few"))
    assert [row[2] for row in page.rows["Runners-up"][1:]] == ["a = 55", "a = 70"]
    assert "too few results" in page.texts["Which variables matter"]


@pytest.mark.parametrize("strategy", ["auto", "so-mi", "miso", "nm-bboa"])
def test_every_proposer_has_plain_words(strategy):
    result = bboa.minimize(lambda x: abs(x[0] - 3) + x[1], [(0, 90)] * 2, maxfev=30, strategy=strategy, seed=0)
    assert {evaluation.source for evaluation in result.history} <= set(background.WAY_OF)


@pytest.mark.parametrize(("count", "words"), [(0, "Nothing was evaluated"), (2, "Every evaluation failed")])
def test_a_report_without_an_answer_says_so(count, words):
    solver = bboa.Solver([(0, 9)])
    for x in solver.ask(count):
        solver.tell(x, None)
    assert words in Page(report.page(solver.result(), "empty")).text


@pytest.mark.slow
def test_under_cases_the_effects_leave_the_cases_out():
    solver = bboa.Solver({"file": bboa.Cases(["p", "q"]), "a": (0, 9), "kind": bboa.Categorical(["u", "v"])})
    for k in range(40):
        a, kind, file = k // 4, "uv"[k // 2 % 2], "pq"[k % 2]
        solver.tell([file, a, kind], None if k == 39 else 50 - 4 * a + 9 * (kind == "v") + 10 * (file == "q"))
    page = Page(report.page(solver.result(), "cases"))
    assert page.rows["How the answer does on each case"][1:] == [["p", "14", "50", "14"], ["q", "24", "60", "24"]]
    assert re.search(r"a: \d+%.*kind: \d+%", effects := page.texts["Which variables matter"]) and "file" not in effects
