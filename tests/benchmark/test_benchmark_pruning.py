import itertools
import math

import optuna
import pytest

from bboa.benchmark.__main__ import main
from bboa_experiments import pruning

optuna.logging.set_verbosity(optuna.logging.ERROR)


def test_steps_are_counted_until_a_good_curve_is_complete(monkeypatch):
    monkeypatch.setattr(pruning, "GRID", {"a": [0, 1, 2]})
    curves = {(0,): [9, 9, 0], (1,): [4, 3, 2], (2,): [3, 2, 1]}

    class InOrder(optuna.samplers.RandomSampler):
        def sample_independent(self, study, trial, *_):
            return trial.number % 3

    study = optuna.create_study(sampler=InOrder(), pruner=optuna.pruners.ThresholdPruner(upper=5))
    assert pruning.steps_to([2, 1, 0], curves, 30, study) == [4, 7, math.inf]


@pytest.mark.slow
def test_the_command_trains_once_and_compares_both_samplers_under_both_pruners(monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(pruning, "GRID", {"learning_rate_init": [1e-5, 1e-2], "activation": ["relu", "tanh"]})
    monkeypatch.setattr(pruning, "EPOCHS", 3)
    curves = pruning.record_curves(tmp_path / "learning-curves.json")
    assert curves[1, 0][-1] < curves[1, 0][0] < curves[0, 0][-1]
    monkeypatch.setattr(pruning, "_trainer", lambda: pytest.fail("the curves are stored"))
    assert main(["pruning", "--seeds", "2", "--budget", "40", "--out", str(tmp_path)]) == 0
    rows = [[cell.strip() for cell in line.split("|")[1:3]] for line in capsys.readouterr().out.splitlines()]
    assert rows[4:8] == list(map(list, itertools.product(["median", "Hyperband"], ["bboa", "TPE"])))
