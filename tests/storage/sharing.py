"""What the tests of shared studies have in common."""

import os
import time

import pytest

from bboa import Categorical

SPACE = {"a": (0, 50), "b": (0, 50), "c": (0, 50), "rule": Categorical(["fifo", "triage"])}
posix = pytest.mark.skipif(os.name != "posix", reason="needs fork and SIGKILL")


def bowl(x):
    return (x["a"] - 7) ** 2 + abs(x["b"] - x["c"] - 9) + (x["rule"] == "fifo")


def trace(result):
    return [(e.values, e.value, e.source) for e in result.history]


def is_even(x):
    return x["a"] % 2 == 0


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)


def log(file, x):
    with open(file, "a") as lines:
        lines.write(f"{tuple(x.values())}\n")


def lines(file):
    return file.read_text().splitlines() if file.exists() else []


def facts(study):
    """All that a study holds."""
    ledger = study.ledger
    with ledger.transaction():
        stored = ledger.told, ledger.unanswered(), ledger.withdrawn(), ledger.remarks(), ledger.earlier_settings()
        search = study.space, study.result().history, study.pending, study.enqueued, list(study.directions)
        return repr([stored, ledger.last_id(), search, [own.values for own in study.state.earlier]])
