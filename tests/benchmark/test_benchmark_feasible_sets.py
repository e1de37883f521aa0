import numpy as np
import pytest

from bboa import Solver
from bboa.benchmark.problems.feasible_sets import KINDS
from bboa_experiments.feasible_sets import measure_feasible_sets


@pytest.mark.slow
@pytest.mark.parametrize("name", KINDS)
def test_an_exact_sampler_keeps_the_rules(name):
    kind = KINDS[name]()
    points = kind.draw(200, np.random.default_rng(0)).tolist()
    assert all(map(Solver(kind.space, points[0], constraints=kind.rules, strategy="m-fs").allows, points))


@pytest.mark.slow
def test_drawing_by_counting_gives_the_known_chances():
    rng = np.random.default_rng(0)
    assert (KINDS["total"]().draw(20_000, rng) == 0).mean(axis=0) == pytest.approx([9 / 109] * 10, abs=0.008)
    pairs, triples = 45 * 99, 120 * 4851
    used = (KINDS["blend"]().draw(20_000, rng) > 0).sum(axis=1)
    assert (used == 2).mean() == pytest.approx(pairs / (10 + pairs + triples), abs=0.002)


def test_the_summary_has_a_row_for_each_kind(tmp_path, monkeypatch):
    kinds = {name: KINDS[name] for name in ("shares", "rising")}  # tests/space searches every kind
    monkeypatch.setattr("bboa_experiments.feasible_sets.KINDS", kinds)
    rows = measure_feasible_sets(out=tmp_path, seeds=1, budget=3, strategy="m-fs").splitlines()[4:]
    assert [row.split()[1] for row in rows] == list(kinds)
