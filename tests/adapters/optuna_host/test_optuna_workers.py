"""Threads, processes and reloaded studies."""

import contextlib
import enum
import subprocess
import sys
import time

import optuna
import pytest
from optuna.distributions import IntDistribution
from optuna.storages.journal import JournalFileBackend, JournalStorage

import bboa
from bboa_adapters import BBOASampler
from bboa_adapters.optuna import private

optuna.logging.set_verbosity(optuna.logging.ERROR)

BOX = dict.fromkeys("abc", IntDistribution(0, 30))


def bowl(trial):
    return sum((trial.suggest_int(name, 0, 30) - 21) ** 2 for name in BOX)


def open_storage(path):
    return f"sqlite:///{path}" if str(path).endswith(".db") else JournalStorage(JournalFileBackend(str(path)))


def distinct(study):
    return len({tuple(sorted(trial.params.items())) for trial in study.trials})


@contextlib.contextmanager
def worker(path, n_trials, space):
    """Another process, which starts its trials as the block begins."""
    command = [sys.executable, __file__, str(path), str(n_trials), space]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        process.stdin.close()
        yield
        assert process.wait(timeout=120) == 0


def load(path, space):
    sampler = BBOASampler(BOX if space == "declared" else None, seed=0)
    return optuna.load_study(study_name="s", storage=open_storage(path), sampler=sampler)


@pytest.mark.slow
@pytest.mark.parametrize("space", [None, BOX], ids=["define-by-run", "declared"])
def test_threads_share_one_search(space):
    study = optuna.create_study(sampler=BBOASampler(space, seed=0))
    study.optimize(lambda trial: (bowl(trial), time.sleep(0.001))[0], n_trials=60, n_jobs=4)
    assert distinct(study) == study.sampler.solver.nfev == 60
    assert study.best_value <= 9


def test_threads_stop_when_the_space_is_used_up():
    def objective(trial):
        value = trial.suggest_int("a", 0, 3) + trial.suggest_int("b", 0, 3)
        time.sleep(0.01)
        return value

    study = optuna.create_study(sampler=BBOASampler(seed=0))
    study.optimize(objective, n_trials=100, n_jobs=3)
    assert distinct(study) == 16
    assert len(study.trials) <= 18  # threads that end together can all see the last point as free


@pytest.mark.slow
def test_a_study_reloaded_in_a_new_process_goes_on(tmp_path):
    path = tmp_path / "study.db"
    study = optuna.create_study(study_name="s", storage=open_storage(path), sampler=BBOASampler(seed=0))
    study.optimize(bowl, n_trials=6)
    before = study.best_value
    study.ask(BOX)  # as a killed worker leaves it
    with worker(path, 14, "define-by-run"):
        pass
    assert distinct(study) == 21
    assert study.best_value < before


@pytest.mark.slow
@pytest.mark.parametrize(("name", "space"), [("study.db", "define-by-run"), ("study.log", "declared")])
def test_two_processes_with_one_seed_do_not_duplicate_each_other(tmp_path, name, space):
    optuna.create_study(study_name="s", storage=open_storage(tmp_path / name))
    study = load(tmp_path / name, space)
    with worker(tmp_path / name, 12, space):
        study.optimize(bowl, n_trials=12)
    assert len(study.trials) == distinct(study) == 24


def test_a_worker_that_stalls_before_its_claim_repeats_no_trial(tmp_path, monkeypatch):
    optuna.create_study(study_name="s", storage=open_storage(tmp_path / "study.log"))
    slow, quick = (load(tmp_path / "study.log", "declared") for _ in range(2))
    publish = private.set_system_attr

    def publish_late(*arguments):
        monkeypatch.undo()
        quick.optimize(bowl, n_trials=12)
        publish(*arguments)

    monkeypatch.setattr(private, "set_system_attr", publish_late)
    slow.optimize(bowl, n_trials=1)
    assert len(slow.trials) == distinct(slow) == 13


class Activation(enum.StrEnum):
    RELU = "relu"
    TANH = "tanh"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Choices for a categorical")
@pytest.mark.parametrize(("name", "jobs"), [("study.log", 2), ("study.db", 1)])
def test_stored_choices_are_the_objectives_own_objects_again(tmp_path, name, jobs):
    def objective(trial):
        layers = trial.suggest_categorical("layers", [(64,), (128,), (64, 64)])
        act = trial.suggest_categorical("act", list(Activation)).name
        return (act != "TANH") + (trial.suggest_int("dropped", 1, 3) if layers == (64, 64) else 2)

    for _ in range(jobs):
        storage = open_storage(tmp_path / name)
        study = optuna.create_study(study_name="s", storage=storage, sampler=BBOASampler(seed=0), load_if_exists=True)
        study.optimize(objective, n_trials=12 // jobs)
    result = study.sampler.solver.result()
    assert repr(result.x) == repr({"layers": (64, 64), "act": Activation.TANH, "dropped": 1})
    assert (len(study.trials), result.nfev, result.certificate.level) == (10, 10, "global")


def test_a_point_claimed_between_reading_and_writing_is_given_up(tmp_path):
    path = tmp_path / "study.log"
    first = optuna.create_study(study_name="s", storage=open_storage(path), sampler=BBOASampler(BOX, seed=0))
    second = optuna.load_study(study_name="s", storage=open_storage(path), sampler=BBOASampler(BOX, seed=0))
    slow = first.ask()
    first.sampler.infer_relative_search_space(first, first.trials[0])  # it has read the study, and chosen nothing
    quick = second.ask(BOX)
    bowl(slow)
    assert quick.params == dict.fromkeys(BOX, 15) != slow.params


def test_a_claim_as_the_first_release_wrote_it_is_respected():
    study = optuna.create_study(sampler=BBOASampler({"kind": bboa.Categorical(["p", "q"]), "n": (0, 1)}, seed=0))
    other = optuna.load_study(study_name=None, storage=study._storage, sampler=optuna.samplers.RandomSampler())
    for claim in ({"kind": 0, "n": 0}, {"kind": 0, "n": 1}, {"kind": 1, "n": 0}):
        study._storage.set_trial_system_attr(other.ask()._trial_id, "bboa:v1:claim", claim)
    trial = study.ask()
    assert (trial.suggest_categorical("kind", ["p", "q"]), trial.suggest_int("n", 0, 1)) == ("q", 1)
    assert study.trials[-1].system_attrs["bboa:v1:claim"] == {"kind": 1, "n": 1}


if __name__ == "__main__":
    shared = load(sys.argv[1], sys.argv[3])
    print("ready", flush=True)
    sys.stdin.read()
    shared.optimize(bowl, n_trials=int(sys.argv[2]))
