import itertools

import pytest

from bboa.benchmark.__main__ import main
from bboa.benchmark.answers import main_effects
from bboa.benchmark.problems.table_file import read_table


@pytest.fixture
def file(tmp_path):
    rows = [f"{a},{b},{c},{3 * a + b + (c == 'y')}" for a, b, c in itertools.product(range(9), range(9), "xy")]
    (tmp_path / "plane.csv").write_text("\n".join(["a,b,c,time-", *rows]))
    return tmp_path / "plane.csv"


def test_the_true_main_effects_are_the_variances_of_the_level_means(file):
    assert main_effects(read_table(file)) == pytest.approx({"a": 60, "b": 60 / 9, "c": 0.25})


@pytest.mark.parametrize(("budget", "answered", "agreement"), [(30, "100.0", "1.00"), (5, "0.0", "0.00")])
def test_the_command_marks_the_answers_and_counts_a_refusal_as_zero(file, capsys, budget, answered, agreement):
    options = f"--solvers random --seeds 1 --budget {budget} --out".split()
    assert main(["answers", str(file.parent), *options, str(file.parent / "out")]) == 0
    row = next(line for line in capsys.readouterr().out.splitlines() if line.startswith("| random"))
    cells = [cell.strip() for cell in row.split("|")[2:]]
    assert (cells[0], cells[2]) == (answered, agreement)
    assert float(cells[1]) > 50 if budget > 5 else cells[1] == ""
