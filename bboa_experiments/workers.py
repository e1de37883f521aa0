"""How busy workers are kept by objectives that sleep for uneven times."""

from __future__ import annotations

import tempfile
import time
import zlib
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from bboa.benchmark.output import table
from bboa.running.loop import minimize

VARIABLES = 10


class Sleeper:
    """A bowl whose evaluations take between a fifth of the mean time and three times it.

    Attributes:
        spans: When each evaluation began and ended.
    """

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self.spans: list[tuple[float, float]] = []

    def __call__(self, x: list[int]) -> float:
        began, share = time.perf_counter(), zlib.crc32(repr(x).encode()) / 2**32
        time.sleep(self._seconds * (0.2 + 2.8 * share**2.5))
        self.spans.append((began, time.perf_counter()))
        return sum((i + 1) * (value - 7 * i) ** 2 for i, value in enumerate(x))


class InBatches:
    """The peer: the same threads behind a map, which waits for the slowest of each batch."""

    def __init__(self, workers: int) -> None:
        self.max_workers = workers

    def __call__(self, function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        with ThreadPoolExecutor(self.max_workers) as executor:
            return list(executor.map(function, items))


def busy_share(count: int, evaluations: int, seconds: float, **arguments: Any) -> float:
    """Time spent evaluating, over the workers' time from the first start to the last end."""
    f = Sleeper(seconds)
    minimize(f, [(0, 1000)] * VARIABLES, maxfev=evaluations, seed=0, progress=False, **arguments)
    starts, ends = zip(*f.spans, strict=True)
    return (sum(ends) - sum(starts)) / (count * (max(ends) - min(starts)))


def measure_workers(out: Path, workers: int, budget: int, seconds: float, strategy: str) -> str:
    """The busy share in batches, asynchronously, and asynchronously with a study on the disk that holds `out`."""
    out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=out) as folder:
        forms: dict[str, dict[str, Any]] = {
            "in batches": {"workers": InBatches(workers)},
            "asynchronous": {"workers": workers},
            "asynchronous, in a study": {"workers": workers, "study": Path(folder, "study.db")},
        }
        shares = [busy_share(workers, budget, seconds, strategy=strategy, **form) for form in forms.values()]
    return table(
        f"{workers} workers, {budget} evaluations of {seconds:g} s on average, strategy {strategy}.",
        ["Run", "Busy", "Ratio to batches"],
        [(name, f"{share:.1%}", f"{share / shares[0]:.2f}") for name, share in zip(forms, shares, strict=True)],
    )
