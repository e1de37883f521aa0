"""Generated define-by-run objectives, on every kind of storage and with reloads."""

import collections
import enum
import math
import random

import optuna
import pytest
from optuna.storages.journal import JournalFileBackend, JournalStorage
from optuna_studies import POLL

from bboa_adapters import BBOASampler

pytestmark = pytest.mark.filterwarnings("ignore:Choices for a categorical")


class Activation(enum.StrEnum):
    RELU = "relu"
    TANH = "tanh"
    GELU = "gelu"


CHOICES = [list(Activation), [(64,), (128,), (64, 64)], ["it's", None, 2.5], [False, True]]


class Objective:
    """A random program of `suggest` calls. It keeps the values of each run, and checks each as it comes."""

    def __init__(self, seed):
        rng = random.Random(seed)
        self.seed, self.growth, self.runs = seed, 0, []
        self.calls = [
            {
                "kind": rng.choice(["choice", "choice", "int", "int", "step", "float", "log"]),
                "choices": rng.choice(CHOICES),
                "size": rng.choice([2, 5, 30]),
                "parent": rng.randrange(k) if k and rng.random() < 0.4 else None,
                "cause": rng.randrange(k) if k and rng.random() < 0.4 else None,
                "stop": rng.choice([None, None, None, None, MemoryError, optuna.TrialPruned]) if k else None,
            }
            for k in range(rng.randint(2, 6))
        ]

    def __call__(self, trial):
        shares = {}  # each value as a number near 0..1, by the place of its call
        self.runs.append(shares)
        for k, call in enumerate(self.calls):
            if call["parent"] is None or shares.get(call["parent"], 0) > 0.4:
                scale = 1 + self.growth * (k % 2) + 1 / (0.5 + shares.get(call["cause"], math.inf))
                shares[k] = self.suggest(trial, f"p {k}", call, scale)
                if call["stop"] and len(shares) > 1 and random.Random(f"{self.seed}{shares}").random() < 0.25:
                    raise call["stop"]
        return sum((share - 0.9) ** 2 - 0.2 for share in shares.values())

    @staticmethod
    def suggest(trial, name, call, scale):
        high = call["size"] * scale
        if call["kind"] == "choice":
            value = trial.suggest_categorical(name, call["choices"])
            return [choice is value for choice in call["choices"]].index(True) / 2
        if call["kind"] in ("float", "log"):
            value = trial.suggest_float(name, 0.01, high, log=call["kind"] == "log")
            assert 0.01 < value < high
        elif call["kind"] == "step":
            value = trial.suggest_float(name, 0, math.ceil(high) / 4, step=0.25) * 4
            assert value in range(math.ceil(high) + 1)
        else:
            value = trial.suggest_int(name, 0, math.ceil(high))
            assert type(value) is int
            assert 0 <= value <= math.ceil(high)
        return value / call["size"]


def storage_of(kind, path):
    if kind == "journal":
        return JournalStorage(JournalFileBackend(str(path)))
    return optuna.storages.get_storage(f"sqlite:///{path}" if kind == "sqlite" else None)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "seed"),
    [*(("memory", seed) for seed in range(12)), *(("journal", 12 + seed) for seed in range(6)), ("sqlite", 18)],
)
def test_any_objective_runs_without_a_crash_or_a_repeat(kind, seed, tmp_path):
    objective, storage = Objective(seed), storage_of(kind, tmp_path / "study")
    for growth in (0, 0, random.Random(seed).choice([-0.5, 2])):
        # Optuna itself refuses tuples as choices once it has read them from a database, so that stays open.
        storage = storage_of(kind, tmp_path / "study") if kind == "journal" else storage
        sampler = BBOASampler(seed=0, strategy="auto" if seed % 4 == 0 else POLL)
        study = optuna.create_study(storage=storage, study_name="s", sampler=sampler, load_if_exists=True)
        objective.growth, before = growth, len(objective.runs)
        study.optimize(objective, n_trials=14, catch=MemoryError)
        if len(objective.runs) < before + 14:  # the space is used up, and a further trial has to repeat one
            break
    assert len(objective.runs) > 1
    seen = collections.Counter()
    for run, trial in zip(objective.runs, study.trials, strict=True):
        # Only a trial can show that an edit has taken the last new value from a range, and it must then repeat one.
        seen[key := repr([run, growth < 0 and trial.distributions])] += 1
        # A failure may have been an interruption, so one that would close a large branch is tried twice.
        share = math.prod(2 if objective.calls[k]["kind"] == "choice" else objective.calls[k]["size"] for k in run)
        assert seen[key] <= (2 if trial.value is None and share <= 10 else 1)
