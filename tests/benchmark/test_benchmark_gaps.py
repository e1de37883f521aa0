import csv
import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

from bboa.benchmark import Run
from bboa.benchmark.__main__ import main
from bboa.benchmark.gaps import Scoring
from bboa.benchmark.meter import Meter, Stop
from bboa.benchmark.problems.table_file import read_table
from bboa.benchmark.problems.tables import table_problem
from bboa.benchmark.problems.tradeoffs import OFF_CENTRE, TRADEOFFS, tradeoff_problem
from bboa.benchmark.runner import Job
from bboa.benchmark.solvers import named_solver
from bboa.benchmark.solvers.peers import PEERS

for module in ("matplotlib", "tqdm", "optuna"):
    pytest.importorskip(module)

METALS = {"iron": 3, "tin": 0, "zinc": 7}


def time_of(size, depth, metal):
    return math.nan if depth == 1 else 1 + abs(math.log2(size) - 3) + abs(depth - 6) + METALS[metal]


def write(path, header="size,depth,metal,time-,cost-"):
    """Deep and large settings are forbidden, a depth of 1 fails, and the cost competes with the time."""
    settings = itertools.product([2**k for k in range(8)], range(12), METALS)
    rows = [(*x, time_of(*x), x[1] + METALS[x[2]]) for x in settings if x[0] * x[1] <= 256]
    path.parent.mkdir(exist_ok=True)
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    return path


def problem_of(folder, text, objectives=1):
    (folder / "small.csv").write_text(text)
    return table_problem(read_table(folder / "small.csv"), 0, objectives)


def rows(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def stamps(out):
    return {path: path.stat().st_mtime_ns for path in out.glob("runs/*/*/*.json")}


def test_a_seed_shuffles_the_view_and_keeps_every_measurement(tmp_path):
    table, views = read_table(write(tmp_path / "t.csv")), set()
    for seed in range(5):
        problem = table_problem(table, seed)
        views.add((*problem.levels, *problem.levels["metal"]))
        for point in np.ndindex(*problem.upper + 1):
            x = {name: levels[k] for (name, levels), k in zip(problem.levels.items(), point, strict=True)}
            assert problem.allows(point) == (x["size"] * x["depth"] <= 256)
            if problem.allows(point):
                np.testing.assert_equal(problem.f(point), time_of(**x))
        assert problem.levels["size"] == [2**k for k in range(8)]
    assert len({view[:3] for view in views}) > 1 < len({view[3:] for view in views})


def test_failures_are_charged_and_repeats_and_forbidden_settings_are_free(tmp_path):
    problem = problem_of(tmp_path, "a,yield+\n1,0\n2,nan\n3,6\n4,9\n5,10\n6,2\n")
    f = Meter(replace(problem, rows=problem.rows[:5]), 100)
    assert [f([k]) for k in (0, 0, 5, 3, 1, 4)] == [0, 0, math.inf, -9, math.inf, -10]
    assert f.trace == [(1, 2.5), (2, 0.25), (4, 0)]
    with pytest.raises(Stop):
        f([2])


def test_free_calls_and_time_are_limited(tmp_path):
    problem = problem_of(tmp_path, "a,t-\n1,3\n2,2\n3,1\n")
    repeating, slow = Meter(problem, 2), Meter(problem, 2, cap=50)
    assert [repeating([0]) for _ in range(8)] == [3] * 8
    slow([0])
    slow.charge(100)
    for f in (repeating, slow):
        with pytest.raises(Stop):
            f([1])
    assert (repeating.cut, slow.cut) == (False, True)


@pytest.mark.slow
@pytest.mark.parametrize("name", [*PEERS, "auto", "nm-bboa"])
def test_every_solver_searches_a_table_with_categories_failures_and_holes(name, tmp_path):
    if name in PEERS:
        pytest.importorskip(PEERS[name].module)
    run = Job("tables", name, "t", 0, 30, write(tmp_path / "t.csv")).run(math.inf)
    assert run.error is None
    assert run.nfev == 30 or run.best == 0
    assert run.best < 0.6


@pytest.mark.slow
def test_optuna_gets_ranks_categories_logarithms_and_the_worst_value_so_far(tmp_path, monkeypatch):
    import optuna

    studies, create = [], optuna.create_study
    monkeypatch.setattr(optuna, "create_study", lambda **settings: studies.append(create(**settings)) or studies[0])
    problem = replace(table_problem(read_table(write(tmp_path / "t.csv")), 0), minimum=-1)
    with pytest.raises(Stop):
        named_solver("tpe")(Meter(problem, 50), problem, 0)
    trials = studies[0].trials[:-1]
    kinds = {name: type(kind).__name__ for name, kind in trials[0].distributions.items()}
    assert kinds == {"size": "IntDistribution", "depth": "IntDistribution", "metal": "CategoricalDistribution"}
    points = [tuple(trial.params[name] for name in problem.levels) for trial in trials]
    truths = [[problem.f(point)] if problem.allows(point) else None for point in points]
    assert None not in truths[:10]
    assert None in truths
    seen = []
    for trial, truth in zip(trials, truths, strict=True):
        good = truth and not math.isnan(truth[0])
        seen += truth if good else []
        assert trial.value == math.log(truth[0] if good else max(seen, default=problem.worst[0]))


def test_the_score_its_error_and_its_figure():
    traces = {"gpu_a": [[(20, 0.01)], [(21, 0.1), (100, 0.03)]], "gpu_b": [[]], "lab|c": [[(1, 0.0)], [(1, 0.0)]]}
    runs = [Run("one", name, 2, trace, 100, seed) for name, own in traces.items() for seed, trace in enumerate(own)]
    scoring = Scoring.of_tables("")
    cells = [cell.strip() for cell in scoring.by_solver("", runs).splitlines()[-1].split("|")]
    error = math.hypot(100 / 3, 30) / 3  # gpu_a scores 100 and 33.3, and gpu_b has one seed
    assert cells[1:3] == ["one", f"55.6 ± {error:.1f}"]
    assert [cell.split()[0] for cell in cells[3:8]] == ["50.0", "55.6", "61.1", "33.3", "100.0"]
    assert all(text in scoring.by_problem(runs) for text in ("| gpu_a   | 67 (50, 67, 83)", r"lab\|c"))
    (line,) = scoring.plot(runs, "").axes[0].lines
    assert line.get_ydata()[[0, 20, 50, 100]] == pytest.approx([0, 50, 500 / 9, 550 / 9])


@pytest.mark.slow
def test_peers_on_a_folder_runs_only_what_is_new_or_edited(tmp_path, capsys, in_process):
    folder, out = tmp_path / "tables", tmp_path / "out"
    write(folder / "=a.csv")
    (folder / "b.csv").write_text("x,t-\n1,3\n2,2\nauto,1\n")
    command = ["peers", str(folder), "--out", str(out), "--solvers", "auto", "random", "--seeds", "2", "--workers", "1"]
    assert main(command) == 0
    printed, before = capsys.readouterr(), stamps(out)
    assert (out / "peers-tables.md").read_text("utf-8") in printed.out
    assert "'auto' is no number" in printed.err
    assert (out / "peers-tables.png").exists()
    found = [(row["problem"], row["error"], row["gap_after_100"]) for row in rows(out / "peers-tables.csv")]
    assert (len(found), found[0], found[-1]) == (6, ("'=a", "", "0.0"), ("b", "", "0.0"))
    write(folder / "b.csv")
    assert main(command) == 0
    assert before.items() < stamps(out).items()
    assert len(stamps(out)) == 9


@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        ("a,t-\n1,nan\n2,nan\n", ["peers"], "every run failed"),
        ("a,t-\n1,1\n2,1\n3,2\n", ["peers"], "share the best value"),
        ("a,t-\n1,1\n2,2\n", ["peers", "--budget", "9"], "Leave out --budget"),
        ("a,t-\n1,1\n2,2\n", ["peers", "--min-n", "2"], "No table"),
        ("a,t-\n1,1\n2,2\n", ["peers", "--solvers", "auto", "nsga2"], "Unknown solver 'nsga2'"),
        ("a,t-,c-\n1,1,1\n2,2,2\n", ["fronts"], "outputs that compete"),
        ("a,t-,c+\n1,1,1\n2,2,2\n3,3,3\n4,4,4\n5,5,5\n", ["fronts", "--solvers", "nomad"], "one objective only"),
        ("a,t-,c+\n1,1,1\n2,2,2\n3,3,3\n4,4,4\n5,5,5\n", ["fronts", "--solvers", "nm-bboa"], "objective"),
    ],
)
def test_bad_tables_and_arguments_stop_everything_before_the_first_run(text, arguments, message, tmp_path, capsys):
    if arguments[0] == "fronts":
        pytest.importorskip("moocore")
    (tmp_path / "t.csv").write_text(text)
    assert main([arguments[0], str(tmp_path), *arguments[1:], "--out", str(tmp_path / "out")]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


class TestFronts:
    @pytest.fixture(autouse=True)
    def hypervolumes(self, in_process):
        pytest.importorskip("moocore")

    def test_the_gap_on_a_table_is_the_share_of_the_volume_that_is_missed(self, tmp_path):
        f = Meter(problem_of(tmp_path, "a,t-,y+\n1,0,0\n2,5,5\n3,10,10\n4,1,nan\n5,20,9\n", 2), 9)
        for level in (4, 3, 1, 0, 2):
            f([level])
        # The reference point is (11, 1). The middle point has 6 × 6, and each end adds 5 × 1.
        assert f.trace == [(1, 1), (3, round(10 / 46, 4)), (4, round(5 / 46, 4)), (5, 0)]

    @pytest.mark.parametrize(
        ("name", "expected"),
        [
            ("zdt1", [0.25, 5.5 - math.sqrt(1.375)]),
            ("zdt2", [0.25, 5.5 - 0.0625 / 5.5]),
            ("zdt3", [0.25, 5.25 - math.sqrt(1.375)]),
            ("dtlz7-3", [0.25, 0.5, 19.5 - 0.25 * (1 + math.sqrt(0.5))]),
            ("dtlz2-3", (1 + np.sum((0.5 - OFF_CENTRE) ** 2)) * np.array([0.6532815, 0.6532815, 0.3826834])),
        ],
    )
    def test_the_formulas_have_their_published_values(self, name, expected):
        objectives, formula = TRADEOFFS[name]
        point = np.array([[0.25, *[0.5] * 7]])
        assert formula(*np.hsplit(point, [objectives - 1]))[0] == pytest.approx(expected)

    @pytest.mark.parametrize(
        ("name", "levels", "most"),
        [("zdt3", 101, 0), ("dtlz7-3", 101, 0), ("dtlz2-3", 101, 0.01), ("dtlz2-4", 21, 0.05)],
    )
    def test_the_true_front_leaves_no_gap_but_that_between_its_points(self, name, levels, most):
        objectives, formula = TRADEOFFS[name]
        along = np.array(list(itertools.product(np.linspace(0, 1, levels), repeat=objectives - 1)))
        away = OFF_CENTRE[: 9 - objectives] if name.startswith("dtlz2") else np.zeros(9 - objectives)
        assert 0 <= tradeoff_problem(name, 0).gap(formula(along, np.tile(away, (len(along), 1)))) <= most

    @pytest.mark.slow
    def test_the_command_on_lattices(self, tmp_path, capsys, monkeypatch):
        monkeypatch.setattr("bboa.benchmark.fronts.TRADEOFFS", ["zdt1", "dtlz2-4"])
        command = ["fronts", "--out", str(tmp_path), "--budgets", "14", "5", "--workers", "1", "--solvers"]
        assert main([*command, "auto", "nsga2", "tpe", "random"]) == 0
        runs = rows(tmp_path / "fronts.csv")
        assert {(run["nfev"], run["error"]) for run in runs} == {("14", "")}
        share = np.mean([100 * (1 - float(run["gap_after_5"])) for run in runs if run["solver"] == "tpe"])
        row = next(line for line in capsys.readouterr().out.splitlines() if line.startswith("| tpe"))
        assert row.split("|")[3].strip() == f"{share:.1f}"
        assert (tmp_path / "fronts.png").exists()
        assert main([*command, "random", "--peer-seeds", "2", "--cap", "1e-9"]) == 0
        assert capsys.readouterr().out.splitlines()[4].count("> ") == 3

    @pytest.mark.slow
    def test_the_command_on_tables_names_those_that_it_leaves_out(self, tmp_path, capsys):
        write(tmp_path / "tables" / "competing.csv")
        (tmp_path / "tables" / "single.csv").write_text("a,t-\n1,1\n2,2\n")
        options = ["--out", str(tmp_path), "--solvers", "auto", "--workers", "1"]
        assert main(["fronts", str(tmp_path / "tables"), *options]) == 0
        assert "on their front: single." in capsys.readouterr().out
        (run,) = rows(tmp_path / "fronts-tables.csv")
        assert (run["problem"], run["error"]) == ("competing", "")
        assert float(run["gap_after_100"]) < 0.2
