import csv
import json
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from bboa import BBOAError
from bboa.benchmark import Run, comparison
from bboa.benchmark.__main__ import main
from bboa.benchmark.runner import Job, run_all, select
from bboa_experiments import in_flight
from bboa_experiments.overhead import FUNCTIONS

pytest.importorskip("matplotlib")
pytest.importorskip("tqdm")

JOB = Job("box", "random", "cb2", 0, 20)


def rows(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def stamps(out):
    return {path: path.stat().st_mtime_ns for path in out.glob("runs/*/*/*.json")}


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr(comparison, "write_profiles", lambda *_: None)


def store(out, **changes):
    """Put the kept file of format 1, a run cut at 5 seconds, where JOB's run belongs."""
    stored = json.loads((Path(__file__).parent / "data" / "run-1.json").read_text())
    JOB.path(out).parent.mkdir(parents=True)
    JOB.path(out).write_text(json.dumps(stored | changes))


def test_a_stored_run_is_used_unless_the_cap_has_grown(tmp_path, in_process):
    store(tmp_path)
    assert run_all([JOB], tmp_path, cap=5)[JOB].trace == [(1, 20.0), (4, 8.0)]
    fresh = run_all([JOB], tmp_path, cap=6)[JOB]
    assert (fresh.nfev, fresh.cut) == (20, False)
    assert run_all([JOB], tmp_path)[JOB] == fresh


def test_a_newer_format_is_left_alone(tmp_path):
    store(tmp_path, format=2)
    with pytest.raises(BBOAError, match="newer"):
        run_all([JOB], tmp_path)


@pytest.mark.slow
def test_thesis_goes_on_after_an_interruption(tmp_path, capsys):
    arguments = ["thesis", "--out", str(tmp_path), "--max-n", "2", "--budget", "60", "--offsets", "2", "--hard", "2"]
    if sys.platform != "win32":
        command = [sys.executable, "-m", "bboa.benchmark", *arguments, "--workers", "1"]
        command[command.index("--offsets") + 1] = "200"  # far more runs than can end before the signal
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
            while not stamps(tmp_path) and process.poll() is None:
                time.sleep(0.01)
            process.send_signal(signal.SIGINT)
            assert "Interrupted" in process.stderr.read()
        assert process.returncode == 130
    before = stamps(tmp_path)
    assert main([*arguments, "--workers", "2"]) == 0
    assert before.items() <= stamps(tmp_path).items()
    assert bool(before) or sys.platform == "win32"
    assert len(rows(tmp_path / "thesis.csv")) == 13 * (8 + 3 * 2 - 1)
    summary = (tmp_path / "thesis.md").read_text("utf-8")
    assert summary in capsys.readouterr().out
    assert all(word in summary for word in ("m-fs", "spiral", "±", "beta=50"))
    assert len(list(tmp_path.glob("*.png"))) == 8


@pytest.mark.slow
def test_peers_runs_only_what_is_missing_or_damaged(tmp_path, in_process, no_figures):
    arguments = ["peers", "--out", str(tmp_path), "--suite", "constrained", "--max-n", "2", "--budget", "30"]
    arguments += ["--solvers", "random", "nm-bboa", "--seeds", "2", "--workers", "1"]
    assert main(arguments) == 0
    first = rows(tmp_path / "peers-constrained.csv")
    assert len(first) == 24 * 3
    shutil.rmtree(tmp_path / "runs" / "constrained" / "nm-bboa")
    kept = stamps(tmp_path)
    damaged, _ = kept.popitem()
    damaged.write_text('{"format": 1, "ca')
    assert main(arguments) == 0
    assert kept.items() < stamps(tmp_path).items()
    assert [row["best"] for row in rows(tmp_path / "peers-constrained.csv")] == [row["best"] for row in first]


def test_cut_runs_are_counted(tmp_path, capsys, in_process, no_figures):
    options = ["--min-n", "50", "--solvers", "random", "--cap", "1e-9", "--workers", "1"]
    assert main(["peers", "--out", str(tmp_path), *options]) == 0
    header, _, row = ([cell.strip() for cell in line.split("|")] for line in capsys.readouterr().out.splitlines()[2:5])
    assert row[header.index("cut")] == row[header.index("runs")] == "4"


def test_a_batch_is_charged_when_its_round_ends():
    run = Run("auto,batch=8", "p", 2, [(1, 9.0), (2, 8.0), (8, 7.0), (9, 6.0)], 16)
    assert in_flight.in_rounds(run).trace == [(1, 9.0), (4, 8.0), (4, 7.0), (8, 6.0)]


def test_in_flight_gives_batches_twice_the_points_in_a_quarter_of_the_rounds(tmp_path, capsys, in_process, monkeypatch):
    monkeypatch.setattr(in_flight, "SCORE_KAPPAS", [4])
    monkeypatch.setattr(in_flight, "select", lambda *_: select("box", 1, 2)[:1])
    assert main(["in-flight", "--out", str(tmp_path)]) == 0
    assert {path.parent.name: json.loads(path.read_text())["run"]["nfev"] for path in stamps(tmp_path)} == {
        "auto": 12,
        "auto,batch=8": 24,
    }
    assert "| 8 in flight" in capsys.readouterr().out


@pytest.mark.slow
def test_overhead_gives_ratios_to_tpe_in_the_same_run(tmp_path, capsys, in_process):
    pytest.importorskip("optuna")
    options = ["--solvers", "nm-bboa", "--sizes", "10", "--lengths", "12", "20"]
    assert main(["overhead", "--out", str(tmp_path), *options]) == 0
    ours, theirs = (float(row["milliseconds"]) for row in rows(tmp_path / "overhead.csv")[:2])
    summary = capsys.readouterr().out
    top, _, bottom = summary.splitlines()[4].split("|")[5].partition("/")
    assert float(top) / float(bottom or 1) == pytest.approx(ours / theirs, rel=0.01)
    assert "From 12 to 20" in summary
    assert [line.split("|")[1].strip() for line in summary.partition("With 10")[2].splitlines()[4:7]] == list(FUNCTIONS)


@pytest.mark.slow
def test_the_picture_is_drawn_from_the_scores_that_the_manual_keeps(tmp_path, capsys):
    scores = Path(__file__).parents[2] / "docs" / "figures" / "scores.csv"
    assert main(["picture", str(scores), "--out", str(tmp_path)]) == 0
    assert (tmp_path / "scores.png").read_bytes().startswith(b"\x89PNG")
    assert main(["picture", __file__, "--out", str(tmp_path)]) == 2
    assert "must have the columns" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["peers", "--solvers", "random", "nelder"], "Unknown solver 'nelder'"),
        (["overhead", "--solvers", "nelder"], "Unknown solver 'nelder'"),
        (["peers", "--suite", "constrained", "--solvers", "dycors"], "takes no constraints"),
        (["noise", "--problems"], "nothing to run"),
        (["thesis", "--max-n", "1"], "No problem"),
    ],
)
def test_bad_arguments_stop_everything_before_the_first_run(arguments, message, tmp_path, capsys):
    assert main([*arguments, "--out", str(tmp_path / "out")]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
