from concurrent.futures import ThreadPoolExecutor

import pytest


@pytest.fixture
def in_process(monkeypatch):
    """Runs take a thread in place of fresh interpreters, whose imports cost more than a small experiment."""
    for module in ("bboa.benchmark.runner", "bboa_experiments.overhead"):
        monkeypatch.setattr(f"{module}.fresh_processes", lambda count: ThreadPoolExecutor(1))
