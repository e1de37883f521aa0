import csv
import shutil
import subprocess

import numpy as np
import pytest

from bboa.benchmark import Run
from bboa.benchmark.__main__ import main
from bboa_experiments.commits import compare, families
from bboa_experiments.commits.lattices import lattice_problem
from bboa_experiments.commits.remote import CLONE, RemoteSolver, unpack

for extra in ("matplotlib", "tqdm", "ioh", "moocore"):
    pytest.importorskip(extra)


def altered(folder, code):
    """A copy of this clone's bboa, with more code in its `__init__`."""
    folder.mkdir()
    unpack(str(CLONE), folder)
    with (folder / "bboa" / "__init__.py").open("a") as file:
        file.write(code)
    return str(folder)


@pytest.fixture
def tables(tmp_path):
    rows = [f"{a},{b},{(a - 9) ** 2 + (b - 21) ** 2}" for a in range(30) for b in range(30) if a + b < 50]
    (tmp_path / "bowl.csv").write_text("\n".join(["a,b,time-", *rows]))
    return ["--families", "tables", "--tables", str(tmp_path / "bowl.csv"), "--out", str(tmp_path / "out")]


def scores(tmp_path):
    with (tmp_path / "out" / "commits.csv").open() as file:
        return np.array([(row["old"], row["new"]) for row in csv.DictReader(file)], float)


@pytest.mark.slow
def test_a_commit_that_searches_uphill_is_called_worse_and_its_runs_are_kept(tmp_path, tables, capsys, monkeypatch):
    uphill = altered(tmp_path / "uphill", "import functools\nSolver = functools.partial(Solver, maximize=True)\n")
    assert main(["commits", str(CLONE), uphill, "--seeds", "3", *tables]) == 0
    assert "WORSE" in capsys.readouterr().out
    first = scores(tmp_path)
    assert first.shape == (3, 2)
    monkeypatch.setattr(RemoteSolver, "begin", None)
    assert main(["commits", uphill, str(CLONE), "--seeds", "3", *tables]) == 0
    assert "better" in capsys.readouterr().out
    assert (scores(tmp_path) == first[:, ::-1]).all()


@pytest.mark.slow
def test_a_commit_that_raises_gets_no_score(tmp_path, tables, capsys):
    lacking = altered(tmp_path / "lacking", "del Ordinal\n")
    assert main(["commits", lacking, *tables]) == 0
    assert "failed on bowl, seed 100: AttributeError" in capsys.readouterr().out
    assert not len(scores(tmp_path))


@pytest.mark.slow
def test_every_family_runs_and_scores_equal_runs_equally(monkeypatch):
    for name, short in {"SCORE_KAPPAS": (3,), "FRONT_BUDGETS": (8,), "SIMULATION_BUDGETS": (8,)}.items():
        monkeypatch.setattr(families, name, short)
    monkeypatch.setattr(families, "RULES_BUDGET", 8)
    solver = RemoteSolver(CLONE)
    try:
        for name, make in families.FAMILIES.items():
            family = make()
            run = family.run(solver, family.problems[0], 100)
            old, new = family.scores([run, run])
            assert run.nfev >= 4, name
            assert 0 <= old == new <= 100, name
    finally:
        solver.close()


def test_the_error_is_that_of_the_pairs():
    pairs = [[Run("", "p", 1, [], 10, seconds=1), Run("", "p", 1, [], 5, seconds=1)]] * 3
    steady, mixed = np.array([[10, 11], [50, 52], [90, 93.0]]), np.array([[10, 52], [50, 93], [90, 11.0]])
    assert compare._cells(steady, pairs) == [3, "50.0", "52.0", "2.0 ± 0.6", "better", "2.00"]
    assert compare._cells(mixed, pairs)[3:5] == ["2.0 ± 40.5", "level"]


def test_each_seed_draws_its_own_lattice():
    first, again, other = (lattice_problem("f8-5", seed) for seed in (100, 100, 101))
    assert (first.upper.tolist(), first.minimum) == (again.upper.tolist(), again.minimum)
    assert first.upper.tolist() != other.upper.tolist()
    assert first.minimum < first.f(first.x0)


@pytest.mark.skipif(not (shutil.which("git") and (CLONE / ".git").exists()), reason="needs a git clone")
def test_a_commit_is_unpacked_and_a_bad_one_is_refused(tmp_path, capsys):
    unpack("HEAD", tmp_path)
    stored = subprocess.run(["git", "-C", CLONE, "show", "HEAD:bboa/solver.py"], capture_output=True).stdout
    assert (tmp_path / "bboa" / "solver.py").read_bytes() == stored
    assert main(["commits", "no-such-commit", "--families", "fronts", "--out", str(tmp_path)]) == 2
    assert "neither a commit" in capsys.readouterr().err


def test_tables_and_their_families_need_each_other(tmp_path, tables, capsys):
    assert main(["commits", "HEAD", "--families", "tables", "--out", str(tmp_path)]) == 2
    assert "Give a folder" in capsys.readouterr().err
    assert main(["commits", "HEAD", *tables, "--families", "fronts"]) == 2
    assert "No family would use" in capsys.readouterr().err
