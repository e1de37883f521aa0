"""Every view copes with whatever runs a search can hold."""

import re

import numpy as np
import pytest
from matplotlib.figure import Figure

import bboa
from bboa import plots
from bboa.views import answer, report, words
from bboa.views.amounts import Amounts
from bboa.views.progress import progress
from bboa.views.terms import LABORATORY

CASES, CAP, FIDELITY = bboa.Cases(["p", "q", "r"]), bboa.Cap(20, 10), bboa.Fidelity([1, 3, 9])
TWO = {"time": "min", "yield": "max"}
KINDS = {
    "plain": ({}, None),
    "cases": ({"case": CASES}, None),
    "worst": ({"case": bboa.Cases(["p", "q", "r"], "worst")}, None),
    "geometric": ({"case": bboa.Cases(None, "geometric")}, None),
    "cap": ({"cap": CAP}, None),
    "cap and cases": ({"cap": CAP, "case": CASES}, None),
    "fidelity": ({"level": FIDELITY}, None),
    "front": ({}, TWO),
    "front and cases": ({"case": CASES}, TWO),
}


def random_result(contexts, objectives, seed, count):
    rng = np.random.default_rng(seed)
    noisy, limited, started = (rng.random(3) < 0.5).tolist()
    space = {"a": (0, 7), "b": (0, 4)} | contexts
    limits, start = ["purity >= 3"] * limited, {"a": 5, "b": 1} if started else None
    solver, mishaps = bboa.Solver(space, start, objectives=objectives, noisy=noisy, limits=limits), rng.random() / 4
    for k in range(count):
        x = start if start and k % 7 == 0 else {"a": int(rng.integers(8)), "b": int(rng.integers(5))}
        value = 1 + x["a"] ** 2 / 2 + x["b"] + noisy * rng.random()
        context = {
            "case": int(rng.integers(3)),
            "level": [1, 3, 9][rng.integers(3)],
            "cap": [2, 6, 20][rng.integers(3)],
        }
        context = {name: context[name] for name in contexts}
        if "case" in context:
            context["case"] = contexts["case"].value(context["case"])
        value, readings = min(value, context.get("cap", value)), {"purity": x["a"] + noisy * rng.normal()}
        fails, stops, partial, unmeasured, outside = (rng.random(5) < mishaps).tolist()
        if objectives:
            value = {"time": value, "yield": None if partial else x["a"] - x["b"]}
        x = x | context | ({"a": 9} if outside else {})
        more = {"stopped_at": 1} if stops and not fails else {}
        solver.tell(
            x, None if fails else value, readings if limited and not unmeasured else None, outside=outside, **more
        )
    return solver.result()


def check_sentences(result):
    amounts = Amounts(result, {"value": "s"}, LABORATORY)
    own = [*answer.assurance(amounts), *progress(result, amounts), *answer.spending(amounts)]
    own.append(words.bound_warning(result, LABORATORY) or "")
    assert not re.search(r"\b(point|evaluation|feasible|front)s?\b", " ".join(own))
    for text in (str(result), result._repr_html_(), *own, *answer.cautions(amounts)):
        assert not re.search(r"\b(nan|inf)\b|[a-z]  |\w [,.]", text), text
    if result.x is not None:
        assert amounts.best.value == result.fun == result.estimates[0].value


def check_figures(result):
    assert not re.search(r"\bnan\b", report.page(result, "any").partition("<script>")[0])
    for draw in (plots.convergence, plots.path, plots.payoff, *[plots.slices] * (result.x is not None)):
        assert draw(result, figure=Figure()).axes


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_the_sentences(kind):
    for seed, count in enumerate([1, 2, 3, 5, 8, 13, 21, 34]):
        check_sentences(random_result(*KINDS[kind], seed, count))


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_the_report_and_the_figures(kind, unpainted):
    for seed, count in enumerate([4, 45], len(kind)):
        check_figures(random_result(*KINDS[kind], seed, count))
