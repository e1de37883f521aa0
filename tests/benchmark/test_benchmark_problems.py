import itertools
import json
import math
from pathlib import Path

import numpy as np
import pytest

from bboa.benchmark import bbob_problems, box_problems, constrained_problems, hard_problems, mixed_problems

SUITE = Path(__file__).resolve().parents[3] / "shared" / "suite"
needs_probes = pytest.mark.skipif(not SUITE.exists(), reason="the probes are absent")


def named(problems):
    return {problem.name: problem for problem in problems}


def test_the_suites_have_their_published_sizes():
    box = box_problems()
    assert len(named(box)) == 61
    assert sum(problem.n < 10 for problem in box) == 37
    assert sum(problem.n < 10 and problem.source == "Luksan-Vlcek" for problem in box) == 32
    assert len(named(constrained_problems())) == 240
    assert all(math.isfinite(problem.f(problem.x0)) and problem.constraints is None for problem in box)


def test_values_worked_out_by_hand():
    problem = named(constrained_problems())["cb2-d"]
    assert problem.f([50, 50]) == 20  # y = (2, 2)
    assert problem.f([45, 45]) == 2  # y = (1, 1)
    assert problem.constraints([45, 45]).tolist() == [2]


@needs_probes
def test_box_problems_match_the_probes():
    for problem, entry in zip(box_problems(), json.loads((SUITE / "problems.json").read_text()), strict=True):
        assert problem.name == entry["name"]
        assert all(getattr(problem, key).tolist() == entry[key] for key in ("lower", "upper", "x0"))
        for probe in entry["probes"]:
            assert problem.f(probe["x"]) == pytest.approx(float(probe["f"]), rel=1e-9, nan_ok=True), problem.name


@needs_probes
def test_constrained_problems_match_the_probes():
    problems = named(constrained_problems())
    for probe in json.loads((SUITE / "constraint_probes.json").read_text()):
        problem = problems[f"{probe['problem']}-{probe['family']}"]
        assert problem.f(probe["x"]) == pytest.approx(probe["f"], rel=1e-9)
        assert problem.constraints(probe["x"]) == pytest.approx(probe["g"], rel=1e-9)


@pytest.mark.filterwarnings("error")
def test_no_objective_raises_or_warns_in_its_box():
    rng = np.random.default_rng(0)
    for problem in mixed_problems():
        real = rng.uniform(problem.lower, problem.upper, (30, problem.n))
        for x in (problem.lower, problem.upper, *real.round(), *np.where(problem.integrality, real.round(), real)):
            assert type(problem.f(x)) is float


def test_mixed_problems_are_the_real_function_between_integers():
    problem = named(mixed_problems())["so-i-9"]
    assert problem.continuous == (1, 3, 5, 7, 9, 11)
    assert problem.f([0, 0.5] + [0] * 10) == pytest.approx(0.25 + 1 - 11)  # Rastrigin's cosine is -1 at a half


def test_a_hard_problem_has_three_deep_wells_among_twenty():
    first, second = hard_problems(2)
    values = np.array([first.f(x) for x in itertools.product(range(101), repeat=2)])
    assert (values == first.minimum).sum() == 3
    assert np.isclose(values, math.log(1e-2)).sum() == 17
    assert values.min() == first.minimum
    assert first.f(first.x0) == hard_problems(1)[0].f(first.x0) != second.f(first.x0)


def test_bbob_lattices_are_the_centres_of_cells():
    ioh = pytest.importorskip("ioh")
    problems = named(bbob_problems())
    levels = np.concatenate([problem.upper - problem.lower + 1 for problem in problems.values()])
    assert (len(problems), levels.min(), levels.max()) == (120, 2, 1000)
    assert problems["f8-10x10"].f(range(10)) == ioh.get_problem(8, 1, 10)(np.arange(-4.5, 5).tolist())
