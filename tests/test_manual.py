"""The manual's snippets, the docstrings' and the examples all run, and the manual is whole."""

import doctest
import importlib
import math
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import bboa
import bboa.benchmark
import bboa.plots
import bboa_adapters

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
REFRESH = runpy.run_path(ROOT / "docs" / "refresh.py")


def snippets(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def run(script, folder):
    done = subprocess.run([sys.executable, script], cwd=folder, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stdout


def walk_through(name, folder):
    """What the page prints today."""
    text = REFRESH["replay"](ROOT / "docs" / f"walkthrough-{name}.md", folder)
    said = "".join(re.findall(r"^```(?:text|console)\n(.*?)^```", text, re.DOTALL | re.MULTILINE))
    assert "warning" not in said.lower()
    return said


def numbers(pattern, said):
    return [float(number) for number in re.search(pattern.replace("#", r"(-?[\d.]+)"), said).groups()]


@pytest.mark.slow
def test_the_simulation_finds_a_better_plan_and_knows_how_good_it_is(tmp_path):
    said = walk_through("simulation", tmp_path)
    (expected, error), (found, other) = numbers("# ± # parts", said), numbers("new plan: # ± #", said)
    assert abs(expected - found) < 4 * math.hypot(error, other)
    assert numbers("gain: #", said)[0] > 0.3 and numbers("makes # more", said)[0] > 0.5
    cost, output = numbers("costs #, and makes #", said)
    assert cost < 80 and output >= 45 and numbers("meets the demand is #%", said)[0] >= 90
    plans = [evaluation.x for evaluation in bboa.Study(tmp_path / "line.db").result().history]
    assert max(2 * x["a"] + 3 * x["b"] + 4 * x["c"] + 3 * x["d"] for x in plans) <= 60
    assert (tmp_path / "line.png").exists()


@pytest.mark.slow
def test_the_laboratory_finds_a_high_yield_with_one_temperature_a_day(tmp_path):
    said = walk_through("laboratory", tmp_path)
    result = bboa.Study(tmp_path / "coupling.db").result()
    assert runpy.run_path(tmp_path / "bench.py")["true_yield"](**result.x) > 85  # today's recipe gives 27, the best 93
    days = [{evaluation.x["celsius"] for evaluation in result.history[k : k + 6]} for k in range(0, 36, 6)]
    assert [len(day) for day in days] == [1] * 6
    assert "\n1,60,30,2.0,ethanol," in said and "\n31,70,120," in said  # the start, and the colleague's recipe
    assert "than the given start" in (tmp_path / "coupling.html").read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("minisat"), reason="needs minisat")
def test_the_tuned_solver_beats_its_defaults_on_the_test_instances(tmp_path):
    said = walk_through("program", tmp_path)
    answer, _, start = numbers("the answer gave # ± # s, and the start # s", said)
    result = bboa.Study(tmp_path / "sat.db").result()
    assert answer < start and "minisat -" in said
    assert any(run.censored for run in result.history) and not any(run.failed for run in result.history)
    assert "Validation" in (tmp_path / "sat.html").read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if snippets(page) and page not in REFRESH["WALKTHROUGHS"]],
    ids=lambda page: page.name,
)
def test_the_snippets_of_a_page_run(page, tmp_path):
    (tmp_path / "page.py").write_text("\n".join(snippets(page)), encoding="utf-8")
    run("page.py", tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("example", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.name)
def test_an_example_runs_and_prints_its_finding(example, tmp_path):
    if example.stem == "gcc_kernel" and not shutil.which("gcc"):
        pytest.skip("needs gcc")
    said = run(example, tmp_path)
    assert re.search(r"\d", said)
    if example.stem == "ward":  # its estimate holds on fresh seeds
        (expected, error), (found, other), (gain, _) = (
            [int(number.replace(",", "")) for number in pair] for pair in re.findall(r"([\d,]+) ± ([\d,]+)", said)
        )
        assert abs(expected - found) < 4 * math.hypot(error, other) and found < 11_300 and gain > 700
        assert numbers("keeps the service is (?:over )?#%", said)[0] > 50
    if example.stem == "highs_options":
        assert numbers("# runs were capped", said)[0] > 0
    if example.stem == "network_epochs":
        assert numbers("tried # settings", said)[0] > 20 and numbers("reads #%", said)[0] > 94


@pytest.mark.slow
def test_the_example_that_needs_a_compiler_says_so_without_one(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert "needs the C compiler gcc" in run(ROOT / "examples" / "gcc_kernel.py", tmp_path)


@pytest.mark.parametrize("name", ["space.space", "space.candidates", "evidence.directions", "solver", "running.loop"])
def test_the_docstrings_examples_hold(name):
    outcome = doctest.testmod(importlib.import_module(f"bboa.{name}"))
    assert outcome.attempted
    assert not outcome.failed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_reference_has_every_public_name():
    words = set(re.findall(r"\w+", (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")))
    members = [name for name in dir(bboa.Solver) if not name.startswith("_")]
    names = [*bboa.__all__, *bboa.plots.__all__, *bboa.benchmark.__all__, *bboa_adapters._MODULES, *members]
    assert not set(names) - words
