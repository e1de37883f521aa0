import pytest

from bboa_experiments.sampler_overhead import SHAPES, measure_sampler


@pytest.mark.slow
def test_each_shape_of_objective_is_timed_beside_tpe(tmp_path):
    pytest.importorskip("optuna")
    rows = [
        [cell.strip() for cell in line.split("|")[1:-1]]
        for line in measure_sampler(out=tmp_path, trials=12).splitlines()
        if "|" in line
    ]
    assert [row[0] for row in rows[2:]] == list(SHAPES)
    for _, own, tpe, ratio in rows[2:]:
        assert float(ratio) == pytest.approx(float(own) / float(tpe), rel=0.2, abs=0.01)
