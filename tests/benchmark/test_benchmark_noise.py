import csv
import math

import numpy as np
import pytest

from bboa import Solver
from bboa.benchmark.__main__ import main
from bboa.benchmark.problems.simulations import SIMULATIONS, Simulation
from bboa_experiments import noise

for module in ("matplotlib", "tqdm", "optuna"):
    pytest.importorskip(module)


class Slope(Simulation):
    bounds, best, limit = ((0, 30), (0, 30)), (0, 0), ((1, 1), 40)

    def __init__(self):
        self.runs = []

    def run(self, x, rng):
        self.runs.append((x, rng.normal()))
        return self.mean(x) + self.runs[-1][1]

    def mean(self, x):
        return sum(x)


def cells(capsys, start):
    line = next(line for line in capsys.readouterr().out.splitlines() if line.startswith(f"| {start}"))
    return [cell.strip() for cell in line.split("|")[2:-1]]


@pytest.mark.slow
@pytest.mark.parametrize("name", SIMULATIONS)
def test_runs_average_to_the_exact_mean_and_no_neighbour_beats_the_best(name):
    simulation, rng = SIMULATIONS[name], np.random.default_rng(0)
    solver = Solver(simulation.space, constraints=simulation.rules, strategy="m-fs", seed=0)
    for x in (simulation.best, tuple(solver.ask().values())):
        runs = [simulation.run(x, rng) for _ in range(300)]
        assert np.mean(runs) == pytest.approx(simulation.mean(x), abs=4 * np.std(runs) / math.sqrt(300) + 1e-4)
    steps, (low, high) = np.eye(len(simulation.best), dtype=int), np.transpose(simulation.bounds)
    for x in simulation.best + np.vstack([steps, -steps]):
        if (low <= x).all() and (x <= high).all():
            assert simulation.allows(x) == solver.allows(dict(zip(simulation.space, x.tolist(), strict=True)))
            assert not simulation.allows(x) or simulation.mean(x) >= simulation.mean(simulation.best) - 1e-9


def test_the_published_optima_hold():
    inventory, line = SIMULATIONS["inventory"], SIMULATIONS["flowline"]
    assert inventory.mean(inventory.best) == pytest.approx(111.1265, abs=1e-4)
    assert line.mean(line.best) == pytest.approx(-5.776, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("way", "streams"),
    [("cases", range(2, 20)), ("one-case", [1]), ("five-cases", [5]), ("noisy", [20]), ("untold", [20]), ("tpe", [20])],
)
def test_every_way_spends_the_same_runs_on_allowed_settings_with_its_own_random_numbers(way, streams):
    slope = Slope()
    assert [len(slope.runs) for _ in noise.WAYS[way](slope, 0, [10, 20])] == [10, 20]
    assert all(slope.allows(x) for x, _ in slope.runs)
    assert len({draw for _, draw in slope.runs}) in streams


def test_answers_and_their_claims_are_judged_by_the_true_mean(monkeypatch, tmp_path, capsys):
    def way(simulation, seed, budgets):
        yield from (noise.Recommendation(x, fun=0.19 + 0.02 * seed, stderr=0.1) for x in [(5, 0), (0.5, 0), (0, 0)])

    monkeypatch.setitem(noise.WAYS, "cases", way)
    monkeypatch.setitem(SIMULATIONS, "match", Slope())
    assert main(["noise", "--seeds", "2", "--solvers", "cases", "--problems", "match", "--out", str(tmp_path)]) == 0
    assert cells(capsys, "cases") == ["44.4 ± 0.0", "0.0 ± 0.0", "33.3 ± 0.0", "100.0 ± 0.0", "50.0 ± 50.0"]
    with (tmp_path / "noise.csv").open() as file:
        assert [row["within_two_stderr"] for row in csv.DictReader(file)] == ["1.0", "0.0"]


@pytest.mark.slow
def test_a_users_simulation_is_judged_too(tmp_path, capsys):
    (tmp_path / "model.py").write_text(
        "import bboa\n"
        "SPACE = {'a': (0, 1), 'b': bboa.Real(0, 0.5, step=0.5), 'c': bboa.Ordinal([7])}\n"
        "def daily_cost(plan, seed): return 9 * plan['a'] + {0: 9, 0.5: 0}[plan['b']] + plan['c'] + seed % 2"
    )
    options = ["--seeds", "2", "--budget", "20", "--problems", "--simulation", str(tmp_path / "model.py")]
    assert main(["noise", "--out", str(tmp_path), *options, "--solvers", "noisy", "untold", "tpe"]) == 0
    assert cells(capsys, "simulation") == ["0.00 ± 0.00"] * 3


def test_the_time_for_a_point_is_given_under_cases_and_under_noise(tmp_path, capsys):
    assert main(["noise-overhead", "--budget", "12", "--cases", "3", "--out", str(tmp_path)]) == 0
    assert [float(cell) >= 0 for cell in cells(capsys, "match")] == [True, True]
